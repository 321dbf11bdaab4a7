"""What the screen found, by labels and dates: as block maxima carry it to a fit, and as the saved model keeps it."""

import json
from dataclasses import asdict, dataclass, fields
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from xmaxid.arrays import Array
from xmaxid.gauge_checks.faults import Kind
from xmaxid.labelled.alignment import positions
from xmaxid.units.dates import date_numbers, is_dates

ATTRIBUTE = "xmaxid_findings"
"""Of mended data. It holds their `Findings` as JSON."""


@dataclass(frozen=True)
class Suspect:
    """A `Fault` with its gauge's label, and its first and last day as YYYY-MM-DD in the data's calendar."""

    station: Any
    kind: Kind
    start: str
    end: str
    size: float | None
    """None for a wild value where the neighbours were dry, since JSON has no infinity."""
    p_value: float
    mended: bool


@dataclass(frozen=True)
class Findings:
    dim: str
    is_amount: bool
    suspects: list[Suspect]

    @classmethod
    def read(cls, stored: dict[str, Any]) -> Self:
        return cls(stored["dim"], stored["is_amount"], [Suspect(**own) for own in stored["suspects"]])

    def as_attribute(self) -> dict[str, str]:
        return {ATTRIBUTE: json.dumps(asdict(self), default=str)}

    def applied(self, values: xr.DataArray) -> xr.DataArray:
        """Dated values of the gauges, without those that the fit left out, and each at its gauge's latest level.

        Other values come back as they are. So do shifted ones, since the right day's value is not among them.
        """
        is_of_gauges = self.dim in values.coords or self.dim in values.dims
        if not is_of_gauges or ATTRIBUTE in values.attrs or (day := _day_numbers(values, self.dim)) is None:
            return values
        labels, mended = values[self.dim].variable, values.variable
        for suspect in self.suspects:
            if not suspect.mended or suspect.kind == "shifted":
                continue
            is_gauge = _is_labelled(labels, suspect.station)
            start, end = (int(date.replace("-", "")) for date in (suspect.start, suspect.end))
            if suspect.kind == "break":
                assert suspect.size is not None
                at_new_level = mended * suspect.size if self.is_amount else mended + suspect.size
                mended = mended.where(~(is_gauge & (day < start)), at_new_level)
            else:
                mended = mended.where(~(is_gauge & (start <= day) & (day <= end)))
        return values.copy(data=mended.transpose(*values.dims).data)


def stored_findings(maxima: xr.DataArray) -> dict[str, Any] | None:
    """What a model keeps, if these maxima are of data in which the screen found something."""
    return json.loads(maxima.attrs[ATTRIBUTE]) if ATTRIBUTE in maxima.attrs else None


def suspects_table(stored: dict[str, Any] | None) -> pd.DataFrame:
    table = pd.DataFrame(stored["suspects"] if stored else [], columns=[field.name for field in fields(Suspect)])
    return table.astype({"size": float, "p_value": float, "mended": bool}).fillna({"size": np.inf})


def _is_labelled(labels: xr.Variable, label: Any) -> xr.Variable:
    found: Array = positions(labels.values.ravel(), np.array([label]))
    return xr.Variable(labels.dims, found.reshape(labels.shape) == 0)


def _day_numbers(values: xr.DataArray, dim: str) -> xr.Variable | None:
    """The date of each value as YYYYMMDD. None if they have no dates."""
    if "date_of_extreme" in values.coords:
        dates = values["date_of_extreme"]
        if not is_dates(dates.values):  # Block maxima in other calendars have these numbers already.
            return dates.variable
    else:
        # A date for each gauge, such as that of its opening, is not that of a value.
        dated = [own for own in values.coords.values() if dim not in own.dims and is_dates(own.values)]
        if not dated:
            return None
        dates = max(dated, key=lambda own: (own.ndim, own.name == "time"))
    return date_numbers(dates).variable
