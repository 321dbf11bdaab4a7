"""The law of X = R W at one site, where W is standard normal and P(R > r) = exp(-α (r^β - 1) / β) for r ≥ 1.

R is rounded to nodes in its normal score, in the likelihood and the simulator alike, and is counted in units of its
median. So X is a finite mixture of normal laws.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import log_ndtr, ndtr, ndtri, owens_t

from xmaxid.arrays import Floats
from xmaxid.dependence.parameters import Parameters
from xmaxid.kernels.simd.vector_math import NORMAL_PEAK

_NODES = np.linspace(-3.2, 5.5, 24)  # The last stands for one day in 60,000 years.
EDGES = (_NODES[1:] + _NODES[:-1]) / 2
"""The normal scores of R between its nodes."""
WEIGHTS = -np.diff(ndtr(-np.r_[-np.inf, EDGES, np.inf]))

_LEAST_BETA = 1e-8  # It stands for 0, and leaves eight digits in the derivative by beta.
_TABLED_SCORES = np.linspace(0, 5, 101)  # Normal scores, up to one day in 3 million.
RARITY_STEP = 0.004
"""In the rarity -log(2 P(X > x)). A straight line over it errs by about a millionth."""
_RARITIES = np.arange(0, -np.log(2 * ndtr(-_TABLED_SCORES[-1])), RARITY_STEP)
_SCORES_OF_RARITIES = -ndtri(np.exp(-_RARITIES) / 2)
_REACH = 8.0  # No normal number is larger, for any purpose here.


@dataclass(frozen=True)
class Law:
    """The logarithm of R at each node, and its derivatives by alpha and beta as [2, node]."""

    log_magnitudes: Floats
    slopes: Floats

    @classmethod
    def of(cls, alpha: float, beta: float) -> Self:
        beta = max(beta, _LEAST_BETA)
        exponent = -log_ndtr(-np.r_[0.0, _NODES])  # The median comes first.
        log_r = np.log1p(beta * exponent / alpha) / beta
        share = exponent / (alpha + beta * exponent)
        slopes = np.array([-share / alpha, (share - log_r) / beta])
        return cls(log_r[1:] - log_r[0], slopes[:, 1:] - slopes[:, :1])

    @property
    def magnitudes(self) -> Floats:
        return np.exp(self.log_magnitudes)

    def normal_score(self, x: Floats) -> Floats:
        """The standard normal value with the same probability."""
        beyond = ndtr(-np.abs(x)[..., None] / self.magnitudes) @ WEIGHTS
        return np.asarray(np.copysign(ndtri(np.maximum(beyond, ndtr(-_REACH))), x))

    def density_terms(self, x: Floats) -> Floats:
        """Each node's part of the density, as [..., node]."""
        standard = x[..., None] / self.magnitudes
        return np.asarray(WEIGHTS * NORMAL_PEAK * np.exp(-(standard**2) / 2) / self.magnitudes)

    def quantile(self, normal_scores: Floats) -> Floats:
        """Of scores that are not negative, by Newton's method from a coarse table."""
        coarse = np.linspace(0, np.arcsinh(_REACH * self.magnitudes[-1]), 400)
        x = np.sinh(np.interp(normal_scores, self.normal_score(np.sinh(coarse)), coarse))
        for _ in range(3):
            reached = self.normal_score(x)
            slope = self.density_terms(x).sum(axis=-1) / (NORMAL_PEAK * np.exp(-(reached**2) / 2))
            x = x + (normal_scores - reached) / slope
        return np.asarray(x)


def joint_share(parameters: Parameters, chance: Floats | float, c: Floats, d: Floats) -> Floats:
    """Of the days on which a site passes a level, with this `chance`, the share on which a second passes its own."""
    law = Law.of(parameters.alpha, parameters.beta)
    limits = law.quantile(-ndtri(chance))[..., None] / law.magnitudes
    rho = c[..., None] * np.exp(-d[..., None] * law.magnitudes ** (parameters.nu * parameters.smoothness))
    both = ndtr(-limits) - 2 * owens_t(limits, np.sqrt((1 - rho) / (1 + rho)))
    return np.asarray(both @ WEIGHTS / chance)


@lru_cache(maxsize=8)
def upper_half(alpha: float, beta: float) -> Floats:
    """By step of the rarity: x, its derivatives by alpha and beta, and the same three for the log density."""
    law = Law.of(alpha, beta)
    x = law.quantile(_TABLED_SCORES)
    terms, a = law.density_terms(x), x[:, None] / law.magnitudes
    density = terms.sum(axis=1)
    shares = terms / density[:, None]
    x_slopes = x * (law.slopes @ shares.T)
    log_density_slopes = law.slopes @ (shares * (a**2 - 1)).T - x_slopes * (shares * a / law.magnitudes).sum(axis=1)
    table = [[np.arcsinh(x), *(x_slopes / np.hypot(1, x))], [np.log(density), *log_density_slopes]]
    fine = CubicSpline(_TABLED_SCORES, np.concatenate(table).T)(_SCORES_OF_RARITIES)
    fine[:, :3] = np.column_stack([np.sinh(fine[:, 0]), np.cosh(fine[:, :1]) * fine[:, 1:3]])
    return np.ascontiguousarray(fine)
