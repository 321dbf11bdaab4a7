"""How often the default margins' 95% bounds cover the true 100-year level at a new place, and its change.

The level, the trend, the scale and the shape each depart from a plane by a random field. A share of its variance is
regional, with a correlation of exp(-distance / a quarter of the width), and the rest is each place's own. Sites in one
year are joined by a Student copula of 6 degrees of freedom, with a correlation of exp(-distance / half the width).
"""

import sys
import warnings

import numpy as np
import xarray as xr
from scipy.special import stdtr

import xmaxid
from benchmarks.unit import report
from xmaxid.margins.gev import Gev

RECORDS, STATIONS, PLACES, YEARS, PERIOD = 40, 100, 60, 60, 100
FIRST, LAST = 1950, 1949 + YEARS


def network(quantity, regional_share, seed):
    """The stations' record; new places, of which the second half lie beside stations; and their true levels."""
    random = np.random.default_rng(seed)
    points = random.uniform(0, 1, (STATIONS + PLACES, 2))
    points[-PLACES // 2 :] = points[: PLACES // 2] + 0.002
    distance = np.linalg.norm(points - points[:, None], axis=2)
    field = regional_share * np.exp(-distance / 0.25) + (1 - regional_share) * np.eye(len(points))
    level, trend, scale, shape = random.standard_normal((4, len(points))) @ np.linalg.cholesky(field).T
    time = np.linspace(0, 1, YEARS)[:, None]
    if quantity == "heat":
        location = 30 - 6 * points[:, 1] + 1.5 * level + (1.5 + trend) * time
        truth = Gev(location, 1.5 * np.exp(0.15 * scale), -0.2 + 0.03 * shape)
    else:
        location = 40 * np.exp(0.8 * points[:, 0] + 0.2 * level + (0.1 + 0.1 * trend) * time)
        truth = Gev(location, location * 0.3 * np.exp(0.1 * scale), 0.1 + 0.03 * shape)
    weather = random.standard_normal((YEARS, len(points))) @ np.linalg.cholesky(np.exp(-distance / 0.5)).T
    values = truth.quantile(stdtr(6, weather / np.sqrt(random.chisquare(6, (YEARS, 1)) / 6)))
    coords = {
        "year": FIRST + np.arange(YEARS),
        "lon": ("site", 11 * points[:, 0]),
        "lat": ("site", 40 + 8 * points[:, 1]),
    }
    data = xr.DataArray(values, coords, ("year", "site"), attrs={"units": "degC" if quantity == "heat" else "mm"})
    places = data.isel(site=slice(STATIONS, None), year=0, drop=True).coords.to_dataset().rename_dims(site="place")
    return data.isel(site=slice(STATIONS)), places, truth.return_level(PERIOD)[[0, -1], STATIONS:]


def covered(quantity, regional_share, seed):
    """The shares [level or change, anywhere or beside a station] of the places whose bounds hold the truth."""
    data, places, (first, last) = network(quantity, regional_share, seed)
    model = data.maxid.fit_margins().maxid
    level = model.return_level(PERIOD, at=places, year=LAST)
    climates = {"factual": {"year": LAST}, "counterfactual": {"year": FIRST}}
    change = model.attribute(level["return_level"], statistic="site", at=places, **climates)
    holds = [
        (level["lower"] <= last) & (last <= level["upper"]),
        (change["intensity_change_lower"] <= last - first) & (last - first <= change["intensity_change_upper"]),
    ]
    return np.reshape(holds, (2, 2, -1)).mean(axis=-1)


def run(unit=None, records=RECORDS):
    warnings.simplefilter("ignore", xmaxid.FitWarning)
    names = [f"{what} {where}" for what in ("level", "change") for where in ("anywhere", "beside a station")]
    for quantity in ("heat", "rain"):
        for share in (0.0, 0.5, 0.9):
            shares = 100 * np.array([covered(quantity, share, seed).ravel() for seed in range(records)])
            for name, own in zip(names, shares.T, strict=True):
                error = own.std(ddof=1) / np.sqrt(records)
                report(
                    f"{quantity}, {share:.0%} regional, {name} (standard error {error:.1f})",
                    own.mean(),
                    "%",
                    at_least=92,
                )


if __name__ == "__main__":
    run(records=int(sys.argv[1]) if sys.argv[1:] else RECORDS)
