"""An observed event as a model of days takes it: its values at the sites, its days of the season, and its climate."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Floats
from xmaxid.errors import InputError, held_warnings, listing, warn
from xmaxid.labelled.alignment import as_field
from xmaxid.labelled.cf import inherited
from xmaxid.labelled.layout import Frame
from xmaxid.maxima.seasons import parse_season
from xmaxid.model.days import DayModel
from xmaxid.model.model import Model
from xmaxid.products.events.dated_events import days_dim
from xmaxid.products.levels import site_values
from xmaxid.scene.mended_values import as_the_fit_took
from xmaxid.scene.scene import Where, resolve
from xmaxid.units.dates import format_time, is_dates

_DAY = "day of the event"
_OF_SIMULATED_DAYS = ("month", "day_of_month")


@dataclass(frozen=True)
class ObservedDays:
    """`values` [day, site] are higher when rarer. `dims` has the event's dimension of days, if it has one.

    The model judges the `values`, which have the fit's mends. A result shows the gauges' own `readings`.
    """

    values: Floats
    readings: Floats
    day: Array  # The index of each in the season.
    year: int | None
    dims: dict[str, int]
    coords: dict[Hashable, xr.Variable]
    words: str

    @classmethod
    def of(cls, days: DayModel, event: Any) -> Self:
        """An event without a date is taken as one day, at the time of year when the days reach highest."""
        model = days.yearly
        event = as_field(event, list(model.layout.site_dims), "The event")
        dim = "day" if _is_simulated(event) and "day" in event.dims else days_dim(model, event)
        labels = inherited(event.coords.to_dataset(), None).variables
        coords = {name: own for name, own in labels.items() if own.dims == (dim,) or (_is_stamp(own) and not dim)}
        values = readings = _values(model, mended := as_the_fit_took(model, event), dim)
        if mended is not event:
            with held_warnings():  # The mended values have given them.
                readings = np.where(np.isnan(values), np.nan, _values(model, event, dim))
        dims = {dim: len(values)} if dim else {}
        stamps = next((own for own in coords.values() if is_dates(own.values.ravel())), None)
        if stamps is not None:
            dates = xr.DataArray(stamps.values.ravel()).dt
            day = _in_season(days, dates.month.values, dates.day.values)
            ends = dict.fromkeys(format_time(own).split()[0] for own in stamps.values.ravel()[[0, -1]])
            return cls(values, readings, day, season_year(model, stamps), dims, coords, " to ".join(ends))
        if _is_simulated(event):
            day = _in_season(days, *(event[name].values.ravel() for name in _OF_SIMULATED_DAYS))
            return cls(values, readings, day, year_of(model, event), dims, coords, "")
        return cls(values, readings, np.array([_height_of_season(days)]), year_of(model, event), dims, coords, "")

    def __len__(self) -> int:
        return len(self.day)

    def mends(self, site: Array) -> Floats:
        """What the mends add to the total of the readings at each of these sites. A new place is -1, and has none."""
        return np.where(site >= 0, np.nansum(self.values - self.readings, axis=0)[site], 0.0)


def _is_stamp(label: xr.Variable) -> bool:
    return not label.ndim and is_dates(label.values.ravel())


def _is_simulated(event: xr.DataArray) -> bool:
    return all(name in event.coords for name in _OF_SIMULATED_DAYS)


def _values(model: Model, event: xr.DataArray, dim: str | None) -> Floats:
    days = event.drop_vars([name for name, own in event.coords.items() if dim in own.dims])
    days = days.rename({dim: _DAY}) if dim else days.expand_dims(_DAY)
    scene = resolve(model, Where(), (), sites="always")
    field = site_values(model, scene, days, "The event", mild="kept")
    others = [own for own in field.dims if own != _DAY and own not in scene.places.sizes]
    if several := [own for own in others if field.sizes[own] > 1]:
        raise InputError(f"The event has the dimension {several[0]!r}. Select one: a day, or a run of days on time.")
    if lacking := [own for own in scene.places.sizes if own not in field.dims]:
        raise InputError(f"The event has no dimension {lacking[0]!r}. Give the values of all sites that have one.")
    values = Frame({_DAY: field.sizes[_DAY]}, scene.places.sizes).matrix(field.squeeze(others).variable)
    if (unused := np.flatnonzero(np.isfinite(values).any(axis=0) & ~model.usable)).size:
        warn(f"The fit left out {listing(model.labels(unused))}, so the event's values there are not used.")
    values = np.where(model.usable & np.isfinite(values), model.tail.orient(values), np.nan)
    if (empty := np.flatnonzero(np.isnan(values).all(axis=1))).size:
        raise InputError(f"Day {empty[0] + 1} of the event has no value at any fitted site. Leave it out.")
    return values


def _in_season(days: DayModel, month: Array, day_of_month: Array) -> Array:
    """29 February counts as the 28th."""
    season = days.season
    if outside := sorted(set(month.tolist()) - set(season.months)):
        raise InputError(
            f"The event has days in the month {listing(outside)}, but the model is of the months "
            f"{listing(season.months, 12)}. Leave those days out, or fit a season that holds them."
        )
    index, lengths = [season.months.index(own) for own in month], np.array(season.lengths)
    return np.asarray((np.cumsum(lengths) - lengths)[index] + np.minimum(day_of_month, lengths[index]) - 1)


def _height_of_season(days: DayModel) -> int:
    highest = days.margins(days.anchors).extended.mean(axis=(1, 2)).argmax()
    return int(np.median(np.flatnonzero(days.season.half_month == highest)))


def season_year(model: Model, stamps: xr.Variable) -> int:
    """The year of the middle date. In a model of days, a season over New Year has the year of its last month."""
    middle = xr.DataArray(stamps.values.ravel()[[stamps.size // 2]]).dt
    season = parse_season(model.settings.days.months if model.settings.days else None)
    return int(middle.year.item()) + (season.spans_new_year and middle.month.item() >= season.first)


def year_of(model: Model, event: Any) -> int | None:
    """The year that labels a whole field, if one does."""
    labels = event.coords.variables if isinstance(event, xr.DataArray) else {}
    if "year" in labels and labels["year"].size == 1:
        return int(labels["year"].item())
    return next((season_year(model, own) for own in labels.values() if _is_stamp(own)), None)


def in_own_climate(model: Model, where: Where, year: int | None) -> Where:
    """With the event's year, if a covariate that was not given needs one."""
    is_needed = any(model.varies_in_time(name) for name in model.names if name not in where.given)
    if year is None or "year" in where.given or not is_needed:
        return where
    return replace(where, given={**where.given, "year": year})
