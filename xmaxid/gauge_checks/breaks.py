"""Breaks: from some day on, a gauge reads higher or lower against its neighbours than it did before."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.gauge_checks.faults import Fault
from xmaxid.gauge_checks.network import LEAST_NEIGHBOURS, Calendar, Network, without_gaps
from xmaxid.gauge_checks.steps import LEAST_YEARS, Steps, StepsAndSlope, find_steps, spread_of_trends

_LEAST_RATIO = 1.1
_LEAST_SHIFT = 0.125
"""In standard deviations of the daily weather, so about 0.5 °C in Europe. Smaller steps are of the size of a return
level's error, and are seldom the same for extremes as for the mean."""
_NEAR = 100.0
"""In km. Beyond it both least steps grow in proportion to the neighbours' distance, since climates that lie apart swing
apart for decades: a climate model's cells, 500 km from each other, show steps of 1 °C."""
_MOST = 2 / 3  # Of the neighbours. If fewer show a step, the others share it, and nothing tells which side changed.
_LEAST_SHARE = 0.5  # Of a year's days, which two gauges must have in common.
_LEAST_TOTAL = 0.1  # Of the usual total. It is added to each, so that a year with next to no rain has no wild ratio.
_LEAST_WEIGHT = 0.25  # Of a month, against the best. So a dry month cannot decide alone.
_MOST_AUTOCORRELATION = 0.8  # A few decades cannot show more, and at 1 no step could ever be sure.
_SWEEPS = 4  # Over all gauges. Later ones change next to nothing.


class Comparison(NamedTuple):
    """One gauge against its neighbours, without their own steps, in the `years` in which enough of them have data."""

    years: Array
    with_each: Floats
    """[year, neighbour]"""
    shares: Floats
    """Of each neighbour in each year's mean."""
    weights: Floats
    """Of each year."""

    @property
    def series(self) -> Floats:
        return np.asarray((self.shares * self.with_each).sum(axis=1))

    def rises(self, first_years: Array) -> tuple[Floats, Floats]:
        """The step at each of `first_years`, and its variance. They are NaN beside a part with no year."""
        part, count = np.searchsorted(first_years, self.years, side="right"), len(first_years) + 1
        totals = np.bincount(part, self.weights, count)
        totals = np.where(totals > 0, totals, np.nan)
        levels = np.bincount(part, self.weights * self.series, count) / totals
        variance = self.weights @ (self.series - levels[part]) ** 2 / max(len(part) - count, 1)
        return np.diff(levels), variance * (1 / totals[1:] + 1 / totals[:-1])

    def is_shown_by(self, share: float, before: slice, after: slice) -> bool:
        """Whether more than a `share` of the neighbours, each alone, show half of the step. Else it may be theirs."""
        step = self.series[after].mean() - self.series[before].mean()
        seen = self.shares > 0
        counts = np.array([seen[part].sum(axis=0) for part in (before, after)])
        sums = np.array([(seen * self.with_each)[part].sum(axis=0) for part in (before, after)])
        earlier, later = sums / counts.clip(1)
        can_tell = counts.min(axis=0) >= LEAST_YEARS - 1
        agrees = can_tell & ((later - earlier) * np.sign(step) > abs(step) / 2)
        return bool(agrees.sum() >= LEAST_NEIGHBOURS and agrees.sum() > share * can_tell.sum())


@dataclass(frozen=True)
class Pairs:
    """Each year's difference [gauge, year, other] of two gauges on their common days. For amounts it is a log ratio."""

    differences: Floats
    shares: Floats
    """Of the year's days that it rests on; 0 if they are too few."""
    weights: Floats

    @classmethod
    def of(cls, network: Network, by_month: Array) -> Self:
        """Each month counts with its weight in `by_month`."""
        years, present = network.calendar.each_year(), network.present
        by_day = by_month[network.calendar.months - 1].astype(np.float32)

        def on_common_days(values: Floats) -> Floats:
            by_year = [(values[:, year] * by_day[year]) @ present[:, year].T for year in years]
            return np.stack(by_year, axis=1, dtype=float)

        days = on_common_days(present)
        if network.is_amount:
            usual = on_common_days(network.usual * present)
            totals = on_common_days(without_gaps(network.values)) / np.where(usual > 0, usual, np.inf)
            means = np.log(np.maximum(totals, _LEAST_TOTAL))
        else:
            means = on_common_days(without_gaps(network.departures)) / days.clip(1)
        shares = days / days.max(axis=1, keepdims=True).clip(1)
        return cls(means - means.T, np.where(shares >= _LEAST_SHARE, shares, 0), network.weights)

    def comparison(self, gauge: int, offsets: Floats) -> Comparison:
        """`offsets` [gauge, year] are the steps found so far."""
        near = np.flatnonzero(self.weights[gauge])
        shares = self.shares[gauge][:, near]
        years = np.flatnonzero((shares > 0).sum(axis=1) >= LEAST_NEIGHBOURS)
        shares = shares[years]
        differences = self.differences[gauge][:, near][years] + offsets[near][:, years].T
        without_steps = differences - offsets[gauge, years, None]
        usual = (shares * without_steps).sum(axis=0) / shares.sum(axis=0).clip(_LEAST_SHARE)
        weights = shares * self.weights[gauge, near]
        weights /= weights.sum(axis=1, keepdims=True)
        return Comparison(years, differences - usual, weights, (weights * shares).sum(axis=1))


