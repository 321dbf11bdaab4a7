"""Bring daily or finer data into the one form that every block and window is taken from."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array
from xmaxid.errors import Argument, InputError, warn
from xmaxid.labelled import ecmwf
from xmaxid.labelled.repeated_codes import without_daily_codes
from xmaxid.labelled.sentinels import mask_sentinels
from xmaxid.labelled.time_bounds import SHARE_OF_STEP
from xmaxid.maxima import stretches
from xmaxid.maxima.peaks import with_quiet_nans
from xmaxid.maxima.running_totals import Restarts, amounts, find_restarts, glance, is_named_a_total, may_add_up
from xmaxid.maxima.seasons import Timeline
from xmaxid.maxima.stretches import apply_by_chunk
from xmaxid.units.quantity import is_signed

ERA5_GRID = 0.25  # Degrees. ERA5-Land has 0.1.


@dataclass(frozen=True)
class Steps:
    """Data in which each value is that of its own step, and each date lies inside its step."""

    series: xr.Variable
    """Time is its first dimension."""
    timeline: Timeline
    were_moved: bool
    """Whether the stamps ended their steps."""
    were_totals: bool
    """Whether the data were running totals."""
    is_screened: bool
    """Whether repeated codes have been taken out."""
    without_codes: Callable[[Array], Array]
    """It takes the codes out of values of this quantity, with time first."""
    checks: list[Any]
    """Lazy arrays that raise, when they are computed, if the values cannot be used."""

    @property
    def screen_of_pieces(self) -> Callable[[Array], Array]:
        """What each piece still needs. It may show a usual code to stand apart, where the whole did not."""
        return mask_sentinels if self.is_screened else self.without_codes


def read_steps(da: xr.DataArray, time: str, stamps: str, running_totals: bool | None) -> Steps:
    """The steps of data in order of time. `DataAccessor.block_maxima` describes the arguments."""
    series, timeline = da.variable.transpose(time, ...), Timeline(da[time].values)
    is_small = series.size <= stretches.STRETCH_SIZE
    if is_small and series.chunks:  # What fits in one task is judged as one, so that its chunks do not matter.
        series = series.copy(deep=False, data=series.data.rechunk(-1, method="tasks"))
    restarts, checks = _restarts(da, series, timeline, running_totals)
    if stamps == "auto":
        _refuse_hours_left_out(da, time, timeline, restarts)
    without_codes = partial(without_daily_codes, is_signed=is_signed(da.attrs, str(da.name or "")))
    # A code that comes once a year shows only in the whole record, so that is searched where it is at hand.
    is_screened = len(series.chunks[0]) == 1 if series.chunks else is_small
    if restarts is not None:
        totals = without_sentinels(_mapped(with_quiet_nans, series).astype(np.float64))
        series, is_screened = amounts(totals, timeline, restarts), True
    elif is_screened:
        series = _mapped(without_codes, series.astype(float_type(series), copy=False))

    if stamps != "auto":
        is_moved = stamps == "end"
    elif restarts is None:
        is_moved = _ends_its_step(da, time, timeline)
    else:  # A total is read at the end of its step, unless it restarts in the first slot of a day.
        is_moved = timeline.per_day > 1 and 0 not in (*restarts.phases, restarts.into_month)
    if is_moved:
        half = timedelta(seconds=timeline.step / 2)
        timeline = Timeline(timeline.dates - (np.timedelta64(half) if timeline.is_numpy else half))
    return Steps(series, timeline, is_moved, restarts is not None, is_screened, without_codes, checks)


def _restarts(
    da: xr.DataArray, series: xr.Variable, timeline: Timeline, running_totals: bool | None
) -> tuple[Restarts | None, list[Any]]:
    """When the values start again, if they are running totals; and any lazy checks that they are none."""
    if running_totals:
        if (restarts := find_restarts(series, timeline, is_accumulation=True)) is None:
            cause = " was given, but the values do not grow steadily between restarts."
            raise InputError(Argument("running_totals", True), cause, " Take their differences, or leave it out.")
        return restarts, []
    if running_totals is not None or not may_add_up(da):
        return None, []
    is_ecmwf = timeline.per_day > 1 and ecmwf.is_accumulation(da)
    checks: list[Any] = []
    if is_ecmwf or is_named_a_total(da):
        restarts = find_restarts(series, timeline, is_accumulation=is_ecmwf)
    else:
        restarts, checks = glance(series, timeline)
    if restarts is not None:
        finding = "are running totals, as ERA5-Land's are" if is_ecmwf else "look like running totals"
        cause = f"The values {finding}, so the amount of each step is taken. Confirm that with "
        warn(cause, Argument("running_totals", True), ", or undo it with ", Argument("running_totals", False), ".")
    return restarts, checks


def _refuse_hours_left_out(da: xr.DataArray, time: str, timeline: Timeline, restarts: Restarts | None) -> None:
    """Raise if the values are sums or extremes of only a part of the time from one to the next."""
    unless = " If each value does span the whole step before its stamp, give ", Argument("stamps", "end"), "."
    if share := da.attrs.get(SHARE_OF_STEP):
        cause = f"By its time bounds, each sum spans only {float(share):.0%} of the time from one to the next."
        raise InputError(cause, " Get the data with every step.", *unless)
    if timeline.monthly or not (ecmwf.ends_its_step(da) and ecmwf.has_own_steps(da, time)):
        return
    hours = da[time].dt.hour.values
    if restarts is None and 1 < timeline.per_day < ecmwf.steps_per_day(da):
        raise InputError(
            f"The data has {timeline.per_day} steps a day, but an ERA5 value is that of the one hour before its "
            "stamp, so the other hours are missing. Download all 24.",
            *unless,
        )
    if hours.all() and timeline.per_day < ecmwf.steps_per_day(da):  # At 00 UTC, ERA5-Land has the whole day before.
        raise InputError(
            "The data has no value at 00 UTC, so some hours of each day are missing. Download all 24 hours of ERA5, "
            "or 00 UTC of ERA5-Land.",
            *unless,
        )
    if timeline.per_day == 1 and da.attrs.get("GRIB_iDirectionIncrementInDegrees") == ERA5_GRID:
        cause = "One value a day on ERA5's grid is that of one hour, unless it is ERA5-Land's total, as it is taken."
        warn(cause, " For ERA5, download all 24 hours.", *unless)


def float_type(values: Any) -> Any:
    """The type that can hold these values and NaN. Floats keep their precision."""
    return values.dtype if values.dtype.kind == "f" else np.float64


def without_sentinels(values: xr.Variable) -> xr.Variable:
    """Floats with NaN for their undeclared codes. Lazy values stay lazy."""
    return _mapped(mask_sentinels, values)


def _mapped(job: Callable[[Array], Array], values: xr.Variable) -> xr.Variable:
    return values.copy(deep=False, data=apply_by_chunk(job, values.data) if values.chunks else job(values.data))


def _ends_its_step(da: xr.DataArray, time: str, timeline: Timeline) -> bool:
    """Whether the data are ECMWF's, with the stamps that it gave them. Daily values were mostly resampled."""
    has_versions = ecmwf.has_own_steps(da, time)
    if timeline.monthly or not ecmwf.ends_its_step(da) or not (timeline.per_day > 1 or has_versions):
        return False
    first = timeline.slots[0] % timeline.per_day
    if 1 < timeline.per_day < 24 and first == 0 and not has_versions:
        cause = "ECMWF stamps these values at the end of their step, and so they are taken. If you resampled hourly"
        warn(cause, " ones, whose new stamps begin their steps, give ", Argument("stamps", "start"), ".")
    elif timeline.per_day > 1 and first == timeline.per_day - 1:
        warn(
            "ECMWF stamps these values at the end of their step, and so they are taken. But they begin with the last "
            "step of a day: if the stamps were moved back already, give ",
            Argument("stamps", "start"),
            ".",
        )
    return True
