"""Whole seasons of normal scores. It knows places and ranges, and nothing of their margins.

A day's field is W = A ε. The noise ε has a series for each mode of the typical correlation, and each follows an
autoregression. A is a root of the day's own correlation, which depends on R and the season through one number, the
decay. So there is a root for each rung of a ladder of decays.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.days.law import EDGES, Law
from xmaxid.days.season import SeasonDays
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.simulation.exact import Correlation, distance_matrix
from xmaxid.geometry.sites import Sites
from xmaxid.kernels.days import fill_persistent_noise, look_up
from xmaxid.kernels.sampling.streams import seed_key

MOST_PLACES = 2500
"""A root of so many places takes 25 MB, and there are some tens of them."""
_RUNG = 0.15  # In the log of the decay. Rounding to it moves no correlation by over 0.03, and as often up as down.
_MOST_RUNGS = 60  # A longer ladder has its rungs further apart.
_FIELD_VALUES = np.linspace(-7, 7, 1401)
_SMALLEST_MODE = 0.01  # Of the largest. Smaller ones last as long as this, so that more places change little.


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


@dataclass(frozen=True)
class DaySimulator:
    roots: Array  # [rung, mode, place]
    rung: Array  # [day, node of R]
    mode_sizes: Floats
    score_tables: Array  # [node of R, 1, value of W]

    @classmethod
    def of(cls, parameters: Parameters, places: Sites, ranges: Floats, factors: Floats) -> Self:
        """The range at a place on a day is its item of `ranges`, times the day's item of `factors`."""
        law = Law.of(parameters.alpha, parameters.beta)
        log_decays = parameters.smoothness * (parameters.nu * law.log_magnitudes - np.log(factors)[:, None])
        step = max(_RUNG, np.ptp(log_decays) / _MOST_RUNGS)
        steps, rung = np.unique(np.round(log_decays / step), return_inverse=True)

        correlation = Correlation.of(parameters, distance_matrix(parameters, places), ranges, intrinsic=False)
        sizes, modes = np.linalg.eigh(correlation.covariance(np.exp(-parameters.smoothness * np.log(factors).mean())))
        roots = np.empty((len(steps), len(places), len(places)), np.float32)
        for root, decay in zip(roots, np.exp(steps * step), strict=True):
            root[:] = _root(correlation.covariance(decay), modes)
        tables = law.normal_score(law.magnitudes[:, None, None] * _FIELD_VALUES).astype(np.float32)
        return cls(roots, rung.reshape(log_decays.shape), sizes, tables)

    @classmethod
    def in_season(cls, parameters: Parameters, places: Sites, season: SeasonDays) -> Self:
        """With a range that follows the season's own model, and is the same at all places."""
        by_day = season.range_model.ranges(parameters.log_range, season.covariates)[:, 0]
        return cls.of(parameters, places, np.ones(len(places)), by_day * np.ones(len(season)))

    def draw(self, persistence: Persistence, seed: int, start: int, stop: int) -> Array:
        """The seasons numbered from `start` up to `stop`, as [season, day, place]. Each rests on its number alone."""
        key, days = seed_key(seed), np.arange(len(self.rung))
        memory = np.r_[persistence.memory, persistence.of_modes(self.mode_sizes)]
        noise = np.empty((len(days), len(memory)), np.float32)
        seasons = np.empty((stop - start, len(days), len(self.mode_sizes)), np.float32)
        for sample, fields in enumerate(seasons, start):
            fill_persistent_noise(key, sample, memory, persistence.lasting, noise)
            node = np.searchsorted(EDGES, noise[:, 0])
            rung = self.rung[days, node]
            for own in np.unique(rung):
                fields[rung == own] = noise[rung == own, 1:] @ self.roots[own]
            look_up(self.score_tables, node, _FIELD_VALUES[0], _FIELD_VALUES[1] - _FIELD_VALUES[0], fields)
        return seasons


def _root(correlation: Floats, modes: Floats) -> Floats:
    """The symmetric root, as [mode, place]. Unlike other roots, it keeps a pattern in place as the decay changes.

    On a sphere a correlation may have small negative eigenvalues. They are dropped, and the variances put back to 1.
    """
    sizes, axes = np.linalg.eigh(correlation)
    root = (modes.T @ axes * np.sqrt(np.maximum(sizes, 0))) @ axes.T
    return np.asarray(root / np.linalg.norm(root, axis=0))
