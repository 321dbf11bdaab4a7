"""The law of a value whose predictors have a normal error, by Laplace's method.

The value is a smooth function of four standard normal variables: the year's own score, and three for the error. Of the
points at a distance r from their centre, one gives the highest value. A higher value then has the probability Φ(-r*),
where r* = r + log(det) / 2r, and det measures how fast the value falls away from that point along the sphere
(Breitung 1984; Barndorff-Nielsen 1986). A negative r gives the lower tail. Newton's method finds the point, in a few
evaluations of the family's level, and nothing special happens at an endpoint.

With a very uncertain shape there can be two such points. So that law is cut into slices by its shape, each with a
narrow error, and their probabilities are averaged. Some laws of short records and of far
extrapolations are cut by their location too.
"""

import math
from typing import NamedTuple

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.margins.family import Family
from xmaxid.kernels.options import inline, kernel
from xmaxid.kernels.simd.borrowing import borrowed

_FURTHEST = 25.0  # In standard deviations, or a probability of 1e-138. Soon after, the square of a level overflows.
FURTHEST_GUESS = 4.0
"""The search for a value past the fitted endpoint starts at this normal score."""
_AXES = 4
_MOST_STEPS = 200
_MOST_DIRECT_STEPS = 25  # For a level, which takes about five. One that takes more may be going round in circles.
_LONGEST_DRIFT = 0.3  # Only so near the answer does a step of the radius tell how far the best direction moves.
_WIDEST_TURN = 0.5  # In radians. Newton's step on a sphere means little beyond it.
# Where the value hardly falls along the sphere, Laplace's method would spread the peak wider than the sphere itself.
_FLATTEST = 0.2
_NEAREST = 1e-4  # log(det) / 2r has a limit at r = 0, which is taken this far from it.
_WIDEST_WHOLE = 0.12  # The standard error of the shape, up to which real fits have shown no second point.
_NARROWEST_SLICE = 0.06
# A wider law can have them even in a slice, if its location rivals its tail: as where the tail is short, or where the
# location is extrapolated. Then the slices narrow, and the location is cut too. That costs up to twenty times as much,
# so it sets in between these values, which are from 1,300 fits of 10 to 25 years.
_SHORT_TAIL = (0.25, 0.45)  # Minus the shape.
_LOOSE_LOCATION = (1.0, 2.0)  # Its standard error, in scales.
_LOOSE_SHAPE = (0.25, 0.35)  # Its standard error.
_MOST_CUT = 0.75  # Of the location's variance. The `_WIDEST_GAP` is then about two of a slice's standard deviations.
_CUT_LOCATION = (0.5, 1.0)  # Of that need. Narrower slices alone serve a slight one.
# The slices are evenly spaced. These three are in standard deviations of their centres.
_OUTERMOST, _NARROWEST_GAP, _WIDEST_GAP = 5.0, 0.35, 1.3
_OVERLAP = 1.5  # The gap in standard deviations of one slice, at which their average is still smooth.
_MOST_SLICES = (2 * int(_OUTERMOST / _NARROWEST_GAP) + 1) * (2 * int(_OUTERMOST / _WIDEST_GAP) + 1)
_FIRST, _SHAPE = 0, 2  # Among the predictors.
_SURELY_HELD = 1e-10  # A predictor with less of its variance left follows from the earlier ones, but for rounding.


class Settings(NamedTuple):
    """`sign` is a `Form`'s. No slice has a shape outside `lowest` and `highest`, unless the fitted one is.

    The search stops after a step under the `tolerance`, in standard deviations. That leaves about a tenth of it.
    """

    sign: int
    lowest: float
    highest: float
    tolerance: float


class Space(NamedTuple):
    """Arrays to work in. Derivatives are by the four standard normal variables."""

    covariance: Floats
    centres: Floats  # [slice, predictor]: the first is the law's own.
    weights: Floats  # [slice]
    scores: Floats  # [slice]
    root: Floats
    direction: Floats
    gradient: Floats
    hessian: Floats
    turn: Floats
    drift: Floats
    last_turn: Floats

    @classmethod
    def empty(cls) -> "Space":
        (covariance, root), hessian = np.zeros((2, 3, 3)), np.zeros((_AXES, _AXES))
        centres, (weights, scores) = np.zeros((_MOST_SLICES, 3)), np.zeros((2, _MOST_SLICES))
        direction, gradient, turn, drift, last_turn = np.zeros((5, _AXES))
        return cls(covariance, centres, weights, scores, root, direction, gradient, hessian, turn, drift, last_turn)


