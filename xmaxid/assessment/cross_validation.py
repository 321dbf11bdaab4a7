"""Refit the dependence without each site, and score that site."""

import numpy as np
import xarray as xr

from xmaxid.dependence.estimation.cross_validation import left_out_log_scores
from xmaxid.errors import listing, warn
from xmaxid.labelled.cf import describe
from xmaxid.model.model import Model
from xmaxid.model.paired import pair_data
from xmaxid.resampling.simulated_records import fit_options
from xmaxid.scene.places import fitted_places


def cross_validate(model: Model, progress: bool | None) -> xr.Dataset:
    data = pair_data(model)
    paired = np.isin(np.arange(model.frame.shape[1]), [data.pairs.first, data.pairs.second])
    log_scores, converged = left_out_log_scores(data, model.parameters, progress=progress, **fit_options(model))
    if (failed := np.flatnonzero(paired & ~converged)).size:
        warn(f"The refit without {listing(model.labels(failed))} did not converge, so its score is doubtful.")
    log_scores = np.where(paired, log_scores, np.nan)
    variables = {
        "log_score": model.frame.variable(log_scores, describe("left-out log score (lower is better)")),
        "converged": model.frame.variable(converged & paired, {"long_name": "the refit without the site converged"}),
    }
    return model.finish(variables, fitted_places(model).coords, "cross-validation")
