import gzip
import json
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xmaxid import FitWarning, InputError
from xmaxid.archives.opening import open_archive
from xmaxid.maxima.block_maxima import block_maxima

VALUES = np.array([[1.5, 2.5, np.nan, 4.5], [np.nan, 6.5, 7.5, np.nan]])
DAYS = {"units": "days since 2000-01-01", "standard_name": "time"}
OWNERS, STEPS = np.nonzero(~np.isnan(VALUES))


def sites():
    return xr.Dataset(
        {
            "code": ("site", np.array([b"A1", b"B2"]), {"cf_role": "timeseries_id"}),
            "label": (
                "site",
                np.array(["Genève ".encode("latin-1"), "Zürich".encode()]),
                {"standard_name": "platform_name"},
            ),
            "east": ("site", [6.0, 8.5], {"units": "degrees_east"}),
            "north": ("site", [46.0, 47.5], {"standard_name": "latitude"}),
            "z": ("site", [0.42, 0.555], {"standard_name": "surface_altitude", "units": "km"}),
            "height": ((), 2.0, {"standard_name": "height"}),
        }
    )


def orthogonal():
    return sites().assign(t=(("site", "time"), VALUES)).assign_coords(time=("time", np.arange(4), DAYS))


def incomplete():
    times, values = [[0, 1, 3], [1, 2, np.nan]], [[1.5, 2.5, 4.5], [6.5, 7.5, np.nan]]
    return sites().assign(t=(("site", "obs"), values), time=(("site", "obs"), times, DAYS))


def contiguous():
    counts = ("site", [3, 2], {"sample_dimension": "obs"})
    return sites().assign(t=("obs", VALUES[OWNERS, STEPS]), time=("obs", STEPS, DAYS), count=counts)


def indexed():
    ragged = contiguous().drop_vars("count").assign(index=("obs", OWNERS, {"instance_dimension": "site"}))
    return ragged.isel(obs=[4, 0, 3, 2, 1])


def assert_is_the_stations(array):
    assert array.chunks and array.dims == ("station", "time")
    np.testing.assert_array_equal(array, VALUES)
    np.testing.assert_array_equal(array.time, pd.date_range("2000-01-01", periods=4))
    np.testing.assert_allclose([array.lon, array.lat, array.alt], [[6, 8.5], [46, 47.5], [420, 555]])
    assert array.station.values.tolist() == ["A1", "B2"]
    assert array.station_name.values.tolist() == ["Genève", "Zürich"]


@pytest.mark.parametrize("layout", [orthogonal, incomplete, contiguous, indexed])
@pytest.mark.parametrize("file_format", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_station_layouts(layout, file_format, tmp_path):
    packing = {"t": {"dtype": "int16", "scale_factor": 0.5, "_FillValue": -1}}
    layout().to_netcdf(tmp_path / "t.nc", format=file_format, encoding=packing)
    assert_is_the_stations(pickle.loads(pickle.dumps(open_archive(tmp_path / "t.nc"))))


@pytest.mark.parametrize(
    "parts",
    [
        [{"site": 1, "time": [1, 2]}, {"site": 0}],
        [{"time": [2, 3]}, {"time": [0, 1]}],
        [{"time": [0, 2]}, {"time": [1, 3]}],
        [{"time": step} for step in range(4)],
        [{"site": [0], "time": [0]}, {"site": [1, 0], "time": [1, 2, 3]}],
    ],
)
def test_many_files(parts, tmp_path):
    for number, part in enumerate(parts):
        orthogonal().isel(part).to_netcdf(tmp_path / f"{number}.nc")
    assert_is_the_stations(open_archive(tmp_path / "*.nc", variable="t").transpose("station", "time"))


@pytest.mark.filterwarnings("ignore:.*[Zz]arr")
def test_gzip_zip_and_zarr(tmp_path):
    orthogonal().to_netcdf(tmp_path / "t.nc")
    (tmp_path / "t.nc.gz").write_bytes(gzip.compress((tmp_path / "t.nc").read_bytes()))
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.write(tmp_path / "t.nc", "inner/t.nc")
    orthogonal().to_zarr(tmp_path / "t.zarr", zarr_format=2)
    for name in ("t.nc.gz", "t.zip", "t.zarr"):
        assert_is_the_stations(open_archive(tmp_path / name))


def grid(units="days since 2000-01-01", lon=(0.0, 1.0)):
    coords = {"time": ("time", [0, 1, 2], {"units": units}), "lat": [5.0, 6.0], "lon": list(lon)}
    return xr.Dataset({"tx": (("time", "lat", "lon"), np.arange(12.0).reshape(3, 2, 2))}, coords)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (grid("days since 2000-01-03"), r"a\.nc and .*b\.nc: the date 2000-01-03"),
        (grid("days since 2001-01-01", lon=(0.5, 1.5)), "different grids"),
        (grid("days since 2001-01-01").assign(tx=lambda data: data.tx.assign_attrs(units="K")), "units"),
        (grid().rename(tx="tn"), "several variables: tx, tn"),
    ],
)
def test_files_that_do_not_belong_together(other, message, tmp_path):
    grid().to_netcdf(tmp_path / "a.nc")
    other.to_netcdf(tmp_path / "b.nc")
    with pytest.raises(InputError, match=message):
        open_archive(tmp_path)


