"""Cholesky factors grown a row at a time, so that a draw can stop at the first site that rejects it."""

import math
from typing import NamedTuple

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.kernels.options import inline, kernel
from xmaxid.kernels.simd.lanes import WIDTH, aligned_zeros, spread
from xmaxid.kernels.simd.row_blocks import load, multiply_add, padded, store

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


def workspace(sites: int, exact: bool) -> Workspace:
    width = padded(sites)
    return Workspace(
        np.zeros(width),
        aligned_zeros(1, width),
        np.zeros(width),
        np.zeros(WIDTH),
        aligned_zeros(WIDTH, WIDTH),
        aligned_zeros(sites if exact else 0, width),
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


@kernel
def factorise(matrix: Floats, size: int) -> float:
    """Replace a covariance by its upper factor, and return the least conditional variance.

    Only the upper triangle is read, but what lies below it must be finite.
    """
    least = math.inf
    for row in range(size):
        least = min(least, eliminate(matrix, 0, row, row, row))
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
