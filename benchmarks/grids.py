"""Whole fits of large grids, on threads and on worker processes. Each runs in a process of its own."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr
from distributed import Client
from scipy.stats import genextreme

import xmaxid
from benchmarks.process import main, measured
from benchmarks.unit import SHARED, report

NRCAN = SHARED / "data" / "grids" / "NRCAN_SECan_1981-2010.nc"
RAIN = "max_n_day_precipitation_amount_n_5"
UNCAPPED = {"margins": "local", "model": "maxid", "pairs": 10}  # Work that grows with the grid, for workers to share.


def _simulate(path):
    """150,360 cells 10 km apart, for 30 years."""
    sites = xr.Dataset(coords={"lat": 25 + np.arange(358) / 12, "lon": -110 + np.arange(420) / 12})
    model = xmaxid.make_model(sites, log_range=np.log(7000), alpha=5.5, beta=2.4, nu=3.2)
    scores = model.maxid.simulate(30, seed=1, neighbours=10).rename(sample="year")
    values = scores.copy(data=genextreme.ppf(scores, -0.1, 60, 15)).assign_coords(year=np.arange(1981, 2011))
    values.rename(RAIN).drop_attrs().assign_attrs(units="mm").to_netcdf(path)


def _seconds(data, **options):
    start = time.perf_counter()
    assert data.maxid.fit(**options).compute()["converged"]
    return time.perf_counter() - start


def _rain(path):
    return xmaxid.open_archive(path, variable=RAIN).compute()


def _fit(path):
    data = _rain(path)
    _seconds(data.coarsen(lat=3, lon=3, boundary="trim").max())  # Loads the kernels.
    print(_seconds(data))


def _seconds_on(workers, data, rain):
    """On a new cluster with no other beside it: even an idle one takes a tenth of a core."""
    with Client(n_workers=workers, threads_per_worker=1, dashboard_address=None):
        _seconds(rain, **UNCAPPED)  # Large enough to load every kernel on every worker.
        return _seconds(data, **UNCAPPED)


def _scaling(path, repeats):
    """The gain of two worker processes over one, in each round. They take turns, since a machine's speed drifts."""
    rain, data = _rain(NRCAN), _rain(path)
    for _ in range(int(repeats)):
        print(_seconds_on(1, data, rain) / _seconds_on(2, data, rain), flush=True)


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
    return np.array(printed.split(), float).squeeze(), gigabytes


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
        gain = np.median(_child("scaling", path, 3)[0])
        report("Two worker processes against one, on the simulated grid", gain, "times", at_least=1.7)


if __name__ == "__main__":
    main(run, {"simulate": _simulate, "fit": _fit, "scaling": _scaling, "fields": _fields})
