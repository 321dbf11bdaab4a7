"""Whole fits of large grids, on threads and on worker processes. Each runs in a process of its own."""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import dask
import numpy as np
import xarray as xr
from distributed import Client
from scipy.stats import genextreme

import xmaxid
from benchmarks.process import measured
from benchmarks.unit import SHARED, baseline, report

NRCAN = SHARED / "data" / "grids" / "NRCAN_SECan_1981-2010.nc"
RAIN = "max_n_day_precipitation_amount_n_5"


def _simulate(path):
    """150,360 cells 10 km apart, for 30 years."""
    sites = xr.Dataset(coords={"lat": 25 + np.arange(358) / 12, "lon": -110 + np.arange(420) / 12})
    model = xmaxid.make_model(sites, log_range=np.log(7000), alpha=5.5, beta=2.4, nu=3.2)
    scores = model.maxid.simulate(30, seed=1, neighbours=10).rename(sample="year")
    values = scores.copy(data=genextreme.ppf(scores, -0.1, 60, 15)).assign_coords(year=np.arange(1981, 2011))
    values.rename(RAIN).drop_attrs().assign_attrs(units="mm").to_netcdf(path)


def _seconds(data):
    start = time.perf_counter()
    assert data.maxid.fit().compute()["converged"]
    return time.perf_counter() - start


def _warm_up(data):
    """A small fit, which loads the kernels on every worker."""
    _seconds(data.coarsen(lat=3, lon=3, boundary="trim").max())


def _fit(path):
    data = xmaxid.open_archive(path, variable=RAIN).compute()
    _warm_up(data)
    print(_seconds(data))


def _scaling(path, repeats):
    """The median gain of two worker processes over one. They take turns, since a shared machine's speed drifts."""
    data = xmaxid.open_archive(path, variable=RAIN).compute()
    options = {"threads_per_worker": 1, "dashboard_address": None, "set_as_default": False}
    with Client(n_workers=1, **options) as one, Client(n_workers=2, **options) as two:
        seconds = []
        for job in [_warm_up, *[_seconds] * int(repeats)]:
            for client in (one, two):
                with dask.config.set(scheduler=client.get):
                    seconds.append(job(data))
    print(np.median(np.divide(seconds[2::2], seconds[3::2])))


def _fields():
    sites = xr.Dataset(coords={"y": 25.0 * np.arange(100), "x": 25.0 * np.arange(100)})
    model = xmaxid.make_model(sites, log_range=2.12 + np.log(1000), alpha=5.5, beta=2.4, nu=3.2)
    model.maxid.simulate(1, seed=0)
    start = time.perf_counter()
    fields = model.maxid.simulate(100, seed=1)
    print(time.perf_counter() - start)
    assert int(fields.simulation.split()[1]) >= 20


def _child(*arguments):
    _, gigabytes, printed = measured([sys.executable, "-m", "benchmarks.grids", *arguments])
    return float(printed or "nan"), gigabytes


def run(unit):
    seconds, gigabytes = _child("fields")
    report("simulate 100 fields of Model 6 on 10,000 cells, two cores", seconds / unit, "B", at_most=500)
    report("  its memory", gigabytes, "GB", at_most=2)
    small, gigabytes = _child("fit", NRCAN)
    report("Fit NRCAN, 15,036 cells x 30 years, two cores", small / unit, "B", at_most=200)
    report("  its memory", gigabytes, "GB", at_most=2)
    with tempfile.TemporaryDirectory() as folder:
        _child("simulate", path := Path(folder, "large.nc"))
        large, gigabytes = _child("fit", path)
        report("Fit 150,360 simulated cells x 30 years, over NRCAN's time", large / small, "times", at_most=12)
        report("  its memory", gigabytes, "GB", at_most=4)
        for name, data, repeats in (("NRCAN", NRCAN, 7), ("the simulated grid", path, 1)):
            gain, _ = _child("scaling", data, repeats)
            report(f"Two worker processes against one, on {name}", gain, "times", at_least=1.7)


if __name__ == "__main__":
    if len(sys.argv) == 1:
        run(baseline())
    else:
        warnings.simplefilter("ignore", xmaxid.FitWarning)
        dask.config.set(num_workers=2)
        {"simulate": _simulate, "fit": _fit, "scaling": _scaling, "fields": _fields}[sys.argv[1]](*sys.argv[2:])
