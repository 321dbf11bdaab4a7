"""The days of a season, from daily or finer data. Lazy data stay lazy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from xmaxid.arrays import Array
from xmaxid.errors import InputError, noted_warnings
from xmaxid.labelled.tail import Tail
from xmaxid.maxima import stretches
from xmaxid.maxima.attributes import attributes_of_sum, lasting_attributes, with_warnings
from xmaxid.maxima.block_maxima import Request, needs_block_maxima
from xmaxid.maxima.choices import read_choices
from xmaxid.maxima.peaks import with_quiet_nans
from xmaxid.maxima.plan import make_plan
from xmaxid.maxima.steps import Steps, float_type, read_steps
from xmaxid.maxima.stretches import apply_by_chunk, reduce_runs
from xmaxid.maxima.windows import ONE_DAY
from xmaxid.parallel import compute
from xmaxid.units import dates
from xmaxid.units.quantity import is_rain

_VALUES_A_FETCH = 3_000_000  # They repay the time that it takes to start a computation on a cluster.


@dataclass(frozen=True)
class Days:
    data: xr.DataArray
    """Time is its first dimension. It has only the season's days, and NaN for codes and for days that lack a step."""
    numbers: Array
    """Each day's number in the calendar, which jumps where dates are absent."""
    years: Array
    """The year of each day's season."""
    is_sum: bool
    """Whether the values add up over time, as rain does."""
    total_attrs: dict[str, Any]
    """The attributes of a sum over days."""
    source: "DailySteps"

    @property
    def checks(self) -> list[Any]:
        """Lazy arrays that raise, when they are computed, if the values cannot be used."""
        return self.source.steps.checks


@dataclass(frozen=True)
class DailySteps:
    """The steps of daily or finer `data`, and which of them make up each day of one season."""

    request: Request
    data: xr.DataArray
    steps: Steps
    in_season: Array
    """The positions of the season's steps."""
    counts: Array
    """The number of those in each day."""
    numbers: Array
    years: Array
    dates: xr.DataArray
    warnings: Sequence[str]
    """Those that reading the steps gave."""

    @classmethod
    def read(cls, da: xr.DataArray, request: Request) -> Self:
        if request.choices.dims:
            raise InputError("Days are taken from one season at a time. Ask for each season by itself.")
        with noted_warnings() as warnings:
            da, time = request.ordered(da)
            steps = _daily_or_finer(da, time, request.stamps, request.running_totals)
        timeline = steps.timeline
        blocks = timeline.blocks(request.choices.seasons[0])
        kept = [np.r_[timeline.steps(block.start, block.stop)] for block in blocks]
        years = np.repeat([block.year for block in blocks], [len(own) for own in kept])
        in_season = np.concatenate(kept)
        day_numbers = timeline.slots[in_season] // ONE_DAY.in_slots(timeline)[0]
        numbers, firsts, counts = np.unique(day_numbers, return_index=True, return_counts=True)
        dates = xr.DataArray(timeline.dates[in_season[firsts]], dims=time).dt.floor("D")
        return cls(request, da, steps, in_season, counts, numbers, years[firsts], dates, warnings)

    @property
    def per_day(self) -> int:
        return ONE_DAY.in_slots(self.steps.timeline)[0]

    def daily(self, values: Any, is_sum: bool) -> Any:
        """The season's days, from values by step along the first axis. A day that lacks a step is NaN."""
        if len(self.in_season) < len(values):
            values = values[self.in_season]
        if self.per_day == 1:
            return values
        divisors = np.where(self.counts == self.per_day, 1 if is_sum else self.per_day, np.nan)
        return reduce_runs(np.add, values, self.counts) / divisors.reshape(-1, *[1] * (values.ndim - 1))

    def box(self, index: tuple[slice, ...], is_sum: bool) -> Array:
        """The days of some neighbouring series, in memory.

        They are cut out before anything else is done, so that dask reads no more of a file than it must.
        """
        values = _loaded(with_quiet_nans(self.steps.series.data[:, *index]))
        return np.asarray(self.daily(values if self.steps.is_screened else self.steps.without_codes(values), is_sum))

    def maxima(self, is_sum: bool) -> xr.DataArray:
        """As `block_maxima` with a window of one day, and marked with their warnings."""
        da, request, tail = self.data, self.request, Tail.of(self.request.minima)
        with noted_warnings() as warnings:
            plan = make_plan(da, self.steps, request.choices, is_sum, False, tail, request.min_coverage)
            maxima = plan.extremes(da, self.steps.series, float_type(da))
        return with_warnings(maxima, [*self.warnings, *warnings])


def read_days(
    da: xr.DataArray, months: Any, reduce: str | None = None, stamps: str = "auto", running_totals: bool | None = None
) -> Days:
    """The arguments are those of `block_maxima`, but by default `reduce` is "sum" for rain, and "mean" otherwise."""
    if reduce is None:
        reduce = "sum" if is_rain(da.attrs, str(da.name or "")) else "mean"
    choices, is_sum = read_choices(months, None, reduce), reduce == "sum"
    days = DailySteps.read(da, Request(choices, reduce, stamps=stamps, running_totals=running_totals))
    da, steps, time = days.data, days.steps, days.dates.dims[0]

    attrs = lasting_attributes(da)
    total_attrs = attributes_of_sum(attrs, days.per_day)
    coords = {name: coord.variable for name, coord in da.coords.items() if time not in coord.dims}
    coords[time] = days.dates.variable
    attrs = total_attrs if is_sum and days.per_day > 1 else attrs
    data = xr.DataArray(days.daily(_screened(steps), is_sum), coords, steps.series.dims, attrs=attrs)
    data.name = da.name
    return Days(data, days.numbers, days.years, is_sum, total_attrs, days)


def _daily_or_finer(da: xr.DataArray, time: str, stamps: str, running_totals: bool | None) -> Steps:
    if dates.is_dates(da[time].values) and needs_block_maxima(da):
        steps = read_steps(da, time, stamps, running_totals)
        if not steps.timeline.monthly:
            return steps
    raise InputError("The data has one value a year or a month, but this needs daily or finer data, with their dates.")


def _screened(steps: Steps) -> Any:
    """The values without codes. Small chunks are joined first, since a code shows by its repeats."""
    values = steps.series.data
    if steps.series.chunks and values.numblocks[0] > 1:
        limit = stretches.STRETCH_SIZE * values.dtype.itemsize
        values = values.rechunk({0: "auto"}, block_size_limit=limit, method="tasks")
    if steps.is_screened:
        return values
    if not steps.series.chunks:
        return steps.without_codes(with_quiet_nans(values))
    return apply_by_chunk(steps.without_codes, apply_by_chunk(with_quiet_nans, values), float_type(values))


def _loaded(values: Any) -> Array:
    """Lazy values are fetched in a few spans of time. Joining chunks takes two copies, and a cluster makes two more."""
    if isinstance(values, np.ndarray):
        return values
    loaded, edges = np.empty(values.shape, values.dtype), np.cumsum([0, *values.chunks[0]])
    spans = min(math.ceil(values.size / _VALUES_A_FETCH), values.numblocks[0])
    for chunks in np.array_split(np.arange(values.numblocks[0]), spans):
        span = slice(edges[chunks[0]], edges[chunks[-1] + 1])
        (loaded[span],) = compute(values[span], progress=False)
    return loaded
