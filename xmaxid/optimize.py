"""Maximisation within bounds, by quasi-Newton steps in a trust region.

It is for likelihoods that are costly to evaluate, but come with an estimate of their curvature. SciPy's bounded
optimisers cannot start from one, and so need several times the evaluations.

Minus the Hessian is modelled as √H C √H. The information H comes afresh with each point. The correction C is learnt by
BFGS updates; it has no scale, so it carries over to a like problem with more or fewer data.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from xmaxid.arrays import Floats

MOST_EVALUATIONS = 200
_LONGEST_STEP, _SHORTEST_STEP = 1.0, 1e-7
_LEEWAY = 100
_SHARE_OF_GAP = 2e-5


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
    """The best point found, and the correction to its information that was learnt on the way."""

    point: P
    correction: Floats
    converged: bool
    evaluations: int


def maximize(
    evaluate: Callable[[Floats], P],
    start: Floats,
    lower: Floats,
    upper: Floats,
    *,
    tolerance: float,
    correction: Floats | None = None,
    rival: float = -np.inf,
) -> Maximum[P]:
    """Climb from `start` until a further step promises less than `tolerance`.

    Coordinates should be scaled so that 1 is a long step. `correction` is that of a like problem, if one was solved.
    A maximum far below the value `rival` is found less precisely.
    """
    point = evaluate(np.clip(start, lower, upper))
    correction = np.eye(len(start)) if correction is None else correction
    if not point.is_finite:
        return Maximum(point, correction, False, 1)
    radius = _LONGEST_STEP
    for evaluations in range(1, MOST_EVALUATIONS + 1):
        root, inverse = _roots(point.information, tolerance)
        curvature, enough = root @ correction @ root, max(tolerance, _SHARE_OF_GAP * (rival - point.value))
        target, promise = newton_step(point.x, point.gradient, curvature, lower, upper)
        if promise <= enough or radius < _SHORTEST_STEP:
            # A correction that was learnt wrongly must not end the climb: the plain information has to agree.
            plain = newton_step(point.x, point.gradient, root @ root, lower, upper)[1]
            converged = max(promise, plain) <= _LEEWAY * enough
            if converged or radius < _SHORTEST_STEP:
                return Maximum(point, correction, converged, evaluations)
        if radius < _LONGEST_STEP:
            target, promise = newton_step(point.x, point.gradient, curvature, lower, upper, radius)
        trial = evaluate(target)
        gain, length = trial.value - point.value if trial.is_finite else -np.inf, np.abs(target - point.x).max()
        if gain > -5 * promise:  # A step that went far astray says little about the curvature here.
            correction = _updated(correction, root @ (trial.x - point.x), inverse @ (point.gradient - trial.gradient))
        if gain > 0:
            point = trial
        if gain <= 0.1 * promise:
            radius = length / (2 if gain > -promise else 4)
        elif gain > 0.5 * promise:
            radius = min(max(radius, 2 * length), _LONGEST_STEP)
    return Maximum(point, correction, False, MOST_EVALUATIONS + 1)


def _roots(information: Floats, floor: float) -> tuple[Floats, Floats]:
    """The symmetric square root and its inverse, with flat directions made slightly curved."""
    sizes, axes = np.linalg.eigh(information)
    roots = np.sqrt(np.maximum(sizes, 1e-12 * sizes.max() + 1e-3 * floor))
    return (axes * roots) @ axes.T, (axes / roots) @ axes.T


def _updated(matrix: Floats, step: Floats, fall: Floats) -> Floats:
    """The BFGS update for a step and the fall in the gradient, damped so that it stays positive definite."""
    expected = matrix @ step
    bend, seen = step @ expected, step @ fall
    if not bend > 0:
        return matrix
    if seen < 0.2 * bend:
        fall = expected + 0.8 * bend / (bend - seen) * (fall - expected)
    return matrix + np.outer(fall, fall) / (step @ fall) - np.outer(expected, expected) / bend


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


def measured_correction(evaluate: Callable[[Floats], Point], point: Point, upper: Floats, floor: float) -> Floats:
    """The correction that gives the Hessian by differences of the gradient, made positive definite."""
    steps = np.where(point.x + 1e-4 > upper, -1e-4, 1e-4)
    slopes = np.array([point.gradient - evaluate(point.x + step).gradient for step in np.diag(steps)]) / steps[:, None]
    inverse = _roots(point.information, floor)[1]
    sizes, axes = np.linalg.eigh(np.nan_to_num(inverse @ (slopes + slopes.T) @ inverse / 2))
    return (axes * np.clip(np.abs(sizes), 0.3, 1e3)) @ axes.T


def corrected(information: Floats, correction: Floats, floor: float) -> Floats:
    """The estimate of minus the Hessian."""
    root = _roots(information, floor)[0]
    return root @ correction @ root
