"""Fit the surfaces that all sites share."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.formula import Term
from xmaxid.geometry.sampling import sample_sites
from xmaxid.margins.additive.doubts import check_support
from xmaxid.margins.additive.formulas import common_slopes, with_scale_trend
from xmaxid.margins.additive.newton import Optimum, maximise
from xmaxid.margins.additive.problem import Problem
from xmaxid.margins.additive.record import Record
from xmaxid.margins.additive.term_blocks import TermLayout
from xmaxid.margins.observations import Observations
from xmaxid.margins.protocol import Request

if TYPE_CHECKING:
    from xmaxid.margins.additive.recipes import Recipe

# The years limit what is known of a surface, not the sites, so a sample of this many serves any grid.
_MOST_SITES, _FEWEST_SITES, _MOST_VALUES = 1200, 200, 100_000
_LEAST_T = 3.0  # For a trend in the scale. Chance passes it about 3 times in 1,000.


def choose_sample(is_candidate: Array, record: Record, position: tuple[str, ...]) -> Array:
    """The sites that the surfaces are fitted to: all the candidates, or as many as serve, spread over the map."""
    most = int(np.clip(_MOST_VALUES // record.observed.any(axis=1).sum(), _FEWEST_SITES, _MOST_SITES))
    axes = (np.broadcast_to(record.covariates[name][0], is_candidate.shape) for name in position)
    return sample_sites(np.flatnonzero(is_candidate), most, *axes)


def fit_surfaces(
    recipe: "Recipe", layout: TermLayout, observations: Observations, covariates: Covariates, request: Request
) -> tuple[Problem, Optimum]:
    """The fit of standardised values. A chosen log scale gets the trend too, if the shift form leaves one there."""

    def fit(layout: TermLayout) -> tuple[Problem, Optimum]:
        problem = Problem(layout, observations, covariates)
        check_support(problem)
        by_years = _judged_by_years(layout, covariates, recipe.between_sites) if recipe.by_years else None
        return problem, maximise(problem, by_years=by_years)

    problem, optimum = fit(layout)
    if layout.form.is_scale or request.log_scale is not None:
        return problem, optimum
    slopes = common_slopes(layout.designs[0], covariates, problem.observed)
    if any(_scale_follows(basis.columns(covariates)[..., 0], problem, optimum) for basis in slopes.bases):
        return fit(replace(layout, designs=with_scale_trend(layout.designs, slopes)))
    return problem, optimum


def _judged_by_years(layout: TermLayout, covariates: Covariates, between_sites: bool) -> Array:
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
