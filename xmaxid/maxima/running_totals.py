"""Recognise totals that grow from step to step, as ERA5-Land's and WRF's do, and take the amount of each step.

The *phase* of a step is its slot within the day. A running total falls only where it starts again: at fixed phases,
with each month or year, or when a gauge is emptied.
"""

import math
import re
from dataclasses import dataclass
from functools import partial, reduce
from itertools import pairwise
from typing import Any, Self

import numpy as np
import xarray as xr

from xmaxid.arrays import Array
from xmaxid.errors import Argument, InputError
from xmaxid.labelled.sentinels import find_sentinels
from xmaxid.maxima.seasons import Timeline
from xmaxid.units.udunits import DIMENSIONS, parse_unit

NOISE = 1e-3
"""A change below this share of the greatest value is taken for the rounding of GRIB's or netCDF's packing."""
STRAY_FALLS = 0.02
"""Amounts of single steps fall at about every second wet step. Totals may at this share, from interpolation."""
STRAY_LOSS = 0.05
"""Between restarts, totals may lose this share of what they gain, as a weighing gauge does. A store loses it all."""
OFTEN_FALLS = 0.25  # Of the wet steps: midway between the none of a growing total and the half of a restart.
LEAST_HELD, LEAST_RISES, LEAST_RESTARTS = 12, 3, 5
"""Before values count as totals, they must have held their level at so many times (by chance, one time in 2**12), have
risen at some, and, unless they restart at midnight, have restarted so often that one storm cannot explain it."""
SAMPLE_SIZE, SAMPLE_SITES, SAMPLES = 20_000_000, 2000, 24
"""To find the restarts, at most `SAMPLES` pieces of so many values are read, and so many sites of each are judged."""
ENOUGH_WET_STEPS = 240  # Ten wet days of hourly data: twenty times what a verdict needs.
GLANCE_DAYS, GLANCE_STEPS, GLANCE_SITES = 800, 10_000, 32
"""Data that do not say that they are totals get one cheap look. In two years, snow or a reservoir has fallen again."""
LEAST_PIECE = 100  # Steps. The change from one piece of lazy data to the next is not seen.
NAMES = re.compile(r"\b(rainn?c|rainsh|(snow|graupel|hail)nc)\b|accumul|cumulative|running total", re.IGNORECASE)
"""WRF's names for its totals, and words by which other data describe theirs."""


@dataclass(frozen=True)
class Restarts:
    """When totals start again. With neither field, they do so never, or at no set time."""

    phases: tuple[int, ...] = ()
    into_month: int | None = None
    """The slot of every month."""


