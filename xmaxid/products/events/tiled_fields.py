"""The highest value of a large region's fields under many margins, found without looking at most of its sites.

Above its median, a value rises with the score and with each parameter of the margins. So no site of a tile exceeds what
the tile's highest score gives under its highest parameters, and only tiles that could hold the maximum are opened.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.geometry.sampling import curve_order
from xmaxid.margins.distribution import Distribution
from xmaxid.products.events.draws import Draws, Fields
from xmaxid.products.events.region import Region

_TILE = 16  # Sites. In a larger tile the margins differ more, and the ceiling is further above the values.
_FEWEST_SITES = 40 * _TILE  # Of an area, on average. With fewer, it is quicker to look at all.
_MEDIAN = 0.37  # As a Gumbel value, rounded up.


class _Tiles(NamedTuple):
    """An area's `sites` [tile, site], and the Gumbel values of the fields: all, and the highest of each tile."""

    sites: Array
    gumbel: Floats
    tops: Floats

    @classmethod
    def of(cls, region: Region, inside: Array, gumbel: Floats) -> Self:
        (members,) = np.nonzero(inside)
        members = members[curve_order(region.sites.x[members], region.sites.y[members])]
        sites = np.pad(members, (0, -len(members) % _TILE), "edge").reshape(-1, _TILE)
        tiled = gumbel.take(sites, axis=1)
        return cls(sites, tiled, tiled.max(axis=2).clip(_MEDIAN))

    def highest(self, distribution: Distribution) -> Floats:
        by_tile = distribution.mapped(lambda part: part[self.sites])
        ceilings = distribution.mapped(lambda part: part[self.sites.T].max(axis=0)).from_gumbel(self.tops)

        def opened(fields: Array, tiles: Array) -> Floats:
            values = by_tile.mapped(lambda part: part.take(tiles, axis=0)).from_gumbel(self.gumbel[fields, tiles])
            return np.asarray(values.max(axis=1))

        highest = opened(np.arange(len(ceilings)), ceilings.argmax(axis=1))
        fields, tiles = np.divmod(np.flatnonzero(ceilings > highest[:, None]), len(self.sites))
        np.maximum.at(highest, fields, opened(fields, tiles))
        return highest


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
                statistic[climate] = [area.highest(region.in_climate(climate)) for area in areas]
        return Draws(statistic.clip(*region.limits), self.weights, self.group, self.storm_years)


def for_many_margins(fields: Fields, region: Region) -> Fields | TiledFields:
    """The fields in the form that is quickest to measure. Areas that overlap much would each hold a copy of them."""
    sites = region.inside.sum(axis=1)
    if not region.is_highest or sites.mean() < _FEWEST_SITES or sites.sum() > 2 * len(region.sites):
        return fields
    tiles = [[_Tiles.of(region, inside, gumbel) for inside in region.inside] for gumbel in fields.gumbel]
    return TiledFields(fields.climates, tiles, fields.weights_by_climate(), fields.group, fields.storm_years)
