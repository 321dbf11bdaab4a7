"""Draws of one spectral function in which each site depends only on its nearest earlier ones (Vecchia, 1988).

In the sites' order, W[i] = Σ weights[i, k] W[neighbours[i, k]] + weights[i, -1] noise[i]. So W is linear in the noise,
and to fix W at a few sites is to project the noise. Distances are computed as they are needed.
"""

import math
from typing import NamedTuple

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.cholesky import Workspace, extend_lower, factorise, leading_dot
from xmaxid.kernels.row_blocks import LANES, load, multiply_add, store, zeros
from xmaxid.kernels.options import fast_kernel, inline, kernel
from xmaxid.kernels.streams import normal
from xmaxid.kernels.vector_math import exp

_EARTH_DIAMETER = 12742.0
_POLAR_STRETCH = 1.0067395  # Turns a position on the WGS84 ellipsoid into its normal.
_JITTER = 1e-8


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
def _pair(geometry: Geometry, first: int, second: int) -> tuple[float, float]:
    """c and d of two different sites."""
    one, two = geometry.ranges[np.uint64(first)], geometry.ranges[np.uint64(second)]
    square = (one * one + two * two) / 2
    d = _distance(geometry, np.uint64(first), np.uint64(second)) / math.sqrt(square)
    return (1 - geometry.nugget) * one * two / square, d if geometry.smoothness == 1 else d**geometry.smoothness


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


@kernel
def fill_weights(tables: Sparse, rungs: Array, decays: Floats, c: Floats, d: Floats, factor: Floats) -> None:
    """Fill some rungs of the weights. `c`, `d` and `factor` are scratch matrices for a site and its neighbours."""
    geometry, neighbours, weights = tables
    for site in range(len(neighbours)):
        count = min(site, neighbours.shape[1])
        for row in range(count + 1):
            one = neighbours[site, row] if row < count else site
            for column in range(row):
                c[row, column], d[row, column] = _pair(geometry, one, neighbours[site, column])
                c[column, row], d[column, row] = c[row, column], d[row, column]
            c[row, row], d[row, row] = 1.0, 0.0
        for index in range(len(rungs)):
            jitter = _JITTER
            while True:
                _local_covariance(c, d, count + 1, decays[index], geometry.intrinsic, jitter, factor)
                if factorise(factor, count + 1) > 0 or jitter > 1e6:
                    break
                jitter *= 4
            if jitter > _JITTER:  # A matrix that only just passes has wild weights.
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


@inline
def _preview(
    tables: Sparse, work: Workspace, site: int, settled: int, magnitude: float, decay: float, stream: np.uint64
) -> int:
    """Draw the nearest earlier sites from the model itself. Returns how many sites are now fixed, or 0 to reject."""
    geometry, neighbours, _ = tables
    levels, _, variogram, innovations, lower, _ = work
    count = min(settled + 1, neighbours.shape[1] + 1, LANES)
    lower[0, 0], variogram[0] = 1.0, 0.0
    for rank in range(1, count):
        other = neighbours[site, rank - 1]
        variogram[rank] = 0.0
        for above in range(rank):
            c, d = _pair(geometry, other, np.int32(neighbours[site, above - 1] if above else site))
            if not geometry.intrinsic:
                lower[rank, above] = c * math.exp(-decay * d) / (1 + _JITTER)
            elif above:
                lower[rank, above] = variogram[rank] + variogram[above] - (d + 1 - c) + 1
            else:
                variogram[rank], lower[rank, 0] = d + 1 - c, 1.0
        lower[rank, rank] = 1 + 2 * variogram[rank]
        if extend_lower(lower, rank) < _JITTER * lower[rank, rank] / 2:
            return rank
        innovations[rank] = normal(stream, rank)
        if magnitude * leading_dot(lower, rank, innovations, rank + 1) - variogram[rank] >= levels[other]:
            return 0
    return count


