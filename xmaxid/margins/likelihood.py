"""Each value's log-likelihood in an additive fit, and its derivatives by the three predictors."""

from collections.abc import Sequence

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.margins.family import compiled
from xmaxid.kernels.margins.terms import FIRST_FIRST, TERMS, fill_all_terms
from xmaxid.margins.form import Form
from xmaxid.margins.observations import Observations

_STIFFNESS = 1e4  # Times the cubed excess: 0.1 past a bound costs each value 10 in log-likelihood.
_PAIRS = ((0, 0), (0, 1), (1, 1), (0, 2), (1, 2), (2, 2))  # In the order of the kernels' terms.

Weights = dict[tuple[int, int], Floats]
"""Minus the second derivatives, by pair of predictors (j, k) with j <= k."""


def scale_floor(values: Floats, form: Form) -> float:
    """The second predictor under which a steep penalty sets in, for standardised values.

    Where most of a site's rounded values tie, the likelihood would otherwise grow without limit as its scale shrinks.
    """
    steps = np.zeros(0) if form.is_scale else np.diff(np.unique(values))
    return float(np.log(max(0.2 * steps.min() if steps.size else 0, 1e-3)))


def by_value(observations: Observations, predictors: Sequence[Floats], floor: float, form: Form) -> Floats:
    """Each value's log-likelihood, less the penalties that hold the scale and the shape within bounds. 0 in a gap."""
    result = observations.log_likelihood(form.distribution(predictors))
    with np.errstate(all="ignore"):
        for excess in excesses(predictors, floor, form).values():
            np.subtract(result, _STIFFNESS * np.abs(excess) ** 3, out=result, where=observations.observed)
    return result


def value_derivatives(
    observations: Observations, predictors: Sequence[Floats], form: Form
) -> tuple[list[Floats], Weights]:
    """The gradients and the weights of each value's log-likelihood alone, which are zero in the gaps."""
    values = observations.values
    location, log_scale, shape = form.natural(predictors)
    parameters = np.stack([np.broadcast_to(part, values.shape) for part in (location, np.exp(-log_scale), shape)])
    censored = np.zeros(0, bool) if observations.censored is None else observations.censored.ravel()
    shares = np.zeros(0) if observations.shares is None else observations.shares.ravel()
    terms = np.empty((TERMS, *values.shape))
    family = compiled(form.family.kernels)
    fill_all_terms(
        family, values.ravel(), censored, shares, parameters.reshape(3, -1), form.is_scale, terms.reshape(TERMS, -1)
    )
    return list(-terms[:FIRST_FIRST]), dict(zip(_PAIRS, terms[FIRST_FIRST:], strict=True))


def derivatives(
    observations: Observations, predictors: Sequence[Floats], floor: float, form: Form
) -> tuple[list[Floats], Weights]:
    """The gradients and the weights of `by_value`."""
    observed = observations.observed
    gradients, weights = value_derivatives(observations, predictors, form)
    if form.shape is not None:  # With no gradient and no link to the others, the shape stays where it starts.
        gradients[2] = weights[0, 2] = weights[1, 2] = np.zeros(observed.shape)
        weights[2, 2] = observed.astype(float)
    for predictor, excess in excesses(predictors, floor, form).items():
        gradients[predictor] -= 3 * _STIFFNESS * excess * np.abs(excess) * observed
        weights[predictor, predictor] += 6 * _STIFFNESS * np.abs(excess) * observed
    return gradients, weights


def cautious_weights(observed: Array, predictors: Sequence[Floats]) -> Weights:
    """Positive weights of about the expected size, to add where the true ones lead uphill."""
    # In either form, a unit of the first predictor moves the location by exp(-second predictor) scales.
    return {(0, 0): observed * np.exp(-2 * predictors[1]), (1, 1): 2.0 * observed, (2, 2): 2.0 * observed}


def excesses(predictors: Sequence[Floats], floor: float, form: Form) -> dict[int, Floats]:
    """How far the log scale (1) and the shape (2) are past their bounds, for those that are anywhere."""
    _, second, shape = predictors
    both = {1: np.minimum(second - floor, 0), 2: shape - np.clip(shape, *form.family.shape_bounds)}
    return {predictor: excess for predictor, excess in both.items() if excess.any()}
