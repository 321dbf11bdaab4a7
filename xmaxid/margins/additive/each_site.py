"""From fitted surfaces to the margins of every site and its outliers, a chunk of sites at a time."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.margins.additive import tangents
from xmaxid.margins.additive.newton import REFIT_DECREMENT, Optimum, Warm, maximise
from xmaxid.margins.additive.problem import Problem
from xmaxid.margins.additive.record import Record
from xmaxid.margins.additive.site_effects import DECREMENT, SiteLikelihood, ordinary_penalty, site_chunks
from xmaxid.margins.additive.term_blocks import TermLayout
from xmaxid.margins.additive.unlike_sites import Unlike, fit_mixture
from xmaxid.margins.likelihood import excesses
from xmaxid.margins.protocol import NameSites
from xmaxid.margins.screening import (
    FENCE,
    IMPOSSIBLE,
    SCALE_ALLOWANCE,
    SHORTEST,
    Status,
    first_cause,
    is_impossible,
    site_quantile,
)
from xmaxid.margins.suspect_values import suspect_extremes, suspect_sites
from xmaxid.parallel.chunked import map_with_columns

if TYPE_CHECKING:
    from xmaxid.margins.additive.margins import AdditiveMargins

_ORDINARY_REACH = 5.0  # In standard deviations of an ordinary site's effect. It changes only where a search starts.


class _Wanted(NamedTuple):
    """Of the sites' fits: the `decrement` at which they stop, and what they give beside the effects."""

    decrement: float
    log_likelihood: bool
    maps: bool


class _Fits(NamedTuple):
    """Of a chunk of sites. The effects are in the standard unit."""

    effects: Floats
    unlike: Unlike
    status: Array
    log_likelihood: float
    maps: dict[str, tuple[Floats, Floats]]


def first_status(record: Record) -> Array:
    return np.where(record.observed.any(axis=0), Status.OK, Status.EMPTY).astype(np.int8)


def refit(margins: "AdditiveMargins", record: Record) -> "AdditiveMargins":
    """The same bases fitted to other values at the same sites, from the first fit as a start.

    The errors stay those of the first fit, and there is no log-likelihood.
    """
    layout, start = margins.layout, margins.standard()
    other = replace(margins, record=record, status=first_status(record))
    start[layout.positions(np.flatnonzero(~(margins.has_data & other.has_data)))] = np.nan
    if len(margins.sample):
        some = other.take(margins.sample)
        optimum = maximise(some.problem(), _as_ordinary(some), hold=margins.recipe.by_years)
        start[layout.kept_with(margins.sample)] = optimum.coefficients
        other = replace(other, converged=optimum.converged)
        if not margins.recipe.by_years:
            other = replace(other, log_smoothing=optimum.log_smoothing, freedom=effective_freedom(some.layout, optimum))
    return _from_start(other, start, _Wanted(REFIT_DECREMENT, log_likelihood=False, maps=False))


def _as_ordinary(margins: "AdditiveMargins") -> Warm:
    """A start for the surfaces' fit, which takes every site as ordinary, and so would spurn an unlike one's effects."""
    layout, start = margins.layout, margins.standard()
    reach = _ORDINARY_REACH / np.sqrt(ordinary_penalty(layout, margins.log_smoothing))
    effects = layout.positions(np.arange(layout.sites))
    start[effects] = start[effects].clip(-reach, reach)
    return Warm(start, margins.log_smoothing)


def effective_freedom(layout: TermLayout, optimum: Optimum) -> Floats:
    """Of each shared coefficient, then of each effect at an average site."""
    shared, effects = optimum.inverse.matrix.split(1 - optimum.inverse.penalty * optimum.inverse.diagonal())
    shared[layout.intercepts[2]] *= layout.form.shape is None
    return np.concatenate([shared, effects.mean(axis=0)])


def with_effects(
    margins: "AdditiveMargins", of_sample: Floats, with_maps: bool = False, progress: bool | None = False
) -> "AdditiveMargins":
    """With every site's effects, given the standard coefficients of the surfaces and of the sample."""
    start = np.full(margins.layout.size, np.nan)
    start[margins.layout.kept_with(margins.sample)] = of_sample
    return _from_start(margins, start, _Wanted(DECREMENT, log_likelihood=True, maps=with_maps), progress)


