"""Whether the scale follows the trend: a score test of a constant scale, pooled over sites, with years as clusters."""

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.margins.likelihood import plain_gradients
from xmaxid.margins.local.estimates import Estimates, site_chunks
from xmaxid.margins.local.site_records import SiteRecords, standardise
from xmaxid.margins.screening import Status
from xmaxid.parallel import map_tasks

_LEAST_T = 3.0  # Chance passes it about 3 times in 1,000 for each pattern.
_LEAST_EFFECT = 0.015  # The standard deviation of the log scale: 5% from end to end of a straight trend.
_VALUES_A_COEFFICIENT = 4  # With fewer, the fit with a trend in the scale would be warned of as unstable.


def scale_follows_trend(records: SiteRecords, estimates: Estimates) -> bool:
    """Whether fits with a constant scale leave a spread that changes with the location's terms.

    Two patterns count: a change along one of the terms that the sites share, and a scale that grows where and when
    each site's own location does. The change must be both clear and large enough to matter.
    """
    enough = _VALUES_A_COEFFICIENT * (len(records.columns) + records.scale_at - 1)
    sites = np.flatnonzero(estimates.status == Status.OK)
    if not sites.size or np.median(records.observations.observed.sum(axis=0)[sites]) < enough:
        return False
    chunks = site_chunks(sites, len(records.observations.values))
    items = [(records.take(chunk), estimates.coefficients[chunk]) for chunk in chunks]
    gradient, information, squares, count = np.sum(map_tasks(_sums_by_record, items, progress=False), axis=0)
    with np.errstate(all="ignore"):
        slope = gradient.sum(axis=1) / information.sum(axis=1)
        t = gradient.sum(axis=1) / np.linalg.norm(gradient - slope[:, None] * information, axis=1)
        effect = np.abs(slope) * np.sqrt(squares.sum(axis=1) / count.sum(axis=1))
    t[1:] = np.abs(t[1:])  # Only the first pattern, a scale that grows with the location, has a direction.
    return bool(np.any((t > _LEAST_T) & (effect > _LEAST_EFFECT)))


def _sums_by_record(item: tuple[SiteRecords, Floats]) -> Floats:
    """The gradient, its information, the squared pattern and the count, summed over sites, as (4, pattern, record)."""
    records, coefficients = item
    tables, present = standardise(records), records.observations.observed
    location, log_scale, _ = predictors = records.predictors(coefficients.T)
    by_location, by_scale, _ = plain_gradients(records.observations, predictors, records.form)
    # The part of the scale's gradient that a change in the location's slopes cannot explain.
    by_scale -= by_location * (by_scale * by_location).sum(axis=0) / np.square(by_location).sum(axis=0)
    variance = np.square(by_scale).sum(axis=0) / tables.counts

    columns = list(records.columns.values())
    terms = [columns[j] / tables.deviations[:, j] for j in range(1, records.scale_at)]
    sums = []
    for pattern in (location / np.exp(log_scale), *terms):
        pattern = np.where(present, pattern, 0.0)
        pattern = (pattern - pattern.sum(axis=0) / tables.counts) * present
        squares = np.square(pattern)
        sums.append([term.sum(axis=1) for term in (pattern * by_scale, squares * variance, squares, present)])
    return np.swapaxes(sums, 0, 1)
