"""The peak of a stretch of time, on arrays with time first.

A *peak* is an array of layers over the statistics and the sites: the greatest value, the position of its time step, and
then, for each part of the block that the stretch touches, the number of slots that have a value. Peaks of neighbouring
stretches merge, so no block is ever held in memory whole.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.labelled.tail import Tail

VALUE, STEP, FIRST_PART = range(3)
MOST_PARTS, WHOLE_PART = 24, 255
BLOCK_PEAK = np.dtype([("value", "f8"), ("step", "i4"), ("share", "f4"), ("missing", "u1", (MOST_PARTS,))])
"""The peak of a whole block, with the share of its slots that have a value, and the share of each part that has none.
Those of all years are held at once, so the latter is rounded up to a byte, in which `WHOLE_PART` stands for 1."""
ROUNDING = 1e-12  # A share that equals the least allowed must not fall short of it by rounding.
ADDED_ONE_BY_ONE = 32
"""A window of more terms than this is the sum of its halves, which takes fewer passes over the values."""


@dataclass(frozen=True)
class Stretch:
    """A part of one or more blocks, in whole strides, with the earlier slots that its first windows reach back to."""

    slots: Array
    """The slot of each time step, counted from the first of those earlier slots."""
    first_step: int
    lead_in: int
    """How many earlier slots there are."""
    length: int
    edges: Array
    """The slots between the parts of the block, from `lead_in` to `length`."""

    def shortened(self, lead_in: int) -> "Stretch":
        """The stretch with at most so many earlier slots."""
        dropped = max(self.lead_in - lead_in, 0)
        first = int(np.searchsorted(self.slots, dropped))
        slots, edges = self.slots[first:] - dropped, self.edges - dropped
        return Stretch(slots, self.first_step + first, self.lead_in - dropped, self.length - dropped, edges)


@dataclass(frozen=True)
class BlockStatistic:
    """What is maximised: the mean or sum of `length` slots, in windows that begin `stride` slots apart."""

    length: int
    stride: int
    is_sum: bool
    across: bool
    """Whether a window may begin before its block."""
    tail: Tail

    @property
    def is_running(self) -> bool:
        return self.length > 1

    def lead_in(self, since_start: int) -> int:
        """How far the first window reaches back, in a stretch that begins so many slots into its block."""
        return self.length - self.stride if self.across else min(self.length - self.stride, since_start)


def no_peak(shape: tuple[int, ...], parts: int) -> Floats:
    """The peak of a stretch without data."""
    peak = np.zeros((FIRST_PART + parts, *shape))
    peak[VALUE] = -np.inf
    return peak


@np.errstate(invalid="ignore")
def with_quiet_nans(values: Array) -> Array:
    """R writes its gaps as signalling NaNs. NumPy warns of those, and its `fmax` forgets what came before one."""
    return values * 1


def find_peaks(
    values: Array,
    stretch: Stretch,
    statistics: Sequence[BlockStatistic],
    since_starts: Sequence[int],
    without_codes: Callable[[Array], Array],
) -> Floats:
    """The peak of one stretch for each block that holds it, one after another, in values that are higher when rarer.

    `since_starts` has the number of slots from the start of each of those blocks to the stretch.
    """
    values = without_codes(with_quiet_nans(values))
    peaks = np.empty((len(since_starts), FIRST_PART + len(stretch.edges) - 1, len(statistics), *values.shape[1:]))
    for column, statistic in enumerate(statistics):
        reaches = np.minimum(since_starts, statistic.length - statistic.stride)
        for reach in np.unique(reaches).tolist():
            own = stretch.shortened(statistic.lead_in(reach))
            peaks[reaches == reach, :, column] = _peak(
                values[own.first_step - stretch.first_step :], own, statistic, reach
            )
    return peaks.reshape(-1, *peaks.shape[2:])


def _peak(values: Array, stretch: Stretch, statistic: BlockStatistic, reach: int) -> Floats:
    """Of one statistic. `reach` is the number of the stretch's earlier slots that lie in the block."""
    peak, steps = np.empty((FIRST_PART + len(stretch.edges) - 1, *values.shape[1:])), np.arange(len(values))
    peak[VALUE], peak[STEP] = -np.inf, 0
    if statistic.is_running:
        terms, values, steps = _running(values, stretch, statistic)
        peak[FIRST_PART:] = _count_windows(terms, values, stretch, statistic, reach)
    else:
        peak[FIRST_PART:] = _count_slots(values, stretch)
    if len(values):
        extreme = statistic.tail.choose(np.fmax, np.fmin).reduce(values, axis=0)
        peak[VALUE] = np.fmax(statistic.tail.orient(extreme), -np.inf)
        peak[STEP] = stretch.first_step + steps[(values == extreme).argmax(axis=0)]
    return peak


