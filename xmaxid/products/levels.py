"""Return levels and return periods, site by site."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from xmaxid.arrays import Array, Floats
from xmaxid.errors import InputError, warn
from xmaxid.labelled.alignment import align, as_field, at_years, time_axis
from xmaxid.labelled.cf import describe, inherited
from xmaxid.labelled.declared import as_declared
from xmaxid.margins import gev
from xmaxid.margins.protocol import ParametricMargins
from xmaxid.model.evaluate import by_blocks
from xmaxid.model.model import Model
from xmaxid.resampling.intervals import interval_method, percentile_bounds
from xmaxid.scene.arguments import check_confidence, check_units, periods
from xmaxid.scene.extrapolation import extrapolated
from xmaxid.scene.new_places import Shifted, check_surface
from xmaxid.scene.scene import Scene, Where, argument, resolve
from xmaxid.scene.screen import Mild, screened

BEYOND_ENDPOINT = "Infinite where the value lies beyond the fitted endpoint, which the model holds to be unreachable."


def margin_scene(model: Model, where: Where) -> Scene:
    return resolve(model, where, model.parametric.names, sites="with margins")


def replicate_parameters(
    margins: Sequence[ParametricMargins], matrices: Mapping[str, Array], site: Array
) -> list[tuple[Floats, ...]]:
    """The GEV parameters of each replicate in `margins[1:]`. At a new place they also get its unseen site effect."""
    refits, spread = margins[1:], margins[0].unseen_spread(matrices, site)
    if spread is None:
        return [refit.parameters(matrices, site) for refit in refits]
    quantiles = ndtri((np.arange(len(refits)) + 0.5) / len(refits))
    noise = np.random.default_rng(0).permuted(np.tile(quantiles[:, None], 3), axis=0)
    return [Shifted(refit, spread @ z).parameters(matrices, site) for refit, z in zip(refits, noise, strict=True)]


def _period(values: Floats, *parameters: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray(1 / gev.survival(values, *parameters))


def _answer(
    margins: Sequence[ParametricMargins],
    matrices: Mapping[str, Array],
    site: Array,
    *,
    name: str,
    confidence: float,
    predictive: bool,
) -> list[Array]:
    """The estimate and its bounds. Margins after the first are bootstrap replicates."""
    asked, blank = matrices["#asked"], matrices["#blank"]
    if len(margins) == 1:
        results = getattr(margins[0], name)(asked + blank, matrices, site, confidence)
    else:
        function = gev.return_level if name == "return_level" else _period
        replicates = np.array([function(asked, *refit) for refit in replicate_parameters(margins, matrices, site)])
        results = function(asked, *margins[0].parameters(matrices, site)), *percentile_bounds(replicates, confidence)
    if predictive:
        law = margins[0].error_law(matrices, site)
        with np.errstate(divide="ignore"):
            results = law.level(1 / asked) if name == "return_level" else 1 / law.survival(asked), *results[1:]
    return [result + blank for result in results]


def _evaluate(
    model: Model,
    scene: Scene,
    name: str,
    asked: xr.Variable,
    confidence: float,
    predictive: bool,
    progress: bool | None,
) -> list[xr.Variable]:
    check_confidence(confidence, model)
    margins = model.gev_and_replicates
    matrices = {**scene.matrices(), "#asked": scene.frame.matrix(asked).astype(float), "#blank": scene.blank}
    function = partial(_answer, name=name, confidence=confidence, predictive=predictive)
    lazy = model.is_lazy or scene.places.lazy
    return by_blocks(function, margins, matrices, scene.places.site[None], scene.frame, 3, lazy=lazy, progress=progress)


def with_bounds(
    model: Model,
    scene: Scene,
    name: str,
    results: Sequence[xr.Variable],
    attrs: dict[str, Any],
    confidence: float,
    method: str,
) -> dict[str, xr.Variable]:
    """An estimate, its two bounds and the mark of extrapolation, as the variables of a result."""
    estimate, lower, upper = results
    estimate.attrs, method = attrs, interval_method(model, method)
    for bound, side in ((lower, "lower"), (upper, "upper")):
        long_name = f"{side} {100 * confidence:g}% bound of the {attrs['long_name'].removeprefix('predictive ')}"
        bound.attrs = describe(long_name, attrs.get("units"), method=method, confidence=confidence)
    marks = scene.result(extrapolated(model, scene), {"long_name": "outside the fitted places, years or covariates"})
    return {name: estimate, "lower": lower, "upper": upper, "extrapolated": marks}


def _result(
    model: Model, scene: Scene, name: str, results: Sequence[xr.Variable], attrs: dict[str, Any], confidence: float
) -> xr.Dataset:
    variables = with_bounds(model, scene, name, results, attrs, confidence, model.parametric.interval_method)
    result = model.finish(variables, scene.coords, name.replace("_", " ") + "s")
    warnings = check_surface(model, scene)
    return result.assign_attrs(warnings="\n".join(warnings)) if warnings else result


def return_level(
    model: Model, period: Any, where: Where, confidence: float, progress: bool | None, predictive: bool = False
) -> xr.Dataset:
    asked = periods(period)
    scene = margin_scene(model, where).with_rows(asked.sizes, asked.coords.variables)
    results = _evaluate(model, scene, "return_level", asked.variable, confidence, predictive, progress)
    results = list(model.tail.orient_bounded(*(result.clip(*model.limits) for result in results)))
    attrs = describe(f"{'predictive ' * predictive}return level of {model.settings.name}", model.units)
    return _result(model, scene, "return_level", results, attrs, confidence)


def _is_finer_than_years(years: Array) -> bool:
    return len(np.unique(years)) < len(years)


def site_values(
    model: Model, scene: Scene, values: Any, what: str, *, own_years: bool = False, mild: Mild = "dropped"
) -> xr.DataArray:
    """Values matched to the scene's places, without coordinates that could be mistaken for the climate."""
    if isinstance(values, xr.DataArray | dict) or hasattr(values, "to_xarray"):
        values = as_declared(as_field(values, list(scene.places.sizes), what), what=what).compute()
    else:
        values = argument(values, "value", describe("value", model.units))
    check_units(model, values, what)
    values = align(values, scene.places.coords, scene.places.sizes, what)
    values = values.drop_vars([name for name in values.coords if not values[name].ndim])
    if (axis := time_axis(values)) is not None and not _is_finer_than_years(axis[1]):
        dim, years = axis
        if own_years and "year" in scene.coords and scene.coords["year"].ndim:
            values = at_years(values, scene.coords["year"], what)
        else:
            in_time = [name for name in values.coords if dim in values[name].dims]
            values = values.drop_vars(in_time).rename({dim: "event_year"})
            values = values.assign_coords(event_year=("event_year", years, {"long_name": "year of the value"}))
    labelled = {dim: size for dim, size in scene.rows.items() if dim in values.coords}
    values = align(align(values, scene.coords, labelled, what), scene.coords, scene.rows, what, allow_extra=True)
    if foreign := [dim for dim in values.dims if dim in model.layout.site_dims and dim not in scene.places.sizes]:
        raise InputError(f"{what} lies on {foreign[0]!r}, but the places of at= do not. Give it on their dimensions.")
    values = values.copy(data=screened(model, scene.places, values.variable, what, mild=mild).values)
    if not values.notnull().any():
        raise InputError(
            f"{what} has no values at any site of the model: all are NaN, or codes for a missing value. Check the year "
            "that was selected."
        )
    extra = [dim for dim in values.dims if dim not in scene.places.sizes and dim not in scene.rows]
    labels = inherited(values.coords.to_dataset(), None)
    return xr.DataArray(values.variable, {dim: labels[dim].variable for dim in extra if dim in labels.coords})