@dataclass(frozen=True)
class Changes:
    """Sums over the steps that follow a wet one, on [phase, slot of the month: the first, the second, any later]."""

    fell: Array
    held: Array
    """Those that rose count here too."""
    rose: Array
    emptied: Array
    """Those that lost over half."""
    jumped: Array
    """Those that rose by over twice as much as in the step before, as rain does when it sets in."""
    gain: Array
    loss: Array
    """Of those that were not emptied."""
    times_fell: Array
    """This and the next count time steps, for the sites of one step share their weather."""
    times_held: Array
    times_rose: Array
    times_jumped: Array
    """Of jumps that are equal, only one counts."""

    @classmethod
    def of(cls, values: Array, slots: Array, into_month: Array, per_day: int) -> Self:
        values = values.reshape(len(values), -1)
        values = values[:, :: math.ceil(values.shape[1] / SAMPLE_SITES)]
        is_gap = np.isnan(values) | find_sentinels(values)
        sizes = np.abs(np.where(is_gap, np.nan, values).astype(float))  # Evaporation adds up below zero.
        noise = NOISE * np.fmax.reduce(sizes, axis=None, initial=0)
        before, after = sizes[:-1], sizes[1:]
        is_wet = (before > noise) & (np.diff(slots) == 1)[:, None] & ~is_gap[1:]
        change = np.where(is_wet, after - before, 0)
        fell, rose, emptied, gain = change < -noise, change > noise, change < -before / 2, np.maximum(change, 0)
        jumped = np.zeros_like(is_wet)
        jumped[1:] = is_wet[:-1] & ~fell[:-1] & (gain[1:] > 2 * gain[:-1])
        sizes_of_jumps, first_times = np.unique((gain * jumped).max(axis=1).astype(np.float32), return_index=True)
        by_site = fell, is_wet & ~fell, rose, emptied, jumped, gain, np.where(emptied, 0, gain - change)
        sums = [found.sum(axis=1) for found in by_site]
        times = [*(count > 0 for count in sums[:3]), np.isin(np.arange(len(change)), first_times[sizes_of_jumps > 0])]
        kinds = 3 * (slots[1:] % per_day) + np.minimum(into_month[1:], 2)
        return cls(*(np.bincount(kinds, found, 3 * per_day).reshape(per_day, 3) for found in (*sums, *times)))

    def __add__(self, other: Self) -> Self:
        return type(self)(*map(np.add, vars(self).values(), vars(other).values()))

    @property
    def wet_steps(self) -> float:
        return float(self.times_held.sum() + self.times_fell.sum())

    def restarts(self, is_accumulation: bool) -> Restarts | None:
        """None if the values are no totals."""
        inside = np.ones(self.fell.shape, bool)
        if phases := self._often_falls(axis=1):
            inside[phases] = False
            return Restarts(tuple(phases)) if self._restart_daily(phases, inside, is_accumulation) else None
        # A total that is read at midnight, as the month begins, starts again one step later.
        monthly = [slot for slot in self._often_falls(axis=0) if slot < 2][:1]
        inside[:, monthly] = False
        return Restarts(into_month=next(iter(monthly), None)) if self._only_rise(inside) else None

    def _often_falls(self, axis: int) -> list[int]:
        """After a wet day or month, the first step of the next is mostly drier."""
        return list(np.flatnonzero(self.fell.sum(axis) > OFTEN_FALLS * (self.fell + self.held).sum(axis)).tolist())

    def _restart_daily(self, phases: list[int], inside: Array, is_accumulation: bool) -> bool:
        per_day, held = len(inside), self.held[inside].sum()
        if (
            self.times_held[inside].sum() < LEAST_HELD
            or self.times_rose[inside].sum() < LEAST_RISES
            or self.fell[inside].sum() > STRAY_FALLS * held
        ):
            return False
        # With few steps a day, sunshine too would fall at one phase only, but it would never stay level as rain does.
        stays_level = bool(self.rose[inside].sum() < 0.9 * held)
        if is_accumulation and phases in ([0], [1]):
            return per_day >= 4 or stays_level
        is_regular = len(phases) == 1 or (len(phases) == 2 and 2 * (phases[1] - phases[0]) == per_day)
        is_repeated = bool(self.times_fell[~inside].sum() >= LEAST_RESTARTS)
        is_telling = per_day >= 8 or (per_day >= 4 and stays_level)
        return is_regular and is_repeated and is_telling and (is_accumulation or self._only_rise(inside))

    def _only_rise(self, inside: Array) -> bool:
        """Rain comes in fits and of every size, which sets its total apart from a ramp, a count or a daily cycle."""
        return bool(
            self.times_jumped[inside].sum() >= LEAST_HELD
            and self.loss[inside].sum() < STRAY_LOSS * self.gain[inside].sum()
            and LEAST_RISES * self.emptied[inside].sum() < self.jumped[inside].sum()
        )


def is_named_a_total(data: xr.DataArray) -> bool:
    words = [data.name, *(data.attrs.get(key) for key in ("long_name", "description"))]
    return bool(NAMES.search(" ".join(map(str, words))))


def may_add_up(data: xr.DataArray) -> bool:
    """Temperatures do not, and the maximum of summed degree days is what their user wants."""
    unit = parse_unit(str(data.attrs.get("units", "")))
    return unit is None or not unit.powers[DIMENSIONS.index("[temperature]")]


