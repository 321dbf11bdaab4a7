"""Saving spares all that is not an earlier result, and lazy results never mix two versions of their input."""

import gzip
import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from distributed import Client

import xmaxid
from tests.cases import grid, quietly
from xmaxid import InputError
from xmaxid.labelled import chunks
from xmaxid.labelled.cf import history
from xmaxid.saving import whole_files

LEVELS = xr.DataArray(np.arange(12.0).reshape(3, 4), {"year": [2000, 2001, 2002]}, ("year", "site"), "level")


@pytest.fixture
def maxima(monkeypatch):
    """A grid that counts as large, so that its model stays lazy."""
    monkeypatch.setattr(chunks, "MOST_LOADED_VALUES", 100)
    return grid(np.arange(6.0), 45.0 + np.arange(5)).rename("txx")


def lazy_fit(path):
    with quietly():
        return xr.open_dataset(path, chunks={})["txx"].maxid.fit_margins()


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_what_xmaxid_did_not_write_is_not_replaced(tmp_path):
    LEVELS.to_netcdf(tmp_path / "own.nc")
    LEVELS.to_zarr(tmp_path / "own.zarr", consolidated=False)
    (tmp_path / "stations.csv").write_text("station,lon,lat\n")
    for name in ("noted.zarr", "grown.zarr", "grown.nc"):
        xmaxid.save(LEVELS, tmp_path / name)
    LEVELS.to_netcdf(tmp_path / "grown.nc", mode="a", group="own")
    (tmp_path / "noted.zarr" / "notes.txt").write_text("kept")
    LEVELS.to_zarr(tmp_path / "grown.zarr", group="own", zarr_format=2)
    (tmp_path / "table.nc").write_text("year,xmaxid\n")
    (tmp_path / "packed.nc").write_bytes(gzip.compress((tmp_path / "own.nc").read_bytes()))
    (tmp_path / "cut.nc").write_bytes((tmp_path / "own.nc").read_bytes()[:300])
    for name, text in {"text.zarr": "notes", "list.zarr": "[]", "deep.zarr": "[" * 100_000}.items():
        (tmp_path / name).mkdir()
        (tmp_path / name / "zarr.json").write_text(text)
    own = LEVELS.to_dataset()
    mentions = {
        "path": own.assign_attrs(history="cdo yearmax /home/xmaxid/rain.nc"),
        "maxima": own.assign_attrs(history="xmaxid: maximum of rain over months 6, 7, 8"),
        "mixed": own.assign(answer=LEVELS.assign_attrs(history=history("return_level", {}))),
    }
    for name, dataset in mentions.items():
        dataset.to_netcdf(tmp_path / f"{name}.nc")
        dataset.to_zarr(tmp_path / f"{name}.zarr", consolidated=False)
    before = contents(tmp_path)
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="xmaxid did not write"):
            xmaxid.save(LEVELS, path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["result.nc", "result.zarr"])
def test_every_kind_of_earlier_result_is_replaced(network, tmp_path, name):
    with quietly():
        tree = network.isel(station=0, drop=True).expand_dims(basin=["a", "b"]).maxid.fit_margins(by="basin")
    model, path = next(iter(tree.children.values())).to_dataset(), tmp_path / name
    model.to_netcdf(path) if name.endswith(".nc") else model.to_zarr(path, zarr_format=2)
    for result in (tree, LEVELS.to_dataset(), LEVELS + 1):
        xmaxid.save(result, path)
    np.testing.assert_array_equal(xr.load_dataset(path)["level"], LEVELS + 1)


@pytest.mark.parametrize("name", ["maxima.nc", "maxima.zarr"])
def test_saved_maxima_are_replaced_while_they_are_open(tmp_path, name):
    maxima = LEVELS.assign_coords(site=list("abcd")).to_dataset().assign_attrs(history="xmaxid: maximum of rain")
    xmaxid.save(maxima, tmp_path / name)
    with xr.open_dataset(tmp_path / name):
        xmaxid.save(maxima + 1, tmp_path / name)
    np.testing.assert_array_equal(xr.load_dataset(tmp_path / name)["level"], LEVELS + 1)


def test_an_old_folder_with_a_name_like_scratch_is_kept(tmp_path):
    (own := tmp_path / ".xmaxid-20240101-1-backup01").mkdir()
    os.utime(own, (0, 0))
    xmaxid.save(LEVELS, tmp_path / "levels.nc")
    assert own.is_dir()


def test_a_store_that_a_killed_run_had_set_aside_comes_back(tmp_path):
    xmaxid.save(LEVELS, store := tmp_path / "levels.zarr")
    code = f"""
import os, types, xarray, xmaxid
xmaxid.saving.whole_files.sys = types.SimpleNamespace(platform="without an exchange of folders")
move = os.replace
os.replace = lambda source, target: os._exit(9) if str(target) == {str(store)!r} else move(source, target)
xmaxid.save(xarray.DataArray([1.0]), {str(store)!r})
"""
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 9
    with whole_files.scratch_folder(tmp_path):
        np.testing.assert_array_equal(xr.load_dataset(store)["level"], LEVELS)
    assert os.listdir(tmp_path) == [store.name]