def _from_start(
    margins: "AdditiveMargins", coefficients: Floats, wanted: _Wanted, progress: bool | None = False
) -> "AdditiveMargins":
    """The standard `coefficients` hold the surfaces, and a start or NaN for each effect. They are overwritten."""
    layout = margins.layout
    if not margins.recipe.site_by_site:
        fitted = margins.with_standard(np.nan_to_num(coefficients))
        return replace(
            fitted, log_likelihood=_log_likelihood(fitted, fitted.problem()) if wanted.log_likelihood else np.nan
        )
    start, chunks = margins.with_standard(coefficients), site_chunks(margins)
    pieces = map_chunks(_fit_chunk, start, wanted, label="Fitting margins", progress=progress)
    status = np.full(layout.sites, Status.EMPTY, np.int8)
    unlike = margins.unlike.unweighed()
    maps = {label: np.full((2, layout.sites), np.nan) for label in pieces[0].maps}
    for chunk, piece in zip(chunks, pieces, strict=True):
        coefficients[layout.positions(chunk)] = piece.effects
        unlike.put(chunk, piece.unlike)
        status[chunk] = piece.status
        for label, pair in piece.maps.items():
            maps[label][:, chunk] = pair
    return replace(
        margins.with_standard(np.nan_to_num(coefficients)),
        unlike=unlike,
        status=status,
        log_likelihood=sum(piece.log_likelihood for piece in pieces),
        site_maps={label: (pair[0], pair[1]) for label, pair in maps.items()},
    )


def _fit_chunk(margins: "AdditiveMargins", wanted: _Wanted) -> _Fits:
    problem, layout = margins.problem(), margins.layout
    coefficients, positions = margins.standard(), layout.positions(np.arange(layout.sites))
    shared, start = coefficients[: layout.shared], coefficients[positions]
    ordinary = SiteLikelihood(problem, shared, ordinary_penalty(layout, margins.log_smoothing), wanted.decrement)
    effects, converged, unlike = fit_mixture(ordinary, start, margins.unlike)
    coefficients[positions] = effects
    excess = excesses(problem.predictors(coefficients), problem.floor, layout.form)
    collapsed, at_bound = (_any_record(excess.get(predictor, 0.0) != 0, problem.observed) for predictor in (1, 2))
    causes = [(~converged, Status.NOT_CONVERGED), (collapsed, Status.TIED), (at_bound, Status.SHAPE_AT_BOUND)]
    fitted = replace(margins.with_standard(coefficients), unlike=unlike, status=first_cause(causes))
    maps = tangents.at_mean_covariates(fitted) if wanted.maps else {}
    log_likelihood = _log_likelihood(fitted, problem) if wanted.log_likelihood else np.nan
    return _Fits(effects, unlike, fitted.status, log_likelihood, maps)


def _any_record(where: Any, observed: Array) -> Array:
    return np.asarray((where & observed).any(axis=0))


def _log_likelihood(margins: "AdditiveMargins", problem: Problem) -> float:
    """Of the sites that have a fit, in the data's unit. Their `problem` has the columns."""
    distribution = margins.form.distribution(problem.predictors(margins.coefficients)).near_bounds()
    return float(margins.record.observations().log_likelihood(distribution)[:, margins.has_data].sum())


def mended(margins: "AdditiveMargins", outliers: Array, name_sites: NameSites) -> "AdditiveMargins | None":
    """The fit without the `outliers`, if they are all outside the sample, and so did not move the surfaces."""
    if outliers[:, margins.sample].any():
        return None
    sites, shared = np.flatnonzero(outliers.any(axis=0)), margins.standard()[: margins.layout.shared]
    before = with_effects(margins.take(sites), shared)
    after = replace(before, record=before.record.without(outliers[:, sites]))
    after = with_effects(after, shared, bool(margins.site_maps))
    coefficients, status = margins.coefficients.copy(), margins.status.copy()
    coefficients[margins.layout.kept_with(sites)] = after.coefficients
    status[sites] = after.status
    unlike = margins.unlike.take(np.arange(margins.layout.sites))
    unlike.put(sites, after.unlike)
    maps = {label: np.array(pair) for label, pair in margins.site_maps.items()}
    for label, pair in maps.items():
        pair[:, sites] = after.site_maps[label]
    result = replace(
        margins,
        record=margins.record.without(outliers),
        coefficients=coefficients,
        unlike=unlike,
        status=status,
        log_likelihood=margins.log_likelihood + after.log_likelihood - before.log_likelihood,
        site_maps={label: (pair[0], pair[1]) for label, pair in maps.items()},
    )
    stale = suspect_values(margins, name_sites)
    warnings = tuple(warning for warning in margins.warnings if warning not in stale)
    return replace(result, warnings=warnings + suspect_values(result, name_sites))


