"""Sites and values that a fit absorbs without complaint, but that look like faults of the record.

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
_MOST_SITES = 2000  # More are a grid, whose cells share their unit.
_MOST_SHAPES = 20_000  # Enough to find the tail that most sites have.
_FEWEST_SITES = 3  # The fewest whose median ignores one faulty site.
_APART = 20.0  # A gulf between sites is this many interquartile ranges of a typical site,
_APART_SPANS = 5.0  # and this many times the span of the other sites' medians.
_FAR = 4.0  # A suspect extreme lies this many times as far above the median as the site's next value,
_CHANCE = 0.01  # and has under this chance of occurring anywhere in the data,
_SHAPE_ALLOWANCE = 0.1  # even with a shape this much above that of most sites.


def suspect_sites(values: Values, name_sites: NameSites = numbered) -> tuple[str, ...]:
    """A sentence on the sites that lie far from all others. `values` is [record, site]."""
    sites = np.flatnonzero(observed(values).sum(axis=0) >= SHORTEST)
    if not _FEWEST_SITES <= sites.size <= _MOST_SITES:
        return ()
    lower, median, upper = site_quantile(values[:, sites], (0.25, 0.5, 0.75))
    if not (apart := sites[_sites_apart(median, upper - lower)]).size:
        return ()
    return (
        f"The values at {listing(name_sites(apart))} are on another level altogether than those "
        "of the other sites. They were kept: check that they are in the same unit.",
    )


def suspect_extremes(
    values: Values, covariates: Covariates, margins: ParametricMargins, name_sites: NameSites = numbered
) -> tuple[str, ...]:
    """A sentence on the values that lie far beyond the rest of their site, and beyond the tail that most sites have.

    A site's fit bends its shape to such a value, but hardly its location and scale. Values that are no extremes are
    never left out as too mild, so both of their ends are looked at.
    """
    sides = (1,) if margins.form.family.of_extremes else (1, -1)
    return tuple(sentence for side in sides for sentence in _far_values(values, side, covariates, margins, name_sites))


def _far_values(
    values: Values, side: int, covariates: Covariates, margins: ParametricMargins, name_sites: NameSites
) -> tuple[str, ...]:
    """At the high end if `side` is 1, and at the low end if it is -1."""
    position, top, second, median = by_site(_top_values, values if side > 0 else -values)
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
    cautious = replace(at_top(sites), shape=np.asarray(tail))
    chance = cautious.survival(top[sites]) if side > 0 else cautious.cdf(-top[sites])
    sites = sites[chance * observed(values).sum() < _CHANCE]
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
