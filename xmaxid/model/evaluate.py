"""Evaluate a function of the margins block by block, at once or lazily."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array
from xmaxid.labelled.layout import Frame
from xmaxid.margins.protocol import GevMargins
from xmaxid.parallel import map_here, map_tasks

LAZY_VALUES = 5_000_000
"""A result of more values than this is returned lazy."""

Evaluator = Callable[..., Sequence[Array]]


def _block(piece: tuple[Any, ...], function: Evaluator) -> list[Array]:
    margins, matrices, site, shape = piece
    flat = (math.prod(shape[0]), math.prod(shape[1]))
    return [
        np.array(np.broadcast_to(result, flat)).reshape(*shape[0], *shape[1])
        for result in function(margins, matrices, site)
    ]


def by_blocks(
    function: Evaluator,
    margins: Sequence[GevMargins],
    matrices: Mapping[str, Array],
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

    Margins after the first are refits of it. `replicates` counts those of a function that holds its own.
    """
    rows, (length, *rest) = tuple(frame.rows.values()), tuple(frame.columns.values()) or (1,)
    width, task = math.prod(rest), (GevMargins if cheap or not margins else margins[0]).values_a_task
    step = max(1, task // (frame.shape[0] * width * max(1, (replicates or len(margins)) // 8)))
    pieces = []
    for start in range(0, length, step):
        stop = min(start + step, length)
        columns = slice(start * width, stop * width)
        own = {name: matrix if matrix.shape[1] == 1 else matrix[:, columns] for name, matrix in matrices.items()}
        index = site[:, columns]
        narrowed, index = margins[0].narrowed(margins[1:], index) if margins else ((), index)
        pieces.append((narrowed, own, index, (rows, (stop - start, *rest))))
    if frame.columns and (lazy or math.prod(frame.shape) > LAZY_VALUES):
        results = _lazily(function, pieces, outputs, len(rows))
    else:
        if cheap:
            blocks = map_here(_block, pieces, function)
        else:
            blocks = map_tasks(_block, pieces, function, label="Evaluating", progress=progress)
        results = [np.concatenate(parts, axis=len(rows)) for parts in zip(*blocks, strict=True)]
    sizes = {**frame.rows, **frame.columns}
    return [xr.Variable(tuple(sizes), result.reshape(tuple(sizes.values()))) for result in results]


def _lazily(function: Evaluator, pieces: Sequence[tuple[Any, ...]], outputs: int, axis: int) -> list[Any]:
    import dask
    import dask.array

    tasks = [dask.delayed(_block)(dask.delayed(piece, traverse=False), function) for piece in pieces]
    shapes = [(*piece[-1][0], *piece[-1][1]) for piece in pieces]
    return [
        dask.array.concatenate(
            [dask.array.from_delayed(task[output], shape, float) for task, shape in zip(tasks, shapes, strict=True)],
            axis,
        )
        for output in range(outputs)
    ]
