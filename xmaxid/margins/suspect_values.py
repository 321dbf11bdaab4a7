"""Years, sites and values that a fit absorbs without complaint, but that look like faults of the record.

Nothing is left out here: each finding is a sentence for a warning.
"""

from dataclasses import replace

import numpy as np

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.errors import listing
from xmaxid.geometry.sampling import sample_sites
from xmaxid.margins.distribution import Distribution
from xmaxid.margins.protocol import NameSites, ParametricMargins, numbered
from xmaxid.margins.screening import SHORTEST, site_quantile
from xmaxid.parallel.chunked import Values, by_site, observed

# These are judgements, and they only warn. tests/margins/test_suspect_values.py tries them on sound and faulty records.
_MOST_SITES = 2000  # Enough to judge a year by.
_MOST_SHAPES = 20_000  # Enough to find the tail that most sites have.
_FEWEST_SITES = 3  # The fewest whose median ignores one faulty site.
_FEWEST_YEARS = 20  # Shorter records have unsteady quartiles.
_MILD = 3.0  # A suspect year lies this many interquartile ranges below the median,
_MILDER = 1.5  # and this many times as far below it as the mildest ordinary year.
_STUMP = 3.0  # A first or last year need only lie this many standard deviations of the other years below them,
_STUMP_MILDER = 1.3  # this many times as far below the median as any of them,
_STUMP_DEPTH = 1.0  # and this many interquartile ranges below it, which a trend alone does not reach.
_APART = 20.0  # A gulf between sites is this many interquartile ranges of a typical site,
_APART_SPANS = 5.0  # and this many times the span of the other sites' medians.
_FAR = 4.0  # A suspect extreme lies this many times as far above the median as the site's next value,
_CHANCE = 0.01  # and has under this chance of occurring anywhere in the data,
_SHAPE_ALLOWANCE = 0.1  # even with a shape this much above that of most sites.


def suspect_years_and_sites(
    values: Values, covariates: Covariates, name_sites: NameSites = numbered
) -> tuple[str, ...]:
    """Sentences on years far too mild at most sites, and on sites far from all others. `values` is [record, site]."""
    sites = np.flatnonzero(observed(values).sum(axis=0) >= SHORTEST)
    if not sites.size:
        return ()
    sample = values[:, sample_sites(sites, _MOST_SITES)]
    lower, median, upper = site_quantile(sample, (0.25, 0.5, 0.75))
    found = []
    records = np.union1d(_mild_records(sample - median, upper - lower), _stumps(sample, covariates))
    if records.size:
        where = "at most sites" if sites.size > 1 else "at this site"
        found.append(
            f"The values of {_years(records, covariates, len(values))} are far milder than those of any other year, "
            f"{where}. They were kept, and bend the trend and the shape. "
            "If a year is incomplete, leave it out of the years to fit, or set it to NaN."
        )
    if _FEWEST_SITES <= sites.size <= _MOST_SITES and (apart := sites[_sites_apart(median, upper - lower)]).size:
        found.append(
            f"The values at {listing(name_sites(apart))} are on another level altogether than those "
            "of the other sites. They were kept: check that they are in the same unit."
        )
    return tuple(found)


def suspect_extremes(
    values: Values, covariates: Covariates, margins: ParametricMargins, name_sites: NameSites = numbered
) -> tuple[str, ...]:
    """A sentence on the values that lie far beyond the rest of their site, and beyond the tail that most sites have.

    A site's fit bends its shape to such a value, but hardly its location and scale.
    """
    position, top, second, median = by_site(_top_values, values)
    records, sites = position.astype(int), np.flatnonzero(np.isfinite(top))
    far = top[sites] - median[sites] > _FAR * (second[sites] - median[sites])
    if not far.any():
        return ()

    def at_top(some: Array) -> Distribution:
        own = {
            name: np.broadcast_to(covariates[name], values.shape)[records[some], some][None] for name in margins.names
        }
        return margins.at(own, some[None]).mapped(lambda part: np.broadcast_to(part, (1, len(some)))[0])

    sites, others = sites[far], sites[~far]
    shapes = at_top(sample_sites(others, _MOST_SHAPES)).shape if others.size else np.zeros(0)
    shapes = shapes[np.isfinite(shapes)]
    tail = _SHAPE_ALLOWANCE + (max(float(np.quantile(shapes, 0.75)), 0.0) if shapes.size else 0.0)
    chance = replace(at_top(sites), shape=np.asarray(tail)).survival(top[sites]) * observed(values).sum()
    sites = sites[chance < _CHANCE]
    if not sites.size:
        return ()
    return (
        f"At {listing(name_sites(sites))} one value, of "
        f"{_years(records[sites], covariates, len(values))}, lies far beyond all the others, and decides the rare "
        "levels there. It was kept: check that it is right.",
    )