class Points(NamedTuple):
    """What is asked: the index of each point's `law`, and the `score` and the `value` that `_solve` takes."""

    law: Array
    score: Floats
    value: Floats


@inline
def _set_root(covariance: Floats, root: Floats) -> None:
    """Cholesky's factor of a covariance that may be singular."""
    for column in range(3):
        for row in range(column, 3):
            left = covariance[row, column]
            for earlier in range(column):
                left -= root[row, earlier] * root[column, earlier]
            if row == column:
                root[row, row] = math.sqrt(left) if left > _SURELY_HELD * covariance[row, row] > 0 else 0.0
            else:
                root[row, column] = left / root[column, column] if root[column, column] else 0.0


@inline
def _gumbel(score: float) -> tuple[float, float, float]:
    """The standard Gumbel value of a normal score, and its two derivatives."""
    tail = math.erfc(abs(score) / math.sqrt(2)) / 2
    below = 1 - tail if score > 0 else tail
    rate = -math.log1p(-tail) if score > 0 else -math.log(tail)
    hazard = math.exp(-score * score / 2) / (math.sqrt(2 * math.pi) * below)
    slope = hazard / rate
    return -math.log(rate), slope, slope * (slope - score - hazard)


@inline
def _value(family: Family, settings: Settings, centre: Floats, radius: float, space: Space) -> float:
    """The value at `radius` along the direction. It sets the gradient, and the lower half of the Hessian."""
    root, direction = space.root, space.direction
    first = centre[0] + radius * root[0, 0] * direction[1]
    second = centre[1] + radius * (root[1, 0] * direction[1] + root[1, 1] * direction[2])
    shape = centre[2] + radius * (root[2, 0] * direction[1] + root[2, 1] * direction[2] + root[2, 2] * direction[3])
    gumbel, gumbel_slope, gumbel_bend = _gumbel(radius * direction[0])
    level = family.level(gumbel, shape)
    in_scale = abs(settings.sign)  # How much of the first predictor is in the log scale.
    location = settings.sign * math.exp(first) if in_scale else first
    scale = math.exp(second + in_scale * first)

    excess, by_score = scale * level.value, scale * level.by_x * gumbel_slope
    by_first = location if in_scale else 1.0
    by_shape, by_shape_shape = scale * level.by_shape, scale * level.by_shape_shape
    by_score_shape = scale * level.by_x_shape * gumbel_slope
    space.gradient[0] = by_score
    space.hessian[0, 0] = scale * (level.by_x_x * gumbel_slope**2 + level.by_x * gumbel_bend)
    for a in range(3):
        log_scale_a = root[1, a] + in_scale * root[0, a]
        space.gradient[a + 1] = by_first * root[0, a] + excess * log_scale_a + by_shape * root[2, a]
        space.hessian[a + 1, 0] = by_score * log_scale_a + by_score_shape * root[2, a]
        for b in range(a + 1):
            log_scale_b = root[1, b] + in_scale * root[0, b]
            space.hessian[a + 1, b + 1] = (
                in_scale * location * root[0, a] * root[0, b]
                + excess * log_scale_a * log_scale_b
                + by_shape * (log_scale_a * root[2, b] + root[2, a] * log_scale_b)
                + by_shape_shape * root[2, a] * root[2, b]
            )
    return location + excess


@inline
def _dot(first: Floats, second: Floats) -> float:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2] + first[3] * second[3]


@inline
def _divide(vector: Floats, factors: Floats) -> None:
    """In place, by the matrix whose `factors` `_set_turn` found."""
    for a in range(_AXES):
        for b in range(a):
            vector[a] -= factors[a, b] * vector[b]
        vector[a] *= factors[a, a]
    for a in range(_AXES - 2, -1, -1):
        for b in range(a + 1, _AXES):
            vector[a] -= factors[b, a] * factors[a, a] * vector[b]


@inline
def _set_turn(radius: float, slope: float, space: Space) -> float:
    """Set Newton's turn of the direction, and its drift with the radius, given the value's `slope`.

    Return the determinant of the value's curvature along the sphere.
    """
    direction, matrix, turn, drift = space.direction, space.hessian, space.turn, space.drift
    for a in range(_AXES):
        drift[a] = 0.0
        for b in range(_AXES):
            drift[a] += matrix[max(a, b), min(a, b)] * direction[b]
    outward, weight, determinant = _dot(drift, direction), radius / slope, 1.0
    # The identity less the Hessian's part along the sphere, factored in place as L D L'. The diagonal holds 1 / D.
    for b in range(_AXES):
        for a in range(b, _AXES):
            radial = direction[a] * drift[b] + drift[a] * direction[b] - outward * direction[a] * direction[b]
            left = (a == b) - weight * (matrix[a, b] - radial)
            for earlier in range(b):
                left -= matrix[a, earlier] * matrix[b, earlier] * matrix[earlier, earlier]
            if a == b:
                determinant *= max(left, _FLATTEST)
                left = 1 / max(left, _FLATTEST)
            matrix[a, b] = left
    rise = _dot(space.gradient, direction)
    for a in range(_AXES):
        turn[a] = (space.gradient[a] - rise * direction[a]) / slope
        drift[a] = (drift[a] - outward * direction[a]) / slope
    _divide(turn, matrix)
    _divide(drift, matrix)
    return determinant


