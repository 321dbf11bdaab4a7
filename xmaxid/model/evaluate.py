"""Evaluate a function of the margins block by block, at once or lazily."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, at_sites
from xmaxid.labelled.layout import Frame
from xmaxid.margins.protocol import ParametricMargins
from xmaxid.parallel import compute, map_here, map_tasks
from xmaxid.parallel.allocator import reusing_memory
from xmaxid.parallel.chunked import Chunked

LAZY_VALUES = 5_000_000
"""A result of more values than this is returned lazy."""

Evaluator = Callable[..., Sequence[Array]]


@reusing_memory()
def _block(
    piece: tuple[Any, ...], function: Evaluator, read: Mapping[str, Array] | None = None, record: Array | None = None
) -> list[Array]:
    """`read` are the matrices that were in chunks, and `record` the margins' fitted values if those were."""
    margins, matrices, site, shape = piece
    margins = margins if record is None else [margins[0].with_values(record), *margins[1:]]
    matrices = {**matrices, **(read or {})}
    flat = (math.prod(shape[0]), math.prod(shape[1]))
    return [
        np.array(np.broadcast_to(result, flat)).reshape(*shape[0], *shape[1])
        for result in function(margins, matrices, site)
    ]


def by_blocks(
    function: Evaluator,
    margins: Sequence[ParametricMargins],
    matrices: Mapping[str, Array | Chunked],
    site: Array,
    frame: Frame,
    outputs: int,
    *,
    lazy: bool,
    cheap: bool = False,
    replicates: int | None = None,
    progress: bool | None = None,
) -> list[xr.Variable]:
    """The `outputs` float results of `function(margins, matrices, site)`, on all the dimensions of `frame`.

    Margins after the first are refits of it. A `cheap` function needs no bounds, and so no fitted values.
    `replicates` counts those of a function that holds its own.
    """
    rows, (length, *rest) = tuple(frame.rows.values()), tuple(frame.columns.values()) or (1,)
    width, task = math.prod(rest), (ParametricMargins if cheap or not margins else margins[0]).values_a_task
    step = max(1, task // (frame.shape[0] * width * max(1, (replicates or len(margins)) // 8)))
    chunked = {name: matrix for name, matrix in matrices.items() if isinstance(matrix, Chunked)}
    held = {name: matrix for name, matrix in matrices.items() if not isinstance(matrix, Chunked)}
    if (record := margins[0].chunked_values if margins else None) is not None:
        margins = [own.with_values(np.empty((0, record.shape[1]))) for own in margins]
    pieces, reads = [], []
    for start in range(0, length, step):
        stop = min(start + step, length)
        columns = slice(start * width, stop * width)
        own = at_sites(held, columns)
        index = site[:, columns]
        read = {name: matrix.later(np.arange(columns.start, columns.stop)) for name, matrix in chunked.items()}
        reads.append((read, None if record is None or cheap else record.later(np.unique(np.maximum(index, 0)))))
        narrowed, index = margins[0].narrowed(margins[1:], index) if margins else ((), index)
        pieces.append((narrowed, own, index, (rows, (stop - start, *rest))))
    if frame.columns and (lazy or math.prod(frame.shape) > LAZY_VALUES):
        results = _lazily(function, pieces, reads, outputs, len(rows))
    elif chunked or record is not None:
        results = list(
            compute(*_lazily(function, pieces, reads, outputs, len(rows)), label="Evaluating", progress=progress)
        )
    else:
        if cheap:
            blocks = map_here(_block, pieces, function)
        else:
            blocks = map_tasks(_block, pieces, function, label="Evaluating", progress=progress)
        results = [np.concatenate(parts, axis=len(rows)) for parts in zip(*blocks, strict=True)]
    sizes = {**frame.rows, **frame.columns}
    return [xr.Variable(tuple(sizes), result.reshape(tuple(sizes.values()))) for result in results]


def _lazily(
    function: Evaluator, pieces: Sequence[tuple[Any, ...]], reads: Sequence[Any], outputs: int, axis: int
) -> list[Any]:
    import dask
    import dask.array

    tasks = [
        dask.delayed(_block)(dask.delayed(piece, traverse=False), function, *read)
        for piece, read in zip(pieces, reads, strict=True)
    ]
    shapes = [(*piece[-1][0], *piece[-1][1]) for piece in pieces]
    return [
        dask.array.concatenate(
            [dask.array.from_delayed(task[output], shape, float) for task, shape in zip(tasks, shapes, strict=True)],
            axis,
        )
        for output in range(outputs)
    ]
