"""Simulated fields."""

import uuid
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Floats, at_sites
from xmaxid.dependence.simulation.simulator import Simulator, rounded_nuggets
from xmaxid.errors import InputError
from xmaxid.geometry.sites import Sites
from xmaxid.labelled.alignment import site_index
from xmaxid.labelled.cf import describe
from xmaxid.labelled.sentinels import find_sentinels
from xmaxid.labelled.tail import Tail
from xmaxid.limits import CHUNKS, DRAWS, check_limit, check_sizes
from xmaxid.margins.distribution import Distribution
from xmaxid.margins.protocol import Margins
from xmaxid.model.model import Model
from xmaxid.parallel import map_tasks
from xmaxid.parallel.jobs import Sealed
from xmaxid.products.forecast import Forecast, answers
from xmaxid.resampling.drawing import checked_simulator, in_fields, seeded, spans
from xmaxid.scene.arguments import check_count, check_seed, check_units
from xmaxid.scene.extrapolation import check_surface
from xmaxid.scene.scene import Scene, Where, argument, resolve
from xmaxid.scene.screen import fitted_values

_MOST_BYTES = 8e9  # Without chunks the fields are held in memory, and this is about all that a laptop can spare.
_CHUNK_BYTES, _CHUNK_SECONDS = 2**24, 10.0  # An automatic chunk is within both. The draws do not depend on them.


def margins_of(model: Model) -> Margins:
    """The margins, for a question whose answers are values like the data."""
    if not model.has_distribution:
        model.margins.at({}, model.frame.every_site)  # Scores are their own values, and ranks refuse.
    return model.margins


def placed_sites(scene: Scene) -> Sites:
    if scene.places.sites is None:
        raise InputError("at= needs positions here: give it 'lon' and 'lat', or planar 'x' and 'y'.")
    return scene.places.sites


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
    nuggets: Floats
    margins: Distribution | None
    given: Floats | None
    seed: int
    places: int
    chosen: Array  # The places that are simulated. The others are NaN.
    tail: Tail
    limits: tuple[float, float]  # Of the quantity, before `tail` turns it.
    value: float  # What was given, in the data's units.


def _draw(span: tuple[int, int], draws: _Draws) -> Floats:
    """The draws of a span, as [draw, place]."""
    climate = np.arange(*span) % draws.climates
    ranges = draws.ranges[0] if len(draws.ranges) == 1 else draws.ranges[climate]
    given = None if draws.given is None else draws.given[climate]
    nuggets = draws.nuggets if len(draws.nuggets) == 1 else draws.nuggets[climate]
    values = draws.simulator.with_nuggets(nuggets).draw(ranges, draws.seed, *span, given=given)
    if draws.margins is not None:
        margins = draws.margins.mapped(lambda part: part if len(part) == 1 else part[climate])
        values = draws.tail.orient(margins.quantile(values).clip(*draws.limits))
    if given is not None:
        values[:, draws.simulator.first] = draws.value
    if len(draws.chosen) == draws.places:
        return values
    fields = np.full((len(values), draws.places), np.nan)
    fields[:, draws.chosen] = values
    return fields


def _all_fields(draws: _Draws, n: int, progress: bool | None) -> Floats:
    fields, tasks = np.empty((n * draws.climates, draws.places)), spans(n * draws.climates, draws.simulator.cost)
    for span, part in zip(tasks, map_tasks(_draw, tasks, draws, progress=progress, **in_fields(tasks)), strict=True):
        fields[slice(*span)] = part
    return fields


def _chunk(samples: Array, draws: _Draws, shape: tuple[int, ...]) -> Floats:
    start, stop = (int(sample) * draws.climates for sample in (samples[0], samples[-1] + 1))
    return _draw((start, stop), draws).reshape(len(samples), *shape)


def _lazy_fields(draws: _Draws, n: int, shape: tuple[int, ...], size: int | None) -> Any:
    """A task for each `size` samples. All share one copy of `draws`, and so the simulator's tables."""
    import dask.array  # It is slow to import.

    if size is None:
        fields = min(_CHUNK_BYTES / (8 * draws.places), _CHUNK_SECONDS / draws.simulator.cost)
        size = max(int(fields / draws.climates), 1)
    samples, name = dask.array.arange(n, chunks=min(size, n)), uuid.uuid4().hex
    shared = dask.delayed(Sealed(draws), name=f"simulator-{name}", traverse=False).value
    axes, sizes = range(1, 1 + len(shape)), (*samples.chunks, *shape)
    meta = np.empty((0,) * len(sizes))
    return samples.map_blocks(_chunk, shared, shape, name=f"simulate-{name}", new_axis=axes, chunks=sizes, meta=meta)


