"""An order of the sites from coarse to fine, and each site's nearest predecessors in it."""

import numpy as np
import scipy  # It imports scipy.spatial, which is slow, only on first use.

from xmaxid.arrays import Array, Floats
from xmaxid.geometry.sites import Sites
from xmaxid.kernels.sampling.maximin import LEAF, fill_order

_BLOCK = 8192  # Sites in one query of the tree.
_FEWEST_FOR_A_MEDIAN = 3  # Their median passes over one odd site, such as a summit.
_SAME_PLACE = 3e-7  # Relative to the coordinates' size. Single precision holds a position to about this.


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
    leaves = 1 << ((len(points) - 1) // LEAF).bit_length()
    by_place = scipy.spatial.cKDTree(points, leafsize=LEAF // 2).indices
    # Spreading the padding evenly makes the halves of the leaves those of the k-d tree, whose boxes do not overlap.
    slots = np.arange(leaves * LEAF) * len(points) // (leaves * LEAF)
    labels, gaps = by_place[slots], np.where(np.diff(slots, prepend=-1), np.inf, -1.0)
    padded = np.ascontiguousarray(points[labels], dtype=float)
    low, high = np.zeros((2, 2 * leaves, points.shape[1]))
    for count in 2 ** np.arange(leaves.bit_length()):
        boxes = padded.reshape(count, -1, points.shape[1])
        low[count : 2 * count], high[count : 2 * count] = boxes.min(axis=1), boxes.max(axis=1)
    order = np.empty(len(points), np.int64)
    fill_order(padded, labels, low, high, gaps, int(np.argmax(labels == first)), order)
    return order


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


def site_at(sites: Sites, places: Sites) -> Array:
    """For each place the index of a site that lies there, or -1. Every site must have a position."""
    points, asked = sites.cartesian(), places.cartesian()
    distance, nearest = scipy.spatial.cKDTree(points).query(np.nan_to_num(asked))
    return np.where(distance <= _SAME_PLACE * np.abs(points).max(), nearest, -1)


def nearby_median(sites: Sites, values: Floats, places: Sites) -> Floats:
    """For each place the value of a site that lies there, or else the median of the nearest sites that have one."""
    known = np.flatnonzero(np.isfinite(values + sites.x + sites.y))
    points, asked = sites.take(known).cartesian(), places.cartesian()
    ranks = np.arange(min(_FEWEST_FOR_A_MEDIAN, len(known))) + 1
    _, nearest = scipy.spatial.cKDTree(points).query(np.nan_to_num(asked), ranks)
    there = site_at(sites.take(known), places)
    found = np.where(there < 0, np.median(values[known[nearest]], axis=1), values[known[there]])
    return np.where(np.isfinite(asked).all(axis=1), found, np.nan)
