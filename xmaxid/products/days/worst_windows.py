"""Each simulated year's worst windows.

Only a few windows of a year can be its worst. They are found once, and measured again in every climate and under every
draw of the margins.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple, Self

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.days.margins import Bent, DayMargins, to_reduced
from xmaxid.days.windows import value_table
from xmaxid.margins.distribution import Distribution
from xmaxid.products.days.day_region import DayRegion
from xmaxid.products.days.seasons import steps
from xmaxid.products.events.draws import Draws
from xmaxid.products.events.region import Region

_TIE_BREAK = 1e-4  # Of an extent: less than the share of a place, so it only orders the windows that tie.


def candidate_count(lengths: Array | int) -> Array:
    """Windows a year and area. Other margins seldom make a day the worst that was fourth before.

    One storm fills several longer windows, so those need more.
    """
    return np.asarray(np.minimum(2 + lengths, 5))


@dataclass(frozen=True)
class Target:
    """Areas that share their window, with the `columns` of their sites, and an extent's index of its `period`."""

    areas: Array
    columns: Array
    length: int
    period: int

    @classmethod
    def all_of(cls, region: DayRegion) -> list[Self]:
        return [
            cls(areas, np.flatnonzero(region.inside[areas].any(axis=0)), int(region.lengths[areas[0]]), period)
            for period in range(len(region.periods))
            for areas in region.together
        ]

    def judge(self, region: DayRegion) -> "_Judge":
        own, areas = region.at(self.columns), self.areas
        levels = None if own.levels is None else own.window_levels(self.length)[[self.period]]
        thresholds = None if own.thresholds is None else own.thresholds[areas]
        own = replace(own, inside=own.inside[areas], weights=own.weights[areas], levels=levels, thresholds=thresholds)
        return _Judge(self, own, region.observed[areas] if len(areas) > 1 else np.zeros(1))


class _Judge(NamedTuple):
    """A target under some margins. Its `region` has only its own areas and sites, and its window's levels."""

    target: Target
    region: DayRegion
    observed: Floats

    def statistic(self, means: Floats, climate: int) -> Floats:
        """Of the means [year, window, site] over windows, as [area, year, window]."""
        factor = self.region.windows.factor(self.target.length)
        if self.region.kind == "mean":
            return self._rescaled(self._area_means(means), climate)
        return self.region.measure(factor * means.reshape(-1, means.shape[2])).reshape(-1, *means.shape[:2])

    def _area_means(self, values: Floats) -> Floats:
        return np.tensordot(self.region.weights.astype(values.dtype), values, (1, 2))

    def _rescaled(self, means: Floats, climate: int) -> Floats:
        if (rescaling := self.region.rescaling) is not None:
            factor, offset = (part[climate, self.target.areas, None, None] for part in rescaling)
            means = (factor * means + offset).clip(*self.region.limits)
        return self.region.windows.factor(self.target.length) * means

    def severity(self, statistic: Floats) -> Floats:
        """As [year, window]. It reaches 0 where several areas all reach their events."""
        return np.asarray((statistic - self.observed[:, None, None]).min(axis=0))

    def worst(self, days: Bent, yearly: Distribution, climate: int) -> Floats:
        """The statistic [area, year] of each year's worst candidate. `yearly` is at the sites of all targets."""
        own = yearly.mapped(lambda part: part[..., self.target.columns])
        values = days.values(own, self.region.reduction.take(climate)).clip(*self.region.limits)
        means = values.mean(axis=2)
        each = self.statistic(means.max(axis=1, keepdims=True) if self.region.is_by_site else means, climate)
        return np.asarray(each[:, np.arange(len(values)), self.severity(each).argmax(axis=1)])

    def worst_starts(self, values: Array, climate: int) -> Array:
        """The first days [year, candidate] of the worst windows in seasons of values [year, day, site].

        If each site has windows of its own, they are [year, candidate, site].
        """
        region, length = self.region, self.target.length
        if region.is_by_site:
            severity = _running_means(values, length)
        elif region.kind == "mean":  # It may come before the window's mean, which is then of one series only.
            means = _running_means(self._area_means(values).transpose(1, 2, 0), length).transpose(2, 0, 1)
            severity = self.severity(self._rescaled(means, climate))
        else:
            means = _running_means(values, length)
            severity = self.severity(self.statistic(means, climate))
        if region.levels is not None:
            levels = region.levels[0] / region.windows.factor(length)
            nearest = ((means - levels) / region.reduction.unit[climate]).max(axis=2)
            severity = severity + _TIE_BREAK * np.arctan(nearest)
        count = min(int(candidate_count(length)), severity.shape[1])
        return np.argpartition(severity, -count, axis=1)[:, -count:]


