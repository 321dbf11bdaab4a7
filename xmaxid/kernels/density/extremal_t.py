"""The closed form of the max-id pair density at beta = nu = 0, `WIDTH` pair-years at a time.

With V1 >= V2 the marginal exponents, q = (V2 / V1)^(1/α), w1 = (q - ρ) / s and w2 = (1 / q - ρ) / s, the exponent is
V = V1 T(w2) + V2 T(w1). T is Student's distribution with α + 1 degrees of freedom, of w √(α + 1).
"""

from typing import Any

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.density.maxid import LEAST_D
from xmaxid.kernels.options import inline, kernel
from xmaxid.kernels.simd.lanes import WIDTH, load, select, spread, sqrt, store
from xmaxid.kernels.simd.vector_math import exp, exp_parts, log


@inline
def _correlation(c: Any, decay: Any) -> Any:
    """ρ = c exp(-decay), and 1 - ρ without cancellation."""
    power, rest = exp_parts(-decay)
    return c * (power + rest), (1.0 - c * power) - c * rest


@inline
def _tail_factor(table: Floats, stretch: float, sine: Any) -> Any:
    """T(-w) (1 + w²)^((α + 1) / 2) at sine = w / √(1 + w²), and its derivative by α."""
    shrink = 1.0 / (1.0 + stretch * sine)
    position = (2.0 + 2.0 * stretch) * sine * shrink - 1.0
    value = by_alpha = spread(0.0)
    for row in range(len(table)):
        value = value * position + table[row, 0]
        by_alpha = by_alpha * position + table[row, 1]
    return value * shrink, by_alpha * shrink


@kernel
def fill_pairs(
    alpha: float,
    table: Floats,
    constants: tuple[float, float, float],
    exponents: Floats,
    first: Array,
    second: Array,
    c: Floats,
    d: Floats,
    out: Floats,
) -> None:
    """Write V, the log density and, if `out` has rows for them, its derivatives by log c, log d and α.

    `table` and `constants` are what `student_table` returns.
    """
    stretch, peak, log_peak_by_alpha = constants
    rows = np.empty((5, WIDTH))
    for begin in range(0, len(first), WIDTH):
        for lane in range(WIDTH):
            pair = np.uint64(min(begin + lane, len(first) - 1))
            rows[0, lane], rows[1, lane] = exponents[np.uint32(first[pair])], exponents[np.uint32(second[pair])]
            rows[2, lane], rows[3, lane] = c[pair], min(max(d[pair], LEAST_D), 80.0)
        one, other, decay = load(rows, 0), load(rows, 1), load(rows, 3)
        v1, v2 = select(one > other, one, other), select(one > other, other, one)
        log_q = log(v2 / v1) * (1 / alpha)
        q, gap = _correlation(spread(1.0), -log_q)
        rho, slack = _correlation(load(rows, 2), decay)
        s_square = slack * (1.0 + rho)
        chord_square = gap * gap + 2.0 * slack * q  # s² (1 + w1²), and s² q² (1 + w2²).
        inverse_chord, inverse_s = 1.0 / sqrt(chord_square), 1.0 / sqrt(s_square)
        sine1, sine2 = (slack - gap) * inverse_chord, (gap + slack * q) * inverse_chord
        log_secant = 0.5 * log(chord_square / s_square)
        factor1, factor1_alpha = _tail_factor(table, stretch, abs(sine1))
        factor2, factor2_alpha = _tail_factor(table, stretch, sine2)

        # T(w1) and the joint term can underflow together, so where w1 < 0 their common power is kept as a log.
        below = sine1 < 0.0
        power1 = exp(-(alpha + 1) * log_secant)
        power2 = power1 * q * v2 / v1
        scale, scaled_power = select(below, power1, 1.0), select(below, 1.0, power1)
        cdf1, cdf2 = select(below, factor1, 1.0 - power1 * factor1), 1.0 - power2 * factor2
        edge = peak * scaled_power * inverse_chord  # T'(w1) / s, scaled.
        joint = edge * q / (alpha * v1)
        density = cdf1 * cdf2 + joint
        excess = v2 * scale * cdf1 - v1 * power2 * factor2
        store(rows, 0, v1 + excess)
        store(rows, 1, v2 - excess + log(density) - select(below, (alpha + 1) * log_secant, 0.0))

        if len(out) > 2:
            weight1, weight2, joint_share = cdf2 / density - v2 * scale, cdf1 / density - v1, joint / density
            inverse_chord_square, inverse_s_square = inverse_chord * inverse_chord, inverse_s * inverse_s
            edge2 = peak * power2 * inverse_chord  # T'(w2) / (s q)
            by_rho = -(weight1 * edge * (gap + slack * q) + weight2 * edge2 * (slack - gap)) * inverse_s_square
            by_rho += joint_share * ((alpha + 2) * q * inverse_chord_square - (alpha + 1) * rho * inverse_s_square)
            by_log_q = weight1 * edge * q - weight2 * edge2
            by_log_q += joint_share * (1.0 - (alpha + 2) * q * (slack - gap) * inverse_chord_square)
            tail1_alpha = scaled_power * (factor1_alpha - factor1 * log_secant)
            tail2_alpha = power2 * (factor2_alpha - factor2 * (log_secant - log_q))
            by_alpha = weight1 * select(below, tail1_alpha, -tail1_alpha) - weight2 * tail2_alpha
            by_alpha += joint_share * (log_peak_by_alpha - 1 / alpha - log_secant) - by_log_q * log_q * (1 / alpha)
            store(rows, 2, by_rho * rho)
            store(rows, 3, -by_rho * rho * decay)
            store(rows, 4, by_alpha)
        for result in range(min(len(out), 5)):
            for lane in range(min(WIDTH, len(first) - begin)):
                out[result, np.uint64(begin + lane)] = rows[result, lane]
