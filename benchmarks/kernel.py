"""The pair kernels on one thread: `python -m benchmarks.kernel`."""

import os
import subprocess
import sys
import tempfile
import time

import dask
import numpy as np
import xarray as xr
from scipy.stats import rankdata

from benchmarks.unit import SHARED, baseline, best_time, report
from xmaxid.dependence.likelihood import Likelihood, PairData
from xmaxid.dependence.parameters import Parameters
from xmaxid.geometry.pairs import choose_pairs
from xmaxid.geometry.sites import Sites
from xmaxid.kernels.density.pair_sums import ALPHA, BETA, FIRST_SLOPE, NU
from xmaxid.products.density import pair_log_density

MODEL_6 = Parameters("maxid", (np.log(1000) + 2.12, -0.31, 0.23), 5.5, 2.4, 3.2)
EXTREMAL_T = Parameters("extremal-t", (7.0, -0.31, 0.23), 5.0, 0.0, 0.0)
INTERCEPT = FIRST_SLOPE  # These models' nugget has no slopes.
RANGE_SCORES = INTERCEPT, INTERCEPT + 1, INTERCEPT + 2

FIRST_CALL = """
import time
import numpy as np
from xmaxid.dependence.pair_chunks import Chunk, chunk_sums
from xmaxid.dependence.parameters import Parameters
from xmaxid.geometry.pairs import choose_pairs
from xmaxid.geometry.sites import Sites

rng = np.random.default_rng(0)
chunk = Chunk(rng.random((5, 3)), [], choose_pairs(Sites(*rng.random((2, 3)), False), "all", None), {}, np.arange(5))
start = time.process_time()
for quick in (True, False):
    chunk_sums(chunk, Parameters("maxid", (0.0,), 3.0, 1.0, 1.0), (0, 1, 2, 7), quick)
print(time.process_time() - start)
"""


def stations():
    ds = xr.load_dataset(SHARED / "data" / "ecad_uniform_scores.nc").transpose("year", ...)
    columns = {"alt": ds.alt_paper.values[None] / 1000, "t": (ds.year.values[:, None] - 1917) / 102}
    pairs = choose_pairs(Sites(ds.lon.values, ds.lat.values, True), "all", None)
    return PairData(ds.U.values, columns, pairs)


def grid_cells():
    """Ranks of rainfall maxima in 400 cells 10 km apart, each paired with its neighbours."""
    (path,) = (SHARED / "data" / "grids").glob("NRCAN*")
    rain = xr.load_dataset(path, decode_timedelta=False).max_n_day_precipitation_amount_n_5
    rain = rain.stack(cell=("lat", "lon")).dropna("cell")
    rain = rain.isel(cell=np.argsort(np.hypot(rain.lon - rain.lon.median(), rain.lat - rain.lat.median()).values)[:400])
    scores = rankdata(rain.transpose("time", "cell"), axis=0) / (rain.time.size + 1)
    return PairData(scores, {}, choose_pairs(Sites(rain.lon.values, rain.lat.values, True), 12, None))


def seconds(data, parameters, wanted=(), quick=False):
    """For one evaluation, at a new alpha each time as in a fit, so that no table is reused."""
    likelihood, alphas = Likelihood(data), iter(parameters.alpha - 1e-6 * np.arange(100))

    def job():
        likelihood(Parameters(**vars(parameters) | {"alpha": next(alphas)}), wanted, quick)

    with dask.config.set(scheduler="synchronous"):
        return best_time(job, 20, time.process_time)


def quick_error(data, parameters):
    likelihood = Likelihood(data)
    return likelihood(parameters, quick=True).value - likelihood(parameters).value


def compile_seconds():
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        return float(subprocess.check_output([sys.executable, "-c", FIRST_CALL], env=environment))


def run(unit):
    data, wanted = stations(), (ALPHA, BETA, NU, *RANGE_SCORES)
    report("Model 6 log-likelihood, 44 stations", unit / seconds(data, MODEL_6), "per B", at_least=7)
    report("  with six scores", unit / seconds(data, MODEL_6, wanted), "per B")
    report("The same in single precision", unit / seconds(data, MODEL_6, (), True), "per B", at_least=12)
    report("  with six scores", unit / seconds(data, MODEL_6, wanted, True), "per B")
    report("  its error", abs(quick_error(data, MODEL_6)), "", at_most=0.005)
    report("Extremal-t with four scores", 1e3 * seconds(data, EXTREMAL_T, (ALPHA, *RANGE_SCORES)), "ms")
    cells = grid_cells()
    for label, at in {
        "alpha 5.5, beta 2.4, nu 3.2": Parameters("maxid", (9.0,), 5.5, 2.4, 3.2),
        "alpha 50, beta 0, nu 10": Parameters("maxid", (15.0,), 50.0, 0.0, 10.0),
        "alpha 50, beta 15, nu 10": Parameters("maxid", (15.0,), 50.0, 15.0, 10.0),
        "alpha 1, beta 0, nu 10": Parameters("maxid", (15.0,), 1.0, 0.0, 10.0),
    }.items():
        each = seconds(cells, at, (ALPHA, BETA, NU, INTERCEPT)) / cells.pair_years
        report(f"A pair-year of 10 km cells with four scores, {label}", 1e9 * each, "ns")
        each = seconds(cells, at, (ALPHA, BETA, NU, INTERCEPT), True) / cells.pair_years
        report("  in single precision", 1e9 * each, "ns")
        report("  its mean error", quick_error(cells, at) / cells.pair_years, "")
    u1, u2, distance = np.random.default_rng(0).random((3, 10**6))
    each = best_time(lambda: pair_log_density(u1, u2, distance, alpha=5.5, beta=2.4, nu=3.2), 2, time.process_time)
    report("pair_log_density of a million pairs", each / unit, "B")
    report("Compiling what a max-id fit needs", compile_seconds(), "s")


if __name__ == "__main__":
    run(baseline())
