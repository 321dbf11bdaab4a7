"""How the cost of simulation grows, on one thread: `python -m benchmarks.fields`."""

import sys
import tempfile
import time
from pathlib import Path

import dask
import numpy as np
import xarray as xr

import xmaxid
from benchmarks.process import measured
from benchmarks.unit import baseline, report
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.simulation.simulator import make_simulator
from xmaxid.geometry.sites import Sites

SHORT = Parameters("maxid", (2.5,), alpha=2.0, beta=0.5, nu=1.0)
OTHERS = {  # Their events are local, so that their number grows with the grid.
    "extremal-t, alpha 20, 90 km": Parameters("extremal-t", (4.5,), alpha=20.0, beta=0.0, nu=0.0),
    "Brown-Resnick, 12 km": Parameters("brown-resnick", (2.5,)),
}


def seconds(parameters, rows, columns, count):
    """For the preparation with a first field, and for each further field, in cells of 0.1 degree."""
    lon, lat = np.meshgrid(0.1 * np.arange(columns), 40 + 0.1 * np.arange(rows))
    ranges, start = np.full(lon.size, np.exp(parameters.log_range[0])), time.thread_time()
    simulator = make_simulator(parameters, Sites(lon.ravel(), lat.ravel(), True))
    simulator.draw(ranges, 1, 0, 1)
    ready = time.thread_time()
    simulator.draw(ranges, 1, 1, count + 1)
    return ready - start, (time.thread_time() - ready) / count


def write(n, path):
    cells = xr.Dataset(coords={"lat": 40 + 0.5 * np.arange(25), "lon": 0.5 * np.arange(40)})
    fields = xmaxid.make_model(cells, model="gaussian", log_range=5).maxid.simulate(int(n), seed=1, chunks="auto")
    with dask.config.set(scheduler="synchronous"):
        fields.to_netcdf(path)


def run(unit):
    seconds(SHORT, 20, 20, 1)
    (_, small), (first, large) = seconds(SHORT, 25, 40, 200), seconds(SHORT, 100, 100, 20)
    report("A field of 10,000 cells at a 12 km range", large / unit, "B")
    report("  over one of 1,000 cells", large / small, "times", at_most=20)
    report("  the first, with the preparation", first / unit, "B")
    for name, parameters in OTHERS.items():
        ratio = seconds(parameters, 100, 100, 1)[1] / seconds(parameters, 25, 40, 20)[1]
        report(f"Ten times the cells: {name}", ratio, "times")
    with tempfile.TemporaryDirectory() as folder:
        for n in (10_000, 100_000):
            gigabytes = measured([sys.executable, "-m", "benchmarks.fields", n, Path(folder, "fields.nc")])[1]
            report(f"Memory to write {n:,} fields of 1,000 cells to netCDF", gigabytes, "GB", at_most=1)


if __name__ == "__main__":
    write(*sys.argv[1:]) if sys.argv[1:] else run(baseline())
