"""A few hundred well-spread sites whose scores can stand for those of their neighbours."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.summaries import pair_coefficient
from xmaxid.geometry.neighbours import stretched_points
from xmaxid.geometry.sites import Sites

_FEWEST, _GROWTH = 250, 1.5  # Fewer sites would save little, and each try has half as many again.
# Sites that move with their stand-in add to the statistic's variance. A share s more of it shortens a normal law's
# period of 1,000 years by about 5 s. A shortcut may cost 5%, and s is only roughly known.
_MOST_INFLATION = 0.003
_MOVES = 4  # More would move the stand-ins by a small part of their spacing.
_LEAST_ROUGH = 0.25  # Even a smooth field bends between stand-ins, most of all at its peaks.
_Q = 0.9  # The rarity at which 2 - θ serves as the correlation of two sites.

Correlation = Callable[[Floats], Floats]


class Fineness(NamedTuple):
    """There are at least the `fewest` stand-ins, and they add at most this share to the variance of a mean.

    Once there are `enough`, they may add more.
    """

    fewest: int
    most_inflation: float
    enough: float = np.inf

    @property
    def most_kept_whole(self) -> int:
        return int(_GROWTH * self.fewest)


FINE = Fineness(_FEWEST, _MOST_INFLATION)
MOST_KEPT_WHOLE = FINE.most_kept_whole


def model_points(sites: Sites, parameters: Parameters) -> Floats:
    """Points whose distances are the model's own."""
    ratio = parameters.anisotropy_ratio
    return np.asarray(stretched_points(sites, ratio, parameters.anisotropy_angle) * np.sqrt(ratio))


def _tabulated(correlation: Correlation, points: Floats) -> Correlation:
    distances = np.geomspace(1e-5, 1, 30) * max(float(np.linalg.norm(np.ptp(points, axis=0))), 1e-9)
    known = correlation(distances)
    return lambda distance: np.where(distance > 0, np.interp(distance, distances, known), 1)


def stand_ins(
    points: Floats, weights: Floats, parameters: Parameters, typical_range: float, fineness: Fineness = FINE
) -> Array:
    """As `standing_for`, in a model of years."""

    def correlation(distances: Floats) -> Floats:
        return np.asarray(2 - pair_coefficient(parameters, _Q, distances, typical_range, typical_range))

    return standing_for(points, weights, correlation, fineness)


def _centred(points: Floats, weights: Floats, nearest: Array) -> Array:
    """Each stand-in moves to the middle of the points that it stands for (Lloyd's method), where slopes cancel."""
    for _ in range(_MOVES):
        shares = np.bincount(nearest, weights)
        totals = np.column_stack([np.bincount(nearest, weights * axis) for axis in points.T])
        middles = totals[shares > 0] / shares[shares > 0, None]
        nearest = scipy.spatial.cKDTree(middles).query(points)[1]
    chosen = np.unique(scipy.spatial.cKDTree(points).query(middles)[1])
    return np.asarray(chosen[scipy.spatial.cKDTree(points[chosen]).query(points)[1]])


def _rough_part(correlation: Correlation, distance: Floats) -> Floats:
    """Of the variance between a point and its centred stand-in, what does not cancel in a mean.

    That is what a straight line through its values at one and at two `distance`s leaves at no distance.
    """
    near, far = 1 - correlation(distance), 1 - correlation(2 * distance)
    return np.maximum(2 * near - far, _LEAST_ROUGH * near)


def standing_for(points: Floats, weights: Floats, by_distance: Correlation, fineness: Fineness) -> Array:
    """For each of an area's points, which come from coarse to fine, the one that stands for it."""
    count, correlation = fineness.fewest, _tabulated(by_distance, points)
    while _GROWTH * count < len(points):
        distance, nearest = scipy.spatial.cKDTree(points[:count]).query(points)
        shares, step = np.bincount(nearest, weights, count), 1 + count // _FEWEST
        between = correlation(scipy.spatial.distance.cdist(points[:count:step], points[:count])) @ shares
        variance = shares[::step] @ between / max(shares[::step].sum(), 1e-300)
        added = (shares[nearest] * weights) @ _rough_part(correlation, distance)
        if added <= fineness.most_inflation * variance or count >= fineness.enough:
            return _centred(points, weights, nearest)
        count = int(_GROWTH * count)
    return np.arange(len(points))
