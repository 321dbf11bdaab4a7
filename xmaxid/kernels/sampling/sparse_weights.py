"""The regression of each site on its nearest earlier ones (Vecchia, 1988)."""

import math
from typing import NamedTuple

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.options import fast_kernel, inline, kernel
from xmaxid.kernels.sampling.cholesky import factorise
from xmaxid.kernels.simd.vector_math import exp

_EARTH_DIAMETER = 12742.0  # Twice the mean radius, in km.
_POLAR_STRETCH = 1.0067395  # Turns a position on the WGS84 ellipsoid into its normal.
JITTER = 1e-8  # It is added to each variance, so that coincident sites factor, and is below the weights' precision.
_FADED = 10.0  # A neighbour at this d g has a correlation under 5e-5. It gets no weight if all further ones are so too.


class Geometry(NamedTuple):
    points: Floats  # [site, 3]
    ranges: Floats
    spherical: bool
    ratio: float
    cos: float
    sin: float
    smoothness: float
    nugget: float
    intrinsic: bool  # Only increments are defined, by a semivariogram (Brown-Resnick).
    known_pairs: Floats  # [site, pair, c or d], of as many of the first sites as `fill_known_pairs` was given room for.


class Sparse(NamedTuple):
    geometry: Geometry
    neighbours: Array  # [site, neighbour]
    weights: Array  # [rung, site, neighbour + 1], float32


@inline
def _distance(geometry: Geometry, first: np.uint64, second: np.uint64) -> float:
    """On the sphere, the chord bent to an arc. A chord is parallel to its arc at the midpoint."""
    p = geometry.points
    x, y, z = p[second, 0] - p[first, 0], p[second, 1] - p[first, 1], p[second, 2] - p[first, 2]
    length = math.sqrt(x * x + y * y + z * z)
    if geometry.spherical:
        length = _EARTH_DIAMETER * math.asin(min(length / _EARTH_DIAMETER, 1.0))
    if geometry.ratio == 1:
        return length
    east, north = x, y
    if geometry.spherical:
        u, v, w = p[second, 0] + p[first, 0], p[second, 1] + p[first, 1], (p[second, 2] + p[first, 2]) * _POLAR_STRETCH
        east = (u * y - v * x) * math.sqrt(u * u + v * v + w * w)
        north = (u * u + v * v) * z - w * (u * x + v * y)
    square = east * east + north * north
    along = (geometry.cos * east + geometry.sin * north) ** 2 / square if square > 0 else 0.5
    return length * math.sqrt(along / geometry.ratio + (1 - along) * geometry.ratio)


@inline
def pair(geometry: Geometry, first: int, second: int) -> tuple[float, float]:
    """c and d of two different sites."""
    one, two = geometry.ranges[np.uint64(first)], geometry.ranges[np.uint64(second)]
    square = (one * one + two * two) / 2
    d = _distance(geometry, np.uint64(first), np.uint64(second)) / math.sqrt(square)
    return (1 - geometry.nugget) * one * two / square, d if geometry.smoothness == 1 else d**geometry.smoothness


@inline
def nearby_pair(tables: Sparse, site: int, rank: int, above: int) -> tuple[float, float]:
    """c and d of two among a site, whose rank is 0, and its neighbours. `above` is the lower rank."""
    geometry, neighbours, _ = tables
    if site < len(geometry.known_pairs):
        here, index = np.uint64(site), np.uint64((rank * (rank - 1) >> 1) + above)
        return geometry.known_pairs[here, index, 0], geometry.known_pairs[here, index, 1]
    return pair(geometry, neighbours[site, rank - 1], np.int32(neighbours[site, above - 1] if above else site))


@kernel
def fill_known_pairs(tables: Sparse, ranks: int, out: Floats) -> None:
    """Each `nearby_pair` of the first sites, under so many `ranks`."""
    for site in range(len(out)):
        index = 0
        for rank in range(1, min(site + 1, ranks)):
            for above in range(rank):
                out[site, index, 0], out[site, index, 1] = nearby_pair(tables, site, rank, above)
                index += 1


@fast_kernel
def _local_covariance(
    c: Floats, d: Floats, size: int, decay: float, intrinsic: bool, jitter: float, out: Floats
) -> None:
    width = np.uint64(out.shape[1])
    for row in range(np.uint64(size)):
        if intrinsic:  # Increments from the first site, plus a shared unit variance.
            for column in range(width):
                out[row, column] = (
                    d[0, row] - c[0, row] + d[0, column] - c[0, column] - d[row, column] + c[row, column] + 2
                )
            out[row, row] += jitter * (1e-4 + d[0, size - 1] + 1 - c[0, size - 1])
        else:
            for column in range(width):
                out[row, column] = c[row, column] * exp(-decay * d[row, column]) * (1 / (1 + jitter))
            out[row, row] = 1.0


@inline
def _within_reach(tables: Sparse, site: int, count: int, decay: float) -> int:
    """How many of the site's first `count` neighbours are left without the last ones that have faded."""
    geometry, neighbours, _ = tables
    for rank in range(count - 1, -1, -1):
        if geometry.intrinsic or decay * pair(geometry, np.int32(site), neighbours[site, rank])[1] < _FADED:
            return rank + 1
    return 0


@kernel
def fill_weights(tables: Sparse, rungs: Array, decays: Floats, c: Floats, d: Floats, factor: Floats) -> None:
    """Fill some rising rungs of the weights. `c`, `d` and `factor` are scratch for a site and its neighbours."""
    geometry, neighbours, weights = tables
    for site in range(len(neighbours)):
        count = _within_reach(tables, site, min(site, neighbours.shape[1]), decays[0])
        for row in range(count + 1):
            one = neighbours[site, row] if row < count else site
            for column in range(row):
                c[row, column], d[row, column] = pair(geometry, one, neighbours[site, column])
                c[column, row], d[column, row] = c[row, column], d[row, column]
            c[row, row], d[row, row] = 1.0, 0.0
        for index in range(len(rungs)):
            before, count = count, _within_reach(tables, site, count, decays[index])
            for other in range(count if count < before else 0):  # The site stays the last row.
                c[count, other] = c[other, count] = c[before, other]
                d[count, other] = d[other, count] = d[before, other]
            jitter = JITTER
            while True:
                _local_covariance(c, d, count + 1, decays[index], geometry.intrinsic, jitter, factor)
                if factorise(factor, count + 1) > 0 or jitter > 1e6:
                    break
                jitter *= 4
            if jitter > JITTER:  # A matrix that only just passes has wild weights.
                _local_covariance(c, d, count + 1, decays[index], geometry.intrinsic, 2 * jitter, factor)
                factorise(factor, count + 1)
            weights[rungs[index], site, -1] = factor[count, count]
            last = np.uint64(count)
            for row in range(count - 1, -1, -1):
                here = np.uint64(row)
                weight = factor[here, last] / factor[here, here]
                weights[rungs[index], site, row] = weight
                for above in range(here):
                    factor[above, last] -= weight * factor[above, here]
