"""The log copula density of the max-id model and its gradient, `WIDTH` pair-years at a time.

Site 1 is the one with the lower score. Its whole marginal terms are known, so only what site 2 takes from them is
integrated, and the nodes start where φ(x2 / r) does. With a = x / r and k the intensity of the magnitudes:

    loss  = ∫ a1 φ(a1) Φ(-b2) k du     -x1 V1 = -x1 V'(x1) - loss
    upper = ∫ a2 φ(a2) Φ(b1) k du      -x2 V2 = upper
    joint = ∫ a1 a2 φ2(a1, a2) k du    -x1 x2 V12 = joint
    excess = V(x1, x2) - V(x1)

Each lane stops adding when its own sums have converged, so no result depends on the other pair-years.

The kernel works in the precision of its workspace. It gives NaN for a pair-year that it cannot resolve in that one.
"""

import math
from typing import Any

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.density import nodes as column
from xmaxid.kernels.density.marginal import (
    EXPONENT,
    FIELDS,
    INTENSITY,
    INTENSITY_BY_ALPHA,
    INTENSITY_BY_BETA,
    X_BY_ALPHA,
    X_BY_BETA,
    X,
)
from xmaxid.kernels.options import inline, kernel
from xmaxid.kernels.simd.lanes import (
    WIDTH,
    aligned_zeros,
    any_lane,
    by_precision,
    load,
    select,
    spread_like,
    sqrt,
    store,
)
from xmaxid.kernels.simd.vector_math import LOG2_E, NORMAL_PEAK, log, quick_exp2, quick_exp2_parts, quick_mills

LEAST_D, GREATEST_D = 1e-100, 1e100
# Of two values, the first is for double precision and the second for single. docs/accuracy.md gives the errors.
_LEAST_C, _LEAST_LOG2_DECAY = (1e-30, 1e-9), (-115.0, -30.0)  # A correlation this small is as good as 0.
_TOLERANCE = 3e-9, 2e-7  # A sum stops when the rest is under this share.
_LEAST_SINGLE_SUM = 1e-11  # Terms under 2^-64, or 5e-20, are lost in single precision.
_STEEPEST_SINGLE = 1e4  # joint / upper is about a / s, by which the gradients magnify rounding.
_LOG2_PEAK = math.log2(NORMAL_PEAK)
# The rows of a batch: site 1's fields, site 2's, c, d, the results, then what the gradients need again of each node.
# A close pair cannot bear rounding in x2 - x1 or in 1 - c, so the gap and what rounding took from c have rows too.
_SECOND, _C, _D, _GAP, _LOST_C, _RESULTS = FIELDS, *range(2 * FIELDS, 2 * FIELDS + 5)
_SAVED, _SAVED_A_NODE = _RESULTS + 7, 9


