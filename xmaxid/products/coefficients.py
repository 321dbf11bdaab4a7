"""Extremal coefficients, fitted and empirical, and the coefficient of tail dependence."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Floats
from xmaxid.dependence import empirical, summaries
from xmaxid.errors import InputError, listing, warn
from xmaxid.labelled.alignment import site_index
from xmaxid.labelled.cf import describe, described
from xmaxid.labelled.units import in_units
from xmaxid.model.model import Model
from xmaxid.model.pair_choice import select_pairs
from xmaxid.products.fields import placed_sites
from xmaxid.scene.arguments import check_count, check_seed, probabilities
from xmaxid.scene.scene import Scene, Where, argument, coords_of, resolve

_THETA = "extremal coefficient (the effective number of independent sites)"


def _by_distance(model: Model, distance: Any, where: Where) -> tuple[Scene, xr.Variable]:
    """The scene with the distances in front, and the distances."""
    asked = argument(distance, "distance", describe("distance", model.distance_units))
    variable = in_units(asked.variable, model.distance_units, "distance")
    if np.any(variable.values < 0):
        raise InputError("A distance cannot be negative.")
    scene = resolve(model, where, model.range_names, sites="if varying")
    if clash := set(asked.dims) & {*scene.places.sizes, *scene.rows}:
        raise InputError(
            f"distance= lies on {listing(clash)}, as the covariates do. Rename that dimension, or pass a list."
        )
    return scene.with_rows(asked.sizes, asked.coords.variables), variable


def _ranges(model: Model, scene: Scene) -> Floats:
    return np.asarray(model.ranges(scene.matrices()) + scene.blank)


def _set_of(sites: Sequence[Any], coords: Any, sizes: dict[str, int]) -> Array:
    labels = np.atleast_1d(sites.values).tolist() if isinstance(sites, xr.DataArray) else sites
    if isinstance(labels, str) or not np.iterable(labels):
        raise InputError(f"sites= takes a list of labels, not {sites!r}.")
    index = site_index(list(labels), coords, sizes)
    if len(np.unique(index)) < len(index):
        raise InputError("sites= names a site twice. List each once.")
    return index


def extremal_coefficient(
    model: Model, q: Any, distance: Any, sites: Sequence[Any] | None, where: Where, n: int, seed: int | None
) -> xr.DataArray:
    if (distance is None) == (sites is None):
        raise InputError(
            "Pass either distance= (two sites that far apart) or sites= (a list of labels), not both or neither."
        )
    parameters, asked = model.parameters, probabilities(q)
    if sites is None:
        scene, distances = _by_distance(model, distance, where)
        scene = scene.with_rows(asked.sizes, asked.coords.variables)
        q, far, ranges = np.broadcast_arrays(
            scene.frame.matrix(asked.variable), scene.frame.matrix(distances), _ranges(model, scene)
        )
        known, theta = ~np.isnan(far + ranges), np.full(ranges.shape, np.nan)
        theta[known] = summaries.pair_coefficient(parameters, q[known], far[known], ranges[known], ranges[known])
        return model.finish_array("extremal_coefficient", scene.result(theta, describe(_THETA)), scene.coords)

    scene = resolve(model, where, model.range_names, sites="always")
    index = _set_of(sites, scene.places.coords, scene.places.sizes)
    ranges = np.broadcast_to(model.ranges(scene.matrices()), scene.frame.shape)[:, index]
    if np.isnan(ranges).any():
        raise InputError("A covariate of the range is NaN at one of sites=. Leave that site out.")
    distinct, which = np.unique(ranges, axis=0, return_inverse=True)
    chosen, n, seed = placed_sites(scene).take(index), check_count(n, bytes_each=32 * len(index)), check_seed(seed)
    found = np.array(
        [summaries.set_coefficient(parameters, chosen, row, asked.values.ravel(), n=n, seed=seed) for row in distinct]
    )
    sizes = dict(asked.sizes) | scene.rows
    theta, error = found[which.ravel()].transpose(1, 2, 0).reshape(2, *sizes.values())
    coords = {**coords_of(asked), **scene.climate_coords}
    coords["monte_carlo_error"] = described(tuple(sizes), error, "Monte Carlo standard error")
    return model.finish_array("extremal_coefficient", described(tuple(sizes), theta, _THETA), coords)


def tail_coefficient(model: Model, distance: Any, where: Where) -> xr.DataArray:
    scene, distances = _by_distance(model, distance, where)
    ranges = _ranges(model, scene)
    eta = summaries.tail_coefficient(model.parameters, scene.frame.matrix(distances), ranges) + 0 * ranges
    attrs = describe("coefficient of tail dependence (1: the rarest extremes stay dependent; 0.5: they do not)")
    return model.finish_array("tail_coefficient", scene.result(eta, attrs), scene.coords)


def empirical_extremal_coefficient(model: Model, q: Any, sites: Sequence[Any] | None) -> xr.DataArray:
    asked = xr.DataArray(np.nan) if q is None else probabilities(q)
    all_q = [None] if q is None else asked.values.ravel().tolist()
    coords: dict[Any, Any] = coords_of(asked)
    if sites is not None:
        scores = model.scores[:, _set_of(sites, model.dataset.coords.variables, model.frame.columns)]
        theta, years = zip(*(empirical.set_coefficient(scores, one_q) for one_q in all_q), strict=True)
        dims: tuple[str, ...] = ()
        if not years[0]:
            warn("These sites have no year in common, so their empirical extremal coefficient is NaN.")
    else:
        pairs, dims = select_pairs(model, "auto", None), ("pair",)
        by_q = (empirical.pair_coefficients(model.scores, pairs.first, pairs.second, one_q) for one_q in all_q)
        theta, years = zip(*by_q, strict=True)
        coords["distance"] = (dims, pairs.distance, describe("distance", model.distance_units))
        for end, index in (("first", pairs.first), ("second", pairs.second)):
            along_dims = np.unravel_index(index, tuple(model.frame.columns.values()))
            for dim, at in zip(model.layout.site_dims, along_dims, strict=True):
                coords[f"{end}_{dim}"] = dims, model.dataset[dim].values[at], {"long_name": f"{dim} of the {end} site"}
    coords["years"] = (dims, np.asarray(years[0], dtype="int32"), describe("number of years in common"))
    values = np.reshape(theta, asked.shape + np.shape(years[0]))
    result = described((*asked.dims, *dims), values, f"empirical {_THETA}")
    return model.finish_array("extremal_coefficient", result, coords)
