"""Weighted draws of a region's statistic, and the probabilities and levels that they give."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.simulation import tilted
from xmaxid.dependence.simulation.simulator import Simulator
from xmaxid.products.events.region import Region
from xmaxid.resampling.drawing import spans

UNSEEN = 3
"""If none of n draws reaches an event, its probability is below 3 / n, with 95% confidence."""
_BLOCK_VALUES = 500_000
_MOST_TASKS = 64
_WORK_OF_A_CALL = 1000  # Of a user's statistic.
# Other sites may set a regional maximum at other rarities and in other climates, so they are looked for in several.
_PICKING_PERIODS, _PICKING_CLIMATES = np.array([10, 1000, 100_000]), 4


@dataclass(frozen=True)
class Draws:
    """The `statistic` [climate, area, draw] with its `weights` [climate, draw], in independent groups of `group`.

    Draws are years, unless they are the single storms of so many `storm_years`. Weights are then numbers of storms.
    """

    statistic: Floats
    weights: Floats
    group: int
    storm_years: int = 0
    _sorted: dict[tuple[int, int], tuple[Floats, Floats]] = field(default_factory=dict, repr=False)

    @classmethod
    def joined(cls, parts: Sequence["Draws"]) -> "Draws":
        statistic, weights = (
            np.concatenate([getattr(p, name) for p in parts], -1) for name in ("statistic", "weights")
        )
        return cls(statistic, weights, parts[0].group, sum(part.storm_years for part in parts))

    @property
    def groups(self) -> int:
        return int(self.weights.shape[1] // self.group)

    @property
    def rarest(self) -> float:
        """A smaller probability is out of reach."""
        return tilted.RAREST if self.group > 1 else 0.0

    def take(self, kept: Array, factors: Floats) -> "Draws":
        """Some draws, with their weights times the `factors`. They give chances and levels, but no errors."""
        return Draws(self.statistic[..., kept], self.weights[:, kept] * factors, self.group, self.storm_years)

    def _yearly(self, climate: int, weight: Floats) -> Floats:
        """How many draws a year has, on average, of those with this total `weight`."""
        return np.asarray(weight / (self.storm_years or self.weights[climate].sum()))

    def _chance_of(self, climate: int, weight: Floats) -> Floats:
        """That a year has any of them. Storms come as a Poisson process."""
        yearly = self._yearly(climate, weight)
        return np.asarray(-np.expm1(-yearly) if self.storm_years else np.minimum(yearly, 1))

    def rarity(self) -> Floats:
        """How often a year reaches each draw, in the climate and the area in which that is least."""
        rarity = np.full(self.weights.shape[1], np.inf)
        for climate, (statistic, weights) in enumerate(zip(self.statistic, self.weights, strict=True)):
            for order in np.argsort(-statistic):
                rarity[order] = np.minimum(rarity[order], self._yearly(climate, np.cumsum(weights[order])))
        return np.maximum(rarity, tilted.RAREST)

    def reached(self, climate: int, areas: Array | int, values: Floats | float) -> Array:
        """Which draws reach the value in every one of the areas."""
        return np.asarray((self.statistic[climate, np.atleast_1d(areas)] >= np.reshape(values, (-1, 1))).all(axis=0))

    def chance(self, climate: int, reached: Array) -> float:
        return float(self._chance_of(climate, self.weights[climate] @ reached))

    def errors(self, climate: int, reached: Array) -> Floats:
        """Each group's part in the error of the `chance`. Their squares add up to its variance."""
        weights, chance = self.weights[climate], self.chance(climate, reached)
        if self.storm_years:
            by_group = (weights * reached).reshape(-1, self.group).sum(axis=1)
            return self._yearly(climate, (1 - chance) * (by_group - by_group.mean()))
        return self._yearly(climate, (weights * (reached - chance)).reshape(-1, self.group).sum(axis=1))

    def curve(self, climate: int, area: int) -> tuple[Floats, Floats]:
        """The statistic from its highest draw down, and the chance of reaching each."""
        if (climate, area) not in self._sorted:
            counted = np.flatnonzero(self.weights[climate])
            order = counted[np.argsort(-self.statistic[climate, area, counted])]
            chances = self._chance_of(climate, np.cumsum(self.weights[climate, order]))
            self._sorted[climate, area] = self.statistic[climate, area, order], chances
        return self._sorted[climate, area]

    def level(self, climate: int, area: int, chance: Floats | float) -> Floats:
        """The highest value that is reached with at least this chance."""
        values, chances = self.curve(climate, area)
        return np.asarray(values[np.searchsorted(chances, np.multiply(chance, 1 - 1e-9)).clip(max=len(values) - 1)])

    def least(self, climate: int, area: int) -> float:
        """What the chance of an event is below, if no draw reaches it."""
        chances = self.curve(climate, area)[1]
        return max(float(chances[min(UNSEEN, len(chances)) - 1]), self.rarest)