@inline
def _integrate(nodes: Floats, start: int, rows: Floats, gradient: bool) -> Any:
    """The four integrals, the node after the last, and the lanes that ran out of nodes."""
    x1, x2 = load(rows, X), load(rows, _SECOND + X)
    loss = upper = joint = excess = spread_like(x1, 0.0)
    active = unresolved = loss < 1.0
    least_decay, tolerance = by_precision(x1, *_LEAST_LOG2_DECAY), by_precision(x1, *_TOLERANCE)
    stop = start
    for node in range(start, min(len(nodes), start + (len(rows) - _SAVED) // _SAVED_A_NODE)):
        inverse_r = nodes[node, column.INVERSE_R]
        a1, a2, gap = x1 * inverse_r, x2 * inverse_r, load(rows, _GAP) * inverse_r
        decay = load(rows, _D) * nodes[node, column.LOG2_DECAY]
        decay = select(decay < least_decay, least_decay, decay)
        power, rest = quick_exp2_parts(load(rows, _C), decay)
        rho, slack = power + rest, (1.0 - power) - rest  # 1 - ρ without cancellation.
        if by_precision(x1, False, True):
            slack -= load(rows, _LOST_C)
        inverse_s = 1.0 / sqrt(slack * (1.0 + rho) + by_precision(x1, 1e-300, 1e-30))
        b1, b2 = (slack * a2 - gap) * inverse_s, (slack * a1 + gap) * inverse_s
        log_single = select(active, spread_like(x1, nodes[node, column.LOG2_WEIGHT]), -1e30) - LOG2_E / 2 * a2 * a2
        both = quick_exp2(log_single + _LOG2_PEAK - LOG2_E / 2 * b1 * b1)
        tail = both * quick_mills(abs(b1))
        upper_term = a2 * select(b1 < 0.0, tail, quick_exp2(log_single) - tail)
        lower_both = a1 * both
        loss_term = lower_both * quick_mills(b2)
        both *= inverse_s
        excess_term = (upper_term - loss_term) * nodes[node, column.INVERSE_HAZARD]
        excess_term += both * rho * decay * nodes[node, column.DECAY_SLOPE]
        loss += loss_term
        upper += upper_term
        joint += lower_both * inverse_s * a2
        excess += excess_term
        if gradient:
            saved = _SAVED + _SAVED_A_NODE * (node - start)
            store(rows, saved, rho)
            store(rows, saved + 1, decay)
            store(rows, saved + 2, inverse_s)
            store(rows, saved + 3, b1 * inverse_s)
            store(rows, saved + 4, b2 * inverse_s)
            store(rows, saved + 5, both)
            store(rows, saved + 6, loss_term)
            store(rows, saved + 7, upper_term)
            store(rows, saved + 8, excess_term)
        stop, remaining = node + 1, nodes[node, column.REMAINING] * (1 / tolerance)
        if remaining < 1e4:  # Before that, few lanes could stop.
            intensity = load(rows, INTENSITY)
            unresolved = active & (remaining * a2 * (intensity + a1 * inverse_s) > intensity * upper + joint)
            most_rho = select(nodes[node, column.DECAY_SLOPE] > 0.0, 1.0, rho)  # Of all later nodes.
            active = unresolved | (active & (remaining * (a2 + most_rho) > load(rows, EXPONENT)))
            if not any_lane(active):
                break
    return loss, upper, joint, excess, stop, by_precision(x1, unresolved, active)


@inline
def _store_gradients(
    nodes: Floats, start: int, stop: int, rows: Floats, scale: float, loss: Any, upper: Any, joint: Any
) -> None:
    """Differentiate under the integrals, whose weights in the log density are now known."""
    lower = load(rows, INTENSITY) - scale * loss
    joint_weight = 1.0 / (lower * upper + joint)
    loss_weight, upper_weight = scale * upper * joint_weight, lower * joint_weight
    by_c = by_d = by_power = by_alpha = by_beta = tail_alpha = tail_beta = spread_like(loss, 0.0)
    by_x1 = (upper_weight + joint_weight) * joint - (scale + loss_weight) * loss
    by_x2 = (loss_weight + joint_weight) * joint + (scale + upper_weight) * upper
    for node in range(start, stop):
        saved = _SAVED + _SAVED_A_NODE * (node - start)
        rho, inverse_s, both = load(rows, saved), load(rows, saved + 2), load(rows, saved + 5)
        slope1, slope2 = load(rows, saved + 3), load(rows, saved + 4)  # b / s
        a1, a2 = load(rows, X) * nodes[node, column.INVERSE_R], load(rows, _SECOND + X) * nodes[node, column.INVERSE_R]
        lost_share, upper_share = loss_weight * load(rows, saved + 6), upper_weight * load(rows, saved + 7)
        joint_share = joint_weight * (both * a1) * a2
        lower_edge, upper_edge = loss_weight * (both * a1), upper_weight * both * a2

        share = upper_share - lost_share + joint_share
        by_alpha += share * nodes[node, column.WEIGHT_BY_ALPHA]
        by_beta += share * nodes[node, column.WEIGHT_BY_BETA]
        tail_alpha += load(rows, saved + 8) * nodes[node, column.TAIL_BY_ALPHA]
        tail_beta += load(rows, saved + 8) * nodes[node, column.TAIL_BY_BETA]
        by_x1 -= a1 * (joint_share * slope1 + rho * lower_edge - a1 * lost_share)
        by_x2 -= a2 * (joint_share * slope2 + rho * upper_edge + a2 * upper_share)
        by_rho = joint_share * (rho * inverse_s * inverse_s + slope1 * slope2) + scale * both
        by_log_rho = rho * (by_rho - lower_edge * slope1 - upper_edge * slope2)
        by_c += by_log_rho
        by_d += by_log_rho * load(rows, saved + 1)
        by_power += by_log_rho * load(rows, saved + 1) * nodes[node, column.DECAY_BY_POWER]
    by_intensity = upper * joint_weight * load(rows, INTENSITY) - 1.0
    by_alpha += by_x1 * load(rows, X_BY_ALPHA) + by_x2 * load(rows, _SECOND + X_BY_ALPHA) - scale * tail_alpha
    by_alpha += by_intensity * load(rows, INTENSITY_BY_ALPHA) - load(rows, _SECOND + INTENSITY_BY_ALPHA)
    by_beta += by_x1 * load(rows, X_BY_BETA) + by_x2 * load(rows, _SECOND + X_BY_BETA) - scale * tail_beta
    by_beta += by_intensity * load(rows, INTENSITY_BY_BETA) - load(rows, _SECOND + INTENSITY_BY_BETA)
    store(rows, _RESULTS + 2, by_c)
    store(rows, _RESULTS + 3, by_d * (1 / LOG2_E))
    store(rows, _RESULTS + 4, by_alpha)
    store(rows, _RESULTS + 5, by_beta)
    store(rows, _RESULTS + 6, by_power * (1 / LOG2_E))


@kernel
def fill_pairs(
    nodes: Floats,
    site_years: Floats,
    first: Array,
    second: Array,
    c: Floats,
    d: Floats,
    order: Array,
    ends: Array,
    scale: float,
    rows: Floats,
    out: Floats,
) -> None:
    """Write V, the log density and, if `out` has rows for them, its five derivatives."""
    gradient = len(out) > 2
    begin, least_c = 0, by_precision(load(rows, _C), *_LEAST_C)
    for start in range(len(ends)):
        while begin < ends[start]:
            count = min(WIDTH, ends[start] - begin)
            for lane in range(WIDTH):
                pair = order[np.uint64(begin + min(lane, count - 1))]
                one, other = np.uint32(first[pair]), np.uint32(second[pair])
                swap = site_years[one, X] > site_years[other, X]
                low, high = (other, one) if swap else (one, other)
                for field in range(FIELDS if gradient else INTENSITY + 1):
                    rows[field, lane], rows[_SECOND + field, lane] = site_years[low, field], site_years[high, field]
                rows[_GAP, lane] = site_years[high, X] - site_years[low, X]
                rows[_C, lane] = max(c[pair], least_c)
                rows[_LOST_C, lane] = c[pair] - rows[_C, lane]
                # 0 and infinity stay, as g can make any other d an ordinary one.
                rows[_D, lane] = LEAST_D if 0 < d[pair] < LEAST_D else d[pair]
            loss, upper, joint, excess, stop, unresolved = _integrate(nodes, start, rows, gradient)
            intensity = load(rows, INTENSITY)
            total = (intensity - scale * loss) * upper + joint
            density = total / (intensity * load(rows, _SECOND + INTENSITY))
            beyond_single = (total < _LEAST_SINGLE_SUM) | (joint > _STEEPEST_SINGLE * upper)
            unresolved = unresolved | by_precision(total, density < 1e-250, beyond_single)
            log_density = load(rows, _SECOND + EXPONENT) - scale * excess + log(density)
            store(rows, _RESULTS, load(rows, EXPONENT) + scale * excess)
            store(rows, _RESULTS + 1, select(unresolved, np.nan, log_density))
            if gradient:
                _store_gradients(nodes, start, stop, rows, scale, loss, upper, joint)
            for result in range(len(out)):
                for lane in range(count):
                    out[result, order[np.uint64(begin + lane)]] = rows[_RESULTS + result, lane]
            begin += count


@kernel
def sort_pairs(reach: Floats, site_years: Floats, first: Array, second: Array, order: Array, ends: Array) -> None:
    """Sort the pair-years by their first node. `ends` comes in as zeros, and leaves with where each node's run ends."""
    first_node = np.empty(len(site_years), np.uint32)
    for item in range(len(site_years)):  # A bisection without branches, which the scores would make unpredictable.
        low, size = 0, len(reach)
        while size > 1:
            half = size >> 1
            low += half * (reach[np.uint64(low + half - 1)] < site_years[item, X])
            size -= half
        first_node[item] = low + (reach[np.uint64(low)] < site_years[item, X])
    for pair in range(len(first)):
        ends[max(first_node[np.uint32(first[pair])], first_node[np.uint32(second[pair])])] += 1
    total = 0
    for node in range(len(ends)):
        ends[node], total = total, total + ends[node]
    for pair in range(len(first)):
        node = max(first_node[np.uint32(first[pair])], first_node[np.uint32(second[pair])])
        order[ends[node]] = pair
        ends[node] += 1


def workspace(node_count: int, dtype: type = float) -> Floats:
    """The `rows` of `fill_pairs`, with the precision of its nodes."""
    return aligned_zeros(_SAVED + _SAVED_A_NODE * node_count, WIDTH, dtype)
