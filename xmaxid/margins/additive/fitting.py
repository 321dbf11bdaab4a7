"""Fit additive margins: choose the formulas, fit the surfaces to a sample of sites, then give each its effects."""

from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from xmaxid.arrays import Array, Covariates, Floats, at_sites
from xmaxid.errors import Argument, InputError
from xmaxid.formula import Term, parse
from xmaxid.geometry.sampling import sample_sites
from xmaxid.guest import SharedContext
from xmaxid.margins.additive import doubts, each_site, edges, errors, level_ties, neighbours
from xmaxid.margins.additive.doubts import check_support
from xmaxid.margins.additive.formulas import choose_designs, common_slopes, what_varies, with_scale_trend
from xmaxid.margins.additive.margins import AdditiveMargins
from xmaxid.margins.additive.newton import Optimum, Warm, maximise
from xmaxid.margins.additive.problem import Problem
from xmaxid.margins.additive.record import Record
from xmaxid.margins.additive.site_effects import SiteLikelihood, fit_effects, ordinary_penalty
from xmaxid.margins.additive.start import standard_unit
from xmaxid.margins.additive.term_blocks import TermLayout
from xmaxid.margins.additive.unlike_sites import Unlike, estimate_shares, weigh
from xmaxid.margins.form import Form
from xmaxid.margins.observations import Observations
from xmaxid.margins.protocol import Request
from xmaxid.margins.screening import SHORTEST, Status
from xmaxid.parallel.chunked import Values

if TYPE_CHECKING:
    from xmaxid.margins.additive.recipes import Recipe

# The years limit what is known of a surface, not the sites, so a sample of this many serves any grid.
_MOST_SITES, _FEWEST_SITES, _MOST_VALUES = 1200, 200, 100_000
_DOUBT = 0.05  # A site with a smaller chance of being ordinary leaves the sample.
# Unlike sites that hold less of each effect's sum of squares raise its standard deviation by under 15%. That does not
# repay another fit.
_TELLING_SHARE = 0.25
_MOST_REFITS = 2  # Unlike sites hide each other, but seldom twice over.
_LEAST_T = 3.0  # For a trend in the scale. Chance passes it about 3 times in 1,000.


def fit(
    recipe: "Recipe", values: Values | Observations, covariates: Covariates, request: Request, progress: bool | None
) -> AdditiveMargins:
    """Fit by penalised likelihood, with the smoothness chosen from the data. Records are taken as independent."""
    record = Record.of(values, covariates)
    doubts.check_length(record.observed)
    form = Form.of(record.values, request.scale_form, request.fixed_shape, request.family)
    counts = record.observed.sum(axis=0)
    sample = np.flatnonzero(counts)
    if recipe.site_by_site:
        if len(sample) < 2:
            needs = " needs two or more sites with a record, but there is one. Use "
            raise InputError(Argument("margins", recipe.kind), needs, Argument("margins", "auto"), ".")
        is_long = counts >= SHORTEST  # Shorter records borrow from the surfaces, and would fill the sample for nothing.
        sample = choose_sample(is_long if is_long.sum() >= 2 else counts > 0, record, request.position)
    with _one_blas_thread:  # The matrices of a fit are too small to repay threads.
        while True:
            margins = _fit_to_sample(recipe, record, request, form, sample, progress)
            # A site with no scale of its own may have a value past the sample's endpoint. It must then join the sample.
            is_lost = (margins.status == Status.NOT_CONVERGED) & (not _has_site(request.log_scale))
            is_lost[sample] = False
            if not is_lost.any():
                break
            sample = np.union1d(sample, choose_sample(is_lost, record, request.position))
    if not request.is_kept:
        return margins
    is_placed = request.location is None or set(request.position) <= set(margins.names)
    if recipe.by_place and recipe.between_sites and request.position and is_placed and margins.layout.effects:
        margins = replace(margins, neighbours=neighbours.choose(margins, request.position))
    return replace(margins, warnings=margins.warnings + each_site.suspect_values(margins, request.name_sites))


def _has_site(formula: str | None) -> bool:
    return formula is None or Term("site") in parse(formula).terms


