"""Profile-likelihood intervals of return levels and periods, for any broadcast of sites and covariates."""

import numpy as np
from scipy.special import stdtrit

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.errors import warn
from xmaxid.kernels.margins.profile import HIGHEST_GUMBEL, LOWEST_GUMBEL, Targets, profile_bounds
from xmaxid.margins.local.estimates import site_chunks
from xmaxid.margins.local.site_records import SiteRecords, Standardised, standardise
from xmaxid.margins.shape_prior import AUTO_PENALTY


def cutoff(confidence: float, counts: Array, size: int, penalties: Floats) -> Floats:
    """The root of the deviance at a bound: the value that is exact in a normal regression with `size` coefficients.

    The penalty steadies a fit as about three more values would. Without that allowance intervals cover too often.
    """
    freedom = counts - size + np.round(3 * np.minimum(penalties / AUTO_PENALTY.weight, 1.0))
    distinct, which = np.unique(freedom, return_inverse=True)
    return np.sqrt(counts * np.log1p(stdtrit(distinct, 0.5 + confidence / 2)[which] ** 2 / freedom))


def profile_interval(
    records: SiteRecords,
    coefficients: Floats,
    site: Array,
    columns: Covariates,
    level: Floats,
    gumbel: Floats,
    confidence: float,
    *,
    of_level: bool,
) -> tuple[Floats, Floats]:
    """Bounds on the `level` of a fitted quantile, or else on its standard Gumbel value.

    `site`, the design's `columns` and the quantile broadcast. Bounds are NaN at sites whose coefficients are.
    """
    site, level, gumbel, *rest = np.broadcast_arrays(site, level, gumbel, *columns.values())
    shape = site.shape
    site, level, gumbel = site.ravel() % len(coefficients), level.ravel(), gumbel.ravel()
    bounds = np.full((2, site.size), np.nan)
    known = np.isfinite(coefficients[site, 0]) & ~np.isnan(gumbel) & ~np.isnan(level)
    certain = known & np.isinf(level)
    bounds[:, certain] = (level if of_level else gumbel)[certain]
    if of_level:
        gumbel = np.clip(gumbel, LOWEST_GUMBEL, HIGHEST_GUMBEL)
    wanted = known & ~certain
    for chunk in site_chunks(np.unique(site[wanted]), len(records.observations.values)):
        which = np.flatnonzero(wanted & (site >= chunk[0]) & (site <= chunk[-1]))
        tables = standardise(records.take(chunk))
        rows = np.searchsorted(chunk, site[which])
        design = np.stack([column.flat[which] for column in rest], axis=1)
        theta = tables.from_user(coefficients[chunk])
        targets = _targets(tables, theta, rows, design, level[which], gumbel[which], confidence)
        found, path = np.empty((2, rows.size)), np.zeros((3, theta.shape[1]))
        table = np.empty_like(tables.tables[0])
        profile_bounds(records.model, tables.sites(), targets, of_level, table, path, tables.scratch(), found)
        if of_level:
            bounds[:, which] = tables.centre[rows] + tables.spread[rows] * found
        else:
            bounds[:, which] = _open_ended(found, gumbel[which])
    if np.isnan(bounds[:, wanted]).any():
        warn(
            "Some confidence bounds could not be found, and are NaN: the record says too little. Ask about a climate "
            "nearer the fitted years, or use fewer terms in log_scale and shape."
        )
    lower, upper = bounds.reshape(2, *shape)
    return lower, upper


def _targets(
    tables: Standardised, theta: Floats, rows: Array, design: Floats, level: Floats, gumbel: Floats, confidence: float
) -> Targets:
    records = tables.records
    point, about = np.zeros(design.shape), theta[rows]
    point[:, records.slopes] = ((design - tables.means[rows]) / tables.deviations[rows])[:, records.slopes]
    for part in records.parts:
        about[:, part.start] += (point[:, part] * about[:, part]).sum(axis=1)

    asked = (level - tables.centre[rows]) / tables.spread[rows]
    reachable = np.clip(gumbel, LOWEST_GUMBEL, HIGHEST_GUMBEL)
    reached = records.distribution(about[:, part.start] for part in records.parts).from_gumbel(reachable)
    cutoffs = cutoff(confidence, tables.counts, records.estimated.sum(), tables.penalties)
    return Targets(rows, point, about, np.where(reachable == gumbel, asked, reached), reachable, asked, cutoffs[rows])


def _open_ended(bounds: Floats, gumbel: Floats) -> Floats:
    """Bounds on the Gumbel variate. Those at the end of the searched range are infinite, if that is the safe side."""
    lower, upper = bounds
    lower = np.where((lower >= HIGHEST_GUMBEL) & (gumbel == np.inf), np.inf, lower)
    return np.stack(
        [np.where(lower <= LOWEST_GUMBEL, -np.inf, lower), np.where(upper >= HIGHEST_GUMBEL, np.inf, upper)]
    )
