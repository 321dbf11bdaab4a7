"""The generalised extreme-value (GEV) distribution, F(x) = exp(-(1 + shape (x - location) / scale)^(-1 / shape)).

Every function broadcasts its arguments, is continuous through shape 0, and gives NaN for NaN. A positive shape is a
heavy tail, which is the opposite of SciPy's sign.
"""

import numpy as np
from numpy.typing import ArrayLike

from xmaxid.arrays import Floats
from xmaxid.kernels.margins.gev import GEV
from xmaxid.margins.distribution import Distribution

_TINY = 1e-100  # log1p and expm1 keep their precision for any larger shape, so only a zero needs the Gumbel limit.


def to_gumbel(x: ArrayLike, location: ArrayLike, scale: ArrayLike, shape: ArrayLike) -> Floats:
    """The standard Gumbel value with the same probability, -log(-log F(x)). Infinite at and past an endpoint."""
    shape = np.asarray(shape, float)
    with np.errstate(all="ignore"):
        reduced = np.subtract(x, location, dtype=float) / scale
        return np.where(np.abs(shape) < _TINY, reduced, np.log1p(np.maximum(shape * reduced, -1)) / shape)


def from_gumbel(gumbel: ArrayLike, location: ArrayLike, scale: ArrayLike, shape: ArrayLike) -> Floats:
    return Gev(np.asarray(location), np.asarray(scale), np.asarray(shape, float)).from_gumbel(gumbel)


def cdf(x: ArrayLike, location: ArrayLike, scale: ArrayLike, shape: ArrayLike) -> Floats:
    """The probability of a value of at most `x`."""
    with np.errstate(over="ignore"):
        return np.exp(-np.exp(-to_gumbel(x, location, scale, shape)))


def survival(x: ArrayLike, location: ArrayLike, scale: ArrayLike, shape: ArrayLike) -> Floats:
    """The probability of a value above `x`, accurate where `1 - cdf` would round to 0."""
    with np.errstate(over="ignore"):
        return -np.expm1(-np.exp(-to_gumbel(x, location, scale, shape)))


def log_density(x: ArrayLike, location: ArrayLike, scale: ArrayLike, shape: ArrayLike) -> Floats:
    """The log of the density, and minus infinity outside the support."""
    gumbel = to_gumbel(x, location, scale, shape)
    with np.errstate(all="ignore"):
        inside = -np.log(scale) - np.add(1, shape) * gumbel - np.exp(-gumbel)
    return np.where(np.isinf(gumbel), -np.inf, inside)


def quantile(p: ArrayLike, location: ArrayLike, scale: ArrayLike, shape: ArrayLike) -> Floats:
    """The value that is not exceeded with probability `p`."""
    with np.errstate(all="ignore"):
        return from_gumbel(-np.log(-np.log(np.asarray(p, float))), location, scale, shape)


def period_to_gumbel(period: ArrayLike) -> Floats:
    """The standard Gumbel value that is exceeded once in `period` blocks on average."""
    with np.errstate(all="ignore"):
        return -np.log(-np.log1p(-1 / np.asarray(period, float)))


def gumbel_to_period(gumbel: ArrayLike) -> Floats:
    """The inverse of `period_to_gumbel`."""
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / survival(gumbel, 0.0, 1.0, 0.0)


def return_level(period: ArrayLike, location: ArrayLike, scale: ArrayLike, shape: ArrayLike) -> Floats:
    """The value that is exceeded once in `period` blocks on average."""
    return from_gumbel(period_to_gumbel(period), location, scale, shape)


def upper_endpoint(location: ArrayLike, scale: ArrayLike, shape: ArrayLike) -> Floats:
    """The largest possible value, which is infinite unless the shape is negative."""
    return from_gumbel(np.inf, location, scale, shape)


class Gev(Distribution):
    name = "gev"
    kernels = GEV
    standard_mean = np.euler_gamma
    starting_shapes = (0.0, -0.75, 0.7)  # A short record can have a second maximum near either limit.
    # Below -1 the likelihood has no maximum, and from 1 on the mean is infinite. The limit keeps clear of both.
    shape_limit = 0.8
    shape_bounds = (-0.6, 0.7)  # Below -0.5 the normal theory of an additive fit's intervals fails already.

    @np.errstate(all="ignore")
    def to_gumbel(self, values: ArrayLike) -> Floats:
        reduced = np.subtract(values, self.location, dtype=float) / self.scale
        gumbel = np.log1p(np.maximum(np.multiply(self.shape, reduced), -1)) / self.shape
        return np.where(np.abs(self.shape) < _TINY, reduced, gumbel)

    @np.errstate(all="ignore")
    def from_gumbel(self, gumbel: ArrayLike) -> Floats:
        """It works in place where it can, as a question about a region spends most of its time here."""
        is_gumbel = np.abs(self.shape) < _TINY
        growth = np.asarray(np.multiply(self.shape, gumbel, dtype=float))
        np.expm1(growth, out=growth)
        if is_gumbel.any():
            np.copyto(growth, gumbel, where=is_gumbel)
        factor = self.scale / np.where(is_gumbel, 1.0, self.shape)
        out = growth if np.broadcast(growth, factor, self.location).shape == growth.shape else None
        return np.asarray(np.add(np.multiply(growth, factor, out=out), self.location, out=out))

    @np.errstate(all="ignore")
    def log_density(self, values: ArrayLike) -> Floats:
        gumbel = self.to_gumbel(values)
        inside = -np.log(self.scale) - np.add(1, self.shape) * gumbel - np.exp(-gumbel)
        return np.where(np.isinf(gumbel), -np.inf, inside)
