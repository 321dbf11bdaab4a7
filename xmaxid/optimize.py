"""Maximisation within bounds, by quasi-Newton steps in a trust region.

It is for likelihoods that are costly to evaluate, but come with an estimate of their curvature. SciPy's bounded
optimisers cannot start from one, and so need several times the evaluations.

Minus the Hessian is modelled as √H C √H. The information H comes afresh with each point. The correction C is learnt
from the steps; it has no scale, so it carries over to a like problem with more or fewer data. Where that is slow, as
when H is nearly singular, Newton's method takes over, with a Hessian from differences of the gradient.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from xmaxid.arrays import Array, Floats

MOST_STEPS = 40
"""A search takes at most this many quasi-Newton steps, and then three times as many of Newton's."""

# These are judgements that set the path and its cost. Whether a point counts as the top is up to `tolerance`.
_LONGEST_STEP, _FIRST_STEP, _SHORTEST_STEP = 1.0, 0.5, 1e-7
_DIFFERENCE = 1e-6  # It balances the truncation of a difference of gradients against their rounding.
# A quick search rounds its steps to multiples of this. A change of units alters the last digits of a step, and the
# noise of the quick function would otherwise magnify that into another path.
_QUICK_GRID = 2.0**-20
_LEEWAY = 30  # A second, rougher estimate of the gain that is left may exceed the tolerance by this factor.
_LEAST_CORRECTION = 0.2  # It holds until steps show that the function is flatter still.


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


@dataclass(frozen=True)
class Quick(Generic[P]):
    """A cheaper version of a function, whose values are off by up to `error`, and whose gradients are nearly right."""

    evaluate: Callable[[Floats], P]
    error: float


def maximise(
    evaluate: Callable[[Floats], P],
    start: Floats,
    lower: Floats,
    upper: Floats,
    *,
    tolerance: float,
    correction: Floats | None = None,
    rival: float = -np.inf,
    share: float = 0.0,
    quick: Quick[P] | None = None,
    is_known: Callable[[P], bool] = lambda point: False,
) -> Maximum[P]:
    """Go uphill from `start` until a further step promises less than `tolerance`.

    Coordinates should be scaled so that 1 is a long step. `correction` is that of a like problem, if one was solved.
    Below the value `rival`, the search ends as soon as a step promises less than `share` of the way there.
    It also ends at a point that `is_known` to lead to a top that was found before.
    With `quick`, that is searched instead, and the function itself takes over only if that search fails.
    """
    start, correction = np.clip(start, lower, upper), np.eye(len(start)) if correction is None else correction
    if quick is not None and (point := quick.evaluate(start)).is_finite:
        search = _Search(quick.evaluate, point, lower, upper, tolerance, rival, share, quick.error)
        if (learnt := search.by_quasi_newton(correction, is_known)) is not None:
            return Maximum(search.point, learnt, True)
        start, correction = search.point.x, np.eye(len(start))
    point = evaluate(start)
    if not point.is_finite:
        return Maximum(point, correction, False)
    search = _Search(evaluate, point, lower, upper, tolerance, rival, share)
    learnt = search.by_quasi_newton(correction, is_known)
    converged = learnt is not None or search.by_newton()
    return Maximum(search.point, np.eye(len(start)) if learnt is None else learnt, converged)


