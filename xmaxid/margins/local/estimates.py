"""Estimates at every site: screening, starting values, the kernel over chunks of sites, and the flags."""

from typing import NamedTuple

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.margins.newton import fit_sites
from xmaxid.margins.distribution import Distribution
from xmaxid.margins.local.site_records import SiteRecords, Standardised, standardise
from xmaxid.margins.screening import SHORTEST, VALUES_A_COEFFICIENT, Status, first_cause, screen, usable
from xmaxid.parallel import map_tasks

_VALUES_A_TASK = 200_000
_FEWEST_SITES_A_TASK = 512  # With fewer, the Python around the kernel takes much of the time.
_WIDEST_SCALE_RATIO = 1000.0  # No climate changes a site's scale so much: the fit has collapsed onto a few values.
_WILD = 150.0  # In scales above the median, roughly. At a shape of 0.5, one value in 6,000 lies that far.
_ABSURD = 15.0  # In ranges of the values above the highest. A 100-year level beyond that is not supported by them.


class Estimates(NamedTuple):
    """Results by site, in the user's units, NaN where the status is not usable."""

    status: Array
    coefficients: Floats
    standard_errors: Floats
    log_likelihoods: Floats


class _Fits(NamedTuple):
    """By site, on the standardised records. A loss is infinite where the fit failed."""

    theta: Floats
    hessians: Floats
    losses: Floats