def suspect_values(margins: "AdditiveMargins", name_sites: NameSites) -> tuple[str, ...]:
    values, covariates = margins.record.values, margins.record.covariates
    extremes = suspect_extremes(values, covariates, margins, name_sites)
    return suspect_sites(values, name_sites) + extremes


def map_chunks(function: Callable[..., Any], margins: "AdditiveMargins", *shared: Any, **bar: Any) -> list[Any]:
    """`function(margins.take(chunk), *shared)` for the `site_chunks`, each in a task that gets only its own values."""
    bare, chunks = margins.with_values(np.empty((0, margins.layout.sites))), site_chunks(margins)
    items = [bare.take(chunk) for chunk in chunks]
    return map_with_columns(_on_values, items, margins.record.values, chunks, function, *shared, **bar)


def _on_values(margins: "AdditiveMargins", values: Floats, function: Callable[..., Any], *shared: Any) -> Any:
    return function(margins.with_values(values), *shared)


def find_outliers(margins: "AdditiveMargins") -> Array:
    """Which of the fitted values [record, site] are impossibly mild. Never one above its site's median.

    A fit of few sites, or one whose scale varies by site, bends far enough to absorb a wrong value. So values far below
    the rest of their site are also judged by a fit without them.
    """
    found = np.zeros(margins.record.values.shape, bool)
    if not margins.has_data.any():
        return found
    if len(margins.sample) == margins.record.observed.any(axis=0).sum():
        return _mild_values(margins)
    parts = map_chunks(_all_of_a_chunk, margins, label="Screening the values", progress=False)
    for chunk, part in zip(site_chunks(margins), parts, strict=True):
        found[:, chunk] = part
    return found


def _all_of_a_chunk(margins: "AdditiveMargins") -> Array:
    """One outlier can hide others, so the chunk is fitted again until it shows no more."""
    outliers = np.zeros(margins.record.values.shape, bool)
    while (found := _mild_values(margins)).any():
        outliers |= found
        margins = refit(margins, margins.record.without(found | ~margins.has_data))
    return outliers


def _mild_values(margins: "AdditiveMargins") -> Array:
    """A site with no fit has no distribution to judge its values by. Nor is a censored value or a part-year judged."""
    record, sites = margins.record.without(~margins.has_data), np.arange(margins.layout.sites)
    observations = record.observations()
    values, fitted = observations.values, margins.at(record.covariates, sites)
    is_whole = True if record.shares is None else record.shares >= 1
    low = observations.exact & is_whole & (values < site_quantile(values, 0.5))
    mild = low & (fitted.cdf(values) < IMPOSSIBLE)
    suspect = low & (_past_fence(values) | _past_fence(values - fitted.location) | _low_in_short_record(values))
    if mild.any() or not suspect.any():
        return np.asarray(mild)
    kept = observations.observed & ~suspect
    # Where the surfaces are held, a site without a suspect has nothing to refit.
    sites = sites if len(margins.sample) else np.flatnonzero(suspect.any(axis=0))
    some = margins if len(margins.sample) else margins.take(sites)
    rest = refit(some, some.record.without(~kept[:, sites]))
    freedom = (rest if len(margins.sample) else margins).total_freedom.sum()
    counts = kept[:, sites].sum(axis=0).clip(SHORTEST)  # A shorter record has its scale from the others.
    spare = counts * (1 - freedom / kept.sum())
    cautious = rest.at(rest.record.covariates, np.arange(len(sites)))
    cautious = replace(cautious, scale=cautious.scale * np.exp(SCALE_ALLOWANCE / np.sqrt(np.maximum(spare, 1))))
    suspect[:, sites] &= rest.converged & is_impossible(values[:, sites], kept[:, sites], cautious)
    return np.asarray(suspect)


def _past_fence(values: Floats) -> Array:
    lower, upper = site_quantile(values, (0.25, 0.75))
    return (values < lower - FENCE * (upper - lower)) & (upper > lower)


def _low_in_short_record(values: Floats) -> Array:
    """One wrong value moves a short record's own quartiles, so its fence takes the spread of the longer ones."""
    counts = np.isfinite(values).sum(axis=0)
    is_short, is_long = (counts > 0) & (counts < SHORTEST), counts >= SHORTEST
    if not (is_short.any() and is_long.any()):
        return np.zeros(values.shape, bool)
    lower, median, upper = site_quantile(values, (0.25, 0.5, 0.75))
    return np.asarray(is_short & (values < median - FENCE * np.median((upper - lower)[is_long])))
