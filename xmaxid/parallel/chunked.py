"""A matrix [record, site] that is too large to load, and the operations that serve it and an array alike."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import dask
import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.parallel import compute, map_here, map_tasks
from xmaxid.parallel.jobs import Sealed, new_job, run

VALUES_A_BLOCK = 2_000_000  # 16 MB, so that the copies which a task makes of its block stay small.


class Chunked:
    """A dask array of floats in blocks of whole sites. Each use reads it again, so none is held."""

    def __init__(self, array: Any, observed: Array | None = None) -> None:
        self.array, self.shape, self.size = array, array.shape, array.size
        self._edges = np.cumsum([0, *array.chunks[1]])
        self._observed = observed

    def __len__(self) -> int:
        return int(self.shape[0])

    def __neg__(self) -> "Chunked":
        return Chunked(-self.array, self._observed)

    def __getitem__(self, key: tuple[slice, Array]) -> Floats:
        """`values[:, sites]`, in memory."""
        records, sites = key
        (columns,) = compute(self.later(sites), progress=False)
        return np.asarray(columns[records])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.asarray(compute(self.array, label="Reading the maxima")[0], dtype)

    @cached_property
    def blocks(self) -> list[Any]:
        return list(self.array.to_delayed()[0])

    @property
    def observed(self) -> Array:
        if self._observed is None:
            self._observed = by_site(np.isfinite, self)
        return self._observed

    def later(self, sites: Array) -> Any:
        """`values[:, sites]` as a dask.delayed."""
        order = np.argsort(sites, kind="stable")
        groups = np.split(sites[order], np.searchsorted(sites[order], self._edges[1:-1]))
        parts = [
            dask.delayed(_columns)(block, Sealed(group - start))
            for block, group, start in zip(self.blocks, groups, self._edges, strict=False)
            if len(group)
        ]
        return dask.delayed(_joined)(parts, Sealed(order), len(self))

    def blanked(self, where: Array) -> "Chunked":
        import dask.array

        # As bits, since the marks travel with every task that reads a block.
        parts = [Sealed((np.packbits(part), part.shape)) for part in np.split(where, self._edges[1:-1], axis=1)]
        blocks = [
            dask.array.from_delayed(dask.delayed(_blank)(block, marks), (len(self), width), float)
            for block, marks, width in zip(self.blocks, parts, self.array.chunks[1], strict=True)
        ]
        return Chunked(dask.array.concatenate(blocks, 1), None if self._observed is None else self._observed & ~where)


Values = Floats | Chunked


def _columns(block: Floats, sites: Sealed) -> Floats:
    return block[:, sites.value]


def _joined(parts: Sequence[Floats], order: Sealed, records: int) -> Floats:
    return np.hstack([np.empty((records, 0)), *parts])[:, np.argsort(order.value)]


def _blank(block: Floats, marks: Sealed) -> Floats:
    bits, shape = marks.value
    return np.where(np.unpackbits(bits, count=np.prod(shape)).reshape(shape), np.nan, block)


def observed(values: Values) -> Array:
    """Where there is a value. Do not write to the result."""
    return values.observed if isinstance(values, Chunked) else np.isfinite(values)


def blanked(values: Values, where: Array) -> Values:
    """The values with NaN `where`, which is [record, site] or [site]."""
    if not isinstance(values, Chunked):
        return np.where(where, np.nan, values)
    return values.blanked(np.atleast_2d(where)) if where.any() else values


def by_site(function: Callable[..., Array], values: Values, *shared: Any) -> Array:
    """`function(block, *shared)` of each block of whole sites, joined along the last axis."""
    if isinstance(values, Chunked):
        tasks = (dask.delayed(function)(block, *shared) for block in values.blocks)
        return np.concatenate(compute(*tasks, progress=False), axis=-1)
    if values.size <= VALUES_A_BLOCK:
        return function(values, *shared)
    blocks = np.array_split(values, min(-(-values.size // VALUES_A_BLOCK), values.shape[1]), axis=1)
    return np.concatenate(map_here(function, blocks, *shared), axis=-1)


def map_with_columns(
    function: Callable[..., Any],
    items: Sequence[Any],
    values: Values,
    sites: Sequence[Array],
    *shared: Any,
    label: str = "",
    progress: bool | None = None,
) -> list[Any]:
    """`function(item, values[:, own], *shared)` for each item and its `own` sites, one task an item."""
    if not isinstance(values, Chunked):
        pairs = [(item, values[:, own]) for item, own in zip(items, sites, strict=True)]
        sizes = list(map(len, sites))
        return map_tasks(_call, pairs, function, *shared, label=label, progress=progress, unit="sites", sizes=sizes)
    with new_job() as job:
        tasks = [
            dask.delayed(_call_in_job)(job, Sealed(partial(function, item)), values.later(own), Sealed(shared))
            for item, own in zip(items, sites, strict=True)
        ]
        return list(compute(*tasks, label=label, progress=progress))


def _call(pair: tuple[Any, Floats], function: Callable[..., Any], *shared: Any) -> Any:
    return function(*pair, *shared)


def _call_in_job(job: str, function: Sealed, columns: Floats, shared: Sealed) -> Any:
    return run(job, function.value, Sealed(columns), shared)
