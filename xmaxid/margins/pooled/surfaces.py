"""Fit the surfaces that all sites share, and find how far they can be trusted."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.formula import Term
from xmaxid.margins.pooled.formulas import common_slopes, with_scale_trend
from xmaxid.margins.smooth import uncertainty
from xmaxid.margins.smooth.fitting import check_support
from xmaxid.margins.smooth.newton import Optimum, maximise
from xmaxid.margins.smooth.problem import Problem
from xmaxid.margins.smooth.term_blocks import TermLayout

# The years limit what is known of a surface, not the sites, so a sample of this many serves any grid.
_MOST_SITES, _FEWEST_SITES, _MOST_VALUES = 1200, 200, 100_000
_MOST_GROUPS = 100  # A jackknife over this many groups of records is as steady as one over each of thousands.
_LEAST_T = 3.0  # For a trend in the scale. Chance passes it about 3 times in 1,000.


@dataclass(frozen=True, eq=False)
class SurfaceErrors:
    """All in the standard unit.

    Attributes
    ----------
    changes : ndarray, [group, p]
        The shared coefficients' change without each group of records.
    departures : ndarray, [effect]
        The variance of each of a site's true effects, about the surfaces.
    shrinkage : ndarray, [p, p]
        The surfaces' error between the sites.
    degrees : (float, float)
        Of Student's t at a fitted site and at a new place.
    """

    changes: Floats
    departures: Floats
    shrinkage: Floats
    degrees: tuple[float, float]


def choose_sample(observed: Array) -> Array:
    """The sites that the surfaces are fitted to: all with data, or a random sample that is the same on every run."""
    sites = np.flatnonzero(observed.any(axis=0))
    most = int(np.clip(_MOST_VALUES // observed.any(axis=1).sum(), _FEWEST_SITES, _MOST_SITES))
    return sites if len(sites) <= most else np.sort(np.random.default_rng(0).choice(sites, most, replace=False))


def fit_surfaces(
    layout: TermLayout,
    values: Floats,
    covariates: Covariates,
    may_add_scale_trend: bool,
    by_years: Callable[[TermLayout], Array | None],
) -> tuple[Problem, Optimum]:
    """The fit of standardised values, with a trend in the scale if the shift form leaves one."""
    problem = Problem(layout, values, covariates)
    check_support(problem)
    optimum = maximise(problem, by_years=by_years(layout))
    if layout.form.is_scale or not may_add_scale_trend:
        return problem, optimum
    slopes = common_slopes(layout.designs[0], covariates, problem.observed)
    if not any(_scale_follows(basis.columns(covariates)[..., 0], problem, optimum) for basis in slopes.bases):
        return problem, optimum
    problem = Problem(replace(layout, designs=with_scale_trend(layout.designs, slopes)), values, covariates)
    return problem, maximise(problem, by_years=by_years(problem.layout))


def judged_by_years(layout: TermLayout, covariates: Covariates, between_sites: bool) -> Array:
    """Left-out years choose every penalty. But they cannot judge the location's surface `between_sites`."""

    def is_map(predictor: int, term: Term) -> bool:
        return not predictor and term.kind != "site" and all(len(covariates[name]) == 1 for name in term.covariates)

    maps = np.array([is_map(predictor, term) for predictor, term, _, _ in layout.penalised()], bool)
    return ~(maps & between_sites)


def _scale_follows(covariate: Floats, problem: Problem, optimum: Optimum) -> bool:
    """A score test of a slope in the log scale, with the years as clusters."""
    covariate = np.nan_to_num(covariate)
    steps = optimum.inverse.solve(problem.record_gradients(optimum.gradients))
    cross = problem.record_gradients([covariate * optimum.weights[pair] for pair in ((0, 1), (1, 1), (1, 2))])
    unexplained = (covariate * optimum.gradients[1]).sum(axis=1) - steps @ cross.sum(axis=0)
    unexplained = unexplained[problem.observed.any(axis=1)]
    return bool(abs(unexplained.mean()) > _LEAST_T * unexplained.std(ddof=1) / np.sqrt(len(unexplained)))


