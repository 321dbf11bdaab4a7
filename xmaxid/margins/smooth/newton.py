"""Newton's method on the penalised likelihood, with the smoothness chosen along the way.

Smoothing parameters maximise the Laplace approximation of the marginal likelihood, by the updates of Wood and Fasiolo
(2017, Biometrics 73, 1071-1081).
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.errors import InputError
from xmaxid.margins.smooth import likelihood, start
from xmaxid.margins.smooth.algebra import Arrow, Inverse
from xmaxid.margins.smooth.problem import Problem

MOST_STEPS = 200  # Newton's method needs few steps near a maximum, so a search that takes these has not converged.
_DECREMENT = 1e-8  # Twice the gain that one more step promises. That step is 1e-4 standard errors long.
_NEAR = 1e-2  # The smoothness moves once that gain, for each value, is below this: its update assumes a maximum.
_BALANCE = 1e-3  # Twice the slope of the marginal likelihood in a log smoothing parameter, when it counts as flat.
_ROUGH_BALANCE = 0.1  # The slope accepted of a slow search: a tenth of one effective degree of freedom.
_REACH = 25.0  # How far a log smoothing parameter may go from neutral: at e^25 the penalty or the data are all.
_UPDATES_A_STEP = 4  # An update of the smoothness reuses the derivatives, so it is cheaper than a step.


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where the search ended, with the derivatives there. `inverse` is damped unless that is a maximum."""

    coefficients: Floats
    log_smoothing: Floats
    converged: bool
    gradients: list[Floats]
    weights: likelihood.Weights
    inverse: Inverse


class _Smoothing:
    """The log smoothing parameters. Steps that keep their direction lengthen, as the plain update can crawl."""

    def __init__(self, penalties: Floats, pins: Floats, neutral: Floats, first: Floats) -> None:
        self.penalties, self.pins, self.logs = penalties, pins, first
        self.bounds = (neutral - _REACH, neutral + _REACH)
        self.gain, self.last = np.ones(len(first)), np.zeros(len(first))
        self.tolerance = _BALANCE

    @property
    def penalty(self) -> Floats:
        return np.exp(self.logs) @ self.penalties + self.pins

    def update(self, inverse: Inverse, coefficients: Floats) -> bool:
        """Take one step, and say whether any was needed."""
        weighted = np.exp(self.logs)[:, None] * self.penalties
        freedom = weighted @ (1 / np.maximum(inverse.penalty, 1e-300) - inverse.diagonal())
        roughness = weighted @ coefficients**2
        # Where the likelihood curves the wrong way there is no freedom, and only a stronger penalty helps.
        direction = np.where(freedom > 0, np.log(np.maximum(freedom, 1e-300) / np.maximum(roughness, 1e-300)), 1.0)
        blocked = np.where(direction > 0, self.logs >= self.bounds[1], self.logs <= self.bounds[0])
        moving = (np.abs(freedom - roughness) > self.tolerance) & ~blocked
        if not moving.any():
            return False
        self.gain = np.where(direction * self.last < 0, np.minimum(self.gain / 2, 1), np.minimum(self.gain * 1.5, 1e3))
        self.last = np.where(moving, direction, 0.0)
        self.gain[~moving] = 1
        self.logs = np.clip(self.logs + np.clip(self.gain * self.last, -2, 2), *self.bounds)
        return True


def maximise(problem: Problem, warm: tuple[Floats, Floats] | None = None) -> Optimum:
    """Fit the coefficients and the smoothness, starting from the data or from `warm` values of both."""
    coefficients, smoothing = _begin(problem, warm)
    for steps in range(MOST_STEPS + 1):
        predictors = problem.predictors(coefficients)
        value_gradients, weights = likelihood.derivatives(problem.values, problem.observed, predictors, problem.floor)
        gradient = problem.record_gradients(value_gradients).sum(axis=0)
        invert = partial(_safe_inverse, problem, problem.information(weights), predictors)
        inverse, damped = invert(smoothing.penalty)
        slope = gradient - inverse.penalty * coefficients
        decrement, converged = slope @ inverse.solve(slope), False
        if not damped and decrement < _NEAR * problem.observed.sum() and steps < MOST_STEPS:
            smoothing.tolerance = _BALANCE if steps < MOST_STEPS // 4 else _ROUGH_BALANCE
            for updates in range(_UPDATES_A_STEP):
                ahead = coefficients + inverse.solve(gradient - inverse.penalty * coefficients)
                if damped or not smoothing.update(inverse, ahead):
                    converged = bool(updates == 0 and decrement < _DECREMENT)
                    break
                inverse, damped = invert(smoothing.penalty)
        if converged or steps == MOST_STEPS:
            break
        moved = _line_search(problem, coefficients, gradient, inverse, damped)
        if moved is None:
            break
        coefficients = moved
    return Optimum(coefficients, smoothing.logs, converged, value_gradients, weights, inverse)


def maximise_coefficients(problem: Problem, coefficients: Floats, penalty: Floats) -> Floats:
    """The coefficients near the maximum, to a small part of a standard error, with the penalty held."""
    for _ in range(MOST_STEPS // 10):
        predictors = problem.predictors(coefficients)
        value_gradients, weights = likelihood.derivatives(problem.values, problem.observed, predictors, problem.floor)
        gradient = problem.record_gradients(value_gradients).sum(axis=0)
        inverse, damped = _safe_inverse(problem, problem.information(weights), predictors, penalty)
        moved = _line_search(problem, coefficients, gradient, inverse, damped)
        if moved is None:
            break
        gain, coefficients = (gradient - penalty * coefficients) @ (moved - coefficients), moved
        if gain < 1e-2 and not damped:
            break
    return coefficients


def _begin(problem: Problem, warm: tuple[Floats, Floats] | None) -> tuple[Floats, _Smoothing]:
    plain = start.plain_information(problem)
    neutral, pins = start.neutral_smoothing(problem, plain), start.pins(problem, plain, strict=warm is None)
    # A term that was smoothed away has no slope to bring it back, so a warm start loosens it.
    first = start.loose_smoothing(problem, neutral) if warm is None else np.minimum(warm[1], neutral + 2)
    smoothing = _Smoothing(problem.layout.penalties, pins, neutral, first)
    if warm is not None and _objective(problem, warm[0], smoothing.penalty) > -10 * problem.observed.sum():
        return warm[0], smoothing
    return start.first_coefficients(problem, plain, smoothing.penalty), smoothing


def _objective(problem: Problem, coefficients: Floats, penalty: Floats) -> float:
    fit = likelihood.total(problem.values, problem.observed, problem.predictors(coefficients), problem.floor)
    return fit - float(penalty @ coefficients**2) / 2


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
        "The GEV fit broke down. Look for sites whose values hardly change and for codes such as -999 among the "
        "values, or use simpler formulas."
    )


def _line_search(
    problem: Problem, coefficients: Floats, gradient: Floats, inverse: Inverse, damped: bool
) -> Floats | None:
    """The first of Newton's step and its halves that gains enough, or None. A damped step may also be doubled."""
    slope = gradient - inverse.penalty * coefficients
    step, current = inverse.solve(slope), _objective(problem, coefficients, inverse.penalty)
    rounding = 1e-12 * (abs(current) + problem.observed.sum())
    for length in 0.5 ** np.arange(40):
        reached = _objective(problem, coefficients + length * step, inverse.penalty)
        if reached >= current + 1e-4 * length * (slope @ step) - rounding:
            while (
                damped and (further := _objective(problem, coefficients + 2 * length * step, inverse.penalty)) > reached
            ):
                length, reached = 2 * length, further
            return coefficients + length * step
    return None
