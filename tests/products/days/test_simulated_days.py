"""Days at new places, and simulated events."""

import numpy as np
import pytest
import xarray as xr

from tests.cases import quietly
from tests.days.cases import daily


@pytest.fixture(scope="module")
def rain():
    return daily()


@pytest.fixture(scope="module")
def model(rain):
    with quietly():
        return rain.maxid.fit(months="DJF", trend=None).maxid


def places(x, y):
    return xr.Dataset(coords={"x": ("place", x, {"units": "km"}), "y": ("place", y, {"units": "km"})})


def test_a_new_place_has_its_yearly_margins_and_its_neighbours_days(model):
    at = places([60.0, 120.0, np.nan], [100.0, 100.0, 100.0])
    days = model.simulate(1500, at=at, seed=1, predictive=False)
    assert days.isel(place=2).isnull().all()
    level = model.return_level(10, at=at, predictive=False)["return_level"].squeeze()
    assert (days.max("day") > level).mean("sample")[:2].values == pytest.approx(0.1, abs=0.025)
    assert (days > 1).mean(["sample", "day"])[:2].values == pytest.approx(0.4 * np.exp(-1 / 8), abs=0.03)


def test_a_gauge_has_the_same_days_among_any_places(rain, model):
    x, y = rain["x"].values, rain["y"].values
    among = model.simulate(3, at=places([x[5], 50.0, x[5]], [y[5], 50.0, y[5]]), seed=1, predictive=False)
    own = model.simulate(3, seed=1, predictive=False).sel(station=5)
    for place in (0, 2):
        np.testing.assert_allclose(among.isel(place=place), own, rtol=1e-4, atol=1e-4)
