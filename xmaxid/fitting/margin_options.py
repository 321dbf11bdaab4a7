"""The options of the margins, checked."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xmaxid.errors import Argument, InputError, Message, listing
from xmaxid.labelled.dates import last_time_method
from xmaxid.labelled.layout import Frame
from xmaxid.labelled.tail import Tail
from xmaxid.margins.kinds import MARGINS, usual_kind
from xmaxid.margins.protocol import PREDICTORS, Margins, Request

KINDS = ("auto", *MARGINS)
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

    def __post_init__(self) -> None:
        if self.margins not in ("auto", *MARGINS):
            raise InputError(Argument("margins", self.margins), f" is unknown. Choose one of {listing(KINDS)}.")
        if self.outliers not in ("drop", "keep", None):
            raise InputError(Argument("outliers", self.outliers), " is unknown. Choose 'drop' or 'keep'.")
        if not isinstance(self.minima, bool | np.bool_ | None):
            raise InputError(Argument("minima", self.minima), " must be True, False or None.")

    def kind(self, frame: Frame, has_position: bool) -> type[Margins]:
        """The kind of margins, which must take every option that was set."""
        gridded = len(frame.columns) > 1 or frame.shape[1] > _MOST_STATIONS
        kind = MARGINS.get(self.margins) or usual_kind(gridded or not has_position)
        for name in ("trend", *PREDICTORS, "shape_penalty"):
            if getattr(self, name) not in ("auto", None) and name not in kind.takes:
                others = " or ".join(key for key, other in MARGINS.items() if name in other.takes)
                raise InputError(Argument(name), f" is for {others} margins, and these are {kind.kind}. Leave it out.")
        if self.location is not None and self.trend not in ("auto", None):
            location, trend = Argument("location"), Argument("trend")
            raise InputError(
                location, " replaces the whole formula, so ", trend, " would be ignored. Put the trend in it."
            )
        return kind

    def request(self, kind: type[Margins]) -> Request:
        trend = None if self.location else kind.default_trend if self.trend == "auto" else self.trend
        return Request(trend, self.location, self.log_scale, self.shape, self.shape_penalty)

    def tail(self, maxima: xr.DataArray) -> tuple[Tail, list[str]]:
        """The tail to fit, and a warning if the data say that they hold the other."""
        marked, methods = Tail.marked(maxima.attrs), str(maxima.attrs.get("cell_methods", ""))
        tail = (marked or Tail.UPPER) if self.minima is None else Tail.of(bool(self.minima))
        if marked and marked is not tail:
            held = f"The data hold the {marked.value} of each year, but "
            return tail, [Message(held, Argument("minima", self.minima), " fits the other tail of those values.")]
        if self.minima is None and not marked and last_time_method(methods) == "minimum over days":
            called = "The data's cell_methods call them minima, but they are fitted as maxima. If so, pass "
            return tail, [Message(called, Argument("minima", True), ".")]
        return tail, []
