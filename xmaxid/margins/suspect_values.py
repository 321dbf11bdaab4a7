"""Years, sites and values that a fit absorbs without complaint, but that look like faults of the record.

Nothing is left out here: each finding is a sentence for a warning.
"""

import numpy as np

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.errors import listing
from xmaxid.margins import gev
from xmaxid.margins.protocol import Triple
from xmaxid.margins.screening import SHORTEST, site_quantile

# These are judgements, and they only warn. tests/margins/test_suspect_values.py tries them on sound and faulty records.
_MOST_SITES = 2000  # Enough to judge a year by.
_FEWEST_SITES = 3  # The fewest whose median ignores one faulty site.
_FEWEST_YEARS = 20  # Shorter records have unsteady quartiles.
_MILD = 3.0  # A suspect year lies this many interquartile ranges below the median,
_MILDER = 1.5  # and this many times as far below it as the mildest ordinary year.
_APART = 20.0  # A gulf between sites is this many interquartile ranges of a typical site,
_APART_SPANS = 5.0  # and this many times the span of the other sites' medians.
_FAR = 4.0  # A suspect extreme lies this many times as far above the median as the site's next value,
_CHANCE = 0.01  # and has under this chance of occurring anywhere in the data,
_SHAPE_ALLOWANCE = 0.1  # even with a shape this much above that of most sites.


def suspect_years_and_sites(values: Floats, covariates: Covariates) -> tuple[str, ...]:
    """Sentences on years far too mild at most sites, and on sites far from all others. `values` is [record, site]."""
    sites = np.flatnonzero(np.isfinite(values).sum(axis=0) >= SHORTEST)
    if sites.size < _FEWEST_SITES:
        return ()
    sample = values[:, sites[:: -(-sites.size // _MOST_SITES)]]
    lower, median, upper = (site_quantile(sample, share) for share in (0.25, 0.5, 0.75))
    found = []
    if (records := _mild_records(sample - median, upper - lower)).size:
        found.append(
            f"The values of {_years(records, covariates, len(values))} are far milder than those of any other year, "
            "at most sites. They were kept, and bend the trend and the shape. If a year is incomplete, leave it out "
            "of the years to fit, or set it to NaN."
        )
    if sites.size <= _MOST_SITES and (apart := sites[_sites_apart(median, upper - lower)]).size:
        found.append(
            f"The values at site number {listing(apart)} (counting from 0) are on another level altogether than those "
            "of the other sites. They were kept: check that they are in the same unit."
        )
    return tuple(found)


def suspect_extremes(values: Floats, covariates: Covariates, parameters: Triple) -> tuple[str, ...]:
    """A sentence on the values that lie far beyond the rest of their site, and beyond the tail that most sites have.

    `parameters` are those of a local fit, which bends its shape to such a value, but hardly its location and scale.
    """
    location, scale, shape = (np.broadcast_to(parameter, values.shape) for parameter in parameters)
    filled = np.where(np.isfinite(values), values, -np.inf)
    every, records = np.arange(values.shape[1]), filled.argmax(axis=0)
    sites = np.flatnonzero(np.isfinite(filled[records, every] + location[records, every]))
    if not sites.size:
        return ()
    filled.sort(axis=0)
    median = filled[len(filled) - 1 - np.isfinite(filled).sum(axis=0)[sites] // 2, sites]
    far = filled[-1, sites] - median > _FAR * (filled[-2, sites] - median)
    top = records[sites], sites
    tail = _SHAPE_ALLOWANCE + (0.0 if far.all() else max(float(np.quantile(shape[top][~far], 0.75)), 0.0))
    chance = (1 - gev.cdf(values[top], location[top], scale[top], tail)) * np.isfinite(values).sum()
    sites = sites[far & (chance < _CHANCE)]
    if not sites.size:
        return ()
    return (
        f"At site number {listing(sites)} (counting from 0) one value, of "
        f"{_years(records[sites], covariates, len(values))}, lies far beyond all the others, and decides the rare "
        "levels there. It was kept: check that it is right.",
    )


def _mild_records(anomalies: Floats, spread: Floats) -> Array:
    """The records in which the typical site lies far below its median, and well below any ordinary record."""
    judged = (np.isfinite(anomalies).sum(axis=0) >= _FEWEST_YEARS) & (spread > 0)
    anomalies = anomalies[:, judged] / spread[judged]
    records = np.flatnonzero(np.isfinite(anomalies).sum(axis=1) >= _FEWEST_SITES)
    if records.size < _FEWEST_YEARS:
        return records[:0]
    depth = -site_quantile(anomalies[records].T, 0.5)
    return records[depth > max(_MILD, _MILDER * depth.max(where=depth <= _MILD, initial=0.0))]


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
