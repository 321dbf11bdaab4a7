"""A large region's mean or extent, on a few hundred sites that stand for their neighbours."""

from dataclasses import replace

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.simulation.stand_ins import FINE, Fineness, model_points, stand_ins
from xmaxid.geometry.neighbours import coarse_to_fine
from xmaxid.products.events.region import Region

_USUAL, _RARE = 0.0, 3.5  # The Gumbel values of 1.6 and of 35 years, between which most of a rare field's sites lie.


def thinned(region: Region, parameters: Parameters, fineness: Fineness = FINE) -> Region:
    """A maximum or a user's statistic needs all sites. The region may have been thinned before."""
    if region.kind not in ("mean", "extent") or region.inside.sum(axis=1).max() <= fineness.most_kept_whole:
        return region
    assert region.distributions is not None and region.shared_error is None
    points = model_points(region.sites, parameters)
    order, log_ranges = coarse_to_fine(points), np.log(region.ranges(parameters))
    members, standing = [order[inside[order]] for inside in region.inside], []
    for own, weights in zip(members, region.weights, strict=True):
        typical_range = np.exp(log_ranges[:, own].mean(axis=1).min())
        standing.append(own[stand_ins(points[own], weights[own], parameters, typical_range, fineness)])
    kept = np.unique(np.concatenate(standing))

    def gathered(values: Floats) -> Floats:
        """The sums of `values` [area, site] over the sites that each kept one stands for."""
        parts = zip(members, standing, values, strict=True)
        return np.array([np.bincount(np.searchsorted(kept, to), own[at], len(kept)) for at, to, own in parts])

    of_few = gathered(region.weights)
    few = replace(region.at(kept), inside=of_few > 0, weights=of_few)
    if few.events is not None:
        return replace(few, values=region.observed - few.measure_events(few.events)[0])
    if region.kind == "extent":
        return few
    # A stand-in lends only its score and its shape: each site keeps its own usual and rare levels.
    usual = region.distributions.from_gumbel(_USUAL)
    rise = region.distributions.from_gumbel(_RARE) - usual
    weights, offsets = region.stand_ins or (region.weights[None], np.zeros(()))
    weights = np.broadcast_to(weights, (region.climate_count, *region.weights.shape))
    scaled = np.array([gathered(own * by_site) / by_site[kept] for own, by_site in zip(weights, rise, strict=True)])
    offsets = offsets + np.vecdot(weights, usual[:, None]) - np.vecdot(scaled, usual[:, None, kept])
    return replace(few, stand_ins=(scaled, offsets))
