"""Newton's method on the penalised likelihood, with the smoothness chosen along the way."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.errors import InputError
from xmaxid.formula import Term
from xmaxid.margins import likelihood
from xmaxid.margins.additive import start
from xmaxid.margins.additive.algebra import Arrow, Inverse
from xmaxid.margins.additive.left_out import newton_steps
from xmaxid.margins.additive.problem import Problem
from xmaxid.margins.additive.smoothing import BALANCE, ROUGH_BALANCE, STIFF, Smoothing
from xmaxid.margins.shape_prior import SHAPE_PRECISION, shared_precision

MOST_STEPS = 200  # Newton's method needs few steps near a maximum, so a search that takes these has not converged.
_DECREMENT = 1e-8  # Twice the gain that one more step promises. That step is 1e-4 standard errors long.
REFIT_DECREMENT = 0.25
"""A refit's last step is half a standard error long at most. It leaves at most a hundredth of their spread."""
_NEAR = 1e-2  # The smoothness moves once that gain, for each value, is below this: its update assumes a maximum.
_SETTLED = 1.0  # Steps under one standard error long no longer change what left-out years choose.
_STEPS_BY_YEARS = 12  # The loss by years moves with the fit, so its last digits may never settle. Then it is held.
_ROUGH_STEPS = 1e-2  # One digit of the change without each record is enough to choose the smoothness.
_UPDATES_A_STEP = 4  # An update of the smoothness reuses the derivatives, so it is cheaper than a step.


class Warm(NamedTuple):
    """Where an earlier fit ended."""

    coefficients: Floats
    log_smoothing: Floats