def _top_values(values: Floats) -> Floats:
    """Four rows: the record of each site's highest value, that value, its next, and its median."""
    filled = np.where(np.isfinite(values), values, -np.inf)
    records = filled.argmax(axis=0)
    filled.sort(axis=0)
    median = filled[len(filled) - 1 - np.isfinite(filled).sum(axis=0) // 2, np.arange(values.shape[1])]
    return np.array([records, filled[-1], filled[-2], median])


def _mild_records(anomalies: Floats, spread: Floats) -> Array:
    """The records in which the typical site lies far below its median, and well below any ordinary record."""
    judged = (np.isfinite(anomalies).sum(axis=0) >= _FEWEST_YEARS) & (spread > 0)
    anomalies = anomalies[:, judged] / spread[judged]
    records = np.flatnonzero(np.isfinite(anomalies).sum(axis=1) >= _FEWEST_SITES)
    if records.size < _FEWEST_YEARS:
        return records[:0]
    depth = -site_quantile(anomalies[records].T, 0.5)
    return records[depth > max(_MILD, _MILDER * depth.max(where=depth <= _MILD, initial=0.0))]


def _stumps(values: Floats, covariates: Covariates) -> Array:
    """The records of a first or last year that is far milder than the others, as a part of a year is.

    Floods and rain have a short lower tail, which cannot reach far below the median, so their logarithms are judged.
    """
    values = values[:, np.isfinite(values).sum(axis=0) >= _FEWEST_YEARS]
    records = np.flatnonzero(np.isfinite(values).any(axis=1))
    years = covariates.get("year", np.zeros(0))
    years = years[records, 0] if len(years) == len(values) else records
    if not records.size or (inner := (years > years.min()) & (years < years.max())).sum() < _FEWEST_YEARS - 2:
        return records[:0]
    values = values[records]
    if np.nanmin(values) >= 0 and np.nanmin(values[inner]) > 0:
        logs = np.log(np.maximum(values, 1e-3 * np.nanmin(values[inner])))
        values = min(values, logs, key=lambda scaled: abs(_skewness(scaled[inner])))
    lower, median, upper = site_quantile(values, (0.25, 0.5, 0.75))
    depth = site_quantile(((median - values) / np.where(upper > lower, upper - lower, np.nan)).T, 0.5)
    # A year that few sites have is noisier than the others, so it is not compared with them.
    count = np.isfinite(values).sum(axis=1)
    depth[2 * count < np.median(count)] = np.nan
    if (ordinary := depth[inner & np.isfinite(depth)]).size < _FEWEST_YEARS - 2:
        return records[:0]
    least = max(ordinary.mean() + _STUMP * ordinary.std(ddof=1), _STUMP_MILDER * ordinary.max(), _STUMP_DEPTH)
    ends = [end for end in (years.min(), years.max()) if np.median(depth[years == end]) > least]
    return records[np.isin(years, ends)]


def _skewness(values: Floats) -> float:
    """Of the typical site."""
    centred = values - np.nanmean(values, axis=0)
    centred /= np.maximum(np.nanmax(np.abs(centred), axis=0), 1e-300)  # The cube of a wild value would overflow.
    return float(np.median(np.nanmean(centred**3, axis=0) / np.maximum(np.nanmean(centred**2, axis=0) ** 1.5, 1e-300)))


def _sites_apart(median: Floats, spread: Floats) -> Array:
    """The minority of sites on the far side of a gulf between the sites' medians, if there is one."""
    order = np.argsort(median)
    gaps = np.diff(median[order])
    few, most = sorted(np.split(order, [int(gaps.argmax()) + 1]), key=len)
    gulf = max(_APART * np.median(spread[most]), _APART_SPANS * np.ptp(median[most]))
    return np.sort(few) if most.size >= _FEWEST_SITES and gaps.max() > gulf else few[:0]


def _years(records: Array, covariates: Covariates, count: int) -> str:
    years = covariates.get("year", np.zeros(0))
    if len(years) != count:
        return f"record number {listing(np.unique(records))}"
    return listing(f"{year:g}" for year in np.unique(years[records, 0]))
