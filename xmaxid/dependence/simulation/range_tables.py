"""Which tables the simulation kernels get for a set of ranges. They are built on first use and kept.

Where the correlation varies with the magnitude, tables are by rung of log g. Ranges that differ by one factor at all
sites, as under a trend in time, only shift log g, and so share their tables.
"""

import functools
import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.families.numerics.marginal import exponent_to_x
from xmaxid.dependence.families.samplers import Sampler
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.simulation.exact import Correlation, distance_matrix
from xmaxid.geometry.neighbours import earlier_neighbours
from xmaxid.geometry.sites import Sites
from xmaxid.kernels.sampling.bundles import room_for_bundles
from xmaxid.kernels.sampling.cholesky import workspace
from xmaxid.kernels.sampling.conditioning import room_for_ancestors
from xmaxid.kernels.sampling.dense_functions import NEARBY, Fixed, Varying
from xmaxid.kernels.sampling.fields import RUNG, Group, Ladder
from xmaxid.kernels.sampling.pairs import PLACE_ROWS, Geometry
from xmaxid.kernels.sampling.previews import Previews, previews_of
from xmaxid.kernels.sampling.sparse_functions import Approximate
from xmaxid.kernels.sampling.sparse_weights import Sparse, fill_weights
from xmaxid.kernels.simd.lanes import WIDTH, aligned_zeros

_KEPT = 2  # Sets of tables: one for each climate of an attribution.
_KEPT_SITES = 30_000  # A nugget that changes needs a set for each value. Those of so many sites take about 200 MB.
_CHECKED_SITES = 150  # A defect is sought among the coarsest sites, as it shows at long distances.
_POLAR_LATITUDE = 80  # Beyond this, a degree of longitude is under 20 km, and the anisotropy's axes turn fast.
_DEPENDENT, _INDEPENDENT = 1e-6, 30.0  # Beyond these values of d g, exp(-d g) is within 1e-6 of 1 or 1e-13 of 0.


@dataclass
class _Pattern:
    """The tables of one pattern of ranges, of which one kind is not None."""

    lock: threading.Lock = field(default_factory=threading.Lock)
    fixed: Fixed | None = None
    varying: Varying | None = None
    sparse: tuple[Sparse, Previews] | None = None
    ladder: Ladder = Ladder(0.0, 0.0, 0.0, 0.0, 0)  # noqa: RUF009
    filled: set[int] = field(default_factory=set)


class _Store:
    """The latest patterns. Threads share it; a pickled copy starts empty."""

    def __init__(self, size: int) -> None:
        self._size, self._lock, self._latest = size, threading.Lock(), functools.lru_cache(size)(lambda key: _Pattern())

    def __reduce__(self) -> tuple[Any, ...]:
        return _Store, (self._size,)

    def pattern(self, key: bytes) -> _Pattern:
        with self._lock:
            return self._latest(key)


def _growth_limits(parameters: Parameters, power: float) -> tuple[float, float]:
    """Bounds of log g for the magnitudes behind scores from exp(-20) to 1 - 1e-12."""
    if power == 0:
        return 0.0, 0.0
    levels = exponent_to_x(parameters.alpha, parameters.beta, np.array([20.0, 1e-12]))
    # A Gaussian factor is rarely far from the root of its degrees of freedom, which exceed 1 + α and 1 + β.
    factors = np.sqrt(1 + np.array([parameters.alpha + parameters.beta, parameters.alpha])) + np.array([5, -5])
    largest = levels[1] / max(factors[1], 1e-3)
    if parameters.beta > 0:  # Beyond this, the expected number of magnitudes is under exp(-40).
        largest = min(largest, np.exp(min(np.log1p(40 * parameters.beta / parameters.alpha) / parameters.beta, 600)))
    lowest, highest = sorted(power * np.log1p([levels[0] / factors[0], largest]))
    return float(lowest), float(highest)


def _equal_rows(matrix: Floats) -> list[Array]:
    groups: dict[bytes, list[int]] = {}
    for index, row in enumerate(matrix):
        groups.setdefault(row.tobytes(), []).append(index)
    return [np.array(rows) for rows in groups.values()]


