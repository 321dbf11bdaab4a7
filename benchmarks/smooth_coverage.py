"""How often the 95% intervals of smooth margins cover the true 100-year level, when sites are strongly dependent.

The truth is the default fit to the 44 stations' temperatures, or to the German stations' rain. Records are drawn from
a Student or a Gaussian copula with correlation exp(-distance / 1500 km), and keep the real gaps. In each replicate one
station, in turn, is withheld from the fit and predicted as a new place.
"""

import sys
from dataclasses import replace

import numpy as np
import xarray as xr
from pyproj import Geod
from scipy.special import ndtr, stdtr

import xmaxid  # noqa: F401
from benchmarks.unit import SHARED, report
from xmaxid.margins.additive.recipes import SMOOTH
from xmaxid.margins.protocol import Request

RANGE_KM = 1500
DEGREES = 4
PERIOD = 100
REPLICATES = 100


def as_arrays(maxima):
    """Values [year, station] and their covariates."""
    covariates = {name: maxima[name].values[None].astype(float) for name in ("lon", "lat", "alt")}
    return maxima.transpose("year", ...).values.astype(float), covariates | {"year": maxima.year.values[:, None] * 1.0}


def heat():
    """The 44 stations' annual maxima of 1918-2018."""
    maxima = xr.load_dataset(SHARED / "data" / "ecad_txx_44.nc").txx.sel(year=slice(1918, 2018))
    values, covariates = as_arrays(maxima)
    return values, covariates | {"alt_paper": maxima.alt_paper.values[None].astype(float)}


def rain():
    """The 53 German stations' wettest day of each of 30 years."""
    daily = xr.load_dataset(SHARED / "data" / "stations" / "germany_daily_orthogonal.nc").pr
    return as_arrays(daily.maxid.block_maxima())


def dependent_scores(covariates, years, random, copula="Student"):
    """Uniform scores [year, site]."""
    lon, lat = covariates["lon"], covariates["lat"]
    metres = Geod(ellps="WGS84").inv(*np.broadcast_arrays(lon, lat, lon.T, lat.T))[2]
    normal = random.standard_normal((years, lon.size)) @ np.linalg.cholesky(np.exp(-metres / 1000 / RANGE_KM)).T
    if copula == "Gaussian":
        return ndtr(normal)
    return stdtr(DEGREES, normal / np.sqrt(random.chisquare(DEGREES, (years, 1)) / DEGREES))


def coverage(values, covariates, request, years, copula, replicates, seed=1):
    """Each replicate's percentage of intervals that cover: at the fitted stations in the middle year and in the last,
    and at the withheld station in the middle year."""
    truth, random = SMOOTH.fit(values, covariates, request), np.random.default_rng(seed)
    sites, gaps = np.arange(values.shape[1]), np.isnan(values[-years:])
    covariates = covariates | {"year": covariates["year"][-years:]}
    asked = covariates | {"year": covariates["year"][[years // 2, -1]]}
    level, fitted = truth.at(asked, sites).return_level(PERIOD), truth.at(covariates, sites)
    shares = np.empty((replicates, 3))
    for replicate in range(replicates):
        withheld = sites == replicate % len(sites)
        drawn = fitted.quantile(dependent_scores(covariates, years, random, copula))
        drawn[gaps | withheld] = np.nan
        _, lower, upper = SMOOTH.fit(drawn, covariates, request).return_level(PERIOD, asked, sites)
        covered = (lower <= level) & (level <= upper)
        shares[replicate] = *covered[:, np.isfinite(drawn).any(axis=0)].mean(axis=1), covered[0, withheld].item()
    return 100 * shares


def run(unit: float, replicates: int = REPLICATES) -> None:
    """Print the coverage of each case."""
    plain = Request("s(year)", log_scale="1", shape="1", altitude="alt")
    mapped = replace(plain, log_scale="s(lon, lat, k=30) + alt + site")
    unnamed = Request("s(year)", altitude="alt")
    cases = {
        "heat, 30 years, no formula named": (heat, unnamed, 30),
        "rain, 30 years, no formula named": (rain, replace(unnamed, scale_form=True), 30),
        "heat, 30 years, constant scale and shape": (heat, plain, 30),
        "heat, 100 years, constant scale and shape": (heat, plain, 100),
        "rain, 30 years, shift form": (rain, mapped, 30),
    }
    for job, (data, request, years) in cases.items():
        shares = coverage(*data(), request, years, "Student", replicates)
        for where, own in zip(("middle year", "last year", "new place"), shares.T, strict=True):
            limit = {"at_most": 98} if own.mean() > 95 else {"at_least": 92}
            report(f"{job}, {where} (standard error {own.std() / np.sqrt(replicates):.1f})", own.mean(), "%", **limit)


if __name__ == "__main__":
    run(np.nan, int(sys.argv[1]) if sys.argv[1:] else REPLICATES)
