"""The margins of an event's days at its gauges, and between them.

Most of a footprint's error comes from not knowing how high a place's days usually reach. So that height, its *norm*, is
kriged from the gauges' own with a drift in altitude, and has the error that the gauges show among themselves.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri, softmax, stdtrit

from xmaxid.arrays import Array, Floats
from xmaxid.days.conditional_kriging import Between, Field, Points
from xmaxid.days.law import Law
from xmaxid.days.margins import LEVELS, Reduction
from xmaxid.dependence.parameters import Parameters
from xmaxid.geometry.borrowing import borrowed
from xmaxid.kernels.days import interpolate_rows

_NORM = len(LEVELS)  # The first level in the tail, which one day in 70 passes. It is never dry.
_LOW = np.searchsorted(LEVELS, -1)  # The slope below the table is that up to here, since rounded values tie.
_LEAST_NORM = 0.01  # Of an amount, as a share of its unit. It keeps a month that has never had rain from dividing by 0.
_LEAST_RISE = 0.1  # Past a table's end, values rise by at least this share of the unit as X doubles.
_FAR = 1e4  # Times the table's last X. Straight lines go on to there.
# The candidates for the norms' correlation, from none between neighbours to a trend over the whole network.
_RANGES, _NUGGETS = 2.0 ** np.arange(1, -8, -1), (0.02, 0.1, 0.3, 0.6)
_JUDGING_NEIGHBOURS = 15  # Enough to choose among those.
_SPARE_GAUGES = 2  # A drift needs so many gauges more than it has terms, to leave any measure of its error.
_WIDEST_LOG = 1.0  # The error of an amount's norm is at most a factor of e, even where the norm is next to nothing.


@dataclass(frozen=True)
class Curves:
    """Values [half month, place, level] at the rising values `x` of X = R W, joined by straight lines.

    They are the tables of days with their exponential tail, and have no end. So an event that the yearly margins hold
    to be impossible still has a footprint.
    """

    x: Floats
    values: Floats
    norms: Floats  # [place]
    half_month: Array  # Of each day, as an index of the values.

    @classmethod
    def of(cls, law: Law, extended: Array, half_months: Array, reduction: Reduction, is_amount: bool) -> Self:
        """From the whole season's `extended` table of reduced values, for days in these of its `half_months`."""
        needed, half_month = np.unique(half_months, return_inverse=True)
        levels = LEVELS[0] + (LEVELS[1] - LEVELS[0]) * np.arange(extended.shape[2])
        x, reduced = np.copysign(law.quantile(np.abs(levels)), levels), extended[needed].astype(float)
        falling = (reduced[..., _LOW] - reduced[..., 0]) / (x[_LOW] - x[0])
        rising = np.maximum((reduced[..., -1] - reduced[..., -2]) / (x[-1] - x[-2]), _LEAST_RISE / x[-1])
        reach = _FAR * x[-1]
        whole = np.dstack([reduced[..., 0] - reach * falling, reduced, reduced[..., -1] + reach * rising])
        norms = np.maximum(reduced[half_month, :, _NORM].mean(axis=0), _LEAST_NORM if is_amount else -np.inf)
        origin, unit = reduction
        values = origin[:, None] + unit[:, None] * whole
        return cls(np.r_[x[0] - reach, x, x[-1] + reach], values, origin + unit * norms, half_month)

    def take(self, places: Array) -> "Curves":
        return replace(self, values=self.values[:, places], norms=self.norms[places])

    def spans(self, day: int, values: Floats) -> tuple[Floats, Floats]:
        """The lowest and the highest X that give each place's value. They differ where many days share it."""
        own, rows = self.values[self.half_month[day]].copy(), np.arange(len(values))
        x = np.tile(self.x, (len(values), 1))
        return -interpolate_rows(-own[:, ::-1], -x[:, ::-1], rows, -values), interpolate_rows(own, x, rows, values)

    def at(self, day: int, x: Floats) -> Floats:
        """The values of X [place, draw]."""
        places, draws = x.shape
        rows, known = np.arange(places).repeat(draws), np.tile(self.x, (places, 1))
        own = np.ascontiguousarray(self.values[self.half_month[day]])
        return np.reshape(interpolate_rows(known, own, rows, x.ravel()), x.shape)


class _Fits(NamedTuple):
    """The drift by generalised least squares, for each rung of a field."""

    log_likelihoods: Floats  # They are restricted, and so allow for the drift.
    slopes: Floats
    slope_roots: Floats  # Of the slopes' covariance, over the variance.
    variances: Floats
    degrees: int

    @classmethod
    def of(cls, field: Field, gauges: Points, columns: Floats) -> "_Fits":
        """`columns` are the terms of the drift and then the norms. The QR factor of their noise holds the whole fit."""
        chain, degrees = field.chain(gauges, _JUDGING_NEIGHBOURS), max(len(gauges) - columns.shape[1] + 1, 1)
        white = np.pad(chain.whitened(columns), ((0, 0), (0, 1), (0, 0)))  # A row of zeros lets one gauge factor.
        factors = np.asarray(np.linalg.qr(white, mode="r"))
        diagonals = np.abs(np.diagonal(factors, axis1=1, axis2=2)).clip(np.finfo(float).tiny)
        log_sizes = np.log(chain.weights[:, :, -1]).sum(axis=1, dtype=float) + np.log(diagonals[:, :-1]).sum(axis=1)
        roots, residuals = np.linalg.inv(factors[:, :-1, :-1]), diagonals[:, -1]
        slopes = np.vecdot(roots, factors[:, None, :-1, -1])
        return cls(-log_sizes - degrees * np.log(residuals), slopes, roots, residuals**2 / degrees, degrees)


