"""Return levels in a warmer world: today's observed level, changed as the observations and the models together say."""

from collections.abc import Mapping
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xmaxid import limits
from xmaxid.arrays import Array, Estimate, Floats, at_records, at_sites
from xmaxid.errors import Argument, InputError, held_warnings, listing, warn
from xmaxid.labelled import cf
from xmaxid.labelled.layout import Frame
from xmaxid.model.evaluate import Question
from xmaxid.model.model import Model
from xmaxid.products.forecast import answers
from xmaxid.products.levels import margin_scene, return_level
from xmaxid.resampling.errors import errors_of
from xmaxid.resampling.intervals import bounded
from xmaxid.resampling.site_errors import SiteErrors
from xmaxid.scene.arguments import periods
from xmaxid.scene.scene import Where
from xmaxid.signatures import checks_arguments
from xmaxid.studies.common_units import conversion, degree_of, shared_units
from xmaxid.studies.evaluation import check_comparable
from xmaxid.studies.plan import GMST
from xmaxid.studies.pooling import Estimates, of_models, together
from xmaxid.studies.projected_bounds import projected_bounds
from xmaxid.studies.resolution import holding
from xmaxid.studies.synthesis import joined_credits, named_sources

_METHOD = "the posterior of today's level and its change, if the real world differs from the models as they do"
_CONFIDENCE = 0.95  # The synthesis weighs each source by these bounds.
_PARTS = 4  # A change has an estimate, two bounds and a correlation.
# For each answer of a block: a few copies of its two climates' covariance. It sets the block's size.
_NUMBERS_HELD = 48
_BY_CHANCE = 0.1  # Where all sources change alike, a level is outside its bounds at up to 4% of the sites.


class _Change(NamedTuple):
    """Of a source's level from today's, as [warming, period, site]. In the scale form it is that of the logarithm."""

    bounded: Estimate[Floats]
    correlation: Floats
    """Of its error with that of today's level."""


def _today(model: Model, name: str, year: int) -> dict[str, Floats]:
    """The covariates [1, site] of that year, or of the nearest one with data. They are means over any members."""
    if not model.has_distribution or GMST not in model.margin_names:
        raise InputError(f"{name} has no trend in gmst. Fit it with ", Argument("trend", GMST), ".")
    if model.varies_by_site(GMST):
        raise InputError(f"The gmst of {name} varies by site, but a global temperature has one value a year.")
    known, years = model.years_with_data, model.frame.matrix(model.dataset["year"].variable).ravel()
    is_today = years == known[np.argmin(np.abs(known - year))]
    covariates = at_records(model.margin_covariates, is_today)
    return {key: own.mean(axis=0, keepdims=True) for key, own in covariates.items()}


def _correlation(first: Floats, second: Floats) -> Floats:
    """Over the draws, which are the first axis. It is 0 where either does not vary."""
    first, second = (own - np.nanmean(own, axis=0) for own in (first, second))
    spreads = np.sqrt(np.nansum(first**2, axis=0) * np.nansum(second**2, axis=0))
    return np.asarray(np.nan_to_num(np.nansum(first * second, axis=0) / spreads))


@np.errstate(invalid="ignore", divide="ignore")
def _change_block(errors: SiteErrors, question: Question, *, sign: float) -> list[Array]:
    def additive(level: Floats) -> Floats:
        return np.asarray(np.log(sign * level) if errors.margins.form.multiplies else sign * level)

    climates, site, period = question.climates, question.site, question.asked
    today, then = (additive(errors.margins.at(climate, site).return_level(period)) for climate in climates)
    pieces = []
    for places, in_each in errors.draws_in_pieces(climates, site, len(period)):
        drawn_today, drawn_then = (additive(own.return_level(period)) for own in in_each)
        changes = drawn_then - drawn_today
        bounds = errors.bounds((then - today)[:, places], changes, _CONFIDENCE)
        pieces.append([*bounds, _correlation(drawn_today, changes)])
    return list(np.concatenate(pieces, axis=-1))


