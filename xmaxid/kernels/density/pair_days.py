"""The likelihood of a second site on a day when a first is extreme, and its gradient, `WIDTH` pair-days at a time."""

import math
from typing import Any

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.options import inline, kernel
from xmaxid.kernels.simd.lanes import WIDTH, load, select, spread, sqrt, store
from xmaxid.kernels.simd.vector_math import LOG2_E, NORMAL_PEAK, log, quick_exp2, quick_mills

WEIGHT, INVERSE, DECAY, LOG_MAGNITUDE, BY_ALPHA, BY_BETA = range(6)
"""The rows of a table of nodes: P(r), 1 / r, g(r), log r, and the derivatives of log r."""
X, X_BY_ALPHA, X_BY_BETA, LOG_DENSITY, LOG_DENSITY_BY_ALPHA, LOG_DENSITY_BY_BETA, FIELDS = range(7)
"""The columns of a law's table."""

_LEAST_VARIANCE = 1e-12  # Of one site given the other. It keeps a correlation of 1 from dividing by zero.
_LEAST_SUM = 1e-250  # A pair-day that is less likely than this has a finite logarithm, and no gradient.
_LOG2_PEAK = math.log2(NORMAL_PEAK)
# The rows of a batch: the first site's fields, the second's, its score, c, d, and the results.
_SECOND, _SCORE, _C, _D, _RESULTS = FIELDS, *range(2 * FIELDS, 2 * FIELDS + 4)


@inline
def _read_table(table: Floats, rarity: float, rows: Floats, first_row: int, lane: int) -> None:
    position = min(rarity, len(table) - 1.0)
    below = np.uint64(min(int(position), len(table) - 2))
    for field in range(FIELDS):
        low, high = table[below, field], table[below + np.uint64(1), field]
        rows[first_row + field, lane] = low + (position - below) * (high - low)


@inline
def _store_results(nodes: Floats, power: float, rows: Floats) -> None:
    exact = load(rows, _SCORE) > 0.5
    jacobians = select(exact, spread(1.0), 0.0)  # An exact second score adds a density, and a censored one a chance.
    total = by_c = by_d = by_alpha = by_beta = by_power = by_first = by_second = spread(0.0)
    for node in range(nodes.shape[1]):
        # Given R, W is a1 and a2 at the two sites, and b is the second's standard residual on the first.
        inverse, decay = nodes[INVERSE, node], load(rows, _D) * nodes[DECAY, node]
        a1, a2 = load(rows, X) * inverse, load(rows, _SECOND + X) * inverse
        rho = load(rows, _C) * quick_exp2(-LOG2_E * decay)
        inverse_s = 1.0 / sqrt(1.0 - rho * rho + _LEAST_VARIANCE)
        b = (a2 - rho * a1) * inverse_s
        weight, log_single = nodes[WEIGHT, node] * inverse, _LOG2_PEAK - LOG2_E / 2 * a1 * a1
        both = weight * quick_exp2(log_single + _LOG2_PEAK - LOG2_E / 2 * b * b)
        tail = both * quick_mills(abs(b))
        term = select(exact, both * inverse_s * inverse, select(b < 0.0, tail, weight * quick_exp2(log_single) - tail))
        # Each term_x is the term's derivative by x, or by its logarithm for c, d and r.
        term_b = select(exact, -b * term, both)
        term_a1, term_a2 = -a1 * term - term_b * rho * inverse_s, term_b * inverse_s
        term_c = rho * inverse_s * ((term_b * b + jacobians * term) * rho * inverse_s - term_b * a1)
        term_d = -decay * term_c
        term_log_r = term_d * power - a1 * term_a1 - a2 * term_a2 - (1.0 + jacobians) * term
        total += term
        by_c += term_c
        by_d += term_d
        by_alpha += term_log_r * nodes[BY_ALPHA, node]
        by_beta += term_log_r * nodes[BY_BETA, node]
        by_power += term_d * nodes[LOG_MAGNITUDE, node]
        by_first += term_a1 * inverse
        by_second += term_a2 * inverse
    total += _LEAST_SUM
    by_alpha += by_first * load(rows, X_BY_ALPHA) + by_second * load(rows, _SECOND + X_BY_ALPHA)
    by_beta += by_first * load(rows, X_BY_BETA) + by_second * load(rows, _SECOND + X_BY_BETA)
    log_joint = log(select(exact, total, total / (1.0 - load(rows, _SCORE))))
    store(rows, _RESULTS, log_joint - _of_margins(rows, LOG_DENSITY, jacobians))
    store(rows, _RESULTS + 1, by_c / total)
    store(rows, _RESULTS + 2, by_d / total)
    store(rows, _RESULTS + 3, by_alpha / total - _of_margins(rows, LOG_DENSITY_BY_ALPHA, jacobians))
    store(rows, _RESULTS + 4, by_beta / total - _of_margins(rows, LOG_DENSITY_BY_BETA, jacobians))
    store(rows, _RESULTS + 5, by_power / total)


@inline
def _of_margins(rows: Floats, field: int, jacobians: Any) -> Any:
    return load(rows, field) + jacobians * load(rows, _SECOND + field)


@kernel
def fill_pair_days(
    nodes: Floats,
    power: float,
    table: Floats,
    scores: Floats,
    rarities: Floats,
    firsts: Array,
    seconds: Array,
    c: Floats,
    d: Floats,
    out: Floats,
) -> None:
    """Write the log-likelihood of each second score given the first, less that under independence.

    Five more rows get its derivatives: by log c, log d, alpha, beta and the `power`. The `rarities` of the `scores`
    are counted in rows of the law's `table`.
    """
    rows = np.empty((_RESULTS + len(out), WIDTH))
    for begin in range(0, len(firsts), WIDTH):
        count = min(WIDTH, len(firsts) - begin)
        for lane in range(WIDTH):
            pair = np.uint64(begin + min(lane, count - 1))
            first, second = np.uint32(firsts[pair]), np.uint32(seconds[pair])
            _read_table(table, rarities[first], rows, 0, lane)
            _read_table(table, rarities[second], rows, _SECOND, lane)
            rows[_SCORE, lane], rows[_C, lane], rows[_D, lane] = scores[second], c[pair], d[pair]
        _store_results(nodes, power, rows)
        for result in range(len(out)):
            for lane in range(count):
                out[result, np.uint64(begin + lane)] = rows[_RESULTS + result, lane]
