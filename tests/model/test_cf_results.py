"""The kinds of result that no test of their own topic saves are CF too."""

import numpy as np
import pytest
import xarray as xr

import xmaxid
from tests.cases import assert_cf, quietly

BOXES = {"west": (-0.1, 1.1, 44.9, 46.1), "east": (1.9, 3.1, 44.9, 46.1)}
OF_MODELS = {
    "predictive levels": lambda fit: fit.maxid.return_level(100, year=2020),
    "theta with bounds": lambda fit: fit.maxid.extremal_coefficient(0.9, distance=[99], alt=0, year=2000, bounds=True),
    "difference": lambda fit: xmaxid.difference(fit, fit, distance=[100, 500]),
    "lazy fields": lambda fit: fit.maxid.simulate(4, year=2020, seed=1, chunks=2),
}
OF_DAYS = {
    "seasons and windows": lambda daily: daily.maxid.block_maxima(["DJF", "JJA"], window=[1, 5]),
    "windows in hours": lambda daily: daily.maxid.block_maxima(window=["24h", "48h"]),
    "regions": lambda daily: daily.maxid.block_maxima(region=BOXES),
    "minima": lambda daily: daily.maxid.block_maxima(minima=True),
    "areal reduction": lambda daily: daily.maxid.areal_reduction([2, 10], region=BOXES),
    "warming": lambda daily: xmaxid.warming(daily.mean(["lat", "lon"]).groupby("time.year").mean(), baseline=None),
}


@pytest.fixture(scope="module")
def daily():
    time = xr.date_range("1991", "2015-12-31")
    rain = np.random.default_rng(0).gamma(0.5, 8, (len(time), 2, 4))
    coords = {"time": time, "lat": [45.0, 46.0], "lon": np.arange(4.0)}
    return xr.DataArray(rain, coords, name="pr", attrs={"units": "mm/day"})


@pytest.mark.parametrize("kind", OF_MODELS)
def test_of_a_model(fitted, kind, tmp_path):
    with quietly():
        assert_cf(OF_MODELS[kind](fitted), tmp_path)


@pytest.mark.parametrize("kind", OF_DAYS)
def test_of_daily_data(daily, kind, tmp_path):
    with quietly():
        assert_cf(OF_DAYS[kind](daily), tmp_path)
