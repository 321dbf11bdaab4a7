"""Zeros and tiny maxima of a quantity that is measured from zero. They say nothing of its upper tail.

At a dry site they are real, and are censored together with the lowest other values. At a wet site they are a gauge's
fault, and are left out. A site with none is not touched. Values are [record, site].
"""

from typing import NamedTuple

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.margins.screening import DRIZZLE, SHORTEST, site_quantile

_TINY = 0.05  # Of the median wet year. Lognormal floods that vary as much as their mean go lower once in 6,000 years.
# A site is wet if the interquartile range of its wet years is under this share of their median. A Gumbel law then has
# its location over two scales above zero, and falls to zero less than once in 1,600 years.
_WET_SPREAD = 2 / 3
_DEAD = 0.1  # Of a wet site's median. A real drought can take a winter's wettest day down to a seventh of it.
_SPELLS = 0.05  # A gauge fails in a few spells. With more than two, and than this share of the years, zeros are real.
MOSTLY_DRY = 3  # One year in so many. A GEV's location is its quantile at 0.37, so there it is about zero.


class ScaleFormLimits(NamedTuple):
    """The scale form fits the log of the location, so it suits no site that is dry in one year of so many."""

    avoided: int
    refused: int


AMONG_WET_SITES = ScaleFormLimits(avoided=MOSTLY_DRY, refused=2)  # Past that, 100-year levels are a quarter too low.
# With no wet sites to borrow from, nothing steadies that log. Its error, and so a predictive level, can be enormous.
UNAIDED = ScaleFormLimits(avoided=10, refused=4)


def dead_values(values: Floats, zeros_only: bool) -> Array:
    """Where a wet site has a zero, or unless `zeros_only` next to nothing."""
    dead = np.zeros(values.shape, bool)
    sites = _reaching(values, _DEAD)
    values = values[:, sites]
    low = _is_zero(values)
    lower, median, upper = site_quantile(np.where(low, np.nan, values), (0.25, 0.5, 0.75))
    if not zeros_only:
        low |= values < _DEAD * median
    spells = low[0] + (low[1:] & ~low[:-1]).sum(axis=0)
    count = np.isfinite(values).sum(axis=0)
    is_wet = (upper - lower < _WET_SPREAD * median) & (count - low.sum(axis=0) >= SHORTEST / 2)
    dead[:, sites] = low & is_wet & (spells <= np.maximum(2, _SPELLS * count))
    return dead


def censoring_limits(values: Floats, zeros_only: bool, in_network: bool) -> Floats:
    """At each site with dry years, the lower quartile of its wet ones. It is lower if too few would stay; else NaN.

    The limit is itself a value that stays, so that censoring is by rank, and the likelihood is exact. A short
    record `in_network` needs only one wet year. It cannot tell a dry year from a fault, but censored neither does harm.
    """
    limits = np.full(values.shape[1], np.nan)
    sites = _reaching(values, _TINY)
    values = values[:, sites]
    dry = _is_zero(values)
    if not zeros_only:
        dry |= values < _TINY * site_quantile(np.where(dry, np.nan, values), 0.5)
    wet = np.sort(np.where(dry, np.nan, values), axis=0)
    count = np.isfinite(wet).sum(axis=0)
    rank = np.minimum(count // 4, count - SHORTEST).clip(0)
    can_be_fitted = (count >= SHORTEST) | (in_network & (count + dry.sum(axis=0) < 2 * SHORTEST))
    limits[sites] = np.where(dry.any(axis=0) & can_be_fitted, wet[rank, np.arange(len(sites))], np.nan)
    return limits


def is_dry(values: Floats, one_year_in: int) -> Array:
    """The sites that are zero so often, or more."""
    return np.asarray(one_year_in * _is_zero(values).sum(axis=0) >= np.isfinite(values).sum(axis=0))


def _reaching(values: Floats, share: float) -> Array:
    """The sites whose lowest value is under this share of their highest. No other needs a closer look."""
    highest = np.fmax.reduce(values)
    return np.flatnonzero((highest > 0) & (np.fmin.reduce(values) < share * highest))


def _is_zero(values: Floats) -> Array:
    """Drizzle counts as zero, and so does noise, which reaches about as far above zero as below.

    Drizzle is judged by the third highest value, which one or two wild ones do not move.
    """
    third = -np.sort(-values, axis=0)[min(2, len(values) - 1)]
    return np.asarray(values <= np.fmax(DRIZZLE * third, -np.fmin.reduce(values)).clip(0))
