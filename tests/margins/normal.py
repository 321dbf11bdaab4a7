"""A second family, which the package does not know, to show that the engines take any."""

import math

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from xmaxid.kernels.margins.family import Derivatives, Family
from xmaxid.kernels.options import inline
from xmaxid.margins.distribution import Distribution

LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


@inline
def _log_cdf(x):
    return math.log(math.erfc(-x / math.sqrt(2)) / 2) if x < 0 else math.log1p(-math.erfc(x / math.sqrt(2)) / 2)


def log_density(x, shape):
    return Derivatives(-x * x / 2 - LOG_ROOT_TWO_PI, -x, 0.0, -1.0, 0.0, 0.0)


def log_cdf(x, shape):
    slope = math.exp(-x * x / 2 - LOG_ROOT_TWO_PI - _log_cdf(x))
    return Derivatives(_log_cdf(x), slope, 0.0, -slope * (x + slope), 0.0, 0.0)


def level(gumbel, shape):
    x, slope = 0.0, 1.0
    for _ in range(40):  # Newton's method on the Gumbel scale, in steps of at most 1.
        slope = -math.exp(-x * x / 2 - LOG_ROOT_TWO_PI - _log_cdf(x)) / _log_cdf(x)
        x += max(-1.0, min(1.0, (gumbel + math.log(-_log_cdf(x))) / slope))
    bend = (x - slope * _log_cdf(x) - slope) / slope**2
    return Derivatives(x, 1 / slope, 0.0, bend, 0.0, 0.0)


class Normal(Distribution):
    name = "normal"
    kernels = Family(log_density, log_cdf, level)
    standard_mean = 0.0

    def to_gumbel(self, values):
        with np.errstate(divide="ignore"):
            return -np.log(-log_ndtr((values - self.location) / self.scale))

    def from_gumbel(self, gumbel):
        return self.location + self.scale * ndtri_exp(-np.exp(np.negative(gumbel)))

    def log_density(self, values):
        return -(((values - self.location) / self.scale) ** 2) / 2 - LOG_ROOT_TWO_PI - np.log(self.scale)
