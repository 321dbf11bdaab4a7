"""The standard normal's functions with their derivatives. They take a shape, as every family's do, and ignore it."""

import math
from typing import Any

from xmaxid.kernels.margins.family import Derivatives, Family
from xmaxid.kernels.options import inline
from xmaxid.kernels.simd.lanes import spread_like

LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_FAR = -35.0  # Soon after, erfc underflows. From here on the series of Mills's ratio errs by under 1e-10.
_MOST_STEPS = 20


@inline
def _log_density(x: float) -> float:
    return -x * x / 2 - LOG_ROOT_TWO_PI


@inline
def _log_cdf(x: float) -> float:
    if x < _FAR:
        u = 1 / (x * x)
        return _log_density(x) - math.log(-x) + math.log1p(-u * (1 - 3 * u * (1 - 5 * u)))
    tail = math.erfc(abs(x) / math.sqrt(2)) / 2
    return math.log(tail) if x < 0 else math.log1p(-tail)


@inline
def _lower_quantile(log_probability: float) -> float:
    """Of a probability up to a half. The log of the cdf is concave, so Newton's steps from below never overshoot."""
    x = -math.sqrt(-2 * log_probability)
    for _ in range(_MOST_STEPS):
        reached = _log_cdf(x)
        step = (log_probability - reached) * math.exp(reached - _log_density(x))
        x += step
        if not abs(step) > 1e-7:  # The next would be about its square.
            break
    return x


def log_density(x: Any, shape: Any) -> Derivatives:
    zero = spread_like(x, 0.0)
    return Derivatives(_log_density(x), by_x=-x, by_shape=zero, by_x_x=zero - 1, by_x_shape=zero, by_shape_shape=zero)


def log_cdf(x: float, shape: float) -> Derivatives:
    value = _log_cdf(x)
    by_x = math.exp(_log_density(x) - value)
    return Derivatives(value, by_x, by_shape=0.0, by_x_x=-by_x * (x + by_x), by_x_shape=0.0, by_shape_shape=0.0)


def level(x: float, shape: float) -> Derivatives:
    """The quantile of the probability exp(-exp(-x)), found in the smaller tail."""
    rate = math.exp(-x)
    value = _lower_quantile(-rate) if rate > math.log(2) else -_lower_quantile(math.log(-math.expm1(-rate)))
    by_x = math.exp(-rate - x - _log_density(value))
    by_x_x = by_x * (rate - 1 + value * by_x)
    return Derivatives(value, by_x, by_shape=0.0, by_x_x=by_x_x, by_x_shape=0.0, by_shape_shape=0.0)


NORMAL = Family(log_density, log_cdf, level)