def find_restarts(series: xr.Variable, timeline: Timeline, is_accumulation: bool) -> Restarts | None:
    """`Changes.restarts` of a series with time first, from as few pieces of it as will tell. This reads lazy data."""
    per_day, sites, into_month = timeline.per_day, math.prod(series.shape[1:]), timeline.into_month()
    length = max(min(SAMPLE_SIZE // sites, GLANCE_DAYS * per_day), 3 * per_day)
    cuts = (slice(at, at + length) for at in range(0, len(series), max(length, len(series) // SAMPLES)))
    pieces = (Changes.of(series[cut].values, timeline.slots[cut], into_month[cut], per_day) for cut in cuts)
    changes = next(pieces)
    while changes.wet_steps < ENOUGH_WET_STEPS and (piece := next(pieces, None)) is not None:
        changes += piece
    return changes.restarts(is_accumulation)


def glance(series: xr.Variable, timeline: Timeline) -> tuple[Restarts | None, list[Any]]:
    """The restarts, as a few sites show them in the middle of the record.

    Lazy data are not read. They get a lazy check instead, which refuses totals when their maxima are computed.
    """
    length = min(GLANCE_DAYS * timeline.per_day, max(GLANCE_STEPS, 30 * timeline.per_day))
    start = max(len(series) - length, 0) // 2
    cut, per_axis = slice(start, start + length), GLANCE_SITES ** (1 / max(series.ndim - 1, 1))
    strides = [math.ceil(size / per_axis) for size in series.shape[1:]]
    sample = series[cut, *(slice(stride // 2, None, stride) for stride in strides)]
    slots, into_month, per_day = timeline.slots[cut], timeline.into_month()[cut], timeline.per_day
    if not series.chunks:
        return Changes.of(sample.values, slots, into_month, per_day).restarts(is_accumulation=False), []
    import dask.array

    steps = -1 if len(sample.data.chunks[0]) == 1 else max(sample.data.chunksize[0], LEAST_PIECE)
    blocks = sample.data.rechunk((steps, *[-1] * (sample.ndim - 1)))
    cuts = (slice(*ends) for ends in pairwise(np.cumsum([0, *blocks.chunks[0]])))
    pieces = [
        dask.delayed(partial(Changes.of, slots=slots[own], into_month=into_month[own], per_day=per_day))(block)
        for block, own in zip(blocks.to_delayed(optimize_graph=False).flat, cuts, strict=True)
    ]
    return None, [dask.array.from_delayed(dask.delayed(_refuse_totals)(pieces), (), meta=np.array(True))]


def _refuse_totals(pieces: list[Changes]) -> Array:
    if reduce(Changes.__add__, pieces).restarts(is_accumulation=False) is not None:
        raise InputError(
            "The values look like running totals, whose maxima and sums count each amount many times. To take the "
            "amount of each step, give ",
            Argument("running_totals", True),
            "; to take the values as they stand, ",
            Argument("running_totals", False),
            ".",
        )
    return np.array(True)


def amounts(totals: xr.Variable, timeline: Timeline, restarts: Restarts) -> xr.Variable:
    """The amount of each step, from totals with time first and NaN for their gaps. A step after a gap is a gap."""
    time = totals.dims[0]
    rises = (totals - totals.shift({time: 1})).where(xr.Variable(time, np.diff(timeline.slots, prepend=np.nan) == 1))
    if restarts.phases:
        return rises.where(xr.Variable(time, ~np.isin(timeline.slots % timeline.per_day, restarts.phases)), totals)
    # A total that falls as a month begins starts a new year. One that falls at another time was emptied, and what came
    # in that step is not known. A slight fall is the noise of a gauge or of packing.
    into_month = xr.Variable(time, timeline.into_month())
    size, size_before = abs(totals), abs(totals - rises)
    is_new = (into_month == restarts.into_month) | ((size < size_before / 2) & (into_month <= 1))
    is_emptied = size < (1 - STRAY_LOSS) * size_before
    return rises.where(~(size < size_before), 0).where(~is_emptied).where(~is_new, totals)