@kernel
def _solve(
    family: Family, settings: Settings, centre: Floats, score: float, value: float, slack: float, space: Space
) -> tuple[float, float, bool]:
    """The value that has this normal `score`, or else the score of a `value`, for which `score` is a first guess.

    The value's slope by the score comes second, and then whether the search settled. A search for a score also
    ends once a step could move its probability by less than the `slack`.
    """
    direction, turn, last_turn = space.direction, space.turn, space.last_turn
    for a in range(_AXES):
        direction[a], last_turn[a] = a == 0, 0.0
    radius, pace, last_step, answer, slope = score, 1.0, 0.0, math.nan, math.nan
    for _ in range(_MOST_DIRECT_STEPS if math.isnan(value) else _MOST_STEPS):
        radius = math.copysign(max(abs(radius), _NEAREST), radius)
        found = _value(family, settings, centre, radius, space)
        slope = max(math.sqrt(_dot(space.gradient, space.gradient)), 1e-150)
        correction = math.log(_set_turn(radius, slope, space)) / (2 * radius)
        angle = math.sqrt(_dot(turn, turn))
        share = min(1.0, _WIDEST_TURN / angle)
        found += share * radius * _dot(space.gradient, turn) / 2  # What the turn will gain.
        if math.isnan(value):
            step = score - correction - radius
            answer = found + step * slope
        else:
            longest = max(1.0, abs(radius) / 3)
            step = min(max((value - found) / slope, -longest), longest)
            answer = radius + step + correction
        if not max(abs(step), angle) > settings.tolerance:
            return answer, slope, True
        if slack and angle < _LONGEST_DRIFT:
            nearest = max(min(abs(radius), abs(answer)) - _LONGEST_DRIFT, 0.0)
            if max(abs(step), angle) * math.exp(-(nearest**2) / 2) < slack:
                return answer, slope, True
        if abs(radius + step) > _FURTHEST:
            return math.copysign(math.inf, radius), slope, True
        # Steps that swing back and forth are shortened.
        swings = _dot(turn, last_turn) + step * last_step < -(_dot(last_turn, last_turn) + last_step**2) / 2
        pace = pace / 2 if swings else min(1.25 * pace, 1.0)
        drifted = step if max(angle, abs(step)) < _LONGEST_DRIFT else 0.0
        for a in range(_AXES):
            direction[a] += pace * (share * turn[a] + drifted * space.drift[a])
            last_turn[a] = turn[a]
        shrink = 1 / math.sqrt(_dot(direction, direction))
        for a in range(_AXES):
            direction[a] *= shrink
        radius, last_step = radius + pace * step, step
    return answer, slope, False


@kernel
def _split(axis: int, share: float, gap: float, count: int, space: Space) -> int:
    """Cut each of `count` slices by one predictor, moving this `share` of its variance into their centres.

    Return the new count.
    """
    covariance, centres, weights = space.covariance, space.centres, space.weights
    column = covariance[0, axis], covariance[1, axis], covariance[2, axis]
    factor, total, added = math.sqrt(share / column[axis]), 1.0, count
    for steps in range(1, int(_OUTERMOST / gap) + 1):
        density = math.exp(-((steps * gap) ** 2) / 2)
        for shift in (-steps * gap, steps * gap):
            total += density
            for own in range(count):
                weights[added] = weights[own] * density
                for a in range(3):
                    centres[added, a] = centres[own, a] + shift * factor * column[a]
                added += 1
    for own in range(added):
        weights[own] /= total
    for a in range(3):
        for b in range(3):
            covariance[a, b] -= factor**2 * column[a] * column[b]
    return added


@inline
def _ramp(x: float, span: tuple[float, float]) -> float:
    """It rises from 0 to 1 over the `span`. Cuts set in by it, so that no answer jumps from one site to the next."""
    return min(max((x - span[0]) / (span[1] - span[0]), 0.0), 1.0)


