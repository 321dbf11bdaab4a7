"""Reasons to refuse an additive fit, and to doubt it."""

import numpy as np

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.errors import InputError
from xmaxid.margins.additive.newton import Optimum
from xmaxid.margins.additive.problem import Problem
from xmaxid.margins.likelihood import excesses
from xmaxid.margins.screening import SHORTEST, VALUES_A_COEFFICIENT

FEWEST_RECORDS = 3  # The jackknife leaves one out, and a spread needs two.
_SHORT_RECORD = 10  # With fewer records the jackknife's t has about three degrees of freedom, or fewer.
_SHAPE_CHANGE = 0.05  # This moves a 100-year level by half a scale, at a shape of 0.
_DOMINANCE = 4.0  # In standard errors of the shape, as the other records give them, so that chance seldom reaches it.


def check_length(observed: Array) -> None:
    """Refuse data too short for any fit."""
    records = observed.any(axis=1).sum()
    if records < FEWEST_RECORDS or observed.sum() < SHORTEST:
        raise InputError(
            f"A fit needs at least {SHORTEST} values from {FEWEST_RECORDS} years, but there are {observed.sum()} "
            f"from {records}. Use a longer record, or more sites."
        )


def _observed_predictors(problem: Problem, optimum: Optimum) -> list[Floats]:
    predictors = problem.predictors(optimum.coefficients)
    return [np.broadcast_to(predictor, problem.observed.shape)[problem.observed] for predictor in predictors]


def check_support(problem: Problem) -> None:
    layout, count = problem.layout, problem.observed.sum()
    if layout.effects and problem.observed.any(axis=0).sum() < 2:
        raise InputError("The term site needs two or more sites with data, but there is one. Remove that term.")
    free = layout.unpenalised.sum()
    if count < VALUES_A_COEFFICIENT * free:
        raise InputError(f"{count} values are too few for formulas with {free} free coefficients. Use fewer terms.")


def fit_warnings(problem: Problem, optimum: Optimum, of_bounds: bool) -> tuple[str, ...]:
    """Without `of_bounds`, a scale or shape that is held at its bound is left for the sites' flags to tell."""
    warnings, records = [], problem.observed.any(axis=1).sum()
    held = excesses(_observed_predictors(problem, optimum), problem.floor, problem.layout.form) if of_bounds else {}
    if not optimum.converged:
        warnings.append(
            "The fit of the margins did not converge, so its levels and intervals may be wrong. Look for wrong values "
            "and for sites whose values hardly change, or use simpler formulas."
        )
    if 1 in held:
        warnings.append(
            "The scale shrank to almost nothing at some sites, and was held there, so their levels are doubtful. "
            "Leave out the sites whose values hardly change, or use values with more digits."
        )
    if 2 in held:
        least, most = problem.layout.form.family.shape_bounds
        warnings.append(
            f"The GEV shape was held at the edge of its range, {least} to {most}, so rare levels "
            "and their intervals are doubtful. Look for wrong values, capped values or many zeros."
        )
    if records < _SHORT_RECORD:
        warnings.append(f"The margins rest on only {records} years, so their intervals are rough.")
    return tuple(warnings)


def dominant_record(problem: Problem, optimum: Optimum, changes: Floats, covariates: Covariates) -> tuple[str, ...]:
    """A sentence on the record, if any, without which the shape changes by far more than without any other."""
    changes = changes[:, problem.layout.intercepts[2]]
    *_, shapes = _observed_predictors(problem, optimum)
    shape = shapes.mean()
    record = int(np.argmax(np.abs(changes)))
    if abs(changes[record]) < max(_SHAPE_CHANGE, _DOMINANCE * float(np.linalg.norm(np.delete(changes, record)))):
        return ()
    years = covariates.get("year", np.zeros(0))
    which = f"The year {years[record, 0]:g}" if len(years) == len(changes) else "One year"
    return (
        f"{which} alone moves the GEV shape from {shape + changes[record]:.2f} to {shape:.2f}, and rare levels with "
        "it. Its values were kept: check that none of them is wrong.",
    )
