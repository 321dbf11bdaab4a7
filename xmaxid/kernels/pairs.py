"""The log copula density of the max-id model and its scores, `WIDTH` pair-years at a time.

Site 1 is the one with the lower score. Its whole marginal terms are known, so only what site 2 takes from them is
integrated, and the nodes start where φ(x2 / r) does. With a = x / r and k the intensity of the magnitudes:

    loss  = ∫ a1 φ(a1) Φ(-b2) k du     -x1 V1 = -x1 V'(x1) - loss
    upper = ∫ a2 φ(a2) Φ(b1) k du      -x2 V2 = upper
    joint = ∫ a1 a2 φ2(a1, a2) k du    -x1 x2 V12 = joint
    excess = V(x1, x2) - V(x1)

Each lane stops adding when its own sums have converged, so no result depends on the other pair-years.
"""

from typing import Any

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.lanes import WIDTH, any_lane, load, select, spread, sqrt, store
from xmaxid.kernels.marginal import (
    EXPONENT,
    FIELDS,
    FIRST_NODE,
    INTENSITY,
    INTENSITY_BY_ALPHA,
    INTENSITY_BY_BETA,
    X_BY_ALPHA,
    X_BY_BETA,
    X,
)
from xmaxid.kernels.nodes import (
    DECAY,
    DECAY_BY_POWER,
    DECAY_SLOPE,
    HAZARD,
    HAZARD_BY_ALPHA,
    HAZARD_BY_BETA,
    INVERSE_R,
    LOG_WEIGHT,
    REMAINING,
    TAIL_BY_ALPHA,
    TAIL_BY_BETA,
)
from xmaxid.kernels.options import inline, kernel
from xmaxid.kernels.vector_math import NORMAL_PEAK, exp, exp_parts, log, mills

LEAST_D, GREATEST_D = 1e-100, 1e100
_TOLERANCE = 1e-9
# The rows of a batch: site 1's fields, site 2's, c, d, the results, then what the scores need again of each node.
_SECOND, _C, _D, _RESULTS = FIELDS, 2 * FIELDS, 2 * FIELDS + 1, 2 * FIELDS + 2
_SAVED, _SAVED_A_NODE = _RESULTS + 7, 7


@inline
def correlation(c: Any, decay: Any) -> Any:
    """ρ = c exp(-decay), and 1 - ρ without cancellation."""
    power, rest = exp_parts(-decay)
    return c * (power + rest), (1.0 - c * power) - c * rest


@inline
def _integrate(nodes: Floats, start: int, rows: Floats, gradient: bool) -> Any:
    """The four integrals, the node after the last, and the lanes that ran out of nodes."""
    loss = upper = joint = excess = spread(0.0)
    active = unresolved = loss < 1.0
    stop = start
    for node in range(start, len(nodes)):
        a1, a2 = load(rows, X) * nodes[node, INVERSE_R], load(rows, _SECOND + X) * nodes[node, INVERSE_R]
        gap = (load(rows, _SECOND + X) - load(rows, X)) * nodes[node, INVERSE_R]
        decay = load(rows, _D) * nodes[node, DECAY]
        decay = select(decay > 80.0, 80.0, decay)
        rho, slack = correlation(load(rows, _C), decay)
        inverse_s = 1.0 / sqrt(slack * (1.0 + rho) + 1e-300)
        b1, b2 = (slack * a2 - gap) * inverse_s, (slack * a1 + gap) * inverse_s
        log_single = select(active, nodes[node, LOG_WEIGHT], -1e300) - 0.5 * a2 * a2
        both = NORMAL_PEAK * exp(log_single - 0.5 * b1 * b1)
        tail = both * mills(abs(b1))
        upper_term = a2 * select(b1 < 0.0, tail, exp(log_single) - tail)
        loss_term = a1 * both * mills(b2)
        both *= inverse_s
        loss += loss_term * nodes[node, HAZARD]
        upper += upper_term * nodes[node, HAZARD]
        joint += a1 * a2 * both * nodes[node, HAZARD]
        excess += upper_term - loss_term + both * rho * decay * nodes[node, DECAY_SLOPE]
        if gradient:
            saved = _SAVED + _SAVED_A_NODE * (node - start)
            store(rows, saved, rho)
            store(rows, saved + 1, slack)
            store(rows, saved + 2, decay)
            store(rows, saved + 3, inverse_s)
            store(rows, saved + 4, both)
            store(rows, saved + 5, loss_term)
            store(rows, saved + 6, upper_term)
        stop, remaining = node + 1, nodes[node, REMAINING] / _TOLERANCE
        intensity = load(rows, INTENSITY)
        unresolved = active & (remaining * a2 * (intensity + a1 * inverse_s) > intensity * upper + joint)
        active = unresolved | (active & (remaining > load(rows, EXPONENT)))
        if not any_lane(active):
            break
    return loss, upper, joint, excess, stop, unresolved


