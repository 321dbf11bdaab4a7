"""Sums of the gradients by each site's own log range, from which those of any surface follow."""

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.options import kernel


@kernel
def sum_site_gradients(
    index: Array,
    ranges: Floats,
    by_log_c: Floats,
    by_log_d: Floats,
    smoothness: float,
    weight: Floats,
    others: Floats,
    by_site_year: Floats,
    by_pair: Floats,
) -> None:
    """Add up the weighted gradients by the log range of each site-year, and each pair's products of gradients.

    `by_pair[pair, end]` gets the gradient by that end's log range, times the gradient by the first end's, by the
    second end's, and then each row of `others`.
    """
    for at in range(index.shape[1]):
        first, second, pair = np.uint32(index[0, at]), np.uint32(index[1, at]), np.uint32(index[2, at])
        one, other = ranges[first] * ranges[first], ranges[second] * ranges[second]
        by_both = -smoothness * by_log_d[at]
        by_first = by_log_c[at] + one / (one + other) * (by_both - 2.0 * by_log_c[at])
        by_second = by_both - by_first
        weighted_first, weighted_second = weight[at] * by_first, weight[at] * by_second
        by_site_year[first] += weighted_first
        by_site_year[second] += weighted_second
        by_pair[pair, 0, 0] += weighted_first * by_first
        by_pair[pair, 0, 1] += weighted_first * by_second
        by_pair[pair, 1, 0] += weighted_second * by_first
        by_pair[pair, 1, 1] += weighted_second * by_second
        for row in range(others.shape[0]):
            by_pair[pair, 0, 2 + row] += weighted_first * others[row, at]
            by_pair[pair, 1, 2 + row] += weighted_second * others[row, at]