def _fit_to_sample(
    recipe: "Recipe", record: Record, request: Request, form: Form, sample: Array, progress: bool | None
) -> AdditiveMargins:
    records, choices, sites = np.asarray(record.observed.any(axis=1)), list[str](), record.values.shape[1]
    some = record.take(sample).in_records(records)
    unit = standard_unit(np.asarray(some.values), form)
    designs = choose_designs(recipe, some.covariates, some.observed, request, choices)
    layout = TermLayout(designs, len(sample), form)
    problem, optimum = fit_surfaces(recipe, layout, some.observations(*unit), some.covariates, request)
    shares = None
    if recipe.site_by_site and layout.effects:
        problem, optimum, kept, shares = _without_unlike(problem, optimum, some.covariates)
        if len(kept) < len(sample):
            left = f"{len(sample) - len(kept)} of {len(sample)}"
            choices.append(f"Sites that are clearly unlike their neighbours ({left}) do not shape the surfaces.")
        sample = sample[kept]
    changes = errors.leave_one_out(problem, optimum)
    unlike = Unlike.none(replace(problem.layout, sites=sites), shares)
    if recipe.site_by_site:
        coefficient_errors = errors.of_surfaces(problem, optimum, changes)
        unlike = replace(unlike, ties=level_ties.estimate(problem, optimum, changes))
        if request.position:
            places = neighbours.placed(request.position, _axes(record, request.position))
            at_edges = edges.variances(problem, optimum, changes, unlike.ties, places, sample)
            unlike = replace(unlike, edges=at_edges)
    else:
        coefficient_errors = errors.of_joint_fit(problem, optimum, changes, sample, sites)
    scale_bias = (
        errors.scale_bias(problem, optimum) if recipe.raises_scale else errors.jackknife_scale_bias(problem, changes)
    )
    warnings = doubts.fit_warnings(problem, optimum, of_bounds=not recipe.site_by_site)
    warnings += doubts.dominant_record(problem, optimum, changes, some.covariates)
    margins = AdditiveMargins(
        recipe=recipe,
        layout=replace(problem.layout, sites=sites),
        record=record,
        coefficients=np.zeros(0),
        standard_unit=unit,
        log_smoothing=optimum.log_smoothing,
        floor=problem.floor,
        scale_bias=scale_bias,
        freedom=each_site.effective_freedom(problem.layout, optimum),
        errors=coefficient_errors,
        sample=sample,
        unlike=unlike,
        records=records,
        status=each_site.first_status(record),
        converged=optimum.converged,
        tells_averages=recipe.by_place or request.log_scale is None or (request.shape is None and form.shape is None),
        warnings=warnings,
    )
    if recipe.by_years:
        choices += what_varies(margins.layout, margins.freedom, len(sample))
    margins = replace(margins, choices=tuple(choices))
    return each_site.with_effects(margins, optimum.coefficients, recipe.maps_its_sites and request.is_kept, progress)


@cache
def _blas() -> Any:
    """Finding the loaded libraries takes a third as long as a small fit, so it is done once."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


_one_blas_thread = SharedContext(lambda: _blas().limit(limits=1))


def choose_sample(is_candidate: Array, record: Record, position: tuple[str, ...]) -> Array:
    """The sites that the surfaces are fitted to: all the candidates, or as many as serve, spread over the map."""
    most = int(np.clip(_MOST_VALUES // record.observed.any(axis=1).sum(), _FEWEST_SITES, _MOST_SITES))
    return sample_sites(np.flatnonzero(is_candidate), most, *_axes(record, position))


def _axes(record: Record, position: tuple[str, ...]) -> Floats:
    """[axis, site]"""
    return np.array([np.broadcast_to(record.covariates[name][0], record.values.shape[1]) for name in position])


def fit_surfaces(
    recipe: "Recipe", layout: TermLayout, observations: Observations, covariates: Covariates, request: Request
) -> tuple[Problem, Optimum]:
    """The fit of standardised values. A chosen log scale gets the trend too, if the shift form leaves one there."""

    def fit(layout: TermLayout) -> tuple[Problem, Optimum]:
        problem = Problem(layout, observations, covariates)
        check_support(problem)
        return problem, maximise(problem, all_by_years=recipe.by_years)

    problem, optimum = fit(layout)
    if layout.form.is_scale or request.log_scale is not None:
        return problem, optimum
    slopes = common_slopes(layout.designs[0], covariates, problem.observed)
    if any(_scale_follows(basis.columns(covariates)[..., 0], problem, optimum) for basis in slopes.bases):
        return fit(replace(layout, designs=with_scale_trend(layout.designs, slopes)))
    return problem, optimum


def _without_unlike(whole: Problem, optimum: Optimum, covariates: Covariates) -> tuple[Problem, Optimum, Array, Floats]:
    """The fit to the sites that may be ordinary, which those are, and the share of each kind of site among all.

    An unlike site would bend the surfaces around it, and loosen the penalties for all the others.
    """
    layout, problem, kept = whole.layout, whole, np.arange(whole.layout.sites)
    for refits in range(_MOST_REFITS + 1):
        shared, own = optimum.inverse.matrix.split(optimum.coefficients)
        start = np.full((layout.sites, len(layout.effects)), np.nan)
        start[kept] = own
        ordinary = SiteLikelihood(whole, shared, ordinary_penalty(layout, optimum.log_smoothing))
        evidence = weigh(ordinary, *fit_effects(ordinary, start))
        shares = estimate_shares(evidence.log_likelihoods, layout.sites)
        stays = ~np.isin(kept, evidence.sites[evidence.chances(shares)[:, 0] < _DOUBT])
        matters = (np.square(own[~stays]).sum(axis=0) > _TELLING_SHARE * np.square(own).sum(axis=0)).any()
        if not matters or refits == _MOST_REFITS or stays.sum() <= layout.sites / 2:
            break
        warm = Warm(np.append(shared, own[stays]), optimum.log_smoothing)
        kept = kept[stays]
        fewer = replace(layout, sites=len(kept))
        problem = Problem(fewer, whole.observations[:, kept], at_sites(covariates, kept), whole.floor)
        optimum = maximise(problem, warm, all_by_years=True)
    return problem, optimum, kept, shares


def _scale_follows(covariate: Floats, problem: Problem, optimum: Optimum) -> bool:
    """A score test of a slope in the log scale, with the years as clusters."""
    covariate = np.nan_to_num(covariate)
    steps = optimum.inverse.solve(problem.record_gradients(optimum.gradients))
    cross = problem.record_gradients([covariate * optimum.weights[pair] for pair in ((0, 1), (1, 1), (1, 2))])
    unexplained = (covariate * optimum.gradients[1]).sum(axis=1) - steps @ cross.sum(axis=0)
    unexplained = unexplained[problem.observed.any(axis=1)]
    return bool(abs(unexplained.mean()) > _LEAST_T * unexplained.std(ddof=1) / np.sqrt(len(unexplained)))
