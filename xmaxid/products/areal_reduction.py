"""The areal reduction factor: the return level of an area's mean, over the mean of its sites' levels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from xmaxid import limits
from xmaxid.arrays import Array, Floats
from xmaxid.errors import InputError, listing, warn
from xmaxid.geometry.sampling import sample_sites
from xmaxid.labelled.cf import assemble, described, finish
from xmaxid.margins.l_moments import gev_levels, l_moments
from xmaxid.maxima.block_maxima import AreaMaxima, Request
from xmaxid.scene.arguments import check_confidence, periods
from xmaxid.units.conversion import is_temperature

LEAST_YEARS = 10  # Three GEV parameters from fewer maxima than this are mostly noise.
MOST_GROUPS = 1000  # Of years to leave out. So many give a standard error to about 2%, so more years share them.
RESAMPLED_SITES = 200
"""In a larger region, so many sites show how the mean of the levels changes as each year is left out. That mean
varies far less than the level of the area, so the bounds hardly depend on it. The estimate uses every site."""
LOST_WEIGHT = 0.1  # If short records hold more of the weight, the two levels no longer describe the same area.
ABOVE_ONE = 1.005  # A factor that rounds to 1.00 needs no warning.


@dataclass(frozen=True)
class Factors:
    """One region's answer, by period."""

    factor: Floats
    lower: Floats
    upper: Floats
    area_level: Floats
    site_level: Floats
    years: int
    lost_weight: float
    """The share of the weight that is at sites with some maxima, but too few for a level."""


def estimate_reduction(area: Floats, sites: Floats, weights: Floats, period: Floats, confidence: float) -> Factors:
    """From the maxima of the area's mean [year] and of its sites [year, site], in the years that the area has."""
    area, sites = area[np.isfinite(area), None], sites[np.isfinite(area)]
    years, lengths = len(area), np.isfinite(sites).sum(axis=0)
    used = lengths >= LEAST_YEARS
    if not used.any():
        return Factors(*(np.full(len(period), np.nan),) * 5, years=years, lost_weight=0)
    lost = float(weights[(lengths > 0) & ~used].sum() / weights[lengths > 0].sum())
    sites, weights = sites[:, used], weights[used] / weights[used].sum()

    def levels(values: Floats, counts: Array) -> Floats:
        """[period, resample, site]"""
        return gev_levels(l_moments(values, counts), period)

    once = np.ones((1, years))
    area_level, site_levels = levels(area, once)[:, 0, 0], levels(sites, once)[:, 0]
    site_level = site_levels @ weights
    factor = _ratio(area_level, site_level)

    without_each = np.arange(years) % MOST_GROUPS != np.arange(min(years, MOST_GROUPS))[:, None]
    chosen, shares = _spread_sample(weights)
    of_sites = levels(sites[:, chosen], without_each)
    logs = np.log(_ratio(levels(area, without_each)[..., 0], of_sites @ shares))
    # A record with no great storm looks light-tailed, and is also the one whose factor and variance are too low.
    # Its sites' levels are estimates of the same kind, and between them show how far one year can move such a level.
    groups = len(without_each)
    recorded = np.minimum(lengths[used][chosen], groups) / groups  # A year that a site lacks would add to its kurtosis.
    kurtosis = np.maximum(_kurtosis(logs), (_kurtosis(of_sites) * recorded) @ shares)
    reach = _jackknife_reach(logs, kurtosis, confidence)
    return Factors(factor, factor * np.exp(-reach), factor * np.exp(reach), area_level, site_level, years, lost)


def _kurtosis(left_out: Floats) -> Floats:
    """Of the estimates [period, year, ...] without each year. It is 0 if they are all the same."""
    squares = (left_out - left_out.mean(axis=1, keepdims=True)) ** 2
    second, fourth = squares.mean(axis=1), np.mean(squares**2, axis=1)
    return np.asarray(np.divide(fourth, second**2, out=np.zeros_like(second), where=second > 0))


def _jackknife_reach(left_out: Floats, kurtosis: Floats, confidence: float) -> Floats:
    """Half the width of Student's interval, from the estimates [period, year] without each year.

    A long period rests on a few years, so its variance is far less certain than that of a mean. The degrees of freedom
    are those of a χ² that is as uncertain, given the kurtosis (Satterthwaite 1946, Biometrics Bulletin 2, 110-114).
    """
    years = left_out.shape[1]
    excess = ((years + 1) * (kurtosis - 3) + 6) * (years - 1) / ((years - 2) * (years - 3))  # Unbiased if normal.
    degrees = 2 / (2 / (years - 1) + excess.clip(0) / years)
    return np.asarray(stdtrit(degrees, (1 + confidence) / 2) * np.sqrt((years - 1) * left_out.var(axis=1)))


def _ratio(area: Floats, sites: Floats) -> Floats:
    return np.asarray(np.divide(area, sites, out=np.full(area.shape, np.nan), where=(area > 0) & (sites > 0)))


def _spread_sample(weights: Floats) -> tuple[Array, Floats]:
    """One site from each of `RESAMPLED_SITES` equal parts of the weight, and the share that each stands for."""
    if len(weights) <= RESAMPLED_SITES:
        return np.arange(len(weights)), weights
    slices = 10 * len(weights)  # Each site is a candidate once for each slice of the weight that it holds.
    candidates = np.searchsorted(np.cumsum(weights), (np.arange(slices) + 0.5) / slices)
    chosen, times = np.unique(sample_sites(candidates, RESAMPLED_SITES), return_counts=True)
    return chosen, times / RESAMPLED_SITES


