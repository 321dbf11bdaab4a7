"""Newton's method for one site, with bounds on the shape and, for a profile, one quantile held fixed."""

import math

from xmaxid.arrays import Floats
from xmaxid.kernels.gev.likelihood import Parts, evaluate
from xmaxid.kernels.options import kernel

SHAPE_BOUND = 0.8
"""The shape stays within plus or minus this, in every record. Below -1 the likelihood has no maximum, and from 1 on the
mean is infinite: the bound is a judgement that keeps clear of both."""

Tie = tuple[int, int, float, float, float, float, float, float, float]

_ON_BOUND = SHAPE_BOUND - 1e-7
_BEYOND = SHAPE_BOUND + 1e-5
_SPRING = 1e12  # It is so stiff that a shape on its bound gives way by far less than _BEYOND allows.


@kernel
def growth(shape: float, gumbel: float) -> tuple[float, float, float]:
    """(exp(shape * gumbel) - 1) / shape, a quantile in scales above the location, and two shape derivatives."""
    u = shape * gumbel
    if abs(u) < 1e-3:
        first = gumbel * gumbel * (1 / 2 + u * (1 / 3 + u / 8))
        return gumbel * (1 + u * (1 / 2 + u * (1 / 6 + u / 24))), first, gumbel * gumbel * gumbel * (1 / 3 + u / 4)
    power = math.exp(u)
    value = (power - 1.0) / shape
    first = (gumbel * power - value) / shape
    return value, first, (gumbel * gumbel * power - 2.0 * first) / shape


@kernel
def _tie(theta: Floats, parts: Parts, level: float, gumbel: float, by_scale: bool) -> Tie:
    """Set one intercept so that the quantile at `gumbel`, where the design's other columns are zero, is `level`.

    That is the log scale's if `by_scale`, and else the location's. Returns the index of that intercept and of the
    other; then its derivatives by the other (a), the shape (b), aa, ab, bb, by the level and by `gumbel`.
    """
    _, scale_at, shape_at, sign, held = parts
    shape = theta[shape_at]
    beyond = abs(shape) > _BEYOND  # A shape with covariates, extrapolated.
    if beyond:
        shape = math.copysign(SHAPE_BOUND, shape)
    h, h1, h2 = growth(shape, gumbel)
    if beyond or held:
        h1, h2 = 0.0, 0.0
    if sign and by_scale:  # In the scale form, level = exp(theta[0]) (sign + exp(theta[scale_at]) h).
        relative, b = level * math.exp(-theta[0]), h1 / h
        a = relative / (relative - sign)
        theta[scale_at] = math.log((relative - sign) / h)
        by_level = math.exp(-theta[0]) / (relative - sign)
        return scale_at, 0, -a, -b, a - a * a, 0.0, b * b - h2 / h, by_level, -math.exp(shape * gumbel) / h
    if sign:
        dispersion = math.exp(theta[scale_at])
        share = -dispersion / (sign + dispersion * h)
        a, b = share * h, share * h1
        theta[0] = math.log(level / (sign + dispersion * h))
        return 0, scale_at, a, b, a + a * a, b + a * b, share * h2 + b * b, 1.0 / level, share * (1.0 + shape * h)
    if by_scale:
        a, b = 1.0 / (level - theta[0]), h1 / h
        theta[scale_at] = -math.log(a * h)
        return scale_at, 0, -a, -b, -a * a, 0.0, b * b - h2 / h, a, -math.exp(shape * gumbel) / h
    scale = math.exp(theta[scale_at])
    a, b = -scale * h, -scale * h1
    theta[0] = level + a
    return 0, scale_at, a, b, a, b, -scale * h2, 1.0, -scale * (1.0 + shape * h)


@kernel
def _eliminate(system: Floats, shape_at: int, tie: Tie) -> None:
    """The chain rule through the tied intercept. Its own row is left, as the derivatives of its gradient."""
    tied, other, a, b, aa, ab, bb, _, _ = tie
    size = system.shape[1]
    for k in range(size):
        system[other, k] += a * system[tied, k]
        system[shape_at, k] += b * system[tied, k]
    for j in range(size + 1):
        system[j, other] += a * system[j, tied]
        system[j, shape_at] += b * system[j, tied]
    pull = system[size, tied]
    system[other, other] += pull * aa
    system[other, shape_at] += pull * ab
    system[shape_at, other] += pull * ab
    system[shape_at, shape_at] += pull * bb


