"""Profile-likelihood bounds on a return level or a return period, at one site after another.

The bounds on a quantile's level, or on its Gumbel value, are found by walking it away from the estimate, with the other
held, until the root of the deviance reaches a cutoff.
"""

import math
from typing import NamedTuple

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.margins.likelihood import Regression, Site, Sites, evaluate
from xmaxid.kernels.margins.newton import Scratch, minimise, room
from xmaxid.kernels.margins.tie import Quantile
from xmaxid.kernels.options import kernel

LOWEST_GUMBEL, HIGHEST_GUMBEL = -4.0, 100.0
"""Return periods of 1, to rounding, and of 3e43, beyond which they count as infinite."""

_FARTHEST_LEVEL = 1e100


class Targets(NamedTuple):
    """The quantiles whose bounds are wanted, along a first axis."""

    site: Array
    point: Floats  # The design's columns there, with zero for the intercepts.
    theta: Floats  # The site's coefficients about that point.
    level: Floats  # With `gumbel`, a quantile of the fit.
    gumbel: Floats
    asked: Floats  # The level that was asked about. It differs from `level` where its period is out of range.
    cutoff: Floats


class _Profile(NamedTuple):
    """A site about the point of one target, with the loss of its fit."""

    site: Site
    least: float
    cutoff: float


@kernel
def _walk(
    model: Regression,
    profile: _Profile,
    path: Floats,
    start: Quantile,
    along_level: bool,
    stop: float,
    scratch: Scratch,
) -> float:
    """Where the level, or else `gumbel`, meets the cutoff on its way to `stop`: `stop` if it never does, NaN if lost.

    `path[0]` holds the best coefficients for `start`, and follows the walk. Steps are Newton's, on an arcsinh scale.
    Each fit starts on the line through the last two.
    """
    theta, tangent, trial = path[0], path[1], path[2]
    site, least, cutoff = profile
    centre, spread, origin = 0.0, 1.0, start.gumbel
    if along_level:
        centre, spread, origin = theta[0], math.exp(theta[model.scale_at]), start.level
        if model.sign:
            centre, spread = model.sign * math.exp(centre), spread * math.exp(centre)
    if stop < origin:
        spread = -spread
    position = math.asinh((origin - centre) / spread)
    end = math.asinh((stop - centre) / spread)
    inside, outside = position, math.inf
    move, failures = 0.1, 0
    for j in range(theta.size):
        tangent[j] = 0.0
    for _ in range(200):
        if inside >= end - 1e-9:
            return stop
        if move > end - position:
            move = end - position
        for j in range(theta.size):
            trial[j] = move * tangent[j]
        length, pushed = room(model, site, theta, trial)
        shape_length = length if pushed < 0 else 0.0
        for j in range(theta.size):
            trial[j] = theta[j] + trial[j] * (1.0 if j < model.shape_at else shape_length)
        at = centre + spread * math.sinh(position + move)
        held = Quantile(at, start.gumbel) if along_level else Quantile(start.level, at)
        # For a far quantile, solving for the scale keeps the constraint almost linear. Unless the location is the less
        # certain, as under an extrapolated trend: so the two take turns whenever a fit fails.
        by_scale = failures % 2 == 0 and abs(held.gumbel) > 1.0
        minimum = minimise(model, site, trial, held, by_scale, least + 40.0, scratch)
        if minimum.loss == math.inf:
            move *= 0.5 if failures % 2 else 1.0
            failures += 1
            if abs(move) < 1e-9 or failures > 100:
                break
            continue
        position += move
        for j in range(theta.size):
            tangent[j] = (trial[j] - theta[j]) / move
            theta[j] = trial[j]

        root = math.sqrt(2.0 * (minimum.loss - least)) if minimum.loss > least else 0.0
        inside, outside = (position, outside) if root < cutoff else (inside, position)
        slope = (minimum.by_level if along_level else minimum.by_gumbel) * spread * math.cosh(position)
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
    model: Regression,
    sites: Sites,
    targets: Targets,
    along_level: bool,
    table: Floats,
    path: Floats,
    scratch: Scratch,
    bounds: Floats,
) -> None:
    """Fill `bounds` [side, target] for the level, or else for `gumbel`. `table` and `path` [3, size] are scratch."""
    size = path.shape[1]
    stops = (-_FARTHEST_LEVEL, _FARTHEST_LEVEL) if along_level else (LOWEST_GUMBEL, HIGHEST_GUMBEL)
    for t in range(targets.site.size):
        s = targets.site[t]
        site = Site(table, sites.lengths[s], sites.penalties[s])
        for j in range(len(table)):
            for i in range(site.length):
                table[j, i] = sites.tables[s, j, i] - (targets.point[t, j] if j < size else 0.0)
        least = evaluate(model, site, targets.theta[t], scratch.terms, scratch.system)
        profile = _Profile(site, least, targets.cutoff[t])
        level, gumbel, asked = targets.level[t], targets.gumbel[t], targets.asked[t]
        for side in range(2):
            for j in range(size):
                path[0, j] = targets.theta[t, j]
            reached, bound = level, gumbel
            if level != asked and gumbel != stops[side]:
                reached = _walk(model, profile, path, Quantile(level, gumbel), not along_level, asked, scratch)
            if reached == asked:
                bound = _walk(model, profile, path, Quantile(asked, gumbel), along_level, stops[side], scratch)
            bounds[side, t] = math.nan if math.isnan(reached) else bound
