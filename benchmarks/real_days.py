"""How well a model of days gives the yearly maxima of areas and windows on real data, in fitted and in unseen years."""

import runpy
import warnings

import numpy as np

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


def run(unit=None):
    warnings.simplefilter("ignore", xmaxid.FitWarning)
    data_sets = MEASURE["data_sets"]()
    for name, (daily, months) in data_sets.items():
        errors, passed = MEASURE["areas"](daily, months)
        units = "°C" if daily.units == "degC" else "%"
        report_worst(name, errors, units, LIMITS[units])
        report(f"{name}: 20-year level passed", passed, "times", at_least=0.85, at_most=1.15)
        report_worst(f"{name}, unseen years", unseen_errors(daily, months), units)
    if unit:
        trentino, _ = data_sets["trentino"]
        report("Fit the days of Trentino", best_time(trentino.maxid.fit, repeats=1) / unit, "B", at_most=30)
        model = trentino.maxid.fit().maxid
        seconds = best_time(lambda: model.regional_level(100, statistic="mean", year=2007, seed=1), repeats=1)
        report("A regional level of its days, with bounds", seconds / unit, "B", at_most=40)


if __name__ == "__main__":
    run()
