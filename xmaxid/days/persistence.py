"""Set the persistence so that simulated seasons match the record's.

Three figures are matched: the yearly maxima over three days at sites, those over areas, and the spread between years.
The record's scores and the simulated ones go through the same table, with the same gaps, so only dependence counts.
"""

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

MOST_SITES = 64
"""So many sites, spread over the map, stand for all."""
_WINDOW = 3  # Days: about the life of a storm.
_SIMULATED_DAYS, _LEAST_REPEATS = 160_000, 2  # The noise of the simulation is then below that of the record.
_CLUSTERED_YEARS = 600  # They give the extremal index to a few per cent.
_CENTRES, _AREA_SHARE = 8, 1 / 3  # The areas are the whole, and this share of the sites around each of some centres.
# Of the memory, the fading and the lasting share. At the highest, a large pattern lasts a month, and a small one a day.
_LOWEST, _HIGHEST = np.zeros(3), np.array([0.97, 1.0, 0.6])
_FIRST_FADING, _FIRST_LASTING, _STEPS, _LONGEST_STEP = 0.2, 0.02, 4, 0.25
_DIFFERENCES = np.array([0.025, 0.08, 0.02])  # Wide enough to step over the jumps that the nodes of R cause.
_SPREAD_WEIGHT = 0.05  # The spread is known far less well than the maxima. That counts only if not all can be met.


def fit_persistence(
    scores: Array, table: Table, season: SeasonDays, simulator: DaySimulator, sites: Sites, is_amount: bool
) -> tuple[Persistence, Clustering]:
    """From the scores [year, day, site] of the simulator's places. The clustering is that of the result."""
    observed, extended, areas = ndtri(scores), table.extended(), _areas(sites)
    repeats = max(-(-_SIMULATED_DAYS // scores[:, :, 0].size), _LEAST_REPEATS)
    gaps = np.tile(0 * observed, (repeats, 1, 1))

    def figures(normal_scores: Array) -> Floats:
        reduced = to_reduced(normal_scores, extended, season)
        spread = _spread_between_years(reduced.reshape(-1, *scores.shape))
        return np.append(_window_maxima(reduced, areas, is_amount), _SPREAD_WEIGHT * np.log(spread))

    def misfit(x: Floats) -> Floats:
        return np.asarray(np.nan_to_num(figures(simulator.draw(Persistence(*x), 0, 0, len(gaps)) + gaps) - target))

    target, next_day = figures(observed), np.nanmean(observed[:, 1:] * observed[:, :-1]) / np.nanmean(observed**2)
    x = np.clip([np.nan_to_num(next_day), _FIRST_FADING, _FIRST_LASTING], _LOWEST, _HIGHEST)
    for step in range(_STEPS):
        moves = np.diag(_DIFFERENCES)[: 0 if step % 2 else None]  # Each set of slopes serves two steps.
        here, *moved = map_here(misfit, [x, *(x + move for move in moves)])
        if moved:
            slopes = (np.array(moved) - here) / _DIFFERENCES[:, None]
        # If years differ too much even with no lasting share, the maxima must not give way to that.
        met = slice(2 if x[2] == 0 and here[2] > 0 else 3)
        own, limits = slopes[met, met], (_LOWEST[met], _HIGHEST[met])
        x[met], _ = newton_step(x[met], -own @ here[met], own @ own.T, *limits, _LONGEST_STEP)
    persistence = Persistence(*x.tolist())
    simulated = to_reduced(simulator.draw(persistence, 0, 0, _CLUSTERED_YEARS), extended, season)
    return persistence, Clustering.of(simulated, extended, season)


def _spread_between_years(records: Array) -> float:
    """The standard deviation of a site's mean over a season, in records [record, year, day, site]."""
    present = np.isfinite(records)
    values = np.where(present, records, 0)
    usual = values.sum(axis=1, keepdims=True) / present.sum(axis=1, keepdims=True, dtype=np.float32).clip(1)
    anomalies = (values - usual * present).sum(axis=2, dtype=float)
    return float(np.sqrt(np.sum(anomalies**2) / np.sum(present.sum(axis=2) ** 2)))


def _areas(sites: Sites) -> Array:
    """Which sites each area holds, as [site, area]."""
    points, centres = sites.cartesian(), sites.sample(np.arange(len(sites)), _CENTRES)
    rank = cdist(points, points[centres]).argsort(axis=0).argsort(axis=0)
    return np.column_stack([rank < max(_AREA_SHARE * len(sites), 2), np.ones(len(sites))]).astype(np.float32)


def _window_maxima(days: Array, areas: Array, is_amount: bool) -> Floats:
    """The mean yearly maximum over a window, at sites and over areas, against that of single days at sites."""
    present = np.isfinite(days)
    counts = present.astype(np.float32) @ areas
    means = np.where(present, days, 0) @ areas / np.where(counts >= areas.sum(axis=0) / 2, counts, np.nan)
    windows = np.array([_mean_maximum(days, _WINDOW), _mean_maximum(means, _WINDOW)])
    return np.asarray(windows / _mean_maximum(days, 1) if is_amount else windows - _mean_maximum(days, 1))


def _mean_maximum(days: Array, window: int) -> float:
    count = days.shape[1] - window + 1
    peaks = np.fmax.reduce(np.add.reduce([days[:, lag : lag + count] for lag in range(window)]), axis=1) / window
    return float(np.nanmean(peaks, dtype=float)) if np.isfinite(peaks).any() else np.nan