@dataclass(frozen=True)
class Fields:
    """For each set of climates that share their ranges: standard Gumbel values [draw, site], and their weights.

    `group` and `storm_years` are as in `Draws`.
    """

    climates: list[Array]
    gumbel: list[Floats]
    weights: list[Floats]
    group: int
    storm_years: int = 0

    @classmethod
    def joined(cls, parts: Sequence["Fields"]) -> "Fields":
        gumbel, weights = (
            [np.concatenate(own) for own in zip(*(getattr(part, name) for part in parts), strict=True)]
            for name in ("gumbel", "weights")
        )
        return cls(parts[0].climates, gumbel, weights, parts[0].group, sum(part.storm_years for part in parts))

    def __len__(self) -> int:
        return len(self.weights[0])

    def take(self, kept: Array, factors: Floats) -> "Fields":
        """Some fields, with their weights times the `factors`."""
        gumbel, weights = [own[kept] for own in self.gumbel], [own[kept] * factors for own in self.weights]
        return replace(self, gumbel=gumbel, weights=weights)

    def weights_by_climate(self) -> Floats:
        """As [climate, draw]."""
        weights = np.empty((sum(map(len, self.climates)), len(self)))
        for climates, own in zip(self.climates, self.weights, strict=True):
            weights[climates] = own
        return weights

    def measured(self, region: Region, first: int = 0) -> Draws:
        """The fields are numbered from `first`, which settles each one's draw of a shared error."""
        count = len(self)
        numbers = first + np.arange(count)
        statistic = np.empty((region.climate_count, len(region.periods) * len(region.inside), count))
        weights = self.weights_by_climate()
        for climates, gumbel in zip(self.climates, self.gumbel, strict=True):
            for climate in climates:
                statistic[climate] = region.statistic(gumbel, climate, numbers)
                if region.shared_error is not None:
                    weights[climate] *= region.shared_error.weights(climate, numbers)
        return Draws(statistic, weights, self.group, self.storm_years)


