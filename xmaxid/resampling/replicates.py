"""The replicates that a bootstrap stored in a model, as margins and parameters.

A refit holds the estimator's bias twice: in the fit that its record was drawn from, and in itself. `unbiased` takes
both off, so that percentiles of an answer are bounds for the truth.
"""

import numpy as np

from xmaxid.arrays import Array
from xmaxid.dependence.parameters import SCALARS, Parameters
from xmaxid.margins.protocol import ParametricMargins
from xmaxid.model.model import Model, Replicate
from xmaxid.resampling.margin_draws import with_errors


def converged(model: Model) -> Array:
    return np.flatnonzero(model.dataset.variables["bootstrap_status"].values <= Replicate.AT_BOUND)


def refitted_margins(model: Model, *, unbiased: bool) -> list[ParametricMargins]:
    """A site that a refit could not fit keeps the model's own margins."""
    margins, dims = model.parametric, model.settings.bootstrap_margin_dims or []
    refitted = np.nan_to_num(model.margin_array("bootstrap_margins", dims)[converged(model)] - margins.coefficients)
    if unbiased:
        refitted -= 2 * refitted.mean(axis=0)
    errors = margins.coefficient_errors(len(refitted), refitted)
    assert errors is not None
    return with_errors(margins, errors)


def refitted_parameters(model: Model, *, unbiased: bool) -> list[Parameters]:
    variables, kept = model.dataset.variables, converged(model)
    log_range = variables["bootstrap_log_range"].transpose("replicate", "range_term").values[kept]
    log_range[:, 0] -= 2 * unbiased * variables["bootstrap_range_bias"].values
    if (fitted := model.spline("coefficient")).size:
        splines = variables["bootstrap_range_spline"].transpose("replicate", ...).values[kept]
        # A refit smooths the smoothed surface again. `bootstrap` has allowed for the error of smoothing already.
        log_range = np.hstack([log_range, splines - unbiased * (splines.mean(axis=0) - fitted)])
    scalars = np.transpose([variables[f"bootstrap_{name}"].values[kept] for name in SCALARS])
    if model.parameters.nugget_slopes:
        scalars = np.hstack([scalars, variables["bootstrap_nugget_slope"].transpose("replicate", ...).values[kept]])
    return [model.parameters.with_flat(row) for row in np.hstack([scalars, log_range])]