def _chunk_size(chunks: Any, n: int) -> int | None:
    """The samples in a chunk, or None if that is left to the package."""
    size = chunks.get("sample", "auto") if isinstance(chunks, Mapping) and set(chunks) <= {"sample"} else chunks
    if size is True or (isinstance(size, str) and size == "auto"):
        return None
    if isinstance(size, Integral) and (int(size) > 0 or size == -1):
        return n if size == -1 else int(size)
    raise InputError(
        f'chunks={chunks!r} is not understood. A field is drawn whole, so give "auto", the number of samples in a '
        'chunk, or {"sample": that number}.'
    )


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
    chunks: Any,
    predictive: bool,
) -> xr.DataArray:
    n, seed, parameters = check_count(n), check_seed(seed), model.parameters
    size = None if chunks is None else _chunk_size(chunks, n)
    as_scores = uniform or not model.has_distribution
    if not uniform:
        margins_of(model)
    names = model.range_names if as_scores else (*model.parametric.names, *model.range_names)
    scene = resolve(model, where, names, sites="always" if as_scores else "with margins")
    climates, places = scene.frame.shape
    if chunks is None and 8 * n * climates * places > _MOST_BYTES:
        raise InputError(
            f"{n} fields of {places} sites in {climates} climates need {8e-9 * n * climates * places:.0f} GB. Lower n, "
            "choose one year=, pass chunks='auto' and write the lazy result to a file, or use event_return_period or "
            "extent, which do not keep the fields."
        )
    check_sizes({"sample": n}, bytes_each=32)  # Even lazy fields have their numbers in memory.
    check_sizes({**scene.rows, **scene.places.sizes}, bytes_each=64)
    check_sizes({"sample": n, **scene.rows, **scene.places.sizes}, bytes_each=8 if chunks is None else 0, limit=DRAWS)
    check_limit(n // (size or n), CHUNKS, "The result", "chunks", "Put more samples in a chunk.")
    if not as_scores:
        check_surface(model, scene)
    chosen = np.flatnonzero(answerable(scene))
    matrices = at_sites(scene.matrices(), chosen)
    ranges = model.ranges(matrices) * np.ones(len(chosen))
    nuggets = rounded_nuggets(model.nuggets(matrices))
    margins, tail = None, Tail.UPPER
    if not as_scores:
        site = scene.places.site[None, chosen]
        margins, tail = Forecast(model, predictive, progress).at(matrices, site).mapped(np.atleast_2d), model.tail

    first, score, value = None, None, np.nan
    if given is not None:
        first, value = _given_site(model, scene, given, chosen)
        score = np.full(climates, value)
        if margins is not None:
            own = margins.mapped(lambda part: np.broadcast_to(part, (climates, len(chosen)))[:, first])
            score = own.cdf(tail.orient(value))
        if not np.all((score > 0) & (score < 1)):
            limit = (
                "outside (0, 1), where scores lie" if as_scores else "beyond what the fitted margins allow at that site"
            )
            raise InputError(f"The given value {value:g} is {limit}. Check its units and the year.")
    simulator, notes = checked_simulator(
        parameters, placed_sites(scene).take(chosen), ranges, neighbours, first, nuggets=nuggets
    )

    limits = (0.0, 1.0) if margins is None else model.limits
    draws = _Draws(simulator, climates, ranges, nuggets, margins, score, seed, places, chosen, tail, limits, value)
    sizes = {**scene.rows, **scene.places.sizes}
    shape = tuple(sizes.values())
    fields = (
        _all_fields(draws, n, progress).reshape(n, *shape) if chunks is None else _lazy_fields(draws, n, shape, size)
    )
    attrs = describe("simulated scores") if as_scores else describe(f"simulated {model.settings.name}", model.units)
    attrs |= seeded(notes, seed) | answers(predictive and not as_scores) | tail.choose({}, tail.mark)
    variable = xr.Variable(("sample", *sizes), fields, attrs)
    name = "uniform" if as_scores else model.settings.name
    return model.finish_array(name, variable, {**scene.coords, **sample_labels(n)})


def sample_labels(n: int) -> dict[Hashable, xr.Variable]:
    return {"sample": xr.Variable("sample", np.arange(n), {"long_name": "number of the simulated field"})}
