"""Daily values of gauges that lie together, and what each one's neighbours show on each day."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy

from xmaxid.arrays import Array, Floats
from xmaxid.gauge_checks.impossible import Limits

NEIGHBOURS = 16  # Enough that some have data in any year. The weights leave the work to the best few.
LEAST_NEIGHBOURS = 2  # Of two gauges that disagree, only a third can tell which is wrong.
_LEAST_COMMON_DAYS = 300  # Their correlation is then known to about 0.05.
_LEAST_CORRELATION = 0.1  # Twice that error. A gauge with less says nothing of the other's weather.
_TWINS = 0.999  # The highest correlation that counts, so that a copy of a gauge has a finite weight.
_LARGEST_SCORE = 5.0  # So that one wild value sways neither a correlation nor the neighbours' mean.


class Calendar(NamedTuple):
    """By day. `numbers` count through the calendar, and jump where dates are absent."""

    numbers: Array
    years: Array
    months: Array

    @property
    def year_starts(self) -> Array:
        return np.flatnonzero(np.diff(self.years, prepend=self.years[0] - 1))

    def each_year(self) -> list[slice]:
        return [slice(*ends) for ends in pairwise([*self.year_starts, len(self.years)])]

    def moved(self, values: Floats, days: int) -> Floats:
        """The values [..., day], each one day later for 1, and one earlier for -1."""
        is_next = self.numbers - np.roll(self.numbers, days) == days
        return np.where(is_next, np.roll(values, days, axis=-1), np.nan)


def nearest_gauges(points: Floats) -> Array:
    """[gauge, neighbour], for at least two gauges."""
    count = min(NEIGHBOURS + 1, len(points))
    found = scipy.spatial.cKDTree(points).query(points, count)[1]
    itself_last = np.argsort(found == np.arange(len(points))[:, None], axis=1, kind="stable")
    return np.take_along_axis(found, itself_last[:, :-1], axis=1)


@dataclass(frozen=True)
class Network:
    """Matrices are [gauge, day]. An amount, such as rain or wind, is judged by ratios, and the rest by differences."""

    values: Floats
    calendar: Calendar
    points: Floats
    is_amount: bool
    limits: Limits
    kilometres: float
    """In a unit of the points. It is 0 if that is unknown, so that all gauges count as near."""

    @cached_property
    def present(self) -> Floats:
        return np.isfinite(self.values).astype(np.float32)

    def monthly_mean(self, values: Floats) -> Floats:
        """For each day, the gauge's mean of `values` in that month of the year."""
        months = self.calendar.months - 1
        in_month = np.eye(12, dtype=np.float32)[months]
        means = without_gaps(values) @ in_month / (self.present @ in_month).clip(1)
        return np.take(means, months, axis=1)

    @cached_property
    def usual(self) -> Floats:
        return self.monthly_mean(self.values)

    @cached_property
    def departures(self) -> Floats:
        """From the month's mean. Amounts are taken by their roots, whose spread grows less with their size."""
        values = np.sqrt(self.values) if self.is_amount else self.values
        return values - self.monthly_mean(values)

    @cached_property
    def spread(self) -> Floats:
        return np.sqrt(self.monthly_mean(self.departures**2))

    @cached_property
    def scores(self) -> Floats:
        """Departures in units of their spread. A month that never varies has the score 0."""
        scores = self.departures / np.where(self.spread > 0, self.spread, np.inf)
        return np.asarray(scores.clip(-_LARGEST_SCORE, _LARGEST_SCORE))

    @cached_property
    def weights(self) -> Floats:
        """[gauge, neighbour]: 1 for the best, and 0 for a gauge that is no neighbour.

        They fall as the cube of 1 - correlation. The number of gauges within a distance grows as its square, so with
        a lower power the far ones would outweigh the near. The best counts no more than the second best.
        """
        scores = without_gaps(self.scores)
        squares = scores**2 @ self.present.T
        correlation = scores @ scores.T / np.sqrt(squares * squares.T).clip(1)
        is_near = np.zeros(correlation.shape, bool)
        np.put_along_axis(is_near, nearest_gauges(self.points), True, axis=1)
        is_near &= (self.present @ self.present.T >= _LEAST_COMMON_DAYS) & (correlation >= _LEAST_CORRELATION)
        weights = is_near / (1 - np.minimum(correlation, _TWINS)) ** 3
        cap = np.sort(weights, axis=1)[:, [-LEAST_NEIGHBOURS]]
        return np.asarray(np.minimum(weights, cap) / np.where(cap > 0, cap, 1))

    @cached_property
    def distances(self) -> Floats:
        """From each gauge to its neighbours, in km: the mean by their weights, or 0 if it has none."""
        between = self.kilometres * scipy.spatial.distance.cdist(self.points, self.points)
        return np.asarray((self.weights * between).sum(axis=1) / self.weights.sum(axis=1).clip(1))

    @cached_property
    def _weight_present(self) -> Floats:
        count = (self.weights > 0).astype(np.float32) @ self.present
        return np.where(count >= LEAST_NEIGHBOURS, self.weights @ self.present, np.nan)

    def around(self, values: Floats) -> Floats:
        """The weighted mean over each gauge's neighbours. It is NaN on a day when too few have data."""
        return np.asarray(self.weights @ without_gaps(values) / self._weight_present)

    @cached_property
    def scores_around(self) -> Floats:
        return self.around(self.scores)

    @cached_property
    def expected(self) -> Floats:
        """What the gauge would show if it departed from its usual value as its neighbours do from theirs."""
        if self.is_amount:
            usual_around = self.around(self.usual * self.present)
            return np.asarray(self.usual * self.around(self.values) / np.where(usual_around > 0, usual_around, np.nan))
        return self.usual + self.around(self.departures)


def without_gaps(values: Floats) -> Floats:
    return np.where(np.isnan(values), 0, values)
