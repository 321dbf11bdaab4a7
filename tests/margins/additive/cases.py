"""Synthetic networks with known margins, for the tests of smooth margins."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from tests.margins.fits import fit_smooth
from xmaxid.margins.gev import Gev


@dataclass
class Network:
    values: np.ndarray
    covariates: dict
    truth: tuple

    @property
    def sites(self):
        return np.arange(self.values.shape[1])

    def fit(self, **options):
        """Unless it is named, the log scale is constant where the true one is, and else has the location's map."""
        surface = f"s(lon, lat, k={min(3 * len(self.sites) // 4, 30)}) + alt + site"
        log_scale = surface if self.truth and np.size(self.truth[1]) > 5 else "1"
        return fit_smooth(self.values, self.covariates, **{"altitude": "alt", "log_scale": log_scale} | options)

    def levels(self, **options):
        """The fitted 100-year levels and their bounds, as [3, year, site]."""
        return np.array(self.fit(**options).return_level(100, self.covariates, self.sites))


def network(sites=25, years=40, kind="heat", *, seed=0, correlation=0.0, shape=None, **given):
    """Heat has one scale and a trend. Rain's and wind's scales are proportional to their locations."""
    random = np.random.default_rng(seed)
    drawn = {"lon": random.uniform(0, 20, sites), "lat": random.uniform(40, 55, sites)}
    drawn["alt"] = random.exponential(400, sites)
    covariates = {name: np.broadcast_to(each, (1, sites)).astype(float) for name, each in (drawn | given).items()}
    lon, lat, alt = (covariates[name] for name in ("lon", "lat", "alt"))
    covariates["year"] = 1960.0 + np.arange(years)[:, None]
    pattern = np.sin(np.radians(6 * lon)) * np.cos(np.radians(lat)) + random.normal(0, 0.15, sites)
    if kind == "heat":
        truth = 30 + 4 * pattern - 0.0065 * alt + 0.03 * (covariates["year"] - 1980), 1.5, -0.2
    else:
        location = 25 * np.exp(0.8 * pattern + alt / 3000)
        truth = (location, 0.3 * location, 0.15) if kind == "rain" else (location, 0.12 * location, -0.1)
    truth = truth if shape is None else (*truth[:2], shape)
    common, own = random.normal(size=(years, 1)), random.normal(size=(years, sites))
    scores = ndtr(np.sqrt(correlation) * common + np.sqrt(1 - correlation) * own)
    return Network(Gev(*truth).quantile(scores), covariates, truth)


def table(fit):
    return {row["name"]: row for row in fit.summary()}
