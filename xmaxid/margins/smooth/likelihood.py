"""Each value's GEV log-likelihood, and its derivatives by the three predictors: location, log scale and shape."""

from collections.abc import Sequence

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.margins import gev
from xmaxid.margins.form import SHAPE_BOUNDS, Form

_STIFFNESS = 1e4  # Times the cubed excess: 0.1 past a bound costs each value 10 in log-likelihood.
_SERIES = 1e-3  # Below this the closed forms lose over six digits, and the series' error is under 1e-8.

Weights = dict[tuple[int, int], Floats]
"""Minus the second derivatives, by pair of predictors (j, k) with j <= k."""


def scale_floor(values: Floats, form: Form) -> float:
    """The second predictor under which a steep penalty sets in, for standardised values.

    Where most of a site's rounded values tie, the likelihood would otherwise grow without limit as its scale shrinks.
    """
    steps = np.zeros(0) if form.is_scale else np.diff(np.unique(values))
    return float(np.log(max(0.2 * steps.min() if steps.size else 0, 1e-3)))


def by_value(values: Floats, predictors: Sequence[Floats], floor: float, form: Form) -> Floats:
    """Each value's log-likelihood, less the penalties that hold the scale and the shape within their bounds."""
    location, log_scale, shape = form.natural(predictors)
    with np.errstate(all="ignore"):
        penalty = _STIFFNESS * sum(np.abs(excess) ** 3 for excess in excesses(predictors, floor).values())
        return np.asarray(gev.log_density(values, location, np.exp(log_scale), shape) - penalty)


def derivatives(
    values: Floats, observed: Array, predictors: Sequence[Floats], floor: float, form: Form
) -> tuple[list[Floats], Weights]:
    """The gradients and the weights of `by_value`, which are zero in the gaps."""
    location, log_scale, shape = form.natural(predictors)
    precision = np.exp(-log_scale)
    reduced = np.where(observed, (values - location) * precision, 0)
    gumbel = gev.to_gumbel(reduced, 0.0, 1.0, shape)
    slope = 1 / (1 + shape * reduced)
    by_location, by_scale = -slope * precision, -slope * reduced
    by_shape, by_shape_twice = _shape_derivatives(reduced, shape, gumbel, -by_scale)
    tail = np.exp(-gumbel) * observed
    pull = tail - (1 + shape) * observed
    gradients = [pull * by_location, pull * by_scale - observed, pull * by_shape - gumbel]
    # Four of the weights share these two factors, because the Gumbel value depends on `reduced` alone.
    with_scale, with_shape = tail * by_scale + pull * slope, tail * by_shape + 1 - pull * by_scale
    weights = {
        (0, 0): (tail + pull * shape) * by_location**2,
        (0, 1): by_location * with_scale,
        (1, 1): by_scale * with_scale,
        (0, 2): by_location * with_shape * observed,
        (1, 2): by_scale * with_shape,
        (2, 2): (tail * by_shape + 2) * by_shape - pull * by_shape_twice,
    }
    if form.is_scale:  # The first predictor moves the location in proportion, and the log scale too.
        along = location * weights[0, 1] + weights[1, 1]
        weights[0, 0] = location * (location * weights[0, 0] + weights[0, 1] - gradients[0]) + along
        weights[0, 1], weights[0, 2] = along, location * weights[0, 2] + weights[1, 2]
        gradients[0] = location * gradients[0] + gradients[1]
    if form.shape is not None:  # With no gradient and no link to the others, the shape stays where it starts.
        gradients[2] = weights[0, 2] = weights[1, 2] = np.zeros(observed.shape)
        weights[2, 2] = observed.astype(float)
    for predictor, excess in excesses(predictors, floor).items():
        gradients[predictor] -= 3 * _STIFFNESS * excess * np.abs(excess) * observed
        weights[predictor, predictor] += 6 * _STIFFNESS * np.abs(excess) * observed
    return gradients, weights


def cautious_weights(observed: Array, predictors: Sequence[Floats]) -> Weights:
    """Positive weights of about the expected size, to add where the true ones lead uphill."""
    # In either form, a unit of the first predictor moves the location by exp(-second predictor) scales.
    return {(0, 0): observed * np.exp(-2 * predictors[1]), (1, 1): 2.0 * observed, (2, 2): 2.0 * observed}


def excesses(predictors: Sequence[Floats], floor: float) -> dict[int, Floats]:
    """How far the log scale (1) and the shape (2) are past their bounds, for those that are anywhere."""
    both = {1: np.minimum(predictors[1] - floor, 0), 2: predictors[2] - np.clip(predictors[2], *SHAPE_BOUNDS)}
    return {predictor: excess for predictor, excess in both.items() if excess.any()}


def _shape_derivatives(reduced: Floats, shape: Floats, gumbel: Floats, ratio: Floats) -> tuple[Floats, Floats]:
    """The Gumbel value's first two derivatives by the shape, from their series where the closed forms cancel."""
    with np.errstate(all="ignore"):
        first = (ratio - gumbel) / shape
        second = -(ratio * ratio + 2 * first) / shape
    product = shape * reduced
    near = np.nonzero(np.abs(product) < _SERIES)
    z, u = reduced[near], product[near]
    first[near] = z * z * (-1 / 2 + u * (2 / 3 + u * (-3 / 4 + u * 4 / 5)))
    second[near] = z * z * z * (2 / 3 + u * (-3 / 2 + u * 12 / 5))
    return first, second
