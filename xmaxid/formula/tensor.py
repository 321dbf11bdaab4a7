"""`te()`: products of cubic splines, with one smoothing parameter for each covariate."""

from collections.abc import Callable, Mapping
from math import prod

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.errors import InputError
from xmaxid.formula import cubic
from xmaxid.formula.sample import Sample
from xmaxid.formula.terms import Term
from xmaxid.limits import TERM_COEFFICIENTS


def check(term: Term) -> int:
    """Refuse sizes that are too small, too large, or not one for each covariate."""
    if len(term.k) not in (0, 1, len(term.names)):
        raise InputError(f"{term.text} needs one k, or one for each of its covariates.")
    if any(size < cubic.FEWEST_KNOTS for size in term.k):
        raise InputError(f"{term.text} needs k of {cubic.FEWEST_KNOTS} or more. For a line, write the name alone.")
    sizes = term.k or (cubic.DEFAULT_KNOTS,)
    if (count := prod(sizes) ** (len(term.names) // len(sizes))) > TERM_COEFFICIENTS:
        raise InputError(
            f"{term.text} has {count} coefficients, and the limit is {TERM_COEFFICIENTS}. Use a smaller k."
        )
    return int(count)


def build(term: Term, sample: Sample) -> dict[str, Floats]:
    """All products but the constant one, centred on the data."""
    arrays = build_products(term, sample, lambda means: np.eye(len(means)))
    arrays["penalties"] = arrays["penalties"][:, 1:]
    arrays["means"] = sample.weights @ products(arrays, sample.points)[:, 1:]
    return arrays


def columns(arrays: Mapping[str, Floats], points: Floats) -> Floats:
    """The centred products."""
    return products(arrays, points)[:, 1:] - arrays["means"]


def build_products(term: Term, sample: Sample, allowed: Callable[[Floats], Floats]) -> dict[str, Floats]:
    """Each covariate's curves, turned so that every penalty of their products is diagonal.

    `allowed` takes the data's mean of each knot's curve to an orthonormal basis of the values allowed at the knots.
    """
    arrays: dict[str, Floats] = {}
    roughness = []
    for axis, x in enumerate(sample.points.T):
        knots = cubic.place_knots(term, axis, x)
        curvature, penalty = cubic.curvature_and_penalty(knots)
        space = allowed(sample.weights @ cubic.evaluate(knots, np.eye(len(knots)), curvature, x))
        eigenvalues, vectors = np.linalg.eigh(space.T @ penalty @ space)
        values = space @ vectors
        straight = 2 - (len(knots) - space.shape[1])
        eigenvalues[:straight] = 0
        if straight == 2:
            values[:, :2] = np.linalg.qr(np.column_stack([np.ones(len(knots)), knots - knots.mean()]))[0]
        values *= np.sqrt(len(knots)) * np.where(values[-1] < 0, -1, 1)
        arrays |= {f"knots{axis}": knots, f"values{axis}": values, f"curvatures{axis}": curvature @ values}
        roughness.append(np.abs(eigenvalues))
    return arrays | {"penalties": np.array([grid.ravel() for grid in np.meshgrid(*roughness, indexing="ij")])}


def products(arrays: Mapping[str, Floats], points: Floats) -> Floats:
    """Every product of one curve of each covariate; the last covariate's curve changes fastest."""
    result = np.ones((len(points), 1))
    for axis, x in enumerate(points.T):
        curves = cubic.evaluate(arrays[f"knots{axis}"], arrays[f"values{axis}"], arrays[f"curvatures{axis}"], x)
        result = (result[:, :, None] * curves[:, None, :]).reshape(len(points), result.shape[1] * curves.shape[1])
    return result
