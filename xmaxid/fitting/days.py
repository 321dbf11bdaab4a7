"""Fit a model of days: the yearly margins, the margins of days, the dependence on one day, and its persistence."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import at_sites
from xmaxid.days.likelihood import PairDays, few_pairs
from xmaxid.days.likeness import Imprint
from xmaxid.days.persistence import fit_persistence, window_errors
from xmaxid.days.simulator import MOST_ANCHORS, DaySimulator
from xmaxid.dependence.range_model import without_gaps
from xmaxid.errors import Argument, InputError, listing
from xmaxid.fitting.altitude import with_altitude
from xmaxid.fitting.day_record import DayRecord
from xmaxid.fitting.dependence import checked_pairs, with_dependence
from xmaxid.fitting.dependence_options import DependenceOptions
from xmaxid.fitting.margin_options import MarginOptions
from xmaxid.fitting.margins import prepare_maxima
from xmaxid.fitting.whole import fit_prepared
from xmaxid.guest import ignored
from xmaxid.maxima.block_maxima import Request
from xmaxid.maxima.choices import read_choices
from xmaxid.maxima.daily import DailySteps
from xmaxid.model import settings
from xmaxid.model.days import DayModel, table_variables
from xmaxid.model.imprint import imprint_variables
from xmaxid.model.model import Model
from xmaxid.model.paired import trends_of
from xmaxid.units import dates
from xmaxid.units.conversion import AMOUNTS, units_of_sum
from xmaxid.units.quantity import is_rain

_FAMILIES = ("maxid", "simple-maxid", "extremal-t")  # Those that are made of storms R W.
_COLUMN = "xmaxid_column"  # It follows each series while the maxima are prepared, which may sort the sites.


def has_days(data: xr.DataArray) -> bool:
    """Whether the data are daily or finer. If their time cannot be read, a fit of years says why."""
    with suppress(InputError), ignored():
        times = dates.read_times(data[dates.find_time(data)])
        _, dates_a_year = np.unique(dates.calendar_years(np.unique(times)), return_counts=True)
        return bool(dates_a_year.max(initial=0) > 12)  # Monthly values are no days.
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
    if dependence.family not in _FAMILIES:
        remedy = "Leave that out, or take .maxid.block_maxima() first for a model of years."
        raise InputError(Argument("model", dependence.model), f" has no days, as {listing(_FAMILIES)} have. ", remedy)
    request = Request(read_choices(months, 1, "mean"), "mean", min_coverage=min_coverage, minima=bool(options.minima))
    days = DailySteps.read(daily, request)
    adds_up = is_rain(days.data.attrs, str(daily.name or ""))
    is_sum = adds_up and _sums_to_an_amount(days)
    series = days.steps.series
    positions = np.arange(series.size // len(series)).reshape(series.shape[1:])
    maxima = days.maxima(is_sum).assign_coords({_COLUMN: (series.dims[1:], positions)})
    prepared = prepare_maxima(maxima, options, years, covariates, member_dim, progress)
    frame = prepared.settings.layout.frame(prepared.data)
    columns = np.broadcast_to(frame.matrix(prepared.data[_COLUMN].variable), frame.shape)

    def with_days(model: Model, options: DependenceOptions, progress: bool | None) -> Model:
        return _with_days(DayRecord.of(model, days, is_sum, columns), adds_up, options, progress)

    return fit_prepared(replace(prepared, data=prepared.data.drop_vars(_COLUMN)), dependence, progress, with_days)


def _sums_to_an_amount(days: DailySteps) -> bool:
    """Whether finer values add up to a day's total. A rate such as kg m-2 s-1 stays one, as in daily data."""
    units = str(days.data.attrs.get("units", ""))
    return days.per_day > 1 and (not units or units_of_sum(units, days.per_day) in (units, *AMOUNTS))


def _with_days(record: DayRecord, adds_up: bool, options: DependenceOptions, progress: bool | None) -> Model:
    model, season = record.model, record.season
    if not model.has_distribution:
        raise InputError("A model of days needs margins with a distribution. Use ", Argument("margins", "auto"), ".")
    named = options.range_names(of_days=True)
    model = Model(with_altitude(model.dataset, model.layout, named), model.settings) if named else model
    checked = checked_pairs(model, options)
    checked = checked._replace(pairs=few_pairs(checked.pairs))
    paired, local_pairs = checked.pairs.renumbered()
    anchors = model.sample(np.flatnonzero(model.usable), MOST_ANCHORS)
    kept = record.read(anchors, paired, progress)
    if not np.isfinite(kept.scores[:, 2:] + kept.scores[:, 1:-1] + kept.scores[:, :-2]).any():
        cause = "No site has values on three days in a row, so the data cannot show how long weather lasts. "
        raise InputError(cause, "Take .maxid.block_maxima() first, for a model of years.")

    trends = trends_of(model, [*model.margin_names, *named])
    pair_days = PairDays.of(kept.censored, local_pairs, season, trends)
    storms = with_dependence(model, options, progress, checked, pair_days)
    assert storms.dependence_fit is not None

    places, table = model.sites.take(anchors), kept.table.take(anchors)
    days = settings.Days(
        months=list(season.months),
        month_lengths=list(season.lengths),
        is_amount=record.is_amount,
        adds_up=adds_up,
        dependence=storms.dependence_fit,
        persistence={},  # These two are found by simulating the rest of the model.
        clustering={},
        window_errors=window_errors(kept.scores, table, season, places, record.is_amount),
        site_order=record.site_order,
    )
    imprint = Imprint.of(np.where(np.isfinite(kept.scores), kept.values, np.nan), places)
    dataset = storms.dataset.assign(table_variables(kept.table, model.frame) | imprint_variables(imprint))
    model = Model(dataset, replace(storms.settings, dependence=None, days=days))

    simulator = _typical_simulator(DayModel(model, days))
    persistence, clustering = fit_persistence(kept.scores, table, season, simulator, places, record.is_amount)
    days = replace(days, persistence=asdict(persistence), clustering=asdict(clustering))
    return Model(dataset, replace(model.settings, days=days))


def _typical_simulator(days: DayModel) -> DaySimulator:
    """At the anchors, each with the geometric mean of its ranges in the fitted years."""
    model, anchors = days.yearly, days.anchors
    ranges = days.ranges(at_sites(model.covariates(model.range_names), anchors))
    typical = np.exp(np.log(without_gaps(ranges.by_place)).mean(axis=0)) * np.ones(len(anchors))
    return DaySimulator.of(days.storms.parameters, model.sites.take(anchors), typical, ranges.by_day)
