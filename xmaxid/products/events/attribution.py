"""How much likelier, and how much stronger, one climate makes an event than another."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Floats
from xmaxid.errors import InputError, listing, warn
from xmaxid.labelled.cf import describe, described
from xmaxid.labelled.tail import Tail
from xmaxid.margins import gev
from xmaxid.margins.protocol import GevMargins
from xmaxid.model.evaluate import by_blocks
from xmaxid.model.model import Model
from xmaxid.products.events import rarity
from xmaxid.products.events.bounds import Replicates, explain_bounds, regional_replicates
from xmaxid.products.events.region import Region
from xmaxid.products.events.setup import Statistic, event_field, event_scene, make_region
from xmaxid.products.events.tallies import Counter, Tally
from xmaxid.products.far_dependence import warn_if_too_dependent
from xmaxid.products.levels import BEYOND_ENDPOINT, replicate_parameters
from xmaxid.resampling.drawing import checked_simulator, seeded
from xmaxid.resampling.intervals import interval_method, percentile_bounds
from xmaxid.resampling.margin_draws import DRAWS, MARGINS_ONLY, margin_draws
from xmaxid.scene.arguments import check_confidence, check_count, check_seed
from xmaxid.scene.extrapolation import extrapolated
from xmaxid.scene.scene import Scene, Where

CLIMATES = ("factual", "counterfactual")
_SIDES = ("", "_lower", "_upper")
_EXTRAPOLATED = {"long_name": "either climate is outside the fitted covariates"}


def _scenes(model: Model, climates: Sequence[Any], at: Any, names: Sequence[str]) -> list[Scene]:
    """Both climates on one frame, after checking that they make a comparison."""
    first, second = (event_scene(model, Where.of(at, climate), names) for climate in climates)
    for dim in set(first.rows) & set(second.rows):
        if first.rows[dim] != second.rows[dim] or (
            dim in first.coords and not first.coords[dim].equals(second.coords[dim])
        ):
            raise InputError(f"The two climates have different lists along {dim!r}. Give one of them a single value.")
    rows = {**first.rows, **second.rows}
    same = [name for name in names if first.variables[name].broadcast_equals(second.variables[name])]
    if set(model.margin_names) <= set(same):
        in_time = [name for name in model.margin_names if model.varies_in_time(name)]
        remedy = (
            f"Give them different values of {listing(in_time)}."
            if in_time
            else "Fit the margins with a trend, such as trend='gmst'."
        )
        raise InputError(f"The two climates differ in nothing that the margins use. {remedy}")
    if fixed := [name for name in same if model.varies_in_time(name)]:
        warn(
            f"The model also changes with {listing(fixed)}, which stays fixed between the two climates: its part of "
            "the change is left out."
        )
    coords = _joint_coords(first, second)
    coords["climate"] = xr.Variable("climate", np.array(CLIMATES), {"long_name": "climate"})
    return [replace(scene, rows=rows, coords=coords) for scene in (first, second)]


def _joint_coords(first: Scene, second: Scene) -> dict[Hashable, xr.Variable]:
    """The labels of both scenes. A single value that differs between them goes on `climate`."""
    coords = {}
    for name in {**first.coords, **second.coords}:
        found = [scene.coords[name] for scene in (first, second) if name in scene.coords]
        widest = max(found, key=lambda variable: variable.ndim)
        if len(found) == 2 and not widest.ndim and not found[0].equals(found[1]):
            coords[name] = xr.Variable("climate", [variable.values for variable in found], widest.attrs)
        elif name in widest.dims or (len(found) == 2 and found[0].equals(found[1])):
            coords[name] = widest
    return coords


def _ratio(factual: Floats, counterfactual: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(factual / counterfactual)


def _compare_site(
    event: Floats, factual: Sequence[Floats], counterfactual: Sequence[Floats], limits: tuple[float, float]
) -> list[Floats]:
    """The probability ratio, the change in intensity, and the two probabilities."""
    now, then = gev.survival(event, *factual), gev.survival(event, *counterfactual)
    with np.errstate(divide="ignore", invalid="ignore"):
        by_quantile = gev.quantile(gev.cdf(event, *factual), *counterfactual)
        as_rare = np.where(now < 0.5, gev.return_level(1 / now, *counterfactual), by_quantile)
    change = np.where((now > 0) & np.isfinite(as_rare), event - as_rare.clip(*limits), np.nan)
    return list(np.broadcast_arrays(_ratio(now, then), change, now, then))


def _by_site(
    margins: Sequence[GevMargins],
    matrices: Mapping[str, Array],
    site: Array,
    *,
    confidence: float,
    limits: tuple[float, float],
    predictive: bool,
) -> list[Array]:
    climates = [
        {key.partition("#")[2]: matrix for key, matrix in matrices.items() if key.startswith(f"{label}#")}
        for label in CLIMATES
    ]
    event = matrices["event"]
    if predictive:
        factual, counterfactual = (margins[0].error_law(climate, site) for climate in climates)
        now, then = factual.survival(event), counterfactual.survival(event)
        ratio, change = _ratio(now, then), event - counterfactual.level(now).clip(*limits)
    else:
        fitted = [margins[0].parameters(climate, site) for climate in climates]
        ratio, change, now, then = _compare_site(event, fitted[0], fitted[1], limits)
    drawn = zip(*(replicate_parameters(margins, climate, site) for climate in climates), strict=True)
    ratios, changes = np.array([_compare_site(event, first, second, limits)[:2] for first, second in drawn]).swapaxes(
        0, 1
    )
    bounded = [ratio, *percentile_bounds(ratios, confidence), change, *percentile_bounds(changes, confidence)]
    return [*bounded, _ratio(np.ones(1), now), _ratio(np.ones(1), then)]


def _variables(
    model: Model, results: Sequence[xr.Variable], units: str | None, tail: Tail, confidence: float
) -> dict[str, xr.Variable]:
    """Name the six estimates and bounds, and the two return periods."""
    ratios, changes = [results[0], results[1].clip(min=0), results[2]], tail.orient_bounded(*results[3:6])
    method: dict[str, Any] = {"method": interval_method(model, MARGINS_ONLY), "confidence": confidence}
    variables: dict[str, xr.Variable] = {}
    for side, ratio, change in zip(_SIDES, ratios, changes, strict=True):
        lead, more = (f"{side[1:]} {100 * confidence:g}% bound of the ", method) if side else ("", {})
        ratio.attrs = describe(f"{lead}probability ratio, factual over counterfactual", "1", **more)
        change.attrs = describe(f"{lead}change in intensity at the same rarity", units, difference=True, **more)
        variables |= {f"probability_ratio{side}": ratio, f"intensity_change{side}": change}
    variables["return_period"] = xr.Variable.concat(results[6:], "climate")
    variables["return_period"].attrs = describe("return period of the event", "year")
    return variables


def _say_undefined(undefined: Array) -> None:
    if count := int(undefined.sum()):
        warn(
            f"{count} probability ratio{' is' if count == 1 else 's are'} undefined (NaN): the event is out of reach "
            "in both climates, and 0 / 0 is not 1."
        )


def _attribute_sites(
    model: Model,
    event: Any,
    scenes: Sequence[Scene],
    seed: int,
    confidence: float,
    predictive: bool,
    progress: bool | None,
) -> xr.Dataset:
    scene = scenes[0]
    matrices: dict[str, Array] = {}
    for label, climate in zip(CLIMATES, scenes, strict=True):
        matrices |= {f"{label}#{name}": matrix for name, matrix in climate.matrices().items()}
    matrices["event"] = event_field(model, scene, event)[None] + scene.blank
    margins = model.gev_and_replicates + ([] if model.is_bootstrapped else margin_draws(model, seed, False, progress))
    function = partial(_by_site, confidence=confidence, limits=model.limits, predictive=predictive)
    results = by_blocks(
        function, margins, matrices, scene.places.site[None], scene.frame, 8, lazy=False, progress=progress
    )
    results = [result.compute() for result in results]
    _say_undefined(np.isinf(results[6].values) & np.isinf(results[7].values))
    variables = _variables(model, results, model.units, model.tail, confidence)
    variables["return_period"].attrs["comment"] = BEYOND_ENDPOINT
    error = np.where(np.isnan(results[0].values), np.nan, 0.0)
    variables["monte_carlo_error"] = described(results[0].dims, error, "zero: nothing is simulated site by site")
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
    results = map(scene.by_climate, [ratio, *bounds, *changes, *period])
    units = rarity.statistic_units(model, statistic)
    variables = _variables(model, list(results), units, statistic.tail(model), confidence)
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
    model: Model,
    event: Any,
    statistic: Statistic,
    climates: Sequence[Any],
    n: int,
    seed: Any,
    at: Any,
    confidence: float,
    predictive: bool,
    progress: bool | None,
) -> xr.Dataset:
    check_confidence(confidence, model, DRAWS)
    n, seed, names = check_count(n), check_seed(seed), model.gev.names
    if statistic.kind == "site":
        return _attribute_sites(
            model, event, _scenes(model, climates, at, names), seed, confidence, predictive, progress
        )
    scenes = _scenes(model, climates, at, model.names)
    region = make_region(model, scenes, rarity.required(event), statistic)
    return _attribute_region(model, region, statistic, scenes, n, seed, confidence, predictive, progress)
