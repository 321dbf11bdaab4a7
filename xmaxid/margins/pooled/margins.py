"""Pooled margins. The surfaces are fitted to a sample of the sites, and then each site's effects, chunk by chunk.

A site's errors are found from its own values when they are asked for, so the model stores only a few numbers a site.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import ndtri

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.errors import Argument, InputError
from xmaxid.margins.form import SHAPE_BOUNDS, Form
from xmaxid.margins.joint_law import student_weights
from xmaxid.margins.local.site_records import at_sites
from xmaxid.margins.normal_bounds import critical_value
from xmaxid.margins.pooled import stored_form, surfaces, tangents
from xmaxid.margins.pooled.formulas import pooled_designs, what_varies
from xmaxid.margins.pooled.site_effects import effect_errors, fit_effects
from xmaxid.margins.pooled.surfaces import SurfaceErrors
from xmaxid.margins.pooled.unlike_sites import find_unlike, loose_variances
from xmaxid.margins.protocol import NameSites, Request, State
from xmaxid.margins.rows import Row, as_constant, median_rows, row
from xmaxid.margins.screening import Status, first_cause, usable
from xmaxid.margins.smooth import fitting, prediction, summary, uncertainty
from xmaxid.margins.smooth.additive import AdditiveMargins, one_thread
from xmaxid.margins.smooth.likelihood import excesses
from xmaxid.margins.smooth.newton import maximise
from xmaxid.margins.smooth.outliers import mild_outliers
from xmaxid.margins.smooth.problem import Problem
from xmaxid.margins.smooth.start import standard_unit
from xmaxid.margins.smooth.term_blocks import TermLayout
from xmaxid.margins.suspect_values import suspect_extremes, suspect_years_and_sites
from xmaxid.parallel.chunked import Chunked, Values, map_with_columns, observed

_VALUES_A_CHUNK = 60_000  # About a tenth of a second of work, on arrays that stay in the processor's cache.


@dataclass(frozen=True, eq=False)
class PooledMargins(AdditiveMargins):
    """Pooled margins of a network, which also answer between its sites.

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

    kind, default_trend, takes = "pooled", "s(year)", ("trend", "form", "fixed_shape")
    interval_method = "leave-one-year-out jackknife, with the error of pooling"
    values_a_task, is_automatic, takes_chunks = 100_000, True, True
    has_site_maps: ClassVar[bool] = False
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

    @classmethod
    def fit(cls, values: Values, covariates: Covariates, request: Request, progress: bool | None = None) -> Self:
        values, covariates = fitting.prepare(values, covariates)
        fitting.check_length(observed(values))
        if _has_values(values).sum() < 2:
            needs = " needs two or more sites with a record, but there is one. Use "
            raise InputError(Argument("margins", cls.kind), needs, Argument("margins", "auto"), ".")
        notes, form = list[str](), Form.of(values, request.scale_form, request.fixed_shape)
        unlike = find_unlike(values, covariates, request.position, form)
        if unlike.any():
            notes.append(f"Sites whose spread is unlike their neighbours' ({unlike.sum()}) are fitted nearly alone.")
        sample, records = surfaces.choose_sample(observed(values) & ~unlike), np.asarray(observed(values).any(axis=1))
        some, their = values[:, sample], _at(covariates, sample)
        centre, spread = unit = standard_unit(some, form)
        with one_thread():
            designs = pooled_designs(their, np.isfinite(some), request, cls.answers_at_new_places, notes)
            layout = TermLayout(designs, len(sample), form)
            problem, optimum = surfaces.fit_surfaces(layout, (some - centre) / spread, their, cls.answers_at_new_places)
            layout, changes = problem.layout, uncertainty.leave_one_out(problem, optimum)
            freedom = summary.by_effect(layout, fitting.effective_freedom(problem, optimum))
            warnings = fitting.fit_warnings(problem, optimum, of_bounds=False)
            warnings += fitting.dominant_record(problem, optimum, changes, covariates)
            margins = cls(
                layout=replace(layout, sites=values.shape[1]),
                coefficients=np.zeros(0),
                has_data=_has_values(values),
                log_smoothing=optimum.log_smoothing,
                standard_unit=unit,
                log_likelihood=np.nan,
                converged=optimum.converged,
                warnings=warnings,
                choices=(*notes, *what_varies(layout, freedom)),
                values=values,
                covariates=covariates,
                sample=sample,
                unlike=unlike,
                records=records,
                status=np.zeros(0),
                floor=problem.floor,
                site_maps={},
                freedom=np.concatenate([freedom[: layout.shared], freedom[layout.shared :] / len(sample)]),
                scale_bias=uncertainty.scale_bias(problem, optimum),
                errors=surfaces.surface_errors(problem, optimum, changes, records),
            )
            margins = margins._with_effects(optimum.coefficients, progress, cls.has_site_maps)
        return replace(margins, warnings=warnings + margins._suspect_values(request.name_sites))

    def refit(self, values: Floats, covariates: Covariates) -> Self:
        """The same bases and smoothness, fitted to other values at the same sites."""
        values, covariates = fitting.prepare(values, covariates)
        other = replace(self, values=values, covariates=covariates, has_data=_has_values(values))
        if not len(self.sample):  # These are a few of the sites, which cannot move the surfaces.
            return other._with_effects(self._standard()[: self.layout.shared], False, False)
        some = other.take(self.sample)
        optimum = maximise(some._problem(), (some._standard(), self.log_smoothing), hold=True)
        return replace(other, converged=optimum.converged)._with_effects(optimum.coefficients, False, False)

    def _with_effects(self, of_sample: Floats, progress: bool | None, with_maps: bool) -> Self:
        """With every site's effects, given the standard coefficients of the surfaces and of the sample."""
        layout, shared = self.layout, of_sample[: self.layout.shared]
        effects = np.full((layout.sites, len(layout.effects)), np.nan)
        effects[self.sample] = of_sample[layout.shared :].reshape(len(self.sample), len(layout.effects))
        offset, factor = self._units()
        start = replace(self, coefficients=offset + factor * np.concatenate([shared, effects.ravel()]), site_maps={})
        chunks = self._chunks(np.flatnonzero(self.has_data))
        start = replace(start, status=np.full(layout.sites, Status.EMPTY, np.int8))
        pieces = start._map(_fit_chunk, chunks, with_maps, label="Fitting margins", progress=progress)
        maps = {label: np.full((2, layout.sites), np.nan) for label in pieces[0][3]}
        for chunk, (own, status, _, own_maps) in zip(chunks, pieces, strict=True):
            effects[chunk], start.status[chunk] = own, status
            for label, pair in own_maps.items():
                maps[label][:, chunk] = pair
        coefficients = offset + factor * np.concatenate([shared, np.nan_to_num(effects).ravel()])
        return replace(
            start,
            coefficients=coefficients,
            has_data=usable(start.status),
            log_likelihood=sum(piece[2] for piece in pieces),
            site_maps={label: (pair[0], pair[1]) for label, pair in maps.items()},
        )

    def _suspect_values(self, name_sites: NameSites) -> tuple[str, ...]:
        extremes = suspect_extremes(self.values, self.covariates, self, name_sites)
        return suspect_years_and_sites(self.values, self.covariates, name_sites) + extremes

    def status_after(self, screened: Array) -> Array:
        return np.where(usable(screened), self.status, screened).astype("int8")

    def outliers(self, values: Values, covariates: Covariates) -> Array:
        """A site that could not be fitted has no distribution to judge its values by."""
        if not self.has_data.any():
            return np.zeros(values.shape, bool)
        if len(self.sample) == _has_values(values).sum():
            return mild_outliers(self, np.where(self.has_data, np.asarray(values), np.nan), covariates)
        found, chunks = np.zeros(values.shape, bool), self._chunks(np.flatnonzero(self.has_data))
        for chunk, part in zip(
            chunks, self._map(_outliers, chunks, label="Screening the values", progress=False), strict=True
        ):
            found[:, chunk] = part
        return found

    def take(self, sites: Array) -> Self:
        """Just those sites and their data, numbered from 0."""
        shared, effects = np.split(self.coefficients, [self.layout.shared])
        return replace(
            self,
            layout=replace(self.layout, sites=len(sites)),
            sample=np.zeros(0, int),
            site_maps={},
            coefficients=np.concatenate([shared, effects.reshape(self.layout.sites, -1)[sites].ravel()]),
            values=self.values[:, sites],
            covariates=_at(self.covariates, sites),
            has_data=self.has_data[sites],
            status=self.status[sites],
            unlike=self.unlike[sites],
        )

    @property
    def chunked_values(self) -> Chunked | None:
        return self.values if isinstance(self.values, Chunked) else None

    def with_values(self, values: Floats) -> Self:
        return replace(self, values=values)

    def _map(self, function: Callable[..., Any], chunks: Sequence[Array], *shared: Any, **bar: Any) -> list[Any]:
        """`function(self.take(chunk), *shared)` for each chunk of sites, in a task that gets only its own values."""
        bare = self.with_values(np.empty((0, self.layout.sites)))
        items = [bare.take(chunk) for chunk in chunks]
        return map_with_columns(_on_values, items, self.values, chunks, function, *shared, **bar)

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
        own, is_new = own.reshape(len(sites), -1, own.shape[-1])[index.reshape(site.shape)], (site < 0)[..., None, None]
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
            years, pooling = np.split(effects.reshape(len(chunk), own.shape[1], -1), [weights.shape[1]], axis=-1)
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
        variances = np.exp(-self.log_smoothing[-len(self.layout.effects) :])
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


