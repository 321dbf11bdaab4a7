"""The standard GEV's functions with their derivatives."""

import math
from typing import Any

from xmaxid.kernels.margins.family import Derivatives, Family, constant
from xmaxid.kernels.options import inline
from xmaxid.kernels.simd.lanes import select
from xmaxid.kernels.simd.vector_math import exp, log

_SERIES = 1e-3  # For a smaller shape times x, the closed forms lose over six digits. The series' error is under 1e-8.


@inline
def _gumbel(x: Any, shape: Any) -> Derivatives:
    """The standard Gumbel value, log(1 + shape x) / shape, inside the support."""
    u = shape * x
    by_x = 1.0 / (1.0 + u)
    per_shape, is_small = 1.0 / shape, abs(u) < _SERIES
    value = select(is_small, x * (1.0 - u * (1 / 2 - u * (1 / 3 - u * (1 / 4 - u * 0.2)))), log(1.0 + u) * per_shape)
    by_shape = select(is_small, -x * x * (1 / 2 - u * (2 / 3 - u * (3 / 4 - u * 0.8))), (x * by_x - value) * per_shape)
    by_shape_shape = select(
        is_small, x * x * x * (2 / 3 - u * (3 / 2 - u * 2.4)), -(x * x * by_x * by_x + 2.0 * by_shape) * per_shape
    )
    return Derivatives(value, by_x, by_shape, -shape * by_x * by_x, -x * by_x * by_x, by_shape_shape)


def log_density(x: Any, shape: Any) -> Derivatives:
    """Outside the support the derivatives mean nothing."""
    y = _gumbel(x, shape)
    tail = exp(-y.value)
    by_y = tail - 1.0 - shape
    return Derivatives(
        value=select(shape * x > -1.0, -(1.0 + shape) * y.value - tail, -math.inf),
        by_x=by_y * y.by_x,
        by_shape=by_y * y.by_shape - y.value,
        by_x_x=by_y * y.by_x_x - tail * y.by_x * y.by_x,
        by_x_shape=by_y * y.by_x_shape - (1.0 + tail * y.by_shape) * y.by_x,
        by_shape_shape=by_y * y.by_shape_shape - (2.0 + tail * y.by_shape) * y.by_shape,
    )


def log_cdf(x: float, shape: float) -> Derivatives:
    if not shape * x > -1.0:
        return constant(0.0 if x > 0.0 else -math.inf)
    y = _gumbel(x, shape)
    tail = math.exp(-y.value)
    return Derivatives(
        value=-tail,
        by_x=tail * y.by_x,
        by_shape=tail * y.by_shape,
        by_x_x=tail * (y.by_x_x - y.by_x * y.by_x),
        by_x_shape=tail * (y.by_x_shape - y.by_x * y.by_shape),
        by_shape_shape=tail * (y.by_shape_shape - y.by_shape * y.by_shape),
    )


def level(x: float, shape: float) -> Derivatives:
    """(exp(shape x) - 1) / shape."""
    u = shape * x
    power = math.exp(u)
    if abs(u) < _SERIES:
        value = x * (1 + u * (1 / 2 + u * (1 / 6 + u / 24)))
        by_shape = x * x * (1 / 2 + u * (1 / 3 + u / 8))
        by_shape_shape = x * x * x * (1 / 3 + u / 4)
    else:
        value = (power - 1.0) / shape
        by_shape = (x * power - value) / shape
        by_shape_shape = (x * x * power - 2.0 * by_shape) / shape
    return Derivatives(
        value, by_x=power, by_shape=by_shape, by_x_x=shape * power, by_x_shape=x * power, by_shape_shape=by_shape_shape
    )


GEV = Family(log_density, log_cdf, level)
