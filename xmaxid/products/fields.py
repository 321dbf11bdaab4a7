"""Simulated fields."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.simulation.simulator import Simulator
from xmaxid.errors import InputError
from xmaxid.geometry.sites import Sites
from xmaxid.labelled.alignment import site_index
from xmaxid.labelled.cf import describe
from xmaxid.labelled.sentinels import find_sentinels
from xmaxid.labelled.tail import Tail
from xmaxid.margins import gev
from xmaxid.model.model import Model
from xmaxid.parallel import map_tasks
from xmaxid.resampling.drawing import checked_simulator, seeded, spans
from xmaxid.scene.arguments import check_count, check_seed, check_units
from xmaxid.scene.new_places import check_surface
from xmaxid.scene.scene import Scene, Where, argument, resolve
from xmaxid.scene.screen import fitted_values

_MOST_BYTES = 8e9  # The fields are held in memory, and this is about all that a laptop can spare.


def placed_sites(scene: Scene) -> Sites:
    if scene.places.sites is None:
        raise InputError("at= needs positions here: give it 'lon' and 'lat', or planar 'x' and 'y'.")
    return scene.places.sites


def columns_of(matrices: Mapping[str, Array], chosen: Array) -> dict[str, Array]:
    return {name: matrix if matrix.shape[1] == 1 else matrix[:, chosen] for name, matrix in matrices.items()}


def answerable(scene: Scene) -> Array:
    """Which places have margins and every covariate."""
    valid = scene.places.valid
    for matrix in scene.matrices().values():
        valid = valid & np.isfinite(matrix).all(axis=0)
    if not valid.any():
        raise InputError("No place is left to simulate: each has a NaN position, or a NaN covariate in some climate.")
    return np.asarray(valid)


@dataclass(frozen=True)
class _Draws:
    """Draw i is of climate i modulo the number of climates, so that every sample of every climate is independent."""

    simulator: Simulator
    climates: int
    ranges: Floats
    margins: tuple[Floats, ...] | None
    given: Floats | None
    seed: int


def _draw(span: tuple[int, int], draws: _Draws) -> Floats:
    climate = np.arange(*span) % draws.climates
    ranges = draws.ranges[0] if len(draws.ranges) == 1 else draws.ranges[climate]
    given = None if draws.given is None else draws.given[climate]
    scores = draws.simulator.draw(ranges, draws.seed, *span, given=given)
    if draws.margins is None:
        return scores
    return np.asarray(gev.quantile(scores, *(part if len(part) == 1 else part[climate] for part in draws.margins)))


def _given_site(model: Model, scene: Scene, given: Any, chosen: Array) -> tuple[int, float]:
    """The position among `chosen` of the site whose value is fixed, and that value."""
    if not isinstance(given, Mapping) or len(given) != 1:
        raise InputError("given= fixes one site: pass {label: value}, with a tuple of labels for a grid cell.")
    ((label, value),) = given.items()
    (position,) = np.nonzero(chosen == site_index([label], scene.places.coords, scene.places.sizes)[0])
    if not position.size:
        raise InputError(f"The site {label!r} has no fitted margins or covariates, so its value cannot be given.")
    value = argument(value, "given")
    if value.size != 1 or np.isnan(value).any():
        raise InputError(f"given= needs one number for the site {label!r}, not {value.values}.")
    if find_sentinels(value.values, fitted_values(model)).any():
        raise InputError(f"The given value {value.item():g} is a code for a missing value. Give another site's value.")
    if value.attrs.get("units") != "1":
        check_units(model, value, "The given value")
    return int(position[0]), float(value.item())


def simulate(
    model: Model,
    n: int,
    seed: Any,
    uniform: bool,
    given: Any,
    neighbours: int | None,
    where: Where,
    progress: bool | None,
) -> xr.DataArray:
    n, seed, parameters = check_count(n), check_seed(seed), model.parameters
    as_scores = uniform or model.margins.of_scores
    names = model.range_names if as_scores else (*model.gev.names, *model.range_names)
    scene = resolve(model, where, names, sites="always" if as_scores else "with margins")
    climates, places = scene.frame.shape
    if 8 * n * climates * places > _MOST_BYTES:
        raise InputError(
            f"{n} fields of {places} sites in {climates} climates need {8e-9 * n * climates * places:.0f} GB. Lower n, "
            "choose one year=, or use event_return_period or extent, which do not keep the fields."
        )
    if not as_scores:
        check_surface(model, scene)
    chosen = np.flatnonzero(answerable(scene))
    matrices = columns_of(scene.matrices(), chosen)
    ranges = model.ranges(matrices) * np.ones(len(chosen))
    margins, tail = None, Tail.UPPER
    if not as_scores:
        site = scene.places.site[None, chosen]
        margins, tail = tuple(map(np.atleast_2d, model.gev.parameters(matrices, site))), model.tail

    first = score = None
    if given is not None:
        first, value = _given_site(model, scene, given, chosen)
        own = (np.broadcast_to(part, (climates, len(chosen)))[:, first] for part in margins or ())
        score = np.full(climates, value) if margins is None else gev.cdf(tail.orient(value), *own)
        if not np.all((score > 0) & (score < 1)):
            limit = (
                "outside (0, 1), where scores lie" if as_scores else "beyond what the fitted margins allow at that site"
            )
            raise InputError(f"The given value {value:g} is {limit}. Check its units and the year.")
    simulator, notes = checked_simulator(parameters, placed_sites(scene).take(chosen), ranges, neighbours, first)

    fields, tasks = np.full((n * climates, places), np.nan), spans(n * climates, simulator.cost)
    draws = _Draws(simulator, climates, ranges, margins, score, seed)
    for span, part in zip(tasks, map_tasks(_draw, tasks, draws, label="Simulating", progress=progress), strict=True):
        fields[slice(*span), chosen] = tail.orient(part if margins is None else part.clip(*model.limits))
    if first is not None:
        fields[:, chosen[first]] = value
    sizes = {"sample": n, **scene.rows, **scene.places.sizes}
    attrs = describe("simulated scores") if as_scores else describe(f"simulated {model.settings.name}", model.units)
    attrs |= seeded(notes, seed) | tail.choose({}, tail.mark)
    variable = xr.Variable(tuple(sizes), fields.reshape(tuple(sizes.values())), attrs)
    name = "uniform" if as_scores else model.settings.name
    return model.finish_array(name, variable, {**scene.coords, **sample_labels(n)})


def sample_labels(n: int) -> dict[Hashable, xr.Variable]:
    return {"sample": xr.Variable("sample", np.arange(n), {"long_name": "number of the simulated field"})}
