"""The table of an additive GEV model's terms, in the user's units."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.margins.protocol import PREDICTORS
from xmaxid.margins.smooth.intervals import critical_value
from xmaxid.margins.smooth.term_blocks import TermLayout
from xmaxid.margins.smooth.uncertainty import Uncertainty

Row = dict[str, Any]


def rows(
    layout: TermLayout, coefficients: Floats, freedom: Floats, uncertainty: Uncertainty | None, confidence: float
) -> list[Row]:
    """One row for each intercept and term. A spline has only its effective degrees of freedom."""
    covariance = np.full((layout.shared,) * 2, np.nan) if uncertainty is None else uncertainty.covariance.shared
    reach = float(critical_value(confidence, 1.0 if uncertainty is None else uncertainty.degrees[1]))
    result = []
    for predictor, name in enumerate(PREDICTORS):
        for label, weights, where in _terms(layout, predictor):
            estimate, error = np.nan, np.nan
            if weights is not None:
                estimate = float(weights @ coefficients[: layout.shared])
                error = float(np.sqrt(weights @ covariance @ weights))
            result.append(
                _row(f"{name}[{label}]", estimate, error, reach, freedom[where].sum()) | {"signed": predictor == 0}
            )
        if predictor in layout.with_site_effects:
            spread = np.nan if uncertainty is None else np.sqrt(uncertainty.new_site[predictor, predictor])
            result.append(_row(f"{name}[site]", spread, np.nan, reach, freedom[layout.site_effects(predictor)].sum()))
        if predictor > 0 and not layout.designs[predictor].formula.terms:
            result[-1] = _as_scale(result[-1]) if name == "log_scale" else result[-1] | {"name": name}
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


def _row(name: str, estimate: float, error: float, reach: float, freedom: float) -> Row:
    numbers = (estimate, error, estimate - reach * error, estimate + reach * error, max(freedom, 0))
    columns = ("estimate", "standard_error", "lower", "upper", "edf")
    return {"name": name} | {column: float(number) for column, number in zip(columns, numbers, strict=True)}


def _as_scale(row: Row) -> Row:
    scale = {column: float(np.exp(row[column])) for column in ("estimate", "lower", "upper")}
    return row | scale | {"name": "scale", "standard_error": scale["estimate"] * row["standard_error"]}
