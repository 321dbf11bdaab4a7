"""The regression of each site on its nearest earlier ones (Vecchia, 1988), for `WIDTH` sites at once.

A site's covariance matrix has its neighbours first and itself last. Where a lane uses fewer neighbours than another,
its further ones are made independent of the rest, and so get no weight.
"""

from typing import Any, NamedTuple

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.options import inline, kernel
from xmaxid.kernels.sampling.pairs import Geometry, fill_pairs, triangle
from xmaxid.kernels.simd.lanes import WIDTH, any_lane, lane_max, load, select, spread, sqrt, store
from xmaxid.kernels.simd.vector_math import exp

JITTER = 1e-8  # It is added to each variance, so that coincident sites factor, and is below the weights' precision.
_MOST_JITTER = 1e6  # No matrix of finite numbers needs so much. The limit only ends the search.
_FADED = 10.0  # A neighbour at this d g has a correlation under 5e-5. It gets no weight if all further ones are so too.


class Sparse(NamedTuple):
    geometry: Geometry
    neighbours: Array  # [site, neighbour]
    weights: Array  # [rung, site, neighbour + 1], float32. The last is the standard deviation that they leave.


@inline
def _value_at(values: Array, site: int) -> Any:
    if values.ndim == 1:  # This is decided when compiling.
        return values[np.uint64(site)]
    return load(values, site)


@inline
def drawn_value(tables: Sparse, rung: int, values: Array, site: int, noise: Any) -> Any:
    """Of a Gaussian field, from its `values` at the earlier sites. These and the noise are floats, or else lanes."""
    _, neighbours, weights = tables
    table, here, count = np.uint64(rung), np.uint64(site), min(site, neighbours.shape[1])
    even = weights[table, here, np.uint64(neighbours.shape[1])] * noise
    odd = 0.0 * noise  # Two sums, so that neither waits for the other.
    for step in range(count >> 1):  # The nearest come last, since they may only just have been drawn.
        far, near = np.uint64(count - 1 - 2 * step), np.uint64(count - 2 - 2 * step)
        even += weights[table, here, far] * _value_at(values, neighbours[here, far])
        odd += weights[table, here, near] * _value_at(values, neighbours[here, near])
    if count % 2:
        odd += weights[table, here, 0] * _value_at(values, neighbours[here, 0])
    return even + odd


@inline
def _semivariogram(pairs: Floats, one: int, two: int) -> Any:
    row = 2 * triangle(max(one, two), min(one, two))
    return load(pairs, row + 1) + (1 - load(pairs, row))


@inline
def _covariance(pairs: Floats, one: int, two: int, decay: float, intrinsic: bool) -> Any:
    """Of two ranks. If `intrinsic`, of their increments from the nearest neighbour, plus a shared unit variance."""
    if intrinsic:
        return _semivariogram(pairs, one, 1) + _semivariogram(pairs, two, 1) - _semivariogram(pairs, one, two) + 1
    row = 2 * triangle(max(one, two), min(one, two))
    return load(pairs, row) * exp(-decay * load(pairs, row + 1))


@inline
def _row_product(factor: Floats, one: int, two: int, count: int) -> Any:
    """Of the first `count` entries of two rows. It has two sums, so that neither waits for the other."""
    first, second, even, odd = triangle(one, 0), triangle(two, 0), spread(0.0), spread(0.0)
    for column in range(0, count - 1, 2):
        even += load(factor, first + column) * load(factor, second + column)
        odd += load(factor, first + column + 1) * load(factor, second + column + 1)
    if count % 2:
        even += load(factor, first + count - 1) * load(factor, second + count - 1)
    return even + odd


@inline
def _factorise(pairs: Floats, counts: Any, decay: float, intrinsic: bool, jitter: Any, factor: Floats) -> Any:
    """Fill the lower factor, with the inverses of its diagonal. Returns the least conditional variance."""
    last, least, keep = int(lane_max(counts)), spread(np.inf), spread(1.0)
    if intrinsic:
        jitter = jitter * (1e-4 + select(counts > 0.0, _semivariogram(pairs, 0, 1), 0.0))
    else:
        keep = 1 / (1 + jitter)
    for row in range(last + 1):
        rank = row + 1 if row < last else 0
        for column in range(row):
            covariance = keep * _covariance(pairs, rank, column + 1, decay, intrinsic)
            store(factor, triangle(row, column), select(counts > max(rank - 1, column), covariance, 0.0))
        variance = _covariance(pairs, rank, rank, decay, intrinsic) + jitter if intrinsic else spread(1.0)
        for column in range(row):
            entry = load(factor, triangle(row, column)) - _row_product(factor, row, column, column)
            entry *= load(factor, triangle(column, column))
            store(factor, triangle(row, column), entry)
            variance -= entry * entry
        store(factor, triangle(row, row), select(variance > 0.0, 1 / sqrt(variance), 0.0))
        least = select(variance < least, variance, least)
    return least


@inline
def _factorise_with_jitter(pairs: Floats, counts: Any, decay: float, intrinsic: bool, factor: Floats) -> None:
    """A lane that needs more than the usual jitter gets twice what it needs, since else its weights would be wild."""
    jitter, is_last = spread(JITTER), False
    while True:
        failed = (_factorise(pairs, counts, decay, intrinsic, jitter, factor) < 1e-300) & (jitter < _MOST_JITTER)
        if is_last or not any_lane(failed | (jitter > JITTER)):
            return
        is_last = not any_lane(failed)
        jitter *= select(jitter > JITTER, 2.0, 1.0) if is_last else select(failed, 4.0, 1.0)


@inline
def _within_reach(pairs: Floats, ranks: int, sites: Any, decay: float) -> Any:
    """How many neighbours each site has, without the last ones that have faded. Site i has at most i."""
    counts = spread(0.0)
    for rank in range(1, ranks):
        counts = select((decay * load(pairs, 2 * triangle(rank, 0) + 1) < _FADED) & (sites > rank - 1), rank, counts)
    return counts


@kernel
def fill_weights(tables: Sparse, rungs: Array, decays: Floats, places: Floats, pairs: Floats, factor: Floats) -> None:
    """Fill some rungs of the weights. The last three arguments are scratch, for a site and its neighbours."""
    geometry, neighbours, weights = tables
    size, ranks, intrinsic = len(neighbours), neighbours.shape[1] + 1, geometry.intrinsic
    for first in range(0, size, WIDTH):
        fill_pairs(geometry, neighbours, first, places, pairs)
        for lane in range(WIDTH):
            factor[0, lane] = min(first + lane, size - 1)
        sites = load(factor, 0)
        for rung, decay in zip(rungs, decays):  # noqa: B905  # numba's zip takes no options.
            counts = _within_reach(pairs, ranks, sites, 0.0 if intrinsic else decay)
            _factorise_with_jitter(pairs, counts, decay, intrinsic, factor)
            last = int(lane_max(counts))
            own = triangle(last, 0)
            for row in range(last - 1, -1, -1):
                weight = load(factor, own + row) * load(factor, triangle(row, row))
                store(factor, own + row, weight)
                for above in range(row):
                    store(factor, own + above, load(factor, own + above) - weight * load(factor, triangle(row, above)))
            for lane in range(min(WIDTH, size - first)):
                found, inverse = weights[rung, first + lane], factor[own + last, lane]
                for row in range(np.uint64(last)):
                    found[row] = factor[np.uint64(own) + row, lane]
                found[-1] = 1 / inverse if inverse else 0.0
