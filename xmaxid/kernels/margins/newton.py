"""Newton's method for one site, with limits on the shape and, for a profile, one quantile held fixed."""

import math
from typing import NamedTuple

from xmaxid.arrays import Floats
from xmaxid.kernels.margins.likelihood import Regression, Site, Sites, evaluate
from xmaxid.kernels.margins.tie import SHAPE_SLACK, Quantile, Tie, eliminate, tie_intercept
from xmaxid.kernels.options import kernel

_ON_LIMIT = 1e-7
_SPRING = 1e12  # It is so stiff that a shape on its limit gives way by far less than SHAPE_SLACK.


class Scratch(NamedTuple):
    """`terms` is [term, record], `system` and `factor` are [coefficient + 1, coefficient], the rest [coefficient]."""

    terms: Floats
    system: Floats
    factor: Floats
    step: Floats
    trial: Floats


class Minimum(NamedTuple):
    """The least loss, infinite if none was reached, with its derivatives by the quantile that was held."""

    loss: float
    by_level: float
    by_gumbel: float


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
def room(model: Regression, site: Site, theta: Floats, step: Floats) -> tuple[float, int]:
    """The part of `step` that brings a record's shape to its limit, and the record on a limit that it pushes most.

    One record past the last stands for the point of a profile, where the columns are zero, unless it is off limits.
    """
    shape_at, limit = model.shape_at, model.shape_limit
    first = 0 if theta.size > shape_at + 1 else site.length  # A constant shape is that of the point.
    has_point = abs(theta[shape_at]) <= limit + SHAPE_SLACK
    length, pushed, push = 1.0, -1, 1e-8
    for i in range(first, site.length + has_point):
        shape, change = theta[shape_at], step[shape_at]
        for j in range(shape_at + 1, theta.size if i < site.length else 0):
            shape += theta[j] * site.table[j, i]
            change += step[j] * site.table[j, i]
        if change < 0.0:
            shape, change = -shape, -change
        if shape >= limit - _ON_LIMIT:
            if change > push:
                pushed, push = i, change
        elif shape + length * change > limit:
            length = (limit - shape) / change
    return length, pushed


@kernel
def _bounded_step(
    model: Regression, site: Site, theta: Floats, system: Floats, tied: int, factor: Floats, step: Floats
) -> float:
    """Find the step, with a stiff spring on each record whose shape would leave the limits. Returns a safe length."""
    shape_at, length = model.shape_at, 1.0
    for _ in range(theta.size - shape_at + 1):
        _solve(system, tied, factor, step)
        length, pushed = room(model, site, theta, step)
        if pushed < 0:
            break
        if pushed == site.length:
            system[shape_at, shape_at] += _SPRING
            continue
        for j in range(shape_at, theta.size):
            for k in range(shape_at, theta.size):
                system[j, k] += _SPRING * site.table[j, pushed] * site.table[k, pushed]
    for j in range(model.scale_at, theta.size):
        longest = 1.5 if j < shape_at else 0.3
        if length * abs(step[j]) > longest:
            length = longest / abs(step[j])
    return length


@kernel
def minimise(
    model: Regression, site: Site, theta: Floats, held: Quantile, by_scale: bool, highest: float, scratch: Scratch
) -> Minimum:
    """Move `theta` to a minimum of `evaluate`, if it starts under `highest`. `held` is NaN, or for `tie_intercept`."""
    terms, system, factor, step, trial = scratch
    size, is_tied = theta.size, not math.isnan(held.gumbel)
    most_steps, tolerance = (150, 1e-3) if is_tied else (400, 1e-8)  # A profile needs its loss, not its coefficients.
    tie = Tie(-1, -1, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    best, length, decrement = highest, 0.0, 0.0
    for j in range(size):
        step[j] = 0.0
    for _ in range(most_steps):
        for j in range(size):
            trial[j] = theta[j] + length * step[j]
        if is_tied:
            tie = tie_intercept(model, trial, held, by_scale)
        loss = evaluate(model, site, trial, terms, system)
        if not loss < best - 1e-4 * length * decrement:
            length *= 0.4
            if length < 1e-12:
                break
            continue
        best, decrement, pull = loss, 0.0, 0.0
        if is_tied:
            eliminate(system, model.shape_at, tie)
            pull = system[size, tie.tied]
        length = _bounded_step(model, site, trial, system, tie.tied, factor, step)
        for j in range(size):
            theta[j] = trial[j]
            decrement -= system[size, j] * step[j]
            if j >= model.shape_at:  # What a spring's give would gain is no progress, and never dies away.
                decrement -= 4.0 / _SPRING * system[size, j] * system[size, j]
        if decrement < tolerance:
            for j in range(size):
                theta[j] += length * step[j]
                pull += system[tie.tied, j] * step[j]
            return Minimum(best - 0.5 * length * decrement, pull * tie.by_level, pull * tie.by_gumbel)
    return Minimum(math.inf, 0.0, 0.0)


@kernel
def fit_sites(
    model: Regression, sites: Sites, theta: Floats, systems: Floats, losses: Floats, scratch: Scratch
) -> None:
    """Move each row of `theta` to its site's minimum, and fill `systems` and `losses` as `evaluate` does there."""
    for s in range(losses.size):
        site = Site(sites.tables[s], sites.lengths[s], sites.penalties[s])
        losses[s] = minimise(model, site, theta[s], Quantile(math.nan, math.nan), False, math.inf, scratch).loss
        if losses[s] < math.inf:
            losses[s] = evaluate(model, site, theta[s], scratch.terms, systems[s])
