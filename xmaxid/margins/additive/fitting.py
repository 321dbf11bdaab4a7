"""Fit additive margins: choose the formulas, fit the surfaces to a sample of sites, then give each its effects."""

from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from xmaxid.arrays import Array, Covariates
from xmaxid.errors import Argument, InputError
from xmaxid.formula import Term, parse
from xmaxid.margins.additive import doubts, each_site, errors
from xmaxid.margins.additive.formulas import choose_designs, what_varies
from xmaxid.margins.additive.margins import AdditiveMargins
from xmaxid.margins.additive.record import Record
from xmaxid.margins.additive.start import standard_unit
from xmaxid.margins.additive.surfaces import choose_sample, fit_surfaces
from xmaxid.margins.additive.term_blocks import TermLayout
from xmaxid.margins.additive.unlike_sites import find_unlike
from xmaxid.margins.form import Form
from xmaxid.margins.observations import Observations
from xmaxid.margins.protocol import Request
from xmaxid.margins.screening import Status
from xmaxid.parallel.chunked import Values

if TYPE_CHECKING:
    from xmaxid.margins.additive.recipes import Recipe


def fit(
    recipe: "Recipe", values: Values | Observations, covariates: Covariates, request: Request, progress: bool | None
) -> AdditiveMargins:
    """Fit by penalised likelihood, with the smoothness chosen from the data. Records are taken as independent."""
    record = Record.of(values, covariates)
    doubts.check_length(record.observed)
    form = Form.of(record.values, request.scale_form, request.fixed_shape, request.family)
    has_values = np.asarray(record.observed.any(axis=0))
    sample, unlike = np.flatnonzero(has_values), np.zeros_like(has_values)
    if recipe.site_by_site:
        if len(sample) < 2:
            needs = " needs two or more sites with a record, but there is one. Use "
            raise InputError(Argument("margins", recipe.kind), needs, Argument("margins", "auto"), ".")
        if _has_site(request.location) and _has_site(request.log_scale):
            unlike = find_unlike(record.values, record.covariates, request.position, form)
        sample = choose_sample(has_values & ~unlike, record, request.position)
    with _blas().limit(limits=1):  # The matrices of a fit are too small to repay threads.
        while True:
            margins = _fit_to_sample(recipe, record, request, form, sample, unlike, progress)
            # A site with no scale of its own may have a value past the sample's endpoint. It must then join the sample.
            is_lost = (margins.status == Status.NOT_CONVERGED) & (not _has_site(request.log_scale))
            is_lost[sample] = False
            if not is_lost.any():
                break
            sample = np.union1d(sample, choose_sample(is_lost, record, request.position))
    return replace(margins, warnings=margins.warnings + each_site.suspect_values(margins, request.name_sites))


def _has_site(formula: str | None) -> bool:
    return formula is None or Term("site") in parse(formula).terms


def _fit_to_sample(
    recipe: "Recipe", record: Record, request: Request, form: Form, sample: Array, unlike: Array, progress: bool | None
) -> AdditiveMargins:
    some, choices = record.take(sample), []
    if unlike.any():
        choices.append(f"Sites whose spread is unlike their neighbours' ({unlike.sum()}) are fitted nearly alone.")
    unit = standard_unit(np.asarray(some.values), form)
    designs = choose_designs(recipe, some.covariates, some.observed, request, choices)
    layout = TermLayout(designs, len(sample), form)
    problem, optimum = fit_surfaces(recipe, layout, some.observations(*unit), some.covariates, request)
    changes = errors.leave_one_out(problem, optimum)
    records = np.asarray(record.observed.any(axis=1))
    if recipe.site_by_site:
        coefficient_errors = errors.of_surfaces(problem, optimum, changes, records)
    else:
        coefficient_errors = errors.of_joint_fit(problem, optimum, changes, sample, len(unlike))
    warnings = doubts.fit_warnings(problem, optimum, of_bounds=not recipe.site_by_site)
    warnings += doubts.dominant_record(problem, optimum, changes, record.covariates)
    margins = AdditiveMargins(
        recipe=recipe,
        layout=replace(problem.layout, sites=len(unlike)),
        record=record,
        coefficients=np.zeros(0),
        standard_unit=unit,
        log_smoothing=optimum.log_smoothing,
        floor=problem.floor,
        scale_bias=errors.scale_bias(problem, optimum),
        freedom=each_site.effective_freedom(problem.layout, optimum),
        errors=coefficient_errors,
        sample=sample,
        unlike=unlike,
        records=records,
        status=each_site.first_status(record),
        converged=optimum.converged,
        tells_averages=recipe.by_place or request.log_scale is None or (request.shape is None and form.shape is None),
        warnings=warnings,
    )
    if recipe.by_years:
        choices += what_varies(margins.layout, margins.freedom, len(sample))
    margins = replace(margins, choices=tuple(choices))
    return each_site.with_effects(margins, optimum.coefficients, recipe.maps_its_sites, progress)


@cache
def _blas() -> Any:
    """Finding the loaded libraries takes a third as long as a small fit, so it is done once."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
