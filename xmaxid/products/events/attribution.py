"""How much likelier, and how much stronger, one climate makes an event than another."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import expit

from xmaxid.arrays import Array, Estimate, Floats
from xmaxid.errors import InputError, warn
from xmaxid.labelled.cf import describe
from xmaxid.model.model import Model
from xmaxid.products.days.site_levels import labelled
from xmaxid.products.events import by_site
from xmaxid.products.events.asking import cases_of, on_places, replicates, run_of
from xmaxid.products.events.bounds import Replicates
from xmaxid.products.events.by_site import Compared, compared
from xmaxid.products.events.climates import Climates
from xmaxid.products.events.dated_events import over_days
from xmaxid.products.events.given_events import read_event, taken_as
from xmaxid.products.events.questions import Comparison, Contrast
from xmaxid.products.events.rarity import say_unreached
from xmaxid.products.events.setup import Statistic, within_regions
from xmaxid.products.forecast import Forecast, answers
from xmaxid.products.levels import BEYOND_ENDPOINT
from xmaxid.resampling.errors import errors_of
from xmaxid.resampling.intervals import bounded, reaching
from xmaxid.scene.arguments import Options, periods
from xmaxid.scene.extrapolation import extrapolated
from xmaxid.scene.scene import Scene

_EXTRAPOLATED = {"long_name": "either climate is outside the fitted covariates"}


@dataclass(frozen=True)
class _Asked:
    """The `events`, or their factual return periods, in the `scenes` of the two climates."""

    events: xr.DataArray
    is_period: bool
    statistic: Statistic
    scenes: Sequence[Scene]


def _variables(
    model: Model, found: Compared[Estimate[xr.Variable]], statistic: Statistic, confidence: float, method: str
) -> dict[str, xr.Variable]:
    tail, units = statistic.tail(model), statistic.units(model)
    periods = [xr.Variable.concat(pair, "climate") for pair in zip(found.factual, found.counterfactual, strict=True)]
    event = [part.isel(counterfactual=0, missing_dims="ignore") for part in found.event]
    change = "change in intensity at the same rarity"
    named = {
        "probability_ratio": (found.ratio, describe("probability ratio, factual over counterfactual")),
        "intensity_change": (tail.orient_bounded(*found.change), describe(change, units, difference=True)),
        "relative_change": (found.relative, describe(f"relative {change}", "percent")),
        "event": (tail.orient_bounded(*event), describe("value of the event", units)),
        "return_period": (periods, describe("return period of the event", "year")),
    }
    is_positive = model.settings.never_negative or model.parametric.form.is_scale
    if not is_positive or statistic.kind == "extent" or callable(statistic.kind):
        del named["relative_change"]
    variables: dict[str, xr.Variable] = {}
    for name, (parts, attrs) in named.items():
        variables |= bounded(name, Estimate(*parts), attrs, confidence, method, prefix=f"{name}_")
    return variables


def _say_undefined(undefined: Array) -> None:
    if count := int(undefined.sum()):
        warn(
            f"{count} probability ratio{' is' if count == 1 else 's are'} undefined (NaN): the event is out of reach "
            "in both climates, and 0 / 0 is not 1."
        )


def _attribute_sites(model: Model, asked: _Asked, options: Options) -> xr.Dataset:
    scenes = [scene.with_rows(asked.events.sizes, asked.events.coords.variables) for scene in asked.scenes]
    scene, statistic = scenes[0], asked.statistic
    found = by_site.compare(model, scenes, asked.events.variable, asked.is_period, statistic.windows, options)
    _say_undefined(np.isinf(found.factual.value.values) & np.isinf(found.counterfactual.value.values))
    variables = _variables(model, found, statistic, options.confidence, errors_of(model).method(by_site.METHOD))
    if not asked.is_period:
        for name in ("return_period_lower", "return_period_upper"):
            variables[name].attrs["method"] = errors_of(model).method(model.parametric.interval_method)
    if not options.predictive:
        variables["return_period"].attrs["comment"] = BEYOND_ENDPOINT
    variables["monte_carlo_error"] = by_site.no_error(found.ratio.value)
    marks = extrapolated(model, scenes[0]) | extrapolated(model, scenes[1])
    variables["extrapolated"] = scene.result(marks, _EXTRAPOLATED)
    result = labelled(model.finish(variables, scene.coords, "attribution, site by site"), statistic.windows)
    return within_regions(model, scene, statistic, result)


def _bounds(drawn: Replicates, fitted: Contrast, predictive: bool) -> Compared[Estimate[Floats]]:
    each = Contrast.of(drawn.answers)
    values, replicated = (
        compared(expit(own.now), expit(own.then), own.event, own.event, own.event - own.change)
        for own in (fitted, each)
    )
    ratio = np.where((fitted.now > -np.inf) & (fitted.then > -np.inf), values.ratio, np.nan)
    # Where too few draws reach the event, a milder event's ratio bounds its own on the side of 1, and no further.
    ratios, is_milder = np.exp(each.log_ratio), np.isinf(each.milder)
    lower = drawn.bounds(ratio, np.where(is_milder & (ratios < 1), 0, ratios)).lower
    upper = drawn.bounds(ratio, np.where(is_milder & (ratios > 1), np.inf, ratios)).upper
    is_never = (np.isinf(each.now) & np.isinf(each.then)).mean(axis=0) > (1 + drawn.confidence) / 2
    of_ratio = Estimate(ratio, *np.where(is_never & np.isnan(ratio), np.nan, [lower, upper]))
    found = Compared(*map(drawn.bounds, values, replicated))._replace(ratio=of_ratio)
    if predictive:
        return Compared(*(reaching(own, own.value) for own in found))
    drawn.say_if_biased(ratio, of_ratio)
    return found


def _with_estimates(
    found: Compared[Estimate[Floats]], chances: Floats, least: Floats, event: Floats, change: Floats
) -> Compared[Estimate[Floats]]:
    """Where no draw reaches the event, the `least` chance stands in for that of its climate, both [climate, row].

    The estimate is then itself a bound, and must not lie on the wrong side of the fit's bounds.
    """
    unreached_now, unreached_then = is_unreached = chances == 0
    now, then = np.where(is_unreached, np.minimum(least, chances.max(axis=0)), chances)
    values = compared(now, then, event, event, event - change)
    found = Compared(*(own._replace(value=value) for own, value in zip(found, values, strict=True)))
    lower = np.where(unreached_now, np.fmin(found.ratio.lower, values.ratio), found.ratio.lower)
    ratio = Estimate(np.where(unreached_then & (lower > values.ratio), lower, values.ratio), lower, found.ratio.upper)

    def with_period(own: Estimate[Floats], chance: Floats, bound: Floats) -> Estimate[Floats]:
        period = 1 / np.where(chance > 0, chance, bound)
        lower = np.where(np.isinf(own.lower), period, own.lower)
        return Estimate(np.where(chance > 0, period, np.maximum(period, lower)), lower, own.upper)

    factual, counterfactual = map(with_period, (found.factual, found.counterfactual), chances, least)
    return found._replace(ratio=ratio, factual=factual, counterfactual=counterfactual)


@np.errstate(divide="ignore", invalid="ignore")
def _attribute_region(model: Model, asked: _Asked, options: Options) -> xr.Dataset:
    statistic, confidence = asked.statistic, options.confidence
    cases = cases_of(Forecast.of(model, options.predictive, options.progress), asked.scenes, asked.events, statistic)
    longest_period = float(asked.events.max()) if asked.is_period else 1
    run, own = run_of(model, cases, statistic, options, longest_period), cases.flat(cases.case)
    pairs, areas = np.column_stack([cases.flat(climate) for climate in cases.climates]), cases.region.area[own]
    question = Comparison(pairs, own, areas, asked.is_period, statistic.kind == "extent")
    draws, observed = run.draws(question), run.observed
    estimate, count = question.answers(draws, observed), draws.weights.shape[1]
    drawn, fitted = replicates(model, run, question, estimate, confidence), Contrast.of(estimate)

    now, then, event, change = expit(fitted.now), expit(fitted.then), fitted.event, fitted.change
    chances = np.array([now, then])
    least = np.array([[draws.least(*row) for row in zip(climates, areas, strict=True)] for climates in pairs.T])
    found = _with_estimates(_bounds(drawn, fitted, options.predictive), chances, least, event, change)
    say_unreached(chances == 0, count, least)
    _say_undefined(np.isnan(found.ratio.value))

    results = Compared(*(Estimate(*map(cases.by_answer, parts)) for parts in found))
    _, (*_, relative_error) = question.precision(draws, observed)
    unseen = "no draw reached the event, so the period is a lower bound, and the probability ratio a bound too"
    variables = _variables(model, results, statistic, confidence, drawn.method) | {
        "monte_carlo_error": cases.by_answer(
            found.ratio.value * relative_error, describe("Monte Carlo standard error of the probability ratio")
        ),
        "is_lower_bound": xr.Variable(
            ("climate", *cases.sizes), (chances == 0).reshape(2, *cases.sizes.values()), {"long_name": unseen}
        ),
        "extrapolated": cases.extrapolated,
        "sites": cases.site_counts(),
    }
    if not asked.is_period:
        variables["observed"] = cases.observed(model, statistic)
    result = model.finish(variables, cases.coords, "attribution of a regional event")
    return result.assign_attrs(run.attrs(count), statistic=statistic.name)


def attribute(
    model: Model,
    event: Any,
    return_period: Any,
    statistic: Statistic,
    climates: Climates,
    options: Options,
) -> xr.Dataset:
    if (event is None) == (return_period is None):
        raise InputError("Give either the event or its return_period=, such as 100, and not both.")
    statistic, where = on_places(model, over_days(model, statistic, event), climates.factual, event)
    names, is_regional = model.parametric.names, statistic.kind != "site"
    scenes = climates.at(where.at).scenes(model, model.names if is_regional else names)
    asked = periods(return_period) if event is None else read_event(model, scenes[0], event, statistic)
    if statistic.windows is not None and not is_regional:
        asked = statistic.windows.at_sites(asked, event)
    answer = _attribute_region if is_regional else _attribute_sites
    result = answer(model, _Asked(asked, event is None, statistic, scenes), options)
    return result.assign_attrs(answers(options.predictive) | taken_as(model, event, statistic))
