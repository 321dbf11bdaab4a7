"""Saved results are whole, keep what they replace, and are read by xarray, CDO and GDAL."""

import json
import os
import shutil
import subprocess
import sys
import warnings

import numpy as np
import pyproj
import pytest
import xarray as xr

import xmaxid
from tests.cases import assert_cf, cf_faults, grid, quietly, reopened
from xmaxid import InputError
from xmaxid.saving.whole_files import scratch_folder

PROJECTIONS = {
    "projected": (pyproj.CRS("EPSG:3035"), {"y": 3e6 + 5e4 * np.arange(3), "x": 4e6 + 5e4 * np.arange(4)}, "m"),
    "rotated": (
        pyproj.CRS.from_cf(
            {
                "grid_mapping_name": "rotated_latitude_longitude",
                "grid_north_pole_latitude": 39.25,
                "grid_north_pole_longitude": -162.0,
            }
        ),
        {"rlat": 0.5 * np.arange(3), "rlon": 0.5 * np.arange(4)},
        "degrees",
    ),
}


@pytest.fixture(scope="module")
def field():
    return grid([6.0, 7, 8, 9], [45.0, 46, 47])


@pytest.fixture(scope="module")
def fit(field):
    return field.maxid.fit_margins(margins="local")


def run(*command):
    if not shutil.which(command[0]):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {command[0]}")
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True).stdout


def on_projection(field, name):
    crs, axes, units = PROJECTIONS[name]
    coords = {dim: (dim, values, {"units": units}) for dim, values in axes.items()}
    coords |= {"year": field["year"].values, "mapping": ((), 0, crs.to_cf())}
    return xr.DataArray(field.transpose("year", "lat", "lon").values, coords, ("year", *axes), "txx")


@pytest.mark.parametrize("count", [1, 3])
def test_levels_on_dates_are_saved_for_cdo_and_write_themselves_in_the_order_of_cf(fit, tmp_path, count):
    dates = xr.DataArray(xr.date_range("2001-07-01", periods=count, freq="YS-JUL"), dims="time")
    levels = fit.maxid.return_level([10, 100], year=dates.assign_coords(time=dates).dt.year)
    assert_cf(levels, tmp_path)
    xmaxid.save(levels, path := tmp_path / "levels.nc")
    assert run("cdo", "-s", "showlevel", "-selname,return_level", path).split() == ["10", "100"]
    assert list(map(int, run("cdo", "-s", "showyear", path).split())) == dates.dt.year.values.tolist()


@pytest.mark.parametrize("kind", ["plain", "dates", *PROJECTIONS])
@pytest.mark.parametrize("year", [[1981, 2020], 2020, None])
def test_cdo_finds_the_years_and_gdal_the_coordinate_system(field, tmp_path, kind, year):
    if kind == "dates":
        field = field.rename(year="time").assign_coords(time=xr.date_range("1981-07-01", periods=40, freq="YS-JUL"))
    fit = (on_projection(field, kind) if kind in PROJECTIONS else field).maxid.fit_margins(margins="local")
    levels, path = fit.maxid.return_level([10, 100], year=year), tmp_path / "levels.nc"
    xmaxid.save(levels, path)
    assert list(map(int, run("cdo", "-s", "showyear", path).split())) == np.ravel(levels["year"]).tolist()
    found = run("cdo", "-s", "outputf,%.9f,1", "-sellevel,100", "-selyear,2020", "-selname,return_level", path)
    expected = fit.maxid.return_level(100, year=2020)["return_level"]
    np.testing.assert_allclose(np.array(found.split(), float), expected.values.ravel())

    described = json.loads(run("gdalinfo", "-json", f"NETCDF:{path}:return_level"))
    crs, (west, step, _, north, _, drop) = pyproj.CRS(described["coordinateSystem"]["wkt"]), described["geoTransform"]
    corner = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(west + step / 2, north + drop / 2)
    assert corner == pytest.approx([xr.broadcast(expected, expected[name])[1].values[-1, 0] for name in ("lon", "lat")])
    back = xr.load_dataset(path)["return_level"]
    assert back.sizes == levels["return_level"].sizes and back["year"].dtype.kind == "i"


@pytest.mark.parametrize("name", ["fit.nc", "fit.zarr"])
def test_a_saved_grid_answers_as_before(fit, tmp_path, name):
    for _ in range(2):
        xmaxid.save(fit, tmp_path / name)
    back = xr.open_zarr(tmp_path / name) if name.endswith("zarr") else xr.load_dataset(tmp_path / name)
    found, expected = (one.maxid.return_level(10).compute() for one in (back, fit))
    xr.testing.assert_identical(found.drop_attrs(deep=False), expected.drop_attrs(deep=False))
    for year in (2020, [1990, 2020]):
        xmaxid.save(back.maxid.return_level([10, 50], year=year), tmp_path / "levels.nc")
        assert not cf_faults(tmp_path / "levels.nc")
    assert sorted(os.listdir(tmp_path)) == [name, "levels.nc"]