def sparse_tables(
    parameters: Parameters, sites: Sites, ranges: Floats, neighbours: Array, rungs: int, intrinsic: bool
) -> Sparse:
    """With weights that are yet to be filled. Rungs that never are take no memory."""
    points, angle = np.zeros((len(sites), 3)), parameters.anisotropy_angle
    points[:, : 2 + sites.spherical] = sites.cartesian()
    geometry = Geometry(
        points=points,
        ranges=ranges.copy(),
        spherical=bool(sites.spherical),
        ratio=float(parameters.anisotropy_ratio),
        cos=math.cos(angle),
        sin=math.sin(angle),
        smoothness=float(parameters.smoothness),
        nugget=float(parameters.nugget),
        intrinsic=intrinsic,
    )
    return Sparse(geometry, neighbours, np.zeros((rungs, len(sites), neighbours.shape[1] + 1), np.float32))


def fill_rungs(tables: Sparse, rungs: Array, decays: Floats) -> None:
    ranks = tables.neighbours.shape[1] + 1
    entries = math.comb(ranks + 1, 2)
    places, pairs, factor = (aligned_zeros(rows, WIDTH) for rows in (PLACE_ROWS * ranks, 2 * entries, entries))
    fill_weights(tables, rungs, decays, places, pairs, factor)


