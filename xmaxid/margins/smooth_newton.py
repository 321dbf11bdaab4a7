"""Newton's method on the penalised likelihood, with the smoothness chosen along the way.

Smoothing parameters maximise the Laplace approximation of the marginal likelihood, by the updates of Wood and Fasiolo
(2017, Biometrics 73, 1071-1081).
"""

from dataclasses import dataclass

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.errors import InputError
from xmaxid.margins import smooth_likelihood as likelihood
from xmaxid.margins import smooth_start as start
from xmaxid.margins.smooth_algebra import Arrow, Inverse
from xmaxid.margins.smooth_problem import Problem

MOST_STEPS = 200
_DECREMENT = 1e-8  # Twice the gain in log-likelihood that one more step promises.
_NEAR = 1e-2  # The same for each value, below which the smoothness starts to move.
_BALANCE = 1e-3  # Twice the slope of the marginal likelihood in a log smoothing parameter.
_REACH = 20.0  # Of a log smoothing parameter from its neutral value.
_UPDATES_A_STEP = 4


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where the search ended, with the derivatives there. `inverse` is damped unless that is a maximum."""

    coefficients: Floats
    log_smoothing: Floats
    converged: bool
    scores: list[Floats]
    weights: likelihood.Weights
    inverse: Inverse


class _Smoothing:
    """The log smoothing parameters. Steps that keep their direction lengthen, as the plain update can crawl."""

    def __init__(self, penalties: Floats, pins: Floats, neutral: Floats, first: Floats) -> None:
        self.penalties, self.pins, self.logs = penalties, pins, first
        self.bounds = (neutral - _REACH, neutral + _REACH)
        self.gain, self.last = np.ones(len(first)), np.zeros(len(first))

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
        moving = (np.abs(freedom - roughness) > _BALANCE) & ~blocked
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
        scores, weights = likelihood.derivatives(problem.values, problem.observed, predictors)
        gradient = problem.record_gradients(scores).sum(axis=0)
        inverse, damped = _safe_inverse(problem, problem.information(weights), smoothing.penalty, predictors)
        slope = gradient - inverse.penalty * coefficients
        decrement, settled = slope @ inverse.solve(slope), False
        if not damped and decrement < _NEAR * problem.observed.sum():
            inverse, settled = _adjust(smoothing, inverse, coefficients, gradient)
        converged = bool(settled and decrement < _DECREMENT)
        if converged or steps == MOST_STEPS:
            break
        moved = _line_search(problem, coefficients, gradient - inverse.penalty * coefficients, inverse)
        if moved is None:
            break
        coefficients = moved
    return Optimum(coefficients, smoothing.logs, converged, scores, weights, inverse)


def _begin(problem: Problem, warm: tuple[Floats, Floats] | None) -> tuple[Floats, _Smoothing]:
    plain = start.plain_information(problem)
    neutral, pins = start.neutral_smoothing(problem, plain), start.pins(problem, plain)
    # A term that was smoothed away has no slope to bring it back, so a warm start loosens it.
    first = neutral - 3 if warm is None else np.clip(warm[1], neutral - _REACH, neutral + 2)
    smoothing = _Smoothing(problem.layout.penalties, pins, neutral, first)
    if warm is not None and _objective(problem, warm[0], smoothing.penalty) > -10 * problem.observed.sum():
        return warm[0], smoothing
    return start.first_coefficients(problem, plain, smoothing.penalty), smoothing


def _objective(problem: Problem, coefficients: Floats, penalty: Floats) -> float:
    fit = likelihood.total(problem.values, problem.observed, problem.predictors(coefficients))
    return fit - float(penalty @ coefficients**2) / 2


def _safe_inverse(problem: Problem, matrix: Arrow, penalty: Floats, predictors: list[Floats]) -> tuple[Inverse, bool]:
    """The inverse of the information, damped if that is not positive definite, and whether it was."""
    try:
        return Inverse(matrix, penalty), False
    except np.linalg.LinAlgError:
        cautious = problem.information(likelihood.cautious_weights(problem.observed, predictors))
    for damping in 0.03 * 4.0 ** np.arange(20):
        try:
            Inverse(matrix.plus(cautious, damping), penalty)
        except np.linalg.LinAlgError:
            continue
        return Inverse(matrix.plus(cautious, 2 * damping), penalty), True
    raise InputError(
        "The GEV fit broke down. Look for sites whose values hardly change and for codes such as -999 among the "
        "values, or use simpler formulas."
    )


def _adjust(smoothing: _Smoothing, inverse: Inverse, coefficients: Floats, gradient: Floats) -> tuple[Inverse, bool]:
    """Update the smoothness on the likelihood's quadratic model, and say whether it was right already."""
    for updates in range(_UPDATES_A_STEP):
        before = smoothing.logs
        if not smoothing.update(inverse, coefficients + inverse.solve(gradient - inverse.penalty * coefficients)):
            return inverse, updates == 0
        try:
            inverse = Inverse(inverse.matrix, smoothing.penalty)
        except np.linalg.LinAlgError:
            smoothing.logs, smoothing.gain = before, smoothing.gain / 4
            break
    return inverse, False


def _line_search(problem: Problem, coefficients: Floats, slope: Floats, inverse: Inverse) -> Floats | None:
    """The first of Newton's step and its halves that gains enough, or None."""
    step, current = inverse.solve(slope), _objective(problem, coefficients, inverse.penalty)
    rounding = 1e-13 * (abs(current) + problem.observed.sum())
    for length in 0.5 ** np.arange(40):
        trial = coefficients + length * step
        if _objective(problem, trial, inverse.penalty) >= current + 1e-4 * length * (slope @ step) - rounding:
            return trial
    return None
