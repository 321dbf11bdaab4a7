"""Footprints at gauges that were left out, beside kriging with altitude as a drift (PyKrige), on real networks.

Errors are RMS, over that of inverse squared distances. Every fifth gauge is left out in turn, on the 20 worst days and
on the three days around each. PyKrige gets three variogram models, and on each data set its best one counts.
"""

import warnings
from collections import defaultdict

import numpy as np
import xarray as xr
from pykrige.uk import UniversalKriging

import xmaxid
from benchmarks.real_days import MEASURE
from benchmarks.unit import SHARED, report

FOLDS, EVENTS, WINDOWS = 5, 20, (1, 3)
VARIOGRAMS = ("exponential", "spherical", "linear")
LIMITS = {"trentino": 1.02, "german rain": 1.02, "gust": 1.02, "heat": 0.5}


def data_sets():
    """Each with its months, and whether its minima are meant. The method was chosen on those that have `LIMITS`."""
    sets = {name: (daily, months, False) for name, (daily, months) in MEASURE["data_sets"]().items() if name in LIMITS}
    dutch = MEASURE["mostly_there"](xmaxid.open_archive(SHARED / "data" / "stations" / "dutch_daily_ragged.nc"))
    return sets | {
        "german cold": (sets["heat"][0], [12, 1, 2], True),
        "dutch heat": (dutch, [6, 7, 8], False),
    }


def worst_events(daily, months, minima, window):
    """Runs of days around the worst ones that have a day of the season on each side."""
    in_season = daily["time"].dt.month.isin(months or list(range(1, 13)))
    means = (-1 if minima else 1) * daily.mean("station").where(in_season)
    means = means.where(means.rolling(time=window, center=True).sum().notnull())
    middles = np.argsort(-means.fillna(-np.inf).values)[:EVENTS]
    return [daily[middle - window // 2 : middle + window // 2 + 1] for middle in middles]


def kriged(field, is_known, out, variogram):
    """The mean and the standard deviation at the gauges that are `out`. Data with no altitude get no drift."""
    x, y = field["lon"].values * np.cos(np.radians(field["lat"].values.mean())), field["lat"].values
    drifts = [field["alt"].values.astype(float)] if "alt" in field.coords else []
    terms = {"drift_terms": ["specified"], "specified_drift": [drifts[0][is_known]]} if drifts else {}
    kriging = UniversalKriging(x[is_known], y[is_known], field.values[is_known], variogram, **terms)
    mean, variance = kriging.execute("points", x[out], y[out], specified_drift_arrays=[own[out] for own in drifts])
    return np.asarray(mean), np.sqrt(np.asarray(variance).clip(0))


def compared(daily, months, minima):
    """By window and method: rows of the truth, the estimate and its two bounds."""
    daily, rows = daily.transpose("time", "station"), defaultdict(list)
    weights = np.maximum(MEASURE["distances"](daily), 1) ** -2.0
    events = {window: worst_events(daily, months, minima, window) for window in WINDOWS}
    for fold in range(FOLDS):
        out = np.arange(daily.sizes["station"]) % FOLDS == fold
        model = daily.isel(station=~out).maxid.fit(months=months, minima=minima, trend=None).maxid
        names = [name for name in ("lon", "lat", "alt") if name in daily.coords]
        places = xr.Dataset({name: ("place", daily[name].values[out]) for name in names})
        for window, own in events.items():
            for event in own:
                field = event.mean("time", skipna=False).astype(float)
                truth, is_known = field.values[out], ~out & np.isfinite(field.values)
                found = model.footprint(event[:, ~out], at=places, reduce="mean")
                rows[window, "xmaxid"].append([truth, found["footprint"], found["lower"], found["upper"]])
                near = weights[out][:, is_known]
                rows[window, "simple"].append([truth, *[near @ field.values[is_known] / near.sum(axis=1)] * 3])
                for variogram in VARIOGRAMS:
                    mean, spread = kriged(field, is_known, out, variogram)
                    rows[window, variogram].append([truth, mean, mean - 1.96 * spread, mean + 1.96 * spread])
    return {key: scores(np.hstack(own)) for key, own in rows.items()}


def scores(rows):
    """The RMS error, and the per cent of values within their bounds."""
    truth, estimate, lower, upper = rows[:, np.isfinite(rows[0])]
    return np.sqrt(np.mean((estimate - truth) ** 2)), 100 * np.mean((lower <= truth) & (truth <= upper))


def run(unit=None):
    warnings.simplefilter("ignore", xmaxid.FitWarning)
    for name, (daily, months, minima) in data_sets().items():
        if name in LIMITS:
            error, covered = MEASURE["footprints"](daily, months)
            report(f"{name}: error by the project's measure", error, "times", at_most=LIMITS[name])
            report(f"{name}: covered by the project's measure", covered, "%", at_least=90, at_most=98)
        found = compared(daily, months, minima)
        for window in WINDOWS:
            best = min(VARIOGRAMS, key=lambda variogram: found[window, variogram][0])
            for method, label in (("xmaxid", "xmaxid"), (best, f"PyKrige, {best}")):
                error, covered = found[window, method]
                report(f"{name}, {window} days, {label}: error", error / found[window, "simple"][0], "times")
                report(f"{name}, {window} days, {label}: covered", covered, "%")


if __name__ == "__main__":
    run()
