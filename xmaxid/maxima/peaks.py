"""The peak of a stretch of time, on arrays with time first.

A *peak* is an array of three layers over the statistics and the sites: the greatest value, the position of its time
step, and the number of slots that have a value. Peaks of neighbouring stretches merge, so no block is ever held in
memory whole.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.errors import Argument, warn
from xmaxid.labelled.sentinels import mask_sentinels
from xmaxid.labelled.tail import Tail
from xmaxid.maxima.running_totals import Changes

VALUE, STEP, COUNT = range(3)
ROUNDING = 1e-12  # A share that equals the least allowed must not fall short of it by rounding.
ADDED_ONE_BY_ONE = 32
"""A window of more terms than this is the sum of its halves, which takes fewer passes over the values."""
CHECKED_SITES = 16
"""So many sites of a stretch are looked at for signs of running totals, which keeps the look cheap."""


@dataclass(frozen=True)
class Stretch:
    """A part of one or more blocks, in whole strides, with the earlier slots that its first windows reach back to."""

    slots: Array
    """The slot of each time step, counted from the first of those earlier slots."""
    first_step: int
    lead_in: int
    """How many earlier slots there are."""
    length: int

    def shortened(self, lead_in: int) -> "Stretch":
        """The stretch with at most so many earlier slots."""
        dropped = max(self.lead_in - lead_in, 0)
        first = int(np.searchsorted(self.slots, dropped))
        slots = self.slots[first:] - dropped
        return Stretch(slots, self.first_step + first, self.lead_in - dropped, self.length - dropped)


@dataclass(frozen=True)
class BlockStatistic:
    """What is maximised: the mean or sum of `length` slots, in windows that begin `stride` slots apart."""

    length: int
    stride: int
    is_sum: bool
    across: bool
    """Whether a window may begin before its block."""
    tail: Tail
    doubted_per_day: int | None = None
    """The slots in a day, if the values may turn out to be running totals."""

    @property
    def is_running(self) -> bool:
        return self.length > 1

    def lead_in(self, since_start: int) -> int:
        """How far the first window reaches back, in a stretch that begins so many slots into its block."""
        return self.length - self.stride if self.across else min(self.length - self.stride, since_start)


def no_peak(shape: tuple[int, ...]) -> Floats:
    """The peak of a stretch without data."""
    return np.stack([np.full(shape, -np.inf), np.zeros(shape), np.zeros(shape)])


def find_peaks(
    values: Array, stretch: Stretch, statistics: Sequence[BlockStatistic], since_starts: Sequence[int]
) -> Floats:
    """The peak of one stretch for each block that holds it, one after another, in values that are higher when rarer.

    `since_starts` has the number of slots from the start of each of those blocks to the stretch.
    """
    values = mask_sentinels(values if values.dtype.kind == "f" else values.astype(np.float64))
    if per_day := statistics[0].doubted_per_day:
        _warn_of_running_totals(values, stretch, per_day)
    peaks = np.empty((len(since_starts), 3, len(statistics), *values.shape[1:]))
    peaks[:, COUNT] = _count_slots(values, stretch)
    for column, statistic in enumerate(statistics):
        lead_ins = np.array([statistic.lead_in(since_start) for since_start in since_starts])
        for lead_in in np.unique(lead_ins).tolist():
            own, rows = stretch.shortened(lead_in), lead_ins == lead_in
            greatest = _greatest(values[own.first_step - stretch.first_step :], own, statistic)
            peaks[rows, VALUE, column], peaks[rows, STEP, column] = greatest
    return peaks.reshape(-1, *peaks.shape[2:])


def _greatest(values: Array, stretch: Stretch, statistic: BlockStatistic) -> tuple[Array | float, Array | float]:
    """The greatest value of a statistic at each site, and the position of its last time step."""
    steps = np.arange(len(values))
    if statistic.is_running:
        values, steps = _running(values, stretch, statistic)
    if len(values) == 0:
        return -np.inf, 0
    signed = np.fmax(statistic.tail.orient(values), -np.inf)
    return signed.max(axis=0), stretch.first_step + steps[signed.argmax(axis=0)]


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


def _warn_of_running_totals(values: Array, stretch: Stretch, per_day: int) -> None:
    by_site = values.reshape(len(values), -1)
    sample = by_site[:, :: max(by_site.shape[1] // CHECKED_SITES, 1)]
    if Changes.of(sample, stretch.slots, per_day).restarts(per_day, is_accumulation=False) is not None:
        cause = "The values look like running totals, and a sum of those counts each amount many times."
        warn(cause, " If they are, give ", Argument("running_totals", True), ".")


def _running(values: Array, stretch: Stretch, statistic: BlockStatistic) -> tuple[Floats, Array]:
    """The value of each window, NaN if any of it is missing, and the position of its last time step."""
    length, stride = statistic.length, statistic.stride
    regular = np.full((stretch.length, *values.shape[1:]), np.nan)
    regular[stretch.slots] = values
    terms = regular.reshape(-1, stride, *values.shape[1:]).sum(axis=1) if stride > 1 else regular
    totals = _running_sums(terms, length // stride)
    if not statistic.is_sum:
        totals /= length
    return totals, np.searchsorted(stretch.slots, np.arange(len(totals)) * stride + length) - 1


def _running_sums(terms: Floats, width: int) -> Floats:
    """The sum of every `width` consecutive terms. Unlike a cumulative sum, it is the same wherever a stretch begins."""
    count = max(len(terms) - width + 1, 0)
    if width > ADDED_ONE_BY_ONE:
        half = width // 2
        halves = _running_sums(terms, half)
        totals, added = halves[:count] + halves[half : half + count], 2 * half
    else:
        totals, added = terms[:count].copy(), 1
    for offset in range(added, width):
        totals += terms[offset : offset + count]
    return totals
