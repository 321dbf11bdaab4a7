"""How often 95% bounds cover the truth on a small network, from the fit itself and from a bootstrap.

The truth is an extremal-t model on 16 stations, with 40 years of heat whose level, trend and scale vary smoothly.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import xarray as xr

import xmaxid
from benchmarks.unit import report
from xmaxid.margins.gev import Gev

RECORDS, REPLICATES, YEARS = 100, 39, np.arange(1981, 2021)
EAST, NORTH = np.random.default_rng(0).random((2, 16))


def margins(year):
    time = (np.reshape(year, (-1, 1)) - YEARS[0]) / len(YEARS)
    location = 30 - 6 * NORTH + 2 * np.sin(4 * EAST) + (1.5 + 0.6 * np.cos(3 * EAST + NORTH)) * time
    return Gev(location, 1.5 * np.exp(0.2 * NORTH), -0.2)


def covered(fit, truth):
    def holds(found, true):
        return float(((found["lower"] <= true) & (true <= found["upper"])).mean())

    level = fit.maxid.return_level(100, year=YEARS[-1], predictive=False)
    theta = fit.maxid.extremal_coefficient(0.99, distance=300, bounds=True)
    true_theta = truth.maxid.extremal_coefficient(0.99, distance=300)
    return {"100-year level": holds(level, margins(YEARS[-1]).return_level(100)[0]), "θ": holds(theta, true_theta)}


def run(unit=None, records=RECORDS):
    warnings.simplefilter("ignore", xmaxid.FitWarning)
    stations = xr.Dataset(coords={"x": ("station", 1000 * EAST), "y": ("station", 1000 * NORTH)})
    truth, rows = xmaxid.make_model(stations, model="extremal-t", alpha=4, log_range=np.log(2000)), []
    for seed in range(records):
        values = margins(YEARS).quantile(truth.maxid.simulate(len(YEARS), seed=seed).values)
        record = xr.DataArray(values, {"year": YEARS, **stations.coords}, ("year", "station"), attrs={"units": "degC"})
        fit = record.maxid.fit(model="extremal-t")
        fits = {"default": fit, "bootstrap": fit.maxid.bootstrap(REPLICATES, seed=records + seed)}
        rows.append({f"{name}, {key}": own for name in fits for key, own in covered(fits[name], truth).items()})
    for name, shares in pd.DataFrame(rows).items():
        report(f"{name} (n={records}, ±{100 * shares.sem():.1f})", 100 * shares.mean(), "%", at_least=92, at_most=98)


if __name__ == "__main__":
    run(records=int(sys.argv[1]) if sys.argv[1:] else RECORDS)