def _change(model: Model, today: Mapping[str, Floats], warmer: Floats, period: Floats, site: Array) -> _Change:
    """At the model's `site` for each place, which is -1 where it has none. `warmer` is in kelvin."""
    found = np.full((_PARTS, len(warmer), len(period), len(site)), np.nan)
    has_site = site >= 0
    if has_site.any():
        asked, of_place = np.unique(site[has_site], return_inverse=True)
        now = at_sites(today, asked)
        steps = np.repeat(warmer, len(period))[:, None] / degree_of(model.covariate(GMST))  # A row for each pair.
        climates = [{**now, GMST: now[GMST] + own} for own in (np.zeros_like(steps), steps)]
        question = Question(climates, asked[None], np.tile(period, len(warmer))[:, None], np.zeros((1, 1)))
        frame = Frame({"warmer": len(warmer), "period": len(period)}, {"site": len(asked)})
        errors = errors_of(model)
        errors.check(_CONFIDENCE, errors.site_draws)
        block = partial(_change_block, sign=model.tail.choose(1.0, -1.0))
        parts = errors.by_site(block, question, frame, _PARTS, draws=_NUMBERS_HELD, progress=False)
        found[..., has_site] = np.array([own.values for own in parts])[..., of_place]
    *bounds, correlation = found
    return _Change(Estimate(*bounds), correlation)


def _sites_of(model: Model, name: str, observed: Model) -> Array:
    """The model's site for each observed one, or -1. One series stands for them all."""
    if model.frame.shape[1] == 1:
        return np.where(observed.usable, 0, -1)
    if model.layout.position and observed.layout.position:
        if model.distance_units != observed.distance_units:
            raise InputError(f"{name} and the observations are placed in other units. Give both 'lon' and 'lat'.")
        site = holding(model, observed.sites)
    else:
        dims = tuple(observed.frame.columns)
        if set(dims) != set(model.frame.columns) or not set(dims) <= model.dataset.indexes.keys():
            raise InputError(f"{name} has other sites than the observations. Give both 'lon' and 'lat', or one series.")
        index = np.where(model.usable, model.frame.every_site, -1).reshape(*model.frame.columns.values())
        labelled = xr.DataArray(index, {dim: model.dataset[dim].values for dim in model.frame.columns})
        matched = labelled.reindex({dim: observed.dataset[dim].values for dim in dims}, fill_value=-1)
        site = matched.transpose(*dims).values.ravel()
    if lacking := int((observed.usable & (site < 0)).sum()):
        warn(f"{name} has no cell with data at {lacking} of the {observed.usable.sum()} sites, and no part there.")
    return np.where(observed.usable, site, -1)


def _climates(gmst: Any, observed: Model) -> Floats:
    """In the units of the observations' gmst."""
    values = np.asarray(gmst)
    if values.dtype.kind not in "iuf" or values.ndim > 1 or not values.size or not np.isfinite(values).all():
        raise InputError(Argument("gmst"), " takes one global temperature or a list of them, such as [1.5, 2, 3].")
    is_labelled = isinstance(gmst, xr.DataArray) and "units" in gmst.attrs
    values = values * (degree_of(gmst) / degree_of(observed.covariate(GMST)) if is_labelled else 1.0)
    if values.ndim and len(np.unique(values)) < len(values):
        raise InputError(Argument("gmst"), " lists a climate twice. Leave one out.")
    return np.asarray(values, float)


def _read(observed: Any, models: Any) -> tuple[Model, dict[str, Model]]:
    first = Model.read(observed)
    fits = {name: Model.read(fit) for name, fit in named_sources({}, models, "fits")[1].items()}
    for name, fit in fits.items():
        check_comparable(name, fit, first)
    return first, fits