def merge_into(peak: Floats, later: Floats, first_part: int) -> None:
    """Add the peak of a later stretch, which begins in that one of the parts of `peak`. A tie goes to the earlier."""
    np.copyto(peak[:FIRST_PART], later[:FIRST_PART], where=later[VALUE] > peak[VALUE])
    peak[FIRST_PART + first_part :][: len(later) - FIRST_PART] += later[FIRST_PART:]


def merge_layers(layers: Floats, parts: Sequence[range]) -> Floats:
    """The peak of consecutive stretches that touch these parts, from their peaks one after another."""
    merged = no_peak(layers.shape[1:], parts[-1].stop - parts[0].start)
    ends = np.cumsum([FIRST_PART + len(own) for own in parts])
    for peak, own in zip(np.split(layers, ends[:-1]), parts, strict=True):
        merge_into(merged, peak, own.start - parts[0].start)
    return merged


def block_peak(peak: Floats, first_part: int, lengths: Array) -> Array:
    """`BLOCK_PEAK` [statistic, ...] from the merged peak of a block whose parts have these numbers of slots."""
    found, held = np.zeros(peak.shape[1:], BLOCK_PEAK), peak[FIRST_PART:]
    found["value"], found["step"], found["share"] = peak[VALUE], peak[STEP], held.sum(axis=0) / lengths.sum()
    found["missing"][found["share"] == 0] = WHOLE_PART
    if (has_gaps := (found["share"] > 0) & (found["share"] < 1)).any():
        lost = np.tile(lengths.astype(np.float32), (has_gaps.sum(), 1))
        lost[:, first_part : first_part + len(held)] -= held[:, has_gaps].T
        found["missing"][has_gaps, : len(lengths)] = np.ceil(lost * WHOLE_PART / lengths.astype(np.float32))
    return found


def _count_slots(values: Array, stretch: Stretch) -> Array:
    """The slots with a value in each part."""
    present = ~np.isnan(values)
    slots, starts = np.unique(stretch.slots, return_index=True)
    if len(starts) < len(present):
        present = np.logical_or.reduceat(present, starts, axis=0)
    return _count_between(present, np.searchsorted(slots, stretch.edges))


def _count_windows(terms: Floats, windows: Floats, stretch: Stretch, statistic: BlockStatistic, reach: int) -> Array:
    """The slots that count as present in each part, for a statistic that needs every slot of its window.

    An extreme passes a high level in anything from one window to all the L that hold its worst step, so a missing step
    hides it in L places or in one. The count is therefore midway between that of whole windows and of whole steps.
    """
    edges, width = stretch.edges // statistic.stride, statistic.length // statistic.stride
    is_whole = ~np.isnan(terms)
    held: Array = _count_between(is_whole, edges).astype(np.float32)
    if width > 1:
        first = (stretch.lead_in - reach) // statistic.stride  # Windows that begin before the block are no gap in it.
        is_whole[first + width - 1 :] = ~np.isnan(windows[first:])
        held = (held + _count_between(is_whole, edges)) / 2
    return held * statistic.stride


def _count_between(present: Array, edges: Array) -> Array:
    counts = np.empty((len(edges) - 1, *present.shape[1:]), np.min_scalar_type(np.diff(edges).max()))
    for part, (start, stop) in enumerate(pairwise(edges.tolist())):
        counts[part] = np.add.reduce(present[start:stop].view(np.uint8), axis=0, dtype=counts.dtype)
    return counts


def _running(values: Array, stretch: Stretch, statistic: BlockStatistic) -> tuple[Floats, Floats, Array]:
    """The sum of each stride, the value of each window, and the position of its last step. Any gap gives NaN."""
    length, stride = statistic.length, statistic.stride
    regular = np.empty((stretch.length, *values.shape[1:]))
    regular[np.bincount(stretch.slots, minlength=stretch.length) == 0], regular[stretch.slots] = np.nan, values
    terms = regular.reshape(-1, stride, *values.shape[1:]).sum(axis=1) if stride > 1 else regular
    totals = _running_sums(terms, length // stride)
    if not statistic.is_sum:
        totals /= length
    return terms, totals, np.searchsorted(stretch.slots, np.arange(len(totals)) * stride + length) - 1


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
