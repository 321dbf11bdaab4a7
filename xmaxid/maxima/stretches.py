"""Cut the blocks into stretches that are small enough for one task, and merge their peaks."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array
from xmaxid.maxima.peaks import (
    BLOCK_PEAK,
    FIRST_PART,
    BlockStatistic,
    Stretch,
    block_peak,
    find_peaks,
    merge_into,
    merge_layers,
    no_peak,
)
from xmaxid.maxima.seasons import Timeline, YearBlock

STRETCH_SIZE = 4_000_000
"""One task holds about this many values: 32 MB in double precision. The maxima do not depend on it."""
MERGED_AT_ONCE = 4


def block_peaks(
    series: xr.Variable,
    timeline: Timeline,
    blocks: Sequence[YearBlock],
    statistics: Sequence[BlockStatistic],
    without_codes: Callable[[Array], Array],
) -> dict[YearBlock, Any]:
    """The `BLOCK_PEAK` of each block: a dask array if the series is one. Blocks may overlap, and share what is read."""
    shape = (len(statistics), *series.shape[1:])
    found: dict[YearBlock, Any] = {}
    gather = _LazyPeak if series.chunks else _Peak
    begun: dict[YearBlock, _Peak | _LazyPeak] = {}
    for start, stop in pairwise(sorted({edge for block in blocks for edge in (block.start, block.stop)})):
        begun |= {block: gather(block, shape) for block in blocks if block.start == start}
        for first, last in _spans(series, timeline, start, stop, statistics) if begun else ():
            since_starts = [first - block.start for block in begun]
            earliest = first - max(statistic.lead_in(max(since_starts)) for statistic in statistics)
            steps = timeline.steps(earliest, last)
            if steps.stop == steps.start:
                continue
            edges = np.array([first, *(edge for edge in next(iter(begun)).edges if first < edge < last), last])
            slots, layers = timeline.slots[steps] - earliest, FIRST_PART + len(edges) - 1
            stretch = Stretch(slots, steps.start, first - earliest, last - earliest, edges - earliest)
            job = partial(
                find_peaks,
                stretch=stretch,
                statistics=statistics,
                since_starts=since_starts,
                without_codes=without_codes,
            )
            values = series[steps].data
            if series.chunks:
                chunks = (layers * len(begun),), (len(statistics),), *series.chunks[1:]
                peaks = apply_by_chunk(job, values.rechunk({0: -1}), np.float64, chunks=chunks, new_axis=1)
            else:
                peaks = job(values)
            for row, (block, own) in enumerate(begun.items()):
                own.add(peaks[layers * row : layers * (row + 1)], int(block.part_of(first)))
        found |= {block: begun.pop(block).finished() for block in list(begun) if block.stop == stop}
    return found


def no_block_peak(shape: tuple[int, ...]) -> Any:
    """The `BLOCK_PEAK` of a block without data."""
    return np.broadcast_to(block_peak(no_peak((1,), 1), 0, np.ones(1)), shape)


class _Peak:
    """Gathers the peaks of a block's stretches, in order of time."""

    def __init__(self, block: YearBlock, shape: tuple[int, ...]) -> None:
        self.lengths = np.diff(block.edges)
        self.merged = no_peak(shape, len(self.lengths))

    def add(self, peak: Any, first_part: int) -> None:
        merge_into(self.merged, peak, first_part)

    def finished(self) -> Any:
        return block_peak(self.merged, 0, self.lengths)


