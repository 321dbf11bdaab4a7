"""Records of days from known parameters."""

import numpy as np
import xarray as xr
from scipy.special import log_ndtr

from xmaxid.days.season import SeasonDays
from xmaxid.days.simulator import DaySimulator, Persistence
from xmaxid.dependence.parameters import Parameters
from xmaxid.geometry.sites import Sites

TRUTH = Parameters("maxid", (np.log(150),), alpha=4.0, beta=1.0, nu=1.5, smoothness=1.0, nugget=0.05)
PERSISTENCE = Persistence(memory=0.6, fading=0.3, lasting=0.03)
SUMMER = SeasonDays((6, 7, 8), (30, 31, 31))
SITES = Sites(*np.random.default_rng(0).uniform(0, 200, (2, 16)), spherical=False)


def normal_scores(years, season=SUMMER, sites=SITES, seed=1, persistence=PERSISTENCE):
    simulator = DaySimulator.of(TRUTH, sites, np.full(len(sites), 150.0), np.ones(len(season)))
    return simulator.draw(persistence, seed, 0, years).astype(float)


def as_rain(scores):
    """Six days in ten are dry, and the others exponential."""
    return 8 * np.maximum(np.log(0.4) - log_ndtr(-scores), 0)


def daily(kind="rain", years=30, calendar="standard", sites=SITES, seed=1):
    """Every day of some years: rain, or a temperature with a yearly wave."""
    time = xr.date_range("1981", f"{1981 + years}", inclusive="left", calendar=calendar)
    scores = normal_scores(years, SeasonDays((1,), (366,)), sites, seed).reshape(-1, len(sites))[: len(time)]
    coords = {"time": time, "station": np.arange(len(sites))}
    coords |= {"x": ("station", sites.x, {"units": "km"}), "y": ("station", sites.y, {"units": "km"})}
    if kind == "rain":
        return xr.DataArray(as_rain(scores), coords, ("time", "station"), "pr", {"units": "mm"})
    wave = 10 - 9 * np.cos(2 * np.pi * np.asarray(time.dayofyear) / 365)[:, None]
    return xr.DataArray(wave + 3 * scores, coords, ("time", "station"), "tas", {"units": "degC"})
