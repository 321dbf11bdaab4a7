"""Block maxima: one extreme a year from daily or finer data."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.errors import Argument, InputError, warn
from xmaxid.labelled.declared import as_declared
from xmaxid.labelled.tail import Tail
from xmaxid.maxima.area_means import area_means
from xmaxid.maxima.areas import Areas, read_areas
from xmaxid.maxima.attributes import label_means, label_yearly, make_room
from xmaxid.maxima.choices import WINDOW, Choices, read_choices
from xmaxid.maxima.plan import Plan, make_plan
from xmaxid.maxima.steps import float_type, read_steps, without_sentinels
from xmaxid.maxima.windows import ONE_DAY
from xmaxid.signatures import check_flag
from xmaxid.units import dates
from xmaxid.units.conversion import dequantified

MIN_COVERAGE = 0.8  # A fit allows for the share that is missing. Beyond a fifth, an error in that share would matter.


def needs_block_maxima(da: xr.DataArray) -> bool:
    """Whether the data has more than one value a year."""
    years = dates.calendar_years(da[dates.find_time(da)])
    return np.unique(years).size < years.size


def block_maxima(
    da: xr.DataArray,
    months: Any = None,
    *,
    window: Any = None,
    reduce: str = "mean",
    across: bool = False,
    min_coverage: float = MIN_COVERAGE,
    minima: bool = False,
    stamps: str = "auto",
    running_totals: bool | None = None,
    region: Any = None,
    weights: Any = None,
    min_area: float | None = None,
) -> xr.DataArray:
    """The greatest value of each year or season. `DataAccessor.block_maxima` describes the arguments."""
    request = Request(
        read_choices(months, window, reduce), reduce, across, min_coverage, minima, stamps, running_totals, min_area
    )
    da, time = request.ordered(da)
    if region is not None or weights is not None:
        return request.for_areas(da, time, region, weights).of_means()
    if min_area is not None:
        raise InputError(Argument("min_area"), " is for area means. Give ", Argument("region"), ", or leave it out.")
    if _is_yearly(da, time):
        is_windowed = WINDOW in request.choices.dims or request.choices.windows[0] not in (None, ONE_DAY)
        asked = {"months": months is not None, "window": is_windowed, "stamps": stamps == "end"}
        return _already_yearly(da, time, asked | {"running_totals": bool(running_totals)}, minima)
    plan = request.plan(da, time)
    return plan.extremes(da, plan.steps.series, float_type(da))


@dataclass(frozen=True)
class Request:
    """The arguments of `block_maxima`, but for the regions."""

    choices: Choices
    reduce: str
    across: bool = False
    min_coverage: float = MIN_COVERAGE
    minima: bool = False
    stamps: str = "auto"
    running_totals: bool | None = None
    min_area: float | None = None

    def ordered(self, da: xr.DataArray) -> tuple[xr.DataArray, str]:
        """The data, checked and in order of time, and the name of that dimension."""
        da = dequantified(da)
        flags = {"across": self.across, "minima": self.minima, "running_totals": self.running_totals}
        _check_arguments(da, self.min_coverage, self.stamps, **flags)
        if self.min_area is not None and not (isinstance(self.min_area, Real) and 0 <= self.min_area <= 1):
            raise InputError(Argument("min_area", self.min_area), " must be a share from 0 to 1, such as 0.5.")
        time = dates.find_time(da)
        return make_room(_in_order(as_declared(da), time), self.choices.coords, time), time

    def plan(self, da: xr.DataArray, time: str) -> Plan:
        steps, tail = read_steps(da, time, self.stamps, self.running_totals), Tail.of(self.minima)
        return make_plan(da, steps, self.choices, self.reduce == "sum", bool(self.across), tail, self.min_coverage)

    def for_areas(self, da: xr.DataArray, time: str, region: Any, weights: Any) -> "AreaMaxima":
        if _is_yearly(da, time):
            raise InputError(
                "The data has one value a year, but the maxima of an area mean need daily data: a mean of yearly "
                "maxima mixes different days, and is too high."
            )
        areas = read_areas(da, time, region, weights)
        da = make_room(da, [dim for dim in areas.dims if dim not in areas.cut], time)
        return AreaMaxima(da, self.plan(da, time), areas, self.min_area)


@dataclass(frozen=True)
class AreaMaxima:
    """The maxima of regions and of the sites around them, from the same blocks and windows, in double precision."""

    data: xr.DataArray
    plan: Plan
    areas: Areas
    min_area: float | None

    def of_means(self) -> xr.DataArray:
        means = area_means(self.plan.steps, self.areas, self.min_area, self.data.attrs.get("units"))
        # The sites' values have been searched for codes.
        plan = replace(self.plan, steps=replace(self.plan.steps, is_screened=True))
        return plan.extremes(label_means(self.data, means, self.areas), means, np.float64)

    def of_sites(self) -> xr.DataArray:
        cut = self.areas.cut
        return self.plan.extremes(self.data.isel(cut), self.plan.steps.series.isel(cut), np.float64, tell_losses=False)


def _is_yearly(da: xr.DataArray, time: str) -> bool:
    return not dates.is_dates(da[time].values) or not needs_block_maxima(da)


def _check_arguments(da: xr.DataArray, min_coverage: float, stamps: str, **flags: object) -> None:
    if not isinstance(stamps, str) or stamps not in ("auto", "start", "end"):
        raise InputError(Argument("stamps", stamps), " must be 'auto', 'start' or 'end'.")
    for name, flag in flags.items():
        check_flag(name, flag)
    if not isinstance(min_coverage, Real) or not 0 <= min_coverage <= 1:
        raise InputError(Argument("min_coverage", min_coverage), " must be a share from 0 to 1, such as 0.8.")
    if da.dtype.kind not in "iuf":
        raise InputError(
            f"The data holds {da.dtype}, not numbers. Open an index that counts days with decode_timedelta=False."
        )
    if da.size == 0:
        raise InputError(f"The data is empty: its sizes are {dict(da.sizes)}. Check the selection.")


def _in_order(da: xr.DataArray, time: str) -> xr.DataArray:
    times = dates.read_times(da[time])
    da = da.assign_coords({time: times})
    return da if (times[1:] >= times[:-1]).all() else da.isel({time: np.argsort(times, kind="stable")})


def _already_yearly(da: xr.DataArray, time: str, asked: dict[str, bool], minima: bool) -> xr.DataArray:
    is_labelled = "year" in da.coords and da["year"].dims == (time,) and da["year"].dtype.kind in "iu"
    years = dates.calendar_years(da["year" if is_labelled else time])
    dates.refuse_repeats(np.sort(years))
    if not is_labelled:
        dates.warn_of_step_numbers(time, da[time].values)
    if unusable := [part for name, is_given in asked.items() if is_given for part in (Argument(name), ", ")]:
        raise InputError("The data has one value a year already. Leave out ", *unusable, "which is for daily data.")
    method = dates.last_time_method(da.attrs.get("cell_methods", ""))
    if not minima and not Tail.marked(da.attrs) and method == "minimum over days":
        cause = "The data's cell_methods call it minima, but it is taken as maxima."
        warn(cause, " For the low tail, give ", Argument("minima", True), ".")
    return label_yearly(da.copy(data=without_sentinels(da.variable.astype(float_type(da))).data), time, years, minima)
