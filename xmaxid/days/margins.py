"""The margins of days: from values to scores within their season, and from scores back to values.

The yearly margins take out place and climate, which leaves *reduced* values. Their quantiles are tabulated for each
half month and site. The top of that table is then bent, so that the highest day of a year has the yearly margins.
"""

from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.spatial import KDTree
from scipy.special import log_ndtr, ndtr, ndtri

from xmaxid.arrays import Array, Floats
from xmaxid.days.likelihood import THRESHOLD
from xmaxid.days.season import SeasonDays
from xmaxid.geometry.sites import Sites
from xmaxid.kernels.day_margins import fill_below_top
from xmaxid.kernels.days import interpolate_rows, look_up
from xmaxid.margins.distribution import Distribution

# In normal scores. The tabulated levels start near -3, which one day in 600 is under. The tail ends near 6.4, which one
# day in ten billion passes.
_STEP, _TABULATED, _EXTENDED = 0.125, 41, 35
LEVELS = ndtri(THRESHOLD) + _STEP * np.arange(1 - _TABULATED, 1)
"""The normal scores of the tabulated quantiles. An exponential tail goes on from the last."""
_ALL_LEVELS = LEVELS[0] + _STEP * np.arange(_TABULATED + _EXTENDED)
FEWEST_DAYS = 100  # Around a half month. With fewer, under two lie above the last quantile.
NEIGHBOURS = 8  # They share a mean excess, which one site knows only to a fifth.
_LOWEST_GUMBEL = -1.25  # The yearly margins hold from this level up, which 97% of years reach.
_BEND_REACH = 4  # The bend fades out over so many times the days that pass that level.
_DAYS_ABOVE = np.geomspace(0.05, 50, 13)  # A year, at the levels where clustering is measured.
_LEAST_SHARE_BELOW = 0.005  # Of the simulated years. A level that more of them pass is measured too roughly.


class Reduction(NamedTuple):
    """A value is `origin` + `unit` × its reduced value."""

    origin: Floats
    unit: Floats

    @classmethod
    def of(cls, yearly: Distribution, is_amount: bool) -> Self:
        """An amount keeps its zero. Its unit is the 10-year level, which is positive even where most years are dry."""
        if is_amount:
            level = yearly.return_level(10)
            return cls(np.zeros(level.shape), np.where(level > 0, level, yearly.scale))
        return cls(*np.broadcast_arrays(yearly.location, yearly.scale))

    def take(self, index: Any) -> "Reduction":
        return Reduction(self.origin[index], self.unit[index])


def ordered_around(reduced: Array, season: SeasonDays, half_month: int) -> Array:
    """The values around a half month as [site, rank], with the gaps last."""
    return np.sort(np.concatenate(reduced[:, season.days_around(half_month)]).T.copy())


@dataclass(frozen=True)
class Table:
    """The `quantiles` [half month, site, level] of reduced values, and their mean `excess` over the last."""

    quantiles: Array
    excess: Array

    @classmethod
    def of(cls, reduced: Array, season: SeasonDays) -> Self:
        """From values [year, day, site]. It is NaN where a site has too few days."""
        quantiles = np.empty((2 * len(season.months), reduced.shape[2], len(LEVELS)), np.float32)
        excess = np.empty(quantiles.shape[:2], np.float32)
        for half_month, own in enumerate(quantiles):
            ordered = ordered_around(reduced, season, half_month)
            count = np.isfinite(ordered).sum(axis=1)
            rank = (count[:, None] * ndtr(LEVELS)).astype(int)
            own[:] = np.where(count[:, None] >= FEWEST_DAYS, np.take_along_axis(ordered, rank, axis=1), np.nan)
            excess[half_month] = np.fmax(ordered - own[:, -1:], 0).sum(axis=1) / (count.clip(1) * (1 - THRESHOLD))
        return cls(quantiles, excess)

    @property
    def is_known(self) -> Array:
        """As [half month, site]."""
        return np.asarray(np.isfinite(self.quantiles[:, :, -1]))

    def take(self, sites: Array) -> "Table":
        return Table(self.quantiles[:, sites], self.excess[:, sites])

    def pooled(self, sites: Sites) -> "Table":
        """With the mean excess of each site's neighbours, and with their quantiles where it has none."""
        points, quantiles, excess = sites.cartesian(), self.quantiles.copy(), self.excess.copy()
        for half_month, is_known in enumerate(self.is_known):
            known = np.flatnonzero(is_known)
            near = known[KDTree(points[known]).query(points, np.arange(min(NEIGHBOURS, len(known))) + 1)[1]]
            quantiles[half_month, ~is_known] = self.quantiles[half_month][near[~is_known]].mean(axis=1)
            excess[half_month] = self.excess[half_month][near].mean(axis=1)
        return Table(quantiles, excess)

    def extended(self) -> Array:
        """The quantiles, followed by those of the tail."""
        rarity = np.log(1 - THRESHOLD) - log_ndtr(-_ALL_LEVELS[_TABULATED:])
        tail = self.quantiles[:, :, -1:] + self.excess[:, :, None] * rarity
        return np.ascontiguousarray(np.concatenate([self.quantiles, tail], axis=2, dtype=np.float32))


