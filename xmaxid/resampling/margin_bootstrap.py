"""The bootstrap of a model with margins alone. Several sites keep the dependence that their ranks show."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.errors import warn
from xmaxid.margins.protocol import ParametricMargins
from xmaxid.model.format import fingerprint
from xmaxid.model.model import Model, Replicate
from xmaxid.resampling.bootstrap import run_replicates, unrefitted_sites, with_replicates
from xmaxid.resampling.checkpoint import Checkpoint
from xmaxid.resampling.drawing import seeded
from xmaxid.scene.arguments import TASK_BYTES, check_count


def complete_ranks(scores: Floats) -> Array:
    """Ranks from 0 at each site, over the records that have a value anywhere.

    A gap takes the site's score in the record that is most like its own at the other sites.
    """
    scores = scores[np.isfinite(scores).any(axis=1)]
    seen = np.isfinite(scores)
    known, present = np.where(seen, scores, 0.0), seen.astype(float)
    filled, gappy = known.copy(), ~seen & seen.any(axis=0)
    for record in np.flatnonzero(gappy.any(axis=1)):
        own = known[record]
        squares = present @ own**2 + known**2 @ present[record] - 2 * known @ own
        # One more site at the mean square of unrelated scores, 1/6, keeps a chance match at a few sites from winning.
        alike = np.argsort((squares + 1 / 6) / (present @ present[record] + 1), kind="stable")
        sites = np.flatnonzero(gappy[record])
        filled[record, sites] = known[alike[seen[:, sites][alike].argmax(axis=0)], sites]
    return np.asarray(filled.argsort(axis=0, kind="stable").argsort(axis=0))


def draw_scores(ranks: Array, count: int, seed: int) -> Floats:
    """Records of scores from the empirical copula, each exactly uniform.

    A record takes the ranks of one observed record, and its place between two ranks from a second. Ranks alone would
    never pass 1 - 1/n, and so would cut off the tail.
    """
    rng, size = np.random.default_rng(seed), len(ranks)
    coarse, fine = ranks[rng.integers(size, size=(2, count))]
    return np.asarray((coarse + (fine + rng.random(fine.shape)) / size) / size)


def _replicate(
    seed: int, margins: ParametricMargins, ranks: Array, gaps: Array, covariates: Covariates
) -> tuple[Floats, str]:
    """The status and the margins' coefficients in one row; and any error."""
    scores = np.where(gaps, np.nan, draw_scores(ranks, len(gaps), seed))
    try:
        refit = margins.refit(margins.from_scores(scores, covariates, np.arange(gaps.shape[1])[None]), covariates)
    except Exception as error:  # One bad record must not end the run. It is counted and reported.
        failed = np.append(Replicate.FAILED, np.full(margins.coefficients.size, np.nan))
        return failed, f"{type(error).__name__}: {error}"
    return np.append(Replicate.OK if refit.converged else Replicate.NOT_CONVERGED, refit.coefficients), ""


def bootstrap_margins(
    model: Model, n: int, seed: Any, checkpoint: str | os.PathLike[str] | None, progress: bool | None
) -> xr.Dataset:
    margins = model.parametric
    n = check_count(n, least=2, bytes_each=TASK_BYTES + 32 * margins.coefficients.size)
    done = Checkpoint(checkpoint, fingerprint(model.settings), seed)
    shared = margins, complete_ranks(model.scores), np.isnan(model.values), model.margin_covariates
    status, coefficients, warnings = run_replicates(_replicate, shared, n, done, progress)
    warnings += unrefitted_sites(coefficients[status <= Replicate.AT_BOUND], margins.coefficients)
    for warning in warnings:
        warn(warning)
    notes = seeded({"simulation": "the fitted margins, with the dependence of the data's ranks"}, done.seed)
    settings = replace(model.settings, bootstrap=notes, bootstrap_warnings=warnings)
    return with_replicates(model, {}, status, coefficients, settings, "bootstrap of the margins")
