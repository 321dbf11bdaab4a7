"""Set the persistence so that simulated seasons match the record's.

Three figures are matched: the yearly maxima over three days at sites, those over areas, and the spread between years.
The record's scores and the simulated ones go through the same table, with the same gaps, so only dependence counts.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from xmaxid.arrays import Array, Floats
from xmaxid.days.margins import Clustering, Table, to_reduced
from xmaxid.days.season import SeasonDays
from xmaxid.days.simulator import DaySimulator, Persistence
from xmaxid.geometry.sites import Sites
from xmaxid.optimize import newton_step
from xmaxid.parallel import map_here

ERROR_WINDOWS = (2, 3, 5, 10, 30)
"""In days. The error of others lies on a line between these, in the log of the window."""
_WINDOW = 3  # Days: about the life of a storm.
# For each step. The first ones only find the way, and the last has less noise than the record.
_SIMULATED_DAYS = (18_000, 36_000, 36_000, 160_000)
_CLUSTERED_YEARS, _CLUSTERED_TASKS = 600, 12  # They give the extremal index to a few per cent.
_CENTRES, _AREA_SHARE = 8, 1 / 3  # The areas are the whole, and this share of the sites around each of some centres.
# Of the memory, the fading and the lasting share. At the highest, a large pattern lasts a month, and a small one a day.
_LOWEST, _HIGHEST = np.zeros(3), np.array([0.97, 1.0, 0.6])
_FIRST_FADING, _FIRST_LASTING = 0.2, 0.02
# The figures may hardly depend on the fading. The last steps are short, so that noisy slopes cannot carry it far.
_LONGEST_STEPS = (0.25, 0.25, 0.12, 0.06)
_DIFFERENCES = np.array([0.025, 0.08, 0.02])  # Wide enough to step over the jumps that the nodes of R cause.
# The weight of the spread beside the maxima, which counts only if not all can be met. In records of 50 years, the ratio
# of their standard errors is about 0.1 for an amount and 0.5 otherwise. The maxima matter more, so it is half of that.
_SPREAD_WEIGHT_OF_AMOUNTS, _SPREAD_WEIGHT = 0.05, 0.25


class _Means(NamedTuple):
    """The mean yearly maxima of one record, and a multiple of the variance of a site's mean between its years."""

    day_maximum: float
    window_maximum: float
    area_maximum: float
    variance: float


@dataclass(frozen=True)
class _Record:
    """What simulated seasons share with the record, whose `gaps` [year, day, site] are NaN, and else 0."""

    gaps: Array
    present: Array
    extended: Array
    season: SeasonDays
    areas: Array
    area_counts: Array  # [year, day, area], and NaN where under half of an area's sites have a value.
    is_amount: bool

    @classmethod
    def of(cls, scores: Array, table: Table, season: SeasonDays, sites: Sites, is_amount: bool) -> Self:
        present, areas = np.isfinite(scores).astype(np.float32), _areas(sites)
        counts = present @ areas
        counts[counts < areas.sum(axis=0) / 2] = np.nan
        return cls(0 * scores, present, table.extended(), season, areas, counts, is_amount)

    def means(self, normal_scores: Array) -> _Means:
        """Of seasons that are as many as the record's, and have no gaps of their own."""
        values = to_reduced(normal_scores, self.extended, self.season)
        with_gaps, with_zeros = values + self.gaps, values * self.present
        usual = with_zeros.sum(axis=0) / self.years_present
        anomalies = (with_zeros - usual * self.present).sum(axis=1)
        return _Means(
            day_maximum=_mean_maximum(with_gaps, 1),
            window_maximum=_mean_maximum(with_gaps, _WINDOW),
            area_maximum=_mean_maximum(with_zeros @ self.areas / self.area_counts, _WINDOW),
            variance=float(np.sum(anomalies**2, dtype=float)),
        )

    @cached_property
    def years_present(self) -> Array:
        return np.asarray(self.present.sum(axis=0).clip(1))

    def misfits(self, records: Sequence[_Means], observed: _Means) -> Floats:
        """Of the two maxima over a window against that of single days, and of the spread between years.

        The last is taken from the ratio of the variances, which is nearly linear in the lasting share.
        """
        simulated = _Means(*np.mean(records, axis=0))
        weight = _SPREAD_WEIGHT_OF_AMOUNTS if self.is_amount else _SPREAD_WEIGHT
        spread = (simulated.variance / observed.variance - 1) / 2
        return np.append(self._over_single_days(simulated) - self._over_single_days(observed), weight * spread)

    def _over_single_days(self, means: _Means) -> Floats:
        windows = np.array([means.window_maximum, means.area_maximum])
        return windows / means.day_maximum if self.is_amount else windows - means.day_maximum


def _simulated(task: tuple[Floats, int], record: _Record, simulator: DaySimulator) -> _Means:
    (x, repeat), years = task, len(record.gaps)
    return record.means(simulator.draw(Persistence(*x), 0, repeat * years, (repeat + 1) * years))


