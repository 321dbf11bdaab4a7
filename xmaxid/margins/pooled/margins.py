"""Fit pooled margins: the surfaces to a sample of the sites, and then each site's effects, chunk by chunk."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np

from xmaxid.arrays import Array, Covariates, Floats, at_sites
from xmaxid.errors import Argument, InputError
from xmaxid.formula import Term, parse
from xmaxid.margins.form import Form
from xmaxid.margins.likelihood import excesses
from xmaxid.margins.pooled import surfaces, tangents
from xmaxid.margins.pooled.fitted import FittedPool
from xmaxid.margins.pooled.formulas import choose_designs, what_varies
from xmaxid.margins.pooled.site_effects import fit_effects
from xmaxid.margins.pooled.unlike_sites import find_unlike
from xmaxid.margins.protocol import NameSites, Request
from xmaxid.margins.screening import Status, first_cause, usable
from xmaxid.margins.smooth import fitting, summary, uncertainty
from xmaxid.margins.smooth.additive import one_thread
from xmaxid.margins.smooth.newton import maximise
from xmaxid.margins.smooth.outliers import mild_outliers
from xmaxid.margins.smooth.start import standard_unit
from xmaxid.margins.smooth.term_blocks import TermLayout
from xmaxid.margins.suspect_values import suspect_extremes, suspect_years_and_sites
from xmaxid.parallel.chunked import Values, blanked, map_with_columns, observed


class PooledMargins(FittedPool):
    """Pooled margins of a network, which also answer between its sites."""

    kind, default_trend, takes_chunks = "pooled", "s(year)", True
    has_site_maps: ClassVar[bool] = False

    @classmethod
    def fit(cls, values: Values, covariates: Covariates, request: Request, progress: bool | None = None) -> Self:
        values, covariates = fitting.prepare(values, covariates)
        fitting.check_length(observed(values))
        if _has_values(values).sum() < 2:
            needs = " needs two or more sites with a record, but there is one. Use "
            raise InputError(Argument("margins", cls.kind), needs, Argument("margins", "auto"), ".")
        notes, form = list[str](), Form.of(values, request.scale_form, request.fixed_shape, request.family)
        unlike = find_unlike(values, covariates, request.position, form)
        unlike &= all(
            text is None or Term("site") in parse(text).terms for text in (request.location, request.log_scale)
        )
        if unlike.any():
            notes.append(f"Sites whose spread is unlike their neighbours' ({unlike.sum()}) are fitted nearly alone.")
        sample, records = surfaces.choose_sample(observed(values) & ~unlike), np.asarray(observed(values).any(axis=1))
        some, their = values[:, sample], at_sites(covariates, sample)
        centre, spread = unit = standard_unit(some, form)
        with one_thread():
            designs = choose_designs(
                their, np.isfinite(some), request, notes, between_sites=cls.answers_at_new_places, by_place=True
            )
            layout = TermLayout(designs, len(sample), form)
            problem, optimum = surfaces.fit_surfaces(
                layout,
                (some - centre) / spread,
                their,
                request.log_scale is None,
                lambda own: surfaces.judged_by_years(own, their, cls.answers_at_new_places),
            )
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

    def mended(self, outliers: Array, request: Request) -> Self | None:
        """Sites outside the sample do not move the surfaces, and nearly all those of a large grid are outside it."""
        if outliers[:, self.sample].any():
            return None
        sites, shared = np.flatnonzero(outliers.any(axis=0)), self._standard()[: self.layout.shared]
        before = self.take(sites)._with_effects(shared, False, False)
        after = before.with_values(blanked(before.values, outliers[:, sites]))
        after = after._with_effects(shared, False, self.has_site_maps)
        coefficients, status = self.coefficients.copy(), self.status.copy()
        coefficients[self._positions(sites).ravel()], status[sites] = after.coefficients[len(shared) :], after.status
        maps = {label: np.array(pair) for label, pair in self.site_maps.items()}
        for label, pair in maps.items():
            pair[:, sites] = after.site_maps[label]
        mended = replace(
            self, values=blanked(self.values, outliers), coefficients=coefficients, status=status,
            has_data=usable(status), log_likelihood=self.log_likelihood + after.log_likelihood - before.log_likelihood,
            site_maps={label: (pair[0], pair[1]) for label, pair in maps.items()},
        )  # fmt: skip
        stale = self._suspect_values(request.name_sites)
        warnings = tuple(warning for warning in self.warnings if warning not in stale)
        return replace(mended, warnings=warnings + mended._suspect_values(request.name_sites))

    def _map(self, function: Callable[..., Any], chunks: Sequence[Array], *shared: Any, **bar: Any) -> list[Any]:
        """`function(self.take(chunk), *shared)` for each chunk of sites, in a task that gets only its own values."""
        bare = self.with_values(np.empty((0, self.layout.sites)))
        items = [bare.take(chunk) for chunk in chunks]
        return map_with_columns(_on_values, items, self.values, chunks, function, *shared, **bar)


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
    effects, converged = fit_effects(
        problem, shared, margins._penalty, start.reshape(layout.sites, len(layout.effects))
    )
    coefficients = np.concatenate([shared, effects.ravel()])
    held = excesses(problem.predictors(coefficients), problem.floor, problem.layout.form)
    collapsed, at_bound = (np.asarray(((held.get(index, 0.0) != 0) & problem.observed).any(axis=0)) for index in (1, 2))
    status = first_cause(
        [(~converged, Status.NOT_CONVERGED), (collapsed, Status.TIED), (at_bound, Status.SHAPE_AT_BOUND)]
    )
    problem = problem.keeping(usable(status))
    offset, factor = margins._units()
    fitted = replace(margins, coefficients=offset + factor * coefficients, has_data=usable(status))
    maps = tangents.at_mean_covariates(fitted) if with_maps else {}
    coefficients[layout.intercepts[1]] += margins.scale_bias
    return effects, status, fitting.log_likelihood(problem, coefficients, margins.standard_unit[1]), maps


def _outliers(margins: PooledMargins) -> Array:
    """All those of a chunk of sites. One can hide others, so the chunk is fitted again until it shows no more."""
    outliers = np.zeros(margins.values.shape, bool)
    while True:
        values = np.where(margins.has_data, np.asarray(margins.values), np.nan)
        if not (found := mild_outliers(margins, values, margins.covariates)).any():
            return outliers
        outliers |= found
        margins = margins.refit(np.where(found, np.nan, values), margins.covariates)


def _has_values(values: Values) -> Array:
    return np.asarray(observed(values).any(axis=0))
