"""Maximisation within bounds, by quasi-Newton steps in a trust region.

It is for likelihoods that are costly to evaluate, but come with an estimate of their curvature. SciPy's bounded
optimisers cannot start from one, and so need several times the evaluations.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from xmaxid.arrays import Floats

MOST_EVALUATIONS = 200
MEMORY = 8
_LONGEST_STEP = 1.0


@dataclass(frozen=True)
class Point:
    """A function's value and gradient at `x`, and a positive semi-definite estimate of minus its Hessian."""

    x: Floats
    value: float
    gradient: Floats
    information: Floats

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.value + self.gradient.sum() + self.information.sum()))


P = TypeVar("P", bound=Point)


@dataclass(frozen=True)
class Maximum(Generic[P]):
    """The best point found, and minus the Hessian as learnt on the way."""

    point: P
    curvature: Floats
    converged: bool
    evaluations: int


def maximize(
    evaluate: Callable[[Floats], P],
    start: Floats,
    lower: Floats,
    upper: Floats,
    *,
    tolerance: float,
    curvature: Floats | None = None,
) -> Maximum[P]:
    """Climb from `start` until a further step promises less than `tolerance`.

    Coordinates should be scaled so that 1 is a long step. `curvature`, if known from a like problem, serves the first
    steps in place of the points' own estimates.
    """
    point = evaluate(np.clip(start, lower, upper))
    if not point.is_finite:
        return Maximum(point, np.eye(len(start)), False, 1)
    secants: list[tuple[Floats, Floats]] = []
    radius = _LONGEST_STEP
    for evaluations in range(1, MOST_EVALUATIONS + 1):
        base = point.information if curvature is None or evaluations > MEMORY else curvature
        model = _updated(base, secants[-MEMORY:], tolerance)
        target, promise = newton_step(point.x, point.gradient, model, lower, upper)
        if promise <= tolerance or radius < 1e-7:
            return Maximum(point, model, promise <= 30 * tolerance, evaluations)
        if radius < _LONGEST_STEP:
            target, promise = newton_step(point.x, point.gradient, model, lower, upper, radius)
        trial = evaluate(target)
        gain, length = trial.value - point.value if trial.is_finite else -np.inf, np.abs(target - point.x).max()
        if gain > -3 * promise:
            secants.append((trial.x - point.x, point.gradient - trial.gradient))
        if gain > 0:
            point = trial
        if gain < 0.1 * promise:
            radius = length / (2 if gain > -promise else 4)
        elif gain > 0.5 * promise:
            radius = min(max(radius, 2 * length), _LONGEST_STEP)
    return Maximum(point, model, False, MOST_EVALUATIONS + 1)


def _updated(base: Floats, secants: list[tuple[Floats, Floats]], floor: float) -> Floats:
    """`base` after a BFGS update for each step and fall in gradient, damped so that it stays positive definite."""
    model = base + np.diag(1e-10 * np.diag(base) + 1e-3 * floor)
    for step, fall in secants:
        expected = model @ step
        bend, seen = step @ expected, step @ fall
        if not bend > 0:
            continue
        if seen < 0.2 * bend:
            fall = expected + 0.8 * bend / (bend - seen) * (fall - expected)
        model = model + np.outer(fall, fall) / (step @ fall) - np.outer(expected, expected) / bend
    return model


def newton_step(
    x: Floats, gradient: Floats, curvature: Floats, lower: Floats, upper: Floats, radius: float = _LONGEST_STEP
) -> tuple[Floats, float]:
    """Where a quadratic model is highest within the bounds and `radius` of `x`, and how much higher it is there."""
    low, high = np.maximum(lower - x, -radius), np.minimum(upper - x, radius)
    step, held = np.zeros(len(x)), np.zeros(len(x), dtype=bool)
    for _ in range(10 * len(x)):  # An active-set method: hold what meets a bound, release what pulls away from one.
        move = np.zeros(len(x))
        move[~held] = _solve(curvature[~held][:, ~held], (gradient - curvature @ step)[~held])
        edge = np.where(move > 0, high, low)
        room = np.divide(edge - step, move, out=np.full(len(x), np.inf), where=np.abs(move) > 1e-200)
        if room[nearest := room.argmin()] < 1:
            step += room[nearest] * move
            step[nearest], held[nearest] = edge[nearest], True
            continue
        step += move
        pull = np.where(step <= low, 1, -1) * (gradient - curvature @ step) * held
        if pull.max() <= 0:
            break
        held[pull.argmax()] = False
    target = np.where(step <= lower - x, lower, np.where(step >= upper - x, upper, x + step))
    return target, float(gradient @ step - step @ curvature @ step / 2)


def _solve(matrix: Floats, vector: Floats) -> Floats:
    try:
        return np.linalg.solve(matrix, vector)
    except np.linalg.LinAlgError:
        return np.linalg.lstsq(matrix, vector)[0]


def measured_curvature(evaluate: Callable[[Floats], Point], point: Point, upper: Floats) -> Floats:
    """Minus the Hessian by differences of the gradient, or the point's own estimate if that is not positive definite."""
    steps = np.where(point.x + 1e-4 > upper, -1e-4, 1e-4)
    slopes = np.array([point.gradient - evaluate(point.x + step).gradient for step in np.diag(steps)]) / steps[:, None]
    curvature = (slopes + slopes.T) / 2
    return curvature if np.isfinite(curvature).all() and np.linalg.eigvalsh(curvature)[0] > 0 else point.information