@inline
def _condition_noise(tables: Sparse, rung: int, work: Workspace, site: int, count: int, stream: np.uint64) -> None:
    """Make work.noise[:site + 1] give the previewed values.

    Row i of `loadings` is the effect of noise i on each previewed site. It is zero unless i is an ancestor of one.
    """
    geometry, neighbours, weights = tables
    _, field, noise, innovations, lower, loadings = work
    gram, misfit = len(neighbours), len(neighbours) + LANES  # Spare rows of `loadings`.
    for rank in range(count):
        other = neighbours[site, rank - 1] if rank else site
        loadings[other, rank], field[0, other] = 1.0, math.inf
        loadings[misfit, rank] = leading_dot(lower, rank, innovations, rank + 1)
    for row in range(site, -1, -1):
        here = np.uint64(row)
        noise[here] = normal(stream, LANES + row)
        if field[0, here] == math.inf:
            lanes = load(loadings, row, 0)
            for rank in range(np.uint64(min(row, neighbours.shape[1]))):
                other = neighbours[here, rank]
                store(loadings, other, 0, multiply_add(weights[rung, here, rank], lanes, load(loadings, other, 0)))
                field[0, np.uint64(other)] = math.inf
            lanes = multiply_add(weights[rung, here, -1], lanes, zeros())
            store(loadings, row, 0, lanes)
            store(loadings, misfit, 0, multiply_add(-noise[here], lanes, load(loadings, misfit, 0)))
            if geometry.intrinsic and row == 0:
                continue
            for rank in range(count):
                total = multiply_add(loadings[here, np.uint64(rank)], lanes, load(loadings, gram + rank, 0))
                store(loadings, gram + rank, 0, total)
    _solve_misfit(loadings, gram, misfit, count, geometry.intrinsic, lower, innovations)
    shift = loadings[misfit, 0]
    for row in range(site, -1, -1):
        if field[0, np.uint64(row)] == math.inf:
            change = leading_dot(loadings, row, innovations, count)
            noise[row] += shift if geometry.intrinsic and row == 0 else change
            shift -= change * loadings[row, 0]
            store(loadings, row, 0, zeros())
            field[0, row] = 0.0
    for row in range(gram, misfit + 1):
        store(loadings, row, 0, zeros())


@kernel
def _solve_misfit(
    rows: Floats, gram: int, misfit: int, count: int, intrinsic: bool, lower: Floats, out: Floats
) -> None:
    """Solve the previewed sites' covariance against their misfit.

    If `intrinsic`, only increments from the first site are solved for: the shared level is free.
    """
    skip = 1 if intrinsic else 0
    for rank in range(count - skip):
        row = gram + rank + skip
        for above in range(rank + 1):
            lower[rank, above] = rows[row, above + skip] - skip * (
                rows[row, 0] + rows[gram, above + skip] - rows[gram, 0]
            )
        lower[rank, rank] += 1e-13 * rows[row, rank + skip]
        extend_lower(lower, rank)
        residual = rows[misfit, rank + skip] - skip * rows[misfit, 0]
        out[rank] = (residual - leading_dot(lower, rank, out, rank)) / lower[rank, rank]
    total = 0.0
    for rank in range(count - skip - 1, -1, -1):
        solved = out[rank] / lower[rank, rank]
        for above in range(rank):
            out[above] -= solved * lower[rank, above]
        out[rank + skip] = solved
        total += solved
    if intrinsic:
        out[0] = -total


@fast_kernel
def _sweep(
    tables: Sparse, rung: int, work: Workspace, site: int, settled: int, magnitude: float, stream: np.uint64
) -> bool:
    geometry, neighbours, weights = tables
    levels, field, noise, _, _, _ = work
    table, last = np.uint64(rung), np.uint64(neighbours.shape[1])
    for row in range(len(neighbours)):
        here = np.uint64(row)
        total = weights[table, here, last] * (noise[here] if row <= site else normal(stream, LANES + row))
        for rank in range(min(here, last)):
            total += weights[table, here, rank] * noise[np.uint64(neighbours[here, rank])]
        noise[here] = total  # From here on it holds W.
        total *= magnitude
        if geometry.intrinsic and row != site:
            c, d = _pair(geometry, np.int32(row), np.int32(site))
            total -= d + 1 - c
        field[0, here] = total
        if row < settled and total >= levels[here]:
            return False
    return True


@inline
def draw_sparse(
    tables: Sparse,
    work: Workspace,
    site: int,
    settled: int,
    value: float,
    magnitude: float,
    decay: float,
    rung: int,
    stream: np.uint64,
) -> bool:
    """As the exact draws: leave the function in `work.field`, unless one of the first `settled` sites rejects it."""
    work.innovations[0] = value
    count = _preview(tables, work, site, settled, magnitude, decay, stream)
    if count == 0:
        return False
    _condition_noise(tables, rung, work, site, count, stream)
    return _sweep(tables, rung, work, site, settled, magnitude, stream)
