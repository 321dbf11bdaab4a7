"""Leave one site out, refit, and score the pairs that were left out."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.estimation.search import REFIT_SLACK, Objective, PointByCluster
from xmaxid.dependence.estimation.search_space import Space
from xmaxid.dependence.estimation.straightening import Straightening
from xmaxid.dependence.likelihood import PairData, log_likelihood
from xmaxid.dependence.parameters import Parameters
from xmaxid.errors import InputError
from xmaxid.optimize import corrected, measured_correction, newton_step
from xmaxid.parallel import map_tasks

_SITES_PER_TASK = 200
_SMALL_SHARE, _SHORT_STEP = 0.005, 0.02
"""Where a site has so small a share of the pairs, and moves the fit so little, one Newton step is the refit: its
error is of the order of the step's square. tests/dependence/estimation compares it with whole refits."""


def left_out_log_scores(
    data: PairData,
    fit_parameters: Parameters,
    *,
    free: Iterable[str] = (),
    fixed: Mapping[str, Any] | None = None,
    penalty: Sequence[float] = (),
    progress: bool | None = None,
) -> tuple[Floats, Array]:
    """Each site's log score, and whether the refit without it converged.

    The log score is minus the weighted log copula density of the site's pairs, under the model refitted to all other
    pairs. Lower is better. Refits start from `fit_parameters`, the full fit, and so stay in its mode. A site without
    pairs gets 0, and one without which no pair is left gets NaN and has not converged.
    """
    count = data.scores.shape[1]
    if len(np.union1d(data.pairs.first, data.pairs.second)) < 3:
        raise InputError("Cross-validation leaves a site out and refits, so it needs pairs among at least three sites.")
    space = Space(data, fit_parameters.family, free, fixed, penalty)
    data, x = space.standardised(data), space.coordinates(fit_parameters)
    objective = Objective(data, space)
    top = objective(x)
    correction = (
        measured_correction(objective, top, space.upper, objective.tolerance) if space.names else top.information
    )
    full = _FullFit(data, space, top, correction, objective.weight, objective.tolerance)
    groups = np.array_split(np.arange(count), min(count, max(count // _SITES_PER_TASK, _SITES_PER_TASK)))
    results = map_tasks(
        _log_scores,
        groups,
        full,
        label="Cross-validating",
        unit="sites",
        sizes=list(map(len, groups)),
        progress=progress,
    )
    log_score, converged = np.concatenate(results).T
    return log_score, converged.astype(bool)


@dataclass(frozen=True)
class _FullFit:
    data: PairData
    space: Space
    top: PointByCluster
    correction: Floats
    weight: float
    tolerance: float


def _touching(data: PairData, low: int, high: int) -> Array:
    """Which pairs have a site from `low` to `high`."""
    first, second = data.pairs.first, data.pairs.second
    return ((first >= low) & (first <= high)) | ((second >= low) & (second <= high))


def _log_scores(sites: Array, full: _FullFit) -> Floats:
    paired, near = full.data.take_pairs(_touching(full.data, sites[0], sites[-1])).paired_sites()
    results = dict.fromkeys(sites, (0.0, True))
    for at in np.flatnonzero(np.isin(paired, sites)).tolist():
        results[paired[at]] = _log_score(paired[at], near.take_pairs(_touching(near, at, at)), full)
    return np.array(list(results.values()))


def _log_score(site: int, own: PairData, full: _FullFit) -> tuple[float, bool]:
    space, top = full.space, full.top
    if not own.pair_years:
        return 0.0, True
    if not space.names:
        return -log_likelihood(own, space.inner(top.x)), True
    left_out = Objective(own, space)
    part = left_out(top.x)
    curvature = corrected(top.information - part.information, full.correction, full.tolerance)
    x, _ = newton_step(top.x, top.gradient - part.gradient, curvature, space.lower, space.upper)
    if left_out.weight < _SMALL_SHARE * full.weight and np.abs(x - top.x).max() < _SHORT_STEP:
        return -log_likelihood(own, space.inner(x)), True
    rest = full.data.take_pairs(~_touching(full.data, site, site))
    if not rest.pair_years:
        return np.nan, False
    correction = Straightening(space).correction(top, full.correction, full.tolerance)
    refit = Objective(rest, space).maximise(x, correction, slack=REFIT_SLACK)
    return -log_likelihood(own, space.inner(refit.point.x)), refit.converged
