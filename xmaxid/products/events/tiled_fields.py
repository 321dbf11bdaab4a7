"""The highest or lowest value of a large region's fields under many margins, found without looking at most sites.

A value rises with the score, the location and the shape. With the scale it rises above the median, and may fall below.
So the extremes of these in a tile bound all its values, and only tiles that could hold the answer are opened.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.geometry.sampling import curve_order
from xmaxid.margins.distribution import Distribution
from xmaxid.products.events.draws import Draws, Fields
from xmaxid.products.events.region import Region

_TILE = 16  # Sites. In a larger tile the margins differ more, and the bound is further from the values.
_FEWEST_SITES = 40 * _TILE  # Of an area, on average. With fewer, it is quicker to look at all.
_MEDIAN = 0.37  # As a Gumbel value, rounded up.


class _Tiles(NamedTuple):
    """An area's `sites` [tile, site], and the Gumbel values of the fields: all, and each tile's most extreme."""

    sites: Array
    gumbel: Floats
    extremes: Floats

    @classmethod
    def of(cls, region: Region, inside: Array, gumbel: Floats) -> Self:
        (members,) = np.nonzero(inside)
        members = members[curve_order(region.sites.x[members], region.sites.y[members])]
        sites = np.pad(members, (0, -len(members) % _TILE), "edge").reshape(-1, _TILE)
        tiled = gumbel.take(sites, axis=1)
        return cls(sites, tiled, tiled.max(axis=2).clip(_MEDIAN) if region.is_highest else tiled.min(axis=2))

    def _ceilings(self, distribution: Distribution) -> Floats:
        return distribution.mapped(lambda part: part[self.sites.T].max(axis=0)).from_gumbel(self.extremes)

    def _floors(self, distribution: Distribution) -> Floats:
        narrow = distribution.mapped(lambda part: part[self.sites.T].min(axis=0))
        wide = replace(narrow, scale=distribution.scale[self.sites.T].max(axis=0))
        return np.asarray(np.minimum(narrow.from_gumbel(self.extremes), wide.from_gumbel(self.extremes)))

    def extreme(self, distribution: Distribution, is_highest: bool) -> Floats:
        """Of each field: its highest value, or else its lowest."""
        by_tile = distribution.mapped(lambda part: part[self.sites])
        further, is_past = (np.maximum, np.greater) if is_highest else (np.minimum, np.less)
        bounds = self._ceilings(distribution) if is_highest else self._floors(distribution)

        def opened(fields: Array, tiles: Array) -> Floats:
            values = by_tile.mapped(lambda part: part.take(tiles, axis=0)).from_gumbel(self.gumbel[fields, tiles])
            return np.asarray(further.reduce(values, axis=1))

        found = opened(np.arange(len(bounds)), bounds.argmax(axis=1) if is_highest else bounds.argmin(axis=1))
        fields, tiles = np.divmod(np.flatnonzero(is_past(bounds, found[:, None])), len(self.sites))
        further.at(found, fields, opened(fields, tiles))
        return found


@dataclass(frozen=True)
class TiledFields:
    """What `Fields` holds, with the `tiles` of each area for each set of `climates`."""

    climates: list[Array]
    tiles: list[list[_Tiles]]
    weights: Floats
    group: int
    storm_years: int

    def __len__(self) -> int:
        return int(self.weights.shape[1])

    def measured(self, region: Region) -> Draws:
        statistic = np.empty((region.climate_count, len(region.inside), len(self)))
        for climates, areas in zip(self.climates, self.tiles, strict=True):
            for climate in climates:
                statistic[climate] = [area.extreme(region.in_climate(climate), region.is_highest) for area in areas]
        return Draws(statistic.clip(*region.limits), self.weights, self.group, self.storm_years)


def for_many_margins(fields: Fields, region: Region) -> Fields | TiledFields:
    """The fields in the form that is quickest to measure. Areas that overlap much would each hold a copy of them."""
    sites = region.inside.sum(axis=1)
    if region.kind not in ("max", "min") or sites.mean() < _FEWEST_SITES or sites.sum() > 2 * len(region.sites):
        return fields
    tiles = [[_Tiles.of(region, inside, gumbel) for inside in region.inside] for gumbel in fields.gumbel]
    return TiledFields(fields.climates, tiles, fields.weights_by_climate(), fields.group, fields.storm_years)
