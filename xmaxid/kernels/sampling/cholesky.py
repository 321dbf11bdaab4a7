"""Cholesky factors grown a row at a time, so that a draw can stop at the first site that rejects it."""

import math
from typing import NamedTuple

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.options import inline, kernel
from xmaxid.kernels.simd.lanes import WIDTH, aligned_zeros, spread
from xmaxid.kernels.simd.row_blocks import load, multiply_add, padded, store

ROWS_AT_ONCE = 4

Proposal = tuple[int, int, float, float, np.uint64]
"""A function to draw: its site, the number of settled sites, its Gaussian value there, its magnitude and its stream."""


class Workspace(NamedTuple):
    """Scratch arrays of one thread. Widths are padded."""

    levels: Floats  # The running maximum at each site.
    field: Floats  # One row: the function being drawn.
    noise: Floats  # Independent normals, one a site.
    innovations: Floats  # Those of the nearby sites that are tried first.
    nearby: Floats  # The lower Cholesky factor of those sites.
    factor: Floats  # That of all sites, where the draws are exact.
    pivots: Array  # The site of each of its rows.


def workspace(sites: int, exact: bool) -> Workspace:
    width = padded(sites)
    return Workspace(
        np.zeros(width),
        aligned_zeros(1, width),
        np.zeros(width),
        np.zeros(WIDTH),
        aligned_zeros(WIDTH, WIDTH),
        aligned_zeros(width if exact else 0, width),
        np.zeros(width, np.int64),
    )


@inline
def eliminate(factor: Floats, top: int, row: int, pivot: int, start: int) -> float:
    """Turn covariances with the site `pivot`, in `row`, into a row of the upper factor that begins at row `top`.

    Only columns from the block that holds `start` are touched. Returns the site's conditional variance; if that is
    not positive the row becomes zero.
    """
    column, start = np.uint64(pivot), start & -WIDTH
    for block in range(start, factor.shape[1], WIDTH):
        even, odd = load(factor, row, block), spread(0.0)  # Two sums, so that neither waits for the other.
        for above in range(top, row - 1, 2):
            even = multiply_add(-factor[np.uint64(above), column], load(factor, above, block), even)
            odd = multiply_add(-factor[np.uint64(above + 1), column], load(factor, above + 1, block), odd)
        if (row - top) % 2:
            odd = multiply_add(-factor[np.uint64(row - 1), column], load(factor, row - 1, block), odd)
        store(factor, row, block, multiply_add(1.0, even, odd))
    variance = factor[np.uint64(row), column]
    scale = 1 / math.sqrt(variance) if variance > 0 else 0.0
    for block in range(start, factor.shape[1], WIDTH):
        store(factor, row, block, multiply_add(scale, load(factor, row, block), spread(0.0)))
    return variance


@inline
def subtract_earlier_rows(factor: Floats, row: int, pivots: tuple[int, int, int, int], start: int) -> None:
    """The first part of `eliminate` for `ROWS_AT_ONCE` rows, which reads all earlier rows only once.

    Each row is then finished by `eliminate`, with `row` as its `top`.
    """
    one, two, three, four = np.uint64(pivots[0]), np.uint64(pivots[1]), np.uint64(pivots[2]), np.uint64(pivots[3])
    for block in range(start & -WIDTH, factor.shape[1], WIDTH):
        first, second = load(factor, row, block), load(factor, row + 1, block)
        third, fourth = load(factor, row + 2, block), load(factor, row + 3, block)
        for above in range(np.uint64(row)):
            lanes = -load(factor, above, block)
            first = multiply_add(factor[above, one], lanes, first)
            second = multiply_add(factor[above, two], lanes, second)
            third = multiply_add(factor[above, three], lanes, third)
            fourth = multiply_add(factor[above, four], lanes, fourth)
        for offset, total in enumerate((first, second, third, fourth)):
            store(factor, row + offset, block, total)


@kernel
def factorise(matrix: Floats, size: int) -> float:
    """Replace a covariance by its upper factor, and return the least conditional variance.

    The matrix is padded to a square. Only the upper triangle is read, but all other entries must be finite.
    """
    least = math.inf
    for row in range(size):
        top = row - row % ROWS_AT_ONCE
        if row == top:
            subtract_earlier_rows(matrix, top, (top, top + 1, top + 2, top + 3), top)
        least = min(least, eliminate(matrix, top, row, row, row))
        for column in range(row - row % WIDTH, row):
            matrix[row, column] = 0.0
    return least


@inline
def add_row(field: Floats, weight: float, matrix: Floats, row: int, start: int) -> None:
    """field[0] += weight * matrix[row], from the block that holds `start`."""
    for block in range(start & -WIDTH, field.shape[1], WIDTH):
        store(field, 0, block, multiply_add(weight, load(matrix, row, block), load(field, 0, block)))


@inline
def extend_lower(lower: Floats, row: int) -> float:
    """Turn the covariances in lower[row, :row + 1] into that row of the lower factor. Returns as `eliminate` does."""
    here = np.uint64(row)
    variance = lower[here, here]
    for column in range(here):
        entry = lower[here, column]
        for inner in range(column):
            entry -= lower[here, inner] * lower[column, inner]
        entry /= lower[column, column]
        lower[here, column] = entry
        variance -= entry * entry
    lower[here, here] = math.sqrt(max(variance, 0.0))
    return variance


@inline
def leading_dot(matrix: Floats, row: int, vector: Floats, count: int) -> float:
    """matrix[row, :count] · vector[:count]."""
    total = 0.0
    for column in range(np.uint64(count)):
        total += matrix[np.uint64(row), column] * vector[column]
    return total