def test_files_on_both_sides_of_2262(tmp_path):
    grid().to_netcdf(tmp_path / "a.nc")
    grid("days since 2290-01-01").to_netcdf(tmp_path / "b.nc")
    assert open_archive(tmp_path).time.dt.year.values.tolist() == [2000] * 3 + [2290] * 3


def test_a_stamp_at_the_end_of_its_day(tmp_path):
    data = grid().assign(time_bnds=(("time", "two"), [[-1, 0], [0, 1], [1, 2]]))
    data.time.attrs["bounds"] = "time_bnds"
    data.to_netcdf(tmp_path / "a.nc")
    assert open_archive(tmp_path / "a.nc").time.dt.year.values.tolist() == [1999, 2000, 2000]


@pytest.mark.parametrize("file_format", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize("unlimited", [[], ["time"]])
def test_truncated_files(file_format, unlimited, tmp_path):
    grid().to_netcdf(tmp_path / "a.nc", format=file_format, engine="netcdf4", unlimited_dims=unlimited)
    assert open_archive(tmp_path / "a.nc").sum() == 66
    content = (tmp_path / "a.nc").read_bytes()
    for length in (20, len(content) // 2, len(content) - 1):
        (tmp_path / "cut.nc").write_bytes(content[:length])
        with pytest.raises(InputError, match=r"cut\.nc is truncated"):
            open_archive(tmp_path / "cut.nc")


def test_damage_that_shows_on_reading(tmp_path):
    data = xr.Dataset({"tx": (("year", "cell"), np.random.default_rng(0).random((50, 500)))}, {"year": range(50)})
    data.to_netcdf(tmp_path / "a.nc", encoding={"tx": {"zlib": True}})
    content = bytearray((tmp_path / "a.nc").read_bytes())
    content[80_000:80_100] = bytes(100)
    (tmp_path / "a.nc").write_bytes(content)
    with pytest.raises(InputError, match=r"a\.nc is truncated or damaged"):
        open_archive(tmp_path / "a.nc").compute()


def test_a_whole_store_in_an_unknown_compression_is_not_called_damaged(tmp_path):
    grid().to_zarr(tmp_path / "a.zarr", zarr_format=2, consolidated=False)
    for file in tmp_path.rglob(".zarray"):
        file.write_text(json.dumps(json.loads(file.read_text()) | {"compressor": {"id": "unknown"}}))
    with pytest.raises(InputError, match=r"a\.zarr cannot be read .*unknown.*If another program reads it"):
        open_archive(tmp_path / "a.zarr").compute()


def test_a_station_without_a_position(tmp_path):
    data = orthogonal()
    data["north"][1] = np.nan
    data.to_netcdf(tmp_path / "t.nc")
    with pytest.raises(InputError, match=r"station B2 in .*t\.nc"):
        open_archive(tmp_path / "t.nc")
    (tmp_path / "list.csv").write_text("id,lon,lat\nb2,8.5,47.5\n")
    assert_is_the_stations(open_archive(tmp_path / "t.nc", stations=tmp_path / "list.csv"))


def test_real_ragged_file(shared):
    path = shared / "data/stations/dutch_daily_ragged.nc"
    raw = xr.load_dataset(path)
    last = raw.isel(obs=slice(-raw.row_size[-1].item(), None))
    ours = open_archive(path).sel(station=raw.station[-1].item(), time=last.time.values)
    np.testing.assert_array_equal(ours, last.tasmax)
    assert ours.lat == raw.lat[-1].item()


def test_real_files(shared):
    with pytest.raises(InputError, match="several variables: tasmax, pr"):
        open_archive(shared / "data/stations/germany_daily_orthogonal.nc")
    bare = open_archive(shared / "data/stations/stations_flags_clean_subset.nc")
    assert {"lon", "lat", "alt"} <= set(bare.coords)
    rotated = open_archive(shared / "data/grids/tasmax_EUR-44*")
    assert rotated[rotated.grid_mapping].grid_north_pole_latitude == 39.25
    members = block_maxima(open_archive(shared / "data/grids/ipsl_txx_2members.nc"))
    assert dict(members.sizes) == {"member": 2, "year": 165, "lat": 20, "lon": 20}


@pytest.mark.parametrize("layout", [orthogonal, contiguous])
@pytest.mark.parametrize(
    ("attrs", "packing"),
    [
        ({"valid_max": 6.5}, {}),
        ({"valid_range": np.int16([0, 13])}, {"dtype": "int16", "scale_factor": 0.5, "_FillValue": -1}),
    ],
)
def test_values_outside_the_valid_range(layout, attrs, packing, tmp_path):
    data = layout()
    data["t"].attrs = attrs
    data.to_netcdf(tmp_path / "t.nc", encoding={"t": packing})
    with pytest.warns(FitWarning, match="are valid"):
        np.testing.assert_array_equal(open_archive(tmp_path / "t.nc"), np.where(VALUES > 7, np.nan, VALUES))


def test_packed_values_that_were_never_written(tmp_path):
    stored = np.int16([[100, -32767, 200, 300]] * 2)
    attrs = {"scale_factor": 0.001, "add_offset": 280.0, "valid_range": [150.0, 350.0]}
    orthogonal().assign(t=(("site", "time"), stored, attrs)).to_netcdf(tmp_path / "t.nc")
    np.testing.assert_allclose(open_archive(tmp_path / "t.nc")[0], [280.1, np.nan, 280.2, 280.3])


def test_plain_degrees_are_not_south(tmp_path):
    data = orthogonal()
    data["north"].attrs["units"] = "degrees"
    data.to_netcdf(tmp_path / "t.nc")
    assert_is_the_stations(open_archive(tmp_path / "t.nc"))


def test_positions_in_radians_or_westward(tmp_path):
    data = orthogonal().assign(
        east=("site", [-6.0, -8.5], {"standard_name": "longitude", "units": "degrees_west"}),
        north=("site", np.radians([46.0, 47.5]), {"standard_name": "latitude", "units": "radian"}),
    )
    data.to_netcdf(tmp_path / "t.nc")
    assert_is_the_stations(open_archive(tmp_path / "t.nc"))


@pytest.mark.parametrize(
    "mark",
    [
        lambda data, label: data.assign_coords(realization=label),
        lambda data, label: data.expand_dims(number=[label]),
        lambda data, label: data.assign_attrs(variant_label=label),
    ],
)
def test_a_file_for_each_member(mark, tmp_path):
    mark(grid() + 100, "r10").to_netcdf(tmp_path / "a.nc")
    mark(grid(), "r2").to_netcdf(tmp_path / "b.nc")
    mark(grid("days since 2000-01-04") + 12, "r2").to_netcdf(tmp_path / "c.nc")
    array = open_archive(tmp_path)
    assert array.chunks and set(array.coords) == {"member", "time", "lat", "lon"}
    assert array["member"].values.tolist() == ["r2", "r10"]
    expected = [np.arange(24), np.r_[100:112, [np.nan] * 12]]
    np.testing.assert_array_equal(array.transpose("member", "time", "lat", "lon").values.reshape(2, -1), expected)
    assert "member" not in open_archive([tmp_path / "a.nc", tmp_path / "c.nc"]).dims
    mark(grid(lon=(0.5, 1.5)), "r3").to_netcdf(tmp_path / "d.nc")
    with pytest.raises(InputError, match="different sites"):
        open_archive(tmp_path)


def test_a_file_with_text_opens_again_while_it_is_in_use(tmp_path):
    grid().assign_coords(label=("lat", ["north", "south"])).to_netcdf(tmp_path / "a.nc")
    arrays = []
    for _ in range(4):
        open_archive(tmp_path)
        arrays.append(open_archive(tmp_path))
        assert [float(array.sum()) for array in arrays] == [66] * len(arrays)


@pytest.mark.parametrize("kind", ["S", "U"])
@pytest.mark.parametrize(
    ("name", "form"),
    [("Times", "%Y-%m-%d_%H:%M:%S"), ("time", "%Y-%m-%dT%H:%MZ"), ("datetime", "%Y%m%d%H"), ("date", "%d/%m/%Y %H:%M")],
)
def test_dates_as_text(name, form, kind, tmp_path):
    times = pd.date_range("2001-01-01", periods=100, freq="6h")
    file = xr.Dataset({"T2": ("Time", np.arange(100.0)), name: ("Time", np.array(times.strftime(form), kind))})
    file.to_netcdf(tmp_path / "text.nc")
    np.testing.assert_array_equal(open_archive(tmp_path / "text.nc").time, times)


@pytest.mark.parametrize(
    ("texts", "message"),
    [(["01/02/2001", "01/03/2001"], "day or the month first"), (["2001-02-28", "2001-02-30"], "02-30")],
)
def test_dates_as_text_that_cannot_be_read(texts, message, tmp_path):
    xr.Dataset({"T2": ("time", [1.0, 2.0])}, {"time": texts}).to_netcdf(tmp_path / "text.nc")
    with pytest.raises(InputError, match=message):
        open_archive(tmp_path / "text.nc")
