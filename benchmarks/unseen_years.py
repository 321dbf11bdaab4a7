"""How the default answers hold on years that the fit has not seen, on real data, by `validate()`."""

import runpy
import warnings

import numpy as np
import xarray as xr

import xmaxid
from benchmarks.unit import SHARED, report

PERIODS = [100, 1000]
MOST_LOSS = {"australia": 2.948, "nrcan": 4.591, "iberia": 4.207, "ipsl": 3.122, "us": 3.021}


def networks():
    """The yearly maxima of every network of stations with at least 20 years."""
    data = SHARED / "data"
    yield "heat in the US", xr.load_dataarray(data / "stations" / "ushcn_txx_424.nc")
    yield "heat in Europe", xr.load_dataarray(data / "ecad_txx_44.nc")
    for name, file, variable in (
        ("rain in Trentino", "daily/trentino_rain.nc", "pr"),
        ("gusts in Germany", "daily/germany_gust_heat.nc", "gust"),
        ("heat in Germany", "daily/germany_gust_heat.nc", "tasmax"),
        ("rain in Germany", "stations/germany_daily_orthogonal.nc", "pr"),
        ("heat in the Netherlands", "stations/dutch_daily_ragged.nc", "tasmax"),
    ):
        yield name, xmaxid.open_archive(data / file, variable=variable).maxid.block_maxima().compute()


def checked(name, fit, most_loss=None):
    """How often the predictive levels were passed, and then the plain ones."""
    predictive, plain = (fit.maxid.validate(PERIODS, predictive=flag) for flag in (True, False))
    passed = [*predictive["passed"].values, *plain["passed"].values]
    report(f"{name}: loss", float(predictive["loss"]), "%", at_most=most_loss)
    report("  answered", float(predictive["answered"]), "%")
    report("  impossible", float(predictive["impossible"]), "%", at_most=0)
    report("  impossible, plain", float(plain["impossible"]), "%")
    print("  100- and 1000-year levels passed, predictive then plain:", np.round(passed, 2))
    return passed


def report_means(job, passed, targets):
    means = np.mean(passed, axis=0)
    for period, mean, (least, most) in zip(PERIODS, means, targets, strict=False):
        verdict = {"at_least": least} if mean < 1 else {"at_most": most}
        report(f"{job}: {period}-year level passed, mean", mean, "times", **verdict)
    print("  plain:", np.round(means[len(PERIODS) :], 2))


def pooled():
    data_sets = runpy.run_path(str(SHARED / "design" / "holdout.py"))["data_sets"]()
    passed = [checked(name, data.maxid.fit_margins(), MOST_LOSS[name]) for name, data in data_sets.items()]
    report_means("Pooled margins", passed, [(0.85, 1.15), (0.6, 1.5)])


def single_series():
    """Local margins fit each station as a single series is fitted."""
    passed = [checked(name, data.maxid.fit_margins(margins="local")) for name, data in networks()]
    report_means("Single series", passed, [(0.85, 1.5), (0.6, 2.5)])


def run(unit=None):
    warnings.simplefilter("ignore", xmaxid.FitWarning)
    single_series()
    pooled()


if __name__ == "__main__":
    run()