def areal_reduction(
    da: xr.DataArray, period: Any, request: Request, region: Any, weights: Any, confidence: float
) -> xr.Dataset:
    """`DataAccessor.areal_reduction` describes the arguments."""
    asked = periods(period)
    check_confidence(confidence)
    da, time = request.ordered(da)
    units = da.attrs.get("units")
    if units and is_temperature(str(units)):
        raise InputError(
            f"The data is in {units!r}, but a ratio of temperatures depends on the zero of their scale. Compare the "
            "levels of block_maxima(region=...) with those of the sites instead."
        )
    maxima = request.for_areas(da, time, region, weights)
    cases = {"period": asked.size, "window": len(request.choices.windows), "region": len(maxima.areas.each)}
    limits.check_sizes(cases, bytes_each=48, limit=limits.CASES)
    limits.check_sizes({"period": asked.size, "resample": MOST_GROUPS, "site": RESAMPLED_SITES}, bytes_each=32)
    # Two passes, one after the other: computed together, dask may hold chunks for the slower of the two.
    means = maxima.of_means().reset_coords(["coverage", "date_of_extreme"], drop=True).compute()
    dims = [dim for dim in means.dims if dim not in ("year", *maxima.areas.dims)]
    found, names = _each_reduction(maxima, means, dims, asked.values.ravel().astype(float), float(confidence))
    _explain(found, names)

    dims += maxima.areas.dims
    shape = tuple(means.sizes[dim] for dim in dims)

    def by_period(field: str, long_name: str, units: str | None = "1") -> xr.Variable:
        values = np.stack([getattr(own, field) for own in found], axis=-1).reshape(asked.shape + shape)
        return described((*asked.dims, *dims), values, long_name, units)

    if shared := set(asked.dims) & set(dims):
        raise InputError(f"The periods and the data both lie on {listing(shared)}. Rename that of the data.")
    years = np.array([own.years for own in found], np.int32).reshape(shape)
    variables = {
        "areal_reduction": by_period("factor", "areal reduction factor"),
        "lower": by_period("lower", f"lower {100 * confidence:g}% bound of the areal reduction factor"),
        "upper": by_period("upper", f"upper {100 * confidence:g}% bound of the areal reduction factor"),
        "area_level": by_period("area_level", "return level of the area mean", means.attrs.get("units")),
        "site_level": by_period("site_level", "area mean of the sites' return levels", means.attrs.get("units")),
        "years": described(dims, years, "number of years used"),
    }
    coords = {name: coord for name, coord in means.coords.variables.items() if name != "year"}
    result = assemble(variables, coords | dict(asked.coords.variables))
    return finish(result, "Areal reduction factors", means.attrs, "areal reduction")


def _each_reduction(
    maxima: AreaMaxima, means: xr.DataArray, dims: list[Any], period: Floats, confidence: float
) -> tuple[list[Factors], list[str]]:
    """The answer and the region's name for each label of `dims` and each region, which varies fastest."""
    areas = maxima.areas
    of_sites = maxima.of_sites().variable.transpose(*dims, "year", *areas.cut).values
    of_areas = means.variable.transpose(*dims, "year", *areas.dims).values
    found = []
    for index in np.ndindex(of_sites.shape[: len(dims)]):
        for area, own in zip(areas.each, of_areas[index].reshape(-1, len(areas.each)).T, strict=True):
            sites = np.moveaxis(of_sites[index], 0, -1)[area.index].reshape(-1, len(own)).T
            found.append(estimate_reduction(own, sites, area.weights, period, confidence))
    return found, areas.names * (len(found) // len(areas.each))


def _explain(found: list[Factors], names: list[str]) -> None:
    def where(test: Any) -> str:
        return listing(dict.fromkeys(name for name, own in zip(names, found, strict=True) if np.any(test(own))))

    if all(np.isnan(own.area_level).all() for own in found):
        raise InputError(
            f"A reduction factor needs {LEAST_YEARS} years with a maximum of the area and of a site in it. The area "
            f"has {max(own.years for own in found)}. Give a longer record, or check the months and the gaps."
        )
    if short := where(lambda own: np.isnan(own.area_level)):
        warn(f"There are under {LEAST_YEARS} years of maxima in {short}, so the factor is missing there.")
    if dry := where(lambda own: np.isfinite(own.area_level) & np.isnan(own.lower)):
        warn(f"A level is at or near zero in {dry}, so the factor or its bounds are missing. Ask for a longer period.")
    if patchy := where(lambda own: own.lost_weight > LOST_WEIGHT):
        warn(
            f"In {patchy}, sites with over {LOST_WEIGHT:.0%} of the weight have under {LEAST_YEARS} maxima. They "
            "count in the area mean, but not among the sites' levels. Leave them out of the region."
        )
    if above := where(lambda own: own.factor > ABOVE_ONE):
        warn(
            f"A factor is above 1 in {above}, though an area mean never exceeds the mean of its sites' maxima. The "
            "record is too short for that period, or has many gaps: read the bounds, or ask for a shorter period."
        )
