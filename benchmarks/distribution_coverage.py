"""How often the 95% bounds of normal and log-normal fits hold the true probability ratio and the true level."""

import itertools
import warnings

import numpy as np
import xarray as xr
from scipy.stats import norm

import xmaxid  # noqa: F401
from benchmarks.unit import report

WARMING, PERIODS = 1.2, np.array([10, 100])
CLIMATES = {"factual": {"gmst": WARMING}, "counterfactual": {"gmst": 0.0}}
SHIFT = 1.0  # Towards the rare side, in standard deviations, over the whole warming. The ratios are 9 and 23.
# The distribution, whether low values are rare, and the values that have these standard normal scores.
WORLDS = (("normal", False, lambda z: 20 + 0.8 * z), ("lognormal", True, lambda z: 300 * np.exp(-0.35 * z)))
# Years, sites, the standard deviation of the sites' shifts, and trials.
DESIGNS = ((30, 1, 0.0, 1000), (70, 1, 0.0, 1000), (50, 12, 0.0, 200), (50, 12, 0.3, 200))


def correlation_root(lon, lat):
    """Neighbours have a correlation of about 0.7."""
    return np.linalg.cholesky(np.exp(-np.hypot(lon[:, None] - lon, lat[:, None] - lat) / 2))


def scores(years, sites, random, unlike=0.0):
    """Standard normal scores with the trend; and each site's mean and shift, which has the deviation `unlike`."""
    gmst = WARMING * np.linspace(0, 1, years) ** 2
    lon, lat = random.uniform(0, 4, (2, sites))
    root = correlation_root(lon, lat)
    means, shifts = 0.5 * lon + random.normal(0, 0.5, sites), random.normal(SHIFT, unlike, sites)
    values = means + shifts * gmst[:, None] / WARMING + random.normal(size=(years, sites)) @ root.T
    coords = {"year": 2025 - np.arange(years)[::-1], "gmst": ("year", gmst), "lon": ("site", lon), "lat": ("site", lat)}
    return xr.DataArray(values, coords, ("year", "site")), *(xr.DataArray(own, dims="site") for own in (means, shifts))


def inside(truth, result, prefix=""):
    return (result[f"{prefix}lower"] <= truth) & (truth <= result[f"{prefix}upper"])


def coverage(world, years, sites, unlike, trials):
    """Per cent as [question, period]: the ratio of the true level, and that level."""
    distribution, minima, to_values = world
    random, covered = np.random.default_rng([years, sites, minima]), np.zeros((2, len(PERIODS)))
    periods = xr.DataArray(PERIODS, dims="case")
    for _ in range(trials):
        data, means, shifts = scores(years, sites, random, unlike)
        fit = to_values(data).maxid.fit_margins(distribution=distribution, minima=minima, trend="gmst").maxid
        score = periods.copy(data=norm.isf(1 / PERIODS)) + shifts
        level, ratio = to_values(means + score), 1 / periods / score.copy(data=norm.sf(score))
        of_ratio = inside(ratio, fit.attribute(level, statistic="site", **CLIMATES), "probability_ratio_")
        of_level = inside(level, fit.return_level(periods, gmst=WARMING))
        covered += [own.mean("site").values for own in (of_ratio, of_level)]
    return 100 * covered / trials


def regional_coverage(years=50, sites=12, trials=200, period=10):
    """Per cent, for the ratio of a drought in the mean of log-normal sites. The fit chooses the dependence."""
    distribution, minima, to_values = WORLDS[1]
    random, covered = np.random.default_rng(0), 0.0
    for trial in range(trials):
        data, means, _ = scores(years, sites, random)
        weather = random.normal(size=(200_000, sites)) @ correlation_root(data["lon"].values, data["lat"].values).T
        now, then = (to_values(means.values + shift + weather).mean(axis=1) for shift in (SHIFT, 0))
        ratio = 1 / period / np.mean(then < np.quantile(now, 1 / period))
        fit = to_values(data).maxid.fit(distribution=distribution, minima=minima, trend="gmst").maxid
        found = fit.attribute(return_period=period, statistic="mean", n=1000, seed=trial, **CLIMATES)
        covered += float(inside(ratio, found, "probability_ratio_"))
    return 100 * covered / trials


def run(unit):
    warnings.simplefilter("ignore")
    for world, (years, sites, unlike, trials) in itertools.product(WORLDS, DESIGNS):
        found = coverage(world, years, sites, unlike, trials)
        for question, shares in zip(("ratio", "level"), found, strict=True):
            for period, share in zip(PERIODS, shares, strict=True):
                name = f"{world[0]}, {years} years x {sites}, shifts ± {unlike}: {question}, {period} years"
                report(name, share, "%", at_least=92, at_most=98)
    report("lognormal, 50 years x 12: ratio of the mean, 10 years", regional_coverage(), "%", at_least=92, at_most=98)
