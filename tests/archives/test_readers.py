"""The contract of a reader, held against every entry of the table of formats."""

from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xmaxid import InputError, open_archive
from xmaxid.archives.readers import FORMATS, fixed_list_row, format_of
from xmaxid.archives.reading_options import Options
from xmaxid.archives.sources import find_sources
from xmaxid.archives.stations import StationList

# Every sample holds these made-up temperatures, of one station at 8.5°E, 47.25°N.
DAYS = pd.date_range("2001-07-01", periods=3)
TENTHS = [215, -3, 304]
VALUES = np.array(TENTHS) / 10
GHCN_ID = "XX000000031"


def netcdf_bytes():
    coords = {"time": DAYS, "station": [31], "lon": ("station", [8.5]), "lat": ("station", [47.25])}
    return bytes(xr.Dataset({"tx": (("station", "time"), [VALUES])}, coords).to_netcdf(engine="scipy"))


def rows(template):
    return "".join(template.format(day=day, n=n, value=n / 10) + "\n" for day, n in zip(DAYS, TENTHS, strict=True))


SAMPLES = {
    "netCDF or Zarr": netcdf_bytes(),
    "ECA&D": "STAID, SOUID,    DATE,   TX, Q_TX\n" + rows("31,100,{day:%Y%m%d},{n},0"),
    "GHCN-Daily .dly": f"{GHCN_ID}200107TMAX" + "".join(f"{n:5}   " for n in TENTHS + [-9999] * 28) + "\n",
    "NCEI CSV": rows(GHCN_ID + ",{day:%Y%m%d},TMAX,{n},,,E,"),
    "CSV": "station,date,tx\n" + rows("31,{day:%Y-%m-%d},{value}"),
}
LISTS = {
    "ECA&D": "STAID,STANAME,CN,LAT,LON,HGHT\n31,HILL,XX,+47:15:00,+008:30:00,400\n",
    "GHCN-Daily .dly": f"{GHCN_ID}  47.2500    8.5000  400.0    HILL\n",
    "CSV": "station,lon,lat,alt\n31,8.5,47.25,400\n",
}


@pytest.fixture
def source_of(tmp_path):
    """A file whose name says nothing of its format."""

    def write(content):
        path = tmp_path / f"file{len(list(tmp_path.iterdir()))}"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return find_sources(path, ExitStack())[0]

    return write


@pytest.fixture(params=FORMATS)
def name(request):
    assert request.param in SAMPLES, "Every format needs a sample."
    return request.param


def test_a_reader_recognises_its_sample_and_gives_its_values(name, source_of):
    reader, source = FORMATS[name].reader, source_of(SAMPLES[name])
    assert reader.recognises(source) and format_of(source) == name
    array = reader.read([source], Options(), StationList())
    assert array.sizes == {"station": 1, "time": 3} and array.chunks
    np.testing.assert_allclose(array.squeeze("station"), VALUES)
    np.testing.assert_array_equal(array["time"], DAYS)


def test_no_other_reader_claims_a_sample_but_that_of_any_table(name, source_of):
    source = source_of(SAMPLES[name])
    claims = [other for other in FORMATS if FORMATS[other].reader.recognises(source)]
    assert claims in ([name], [name, "CSV"]) and fixed_list_row(source) is None


def test_a_variable_that_is_not_there_is_refused(name, source_of):
    with pytest.raises(InputError, match="no variable"):
        FORMATS[name].reader.read([source_of(SAMPLES[name])], Options(variable="snow"), StationList())


@pytest.mark.parametrize("content", [b"", b"Dear reader, this is prose.\n", bytes(range(256))], ids=len)
def test_a_reader_does_not_claim_what_is_no_data(name, source_of, content):
    assert not FORMATS[name].reader.recognises(source_of(content))


@pytest.mark.parametrize("name", LISTS)
def test_a_station_list_is_told_from_data_and_places_the_sample(name, source_of):
    listed = source_of(LISTS[name])
    assert format_of(listed) is None
    station = open_archive([source_of(SAMPLES[name]).path, listed.path]).squeeze("station")
    assert [float(station[coordinate]) for coordinate in ("lon", "lat", "alt")] == [8.5, 47.25, 400]
