"""The normal and the log-normal distribution, for yearly values that are no extreme. Neither uses its `shape`."""

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtri_exp

from xmaxid.arrays import Floats
from xmaxid.kernels.margins.normal import LOG_ROOT_TWO_PI, NORMAL
from xmaxid.margins.distribution import Distribution


class Normal(Distribution):
    """The location is the mean, and the scale the standard deviation."""

    name, title = "normal", "normal"
    kernels = NORMAL
    standard_mean = 0.0

    def _reduced(self, values: ArrayLike) -> Floats:
        return np.asarray((self.to_fitted(values) - self.location) / self.scale)

    @np.errstate(all="ignore")
    def to_gumbel(self, values: ArrayLike) -> Floats:
        return np.asarray(-np.log(-log_ndtr(self._reduced(values))))

    @np.errstate(all="ignore")
    def from_gumbel(self, gumbel: ArrayLike) -> Floats:
        return self.from_fitted(self.location + self.scale * ndtri_exp(-np.exp(np.negative(gumbel, dtype=float))))

    @np.errstate(all="ignore")
    def log_density(self, values: ArrayLike) -> Floats:
        return np.asarray(-np.square(self._reduced(values)) / 2 - LOG_ROOT_TWO_PI - np.log(self.scale))


class LogNormal(Normal):
    """The location and the scale are those of the logarithm, which the engines fit as `Normal`."""

    name, title = "lognormal", "log-normal"
    of_logarithm = True
    sign: ClassVar[int] = 1
    """That of the values."""

    @classmethod
    @np.errstate(divide="ignore")
    def to_fitted(cls, values: ArrayLike) -> Floats:
        """Zero, and what lies beyond it, is infinitely far out."""
        return np.asarray(cls.sign * np.log(np.maximum(np.multiply(cls.sign, values, dtype=float), 0)))

    @classmethod
    @np.errstate(over="ignore")
    def from_fitted(cls, fitted: Floats) -> Floats:
        return np.asarray(cls.sign * np.exp(cls.sign * fitted))

    @np.errstate(invalid="ignore")
    def log_density(self, values: ArrayLike) -> Floats:
        fitted = self.to_fitted(values)
        return np.where(np.isinf(fitted), -np.inf, super().log_density(values) - self.sign * fitted)


class NegatedLogNormal(LogNormal):
    """Of values whose low tail is asked about. They come negated, and so does their logarithm."""

    sign = -1
