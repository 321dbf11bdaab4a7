"""Simulated seasons of days."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any, Self

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Floats, at_sites
from xmaxid.days.margins import DayMargins, Reduction
from xmaxid.days.season import SeasonDays
from xmaxid.days.simulator import DaySimulator, Persistence
from xmaxid.errors import InputError
from xmaxid.labelled.cf import describe
from xmaxid.labelled.tail import Tail
from xmaxid.margins.distribution import Distribution
from xmaxid.model.days import DayModel
from xmaxid.model.model import Model
from xmaxid.products.fields import answerable, placed_sites
from xmaxid.products.forecast import Forecast, answers
from xmaxid.products.samples import Samples, sample_labels
from xmaxid.products.shared_error import SharedError
from xmaxid.resampling.drawing import seeded
from xmaxid.scene.arguments import check_seed
from xmaxid.scene.extrapolation import check_surface
from xmaxid.scene.scene import Scene, Where, resolve

_VALUES_AT_ONCE = 2**19  # They stay in the processor's cache.


def steps(span: tuple[int, int], values_each: int) -> list[tuple[int, int]]:
    """A span of years, in pieces that are worked on at once."""
    step = max(_VALUES_AT_ONCE // values_each, 1)
    return [(start, min(start + step, span[1])) for start in range(*span, step)]


@dataclass(frozen=True)
class SeasonDraws:
    """Draw i is of climate i modulo their number. `yearly` and `reduction` hold arrays [climate, chosen place]."""

    simulator: DaySimulator
    persistence: Persistence
    margins: DayMargins
    yearly: Distribution
    shared_error: SharedError | None  # With it, each draw has yearly margins of its own.
    reduction: Reduction
    seed: int
    places: int
    chosen: Array  # The places that are simulated. The others are NaN.
    tail: Tail
    limits: tuple[float, float]  # Of the quantity, before `tail` turns it.

    @classmethod
    def of(cls, days: DayModel, scene: Scene, forecast: Forecast, seed: int) -> Self:
        model, chosen = days.yearly, np.flatnonzero(answerable(scene))
        matrices, site = at_sites(scene.matrices(), chosen), scene.places.site[None, chosen]
        positions = placed_sites(scene).take(chosen)
        shape = scene.frame.shape[0], len(chosen)
        return cls(
            simulator=days.simulator(site[0], positions, matrices),
            persistence=days.persistence,
            margins=days.margins(site[0], positions),
            yearly=forecast.at(matrices, site).broadcast(shape),
            shared_error=SharedError.of(model, matrices, site, seed) if forecast.is_predictive else None,
            reduction=Reduction.of(model.parametric.at(matrices, site).broadcast(shape), days.settings.is_amount),
            seed=seed,
            places=scene.frame.shape[1],
            chosen=chosen,
            tail=model.tail,
            limits=model.limits,
        )

    @property
    def cost(self) -> float:
        return self.simulator.cost

    @property
    def climates(self) -> int:
        return len(self.reduction.unit)

    def draw(self, span: tuple[int, int]) -> Floats:
        """As [draw, day, place]."""
        seasons = np.full((span[1] - span[0], len(self.margins.season), self.places), np.nan)
        chosen = slice(None) if len(self.chosen) == self.places else self.chosen
        for first, values in self.pieces(np.arange(*span)):
            seasons[first : first + len(values), :, chosen] = self.tail.orient(values)
        return seasons

    def within(self, season: SeasonDays) -> Self:
        """For some of the months. They follow each other even across the end of a whole year."""
        simulator = self.simulator.on(self.margins.season.days_of(season))
        return replace(self, simulator=simulator, margins=self.margins.within(season))

    def pieces(self, numbers: Array) -> Iterator[tuple[int, Floats]]:
        """The draws with these numbers, a few at a time: the position of the first, and the `_values`."""
        # To draw margins costs nearly as much for one year of a climate as for many, so they come in larger pieces.
        for first, last in steps((0, len(numbers)), len(self.chosen)):
            yearly = self._yearly(numbers[first:last])
            for start, stop in steps((first, last), self.simulator.size):
                own = yearly.mapped(itemgetter(slice(start - first, stop - first)))
                yield start, self._values(numbers[start:stop], own)

    def _yearly(self, numbers: Array) -> Distribution:
        """As [draw, chosen place]."""
        if self.shared_error is None:
            return self.yearly.mapped(lambda part: part[numbers % self.climates])
        return self.shared_error.distributions(numbers % self.climates, numbers)

    def _values(self, numbers: Array, yearly: Distribution) -> Floats:
        """As [draw, day, chosen place]. Rarer is higher."""
        climate = numbers % self.climates
        reduced = self.margins.reduced(self.simulator.seasons(self.persistence, self.seed, numbers))
        values = self.margins.values(reduced, yearly, self.reduction.take(climate))
        return np.asarray(values.clip(*self.limits, out=values))


def simulate(
    days: DayModel, n: int, seed: Any, where: Where, progress: bool | None, chunks: Any, predictive: bool
) -> xr.DataArray:
    model, seed = days.yearly, check_seed(seed)
    scene = resolve(model, where, model.names, sites="with margins")
    check_surface(model, scene)
    labels = _day_labels(days.season)
    if taken := labels.keys() & {*scene.coords, *scene.rows, *scene.places.sizes}:
        raise InputError(f"The result needs the name {taken.pop()!r}. Rename that coordinate of the data, and refit.")
    samples = Samples.of(n, scene.rows, {"day": len(days.season), **scene.places.sizes}, chunks)
    draws = SeasonDraws.of(days, scene, Forecast(model, predictive, progress), seed)
    variable = samples.variable(draws, attrs_of_days(model, seed, predictive), progress)
    result = model.finish_array(model.settings.name, variable, {**scene.coords, **sample_labels(samples.n), **labels})
    return result.isel(as_in_the_data(days, scene))


def attrs_of_days(model: Model, seed: int, predictive: bool, condition: str = "") -> dict[str, Any]:
    """The attributes of simulated days."""
    attrs = describe(f"simulated daily {model.settings.name}{condition}", model.units)
    return attrs | seeded({}, seed) | answers(predictive) | model.tail.choose({}, model.tail.mark)


def as_in_the_data(days: DayModel, scene: Scene) -> dict[str, list[int]]:
    """The index that undoes the fit's sorting. What is simulated stands in for the record, whose order may count."""
    order = days.settings.site_order
    return {days.yearly.layout.site_dims[0]: order} if order is not None and scene.places.fitted else {}


def _day_labels(season: SeasonDays) -> dict[Hashable, xr.Variable]:
    return {
        "day": xr.Variable("day", np.arange(1, len(season) + 1), {"long_name": "day of the season"}),
        "month": xr.Variable("day", season.month, {"long_name": "month"}),
        "day_of_month": xr.Variable("day", season.day_of_month, {"long_name": "day of the month"}),
    }
