"""Local GEV fits beside SciPy's and xclim's, and their cost on a whole grid. Times are CPU time."""

import time
import warnings
from functools import partial
from importlib.util import find_spec

import numpy as np
import xarray as xr
from scipy.stats import genextreme

from benchmarks.unit import SHARED, baseline, best_time, report
from xmaxid.margins.gev import Gev
from xmaxid.margins.local.margins import LocalMargins
from xmaxid.margins.protocol import Request

PEER_CELLS = 100
cpu_time = partial(best_time, clock=time.process_time)


def rainfall():
    """The NRCAN maxima as (year, land cell)."""
    with xr.open_dataset(SHARED / "data" / "grids" / "NRCAN_SECan_1981-2010.nc") as grid:
        values = grid["max_n_day_precipitation_amount_n_5"].values.reshape(30, -1).astype(float)
    return values[:, np.isfinite(values).all(axis=0)]


def scipy_fits(values):
    """Seconds a cell, and the shapes and log-likelihoods."""
    start = time.process_time()
    fits = np.array([genextreme.fit(series) for series in values.T]).T
    seconds = (time.process_time() - start) / values.shape[1]
    return seconds, -fits[0], genextreme.logpdf(values, *fits).sum(axis=0)


def xclim_seconds(values):
    from xclim.indices.stats import fit

    data = xr.DataArray(values, dims=("time", "cell"), attrs={"units": "mm"})
    return cpu_time(lambda: fit(data, "genextreme", method="ML").compute(), repeats=1) / values.shape[1]


def beside_peers(name, values):
    fit = partial(LocalMargins.fit, values, {}, Request(shape_penalty=None), progress=False)
    ours = cpu_time(fit) / values.shape[1]
    report(f"Local fit, {name}", 1e6 * ours, "µs a cell")
    some = np.linspace(0, values.shape[1] - 1, PEER_CELLS).astype(int)
    with warnings.catch_warnings(action="ignore"):  # The peers' trial steps overflow.
        seconds, shapes, likelihoods = scipy_fits(values[:, some])
        report("  times faster than scipy.stats.genextreme.fit", seconds / ours, "x", at_least=300)
        if find_spec("xclim"):
            report("  times faster than xclim.indices.stats.fit", xclim_seconds(values[:, some]) / ours, "x")
    gain, comparable = fit().estimates.log_likelihoods[some] - likelihoods, np.abs(shapes) <= Gev.shape_limit
    worse = np.sum(comparable & ~(gain > -1e-6))
    report(f"  lower likelihood than SciPy, of {comparable.sum()} within the bounds", worse, "cells", at_most=0)
    report(f"  SciPy's log-likelihood lower by over 0.01, of {PEER_CELLS}", np.sum(gain > 0.01), "cells")


def run(unit):
    values = rainfall()
    beside_peers("NRCAN rain, 30 years", values)
    beside_peers("simulated heat, 70 years", genextreme.rvs(0.2, 30, 2, (70, 10_000), random_state=0))

    year, cells = np.arange(1981.0, 2011)[:, None], np.arange(values.shape[1])
    fit = partial(LocalMargins.fit, values, {"year": year}, Request("year"), progress=False)
    report(f"NRCAN, {cells.size} cells: default local margins", cpu_time(fit) / unit, "B")
    margins, where = fit(), ({"year": year[-1]}, cells, 0.95)
    report("  100-year levels with intervals", cpu_time(lambda: margins.return_level(100, *where)) / unit, "B")
    report("  return periods with intervals", cpu_time(lambda: margins.return_period(values[-1], *where)) / unit, "B")


if __name__ == "__main__":
    run(baseline())
