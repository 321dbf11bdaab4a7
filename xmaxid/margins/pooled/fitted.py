"""What pooled margins hold once they are fitted, and their errors and tables.

A site's errors are found from its own values when they are asked for, so the model stores only a few numbers a site.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from xmaxid.arrays import Array, Covariates, Floats, at_sites
from xmaxid.margins.form import SHAPE_BOUNDS
from xmaxid.margins.joint_law import student_weights
from xmaxid.margins.normal_bounds import critical_value
from xmaxid.margins.pooled import stored_form
from xmaxid.margins.pooled.site_effects import effect_errors
from xmaxid.margins.pooled.surfaces import SurfaceErrors
from xmaxid.margins.pooled.unlike_sites import loose_variances
from xmaxid.margins.protocol import State
from xmaxid.margins.rows import Row, as_constant, median_rows, row
from xmaxid.margins.screening import Status
from xmaxid.margins.smooth import fitting, prediction, summary, uncertainty
from xmaxid.margins.smooth.additive import AdditiveMargins
from xmaxid.margins.smooth.problem import Problem
from xmaxid.parallel.chunked import Chunked, Values

_VALUES_A_CHUNK = 60_000  # About a tenth of a second of work, on arrays that stay in the processor's cache.


@dataclass(frozen=True, eq=False)
class FittedPool(AdditiveMargins):
    """Surfaces that all sites share, and each site's own effects.

    Attributes
    ----------
    values, covariates
        What was fitted.
    sample : ndarray
        The sites that the surfaces were fitted to.
    unlike : ndarray
        Which sites are unlike their neighbours.
    records : ndarray
        Which records have data at any site.
    status : ndarray
        The `Status` of each site.
    freedom : ndarray
        The effective degrees of freedom of each shared coefficient, then of each site effect at an average site.
    floor, scale_bias : float
        The floor under the second predictor, and what was added to it, since maximum likelihood puts it too low.
    """

    interval_method, values_a_task = "leave-one-year-out jackknife, with the error of pooling", 100_000
    values: Values = field(repr=False)
    covariates: Covariates = field(repr=False)
    sample: Array = field(repr=False)
    unlike: Array = field(repr=False)
    records: Array = field(repr=False)
    status: Array = field(repr=False)
    freedom: Floats = field(repr=False)
    floor: float
    scale_bias: float
    errors: SurfaceErrors = field(repr=False)
    site_maps: Mapping[str, tuple[Floats, Floats]] = field(repr=False)

    def take(self, sites: Array) -> Self:
        """Just those sites and their data, numbered from 0."""
        shared, effects = np.split(self.coefficients, [self.layout.shared])
        return replace(
            self,
            layout=replace(self.layout, sites=len(sites)),
            sample=np.zeros(0, int),
            site_maps={},
            coefficients=np.concatenate(
                [shared, effects.reshape(self.layout.sites, len(self.layout.effects))[sites].ravel()]
            ),
            values=self.values[:, sites],
            covariates=at_sites(self.covariates, sites),
            has_data=self.has_data[sites],
            status=self.status[sites],
            unlike=self.unlike[sites],
        )

    @property
    def chunked_values(self) -> Chunked | None:
        return self.values if isinstance(self.values, Chunked) else None

    def with_values(self, values: Values) -> Self:
        return replace(self, values=values)

    def narrowed(self, refits: Sequence[Self], site: Array) -> tuple[Sequence[Self], Array]:
        sites, index = np.unique(np.maximum(site, 0), return_inverse=True)
        own = self.take(sites)
        kept = np.concatenate([np.arange(self.layout.shared), self._positions(sites).ravel()])
        own_refits = [own.with_coefficients(refit.coefficients[kept]) for refit in refits]
        return [own, *own_refits], np.where(site < 0, -1, index.reshape(site.shape))

    # The errors.

    def error_root(self, sites: Array) -> Floats:
        """A square root [coefficient, column] of the covariance of the coefficients of `take(sites)`."""
        some, effects = self.take(sites), len(self.layout.effects)
        departures = np.maximum(self.errors.departures, loose_variances(self.layout, some.unlike))
        errors = replace(self.errors, departures=departures)
        own = effect_errors(some._problem(), some._standard(), some._penalty, errors, self.records)
        shared = np.pad(self.errors.changes.T, ((0, 0), (0, effects)))
        return np.concatenate([shared, own.reshape(-1, own.shape[-1])]) * some._units()[1][:, None]

    def predictor_errors(self, covariates: Covariates, site: Array) -> Floats:
        """A square root [..., 3, column] of the predictors' covariance, but for what only a new place has."""
        sites, index = np.unique(np.maximum(site, 0), return_inverse=True)
        layout, site = replace(self.layout, sites=len(sites)), np.where(site < 0, -1, index.reshape(site.shape))
        errors = prediction.predictor_values(layout, self.error_root(sites), covariates, site)
        return np.stack(np.broadcast_arrays(*errors, site[..., None])[:3], axis=-2)

    def _errors(self, covariates: Covariates, site: Array) -> tuple[Floats, Floats]:
        root = self.predictor_errors(covariates, site)
        covariance = root @ root.mT
        covariance[..., -1, -1] += self._held_shape_variance(site)
        return np.zeros(3), covariance + self.new_place_covariance(covariates, site) if (site < 0).any() else covariance

    def _joint_errors(self, shared: Floats, effects: Floats, site: Array) -> tuple[float, Floats]:
        sites, index = np.unique(np.maximum(site, 0), return_inverse=True)
        common, own = np.split(self.error_root(sites), [self.layout.shared])
        own, is_new = (
            own.reshape(len(sites), len(self.layout.effects), own.shape[-1])[index.reshape(site.shape)],
            (site < 0)[..., None, None],
        )
        root, (shrinkage, spread) = shared @ common + effects @ np.where(is_new, 0, own), self._between_sites()
        unseen = np.where(is_new, shared @ shrinkage @ shared.mT + effects @ spread @ effects.mT, 0)
        covariance = root @ root.mT + unseen
        covariance[..., -1, -1] += self._held_shape_variance(site)
        return 0.0, covariance

    def _held_shape_variance(self, site: Array) -> Floats:
        """What a bound on the shape hides from the jackknife. A new place is judged by the average site."""
        average = self.coefficients[self.layout.intercepts[2]]
        is_past = average != np.clip(average, *SHAPE_BOUNDS)
        held = np.where(site < 0, is_past, self.status[site] == Status.SHAPE_AT_BOUND)
        return np.asarray(held * uncertainty.HELD_SHAPE_VARIANCE / self.records.sum())

    def _between_sites(self) -> tuple[Floats, Floats]:
        shared, effects = np.split(self._factors_at_a_site(), [self.layout.shared])
        return self.errors.shrinkage * np.outer(shared, shared), np.diag(self.errors.departures * effects**2)

    def _degrees(self) -> tuple[float, float]:
        return self.errors.degrees

    def _drawn_errors(self, weights: Floats, own: Floats) -> Floats:
        """Errors [draw, coefficient] from the years' `weights` [draw, group] and the sites' `own` [draw, effect]."""
        result, loaded = np.zeros((len(weights), self.layout.size)), self.with_values(np.asarray(self.values))
        for chunk in self._chunks(np.flatnonzero(self.has_data)):
            shared, effects = np.split(loaded.error_root(chunk), [self.layout.shared])
            years, pooling = np.split(
                effects.reshape(len(chunk), own.shape[1], effects.shape[1]), [weights.shape[1]], axis=-1
            )
            # Each site takes the draws of its own departures in another order, so that they are not all one way.
            turns = (np.arange(len(own))[:, None] + chunk) % len(own)
            errors = np.tensordot(weights, years, (1, 2)) + np.einsum("sef,dsf->dse", pooling, own[turns])
            result[:, self._positions(chunk)] = errors
            result[:, : self.layout.shared] = weights @ shared[:, : weights.shape[1]].T
        return result

    def unseen_errors(self, count: int) -> Floats:
        own = _shuffled(ndtri((np.arange(count) + 0.5) / count), len(self.layout.effects), 0)
        return self._drawn_errors(np.zeros((count, len(self.errors.changes))), own)

    def drawn_coefficients(self, count: int, values: Values, covariates: Covariates) -> Floats:
        weights = student_weights(count, len(self.errors.changes), self.errors.degrees[0])
        return self.coefficients + self._drawn_errors(weights, np.zeros((count, len(self.layout.effects))))

    # Tables.

    @property
    def parameter_count(self) -> float:
        return float(self._freedom.sum())

    @property
    def _freedom(self) -> Floats:
        return self.freedom * np.where(np.arange(len(self.freedom)) < self.layout.shared, 1, self.has_data.sum())

    def site_coefficients(self) -> dict[str, tuple[Floats, Floats]]:
        return dict(self.site_maps)

    def summary(self, confidence: float = 0.95) -> list[Row]:
        """The terms; then the scale and the shape of an average site, and the medians of any maps."""
        layout, reach = self.layout, float(critical_value(confidence, self.errors.degrees[1]))
        changes = self.errors.changes * self._factors_at_a_site()[: layout.shared]
        shrinkage, spread = self._between_sites()
        covariance = changes.T @ changes + shrinkage
        rows = summary.rows(layout, self.coefficients, self._freedom, covariance, spread, reach)
        averages = np.eye(layout.shared)[layout.intercepts[1:]]  # The other columns average zero over the data.
        named = list(zip(layout.form.names[1:], averages, strict=True))
        named += [("log_scale", averages[0] + np.eye(layout.shared)[0])] if layout.form.is_scale else []
        for name, weights in named:
            if name != "shape" or layout.form.shape is None:
                estimate, error = weights @ self.coefficients[: layout.shared], np.sqrt(weights @ covariance @ weights)
                rows.append(as_constant(row(name, estimate, error, reach), name, layout.form, SHAPE_BOUNDS))
        return rows + median_rows(self.site_maps, confidence)

    def state(self) -> State:
        return stored_form.pack(vars(self))

    @classmethod
    def restore(
        cls, settings: Mapping[str, Any], arrays: Mapping[str, Array], values: Values, covariates: Covariates
    ) -> Self:
        values, covariates = fitting.prepare(values, covariates)
        return cls(**stored_form.unpack(settings, arrays), values=values, covariates=covariates)

    # The standard unit, in which the likelihood is maximised.

    def _units(self) -> tuple[Floats, Floats]:
        offset, factor = self.layout.units(*self.standard_unit)
        offset[self.layout.intercepts[1]] += self.scale_bias
        return offset, factor

    def _factors_at_a_site(self) -> Floats:
        return replace(self.layout, sites=1).units(*self.standard_unit)[1]

    def _standard(self) -> Floats:
        offset, factor = self._units()
        return (self.coefficients - offset) / factor

    def _problem(self) -> Problem:
        centre, spread = self.standard_unit
        return Problem(self.layout, (np.asarray(self.values) - centre) / spread, self.covariates, self.floor)

    @property
    def _penalty(self) -> Floats:
        """Of each effect, as [site, effect]."""
        variances = np.exp(-self.log_smoothing[len(self.log_smoothing) - len(self.layout.effects) :])
        return 1 / np.maximum(variances, loose_variances(self.layout, self.unlike))

    @property
    def _width(self) -> int:
        return 3 * (len(self.errors.changes) + len(self.layout.effects))

    def _positions(self, sites: Array) -> Array:
        """Of those sites' effects among the coefficients, as [site, effect]."""
        count = len(self.layout.effects)
        return self.layout.shared + count * sites[:, None] + np.arange(count)

    def _chunks(self, sites: Array) -> list[Array]:
        return np.array_split(sites, min(-(-len(sites) * len(self.records) // _VALUES_A_CHUNK), len(sites)))


def _shuffled(quantiles: Floats, columns: int, seed: int) -> Floats:
    """A Latin hypercube [draw, column]."""
    return np.random.default_rng(seed).permuted(np.tile(quantiles[:, None], columns), axis=0)
