"""The rows that margins add to a model's summary."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtri

from xmaxid.arrays import Floats
from xmaxid.margins.form import Form

Row = dict[str, Any]


def row(name: str, estimate: float, error: float, reach: float, freedom: float = np.nan) -> Row:
    """The bounds are `reach` standard errors from the estimate."""
    numbers = (estimate, error, estimate - reach * error, estimate + reach * error, np.maximum(freedom, 0))
    columns = ("estimate", "standard_error", "lower", "upper", "edf")
    return {"name": name} | {column: float(number) for column, number in zip(columns, numbers, strict=True)}


def as_constant(intercept: Row, predictor: str, form: Form, shape_bounds: tuple[float, float]) -> Row:
    """The intercept of a predictor as the parameter itself: the shape, the scale or the dispersion."""
    if predictor == "shape":
        return with_shape_status(intercept | {"name": "shape"}, form, shape_bounds)
    value = {column: float(np.exp(intercept[column])) for column in ("estimate", "lower", "upper")}
    error = value["estimate"] * intercept["standard_error"]
    return intercept | value | {"name": predictor.removeprefix("log_"), "standard_error": error}


def with_shape_status(shape: Row, form: Form, bounds: tuple[float, float]) -> Row:
    """A shape that was held, by the user or by its bound, has no standard error."""
    inside = bounds[0] + 1e-6 < shape["estimate"] < bounds[1] - 1e-6
    if inside and form.shape is None:
        return shape
    unknown = dict.fromkeys(("standard_error", "lower", "upper"), np.nan)
    return shape | unknown | {"status": "at_bound" if form.shape is None else "fixed"}


def median_rows(
    by_site: Mapping[str, tuple[Floats, Floats]], confidence: float, suffix: str = ", median of sites"
) -> list[Row]:
    """A typical site: the median estimate and the median standard error of each coefficient."""
    rows, reach = [], float(ndtri(0.5 + confidence / 2))
    for label, pair in by_site.items():
        middle, error = (float(np.nanmedian(part)) if np.isfinite(part).any() else np.nan for part in pair)
        rows.append(row(label + suffix, middle, error, reach) | {"signed": label.startswith("location")})
    return rows
