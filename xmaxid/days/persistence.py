"""Set the persistence so that simulated yearly maxima over three days match the record's, at sites and over areas.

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

MOST_SITES = 64
"""So many sites, spread over the map, stand for all."""
_WINDOW = 3  # Days: about the life of a storm.
_SIMULATED_DAYS, _LEAST_REPEATS = 80_000, 2  # The noise of the simulation is then below that of the record.
_CENTRES, _AREA_SHARE = 8, 1 / 3  # The areas are the whole, and this share of the sites around each of some centres.
_LOWEST, _HIGHEST = np.zeros(2), np.array([0.97, 1.0])  # At these, a pattern lasts a month, and a small one a day.
_FIRST_FADING, _STEPS, _LONGEST_STEP = 0.2, 4, 0.25
_DIFFERENCES = np.array([0.025, 0.08])  # Wide enough to step over the jumps that the nodes of R cause.


def fit_persistence(
    scores: Array, table: Table, season: SeasonDays, simulator: DaySimulator, sites: Sites, is_amount: bool
) -> tuple[Persistence, Clustering]:
    """From the scores [year, day, site] of the simulator's places. The clustering is that of the result."""
    observed, extended, areas = ndtri(scores), table.extended(), _areas(sites)
    repeats = max(-(-_SIMULATED_DAYS // scores[:, :, 0].size), _LEAST_REPEATS)
    gaps = np.tile(0 * observed, (repeats, 1, 1))
    target = _window_maxima(to_reduced(observed, extended, season), areas, is_amount)

    def simulated(x: Floats) -> Array:
        return simulator.draw(Persistence(*x), 0, 0, len(gaps))

    def misfit(x: Floats) -> Floats:
        found = _window_maxima(to_reduced(simulated(x) + gaps, extended, season), areas, is_amount)
        return np.asarray(np.nan_to_num(found - target))

    next_day = np.nanmean(observed[:, 1:] * observed[:, :-1]) / np.nanmean(observed**2)
    x = np.clip([np.nan_to_num(next_day), _FIRST_FADING], _LOWEST, _HIGHEST)
    for step in range(_STEPS):
        here = misfit(x)
        if step % 2 == 0:
            slopes = np.array([misfit(x + move) - here for move in np.diag(_DIFFERENCES)]) / _DIFFERENCES[:, None]
        x, _ = newton_step(x, -slopes @ here, slopes @ slopes.T, _LOWEST, _HIGHEST, _LONGEST_STEP)
    return Persistence(*x.tolist()), Clustering.of(simulated(x))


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