class History(NamedTuple):
    """A gauge's comparison, and the steps in it."""

    comparison: Comparison
    steps: Steps

    @property
    def parts(self) -> list[slice]:
        edges = [0, *self.steps.starts, len(self.comparison.years)]
        return list(map(slice, edges[:-1], edges[1:]))

    def days_of(self, part: slice, calendar: Calendar) -> Array:
        """From the first of those years of the comparison to the last."""
        years, spans = self.comparison.years[part], calendar.each_year()
        return np.arange(spans[years[0]].start, spans[years[-1]].stop)

    def own_steps(self) -> list[int]:
        return [step for step, sides in enumerate(pairwise(self.parts)) if self.comparison.is_shown_by(0.5, *sides)]

    def offsets(self, year_count: int) -> Floats:
        rises = np.zeros(year_count)
        own = self.own_steps()
        rises[self.comparison.years[self.steps.starts[own]]] = np.diff(self.steps.levels)[own]
        return np.cumsum(rises)


def _month_weights(network: Network) -> Floats:
    """The weights that estimate a step best. Months of local showers, or of pools of cold air, count less."""
    calendar, misfit = network.calendar, network.values - network.expected
    starts = np.flatnonzero(np.diff(12 * calendar.years + calendar.months, prepend=0))
    in_month = np.eye(12)[calendar.months[starts] - 1]
    signal = np.where(np.isnan(misfit), 0, network.expected if network.is_amount else np.float32(1))
    totals = np.add.reduceat(signal, starts, axis=1) @ in_month
    squares = np.add.reduceat(without_gaps(misfit), starts, axis=1) ** 2 @ in_month
    by_gauge = totals / np.where(squares > 0, squares, np.inf)
    weights = np.median(by_gauge / by_gauge.max(axis=1, keepdims=True).clip(np.finfo(float).tiny), axis=0)
    return np.asarray(weights.clip(_LEAST_WEIGHT))


class Histories(NamedTuple):
    by_gauge: dict[int, History]
    """Of each gauge that can be judged."""
    offsets: Floats
    """[gauge, year]: the sum of each gauge's steps so far."""
    pairs: Pairs

    def is_alone(self, gauge: int, step: int) -> bool:
        """Whether most neighbours show the step if their own steps of about that year are left in."""
        history = self.by_gauge[gauge]
        year = history.comparison.years[history.steps.starts[step]]
        rises = np.diff(self.offsets, axis=1, prepend=0)
        rises[:, max(year - LEAST_YEARS, 0) : year + LEAST_YEARS + 1] = 0
        offsets = np.cumsum(rises, axis=1)
        offsets[gauge] = self.offsets[gauge]
        return self.pairs.comparison(gauge, offsets).is_shown_by(_MOST, *history.parts[step : step + 2])


def histories(network: Network, level: float) -> Histories:
    """The clearest steps are taken out first, so that the neighbours of a broken gauge no longer see them."""
    pairs = Pairs.of(network, _month_weights(network))
    year_count = len(network.calendar.year_starts)
    offsets = np.zeros((len(network.values), year_count))

    def history(gauge: int) -> History:
        comparison = pairs.comparison(gauge, offsets)
        return History(comparison, find_steps(comparison.series, comparison.weights, level))

    gauges = [gauge for gauge in range(len(offsets)) if len(pairs.comparison(gauge, offsets).years) >= 2 * LEAST_YEARS]
    found = {gauge: history(gauge) for gauge in gauges}
    gauges.sort(key=lambda gauge: -found[gauge].steps.strength)
    is_stale = np.zeros(len(offsets), bool)
    for gauge in gauges * _SWEEPS:
        if is_stale[gauge]:
            found[gauge], is_stale[gauge] = history(gauge), False
        if not np.array_equal(own := found[gauge].offsets(year_count), offsets[gauge]):
            offsets[gauge] = own
            is_stale |= network.weights[:, gauge] > 0
            is_stale[gauge] = True
    return Histories(found, offsets, pairs)


class Step(NamedTuple):
    number: int
    """Its position among the steps of the gauge's history."""
    p_value: float
    is_sure: bool
    """Whether it stands out from the slow swings that the network's gauges show against each other."""