class PooledMesh(PooledMargins):
    """Pooled margins of thousands of sites on one dimension, which may be the cells of an unstructured grid."""

    kind, default_trend, maps_its_sites, has_site_maps = "pooled-mesh", "year", True, True


class PooledGrid(PooledMesh):
    """Pooled margins of a grid. Every place is in a cell, so nothing is asked between them."""

    kind, answers_at_new_places = "pooled-grid", False


def _on_values(margins: PooledMargins, values: Floats, function: Callable[..., Any], *shared: Any) -> Any:
    return function(margins.with_values(values), *shared)


def _fit_chunk(
    margins: PooledMargins, with_maps: bool
) -> tuple[Floats, Array, float, dict[str, tuple[Floats, Floats]]]:
    """The standard effects of a chunk of sites, their status, their log-likelihood and their maps."""
    problem, layout = margins._problem(), margins.layout
    shared, start = np.split(margins._standard(), [layout.shared])
    effects, converged = fit_effects(problem, shared, margins._penalty, start.reshape(layout.sites, -1))
    coefficients = np.concatenate([shared, effects.ravel()])
    held = excesses(problem.predictors(coefficients), problem.floor)
    collapsed, at_bound = (np.asarray(((held.get(index, 0.0) != 0) & problem.observed).any(axis=0)) for index in (1, 2))
    status = first_cause(
        [(~converged, Status.NOT_CONVERGED), (collapsed, Status.TIED), (at_bound, Status.SHAPE_AT_BOUND)]
    )
    problem.observed = problem.observed & usable(status)
    offset, factor = margins._units()
    fitted = replace(margins, coefficients=offset + factor * coefficients, has_data=usable(status))
    maps = tangents.at_mean_covariates(fitted) if with_maps else {}
    coefficients[layout.intercepts[1]] += margins.scale_bias
    return effects, status, fitting.log_likelihood(problem, coefficients, margins.standard_unit[1]), maps


def _outliers(margins: PooledMargins) -> Array:
    return mild_outliers(margins, np.asarray(margins.values), margins.covariates)


def _has_values(values: Values) -> Array:
    return np.asarray(observed(values).any(axis=0))


def _at(covariates: Covariates, sites: Array) -> dict[str, Array]:
    return {name: at_sites(matrix, sites) for name, matrix in covariates.items()}


def _shuffled(quantiles: Floats, columns: int, seed: int) -> Floats:
    """A Latin hypercube [draw, column]."""
    return np.random.default_rng(seed).permuted(np.tile(quantiles[:, None], columns), axis=0)
