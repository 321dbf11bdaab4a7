"""What a file declares of its values and of its run, whether `open_archive` or xarray opens it."""

import shutil

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xmaxid import FitWarning, InputError
from xmaxid.archives.opening import open_archive
from xmaxid.maxima.block_maxima import block_maxima


def write(path, kind, stored, **attrs):
    """Four years, of which the last is never written."""
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("year", 4)
        file.createVariable("year", "i4", ("year",))[:] = range(2000, 2004)
        variable = file.createVariable("rain", kind, ("year",), fill_value=attrs.pop("_FillValue", None))
        variable.set_auto_maskandscale(False)
        variable.setncatts(attrs)
        variable[:3] = np.array(stored).astype(kind)
    return path


@pytest.mark.filterwarnings("ignore::xmaxid.FitWarning")
@pytest.mark.parametrize("door", [open_archive, xr.load_dataarray, lambda path: xr.load_dataarray(path).chunk()])
@pytest.mark.parametrize(
    ("kind", "stored", "attrs", "expected"),
    [
        *[(kind, [1, 2, 100], {"scale_factor": 0.5}, [0.5, 1, 50]) for kind in ("i1", "u1", "i2", "u2", "i4", "u4")],
        *[(kind, [1, 2, 100], {}, [1, 2, 100]) for kind in ("u2", "i4", "u4", "i8", "u8")],
        ("u2", [1, 2, 7], {"scale_factor": np.float32(0.01), "missing_value": np.uint16(7)}, [0.01, 0.02, np.nan]),
        ("u2", [1, 2, 40_000], {"scale_factor": 0.01, "valid_range": [0, 30_000]}, [0.01, 0.02, np.nan]),
        ("u2", [1, 2, 40_000], {"scale_factor": 0.01, "valid_range": [0, 1000]}, [0.01, 0.02, 400]),
        ("i2", [1, 2, 900], {"scale_factor": -0.5, "valid_max": np.int16(800)}, [-0.5, -1, np.nan]),
        ("i2", [1, 40_000, -1], {"_Unsigned": "true", "missing_value": np.int16(-1)}, [1, 40_000, np.nan]),
        (
            "i1",
            [1, 250, 251],
            {"_Unsigned": "true", "_FillValue": -1, "scale_factor": 2.0, "valid_range": np.int8([0, -6])},
            [2, 500, np.nan],
        ),
    ],
)
def test_invalid_values_are_gaps(kind, stored, attrs, expected, door, tmp_path):
    found = block_maxima(door(write(tmp_path / "a.nc", kind, stored, **attrs)))
    np.testing.assert_allclose(found, [*expected, np.nan], rtol=1e-6)


def test_a_byte_s_last_value_is_doubted_unless_it_is_declared_valid(tmp_path):
    with pytest.warns(FitWarning, match="never written"):
        assert open_archive(write(tmp_path / "a.nc", "u1", [1, 2, 255])).max() == 2
    assert open_archive(write(tmp_path / "b.nc", "u1", [1, 2, 255], valid_range=np.uint8([0, 255]))).max() == 255


def test_a_range_does_not_outlive_arithmetic(tmp_path):
    path = write(tmp_path / "a.nc", "f4", [280, 290, 300], valid_range=np.float32([150, 350]), _FillValue=np.nan)
    with xr.set_options(keep_attrs=True):
        assert block_maxima(xr.load_dataarray(path) - 273).max() == 27


def run(folder, first, **attrs):
    coords = {"year": [first, first + 1], "lat": [5.0, 6.0], "lon": [0.0, 1.0]}
    data = xr.Dataset({"txx": (tuple(coords), np.ones((2, 2, 2)))}, coords, attrs)
    data.to_netcdf(folder / f"{len(list(folder.iterdir()))}.nc")


@pytest.mark.parametrize(
    ("key", "names", "message"),
    [
        ("source_id", ["A", "B"], "one model"),
        ("model_id", ["A", "B"], "one model"),
        ("driving_model_id", ["A", "B"], "one driving model"),
        ("experiment_id", ["historical", "ssp126", "ssp585"], "one experiment"),
        ("experiment_id", ["historical", "hist-nat"], "one experiment"),
        ("experiment_id", ["piControl", "historical"], "one experiment"),
        ("scenario", ["rcp45", "rcp85"], "one experiment"),
    ],
)
def test_files_of_different_climates_are_refused(key, names, message, tmp_path):
    for number, name in enumerate(names):
        run(tmp_path, 2000 + 2 * number, parent_experiment_id="piControl", **{key: name})
    with pytest.raises(InputError, match=f"{message}.*{names[-1]}"):
        open_archive(tmp_path)


def test_members_with_their_past_and_future(tmp_path):
    for member in (1, 2):
        labels = {"model_id": "A", "realization": member, "initialization_method": 1, "physics_version": 1}
        run(tmp_path, 2004, experiment_id="historical", **labels)
        run(tmp_path, 2006, experiment_id="rcp85" if member == 1 else "RCP8.5", **labels)
        run(tmp_path, 2008, experiment_id="overshoot", parent_experiment_id="rcp85", **labels)
    array = open_archive(tmp_path)
    assert array["member"].values.tolist() == ["r1i1p1", "r2i1p1"] and array.sizes["year"] == 6


def test_members_of_several_models_are_doubted():
    coords = {"run": [1, 2], "source_id": ("run", ["A", "B"]), "year": range(1970, 2000), "lat": [5.0], "lon": [0.0]}
    data = xr.DataArray(np.random.default_rng(0).gumbel(size=(2, 30, 1, 1)), coords, ("run", "year", "lat", "lon"))
    with pytest.warns(FitWarning, match="differ in 'source_id': A, B"):
        data.maxid.fit_margins(margins="empirical", member_dim="run")


def test_the_two_versions_of_era5_are_merged(tmp_path):
    days = pd.date_range("2000", "2001-12-31")
    whole = xr.DataArray(np.arange(len(days), dtype=float), {"time": days}, name="tp")
    is_recent = whole.time > days[-60]
    split = xr.concat([whole.where(~is_recent), whole.where(is_recent)], pd.Index([1, 5], name="expver"))
    split[:, :100].isel(expver=0, drop=True).to_netcdf(tmp_path / "a.nc")
    split[:, 100:].to_netcdf(tmp_path / "b.nc")
    for data in (open_archive(tmp_path), split, split.chunk(expver=1)):
        xr.testing.assert_equal(block_maxima(data).compute(), block_maxima(whole))
    with pytest.raises(InputError, match="Merge them first"):
        split.resample(time="YS").max().assign_coords(lon=0.0, lat=0.0).maxid.fit_margins()


@pytest.mark.filterwarnings("ignore:.*[Zz]arr")
def test_a_store_that_has_gone_is_not_read_as_gaps(tmp_path):
    xr.DataArray([1.0, 2.0], {"year": [2000, 2001]}, name="t").to_zarr(tmp_path / "t.zarr", zarr_format=2)
    array = open_archive(tmp_path / "t.zarr")
    shutil.rmtree(tmp_path / "t.zarr")
    with pytest.raises(InputError, match="every worker can read"):
        array.compute()