@inline
def _store_scores(
    nodes: Floats, start: int, stop: int, rows: Floats, scale: float, loss: Any, upper: Any, joint: Any
) -> None:
    """Differentiate under the integrals, whose weights in the log density are now known."""
    lower = load(rows, INTENSITY) - scale * loss
    joint_weight = 1.0 / (lower * upper + joint)
    loss_weight, upper_weight = scale * upper * joint_weight, lower * joint_weight
    by_c = by_d = by_power = by_alpha = by_beta = spread(0.0)
    by_x1 = upper_weight * joint - scale * loss
    by_x2 = loss_weight * joint + scale * upper
    for node in range(start, stop):
        saved = _SAVED + _SAVED_A_NODE * (node - start)
        rho, slack, decay = load(rows, saved), load(rows, saved + 1), load(rows, saved + 2)
        inverse_s, both = load(rows, saved + 3), load(rows, saved + 4)
        loss_term, upper_term = load(rows, saved + 5), load(rows, saved + 6)
        a1, a2 = load(rows, X) * nodes[node, INVERSE_R], load(rows, _SECOND + X) * nodes[node, INVERSE_R]
        gap = (load(rows, _SECOND + X) - load(rows, X)) * nodes[node, INVERSE_R]
        b1, b2 = (slack * a2 - gap) * inverse_s, (slack * a1 + gap) * inverse_s
        hazard = nodes[node, HAZARD]
        excess_term = scale * (upper_term - loss_term + both * rho * decay * nodes[node, DECAY_SLOPE])
        lower_share, upper_share = -loss_weight * loss_term, upper_weight * upper_term
        joint_share = joint_weight * both * a1 * a2
        lower_edge, upper_edge = loss_weight * both * a1, upper_weight * both * a2

        share = hazard * (lower_share + upper_share + joint_share)
        by_alpha += (share - excess_term) * nodes[node, TAIL_BY_ALPHA] + share * nodes[node, HAZARD_BY_ALPHA]
        by_beta += (share - excess_term) * nodes[node, TAIL_BY_BETA] + share * nodes[node, HAZARD_BY_BETA]
        by_x1 += hazard * (
            lower_share + joint_share - a1 * (a1 * lower_share + rho * lower_edge + joint_share * b1 * inverse_s)
        )
        by_x2 += hazard * (
            upper_share + joint_share - a2 * (a2 * upper_share + rho * upper_edge + joint_share * b2 * inverse_s)
        )
        by_rho = inverse_s * (joint_share * inverse_s * (rho + b1 * b2) - lower_edge * b1 - upper_edge * b2)
        by_log_rho = hazard * rho * (scale * both + by_rho)
        by_c += by_log_rho
        by_d -= by_log_rho * decay
        by_power -= by_log_rho * decay * nodes[node, DECAY_BY_POWER]
    by_intensity = upper * joint_weight * load(rows, INTENSITY) - 1.0
    by_alpha += by_x1 * load(rows, X_BY_ALPHA) + by_x2 * load(rows, _SECOND + X_BY_ALPHA)
    by_alpha += by_intensity * load(rows, INTENSITY_BY_ALPHA) - load(rows, _SECOND + INTENSITY_BY_ALPHA)
    by_beta += by_x1 * load(rows, X_BY_BETA) + by_x2 * load(rows, _SECOND + X_BY_BETA)
    by_beta += by_intensity * load(rows, INTENSITY_BY_BETA) - load(rows, _SECOND + INTENSITY_BY_BETA)
    store(rows, _RESULTS + 2, by_c)
    store(rows, _RESULTS + 3, by_d)
    store(rows, _RESULTS + 4, by_alpha)
    store(rows, _RESULTS + 5, by_beta)
    store(rows, _RESULTS + 6, by_power)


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
    """Write V, the log density and, if `out` has rows for them, the five scores."""
    gradient = len(out) > 2
    begin = 0
    for start in range(len(ends)):
        while begin < ends[start]:
            count = min(WIDTH, ends[start] - begin)
            for lane in range(WIDTH):
                pair = order[begin + min(lane, count - 1)]
                one, other = first[pair], second[pair]
                swap = site_years[one, X] > site_years[other, X]
                low, high = np.uint32(other if swap else one), np.uint32(one if swap else other)
                for field in range(FIRST_NODE if gradient else INTENSITY + 1):
                    rows[field, lane], rows[_SECOND + field, lane] = site_years[low, field], site_years[high, field]
                rows[_C, lane], rows[_D, lane] = c[pair], min(max(d[pair], LEAST_D), GREATEST_D)
            loss, upper, joint, excess, stop, unresolved = _integrate(nodes, start, rows, gradient)
            intensity = load(rows, INTENSITY)
            density = ((intensity - scale * loss) * upper + joint) / (intensity * load(rows, _SECOND + INTENSITY))
            log_density = load(rows, _SECOND + EXPONENT) - scale * excess + log(density)
            store(rows, _RESULTS, load(rows, EXPONENT) + scale * excess)
            store(rows, _RESULTS + 1, select(unresolved | (density < 1e-250), np.nan, log_density))
            if gradient:
                _store_scores(nodes, start, stop, rows, scale, loss, upper, joint)
            for result in range(len(out)):
                for lane in range(count):
                    out[result, order[begin + lane]] = rows[_RESULTS + result, lane]
            begin += count


@kernel
def sort_pairs(site_years: Floats, first: Array, second: Array, order: Array, ends: Array) -> None:
    """Sort the pair-years by their first node. `ends` comes in as zeros, and leaves with where each node's run ends."""
    for pair in range(len(first)):
        ends[int(max(site_years[first[pair], FIRST_NODE], site_years[second[pair], FIRST_NODE]))] += 1
    total = 0
    for node in range(len(ends)):
        ends[node], total = total, total + ends[node]
    for pair in range(len(first)):
        node = int(max(site_years[first[pair], FIRST_NODE], site_years[second[pair], FIRST_NODE]))
        order[ends[node]] = pair
        ends[node] += 1


def workspace(node_count: int) -> Floats:
    """The `rows` of `fill_pairs`, aligned to cache lines."""
    size = (_SAVED + _SAVED_A_NODE * node_count) * WIDTH
    memory = np.empty(size + 8)
    offset = -memory.ctypes.data % 64 // 8
    return memory[offset : offset + size].reshape(-1, WIDTH)