def breaks(network: Network, level: float, months: Sequence[int] | None = None) -> Iterator[Fault]:
    """Each runs from the first day at the new level to the last. Its size is a ratio for amounts, else a difference.

    Breaks are sought in all the days, but their size is that in the `months`.
    """
    found = histories(network, level)
    named = _named_steps(network, found, level)
    if not named:
        return
    in_year = Pairs.of(network, np.ones(12))
    in_season = None if months is None else Pairs.of(network, np.isin(np.arange(1, 13), months))
    for gauge, steps in named.items():
        history = found.by_gauge[gauge]
        first_years = history.comparison.years[history.steps.starts[[step.number for step in steps]]]
        rises, _ = in_year.comparison(gauge, found.offsets).rises(first_years)
        rises = np.where(np.isnan(rises), history.comparison.rises(first_years)[0], rises)
        if in_season:
            rises = _towards(rises, *in_season.comparison(gauge, found.offsets).rises(first_years))
        firsts = [_first_day(network, gauge, history, step.number) for step in steps]
        stops = [*firsts[1:], np.flatnonzero(network.present[gauge])[-1] + 1]
        sizes = np.exp(rises) if network.is_amount else rises
        for step, first, stop, size in zip(steps, firsts, stops, sizes, strict=True):
            yield Fault("break", gauge, first, stop - 1, size, step.p_value, step.is_sure)


def _named_steps(network: Network, found: Histories, level: float) -> dict[int, list[Step]]:
    """Those that are large and the gauge's alone, and pass for no trend like those in which the gauges differ."""
    if not found.offsets.any():
        return {}
    each = found.by_gauge
    slope_variance = spread_of_trends([(own.series, own.weights) for own, _ in each.values()])
    fits = {gauge: StepsAndSlope.of(own.series, own.weights, steps.starts) for gauge, (own, steps) in each.items()}
    autocorrelation = np.median([fit.autocorrelation for fit in fits.values()]).clip(0, _MOST_AUTOCORRELATION)
    named = defaultdict(list)
    for gauge, history in each.items():
        for step in _large_steps(network, gauge, history):
            p_value = fits[gauge].p_values(slope_variance)[step]
            if p_value < level and found.is_alone(gauge, step):
                is_sure = fits[gauge].p_values(slope_variance, autocorrelation)[step] < level
                named[gauge].append(Step(step, p_value, is_sure))
    return named


def _large_steps(network: Network, gauge: int, history: History) -> list[int]:
    if not (own := history.own_steps()):
        return []
    rises = np.diff(history.steps.levels)
    if network.is_amount:
        sizes, least = np.abs(rises), np.log(_LEAST_RATIO)
    else:
        unexplained = np.sign(rises) * (rises - _from_the_region(network, gauge, history))
        sizes, least = np.minimum(np.abs(rises), unexplained), _LEAST_SHIFT * np.nanstd(network.departures[gauge])
    least *= max(network.distances[gauge] / _NEAR, 1)
    return [step for step in own if sizes[step] >= least]


def _from_the_region(network: Network, gauge: int, history: History) -> Floats:
    """The steps that a change of the whole region gives a gauge which follows its weather less, or more, than fully.

    A gauge on a coast or a summit does.
    """
    own, around = network.departures[gauge], network.expected[gauge] - network.usual[gauge]
    is_known = np.isfinite(own + around)
    parts = [history.days_of(part, network.calendar) for part in history.parts]
    parts = [days[is_known[days]] for days in parts]
    if min(map(len, parts)) < 2:
        return np.zeros(len(parts) - 1)
    covariance = np.sum([len(days) * np.cov(own[days], around[days]) for days in parts], axis=0)
    response = covariance[0, 1] / covariance[1, 1] if covariance[1, 1] else 1
    return np.asarray((response - 1) * np.diff([around[days].mean() for days in parts]))


def _towards(of_year: Floats, of_season: Floats, variance: Floats) -> Floats:
    """A season's steps are noisier, so they count as far as their squared difference exceeds their variance."""
    difference = np.nan_to_num(of_season - of_year)
    is_clear = difference**2 > variance
    return np.asarray(of_year + np.where(is_clear, difference - variance / np.where(is_clear, difference, 1), 0))


def _first_day(network: Network, gauge: int, history: History, step: int) -> int:
    """The day, within a year of the step, from which the gauge is nearer to its new level than to its old one."""
    start = history.steps.starts[step]
    values, expected = network.values[gauge], network.expected[gauge]
    is_known = np.isfinite(values)
    expected = np.where(np.isnan(expected), network.usual[gauge], expected)

    def days_of(part: slice) -> Array:
        days = history.days_of(part, network.calendar)
        return days[is_known[days]]

    def difference(days: Array) -> float:
        if network.is_amount:
            return float(values[days].sum() / expected[days].sum())
        return float(np.mean(values[days] - expected[days]))

    before, after = (difference(days_of(part)) for part in history.parts[step : step + 2])
    days, midway = days_of(slice(start - 1, start + 1)), (before + after) / 2
    excess = values[days] - (expected[days] * midway if network.is_amount else expected[days] + midway)
    towards_new = np.sign(after - before) * excess
    return int(days[np.argmin(np.cumsum(towards_new) - towards_new)])
