"""A bare fit of 1,000,000 cells x 50 years, from a chunked file to a saved model and a 100-year map."""

import resource
import sys
import tempfile
import time
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import xarray as xr
from distributed import Client
from scipy import fft
from scipy.special import ndtr
from scipy.stats import genextreme

import xmaxid
from benchmarks.process import main, measured
from benchmarks.unit import report

SIDE, YEARS = 1000, np.arange(1971, 2021)
_RANGE_IN_CELLS = 30


def _gaussian_field(rng, side, range_in_cells):
    """A periodic field of variance 1, whose correlation is about exponential."""
    squares = fft.fftfreq(side)[:, None] ** 2 + fft.rfftfreq(side) ** 2
    spectrum = (1 + (2 * np.pi * range_in_cells) ** 2 * squares) ** -0.75
    variance = fft.irfft2(spectrum**2, (side, side))[0, 0]
    return fft.irfft2(spectrum * fft.rfft2(rng.standard_normal((side, side))), (side, side)) / np.sqrt(variance)


def true_level(period, year, side=SIDE):
    return _values(1 - 1 / period, year, side)


def _values(scores, year, side):
    """Heat that falls to the north, is roughened by terrain, and warms by 0.03 degrees a year."""
    terrain = _gaussian_field(np.random.default_rng(0), side, _RANGE_IN_CELLS / 3)
    location = 36 - 8 * np.linspace(0, 1, side)[:, None] + 1.5 * terrain + 0.03 * (year - YEARS[0])
    return genextreme.ppf(scores, 0.2, location, 1.8)  # SciPy's shape has the opposite sign.


def make(path, side=SIDE):
    rng, side = np.random.default_rng(1), int(side)
    fields = [_values(ndtr(_gaussian_field(rng, side, _RANGE_IN_CELLS)), year, side).astype("f4") for year in YEARS]
    coords = {"year": YEARS, "lat": 35 + np.arange(side) / 40, "lon": -5 + np.arange(side) / 40}
    txx = xr.DataArray(np.stack(fields), coords, name="txx", attrs={"units": "degC"})
    txx.to_netcdf(path, encoding={"txx": {"chunksizes": (len(YEARS), 200, 200)}})


def study(path, scheduler):
    """Print the seconds of each step, this process's CPU seconds and peak GB, and how well the map holds the truth."""
    cluster = scheduler == "cluster"
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) if cluster else nullcontext():
        times, start = [time.perf_counter()], time.process_time()
        fit = xr.open_dataarray(path, chunks={}).maxid.fit()
        times.append(time.perf_counter())
        xmaxid.save(fit, Path(path).with_name("model.nc"))
        times.append(time.perf_counter())
        xmaxid.save(fit.maxid.return_level(100, year=2020), Path(path).with_name("map.nc"))
        times.append(time.perf_counter())
        usage = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    levels = xr.load_dataset(Path(path).with_name("map.nc"))
    truth = true_level(100, 2020, levels.sizes["lat"])
    error = np.sqrt(np.square(levels["return_level"] - truth).mean())
    covered = ((levels["lower"] < truth) & (truth < levels["upper"])).mean()
    print(*np.diff(times), *usage, float(error), float(covered))


def run(unit):
    with tempfile.TemporaryDirectory() as folder:
        module, path = [sys.executable, "-m", "benchmarks.million_cells"], Path(folder, "txx.nc")
        measured([*module, "make", path])
        for scheduler, most_time, most_gigabytes in (("threads", 800, 3), ("cluster", 3000, 1.5)):
            printed = measured([*module, "study", path, scheduler])[-1]
            *steps, busy, gigabytes, error, covered = map(float, printed.split())
            report(f"A million cells on two cores ({scheduler})", sum(steps) / unit, "B", at_most=most_time)
            for step, seconds in zip(("the fit", "saving it", "the map, saved"), steps, strict=True):
                report(f"  {step}", seconds / unit, "B")
            report("  the calling process's CPU time", busy / unit, "B")
            report("  the calling process's memory", gigabytes, "GB", at_most=most_gigabytes)
            report("  the map's RMS error", error, "degC")
            report("  the cells whose 95% bounds hold the truth", 100 * covered, "%")


if __name__ == "__main__":
    main(run, {"make": make, "study": study})
