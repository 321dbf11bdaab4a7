"""A few of the simulated fields, with weights that make up for the rest, to be measured under every draw of the error.

A field is kept with a chance that makes each tenfold step of rarity keep about as many. They are picked at even steps
from the rarest down, so under the fitted margins the few give nearly the same chances as all.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.products.events.draws import Draws, Fields, Source
from xmaxid.products.events.region import Region


class _Budget(NamedTuple):
    """Between the `fewest` and the `most` fields, they have so many `values`. A share is picked `blind` to rarity."""

    fewest: int
    most: int
    values: float
    blind: float


# Other margins move the means of all fields about alike, so few will do: 1,280 leave steps of 1% in a chance. But they
# may let another site set a maximum, in a field that was nothing special.
_OF_A_MEAN = _Budget(fewest=1280, most=2560, values=2e5, blind=0.0)
_OF_OTHERS = _Budget(fewest=1024, most=16_384, values=1e6, blind=0.5)
# The far bound of a chance rests on few of the fields. With an eighth of these, it varied by 12 to 17% between seeds.
# A level moves too little with its chance to need them.
_OF_OTHER_CHANCES = _OF_OTHERS._replace(values=8e6)
_MOST_AREAS = 16  # Areas share many of their rare fields, so the number grows as the root of theirs, up to this.
_FEWEST_CALLS, _CALLS = 256, 1024  # Of a user's statistic under one draw, for each climate and area, and for all.
_HELD_VALUES = 1e7  # While the drawing goes on: 80 MB for each of its few rounds.


def _budget(region: Region, for_levels: bool = False) -> _Budget:
    if region.kind == "mean":
        return _OF_A_MEAN
    return _OF_OTHERS if for_levels else _OF_OTHER_CHANCES


def wanted(region: Region, for_levels: bool = False) -> int:
    """How many fields the bounds rest on."""
    areas, budget = len(region.inside), _budget(region, for_levels)
    if callable(region.kind):
        return max(_FEWEST_CALLS, _CALLS // (region.climate_count * areas))
    count = np.clip(budget.values / (region.climate_count * len(region.sites)), budget.fewest, budget.most)
    return int(count * np.sqrt(min(areas, _MOST_AREAS)))


def at_even_steps(chances: Floats, start: float = 0.0) -> Array:
    """Which items are picked, each about as often as its chance says, and evenly along their order.

    They are picked just that often over many values of `start` that are even between -1/2 and 1/2.
    """
    return np.asarray(np.diff(np.round(start + np.cumsum(chances)), prepend=0) > 0)


def _chances(merits: Floats, count: float) -> Floats:
    """They add up to the `count`, and are in proportion to the `merits` where they are under 1."""
    falling = np.sort(merits[merits > 0])[::-1]
    if count >= len(falling):
        return np.asarray(merits > 0, float)
    factors = (count - np.arange(len(falling))) / np.cumsum(falling[::-1])[::-1]
    return np.asarray(np.minimum(factors[np.argmax(factors * falling <= 1)] * merits, 1))


def _picked(draws: Draws, count: float, blind: float, start: float = 0.0) -> tuple[Array, Floats]:
    """About `count` of the draws, and the factors of their weights."""
    rarity = draws.rarity()
    order = np.argsort(rarity, kind="stable")
    merits = (draws.weights.max(axis=0) / rarity)[order]
    chances = _chances((1 - blind) * merits + blind * merits.mean() * (merits > 0), count)
    is_picked = at_even_steps(chances, start)
    return order[is_picked], 1 / chances[is_picked]


class Held(NamedTuple):
    """The statistic of `all` the fields under the fitted margins, and some `fields` with their `own` statistic."""

    all: Draws
    fields: Fields
    own: Draws

    @classmethod
    def of(cls, fields: Fields, fitted: Draws, source: Source, first: int, groups: int) -> Self:
        """The share of a block, from the group `first` on, in what can be held of so many `groups`.

        Each block starts its steps elsewhere. Else, where a block keeps few fields, none would keep its rarest.
        """
        region = source.region
        most = max(_HELD_VALUES / (source.distinct_ranges * len(region.sites)), wanted(region))
        start = np.random.default_rng([source.seed, first]).uniform(-0.5, 0.5)
        picked = _picked(fitted, max(most * fitted.groups / groups, 1), _budget(region).blind, start)
        return cls(fitted, fields.take(*picked), fitted.take(*picked))


def few_of(parts: Sequence[Held], region: Region, for_levels: bool = False) -> Fields:
    """The fields that the bounds rest on."""
    count = wanted(region, for_levels)
    kept, factors = _picked(Draws.joined([part.own for part in parts]), count, _budget(region, for_levels).blind)
    ends = np.cumsum([len(part.fields) for part in parts])
    taken = []
    for part, end in zip(parts, ends, strict=True):
        start = end - len(part.fields)
        is_own = (kept >= start) & (kept < end)
        taken.append(part.fields.take(kept[is_own] - start, factors[is_own]))
    return Fields.joined(taken)