@inline
def _cut(settings: Settings, centre: Floats, covariance: Floats, space: Space) -> int:
    """Set the root of a slice's covariance, and the slices' centres and weights. Return their number."""
    count, space.weights[0] = 1, 1.0
    for a in range(3):
        space.centres[0, a] = centre[a]
        for b in range(3):
            space.covariance[a, b] = covariance[a, b]
    if covariance[_SHAPE, _SHAPE] > _WIDEST_WHOLE**2:
        error = math.sqrt(covariance[_SHAPE, _SHAPE])
        in_scales = math.sqrt(covariance[_FIRST, _FIRST]) / math.exp(centre[1])  # In either form.
        need = max(_ramp(-centre[_SHAPE], _SHORT_TAIL), _ramp(in_scales, _LOOSE_LOCATION), _ramp(error, _LOOSE_SHAPE))
        need *= _ramp(error, (_WIDEST_WHOLE, _WIDEST_WHOLE + _NARROWEST_SLICE))
        within = _WIDEST_WHOLE - need * (_WIDEST_WHOLE - _NARROWEST_SLICE)
        between = math.sqrt(error**2 - within**2)
        gap = min(max(_OVERLAP * within / between, _NARROWEST_GAP), _WIDEST_GAP)
        count = _split(_SHAPE, (between / error) ** 2, gap, count, space)
        share = _MOST_CUT * _ramp(need, _CUT_LOCATION)
        if share * space.covariance[_FIRST, _FIRST] > 0:
            count = _split(_FIRST, share, _WIDEST_GAP, count, space)
        lowest, highest = min(settings.lowest, centre[_SHAPE]), max(settings.highest, centre[_SHAPE])
        for own in range(count):
            space.centres[own, _SHAPE] = min(max(space.centres[own, _SHAPE], lowest), highest)
    _set_root(space.covariance, space.root)
    return count


@inline
def _tail(
    family: Family, settings: Settings, value: float, side: float, slices: int, space: Space
) -> tuple[float, float]:
    """The probability above the `value`, or below it if `side` is -1, and the density. It updates the `scores`."""
    tail = density = 0.0
    for own in range(slices):
        guess, weight = min(max(space.scores[own], -FURTHEST_GUESS), FURTHEST_GUESS), space.weights[own]
        slack = settings.tolerance * tail / weight  # Most slices add too little to need all their digits.
        score, slope, _ = _solve(family, settings, space.centres[own], guess, value, slack, space)
        space.scores[own] = score
        tail += weight * math.erfc(side * score / math.sqrt(2)) / 2
        density += weight * math.exp(-score * score / 2) / (math.sqrt(2 * math.pi) * slope)
    return tail, density


@inline
def _level(family: Family, settings: Settings, score: float, slices: int, space: Space) -> float:
    """The middle slice's level, if that is the whole law's and was found directly.

    Otherwise it starts Newton's method on the log of the smaller tail, which is kept in a bracket.
    """
    level, slope, is_settled = _solve(family, settings, space.centres[0], score, math.nan, 0.0, space)
    if is_settled and slices == 1:
        return float(level)
    side = math.copysign(1.0, score)
    wanted = math.erfc(abs(score) / math.sqrt(2)) / 2
    low, high = -math.inf, math.inf
    for _ in range(_MOST_STEPS):
        tail, density = _tail(family, settings, level, side, slices, space)
        miss = side * math.log(tail / wanted)
        low, high = (level, high) if miss > 0 else (low, level)
        after = level + miss * tail / density
        if not low <= after <= high:
            after = (low + high) / 2 if high - low < math.inf else level + math.copysign(slope, miss)
        level = after
        if not abs(miss) > settings.tolerance or high - low < settings.tolerance * slope / 100:
            break
    return level


@kernel
def solve_each(
    family: Family, settings: Settings, centre: Floats, covariance: Floats, points: Points, space: Space
) -> Floats:
    """Each point's level, or the probability of passing its value. `centre` and `covariance` are by law."""
    centre, covariance, space = borrowed(centre), borrowed(covariance), borrowed(space)
    answers = np.empty(len(points.law))
    for at, law in enumerate(points.law):
        score, value = points.score[at], points.value[at]
        slices = _cut(settings, centre[law], covariance[law], space)
        for own in range(slices):
            space.scores[own] = score
        if math.isnan(value):
            answers[at] = _level(family, settings, score, slices, space)
        else:
            answers[at] = min(_tail(family, settings, value, 1.0, slices, space)[0], 1.0)
    return answers
