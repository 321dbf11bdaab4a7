"""How much likelier, and how much stronger, one climate makes an event than another."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import expit

from xmaxid.arrays import Array, Floats
from xmaxid.errors import InputError, warn
from xmaxid.labelled.cf import describe
from xmaxid.model.model import Model
from xmaxid.products.events import by_site
from xmaxid.products.events.bounds import Replicates, regional_replicates
from xmaxid.products.events.cases import make_cases
from xmaxid.products.events.climates import CLIMATES, Climates
from xmaxid.products.events.draws import Draws
from xmaxid.products.events.given_events import read_event
from xmaxid.products.events.questions import Comparison
from xmaxid.products.events.rarity import Options, check_reach, say_if_biased, say_unreached
from xmaxid.products.events.setup import Statistic, within_regions
from xmaxid.products.levels import BEYOND_ENDPOINT
from xmaxid.resampling.intervals import bounded, interval_method
from xmaxid.scene.arguments import periods
from xmaxid.scene.extrapolation import extrapolated
from xmaxid.scene.scene import Scene

_EXTRAPOLATED = {"long_name": "either climate is outside the fitted covariates"}
_GRID_CHANCES = expit(np.linspace(-13, 7, 60))  # A predictive curve is interpolated between the levels of these.


def _variables(
    model: Model, results: Mapping[str, Sequence[xr.Variable]], statistic: Statistic, confidence: float, method: str
) -> dict[str, xr.Variable]:
    """Name the `COMPARED` quantities, each of which comes as an estimate and its bounds."""
    tail, units = statistic.tail(model), statistic.units(model)
    periods = [xr.Variable.concat(pair, "climate") for pair in zip(*(results[name] for name in CLIMATES), strict=True)]
    event = [part.isel(counterfactual=0, missing_dims="ignore") for part in results["event"]]
    change = "change in intensity at the same rarity"
    named = {
        "probability_ratio": (results["ratio"], describe("probability ratio, factual over counterfactual")),
        "intensity_change": (tail.orient_bounded(*results["change"]), describe(change, units, difference=True)),
        "relative_change": (results["relative"], describe(f"relative {change}", "percent")),
        "event": (tail.orient_bounded(*event), describe("value of the event", units)),
        "return_period": (periods, describe("return period of the event", "year")),
    }
    is_positive = model.settings.never_negative or model.parametric.form.is_scale
    if not is_positive or statistic.kind == "extent" or callable(statistic.kind):
        del named["relative_change"]
    variables: dict[str, xr.Variable] = {}
    for name, (parts, attrs) in named.items():
        variables |= bounded(name, parts, attrs, confidence, method, prefix=f"{name}_")
    return variables


def _say_undefined(undefined: Array) -> None:
    if count := int(undefined.sum()):
        warn(
            f"{count} probability ratio{' is' if count == 1 else 's are'} undefined (NaN): the event is out of reach "
            "in both climates, and 0 / 0 is not 1."
        )


def _attribute_sites(
    model: Model, asked: xr.DataArray, is_period: bool, statistic: Statistic, scenes: Sequence[Scene],
    predictive: bool, options: Options,
) -> xr.Dataset:  # fmt: skip
    scenes = [scene.with_rows(asked.sizes, asked.coords.variables) for scene in scenes]
    scene, confidence = scenes[0], options.confidence
    results = by_site.compare(model, scenes, asked.variable, is_period, confidence, predictive, options.progress)
    _say_undefined(np.isinf(results["factual"][0].values) & np.isinf(results["counterfactual"][0].values))
    variables = _variables(model, results, statistic, confidence, interval_method(model, by_site.METHOD))
    variables["return_period"].attrs["comment"] = BEYOND_ENDPOINT
    variables["monte_carlo_error"] = by_site.no_error(results["ratio"][0])
    marks = extrapolated(model, scenes[0]) | extrapolated(model, scenes[1])
    variables["extrapolated"] = scene.result(marks, _EXTRAPOLATED)
    return within_regions(model, scene, statistic, model.finish(variables, scene.coords, "attribution, site by site"))


def _grid(draws: Draws, question: Comparison, events: Floats) -> Floats:
    """Rising values [row, value] that span both climates, and go on above them, where only the fit's error reaches."""
    rows = []
    for pair, area, event in zip(question.climates, question.areas, events, strict=True):
        own = np.concatenate([[event], *(draws.level(climate, area, _GRID_CHANCES) for climate in pair)])
        rows.append(np.sort([*own, *(own.max() + np.ptp(own) * np.linspace(0.05, 1, 20) ** 2)]))
    return np.array(rows)


def _predictive(question: Comparison, drawn: Replicates, asked: Floats) -> Floats:
    """The two chances, the event and its change, from probabilities that are averaged over the fit's error."""
    assert question.grid is not None
    curves, rows = np.log(expit(drawn.answers[:, 6:]).mean(axis=0).clip(1e-300)), []
    for grid, both, own in zip(question.grid, curves.T, asked, strict=True):
        first, second = np.minimum.accumulate(both.reshape(2, -1), axis=1)
        event = np.interp(np.log(own), -first, grid) if question.is_period else own
        now = -np.log(own) if question.is_period else np.interp(event, grid, first)
        chances = np.exp([now, np.interp(event, grid, second)])
        change = np.interp(-now, -first, grid) - np.interp(-now, -second, grid)
        rows.append([*(chances * (chances > 1e-20)), event, change])
    return np.array(rows).T


