"""Years that are far too mild to be whole. Most are the first or the last, of all sites or of some.

Values are [record, site], and `years` is [record, 1]. A quantity that is measured `from_zero` is judged by its logs,
since floods and rain cannot lie far below their median.
"""

import numpy as np
from scipy.special import stdtrit

from xmaxid.arrays import Array, Floats
from xmaxid.geometry.sampling import sample_sites
from xmaxid.margins.screening import SHORTEST, site_quantile
from xmaxid.parallel.chunked import Values, by_site, observed

# tests/margins/test_low_values.py tries these judgements on sound and on faulty records.
_CHANCE = 0.002  # That an end year of normal values lies so low. For 50 years it is about three standard deviations.
_MILDER = 1.3  # A stump also lies this many times as far below the usual as any other year does.
_MOST_SITES = 2000  # Enough to judge a year by.
_FEWEST_SITES = 3  # The fewest whose median ignores one faulty site.
_FEWEST_YEARS = 20  # To judge a year in the middle by: shorter records have unsteady quartiles.
# Depths are in interquartile ranges below a site's trend.
_DEPTH_AT_MOST_SITES = 1.0  # Of an end year at the median site. A trend that bends does not reach it.
_DEPTH_AT_SOME_SITES = 2.0  # Of an end year at a quarter or a tenth of the sites, which weather reaches more easily.
_DEPTH_IN_THE_MIDDLE = 3.0  # Of any other year at the median site,
_MILDER_IN_THE_MIDDLE = 1.5  # which must be this many times that of the mildest ordinary year.


def find_stumps(values: Values, years: Floats, from_zero: bool, chance: float = _CHANCE) -> Array:
    """Which values are of a year that is far too mild: at most sites, at some, or as the end of one site's record."""
    sites = np.flatnonzero(observed(values).sum(axis=0) >= SHORTEST)
    if not sites.size:
        return np.zeros(values.shape, bool)
    sample = values[:, sample_sites(sites, _MOST_SITES)]
    depths = _depths(sample, years, from_zero)
    least = _least_depths(depths, years[:, 0], chance)
    # In logs a year of drought would pass for a fault, and the middle of a record has many years to offer one.
    least[_mild_records(_depths(sample, years, False) if from_zero else depths)] = -np.inf
    return by_site(_stumps, values, years, from_zero, least, chance / sites.size)


def _stumps(values: Floats, years: Floats, from_zero: bool, least_depths: Floats, chance: float) -> Array:
    """Those past their record's least depth, and the ends of a site's own record that stand out. Never its highest."""
    is_end, count = _is_end(values, years), np.isfinite(values).sum(axis=0)
    # A short record has no depths, but it shares a year that is a stump at most sites.
    found = np.isneginf(least_depths)[:, None] & np.where(
        count > 1, values < np.fmax.reduce(values), np.isfinite(values)
    )
    # To save time, only sites with an end among their lowest fifth are judged by themselves.
    lowest_end = values.min(axis=0, where=is_end, initial=np.inf)
    may_be_mild = (5 * (values < lowest_end).sum(axis=0) <= count) | (least_depths < np.inf).any()
    sites = np.flatnonzero(may_be_mild & (count >= SHORTEST))
    values, is_end = values[:, sites], is_end[:, sites]
    depths = _depths(values, years, from_zero)
    # Each member of an ensemble has ends of its own.
    own = _far_beyond(np.where(is_end, np.nan, depths), 2 * chance / np.maximum(is_end.sum(axis=0), 2))
    is_stump = (depths > least_depths[:, None]) | (is_end & (depths > np.maximum(own, _DEPTH_AT_MOST_SITES)))
    found[:, sites] = is_stump & (values < np.fmax.reduce(values))
    return found


def _least_depths(depths: Floats, years: Floats, chance: float) -> Floats:
    """For each record, the depth past which its values are left out. It is infinite but for a mild end year."""
    least, count = np.full(len(depths), np.inf), np.isfinite(depths).sum(axis=1)
    if not count.any():
        return least
    median, quarter, tenth = site_quantile(depths.T, (0.5, 0.75, 0.9))
    ends = years[count > 0].min(), years[count > 0].max()
    # A year that few sites have is noisier than the others, so it is not compared with them.
    is_compared = 2 * count >= np.median(count[count > 0])
    is_inner = is_compared & ~np.isin(years, ends)

    def stands_out(depth: Floats, end: Array, at_least: float) -> bool:
        usual = np.where(is_inner, depth, np.nan)[:, None]
        return bool(np.median(depth[end]) > np.maximum(_far_beyond(usual, chance)[0], at_least))

    for end in (is_compared & (years == year) for year in ends):
        if not end.any():
            continue
        at_some = (stands_out(depth, end, _DEPTH_AT_SOME_SITES) for depth in (quarter, tenth))
        if stands_out(median, end, _DEPTH_AT_MOST_SITES):
            least[end] = -np.inf
        elif count[end].min() >= _FEWEST_SITES and any(at_some):
            least[end] = _DEPTH_AT_MOST_SITES
    return least


def _mild_records(depths: Floats) -> Array:
    """The records in which the median site lies far below its trend, and well below any ordinary record."""
    records = np.flatnonzero(np.isfinite(depths).sum(axis=1) >= _FEWEST_SITES)
    if records.size < _FEWEST_YEARS:
        return records[:0]
    depth = site_quantile(depths[records].T, 0.5)
    ordinary = depth.max(where=depth <= _DEPTH_IN_THE_MIDDLE, initial=0.0)
    return records[depth > max(_DEPTH_IN_THE_MIDDLE, _MILDER_IN_THE_MIDDLE * ordinary)]


def _far_beyond(usual: Floats, chance: float | Floats) -> Floats:
    """By column, the depth that an end year must pass, given those of the other years. NaN if they are too few."""
    count = np.isfinite(usual).sum(axis=0)
    count = np.where(count >= SHORTEST - 2, count, np.nan)
    mean = np.nansum(usual, axis=0) / count
    deviation = np.sqrt(np.nansum((usual - mean) ** 2, axis=0) / (count - 2))
    # The bound of a prediction at the end of a fitted line, whose variance there is 4 / n of the values'.
    predicted = -stdtrit(count - 2, chance) * np.sqrt(1 + 4 / count) * deviation
    return np.asarray(mean + np.maximum(predicted, _MILDER * (np.fmax.reduce(usual) - mean)))


def _is_end(values: Floats, years: Floats) -> Array:
    own = np.where(np.isfinite(values), years, np.nan)
    return np.asarray((own == np.fmin.reduce(own)) | (own == np.fmax.reduce(own)))


def _depths(values: Floats, years: Floats, from_zero: bool) -> Floats:
    """How far each value lies below a line through its site's years but the two ends, in interquartile ranges."""
    with np.errstate(all="ignore"):
        if from_zero:  # Negated minima are all below zero.
            is_one_sided = (np.fmin.reduce(values) > 0) | (np.fmax.reduce(values) < 0)
            values = np.where(is_one_sided, np.sign(values) * np.log(np.abs(values)), values)
        is_inner = np.isfinite(values) & ~_is_end(values, years)
        times = years - (years * is_inner).sum(axis=0) / is_inner.sum(axis=0)
        slope = (times * values).sum(axis=0, where=is_inner) / (times**2).sum(axis=0, where=is_inner)
        residuals = values - slope * times
        lower, median, upper = site_quantile(residuals, (0.25, 0.5, 0.75))
        return np.asarray((median - residuals) / np.where(upper > lower, upper - lower, np.nan))
