"""Pair-years whose integrands peak beyond the shared nodes: very close sites with very different scores.

Their log density is below about -300. Each gets nodes of its own around its peak, with the peak's height taken out of
the weights, so that an optimiser still sees a finite value and the slope that leads back.
"""

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.families.numerics.quadrature import Shape, log_decay, log_tail, node_table
from xmaxid.kernels.density.marginal import X
from xmaxid.kernels.density.maxid import GREATEST_D, LEAST_D, fill_pairs, workspace
from xmaxid.kernels.density.nodes import HIGHEST_LOG_R, REMAINING

_OFFSETS = 0.7 * np.arange(-10, 14)  # These count standard deviations of the peak, and span seven or more each way.
_DEEPEST = 1e10  # Past this depth, rounding hides the shape of a peak.
_BLOCK = 2000


def _depth(shape: Shape, x1: Floats, x2: Floats, c: Floats, d: Floats, log_r: Floats) -> Floats:
    """Minus the log of the joint integrand, up to a constant."""
    alpha, beta, power = shape
    slack = 1 - c - c * np.expm1(-d * np.exp(log_decay(power, log_r)))
    s_square, inverse_r = slack * (2 - slack) + 1e-300, np.exp(-log_r)
    gaussian = (((x2 - x1) * inverse_r) ** 2 + 2 * slack * (x1 * inverse_r) * (x2 * inverse_r)) / s_square
    return (gaussian + np.log(s_square)) / 2 + (2 - beta) * log_r - log_tail(alpha, beta, log_r)


def _peak(shape: Shape, x1: Floats, x2: Floats, c: Floats, d: Floats) -> tuple[Floats, Floats, Floats]:
    """The log r, depth and standard deviation of each peak: by bisection on the slope, then Newton's method."""
    log_r, width = np.log(x2) - 3, min(HIGHEST_LOG_R, 300 / max(shape[1], 1e-9))
    while width > 0.01:
        width /= 2
        before, after = _depth(shape, x1, x2, c, d, log_r + width + np.array([[-1e-4], [1e-4]]))
        log_r = np.where(after < before, log_r + width, log_r)
    for _ in range(4):
        before, depth, after = _depth(shape, x1, x2, c, d, log_r + np.array([[-1e-4], [0], [1e-4]]))
        curvature = np.maximum((before - 2 * depth + after) / 1e-8, 1)
        log_r = log_r - np.clip((after - before) / 2e-4 / curvature, -0.01, 0.01)
    return log_r, depth, curvature**-0.5


def _block_terms(
    shape: Shape, site_years: Floats, first: Array, second: Array, c: Floats, d: Floats, rows: int
) -> Floats:
    x1, x2 = np.sort([site_years[first, X], site_years[second, X]], axis=0)
    d = np.clip(d, LEAST_D, GREATEST_D)
    log_r, depth, deviation = _peak(shape, x1, x2, c, d)
    shift = depth
    if (too_deep := depth > _DEEPEST).any():  # The gradients are then those of a pair just far enough apart.
        enough = (1 - x1 / x2) ** 2 / (_DEEPEST * np.exp(log_decay(shape[2], np.log(x2))))
        d = np.where(too_deep, np.maximum(d, enough), d)
        log_r, shift, deviation = _peak(shape, x1, x2, c, d)
    log_step = np.log(deviation * (_OFFSETS[1] - _OFFSETS[0])) + shift
    nodes = node_table(shape, (log_r[:, None] + deviation[:, None] * _OFFSETS).ravel(), log_step.repeat(len(_OFFSETS)))
    nodes[:, REMAINING] = np.inf
    nodes[len(_OFFSETS) - 1 :: len(_OFFSETS), REMAINING] = 0
    order, ends = np.arange(len(c), dtype=np.uint32), np.arange(len(nodes)) // len(_OFFSETS) + 1
    out = np.empty((rows, len(c)))
    fill_pairs(nodes, site_years, first, second, c, d, order, ends, 0.0, workspace(len(_OFFSETS)), out)
    out[1] -= depth
    return out[1:]


def far_peak_terms(
    shape: Shape, site_years: Floats, first: Array, second: Array, c: Floats, d: Floats, rows: int
) -> Floats:
    """The log density and, if `rows` is 7, its five derivatives."""
    blocks = [slice(begin, begin + _BLOCK) for begin in range(0, len(c), _BLOCK)]
    with np.errstate(over="ignore", invalid="ignore", under="ignore"):
        return np.hstack([_block_terms(shape, site_years, first[b], second[b], c[b], d[b], rows) for b in blocks])
