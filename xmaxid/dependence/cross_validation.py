"""Leave one site out, refit, and score the pairs that were left out."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.likelihood import PairData, log_likelihood
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.search import REFIT_SLACK, Objective, Scored
from xmaxid.dependence.space import Space
from xmaxid.errors import InputError
from xmaxid.optimize import corrected, measured_correction, newton_step
from xmaxid.parallel import map_tasks

_MOST_TASKS = 2000


def left_out_scores(
    data: PairData,
    fit_parameters: Parameters,
    *,
    free: Iterable[str] = (),
    fixed: Mapping[str, Any] | None = None,
    progress: bool | None = None,
) -> tuple[Floats, Array]:
    """Each site's log score, and whether the refit without it converged.

    The score is minus the weighted log copula density of the site's pairs, under the model refitted to all other pairs.
    Lower is better. Refits start from `fit_parameters`, the full fit, and so stay in its mode. A site without pairs
    scores 0, and one without which no pair is left scores NaN and has not converged.
    """
    count = data.scores.shape[1]
    if len(np.union1d(data.pairs.first, data.pairs.second)) < 3:
        raise InputError("Cross-validation leaves a site out and refits, so it needs pairs among at least three sites.")
    space = Space(data, fit_parameters.family, free, fixed)
    data, x = space.standardised(data), space.coordinates(fit_parameters)
    objective = Objective(data, space)
    full = objective(x)
    correction = (
        measured_correction(objective, full, space.upper, objective.tolerance) if space.names else full.information
    )
    groups = np.array_split(np.arange(count), min(count, _MOST_TASKS))
    results = map_tasks(
        _score_sites, groups, data, space, full, correction, label="Cross-validating", progress=progress
    )
    log_score, converged = np.concatenate(results).T
    return log_score, converged.astype(bool)


def _score_sites(sites: Array, data: PairData, space: Space, full: Scored, correction: Floats) -> Floats:
    return np.array([_score_site(site, data, space, full, correction) for site in sites])


def _score_site(site: int, data: PairData, space: Space, full: Scored, correction: Floats) -> tuple[float, bool]:
    touches = (data.pairs.first == site) | (data.pairs.second == site)
    own, rest = data.take_pairs(touches), data.take_pairs(~touches)
    if not own.pair_years:
        return 0.0, True
    if not space.names:
        return -log_likelihood(own, space.inner(full.x)), True
    if not rest.pair_years:
        return np.nan, False
    left_out = Objective(own, space)(full.x)
    objective = Objective(rest, space)
    curvature = corrected(full.information - left_out.information, correction, objective.tolerance)
    start, _ = newton_step(full.x, full.gradient - left_out.gradient, curvature, space.lower, space.upper)
    refit = objective.climb(start, correction, slack=REFIT_SLACK)
    return -log_likelihood(own, space.inner(refit.point.x)), refit.converged
