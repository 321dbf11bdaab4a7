"""The loops around a family's pair density: listing pair-years, the chain rule, and sums of gradients."""

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.options import fast_kernel, kernel


@kernel
def list_pair_years(
    slot: Array, sites: Array, ranges: Floats, squares: Floats, index: Array, inputs: Floats, ends: Array
) -> None:
    """List the pair-years that exist, record by record.

    `slot[record, site]` is a site-year's position in `ranges`, or -1. `sites` has each pair's two sites, and `squares`
    its squared distance. The rows of `index` get the two positions and the pair, those of `inputs` λ1 λ2 / m and
    h / √m, and `ends` the count after each record.
    """
    count = np.uint64(0)
    for record in range(slot.shape[0]):
        for pair in range(sites.shape[1]):
            first, second = slot[record, np.uint32(sites[0, pair])], slot[record, np.uint32(sites[1, pair])]
            if first >= 0 and second >= 0:
                one, other = ranges[np.uint32(first)], ranges[np.uint32(second)]
                mean_square = 0.5 * (one * one + other * other)
                overlap = one * other / mean_square
                index[0, count] = first
                index[1, count] = second
                index[2, count] = pair
                inputs[0, count] = overlap if overlap < 1.0 else 1.0
                inputs[1, count] = np.sqrt(squares[pair] / mean_square)
                count += np.uint64(1)
        ends[record] = count


@kernel
def end_gradients(index: Array, ranges: Floats, by_log_c: Floats, by_log_d: Floats, smoothness: float) -> Floats:
    """As [end, pair-year], the derivatives by the log range of the first site and by that of the second."""
    by_ends = np.empty((2, index.shape[1]))
    for at in range(index.shape[1]):
        one, other = ranges[np.uint32(index[0, at])] ** 2, ranges[np.uint32(index[1, at])] ** 2
        by_both = -smoothness * by_log_d[at]
        by_first = by_log_c[at] + one / (one + other) * (by_both - 2.0 * by_log_c[at])
        by_ends[0, at], by_ends[1, at] = by_first, by_both - by_first
    return by_ends


@kernel
def range_gradient(index: Array, by_ends: Floats, column: Floats, out: Floats) -> None:
    """Write the derivatives by the coefficient of a `column` of the log range, which is by site-year."""
    for at in range(len(out)):
        out[at] = by_ends[0, at] * column[np.uint32(index[0, at])] + by_ends[1, at] * column[np.uint32(index[1, at])]


@fast_kernel
def sum_gradients(
    gradients: Floats, weight: Floats, ends: Array, cluster: Array, by_cluster: Floats, outer: Floats
) -> None:
    """Add up the weighted gradients of each cluster, and their weighted outer products."""
    start = np.uint64(0)
    for record in range(len(ends)):
        stop, own = np.uint64(ends[record]), cluster[record]
        if record + 1 < len(ends) and cluster[record + 1] == own:
            continue  # Records that follow each other in a cluster make one long sum, which is quicker.
        for row in range(gradients.shape[0]):
            total = 0.0
            for at in range(start, stop):
                total += weight[at] * gradients[row, at]
            by_cluster[own, row] += total
            for column in range(row + 1):
                total = outer[own, row, column]
                for at in range(start, stop):
                    total += weight[at] * gradients[row, at] * gradients[column, at]
                outer[own, row, column] = outer[own, column, row] = total
        start = stop


@kernel
def sum_site_gradients(
    pairs: Array,
    ends: Array,
    cluster: Array,
    sites: Array,
    by_ends: Floats,
    weight: Floats,
    others: Floats,
    by_site: Floats,
    by_pair: Floats,
) -> None:
    """Add up the weighted gradients by the log range, as `by_site[cluster, site]`, and each pair's products of them.

    The gradients of any surface follow from these.
    `by_pair[pair, end]` gets the gradient by that end's log range, times the gradient by the first end's, by the
    second end's, and then each row of `others`.
    """
    start = np.uint64(0)
    for record in range(len(ends)):
        stop, own = np.uint64(ends[record]), np.uint64(cluster[record])
        for at in range(start, stop):
            pair, by_first, by_second = np.uint32(pairs[at]), by_ends[0, at], by_ends[1, at]
            weighted_first, weighted_second = weight[at] * by_first, weight[at] * by_second
            by_site[own, np.uint32(sites[0, pair])] += weighted_first
            by_site[own, np.uint32(sites[1, pair])] += weighted_second
            by_pair[pair, 0, 0] += weighted_first * by_first
            by_pair[pair, 0, 1] += weighted_first * by_second
            by_pair[pair, 1, 0] += weighted_second * by_first
            by_pair[pair, 1, 1] += weighted_second * by_second
            for row in range(others.shape[0]):
                other = others[row, at]
                by_pair[pair, 0, 2 + row] += weighted_first * other
                by_pair[pair, 1, 2 + row] += weighted_second * other
        start = stop
