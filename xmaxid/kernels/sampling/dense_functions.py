"""Exact draws of one spectral function, given its value at one site.

Each `draw_*` leaves the function in `work.field` and returns True, or returns False as soon as it reaches
`work.levels` at one of the first `settled` sites. The nearest of those are tried first, which stops most draws after
a site or two.
"""

import math
from typing import NamedTuple

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.options import inline, kernel
from xmaxid.kernels.sampling.cholesky import (
    ROWS_AT_ONCE,
    Proposal,
    Workspace,
    add_row,
    eliminate,
    extend_lower,
    leading_dot,
    subtract_earlier_rows,
)
from xmaxid.kernels.sampling.streams import fill_normals, normal
from xmaxid.kernels.simd.borrowing import borrowed
from xmaxid.kernels.simd.lanes import WIDTH, spread
from xmaxid.kernels.simd.row_blocks import load, multiply_add, store
from xmaxid.kernels.simd.vector_math import exp

NEARBY = 8
"""A site and its nearest earlier ones. The number changes the speed and the random numbers, but not the law."""


class Fixed(NamedTuple):
    """Tables for a covariance that does not depend on the magnitude. Site j owns the rows j * NEARBY + k."""

    nearby: Array  # [site, NEARBY]: the site itself, then its nearest earlier ones.
    root: Floats  # The upper factor of the covariance, padded to a square.
    corners: Floats  # The lower factor of the nearby sites alone.
    kriging: Floats  # The weight of each nearby site at all sites; then, a row a site, its weight if it is alone.
    drift: Floats  # [site, site]: what is added to a function drawn at the first. Or one row of zeros.


class Varying(NamedTuple):
    """The correlation is c exp(-d g), shrunk by the jitter of g's rung."""

    nearby: Array
    c: Floats
    d: Floats
    jitters: Floats


@kernel
def fill_kriging(tables: Fixed, covariance: Floats, intrinsic: bool) -> None:
    """If `intrinsic`, a site's rows are for the increments from that site, plus a shared unit variance."""
    nearby, _, corners, kriging, drift = borrowed(tables)
    size = len(nearby)
    for site in range(size):
        top, count = site * NEARBY, min(site + 1, NEARBY)
        for rank in range(count):
            pivot = nearby[site, rank]
            for other in range(size):
                if intrinsic:
                    kriging[top + rank, other] = drift[pivot, other] - drift[site, pivot] - drift[site, other] + 1
                else:
                    kriging[top + rank, other] = covariance[pivot, other]
            eliminate(kriging, top, top + rank, pivot, 0)
            for above in range(rank + 1):
                corners[top + rank, above] = kriging[top + above, pivot]
        for block in range(0, size, WIDTH):
            store(kriging, size * NEARBY + site, block, load(kriging, top, block))
            for rank in range(count - 1, -1, -1):
                lanes = load(kriging, top + rank, block)
                for below in range(rank + 1, count):
                    lanes = multiply_add(-corners[top + below, rank], load(kriging, top + below, block), lanes)
                store(kriging, top + rank, block, multiply_add(1 / corners[top + rank, rank], lanes, spread(0.0)))


