"""The table of an additive GEV model's terms, in the user's units."""

from collections.abc import Iterator

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.margins.form import SHAPE_BOUNDS
from xmaxid.margins.rows import Row, as_constant, row
from xmaxid.margins.smooth.term_blocks import TermLayout


def by_effect(layout: TermLayout, freedom: Floats) -> Floats:
    """The shared coefficients' degrees of freedom, then those of each site effect, summed over the sites."""
    effects = [freedom[layout.site_effects(index)].sum() for index in range(len(layout.effects))]
    return np.concatenate([freedom[: layout.shared], effects])


def rows(
    layout: TermLayout, coefficients: Floats, freedom: Floats, covariance: Floats, spread: Floats, reach: float
) -> list[Row]:
    """One row for each intercept and term. A spline has only its effective degrees of freedom.

    A site effect's estimate is its standard deviation, from their covariance `spread`. `freedom` is `by_effect`.
    """
    result = []
    for predictor, name in enumerate(layout.form.names):
        for label, weights, where in _terms(layout, predictor):
            estimate, error = np.nan, np.nan
            if weights is not None:
                estimate = float(weights @ coefficients[: layout.shared])
                error = float(np.sqrt(weights @ covariance @ weights))
            result.append(row(f"{name}[{label}]", estimate, error, reach, freedom[where].sum()))
            result[-1]["signed"] = name == "location"
        for index, effect in enumerate(layout.effects):
            if effect.predictor == predictor:
                unit = 1.0 if effect.slope is None else effect.slope.arrays["spread"][0]
                deviation, own = np.sqrt(spread[index, index]) / unit, freedom[layout.shared + index]
                result.append(row(f"{name}[{effect.term.label}]", deviation, np.nan, reach, own))
        if predictor > 0 and not layout.designs[predictor].formula.terms:
            result[-1] = as_constant(result[-1], name, layout.form, SHAPE_BOUNDS)
    return result + (_in_data_units(layout, coefficients, covariance, spread, reach) if layout.form.is_scale else [])


def _in_data_units(
    layout: TermLayout, coefficients: Floats, covariance: Floats, spread: Floats, reach: float
) -> list[Row]:
    """The location's rows of the shift form, from the line that touches the scale form at the mean covariates."""
    terms = {label: weights for label, weights, _ in _terms(layout, 0) if weights is not None}
    average = np.eye(layout.shared)[0]  # The other columns average zero over the data.
    lines = layout.form.touching_line(terms, average, coefficients[: layout.shared], covariance)
    result = [row(name, float(value), float(error), reach) | {"signed": True} for name, (value, error) in lines.items()]
    for index, effect in enumerate(layout.effects):
        if effect.predictor == 0 and effect.slope is None:
            result.append(row("location[site]", np.exp(coefficients[0]) * np.sqrt(spread[index, index]), np.nan, reach))
    return result


def _terms(layout: TermLayout, predictor: int) -> Iterator[tuple[str, Floats | None, slice]]:
    """Each row's label, the weights that take the coefficients to its estimate if it has one, and its positions."""
    first, identity = layout.intercepts[predictor], np.eye(layout.shared)
    intercept, terms = identity[first].copy(), []
    for basis, where in layout.bases(predictor):
        slope = None
        if basis.term.kind == "linear":
            slope = identity[where.start] / basis.arrays["spread"]
            intercept -= slope * basis.arrays["centre"]
        terms.append((basis.term.label, slope, where))
    yield "intercept", intercept, slice(first, first + 1)
    yield from terms
