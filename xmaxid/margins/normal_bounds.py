"""Bounds on return levels and periods, from the predictors [..., 3] and their covariance [..., 3, 3].

A bound is the level of another GEV: the one on the edge of the predictors' confidence ellipsoid in the direction that
changes the level fastest. To first order that is the delta method, but it keeps the skew that the shape gives to rare
levels, and it works past the upper endpoint. The ellipsoid's centre is the estimate with the scale's bias taken out.
"""

import numpy as np
from numpy.typing import ArrayLike

from xmaxid.arrays import Floats
from xmaxid.errors import Argument, InputError
from xmaxid.margins import gev
from xmaxid.margins.form import SHAPE_BOUNDS, Form

_GUMBEL_RANGE = (-4.0, 40.0)  # Beyond these the probability is 0 or 1 to double precision.
_SHAPE_MARGIN = 0.1  # The fit's bounds are a penalty, so a fitted shape may lie a little past them.
_MOST_STEPS = 30


def critical_value(confidence: float, degrees: ArrayLike) -> Floats:
    """How many standard errors a two-sided interval reaches, by Student's t."""
    from scipy.special import stdtrit

    if not 0 < confidence < 1:
        raise InputError(Argument("confidence", confidence), " must lie between 0 and 1, as 0.95 does.")
    return stdtrit(degrees, (1 + confidence) / 2)


def hold_shape(shape: Floats) -> Floats:
    """A shape formula continues linearly away from the data, but its result stays near the bounds of the fit."""
    return np.clip(shape, SHAPE_BOUNDS[0] - _SHAPE_MARGIN, SHAPE_BOUNDS[1] + _SHAPE_MARGIN)


def return_level(period: Floats, mean: Floats, centre: Floats, covariance: Floats, reach: Floats, form: Form) -> Floats:
    """The level, its lower bound and its upper bound along a first axis; `reach` is the critical value."""
    gumbel = gev.period_to_gumbel(period)
    edges = (_edge(gumbel, centre, covariance, sign * reach, form) for sign in (-1, 1))
    level, lower, upper = (gev.from_gumbel(gumbel, *parameters(at, form)) for at in (mean, *edges))
    return np.stack([level, np.minimum(lower, level), np.maximum(upper, level)])


def return_period(
    values: Floats, mean: Floats, centre: Floats, covariance: Floats, reach: Floats, form: Form
) -> Floats:
    """The period, and the periods at which the bounds of the return level meet the value, along a first axis."""
    gumbel = gev.to_gumbel(values, *parameters(mean, form))
    lower, upper = (_meeting(values, gumbel, centre, covariance, sign * reach, form) for sign in (1, -1))
    return gev.gumbel_to_period(np.stack([gumbel, np.minimum(lower, gumbel), np.maximum(upper, gumbel)]))


def _meeting(values: Floats, gumbel: Floats, centre: Floats, covariance: Floats, reach: Floats, form: Form) -> Floats:
    """The steepest direction changes slowly with the period, so iterating on it settles in a few steps."""
    for _ in range(_MOST_STEPS):
        previous = np.clip(gumbel, *_GUMBEL_RANGE)
        gumbel = gev.to_gumbel(values, *parameters(_edge(previous, centre, covariance, reach, form), form))
        if not (np.abs(np.clip(gumbel, *_GUMBEL_RANGE) - previous) > 1e-6).any():
            break
    return gumbel


def _edge(gumbel: Floats, centre: Floats, covariance: Floats, reach: Floats, form: Form) -> Floats:
    """The predictors `reach` standard errors from the centre, in the direction that is steepest halfway there."""
    halfway = centre + reach[..., None] / 2 * steepest(gumbel, centre, covariance, form)
    return centre + reach[..., None] * steepest(gumbel, halfway, covariance, form)


def parameters(predictors: Floats, form: Form) -> tuple[Floats, Floats, Floats]:
    """The location, the scale and the shape, from predictors [..., 3]."""
    location, log_scale, shape = form.natural(list(np.moveaxis(predictors, -1, 0)))
    with np.errstate(over="ignore"):
        return location, np.exp(log_scale), hold_shape(shape)


def steepest(gumbel: Floats, mean: Floats, covariance: Floats, form: Form) -> Floats:
    """The change of the predictors, one standard error long, that raises the level at `gumbel` fastest."""
    location, scale, shape = parameters(mean, form)
    gumbel = np.clip(gumbel, *_GUMBEL_RANGE)
    by_log_scale = gev.from_gumbel(gumbel, 0.0, scale, shape)
    power = shape * gumbel
    with np.errstate(all="ignore"):
        closed = (gumbel * (scale + shape * by_log_scale) - by_log_scale) / shape
        by_shape = np.where(np.abs(power) < 1e-5, scale * gumbel**2 * (1 / 2 + power / 3), closed)
        by_first = location + by_log_scale if form.is_scale else np.ones(())
        direction = covariance[..., 0] * by_first[..., None] + covariance[..., 1] * by_log_scale[..., None]
        direction += covariance[..., 2] * by_shape[..., None]
        variance = direction[..., 0] * by_first + direction[..., 1] * by_log_scale + direction[..., 2] * by_shape
        return direction / np.sqrt(variance)[..., None]
