"""Time and memory of reading archives. Each job runs once, in a process of its own, on files made for it."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd

from benchmarks.unit import baseline, report
from xmaxid.archives.opening import open_archive
from xmaxid.maxima.block_maxima import block_maxima

PREAMBLE = "24-28 TX   : Maximum temperature in 0.1 &#176;C\n\nSTAID, SOUID,    DATE,   TX, Q_TX\n"
GRID = (10_950, 256, 360)
"""Thirty years of days, 4.04 GB as float32."""
REGIONS = {f"strip {strip}": (9 * strip, 9 * strip + 8.9, 0, 64) for strip in range(10)}
"""Together they cover the grid, so all of it is read."""


def write_ecad(folder: Path, count: int) -> None:
    """Series of 100 years that begin in different years, and their station list."""
    days = pd.date_range("1900-01-01", periods=40_000).strftime("%Y%m%d")
    tenths = np.random.default_rng(0).integers(-100, 400, len(days))
    rows = [f",  4895,{day},{value:5},    0\n" for day, value in zip(days, tenths, strict=True)]
    places = ["STAID,STANAME,CN,LAT,LON,HGHT"]
    for station in range(1, count + 1):
        start = 365 * (station % 10)
        body = f"{station:6}".join(["", *rows[start : start + 36_525]])
        (folder / f"TX_STAID{station:06}.txt").write_text(PREAMBLE + body)
        places.append(f"{station},PLACE {station},FR,+45:{station % 60:02}:00,+005:{station // 60:02}:00,100")
    (folder / "stations.txt").write_text("\n".join(places))


def write_grid(path: Path) -> None:
    """A daily grid, stored one field after another as models write it."""
    field = np.random.default_rng(0).normal(290, 5, (73, *GRID[1:])).astype(np.float32)
    with netCDF4.Dataset(path, "w") as file:
        for name, size in zip(("time", "lat", "lon"), GRID, strict=True):
            file.createDimension(name, None if name == "time" else size)
            file.createVariable(name, "f8", name)[:] = np.arange(size) / (1 if name == "time" else 4)
        file["time"].setncatts({"units": "days since 1981-01-01", "calendar": "noleap"})
        values = file.createVariable("tasmax", "f4", ("time", "lat", "lon"))
        for start in range(0, GRID[0], len(field)):
            values[start : start + len(field)] = field


def measure(path: Path, job: str = "sites") -> dict[str, float]:
    """Seconds to read, seconds to read and make maxima, CPU seconds in all, and the peak memory in GB."""
    command = [sys.executable, "-m", "benchmarks.archives", str(path), job]
    return json.loads(subprocess.run(command, capture_output=True, check=True, cwd=Path(__file__).parents[1]).stdout)


def _job(path: str, job: str) -> dict[str, float]:
    start = time.perf_counter()
    daily = open_archive(path)
    read = time.perf_counter() - start
    block_maxima(daily, **({"window": [1, 2, 5], "region": REGIONS} if job == "regions" else {})).compute()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    return {"cpu": time.process_time(), "read": read, "maxima": time.perf_counter() - start, "memory": peak}


def run(unit: float) -> None:
    """Print the figures beside their targets."""
    figures = {}
    for count in (250, 1000):
        with tempfile.TemporaryDirectory() as folder:
            write_ecad(Path(folder), count)
            figures[count] = measure(Path(folder))
    report("Read 1,000 ECA&D series of 100 years", figures[1000]["read"] / unit, "B", at_most=200)
    report("  and make their maxima, in all", figures[1000]["maxima"] / unit, "B")
    report("  CPU time of the whole process", figures[1000]["cpu"] / unit, "B")
    report("  peak memory", figures[1000]["memory"], "GB", at_most=2)
    report("  time over that of 250 series (4 is in proportion)", figures[1000]["read"] / figures[250]["read"], "×")
    run_grid(unit)


def run_grid(unit: float) -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_grid(Path(folder, "daily.nc"))
        grid, areas = (measure(Path(folder, "daily.nc"), job) for job in ("sites", "regions"))
    report("Block maxima of a 4 GB daily file", grid["maxima"] / unit, "B")
    report("  peak memory", grid["memory"], "GB", at_most=1)
    report("Three windows for ten regions of it, over that time", areas["maxima"] / grid["maxima"], "×", at_most=2)
    report("  CPU time of the whole process, over that", areas["cpu"] / grid["cpu"], "×")
    report("  peak memory", areas["memory"], "GB", at_most=1)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(_job(*sys.argv[1:])))
    else:
        run(baseline())
