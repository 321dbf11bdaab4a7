"""How often the bounds of the areal reduction factor hold the truth, on simulated rain."""

import numpy as np
from scipy.special import log_ndtr

from benchmarks.unit import report
from xmaxid.products.areal_reduction import estimate_reduction

PERIODS = np.array([2.0, 10, 100])
SITES, WET_DAYS, TRUE_YEARS, RECORDS = 9, 30, 100_000, 2000


def maxima(random, years, correlation, shape):
    """Yearly maxima of the area mean and of the sites. Days are generalised Pareto, with a Gaussian copula."""
    common, own = (random.standard_normal((years, WET_DAYS, size)) for size in (1, SITES))
    rain = np.expm1(-shape * log_ndtr(np.sqrt(correlation) * common + np.sqrt(1 - correlation) * own)) / shape
    return rain.mean(axis=2).max(axis=1), rain.max(axis=1)


def run(unit: float) -> None:
    """Print the coverage of 95% bounds. The truth is the ratio of the quantiles of a very long record."""
    random, weights = np.random.default_rng(0), np.full(SITES, 1 / SITES)
    for correlation, shape in ((0.4, 0.05), (0.8, 0.15)):
        parts = [maxima(random, TRUE_YEARS // 10, correlation, shape) for _ in range(10)]
        area, sites = map(np.concatenate, zip(*parts, strict=True))
        truth = np.quantile(area, 1 - 1 / PERIODS) / np.quantile(sites, 1 - 1 / PERIODS)
        for years in (20, 50):
            records = (maxima(random, years, correlation, shape) for _ in range(RECORDS))
            found = [estimate_reduction(*record, weights, PERIODS, 0.95) for record in records]
            held = np.mean([(own.lower <= truth) & (truth <= own.upper) for own in found], axis=0)
            for period, factor, share in zip(PERIODS, truth, held, strict=True):
                error = 100 * np.sqrt(share * (1 - share) / RECORDS)
                job = f"Factor {factor:.2f} at {period:g} years, from {years} years (n={RECORDS}, ±{error:.1f})"
                report(job, 100 * share, "%", at_least=92, at_most=98)
