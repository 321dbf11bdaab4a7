"""The inverses of many small matrices, for which a call of LAPACK each would be mostly overhead."""

import math

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.kernels.options import inline, kernel
from xmaxid.kernels.simd.lanes import WIDTH, load, select, spread, sqrt, store


@inline
def _invert(entries: Floats, inverse_root: Floats, size: int) -> None:
    """Replace the lower triangle of `entries` [row and column, lane] by Cholesky's factor, and then by the inverse."""
    for row in range(size):
        at = row * size
        for column in range(row + 1):
            left = load(entries, at + column)
            for earlier in range(column):
                left = left - load(entries, at + earlier) * load(entries, column * size + earlier)
            if column < row:
                store(entries, at + column, left * load(inverse_root, column * size + column))
            else:
                store(inverse_root, at + row, select((left > 0.0) & (left < math.inf), 1.0 / sqrt(left), math.nan))
        for column in range(row):
            total = spread(0.0)
            for between in range(column, row):
                total = total + load(entries, at + between) * load(inverse_root, between * size + column)
            store(inverse_root, at + column, -total * load(inverse_root, at + row))
    for row in range(size):
        for column in range(row + 1):
            total = spread(0.0)
            for later in range(row, size):
                total = total + load(inverse_root, later * size + row) * load(inverse_root, later * size + column)
            store(entries, row * size + column, total)


@kernel
def invert_each(matrices: Floats) -> Floats:
    """Of symmetric `matrices` [matrix, row, column], by Cholesky's method. One that is not positive definite gets NaN.

    The method loses no digits where the rows differ by many powers of ten.
    """
    count, size, _ = matrices.shape
    inverses, entries, scratch = np.empty(matrices.shape), np.ones((size**2, WIDTH)), np.ones((size**2, WIDTH))
    for start in range(0, count, WIDTH):
        lanes = min(WIDTH, count - start)
        for lane in range(lanes):
            for row in range(size):
                for column in range(row + 1):
                    entries[row * size + column, lane] = matrices[start + lane, row, column]
        _invert(entries, scratch, size)
        for lane in range(lanes):
            for row in range(size):
                for column in range(row + 1):
                    entry = entries[row * size + column, lane]
                    inverses[start + lane, row, column] = inverses[start + lane, column, row] = entry
    return inverses