@kernel
def _solve(system: Floats, tied: int, factor: Floats, step: Floats) -> None:
    """The Newton step of all coefficients but `tied`. Negative pivots change sign, so the step always descends."""
    size = step.size
    for j in range(size + 1):
        for k in range(size if j == size else j + 1):
            entry = system[j, k]
            for m in range(k):
                entry -= factor[j, m] * factor[k, m]
            if j == tied or k == tied:
                factor[j, k] = 1.0 if j == k else 0.0
            elif j == k:
                factor[j, j] = math.sqrt(abs(entry) + 1e-13 * abs(system[j, j]) + 1e-300)
            else:
                factor[j, k] = entry / factor[k, k]
    for back in range(size):
        j = size - 1 - back
        entry = -factor[size, j]
        for m in range(j + 1, size):
            entry -= factor[m, j] * step[m]
        step[j] = entry / factor[j, j]


@kernel
def room(table: Floats, parts: Parts, theta: Floats, step: Floats) -> tuple[float, int]:
    """The part of `step` that brings a record's shape to its bound, and the record on a bound that it pushes most.

    One record past the last stands for the point of a profile, where the columns are zero, unless it is out of bounds.
    """
    count, shape_at = parts[0], parts[2]
    length, pushed, push = 1.0, -1, 1e-8
    for i in range(0 if theta.size > shape_at + 1 else count, count + (abs(theta[shape_at]) <= _BEYOND)):
        shape, change = theta[shape_at], step[shape_at]
        for j in range(shape_at + 1, theta.size if i < count else 0):
            shape += theta[j] * table[j, i]
            change += step[j] * table[j, i]
        if change < 0.0:
            shape, change = -shape, -change
        if shape >= _ON_BOUND:
            if change > push:
                pushed, push = i, change
        elif shape + length * change > SHAPE_BOUND:
            length = (SHAPE_BOUND - shape) / change
    return length, pushed


@kernel
def _bounded_step(
    table: Floats, parts: Parts, theta: Floats, system: Floats, tied: int, factor: Floats, step: Floats
) -> float:
    """Find the step, with a stiff spring on each record whose shape would leave the bounds. Returns a safe length."""
    count, scale_at, shape_at, _, _ = parts
    length = 1.0
    for _ in range(theta.size - shape_at + 1):
        _solve(system, tied, factor, step)
        length, pushed = room(table, parts, theta, step)
        if pushed < 0:
            break
        if pushed == count:
            system[shape_at, shape_at] += _SPRING
            continue
        for j in range(shape_at, theta.size):
            for k in range(shape_at, theta.size):
                system[j, k] += _SPRING * table[j, pushed] * table[k, pushed]
    for j in range(scale_at, theta.size):
        longest = 1.5 if j < shape_at else 0.3
        if length * abs(step[j]) > longest:
            length = longest / abs(step[j])
    return length


@kernel
def minimise(
    table: Floats,
    parts: Parts,
    penalty: float,
    theta: Floats,
    quantile: tuple[float, float, bool],
    limits: tuple[float, float],
    terms: Floats,
    work: Floats,
) -> tuple[float, float, float]:
    """Move `theta` to a minimum of `evaluate`.

    `quantile` is the (level, gumbel, by_scale) of `_tie`, or starts with NaN. `limits` are the highest value from which
    to start, and the tolerance. `work` has shape (3, coefficient + 1, coefficient). Returns the minimum (infinite if
    none was reached), and its derivatives by the level and by `gumbel`.
    """
    size = theta.size
    system, factor, step, trial = work[0], work[1], work[2, 0], work[2, 1]
    level, gumbel, by_scale = quantile
    best, tolerance = limits
    tie = (-1, -1, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    length, decrement = 0.0, 0.0
    for j in range(size):
        step[j] = 0.0
    for _ in range(400 if math.isnan(gumbel) else 150):
        for j in range(size):
            trial[j] = theta[j] + length * step[j]
        if not math.isnan(gumbel):
            tie = _tie(trial, parts, level, gumbel, by_scale)
        value = evaluate(table, parts, penalty, trial, terms, system)
        if not value < best - 1e-4 * length * decrement:
            length *= 0.4
            if length < 1e-12:
                break
            continue
        best, tied, decrement, pull = value, tie[0], 0.0, 0.0
        if tied >= 0:
            _eliminate(system, parts[2], tie)
            pull = system[size, tied]
        length = _bounded_step(table, parts, trial, system, tied, factor, step)
        for j in range(size):
            theta[j] = trial[j]
            decrement -= system[size, j] * step[j]
            if j >= parts[2]:  # What a spring's give would gain is no progress, and never dies away.
                decrement -= 4.0 / _SPRING * system[size, j] * system[size, j]
        if decrement < tolerance:
            for j in range(size):
                theta[j] += length * step[j]
                pull += system[tied, j] * step[j]
            return best - 0.5 * length * decrement, pull * tie[7], pull * tie[8]
    return math.inf, 0.0, 0.0
