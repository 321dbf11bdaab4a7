"""Return levels and return periods, site by site."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xmaxid import limits
from xmaxid.arrays import Array, Estimate
from xmaxid.errors import InputError, warn
from xmaxid.labelled.alignment import align, as_field, at_years, time_axis
from xmaxid.labelled.cf import describe, inherited
from xmaxid.labelled.declared import as_declared
from xmaxid.model.evaluate import Question
from xmaxid.model.model import Model
from xmaxid.products.forecast import answers
from xmaxid.resampling.errors import SiteAnswer, errors_of
from xmaxid.resampling.intervals import bounded, reaching
from xmaxid.resampling.site_errors import SiteErrors
from xmaxid.scene.arguments import check_units, periods
from xmaxid.scene.extrapolation import check_surface, extrapolation_marks
from xmaxid.scene.mended_values import as_the_fit_took
from xmaxid.scene.questions import question_of
from xmaxid.scene.scene import Scene, Where, argument, resolve
from xmaxid.scene.screen import Mild, screened
from xmaxid.units.dates import days_apart, is_dates

BEYOND_ENDPOINT = "Infinite where the value lies beyond the fitted endpoint, which the model holds to be unreachable."
_LONGEST_PERIOD = 1e9  # Years. No record holds a real value that is so rare, even on a global grid.


def margin_scene(model: Model, where: Where) -> Scene:
    return resolve(model, where, model.parametric.names, sites="with margins")


def _level_block(errors: SiteErrors, question: Question, *, confidence: float, predictive: bool) -> list[Array]:
    law = errors.law(question.climate, question.site) if predictive else None
    found = errors.level(question.asked + question.blank, question.climate, question.site, confidence, law)
    if law is not None:
        found = reaching(found, law.predictive().level(1 / question.asked))
    return [part + question.blank for part in found]


@np.errstate(divide="ignore")
def _period_block(errors: SiteErrors, question: Question, *, confidence: float, predictive: bool) -> list[Array]:
    law = errors.law(question.climate, question.site) if predictive else None
    found = errors.period(question.asked + question.blank, question.climate, question.site, confidence, law)
    if law is not None:
        found = reaching(found, 1 / law.predictive().survival(question.asked))
    return [part + question.blank for part in found]


def _evaluate(
    model: Model, scene: Scene, block: SiteAnswer, asked: xr.DataArray, confidence: float, progress: bool | None
) -> Estimate[xr.Variable]:
    errors, question = errors_of(model), question_of([scene], asked.variable.astype(float))
    errors.check(confidence)
    lazy = model.is_lazy or scene.places.lazy
    return Estimate(*errors.by_site(block, question, scene.frame, 3, lazy=lazy, progress=progress))


def _result(
    model: Model, scene: Scene, name: str, found: Estimate[xr.Variable], attrs: dict[str, Any], confidence: float
) -> xr.Dataset:
    variables = bounded(name, found, attrs, confidence, errors_of(model).method(model.parametric.interval_method))
    marks = extrapolation_marks(model, scene)
    result = model.finish(variables | {"extrapolated": marks}, scene.coords, name.replace("_", " ") + "s")
    warnings = check_surface(model, scene)
    return result.assign_attrs(warnings="\n".join(warnings)) if warnings else result


def return_level(
    model: Model, period: Any, where: Where, confidence: float, progress: bool | None, predictive: bool
) -> xr.Dataset:
    asked = periods(period)
    scene = margin_scene(model, where).with_rows(asked.sizes, asked.coords.variables)
    block = partial(_level_block, confidence=confidence, predictive=predictive)
    found = _evaluate(model, scene, block, asked, confidence, progress)
    found = Estimate(*model.tail.orient_bounded(*(part.clip(*model.limits) for part in found)))
    attrs = describe(f"{'predictive ' * predictive}return level of {model.settings.name}", model.units)
    return _result(model, scene, "return_level", found, attrs, confidence).assign_attrs(answers(predictive))


def _is_finer_than_years(values: xr.DataArray, dim: str, years: Array) -> bool:
    """Two days in a row are, even if New Year lies between them."""
    times = values[dim].values
    is_two_days = len(times) == 2 and is_dates(times) and abs(days_apart(times).item()) <= 1
    return is_two_days or len(np.unique(years)) < len(years)


def site_values(
    model: Model, scene: Scene, values: Any, what: str, *, own_years: bool = False, mild: Mild = "dropped"
) -> xr.DataArray:
    """Values matched to the scene's places, without coordinates that could be mistaken for the climate."""
    if isinstance(values, xr.DataArray | dict) or hasattr(values, "to_xarray"):
        values = as_field(values, list(scene.places.sizes), what)
        limits.check_sizes(values.sizes, bytes_each=16)
        values = as_declared(values, what=what).compute()
        check_units(model, values, what)
    else:
        check_units(model, argument(values, "value"), what)
        values = argument(values, "value", describe("value", model.units))
    values = align(values, scene.places.coords, scene.places.sizes, what)
    values = values.drop_vars([name for name in values.coords if not values[name].ndim])
    if (axis := time_axis(values)) is not None and not _is_finer_than_years(values, *axis):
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


def values_asked(model: Model, values: Any, where: Where) -> tuple[Scene, xr.DataArray]:
    """The scene in which values are judged, which may be that of their own years, and the values matched to it."""
    values, own_years = as_the_fit_took(model, values), "year" not in where.given
    in_time = {name for name in model.parametric.names if model.varies_in_time(name)} - set(where.given)
    axis = time_axis(values) if own_years and isinstance(values, xr.DataArray) else None
    by_year = any(isinstance(given, xr.DataArray) and time_axis(given) for given in where.given.values())
    if axis is not None and (in_time or (by_year and _is_finer_than_years(values, *axis))):
        labels = inherited(values.coords.to_dataset(), None).variables
        year = xr.DataArray(axis[1], {axis[0]: labels[axis[0]]} if axis[0] in labels else None, (axis[0],))
        where = Where(where.at, {**where.given, "year": year})
    scene = margin_scene(model, where)
    return scene, site_values(model, scene, values, "The value", own_years=own_years)


def _say_out_of_reach(periods: Array, predictive: bool) -> None:
    if count := int((periods > _LONGEST_PERIOD if predictive else np.isinf(periods)).sum()):
        some = f"{count} return period{' is' if count == 1 else 's are'}"
        warn(
            f"{some} over a billion years. Check the value, and its units."
            if predictive
            else f"{some} infinite: the value lies beyond the fitted endpoint of the distribution. That endpoint is "
            "uncertain, so read 'lower'; and check the value's units."
        )


def oriented_return_period(
    model: Model, scene: Scene, asked: xr.DataArray, confidence: float, progress: bool | None, predictive: bool
) -> xr.Dataset:
    """Of values that are matched to the scene already, and higher when rarer."""
    scene = scene.with_rows(asked.sizes, asked.coords.variables)
    block = partial(_period_block, confidence=confidence, predictive=predictive)
    found = _evaluate(model, scene, block, asked, confidence, progress)
    if found.value.chunks is None:
        _say_out_of_reach(found.value.values, predictive)
    attrs = describe("predictive return period", "year")
    if not predictive:
        attrs = describe("return period", "year", comment=BEYOND_ENDPOINT)
    return _result(model, scene, "return_period", found, attrs, confidence).assign_attrs(answers(predictive))