class _Point(NamedTuple):
    """Some coefficients, with the likelihood there."""

    coefficients: Floats
    predictors: list[Floats]
    terms: likelihood.Terms

    @classmethod
    def at(cls, problem: Problem, coefficients: Floats) -> "_Point":
        predictors = problem.predictors(coefficients)
        return cls(coefficients, predictors, problem.terms(predictors))

    def objective(self, penalty: Floats) -> float:
        return self.terms.total - float(penalty @ self.coefficients**2) / 2


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where the search ended, with the derivatives there. The inverse is damped unless that is a maximum."""

    coefficients: Floats
    log_smoothing: Floats
    converged: bool
    gradients: list[Floats]
    weights: likelihood.Weights
    last_inverse: Inverse

    @cached_property
    def inverse(self) -> Inverse:
        """The one that errors come from."""
        return self.last_inverse.within_penalty()

    @property
    def effect_penalty(self) -> Floats:
        """Of each effect, which is the same at every site."""
        _, by_site = self.inverse.matrix.split(self.inverse.penalty)
        return np.asarray(by_site[0])


def maximise(problem: Problem, warm: Warm | None = None, all_by_years: bool = False, hold: bool = False) -> Optimum:
    """Fit the coefficients and the smoothness, starting from the data or from `warm` values of both.

    Left-out years choose the penalties of slopes that vary, and with `all_by_years` the others too. With `hold`, the
    smoothness stays as `warm` has it, and the derivatives are those before the last step.
    """
    by_years = np.array([all_by_years or term.by is not None for _, term, _, _ in problem.layout.penalised()], bool)
    point, smoothing = _begin(problem, warm, by_years, hold)
    near = 0
    for steps in range(MOST_STEPS + 1):
        coefficients, predictors, (_, value_gradients, weights) = point
        by_record = problem.record_gradients(value_gradients)
        gradient = by_record.sum(axis=0)
        left_out = partial(_left_out, problem, by_record, weights)
        invert = partial(_safe_inverse, problem, problem.information(weights), predictors)
        inverse, damped = invert(smoothing.penalty)
        slope = gradient - inverse.penalty * coefficients
        decrement, converged = slope @ inverse.solve(slope), False
        if not damped and decrement < _NEAR * problem.observed.sum() and steps < MOST_STEPS:
            smoothing.tolerance = BALANCE if steps < MOST_STEPS // 4 else ROUGH_BALANCE
            near += 1
            smoothing.held |= by_years & (near > _STEPS_BY_YEARS)
            for updates in range(_UPDATES_A_STEP):
                ahead = coefficients + inverse.solve(gradient - inverse.penalty * coefficients)
                if damped or not smoothing.update(inverse, ahead, left_out):
                    converged = bool(updates == 0 and decrement < (REFIT_DECREMENT if hold else _DECREMENT))
                    smoothing.held |= by_years & all_by_years & (decrement < _SETTLED) & (not damped)
                    break
                inverse, damped = invert(smoothing.penalty)
        if converged or steps == MOST_STEPS:
            break
        moved = _line_search(problem, point, gradient, inverse, damped)
        if moved is None:
            break
        point = moved
    if hold and converged:
        coefficients = (_line_search(problem, point, gradient, inverse, damped) or point).coefficients
    return Optimum(coefficients, smoothing.logs, converged, value_gradients, weights, inverse)


def _left_out(problem: Problem, gradients: Floats, weights: likelihood.Weights, inverse: Inverse) -> Floats:
    return newton_steps(problem, gradients, weights, inverse, _ROUGH_STEPS)[0][problem.observed.any(axis=1)]


def maximise_coefficients(problem: Problem, coefficients: Floats, penalty: Floats) -> Floats:
    """The coefficients near the maximum, to a small part of a standard error, with the penalty held."""
    point = _Point.at(problem, coefficients)
    for _ in range(MOST_STEPS // 10):
        coefficients, predictors, (_, value_gradients, weights) = point
        gradient = problem.record_gradients(value_gradients).sum(axis=0)
        inverse, damped = _safe_inverse(problem, problem.information(weights), predictors, penalty)
        moved = _line_search(problem, point, gradient, inverse, damped)
        if moved is None:
            break
        gain, point = (gradient - penalty * coefficients) @ (moved.coefficients - coefficients), moved
        if gain < 1e-2 and not damped:
            break
    return point.coefficients


def _begin(problem: Problem, warm: Warm | None, by_years: Array, hold: bool) -> tuple[_Point, Smoothing]:
    plain = start.plain_information(problem)
    neutral, pins = start.neutral_smoothing(problem, plain), start.pins(problem, plain, strict=warm is None)
    if problem.layout.form.shape is None:
        pins[problem.layout.intercepts[2]] = shared_precision(problem.observations)
    if warm is None:  # A search by years starts stiff, where the fit is steady.
        terms = problem.layout.penalised()
        stiff = by_years & np.array([predictor > 0 or term.by is not None for predictor, term, _, _ in terms], bool)
        first = np.where(stiff, neutral + STIFF, start.loose_smoothing(problem, neutral))
    else:  # The marginal likelihood has no slope to bring back a term that was smoothed away, so that is loosened.
        first = np.where(by_years | hold, warm.log_smoothing, np.minimum(warm.log_smoothing, neutral + STIFF))
    smoothing = Smoothing(problem.layout.penalties, pins, neutral, first, by_years)
    smoothing.held[:] = hold
    for index, (predictor, term, _, _) in enumerate(problem.layout.penalised()):
        if by_years[index] and predictor == 2 and term == Term("site"):
            # Any looser, and the sites' effects would carry the shape out of its prior's reach.
            smoothing.least[index] = max(smoothing.least[index], np.log(SHAPE_PRECISION))
    if warm is not None:
        point = _Point.at(problem, warm.coefficients)
        if point.objective(smoothing.penalty) > -10 * problem.observed.sum():
            return point, smoothing
    return _Point.at(problem, start.first_coefficients(problem, plain, smoothing.penalty)), smoothing


def _safe_inverse(problem: Problem, matrix: Arrow, predictors: list[Floats], penalty: Floats) -> tuple[Inverse, bool]:
    """The inverse of the information, damped if that is not positive definite, and whether it was."""
    with suppress(np.linalg.LinAlgError):
        return Inverse(matrix, penalty), False
    cautious = problem.information(likelihood.cautious_weights(problem.observed, predictors))
    for damping in 0.02 * 4.0 ** np.arange(20):
        with suppress(np.linalg.LinAlgError):
            Inverse(matrix.plus(cautious, damping), penalty)  # Twice what is just enough stays clear of singular.
            return Inverse(matrix.plus(cautious, 2 * damping), penalty), True
    raise InputError(
        "The fit broke down. Look for sites whose values hardly change and for codes such as -999 among the "
        "values, or use simpler formulas."
    )


def _line_search(problem: Problem, point: _Point, gradient: Floats, inverse: Inverse, damped: bool) -> _Point | None:
    """The first of Newton's step and its halves that gains enough, or None. A damped step may also be doubled."""
    penalty = inverse.penalty
    slope = gradient - penalty * point.coefficients
    step, current = inverse.solve(slope), point.objective(penalty)
    rounding = 1e-12 * (abs(current) + problem.observed.sum())
    for length in 0.5 ** np.arange(40):
        reached = _Point.at(problem, point.coefficients + length * step)
        if reached.objective(penalty) >= current + 1e-4 * length * (slope @ step) - rounding:
            while damped:
                further = _Point.at(problem, point.coefficients + 2 * length * step)
                if further.objective(penalty) <= reached.objective(penalty):
                    break
                length, reached = 2 * length, further
            return reached
    return None
