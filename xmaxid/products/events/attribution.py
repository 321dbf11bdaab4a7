"""How much likelier, and how much stronger, one climate makes an event than another."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Floats
from xmaxid.errors import InputError, warn
from xmaxid.labelled.cf import describe
from xmaxid.margins import joint_law
from xmaxid.model.model import Model
from xmaxid.products.events import by_site, rarity
from xmaxid.products.events.bounds import Replicates, explain_bounds, regional_replicates
from xmaxid.products.events.climates import CLIMATES, Climates
from xmaxid.products.events.given_events import read_event
from xmaxid.products.events.region import Region
from xmaxid.products.events.setup import Statistic, make_region
from xmaxid.products.events.tallies import Counter, Tally
from xmaxid.products.far_dependence import warn_if_too_dependent
from xmaxid.products.levels import BEYOND_ENDPOINT
from xmaxid.resampling.drawing import checked_simulator, seeded
from xmaxid.resampling.intervals import bounded, interval_method, percentile_bounds
from xmaxid.resampling.margin_draws import DRAWS, MARGINS_ONLY
from xmaxid.scene.arguments import check_confidence, check_count, check_seed, periods
from xmaxid.scene.extrapolation import extrapolated
from xmaxid.scene.scene import Scene

_EXTRAPOLATED = {"long_name": "either climate is outside the fitted covariates"}


def _ratio(factual: Floats, counterfactual: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(factual / counterfactual)


def _variables(
    model: Model, results: Mapping[str, Sequence[xr.Variable]], statistic: Statistic, confidence: float, method: str
) -> dict[str, xr.Variable]:
    """Name the `COMPARED` quantities, each of which comes as an estimate and its bounds."""
    tail, units = statistic.tail(model), rarity.statistic_units(model, statistic)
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
    is_positive = model.settings.never_negative or model.gev.form.is_scale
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
    confidence: float, predictive: bool, progress: bool | None,
) -> xr.Dataset:  # fmt: skip
    scenes = [scene.with_rows(asked.sizes, asked.coords.variables) for scene in scenes]
    scene = scenes[0]
    results = by_site.compare(model, scenes, asked.variable, is_period, confidence, predictive, progress)
    _say_undefined(np.isinf(results["factual"][0].values) & np.isinf(results["counterfactual"][0].values))
    variables = _variables(model, results, statistic, confidence, interval_method(model, by_site.METHOD))
    variables["return_period"].attrs["comment"] = BEYOND_ENDPOINT
    variables["monte_carlo_error"] = by_site.no_error(results["ratio"][0])
    marks = extrapolated(model, scenes[0]) | extrapolated(model, scenes[1])
    variables["extrapolated"] = scene.result(marks, _EXTRAPOLATED)
    return model.finish(variables, scene.coords, "attribution, site by site")


def _counted_ratio(tally: Tally) -> tuple[Floats, Floats]:
    """The probability ratio and its Monte Carlo error. Where one climate never reached the event, it is a bound."""
    now, then = np.split(tally.hits, 2)
    ratio = np.where(now + then > 0, _ratio(*(np.where(hits > 0, hits, rarity.UNSEEN) for hits in (now, then))), np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        return ratio, np.where(now * then > 0, ratio * np.sqrt((now + then - 2.0 * tally.both) / now / then), np.nan)


def _ratio_bounds(ratio: Floats, error: Floats, drawn: Replicates, confidence: float) -> list[Floats]:
    """A replicate that never reached the event in one climate gives only its own bound."""
    reached, unreached = np.split(drawn.probability, 2, axis=1)
    least = rarity.UNSEEN / drawn.draws
    lower, _ = percentile_bounds(_ratio(reached, np.where(unreached > 0, unreached, least)), confidence)
    _, upper = percentile_bounds(_ratio(np.where(reached > 0, reached, least), unreached), confidence)
    explain_bounds(np.where(np.isnan(error), np.nan, ratio), lower, upper, drawn)
    return [np.where(np.isnan(ratio), np.nan, bound) for bound in (lower, upper)]


def _attribute_region(
    model: Model, region: Region, statistic: Statistic, scenes: Sequence[Scene], n: int, seed: int,
    confidence: float, predictive: bool, progress: bool | None,
) -> xr.Dataset:  # fmt: skip
    scene, parameters, counter = scenes[0], model.parameters, Counter(region, compare=True)
    simulator, notes = checked_simulator(parameters, region.sites, region.ranges(parameters))
    notes = warn_if_too_dependent(model, region.sites, notes)
    tally = counter.count(simulator, parameters, model.gev, n, seed, progress)
    (ratio, error), period = _counted_ratio(tally), np.split(rarity.periods_from(tally.hits, n), 2)
    _say_undefined(np.isnan(ratio))
    drawn = regional_replicates(model, counter, tally, n, seed, simulator.neighbours, progress)
    changes = tally.change(), *percentile_bounds(drawn.change, confidence)
    bounds = _ratio_bounds(ratio, error, drawn, confidence)
    if predictive:  # The replicates are draws of the fit's error, so their mean probability folds it in.
        now, then = np.split(drawn.probability.mean(axis=0), 2)
        ratio, period = _ratio(now, then), [_ratio(np.ones(1), now), _ratio(np.ones(1), then)]
    with np.errstate(divide="ignore"):
        periods = np.split(
            np.array([np.concatenate(period), *percentile_bounds(1 / drawn.probability, confidence)]), 2, 1
        )
    event = region.observed(model.gev) + np.zeros((3, len(ratio)))
    relative = [100 * change / (event[0] - change) for change in changes]
    parts = zip(by_site.COMPARED, ([ratio, *bounds], changes, relative, event, *periods), strict=True)
    results = {name: [scene.by_climate(part) for part in own] for name, own in parts}
    variables = _variables(model, results, statistic, confidence, interval_method(model, MARGINS_ONLY))
    variables["monte_carlo_error"] = scene.by_climate(
        error, describe("Monte Carlo standard error of the probability ratio")
    )
    unseen = "no draw reached the event, so the period is a 95% lower bound, and the probability ratio a bound too"
    variables["is_lower_bound"] = xr.Variable(
        ("climate", *scene.rows), (tally.hits == 0).reshape(2, *scene.rows.values()), {"long_name": unseen}
    )
    marks = rarity.any_extrapolated(model, scenes[0], region) | rarity.any_extrapolated(model, scenes[1], region)
    variables["extrapolated"] = scene.by_climate(marks, _EXTRAPOLATED)
    variables |= rarity.event_variables(model, region, statistic)
    result = model.finish(variables, scene.climate_coords, "attribution of a regional event")
    return result.assign_attrs(seeded(notes, seed), statistic=statistic.name, draws=n)


def attribute(
    model: Model, event: Any, return_period: Any, statistic: Statistic, climates: Climates, n: int, seed: Any,
    confidence: float, predictive: bool, progress: bool | None,
) -> xr.Dataset:  # fmt: skip
    check_confidence(confidence, model, joint_law.DRAWS if statistic.kind == "site" else DRAWS)
    n, seed, names = check_count(n), check_seed(seed), model.gev.names
    if (event is None) == (return_period is None):
        raise InputError("Give either the event or its return_period=, such as 100, and not both.")
    if statistic.kind == "site":
        scenes = climates.scenes(model, names)
        asked = periods(return_period) if event is None else read_event(model, scenes[0], event, statistic)
        return _attribute_sites(model, asked, event is None, statistic, scenes, confidence, predictive, progress)
    scenes = climates.scenes(model, model.names)
    region = make_region(model, scenes, rarity.required(event), statistic)
    return _attribute_region(model, region, statistic, scenes, n, seed, confidence, predictive, progress)