class _LazyPeak:
    """As `_Peak`. It merges a few peaks at a time: dask would fuse a chain of merges into one task that holds all."""

    def __init__(self, block: YearBlock, shape: tuple[int, ...]) -> None:
        self.lengths, self.shape = np.diff(block.edges), shape
        self.peaks: list[Any] = []
        self.parts: list[range] = []

    def add(self, peak: Any, first_part: int) -> None:
        self.peaks.append(peak)
        self.parts.append(range(first_part, first_part + len(peak) - FIRST_PART))

    def finished(self) -> Any:
        if not self.peaks:
            return no_block_peak(self.shape)
        layers: Any = np.concatenate(self.peaks) if len(self.peaks) > 1 else self.peaks[0]
        parts = self.parts
        while len(parts) > 1:
            groups = [parts[at : at + MERGED_AT_ONCE] for at in range(0, len(parts), MERGED_AT_ONCE)]
            grouped = layers.rechunk({0: tuple(sum(FIRST_PART + len(own) for own in group) for group in groups)})
            parts = [range(group[0].start, group[-1].stop) for group in groups]
            chunks = tuple(FIRST_PART + len(own) for own in parts), *grouped.chunks[1:]
            layers = apply_by_chunk(partial(_merge_group, groups=groups), grouped, chunks=chunks)
        finish = partial(block_peak, first_part=parts[0].start, lengths=self.lengths)
        return apply_by_chunk(finish, layers, BLOCK_PEAK, chunks=layers.chunks[1:], drop_axis=0)


def _merge_group(layers: Any, groups: Sequence[Sequence[range]], block_id: tuple[int, ...] = ()) -> Any:
    return merge_layers(layers, groups[block_id[0]])


def _spans(
    series: xr.Variable, timeline: Timeline, start: int, stop: int, statistics: Sequence[BlockStatistic]
) -> Iterator[tuple[int, int]]:
    """The slots at which the stretches from `start` to `stop` begin and end, in whole strides of every statistic.

    Stretches also end around the first and the last chunk edge. A chunk that two blocks share is then used up at once,
    and does not wait in memory for the other block's turn.
    """
    stride = max(statistic.stride for statistic in statistics)
    longest = math.ceil(max(statistic.length for statistic in statistics) / stride) * stride
    sites_per_task = math.prod(map(max, series.chunks[1:]) if series.chunks else series.shape[1:])
    cuts = {*range(start, stop, max(STRETCH_SIZE // sites_per_task // stride * stride, longest)), stop}
    if series.chunks:
        edges = timeline.slots[np.cumsum(series.chunks[0][:-1], dtype=int)]
        edges = edges[(edges > start) & (edges < stop)].tolist()
        offsets = (0, longest) if longest > 1 else (0,)
        cuts |= {min(edge // stride * stride + offset, stop) for edge in edges[:1] + edges[-1:] for offset in offsets}
    return pairwise(sorted(cuts))


def apply_by_chunk(job: Any, array: Any, dtype: Any = None, **options: Any) -> Any:
    """Run a job on each chunk of a dask array, without the trial call that dask would make."""
    ndim = len(options.get("chunks", array.chunks))
    return array.map_blocks(job, meta=np.empty((0,) * ndim, dtype or array.dtype), **options)


def reduce_runs(ufunc: np.ufunc, values: Any, lengths: Any) -> Any:
    """Reduce consecutive runs of these lengths along the first axis. A dask array stays one."""
    starts = np.cumsum(lengths) - lengths
    if not len(starts):
        return values
    if isinstance(values, np.ndarray):
        return ufunc.reduceat(values, starts, axis=0)
    # Each run goes to the chunk in which it starts.
    chunk_of_run = np.searchsorted(np.cumsum(values.chunks[0]), starts, side="right")
    groups = np.split(lengths, np.flatnonzero(np.diff(chunk_of_run)) + 1)
    values = values.rechunk({0: tuple(int(group.sum()) for group in groups)}, method="tasks")
    job = partial(_reduce_group, ufunc=ufunc, groups=groups)
    return apply_by_chunk(job, values, chunks=(tuple(map(len, groups)), *values.chunks[1:]))


def _reduce_group(values: Any, ufunc: np.ufunc, groups: Sequence[Any], block_id: tuple[int, ...] = ()) -> Any:
    return reduce_runs(ufunc, values, groups[block_id[0]])