@pytest.mark.parametrize("name", ["levels.nc", "levels.zarr"])
def test_a_computation_that_fails_leaves_the_earlier_result_alone(tmp_path, name):
    xmaxid.save(LEVELS, tmp_path / name)
    before, lazy = contents(tmp_path), LEVELS.chunk(site=1)
    failing = lazy.data.map_blocks(lambda block: block + 1 // int(block[0, 0]), meta=lazy.data._meta)
    with pytest.raises(ZeroDivisionError):
        xmaxid.save(lazy.copy(data=failing), tmp_path / name)
    assert contents(tmp_path) == before and os.listdir(tmp_path) == [name]


WITHOUT_THE_DISK = """
import sys
def refuse(event, arguments):
    if event in ("open", "os.mkdir") and folder in str(arguments[0]):
        raise FileNotFoundError(folder)
sys.addaudithook(refuse)
"""


def test_workers_need_not_see_the_disk(tmp_path):
    lazy = LEVELS.chunk(site=(1, 2, 1)) * 2
    result = xr.Dataset({"level": lazy, "same": lazy, "mean": lazy.mean(), "odd": lazy % 4 == 2})
    with Client(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0") as client:
        client.run(exec, WITHOUT_THE_DISK, {"folder": str(tmp_path)})
        kept = (lazy + 1).persist()
        for name in ("levels.nc", "levels.zarr"):
            xmaxid.save(result.assign(kept=kept), tmp_path / name)
            xr.testing.assert_equal(xr.load_dataset(tmp_path / name), result.assign(kept=kept).compute())


@pytest.mark.parametrize("name", ["txx.nc", "txx.zarr"])
def test_the_input_of_any_lazy_model_or_answer_is_not_replaced(maxima, tmp_path, name):
    xmaxid.save(maxima, path := tmp_path / name)
    (link := tmp_path / f"link_{name}").symlink_to(path)
    levels = lazy_fit(path).maxid.return_level(100, year=2020)
    for result in (levels, levels.compute(), LEVELS):
        with pytest.raises(InputError, match="is an input"):
            xmaxid.save(result, link)
    del levels
    xmaxid.save(LEVELS, path)
    assert "level" in xr.load_dataset(path)


@pytest.mark.parametrize("source", ["txx.nc", "txx.zarr"])
@pytest.mark.parametrize("name", ["fit.nc", "fit.zarr"])
def test_a_result_that_is_merely_open_is_no_input(maxima, tmp_path, source, name):
    xmaxid.save(maxima, tmp_path / source)
    fit = lazy_fit(tmp_path / source)
    xmaxid.save(fit, path := tmp_path / name)
    with xr.open_dataset(path, chunks={}):
        xmaxid.save(xmaxid.open_archive(tmp_path / source), path)
    assert list(xr.load_dataset(path).data_vars) == ["txx"] and fit["maxima"].chunks


@pytest.mark.parametrize("is_reopened", [False, True])
def test_a_lazy_model_and_its_answers_are_refused_once_their_input_has_changed(maxima, tmp_path, is_reopened):
    xmaxid.save(maxima, source := tmp_path / "txx.zarr")
    fit, name = lazy_fit(source), "txx"
    xmaxid.save(fit, tmp_path / "good.nc")
    if is_reopened:
        xmaxid.save(fit, source := tmp_path / "fit.zarr")
        fit, name = xr.open_dataset(source, chunks={}), "maxima"
    levels, good = fit.maxid.return_level(100, year=2020), (tmp_path / "good.nc").read_bytes()
    (xr.load_dataset(source)[[name]] + 273.15).to_zarr(source, mode="r+")
    for use in (levels.compute, *(lambda one=one: xmaxid.save(one, tmp_path / "good.nc") for one in (fit, levels))):
        with pytest.raises(InputError, match="changed"):
            use()
    assert (tmp_path / "good.nc").read_bytes() == good


def test_a_part_of_a_lazy_model_can_be_saved(maxima, tmp_path):
    xmaxid.save(maxima.maxid.fit_margins(), tmp_path / "fit.nc")
    with xr.open_dataset(tmp_path / "fit.nc", chunks={}) as fit:
        for part in (fit.isel(lat=[0]), fit[["gev_scale"]]):
            xmaxid.save(part, tmp_path / "part.nc")
            np.testing.assert_array_equal(xr.load_dataset(tmp_path / "part.nc")["gev_scale"], part["gev_scale"])


def test_a_file_with_dates_declares_the_version_of_cf_that_it_uses(tmp_path):
    dated = LEVELS.rename(year="time").assign_coords(time=xr.date_range("2000", periods=3, freq="YS"))
    for result, version in ((LEVELS, "CF-1.11"), (dated, "CF-1.12")):
        xmaxid.save(result, tmp_path / "levels.nc")
        assert xr.load_dataset(tmp_path / "levels.nc").attrs["Conventions"].split()[0] == version
