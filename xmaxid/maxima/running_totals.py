"""Recognise totals that grow through the day, as ERA5-Land's do, and turn them into the amount of each step.

The *phase* of a step is its slot within the day. A running total falls only at the phases at which it starts again.
"""

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xmaxid.arrays import Array
from xmaxid.labelled.sentinels import find_sentinels
from xmaxid.maxima.seasons import Timeline

NOISE = 1e-3
"""A change below this share of the greatest value is taken for the rounding of GRIB's or netCDF's packing."""
STRAY_FALLS = 0.02
"""Amounts of single steps fall at about every second wet step. Totals may at this share, from interpolation."""
LEAST_HELD, LEAST_RISES, LEAST_RESTARTS = 12, 3, 5
"""Before values count as totals, they must have held their level at so many times (by chance, one time in 2**12), have
risen at some, and, unless they restart at midnight, have restarted so often that one storm cannot explain it."""
SAMPLE_SIZE, SAMPLE_SITES, SAMPLES = 20_000_000, 2000, 24
"""To find the restarts, at most `SAMPLES` pieces of so many values are read, and so many sites of each are judged."""
ENOUGH_WET_STEPS = 240  # Ten wet days of hourly data: twenty times what a verdict needs.


@dataclass(frozen=True)
class Changes:
    """For each time step that follows a wet one: its phase, and how many sites fell, held their level, or rose."""

    phases: Array
    fell: Array
    held: Array
    """Those that rose count here too."""
    rose: Array

    @classmethod
    def of(cls, values: Array, slots: Array, per_day: int) -> "Changes":
        values = values.reshape(len(values), -1)
        values = values[:, :: math.ceil(values.shape[1] / SAMPLE_SITES)].astype(float)
        sizes = np.where(find_sentinels(values), np.nan, np.abs(values))  # Evaporation adds up below zero.
        noise = NOISE * np.fmax.reduce(sizes, axis=None, initial=0)
        before, after = sizes[:-1], sizes[1:]
        is_wet = (before > noise) & (np.diff(slots) == 1)[:, None] & ~np.isnan(after)
        fell, rose = is_wet & (after < before - noise), is_wet & (after > before + noise)
        wet = is_wet.any(axis=1)
        return cls(slots[1:][wet] % per_day, *(found[wet].sum(axis=1) for found in (fell, is_wet & ~fell, rose)))

    def __add__(self, other: "Changes") -> "Changes":
        return Changes(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    def restarts(self, per_day: int, is_accumulation: bool) -> tuple[int, ...] | None:
        """The phases at which totals start again: none if they never do. None if the values are no totals."""
        fell, held = (np.bincount(self.phases, counts, per_day) for counts in (self.fell, self.held))
        phases = np.flatnonzero(fell > 0.25 * (fell + held))  # A wet day is mostly followed by a drier first step.
        inside = ~np.isin(self.phases, phases)
        if (
            np.count_nonzero(self.held[inside]) < LEAST_HELD
            or np.count_nonzero(self.rose[inside]) < LEAST_RISES
            or self.fell[inside].sum() > STRAY_FALLS * self.held[inside].sum()
        ):
            return None
        if not phases.size:  # Rain has dry steps, which sets its total apart from any other series that only rises.
            return () if LEAST_HELD <= np.count_nonzero(self.rose) < np.count_nonzero(self.held) - LEAST_HELD else None
        at_midnight = phases.tolist() in ([0], [1])
        is_regular = phases.size == 1 or (phases.size == 2 and 2 * (phases[1] - phases[0]) == per_day)
        is_repeated = np.count_nonzero(self.fell[~inside]) >= LEAST_RESTARTS
        # With fewer steps a day, sunshine too would fall at one phase only.
        if (at_midnight and per_day >= 4 and is_accumulation) or (is_regular and is_repeated and per_day >= 8):
            return tuple(phases.tolist())
        return None


def find_restarts(series: xr.Variable, timeline: Timeline) -> tuple[int, ...] | None:
    """`Changes.restarts` of a series with time first, from as few pieces of it as will tell. This reads lazy data."""
    per_day, sites = timeline.per_day, math.prod(series.shape[1:])
    length = max(min(SAMPLE_SIZE // sites, 366 * per_day), 3 * per_day)
    starts = range(0, len(series), max(length, len(series) // SAMPLES))
    pieces = (Changes.of(series[at : at + length].values, timeline.slots[at : at + length], per_day) for at in starts)
    changes = next(pieces)
    while changes.phases.size < ENOUGH_WET_STEPS and (piece := next(pieces, None)) is not None:
        changes += piece
    return changes.restarts(per_day, is_accumulation=True)


def amounts(totals: xr.Variable, timeline: Timeline, restarts: tuple[int, ...]) -> xr.Variable:
    """The amount of each step, from totals with time first and NaN for their gaps. A step after a gap is a gap."""
    time = totals.dims[0]
    rises = (totals - totals.shift({time: 1})).where(xr.Variable(time, np.diff(timeline.slots, prepend=np.nan) == 1))
    if not restarts:  # A total that falls at no set time was emptied, and what came in that step is not known.
        return rises.where(rises >= 0)
    return rises.where(xr.Variable(time, ~np.isin(timeline.slots % timeline.per_day, restarts)), totals)
