"""The maximin order of points, by a binary tree of boxes that each know their point with the widest gap.

A point's gap is its distance to the nearest point that has been taken. Node k has the children 2k and 2k + 1, and each
leaf holds `LEAF` consecutive points.
"""

import math

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.options import inline, kernel

LEAF = 16


@inline
def _distance(point: Floats, low: Floats, high: Floats) -> float:
    """From a point to a box."""
    square = 0.0
    for axis in range(len(point)):
        square += max(low[axis] - point[axis], point[axis] - high[axis], 0.0) ** 2
    return math.sqrt(square)


@inline
def _wider(gaps: Floats, labels: Array, one: int, other: int) -> int:
    """Of two points, that with the wider gap, or else with the lower label."""
    return one if gaps[one] > gaps[other] or (gaps[one] == gaps[other] and labels[one] < labels[other]) else other


@kernel
def fill_order(
    points: Floats, labels: Array, low: Floats, high: Floats, gaps: Floats, taken: int, order: Array
) -> None:
    """Fill `order` with labels, from the point `taken` on. `gaps` is infinite, or -1 where a point pads a leaf."""
    leaves = len(low) // 2
    widest, visited = np.empty(len(low), np.int64), np.empty(len(low), np.int64)
    for rank in range(len(order)):
        order[rank], gaps[taken] = labels[taken], -1.0
        visited[0], count, at = 1, 1, 0
        while at < count:  # Find the boxes in which a gap can shrink, parents first.
            for child in range(2 * visited[at], min(2 * visited[at] + 2, len(low))):
                is_near = rank == 0 or widest[child] == taken
                if is_near or _distance(points[taken], low[child], high[child]) < gaps[widest[child]]:
                    visited[count] = child
                    count += 1
            at += 1
        for at in range(count - 1, -1, -1):
            node = visited[at]
            if node < leaves:
                widest[node] = _wider(gaps, labels, widest[2 * node], widest[2 * node + 1])
                continue
            widest[node] = start = (node - leaves) * LEAF
            for point in range(start, start + LEAF):
                gaps[point] = min(gaps[point], _distance(points[taken], points[point], points[point]))
                widest[node] = _wider(gaps, labels, widest[node], point)
        taken = widest[1]
