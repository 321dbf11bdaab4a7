"""Thiessen weights: the share of an outline's area that is nearest to each gauge."""

from typing import Any

import numpy as np
import scipy

from xmaxid.arrays import Floats
from xmaxid.errors import Argument, InputError, Message, warn
from xmaxid.geometry.sites import Sites
from xmaxid.regions.even_places import places_among
from xmaxid.regions.masks import REGION, Regions, is_outline, labels_of
from xmaxid.regions.outlines import is_named

_POINTS = 100_000  # Of equal area. Counting them gives a share to 0.001, on the globe and in any projection alike.


def thiessen_weights(region: Any, sites: Sites) -> tuple[Regions, Floats]:
    """The regions, as the gauges that have weight in them, and the weights [region, site]."""
    if is_named(region) and region:
        weights = np.array([_shares(own, sites, Message(f"The region {name!r}")) for name, own in region.items()])
        return Regions(weights > 0, labels_of(region)), weights
    weights = _shares(region, sites, Message(Argument(REGION)))[None]
    return Regions(weights > 0, {}), weights


def _shares(region: Any, sites: Sites, what: Message) -> Floats:
    """Gauges at one position share their part."""
    if not is_outline(region):
        raise InputError(what, " must be a polygon or a box, whose area ", Argument("weights", "thiessen"), " divides.")
    placed = np.flatnonzero(np.isfinite(sites.x + sites.y))
    gauges, owner, counts = np.unique(sites.take(placed).cartesian(), axis=0, return_inverse=True, return_counts=True)
    points = places_among(sites, region, what, _POINTS).cartesian()
    distances, nearest = scipy.spatial.cKDTree(gauges).query(points)
    if distances.min() > max(np.linalg.norm(np.ptp(own, axis=0)) for own in (gauges, points)):
        warn(what, " lies far from every gauge. Check the order of its coordinates.")
    shares = np.zeros(len(sites))
    shares[placed] = (np.bincount(nearest, minlength=len(gauges)) / counts / len(points))[owner.ravel()]
    return shares
