"""Maximisation within bounds, by quasi-Newton steps in a trust region.

It is for likelihoods that are costly to evaluate, but come with an estimate of their curvature. SciPy's bounded
optimisers cannot start from one, and so need several times the evaluations.

Minus the Hessian is modelled as √H C √H. The information H comes afresh with each point. The correction C is learnt from
the steps; it has no scale, so it carries over to a like problem with more or fewer data.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from xmaxid.arrays import Floats

MOST_EVALUATIONS = 200
_LONGEST_STEP, _FIRST_STEP, _SHORTEST_STEP = 1.0, 0.5, 1e-7
_LEEWAY = 30
_LEAST_CORRECTION = 0.2  # Until steps show that the function is flatter still.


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
    share: float = 0.0,
) -> Maximum[P]:
    """Climb from `start` until a further step promises less than `tolerance`.

    Coordinates should be scaled so that 1 is a long step. `correction` is that of a like problem, if one was solved.
    Below the value `rival`, the climb ends as soon as a step promises less than `share` of the way there.
    """
    point = evaluate(np.clip(start, lower, upper))
    correction = usable = np.eye(len(start)) if correction is None else correction
    if not point.is_finite:
        return Maximum(point, usable, False, 1)
    radius, least, is_flatter = _FIRST_STEP, _LEAST_CORRECTION, False
    for evaluations in range(1, MOST_EVALUATIONS + 1):
        root, inverse = _roots(point.information, tolerance)
        usable = _clipped(correction, least, np.inf)
        curvature, enough = root @ usable @ root, max(tolerance, share * max(rival - point.value, 0))
        target, promise = newton_step(point.x, point.gradient, curvature, lower, upper)
        is_stuck = radius < _SHORTEST_STEP or promise <= 0
        if is_stuck or (promise <= enough and not is_flatter):
            # A correction that was learnt wrongly must not end the climb: the plain information has to agree.
            plain = newton_step(point.x, point.gradient, root @ root, lower, upper)[1]
            converged = max(promise, plain) <= _LEEWAY * enough
            if converged or is_stuck:
                return Maximum(point, usable, converged, evaluations)
        if np.abs(target - point.x).max() > radius:
            target, promise = newton_step(point.x, point.gradient, curvature, lower, upper, radius)
        trial, step = evaluate(target), target - point.x
        gain, length = trial.value - point.value if trial.is_finite else -np.inf, np.abs(step).max()
        if gain > -5 * promise:  # A step that went far astray says little about the curvature here.
            fall = point.gradient - trial.gradient - (trial.information - point.information) @ step / 2
            correction = _updated(correction, root @ step, inverse @ fall)
        if gain > 0:
            point = trial
        is_flatter = gain > 1.6 * promise and gain > 1e-3 * enough
        if gain <= 0.1 * promise:
            radius, least = length / (2 if gain > -promise else 4), min(4 * least, _LEAST_CORRECTION)
        elif gain > 0.5 * promise:
            radius, least = min(max(radius, 2 * length), _LONGEST_STEP), least / (4 if is_flatter else 1)
    return Maximum(point, usable, False, MOST_EVALUATIONS + 1)


def _roots(information: Floats, floor: float) -> tuple[Floats, Floats]:
    """The symmetric square root and its inverse, with flat directions made slightly curved."""
    sizes, axes = np.linalg.eigh(information)
    roots = np.sqrt(np.maximum(sizes, 1e-12 * sizes.max() + 1e-3 * floor))
    return (axes * roots) @ axes.T, (axes / roots) @ axes.T


def _clipped(matrix: Floats, least: float, greatest: float) -> Floats:
    sizes, axes = np.linalg.eigh(matrix)
    return (axes * np.clip(sizes, least, greatest)) @ axes.T


def _updated(matrix: Floats, step: Floats, fall: Floats) -> Floats:
    """A symmetric matrix that maps the step to the fall in the gradient. Along a ridge it need not be positive.

    The update is of rank one where that is stable, and else Powell's.
    """
    miss, square = fall - matrix @ step, step @ step
    if not square > 0:
        return matrix
    if (along := miss @ step) ** 2 > 0.05**2 * square * (miss @ miss):
        return matrix + np.outer(miss, miss) / along
    return matrix + (np.outer(miss, step) + np.outer(step, miss) - along / square * np.outer(step, step)) / square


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
    return _clipped(np.nan_to_num(inverse @ (slopes + slopes.T) @ inverse / 2), _LEAST_CORRECTION, 1e3)


def corrected(information: Floats, correction: Floats, floor: float) -> Floats:
    """The estimate of minus the Hessian."""
    root = _roots(information, floor)[0]
    return root @ correction @ root
