"""Profile-likelihood bounds on a return level or a return period, at one site after another.

A quantile is a pair (level, gumbel), where gumbel = -log(-log(probability)). The bounds on either are found by
walking it away from the estimate, with the other held, until the root of the deviance reaches a cutoff.
"""

import math

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.gev.likelihood import Parts, evaluate
from xmaxid.kernels.gev.newton import minimise, room
from xmaxid.kernels.options import kernel

LOWEST_GUMBEL, HIGHEST_GUMBEL = -4.0, 100.0
"""Return periods of 1, to rounding, and of 3e43, beyond which they count as infinite."""

_FARTHEST_LEVEL = 1e100


@kernel
def _walk(
    table: Floats,
    parts: Parts,
    penalty: float,
    path: Floats,
    quantile: tuple[float, float],
    along_level: bool,
    stop: float,
    goal: tuple[float, float],
    terms: Floats,
    work: Floats,
) -> float:
    """Where the level, or else `gumbel`, meets the cutoff on its way to `stop`: `stop` if it never does, NaN if lost.

    `path[0]` holds the best coefficients for `quantile`, and follows the walk. `goal` is the unconstrained minimum and
    the cutoff. Steps are Newton's, on an arcsinh scale; each fit starts on the line through the last two.
    """
    theta, tangent, trial = path[0], path[1], path[2]
    level, gumbel = quantile
    least, cutoff = goal
    centre, spread, start = (theta[0], math.exp(theta[parts[1]]), level) if along_level else (0.0, 1.0, gumbel)
    if along_level and parts[3]:
        centre, spread = parts[3] * math.exp(centre), spread * math.exp(centre)
    if stop < start:
        spread = -spread
    position, end = math.asinh((start - centre) / spread), math.asinh((stop - centre) / spread)
    inside, outside, move, failures = position, math.inf, 0.1, 0
    by_scale = True
    for j in range(theta.size):
        tangent[j] = 0.0
    for _ in range(200):
        if inside >= end - 1e-9:
            return stop
        if move > end - position:
            move = end - position
        for j in range(theta.size):
            trial[j] = move * tangent[j]
        length, pushed = room(table, parts, theta, trial)
        for j in range(theta.size):
            trial[j] = theta[j] + trial[j] * (1.0 if j < parts[2] else length if pushed < 0 else 0.0)
        at = centre + spread * math.sinh(position + move)
        # For a far quantile, solving for the scale keeps the constraint almost linear. Unless the location is the less
        # certain, as under an extrapolated trend: so the two take turns whenever a fit fails.
        held = (at, gumbel, by_scale and abs(gumbel) > 1.0) if along_level else (level, at, by_scale and abs(at) > 1.0)
        value, by_level, by_gumbel = minimise(table, parts, penalty, trial, held, (least + 40.0, 1e-3), terms, work)
        if value == math.inf:
            move, failures, by_scale = move * (0.5 if failures % 2 else 1.0), failures + 1, not by_scale
            if abs(move) < 1e-9 or failures > 100:
                break
            continue
        position += move
        for j in range(theta.size):
            tangent[j], theta[j] = (trial[j] - theta[j]) / move, trial[j]

        root = math.sqrt(2.0 * (value - least)) if value > least else 0.0
        inside, outside = (position, outside) if root < cutoff else (inside, position)
        slope = (by_level if along_level else by_gumbel) * spread * math.cosh(position)
        move = (cutoff - root) * root / slope if slope > 0.0 and root > 0.0 else math.inf
        if abs(move) > 1.0:
            move = 1.0 if root < cutoff else -1.0
        if not inside <= position + move <= outside or abs(move) > 0.8 * (outside - inside):
            move = 0.5 * (inside + outside) - position
        if (abs(cutoff - root) < 0.02 and abs(move) < 0.02) or outside - inside < 1e-5:
            return centre + spread * math.sinh(position + move)
    return math.nan


@kernel
def profile_bounds(
    tables: Floats,
    site_parts: Array,
    constants: Floats,
    sites: Array,
    targets: Floats,
    along_level: bool,
    table: Floats,
    terms: Floats,
    work: Floats,
    bounds: Floats,
) -> None:
    """Fill `bounds[target]` with the lower and upper bound on the level, or else on `gumbel`.

    By site: `tables`, `site_parts`, and `constants`, which are the penalty and the cutoff.
    `targets[target]` has three rows: the design's columns there, with zero for the intercepts; the coefficients about
    that point; and (level, gumbel, asked level). The first two of these are a quantile of the fit, and the third
    differs from the first where the period asked for is out of range. `table`, `terms` and `work`
    (4, coefficient + 1, coefficient) are scratch.
    """
    size, path = work.shape[2], work[3]
    for target in range(sites.size):
        site = sites[target]
        own = site_parts[site]
        parts = (own[0], own[1], own[2], own[3], own[4])
        for j in range(size + 1):
            for i in range(parts[0]):
                table[j, i] = tables[site, j, i] - (targets[target, 0, j] if j < size else 0.0)
        penalty = constants[site, 0]
        goal = (evaluate(table, parts, penalty, targets[target, 1], terms, work[0]), constants[site, 1])
        level, gumbel, asked = targets[target, 2, 0], targets[target, 2, 1], targets[target, 2, 2]
        for side in range(2):
            if along_level:
                stop = _FARTHEST_LEVEL if side else -_FARTHEST_LEVEL
            else:
                stop = HIGHEST_GUMBEL if side else LOWEST_GUMBEL
            for j in range(size):
                path[0, j] = targets[target, 1, j]
            reached, bound = level, gumbel
            if level != asked and gumbel != stop:
                reached = _walk(table, parts, penalty, path, (level, gumbel), not along_level, asked, goal, terms, work)
            if reached == asked:
                bound = _walk(table, parts, penalty, path, (asked, gumbel), along_level, stop, goal, terms, work)
            bounds[target, side] = math.nan if math.isnan(reached) else bound