def test_a_replaced_file_keeps_its_mode_and_its_links(fit, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    xmaxid.save(fit["gev_scale"], path := tmp_path / "fit.nc")
    path.chmod(0o640)
    (tmp_path / "soft.nc").symlink_to(path)
    xmaxid.save(fit, "~/soft.nc")
    assert (
        (tmp_path / "soft.nc").is_symlink()
        and path.stat().st_mode & 0o777 == 0o640
        and "maxima" in xr.load_dataset(path)
    )
    (tmp_path / "hard.nc").hardlink_to(path)
    xmaxid.save(fit["gev_scale"], path)
    assert "maxima" not in xr.load_dataset(path) and "maxima" in xr.load_dataset(tmp_path / "hard.nc")


def test_a_folder_that_only_looks_like_scratch_is_kept(fit, tmp_path):
    (tmp_path / ".xmaxid-notes").mkdir()
    xmaxid.save(fit, tmp_path / "fit.nc")
    assert (tmp_path / ".xmaxid-notes").is_dir()


def test_a_folder_of_other_things_is_never_replaced(fit, tmp_path):
    for name in ("notes.zarr", "notes.nc"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "thesis.txt").write_text("kept")
        with pytest.raises(InputError, match="is a folder"):
            xmaxid.save(fit, tmp_path / name)
        assert os.listdir(tmp_path / name) == ["thesis.txt"]
    with pytest.raises(InputError, match=r"absent.fit\.nc cannot be written: no such file"):
        xmaxid.save(fit, tmp_path / "absent" / "fit.nc")


def test_a_full_disk_is_named_and_leaves_the_earlier_file(fit, tmp_path):
    resource = pytest.importorskip("resource")
    xmaxid.save(fit["gev_scale"], tmp_path / "fit.nc")
    earlier = (tmp_path / "fit.nc").read_bytes()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        with pytest.raises(InputError, match=r"fit\.nc cannot be written.*disk"):
            xmaxid.save(fit, tmp_path / "fit.nc")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert os.listdir(tmp_path) == ["fit.nc"] and (tmp_path / "fit.nc").read_bytes() == earlier


def test_the_leftovers_of_a_dead_run_go_and_a_live_run_is_left_alone(fit, tmp_path):
    dead = subprocess.run(
        [sys.executable, "-c", "import os; print(os.getpid())"], capture_output=True, text=True, check=True
    )
    with scratch_folder(tmp_path) as live:
        left = tmp_path / live.name.replace(f"-{os.getpid()}-", f"-{dead.stdout.strip()}-")
        elsewhere = tmp_path / ".xmaxid-00000000-1-abc"
        for folder in (left, elsewhere):
            folder.mkdir()
        xmaxid.save(fit, tmp_path / "fit.nc")
        assert live.exists() and elsewhere.exists() and not left.exists()


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_any_name_is_saved_and_reopened(network, tmp_path, suffix):
    titles = [
        "rain mm/yr",
        "% urban",
        "Ho\u0308he",
        "dist_coast",
        " x ",
        "distance",
        "lower",
        "data_lower",
        "local_name",
        2020,
        "a" * 300,
    ]
    data = network.assign_coords(dict.fromkeys([*titles, "dist coast"], network["alt"].variable))
    data = data.assign_coords(note=("station", [""] * 16), latitude=("station", ["47°N"] * 16), coastal=data.alt < 50)
    with quietly():
        fit = (
            data.rename(station="site / id")
            .rename("t max / °C")
            .maxid.fit(model="gaussian", location="`rain mm/yr` + year + site", log_range="`dist coast`")
        )
    for name, result in {"fit": fit, "fields": fit.maxid.simulate(2, year=2020, seed=1)}.items():
        xmaxid.save(result, tmp_path / f"{name}{suffix}")
    back = xr.load_dataset(tmp_path / f"fit{suffix}")
    for ask in (lambda one: one.maxid.return_level(10, year=2020), lambda one: one.maxid.dependence_range()):
        xr.testing.assert_allclose(ask(back), ask(fit), rtol=1e-9)
    assert fit["data_distance"].equals(fit["data_distance"].copy(data=network["alt"].values))


def test_a_spaced_covariate_survives_a_plain_to_netcdf(network, tmp_path):
    fit = network.rename(alt="height above sea").maxid.fit_margins(location="`height above sea` + site")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)
        back = reopened(fit, tmp_path)
    xr.testing.assert_allclose(back.maxid.return_level(10), fit.maxid.return_level(10), rtol=1e-9)


@pytest.mark.parametrize("name", ["data.nc", "data.zarr"])
def test_the_input_of_a_lazy_result_is_not_replaced(field, tmp_path, name):
    xmaxid.save(field.rename("tx"), path := tmp_path / name)
    with xr.open_dataset(path, chunks={}) as opened, pytest.raises(InputError, match="is an input"):
        xmaxid.save(opened["tx"].max("year") + 1, path)
    with pytest.raises(InputError, match="is an input"):
        xmaxid.save(xmaxid.open_archive(path) + 1, path)
    np.testing.assert_array_equal(xmaxid.open_archive(path).transpose(*field.dims), field)


def test_a_reopened_result_outlives_its_store(field, tmp_path):
    xmaxid.save(field.rename("tx"), path := tmp_path / "data.zarr")
    last = xr.open_dataset(path)["tx"].isel(year=slice(-3, None))
    xmaxid.save(last, path)
    for found in (last, xr.open_dataset(path)["tx"]):
        np.testing.assert_array_equal(found.transpose(*field.dims), field.isel(year=slice(-3, None)))
