"""Extremal coefficients, fitted and empirical, and the coefficient of tail dependence."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import expit, logit

from xmaxid import limits
from xmaxid.arrays import Array, Estimate, Floats, at_sites
from xmaxid.dependence import empirical, summaries
from xmaxid.dependence.nugget_model import nuggets_of
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.range_model import RangeModel, SplineRange, ranges_of
from xmaxid.errors import InputError, listing, warn
from xmaxid.labelled.alignment import site_index
from xmaxid.labelled.cf import describe, described
from xmaxid.model.model import Model
from xmaxid.model.paired import select_pairs
from xmaxid.products.fields import placed_sites
from xmaxid.products.pair_law import OF_YEARS, PairLaw
from xmaxid.resampling.errors import errors_of
from xmaxid.resampling.intervals import bounded
from xmaxid.resampling.parameter_errors import Answer
from xmaxid.scene.arguments import check_count, check_seed, probabilities
from xmaxid.scene.scene import Scene, Where, argument, coords_of, resolve
from xmaxid.units.conversion import in_units

_THETA = "extremal coefficient (the effective number of independent sites)"
_AT_MEAN = {"comment": "The range varies by place. This is at the sites' mean log range: pass at= for a place's own."}
_MOST_SITES_OF_A_SET = 32  # The mean of their 496 pairs only carries the error of the fit over to the set.
_BYTES_AN_ANSWER = 100  # The dozen arrays that a coefficient passes through.
_EDGE = 1e-12  # It keeps the log odds of a θ of exactly 1 or 2 finite.


def checked_distances(model: Model, distance: Any) -> xr.DataArray:
    """The distances in the model's unit, with the labels that they were given."""
    asked = argument(distance, "distance", describe("distance", model.distance_units))
    variable = in_units(asked.variable, model.distance_units, "distance")
    if np.any(variable.values < 0):
        raise InputError("A distance cannot be negative.")
    return asked.copy(data=variable.values)


def _names_a_place(model: Model, where: Where) -> bool:
    return where.at is not None or bool(set(where.given) & set(model.position_names))


def _range_model(model: Model, where: Where) -> RangeModel:
    """A surface that the user did not ask for is held at its mean, if the question has nothing to do with a place."""
    own, is_chosen = model.range_model, (model.settings.range_splines or {}).get("has_chosen_surface")
    if not (isinstance(own, SplineRange) and is_chosen) or _names_a_place(model, where):
        return own
    held = replace(own, at_mean=True)
    by_site = any(model.varies_by_site(name) for name in held.formula.names if name not in where.given)
    return own if by_site else held


def _at_mean_altitude(model: Model, where: Where) -> Where:
    """So is an altitude that the user did not ask for."""
    chosen = model.settings.chosen_altitude or {}
    if _names_a_place(model, where) or set(chosen) <= set(where.given):
        return where
    return replace(where, given={**where.given, **chosen})


class _Apart(NamedTuple):
    """Two sites at a `distance`, with their range and nugget under any parameters, and what to say of those."""

    scene: Scene
    distance: Floats
    ranges: Answer
    nuggets: Answer
    note: dict[str, str]


def _by_distance(model: Model, distance: Any, where: Where, rows: xr.DataArray | None = None) -> _Apart:
    """The scene has any `rows` and then the distances in front."""
    asked, held = checked_distances(model, distance), _at_mean_altitude(model, where)
    range_model = _range_model(model, held)
    scene = resolve(model, held, range_model.formula.names, sites="if varying")
    unasked = set(held.given) - set(where.given)  # As a label, a held value would pass for that of a whole tree.
    scene = replace(scene, coords={name: own for name, own in scene.coords.items() if name not in unasked})
    if clash := set(asked.dims) & {*scene.places.sizes, *scene.rows}:
        raise InputError(
            f"distance= lies on {listing(clash)}, as the covariates do. Rename that dimension, or pass a list."
        )
    scene = scene.with_rows(asked.sizes, asked.coords.variables)
    scene = scene if rows is None else scene.with_rows(rows.sizes, rows.coords.variables)
    limits.check_sizes({**scene.rows, **scene.places.sizes}, _BYTES_AN_ANSWER)
    columns, of_nugget = range_model.columns(scene.matrices()), model.nugget_model.columns(scene.matrices())
    return _Apart(
        scene,
        distance=scene.frame.matrix(asked.variable),
        ranges=lambda at: ranges_of(at.log_range, columns) + scene.blank,
        nuggets=lambda at: nuggets_of(at, of_nugget),
        note={} if range_model is model.range_model and held is where else _AT_MEAN,
    )


