"""Thin-plate regression splines of two covariates (Wood 2003, J. R. Statist. Soc. B 65, 95-114)."""

from collections.abc import Mapping

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.errors import InputError
from xmaxid.formula.sample import Sample, distinct
from xmaxid.formula.tensor import MOST_COLUMNS
from xmaxid.formula.terms import Term

SMALLEST_SIZE = 4
DEFAULT_SIZE = 30
_KNOTS = 200
_PLANE = 3
_ROWS_IN_CACHE = 512


def check(term: Term) -> None:
    """Refuse a size that cannot be built."""
    if len(term.k) > 1 or not all(SMALLEST_SIZE <= size <= MOST_COLUMNS for size in term.k):
        raise InputError(
            f"{term.text} needs one k from {SMALLEST_SIZE} to {MOST_COLUMNS}. For a k for each covariate, use te()."
        )


def build(term: Term, sample: Sample) -> dict[str, Floats]:
    """A plane, and the smoothest bends of the full thin-plate spline."""
    places = np.unique(sample.points, axis=0)
    size = term.k[0] if term.k else max(SMALLEST_SIZE, min(DEFAULT_SIZE, len(places)))
    if size > len(places):
        remedy = f"Use k={len(places)} or less." if len(places) >= SMALLEST_SIZE else "Remove that term."
        raise InputError(f"{term.text} needs {size} different places, but the data have {len(places)}. {remedy}")
    if flatness(places) < 1e-6:
        raise InputError(f"The places of {term.label} lie on one line. Use a spline of one of its covariates.")
    centre, spread = places.mean(axis=0), _spread(term, places, sample.is_position)
    knots = _spread_out((places - centre) / spread, max(_KNOTS, 2 * size))
    bends = _bends(knots, size)
    arrays = {"centre": centre, "spread": spread, "knots": knots, "bends": bends, "means": np.zeros(size - 1)}
    arrays["means"] = sample.weights @ columns(arrays, sample.points)
    roughness = np.abs(np.sum(bends * (_radial(knots, knots) @ bends), axis=0))
    return arrays | {"penalties": np.concatenate([[0.0, 0.0], np.maximum(roughness, 1e-14 * roughness.max())])[None]}


def columns(arrays: Mapping[str, Floats], points: Floats) -> Floats:
    """The two coordinates, then the bends, all centred on the data."""
    result = np.empty((len(points), len(arrays["means"])))
    result[:, :2] = (points - arrays["centre"]) / arrays["spread"]
    for start in range(0, len(points), _ROWS_IN_CACHE):
        rows = result[start : start + _ROWS_IN_CACHE]
        rows[:, 2:] = _radial(rows[:, :2], arrays["knots"]) @ arrays["bends"]
    result -= arrays["means"]
    return result


def flatness(places: Floats) -> float:
    """The width of a cloud of places over its length, whatever the units: 0 if they lie on one line."""
    if min(len(distinct(coordinate)) for coordinate in places.T) < 2:
        return 0.0
    length, width = np.linalg.svd((places - places.mean(axis=0)) / places.std(axis=0), compute_uv=False)
    return float(width / length)


def _spread(term: Term, places: Floats, is_position: bool) -> Floats:
    """The unit of each covariate. A map keeps its proportions; other covariates are standardised one by one."""
    if not is_position:
        return places.std(axis=0)
    stretch = np.ones(2)
    if "lon" in term.names and "lat" in term.names:
        latitude = np.abs(places[:, term.names.index("lat")]).mean()
        stretch[term.names.index("lon")] = max(np.cos(np.radians(latitude)), 0.05)
    return np.sqrt((places * stretch).var(axis=0).mean()) / stretch


def _spread_out(places: Floats, count: int) -> Floats:
    """At most `count` of the places, each as far as can be from those before it."""
    if len(places) <= count:
        return places
    chosen, gaps = [0], np.full(len(places), np.inf)
    while len(chosen) < count:
        gaps = np.minimum(gaps, ((places - places[chosen[-1]]) ** 2).sum(axis=1))
        chosen.append(int(np.argmax(gaps >= gaps.max() * (1 - 1e-9))))  # On a grid, rounding must not break ties.
    return places[chosen]


def _bends(knots: Floats, size: int) -> Floats:
    """Weights of the radial functions, [knot, bend]: the smoothest that are orthogonal to every plane."""
    allowed = np.linalg.qr(np.column_stack([np.ones(len(knots)), knots]), mode="complete")[0][:, _PLANE:]
    eigenvalues, vectors = np.linalg.eigh(allowed.T @ _radial(knots, knots) @ allowed)
    kept = slice(None, _PLANE - size - 1, -1)
    bends = allowed @ vectors[:, kept] * np.sqrt(len(knots)) / np.maximum(eigenvalues[kept], 1e-9 * eigenvalues[-1])
    return bends * np.where(np.sqrt(np.arange(len(knots))) @ bends < 0, -1, 1)


def _radial(points: Floats, knots: Floats) -> Floats:
    """r² log r² for each point and knot, r being their distance."""
    squared = (points[:, :1] - knots[:, 0]) ** 2 + (points[:, 1:] - knots[:, 1]) ** 2
    return squared * np.log(squared + 1e-300)
