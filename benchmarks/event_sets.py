"""Simulated events against observed ones on real data, and how their time grows with the cells."""

import runpy
import time
import warnings

import numpy as np
import xarray as xr
from scipy.special import log_ndtr

import xmaxid
from benchmarks.unit import SHARED, report
from xmaxid.days.simulator import DaySimulator, Persistence
from xmaxid.dependence.parameters import Parameters
from xmaxid.geometry.sites import Sites

MEASURE = runpy.run_path(str(SHARED / "design" / "real_days.py"))
STORMS = Parameters("maxid", (np.log(150),), alpha=4.0, beta=1.0, nu=1.5, smoothness=1.0, nugget=0.02)


def compare(name, daily, months):
    observed = daily.maxid.events(months=months)
    simulated = daily.maxid.fit(months=months, trend=None).maxid.events(2000, seed=1)
    frequency = float(simulated["frequency"].sum() / observed["frequency"].sum())
    duration = float(simulated["duration"].mean() / observed["duration"].mean())
    job = f"{name}, simulated over {observed.sizes['event']} observed events"
    report(f"{job}: frequency", frequency, "times", at_least=0.75, at_most=1.25)
    report(f"{job}: duration", duration, "times", **({"at_least": 0.8, "at_most": 1.2} if name == "heat" else {}))


def grid_model(rows, columns, years=12):
    """Of synthetic rain on every day of the year, over a square of 500 km."""
    y, x = np.linspace(0, 500, rows), np.linspace(0, 500, columns)
    cells = Sites(np.tile(x, rows), np.repeat(y, columns), spherical=False)
    simulator = DaySimulator.of(STORMS, cells, np.full(len(cells), 150.0), np.ones(365))
    rain = simulator.draw(Persistence(0.5, 0.3, 0.02), 1, 0, years)
    for year in rain:
        year[:] = 8 * np.maximum(np.log(0.4) - log_ndtr(-year), 0)
    coords = {"y": ("y", y, {"units": "km"}), "x": ("x", x, {"units": "km"})}
    coords["time"] = xr.date_range("2001", periods=365 * years, calendar="noleap")
    daily = xr.DataArray(rain.reshape(-1, rows, columns), coords, ("time", "y", "x"), "pr", {"units": "mm"})
    return daily.maxid.fit(trend=None).maxid


def seconds(model, years):
    start = time.perf_counter()
    model.events(years, seed=1)
    return time.perf_counter() - start


def run(unit=None):
    warnings.simplefilter("ignore", xmaxid.FitWarning)
    for name, (daily, months) in MEASURE["data_sets"]().items():
        compare(name, daily, months)
    if unit:
        small = seconds(grid_model(50, 50), 1000)
        report("Events of 1,000 years on 2,500 cells", small / unit, "B", at_most=250)
        report("The same on 25,000 cells", seconds(grid_model(125, 200), 1000) / small, "times", at_most=15)


if __name__ == "__main__":
    run()
