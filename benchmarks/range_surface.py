"""The automatic range surface, on simulated records of 40 years whose margins are estimated too."""

import warnings

import numpy as np
import xarray as xr
from scipy.stats import genextreme

import xmaxid
from benchmarks.unit import report

YEARS = np.arange(1981, 2021)
CONSTANTS = 60
SHAPE = {"alpha": 5.5, "beta": 2.4, "nu": 3.2}  # Those of the paper's Model 6.
LOG_RANGE = 8.0  # With them, the dependence range is about a third of the region's width.


def _stations(count=100):
    lon, lat = np.random.default_rng(0).uniform([0, 42], [20, 56], (count, 2)).T
    return xr.Dataset(coords={"lon": ("station", lon), "lat": ("station", lat), "year": YEARS})


def _grid(side=9):
    return xr.Dataset(coords={"lon": np.linspace(0, 20, side), "lat": np.linspace(42, 56, side), "year": YEARS})


def _truth(sites, contrast):
    """A model whose range has a hill and a slope, and varies by the factor `contrast`."""
    hill = np.exp(-(((sites["lon"] - 13) / 6) ** 2) - ((sites["lat"] - 50) / 4.5) ** 2) + sites["lon"] / 60
    hill = (hill - hill.mean()) / (hill.max() - hill.min())
    log_range = {"intercept": LOG_RANGE, "hill": np.log(contrast)}
    return xmaxid.make_model(sites.assign_coords(hill=hill), log_range=log_range, **SHAPE)


def _fit(truth, seed):
    scores = truth.maxid.simulate(seed=seed, year=YEARS).squeeze("sample", drop=True).drop_vars("hill")
    return scores.copy(data=genextreme.ppf(scores.values, 0.1, 30, 2)).maxid.fit(margins="local", trend=None)


def _report_mean(job, values, unit, **target):
    error = np.std(values) / np.sqrt(max(len(values) - 1, 1))
    report(f"{job} (n={len(values)}, ±{error:.2g})", np.mean(values), unit, **target)


def _covered(found, true):
    """The per cent of the sites at which the bounds hold the true range."""
    return 100 * float(((found["lower"] <= true) & (true <= found["upper"])).mean())


def _surfaces(name, sites, records):
    truth, correlations, covered = _truth(sites, 3), [], []
    true = truth.maxid.dependence_range()["dependence_range"]
    for seed in range(records):
        found = _fit(truth, seed).maxid.dependence_range()
        logs = np.log(found["dependence_range"])
        correlations.append(float(xr.corr(logs, np.log(true))) if np.ptp(logs.values) > 1e-9 else 0)
        covered.append(_covered(found, true))
    job = f"Threefold surface, {name}"
    _report_mean(f"{job}: found", 100 * (np.array(correlations) != 0), "%")
    _report_mean(f"{job}: correlation", correlations, "", at_least=0.8)
    _report_mean(f"{job}: coverage", covered, "%", at_least=92, at_most=98)


def _constants():
    truths, flat, covered = [_truth(sites, 1) for sites in (_stations(), _grid())], [], []
    true = float(truths[0].maxid.dependence_range()["dependence_range"].mean())
    for seed in range(CONSTANTS):
        fits = [_fit(truth, 1000 + 2 * seed + at) for at, truth in enumerate(truths)]
        maps = [fit.maxid.dependence_range() for fit in fits]
        flat += [float(own["dependence_range"].max() / own["dependence_range"].min()) < 1.2 for own in maps]
        covered += [_covered(own, true) for own in maps]
    _report_mean("A constant range: maps that vary by under 20%", 100 * np.array(flat), "%", at_least=90)
    _report_mean("A constant range: coverage", covered, "%", at_least=92, at_most=98)


def run(unit=None):
    warnings.simplefilter("ignore", xmaxid.FitWarning)
    _surfaces("324 cells", _grid(18), 60)
    _surfaces("100 stations", _stations(), 120)
    _constants()


if __name__ == "__main__":
    run()
