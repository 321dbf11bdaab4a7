"""The return period of a regional event, and the extent of a field."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.simulation.simulator import Simulator
from xmaxid.errors import InputError, warn
from xmaxid.labelled.cf import describe, described
from xmaxid.margins.protocol import Margins
from xmaxid.model.model import Model
from xmaxid.parallel import map_tasks
from xmaxid.products.events.bounds import explain_bounds, regional_replicates
from xmaxid.products.events.region import Region
from xmaxid.products.events.setup import Statistic, event_scene, make_region, margins_of
from xmaxid.products.events.tallies import Counter
from xmaxid.products.far_dependence import warn_if_too_dependent
from xmaxid.products.fields import sample_labels
from xmaxid.resampling.drawing import checked_simulator, in_fields, seeded, spans
from xmaxid.resampling.intervals import interval_method, percentile_bounds
from xmaxid.scene.arguments import check_confidence, check_count, check_seed, periods
from xmaxid.scene.extrapolation import extrapolated
from xmaxid.scene.scene import Scene, Where, coords_of

UNSEEN = 3
"""If none of n draws reaches an event, its probability is below 3 / n, with 95% confidence."""


def periods_from(hits: Array, n: int) -> Floats:
    """Return periods from counts, with the 95% lower bound where the count is zero."""
    if not hits.all():
        warn(
            f"None of {n} simulated fields reached the event in {int((hits == 0).sum())} of {hits.size} climates. "
            f"There the return period is only a lower bound, {max(n / UNSEEN, 1):.0f} years, marked by "
            "is_lower_bound. Raise n to learn more, and check the event's units."
        )
    return np.asarray(np.maximum(n / np.where(hits > 0, hits, UNSEEN), 1))


def event_variables(model: Model, region: Region, statistic: Statistic) -> dict[str, xr.Variable]:
    """What was measured, for the record."""
    value = statistic.tail(model).orient(float(region.observed(margins_of(model))[0]))
    return {
        "observed": described((), value, f"{statistic.name} of the event", statistic_units(model, statistic)),
        "sites": described((), np.int32(len(region.sites)), "number of sites in the event"),
    }


def statistic_units(model: Model, statistic: Statistic) -> str | None:
    return None if callable(statistic.kind) else "1" if statistic.kind == "extent" else model.units


def any_extrapolated(model: Model, scene: Scene, region: Region) -> Array:
    return np.asarray(np.broadcast_to(extrapolated(model, scene), scene.frame.shape)[:, region.chosen].any(axis=1))


def event_return_period(
    model: Model,
    event: Any,
    statistic: Statistic,
    n: int,
    seed: Any,
    where: Where,
    confidence: float,
    progress: bool | None,
) -> xr.Dataset:
    check_confidence(confidence, model)
    n, seed, parameters = check_count(n), check_seed(seed), model.parameters
    scene = event_scene(model, where, model.names)
    region = make_region(model, [scene], required(event), statistic)
    counter = Counter(region, compare=False)
    simulator, notes = checked_simulator(parameters, region.sites, region.ranges(parameters))
    notes = warn_if_too_dependent(model, region.sites, notes)
    tally = counter.count(simulator, parameters, margins_of(model), n, seed, progress)
    hits, period = tally.hits, periods_from(tally.hits, n)
    error = period * np.sqrt((1 - hits / n) / np.where(hits > 0, hits, np.nan))

    long_name = f"return period of the event's {statistic.name}"
    variables = {
        "return_period": scene.by_climate(period, describe(long_name, "year")),
        "monte_carlo_error": scene.by_climate(
            error, describe("Monte Carlo standard error of the return period", "year")
        ),
        "is_lower_bound": scene.by_climate(
            hits == 0, {"long_name": "no draw reached the event, so the period is a 95% lower bound"}
        ),
        "extrapolated": scene.by_climate(
            any_extrapolated(model, scene, region), {"long_name": "outside the fitted covariates"}
        ),
        **event_variables(model, region, statistic),
    }
    if model.is_bootstrapped:
        drawn = regional_replicates(model, counter, tally, n, seed, simulator.neighbours, progress)
        with np.errstate(divide="ignore"):
            replicates, draws = 1 / drawn.probability, drawn.draws
        lower, upper = percentile_bounds(replicates, confidence)
        explain_bounds(np.where(hits > 0, period, np.nan), lower, upper, drawn)
        for side, bound in (("lower", np.where(np.isinf(lower), max(draws / UNSEEN, 1), lower)), ("upper", upper)):
            attrs = describe(
                f"{side} {100 * confidence:g}% bound of the {long_name}", "year", method=interval_method(model, "")
            )
            variables[side] = scene.by_climate(bound, attrs)
        variables["bootstrap_return_period"] = described(
            ("replicate", *scene.rows),
            replicates.reshape(-1, *scene.rows.values()),
            f"{long_name} in each replicate",
            "year",
        )
    result = model.finish(variables, scene.climate_coords, "return period of a regional event")
    return result.assign_attrs(seeded(notes, seed), statistic=statistic.name, draws=n)


def required(event: Any) -> Any:
    if event is None:
        raise InputError("The event must be a field of values, such as maxima.sel(year=2019).")
    return event


def _extents(
    span: tuple[int, int], region: Region, simulator: Simulator, parameters: Parameters, margins: Margins, seed: int
) -> Floats:
    blocks = region.simulated(simulator, parameters, [margins], seed, span)
    return np.concatenate([block[0] for block in blocks], axis=1)


def extent(
    model: Model,
    period: Any,
    reference: Mapping[str, Any],
    event: Any,
    weights: Any,
    n: int,
    seed: Any,
    where: Where,
    progress: bool | None,
) -> xr.DataArray:
    statistic, asked, margins = Statistic("extent", weights, period, reference), periods(period), margins_of(model)
    attrs = describe("share of the region past its own return level")
    if event is not None:
        region = make_region(model, [event_scene(model, where, ())], event, statistic)
        share = xr.Variable(asked.dims, region.observed(margins).reshape(asked.shape), attrs)
        return model.finish_array("extent", share, asked.coords.variables)

    seed, parameters, scene = check_seed(seed), model.parameters, event_scene(model, where, model.names)
    n = check_count(n, bytes_each=24 * asked.size * scene.frame.shape[0])
    region = make_region(model, [scene], None, statistic)
    simulator, notes = checked_simulator(parameters, region.sites, region.ranges(parameters))
    notes = warn_if_too_dependent(model, region.sites, notes)
    tasks = spans(n, simulator.cost * len(region.climates))
    parts = map_tasks(
        _extents, tasks, region, simulator, parameters, margins, seed, progress=progress, **in_fields(tasks)
    )
    sizes = {"sample": n} | dict(asked.sizes) | scene.rows
    shares = np.concatenate(parts, axis=1).transpose(1, 2, 0).reshape(tuple(sizes.values()))
    share = xr.Variable(tuple(sizes), shares, attrs | seeded(notes, seed))
    return model.finish_array("extent", share, sample_labels(n) | coords_of(asked) | scene.climate_coords)