@dataclass
class _Search(Generic[P]):
    evaluate: Callable[[Floats], P]
    point: P
    lower: Floats
    upper: Floats
    tolerance: float
    rival: float
    share: float
    error: float = 0.0
    radius: float = _FIRST_STEP

    @property
    def enough(self) -> float:
        return max(self.tolerance, self.share * max(self.rival - self.point.value, 0))

    def promise(self, curvature: Floats) -> float:
        return newton_step(self.point.x, self.point.gradient, curvature, self.lower, self.upper)[1]

    def step(self, curvature: Floats) -> tuple[P, float, float]:
        """Try a step and move if it gains. Give the point tried, the gain and the gain that was promised."""
        here = self.point
        target, promise = newton_step(here.x, here.gradient, curvature, self.lower, self.upper, self.radius)
        if self.error:
            rounded = np.clip(here.x + np.round((target - here.x) / _QUICK_GRID) * _QUICK_GRID, self.lower, self.upper)
            target = np.where((target > self.lower) & (target < self.upper), rounded, target)
        trial, length = self.evaluate(target), np.abs(target - here.x).max()
        gain = trial.value - here.value if trial.is_finite else -np.inf
        if abs(gain) < _LEEWAY * self.error:  # So small a gain is better told from the slopes at both ends.
            by_slopes = float((here.gradient + trial.gradient) @ (target - here.x)) / 2
            gain = by_slopes if abs(by_slopes - gain) < self.error else gain
        if gain > 0:
            self.point = trial
        if gain <= 0.1 * promise:
            self.radius = length / (2 if gain > -promise else 4)
        elif gain > 0.5 * promise:
            self.radius = min(max(self.radius, 2 * length), _LONGEST_STEP)
        return trial, gain, promise

    def by_quasi_newton(self, correction: Floats, is_known: Callable[[P], bool]) -> Floats | None:
        """The correction at the top, or None if the top was not reached."""
        least, is_flatter = _LEAST_CORRECTION, False
        for _ in range(MOST_STEPS):
            here, (root, inverse) = self.point, matrix_roots(self.point.information, self.tolerance)
            usable = _clipped(correction, least, np.inf)
            if is_known(here):
                return usable
            curvature = root @ usable @ root
            seems_done = not is_flatter and self.promise(curvature) <= self.enough
            # A correction that was learnt wrongly must not end the search: the plain information has to agree.
            if seems_done and self.promise(_positive(here.information, self.tolerance)) <= _LEEWAY * self.enough:
                return usable
            if self.radius < _SHORTEST_STEP:
                break
            trial, gain, promise = self.step(curvature)
            if gain > -5 * promise:  # A step that went far astray says little about the curvature here.
                step = trial.x - here.x
                fall = here.gradient - trial.gradient - (trial.information - here.information) @ step / 2
                correction = _updated(correction, root @ step, inverse @ fall)
            is_flatter = gain > max(1.6 * promise, 1e-3 * self.enough)
            least = least / 4 if is_flatter else min(4 * least, _LEAST_CORRECTION) if gain <= 0.1 * promise else least
        return None

    def by_newton(self) -> bool:
        """Whether the top was reached."""
        self.radius, measured_at = _FIRST_STEP, None
        for _ in range(3 * MOST_STEPS):
            if measured_at is not self.point:
                measured_at, measured = self.point, _measured_curvature(self.evaluate, self.point, self.upper)
                curvature = _positive(measured, self.tolerance)
                if (promise := self.promise(curvature)) <= self.enough:
                    return True
            if self.radius < _SHORTEST_STEP:
                break
            self.step(curvature)
        return promise <= _LEEWAY * self.enough


def matrix_roots(information: Floats, floor: float) -> tuple[Floats, Floats]:
    """The symmetric square root and its inverse, with flat directions made slightly curved."""
    sizes, axes = np.linalg.eigh(information)
    roots = np.sqrt(np.maximum(sizes, 1e-12 * sizes.max() + 1e-3 * floor))
    return (axes * roots) @ axes.T, (axes / roots) @ axes.T


def _positive(matrix: Floats, floor: float) -> Floats:
    """The matrix with positive eigenvalues. It is scaled first, so that one steep coordinate cannot hide the rest."""
    scale = np.sqrt(np.abs(np.diag(matrix)) + floor)
    sizes, axes = np.linalg.eigh(matrix / np.outer(scale, scale))
    axes *= scale[:, None]
    return (axes * np.maximum(np.abs(sizes), 1e-12)) @ axes.T + 1e-3 * floor * np.eye(len(matrix))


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
        (free,) = np.nonzero(~held)
        move[free] = _solve(curvature.take(free, axis=0).take(free, axis=1), (gradient - curvature @ step)[free])
        if len(free) == len(x) and ((low < step + move) & (step + move < high)).all():
            step += move
            break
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


def _solve(matrix: Floats, vector: Floats) -> Array:
    try:
        return np.linalg.solve(matrix, vector)
    except np.linalg.LinAlgError:
        return np.linalg.lstsq(matrix, vector)[0]


def _measured_curvature(evaluate: Callable[[Floats], Point], point: Point, upper: Floats) -> Floats:
    """Minus the Hessian, by differences of the gradient."""
    steps = np.where(point.x + _DIFFERENCE > upper, -_DIFFERENCE, _DIFFERENCE)
    slopes = np.array([point.gradient - evaluate(point.x + step).gradient for step in np.diag(steps)]) / steps[:, None]
    return np.where(np.isfinite(slopes + slopes.T), (slopes + slopes.T) / 2, point.information)


def measured_correction(evaluate: Callable[[Floats], Point], point: Point, upper: Floats, floor: float) -> Floats:
    """The correction that gives the Hessian by differences of the gradient, made positive definite."""
    inverse = matrix_roots(point.information, floor)[1]
    return _clipped(inverse @ _measured_curvature(evaluate, point, upper) @ inverse, _LEAST_CORRECTION, 1e3)


def corrected(information: Floats, correction: Floats, floor: float) -> Floats:
    """The estimate of minus the Hessian."""
    root = matrix_roots(information, floor)[0]
    return root @ correction @ root