def to_reduced(normal_scores: Array, extended: Array, season: SeasonDays) -> Array:
    """The reduced values of scores [year, day, site], by an `extended` table."""
    return _looked_up(normal_scores, extended, np.tile(season.half_month, len(normal_scores)))


def _looked_up(normal_scores: Array, extended: Array, half_month: Array) -> Array:
    """`half_month` has an item for each row of scores [..., site]."""
    values = np.array(normal_scores, np.float32, order="C")
    look_up(extended, half_month, _ALL_LEVELS[0], _STEP, values.reshape(len(half_month), -1))
    return values


def _days_above(extended: Array, season: SeasonDays) -> tuple[Floats, Floats]:
    """Rising heights [site, level] that span an `extended` table, and the days of a year that pass each on average."""
    heights = extended.max(axis=0).astype(float)
    return heights, _days_passing(extended, season, heights)


def _days_passing(extended: Array, season: SeasonDays, heights: Floats) -> Floats:
    half_months = zip(np.bincount(season.half_month), extended, strict=True)
    return np.asarray(sum(count * _chance_above(quantiles, heights) for count, quantiles in half_months))


def _chance_above(quantiles: Array, heights: Floats) -> Floats:
    """That a day passes heights [site, any], by the extended quantiles [site, level] of one half month."""
    rows, levels = np.arange(len(heights)).repeat(heights.shape[1]), np.tile(_ALL_LEVELS, (len(heights), 1))
    return np.reshape(ndtr(-interpolate_rows(quantiles.astype(float), levels, rows, heights.ravel())), heights.shape)


def _height_passed(heights: Floats, days_above: Floats, days: Floats | float) -> Floats:
    """The height that each site passes on so many `days` a year."""
    sites = np.arange(len(heights))
    return np.asarray(interpolate_rows(-np.log(days_above), heights, sites, -np.log(days) * np.ones(len(sites))))


@dataclass(frozen=True)
class Clustering:
    """The extremal `index` at a site, at levels that are passed on so many `days` a year.

    It is the share of those days that count as independent chances: no day passes with probability exp(-index × days).
    """

    days: list[float]
    index: list[float]

    @classmethod
    def of(cls, reduced: Array, extended: Array, season: SeasonDays) -> Self:
        """From simulated seasons [year, day, site]. Dividing by their own count of days cancels most of their noise."""
        heights, days_above = _days_above(extended, season)
        peaks, found = reduced.max(axis=1), {}
        for days in _DAYS_ABOVE.tolist():
            level = _height_passed(heights, days_above, days).astype(reduced.dtype)
            if _LEAST_SHARE_BELOW < (below := np.mean(peaks <= level)) < 1:
                found[days] = float(-np.log(below) * peaks.size / np.count_nonzero(reduced > level))
        return cls(list(found), list(found.values()))

    def gumbels(self, days_above: Floats) -> Floats:
        """The Gumbel value that a year's highest day has at heights [site, level]."""
        log_index = np.interp(np.log(days_above), np.log(self.days), np.log(self.index))
        return np.maximum.accumulate(-np.log(days_above) - log_index, axis=1)


class Bent(NamedTuple):
    """Days that can take any yearly margins.

    A day lies the `share` of the way from its `reduced` value, which stops at the foot of the bend, to the yearly
    level with its `gumbel` value.
    """

    reduced: Floats
    share: Floats
    gumbel: Floats

    def take(self, index: Array | slice) -> "Bent":
        return Bent(*(part[index] for part in self))

    def values(self, yearly: Distribution, reduction: Reduction) -> Floats:
        high = yearly.from_gumbel(self.gumbel)
        low = np.minimum(reduction.origin + reduction.unit * self.reduced, high)
        return np.asarray(low + self.share * (high - low))


