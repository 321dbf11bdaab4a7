"""Values that are impossibly mild under smooth margins.

A fit of few sites, or one whose scale varies by site, bends far enough to absorb a wrong value. So values far below
the rest of their site are also judged by a fit without them.
"""

from typing import TYPE_CHECKING

import numpy as np

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.margins import gev
from xmaxid.margins.smooth.start import site_quantile

if TYPE_CHECKING:
    from xmaxid.margins.smooth.margins import SmoothMargins

_IMPOSSIBLE = 1e-12
_UNLIKELY = 1e-3
_FENCE = 2.5  # Interquartile ranges below the lower quartile.
_SHAPES = (-0.3, -0.2)  # A thinner lower tail is too uncertain to convict a value, and a thicker one to acquit it.
_SCALE_DOUBT = 2.4  # Three standard errors of the log scale of one value.


def mild_outliers(margins: "SmoothMargins", values: Floats, covariates: Covariates) -> Array:
    """Which of the fitted `values` [record, site] are impossibly mild. Never one above its site's median."""
    sites = np.arange(values.shape[1])
    parameters = margins.parameters(covariates, sites)
    low = values < site_quantile(values, 0.5)
    mild = low & (gev.cdf(values, *parameters) < _IMPOSSIBLE)
    suspect = low & (_past_fence(values) | _past_fence(values - parameters[0]))
    if mild.any() or not suspect.any():
        return mild
    kept = np.isfinite(values) & ~suspect
    rest = margins.refit(np.where(kept, values, np.nan), covariates)
    location, scale, shape = rest.parameters(covariates, sites)
    spare = kept.sum(axis=0) * (1 - rest.freedom.sum() / kept.sum())
    scale = scale * np.exp(_SCALE_DOUBT / np.sqrt(np.maximum(spare, 1)))
    shape = np.clip(shape, *_SHAPES)
    # A trend continued far past a site's own years excuses a value only if it predicts that value well.
    within = np.maximum(location, np.where(kept, location, np.inf).min(axis=0))
    impossible = gev.cdf(values, within, scale, shape) < _IMPOSSIBLE
    return suspect & rest.converged & impossible & (gev.cdf(values, location, scale, shape) < _UNLIKELY)


def _past_fence(values: Floats) -> Array:
    lower, upper = site_quantile(values, 0.25), site_quantile(values, 0.75)
    return (values < lower - _FENCE * (upper - lower)) & (upper > lower)
