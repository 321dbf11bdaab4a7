"""The events of simulated years, found by the rule that finds the observed ones."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Floats
from xmaxid.days.season import SeasonDays
from xmaxid.errors import Argument, InputError, listing
from xmaxid.geometry.sampling import even_shares
from xmaxid.limits import check_sizes
from xmaxid.maxima.attributes import attributes_of_sum
from xmaxid.maxima.events import Rule, Spans, find_events, intensity, tally
from xmaxid.maxima.seasons import parse_season
from xmaxid.model.days import DayModel
from xmaxid.parallel import map_tasks
from xmaxid.parallel.jobs import one_copy
from xmaxid.products.days.seasons import SeasonDraws, as_in_the_data
from xmaxid.products.event_sets import EVENT, event_set, intensity_attrs, region_weights
from xmaxid.products.forecast import Forecast, answers
from xmaxid.products.samples import MOST_BYTES, samples_a_chunk
from xmaxid.resampling.drawing import seeded, spans
from xmaxid.scene.arguments import check_count, check_seed
from xmaxid.scene.extrapolation import check_surface
from xmaxid.scene.scene import Scene, Where, resolve

_KEPT_BYTES = 2**26  # Lazy intensities this small are kept from the search, which saves half of the time.
_INTENSITY = np.float32  # Simulated scores are no more precise.


@dataclass(frozen=True)
class Request:
    """The arguments of `ModelAccessor.events`, besides the years and the rule."""

    where: Where
    reference: Any
    region: Any
    months: Any
    reduce: str | None
    seed: Any
    chunks: Any
    predictive: bool
    progress: bool | None


class _Found(NamedTuple):
    """Events, whose `first` days count through all the years, and their intensities [event, place] if kept."""

    spans: Spans
    fields: Array


@dataclass(frozen=True)
class _Search:
    """`levels` and `weights` are those of the simulated places. A place outside the region has no weight."""

    draws: SeasonDraws
    rule: Rule
    levels: Floats
    weights: Floats
    is_sum: bool

    @property
    def days(self) -> int:
        return len(self.draws.margins.season)

    def climate(self, years: Array) -> Array:
        """Any run of years is spread evenly over the climates."""
        return (even_shares(years + 0.5) * self.draws.climates).astype(int)

    def _pieces(self, span: tuple[int, int]) -> Iterator[tuple[int, Floats]]:
        """Some years at a time: the position of their first day, and their values [day, place]."""
        years = np.arange(*span)
        for first, values in self.draws.pieces(years * self.draws.climates + self.climate(years)):
            yield int(years[first]) * self.days, values.reshape(-1, values.shape[2])

    def find(self, span: tuple[int, int], keeps_fields: bool) -> _Found:
        found = []
        for offset, values in self._pieces(span):
            days = np.arange(len(values))
            numbers = days + days // self.days  # They jump between seasons, so that no event crosses.
            events = find_events(numbers, tally(values, self.levels, self.weights), self.rule)
            fields = self._fields(values, events) if keeps_fields else np.empty(0)
            found.append(_Found(events._replace(first=events.first + offset), fields))
        return _joined(found)

    def fields(self, span: tuple[int, int], events: Spans) -> Array:
        """The intensities of the events that were found in these years."""
        parts = []
        for offset, values in self._pieces(span):
            own = _between(events, offset, offset + len(values))
            parts.append(self._fields(values, own._replace(first=own.first - offset)))
        return np.concatenate(parts)

    def _fields(self, values: Floats, events: Spans) -> Array:
        fields = np.full((len(events.first), self.draws.places), np.nan, _INTENSITY)
        fields[:, self.draws.chosen] = self.draws.tail.orient(intensity(values, events, self.is_sum))
        return fields


def _between(events: Spans, first_day: int, stop_day: int) -> Spans:
    cut = slice(*np.searchsorted(events.first, [first_day, stop_day]))
    return Spans(*(part[cut] for part in events))


def _joined(parts: list[_Found]) -> _Found:
    events = Spans(*map(np.concatenate, zip(*(part.spans for part in parts), strict=True)))
    return _Found(events, np.concatenate([part.fields for part in parts]))


def _find(span: tuple[int, int], search: _Search, keeps_fields: bool) -> _Found:
    return search.find(span, keeps_fields)


def _chunk(search: _Search, span: tuple[int, int], events: Spans) -> Array:
    return search.fields(span, events)


def simulated_events(days: DayModel, n: int, rule: Rule, request: Request) -> xr.Dataset:
    model, n, seed = days.yearly, check_count(n, bytes_each=64), check_seed(request.seed)
    scene = resolve(model, request.where, model.names, sites="with margins")
    check_surface(model, scene)
    search = _search(days, scene, rule, request, seed)
    bytes_a_year = _most_bytes_a_year(search, n)
    chunk = _years_a_chunk(request.chunks, n, bytes_a_year, search.draws.cost)
    is_kept = chunk is None or n * bytes_a_year <= _KEPT_BYTES

    tasks = spans(n, search.draws.cost)
    counted: dict[str, Any] = {"label": "Simulating", "unit": "years", "sizes": np.diff(tasks).ravel().tolist()}
    events, fields = _joined(map_tasks(_find, tasks, search, is_kept, progress=request.progress, **counted))
    if chunk is not None:
        fields = _in_chunks(search, events, chunk, fields if is_kept else None)

    attrs = {"long_name": f"simulated {model.settings.name}"} | ({"units": model.units} if model.units else {})
    attrs = attributes_of_sum(attrs, per_day=1) if search.is_sum else attrs
    year, day = np.divmod(events.first, search.days)
    result = event_set(
        xr.DataArray(
            fields.reshape(len(year), *scene.places.sizes.values()),
            scene.places.coords,
            (EVENT, *scene.places.sizes),
            attrs=intensity_attrs(attrs, None, search.is_sum, model.tail),
        ),
        events,
        time=_nominal_dates(search.draws.margins.season)[day],
        year=year,
        years=n,
        rule=rule,
        source=model.dataset.attrs,
    )
    result = result.assign_coords(_climate_labels(scene, search.climate(year))).isel(as_in_the_data(days, scene))
    return result.assign_attrs(seeded({}, seed) | answers(request.predictive))


def _search(days: DayModel, scene: Scene, rule: Rule, request: Request, seed: int) -> _Search:
    model, season = days.yearly, _season(days.season, request.months)
    if request.reduce not in (None, "sum", "mean"):
        raise InputError(Argument("reduce", request.reduce), " must be 'sum', for totals, or 'mean', for peaks.")
    if rule.period * len(season) <= 1:
        raise InputError(Argument("period", rule.period), " is too short: every day of the season would pass.")
    template = np.broadcast_to(0.0, (1, *scene.places.sizes.values()))
    located = xr.DataArray(template, {EVENT: [0], **scene.places.coords}, (EVENT, *scene.places.sizes))
    weights = region_weights(located, EVENT, request.region).ravel()

    forecast = Forecast(model, request.predictive, request.progress)
    draws = usual = SeasonDraws.of(days, scene, forecast, seed).within(season)
    if not weights[draws.chosen].any():
        raise InputError("No site of the region has margins, so none has a level. Choose another region.")
    if request.reference is not None:
        where = Where.of(request.where.at, request.reference)
        usual = SeasonDraws.of(days, resolve(model, where, model.names, sites="with margins"), forecast, seed)
    levels = np.full(draws.places, np.nan)
    levels[usual.chosen] = usual.margins.within(season).level_passed(1 / rule.period, usual.yearly, usual.reduction)
    levels = levels.clip(*model.limits)  # Where it rains more seldom than that, any rain passes, and no dry day.
    is_sum = days.settings.adds_up if request.reduce is None else request.reduce == "sum"
    return _Search(draws, rule, levels[draws.chosen], weights[draws.chosen], is_sum)


def _season(fitted: SeasonDays, months: Any) -> SeasonDays:
    wanted = fitted.months if months is None else parse_season(months).months
    if lacking := [month for month in wanted if month not in fitted.months]:
        cause = f" goes beyond the model's season: it has no days in the months {listing(lacking, 12)}. "
        raise InputError(Argument("months", months), cause, "Fit a longer season.")
    return fitted.part(wanted)


def _most_bytes_a_year(search: _Search, n: int) -> float:
    rule, places = search.rule, search.draws.places
    # The share that passes has the mean 1 / period over a year's days, which limits the days with `min_area` or a site.
    least_share = max(rule.min_area, search.weights[search.weights > 0].min())
    most_events = min(1 / (rule.period * least_share), search.days / 2)
    check_sizes({EVENT: int(n * most_events)}, bytes_each=64)
    return float(most_events * places * np.dtype(_INTENSITY).itemsize)


def _years_a_chunk(chunks: Any, n: int, bytes_a_year: float, seconds_a_year: float) -> int | None:
    """None if the intensities are not to be lazy."""
    if chunks is not None:
        return samples_a_chunk(chunks, n, bytes_a_year, seconds_a_year)
    if n * bytes_a_year > MOST_BYTES:
        raise InputError(
            f"The events of {n} years at so many places may need {1e-9 * n * bytes_a_year:.0f} GB. Lower n, or pass "
            "chunks='auto' and reduce the lazy result or write it to a file."
        )
    return None


def _in_chunks(search: _Search, events: Spans, chunk: int, kept: Array | None) -> Any:
    """The intensities as a dask array. Unless they were `kept`, a chunk simulates its years again."""
    import dask.array  # It is slow to import.

    places, days = search.draws.places, search.days
    numbers, counts = np.unique(events.first // (chunk * days), return_counts=True)
    if not counts.size:
        return dask.array.empty((0, places), dtype=_INTENSITY)
    if kept is not None:
        return dask.array.from_array(kept, (tuple(counts.tolist()), places), name=False)
    shared, parts = one_copy(search), []
    for start in numbers * chunk:
        own = _between(events, start * days, (start + chunk) * days)
        span = int(own.first[0]) // days, int(own.first[-1]) // days + 1
        task = dask.delayed(_chunk)(shared, span, own)
        parts.append(dask.array.from_delayed(task, (len(own.first), places), _INTENSITY))
    return dask.array.concatenate(parts)


def _nominal_dates(season: SeasonDays) -> Array:
    """The season that starts in 2001, which has no 29 February."""
    standard = xr.date_range(f"2001-{season.months[0]:02}-01", periods=len(season))
    if np.array_equal(standard.day, season.day_of_month):
        return np.asarray(standard.values)
    return np.asarray(xr.date_range(f"2001-{season.months[0]:02}-01", periods=len(season), calendar="360_day").values)


def _climate_labels(scene: Scene, climate: Array) -> dict[Hashable, xr.Variable]:
    """The covariates of each event's climate. Their names have a prefix, since `year` is the sample."""
    labels: dict[Hashable, xr.Variable] = {}
    for name, label in scene.climate_coords.items():
        if set(label.dims) <= set(scene.rows) and label.dtype.kind in "iuf":
            by_climate = label.set_dims(scene.rows).values.ravel()
            labels[f"climate_{name}"] = xr.Variable(EVENT, by_climate[climate], label.attrs)
    return labels
