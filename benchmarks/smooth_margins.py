"""The memory of smooth margins on a large network, and their error on the map."""

import subprocess
import sys

import numpy as np
import xarray as xr
from scipy.stats import kstest

import xmaxid  # noqa: F401
from benchmarks.smooth_coverage import dependent_scores, heat
from benchmarks.unit import report
from xmaxid.margins.additive.recipes import SMOOTH
from xmaxid.margins.gev import Gev
from xmaxid.margins.protocol import Request

PEAK = """
import resource, sys
from benchmarks.smooth_margins import large_network
large_network().maxid.fit_margins()
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6))
"""


def large_network(sites=424, years=100):
    """Synthetic rain, whose scale varies too: the slowest default."""
    random = np.random.default_rng(0)
    lon, lat, alt = random.uniform(-10, 30, sites), random.uniform(36, 62, sites), random.exponential(400, sites)
    location = 35 * np.exp(0.3 * np.sin(lon / 4) * np.cos(lat / 3) + alt / 4000 + random.normal(0, 0.1, sites))
    scores = dependent_scores({"lon": lon[None], "lat": lat[None]}, years, random)
    values = Gev(location, 0.3 * location, 0.1).quantile(scores)
    coords = {"lon": ("station", lon), "lat": ("station", lat), "alt": ("station", alt, {"units": "m"})}
    return xr.DataArray(values, coords | {"year": 1920 + np.arange(years)}, ("year", "station"), attrs={"units": "mm"})


def accuracy(values, covariates):
    """The stations that fail a KS test at 5%, and the RMSE of the mean location at a station that is left out."""
    sites = np.arange(values.shape[1])
    fitted = SMOOTH.fit(values, covariates, Request("s(year)", altitude="alt")).at(covariates, sites)
    failed = np.sum(kstest(fitted.cdf(values), "uniform", nan_policy="omit").pvalue < 0.05)
    errors = []
    for site in sites:
        without = SMOOTH.fit(np.where(sites == site, np.nan, values), covariates, Request("s(year)", altitude="alt"))
        errors.append((without.at(covariates, sites).location - fitted.location)[:, site].mean())
    return failed, np.sqrt(np.mean(np.square(errors)))


def run(unit=None):
    peak = float(subprocess.run([sys.executable, "-c", PEAK], capture_output=True, check=True).stdout)
    report("smooth margins, 424 stations x 100 years, whole process", peak, "GB", at_most=1)

    failed, error = accuracy(*heat())
    report("smooth margins, stations of 44 that fail a KS test", failed, "", at_most=4)
    report("smooth margins, RMSE of the location at a left-out station", error, "°C", at_most=1.35)


if __name__ == "__main__":
    run()
