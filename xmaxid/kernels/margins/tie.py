"""Holding a quantile fixed, for a profile, by making one intercept a function of the other coefficients."""

import math
from typing import NamedTuple

from xmaxid.arrays import Floats
from xmaxid.kernels.margins.likelihood import Regression
from xmaxid.kernels.options import kernel

SHAPE_SLACK = 1e-5
"""A shape further than this past its limit has been extrapolated there. No fit puts it there."""


class Quantile(NamedTuple):
    """A level, and the standard Gumbel value of its probability, where the design's other columns are zero."""

    level: float
    gumbel: float


class Tie(NamedTuple):
    """The indices of the tied intercept and of the other one, and the derivatives of the tied."""

    tied: int
    other: int
    by_other: float
    by_shape: float
    by_other_other: float
    by_other_shape: float
    by_shape_shape: float
    by_level: float
    by_gumbel: float


@kernel
def tie_intercept(model: Regression, theta: Floats, quantile: Quantile, by_scale: bool) -> Tie:
    """Set the second predictor's intercept if `by_scale`, and else the first's, so that `theta` has this quantile.

    With h the standard level, the level is location + scale h, or exp(first) (sign + dispersion h) in the scale form.
    """
    level, scale_at, sign, shape = quantile.level, model.scale_at, model.sign, theta[model.shape_at]
    is_beyond = abs(shape) > model.shape_limit + SHAPE_SLACK
    h = model.family.level(quantile.gumbel, math.copysign(model.shape_limit, shape) if is_beyond else shape)
    slope, curvature = (0.0, 0.0) if is_beyond or model.is_shape_held else (h.by_shape, h.by_shape_shape)
    if by_scale:
        if sign:
            unit = math.exp(theta[0])
            excess = level / unit - sign
            by_level = 1.0 / (unit * excess)
            by_other = -level * by_level
            by_other_other = -by_other * (1.0 + by_other)
        else:
            excess = level - theta[0]
            by_level = 1.0 / excess
            by_other, by_other_other = -by_level, -by_level * by_level
        theta[scale_at] = math.log(excess / h.value)
        by_shape = -slope / h.value
        by_shape_shape = by_shape * by_shape - curvature / h.value
        return Tie(scale_at, 0, by_other, by_shape, by_other_other, 0.0, by_shape_shape, by_level, -h.by_x / h.value)
    spread = math.exp(theta[scale_at])
    if sign:
        theta[0] = math.log(level / (sign + spread * h.value))
        by_h, by_level = -spread / (sign + spread * h.value), 1.0 / level
    else:
        theta[0] = level - spread * h.value
        by_h, by_level = -spread, 1.0
    by_other, by_shape = by_h * h.value, by_h * slope
    bend = abs(sign)  # The logarithm of the scale form adds the products of the first derivatives.
    return Tie(
        tied=0,
        other=scale_at,
        by_other=by_other,
        by_shape=by_shape,
        by_other_other=by_other + bend * by_other * by_other,
        by_other_shape=by_shape + bend * by_other * by_shape,
        by_shape_shape=by_h * curvature + bend * by_shape * by_shape,
        by_level=by_level,
        by_gumbel=by_h * h.by_x,
    )


@kernel
def eliminate(system: Floats, shape_at: int, tie: Tie) -> None:
    """The chain rule through the tied intercept. Its own row is left, as the derivatives of its gradient."""
    size = system.shape[1]
    for k in range(size):
        system[tie.other, k] += tie.by_other * system[tie.tied, k]
        system[shape_at, k] += tie.by_shape * system[tie.tied, k]
    for j in range(size + 1):
        system[j, tie.other] += tie.by_other * system[j, tie.tied]
        system[j, shape_at] += tie.by_shape * system[j, tie.tied]
    pull = system[size, tie.tied]
    system[tie.other, tie.other] += pull * tie.by_other_other
    system[tie.other, shape_at] += pull * tie.by_other_shape
    system[shape_at, tie.other] += pull * tie.by_other_shape
    system[shape_at, shape_at] += pull * tie.by_shape_shape
