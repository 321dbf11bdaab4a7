"""The paper's named models on its 44 stations, and the command's first run and its memory."""

import compileall
import os
import sys
import tempfile
import time
import warnings
from pathlib import Path

import dask
import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

import xmaxid
from benchmarks.process import measured
from benchmarks.unit import SHARED, baseline, best_time, report

PATH = SHARED / "data" / "ecad_txx_44.nc"
FORMULA = "alt_paper + year"


def authors_scores():
    return xr.load_dataset(SHARED / "data" / "ecad_uniform_scores.nc")["U"].maxid.fit_margins(margins="uniform")


def _one_thread(unit):
    fit = authors_scores().maxid.fit_dependence
    model_6, model_1 = fit(model="maxid", log_range=FORMULA), fit(model="extremal-t")
    jobs = {
        "log_likelihood, Model 6": (model_6.maxid.log_likelihood, 1 / 12),
        "Fit Model 6, both modes and errors": (lambda: fit(model="maxid", log_range=FORMULA), 2),
        "Fit Model 1": (lambda: fit(model="extremal-t"), 1),
        "Fit Brown-Resnick": (lambda: fit(model="brown-resnick"), 0.5),
        "simulate 100,000 fields, Model 6": (lambda: model_6.maxid.simulate(100_000, seed=1, year=2018), 45),
        "simulate 100,000 fields, Model 1": (lambda: model_1.maxid.simulate(100_000, seed=1, year=2018), 8),
    }
    for name, (job, target) in jobs.items():
        report(name, best_time(job, 2 if target > 10 else 5) / unit, "B", at_most=target)


def _two_cores(unit):
    start, scores = time.perf_counter(), authors_scores()
    families = ("extremal-t", "simple-maxid", "maxid", "gaussian", "student")
    options = [{"model": family, "log_range": formula} for family in families for formula in ("1", FORMULA)]
    models = {f"Model {number}": scores.maxid.fit_dependence(**each) for number, each in enumerate(options, 1)}
    xmaxid.compare(models, cross_validate=True)
    seconds = time.perf_counter() - start
    report("Fit and compare ten models with cross-validation, two cores", seconds / unit, "B", at_most=500)


def _command():
    with tempfile.TemporaryDirectory() as folder:
        command = [
            Path(sys.executable).with_name("xmaxid"),
            "fit",
            PATH,
            "--years",
            "1918:2018",
            "--model",
            "maxid",
            "--log-range",
            "alt + year",
        ]
        compileall.compile_dir(Path(xmaxid.__file__).parent, quiet=1)  # As pip does, but not for an editable install.
        units, runs = [baseline()], []
        for _ in range(6):
            runs.append(measured([*command, "--out", folder], {**os.environ, "NUMBA_CACHE_DIR": folder})[:2])
            units.append(baseline())
    seconds, gigabytes = np.transpose(runs)
    ratios = seconds / np.convolve(units, [0.5, 0.5], "valid")
    report("xmaxid fit, with an empty numba cache", ratios[0], "B", at_most=120)
    report("xmaxid fit after that, median of five", np.median(ratios[1:]), "B", at_most=40)
    report("  its memory", gigabytes.max(), "GB", at_most=1)


def run(unit):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xmaxid.FitWarning)
        with dask.config.set(scheduler="synchronous"), threadpool_limits(1):
            _one_thread(unit)
        with dask.config.set(scheduler="threads", num_workers=2):
            _two_cores(unit)
    _command()


if __name__ == "__main__":
    run(baseline())
