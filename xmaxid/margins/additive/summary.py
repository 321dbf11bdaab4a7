"""The table of an additive GEV model's terms, in the user's units."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.margins.additive.term_blocks import TermLayout
from xmaxid.margins.form import standard_error
from xmaxid.margins.normal_bounds import critical_value
from xmaxid.margins.rows import Row, as_constant, median_rows, row

if TYPE_CHECKING:
    from xmaxid.margins.additive.margins import AdditiveMargins


def table(margins: "AdditiveMargins", confidence: float) -> list[Row]:
    """The terms; then the scale and the shape of an average site, and the medians of any maps."""
    layout, errors, form = margins.layout, margins.errors, margins.form
    at_sites, elsewhere = errors.degrees
    reach = float(critical_value(confidence, np.fmin(at_sites, elsewhere)))
    of_shared, of_effects = np.split(replace(layout, sites=1).units(*margins.standard_unit)[1], [layout.shared])
    covariance = (errors.changes.T @ errors.changes + errors.shrinkage) * np.outer(of_shared, of_shared)
    spread = errors.departures * np.outer(of_effects, of_effects)
    coefficients = margins.coefficients[: layout.shared]
    rows = _term_rows(layout, coefficients, margins.total_freedom, covariance, spread, reach)
    location, second, shape = np.eye(layout.shared)[layout.intercepts]  # The other columns average zero over the data.
    averages = {form.names[1]: second, "shape": shape} | ({"log_scale": location + second} if form.is_scale else {})
    for name, weights in averages.items():
        average = row(name, weights @ coefficients, float(standard_error(weights, covariance)), reach)
        average = as_constant(average, name, form, form.family.shape_bounds)
        if margins.tells_averages and all(own["name"] != average["name"] for own in rows):
            rows.append(average)
    return rows + median_rows(margins.site_maps, confidence)


def _term_rows(
    layout: TermLayout, coefficients: Floats, freedom: Floats, covariance: Floats, spread: Floats, reach: float
) -> list[Row]:
    """One row for each intercept and term. A spline has only its effective degrees of freedom.

    A site effect's estimate is its standard deviation, from their covariance `spread`.
    """
    result = []
    for predictor, name in enumerate(layout.form.names):
        for label, weights, where in _terms(layout, predictor):
            estimate, error = np.nan, np.nan
            if weights is not None:
                estimate = float(weights @ coefficients)
                error = float(np.sqrt(weights @ covariance @ weights))
            result.append(row(f"{name}[{label}]", estimate, error, reach, freedom[where].sum()))
            result[-1]["signed"] = name == "location"
        for index, effect in enumerate(layout.effects):
            if effect.predictor == predictor:
                unit = 1.0 if effect.slope is None or effect.is_bend else effect.slope.arrays["spread"][0]
                deviation, own = np.sqrt(spread[index, index]) / unit, freedom[layout.shared + index]
                result.append(row(f"{name}[{effect.label}]", deviation, np.nan, reach, own))
        if predictor > 0 and not layout.designs[predictor].formula.terms:
            result[-1] = as_constant(result[-1], name, layout.form, layout.form.family.shape_bounds)
    return result + (_in_data_units(layout, coefficients, covariance, spread, reach) if layout.form.is_scale else [])


def _in_data_units(
    layout: TermLayout, coefficients: Floats, covariance: Floats, spread: Floats, reach: float
) -> list[Row]:
    """The location's rows of the shift form, from the line that touches the scale form at the mean covariates."""
    terms = {label: weights for label, weights, _ in _terms(layout, 0) if weights is not None}
    average = np.eye(layout.shared)[0]  # The other columns average zero over the data.
    lines = layout.form.touching_line(terms, average, coefficients, covariance)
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
