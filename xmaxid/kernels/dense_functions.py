"""Exact draws of one spectral function, given its value at one site.

Each `draw_*` leaves the function in `work.field` and returns True, or returns False as soon as it reaches
`work.levels` at one of the first `settled` sites. The nearest of those are tried first, which stops most draws after
a site or two.
"""

import math
from typing import NamedTuple

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.cholesky import Workspace, add_row, eliminate, extend_lower, leading_dot
from xmaxid.kernels.row_blocks import LANES, load, multiply_add, store, zeros
from xmaxid.kernels.options import inline, kernel
from xmaxid.kernels.streams import normal
from xmaxid.kernels.vector_math import exp

NEARBY = 8
"""A site and its nearest earlier ones."""


class Fixed(NamedTuple):
    """Tables for a covariance that does not depend on the magnitude. A site j owns rows j * NEARBY + k."""

    nearby: Array  # [site, NEARBY]: the site itself, then its nearest earlier ones.
    root: Floats  # The upper factor of the covariance.
    heads: Floats  # The first rows of the upper factor whose pivots are `nearby`.
    corners: Floats  # The lower factor of the nearby sites alone.
    drift: Floats  # [site, site]: what is added to a function drawn at the first.


class Varying(NamedTuple):
    """The correlation is c exp(-d g), shrunk by the jitter of g's rung."""

    nearby: Array
    c: Floats
    d: Floats
    jitters: Floats


@kernel
def fill_heads(tables: Fixed, covariance: Floats, intrinsic: bool) -> None:
    """If `intrinsic`, a site's rows factor the increments from that site, plus a shared unit variance."""
    nearby, _, heads, corners, drift = tables
    for site in range(len(nearby)):
        top = site * NEARBY
        for rank in range(min(site + 1, NEARBY)):
            pivot = nearby[site, rank]
            for other in range(len(nearby)):
                if intrinsic:
                    entry = drift[pivot, other] - drift[site, pivot] - drift[site, other] + 1
                else:
                    entry = covariance[pivot, other]
                heads[top + rank, other] = entry
            eliminate(heads, top, top + rank, pivot, 0)
            for above in range(rank + 1):
                corners[top + rank, above] = heads[top + above, pivot]


@inline
def draw_fixed(
    tables: Fixed, work: Workspace, site: int, settled: int, value: float, magnitude: float, stream: np.uint64
) -> bool:
    """Draw the nearby sites, then correct an unconditional field to agree with them (kriging)."""
    nearby, root, heads, corners, drift = tables
    levels, field, noise, innovations, _, _ = work
    here, top, count = np.uint64(site), site * NEARBY, min(settled + 1, NEARBY)
    innovations[0] = value
    for rank in range(1, count):
        innovations[np.uint64(rank)] = normal(stream, rank)
        other = np.uint64(nearby[here, np.uint64(rank)])
        if magnitude * leading_dot(corners, top + rank, innovations, rank + 1) + drift[here, other] >= levels[other]:
            return False

    size = len(nearby)
    for row in range(size):
        noise[np.uint64(row)] = normal(stream, LANES + row)
    for block in range(0, size, LANES):
        lanes = zeros()
        for row in range(min(block + LANES, size)):
            lanes = multiply_add(noise[np.uint64(row)], load(root, row, block), lanes)
        store(field, 0, block, lanes)
    for rank in range(count):
        index = np.uint64(rank)
        residual = field[0, np.uint64(nearby[here, index])] - leading_dot(corners, top + rank, noise, rank)
        noise[index] = residual * (1 / corners[np.uint64(top + rank), index])
    for block in range(0, size, LANES):
        lanes = load(field, 0, block)
        for rank in range(count):
            weight = innovations[np.uint64(rank)] - noise[np.uint64(rank)]
            lanes = multiply_add(weight, load(heads, top + rank, block), lanes)
        store(field, 0, block, multiply_add(magnitude, lanes, load(drift, site, block)))
    reached = False
    for other in range(np.uint64(settled)):
        reached |= field[0, other] >= levels[other]
    return not reached


@kernel
def _correlations(
    c: Floats, d: Floats, pivot: int, decay: float, keep: float, out: Floats, row: int, start: int
) -> None:
    source, target = np.uint64(pivot), np.uint64(row)
    for other in range(np.uint64(start - start % LANES), np.uint64(out.shape[1])):
        out[target, other] = keep * c[source, other] * exp(-decay * d[source, other])
    out[target, source] = 1.0


@inline
def draw_varying(
    tables: Varying,
    work: Workspace,
    site: int,
    settled: int,
    value: float,
    magnitude: float,
    decay: float,
    jitter: float,
    stream: np.uint64,
) -> bool:
    """Preview the nearby sites on a small factor; if they accept, factor all sites with those as the first pivots."""
    nearby, c, d, _ = tables
    levels, field, noise, innovations, lower, factor = work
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

    size, pending = len(nearby), noise
    for other in range(np.uint64(field.shape[1])):
        field[0, other], pending[other] = 0.0, 1.0
    row = 0
    for step in range(-count, size):
        pivot, start = (np.int64(nearby[here, step + count]), 0) if step < 0 else (step, step)
        other = np.uint64(pivot)
        if pending[other]:
            pending[other] = 0.0
            _correlations(c, d, pivot, decay, keep, factor, row, start)
            eliminate(factor, 0, row, pivot, start)
            innovation = innovations[np.uint64(row)] if step < 0 else normal(stream, LANES + pivot)
            add_row(field, magnitude * innovation, factor, row, start)
            if pivot < settled and field[0, other] >= levels[other]:
                return False
            row += 1
    return True
