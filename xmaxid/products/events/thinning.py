"""A mean or an extent of many sites, from a few hundred well-spread ones that stand for their neighbours."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.summaries import pair_coefficient
from xmaxid.geometry.neighbours import coarse_to_fine, stretched_points
from xmaxid.margins.protocol import Margins
from xmaxid.products.events.region import Region
from xmaxid.products.fields import columns_of

_FEWEST, _GROWTH = 250, 1.5
# Sites that move with their stand-in add to the statistic's variance. A share s more of it shortens a normal law's
# period of 1,000 years by about 5 s, so this keeps the error to half of the 5% that a shortcut may cost.
_MOST_INFLATION = 0.005
_Q = 0.9  # The rarity at which 2 - θ serves as the correlation of two sites.


def _correlation(parameters: Parameters, typical_range: float, points: Floats) -> Callable[[Floats], Floats]:
    distances = np.geomspace(1e-5, 1, 30) * max(float(np.linalg.norm(np.ptp(points, axis=0))), 1e-9)
    known = 2 - pair_coefficient(parameters, _Q, distances, typical_range, typical_range)
    return lambda distance: np.where(distance > 0, np.interp(distance, distances, known), 1)


def _stand_ins(points: Floats, weights: Floats, correlation: Callable[[Floats], Floats]) -> Array:
    """For each of an area's points, which come from coarse to fine, the one that stands for it."""
    count = _FEWEST
    while _GROWTH * count < len(points):
        distance, nearest = scipy.spatial.cKDTree(points[:count]).query(points)
        shares, step = np.bincount(nearest, weights, count), 1 + count // _FEWEST
        between = correlation(scipy.spatial.distance.cdist(points[:count:step], points[:count])) @ shares
        variance = shares[::step] @ between / max(shares[::step].sum(), 1e-300)
        if (shares[nearest] * weights) @ (1 - correlation(distance)) <= _MOST_INFLATION * variance:
            return np.asarray(nearest)
        count = int(_GROWTH * count)
    return np.arange(len(points))


def thinned(region: Region, parameters: Parameters, margins: Margins) -> Region:
    """The region on as few sites as its dependence allows. A maximum or a user's statistic needs them all."""
    if region.kind not in ("mean", "extent") or region.inside.sum(axis=1).max() <= _GROWTH * _FEWEST:
        return region
    points = stretched_points(region.sites, parameters.anisotropy_ratio, parameters.anisotropy_angle)
    points *= np.sqrt(parameters.anisotropy_ratio)  # Distances are now the model's own.
    order, log_ranges = coarse_to_fine(points), np.log(region.ranges(parameters))
    members, stand_ins = [order[inside[order]] for inside in region.inside], []
    for own, weights in zip(members, region.weights, strict=True):
        correlation = _correlation(parameters, np.exp(log_ranges[:, own].mean(axis=1).min()), points[own])
        stand_ins.append(own[_stand_ins(points[own], weights[own], correlation)])
    kept = np.unique(np.concatenate(stand_ins))

    def gathered(values: Floats) -> Floats:
        """The weighted sums of `values` over the sites that each kept one stands for, as [area, kept site]."""
        parts = zip(members, stand_ins, region.weights * values, strict=True)
        return np.array([np.bincount(np.searchsorted(kept, to), own[at], len(kept)) for at, to, own in parts])

    weights = gathered(np.ones(()))
    few = replace(
        region, sites=region.sites.take(kept), site=region.site[:, kept], chosen=region.chosen[kept],
        inside=weights > 0, weights=weights, reference=columns_of(region.reference, kept),
        climates=columns_of(region.climates, kept),
    )  # fmt: skip
    if region.events is not None:
        events = region.events[:, kept]
        return replace(few, events=events, values=region.observed(margins) - few.measure_events(events, margins)[0])
    if region.kind == "extent" or (distributions := region.distributions(margins)) is None:
        return few
    # A stand-in lends only its score and its shape: each site keeps its own location and scale.
    location, scale, _ = distributions
    scaled = np.array([gathered(own) / own[kept] for own in scale])
    return replace(few, stand_ins=(scaled, location @ region.weights.T - np.vecdot(scaled, location[:, None, kept])))
