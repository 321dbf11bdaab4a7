"""The coordinates and attributes of block maxima."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array
from xmaxid.errors import InputError
from xmaxid.labelled.ecmwf import STAMPS
from xmaxid.labelled.tail import Tail, with_witness
from xmaxid.labelled.time_bounds import SHARE_OF_STEP
from xmaxid.labelled.validity import RANGE_ATTRIBUTES
from xmaxid.maxima.areas import Areas
from xmaxid.maxima.choices import Choices
from xmaxid.maxima.peaks import BlockStatistic
from xmaxid.units.conversion import units_of_sum
from xmaxid.units.dates import date_numbers

STALE = ("scale_factor", "add_offset", "_FillValue", "missing_value", "ancillary_variables", "coordinates")
STALE_NOTES = (STAMPS, SHARE_OF_STEP)
STALE_RANGES = (*RANGE_ATTRIBUTES, "actual_range")
DATE_ENCODING = {"units": "days since 1970-01-01", "calendar": "proleptic_gregorian", "dtype": "float64"}
NANOSECOND_DATES = (np.datetime64("1678-01-01"), np.datetime64("2262-01-01"))  # The whole years that fit.
_WARNINGS = "xmaxid_warnings"  # The attribute that takes them to the model, one a line.


def with_warnings(da: xr.DataArray, warnings: Sequence[str]) -> xr.DataArray:
    """The data, marked with warnings that making them gave, so that a model of them keeps those."""
    return da.assign_attrs({_WARNINGS: "\n".join([*warnings_of(da), *warnings])}) if warnings else da


def warnings_of(da: xr.DataArray) -> list[str]:
    return str(da.attrs.get(_WARNINGS, "")).splitlines()


def make_room(da: xr.DataArray, names: Iterable[Hashable], time: str) -> xr.DataArray:
    """Where the result needs a name that the data use, such as `season`, the data's becomes `data_season`."""
    taken = [name for name in names if name != time and (name in da.dims or name in da.coords)]
    return da.rename({name: f"data_{name}" for name in taken}) if taken else da


def label_means(da: xr.DataArray, means: xr.Variable, areas: Areas) -> xr.DataArray:
    """Area means of the data, with the regions as their sites."""
    attrs = {name: value for name, value in da.attrs.items() if name not in ("grid_mapping", "cell_measures")}
    attrs["long_name"] = f"area mean of {attrs.get('long_name') or da.name or 'the data'}"
    attrs["history"] = f"{attrs.get('history', '')}\nxmaxid: area mean of each step, with {areas.weighting}".strip()
    return xr.DataArray(means, areas.other_coords(da) | areas.coords, name=da.name, attrs=attrs)


def label_extremes(
    da: xr.DataArray,
    time: str,
    years: Sequence[int],
    choices: Choices,
    values: Any,
    coverage: Any,
    dates: xr.Variable,
    attrs: dict[str, Any],
) -> xr.DataArray:
    """Make the result from arrays on the dimensions of `dates`."""
    coords: dict[Hashable, xr.Variable] = {
        name: coord.variable for name, coord in da.coords.items() if time not in coord.dims
    }
    coords.update(choices.coords.items())
    coords["year"] = _year_coordinate(years)
    described = {"long_name": "share of the block with data, weighted by the season of extremes", "units": "1"}
    coords["coverage"] = xr.Variable(dates.dims, coverage, described)
    coords["date_of_extreme"] = dates
    result = xr.DataArray(xr.Variable(dates.dims, values, attrs), coords, name=da.name)
    _keep_grid_mapping(da, result)
    result = result.transpose(*choices.dims, *("year" if dim == time else dim for dim in da.dims))
    return with_witness(result) if Tail.marked(attrs) is Tail.LOWER else result


def label_yearly(da: xr.DataArray, time: str, years: Array, minima: bool) -> xr.DataArray:
    """Put data that has one value a year on an integer year, and mark it as maxima or minima."""
    result = da.drop_vars([time, "year"], errors="ignore").rename({} if time == "year" else {time: "year"})
    result = result.assign_coords(year=_year_coordinate(years))
    result.attrs = lasting_attributes(da) | (Tail.LOWER if minima else Tail.marked(da.attrs) or Tail.UPPER).mark
    result.encoding = {}
    _keep_grid_mapping(da, result)
    return with_witness(result) if minima else result