def _set_of(sites: Sequence[Any], coords: Any, sizes: dict[str, int]) -> Array:
    labels = np.atleast_1d(sites.values).tolist() if isinstance(sites, xr.DataArray) else sites
    if isinstance(labels, str) or not np.iterable(labels):
        raise InputError(f"sites= takes a list of labels, not {sites!r}.")
    index = site_index(list(labels), coords, sizes)
    if len(np.unique(index)) < len(index):
        raise InputError("sites= names a site twice. List each once.")
    return index


class Theta(NamedTuple):
    """A coefficient, the mean coefficient of its pairs under any parameters, and its number of sites."""

    value: xr.DataArray
    of_pairs: Answer
    sites: int
    of_places: bool = False  # Whether the coefficient is for the range at given places.

    def with_bounds(self, model: Model, confidence: float) -> xr.Dataset:
        """They are found on the log odds of θ between its limits.

        A set's log odds move as its pairs' do, both where the sites nearly move as one and where they are nearly
        independent, and are taken to do so in between.
        """
        errors, theta = errors_of(model), self.value.variable
        errors.check(confidence)
        lower = upper = theta
        if self.sites > 1:
            spread = errors.spread(
                lambda at: _log_odds(self.of_pairs(at).reshape(theta.shape), 2), of_places=self.of_places
            )
            pairs = spread.bounds(confidence)
            ends = _log_odds(theta.values, self.sites) + np.array([pairs.lower, pairs.upper]) - pairs.value
            lower, upper = (xr.Variable(theta.dims, 1 + (self.sites - 1) * expit(end)) for end in ends)
        method = errors.dependence_method + "; carried over from the set's pairs" * (self.sites > 2)
        name, title = "extremal_coefficient", "extremal coefficient"
        variables = bounded(name, Estimate(theta, lower, upper), describe(title), confidence, method)
        return model.finish(variables | {name: theta}, self.value.coords.variables, title)


def _log_odds(theta: Floats, sites: int) -> Floats:
    return np.asarray(logit(np.clip((theta - 1) / (sites - 1), _EDGE, 1 - _EDGE)))


def extremal_coefficient(
    model: Model,
    q: Any,
    distance: Any,
    sites: Sequence[Any] | None,
    where: Where,
    n: int,
    seed: int | None,
    law: PairLaw = OF_YEARS,
) -> Theta:
    if (distance is None) == (sites is None):
        raise InputError(
            "Pass either distance= (two sites that far apart) or sites= (a list of labels), not both or neither."
        )
    parameters, asked = model.parameters, probabilities(q)
    if sites is not None:
        return _of_set(model, asked, sites, where, n, seed)
    scene, far, ranges, nuggets, note = _by_distance(model, distance, where, asked)

    def theta(at: Parameters) -> Floats:
        found = law.coefficient(at, scene.frame.matrix(asked.variable), far, ranges(at), nuggets(at))
        return np.broadcast_to(found, scene.frame.shape)

    attrs = describe(f"extremal coefficient{law.of}" if law.of else _THETA) | note
    result = model.finish_array("extremal_coefficient", scene.result(theta(parameters), attrs), scene.coords)
    return Theta(result, theta, sites=2, of_places=_names_a_place(model, where))