def site_chunks(sites: Array, records: int) -> list[Array]:
    """The sites in pieces of about equal work."""
    size = max(_VALUES_A_TASK // max(records, 1), _FEWEST_SITES_A_TASK)
    return np.array_split(sites, max(sites.size // size, 1)) if sites.size else []


def estimate(records: SiteRecords, progress: bool | None = None) -> Estimates:
    """Fit every site that can be fitted."""
    observations, size = records.observations, len(records.columns)
    values = (
        observations.values
        if observations.censored is None
        else np.where(observations.exact, observations.values, np.nan)
    )
    status = screen(values, shortest=max(SHORTEST, int(np.ceil(VALUES_A_COEFFICIENT * size))))
    by_coefficient = np.full((status.size, size), np.nan)
    result = Estimates(status, by_coefficient, by_coefficient.copy(), np.full(status.size, np.nan))
    chunks = site_chunks(np.flatnonzero(status == Status.OK), len(values))
    parts, sizes = [records.take(chunk) for chunk in chunks], [len(chunk) for chunk in chunks]
    pieces = map_tasks(_estimate_chunk, parts, label="Fitting margins", unit="sites", sizes=sizes, progress=progress)
    for chunk, piece in zip(chunks, pieces, strict=True):
        good = usable(piece.status)
        status[chunk] = piece.status
        result.coefficients[chunk[good]] = piece.coefficients[good]
        result.standard_errors[chunk[good]] = piece.standard_errors[good]
        result.log_likelihoods[chunk[good]] = piece.log_likelihoods[good]
    return result


def _estimate_chunk(records: SiteRecords) -> Estimates:
    tables = standardise(records)
    fits = _best_fits(tables)
    with np.errstate(all="ignore"):  # Failed fits hold anything.
        first, second, shape = (tables.predictor(part, fits.theta) for part in records.parts)
        penalty = tables.penalties * np.einsum("sr,sr->s", shape, shape) / tables.counts
        matrix, offset = tables.to_user()
        return Estimates(
            status=_status(tables, records.form.distribution([first, second, shape]), fits.losses),
            coefficients=np.einsum("sjk,sk->sj", matrix, fits.theta) + offset,
            standard_errors=_standard_errors(fits.hessians, matrix) * records.estimated,
            log_likelihoods=penalty - fits.losses - tables.exact.sum(axis=1) * np.log(tables.spread),
        )


def _fit(tables: Standardised, start: Floats, some: Array | slice = slice(None)) -> _Fits:
    count, size = start.shape
    theta, systems, losses = start.copy(), np.zeros((count, size + 1, size)), np.empty(count)
    fit_sites(tables.records.model, tables.sites(some), theta, systems, losses, tables.scratch())
    return _Fits(theta, systems[:, :size], losses)


def _best_fits(tables: Standardised) -> _Fits:
    """The best fit from a few starts. A long record with a moderate shape has one maximum, and needs one start."""
    first, *others = _starts(tables).swapaxes(0, 1)
    best = _fit(tables, first)
    # The penalty hides the far maxima as well as five more values for each unit of its weight would.
    is_long = tables.counts + 5 * tables.penalties >= 10 * first.shape[1]
    is_moderate = np.isfinite(best.losses) & (np.abs(best.theta[:, tables.records.shape_at]) < 0.35)
    again = np.flatnonzero(~(is_long & is_moderate))
    for start in others if again.size else ():
        other = _fit(tables, start[again], again)
        better = other.losses < best.losses[again] - 1e-7
        for whole, part in zip(best, other, strict=True):
            whole[again[better]] = part[better]
    return best


def _correlations(tables: Standardised, part: slice) -> Floats:
    columns = tables.tables[:, part.start + 1 : part.stop]
    return np.einsum("sjr,skr->sjk", columns, columns) / tables.counts[:, None, None]


def _starts(tables: Standardised) -> Floats:
    """Coefficients (site, start, column): least squares, then for each shape a scale that holds every value."""
    records, form = tables.records, tables.records.form
    location, _, _ = records.parts
    values = (tables.values - tables.median[:, None]) * tables.present
    shapes = np.array(form.family.starting_shapes if form.shape is None else [form.shape])
    theta = np.zeros_like(tables.means)
    tame = np.clip(values, -5.0, 5.0)
    theta[:, 0] = tame.sum(axis=1) / tables.counts
    if location.stop > 1 and not form.is_scale:
        moments = np.einsum("sjr,sr->sj", tables.tables[:, 1 : location.stop], tame) / tables.counts[:, None]
        steadied = _correlations(tables, location) + 1e-8 * np.eye(location.stop - 1)
        theta[:, 1 : location.stop] = np.linalg.solve(steadied, moments[..., None])[..., 0]
    fitted = tables.predictor(location, theta)
    scale = 0.8 * np.sqrt(np.square(tame - fitted).sum(axis=1) / tables.counts)[:, None] + 1e-6
    residuals = values - fitted
    below, above = -residuals.min(axis=1, keepdims=True), residuals.max(axis=1, keepdims=True)

    starts = np.repeat(theta[:, None], shapes.size, axis=1)
    # The support ends 1 / |shape| scales from the location, so these scales hold the extremes with a fifth to spare.
    shift = 0.5 * scale * (1.0 + shapes)
    holds_lowest = (below - shift) * np.maximum(1.2 * shapes, 0.4)
    holds_highest = (above + shift) * np.maximum(-1.2 * shapes, 0.05 * (shapes <= 0))
    starts[..., 0] -= shift
    starts[..., records.scale_at] = np.log(np.maximum(scale, np.maximum(holds_lowest, holds_highest)))
    starts[..., records.shape_at] = shapes
    if form.is_scale:
        size = np.maximum(form.sign * (starts[..., 0] + tables.median[:, None]), np.abs(tables.median[:, None]) / 4)
        starts[..., 0] = np.log(size)
        starts[..., records.scale_at] -= starts[..., 0]
    return starts


def _status(tables: Standardised, fitted: Distribution, losses: Floats) -> Array:
    records, present, values = tables.records, tables.present, tables.values
    collinear = np.zeros(losses.size, bool)
    for part in records.parts:
        if part.stop - part.start > 1:
            collinear |= np.linalg.eigvalsh(_correlations(tables, part))[:, 0] < 1e-9

    # The likelihood grows without limit if the scale can shrink onto a few values.
    least = fitted.scale.min(axis=1, where=present, initial=np.inf)
    most = fitted.scale.max(axis=1, where=present, initial=-np.inf)
    collapsed = ~(least > 1e-5) | (most > _WIDEST_SCALE_RATIO * least)

    lowest = values.min(axis=1, where=present, initial=np.inf, keepdims=True)
    highest = values.max(axis=1, where=present, initial=-np.inf, keepdims=True)
    level = fitted.return_level(100)
    absurd = (present & (level > highest + _ABSURD * (highest - lowest))).any(axis=1)

    # A pile of equal lowest values passes for the lower end of a very heavy tail.
    above = present & (values > lowest + 1e-4)
    piled = 5 * (tables.exact & ~above).sum(axis=1) > np.maximum(tables.counts, 10)
    two_valued = ~(above & (values < highest - 1e-4)).any(axis=1)
    at_top = fitted.shape.max(axis=1) > fitted.shape_limit - 1e-6
    at_bottom = fitted.shape.min(axis=1) < 1e-6 - fitted.shape_limit
    causes = [
        (collinear, Status.CONSTANT_COVARIATE),
        (highest[:, 0] - tables.median > _WILD, Status.WILD_VALUE),
        (two_valued | (piled & at_top), Status.TIED),
        (np.isinf(losses) | collapsed | absurd, Status.NOT_CONVERGED),
        (at_top | at_bottom, Status.SHAPE_AT_BOUND),
    ]
    return first_cause(causes)


def _standard_errors(hessians: Floats, matrix: Floats) -> Floats:
    """The roots of the diagonal of M H⁻¹ Mᵀ. NaN where H is not positive definite, as can be on a bound.

    Cholesky's method is written out over sites, because LAPACK's gives up on all of them if one fails.
    """
    size = hessians.shape[1]
    rows = np.concatenate([hessians, matrix], axis=1).transpose(2, 1, 0).copy()
    for k in range(size):
        rows[k] /= np.sqrt(rows[k, k])
        rows[k + 1 :] -= rows[k, k + 1 : size, None] * rows[k]
    return np.sqrt(np.square(rows[:, size:]).sum(axis=0)).T


def covariances(records: SiteRecords, coefficients: Floats) -> Floats:
    """The inverse of the information (site, coefficient, coefficient) at fitted coefficients, in the user's units."""
    tables = standardise(records)
    hessians = _fit(tables, tables.from_user(coefficients)).hessians
    curvatures, axes = np.linalg.eigh(hessians)  # On a bound of the shape a curvature may be negative.
    to_user, _ = tables.to_user()
    root = to_user @ axes / np.sqrt(np.abs(curvatures).clip(1e-12))[:, None, :] * records.estimated[:, None]
    return np.asarray(root @ root.mT)
