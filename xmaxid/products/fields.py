"""Simulated fields."""

from collections.abc import Mapping
from dataclasses import dataclass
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
from xmaxid.margins.distribution import Distribution
from xmaxid.margins.protocol import Margins
from xmaxid.model.model import Model
from xmaxid.products.forecast import Forecast, answers
from xmaxid.products.samples import Samples, sample_labels
from xmaxid.products.shared_error import SharedError
from xmaxid.resampling.drawing import checked_simulator, seeded
from xmaxid.scene.arguments import check_seed, check_units
from xmaxid.scene.extrapolation import check_surface
from xmaxid.scene.scene import Scene, Where, argument, resolve
from xmaxid.scene.screen import fitted_values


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
    shared_error: SharedError | None
    given: Floats | None
    seed: int
    places: int
    chosen: Array  # The places that are simulated. The others are NaN.
    tail: Tail
    limits: tuple[float, float]  # Of the quantity, before `tail` turns it.
    value: float  # What was given, in the data's units.

    @property
    def cost(self) -> float:
        return self.simulator.cost

    def draw(self, span: tuple[int, int]) -> Floats:
        """The draws of a span, as [draw, place]."""
        numbers = np.arange(*span)
        climate = numbers % self.climates
        ranges = self.ranges[0] if len(self.ranges) == 1 else self.ranges[climate]
        given = self._given_scores(climate, numbers)
        nuggets = self.nuggets if len(self.nuggets) == 1 else self.nuggets[climate]
        values = self.simulator.with_nuggets(nuggets).draw(ranges, self.seed, *span, given=given)
        if self.shared_error is not None:
            for years, margins in self.shared_error.in_pieces(climate, numbers):
                values[years] = margins.quantile(values[years])
        elif self.margins is not None:
            values = self.margins.mapped(lambda part: part if len(part) == 1 else part[climate]).quantile(values)
        values = self.tail.orient(values.clip(*self.limits, out=values))
        if given is not None:
            values[:, self.simulator.first] = self.value
        if len(self.chosen) == self.places:
            return values
        fields = np.full((len(values), self.places), np.nan)
        fields[:, self.chosen] = values
        return fields

    def _given_scores(self, climate: Array, numbers: Array) -> Floats | None:
        """The given value's score in each draw, which has its own margins if the places share an error."""
        if self.given is None or self.shared_error is None:
            return None if self.given is None else self.given[climate]
        scores = np.empty(len(numbers))
        for years, margins in self.shared_error.in_pieces(climate, numbers):
            scores[years] = margins.mapped(lambda part: part[:, self.simulator.first]).cdf(self.tail.orient(self.value))
        return scores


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
    seed, parameters = check_seed(seed), model.parameters
    as_scores = uniform or not model.has_distribution
    if not uniform:
        margins_of(model)
    names = model.range_names if as_scores else (*model.parametric.names, *model.range_names)
    scene = resolve(model, where, names, sites="always" if as_scores else "with margins")
    climates, places = scene.frame.shape
    samples = Samples.of(n, scene.rows, scene.places.sizes, chunks)
    if not as_scores:
        check_surface(model, scene)
    chosen = np.flatnonzero(answerable(scene))
    matrices = at_sites(scene.matrices(), chosen)
    ranges = model.ranges(matrices) * np.ones(len(chosen))
    nuggets = rounded_nuggets(model.nuggets(matrices))
    margins, shared_error, tail = None, None, Tail.UPPER
    if not as_scores:
        site = scene.places.site[None, chosen]
        shared_error, tail = SharedError.of(model, matrices, site, seed) if predictive else None, model.tail
        if shared_error is None or given is not None:
            margins = Forecast(model, predictive, progress).at(matrices, site).mapped(np.atleast_2d)

    first, score, value = None, None, np.nan
    if given is not None:
        first, value = _given_site(model, scene, given, chosen)
        score = np.full(climates, value)
        if margins is not None:
            own = margins.broadcast((climates, len(chosen))).mapped(lambda part: part[:, first])
            score = own.cdf(tail.orient(value))
        is_possible = bool(np.all((score > 0) & (score < 1)))
        if is_possible and shared_error is not None:
            shared_error = shared_error.given(first, float(tail.orient(value)))
            is_possible = shared_error is not None
        if not is_possible:
            beyond = "beyond what the fitted margins allow at that site"
            limit = "outside (0, 1), where scores lie" if as_scores else beyond
            raise InputError(f"The given value {value:g} is {limit}. Check its units and the year.")
    simulator, notes = checked_simulator(
        parameters, placed_sites(scene).take(chosen), ranges, neighbours, first, nuggets=nuggets
    )

    limits = (0.0, 1.0) if as_scores else model.limits
    draws = _Draws(
        simulator=simulator,
        climates=climates,
        ranges=ranges,
        nuggets=nuggets,
        margins=margins,
        shared_error=shared_error,
        given=score,
        seed=seed,
        places=places,
        chosen=chosen,
        tail=tail,
        limits=limits,
        value=value,
    )
    attrs = describe("simulated scores") if as_scores else describe(f"simulated {model.settings.name}", model.units)
    attrs |= seeded(notes, seed) | answers(predictive and not as_scores) | tail.choose({}, tail.mark)
    variable = samples.variable(draws, attrs, progress)
    name = "uniform" if as_scores else model.settings.name
    return model.finish_array(name, variable, {**scene.coords, **sample_labels(samples.n)})
