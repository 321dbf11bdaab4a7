"""The kinds of result that no test of their own topic saves are CF too."""

import numpy as np
import pytest
import xarray as xr

import xmaxid
from tests.cases import assert_cf, cf_faults, quietly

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
STORM = slice("2000-07-03", "2000-07-05")
AREA = {"statistic": "mean", "window": [1, 3], "n": 100, "seed": 1}
OF_A_GRID_OF_DAYS = {
    "window levels": lambda fit, days: fit.maxid.return_level([10, 100], window=[1, 3], year=[2000, 2010]),
    "window periods": lambda fit, days: fit.maxid.return_period(days.sel(time=STORM), window=[1, 3]),
    "footprint": lambda fit, days: fit.maxid.footprint(days.sel(time=STORM)),
    "versions of a storm": lambda fit, days: fit.maxid.simulate(2, given=days.sel(time=STORM), seed=1),
    "seasons": lambda fit, days: fit.maxid.simulate(2, seed=1),
    "simulated events": lambda fit, days: fit.maxid.events(5, seed=1),
    "observed events": lambda fit, days: days.maxid.events(months="JJA"),
    "areal factors": lambda fit, days: fit.maxid.areal_reduction([2, 5], window=[1, 3], n=100, seed=1),
    "regional levels": lambda fit, days: fit.maxid.regional_level([2, 5], **AREA),
    "regional chance": lambda fit, days: fit.maxid.probability(15, **AREA),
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


def assert_saved_as_cf(result, folder):
    """`save` rearranges a grid for other tools, which a result's own `to_netcdf` does not."""
    xmaxid.save(result, folder / "saved.nc")
    faults = cf_faults(folder / "saved.nc")
    assert not faults, faults


@pytest.fixture(scope="module")
def of_days(daily):
    days = daily + 0.5 * daily.mean(["lat", "lon"])
    days.name, days.attrs = daily.name, daily.attrs
    with quietly():
        return days.maxid.fit(months="JJA", trend=None, model="maxid", log_range="1"), days


@pytest.mark.parametrize("kind", OF_A_GRID_OF_DAYS)
def test_of_a_grid_of_days(of_days, kind, tmp_path):
    with quietly():
        assert_saved_as_cf(OF_A_GRID_OF_DAYS[kind](*of_days), tmp_path)


def test_a_fit_of_yearly_totals_is_not_described_as_maxima(daily, tmp_path):
    totals = daily.groupby("time.year").sum().rename(None).drop_attrs(deep=False)
    with quietly():
        fit = totals.maxid.fit_margins(distribution="lognormal")
    assert_saved_as_cf(fit, tmp_path)
    assert "maxima" not in fit["maxima"].attrs["long_name"]
