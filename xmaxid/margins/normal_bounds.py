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
    distinct, which = np.unique(degrees, return_inverse=True)  # A map's places share a few, and each is slow.
    return np.asarray(stdtrit(distinct, (1 + confidence) / 2)[which].reshape(np.shape(degrees)))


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
    """The steepest direction changes slowly with the period, so iterating on it settles in a few steps.

    Secants shorten that, and each point stops when it has settled. Arrays have the points last in memory.
    """
    shape = np.broadcast_shapes(gumbel.shape, covariance.shape[:-2], np.shape(reach))
    values, gumbel, reach = (np.broadcast_to(own, shape).ravel() for own in (values, gumbel, reach))
    centre = np.broadcast_to(centre, (*shape, 3)).reshape(-1, 3).T
    covariance = np.broadcast_to(covariance, (*shape, 3, 3)).reshape(-1, 3, 3).T
    found, active = np.full(gumbel.shape, np.nan), np.flatnonzero(~np.isnan(gumbel))
    tried = np.clip(gumbel[active], *_GUMBEL_RANGE)
    last_tried = last_miss = np.full(tried.shape, np.nan)
    for _ in range(_MOST_STEPS):
        edge = _edge(tried, centre.take(active, -1).T, covariance.take(active, -1).T, reach[active], form)
        found[active] = reached = edge.to_gumbel(values[active])
        miss = np.clip(reached, *_GUMBEL_RANGE) - tried
        with np.errstate(all="ignore"):
            stretch = (tried - last_tried) / (last_miss - miss)
        # A secant that is far from the plain step has met a kink, such as an endpoint.
        after = np.clip(tried + miss * np.where(np.abs(stretch - 1) < 0.5, stretch, 1), *_GUMBEL_RANGE)
        moves = np.abs(miss) > 1e-6
        active, tried, last_tried, last_miss = active[moves], after[moves], tried[moves], miss[moves]
        if not active.size:
            break
    return found.reshape(shape)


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
