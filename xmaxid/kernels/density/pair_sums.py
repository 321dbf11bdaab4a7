"""The loops around a family's pair density: listing pair-years, the chain rule, and sums of gradients.

They are few and long, since every return to Python has to wait for the GIL. They take plain arrays and no slices of
them, which keeps the time to compile them short.
"""

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.options import fast_kernel, kernel
from xmaxid.kernels.simd.vector_math import exp, log

ALPHA, BETA, NU, SMOOTHNESS, NUGGET, STRETCH, SHEAR, FIRST_SLOPE = range(8)
"""What a gradient can be taken by. The anisotropy matrix is exp([[stretch, shear], [shear, -stretch]]). From
`FIRST_SLOPE` on come any slopes of the nugget, and then the log range's coefficients, as in `Parameters.flat`."""

FIRST, SECOND, PAIR, RECORD, INDEX_ROWS = range(5)
"""The rows of the `index` of pair-years. The first two hold the numbers of site-years."""
C, D, LOG_SCALED, FIRST_SHARE, WEIGHT, INPUT_ROWS = range(6)
"""The rows of their `inputs`: c, d, log(h / √m), λ1² / (λ1² + λ2²), and the weight."""
ENDS = 2
"""The first rows of their `gradients` are those by the log range at each end."""

# The rows of a family's `terms` that follow the log density.
_BY_LOG_C, _BY_LOG_D, _BY_ALPHA, _BY_BETA, _BY_POWER = range(1, 6)


@kernel
def list_pair_years(
    slot: Array,
    sites: Array,
    weight: Floats,
    squares: Floats,
    ranges: Floats,
    shared: Floats,
    smoothness: float,
    index: Array,
    inputs: Floats,
) -> None:
    """Fill the `index` and the `inputs` of the pair-years that exist, record by record.

    `slot[record, site]` is a site-year's position in `ranges`, or -1. `sites` has each pair's two sites, and `squares`
    its squared distance. `shared` is 1 less each record's nugget.
    """
    count = np.uint64(0)
    for record in range(slot.shape[0]):
        for pair in range(sites.shape[1]):
            first, second = slot[record, np.uint32(sites[0, pair])], slot[record, np.uint32(sites[1, pair])]
            if first >= 0 and second >= 0:
                index[FIRST, count], index[SECOND, count] = first, second
                index[PAIR, count], index[RECORD, count] = pair, record
                one, other = ranges[np.uint32(first)], ranges[np.uint32(second)]
                inverse_mean = 2.0 / (one * one + other * other)
                # This form of λ1 λ2 / m is exactly 1 for equal ranges, and never more. It loses digits near 0.
                overlap = 1.0 - 0.5 * (one - other) * (one - other) * inverse_mean
                inputs[C, count] = shared[record] * (overlap if overlap > 0.5 else one * other * inverse_mean)
                inputs[D, count] = squares[pair] * inverse_mean
                inputs[FIRST_SHARE, count] = 0.5 * one * one * inverse_mean
                inputs[WEIGHT, count] = weight[pair]
                count += np.uint64(1)
    d, log_scaled = inputs[D], inputs[LOG_SCALED]
    for at in range(len(d)):
        log_scaled[at] = 0.5 * log(d[at])
        d[at] = np.sqrt(d[at]) if smoothness == 1 else exp(smoothness * log_scaled[at])


@kernel
def fill_gradients(
    index: Array,
    inputs: Floats,
    terms: Floats,
    wanted: Array,
    smoothness: float,
    nu: float,
    log_shared_slopes: Floats,
    log_distance_slopes: Floats,
    design: Floats,
    gradients: Floats,
) -> None:
    """The chain rule, from a family's `terms` to the `gradients` by the ends and by the `wanted` parameters.

    `log_shared_slopes[:, record]` has the derivatives of log(1 - nugget), by the nugget and then by each of its slopes.
    `log_distance_slopes[:, pair]` has those by stretch and shear. `design[:, site-year]` has the log range's columns.
    """
    count, intercept = index.shape[1], FIRST_SLOPE + len(log_shared_slopes) - 1
    for at in range(count):
        by_log_c, by_both = terms[_BY_LOG_C, at], -smoothness * terms[_BY_LOG_D, at]
        by_first = by_log_c + inputs[FIRST_SHARE, at] * (by_both - 2.0 * by_log_c)
        gradients[0, at], gradients[1, at] = by_first, by_both - by_first
    for row in range(ENDS, len(gradients)):
        which = wanted[row - ENDS]
        if which <= NU or which == intercept:
            term = _BY_LOG_D if which == intercept else _BY_ALPHA + which
            factor = -smoothness if which == intercept else smoothness if which == NU else 1.0
            for at in range(count):
                gradients[row, at] = factor * terms[term, at]
        elif which == SMOOTHNESS:
            for at in range(count):
                gradients[row, at] = terms[_BY_LOG_D, at] * inputs[LOG_SCALED, at] + terms[_BY_POWER, at] * nu
        elif STRETCH <= which <= SHEAR:
            for at in range(count):
                slope = log_distance_slopes[which - STRETCH, np.uint32(index[PAIR, at])]
                gradients[row, at] = terms[_BY_LOG_D, at] * smoothness * slope
        elif which < intercept:
            own = 0 if which == NUGGET else 1 + which - FIRST_SLOPE
            for at in range(count):
                gradients[row, at] = terms[_BY_LOG_C, at] * log_shared_slopes[own, np.uint32(index[RECORD, at])]
        else:
            column = which - intercept - 1
            for at in range(count):
                first, second = (
                    design[column, np.uint32(index[FIRST, at])],
                    design[column, np.uint32(index[SECOND, at])],
                )
                gradients[row, at] = gradients[0, at] * first + gradients[1, at] * second


@fast_kernel
def sum_gradients(
    gradients: Floats, weight: Floats, ends: Array, cluster: Array, totals: Floats, outer: Floats
) -> None:
    """Add up the weighted gradients of each cluster, and their weighted outer products.

    The pair-years come in runs, with the given `ends`, of one `cluster` each.
    """
    start = np.uint64(0)
    for run in range(len(ends)):
        stop, own = np.uint64(ends[run]), cluster[run]
        for row in range(gradients.shape[0]):
            total = 0.0
            for at in range(start, stop):
                total += weight[at] * gradients[row, at]
            totals[own, row] += total
            for column in range(row + 1):
                total = outer[own, row, column]
                for at in range(start, stop):
                    total += weight[at] * gradients[row, at] * gradients[column, at]
                outer[own, row, column] = outer[own, column, row] = total
        start = stop


@kernel
def sum_site_gradients(
    index: Array, weight: Floats, gradients: Floats, cluster: Array, sites: Array, by_site: Floats, by_pair: Floats
) -> None:
    """Add up the weighted gradients by the log range, as `by_site[cluster, site]`, and each pair's products of them.

    The gradients of any surface follow from these. `cluster` is by record. `by_pair[pair, end]` gets the gradient by
    that end's log range, times each row of `gradients`.
    """
    for at in range(index.shape[1]):
        pair, own = np.uint32(index[PAIR, at]), np.uint64(cluster[np.uint32(index[RECORD, at])])
        weighted_first, weighted_second = weight[at] * gradients[0, at], weight[at] * gradients[1, at]
        by_site[own, np.uint32(sites[0, pair])] += weighted_first
        by_site[own, np.uint32(sites[1, pair])] += weighted_second
        for row in range(len(gradients)):
            gradient = gradients[row, at]
            by_pair[pair, 0, row] += weighted_first * gradient
            by_pair[pair, 1, row] += weighted_second * gradient