def _levels_today(model: Model, today: Mapping[str, Floats], period: Floats, predictive: bool) -> xr.Dataset:
    in_time = {name: float(own.item()) for name, own in today.items() if model.varies_in_time(name) and own.size == 1}
    return return_level(model, period.tolist(), Where(None, in_time), _CONFIDENCE, False, predictive).compute()


def _changes_in_models(
    fits: Mapping[str, Model], observed: Model, units: str | None, year: int, warmer: Floats, period: Floats
) -> Estimates:
    changes = np.empty((3, len(fits), len(warmer), len(period), observed.frame.shape[1]))
    for at, (name, fit) in enumerate(fits.items()):
        factor = 1.0 if fit.parametric.form.multiplies else conversion(fit.units, units, name)[0]
        site = _sites_of(fit, name, observed)
        changes[:, at] = factor * np.array(_change(fit, _today(fit, name, year), warmer, period, site).bounded)
    return Estimates.of(Estimate(*np.where(np.isfinite(changes).all(axis=0), changes, np.nan)))


def _flat(model: Model, levels: xr.DataArray) -> Floats:
    """[period, site]."""
    return np.asarray(levels.transpose("period", *model.frame.columns).values.reshape(levels.sizes["period"], -1))


class _Projected(NamedTuple):
    """As [warming, period, site], but for `today`, which has no warming."""

    level: Estimate[Floats]
    today: Floats
    by_observations: Floats
    by_models: Floats
    weight: Floats


def _doubt_the_mean(level: Floats, bounds: Estimate[Floats]) -> None:
    """The weights follow precision alone, so they favour the models even where the record contradicts them."""
    is_outside = ((level < bounds.lower) | (level > bounds.upper)).any(axis=(0, 1))
    sites = np.isfinite(level).any(axis=(0, 1)).sum()
    if is_outside.sum() > _BY_CHANCE * sites:
        where = f" at {is_outside.sum()} of the {sites} sites" if sites > 1 else ""
        warn(
            f"The observed change contradicts the models'{where}, so the projected level lies at one of its bounds. "
            "Compare `by_observations` with `by_models`, and check the record for breaks."
        )


@np.errstate(invalid="ignore", divide="ignore")
def _projected(model: Model, plain: xr.Dataset, today: Floats, observed: _Change, models: Estimates) -> _Projected:
    """The bounds are those of the `plain` level, widened if need be to reach the estimate, which starts `today`."""
    additive, natural = (np.log, np.exp) if model.parametric.form.multiplies else (np.positive, np.positive)
    least = 0 if model.settings.never_negative else -np.inf
    start = Estimate(*(additive(_flat(model, plain[name])) for name in ("return_level", "lower", "upper")))
    by_observations, (by_models, _) = Estimates.of(observed.bounded), of_models(models)
    change, (weight, _) = together(Estimates(*np.stack([by_observations, by_models], axis=1)))
    bounds = projected_bounds(Estimates.of(start), by_observations, models, observed.correlation)
    _doubt_the_mean(start.value + change.value, bounds)

    def moved(change: Estimates) -> Floats:
        return np.asarray(natural(additive(today) + change.value).clip(least))

    level, lower, upper = moved(change), natural(bounds.lower).clip(least), natural(bounds.upper).clip(least)
    found = Estimate(level, np.minimum(lower, level), np.maximum(upper, level))
    weight = np.where(np.isnan(change.value) | (by_observations.value == 0), np.nan, weight)
    return _Projected(found, today, moved(by_observations), moved(by_models), weight)


