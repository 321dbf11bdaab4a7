"""The speed and memory of smooth margins, beside R's mgcv where `Rscript` is found, and their error on the map."""

import shutil
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import kstest

import xmaxid  # noqa: F401
from benchmarks.smooth_coverage import dependent_scores, heat
from benchmarks.unit import SHARED, baseline, best_time, report
from xmaxid.margins.additive.recipes import SMOOTH
from xmaxid.margins.gev import Gev
from xmaxid.margins.protocol import Request

MGCV = """
suppressMessages(library(mgcv))
d <- read.csv(file("stdin"))
d$site <- factor(d$site)
location <- y ~ {space} + s(year, bs="cr", k=5)
cat(system.time(gam(list(location, ~1, ~1), family=gevlss, data=d))[["user.self"]])
"""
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


def mgcv_seconds(values, covariates, space):
    """The CPU time of a fit in mgcv with these terms in space, or NaN where R or mgcv is missing."""
    if shutil.which("Rscript") is None:
        return np.nan
    columns = covariates | {"y": values, "site": np.arange(values.shape[1])}
    table = pd.DataFrame({name: np.broadcast_to(each, values.shape).ravel() for name, each in columns.items()})
    script = MGCV.format(space=space)
    done = subprocess.run(["Rscript", "-e", script], input=table.dropna().to_csv(), capture_output=True, text=True)
    return float(done.stdout) if done.returncode == 0 else np.nan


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


def run(unit: float) -> None:
    """Print each figure beside its target."""

    def cost(job, repeats=5):
        return best_time(job, repeats, time.process_time) / unit

    values, covariates = heat()
    maxima = xr.load_dataset(SHARED / "data" / "ecad_txx_44.nc").txx.sel(year=slice(1918, 2018))
    report("smooth margins, 44 stations", cost(maxima.maxid.fit_margins), "B", at_most=1.5)
    report(
        "smooth margins, 44 stations, on arrays",
        cost(lambda: SMOOTH.fit(values, covariates, Request("s(year)", altitude="alt"))),
        "B",
    )
    for job, space in (("the same model", 's(lon, lat, k=30) + alt + s(site, bs="re")'), ("no map", "site")):
        report(f"mgcv, {job} (nan: not installed)", mgcv_seconds(values, covariates, space) / unit, "B")

    fit, random = SMOOTH.fit(values, covariates, Request("s(year)", altitude="alt")), np.random.default_rng(0)
    fitted = fit.at(covariates, np.arange(values.shape[1]))
    records = [fitted.quantile(dependent_scores(covariates, len(values), random)) for _ in range(20)]
    refits = cost(lambda: [fit.refit(record + 0 * values, covariates) for record in records], 1)
    report("smooth margins, one refit of a bootstrap", refits / len(records), "B")

    report("smooth margins, 424 stations x 100 years", cost(large_network().maxid.fit_margins, 2), "B", at_most=30)
    peak = float(subprocess.run([sys.executable, "-c", PEAK], capture_output=True, check=True).stdout)
    report("smooth margins, 424 stations x 100 years, whole process", peak, "GB", at_most=1)

    failed, error = accuracy(values, covariates)
    report("smooth margins, stations of 44 that fail a KS test", failed, "", at_most=4)
    report("smooth margins, RMSE of the location at a left-out station", error, "°C", at_most=1.35)


if __name__ == "__main__":
    run(baseline())
