"""Time of a fit of daily data, and its memory on a 4 GB file. The file takes minutes, and 4 GB of disk."""

import os
import sys
import tempfile
import threading
import warnings
from contextlib import contextmanager, nullcontext
from pathlib import Path

import dask
import netCDF4
import numpy as np
import psutil
import xarray as xr
from distributed import Client
from scipy.signal import lfilter

import xmaxid
from benchmarks.archives import GRID
from benchmarks.process import main, measured
from benchmarks.unit import SHARED, best_time, report
from xmaxid.archives.opening import open_archive

PATTERNS, MEMORY = 40, 0.7


def write_days(path):
    """As `archives.write_grid`, but no year repeats, and the days have patterns that persist."""
    rng, (days, *shape) = np.random.default_rng(0), GRID
    phases = np.tensordot(rng.normal(0, 0.03, (PATTERNS, 2)), np.indices(shape), 1) + rng.uniform(
        0, 7, (PATTERNS, 1, 1)
    )
    patterns = (np.sqrt(2 / PATTERNS) * np.cos(phases)).astype(np.float32)
    strengths = lfilter([np.sqrt(1 - MEMORY**2)], [1, -MEMORY], rng.standard_normal((days, PATTERNS)), axis=0)
    with netCDF4.Dataset(path, "w") as file:
        for name, size in zip(("time", "lat", "lon"), GRID, strict=True):
            file.createDimension(name, None if name == "time" else size)
            file.createVariable(name, "f8", name)[:] = np.arange(size) / (1 if name == "time" else 4)
        file["time"].setncatts({"units": "days since 1981-01-01", "calendar": "noleap"})
        values = file.createVariable("tasmax", "f4", ("time", "lat", "lon"))
        values.units = "K"
        for start in range(0, days, 73):
            fields = np.tensordot(strengths[start : start + 73].astype(np.float32), patterns, 1)
            values[start : start + 73] = 290 + 5 * fields + 3 * rng.random(fields.shape, np.float32)


@contextmanager
def watched_memory():
    """A list that gets the GB of this process and its workers together, twenty times a second."""
    own, seen, done = psutil.Process(), [], threading.Event()
    processes = [own, *own.children(recursive=True)]

    def watch():
        while not done.wait(0.05):
            seen.append(sum(process.memory_info().rss for process in processes) / 1e9)

    threading.Thread(target=watch, daemon=True).start()
    yield seen
    done.set()


def fit_file(path, scheduler):
    """Print the peak memory, and two figures of the result. The cluster reads the file in other chunks."""
    on_cluster = scheduler == "cluster"
    cluster = Client(n_workers=1, threads_per_worker=2, dashboard_address=None) if on_cluster else nullcontext()
    with cluster, watched_memory() as seen:
        daily = xr.open_dataarray(path, chunks={"time": 73}) if on_cluster else open_archive(path)
        model = daily.maxid.fit(progress=False)
    print(max(seen), model["log_likelihood"].item(), model["margin_day_excess"].mean().item())


def run(unit):
    rain = xr.load_dataarray(SHARED / "data" / "daily" / "trentino_rain.nc")
    rain = rain.isel(station=(rain.notnull().mean("time") > 0.5).values)
    with dask.config.set(num_workers=2), warnings.catch_warnings():
        warnings.simplefilter("ignore", xmaxid.FitWarning)
        report("Fit Trentino's days, 45 gauges and 50 years", best_time(rain.maxid.fit) / unit, "B", at_most=30)
    with tempfile.TemporaryDirectory() as folder:
        write_days(Path(folder, "daily.nc"))
        results = []
        for scheduler in ("threads", "cluster"):
            command = [sys.executable, "-m", "benchmarks.day_fit", "file", Path(folder, "daily.nc"), scheduler]
            seconds, _, printed = measured(command, os.environ)
            peak, *figures = map(float, printed.split())
            report(f"Fit a 4 GB daily file on {scheduler}", seconds / unit, "B")
            report("  peak memory of all processes", peak, "GB", at_most=1.5)
            results.append(figures)
    report("  relative difference of the two results", np.abs(np.divide(*results) - 1).max(), "", at_most=1e-6)


if __name__ == "__main__":
    main(run, {"file": fit_file})