def in_groups(by_record: Floats, records: Array) -> Floats:
    """Sums over interleaved groups of the `records` that have data, centred, and scaled as a jackknife's are."""
    by_record = by_record[records]
    count = min(len(by_record), _MOST_GROUPS)
    sums = np.array([by_record[group::count].sum(axis=0) for group in range(count)])
    return np.asarray((sums - sums.mean(axis=0)) * np.sqrt((len(by_record) - 1) / len(by_record)))


def surface_errors(problem: Problem, optimum: Optimum, changes: Floats, records: Array) -> SurfaceErrors:
    """From the `leave_one_out` changes of all coefficients."""
    layout, grouped = problem.layout, in_groups(changes, records)
    penalty = optimum.inverse.matrix.split(optimum.inverse.penalty)[1][0]
    departures = _departures(problem, optimum, grouped)
    shrinkage = optimum.inverse.shrinkage_covariance(np.diag(np.minimum(departures, 1 / penalty))).shared
    degrees = uncertainty.degrees_of_freedom(problem, len(grouped))
    return SurfaceErrors(grouped[:, : layout.shared], departures, shrinkage, degrees)


def _departures(problem: Problem, optimum: Optimum, changes: Floats) -> Floats:
    """The variance over the sites of each true effect: what the bounds must allow for, whether or not it was fitted.

    A site's own estimate is one Newton step from the pooled one. The mean square of those, less their jackknife
    variance, is an unbiased estimate. But sites share their weather, so it is noisy, and is often below zero where a
    real departure is merely too small to prove. So this is the variance's mean given that estimate.
    """
    inverse, counts = optimum.inverse, problem.observed.sum(axis=0)
    penalty = inverse.matrix.split(inverse.penalty)[1][0]
    variances, axes = np.linalg.eigh(inverse.matrix.effects.sum(axis=0) / counts.sum())
    release = (axes / np.abs(variances).clip(1e-12)) @ axes.T * penalty

    def own(vectors: Floats) -> Floats:
        effects = inverse.matrix.split(vectors)[1]
        return np.asarray((effects + effects @ release.T / np.maximum(counts, 1)[:, None]) * np.sqrt(weights)[:, None])

    weights = counts**2 / np.sum(counts**2)  # A short record's own estimate says little.
    estimates, errors = own(optimum.coefficients), own(changes)
    products = np.einsum("gse,hse->egh", errors, errors)
    noise = np.einsum("egg->eg", products)
    # Satterthwaite's degrees of freedom of the noise: about the number of independent regions.
    unshared = np.square(products).sum(axis=(1, 2)) - np.square(noise).sum(axis=1)
    degrees = np.maximum(noise.sum(axis=1) ** 2 / np.maximum(unshared, 1e-300), 1)
    return _expected_signal(np.square(estimates).sum(axis=0), noise.sum(axis=1), degrees)


def _expected_signal(square: Floats, noise: Floats, degrees: Floats) -> Floats:
    """The mean of a signal's square, given a mean `square` of signal plus `noise`, under a flat prior on its size.

    That mean square is a non-central chi-squared, here a gamma variable with the same two moments (Patnaik 1949).
    """
    square, noise = np.maximum(square, 1e-100), np.maximum(noise, 1e-100)
    signal = np.maximum(square, noise) * np.linspace(0, 4, 1601)[:, None] ** 2  # The density is nil beyond.
    shape = degrees / 2 * (noise + signal) ** 2 / (noise * (noise + 2 * signal))
    ratio = square / (noise + signal)
    log_density = shape * (np.log(shape * ratio) - ratio) - gammaln(shape)
    return np.asarray(np.average(signal, axis=0, weights=np.exp(log_density - log_density.max(axis=0))))
