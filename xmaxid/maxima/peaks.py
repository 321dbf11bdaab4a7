"""The peak of a stretch of time, on arrays with time first.

A *peak* is an array of three layers over the sites: the greatest value, the position of its time step, and the
number of slots that have a value. Peaks of neighbouring stretches merge, so no block is ever held in memory whole.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.labelled.sentinels import mask_sentinels
from xmaxid.labelled.tail import Tail

VALUE, STEP, COUNT = range(3)


@dataclass(frozen=True)
class Stretch:
    """A part of a block, in whole days, with the earlier days that its first windows reach back to."""

    slots: Array
    """The slot of each time step, counted from the first of those earlier days."""
    first_step: int
    lead_in: int
    """How many slots belong to the earlier days."""
    length: int


@dataclass(frozen=True)
class BlockStatistic:
    """What is maximised: each value as it is, or a mean or sum over `window` whole days of `per_day` slots."""

    window: int
    per_day: int
    is_sum: bool
    tail: Tail

    @property
    def is_running(self) -> bool:
        return self.window > 1 or (self.is_sum and self.per_day > 1)


def no_peak(shape: tuple[int, ...]) -> Floats:
    """The peak of a stretch without data."""
    return np.stack([np.full(shape, -np.inf), np.zeros(shape), np.zeros(shape)])


def find_peak(values: Array, stretch: Stretch, statistic: BlockStatistic) -> Floats:
    """The peak of one stretch, in values that are higher when rarer."""
    values = mask_sentinels(values if values.dtype.kind == "f" else values.astype(np.float64))
    count = _count_slots(values, stretch)
    steps = np.arange(len(values))
    if statistic.is_running:
        values, steps = _running(values, stretch, statistic)
    if len(values) == 0:
        return np.stack([*no_peak(count.shape)[:COUNT], count])
    signed = np.fmax(statistic.tail.orient(values), -np.inf)
    return np.stack([signed.max(axis=0), stretch.first_step + steps[signed.argmax(axis=0)], count], dtype=np.float64)


def merge_peaks(earlier: Floats, later: Floats) -> Floats:
    """The peak of two stretches together. A tie goes to the earlier."""
    merged = np.where(later[VALUE] > earlier[VALUE], later, earlier)
    merged[COUNT] = earlier[COUNT] + later[COUNT]
    return merged


def merge_layers(layers: Floats) -> Floats:
    """The peak of consecutive stretches, whose peaks lie one after another along the first axis."""
    return reduce(merge_peaks, np.split(layers, len(layers) // 3))


def _count_slots(values: Array, stretch: Stretch) -> Array:
    first = np.searchsorted(stretch.slots, stretch.lead_in)
    present = ~np.isnan(values[first:])
    starts = np.unique(stretch.slots[first:], return_index=True)[1]
    if len(starts) < len(present):
        present = np.logical_or.reduceat(present, starts, axis=0)
    return np.asarray(present.sum(axis=0))


def _running(values: Array, stretch: Stretch, statistic: BlockStatistic) -> tuple[Floats, Array]:
    """The value of each window, NaN if any of it is missing, and the position of its last time step."""
    window, per_day = statistic.window, statistic.per_day
    regular = np.full((stretch.length, *values.shape[1:]), np.nan)
    regular[stretch.slots] = values
    days = regular.reshape(-1, per_day, *values.shape[1:]).sum(axis=1) if per_day > 1 else regular
    count = max(len(days) - window + 1, 0)
    totals = days[:count].copy()
    for offset in range(1, window):
        totals += days[offset : offset + count]
    if not statistic.is_sum:
        totals /= window * per_day
    return totals, np.searchsorted(stretch.slots, (np.arange(count) + window) * per_day) - 1