def _ratio_bounds(drawn: Replicates, ratio: Floats, confidence: float) -> list[Floats]:
    """Where too few draws reach the event, a milder event's ratio bounds its own on the side of 1, and no further."""
    ratios, is_milder = np.exp(drawn.answers[:, 4]), np.isinf(drawn.answers[:, 5])
    lower, _ = drawn.bounds(np.where(is_milder & (ratios < 1), 0, ratios), ratio, confidence)
    _, upper = drawn.bounds(np.where(is_milder & (ratios > 1), np.inf, ratios), ratio, confidence)
    never = np.isinf(drawn.answers[:, :2]).all(axis=1).mean(axis=0) > (1 + confidence) / 2
    return [np.where(never & np.isnan(ratio), np.nan, bound) for bound in (lower, upper)]


@np.errstate(divide="ignore", invalid="ignore")
def _attribute_region(
    model: Model, asked: xr.DataArray, is_period: bool, statistic: Statistic, scenes: Sequence[Scene],
    predictive: bool, options: Options,
) -> xr.Dataset:  # fmt: skip
    cases, confidence = make_cases(model, scenes, asked, statistic), options.confidence
    run, own = options.run(model, cases, statistic), cases.flat(cases.case)
    pairs, areas = np.column_stack([cases.flat(climate) for climate in cases.climates]), cases.region.area[own]
    question = Comparison(pairs, own, areas, is_period, statistic.kind == "extent")
    draws, observed = run.draws(question), run.observed
    if predictive:
        question = replace(question, grid=_grid(draws, question, question.answers(draws, observed)[2]))
    estimate, count = question.answers(draws, observed), draws.weights.shape[1]
    drawn = regional_replicates(model, run, question, estimate)
    least = np.array([[draws.least(*row) for row in zip(climates, areas, strict=True)] for climates in pairs.T])

    def compared(chances: Floats, event: Floats, change: Floats) -> list[Floats]:
        return [chances[0] / chances[1], change, 100 * (np.abs(event / (event - change)) - 1), event, *(1 / chances)]

    def with_bounds_if_unreached(chances: Floats, event: Floats, change: Floats) -> list[Floats]:
        ratio, *rest = compared(np.where(chances > 0, chances, np.minimum(least, chances.max(axis=0))), event, change)
        return [ratio, *rest[:3], *(1 / np.where(chances > 0, chances, least))]

    chances, replicates = expit(estimate[:2]), np.moveaxis(drawn.answers, 1, 0)
    plain = compared(chances, *estimate[2:4])
    bounds = [_ratio_bounds(drawn, np.where(chances.all(axis=0), plain[0], np.nan), confidence)]
    for found, values in zip(plain[1:], compared(expit(replicates[:2]), *replicates[2:4])[1:], strict=True):
        bounds.append(drawn.bounds(values, found, confidence))
    say_if_biased(np.where(chances.all(axis=0), plain[0], np.nan), bounds[0][0], bounds[0][1], drawn)
    relative_error, (event, change) = question.precision(draws, observed)[1][2], estimate[2:4]
    if predictive:
        folded = _predictive(question, drawn, observed[own])
        chances, event, change = folded[:2], folded[2], folded[3]
    estimates = with_bounds_if_unreached(chances, event, change)
    say_unreached(chances == 0, count, least)
    _say_undefined(np.isnan(estimates[0]))
    # An estimate that is itself a bound must not lie on the wrong side of the fit's bounds.
    bounds[0][0] = np.where(chances[0] == 0, np.fmin(bounds[0][0], estimates[0]), bounds[0][0])
    estimates[0] = np.where((chances[1] == 0) & (bounds[0][0] > estimates[0]), bounds[0][0], estimates[0])
    for at in (-2, -1):
        bounds[at][0] = np.where(np.isinf(bounds[at][0]), estimates[at], bounds[at][0])
        estimates[at] = np.where(chances[at] == 0, np.maximum(estimates[at], bounds[at][0]), estimates[at])

    parts = zip(by_site.COMPARED, estimates, bounds, strict=True)
    results = {name: [cases.by_answer(part) for part in (found, *sides)] for name, found, sides in parts}
    unseen = "no draw reached the event, so the period is a lower bound, and the probability ratio a bound too"
    variables = _variables(model, results, statistic, confidence, drawn.method) | {
        "monte_carlo_error": cases.by_answer(
            estimates[0] * relative_error, describe("Monte Carlo standard error of the probability ratio")
        ),
        "is_lower_bound": xr.Variable(
            ("climate", *cases.sizes), (chances == 0).reshape(2, *cases.sizes.values()), {"long_name": unseen}
        ),
        "extrapolated": cases.extrapolated,
        "sites": cases.site_counts(),
    }
    if not is_period:
        variables["observed"] = cases.observed(model, statistic)
    result = model.finish(variables, cases.coords, "attribution of a regional event")
    return result.assign_attrs(run.attrs(count), statistic=statistic.name)


def attribute(
    model: Model, event: Any, return_period: Any, statistic: Statistic, climates: Climates, predictive: bool,
    options: Options,
) -> xr.Dataset:  # fmt: skip
    if (event is None) == (return_period is None):
        raise InputError("Give either the event or its return_period=, such as 100, and not both.")
    names, is_regional = model.parametric.names, statistic.kind != "site"
    scenes = climates.scenes(model, model.names if is_regional else names)
    asked = periods(return_period) if event is None else read_event(model, scenes[0], event, statistic)
    if is_regional and event is None:
        check_reach(asked, options)
    answer = _attribute_region if is_regional else _attribute_sites
    return answer(model, asked, event is None, statistic, scenes, predictive, options)