def _of_set(model: Model, asked: xr.DataArray, sites: Sequence[Any], where: Where, n: int, seed: int | None) -> Theta:
    parameters = model.parameters
    scene = resolve(model, where, model.range_names, sites="always")
    index = _set_of(sites, scene.places.coords, scene.places.sizes)
    limits.check_sizes({**asked.sizes, **scene.rows, "site": len(index)}, _BYTES_AN_ANSWER)
    columns = model.range_model.columns(at_sites(scene.matrices(), index))
    ones = np.ones((scene.frame.shape[0], len(index)))
    ranges = ranges_of(parameters.log_range, columns) * ones
    if np.isnan(ranges).any():
        raise InputError("A covariate of the range is NaN at one of sites=. Leave that site out.")
    of_nugget = model.nugget_model.columns(scene.matrices())
    nuggets = nuggets_of(parameters, of_nugget) * ones[:, :1]
    distinct, which = np.unique(np.hstack([ranges, nuggets]), axis=0, return_inverse=True)
    chosen, n, seed = placed_sites(scene).take(index), check_count(n, bytes_each=32 * len(index)), check_seed(seed)
    climates = [(replace(parameters, nugget=float(row[-1])), row[:-1]) for row in distinct]
    found = np.array(
        [summaries.set_coefficient(at, chosen, own, asked.values.ravel(), n=n, seed=seed) for at, own in climates]
    )
    sizes = dict(asked.sizes) | scene.rows
    theta, error = found[which.ravel()].transpose(1, 2, 0).reshape(2, *sizes.values())
    coords = {**coords_of(asked), **scene.climate_coords}
    coords["monte_carlo_error"] = described(tuple(sizes), error, "Monte Carlo standard error")
    few = chosen.sample(np.arange(len(index)), _MOST_SITES_OF_A_SET)
    first, second = few[np.array(np.triu_indices(len(few), 1))]

    def of_pairs(at: Parameters) -> Floats:
        own, far = ranges_of(at.log_range, columns) * ones, at.distance(*chosen.separation(first, second))
        levels = asked.values.reshape(-1, 1, 1)
        of_each = summaries.pair_coefficient(at, levels, far, own[:, first], own[:, second], nuggets_of(at, of_nugget))
        return np.asarray(of_each.mean(axis=-1))

    result = model.finish_array("extremal_coefficient", described(tuple(sizes), theta, _THETA), coords)
    return Theta(result, of_pairs, len(index))


def tail_coefficient(model: Model, distance: Any, where: Where) -> xr.DataArray:
    scene, far, ranges, nuggets, note = _by_distance(model, distance, where)
    eta = summaries.tail_coefficient(model.parameters, far, ranges(model.parameters), nuggets(model.parameters))
    attrs = describe("coefficient of tail dependence (1: the rarest extremes stay dependent; 0.5: they do not)")
    return model.finish_array("tail_coefficient", scene.result(eta, {**attrs, **note}), scene.coords)


def empirical_extremal_coefficient(model: Model, q: Any, sites: Sequence[Any] | None) -> xr.DataArray:
    model.of_years("empirical_extremal_coefficient")
    asked = xr.DataArray(np.nan) if q is None else probabilities(q)
    all_q = [None] if q is None else asked.values.ravel().tolist()
    coords: dict[Any, Any] = coords_of(asked)
    if sites is not None:
        scores = model.scores_at(np.sort(_set_of(sites, model.dataset.coords.variables, model.frame.columns)))
        theta, years = zip(*(empirical.set_coefficient(scores, one_q) for one_q in all_q), strict=True)
        dims: tuple[str, ...] = ()
        if not years[0]:
            warn("These sites have no year in common, so their empirical extremal coefficient is NaN.")
    else:
        pairs, dims = select_pairs(model, "auto", None), ("pair",)
        limits.check_sizes({**asked.sizes, "pair": len(pairs.first)}, bytes_each=32)
        paired, local = pairs.renumbered()
        scores = model.scores_at(paired)
        by_q = (empirical.pair_coefficients(scores, local.first, local.second, one_q) for one_q in all_q)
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