class RangeTables:
    """For sites in their order of simulation. `points` are where neighbours are sought; exact without `neighbours`."""

    def __init__(self, parameters: Parameters, sampler: Sampler, sites: Sites, points: Floats, neighbours: int | None):
        self.parameters, self.sites, self.exact = parameters, sites, neighbours is None
        self.power, self.intrinsic = sampler.power, sampler.intrinsic
        self._limits = _growth_limits(parameters, self.power)
        self.neighbours = earlier_neighbours(points, neighbours or NEARBY - 1)
        coarsest = sites.take(np.arange(min(len(sites), _CHECKED_SITES)))
        self._distances = distance_matrix(parameters, sites if self.exact else coarsest)
        nearest = parameters.distance(*sites.separation(np.arange(len(sites)), self.neighbours[:, 0]))
        self._span = float(nearest[nearest > 0].min()) if nearest.any() else 1.0, float(self._distances.max()) or 1.0
        shares_tables = parameters.nugget_slopes and self.power  # Without a power, each range has tables of its own.
        self._store = _Store(max(_KEPT_SITES // len(sites), _KEPT) if shares_tables else _KEPT)

    def correlation(self, ranges: Floats, nugget: float | None = None) -> Correlation:
        """Of all sites if the simulation is exact, else of the coarsest. By default the nugget is the central one."""
        parameters = self.parameters if nugget is None else replace(self.parameters, nugget=nugget)
        return Correlation.of(parameters, self._distances, ranges[: len(self._distances)], self.intrinsic)

    def checked_correlations(self, ranges: Floats, nugget: float) -> Iterator[Correlation]:
        """Those in which a lack of positive definiteness would show."""
        yield (coarse := self.correlation(ranges, nugget))
        if self.exact or not self.sites.spherical:
            return
        if coarse.intrinsic:  # An invalid semivariogram spoils the approximation even where all sites are independent.
            yield Correlation(np.ones_like(coarse.c), coarse.d / max(np.median(coarse.d), 1), True)
        polar = np.flatnonzero(np.abs(self.sites.y) > _POLAR_LATITUDE)[:_CHECKED_SITES]
        if self.parameters.anisotropy_ratio != 1 and polar.size:
            distances = distance_matrix(self.parameters, self.sites.take(polar))
            yield Correlation.of(replace(self.parameters, nugget=nugget), distances, ranges[polar], self.intrinsic)

    def groups(self, ranges: Floats, nuggets: Floats, count: int) -> Iterator[Group]:
        """Split `count` samples into groups that share their tables.

        `ranges` and `nuggets` each have one row, or one for each sample.
        """
        shifts = np.zeros(len(ranges))
        if self.power:  # Rounded, so that rounding errors do not tell equal patterns apart.
            shifts = -self.parameters.smoothness * np.log(ranges[:, 0])
            ranges = (ranges / ranges[:, :1]).astype(np.float32).astype(float)
        size = len(self.sites)
        work = workspace(size, self.exact)
        shifts = np.broadcast_to(shifts, count).copy()
        kinds = np.empty((max(len(ranges), len(nuggets)), size + 1))
        kinds[:, :-1], kinds[:, -1] = ranges, nuggets
        for rows in _equal_rows(kinds) if len(kinds) > 1 else [np.arange(count)]:
            pattern = self._pattern(kinds[rows[0], :-1], float(kinds[rows[0], -1]), shifts[rows])
            yield pattern.fixed, pattern.varying, self._with_scratch(pattern), pattern.ladder, work, shifts, rows

    def _with_scratch(self, pattern: _Pattern) -> Approximate | None:
        if pattern.sparse is None:
            return None
        size, ladder = len(self.sites), pattern.ladder
        rungs_a_sample = min(math.ceil((ladder.highest - ladder.lowest) / RUNG) + 2, ladder.rungs)
        return Approximate(*pattern.sparse, room_for_ancestors(size), room_for_bundles(size, rungs_a_sample))

    def _pattern(self, ranges: Floats, nugget: float, shifts: Floats) -> _Pattern:
        pattern = self._store.pattern(np.append(ranges, nugget).tobytes())
        with pattern.lock:
            if not pattern.ladder.rungs:
                self._start(pattern, ranges, nugget)
            if pattern.fixed is None:
                self._fill(pattern, ranges, nugget, shifts)
        return pattern

    def _start(self, pattern: _Pattern, ranges: Floats, nugget: float) -> None:
        ladder, size = self._ladder(ranges), len(self.sites)
        if not self.exact:
            parameters = replace(self.parameters, nugget=nugget)
            tables = sparse_tables(parameters, self.sites, ranges, self.neighbours, ladder.rungs, self.intrinsic)
            pattern.sparse = tables, previews_of(tables, ladder.decays(np.arange(ladder.rungs)))
        else:
            nearby = np.column_stack([np.arange(size, dtype=np.int32), self.neighbours])
            if self.power:
                pattern.varying = self.correlation(ranges, nugget).varying_tables(nearby, ladder.rungs)
            else:
                pattern.fixed = self.correlation(ranges, nugget).fixed_tables(nearby)
        pattern.ladder = ladder

    def _ladder(self, ranges: Floats) -> Ladder:
        """Its rungs are whole multiples of the step, so that similar ranges take the same ones."""
        if self.power == 0:
            return Ladder(0.0, 0.0, 0.0, 0.0, 1)
        smoothness, (nearest, farthest) = self.parameters.smoothness, self._span
        bottom = math.floor((math.log(_DEPENDENT) - smoothness * math.log(farthest / ranges.min())) / RUNG)
        top = math.ceil((math.log(_INDEPENDENT) - smoothness * math.log(nearest / ranges.max())) / RUNG)
        return Ladder(self.power, *self._limits, bottom * RUNG, top - bottom + 1)

    def _fill(self, pattern: _Pattern, ranges: Floats, nugget: float, shifts: Floats) -> None:
        """Fill the rungs that these shifts can reach."""
        ladder = pattern.ladder
        reach = (np.add(self._limits, [shifts.min(), shifts.max()]) - ladder.origin) / RUNG
        low, high = np.clip(np.floor(reach + np.array([-1e-9, 1 + 1e-9])), 0, ladder.rungs - 1).astype(int)
        rungs: Array = np.array(sorted(set(range(low, high + 1)) - pattern.filled), np.int64)
        if not rungs.size:
            return
        decays = ladder.decays(rungs)
        if pattern.varying is not None:
            pattern.varying.jitters[rungs] = list(map(self.correlation(ranges, nugget).jitter, decays))
        else:
            assert pattern.sparse is not None
            fill_rungs(pattern.sparse[0], rungs, decays)
        pattern.filled.update(rungs.tolist())
