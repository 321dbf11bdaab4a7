"""How often the default margins' 95% bounds cover the truth beside a sharp edge, and elsewhere.

One side of the edge has another trend, scale or shape, but the same mean level, so the level gives no sign of it.
Dependent sites are joined by a normal copula with a correlation of exp(-distance / half the map's width).
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtr

import xmaxid
from benchmarks.unit import report
from xmaxid.margins.gev import Gev

RECORDS, YEARS, PERIOD = 10, np.arange(1961, 2021), 100
TIME = np.linspace(-0.5, 0.5, len(YEARS))[:, None]
# The distance into the other side, on a map whose width is 1.
OUTLINES = {
    "coast": lambda east, north: 0.42 + 0.08 * np.sin(6 * north) - east,
    "ridge": lambda east, north: 0.06 - np.abs(0.8 * east + 0.6 * north - 0.65),
    "lake": lambda east, north: 0.17 - np.hypot(east - 0.6, north - 0.4),
    "no edge": lambda east, north: np.full(east.shape, -1.0),
}


class Case(NamedTuple):
    outline: str
    steps: str
    sites: str = "cells"
    side: int = 16
    """There are as many sites as a square of this side has cells."""


CASES = (
    Case("coast", "trend and scale"),
    Case("coast", "trend"),
    Case("coast", "shape"),
    Case("ridge", "trend and scale"),
    Case("lake", "trend and scale"),
    Case("coast", "trend and scale", "stations"),
    Case("coast", "trend and scale", side=48),
    Case("no edge", "no step"),
)


def truth(steps, is_other):
    def stepped(name, here, there):
        return np.where(is_other & (name in steps), there, here)

    return Gev(30 + stepped("trend", 2.5, 1.0) * TIME, stepped("scale", 1.5, 0.9), stepped("shape", -0.2, 0.0))


def record(case, is_dependent, seed):
    """The data, their true distribution, and which sites lie within one spacing of the edge."""
    random, axis = np.random.default_rng(seed), np.linspace(0, 1, case.side)
    east, north = np.reshape(np.meshgrid(axis, axis), (2, -1))
    if case.sites == "stations":
        east, north = random.random((2, case.side**2))
    depth = OUTLINES[case.outline](east, north)
    true, normals = truth(case.steps, depth > 0), random.standard_normal((len(YEARS), len(east)))
    if is_dependent:
        normals = normals @ np.linalg.cholesky(np.exp(-2 * np.hypot(east - east[:, None], north - north[:, None]))).T
    values = true.quantile(ndtr(normals))
    if case.sites == "stations":
        coords = {"year": YEARS, "lat": ("station", 40 + 8 * north), "lon": ("station", 11 * east)}
        data = xr.DataArray(values, coords, ("year", "station"))
    else:
        coords = {"year": YEARS, "lat": 40 + 8 * axis, "lon": 11 * axis}
        data = xr.DataArray(values.reshape(-1, case.side, case.side), coords)
    return data.assign_attrs(units="degC"), true, np.abs(depth) < 1 / (case.side - 1)


def judged(case, is_dependent, seed):
    """By site: whether the bounds hold the last year's level, their width, and whether it is beside the edge."""
    data, true, is_beside = record(case, is_dependent, seed)
    level = data.maxid.fit_margins().maxid.return_level(PERIOD, year=YEARS[-1], predictive=False)
    lower, upper = level["lower"].values.ravel(), level["upper"].values.ravel()
    true_level = true.return_level(PERIOD)[-1]
    return (lower <= true_level) & (true_level <= upper), upper - lower, is_beside


def run(unit=None, records=RECORDS):
    warnings.simplefilter("ignore", xmaxid.FitWarning)
    for case in CASES:
        for is_dependent in (True, False):
            holds, widths, is_beside = np.hstack([judged(case, is_dependent, seed) for seed in range(records)])
            sites = f"{case.side**2} {'' if is_dependent else 'in'}dependent {case.sites}"
            name = f"{case.outline}, {case.steps}, {sites}"
            for where, chosen in (("beside", is_beside == 1), ("elsewhere", is_beside == 0)):
                if chosen.any():
                    report(f"{name}, {where}", 100 * holds[chosen].mean(), f"%, {widths[chosen].mean():.2f} °C wide")


if __name__ == "__main__":
    run(records=int(sys.argv[1]) if sys.argv[1:] else RECORDS)