def _variables(model: Model, found: _Projected, units: str | None) -> dict[str, xr.Variable]:
    def variable(values: Floats, long_name: str = "", units: str | None = units) -> xr.Variable:
        dims = (GMST, "period")[3 - values.ndim :] + tuple(model.frame.columns)
        return cf.described(dims, values.reshape(*values.shape[:-1], *model.frame.columns.values()), long_name, units)

    attrs = cf.describe(f"projected return level of {model.settings.name}", units)
    return bounded("return_level", Estimate(*map(variable, found.level)), attrs, _CONFIDENCE, _METHOD) | {
        "today": variable(found.today, "observed return level of today"),
        "by_observations": variable(found.by_observations, "level with the observed change alone"),
        "by_models": variable(found.by_models, "level with the models' change alone"),
        "weight": variable(found.weight, "share of the observations in the change", "1"),
    }


@checks_arguments
def project(
    observed: xr.Dataset,
    models: Mapping[str, xr.Dataset],
    period: Any,
    *,
    gmst: Any,
    year: int | None = None,
    predictive: bool = True,
) -> xr.Dataset:
    """Return levels at the observed sites in warmer or cooler worlds, from observations and climate models together.

    The level today is the observed one. Its change is the mean of the observed change and the models', weighted as in
    `synthesize`. Each model is warmed from its own `gmst` of today, so its bias and its baseline do not matter.

    Parameters
    ----------
    observed : Dataset
        A fit of observations, with a trend in `gmst`.
    models : dict of Dataset
        Fits of climate models by name, with such a trend and in the same `form`. A model on another grid gives the
        cell that holds each site, and one series stands for all sites.
    period : float or list of float
        Return periods in years.
    gmst : float or list of float
        The global temperatures, on the scale of the observations' `gmst`.
    year : int, optional
        Today. The default is the last year of the observations. Other covariates keep their value of that year.
    predictive : bool
        Whether today's level allows for the error of the fit, as in `return_level`.

    Returns
    -------
    Dataset
        `return_level`, with its 95% bounds `lower` and `upper`, on `gmst`, `period` and the observed sites. Also the
        level `today`; what the level would be `by_observations` or `by_models` alone; and the `weight` of the
        observations in the change.
    """
    first, fits = _read(observed, models)
    if year is not None and (not isinstance(year, Integral) or year not in first.years_with_data):
        raise InputError(Argument("year", year), " must be one of the years that the observations were fitted to.")
    year = int(first.years_with_data.max() if year is None else year)
    today = _today(first, "The fit of the observations", year)
    asked, climates = periods(period), _climates(gmst, first)
    limits.check_sizes({GMST: climates.size, "period": asked.size, **first.frame.columns}, 64 * (len(fits) + 4))
    with held_warnings():
        margin_scene(first, Where(None, {"year": year, GMST: climates.tolist()}))  # It refuses 288 for an anomaly.
    warmer = (climates.ravel() - today[GMST].item()) * degree_of(first.covariate(GMST))
    years = asked.values.ravel().astype(float)
    units = shared_units({name: fit.units for name, fit in {"The observations": first, **fits}.items()})

    own = _change(first, today, warmer, years, np.where(first.usable, first.frame.every_site.ravel(), -1))
    in_models = _changes_in_models(fits, first, units, year, warmer, years)
    plain = _levels_today(first, today, years, predictive=False)
    start = _levels_today(first, today, years, predictive=True) if predictive else plain
    found = _projected(first, plain, _flat(first, start["return_level"]), own, in_models)

    of_today = {"year", *filter(first.varies_in_time, first.margin_names)}
    coords = {name: coord for name, coord in plain.coords.variables.items() if name not in of_today}
    coords[GMST] = cf.described(GMST, climates.ravel(), "global temperature", first.covariate(GMST).attrs.get("units"))
    result = cf.assemble(_variables(first, found, units), coords)
    result = result.squeeze([dim for dim, given in ((GMST, climates), ("period", asked)) if not given.ndim])
    result.attrs = {"year_today": year, "gmst_today": today[GMST].item(), "models": listing(fits, len(fits))}
    credits = joined_credits([fit.dataset for fit in (first, *fits.values())])
    return cf.finish(result.assign_attrs(answers(predictive)), "projected return levels", credits, "projection")
