"""The loops of the model of days: the pair likelihood, and look-ups in tables."""

import math

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.options import fast_kernel, inline, kernel
from xmaxid.kernels.simd.lanes import select
from xmaxid.kernels.simd.vector_math import NORMAL_PEAK, exp, mills

WEIGHT, INVERSE, DECAY, LOG_MAGNITUDE, BY_ALPHA, BY_BETA = range(6)
"""The rows of a table of nodes: P(r), 1 / r, g(r), log r, and the derivatives of log r."""
X, LOG_DENSITY = 0, 3
"""Columns of a law's table. Each is followed by its derivatives by alpha and beta."""

_LEAST_VARIANCE = 1e-12  # Of one site given the other. It keeps a correlation of 1 from dividing by zero.
_LEAST_SUM = 1e-250  # A pair-day that is less likely than this has a finite logarithm, and no gradient.
_SITES_AT_ONCE = 256  # Their tables stay in the cache from day to day.


@inline
def _tabled(table: Floats, rarity: float, column: int) -> float:
    position = min(rarity, len(table) - 1.0)
    below = np.uint64(min(int(position), len(table) - 2))
    low, high = table[below, column], table[below + np.uint64(1), column]
    return float(low + (position - below) * (high - low))


@fast_kernel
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
    for pair in range(len(firsts)):
        score, overlap, distance = scores[seconds[pair]], c[pair], d[pair]
        exact, one, other = score > 0.5, rarities[firsts[pair]], rarities[seconds[pair]]
        first, second = _tabled(table, one, X), _tabled(table, other, X)
        jacobians = 1.0 if exact else 0.0  # An exact second score adds a density, and a censored one a chance.
        total = by_c = by_d = by_alpha = by_beta = by_power = by_first = by_second = 0.0
        for node in range(nodes.shape[1]):
            # Given R, W is a1 and a2 at the two sites, and b is the second's standard residual on the first.
            inverse, decay = nodes[INVERSE, node], distance * nodes[DECAY, node]
            a1, a2, rho = first * inverse, second * inverse, overlap * exp(-decay)
            inverse_s = 1.0 / math.sqrt(1.0 - rho * rho + _LEAST_VARIANCE)
            b = (a2 - rho * a1) * inverse_s
            weight = nodes[WEIGHT, node] * inverse * NORMAL_PEAK * exp(-0.5 * a1 * a1)
            height = NORMAL_PEAK * exp(-0.5 * b * b)
            tail = height * mills(abs(b))
            term = weight * select(exact, height * inverse_s * inverse, select(b < 0.0, tail, 1.0 - tail))
            # Each term_x is the term's derivative by x, or by its logarithm for c, d and r.
            term_b = select(exact, -b * term, weight * height)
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
        margins = _tabled(table, one, LOG_DENSITY) + jacobians * _tabled(table, other, LOG_DENSITY)
        out[0, pair] = math.log(total if exact else total / (1.0 - score)) - margins
        out[1, pair] = by_c / total
        out[2, pair] = by_d / total
        out[5, pair] = by_power / total
        for shape, at_fixed_x in ((1, by_alpha), (2, by_beta)):
            through_x = by_first * _tabled(table, one, X + shape) + by_second * _tabled(table, other, X + shape)
            margins = _tabled(table, one, LOG_DENSITY + shape) + jacobians * _tabled(table, other, LOG_DENSITY + shape)
            out[2 + shape, pair] = (at_fixed_x + through_x) / total - margins


@kernel
def look_up(tables: Array, group: Array, lowest: float, step: float, values: Array) -> None:
    """Replace `values[day, site]` along `tables[group[day], site]`, whose entries belong to evenly spaced values.

    A group with one row serves all sites. Beyond its ends a table is constant, and NaN stays NaN.
    """
    last, stride, density = np.float32(tables.shape[2] - 1), 1 if tables.shape[1] > 1 else 0, np.float32(1 / step)
    entries, shares = np.empty(_SITES_AT_ONCE, np.uint32), np.empty(_SITES_AT_ONCE, np.float32)
    for first in range(0, values.shape[1], _SITES_AT_ONCE):
        for day in range(len(values)):
            table, own = tables[group[day]], values[day, first : first + _SITES_AT_ONCE]
            for site in range(len(own)):  # Apart from the reading of the table, this loop vectorises.
                position = (own[site] - np.float32(lowest)) * density
                position = np.float32(0) if position < 0 else position
                position = last if position > last else position
                below = np.int32(position if position < last else last - np.float32(1))
                entries[site], shares[site] = below, position - np.float32(below)
            for site in range(len(own)):
                row, entry = np.uint64((first + site) * stride), np.uint64(entries[site])
                low, high = table[row, entry], table[row, entry + np.uint64(1)]
                own[site] = low + shares[site] * (high - low)


@kernel
def interpolate_rows(known: Floats, heights: Floats, rows: Array, values: Floats) -> Floats:
    """As `np.interp` of each value, along its own row of `known` and `heights`. Of equal entries, the last counts."""
    found = np.empty(len(values))
    for at in range(len(values)):
        xs, ys = known[rows[at]], heights[rows[at]]
        above = np.searchsorted(xs, values[at], side="right")
        if above == 0 or above == len(xs):
            found[at] = ys[max(above - 1, 0)]
        else:
            share = (values[at] - xs[above - 1]) / (xs[above] - xs[above - 1])
            found[at] = ys[above - 1] + share * (ys[above] - ys[above - 1])
    return found
