"""Impossibly mild values. A local fit bends far enough to absorb any one value, so it cannot judge its own."""

from dataclasses import replace

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.margins.local.estimates import Estimates, estimate
from xmaxid.margins.local.site_records import SiteRecords
from xmaxid.margins.screening import FENCE, Status, is_impossible, usable

_SCALE_ERRORS = 3.0  # The fitted scale is widened by this many standard errors, lest its own error convict a value.


def mild_outliers(records: SiteRecords, estimates: Estimates) -> Array:
    """Where (record, site) a value lies far below the rest, and is impossible under a cautious fit of the rest."""
    mild = np.zeros(records.observations.values.shape, bool)
    tried = np.flatnonzero(usable(estimates.status) | (estimates.status == Status.NOT_CONVERGED))
    suspect = _suspects(records.take(tried), estimates.coefficients[tried])
    sites, suspect = tried[suspect.any(axis=0)], suspect[:, suspect.any(axis=0)]
    if not sites.size:
        return mild
    records = records.take(sites)
    observations = records.observations
    rest = observations.with_values(np.where(suspect, np.nan, observations.values))
    fit = estimate(replace(records, observations=rest), progress=False)
    location, log_scale, shape = records.form.natural(records.predictors(fit.coefficients.T))
    kept = rest.observed
    typical = np.where(kept, log_scale, 0.0).sum(axis=0) / kept.sum(axis=0)
    allowance = _SCALE_ERRORS * np.sqrt(len(records.columns) / 3 / kept.sum(axis=0))
    scale = np.exp(np.maximum(log_scale, typical) + allowance)
    # The maximum of part of a year is milder, by this much if the shape is 0.
    values = observations.values - (0.0 if observations.shares is None else scale * np.log(observations.shares))
    convicted = suspect & is_impossible(values, kept, records.form.family(location, scale, shape))
    mild[:, sites] = _set_apart(values - location, convicted, np.where(fit.status == Status.OK, 2.0, 6.0))
    return mild


def _set_apart(residuals: Floats, convicted: Array, times: Floats) -> Array:
    """Those of `convicted` that lie `times` as far below the median as any value that stays.

    The end of a long lower tail, as under a cap of melting ice, is no error, however badly it is fitted.
    """
    _, median, _ = _quartiles(residuals)
    depth = median - residuals
    while True:
        apart = convicted & (depth > times * depth.max(axis=0, where=~convicted & np.isfinite(depth), initial=0.0))
        if np.array_equal(apart, convicted):
            return np.asarray(apart)
        convicted = apart


def _suspects(records: SiteRecords, coefficients: Floats) -> Array:
    """Values in the lower half that are past the fence, with or without the fitted trend, which they may have bent."""
    values = np.where(records.observations.observed, records.observations.values, np.nan)
    lower, median, upper = _quartiles(values)
    suspect = values < lower - FENCE * (upper - lower)
    if records.scale_at > 1:
        residuals = values - records.distribution(records.predictors(coefficients.T)).location
        lower, _, upper = _quartiles(residuals)
        suspect |= residuals < lower - FENCE * (upper - lower)
    return np.asarray(suspect & (values < median) & records.observations.exact)


def _quartiles(values: Floats) -> Floats:
    last = np.maximum(np.isfinite(values).sum(axis=0) - 1, 0)
    return np.take_along_axis(np.sort(values, axis=0), np.stack([last // 4, last // 2, last - last // 4]), axis=0)
