"""On a grid with local margins, a place gets the cell that holds it."""

import numpy as np
import pyproj
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests.cases import assert_cf, grid, quietly
from xmaxid import InputError
from xmaxid.scene.cells import cell_index

ROTATED = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}
PROJECTIONS = {"rotated": (pyproj.CRS.from_cf(ROTATED), 0.44), "polar": (pyproj.CRS("EPSG:3413"), 5e4)}


@pytest.fixture(scope="module")
def fit():
    data = grid([5.0, 6, 7, 8], [47.0, 46, 45])
    data = data.where((data.lon < 8) | (data.lat < 47)).assign_coords(alt=100 * (data.lon - 4) + 7 * data.lat)
    with quietly():
        return data.maxid.fit(margins="local", model="extremal-t", log_range="alt")


@pytest.mark.parametrize("name", PROJECTIONS)
@given(st.integers(0, 1000))
def test_the_cell_is_that_of_the_projection_itself(name, seed):
    (crs, step), rng = PROJECTIONS[name], np.random.default_rng(seed)
    to_degrees = pyproj.Transformer.from_crs(crs, crs.source_crs, always_xy=True).transform
    row, column = rng.integers(-2, 9, 200), rng.integers(-2, 11, 200)
    x, y = (step * (index - 3 + rng.uniform(-0.48, 0.48, 200)) for index in (column, row))
    centres = to_degrees(*np.meshgrid(step * np.arange(-3.0, 6), step * np.arange(-3.0, 4)))
    inside = (row >= 0) & (row < 7) & (column >= 0) & (column < 9)
    np.testing.assert_array_equal(cell_index(*centres, True, *to_degrees(x, y)), np.where(inside, 9 * row + column, -1))


def test_a_global_grid_has_no_outside_and_a_lone_row_has_a_width():
    lon, lat = np.meshgrid(np.arange(0.0, 360, 30), [-70.0, -42, -14, 14, 42, 70])
    assert cell_index(lon, lat, True, np.array([-10.0, -170, 344]), np.array([90.0, 1, -90])).tolist() == [60, 42, 11]
    row = np.array([[5.0, 6, 7]]), np.zeros((1, 3))
    assert cell_index(*row, True, np.array([6.4, 6.4, 8]), np.array([0.3, 2, 0])).tolist() == [1, -1, -1]


def test_a_place_has_the_answers_of_its_cell(fit, tmp_path):
    whole = fit.maxid.return_level(100, year=2020)
    towns = xr.Dataset({"lon": ("town", [5.4, 366.6, 8.2, np.nan]), "lat": ("town", [44.6, 46.2, 47.1, 46])})
    found = fit.maxid.return_level(100, at=towns, year=2020)
    for name in ("return_level", "upper"):
        expected = [whole[name].sel(lon=5, lat=45), whole[name].sel(lon=7, lat=46), np.nan, np.nan]
        np.testing.assert_allclose(found[name], expected)
    assert found["cell_lon"].values[:3].tolist() == [5, 7, 8] and not found["extrapolated"].any()
    assert_cf(found, tmp_path)
    one = fit.maxid.return_level(100, lon=5.4, lat=44.6, year=2020)
    assert one["return_level"] == pytest.approx(float(found["return_level"][0])) and one["lon"] == 5.4
    assert fit.maxid.dependence_range(lon=5.4, lat=44.6)["dependence_range"] == pytest.approx(
        float(fit.maxid.dependence_range()["dependence_range"].sel(lon=5, lat=45))
    )


def test_places_in_one_cell_share_its_simulated_value(fit):
    fields = fit.maxid.simulate(50, lon=[5.1, 4.8, 7], lat=46, year=2020, seed=1)
    np.testing.assert_allclose(fields.sel(lon=5.1), fields.sel(lon=4.8), atol=0.02)
    assert abs(fields.sel(lon=5.1) - fields.sel(lon=7)).max() > 0.5


def test_attribution_and_figures_take_a_position(fit):
    climates = {"factual": {"year": 2020}, "counterfactual": {"year": 1981}, "seed": 1}
    with quietly():
        whole = fit.maxid.attribute(32 + 0 * fit["gev_scale"].fillna(0), statistic="site", **climates)
    one = fit.maxid.attribute(32.0, statistic="site", lon=6.2, lat=45.9, **climates)
    assert one["probability_ratio"] == pytest.approx(float(whole["probability_ratio"].sel(lon=6, lat=46)))
    assert fit.maxid.plot.trend(lon=6.2, lat=45.9).axes[0].get_title() == "Lat 46, lon 6"
    assert "lon = 6.2" in fit.maxid.plot.return_curve(lon=6.2, lat=45.9).axes[0].get_legend().texts[0].get_text()


@pytest.mark.parametrize(
    ("place", "message"), [({"lon": 46, "lat": 6}, r"No cell.*\(46, 6\).*lon 5 to 8"), ({"lon": 6}, "needs both")]
)
def test_what_is_no_place_of_the_grid_is_refused(fit, place, message):
    with pytest.raises(InputError, match=message):
        fit.maxid.return_level(100, **place)


def test_a_station_with_local_margins_is_found_by_its_position(network):
    fit, station = network.maxid.fit_margins(margins="local"), network.isel(station=3)
    found = fit.maxid.return_level(10, lon=float(station.lon), lat=float(station.lat), year=2020)
    assert found["return_level"] == pytest.approx(float(fit.maxid.return_level(10, year=2020)["return_level"][3]))


def test_a_position_names_a_place_whatever_the_formula_of_the_range(network):
    with quietly():
        fit = network.maxid.fit(margins="empirical", model="gaussian", log_range="lon + lat + alt")
    place = xr.Dataset(coords={"lon": 7.0, "lat": 46.0})
    xr.testing.assert_allclose(
        fit.maxid.dependence_range(lon=7.0, lat=46.0, alt=500), fit.maxid.dependence_range(at=place, alt=500)
    )
    with pytest.raises(InputError, match="needs the covariate 'alt'"):
        fit.maxid.dependence_range(lon=7.0, lat=46.0)
    assert "station" in fit.maxid.dependence_range(lon=7.0).dims