@dataclass(frozen=True)
class DayMargins:
    """A table with its bend. A year's highest reduced value has the Gumbel value `gumbels` at the `heights`.

    Above `top` a day's value follows from that alone. Below `foot` it is the table's, and between them on a line.
    """

    season: SeasonDays
    extended: Array
    heights: Floats  # [site, level]
    gumbels: Floats
    foot: Floats  # [site]
    top: Floats

    @classmethod
    def of(cls, table: Table, season: SeasonDays, clustering: Clustering) -> Self:
        extended = table.extended()
        heights, days_above = _days_above(extended, season)
        sites, gumbels = np.arange(len(heights)), clustering.gumbels(days_above)
        top = interpolate_rows(gumbels, heights, sites, np.full(len(sites), _LOWEST_GUMBEL))
        bent_days = np.minimum(_BEND_REACH * interpolate_rows(heights, days_above, sites, top), len(season) / 2)
        foot = np.minimum(_height_passed(heights, days_above, bent_days), top)
        return cls(season, extended, heights, gumbels, foot, top)

    def reduced(self, normal_scores: Array) -> Array:
        return to_reduced(normal_scores, self.extended, self.season)

    def reduced_on(self, days: Array, normal_scores: Array) -> Array:
        """Of scores [..., site] on the `days` [...] of the season."""
        return _looked_up(normal_scores, self.extended, self.season.half_month[days].ravel())

    def gumbel(self, reduced: Array, site: Array) -> Floats:
        """The Gumbel value of a year whose highest day has this reduced value. `site` broadcasts."""
        rows = np.broadcast_to(site, reduced.shape).flatten()
        found = interpolate_rows(self.heights, self.gumbels, rows, reduced.astype(float).ravel())
        return np.reshape(found, reduced.shape)

    def chances(self, gumbel: float) -> Floats:
        """That a day passes the yearly level with this Gumbel value, as [half month, site]."""
        heights = interpolate_rows(self.gumbels, self.heights, np.arange(len(self.top)), np.full(len(self.top), gumbel))
        return np.array([_chance_above(quantiles, heights[:, None])[:, 0] for quantiles in self.extended])

    @property
    def _slope(self) -> Floats:
        """The rise of a day's share with its reduced value, within the bend."""
        return np.asarray(1 / np.where(self.top > self.foot, self.top - self.foot, np.inf))

    def bent(self, reduced: Array, site: Array) -> Bent:
        """Of reduced values at the sites with the indices `site`, which broadcast."""
        is_top, foot = reduced > self.top[site], self.foot[site]
        share = np.where(is_top, 1, (reduced - foot) * self._slope[site])
        gumbel = np.full(reduced.shape, _LOWEST_GUMBEL)
        gumbel[is_top] = self.gumbel(reduced[is_top], np.broadcast_to(site, reduced.shape)[is_top])
        return Bent(np.minimum(reduced, foot), np.maximum(share, 0), gumbel)

    def values(self, reduced: Array, yearly: Distribution, reduction: Reduction) -> Floats:
        """As `Bent.values`, but quick for whole seasons [year, day, site]. The other arguments are [year, site]."""
        values, shape = np.empty(reduced.shape), (len(reduced), len(self.top))
        parts = (*reduction, yearly.from_gumbel(_LOWEST_GUMBEL))
        origin, unit, high = (np.array(np.broadcast_to(part, shape), float, order="C") for part in parts)
        fill_below_top(np.ascontiguousarray(reduced), origin, unit, self.foot, self._slope, high, values)
        year, day, site = np.unravel_index(np.flatnonzero(reduced > self.top.astype(reduced.dtype)), reduced.shape)
        own = yearly.mapped(lambda part: part[year, site])
        values[year, day, site] = own.from_gumbel(self.gumbel(reduced[year, day, site], site))
        return values

    def within(self, season: SeasonDays) -> Self:
        """For some of the months. The bend stays that of the whole season."""
        half_months = 2 * np.array([self.season.months.index(month) for month in season.months])[:, None] + [0, 1]
        return replace(self, season=season, extended=self.extended[half_months.ravel()])

    def level_passed(self, days: float, yearly: Distribution, reduction: Reduction) -> Floats:
        """The value that each site passes on so many `days` a year, on average over margins [climate, site]."""
        # A short period's level may lie below those of the highest half month, so the lowest one's are added.
        lowest, highest = self.extended.min(axis=0), self.extended.max(axis=0)
        heights = np.sort(np.hstack([lowest[:, ::2], highest])).astype(float)
        days_above, sites = _days_passing(self.extended, self.season, heights), np.arange(len(heights))
        bent = self.bent(heights.T, sites)

        def in_climate(climate: int) -> Floats:
            """The value of each of the heights, as [site, level]."""
            values = bent.values(yearly.mapped(itemgetter(climate)), reduction.take(climate))
            return np.maximum.accumulate(values).T.copy()

        # The days above are counted at one set of values, which spans those of all climates.
        climates, rows = range(len(reduction.unit)), sites.repeat(heights.shape[1])
        common = sum(map(in_climate, climates), np.zeros(heights.shape)) / len(climates)
        log_days = np.log(days_above)
        total = sum(np.exp(interpolate_rows(in_climate(own), log_days, rows, common.ravel())) for own in climates)
        return _height_passed(common, np.reshape(total, common.shape) / len(climates), days)
