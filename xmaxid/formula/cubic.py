"""Natural cubic regression splines of one covariate (Wood 2017, Generalized Additive Models, section 5.3.1).

A curve is stored as its values and second derivatives at the knots, the latter for a covariate rescaled to [0, 1].
"""

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.errors import InputError
from xmaxid.formula.sample import distinct
from xmaxid.formula.terms import Term

FEWEST_KNOTS = 3  # With two, a natural spline is a straight line.
DEFAULT_KNOTS = 5  # It is mgcv's default for each covariate of a tensor product.


def place_knots(term: Term, axis: int, values: Floats) -> Floats:
    """Knots at evenly spaced quantiles of the distinct values of one of the term's covariates."""
    different, name = distinct(values), term.names[axis]
    size = term.k[axis % len(term.k)] if term.k else max(FEWEST_KNOTS, min(DEFAULT_KNOTS, len(different)))
    if size > len(different):
        remedy = f"Use k={len(different)} or less." if len(different) >= FEWEST_KNOTS else "Remove it from the spline."
        raise InputError(f"{term.text} needs {size} different values of {name!r}, but has {len(different)}. {remedy}")
    return np.quantile(different, np.linspace(0, 1, size))


def curvature_and_penalty(knots: Floats) -> tuple[Floats, Floats]:
    """The matrices that take values at the knots to second derivatives, and to the integral of their square."""
    widths = np.diff(knots) / (knots[-1] - knots[0])
    slope_changes = np.diff(np.diff(np.eye(len(knots)), axis=0) / widths[:, None], axis=0)
    overlap = np.diag(widths[:-1] + widths[1:]) / 3 + (np.diag(widths[1:-1], 1) + np.diag(widths[1:-1], -1)) / 6
    inner = np.linalg.solve(overlap, slope_changes)
    return np.pad(inner, ((1, 1), (0, 0))), slope_changes.T @ inner


def evaluate(knots: Floats, values: Floats, curvatures: Floats, x: Floats) -> Floats:
    """Curves given as [knot, curve], at `x`. They continue as straight lines past the outer knots."""
    left = np.clip(np.searchsorted(knots, x) - 1, 0, len(knots) - 2)
    width = knots[left + 1] - knots[left]
    share = (x - knots[left]) / width
    bend = (width / (knots[-1] - knots[0])) ** 2 / 6
    weights, rows = np.zeros((2, len(x), len(knots))), np.arange(len(x))
    for knot, nearness in ((left, 1 - share), (left + 1, share)):
        inside = np.clip(nearness, 0, 1)
        weights[0, rows, knot] = nearness
        weights[1, rows, knot] = bend * (inside**3 - inside + (3 * inside**2 - 1) * (nearness - inside))
    return weights[0] @ values + weights[1] @ curvatures
