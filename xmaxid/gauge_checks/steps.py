"""The steps in one series of yearly differences between a gauge and its neighbours."""

from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
import scipy
from scipy.special import ndtri, stdtr

from xmaxid.arrays import Array, Floats

LEAST_YEARS = 3  # On each side of a step. One or two odd years are no new level.
_MOST_STEPS = 6  # Gauges are moved or replaced about every twenty years, so this is ample for a century.
_ROUNDING = 1e-12  # The squared relative error of data in single precision, with a margin.
_LINE_LEAD = 2.0  # A line must beat the steps by this much deviance, which one parameter gains by chance.
_ODD_YEAR = 3.5  # In standard deviations from the running median. A year beyond it is drawn back to there.


class Steps(NamedTuple):
    starts: Array
    """The first year of each part but the first, as positions in the series."""
    levels: Floats
    """The mean of each part."""
    strength: float
    """How much of the variance the best single step explains, as a log likelihood ratio."""


def find_steps(series: Floats, weights: Floats, level: float) -> Steps:
    """The least-squares division into as many parts as the chance `level` of one false step allows.

    A series that a straight line fits clearly better has no step: places may differ in their trend.
    """
    count, series = len(series), _without_odd_years(series, weights)
    most = min(_MOST_STEPS, count // (2 * LEAST_YEARS))
    squares, divisions = _best_divisions(series, weights, most)
    # Each further step must pass the t test that the best of all its dates would pass by chance.
    penalties = np.cumsum([0, *(_least_gain(level, count - 2 * steps, count) for steps in range(1, most + 1))])
    costs = np.log(squares) + penalties
    chosen = int(np.argmin(costs))
    if chosen and np.log(_squares_about_line(series, weights)) + penalties[1] + _LINE_LEAD / count < costs[chosen]:
        chosen = 0
    edges = np.array([0, *divisions[chosen]])
    totals = np.add.reduceat(weights, edges)
    levels = np.add.reduceat(weights * series, edges) / totals
    return Steps(edges[1:], levels, count * float(np.log(squares[0] / squares[min(most, 1)])))


def spread_of_trends(each: list[tuple[Floats, Floats]]) -> float:
    """The variance of the true slopes of these series, with their weights. Medians keep a few steps out of it."""
    slopes, noise = [], []
    for series, weights in each:
        years = _centred_years(weights)
        slopes.append(weights @ (years * series) / (weights @ years**2))
        noise.append(_squares_about_line(series, weights) / (len(series) - 2) / (weights @ years**2))
    return max(float((np.median(np.abs(slopes)) / ndtri(0.75)) ** 2 - np.median(noise)), 0)


class StepsAndSlope(NamedTuple):
    """The weighted regression of a series on a level, its steps and a slope, in that order."""

    information: Floats
    score: Floats
    residuals: Floats
    """Each times the root of its weight."""
    least_squares: float

    @classmethod
    def of(cls, series: Floats, weights: Floats, starts: Array) -> Self:
        series = _without_odd_years(series, weights)
        design = np.column_stack([np.arange(len(series))[:, None] >= np.r_[0, starts], _centred_years(weights)])
        information, score = design.T * weights @ design, design.T * weights @ series
        residuals = np.sqrt(weights) * (series - design @ np.linalg.solve(information, score))
        return cls(information, score, residuals, max(residuals @ residuals, _rounding(series, weights)))

    @property
    def autocorrelation(self) -> float:
        """From one year to the next. It is corrected for each fitted term, which lowers it by about 1 / years."""
        residuals = self.residuals
        return float(residuals[1:] @ residuals[:-1] / self.least_squares + len(self.score) / len(residuals))

    def p_values(self, slope_variance: float, autocorrelation: float = 0) -> Floats:
        """Of the steps, if the slope is a random effect of that variance, and the noise an autoregression."""
        count, step_count = len(self.residuals), len(self.score) - 2
        freedom = count - 2 * step_count  # Each step has a size and a date.
        variance = self.least_squares / (freedom - 1) * (1 + autocorrelation) / (1 - autocorrelation)
        information = self.information.copy()
        information[-1, -1] += variance / max(slope_variance, _ROUNDING * variance)
        covariance = np.linalg.inv(information)
        t = np.abs(covariance @ self.score) / np.sqrt(variance * np.diag(covariance))
        return _chance_at_any_date(t[1:-1], freedom, count)


def _centred_years(weights: Floats) -> Floats:
    return np.asarray(np.arange(len(weights)) - np.average(np.arange(len(weights)), weights=weights))


def _without_odd_years(series: Floats, weights: Floats) -> Floats:
    """Steps move neither a running median nor the usual change from year to year."""
    changes = np.diff(series) / np.sqrt(1 / weights[1:] + 1 / weights[:-1])
    reach = _ODD_YEAR * np.median(np.abs(changes)) / ndtri(0.75) / np.sqrt(weights)
    middle = scipy.ndimage.median_filter(series, 2 * LEAST_YEARS - 1, mode="mirror")
    return np.asarray(series.clip(middle - reach, middle + reach))


def _best_divisions(series: Floats, weights: Floats, most: int) -> tuple[Floats, list[list[int]]]:
    """The least sum of squares with 0 to `most` steps, and where those lie, by dynamic programming."""
    sums = np.pad(np.cumsum([weights, weights * series, weights * series**2], axis=1), ((0, 0), (1, 0)))
    weight, total, square = sums[:, None, :] - sums[:, :, None]  # [start, stop]
    ends = np.arange(len(series) + 1)
    is_long = ends - ends[:, None] >= LEAST_YEARS
    within = np.where(is_long, square - total**2 / np.where(is_long, weight, 1), np.inf)
    best, last_starts = [within[0]], []
    for _ in range(most):
        with_one_more = best[-1][:, None] + within
        last_starts.append(with_one_more.argmin(axis=0))
        best.append(with_one_more.min(axis=0))
    divisions = []
    for steps in range(most + 1):
        starts = [len(series)]
        for last_start in reversed(last_starts[:steps]):
            starts.insert(0, int(last_start[starts[0]]))
        divisions.append(starts[:-1])
    return np.array(best)[:, -1].clip(_rounding(series, weights)), divisions


def _rounding(series: Floats, weights: Floats) -> float:
    """The sum of squares under which a fit is perfect."""
    return float(_ROUNDING * weights @ series**2 + np.finfo(float).tiny)


def _squares_about_line(series: Floats, weights: Floats) -> float:
    years = _centred_years(weights)
    centred = series - np.average(series, weights=weights)
    slope = weights @ (years * centred) / (weights @ years**2)
    return max(float(weights @ (centred - slope * years) ** 2), _rounding(series, weights))


@lru_cache(maxsize=1024)
def _least_gain(level: float, freedom: int, count: int) -> float:
    """The fall in the log sum of squares that the best date of a step gives by chance, with the probability `level`."""

    def excess(gain: float) -> float:
        return float(_chance_at_any_date(np.sqrt(freedom * np.expm1(gain)), freedom, count)) - level

    return float(scipy.optimize.brentq(excess, 0, 100, xtol=1e-6))


def _chance_at_any_date(t: Floats, freedom: int, count: int) -> Floats:
    """Hotelling's bound on the chance that Student's t of a step passes `t` at any date among `count` years."""
    before = np.arange(LEAST_YEARS, count - LEAST_YEARS)
    next_correlation = np.sqrt(before * (count - before - 1) / ((before + 1) * (count - before)))
    length = np.arccos(next_correlation).sum()
    return np.minimum(2 * stdtr(freedom, -t) + length / np.pi * (1 + t**2 / freedom) ** (-freedom / 2), 1)