@inline
def draw_fixed(tables: Fixed, work: Workspace, proposal: Proposal) -> bool:
    """Draw the nearby sites, then correct an unconditional field to agree with them (kriging)."""
    site, settled, value, magnitude, stream = proposal
    nearby, root, corners, kriging, drift = tables
    levels, field, noise, innovations, values, _, _ = work
    here, top, count, size = np.uint64(site), site * NEARBY, min(settled + 1, NEARBY), len(nearby)
    drift_row = min(site, len(drift) - 1)
    innovations[0] = values[0, 0] = value
    for rank in range(1, count):
        index = np.uint64(rank)
        innovations[index], other = normal(stream, rank), np.uint64(nearby[here, index])
        values[0, index] = leading_dot(corners, top + rank, innovations, rank + 1)
        if magnitude * values[0, index] + drift[np.uint64(drift_row), other] >= levels[other]:
            return False

    fill_normals(stream, WIDTH, noise)
    for block in range(0, size, WIDTH):
        even = odd = spread(0.0)
        for row in range(0, block + WIDTH, 2):
            even = multiply_add(noise[np.uint64(row)], load(root, row, block), even)
            odd = multiply_add(noise[np.uint64(row + 1)], load(root, row + 1, block), odd)
        store(field, 0, block, multiply_add(1.0, even, odd))
    for known in range(np.uint64(count)):
        values[0, known] -= field[0, np.uint64(nearby[here, known])]
    top = top if settled else size * NEARBY + site
    for block in range(0, size, WIDTH):
        lanes = load(field, 0, block)
        for rank in range(count):
            lanes = multiply_add(values[0, np.uint64(rank)], load(kriging, top + rank, block), lanes)
        store(field, 0, block, multiply_add(magnitude, lanes, load(drift, drift_row, block)))
    reached = False
    for column in range(len(levels)):
        reached |= (field[0, column] >= levels[column]) & (column < settled)
    return not reached


@inline
def _correlations(
    c: Floats, d: Floats, pivot: int, decay: float, keep: float, out: Floats, row: int, start: int
) -> None:
    for block in range(start & -WIDTH, out.shape[1], WIDTH):
        store(out, row, block, keep * load(c, pivot, block) * exp(-decay * load(d, pivot, block)))
    out[np.uint64(row), np.uint64(pivot)] = 1.0


@inline
def _list_pivots(first: Array, count: int, size: int, is_left: Floats, pivots: Array) -> None:
    """The `count` sites that come `first`, and then the others in their order. The last one fills the padding."""
    for site in range(np.uint64(size)):
        is_left[site] = 1.0
    for row in range(np.uint64(count)):
        pivots[row], is_left[np.uint64(first[row])] = first[row], 0.0
    row = count
    for site in range(size):
        if is_left[np.uint64(site)]:
            pivots[np.uint64(row)] = site
            row += 1
    for row in range(size, len(pivots)):
        pivots[row] = pivots[size - 1]


@inline
def draw_varying(tables: Varying, work: Workspace, proposal: Proposal, decay: float, jitter: float) -> bool:
    """Preview the nearby sites on a small factor; if they accept, factor all sites with those as the first pivots."""
    site, settled, value, magnitude, stream = proposal
    nearby, c, d, _ = tables
    levels, field, noise, innovations, lower, factor, pivots = work
    here, count, keep = np.uint64(site), min(settled + 1, NEARBY), 1 / (1 + jitter)
    innovations[0], lower[0, 0] = value, 1.0
    for rank in range(1, count):
        index = np.uint64(rank)
        other = np.uint64(nearby[here, index])
        for above in range(index):
            known = np.uint64(nearby[here, above])
            lower[index, above] = keep * c[other, known] * math.exp(-decay * d[other, known])
        lower[index, index] = 1.0
        extend_lower(lower, rank)
        innovations[index] = normal(stream, rank)
        if magnitude * leading_dot(lower, rank, innovations, rank + 1) >= levels[other]:
            return False

    size = len(nearby)
    _list_pivots(nearby[here], count, size, noise, pivots)
    for column in range(np.uint64(field.shape[1])):
        field[0, column] = 0.0
    for top in range(0, size, ROWS_AT_ONCE):
        start, stop = 0 if top < count else pivots[top], min(top + ROWS_AT_ONCE, size)
        for row in range(top, top + ROWS_AT_ONCE):
            _correlations(c, d, pivots[row], decay, keep, factor, row, start)
        subtract_earlier_rows(factor, top, (pivots[top], pivots[top + 1], pivots[top + 2], pivots[top + 3]), start)
        for row in range(top, stop):
            pivot = pivots[np.uint64(row)]
            eliminate(factor, top, row, pivot, start)
            innovation = innovations[np.uint64(row)] if row < count else normal(stream, WIDTH + pivot)
            add_row(field, magnitude * innovation, factor, row, start)
            if pivot < settled and field[0, np.uint64(pivot)] >= levels[np.uint64(pivot)]:
                return False
    return True
