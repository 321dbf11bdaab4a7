"""An order of the sites from coarse to fine, and each site's nearest predecessors in it."""

import heapq

import numpy as np
import scipy  # It imports scipy.spatial, which is slow, only on first use.

from xmaxid.arrays import Array, Floats
from xmaxid.geometry.sites import Sites

_BLOCK = 8192  # Sites in one query of the tree.


def stretched_points(sites: Sites, ratio: float, angle: float) -> Floats:
    """Points among which the nearest are the most dependent: shrunk by `ratio` along the long axis.

    On the sphere the axis is taken at the middle of the sites.
    """
    points = sites.cartesian()
    axis = np.array([np.cos(angle), np.sin(angle)])
    if sites.spherical:
        x, y, z = points.mean(axis=0)
        lon, lat = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
        east = [-np.sin(lon), np.cos(lon), 0]
        north = [-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)]
        axis = axis @ np.array([east, north])
    return points - (1 - 1 / ratio) * np.outer((points * axis).sum(axis=1), axis)


def coarse_to_fine(points: Floats, first: int | None = None) -> Array:
    """The maximin order: each point is the farthest from all before it. It starts at `first`, or in the middle."""
    if first is None:
        first = int(np.argmin(np.linalg.norm(points - points.mean(axis=0), axis=1)))
    tree = scipy.spatial.cKDTree(points)
    gaps = np.linalg.norm(points - points[first], axis=1)
    queue = [(-gap, index) for index, gap in enumerate(gaps.tolist()) if index != first]
    heapq.heapify(queue)
    order = [first]
    while queue:
        queued, index = heapq.heappop(queue)
        gap = float(gaps[index])
        if gap < -queued:
            heapq.heappush(queue, (-gap, index))
            continue
        order.append(index)
        if gap > 0:
            near = np.array(tree.query_ball_point(points[index], gap, return_sorted=False))
            offsets = points[near] - points[index]
            gaps[near] = np.minimum(gaps[near], np.sqrt(np.einsum("ij,ij->i", offsets, offsets)))
    return np.array(order)


def earlier_neighbours(points: Floats, count: int) -> Array:
    """For each point, the `count` nearest of those before it, nearest first. Point i < count has i, then zeros."""
    neighbours = np.zeros((len(points), count), np.int32)
    start = 1
    while start < len(points):
        stop = min(max(2 * start, 4 * count), start + _BLOCK, len(points))
        tree, rows, asked = scipy.spatial.cKDTree(points[:stop]), np.arange(start, stop), 2 * count
        while rows.size:
            asked = min(asked, stop)
            found = tree.query(points[rows], k=asked)[1]
            rank = np.cumsum(found < rows[:, None], axis=1)
            row, column = np.nonzero((found < rows[:, None]) & (rank <= count))
            neighbours[rows[row], rank[row, column] - 1] = found[row, column]
            rows, asked = rows[rank[:, -1] < np.minimum(rows, count)], 2 * asked
        start = stop
    return neighbours
