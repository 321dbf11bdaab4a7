"""Any grid, and ensembles."""

import dask
import numpy as np
import pyproj
import pytest
import xarray as xr

import xmaxid
from tests.cases import assert_cf, cf_faults, grid, quietly, reopened, simulated
from xmaxid import FitWarning, InputError

QUICK = {"model": "extremal-t"}


@pytest.fixture(scope="module")
def regular():
    return grid(np.arange(-4.0, 5, 2), np.arange(40.0, 48, 2))


@pytest.fixture(scope="module")
def regular_fit(regular):
    with quietly():
        return regular.maxid.fit(**QUICK)


@pytest.fixture(scope="module")
def local_fit(regular):
    with quietly():
        return regular.maxid.fit(margins="local", **QUICK)


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.isel(lat=slice(None, None, -1)),
        lambda d: d.assign_coords(lon=d.lon % 360).sortby("lon"),
        lambda d: d.assign_coords(lon=(d.lon + 360) % 360 - 180).sortby("lon"),
        lambda d: d.transpose("lon", "year", "lat").chunk(lat=1, year=7),
        lambda d: d.rename(lon="longitude", lat="latitude"),
        lambda d: d.stack(cell=("lat", "lon")),
    ],
)
def test_the_way_that_a_grid_is_held_does_not_matter(regular, local_fit, change, tmp_path):
    data = change(regular)
    with quietly():
        fit = data.maxid.fit(margins="local", **QUICK)
    assert float(fit["log_likelihood"]) == pytest.approx(float(local_fit["log_likelihood"]), abs=1e-4)
    levels = reopened(fit, tmp_path).maxid.return_level(20, year=2000)["return_level"]
    expected = change(local_fit.maxid.return_level(20, year=[2000])["return_level"]).isel(year=0)
    assert set(levels.dims) == set(expected.dims)
    np.testing.assert_allclose(levels.transpose(*expected.dims), expected, rtol=1e-6)


def test_a_curvilinear_grid(regular, regular_fit, tmp_path):
    lat, lon = (each.variable for each in xr.broadcast(regular["lat"], regular["lon"]))
    data = regular.drop_vars(["lon", "lat"]).rename(lat="j", lon="i")
    data = data.assign_coords(nav_lat=(("j", "i"), lat.values), nav_lon=(("j", "i"), lon.values))
    with quietly():
        fit = data.maxid.fit(**QUICK)
    assert float(fit["log_likelihood"]) == pytest.approx(float(regular_fit["log_likelihood"]))
    levels = fit.maxid.return_level(20, at="map", year=2000)
    assert levels["return_level"].dims == ("j", "i") and "nav_lon" in levels.coords
    assert_cf(levels, tmp_path)


def test_a_rotated_grid_needs_only_its_mapping(shared, tmp_path):
    rain = xmaxid.open_archive(shared / "data/grids/cordex_iberia_pr_djf_rotated.nc")
    rain = rain.isel(rlat=slice(None, None, 3), rlon=slice(None, None, 3)).maxid.block_maxima("DJF").compute()
    with quietly():
        full, bare = (data.maxid.fit(**QUICK) for data in (rain, rain.drop_vars(["lon", "lat"], errors="ignore")))
    np.testing.assert_allclose(bare["lon"], full["lon"], atol=1e-3)
    ranges = reopened(bare, tmp_path).maxid.dependence_range(at="map")
    assert ranges["dependence_range"].dims == ("rlat", "rlon")
    mapping = reopened(ranges, tmp_path, "ranges.nc")["dependence_range"].attrs["grid_mapping"]
    assert ranges[mapping].attrs["grid_mapping_name"] == "rotated_latitude_longitude"
    assert_cf(ranges, tmp_path)
    assert_cf(bare, tmp_path)
    assert_cf(reopened(bare, tmp_path).maxid.fit_dependence(model="gaussian"), tmp_path)


def test_a_projection_given_as_text_alone(tmp_path):
    crs, cells = pyproj.CRS("EPSG:3035"), {"y": 3e6 + 2e5 * np.arange(3), "x": 4e6 + 2e5 * np.arange(4)}
    data = simulated(xr.Dataset(coords={**cells, "year": np.arange(1981, 2021)}), model="gaussian", log_range=13)
    data["x"].attrs = data["y"].attrs = {"units": "m"}
    data = data.rename(year="time").assign_coords(time=xr.date_range("1981", periods=40, freq="YS"))
    with pytest.warns(FitWarning, match="projection 'crs' is not attached"):
        planar = data.assign_attrs(grid_mapping="crs").maxid.fit(margins="empirical", model="gaussian")
    fit = data.assign_coords(crs=((), 0, {"crs_wkt": crs.to_wkt()})).maxid.fit(margins="empirical", model="gaussian")
    assert float(fit["log_range"][0]) + np.log(1000) == pytest.approx(float(planar["log_range"][0]), abs=0.01)
    assert_cf(fit, tmp_path)
    assert_cf(planar, tmp_path)


def test_cells_at_a_pole():
    data = grid(np.arange(0.0, 360, 60), [75.0, 82.0, 90.0])
    with pytest.warns(FitWarning, match="at one place"):
        fit = data.maxid.fit(margins="empirical", **QUICK)
    assert fit["converged"] and float(fit["log_range"][0]) == pytest.approx(np.log(800), abs=0.8)


