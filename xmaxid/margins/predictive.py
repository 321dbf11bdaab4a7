"""Answers with the error of the fit folded in: the probabilities, averaged over a normal law of its predictors.

A best estimate of the 100-year level is passed more often than once in 100 years, because it has errors and the tail is
convex. The average has no endpoint where the fitted one is uncertain. `kernels/margins/predictive.py` finds it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from xmaxid.arrays import Floats
from xmaxid.kernels.margins.family import compiled
from xmaxid.kernels.margins.predictive import FURTHEST_GUESS, Points, Settings, Space, solve_each
from xmaxid.margins.form import Form
from xmaxid.margins.normal_bounds import distribution_at


@dataclass(frozen=True)
class ErrorLaw:
    """The normal law of the predictors: `centre` is [..., 3] and `covariance` [..., 3, 3]."""

    centre: Floats
    covariance: Floats
    form: Form
    tolerance: float = 2e-7
    """With this one, the period of a level is its own to six digits."""

    def survival(self, values: ArrayLike) -> Floats:
        """The predictive probability of a value above `values`."""
        plain = -ndtri(distribution_at(self.centre, self.form).survival(values))
        return self._solved(plain.clip(-FURTHEST_GUESS, FURTHEST_GUESS), self.form.family.to_fitted(values))

    def level(self, probability: ArrayLike) -> Floats:
        """The value that is passed with this predictive probability."""
        return self.form.family.from_fitted(self._solved(-ndtri(probability), np.nan))

    def _solved(self, score: Floats, value: ArrayLike) -> Floats:
        is_known = np.isfinite(self.centre.sum(axis=-1) + self.covariance.sum(axis=(-2, -1)))
        centre = np.broadcast_to(self.centre, (*is_known.shape, 3)).reshape(-1, 3).astype(float, order="C")
        covariance = (
            np.broadcast_to(self.covariance, (*is_known.shape, 3, 3)).reshape(-1, 3, 3).astype(float, order="C")
        )
        law, score, value = np.broadcast_arrays(np.arange(is_known.size).reshape(is_known.shape), score, value)
        asked, family = is_known & np.isfinite(score), self.form.family
        lowest, highest = family.standard([-np.inf, np.inf]).near_bounds().shape
        settings = Settings(int(self.form.sign), float(lowest), float(highest), self.tolerance)
        answers = np.full(asked.shape, np.nan)
        points = Points(law[asked], score[asked].astype(float), value[asked].astype(float))
        answers[asked] = solve_each(compiled(family.kernels), settings, centre, covariance, points, Space.empty())
        return answers
