"""The automatic range surface and `difference`, on simulated records of 40 years whose margins are estimated too."""

import warnings

import numpy as np
import xarray as xr
from scipy.stats import genextreme

import xmaxid
from benchmarks.unit import report

YEARS = np.arange(1981, 2021)
SURFACES, DIFFERENCES = 60, 150
SHAPE = {"alpha": 5.5, "beta": 2.4, "nu": 3.2}  # Those of the paper's Model 6.
LOG_RANGE = 8.0  # With them, the dependence range is about a third of the region's width.
DISTANCES = [100, 300, 600]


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


def _surfaces(name, sites):
    truth, correlations, covered = _truth(sites, 3), [], []
    true = truth.maxid.dependence_range()["dependence_range"]
    dims, true = true.dims, true.values.ravel()
    for seed in range(SURFACES):
        found = _fit(truth, seed).maxid.dependence_range().stack(site=dims)
        logs = np.log(found["dependence_range"].values)
        correlations.append(np.corrcoef(logs, np.log(true))[0, 1] if np.ptp(logs) > 1e-9 else 0)
        covered.append(100 * np.mean((found["lower"].values <= true) & (true <= found["upper"].values)))
    report(f"Threefold surface, {name}: mean correlation (n={SURFACES})", np.mean(correlations), "", at_least=0.8)
    report(f"Threefold surface, {name}: least correlation", np.min(correlations), "")
    error = np.std(covered) / np.sqrt(SURFACES)
    report(f"Threefold surface, {name}: coverage of 95% bounds (±{error:.1f})", np.mean(covered), "%", at_least=88)


def _constants():
    truths, flat, rejected = [_truth(sites, 1) for sites in (_stations(), _grid())], [], []
    for seed in range(DIFFERENCES):
        fits = [_fit(truth, 1000 + 2 * seed + at) for at, truth in enumerate(truths)]
        maps = (fit.maxid.dependence_range()["dependence_range"] for fit in fits)
        flat += [float(own.max() / own.min()) < 1.2 for own in maps]
        rejected.append(float(xmaxid.difference(*fits, distance=DISTANCES)["p_value"]) < 0.05)
    report(f"A constant range: maps that vary by under 20% (n={len(flat)})", 100 * np.mean(flat), "%", at_least=90)
    job = f"difference, stations against a grid: true nulls rejected (n={DIFFERENCES})"
    report(job, 100 * np.mean(rejected), "%", at_least=2)
    report(job, 100 * np.mean(rejected), "%", at_most=9)


def run(unit=None):
    warnings.simplefilter("ignore", xmaxid.FitWarning)
    _surfaces("324 cells", _grid(18))
    _surfaces("100 stations", _stations())
    _constants()


if __name__ == "__main__":
    run()
