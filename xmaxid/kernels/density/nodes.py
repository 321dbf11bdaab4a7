"""The table of quadrature nodes in u = log r that the max-id kernels share, and where its nodes go."""

import math

from xmaxid.arrays import Floats
from xmaxid.kernels.options import kernel
from xmaxid.kernels.simd.vector_math import LOG2_E, NORMAL_PEAK

# The columns. K is the tail of the magnitudes r, k = K × hazard their intensity, and g the decay of the correlation.
INVERSE_R = 0
LOG2_WEIGHT = 1  # log2(k du / √(2π))
INVERSE_HAZARD = 2  # Turns a term with k into one with K.
LOG2_DECAY = 3  # -g / log(2), so that ρ = c 2^(d × this).
DECAY_SLOPE = 4  # -log(2) (d log g / du) / hazard
DECAY_BY_POWER = 5  # d log g / d(nu × smoothness)
TAIL_BY_ALPHA = 6  # d log K / d alpha
TAIL_BY_BETA = 7
WEIGHT_BY_ALPHA = 8  # d log k / d alpha
WEIGHT_BY_BETA = 9
REMAINING = 10  # K, which bounds what the later nodes can add.
REACH = 11  # The largest x for which this node, or any before it, matters.
COLUMNS = 12

LOWEST_LOG_TAIL, HIGHEST_LOG_R = -400.0, 330.0  # The nodes end here, short of the ends of floating point.
EXTRA_NODES = 10  # They lie at each end, for the differences that give the weights.
# Squared frequencies for each unit of an edge's squared rate, and of a peak's curvature. The correlation steepens the
# integrands of a close pair. Those of a far pair need more digits, as V can be 28 where the log density is near 0.
# With these, the errors against a slow implementation are those of docs/accuracy.md.
_CLOSE_EDGE, _CLOSE_PEAK, _FAR_EDGE, _FAR_PEAK = 105.0, 32.0, 140.0, 60.0


@kernel
def place_nodes(
    alpha: float, beta: float, power: float, fineness: float, digits: float, last: float, log_r: Floats, reach: Floats
) -> int:
    """Fill `log_r` and `reach`, and return how many nodes that took. `beta` must be positive, however little.

    The trapezoid rule's error is the integrand's Fourier transform at 2π / step. Each step is short enough for the
    doubly exponential edges that K, φ and the correlation can have there, and for any peak that can lie there: at a
    peak the slopes of log K and of the Gaussian exponent cancel, which fixes its curvature whatever the pair. A
    `fineness` above 1 shortens every step by that factor. An integral starts where its integrand is exp(-`digits`) of
    its peak, and the nodes end where log K is `last`.
    """
    u = 0.0
    for _ in range(40):  # Newton's method, for the r at which V has passed -log of the smallest float.
        u += (-beta * u - alpha * math.expm1(beta * u) / beta - 8.5) / (beta + alpha * math.exp(beta * u))
    u -= 6.0
    count, beyond = 0, 0
    while beyond < EXTRA_NODES and count < len(log_r):
        log_r[count] = u
        growth = alpha * math.exp(beta * u)
        bend = abs(power) / (1 + math.exp(-u))
        log_tail = -beta * u - alpha * math.expm1(beta * u) / beta
        reach[count] = log_tail + math.log(beta + growth) - 2 * u - max(power, 0.0) / 2 * math.log1p(math.exp(u))
        if log_tail < last or u > HIGHEST_LOG_R:
            beyond += 1
        rate = 2 + bend
        close = _CLOSE_EDGE * math.hypot(rate * rate, beta * beta)
        close += _CLOSE_PEAK * (beta * growth + rate * (beta + growth + 1 + bend / 2))
        far = _FAR_EDGE * math.hypot(4.0, beta * beta) + _FAR_PEAK * (beta * growth + 2 * (beta + growth + 1))
        u += 2 * math.pi / fineness / math.hypot(close * close, far * far) ** 0.25
        count += 1
    for node in range(count):  # So far `reach` has held the log of all that multiplies φ(x / r).
        least = math.inf
        for later in range(node + 1, count):
            square = 2 * (digits + reach[node] - reach[later]) / -math.expm1(2 * (log_r[node] - log_r[later]))
            if square > least:
                break
            least = square
        reach[node] = math.sqrt(least) * math.exp(log_r[node])
    return count


@kernel
def fill_nodes(
    alpha: float,
    beta: float,
    power: float,
    log_r: Floats,
    log_step: Floats,
    log_tail: Floats,
    log_decay: Floats,
    table: Floats,
) -> None:
    """Fill all columns but REACH, from each node's u, log du, log K and log g. `beta` must be positive."""
    for node in range(len(log_r)):
        u = log_r[node]
        z, inverse_r = beta * u, math.exp(-u)
        r_to_beta, rise = math.exp(z), math.expm1(z)
        series = 1 / 2 + z * (1 / 3 + z * (1 / 8 + z * (1 / 30 + z / 144)))  # Of the bend, whose terms cancel near 0.
        bend = series if abs(z) < 0.01 else (z * r_to_beta - rise) / (z * z)
        hazard = beta + alpha * r_to_beta
        table[node, INVERSE_R] = inverse_r
        table[node, LOG2_WEIGHT] = (log_tail[node] + log_step[node] + math.log(hazard * NORMAL_PEAK)) * LOG2_E
        table[node, INVERSE_HAZARD] = 1 / hazard
        table[node, LOG2_DECAY] = -LOG2_E * math.exp(log_decay[node])
        table[node, DECAY_SLOPE] = -power / LOG2_E / (1 + inverse_r) / hazard
        table[node, DECAY_BY_POWER] = u + math.log1p(inverse_r) if u > 0 else math.log1p(1 / inverse_r)
        table[node, TAIL_BY_ALPHA] = -rise / beta
        table[node, TAIL_BY_BETA] = -u - alpha * u * u * bend
        table[node, WEIGHT_BY_ALPHA] = table[node, TAIL_BY_ALPHA] + r_to_beta / hazard
        table[node, WEIGHT_BY_BETA] = table[node, TAIL_BY_BETA] + (1 + alpha * u * r_to_beta) / hazard
        table[node, REMAINING] = math.exp(log_tail[node])
