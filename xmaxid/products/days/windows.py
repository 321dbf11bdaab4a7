"""What `window=` and `reduce=` mean to a model of days."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from xmaxid import limits
from xmaxid.arrays import Array
from xmaxid.errors import Argument, InputError
from xmaxid.labelled.alignment import align, time_axis
from xmaxid.maxima.attributes import window_of_extremes
from xmaxid.maxima.choices import WINDOW
from xmaxid.maxima.windows import parse_window
from xmaxid.model.model import Model
from xmaxid.units.conversion import same_units, units_of_sum
from xmaxid.units.dates import DAY, days_apart, is_dates

_RUNNING = "length of the running "  # With "sum" or "mean", it is the long name of the coordinate `window`.


class _Labelled(NamedTuple):
    """What values say of themselves, as a level or `block_maxima` does. `reduce` is None if they do not say."""

    window: Any
    reduce: str | None


def _labelled(values: Any) -> _Labelled | None:
    if not isinstance(values, xr.DataArray):
        return None
    if WINDOW in values.coords:
        reduce = str(values[WINDOW].attrs.get("long_name")).removeprefix(_RUNNING)
        return _Labelled(values[WINDOW], reduce if reduce in ("sum", "mean") else None)
    named = window_of_extremes(values.attrs)
    return _Labelled(*named) if named else None


def _in_days(window: Any) -> float:
    """Of a number of days or a duration. It is NaN for anything else."""
    try:
        parsed = parse_window(window)
    except InputError:
        return np.nan
    return parsed.seconds / DAY if parsed else np.nan


@dataclass(frozen=True)
class Windows:
    """The `days` of one window, or of several on the dimension `window`. `reduce` is "sum" or "mean"."""

    days: xr.Variable
    reduce: str

    @classmethod
    def of(cls, model: Model, window: Any, reduce: str | None, values: Any = None) -> Self:
        """What is not given is that of the `values` which are asked about. The last resort is one day."""
        if (settings := model.settings.days) is None:
            cause = "window= and reduce= are for a model of days, which is fitted to daily data of two or more sites. "
            raise InputError(cause, "Fit those, or else the block_maxima of that window.")
        own = _labelled(values) or _Labelled(1, None)
        given = own.window if window is None else window
        given = given.values.tolist() if isinstance(given, xr.DataArray) else given
        is_list, longest = np.iterable(given) and not isinstance(given, str), sum(settings.month_lengths)
        items = list(given) if is_list else [given]
        limits.check_limit(len(items), limits.WINDOWS, "The list of windows", "lengths", "Use fewer.")
        days = list(map(_in_days, items))
        if not days or not np.isin(days, range(1, longest + 1)).all() or len(set(days)) < len(days):
            what = f"The window of the values, {given!r}," if window is None else Argument("window", given)
            raise InputError(what, f" must be a whole number of days from 1 to {longest}, or a list of different ones.")
        if reduce not in (None, "sum", "mean"):
            raise InputError(Argument("reduce", reduce), " must be 'sum' or 'mean'.")
        reduce = reduce or own.reduce or ("sum" if settings.adds_up else "mean")
        attrs = {"long_name": _RUNNING + reduce, "units": "day"}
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

    @property
    def factors(self) -> xr.Variable:
        """The `factor` of each window."""
        return xr.Variable(self.days.dims, self.days.values if self.is_sum else np.ones(self.days.shape))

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
        if WINDOW in asked.coords:
            asked = asked.assign_coords({WINDOW: list(map(_in_days, asked[WINDOW].values.tolist()))})
            if not np.isin(self.lengths, asked[WINDOW]).all():
                raise InputError(Argument("window", self.days.values.tolist()), " is not among those of the values.")
        asked = align(asked, {WINDOW: each}, each.sizes, "The value", allow_extra=True)  # type: ignore[arg-type]
        return (asked if self.days.ndim else asked.isel({WINDOW: 0}, drop=True)).assign_coords(self.coords)

    def at_sites(self, asked: xr.DataArray, given: Any) -> xr.DataArray:
        """What is asked site by site, as the value of each window."""
        return self.spread(self.rolled(asked, given))

    def rolled(self, asked: xr.DataArray, given: Any) -> xr.DataArray:
        """If some values were `given` one day apart, each day gets the window that it ends. Else they are windows.

        A window that lacks one of its dates is NaN, as at the start of each season.
        """
        axis = time_axis(given) if isinstance(given, xr.DataArray) and not _labelled(given) else None
        if axis is None or self.is_one_day or not is_dates(times := given[axis[0]].values):
            return asked
        dim, apart = axis[0], days_apart(times)
        if dim not in asked.dims or not (np.abs(apart) <= 1).any():  # One value a year lies on `event_year`.
            return asked
        if (apart < 1).any():
            raise InputError("A window needs one value a day, in the order of time. Sort them, or resample to days.")
        if self.lengths.max() > len(times):
            raise InputError(Argument("window", self.days.values.tolist()), f" is over the {len(times)} days given.")
        elapsed, each = xr.DataArray(np.r_[0, apart.cumsum()], dims=dim), []
        for length in self.lengths.tolist():
            is_whole = elapsed - elapsed.shift({dim: length - 1}) == length - 1
            each.append(asked.rolling({dim: length}).mean().where(is_whole) * self.factor(length))
        return xr.concat(each, WINDOW).assign_coords({WINDOW: self.lengths})


def site_windows(model: Model, window: Any, reduce: str | None, values: Any = None) -> Windows | None:
    """Of a question at sites. None if it is about single days or a model of years, and the margins answer alone."""
    is_named = window is not None or reduce is not None or (model.settings.days and _labelled(values))
    return Windows.of(model, window, reduce, values) if is_named else None
