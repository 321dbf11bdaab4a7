"""Values that are impossibly mild under smooth margins.

A fit of few sites, or one whose scale varies by site, bends far enough to absorb a wrong value. So values far below
the rest of their site are also judged by a fit without them.
"""

import numpy as np

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.margins import gev
from xmaxid.margins.mild_values import FENCE, IMPOSSIBLE, is_impossible
from xmaxid.margins.screening import site_quantile
from xmaxid.margins.smooth.additive import AdditiveMargins

_SCALE_ALLOWANCE = 2.4  # Three standard errors of the log scale from one Gumbel value, which are 0.8 each.


def mild_outliers(margins: AdditiveMargins, values: Floats, covariates: Covariates) -> Array:
    """Which of the fitted `values` [record, site] are impossibly mild. Never one above its site's median."""
    sites = np.arange(values.shape[1])
    parameters = margins.parameters(covariates, sites)
    low = values < site_quantile(values, 0.5)
    mild = low & (gev.cdf(values, *parameters) < IMPOSSIBLE)
    suspect = low & (_past_fence(values) | _past_fence(values - parameters[0]))
    if mild.any() or not suspect.any():
        return mild
    kept = np.isfinite(values) & ~suspect
    rest = margins.refit(np.where(kept, values, np.nan), covariates)
    location, scale, shape = rest.parameters(covariates, sites)
    spare = kept.sum(axis=0) * (1 - rest.parameter_count / kept.sum())
    scale = scale * np.exp(_SCALE_ALLOWANCE / np.sqrt(np.maximum(spare, 1)))
    return suspect & rest.converged & is_impossible(values, kept, location, scale, shape)


def _past_fence(values: Floats) -> Array:
    lower, upper = site_quantile(values, (0.25, 0.75))
    return (values < lower - FENCE * (upper - lower)) & (upper > lower)