def return_period(
    model: Model, values: Any, where: Where, confidence: float, progress: bool | None, predictive: bool = False
) -> xr.Dataset:
    own_years = "year" not in where.given
    in_time = {name for name in model.parametric.names if model.varies_in_time(name)} - set(where.given)
    axis = time_axis(values) if own_years and isinstance(values, xr.DataArray) else None
    by_year = any(isinstance(given, xr.DataArray) and time_axis(given) for given in where.given.values())
    if axis is not None and (in_time or (by_year and _is_finer_than_years(axis[1]))):
        labels = inherited(values.coords.to_dataset(), None).variables
        year = xr.DataArray(axis[1], {axis[0]: labels[axis[0]]} if axis[0] in labels else None, (axis[0],))
        where = Where(where.at, {**where.given, "year": year})
    scene = margin_scene(model, where)
    asked = site_values(model, scene, values, "The value", own_years=own_years)
    return oriented_return_period(model, scene, model.tail.orient(asked), confidence, progress, predictive)


def oriented_return_period(
    model: Model, scene: Scene, asked: xr.DataArray, confidence: float, progress: bool | None, predictive: bool = False
) -> xr.Dataset:
    """Of values that are matched to the scene already, and higher when rarer."""
    scene = scene.with_rows(asked.sizes, asked.coords.variables)
    results = _evaluate(model, scene, "return_period", asked.variable, confidence, predictive, progress)
    if results[0].chunks is None and (count := int(np.isinf(results[0].values).sum())):
        warn(
            f"{count} return period{' is' if count == 1 else 's are'} infinite: the value lies beyond the fitted "
            "endpoint of the distribution. That endpoint is uncertain, so read 'lower'; and check the value's units."
        )
    attrs = describe(f"{'predictive ' * predictive}return period", "year", comment=BEYOND_ENDPOINT)
    return _result(model, scene, "return_period", results, attrs, confidence)
