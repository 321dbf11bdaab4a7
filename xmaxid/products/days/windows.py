"""What `window=` and `reduce=` mean to a model of days."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from xmaxid import limits
from xmaxid.arrays import Array
from xmaxid.errors import Argument, InputError
from xmaxid.labelled.alignment import align, time_axis
from xmaxid.maxima.choices import WINDOW
from xmaxid.model.model import Model
from xmaxid.units.conversion import same_units, units_of_sum
from xmaxid.units.dates import DAY, is_dates


@dataclass(frozen=True)
class Windows:
    """The `days` of one window, or of several on the dimension `window`. `reduce` is "sum" or "mean"."""

    days: xr.Variable
    reduce: str

    @classmethod
    def of(cls, model: Model, window: Any, reduce: str | None, values: Any = None) -> Self:
        """Without `window`, it is that of the `values` which are asked about, or else one day."""
        if (settings := model.settings.days) is None:
            cause = "window= and reduce= are for a model of days. "
            raise InputError(cause, "Fit the daily data themselves, or else the block_maxima of that window.")
        if window is None:
            window = values[WINDOW] if has_window(values) else 1
        given = window.values.tolist() if isinstance(window, xr.DataArray) else window
        is_list, longest = np.iterable(given) and not isinstance(given, str), sum(settings.month_lengths)
        days = list(given) if is_list else [given]
        limits.check_limit(len(days), limits.WINDOWS, "The list of windows", "lengths", "Use fewer.")
        are_days = [isinstance(own, Integral) and type(own) is not bool and 1 <= int(own) <= longest for own in days]
        if not days or not all(are_days) or len(set(days)) < len(days):
            need = f" must be a whole number of days from 1 to {longest}, or a list of different ones."
            raise InputError(Argument("window", given), need)
        if reduce not in (None, "sum", "mean"):
            raise InputError(Argument("reduce", reduce), " must be 'sum' or 'mean'.")
        reduce = reduce or ("sum" if settings.adds_up else "mean")
        attrs = {"long_name": f"length of the running {reduce}", "units": "day"}
        lengths = np.array(days if is_list else days[0], np.int32)
        return cls(xr.Variable((WINDOW,) * is_list, lengths, attrs), reduce)

    @property
    def lengths(self) -> Array:
        return np.atleast_1d(self.days.values)

    @property
    def is_one_day(self) -> bool:
        return bool((self.lengths == 1).all())

    @property
    def is_sum(self) -> bool:
        return self.reduce == "sum"

    @property
    def coords(self) -> dict[str, xr.Variable]:
        return {} if self.is_one_day and not self.days.ndim else {WINDOW: self.days}

    @property
    def words(self) -> str:
        return "one day" if self.is_one_day else f"the {self.reduce} of {', '.join(map(str, self.lengths))} days"

    def factor(self, length: int) -> int:
        """From the mean of a window to its value."""
        return length if self.is_sum else 1

    def units(self, model: Model) -> str | None:
        adds_days = self.is_sum and not self.is_one_day
        return units_of_sum(model.units, per_day=1) if adds_days and model.units else model.units

    def in_model_units(self, model: Model, values: Any) -> Any:
        """Totals may be labelled as such, as "mm" where the days are in "mm/day". Their numbers are the same."""
        units = values.attrs.get("units") if isinstance(values, xr.DataArray) else None
        is_total = units and model.units and same_units(units, self.units(model))
        return values.assign_attrs(units=model.units) if is_total else values

    def spread(self, asked: xr.DataArray) -> xr.DataArray:
        """What is asked, for each of the windows."""
        if WINDOW not in asked.dims:
            sizes = {**self.days.sizes, **asked.sizes}
            return xr.DataArray(asked.variable.set_dims(sizes), {**asked.coords.variables, **self.coords})
        each = xr.Variable(WINDOW, self.lengths, self.days.attrs)
        if WINDOW in asked.coords and not np.isin(self.lengths, asked[WINDOW]).all():
            raise InputError(Argument("window", self.days.values.tolist()), " is not among those of the values.")
        asked = align(asked, {WINDOW: each}, each.sizes, "The value", allow_extra=True)  # type: ignore[arg-type]
        return (asked if self.days.ndim else asked.isel({WINDOW: 0}, drop=True)).assign_coords(self.coords)

    def rolled(self, asked: xr.DataArray, given: Any) -> xr.DataArray:
        """If the values were `given` as a run of days, each day gets the window that it ends. Else they are windows."""
        axis = time_axis(given) if isinstance(given, xr.DataArray) and not has_window(given) else None
        if axis is None or self.is_one_day or len(axis[1]) == 1 or not is_run_of_days(given[axis[0]].values):
            return asked
        if self.lengths.max() > len(axis[1]):
            raise InputError(Argument("window", self.days.values.tolist()), f" is over the {len(axis[1])} days given.")
        each = [asked.rolling({axis[0]: int(length)}).mean() * self.factor(length) for length in self.lengths]
        return xr.concat(each, WINDOW).assign_coords({WINDOW: self.lengths})


def is_run_of_days(times: Array) -> bool:
    return is_dates(times) and bool((pd.to_timedelta(times[1:] - times[:-1]).total_seconds() == DAY).all())


def has_window(values: Any) -> bool:
    """Whether values say that they are of windows, as a level or `block_maxima` does."""
    return isinstance(values, xr.DataArray) and WINDOW in values.coords


def site_windows(model: Model, window: Any, reduce: str | None, values: Any = None) -> Windows | None:
    """Of a question at sites. None if it is about single days or a model of years, and the margins answer alone."""
    is_named = window is not None or reduce is not None or (model.settings.days is not None and has_window(values))
    return Windows.of(model, window, reduce, values) if is_named else None
