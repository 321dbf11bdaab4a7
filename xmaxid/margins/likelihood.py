"""Each value's log-likelihood in an additive fit, and its derivatives by the three predictors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.margins.family import compiled
from xmaxid.kernels.margins.penalised import LOSS, Rules, Values, all_terms, new_batch
from xmaxid.kernels.margins.terms import FIRST_FIRST
from xmaxid.margins.form import Form
from xmaxid.margins.observations import Observations

_PAIRS = ((0, 0), (0, 1), (1, 1), (0, 2), (1, 2), (2, 2))  # In the order of the kernels' terms.

Weights = dict[tuple[int, int], Floats]
"""Minus the second derivatives, by pair of predictors (j, k) with j <= k."""


def scale_floor(values: Floats, form: Form) -> float:
    """The second predictor under which a steep penalty sets in, for standardised values.

    Where most of a site's rounded values tie, the likelihood would otherwise grow without limit as its scale shrinks.
    """
    steps = np.zeros(0) if form.is_scale else np.diff(np.unique(values))
    return float(np.log(max(0.2 * steps.min() if steps.size else 0, 1e-3)))


class Terms(NamedTuple):
    """Matrices [record, site], with 0 in the gaps. An impossible value has minus infinity, and NaN derivatives."""

    log_likelihoods: Floats
    gradients: list[Floats]
    weights: Weights

    @property
    def total(self) -> float:
        return float(self.log_likelihoods.sum())


def terms(observations: Observations, predictors: Sequence[Floats], form: Form, floor: float) -> Terms:
    """Of the log-likelihood less the penalties that hold the scale over the `floor`, and the shape within bounds."""
    result = _terms(observations, predictors, form, held_within(form, floor))
    if form.shape is not None:  # With no gradient and no link to the others, the shape stays where it starts.
        result.gradients[2] = result.weights[0, 2] = result.weights[1, 2] = np.zeros(observations.values.shape)
        result.weights[2, 2] = observations.observed.astype(float)
    return result


def plain_gradients(observations: Observations, predictors: Sequence[Floats], form: Form) -> list[Floats]:
    """Of each value's log-likelihood alone."""
    return _terms(observations, predictors, form, Rules(int(form.sign), -np.inf, -np.inf, np.inf)).gradients


def held_within(form: Form, floor: float) -> Rules:
    lowest, highest = form.family.shape_bounds
    return Rules(int(form.sign), float(floor), lowest, highest)


def flat_values(observations: Observations) -> Values:
    """As the kernels take them."""
    censored = np.zeros(0, bool) if observations.censored is None else observations.censored.flatten()
    shares = np.zeros(0) if observations.shares is None else observations.shares.flatten()
    return Values(observations.values.flatten(), censored, shares)


def _terms(observations: Observations, predictors: Sequence[Floats], form: Form, rules: Rules) -> Terms:
    stacked = np.empty((3, *observations.values.shape))
    stacked[0], stacked[1], stacked[2] = predictors
    family = compiled(form.family.kernels)
    rows = all_terms(family, rules, flat_values(observations), stacked.reshape(3, -1), new_batch())
    rows = rows.reshape(len(rows), *observations.values.shape)
    return Terms(-rows[LOSS], list(-rows[:FIRST_FIRST]), dict(zip(_PAIRS, rows[FIRST_FIRST:LOSS], strict=True)))


def cautious_weights(observed: Array, predictors: Sequence[Floats]) -> Weights:
    """Positive weights of about the expected size, to add where the true ones lead uphill."""
    # In either form, a unit of the first predictor moves the location by exp(-second predictor) scales.
    return {(0, 0): observed * np.exp(-2 * predictors[1]), (1, 1): 2.0 * observed, (2, 2): 2.0 * observed}


def excesses(predictors: Sequence[Floats], floor: float, form: Form) -> dict[int, Floats]:
    """How far the log scale (1) and the shape (2) are past their bounds, for those that are anywhere."""
    _, second, shape = predictors
    both = {1: np.minimum(second - floor, 0), 2: shape - np.clip(shape, *form.family.shape_bounds)}
    return {predictor: excess for predictor, excess in both.items() if excess.any()}
