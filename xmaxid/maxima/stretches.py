"""Cut the blocks into stretches that are small enough for one task, and merge their peaks."""

import math
from collections.abc import Iterator, Sequence
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.maxima.peaks import BlockStatistic, Stretch, find_peaks, merge_layers, merge_peaks, no_peak
from xmaxid.maxima.seasons import Timeline, YearBlock

STRETCH_SIZE = 4_000_000
"""One task holds about this many values: 32 MB in double precision. The maxima do not depend on it."""
MERGED_AT_ONCE = 4


def block_peaks(
    series: xr.Variable, timeline: Timeline, blocks: Sequence[YearBlock], statistics: Sequence[BlockStatistic]
) -> dict[YearBlock, Any]:
    """The peak of each block: a dask array if the series is one. Blocks may overlap, and share what is read."""
    found: dict[YearBlock, list[Any]] = {block: [] for block in blocks}
    for start, stop in pairwise(sorted({edge for block in blocks for edge in (block.start, block.stop)})):
        holders = [block for block in found if block.start <= start < block.stop]
        for first, last in _spans(series, timeline, start, stop, statistics) if holders else ():
            since_starts = [first - block.start for block in holders]
            earliest = first - max(statistic.lead_in(max(since_starts)) for statistic in statistics)
            steps = timeline.steps(earliest, last)
            if steps.stop == steps.start:
                continue
            stretch = Stretch(timeline.slots[steps] - earliest, steps.start, first - earliest, last - earliest)
            job = partial(find_peaks, stretch=stretch, statistics=statistics, since_starts=since_starts)
            values = series[steps].data
            if series.chunks:
                chunks = (3 * len(holders),), (len(statistics),), *series.chunks[1:]
                peaks = apply_by_chunk(job, values.rechunk({0: -1}), np.float64, chunks=chunks, new_axis=1)
            else:
                peaks = job(values)
            for row, block in enumerate(holders):
                own = [*found[block], peaks[3 * row : 3 * row + 3]]
                found[block] = own if series.chunks else [reduce(merge_peaks, own)]
    shape = (len(statistics), *series.shape[1:])
    return {block: _merge_in_tree(peaks) if peaks else no_peak(shape) for block, peaks in found.items()}


def _merge_in_tree(peaks: list[Any]) -> Any:
    """Merge lazy peaks a few at a time. Dask would fuse a chain of merges into one task that holds the whole block."""
    layers: Any = np.concatenate(peaks) if len(peaks) > 1 else peaks[0]
    while len(layers) > 3:
        grouped = layers.rechunk({0: 3 * MERGED_AT_ONCE})
        layers = apply_by_chunk(merge_layers, grouped, chunks=((3,) * grouped.numblocks[0], *grouped.chunks[1:]))
    return layers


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
