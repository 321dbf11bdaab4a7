"""How often the default margins' 95% bounds cover a grid's true 100-year level, and its change over the record.

The truth has a trend, a scale and a shape that vary smoothly over 16 x 16 cells. Cells in one year are joined by a
Student copula of 6 degrees of freedom, with a correlation of exp(-distance / half the grid's width).
"""

import sys
import warnings

import numpy as np
import xarray as xr
from scipy.special import stdtr

import xmaxid
from benchmarks.unit import report
from xmaxid.margins.gev import Gev

RECORDS, CELLS, PERIOD = 60, 16, 100
EAST, NORTH = np.meshgrid(*[np.linspace(0, 1, CELLS)] * 2)


def truth(quantity, time):
    """The GEV parameters at `time`, which runs from 0 to 1 over the record."""
    time, wave = np.reshape(time, (-1, 1, 1)), np.sin(4 * EAST) * np.cos(3 * NORTH)
    if quantity == "heat":
        location = 30 - 6 * NORTH + 2 * wave + (1.5 + 1.2 * np.cos(3 * EAST + NORTH)) * time
        return location, 1.5 * np.exp(0.3 * wave + 0.2 * NORTH), -0.2 + 0.08 * np.sin(3 * NORTH + 2 * EAST + 1)
    location = 40 * np.exp(0.8 * EAST + 0.3 * wave + (0.1 + 0.15 * np.cos(3 * NORTH + EAST)) * time)
    return location, location * 0.3 * np.exp(0.2 * wave), 0.1 + 0.08 * np.sin(3 * EAST + 2 * NORTH + 1)


def scores(years, seed):
    random, points = np.random.default_rng(seed), np.column_stack([EAST.ravel(), NORTH.ravel()])
    factor = np.linalg.cholesky(np.exp(-np.linalg.norm(points - points[:, None], axis=2) / 0.5))
    fields = random.standard_normal((years, CELLS**2)) @ factor.T / np.sqrt(random.chisquare(6, (years, 1)) / 6)
    return stdtr(6, fields).reshape(-1, CELLS, CELLS)


def record(quantity, years, seed):
    values = Gev(*truth(quantity, np.linspace(0, 1, years))).quantile(scores(years, seed))
    coords = {"year": 1950 + np.arange(years), "lat": 40 + 8 * NORTH[:, 0], "lon": 10 * EAST[0]}
    return xr.DataArray(values, coords, attrs={"units": "degC" if quantity == "heat" else "mm"})


def covered(quantity, years, seed):
    """The share of the cells whose bounds hold the last year's level, and the change of the level since the first."""
    model, last = record(quantity, years, seed).maxid.fit_margins().maxid, 1949 + years
    first_level, last_level = Gev(*truth(quantity, [0, 1])).return_level(PERIOD)
    level = model.return_level(PERIOD, year=last)
    climates = {"factual": {"year": last}, "counterfactual": {"year": 1950}}
    change = model.attribute(level["return_level"], statistic="site", seed=seed, **climates)
    lower, upper, true_change = (
        change["intensity_change_lower"],
        change["intensity_change_upper"],
        last_level - first_level,
    )
    return (
        float(((level["lower"] <= last_level) & (last_level <= level["upper"])).mean()),
        float(((lower <= true_change) & (true_change <= upper)).mean()),
    )


def run(unit=None, records=RECORDS):
    warnings.simplefilter("ignore", xmaxid.FitWarning)
    for quantity in ("heat", "rain"):
        for years in (30, 70):
            shares = 100 * np.array([covered(quantity, years, seed) for seed in range(records)])
            for name, own in zip(("100-year level", "its change"), shares.T, strict=True):
                error = own.std(ddof=1) / np.sqrt(records)
                limit = {"at_most": 98} if own.mean() > 95 else {"at_least": 92}
                report(f"{quantity}, {years} years, {name} (standard error {error:.1f})", own.mean(), "%", **limit)


if __name__ == "__main__":
    run(records=int(sys.argv[1]) if sys.argv[1:] else RECORDS)
