"""The options of the margins, checked."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xmaxid.errors import InputError, listing
from xmaxid.labelled.layout import Frame

KINDS = ("auto", "smooth", "local", "empirical", "uniform")
_MOST_STATIONS = 2000  # More sites than this on one dimension are an unstructured grid.


@dataclass(frozen=True)
class MarginOptions:
    margins: str = "auto"
    trend: str | None = "auto"
    location: str | None = None
    log_scale: str | None = None
    shape: str | None = None
    shape_penalty: str | float | None = "auto"
    outliers: str | None = "drop"
    minima: bool | None = None

    def resolved(self, maxima: xr.DataArray, frame: Frame) -> "MarginOptions":
        """The options checked, with each "auto" that the layout decides replaced."""
        if self.margins not in KINDS:
            raise InputError(f"margins={self.margins!r} is unknown. Choose one of {listing(KINDS)}.")
        if self.outliers not in ("drop", "keep", None):
            raise InputError(f"outliers={self.outliers!r} is unknown. Choose 'drop' or 'keep'.")
        if not isinstance(self.minima, bool | np.bool_ | None):
            raise InputError(f"minima={self.minima!r} must be True, False or None.")
        gridded = len(frame.columns) > 1 or frame.shape[1] > _MOST_STATIONS
        kind = self.margins if self.margins != "auto" else "local" if gridded else "smooth"
        if kind in ("empirical", "uniform") and (
            self.location or self.log_scale or self.shape or self.trend not in ("auto", None)
        ):
            raise InputError(f"margins={kind!r} takes no formula or trend. Leave them out, or use 'smooth' or 'local'.")
        if kind != "local" and self.shape_penalty not in ("auto", None):
            raise InputError(f"shape_penalty= is for local margins, and these are {kind}. Leave it out.")
        if self.location is not None and self.trend not in ("auto", None):
            raise InputError(
                "location= replaces the whole formula, so trend= would be ignored. Put the trend in location=."
            )
        trend = {"smooth": "s(year)", "local": "year"}.get(kind) if self.trend == "auto" else self.trend
        minima = maxima.attrs.get("xmaxid_extreme") == "minimum" if self.minima is None else bool(self.minima)
        return replace(self, margins=kind, trend=None if self.location else trend, minima=minima and kind != "uniform")


def other_tail(maxima: xr.DataArray, minima: bool | None) -> list[str]:
    """A doubt, if the data say that they hold the other tail than the one that is fitted."""
    mark = maxima.attrs.get("xmaxid_extreme")
    if mark and minima is not None and bool(minima) != (mark == "minimum"):
        return [f"The data hold the {mark} of each year, but minima={minima} fits the other tail of those values."]
    if minima is None and not mark and str(maxima.attrs.get("cell_methods", "")).endswith("time: minimum over days"):
        return ["The data's cell_methods call them minima, but they are fitted as maxima. If so, pass minima=True."]
    return []
