"""Fit a model of days: the yearly margins, the margins of days, the dependence on one day, and its persistence."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, at_sites
from xmaxid.days.likelihood import few_pairs, fit_pair_days, pair_days, settled
from xmaxid.days.margins import Ranked, Reduction, Table, ranked
from xmaxid.days.persistence import MOST_SITES, fit_persistence
from xmaxid.days.ranges import DayRanges
from xmaxid.days.season import SeasonDays
from xmaxid.days.simulator import DaySimulator
from xmaxid.dependence.parameter_checks import checked_fixed, open_options
from xmaxid.dependence.range_model import LinearRange, linear_labels
from xmaxid.errors import Argument, InputError, listing, warn
from xmaxid.fitting.dependence import DependenceOptions, checked_pairs, fit_record, fit_variables, parameter_variables
from xmaxid.fitting.margin_options import MarginOptions
from xmaxid.fitting.margins import prepare_maxima, with_margins
from xmaxid.guest import ignored
from xmaxid.maxima.block_maxima import block_maxima
from xmaxid.maxima.daily import Days, read_days
from xmaxid.maxima.seasons import parse_season
from xmaxid.model import settings
from xmaxid.model.days import table_variables
from xmaxid.model.format import seal
from xmaxid.model.model import Model
from xmaxid.parallel import compute
from xmaxid.progress import progress_bar
from xmaxid.units import dates
from xmaxid.units.quantity import is_rain

_FAMILIES = ("maxid", "simple-maxid", "extremal-t")  # Those that are made of storms R W.
_COLUMN = "xmaxid_column"  # It follows each series through the fit of the margins, which may sort the sites.
_VALUES_A_BLOCK = 10_000_000  # Of the days that are in memory at once.
_FEWEST_MONTHS_FOR_A_WAVE = 6  # In a shorter season, a yearly wave's two terms can hardly be told from a constant.
_MONTH_LENGTHS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)


def has_days(data: xr.DataArray) -> bool:
    """Whether the data are daily or finer. If their time cannot be read, a fit of years says why."""
    with suppress(InputError), ignored():
        times = dates.read_times(data[dates.find_time(data)])
        _, dates_a_year = np.unique(dates.calendar_years(np.unique(times)), return_counts=True)
        return bool(dates_a_year.max(initial=0) > len(_MONTH_LENGTHS))
    return False


def fit_days(
    daily: xr.DataArray,
    options: MarginOptions,
    dependence: DependenceOptions,
    years: Any,
    months: Any,
    min_coverage: float,
    covariates: Mapping[str, xr.DataArray] | None,
    member_dim: str | None,
    progress: bool | None,
) -> xr.Dataset:
    """The finished model. One site, or data with no position, get the yearly margins alone."""
    _check(dependence)
    with ignored():  # `block_maxima` reads the same steps, and gives the same warnings.
        days = read_days(daily, months, "mean")
    maxima = block_maxima(daily, months, window=1, min_coverage=min_coverage, minima=bool(options.minima))
    columns = np.arange(np.prod(days.data.shape[1:], dtype=int)).reshape(days.data.shape[1:])
    maxima = maxima.assign_coords({_COLUMN: (days.data.dims[1:], columns)})
    model = with_margins(prepare_maxima(maxima, options, years, covariates, member_dim, progress), progress)
    columns = np.broadcast_to(model.frame.matrix(model.dataset[_COLUMN].variable), model.frame.shape)
    model = Model(model.dataset.drop_vars(_COLUMN), model.settings)
    action = f"fit {model.settings.margins} margins"
    if model.can_have_dependence or not dependence.is_default:
        model = _with_days(_Record.of(model, days, columns, months), dependence, progress)
        action += "; fit a model of days"
    return seal(model.dataset, model.settings, action)


def _check(options: DependenceOptions) -> None:
    remedy = "Leave that out, or take .maxid.block_maxima() first for a model of years."
    if options.family not in _FAMILIES:
        raise InputError(Argument("model", options.model), f" has no days, as {listing(_FAMILIES)} have. ", remedy)
    if options.formula not in (None, "auto"):
        cause = " is not for a model of days, whose range varies by season alone. "
        raise InputError(Argument("log_range"), cause, remedy)


@dataclass(frozen=True)
class _Record:
    """The days behind the yearly `model`.

    `rows` [record, day] has each day's position in time, or -1; `columns` [record, site] has that among the series.
    """

    model: Model
    data: xr.Variable
    season: SeasonDays
    rows: Array
    columns: Array

    @classmethod
    def of(cls, model: Model, days: Days, columns: Array, months: Any) -> "_Record":
        time, own = days.data[days.data.dims[0]].dt, parse_season(months).months
        lengths = [30 if time.calendar == "360_day" else _MONTH_LENGTHS[month - 1] for month in own]
        season = SeasonDays(tuple(own), tuple(lengths))
        years = np.broadcast_to(model.frame.matrix(model.dataset["year"].variable), (len(columns), 1)).astype(int)
        known = 10_000 * days.years + 100 * time.month.values + time.day.values
        wanted, order = 10_000 * years + 100 * season.month + season.day_of_month, np.argsort(known)
        rows = order[np.searchsorted(known, wanted, sorter=order).clip(max=len(known) - 1)]
        return cls(model, days.data.variable, season, np.where(known[rows] == wanted, rows, -1), columns)

    @property
    def is_amount(self) -> bool:
        return self.model.limits[0] == 0

    @property
    def site_order(self) -> list[int] | None:
        columns = self.columns[0]
        was_sorted = len(self.model.layout.site_dims) == 1 and (np.diff(columns) < 0).any()
        return np.argsort(columns).tolist() if was_sorted else None

    def blocks(self) -> list[Array]:
        """Runs of the usable sites."""
        sites = np.flatnonzero(self.model.usable)
        return np.array_split(sites, min(-(-len(sites) * self.rows.size // _VALUES_A_BLOCK), len(sites)))

    def reduced(self, sites: Array) -> Array:
        """The days [record, day, site] without place and climate. A year that the margins left out is a gap."""
        model, shape = self.model, (len(self.rows), len(sites))
        index = np.unravel_index(self.columns[:, None, sites], self.data.shape[1:])
        box = self.data[:, *(slice(own.min(), own.max() + 1) for own in index)]
        (values,) = compute(box.data, progress=False)
        values = model.tail.orient(values[self.rows[:, :, None], *(own - own.min() for own in index)])
        yearly = model.parametric.at(at_sites(model.margin_covariates, sites), sites[None])
        origin, unit = Reduction.of(yearly.mapped(lambda part: np.broadcast_to(part, shape)), self.is_amount)
        reduced = ((values.clip(*model.limits) - origin[:, None]) / unit[:, None]).astype(np.float32)
        is_outlier = model.frame.matrix(model.dataset["outlier"].variable)[:, None, sites].astype(bool)
        return np.where((self.rows < 0)[:, :, None] | is_outlier, np.nan, reduced)


def _read(record: _Record, kept: Array, progress: bool | None) -> tuple[Table, Ranked]:
    """In one pass: the table of every site, and the scores of the `kept` ones, which are in rising order."""
    blocks, tables, scores = record.blocks(), [], []
    with progress_bar("Reading days", len(blocks), progress) as advance:
        for sites in blocks:
            reduced = record.reduced(sites)
            tables.append(Table.of(reduced, record.season))
            scores.append(ranked(reduced[:, :, np.isin(sites, kept)], record.season))
            advance(1)
    table = Table.joined(tables, record.model.usable)
    if (is_lacking := ~table.is_known.any(axis=1)).any():
        lacking = listing(dict.fromkeys(np.repeat(record.season.months, 2)[is_lacking].tolist()), 12)
        cause = f"No site has enough days in the months {lacking}. If the data cover one season, name it, as in "
        raise InputError(cause, Argument("months", "DJF"), ". Else take .maxid.block_maxima() first.")
    return table, Ranked(*(np.concatenate(parts, axis=2) for parts in zip(*scores, strict=True)))


def _with_days(record: _Record, options: DependenceOptions, progress: bool | None) -> Model:
    model, season, family = record.model, record.season, options.family
    if not model.has_distribution:
        raise InputError("A model of days needs margins with a distribution. Use ", Argument("margins", "auto"), ".")
    range_model = LinearRange("1", has_wave=len(season.months) >= _FEWEST_MONTHS_FOR_A_WAVE)
    terms = linear_labels(range_model)
    fixed = checked_fixed(family, options.fixed, terms)
    free = (*options.freed, *(open_options(family, terms, options.freed, fixed) if options.is_automatic else ()))
    pairs, excluded, notes = checked_pairs(model, options)
    pairs, usable = few_pairs(pairs), np.flatnonzero(model.usable)
    (paired, local), sample = pairs.renumbered(), model.sample(usable, MOST_SITES)
    kept = np.union1d(paired, sample)
    table, scores = _read(record, kept, progress)
    table = Table.joined([table.take(usable).pooled(model.sites.take(usable))], model.usable)

    columns = {name: column[:, 0] for name, column in range_model.columns(season.covariates).items()}
    data = pair_days(scores.censored, local.among(np.searchsorted(kept, paired)), columns)
    fit = fit_pair_days(data, family, free, fixed, progress)
    if options.is_automatic:
        fit, held = settled(data, fit, free, fixed, options.freed)
        fixed, free = fixed | held, tuple(name for name in free if name not in held)

    places, sampled = model.sites.take(sample), scores.scores[:, :, np.searchsorted(kept, sample)]
    ranges = DayRanges.of(range_model, fit.parameters, {}, season)
    simulator = DaySimulator.of(fit.parameters, places, ranges.by_place[0] * np.ones(len(places)), ranges.by_day)
    persistence, clustering = fit_persistence(sampled, table.take(sample), season, simulator, places, record.is_amount)

    quiet = [notes.pop("no_common_year")] if "no_common_year" in notes else []
    warnings = [*notes.values(), *fit.warnings]
    for warning in warnings:
        warn(warning)
    days = settings.Days(
        months=list(season.months),
        month_lengths=list(season.lengths),
        is_amount=record.is_amount,
        adds_up=is_rain(record.data.attrs, model.settings.name),
        dependence=fit_record(fit, options, range_model, free, fixed, excluded, quiet),
        persistence=asdict(persistence),
        clustering=asdict(clustering),
        site_order=record.site_order,
    )
    variables = (
        parameter_variables(fit.parameters, terms) | fit_variables(fit, pairs) | table_variables(table, model.frame)
    )
    converged = np.array(fit.converged and model.settings.margins_converged)
    variables["converged"] = model.dataset["converged"].variable.copy(data=converged)
    return Model(model.dataset.assign(variables), replace(model.settings, days=days, dependence_warnings=warnings))
