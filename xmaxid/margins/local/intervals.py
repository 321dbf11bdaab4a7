"""Profile-likelihood intervals of return levels and periods, for any broadcast of sites and covariates."""

from collections.abc import Sequence

import numpy as np
from scipy.special import exprel, stdtrit

from xmaxid.arrays import Array, Floats
from xmaxid.errors import warn
from xmaxid.kernels.gev.likelihood import TERMS
from xmaxid.kernels.gev.newton import SHAPE_BOUND
from xmaxid.kernels.gev.profile import HIGHEST_GUMBEL, LOWEST_GUMBEL, profile_bounds
from xmaxid.margins.local.estimates import site_chunks
from xmaxid.margins.local.site_records import AUTO_PENALTY, SiteRecords, Standardised, standardise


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
    columns: Sequence[Floats],
    quantile: tuple[Floats, Floats],
    confidence: float,
    *,
    of_level: bool,
) -> tuple[Floats, Floats]:
    """Bounds on the level of a fitted `quantile` = (level, Gumbel variate), or else on its variate.

    `site`, the design's `columns` and the quantile broadcast. Bounds are NaN at sites whose coefficients are.
    """
    site, level, gumbel, *rest = np.broadcast_arrays(site, *quantile, *columns)
    shape = site.shape
    site, level, gumbel = site.ravel() % len(coefficients), level.ravel(), gumbel.ravel()
    bounds = np.full((2, site.size), np.nan)
    known = np.isfinite(coefficients[site, 0]) & ~np.isnan(gumbel) & ~np.isnan(level)
    certain = known & np.isinf(level)
    bounds[:, certain] = (level if of_level else gumbel)[certain]
    if of_level:
        gumbel = np.clip(gumbel, LOWEST_GUMBEL, HIGHEST_GUMBEL)
    wanted = known & ~certain
    for chunk in site_chunks(np.unique(site[wanted]), len(records.values)):
        which = np.flatnonzero(wanted & (site >= chunk[0]) & (site <= chunk[-1]))
        tables, rows = standardise(records.take(chunk)), np.searchsorted(chunk, site[which])
        design = np.stack([column.flat[which] for column in rest], axis=1)
        theta = tables.from_user(coefficients[chunk])
        targets = _targets(tables, theta, rows, design, level[which], gumbel[which])
        found = _bounds(tables, rows, targets, confidence, of_level).T
        if of_level:
            bounds[:, which] = tables.centre[rows] + tables.spread[rows] * found
        else:
            bounds[:, which] = _open_ended(found, gumbel[which])
    if np.isnan(bounds[:, wanted]).any():
        warn(
            "Some confidence bounds could not be found, and are NaN: the record says too little. Ask about a climate "
            "nearer the fitted years, or use fewer terms in log_scale and shape."
        )
    return bounds[0].reshape(shape), bounds[1].reshape(shape)


def _targets(tables: Standardised, theta: Floats, rows: Array, design: Floats, level: Floats, gumbel: Floats) -> Floats:
    """The `targets` of `profile_bounds`."""
    records = tables.records
    targets = np.zeros((rows.size, 3, theta.shape[1]))
    point, about, quantile = targets[:, 0], targets[:, 1], targets[:, 2]
    point[:, records.slopes] = ((design - tables.means[rows]) / tables.deviations[rows])[:, records.slopes]
    about[:] = theta[rows]
    for part in records.parts:
        about[:, part.start] += (point[:, part] * about[:, part]).sum(axis=1)

    quantile[:, 1] = reachable = np.clip(gumbel, LOWEST_GUMBEL, HIGHEST_GUMBEL)
    quantile[:, 2] = (level - tables.centre[rows]) / tables.spread[rows]
    shape = np.clip(about[:, records.shape_at], -SHAPE_BOUND, SHAPE_BOUND)
    location, log_scale, _ = records.form.natural([about[:, 0], about[:, records.scale_at], shape])
    reached = location + np.exp(log_scale) * reachable * exprel(shape * reachable)
    quantile[:, 0] = np.where(reachable == gumbel, quantile[:, 2], reached)
    return targets


def _bounds(tables: Standardised, rows: Array, targets: Floats, confidence: float, of_level: bool) -> Floats:
    records, size = tables.records, targets.shape[2]
    constants = np.column_stack(
        [tables.penalties, cutoff(confidence, tables.counts, records.estimated.sum(), tables.penalties)]
    )
    layouts = np.column_stack(np.broadcast_arrays(tables.counts, *records.model))
    table, work, bounds = np.empty_like(tables.tables[0]), np.zeros((4, size + 1, size)), np.empty((rows.size, 2))
    terms = np.empty((TERMS, table.shape[1]))
    profile_bounds(tables.tables, layouts, constants, rows, targets, of_level, table, terms, work, bounds)
    return bounds


def _open_ended(bounds: Floats, gumbel: Floats) -> Floats:
    """Bounds on the Gumbel variate. Those at the end of the searched range are infinite, if that is the safe side."""
    lower, upper = bounds
    lower = np.where((lower >= HIGHEST_GUMBEL) & (gumbel == np.inf), np.inf, lower)
    return np.stack(
        [np.where(lower <= LOWEST_GUMBEL, -np.inf, lower), np.where(upper >= HIGHEST_GUMBEL, np.inf, upper)]
    )
