"""From an observed event and the places of a question to the draws of `days/conditional.py`."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xmaxid.arrays import Array, Floats, at_sites
from xmaxid.days.conditional import GivenEvent, GivenPlaces
from xmaxid.days.conditional_kriging import NEIGHBOURS, Points
from xmaxid.days.conditional_margins import Curves, Norms
from xmaxid.days.law import Law
from xmaxid.days.margins import Reduction
from xmaxid.dependence.range_model import without_gaps
from xmaxid.errors import InputError, listing
from xmaxid.labelled.coordinates import altitude_name
from xmaxid.labelled.covariates import coordinate_name
from xmaxid.model.days import DayModel
from xmaxid.model.model import Model
from xmaxid.products.days.footprint_event import ObservedDays
from xmaxid.products.fields import answerable, placed_sites
from xmaxid.scene.scene import Scene, Where, position_as_place, resolve
from xmaxid.units.conversion import in_units, is_length

_MOST_SITES = 2000  # Of a larger grid, so many cells and those around the places stand for all.
_SECONDS_A_VALUE = 2e-7  # It only sets the size of tasks.


def one_climate(model: Model, where: Where) -> Scene:
    scene = resolve(model, where, model.names, sites="with margins")
    if scene.frame.shape[0] > 1:
        varying = [name for name, own in scene.variables.items() if set(own.dims) & set(scene.rows)] or scene.rows
        raise InputError(f"An event has one climate. Give it its dates, or pass one value of {listing(varying)}.")
    return scene


@dataclass(frozen=True)
class _Ground:
    """What a scene says of some of its places. `covariates` [place, any] are those that differ between sites."""

    points: Points
    covariates: Floats

    @classmethod
    def of(cls, days: DayModel, scene: Scene, chosen: Array, day: int) -> Self:
        model, matrices = days.yearly, at_sites(scene.matrices(), chosen)
        positions = model.layout.position_names
        names = [
            name
            for name in model.names
            if model.varies_by_site(name) and coordinate_name(model.dataset, model.layout, name) not in positions
        ]
        columns = {name: np.broadcast_to(matrices[name][0], len(chosen)).astype(float) for name in names}
        by_place, by_day = days.ranges(matrices)
        ranges = without_gaps(by_place[0] * by_day[day] * np.ones(len(chosen)))
        points = Points(placed_sites(scene).take(chosen), _heights(model, columns, len(chosen)), ranges)
        return cls(points, np.reshape(list(columns.values()), (len(columns), len(chosen))).T)

    def take(self, index: Array) -> "_Ground":
        return _Ground(self.points.take(index), self.covariates[index])


def _heights(model: Model, columns: dict[str, Floats], count: int) -> Floats:
    """The altitudes about the sites' mean, in the unit of distance. They are zero unless both units are lengths."""
    name = altitude_name({name: model.covariate(name) for name in columns})
    if name is None or not is_length(model.distance_units):
        return np.zeros(count)
    fitted = model.covariate(name)
    if not is_length(units := fitted.attrs.get("units", "m")):
        return np.zeros(count)
    heights = xr.Variable("place", columns[name] - np.nanmean(fitted.values), {"units": units})
    return np.asarray(in_units(heights, model.distance_units, name).values)


@dataclass(frozen=True)
class Storm:
    """An event, and the places of a question that lack a value on some day: the `unknown` ones, which are drawn."""

    seen: Floats  # [day, place of the question], with NaN where there is no value.
    unknown: Array
    limits: tuple[float, float]
    conditioned: "_Conditioned | None"  # None if no place is unknown.

    @classmethod
    def of(cls, days: DayModel, observed: ObservedDays, where: Where, scene: Scene, has_error: bool = True) -> Self:
        """`has_error` says whether the margins of a new place are drawn with their error."""
        site, is_asked = scene.places.site, answerable(scene)
        seen = np.where((site >= 0) & is_asked, observed.readings[:, site], np.nan)
        unknown = np.flatnonzero(is_asked & np.isnan(seen).any(axis=0))
        conditioned = _Conditioned.of(days, observed, where, scene, unknown, has_error) if unknown.size else None
        return cls(seen, unknown, days.yearly.limits, conditioned)

    def completed(self, drawn: Iterator[Floats], index: Array) -> Iterator[Floats]:
        """Each day's draws [place, draw] at an `index` of the unknown places, with the values that were seen there."""
        for values, seen in zip(drawn, self.seen[:, self.unknown[index]], strict=True):
            values.clip(*self.limits, out=values)
            values[np.isfinite(seen)] = seen[np.isfinite(seen), None]
            yield values


