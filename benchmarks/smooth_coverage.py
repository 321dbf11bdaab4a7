"""How often the 95% intervals of smooth margins cover the true 100-year level, when sites are strongly dependent.

The truth is the default fit to the 44 stations' temperatures, or to the German stations' rain. Records are drawn from
a Student copula with 4 degrees of freedom and correlation exp(-distance / 1500 km), and keep the real gaps.
"""

import numpy as np
import xarray as xr
from pyproj import Geod
from scipy.special import stdtr

from benchmarks.unit import SHARED, report
from xmaxid.margins import gev
from xmaxid.margins.smooth import fit_smooth

RANGE_KM = 1500
DEGREES = 4
PERIOD = 100


def as_arrays(maxima):
    """Values [year, station] and their covariates."""
    covariates = {name: maxima[name].values[None].astype(float) for name in ("lon", "lat", "alt")}
    return maxima.transpose("year", ...).values.astype(float), covariates | {"year": maxima.year.values[:, None] * 1.0}


def temperature():
    """The 44 stations' annual maxima of 1918-2018."""
    maxima = xr.load_dataset(SHARED / "data" / "ecad_txx_44.nc").txx.sel(year=slice(1918, 2018))
    values, covariates = as_arrays(maxima)
    return values, covariates | {"alt_paper": maxima.alt_paper.values[None].astype(float)}


def rain():
    """The 53 German stations' wettest day of each of 30 years."""
    daily = xr.load_dataset(SHARED / "data" / "stations" / "germany_daily_orthogonal.nc").pr
    return as_arrays(daily.groupby("time.year").max())


def dependent_scores(covariates, years, random):
    """Uniform scores [year, site] from the Student copula."""
    lon, lat = covariates["lon"], covariates["lat"]
    metres = Geod(ellps="WGS84").inv(*np.broadcast_arrays(lon, lat, lon.T, lat.T))[2]
    normal = random.standard_normal((years, lon.size)) @ np.linalg.cholesky(np.exp(-metres / 1000 / RANGE_KM)).T
    return stdtr(DEGREES, normal / np.sqrt(random.chisquare(DEGREES, (years, 1)) / DEGREES))


def coverage(values, covariates, years, replicates, seed=1):
    """The percentage of intervals that cover, over all sites, in the middle year and in the last; and the former's
    standard error."""
    truth, random = fit_smooth(values, covariates, altitude="alt"), np.random.default_rng(seed)
    sites, gaps = np.arange(values.shape[1]), np.isnan(values[-years:])
    covariates = covariates | {"year": covariates["year"][-years:]}
    asked = covariates | {"year": covariates["year"][[years // 2, -1]]}
    level = gev.return_level(PERIOD, *truth.parameters(asked, sites))
    covered = np.empty((replicates, 2))
    for replicate in range(replicates):
        drawn = gev.quantile(dependent_scores(covariates, years, random), *truth.parameters(covariates, sites))
        fit = fit_smooth(np.where(gaps, np.nan, drawn), covariates, altitude="alt")
        _, lower, upper = fit.return_level(PERIOD, asked, sites)
        covered[replicate] = 100 * ((lower <= level) & (level <= upper)).mean(axis=1)
    return *covered.mean(axis=0), covered[:, 0].std() / np.sqrt(replicates)


def run(unit: float, replicates: int = 600) -> None:
    """Print the coverage of each case."""
    for name, data, years in (("heat", temperature, 30), ("heat", temperature, 100), ("rain", rain, 30)):
        middle, last, error = coverage(*data(), years, replicates)
        job = f"smooth margins, {name}, {years} years: coverage"
        for when, share in (("mid-record", middle), ("last year", last)):
            report(f"{job}, {when}", share, "%", **({"at_most": 98} if share > 94 else {"at_least": 90}))
        report(f"{job}, standard error", error, "%")


if __name__ == "__main__":
    run(np.nan)
