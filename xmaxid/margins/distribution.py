"""What a distribution of yearly values provides. Code outside this package computes with it and never names one."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from xmaxid.arrays import Floats
from xmaxid.kernels.margins.family import Family

_SHAPE_GIVE = 0.1  # The penalty of an additive fit costs each value 10 in log-likelihood this far past a bound.


def period_to_gumbel(period: ArrayLike) -> Floats:
    """The standard Gumbel value that is exceeded once in `period` years on average."""
    with np.errstate(all="ignore"):
        return -np.log(-np.log1p(-1 / np.asarray(period, float)))


def gumbel_to_score(gumbel: ArrayLike) -> Floats:
    """The probability of a milder value."""
    with np.errstate(over="ignore"):
        return np.asarray(np.exp(-np.exp(np.negative(gumbel))))


def gumbel_to_survival(gumbel: ArrayLike) -> Floats:
    """The probability of a rarer value, accurate where 1 less the score would round to 0."""
    with np.errstate(over="ignore"):
        return np.asarray(-np.expm1(-np.exp(np.negative(gumbel))))


def gumbel_to_period(gumbel: ArrayLike) -> Floats:
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / gumbel_to_survival(gumbel)


@dataclass(frozen=True)
class Distribution(ABC):
    """One distribution for each entry of the parameters, which broadcast against each other and every argument.

    A family says how its values map to the standard Gumbel scale, -log(-log F), and the rest follows. NaN gives NaN.
    To be fitted, it also sets the first four class variables, and is listed in `FAMILIES` in `form.py`.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    """Its name in a sentence."""
    kernels: ClassVar[Family]
    """Its functions with their derivatives, which both engines maximise."""
    standard_mean: ClassVar[float]
    """The mean at location 0, scale 1 and shape 0, from which fits start."""
    starting_shapes: ClassVar[tuple[float, ...]] = ()
    """Where local fits start: the usual shape, then others for a doubtful site. Empty if there is no shape."""
    shape_limit: ClassVar[float] = np.inf
    """No answer has a shape further from 0. A local fit stops there."""
    shape_bounds: ClassVar[tuple[float, float]] = (-np.inf, np.inf)
    """Past these a steep penalty holds an additive fit back. They lie inside the limit, as a penalty gives way."""
    of_extremes: ClassVar[bool] = False
    """Its values are the extremes of blocks. Only then is a very mild one a fault, and part of a block informative."""
    of_logarithm: ClassVar[bool] = False
    """The parameters and the `kernels` describe the logarithm of the values."""
    test_share: ClassVar[float] = 1.0
    """The share of its degrees of freedom with which a site that is fitted alone knows its errors' variance."""

    location: Floats
    scale: Floats
    shape: Floats

    @classmethod
    def standard(cls, shape: ArrayLike = 0.0) -> Self:
        """With location 0 and scale 1."""
        return cls(np.zeros(()), np.ones(()), np.asarray(shape, float))

    @classmethod
    def has_shape(cls) -> bool:
        return bool(cls.starting_shapes)

    @classmethod
    def to_fitted(cls, values: ArrayLike) -> Floats:
        """What the location and the scale are of. It rises with the values."""
        return np.asarray(values, float)

    @classmethod
    def from_fitted(cls, fitted: Floats) -> Floats:
        """The inverse of `to_fitted`."""
        return np.asarray(fitted)

    @abstractmethod
    def to_gumbel(self, values: ArrayLike) -> Floats:
        """The standard Gumbel value with the same probability. It is infinite at and past an endpoint."""

    @abstractmethod
    def from_gumbel(self, gumbel: ArrayLike) -> Floats:
        """The inverse of `to_gumbel`."""

    @abstractmethod
    def log_density(self, values: ArrayLike) -> Floats:
        """Minus infinity outside the support."""

    def cdf(self, values: ArrayLike) -> Floats:
        return gumbel_to_score(self.to_gumbel(values))

    def survival(self, values: ArrayLike) -> Floats:
        return gumbel_to_survival(self.to_gumbel(values))

    def quantile(self, scores: ArrayLike) -> Floats:
        with np.errstate(all="ignore"):
            return self.from_gumbel(-np.log(-np.log(np.asarray(scores, float))))

    def return_level(self, period: ArrayLike) -> Floats:
        """The value that is exceeded once in `period` years on average."""
        return self.from_gumbel(period_to_gumbel(period))

    def return_period(self, values: ArrayLike) -> Floats:
        return gumbel_to_period(self.to_gumbel(values))

    def upper_endpoint(self) -> Floats:
        """The largest possible value, which may be infinite."""
        return self.from_gumbel(np.inf)

    def near_bounds(self) -> Self:
        """A shape that is extrapolated or drawn stays as near `shape_bounds` as a fitted one does."""
        lowest, highest = self.shape_bounds
        return replace(self, shape=np.clip(self.shape, lowest - _SHAPE_GIVE, highest + _SHAPE_GIVE))

    def mapped(self, change: Callable[[Floats], Floats]) -> Self:
        """With the same change to the array of each parameter, such as a slice."""
        return replace(self, location=change(self.location), scale=change(self.scale), shape=change(self.shape))

    def broadcast(self, shape: tuple[int, ...]) -> Self:
        """With the array of each parameter in this shape."""
        return self.mapped(lambda part: np.broadcast_to(part, shape))


class Uniform(Distribution):
    """Of values that are scores already. The parameters are not used."""

    def to_gumbel(self, values: ArrayLike) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(-np.log(-np.log(np.clip(values, 0, 1))))

    def from_gumbel(self, gumbel: ArrayLike) -> Floats:
        return gumbel_to_score(gumbel)

    def log_density(self, values: ArrayLike) -> Floats:
        return np.where(np.less(values, 0) | np.greater(values, 1), -np.inf, np.multiply(values, 0.0))
