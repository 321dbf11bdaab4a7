"""The rule by which every kind of margins calls a value impossibly mild."""

from dataclasses import replace

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.margins.distribution import Distribution

IMPOSSIBLE = 1e-12  # A true model gives such a value in one of 10,000 data sets of 100 million values.
FENCE = 2.5  # Interquartile ranges below the lower quartile, which a GEV of shape -0.3 passes 3 times in a million.
_UNLIKELY = 1e-3  # A record of a century holds such a value one time in ten, so a trend that gives more excuses it.
_SHAPES = (-0.3, -0.2)  # A thinner lower tail is too uncertain to convict a value, and a thicker one to acquit it.


def is_impossible(values: Floats, kept: Array, fitted: Distribution) -> Array:
    """Which `values` [record, site] are impossibly mild under a fit of those that are `kept`.

    A trend continued far past a site's kept years excuses a value only if it predicts that value well.
    """
    fitted = replace(fitted, shape=np.clip(fitted.shape, *_SHAPES))
    lowest = np.where(kept, fitted.location, np.inf).min(axis=0)
    within = replace(fitted, location=np.maximum(fitted.location, lowest))
    return np.asarray((within.cdf(values) < IMPOSSIBLE) & (fitted.cdf(values) < _UNLIKELY))