def _reduced(span: Array, persistence: Persistence, record: _Record, simulator: DaySimulator) -> Array:
    return to_reduced(simulator.draw(persistence, 0, span[0], span[-1] + 1), record.extended, record.season)


def fit_persistence(
    scores: Array, table: Table, season: SeasonDays, simulator: DaySimulator, sites: Sites, is_amount: bool
) -> tuple[Persistence, Clustering]:
    """From the scores [year, day, site] of the simulator's places. The clustering is that of the result."""
    record, observed = _Record.of(scores, table, season, sites, is_amount), ndtri(scores)
    next_day = np.nanmean(observed[:, 1:] * observed[:, :-1]) / np.nanmean(observed**2)
    target = record.means(np.nan_to_num(observed))

    def misfits(points: Sequence[Floats], days: int) -> Floats:
        repeats = math.ceil(days / scores[:, :, 0].size)
        found = map_here(_simulated, list(product(points, range(repeats))), record, simulator)
        each = [record.misfits(found[first : first + repeats], target) for first in range(0, len(found), repeats)]
        return np.nan_to_num(each)

    x = np.clip([np.nan_to_num(next_day), _FIRST_FADING, _FIRST_LASTING], _LOWEST, _HIGHEST)
    for step, days in enumerate(_SIMULATED_DAYS):
        needs_slopes = step % 2 == 0  # Each set of slopes serves two steps.
        moves = list(np.diag(_DIFFERENCES)) if needs_slopes else []
        here, *moved = misfits([x, *(x + move for move in moves)], days)
        if needs_slopes:
            slopes = (np.array(moved) - here) / _DIFFERENCES[:, None]
        x, _ = newton_step(x, -slopes @ here, slopes @ slopes.T, _LOWEST, _HIGHEST, _LONGEST_STEPS[step])
    persistence, spans = Persistence(*x.tolist()), np.array_split(np.arange(_CLUSTERED_YEARS), _CLUSTERED_TASKS)
    simulated = np.concatenate(map_here(_reduced, spans, persistence, record, simulator))
    return persistence, Clustering.of(simulated, record.extended, season)


def window_errors(scores: Array, table: Table, season: SeasonDays, sites: Sites, is_amount: bool) -> list[float]:
    """For each of `ERROR_WINDOWS`, what the error of the persistence leaves open of an area's yearly maxima.

    It is the standard error of their mean against that of single days at sites, which is the figure that was matched.
    For an amount it is relative, and else in standard deviations of those maxima.
    """
    record = _Record.of(scores, table, season, sites, is_amount)
    values = to_reduced(np.nan_to_num(ndtri(scores)), record.extended, season)
    areas = values * record.present @ record.areas / record.area_counts
    by_day, errors = _mean_by_year(window_maxima(values + record.gaps, 1)), []
    for window in ERROR_WINDOWS:
        maxima = window_maxima(areas, min(window, len(season)))
        by_window = _mean_by_year(maxima)
        seen = np.isfinite(by_window + by_day)
        if seen.sum() < 2:
            errors.append(0.0)
            continue
        if is_amount:
            gaps = by_window[seen] / by_window[seen].mean() - by_day[seen] / by_day[seen].mean()
        else:
            gaps = (by_window - by_day)[seen] / np.nanstd(maxima)
        errors.append(float(gaps.std(ddof=1) / np.sqrt(len(gaps))))
    return errors


def _mean_by_year(maxima: Array) -> Floats:
    counts = np.isfinite(maxima).sum(axis=1)
    return np.asarray(np.nansum(maxima, axis=1, dtype=float) / np.where(counts, counts, np.nan))


def _areas(sites: Sites) -> Array:
    """Which sites each area holds, as [site, area]."""
    parts = areas_around(sites, max(_AREA_SHARE * len(sites), 2), _CENTRES)
    return np.column_stack([parts, np.ones(len(sites), np.float32)])


def areas_around(sites: Sites, size: float, centres: int) -> Array:
    """The `size` sites that are nearest to each of some centres, marked by 1 in a matrix [site, area]."""
    points = sites.cartesian()
    rank = cdist(points, points[sites.sample(np.arange(len(sites)), centres)]).argsort(axis=0).argsort(axis=0)
    return np.asarray(rank < size, np.float32)


def window_maxima(days: Array, window: int) -> Array:
    """The highest mean over a window in each year, as [year, site]."""
    count = days.shape[1] - window + 1
    sums = reduce(np.add, (days[:, lag : lag + count] for lag in range(window)))
    return np.asarray(np.fmax.reduce(sums, axis=1) / window)


def _mean_maximum(days: Array, window: int) -> float:
    peaks = window_maxima(days, window)
    return float(np.nanmean(peaks, dtype=float)) if np.isfinite(peaks).any() else np.nan