@dataclass(frozen=True)
class Source:
    """Simulates a region, with the same random numbers in every climate. With `shares` the draws are tilted.

    Fields that are `for_any_margins` may be measured under others than the region's own.
    """

    region: Region
    simulator: Simulator
    seed: int
    shares: Floats | None = None
    for_any_margins: bool = True

    @property
    def group(self) -> int:
        return 1 if self.shares is None else tilted.GROUP

    @cached_property
    def draws_storms(self) -> bool:
        """One storm sets a region's highest value. But other margins may favour sites that few of the storms reach."""
        region, has_storms = self.region, not tilted.has_one_function(self.simulator.parameters)
        return has_storms and region.is_highest and not (self.for_any_margins or region.is_joint)

    @cached_property
    def _range_groups(self) -> list[tuple[Floats, Floats, Array]]:
        return list(self.region.range_groups(self.simulator.parameters))

    @property
    def distinct_ranges(self) -> int:
        """How many sets of fields the climates need."""
        return len(self._range_groups)

    @property
    def work(self) -> float:
        """The values behind one group of draws, as a measure of effort that is the same on any machine.

        A field at n sites is the maximum of about √n functions, and each area then reads it once.
        """
        region, sites = self.region, len(self.region.sites)
        calls = region.climate_count * len(region.inside) * callable(region.kind)
        are_single = self.draws_storms or tilted.has_one_function(self.simulator.parameters)
        functions = self.group if are_single else np.sqrt(sites)
        return float(self.distinct_ranges * sites * (functions + len(region.inside)) + _WORK_OF_A_CALL * calls)

    def _cost(self) -> float:
        """Rough seconds for one plain draw. They size its tasks, and no result depends on them."""
        region, sites = self.region, len(self.region.sites)
        an_area = 1e-4 if callable(region.kind) else 5e-8 + 1e-9 * sites
        measuring = region.climate_count * (8e-9 * sites + an_area * len(region.inside))
        return self.distinct_ranges * (self.simulator.cost + 5e-8 * sites) + measuring

    def fields(self, span: tuple[int, int]) -> Fields:
        climates, gumbels, weights, count = [], [], [], span[1] - span[0]
        draw_tilted = tilted.tilted_storms if self.draws_storms else tilted.tilted_fields
        for ranges, nugget, own in self._range_groups:
            simulator = self.simulator.with_nuggets(nugget)
            if self.shares is None:
                gumbel, weight = -np.log(-np.log(simulator.draw(ranges, self.seed, *span))), np.ones(count)
            else:
                gumbel, weight = draw_tilted(simulator, ranges, self.shares, self.seed, span)
            climates.append(own)
            gumbels.append(gumbel)
            weights.append(weight)
        return Fields(climates, gumbels, weights, self.group, count if self.draws_storms else 0)

    def blocks(self, span: tuple[int, int]) -> list[tuple[int, int]]:
        """The span in pieces whose fields take little memory."""
        region = self.region
        step = max(16, _BLOCK_VALUES // (self.group * region.climate_count * (len(region.sites) + len(region.inside))))
        return _split(span, math.ceil((span[1] - span[0]) / step))

    def plain_tasks(self, n: int) -> list[tuple[int, int]]:
        return spans(n, self._cost(), _MOST_TASKS)

    def tilted_tasks(self, span: tuple[int, int]) -> list[tuple[int, int]]:
        """Tilted draws depend on their spans, so these follow from counts alone. They come in fours, to share well."""
        return _split(span, min(4 * math.ceil(len(self.blocks(span)) / 4), _MOST_TASKS))


def _split(span: tuple[int, int], count: int) -> list[tuple[int, int]]:
    return list(pairwise(np.unique(np.linspace(*span, count + 1, dtype=int)).tolist()))


def draws_of(span: tuple[int, int], source: Source) -> Draws:
    region, group = source.region, source.group
    return Draws.joined([source.fields(own).measured(region, group * own[0]) for own in source.blocks(span)])


def _setting(region: Region) -> Floats:
    """Each site's share [climate and period, area, site] in the passings of its area's highest return level."""
    shares = []
    for climate in np.unique(np.linspace(0, region.climate_count - 1, _PICKING_CLIMATES, dtype=int)):
        distribution = region.in_climate(climate)
        levels = distribution.return_level(_PICKING_PERIODS[:, None, None])
        highest = np.where(region.inside, levels, -np.inf).max(axis=2, keepdims=True)
        chances = (np.nan_to_num(distribution.survival(highest)) + np.finfo(float).tiny) * region.inside
        shares.append(chances / chances.sum(axis=2, keepdims=True))
    return np.concatenate(shares)


def picking_shares(region: Region, others: Sequence[Region] = ()) -> Floats:
    """How often each site is made extreme: each area alike, and for a maximum mostly the sites that can set it.

    Those may be quite different ones in the `others`, which are the region under draws of the margins' error.
    """
    shares = region.inside / region.inside.sum(axis=1, keepdims=True)
    if region.kind in ("mean", "extent"):
        shares = shares + region.weights
    elif region.is_highest:
        shares = shares + 2 * _setting(region).mean(axis=0)
        if others:  # The mean variance of their chances is least if shares go with the root of the mean square.
            roots = np.sqrt(sum(np.square(_setting(other)).mean(axis=0) for other in others))
            shares = shares + 3 * roots / roots.sum(axis=1, keepdims=True)
    return np.asarray(shares.sum(axis=0) / shares.sum())