def _running_means(values: Array, length: int) -> Array:
    """Along the second axis."""
    count = values.shape[1] - length + 1
    return values if length == 1 else np.asarray(sum(values[:, day : day + count] for day in range(length)) / length)


class Candidates(NamedTuple):
    """A target's `days` as [year, candidate, day, site], which serve some `climates`."""

    target: Target
    climates: Array
    days: Bent


@dataclass(frozen=True)
class Search:
    """Finds the candidates for `climates` that share their scores. It judges by a table of values in some of them."""

    climates: Array
    margins: DayMargins
    tables: dict[int, Array]
    judges: list[_Judge]

    @classmethod
    def of(cls, region: DayRegion, margins: DayMargins, climates: Array) -> Self:
        """Which day is worst hardly depends on the climate. Only an extent, which counts sites, needs the ends too."""
        assert region.distributions is not None
        ordered = climates[np.argsort(region.distributions.location[climates].mean(axis=1), kind="stable")]
        judged = ordered[[0, len(ordered) // 2, -1] if region.kind == "extent" else [len(ordered) // 2]]
        tables = {}
        for climate in judged.tolist():
            table = value_table(margins, region.in_climate(climate), region.reduction.take(climate))
            tables[climate] = table.clip(*region.limits)
        return cls(climates, margins, tables, [target.judge(region) for target in Target.all_of(region)])

    def candidates(self, scores: Array) -> list[Candidates]:
        """Of seasons of normal scores [year, day, site]."""
        margins, years, found = self.margins, np.arange(len(scores))[:, None, None], []
        values = {climate: to_reduced(scores, table, margins.season) for climate, table in self.tables.items()}
        for judge in self.judges:
            target = judge.target
            columns = slice(None) if len(target.columns) == scores.shape[2] else target.columns
            starts = np.hstack([judge.worst_starts(own[:, :, columns], climate) for climate, own in values.items()])
            if judge.region.is_by_site:
                days = starts[:, :, None] + np.arange(target.length)[:, None]
                reduced = margins.reduced(scores)[years[..., None], days, target.columns]
            else:
                days = starts[:, :, None] + np.arange(target.length)
                reduced = margins.reduced_on(days, scores[years, days])[..., columns]
            found.append(Candidates(target, self.climates, margins.bent(reduced, target.columns)))
        return found


def _margins(region: DayRegion, climate: int, years: Array) -> Distribution:
    """Ones that broadcast with [year, candidate, day, site]. In a predictive answer each year draws its own."""
    if region.shared_error is None:
        return region.in_climate(climate)
    return region.shared_error.distributions(climate, years).mapped(lambda part: part[:, None, None])


@dataclass(frozen=True)
class WorstWindows:
    """The candidates of the `years` with these numbers, and each year's weight."""

    candidates: list[Candidates]
    years: Array
    weights: Floats

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        candidates = []
        for own in zip(*(part.candidates for part in parts), strict=True):
            days = Bent(*map(np.concatenate, zip(*(some.days for some in own), strict=True)))
            candidates.append(own[0]._replace(days=days))
        years = np.concatenate([part.years for part in parts])
        return cls(candidates, years, np.concatenate([part.weights for part in parts]))

    def __len__(self) -> int:
        return len(self.weights)

    def measured(self, region: Region) -> Draws:
        """Areas that are to be hit in one event are all measured in the window that comes nearest to that."""
        assert isinstance(region, DayRegion)
        statistic = np.empty((region.climate_count, len(region.periods), len(region.inside), len(self)))
        judges = [own.target.judge(region) for own in self.candidates]
        pieces = steps((0, len(self)), max(own.days.reduced[0].size for own in self.candidates))
        for climate, (start, stop) in product(range(region.climate_count), pieces):
            yearly = _margins(region, climate, self.years[start:stop])
            for (target, climates, days), judge in zip(self.candidates, judges, strict=True):
                if climate in climates:
                    found = judge.worst(days.take(slice(start, stop)), yearly, climate)
                    statistic[climate, target.period, target.areas, start:stop] = found
        weights = np.tile(self.weights, (region.climate_count, 1))
        return Draws(statistic.reshape(region.climate_count, -1, len(self)), weights, group=1)