def test_cells_at_one_place_keep_their_own_margins():
    data = grid(np.arange(0.0, 360, 120), [80.0, 90.0])
    with quietly():
        fit = (data + data["lon"] / 100).maxid.fit_margins()
    expected = fit.maxid.return_level(10, year=2000)
    xr.testing.assert_allclose(fit.maxid.return_level(10, at=fit["gev_scale"], year=2000), expected)


def test_bad_cells_are_flagged_and_left_out(regular):
    data = regular.transpose("lat", "lon", "year").copy(deep=True)
    data[0, 0], data[0, 1], data[0, 2, 5], data[0, 3, 4:] = np.nan, 7.0, 1e9, 0.0
    with pytest.warns(FitWarning, match="sites are flagged in margin_status") as caught:
        fit = data.maxid.fit(**QUICK)
    assert sum("margin_status" in str(each.message) for each in caught) == 1
    assert len(set(fit["margin_status"][0, :4].values) - {0}) == 4
    assert fit.sizes["pair"] == 16 * 15 / 2
    for result in (fit.maxid.return_level(100, year=2000)["return_level"], fit.maxid.simulate(year=2000, seed=1)[0]):
        assert result[0, :4].isnull().all() and result.count() == 16


def test_lazy_data_give_lazy_answers(regular, regular_fit):
    with quietly():
        fit = regular.chunk(lat=2).maxid.fit_margins()
    assert fit["gev_location"].chunks and fit["uniform"].chunks

    def refuse(*_, **__):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse):
        levels = fit.maxid.return_level([10, 100], year=2000)
    xr.testing.assert_allclose(levels.compute(), regular_fit.maxid.return_level([10, 100], year=2000))


def test_local_margins_exist_only_on_their_grid(regular_fit):
    with pytest.raises(InputError, match="No cell of the fitted grid"):
        regular_fit.maxid.return_level(10, at=xr.Dataset({"lon": ("p", [100.0]), "lat": ("p", [41.0])}))
    some = regular_fit.maxid.return_level(10, at=regular_fit["gev_scale"][1:3, :2], year=2000)
    xr.testing.assert_allclose(some, regular_fit.maxid.return_level(10, year=2000).isel(lat=[1, 2], lon=[0, 1]))


def test_all_pairs_of_a_large_grid_are_refused():
    values = np.random.default_rng(0).gumbel(size=(20, 80, 80))
    data = xr.DataArray(values, {"year": np.arange(2000, 2020), "lat": np.arange(80.0), "lon": np.arange(80.0)})
    with pytest.raises(InputError, match=r"20,476,800.*pairs="):
        data.maxid.fit(pairs="all")


def test_members_share_their_margins(regular, tmp_path):
    sites = regular.coords.to_dataset()
    members = xr.concat([simulated(sites, seed=seed) for seed in range(6)], "run").assign_coords(run=list("abcdef"))
    with pytest.raises(InputError, match="member_dim='run'"):
        members.maxid.fit()
    fit = members.maxid.fit(member_dim="run", **QUICK)
    assert "run" not in fit["gev_location"].dims and "run" in fit["uniform"].dims
    assert float(fit["gev_scale"].mean()) == pytest.approx(2, abs=0.2)
    assert float(fit["gev_location"].sel(year=2000).mean()) == pytest.approx(30, abs=0.3)
    assert float(fit["alpha"]) == pytest.approx(3, rel=0.4)
    assert_cf(fit, tmp_path)


@pytest.mark.parametrize(
    ("name", "variable", "season", "options"),
    [
        ("NRCAN_SECan_1981-2010.nc", "max_n_day_precipitation_amount_n_5", None, {}),
        ("ipsl_txx_2members.nc", None, None, {"member_dim": "member"}),
        ("cordex_iberia_pr_djf_rotated.nc", None, "DJF", {}),
        ("eobs_iberia_rr_djf.nc", None, "DJF", {}),
    ],
)
def test_real_grids_fit_with_defaults(shared, tmp_path, name, variable, season, options):
    data = xmaxid.open_archive(shared / "data" / "grids" / name, variable=variable)
    data = data.maxid.block_maxima(season) if season else data
    with quietly():
        fit = reopened(data.maxid.fit(**options), tmp_path)
    assert not cf_faults(tmp_path / "model.nc")
    assert fit["converged"]
    for parameter in fit.maxid.summary().query("status == 'at_bound'").index:
        assert any(parameter in line and "bound" in line for line in fit.warnings.splitlines())
    year, fitted_cells = int(fit["year"][-1]), fit["gev_shape"].notnull()
    levels = fit.maxid.return_level(100, at="map", year=year)
    ranges = fit.maxid.dependence_range(at="map", year=year)
    assert (np.isfinite(levels["return_level"]) == fitted_cells).all()
    assert (np.isfinite(ranges["dependence_range"]) == fitted_cells).all()
    assert not (levels["return_level"] > 4 * fit["maxima"].max(set(fit["maxima"].dims) - set(levels.dims))).any()
    for result in (levels, ranges):
        assert_cf(result, tmp_path)
