"""Bring daily or finer data into the one form that every block and window is taken from."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import xarray as xr

from xmaxid.errors import Argument, InputError, warn
from xmaxid.labelled import ecmwf
from xmaxid.labelled.sentinels import mask_sentinels
from xmaxid.maxima.running_totals import amounts, find_restarts
from xmaxid.maxima.seasons import Timeline
from xmaxid.maxima.stretches import apply_by_chunk


@dataclass(frozen=True)
class Steps:
    """Data in which each value is that of its own step, and each date lies inside its step."""

    series: xr.Variable
    """Time is its first dimension."""
    timeline: Timeline
    were_moved: bool
    """Whether the stamps ended their steps."""
    may_be_totals: bool
    """Whether the values are taken as amounts without anyone having said that they are."""


def read_steps(da: xr.DataArray, time: str, stamps: str, running_totals: bool | None) -> Steps:
    """The steps of data in order of time. `DataAccessor.block_maxima` describes the arguments."""
    series, timeline = da.variable.transpose(time, ...), Timeline(da[time].values)
    is_suspect = running_totals is None and timeline.per_day > 1 and ecmwf.is_accumulation(da)
    restarts = find_restarts(series, timeline) if running_totals or is_suspect else None
    if running_totals and restarts is None:
        cause = " was given, but the values do not grow steadily between restarts at a fixed time of day."
        raise InputError(Argument("running_totals", True), cause, " Take their differences yourself, or leave it out.")
    if restarts is not None:
        series = amounts(without_sentinels(series.astype(np.float64)), timeline, restarts)
        if is_suspect:
            cause = "The values are running totals, as ERA5-Land's are, so the amount of each step is taken."
            warn(cause, " To confirm that, give ", Argument("running_totals", True), ".")
    if stamps != "auto":
        is_moved = stamps == "end"
    elif restarts is None:
        is_moved = _ends_its_step(da, time, timeline)
    else:  # A total is read at the end of its step, unless it restarts in the day's first slot.
        is_moved = timeline.per_day > 1 and 0 not in restarts
    if is_moved:
        half = timedelta(seconds=timeline.step / 2)
        timeline = Timeline(timeline.dates - (np.timedelta64(half) if timeline.is_numpy else half))
    return Steps(series, timeline, is_moved, running_totals is None and restarts is None)


def without_sentinels(values: xr.Variable) -> xr.Variable:
    """Floats with NaN for their undeclared codes. Lazy values stay lazy."""
    return values.copy(
        data=apply_by_chunk(mask_sentinels, values.data) if values.chunks else mask_sentinels(values.data)
    )


def _ends_its_step(da: xr.DataArray, time: str, timeline: Timeline) -> bool:
    """Whether the data are ECMWF's, with the stamps that it gave them.

    Daily values were mostly resampled, which keeps the attributes but drops the coordinate `expver` of each step.
    """
    has_versions = ecmwf.VERSIONS in da.coords and da[ecmwf.VERSIONS].dims == (time,)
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