def _year_coordinate(years: Sequence[int] | Array) -> xr.Variable:
    return xr.Variable("year", np.asarray(years, np.int32), {"long_name": "year"})


def lasting_attributes(da: xr.DataArray) -> dict[str, Any]:
    if {"scale_factor", "add_offset"} & set(da.attrs) or (da.attrs.get("_Unsigned") and da.dtype.kind == "i"):
        raise InputError(
            "The data is still packed (it has a scale_factor or the like). Open it without mask_and_scale=False."
        )
    return {name: value for name, value in da.attrs.items() if name not in STALE + STALE_NOTES + STALE_RANGES}


def attributes_of_sum(attrs: dict[str, Any], per_day: int) -> dict[str, Any]:
    if "units" not in attrs or (units := units_of_sum(str(attrs["units"]), per_day)) == attrs["units"]:
        return attrs
    return {name: value for name, value in attrs.items() if name != "standard_name"} | {"units": units}


def _keep_grid_mapping(da: xr.DataArray, result: xr.DataArray) -> None:
    if "grid_mapping" in da.encoding and "grid_mapping" not in result.attrs:
        result.encoding["grid_mapping"] = da.encoding["grid_mapping"]


def describe_extremes(
    da: xr.DataArray, choices: Choices, statistics: Sequence[BlockStatistic], per_day: int
) -> dict[str, Any]:
    statistic, is_running = statistics[0], any(statistic.is_running for statistic in statistics)
    window, *other_windows = choices.windows
    attrs = lasting_attributes(da)
    attrs.pop("cell_methods", None)  # They name the time dimension, which is gone.
    extreme = statistic.tail.value
    quantity = attrs.get("long_name") or da.name or "the data"
    if window and (is_running or statistic.is_sum):
        length = "running" if other_windows else window.label
        quantity = f"{length} {'sum' if statistic.is_sum else 'mean'} of {quantity}"
    if window and statistic.is_sum:
        attrs = attributes_of_sum(attrs, per_day)
    months = "; ".join(", ".join(map(str, season.months)) for season in choices.seasons)
    is_annual = all(season.length == 12 for season in choices.seasons)
    step = f"xmaxid: {extreme} of {quantity} over months {months}"
    if statistic.across and is_running:
        step += ", with windows that may begin earlier"
    return attrs | {
        "long_name": f"{'annual' if is_annual else 'seasonal'} {extreme} of {quantity}",
        "history": f"{attrs.get('history', '')}\n{step}".strip(),
        **statistic.tail.mark,
    }


def window_of_extremes(attrs: Mapping[Hashable, Any]) -> tuple[str, str] | None:
    """The one window that `describe_extremes` names, if any: its duration, such as "5day", and "sum" or "mean"."""
    named = re.match(r"(?:annual|seasonal) \w+ of ([\d.]+)-(\w+) (sum|mean) of ", str(attrs.get("long_name")))
    return (named[1] + named[2], named[3]) if named else None


def dates_of(steps: Any, dates: Array, dims: tuple[Hashable, ...]) -> xr.Variable:
    """The dates at positions in time, with -1 for none.

    Those that NumPy cannot hold become numbers YYYYMMDD, since cftime has no missing date to save.
    """
    attrs, encoding = {"long_name": "date of the extreme, or of the last day of its window"}, {}
    days = dates[[0, -1]].astype("datetime64[D]") if dates.dtype.kind == "M" else None
    if days is not None and NANOSECOND_DATES[0] <= days[0] and days[1] < NANOSECOND_DATES[1]:
        table = np.append(dates.astype("datetime64[ns]"), np.datetime64("NaT", "ns"))
        attrs["units_metadata"], encoding = "leap_seconds: none", DATE_ENCODING
    else:
        labelled = xr.DataArray(dates)
        table = np.append(date_numbers(labelled), np.nan)
        attrs |= {"units": "1", "comment": f"YYYYMMDD in the {labelled.dt.calendar} calendar"}
    look_up = partial(np.take, table)
    found = look_up(steps) if isinstance(steps, np.ndarray) else steps.map_blocks(look_up, dtype=table.dtype)
    return xr.Variable(dims, found, attrs, dict(encoding))
