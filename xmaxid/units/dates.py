"""Find the time axis, and read it in any CF calendar."""

import re
from collections.abc import Hashable

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from xmaxid.arrays import Array, Floats
from xmaxid.errors import InputError, listing, warn
from xmaxid.units.time_units import CDO_DATES, counts_from_a_date, dates_from_text, decode_times, on_own_clock

DAY = 86_400  # Seconds.
TIME_NAMES = ("year", "years", "yr", "time", "date", "t")
TEXT = "SUOT"  # NumPy's kinds of array that hold it.
NAMES_OF_TEXT_DATES = re.compile(r"(valid_?)?(date|time|date_?time)_?(s|stamps?|str|strings?|iso|utc)?", re.IGNORECASE)
LAST_YEAR = 99_999  # Long model runs have years of five digits. Six or more are dates, such as 198706.


def is_dates(values: Array) -> bool:
    """Whether an array holds NumPy or cftime dates."""
    if values.dtype.kind == "O":
        return values.size > 0 and isinstance(values.flat[0], cftime.datetime)
    return values.dtype.kind == "M"


def is_time(name: Hashable, variable: xr.Variable) -> bool:
    """Whether a variable's name, attributes or type say that it is time."""
    attrs = variable.attrs
    return (
        str(name).lower() in TIME_NAMES
        or (variable.dtype.kind in TEXT and bool(NAMES_OF_TEXT_DATES.fullmatch(str(name))))
        or attrs.get("axis") == "T"
        or attrs.get("standard_name") == "time"
        or counts_from_a_date(attrs.get("units"))
        or (variable.dtype.kind in "MO" and is_dates(variable.values))
    )


def find_time(data: xr.DataArray | xr.Dataset) -> str:
    """The name of the time dimension, whose coordinate holds years or dates."""
    found = [str(dim) for dim in data.dims if dim in data.coords and is_time(dim, data[dim].variable)]
    if len(found) > 1:
        raise InputError(f"The dimensions {listing(found)} all look like time. Select from, or rename, all but one.")
    if not found:
        raise InputError(
            f"None of the dimensions ({listing(data.dims)}) is labelled with years or dates. Name the time dimension "
            "'year' or 'time' and give it a coordinate, with rename, swap_dims or assign_coords."
        )
    return found[0]


def read_times(coordinate: xr.DataArray | xr.Variable | Array) -> Array:
    """The values of a time coordinate as dates or integer years. Numbers with CF time units are decoded."""
    if not isinstance(coordinate, np.ndarray) and isinstance(coordinate.dtype, pd.DatetimeTZDtype):
        coordinate = _local_times(coordinate.to_index())
    values, attrs = np.asarray(coordinate), getattr(coordinate, "attrs", {})
    if values.dtype.kind in "fM" and np.isnan(values).any():
        raise InputError("The time coordinate has missing entries. Drop those steps or give them their dates.")
    if is_dates(values):
        encoding = getattr(coordinate, "encoding", {})
        return on_own_clock(values, encoding.get("units"), str(encoding.get("calendar", "standard")).lower())
    units, calendar = str(attrs.get("units", "")), str(attrs.get("calendar", "standard")).strip().lower()
    if values.dtype.kind in TEXT and (written := dates_from_text(values, calendar)) is not None:
        return written
    if values.dtype.kind in "iuf" and (counts_from_a_date(units) or units.startswith(CDO_DATES)):
        if "month_lengths" in attrs and "calendar" not in attrs:
            raise InputError("The times have a calendar of their own (month_lengths). Convert them to one of CF's.")
        return decode_times(values, units, calendar)
    if re.fullmatch(r"(second|minute|hour|day|week|month)s?", units.lower()):
        raise InputError(
            f"The time coordinate counts {units}, but does not say from when. Give it units such as "
            f"'{units} since 1950-01-01', or dates."
        )
    return _whole_years(values)


def calendar_years(coordinate: xr.DataArray | xr.Variable | Array) -> Array:
    """The calendar year of each entry of a time coordinate, as integers."""
    times = read_times(coordinate)
    if times.dtype.kind == "M":
        return times.astype("datetime64[Y]").astype(np.int64) + 1970
    if times.dtype.kind == "O":
        return np.array([date.year for date in times.flat], np.int64).reshape(times.shape)
    return times


def days_apart(dates: Array) -> Floats:
    """From each date to the next, in any calendar."""
    return np.asarray(pd.to_timedelta(dates[1:] - dates[:-1]).total_seconds() / DAY)


def date_numbers(dates: xr.DataArray) -> xr.DataArray:
    """Each date as the number YYYYMMDD, which orders the days of any calendar."""
    return 10_000 * dates.dt.year + 100 * dates.dt.month + dates.dt.day


def warn_of_step_numbers(name: Hashable, times: Array, where: str = "The data") -> None:
    """Warn of a time axis that seems to number its steps, which may be days: the shortest CF year has 360."""
    if times.dtype.kind == "i" and times.size >= 360 and times.min() <= 1 and not str(name).lower().startswith("y"):
        warn(
            f"{where}: '{name}' runs from {times.min()} to {times.max()} without units, and is taken as years. If "
            "the steps are days, give them dates; if they are years, rename it to 'year'."
        )


def last_time_method(cell_methods: str) -> str:
    """What CF's `cell_methods` say was last done over time, such as "minimum over days"; "" if they name nothing."""
    methods = re.findall(r"time: *(\w+(?: over days)?)", str(cell_methods))
    return methods[-1] if methods else ""


def format_time(time: object) -> str:
    """A year or a date for a message, without a time of day at midnight."""
    return re.sub(r"[T ]00:00:00(\.0+)?$|\.0+$", "", str(time)).replace("T", " ")


def refuse_repeats(times: Array, where: str = "The data") -> None:
    """Raise if sorted times hold one twice."""
    repeated = times[1:][times[1:] == times[:-1]]
    if repeated.size:
        kind = "date" if is_dates(times) else "year"
        cause = f"{where}: the {kind} {listing(map(format_time, np.unique(repeated)), 3)} occurs more than once."
        remedy = "The values may be of different quantities, places or times of day, or from files that overlap."
        raise InputError(f"{cause} {remedy} Tell them apart, or open the files separately.")


def _local_times(moments: pd.DatetimeIndex) -> Array:
    """Times by the zone's own clock; without summer time if its end would repeat an hour."""
    clock = moments.tz_localize(None)
    if clock.is_unique:
        return clock.to_numpy()
    return (moments.tz_convert(None) + (moments[0].utcoffset() - moments[0].dst())).to_numpy()


def _whole_years(values: Array) -> Array:
    try:
        years = values.astype(np.float64) if values.dtype.kind != "m" else np.full(values.shape, np.nan)
    except (TypeError, ValueError):
        years = np.full(values.shape, np.nan)
    wrong = (years != np.round(years)) | (np.abs(years) > LAST_YEAR)
    if wrong.any():
        raise InputError(
            f"The time coordinate holds {values[wrong].flat[0]}, which is neither a whole year nor a date. "
            "Convert it to dates (pandas.to_datetime) or to integer years."
        )
    return years.astype(np.int64)
