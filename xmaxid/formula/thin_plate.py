"""Thin-plate regression splines of two covariates (Wood 2003, J. R. Statist. Soc. B 65, 95-114)."""

from collections.abc import Mapping

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.errors import InputError
from xmaxid.formula import radial
from xmaxid.formula.sample import Sample, distinct
from xmaxid.formula.terms import Term


def build(term: Term, sample: Sample) -> dict[str, Floats]:
    """A plane, and the smoothest bends of the full thin-plate spline."""
    places = np.unique(sample.points, axis=0)
    size = radial.basis_size(term, len(places))
    if flatness(places, sample.axes) < 1e-6:
        raise InputError(f"The places of {term.label} lie on one line. Use a spline of one of its covariates.")
    centre, spread = places.mean(axis=0), units(places, sample.axes)
    knots = radial.spread_out((places - centre) / spread, size)
    bends, roughness = radial.smoothest_bends(_kernel, knots, np.column_stack([np.ones(len(knots)), knots]), size)
    arrays = {"centre": centre, "spread": spread, "knots": knots, "bends": bends, "means": np.zeros(size - 1)}
    arrays["means"] = sample.weights @ columns(arrays, sample.points)
    return arrays | {"penalties": np.concatenate([[0.0, 0.0], roughness])[None]}


def columns(arrays: Mapping[str, Floats], points: Floats) -> Floats:
    """The two coordinates, then the bends, all centred on the data."""
    scaled = (points - arrays["centre"]) / arrays["spread"]
    result, (of_plane, of_bends) = np.empty((len(points), len(arrays["means"]))), np.split(arrays["means"], [2])
    result[:, :2] = scaled - of_plane
    radial.evaluate(_kernel, arrays["knots"], arrays["bends"], scaled, of_bends, out=result[:, 2:])
    return result


def flatness(places: Floats, axes: tuple[str, ...]) -> float:
    """The width of a cloud of places over its length: 0 if they lie on one line."""
    if min(len(distinct(coordinate)) for coordinate in places.T) < 2:
        return 0.0
    length, width = np.linalg.svd((places - places.mean(axis=0)) / units(places, axes), compute_uv=False)
    return float(width / length)


def units(places: Floats, axes: tuple[str, ...]) -> Floats:
    """The unit of each covariate. A map keeps its proportions; other covariates are standardised one by one."""
    if not axes:
        return places.std(axis=0)
    stretch = np.ones(2)
    if "lon" in axes:
        latitude = np.abs(places[:, axes.index("lat")]).mean()
        stretch[axes.index("lon")] = max(np.cos(np.radians(latitude)), 0.05)
    return np.sqrt((places * stretch).var(axis=0).mean()) / stretch


def _kernel(squared: Floats) -> Floats:
    return squared * np.log(squared + 1e-300)
