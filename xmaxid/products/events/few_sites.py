"""A large region's mean or extent, on a few hundred sites that stand for their neighbours."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.simulation.stand_ins import FINE, Fineness, model_points, stand_ins
from xmaxid.dependence.simulation.tilted import has_one_function
from xmaxid.geometry.neighbours import coarse_to_fine
from xmaxid.products.events.mean_variance import CHANCES, GUMBELS, PairWeights
from xmaxid.products.events.region import Region, StandIns

# What stand-ins add to the variance of a mean is taken out again. That leaves a quarter or so of their error, and lets
# a few hundred of them serve even where the range is short. An extent has no such remedy, as it is far from normal.
FOR_ANSWERS = {"mean": Fineness(fewest=160, most_inflation=0.02, enough=240), "extent": FINE}
FOR_SLOPES = {"mean": Fineness(fewest=48, most_inflation=0.15, enough=108), "extent": Fineness(64, 0.02)}
"""An answer's slope by the dependence need be known only to a tenth."""
_IF_ONE_FUNCTION = 5  # Such fields cost far less, so that many times more sites are `enough`.


class _Patches(NamedTuple):
    """An area's `members` among the region's sites, and the position in those of the one `standing` for each."""

    members: Array
    standing: Array


def thinned(region: Region, parameters: Parameters, by_kind: dict[str, Fineness] = FOR_ANSWERS) -> Region:
    """From the region at all sites, under the fitted margins. Any other statistic needs them all."""
    fineness = None if callable(region.kind) else by_kind.get(region.kind)
    if fineness is None or region.inside.sum(axis=1).max() <= fineness.most_kept_whole:
        return region
    if has_one_function(parameters):
        fineness = fineness._replace(enough=_IF_ONE_FUNCTION * fineness.enough)
    points, log_ranges = model_points(region.sites, parameters), np.log(region.ranges(parameters))
    areas = []
    for inside, weights in zip(region.inside, region.weights, strict=True):
        members = np.flatnonzero(inside)[coarse_to_fine(points[inside])]
        typical_range = np.exp(log_ranges[:, members].mean(axis=1).min())
        standing = stand_ins(points[members], weights[members], parameters, typical_range, fineness)
        areas.append(_Patches(members, standing))
    weights = _gathered(region.weights, areas)
    kept = np.flatnonzero(weights.any(axis=0))
    few = replace(region, inside=weights > 0, weights=weights).at(kept)
    if region.kind == "mean":
        found = _of_a_mean(region, areas, kept, points, log_ranges.mean(axis=0))
        return damped(replace(few, stand_ins=found), parameters)
    if few.events is None:
        return few
    return replace(few, values=region.observed - few.measure_events(few.events)[0])


def _gathered(values: Floats, areas: list[_Patches]) -> Floats:
    """Each of the `values` [area, site] is moved to the site that stands for its own."""
    rows = zip(values, areas, strict=True)
    return np.array([np.bincount(area.members[area.standing], own[area.members], len(own)) for own, area in rows])


def _of_a_mean(region: Region, areas: list[_Patches], kept: Array, points: Floats, log_ranges: Floats) -> StandIns:
    """A stand-in lends only its departure from its mean, in standard deviations: each site keeps its own two."""
    weights, offsets, centres, usual_levels = [], [], [], []
    shares = _gathered(region.weights, areas)
    for climate in range(region.climate_count):
        distribution = region.in_climate(climate)
        levels = distribution.from_gumbel(GUMBELS[:, None])
        # Limits such as zero are left out of the deviations, or a dry stand-in could get an endless weight.
        deviations = np.sqrt(CHANCES @ (levels - CHANCES @ levels) ** 2)
        means = CHANCES @ levels.clip(*region.limits)
        weights.append((_gathered(region.weights * deviations, areas) / deviations)[:, kept])
        offsets.append((region.weights - shares) @ means)
        centres.append(distribution.to_gumbel(means)[kept].clip(*GUMBELS[[0, -1]]))
        usual_levels.append(region.weights @ levels.T)
    pairs = []  # The sites' deviations in the last climate serve for all, as only their proportions matter.
    for own, (members, standing) in zip(region.weights, areas, strict=True):
        relative_ranges = np.exp(log_ranges[members] - own @ log_ranges)
        pairs.append(PairWeights.of(points[members], relative_ranges, (own * deviations)[members], standing))
    damping = np.ones((region.climate_count, len(areas)))
    return StandIns(np.array(weights), np.array(offsets), np.array(centres), damping, pairs, np.array(usual_levels))


def damped(region: Region, parameters: Parameters) -> Region:
    """So that the mean of the stand-ins has the variance of the mean of all sites, under these parameters."""
    if (found := region.stand_ins) is None:
        return region
    damping = np.empty(found.damping.shape)
    for ranges, nugget, climates in region.range_groups(parameters):
        typical_ranges = np.exp(region.weights @ np.log(ranges))
        for area, (pairs, levels) in enumerate(zip(found.pairs, found.usual_levels[climates[0]], strict=True)):
            damping[climates, area] = pairs.damping(parameters, typical_ranges[area], nugget, levels)
    return replace(region, stand_ins=found._replace(damping=damping))
