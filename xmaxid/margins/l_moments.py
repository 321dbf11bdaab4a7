"""GEV return levels by L-moments, in closed form, for many sites and many resamples of their years at once.

The estimator is that of Hosking, Wallis and Wood (1985), Technometrics 27, 251-261.
"""

import numpy as np
from scipy.special import gammaln

from xmaxid.arrays import Array, Floats

LEAST_SHAPE = 1e-7  # A shape of 0 would divide 0 by 0. This one gives the Gumbel limit to seven digits.


def l_moments(values: Floats, counts: Array) -> Floats:
    """The first three L-moments [3, resample, site] of values [year, site], with NaN for under three values.

    `counts` [resample, year] says how often each year is drawn. The values are sorted only once: with R of the drawn
    values at or below each, the mean of the greatest of k values is a sum of (R choose k) times the step to the next.
    """
    order = np.argsort(values, axis=0)
    ordered = np.take_along_axis(values, order, axis=0)
    present = np.isfinite(ordered)
    steps = -np.diff(np.where(present, ordered, 0), axis=0, append=0)
    counts = np.ascontiguousarray(counts.T, dtype=float)
    rank = np.zeros((values.shape[1], counts.shape[1]))
    sums = np.zeros((3, *rank.shape))
    for years, is_present, step in zip(order, present, steps, strict=True):
        rank += counts[years] * is_present[:, None]
        term = step[:, None]
        for taken in range(3):
            term = term * (rank - taken)
            sums[taken] += term
    size = np.where(rank >= 3, rank, np.nan)
    one, two, three = sums / np.cumprod([size, size - 1, size - 2], axis=0)
    return np.stack([one.T, (two - one).T, (2 * three - 3 * two + one).T])


def gev_levels(moments: Floats, periods: Floats) -> Floats:
    """The levels [period, ...] of the GEV with these L-moments. A record that never varies has its one value."""
    mean, spread, third = moments
    skewness = np.clip(np.divide(third, spread, out=np.zeros_like(mean), where=spread > 0), -1, 1)
    c = 2 / (3 + skewness) - np.log(2) / np.log(3)
    k = 7.8590 * c + 2.9554 * c**2  # The negative of the shape, to 0.001 for shapes from -0.5 to 0.5.
    k = np.where(np.abs(k) < LEAST_SHAPE, LEAST_SHAPE, k)
    log_rates = np.log(-np.log1p(-1 / periods)).reshape(-1, *[1] * mean.ndim)
    return np.asarray(mean + spread * np.expm1(k * log_rates - gammaln(1 + k)) / np.expm1(-k * np.log(2)))