@dataclass(frozen=True)
class _Conditioned:
    event: GivenEvent
    norms: Norms
    places: _Ground
    site: Array  # Each place's index among the sites of the `norms`, or -1,
    gauge: Array  # and among the gauges of the `event`.

    @classmethod
    def of(
        cls, days: DayModel, observed: ObservedDays, where: Where, scene: Scene, unknown: Array, has_error: bool
    ) -> Self:
        model, parameters, is_amount = days.yearly, days.storms.parameters, days.settings.is_amount
        middle, has_value = observed.day[len(observed) // 2], np.isfinite(observed.values).sum(axis=0) > 0
        places, at_gauges = _Ground.of(days, scene, unknown, middle), gauge_scene(model, where)
        usable = np.flatnonzero(answerable(at_gauges) & np.isfinite(model.sites.x + model.sites.y))
        sites = _sites_that_count(model, usable, has_value, places.points, scene.places.site[unknown])
        ground = _Ground.of(days, at_gauges, sites, middle)

        yearly = model.parametric.at(at_sites(at_gauges.matrices(), sites), sites[None])
        reduction = Reduction.of(yearly.broadcast((1, len(sites))), is_amount).take(0)
        law, half_months = Law.of(parameters.alpha, parameters.beta), days.season.half_month[observed.day]
        curves = Curves.of(law, days.margins(sites).extended, half_months, reduction, is_amount)
        norms = Norms.of(ground.points, ground.covariates, curves, parameters, is_amount)

        given = np.flatnonzero(has_value[sites])
        gauges, values = ground.points.take(given), observed.values[:, sites[given]]
        event = GivenEvent.of(parameters, days.persistence, gauges, curves.take(given), values, is_amount)
        site, gauge = (_index_among(own, scene.places.site[unknown]) for own in (sites, sites[given]))
        return cls(event, norms if has_error else norms.without_error, places, site, gauge)

    def at(self, index: Array, jointly: bool) -> GivenPlaces:
        places = self.places.take(index)
        margins = self.norms.between(places.points, places.covariates, self.site[index], jointly)
        return self.event.between(places.points, self.gauge[index], margins)


def gauge_scene(model: Model, where: Where) -> Scene:
    """The fitted sites in the climate of the question. What it says of the ground is for its own places."""
    given = position_as_place(model, where).given
    climate = {name: own for name, own in given.items() if name not in model.names or model.varies_in_time(name)}
    return one_climate(model, Where(None, climate))


def _sites_that_count(model: Model, usable: Array, has_value: Array, places: Points, asked: Array) -> Array:
    """The usable sites. Of very many: a sample, those that are `asked` for, and the gauges nearest to the places."""
    gauges = usable[has_value[usable]]
    if not gauges.size:
        raise InputError("No site with a value in the event has all the model's covariates in its climate.")
    if len(usable) <= _MOST_SITES:
        return usable
    tree, count = KDTree(model.sites.take(gauges).cartesian()), min(NEIGHBOURS, len(gauges))
    near = gauges[tree.query(places.sites.cartesian(), count)[1].ravel()]
    return np.unique(np.r_[model.sample(usable, _MOST_SITES), np.intersect1d(asked, usable), near])


def _index_among(sites: Array, asked: Array) -> Array:
    return np.where(np.isin(asked, sites), np.searchsorted(sites, asked), -1)


@dataclass(frozen=True)
class Versions:
    """Whole fields of an event's days, higher when rarer. One seed gives one result on any spans."""

    storm: Storm
    given: GivenPlaces | None
    seed: int

    @classmethod
    def of(cls, storm: Storm, seed: int) -> Self:
        given = storm.conditioned.at(np.arange(len(storm.unknown)), jointly=True) if storm.conditioned else None
        return cls(replace(storm, conditioned=None), given, seed)

    @property
    def cost(self) -> float:
        return _SECONDS_A_VALUE * self.storm.seen.size

    def draw(self, span: tuple[int, int]) -> Floats:
        """As [draw, day, place]."""
        samples, unknown = np.arange(*span), self.storm.unknown
        fields = np.tile(self.storm.seen, (len(samples), 1, 1))
        if self.given is not None:
            days = self.storm.completed(self.given.fields(self.seed, samples), np.arange(len(unknown)))
            for day, values in enumerate(days):
                fields[:, day, unknown] = values.T
        return fields
