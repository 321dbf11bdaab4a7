"""How `project` does: on simulated sources whose slopes differ, and with each model of a real study as observations."""

import itertools
import warnings

import numpy as np
import xarray as xr
from scipy.stats import genextreme

import xmaxid
from benchmarks.unit import SHARED, report
from tests.studies.cases import storms

TRIALS, MODELS_FITTED = 300, 100
PERIODS, CLIMATES = np.array([10, 100]), np.array([2.0, 3.0])
COUNTS = (1, 3, 10)
# The form, the mean slope and the spread of the slopes: degrees for each degree, or a share for each degree.
WORLDS = (("shift", 1.5, 0.25), ("shift", 1.5, 0.75), ("scale", 0.07, 0.04))
LAST_SEEN = 2014  # The historical runs end here.


def parameters(form, slope, gmst):
    if form == "shift":
        return 0.15, 30 + slope * gmst, 1.5
    return -0.1, 40 * np.exp(slope * gmst), 10 * np.exp(slope * gmst)


def fitted(form, slope, years, random):
    gmst = 1.3 * ((years - 1850) / 175) ** 3
    values = genextreme.rvs(*parameters(form, slope, gmst), size=len(years), random_state=random)
    series = xr.DataArray(values, {"year": years, "gmst": ("year", gmst)}, "year")
    return series.assign_attrs(units="degC" if form == "shift" else "mm").maxid.fit(trend="gmst", form=form)


def coverage(form, mean, spread, trials=TRIALS):
    """Per cent as [count of models, climate, period]. The real world's slope is one more draw from the models' law."""
    random = np.random.default_rng([round(100 * mean), round(100 * spread)])
    models = [fitted(form, random.normal(mean, spread), np.arange(1900, 2101), random) for _ in range(MODELS_FITTED)]
    covered = np.zeros((len(COUNTS), len(CLIMATES), len(PERIODS)))
    for slope in random.normal(mean, spread, trials):
        observed = fitted(form, slope, np.arange(1951, 2026), random)
        truth = genextreme.isf(1 / PERIODS, *parameters(form, slope, CLIMATES[:, None]))
        for at, count in enumerate(COUNTS):
            chosen = {str(index): models[index] for index in random.choice(len(models), count, replace=False)}
            result = xmaxid.project(observed, chosen, PERIODS, gmst=CLIMATES).transpose("gmst", "period")
            covered[at] += (result["lower"].values <= truth) & (truth <= result["upper"].values)
    return 100 * covered / trials


def each_model_as_observations(period=10):
    """Its years up to 2014 and the other models give the levels of its later years, which the projection never saw."""
    runs = {
        name: run.dropna("year").where(lambda own: own["gmst"].notnull(), drop=True)
        for name, run in storms(SHARED)[1].items()
    }
    whole = {name: run.maxid.fit(trend="gmst", form="scale") for name, run in runs.items()}
    scores, passed, covered = {name: [] for name in ("return_level", "by_observations", "by_models", "today")}, [], []
    for name, run in runs.items():
        seen, later = run.sel(year=slice(None, LAST_SEEN)), run.sel(year=slice(LAST_SEEN + 1, None))
        others = {key: fit for key, fit in whole.items() if key != name}
        climates, index = np.unique(later["gmst"], return_inverse=True)
        result = xmaxid.project(seen.maxid.fit(trend="gmst", form="scale"), others, period, gmst=climates)
        for key, own in scores.items():
            excess = (later.values - result[key].broadcast_like(result["gmst"]).values[index]) / float(seen.mean())
            own.append(np.mean(excess * (1 - 1 / period - (excess < 0))))
        passed += list(later.values > result["return_level"].values[index])
        truth = whole[name].maxid.return_level(period, gmst=climates[-1], predictive=False)["return_level"].item()
        covered.append(result["lower"][-1] <= truth <= result["upper"][-1])
    return {key: np.mean(own) for key, own in scores.items()}, passed, covered


def run(unit=None):
    warnings.simplefilter("ignore", xmaxid.FitWarning)
    scores, passed, covered = each_model_as_observations()
    for key in ("by_observations", "by_models", "today"):
        report(
            f"Storms: quantile score of the 10-year level, over that of {key}", scores["return_level"] / scores[key], ""
        )
    report(f"Storms: of {len(passed)} unseen years, those over the 10-year level", 100 * np.mean(passed), "%")
    report(f"Storms: of {len(covered)} models, those whose whole run's level is covered", np.sum(covered), "")
    for form, mean, spread in WORLDS:
        percent = coverage(form, mean, spread)
        cases = itertools.product(COUNTS, CLIMATES, PERIODS)
        for (count, gmst, period), own in zip(cases, percent.flat, strict=True):
            case = f"{form} {mean} ± {spread}, {count} models, gmst {gmst:g}, {period} years"
            report(f"Covered: {case}", own, "%", at_least=90, at_most=98)


if __name__ == "__main__":
    run()
