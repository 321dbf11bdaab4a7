"""Answers with the error of the fit folded in: the probabilities, averaged over a normal law of its predictors.

A best estimate of the 100-year level is passed more often than once in 100 years, because it has errors and the tail is
convex. The average uses fixed nodes, centred on the error that contributes most (adaptive Gauss-Hermite quadrature).
That centre follows the value continuously past any endpoint, so no value is impossible.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from xmaxid.arrays import Floats
from xmaxid.margins.distribution import period_to_gumbel
from xmaxid.margins.form import Form
from xmaxid.margins.normal_bounds import distribution_at, steepest

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
# A centre and a hexagon average any polynomial of the fifth degree over a normal law in the plane.
_PLANE = [(np.zeros(2), 1 / 2), *((2 * np.array([np.cos(a), np.sin(a)]), 1 / 12) for a in np.arange(6) * np.pi / 3)]
_FURTHEST = 36.0  # In standard errors. The normal density underflows soon after.
_HALVINGS = 17  # They place the centre so closely that the answer is continuous in the value to four digits.
_MOST_STEPS = 12
_TOLERANCE = 5e-4  # Of the log of the period, before a last step. That is well under the error of the nodes.
_POINTS_A_CHUNK = 4096  # Their arrays stay in the processor's cache.
# A value past the endpoint is reached by the errors that raise a level of 3 million years most.
_ENDPOINT_GUMBEL = 15.0


@dataclass(frozen=True)
class ErrorLaw:
    """The normal law of the predictors: `centre` is [..., 3] and `covariance` [..., 3, 3]."""

    centre: Floats
    covariance: Floats
    form: Form

    def survival(self, values: ArrayLike) -> Floats:
        """The predictive probability of a value above `values`."""
        return self._by_chunks(ErrorLaw._survival, values)

    def level(self, probability: ArrayLike) -> Floats:
        """The value that is passed with this predictive probability."""
        return self._by_chunks(ErrorLaw._level, probability)

    def _by_chunks(self, answer: Callable[["ErrorLaw", Floats], Floats], asked: ArrayLike) -> Floats:
        """The answer at each point that has numbers, a flat chunk of them at a time."""
        known = np.isfinite(self.centre.sum(axis=-1) + self.covariance.sum(axis=(-2, -1))) & ~np.isnan(asked)
        shape = known.shape or (1,)
        centre = np.broadcast_to(self.centre, (*shape, 3))
        covariance = np.broadcast_to(self.covariance, (*shape, 3, 3))
        asked = np.broadcast_to(np.asarray(asked, float), shape)
        result = np.full(shape, np.nan)
        points = np.flatnonzero(known)
        for start in range(0, len(points), _POINTS_A_CHUNK):
            at = np.unravel_index(points[start : start + _POINTS_A_CHUNK], shape)
            result[at] = answer(ErrorLaw(centre[at], covariance[at], self.form), asked[at])
        return result.reshape(known.shape)

    def _survival(self, values: Floats) -> Floats:
        gumbel = np.minimum(distribution_at(self.centre, self.form).to_gumbel(values), _ENDPOINT_GUMBEL)
        along = np.asfortranarray(steepest(gumbel, self.centre, self.covariance, self.form))
        return self._average(values, along, self._likeliest(values, along), self._across(along))

    def _level(self, probability: Floats) -> Floats:
        """By the secant method on the Gumbel scale, from the plain level."""
        with np.errstate(all="ignore"):
            plain = distribution_at(self.centre, self.form)
            wanted = period_to_gumbel(1 / probability)
            level = plain.from_gumbel(wanted)
            slope = (plain.from_gumbel(wanted + _TOLERANCE) - level) / _TOLERANCE
            active = np.flatnonzero(np.isfinite(wanted))
            last_level, last_miss = np.full((2, len(level)), np.nan)
            for _ in range(_MOST_STEPS):
                law, own = ErrorLaw(self.centre[active], self.covariance[active], self.form), level[active]
                miss = wanted[active] - period_to_gumbel(1 / law._survival(own))
                secant = (own - last_level[active]) / (last_miss[active] - miss)
                slope[active] = np.where(np.isfinite(secant) & (secant > 0), secant, slope[active])
                last_level[active], last_miss[active] = own, miss
                level[active] += slope[active] * np.clip(miss, -2, 2)
                if not (active := active[np.abs(miss) > _TOLERANCE]).size:
                    break
        return np.where(np.isfinite(wanted), level, np.nan)

    def _survival_at(self, values: Floats, error: Floats) -> Floats:
        return distribution_at(self.centre + error, self.form).survival(values)

    def _likeliest(self, values: Floats, along: Floats) -> Floats:
        """How many standard errors `along` its density times the survival is highest."""
        low = np.zeros(np.broadcast_shapes(values.shape, along.shape[:-1]))
        for width in _FURTHEST / 2.0 ** np.arange(1, _HALVINGS + 1):
            at, step = low + width, 1e-3
            here, next_to = (self._survival_at(values, z[..., None] * along) for z in (at, at + step))
            low = np.where((here == 0) | (next_to > here * np.exp(step * at)), at, low)
        return low + width

    def _across(self, along: Floats) -> Floats:
        """The two axes [..., 3, 2] of the covariance that is left once the error `along` is taken out."""
        scale = np.sqrt(np.einsum("...aa->...a", self.covariance)) + 1e-150
        left = (self.covariance - along[..., None] * along[..., None, :]) / scale[..., None] / scale[..., None, :]
        variances, axes = np.linalg.eigh(np.nan_to_num(left))
        return np.asarray(scale[..., None] * axes * np.sqrt(variances.clip(0))[..., None, :])[..., 1:]

    def _average(self, values: Floats, along: Floats, shift: Floats, across: Floats) -> Floats:
        sideways = [(across @ point, weight) for point, weight in _PLANE]
        total = np.zeros(())
        for node, weight in zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True):
            error = (shift + node)[..., None] * along
            mean = sum(share * self._survival_at(values, error + other) for other, share in sideways)
            total = total + weight * np.exp(-shift * (node + shift / 2)) * mean
        return np.minimum(total, 1)
