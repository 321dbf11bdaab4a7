"""Bounds on return levels and periods, from the predictors [..., 3] and their covariance [..., 3, 3].

A bound is the level of the distribution on the edge of the predictors' confidence ellipsoid, in the direction that
changes the level fastest. To first order that is the delta method, but it keeps the skew that the shape gives to rare
levels, and it works past the upper endpoint. The ellipsoid's centre is the estimate with the scale's bias taken out.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from xmaxid.arrays import Floats
from xmaxid.errors import Argument, InputError
from xmaxid.margins.distribution import Distribution, gumbel_to_period, period_to_gumbel
from xmaxid.margins.form import Form

_GUMBEL_RANGE = (-4.0, 40.0)  # Beyond these the probability is 0 or 1 to double precision.
_SHAPE_STEP = 1e-6  # A difference over it gives the level's slope to five digits, with rounding errors of 1e-10.
_MOST_STEPS = 30


def critical_value(confidence: float, degrees: ArrayLike) -> Floats:
    """How many standard errors a two-sided interval reaches, by Student's t."""
    if not 0 < confidence < 1:
        raise InputError(Argument("confidence", confidence), " must lie between 0 and 1, as 0.95 does.")
    return stdtrit(degrees, (1 + confidence) / 2)


def distribution_at(predictors: Floats, form: Form) -> Distribution:
    """From predictors [..., 3]."""
    return form.distribution(np.moveaxis(predictors, -1, 0)).near_bounds()


def return_level(period: Floats, mean: Floats, centre: Floats, covariance: Floats, reach: Floats, form: Form) -> Floats:
    """The level, its lower bound and its upper bound along a first axis; `reach` is the critical value."""
    gumbel = period_to_gumbel(period)
    level = distribution_at(mean, form).from_gumbel(gumbel)
    lower = _edge(gumbel, centre, covariance, -reach, form).from_gumbel(gumbel)
    upper = _edge(gumbel, centre, covariance, reach, form).from_gumbel(gumbel)
    return np.stack([level, np.minimum(lower, level), np.maximum(upper, level)])


def return_period(
    values: Floats, mean: Floats, centre: Floats, covariance: Floats, reach: Floats, form: Form
) -> Floats:
    """The period, and the periods at which the bounds of the return level meet the value, along a first axis."""
    gumbel = distribution_at(mean, form).to_gumbel(values)
    lower = _meeting(values, gumbel, centre, covariance, reach, form)
    upper = _meeting(values, gumbel, centre, covariance, -reach, form)
    return gumbel_to_period(np.stack([gumbel, np.minimum(lower, gumbel), np.maximum(upper, gumbel)]))


def _meeting(values: Floats, gumbel: Floats, centre: Floats, covariance: Floats, reach: Floats, form: Form) -> Floats:
    """The steepest direction changes slowly with the period, so iterating on it settles in a few steps."""
    for _ in range(_MOST_STEPS):
        previous = np.clip(gumbel, *_GUMBEL_RANGE)
        gumbel = _edge(previous, centre, covariance, reach, form).to_gumbel(values)
        if not (np.abs(np.clip(gumbel, *_GUMBEL_RANGE) - previous) > 1e-6).any():
            break
    return gumbel


def _edge(gumbel: Floats, centre: Floats, covariance: Floats, reach: Floats, form: Form) -> Distribution:
    """The distribution `reach` standard errors from the centre, in the direction that is steepest halfway there."""
    halfway = centre + reach[..., None] / 2 * steepest(gumbel, centre, covariance, form)
    return distribution_at(centre + reach[..., None] * steepest(gumbel, halfway, covariance, form), form)


def steepest(gumbel: Floats, mean: Floats, covariance: Floats, form: Form) -> Floats:
    """The change of the predictors, one standard error long, that raises the level at `gumbel` fastest."""
    own, gumbel = distribution_at(mean, form), np.clip(gumbel, *_GUMBEL_RANGE)
    centred = replace(own, location=np.zeros(()))
    with np.errstate(all="ignore"):
        by_second = centred.from_gumbel(gumbel)
        by_shape = (replace(centred, shape=own.shape + _SHAPE_STEP).from_gumbel(gumbel) - by_second) / _SHAPE_STEP
        by_first = own.location + by_second if form.is_scale else np.ones(())
        direction = covariance[..., 0] * by_first[..., None] + covariance[..., 1] * by_second[..., None]
        direction += covariance[..., 2] * by_shape[..., None]
        variance = direction[..., 0] * by_first + direction[..., 1] * by_second + direction[..., 2] * by_shape
        return direction / np.sqrt(variance)[..., None]