@dataclass(frozen=True)
class Norms:
    """Universal kriging of the gauges' norms."""

    gauges: Points
    curves: Curves
    is_amount: bool
    centre: Floats  # Of the covariates, which `to_terms` then turns into those of the drift.
    to_terms: Floats
    terms: Floats  # [gauge, term]
    field: Field
    fit: _Fits

    @classmethod
    def of(cls, gauges: Points, covariates: Floats, curves: Curves, parameters: Parameters, is_amount: bool) -> Self:
        """`covariates` [gauge, any], such as the altitude, make the drift."""
        gauges, centre = _without_ranges(gauges), covariates.mean(axis=0)
        to_terms = _independent(covariates - centre, most=max(len(gauges) - 1 - _SPARE_GAUGES, 0))
        terms = np.column_stack([np.ones(len(gauges)), (covariates - centre) @ to_terms])
        order = gauges.from_coarse_to_fine()
        ordered = gauges.take(order), np.column_stack([terms, curves.norms])[order]
        field = _likely_field(parameters, *ordered)
        return cls(gauges, curves, is_amount, centre, to_terms, terms, field, _Fits.of(field, *ordered))

    def between(self, places: Points, covariates: Floats, gauge: Array, jointly: bool) -> "PlaceMargins":
        """At places. `gauge` has the index of the gauge that each one is, whose curves it keeps, or else -1."""
        fit, gauges, is_new, own = self.fit, self.gauges, gauge < 0, self.curves.take(gauge)
        between = Between.of(self.field, gauges, _without_ranges(places), jointly)
        weights = between.kriging.matrix(0)
        terms = np.column_stack([np.ones(len(places)), (covariates - self.centre) @ self.to_terms])
        unseen = terms - weights @ self.terms
        norms = weights @ self.curves.norms + unseen @ fit.slopes[0]
        # The variance is itself estimated, so the error is widened to have Student's 95% bounds.
        sizes = np.sqrt(fit.variances[0]) * stdtrit(fit.degrees, 0.975) / ndtri(0.975) * is_new
        drift_errors = unseen @ fit.slope_roots[0]
        spreads = np.hypot(between.kriging.spreads(0), np.linalg.norm(drift_errors, axis=1))
        if self.is_amount:  # A drift must not carry an amount down to nothing.
            norms = np.maximum(norms, self.curves.norms.min() / 2)
            sizes = np.minimum(sizes / norms, _WIDEST_LOG / spreads)
        own.values[:, is_new] = self._borrowed(places.take(np.flatnonzero(is_new)), norms[is_new])
        own.norms[is_new] = norms[is_new]
        return PlaceMargins(own, self.is_amount, between, drift_errors, sizes, sizes * spreads)

    @property
    def without_error(self) -> "Norms":
        return replace(self, fit=self.fit._replace(variances=np.zeros(1)))

    def _borrowed(self, places: Points, norms: Floats) -> Floats:
        """The nearest gauges' curves, moved to these norms."""
        values, own = self.curves.values, self.curves.norms[:, None]
        mean = borrowed(values / own if self.is_amount else values - own, self.gauges.sites, places.sites)
        return np.asarray(mean * norms[:, None] if self.is_amount else mean + norms[:, None])


@dataclass(frozen=True)
class PlaceMargins:
    """Curves with the error of their norms, which for an amount is that of the logarithm."""

    curves: Curves
    is_amount: bool
    between: Between
    drift_errors: Floats  # [place, term]
    sizes: Floats  # They scale the errors of `between` and of the drift.
    spreads: Floats  # The standard deviation of both together.

    @property
    def series(self) -> int:
        """Of the noise that whole fields of errors need."""
        return len(self.between.position) + self.drift_errors.shape[1]

    def errors(self, noise: Floats) -> Floats:
        """As [place, draw]. They are the same on all days."""
        if self.between.chain is None:
            return self.spreads[:, None] * noise
        of_field, of_drift = np.split(noise, [len(self.between.position)])
        return np.asarray(self.sizes[:, None] * (self.between.errors(0, of_field) + self.drift_errors @ of_drift))

    def values(self, day: int, x: Floats, errors: Floats) -> Floats:
        values = self.curves.at(day, x)
        return values * np.exp(errors - self.spreads[:, None] ** 2 / 2) if self.is_amount else values + errors


def _without_ranges(points: Points) -> Points:
    return replace(points, ranges=np.ones(len(points)))


def _independent(centred: Floats, most: int) -> Floats:
    """The matrix that turns covariates into at `most` so many uncorrelated terms. Constants and copies drop out."""
    spreads = np.where(np.ptp(centred, axis=0) > 0, centred.std(axis=0), np.inf)
    _, sizes, axes = np.linalg.svd(centred / spreads, full_matrices=False)
    return np.asarray((axes[sizes > 1e-6][:most] / spreads).T)


def _likely_field(parameters: Parameters, gauges: Points, columns: Floats) -> Field:
    """The mean of the candidates, weighted by their likelihood. With few gauges, the single best one is erratic."""
    plain = replace(parameters, smoothness=1.0, anisotropy_ratio=1.0)
    decays = 1 / (_RANGES * (np.linalg.norm(np.ptp(gauges.sites.cartesian(), axis=0)) or 1.0))
    candidates = list(product(_NUGGETS, gauges.lifts))
    fields = (Field(replace(plain, nugget=nugget), decays, lift) for nugget, lift in candidates)
    weights = softmax([_Fits.of(field, gauges, columns).log_likelihoods for field in fields])
    nugget, lift = weights.sum(axis=1) @ candidates
    return Field(replace(plain, nugget=nugget), np.exp([weights.sum(axis=0) @ np.log(decays)]), lift)
