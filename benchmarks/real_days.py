"""How well a model of days gives areas and windows on real data: in fitted and unseen years, and without gauges."""

import runpy
import warnings

import numpy as np
import xarray as xr

import xmaxid
from benchmarks.unit import SHARED, best_time, report

MEASURE = runpy.run_path(str(SHARED / "design" / "real_days.py"))
LIMITS = {"%": (6, 12), "°C": (0.5, 0.9)}  # For parts of the network, and for the whole.


def report_worst(job, errors, unit, limits=(None, None)):
    for label, is_whole, limit in zip(("parts", "the whole"), (False, True), limits, strict=True):
        worst = max(abs(error) for (share, _), error in errors.items() if (share == 1) == is_whole)
        report(f"{job}: worst error of {label}", worst, unit, at_most=limit)


def unseen_errors(daily, months):
    """The mean errors of fits to the even and to the odd seasons, each judged on the others."""
    time, halves = daily["time"].dt, []
    season = time.year - (time.month < (months or [1])[0])
    for half in (0, 1):
        fitted, unseen = daily.where(season % 2 == half), daily.sel(time=season % 2 != half)
        model = fitted.maxid.fit(months=months, trend=None).maxid
        days = model.simulate(20 * len(MEASURE["by_year"](unseen, months)), seed=1)
        halves.append(MEASURE["area_errors"](unseen, days.transpose("sample", "day", "station").values, months))
    return {key: np.mean([errors[key] for errors in halves]) for key in halves[0]}


def clusters(daily):
    """Ten compact sets of stations, which hold each once. Each starts from the outermost that is left."""
    distances, left, found = MEASURE["distances"](daily), np.arange(daily.sizes["station"]), []
    for size in map(len, np.array_split(left, 10)):
        among = distances[np.ix_(left, left)]
        found.append(left[np.argsort(among[among.mean(axis=1).argmax()], kind="stable")[:size]])
        left = np.setdiff1d(left, found[-1])
    return found


def observed_level(gauges, months):
    """The median of the yearly maxima of the gauges' mean, and its 68% interval from their order statistics."""
    days = MEASURE["by_year"](gauges, months)
    counts = np.isfinite(days).sum(axis=2)
    means = np.where(counts >= days.shape[2] / 2, np.nansum(days, axis=2) / counts.clip(1), np.nan)
    maxima = np.nanmax(means[np.isfinite(means).mean(axis=1) > 0.9], axis=1)
    return np.quantile(maxima, 0.5 + np.array([-0.5, 0, 0.5]) / np.sqrt(len(maxima)))


def withheld(daily, months):
    """For each cluster, the 2-year level of its mean by a model of the other gauges, and as it was observed."""
    for cluster in clusters(daily):
        gauges = daily.isel(station=cluster)
        model = daily.drop_isel(station=cluster).maxid.fit(months=months, trend=None).maxid
        places = xr.Dataset(
            {name: ("place", gauges[name].values) for name in ("lon", "lat", "alt") if name in gauges.coords}
        )
        found = model.regional_level(2, statistic="mean", at=places, n=1000, seed=1)
        yield [found[name].item() for name in ("lower", "return_level", "upper")], observed_level(gauges, months)


def report_ungauged(data_sets):
    overlaps = []
    for name, (daily, months) in data_sets.items():
        if name == "iberia":  # It is a grid.
            continue
        (lower, level, upper), (low, seen, high) = np.array(list(withheld(daily, months))).transpose(1, 2, 0)
        overlaps += list(own := (lower <= high) & (low <= upper))
        errors, units = (level - seen, "°C") if daily.units == "degC" else (100 * (level / seen - 1), "%")
        report(f"{name}, withheld clusters: bounds overlap", own.sum(), "of 10")
        report(f"{name}, withheld clusters: mean error", errors.mean(), units)
        report(f"{name}, withheld clusters: root mean square error", np.sqrt(np.mean(errors**2)), units)
    report("Withheld clusters whose bounds overlap the observed level's", 100 * np.mean(overlaps), "%", at_least=85)


def report_periods(trentino):
    """The days that give the 2nd, 5th, 10th and 25th highest yearly maxima of the gauges' mean."""
    model, means = trentino.maxid.fit(trend=None).maxid, trentino.mean("station")
    worst = means.groupby("time.year").map(lambda year: year.idxmax("time"))
    worst = worst.sortby(-means.sel(time=worst))
    for rank in (2, 5, 10, 25):
        day, seen = trentino.sel(time=worst.values[rank - 1]), (len(worst) + 1) / rank
        found = model.event_return_period(day, statistic="mean", seed=1)
        report(f"Trentino's day of rank {rank}: period", found["return_period"].item(), "years")
        report("  its lower bound", found["lower"].item(), "years", at_most=seen)
        report("  its upper bound", found["upper"].item(), "years", at_least=seen)


def run(unit=None):
    warnings.simplefilter("ignore", xmaxid.FitWarning)
    data_sets = MEASURE["data_sets"]()
    for name, (daily, months) in data_sets.items():
        errors, passed = MEASURE["areas"](daily, months)
        units = "°C" if daily.units == "degC" else "%"
        report_worst(name, errors, units, LIMITS[units])
        report(f"{name}: 20-year level passed", passed, "times", at_least=0.85, at_most=1.15)
        report_worst(f"{name}, unseen years", unseen_errors(daily, months), units)
    trentino, _ = data_sets["trentino"]
    report_periods(trentino)
    report_ungauged(data_sets)
    if unit:
        model = trentino.maxid.fit().maxid
        seconds = best_time(lambda: model.regional_level(100, statistic="mean", year=2007, seed=1), repeats=1)
        report("A regional level of its days, with bounds", seconds / unit, "B", at_most=40)


if __name__ == "__main__":
    run()
