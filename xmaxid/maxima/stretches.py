"""Cut a block into stretches that are small enough for one task, and merge their peaks."""

import math
from collections.abc import Iterator, Sequence
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.maxima.peaks import BlockStatistic, Stretch, find_peak, merge_layers, merge_peaks, no_peak
from xmaxid.maxima.seasons import Timeline, YearBlock

STRETCH_SIZE = 4_000_000
"""One task holds about this many values: 32 MB in double precision. The maxima do not depend on it."""
MERGED_AT_ONCE = 4


def block_peak(series: xr.Variable, timeline: Timeline, block: YearBlock, statistic: BlockStatistic) -> Any:
    """The peak of one block: a dask array if the series is one."""
    peaks = []
    sites_per_task = math.prod(map(max, series.chunks[1:]) if series.chunks else series.shape[1:])
    cuts = _cuts(timeline, block, statistic, series.chunks[0]) if series.chunks else []
    for stretch in _stretches(timeline, block, statistic, STRETCH_SIZE // sites_per_task, cuts):
        values = series[stretch.first_step : stretch.first_step + len(stretch.slots)].data
        job = partial(find_peak, stretch=stretch, statistic=statistic)
        if series.chunks:
            chunks = (3,), *series.chunks[1:]
            peaks.append(apply_by_chunk(job, values.rechunk({0: -1}), chunks=chunks, dtype=np.float64))
        else:
            peaks = [reduce(merge_peaks, [*peaks, job(values)])]
    if not peaks:
        return no_peak(series.shape[1:])
    return _merge_in_tree(peaks) if series.chunks else peaks[0]


def _merge_in_tree(peaks: list[Any]) -> Any:
    """Merge lazy peaks a few at a time. Dask would fuse a chain of merges into one task that holds the whole block."""
    layers: Any = np.concatenate(peaks)
    while len(layers) > 3:
        grouped = layers.rechunk({0: 3 * MERGED_AT_ONCE})
        layers = apply_by_chunk(merge_layers, grouped, chunks=((3,) * grouped.numblocks[0], *grouped.chunks[1:]))
    return layers


def _cuts(timeline: Timeline, block: YearBlock, statistic: BlockStatistic, chunks: Sequence[int]) -> list[int]:
    """Slots around a block's first and last chunk edge, at which stretches must end.

    A chunk that two blocks share is then used up at once, and does not wait in memory for the other block's turn.
    """
    edges = timeline.slots[np.cumsum(chunks[:-1], dtype=int)]
    edges = edges[(edges > block.start) & (edges < block.stop)].tolist()
    outer = edges[:1] + edges[-1:]
    if not statistic.is_running:
        return outer
    stride = statistic.stride
    return [min(edge // stride * stride + offset, block.stop) for edge in outer for offset in (0, statistic.length)]


def _stretches(
    timeline: Timeline, block: YearBlock, statistic: BlockStatistic, slots_per_task: int, cuts: list[int]
) -> Iterator[Stretch]:
    stride = statistic.stride
    length = max(slots_per_task // stride * stride, statistic.length)
    for start, stop in pairwise(sorted({*range(block.start, block.stop, length), *cuts, block.stop})):
        earliest = start - (statistic.length - stride)
        earliest = earliest if statistic.across else max(earliest, block.start)
        steps = timeline.steps(earliest, stop)
        if steps.stop > steps.start:
            yield Stretch(timeline.slots[steps] - earliest, steps.start, start - earliest, stop - earliest)


def apply_by_chunk(job: Any, array: Any, dtype: Any = None, **options: Any) -> Any:
    """Run a job on each chunk of a dask array, without the trial call that dask would make."""
    return array.map_blocks(job, meta=np.empty((0,) * array.ndim, dtype or array.dtype), **options)
