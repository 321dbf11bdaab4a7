"""How often the 95% bounds of a model of days hold the truth, on records drawn from a known one.

The truth of a level is read from 40,000 of its seasons, and that of the range from the known parameters.
"""

import sys
import warnings

import numpy as np
import xarray as xr
from scipy.optimize import brentq
from scipy.special import log_ndtr, ndtr

import xmaxid  # noqa: F401
from benchmarks.unit import report
from xmaxid.days.law import joint_share
from xmaxid.days.simulator import DaySimulator, Persistence
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.simulation.exact import pair_arguments
from xmaxid.geometry.sites import Sites

RECORDS, YEARS, DAYS, RANGE = 150, 40, 92, 150.0
TRUE_YEARS, PERIOD, WINDOWS, THRESHOLD = 40_000, 20, [1, 3], 1.85
SITES = Sites(*np.random.default_rng(0).uniform(0, 200, (2, 12)), spherical=False)
STORMS = Parameters("maxid", (np.log(RANGE),), alpha=4.0, beta=1.0, nu=1.5, smoothness=1.0, nugget=0.05)


def as_rain(scores):
    """Six days in ten are dry, and the others exponential."""
    return 8 * np.maximum(np.log(0.4) - log_ndtr(-scores.astype(float)), 0)


KINDS = {
    "rain": (as_rain, Persistence(0.5, 0.3, 0.02), "pr", "mm"),
    "heat": (lambda scores: 22 + 3.5 * scores.astype(float), Persistence(0.8, 0.15, 0.05), "tasmax", "degC"),
}


def scores_of(kind, seed, years):
    simulator = DaySimulator.of(STORMS, SITES, np.full(len(SITES), RANGE), np.ones(DAYS))
    return simulator.draw(KINDS[kind][1], seed, 0, years)


def truth(kind):
    """The range at the 10-year level, and the regional level of each window."""
    scores = scores_of(kind, 10**6, TRUE_YEARS)
    chance = ndtr(-np.quantile(scores.max(axis=1), 0.9).astype(float))

    def excess(distance):
        return 2 - joint_share(STORMS, chance, *pair_arguments(STORMS, np.array(distance), RANGE, RANGE)) - THRESHOLD

    means = np.concatenate([KINDS[kind][0](part).mean(axis=2) for part in np.array_split(scores, 20)])
    windows = (np.lib.stride_tricks.sliding_window_view(means, window, axis=1).mean(axis=2) for window in WINDOWS)
    return np.array([brentq(excess, 1e-3, 1e5), *(np.quantile(own.max(axis=1), 1 - 1 / PERIOD) for own in windows)])


def record(kind, seed):
    values_of, _, name, units = KINDS[kind]
    time = xr.date_range("1981", f"{1981 + YEARS}", inclusive="left")
    coords = {"time": time[time.month.isin([6, 7, 8])], "station": np.arange(len(SITES))}
    coords |= {"x": ("station", SITES.x, {"units": "km"}), "y": ("station", SITES.y, {"units": "km"})}
    values = values_of(scores_of(kind, seed, YEARS)).reshape(-1, len(SITES))
    return xr.DataArray(values, coords, ("time", "station"), name, {"units": units})


def answers(kind, seed):
    """As [estimate or lower or upper bound, quantity]."""
    model = record(kind, seed).maxid.fit(months="JJA", trend=None).maxid
    ranges = model.dependence_range(threshold=THRESHOLD).isel(station=0).rename(dependence_range="estimate")
    levels = model.regional_level(PERIOD, statistic="mean", window=WINDOWS, reduce="mean", n=2000, seed=seed)
    levels = levels.rename(return_level="estimate")
    return [np.append(ranges[part], levels[part]) for part in ("estimate", "lower", "upper")]


def run(unit=None, records=RECORDS, kinds=tuple(KINDS)):
    warnings.simplefilter("ignore")
    names = ["range", *(f"regional {PERIOD}-year level over {window} d" for window in WINDOWS)]
    for kind in kinds:
        right = truth(kind)
        estimate, lower, upper = np.transpose([answers(kind, seed) for seed in range(records)], (1, 0, 2))
        for at, name in enumerate(names):
            too_high, too_low = np.mean(lower[:, at] > right[at]), np.mean(upper[:, at] < right[at])
            covered = 100 * (1 - too_high - too_low)
            report(f"{kind}, {records} records: {name} covered", covered, "%", at_least=90, at_most=98)
            report("  both bounds too low", 100 * too_low, "%")
            report("  median error of the estimate", 100 * (np.median(estimate[:, at]) / right[at] - 1), "%")


if __name__ == "__main__":
    run(None, int(sys.argv[1]) if sys.argv[1:] else RECORDS, sys.argv[2:] or tuple(KINDS))
