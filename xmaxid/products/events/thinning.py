"""A mean or an extent of many sites, from a few hundred well-spread ones that stand for their neighbours."""

from dataclasses import replace

import numpy as np

from xmaxid.arrays import Floats, at_sites
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.simulation.stand_ins import MOST_KEPT_WHOLE, model_points, stand_ins
from xmaxid.geometry.neighbours import coarse_to_fine
from xmaxid.margins.protocol import Margins
from xmaxid.products.events.region import Region


def thinned(region: Region, parameters: Parameters, margins: Margins) -> Region:
    """The region on as few sites as its dependence allows. A maximum or a user's statistic needs them all."""
    if region.kind not in ("mean", "extent") or region.inside.sum(axis=1).max() <= MOST_KEPT_WHOLE:
        return region
    points = model_points(region.sites, parameters)
    order, log_ranges = coarse_to_fine(points), np.log(region.ranges(parameters))
    members, standing = [order[inside[order]] for inside in region.inside], []
    for own, weights in zip(members, region.weights, strict=True):
        typical_range = np.exp(log_ranges[:, own].mean(axis=1).min())
        standing.append(own[stand_ins(points[own], weights[own], parameters, typical_range)])
    kept = np.unique(np.concatenate(standing))

    def gathered(values: Floats) -> Floats:
        """The weighted sums of `values` over the sites that each kept one stands for, as [area, kept site]."""
        parts = zip(members, standing, region.weights * values, strict=True)
        return np.array([np.bincount(np.searchsorted(kept, to), own[at], len(kept)) for at, to, own in parts])

    weights = gathered(np.ones(()))
    few = replace(region, sites=region.sites.take(kept), site=region.site[:, kept], chosen=region.chosen[kept])
    few = replace(few, reference=at_sites(region.reference, kept), climates=at_sites(region.climates, kept))
    few = replace(few, inside=weights > 0, weights=weights)
    if region.events is not None:
        events = region.events[:, kept]
        return replace(few, events=events, values=region.observed(margins) - few.measure_events(events, margins)[0])
    if region.kind == "extent":
        return few
    # A stand-in lends only its score and its shape: each site keeps its own location and scale.
    distributions = region.distributions(margins)
    location, scale = distributions.location, distributions.scale
    scaled = np.array([gathered(own) / own[kept] for own in scale])
    return replace(few, stand_ins=(scaled, location @ region.weights.T - np.vecdot(scaled, location[:, None, kept])))
