"""The bootstrap of NRCAN's default fit: its time, and what simulating only some of the cells does to its spread."""

import sys
import time
import warnings
from dataclasses import replace

import dask
import numpy as np
import xarray as xr

import xmaxid
from benchmarks.grids import NRCAN, RAIN
from benchmarks.unit import baseline, report
from xmaxid.dependence.estimation.search import some_pairs
from xmaxid.dependence.range_model import ranges_of
from xmaxid.dependence.simulation.simulator import make_simulator
from xmaxid.model.model import Model
from xmaxid.model.paired import pair_data
from xmaxid.parallel import map_tasks
from xmaxid.resampling.bootstrap import PAIR_YEARS_IF_AUTOMATIC
from xmaxid.resampling.simulated_records import RecordSimulator


def speed(fit, unit):
    fit.maxid.bootstrap(2, seed=0)
    start = time.perf_counter()
    booted = fit.maxid.bootstrap(300, seed=1)
    report("300 replicates of the default NRCAN fit, two cores", (time.perf_counter() - start) / unit, "B", at_most=500)
    drawn, plain = (model.maxid.return_level(100, year=2000, predictive=False) for model in (booted, fit))
    widths = (drawn["upper"] - drawn["lower"]) / (plain["upper"] - plain["lower"])
    report("  the width of the 100-year level's bounds, over the default's", float(widths.median()), "times")


def _levels(seed, ways, covariates):
    site = np.arange(ways[0].data.scores.shape[1])[None]
    return [way.draw(seed)[0].at(covariates, site).return_level(100)[0] for way in ways]


def shortcut(fit, unit, replicates=30):
    """The same fields, taken at every cell and at the stand-ins alone."""
    model = Model.read(fit)
    data = some_pairs(pair_data(model), PAIR_YEARS_IF_AUTOMATIC)
    few = RecordSimulator.of(model, data, model.parameters)
    sites, ranges = model.sites.take(few.used), ranges_of(model.parameters.log_range, data.columns)[:, few.used]
    whole = replace(few, simulator=make_simulator(model.parameters, sites), ranges=ranges)
    ways = [replace(whole, sources=sources) for sources in (few.simulated[few.sources], np.arange(len(sites)))]
    covariates = {**model.margin_covariates, "year": np.array([[2000.0]])}
    short, long = np.swapaxes(map_tasks(_levels, range(replicates), ways, covariates), 0, 1)
    print(few.notes["simulation"])
    report("Spread of a cell's 100-year level, over the long way's", np.median(short.std(0) / long.std(0)), "times")
    report("  that of its mean over the grid", short.mean(1).std() / long.mean(1).std(), "times")


def run(unit, parts=("speed", "shortcut")):
    warnings.simplefilter("ignore", xmaxid.FitWarning)
    with dask.config.set(num_workers=2):
        fit = xr.load_dataset(NRCAN)[RAIN].maxid.fit()
        for part in parts:
            {"speed": speed, "shortcut": shortcut}[part](fit, unit)


if __name__ == "__main__":
    run(baseline(), sys.argv[1:] or ("speed", "shortcut"))
