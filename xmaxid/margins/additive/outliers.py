"""Values that are impossibly mild under smooth margins.

A fit of few sites, or one whose scale varies by site, bends far enough to absorb a wrong value. So values far below
the rest of their site are also judged by a fit without them.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.margins.additive.each_site import map_chunks, refit
from xmaxid.margins.additive.site_effects import site_chunks
from xmaxid.margins.mild_values import FENCE, IMPOSSIBLE, is_impossible
from xmaxid.margins.screening import site_quantile

if TYPE_CHECKING:
    from xmaxid.margins.additive.margins import AdditiveMargins

_SCALE_ALLOWANCE = 2.4  # Three standard errors of the log scale from one Gumbel value, which are 0.8 each.


def find_outliers(margins: "AdditiveMargins") -> Array:
    """Which of the fitted values [record, site] are impossibly mild. Never one above its site's median."""
    found = np.zeros(margins.record.values.shape, bool)
    if not margins.has_data.any():
        return found
    if len(margins.sample) == margins.record.observed.any(axis=0).sum():
        return _mild_values(margins)
    parts = map_chunks(_all_of_a_chunk, margins, label="Screening the values", progress=False)
    for chunk, part in zip(site_chunks(margins), parts, strict=True):
        found[:, chunk] = part
    return found


def _all_of_a_chunk(margins: "AdditiveMargins") -> Array:
    """One outlier can hide others, so the chunk is fitted again until it shows no more."""
    outliers = np.zeros(margins.record.values.shape, bool)
    while (found := _mild_values(margins)).any():
        outliers |= found
        margins = refit(margins, margins.record.without(found | ~margins.has_data))
    return outliers


def _mild_values(margins: "AdditiveMargins") -> Array:
    """A site with no fit has no distribution to judge its values by. Nor is a censored value or a part-year judged."""
    record, sites = margins.record.without(~margins.has_data), np.arange(margins.layout.sites)
    observations = record.observations()
    values, fitted = observations.values, margins.at(record.covariates, sites)
    is_whole = True if record.shares is None else record.shares >= 1
    low = observations.exact & is_whole & (values < site_quantile(values, 0.5))
    mild = low & (fitted.cdf(values) < IMPOSSIBLE)
    suspect = low & (_past_fence(values) | _past_fence(values - fitted.location))
    if mild.any() or not suspect.any():
        return np.asarray(mild)
    kept = observations.observed & ~suspect
    rest = refit(margins, record.without(suspect))
    spare = kept.sum(axis=0) * (1 - rest.total_freedom.sum() / kept.sum())
    cautious = rest.at(record.covariates, sites)
    cautious = replace(cautious, scale=cautious.scale * np.exp(_SCALE_ALLOWANCE / np.sqrt(np.maximum(spare, 1))))
    return np.asarray(suspect & rest.converged & is_impossible(values, kept, cautious))


def _past_fence(values: Floats) -> Array:
    lower, upper = site_quantile(values, (0.25, 0.75))
    return (values < lower - FENCE * (upper - lower)) & (upper > lower)
