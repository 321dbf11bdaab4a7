"""The cells of `at="map"`, and those of them that a figure shows."""

import numpy as np
import pytest
import xarray as xr

import xmaxid
from xmaxid.geometry.sites import Sites
from xmaxid.model.model import Model
from xmaxid.plot.maps.answers import near_network
from xmaxid.plot.questions import margins_have_a_map
from xmaxid.scene.agreement import land_heights
from xmaxid.scene.map_grid import map_grid


def corners(lon, lat, width):
    return Sites(np.array([lon, lon + width]), np.array([lat, lat + width]), True)


def network(lon, lat, **coords):
    values = np.random.default_rng(0).gumbel(30, 1.5, (30, len(lon)))
    coords = {name: ("station", own) for name, own in {"lon": lon, "lat": lat, **coords}.items()}
    return xr.DataArray(values, {"year": np.arange(1990, 2020), **coords}, ("year", "station"), attrs={"units": "degC"})


@pytest.mark.parametrize("width", [0, 0.05, 1.3, 8])
@pytest.mark.parametrize("lon", [10.4, 179.98])
def test_the_resolution_follows_a_small_network(lon, width):
    grid = map_grid(corners(lon, 66.1, width), lon)
    assert 47 <= grid.sizes["lon"] <= 97 and grid["lon"][0] < lon <= lon + width < grid["lon"][-1]


def test_a_large_network_has_the_packaged_cells_and_a_small_one_their_interpolation():
    packaged = xmaxid.catalog.load("elevation")
    large, small = map_grid(corners(-10, 36, 25), 0), map_grid(corners(8, 46.5, 1), 0)
    xr.testing.assert_allclose(large, packaged.sel(lon=large["lon"], lat=large["lat"]))
    np.testing.assert_allclose(small, packaged.interp(lon=small["lon"], lat=small["lat"]), rtol=1e-5)


def test_a_worldwide_map_has_each_longitude_once():
    grid = map_grid(Sites(np.array([-179.0, 0, 179]), np.array([-89.0, 0, 89]), True), 0)
    assert dict(grid.sizes) == {"lat": 721, "lon": 1440}


def test_stations_in_deep_valleys_are_not_taken_for_another_unit(recwarn):
    random = np.random.default_rng(0)
    data = network(random.uniform(7, 8, 15), random.uniform(46, 46.4, 15), alt=random.uniform(450, 750, 15))
    assert data.maxid.fit_margins().maxid.return_level(10, at="map", year=2000)["return_level"].notnull().any()
    assert not [own for own in recwarn if "rescaled" in str(own.message)]


@pytest.mark.parametrize(("scale", "units"), [(1, "m"), (0.001, "m"), (1, "1")])
def test_the_land_above_valley_stations_has_the_maps_heights_unless_their_scale_is_another(scale, units):
    random = np.random.default_rng(0)
    data = network(random.uniform(7, 8, 15), random.uniform(46, 46.4, 15), alt=scale * random.uniform(450, 750, 15))
    data["alt"].attrs["units"] = units
    model = Model.read(data.maxid.fit_margins(location="alt", trend=None))
    heights = land_heights(model, "alt", corners(7.5, 46, 0.25))
    assert heights.min() > 1500 if (scale, units) == (1, "m") else heights is None


def test_a_figure_leaves_out_the_land_far_from_all_stations():
    random = np.random.default_rng(0)
    lon = np.append(random.uniform(20, 23, 20), random.uniform(37, 40, 20))
    model = network(lon, random.uniform(50, 53, 40)).maxid.fit_margins()
    levels = model.maxid.return_level(10, at="map", year=2000)
    shown = near_network(Model.read(model), levels, "return_level")["return_level"]
    assert shown.sel(lon=model["lon"], lat=model["lat"], method="nearest").notnull().all()
    assert levels["return_level"].sel(lon=30).notnull().all() and shown.sel(lon=30).isnull().all()


def test_models_of_different_stations_share_one_map():
    random = np.random.default_rng(0)
    data = network(np.append(random.uniform(20, 21, 14), 24), random.uniform(50, 51, 15))
    both = xr.concat([data, data.where(data["lon"] < 22)], xr.DataArray(["all", "few"], dims="part", name="part"))
    with pytest.warns(xmaxid.FitWarning):
        tree = both.maxid.fit_margins(by="part")
    assert tree.maxid.return_level(10, at="map", year=2000)["return_level"].notnull().all()


def test_a_location_without_a_surface_has_no_map():
    data = network(*np.random.default_rng(0).uniform(45, 50, (2, 15)))
    assert margins_have_a_map(Model.read(data.maxid.fit_margins()))
    assert not margins_have_a_map(Model.read(data.maxid.fit_margins(location="site + year")))
