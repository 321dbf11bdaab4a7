"""Whole seasons of normal scores. It knows places and ranges, and nothing of their margins.

A few *anchors* span the map. There a day's field is W = A ε. The noise ε has a series for each mode of their typical
correlation, and each follows an autoregression. Every other place is a regression on its nearest earlier ones, from
coarse to fine, plus noise of its own (Vecchia, 1988). All of that noise has one persistence. So the law of the days at
some places does not depend on which others are simulated, and the cost is linear in their number.

A and the regressions follow from the day's own correlation, which depends on R, the season and the climate through one
number, the decay. So they are tabulated for each rung of a ladder of decays.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.days.law import EDGES, Law
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.simulation.exact import Correlation, distance_matrix
from xmaxid.dependence.simulation.range_tables import fill_rungs, sparse_tables
from xmaxid.geometry.neighbours import coarse_to_fine, earlier_neighbours, stretched_points
from xmaxid.geometry.sites import Sites
from xmaxid.kernels.days import look_up
from xmaxid.kernels.sampling.seasons import (
    TERMS_AT_ONCE,
    Recipe,
    fill_fields,
    fill_persistent_noise,
    rounded_at_random,
)
from xmaxid.kernels.sampling.streams import seed_key
from xmaxid.kernels.simd.lanes import WIDTH, aligned_zeros

MOST_ANCHORS = 64
"""So many sites, spread over the map, stand for all. The persistence is that of their patterns."""
_NEIGHBOURS = 8 * TERMS_AT_ONCE - 1  # With a place's own noise, they fill the terms of a sum.
# In the log of the decay. A day takes the rung below or above by lot. That raises an area's yearly maxima with the
# square of the step: in German rain, by 0.6% at twice this one.
_RUNG = 0.15
_MOST_RUNGS = 60  # A longer ladder has its rungs further apart.
_FIELD_VALUES = np.linspace(-7, 7, 1401)  # W is standard normal. Its scores are interpolated between these.
_SMALLEST_MODE = 0.01  # Of the largest. Smaller ones last as long as this, so that more anchors change little.
_VALUES_AT_ONCE = 2**17  # They stay in the processor's cache.
_SECONDS_A_VALUE = 2e-8  # With its margins. It only sets the size of tasks.


@dataclass(frozen=True)
class Persistence:
    """R and the largest mode have the correlation `memory` over a day.

    A mode with the eigenvalue e has that to the power (e_max / e)^`fading`, so small patterns pass sooner. The
    share `lasting` of every variance is drawn once for the whole season, which makes wet years and dry ones.
    """

    memory: float
    fading: float
    lasting: float

    def of_modes(self, sizes: Floats) -> Floats:
        return np.asarray(self.memory ** (np.maximum(sizes / sizes.max(), _SMALLEST_MODE) ** -self.fading))

    def between_anchors(self, sizes: Floats) -> float:
        """The memory of what the anchors leave unexplained.

        With it, an anchor that was simulated as a new place, from the others, would keep its correlation over a day.
        That takes twice the residual's covariance with its anchor on the next day, less that with itself. The modes
        count equally in the first, and by 1 / e in the second.
        """
        memories, inverses = self.of_modes(sizes), 1 / np.maximum(sizes, np.finfo(np.float32).eps)
        return float(min(2 * memories.mean() - np.average(memories, weights=inverses), self.memory))


@dataclass(frozen=True)
class DaySimulator:
    recipes: list[Recipe]  # One for each pattern of the ranges.
    pattern: Array  # [climate]
    positions: Floats  # On the ladder, as [climate, day, node of R].
    shown: Array  # Each place's row in a recipe's table.
    mode_sizes: Floats
    score_tables: Array  # [node of R, 1, value of W]

    @classmethod
    def of(
        cls, parameters: Parameters, places: Sites, ranges: Floats, factors: Floats, anchors: Array | None = None
    ) -> Self:
        """The range on a day is `ranges` [place] or [climate, place], times the day's item of `factors`.

        `anchors` are indices of places. By default they are a sample.
        """
        anchors = places.sample(np.arange(len(places)), MOST_ANCHORS) if anchors is None else anchors
        points = stretched_points(places, parameters.anisotropy_ratio, parameters.anisotropy_angle)
        others = np.setdiff1d(np.arange(len(places)), anchors)
        order = np.r_[anchors, others[coarse_to_fine(points[others])] if others.size else others]

        # Climates whose ranges differ by one factor at all places share a pattern, and differ by their rungs.
        log_ranges = np.log(np.atleast_2d(ranges) * np.ones(len(places)))[:, order]
        levels = log_ranges[:, : len(anchors)].mean(axis=1, keepdims=True)
        shapes, pattern = np.unique(np.round(log_ranges - levels, 6), axis=0, return_inverse=True)
        log_factors = levels + np.log(factors)
        patterns = np.exp(shapes + log_factors.mean())

        law = Law.of(parameters.alpha, parameters.beta)
        shifts = (log_factors - log_factors.mean())[:, :, None]
        decays, positions = _ladder(parameters.smoothness * (parameters.nu * law.log_magnitudes - shifts))
        layout = _Layout.of(parameters, places.take(order), points[order], len(anchors))
        sizes, modes = _modes(layout.correlation(np.exp(np.log(patterns).mean(axis=0))).covariance())
        return cls(
            recipes=[layout.recipe(own, decays, modes) for own in patterns],
            pattern=pattern.ravel(),
            positions=positions,
            shown=len(anchors) + np.argsort(order),
            mode_sizes=sizes,
            score_tables=law.normal_score(law.magnitudes[:, None, None] * _FIELD_VALUES).astype(np.float32),
        )

    def at(self, places: Array) -> Self:
        """One that gives only the places with these indices."""
        return replace(self, shown=self.shown[places])

    def on(self, days: Array) -> Self:
        """One whose season is these days, one after another."""
        return replace(self, positions=self.positions[:, days])

    @property
    def size(self) -> int:
        """The values that a season takes, with those of anchors that are not shown."""
        return self.positions.shape[1] * max(len(self.mode_sizes) + len(self.recipes[0].neighbours), len(self.shown))

    @property
    def cost(self) -> float:
        """About the seconds of one season."""
        return self.size * _SECONDS_A_VALUE

    def draw(self, persistence: Persistence, seed: int, start: int, stop: int) -> Array:
        """The `seasons` numbered from `start` up to `stop`."""
        return self.seasons(persistence, seed, np.arange(start, stop))

    def seasons(self, persistence: Persistence, seed: int, numbers: Array) -> Array:
        """As [season, day, place]. Each rests on its number alone. Season i is of climate i modulo their number."""
        key, sizes = seed_key(seed), self.mode_sizes
        between = np.full(len(self.recipes[0].neighbours), persistence.between_anchors(sizes))
        memory = np.r_[persistence.memory, persistence.of_modes(sizes), between]
        seasons = np.empty((len(numbers), self.positions.shape[1], len(self.shown)), np.float32)
        step = max(_VALUES_AT_ONCE // self.size, 1)
        for start in range(0, len(numbers), step):
            own = slice(start, start + step)
            noise = np.empty((*seasons[own].shape[:2], len(memory)), np.float32)
            fill_persistent_noise(key, numbers[own], memory, float(persistence.lasting), noise)
            self._fill_scores(key, numbers[own], noise, seasons[own].reshape(-1, len(self.shown)))
        return seasons

    def _fill_scores(self, key: Array, numbers: Array, noise: Array, out: Array) -> None:
        """From `noise` [season, day, series], fill `out`, which has a row for every day of every season."""
        climate, days = numbers % len(self.pattern), np.arange(noise.shape[1])
        node = EDGES.searchsorted(noise[:, :, 0])
        rungs = rounded_at_random(key, numbers, self.positions[climate[:, None], days, node]).ravel()
        order = np.argsort(rungs.astype(np.uint8), kind="stable")  # Small integers are sorted by counting.
        table = aligned_zeros(len(self.mode_sizes) + noise.shape[2], WIDTH, np.float32)
        pattern = self.pattern[climate]
        for own in np.unique(pattern):
            rows = order[pattern[order // len(days)] == own]
            fill_fields(self.recipes[own], noise.reshape(len(out), -1), rungs, rows, self.shown, table, out)
        look_up(self.score_tables, node.ravel(), _FIELD_VALUES[0], _FIELD_VALUES[1] - _FIELD_VALUES[0], out)


@dataclass(frozen=True)
class _Layout:
    """Places in their order of simulation, with the `distances` between the anchors, which come first."""

    parameters: Parameters
    places: Sites
    distances: Floats
    neighbours: Array

    @classmethod
    def of(cls, parameters: Parameters, places: Sites, points: Floats, anchors: int) -> Self:
        distances = distance_matrix(parameters, places.take(np.arange(anchors)))
        return cls(parameters, places, distances, earlier_neighbours(points, _NEIGHBOURS))

    def correlation(self, ranges: Floats) -> Correlation:
        return Correlation.of(self.parameters, self.distances, ranges[: len(self.distances)], intrinsic=False)

    def recipe(self, ranges: Floats, decays: Floats, modes: Floats) -> Recipe:
        anchors, correlation = len(modes), self.correlation(ranges)
        padding = -anchors % TERMS_AT_ONCE
        roots = np.zeros((len(decays), anchors, anchors + padding), np.float32)
        roots[:, :, :anchors] = [_root(correlation.covariance(decay), modes).T for decay in decays]
        tables = sparse_tables(self.parameters, self.places, ranges, self.neighbours, len(decays), intrinsic=False)
        if anchors < len(self.places):
            fill_rungs(tables, np.arange(len(decays)), decays)
        rows = anchors + np.column_stack([self.neighbours, np.arange(len(self.places))]).astype(np.int32)
        mode_rows = np.pad(np.arange(anchors, dtype=np.int32), (0, padding))
        return Recipe(roots, mode_rows, np.ascontiguousarray(tables.weights[:, anchors:]), rows[anchors:])


def _ladder(log_decays: Floats) -> tuple[Floats, Floats]:
    """The decay of each rung, and the position of each of `log_decays` among them."""
    step = max(_RUNG, np.ptp(log_decays) / _MOST_RUNGS)
    positions = np.round(log_decays / step, 6)  # A rounding error must not add a rung.
    lowest, highest = np.floor(positions.min()), np.ceil(positions.max())
    return np.exp(step * np.arange(lowest, highest + 1)), positions - lowest


def _modes(correlation: Floats) -> tuple[Floats, Floats]:
    """Eigenvalues and eigenvectors. Their signs are fixed, so that a seed gives like days for like parameters."""
    sizes, modes = np.linalg.eigh(correlation)
    reference = np.sqrt(np.arange(1, len(sizes) + 1))  # It has no symmetry, so no mode is at a right angle to it.
    return sizes, modes * np.copysign(1, reference @ modes)


def _root(correlation: Floats, modes: Floats) -> Floats:
    """The symmetric root, as [mode, place]. Unlike other roots, it keeps a pattern in place as the decay changes.

    On a sphere a correlation may have small negative eigenvalues. They are dropped, and the variances put back to 1.
    """
    sizes, axes = np.linalg.eigh(correlation)
    root = (modes.T @ axes * np.sqrt(np.maximum(sizes, 0))) @ axes.T
    return np.asarray(root / np.linalg.norm(root, axis=0))
