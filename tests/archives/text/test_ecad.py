import gzip
import shutil
import zipfile

import numpy as np
import pytest
import xarray as xr

from xmaxid import FitWarning, InputError
from xmaxid.archives import sources
from xmaxid.archives.opening import open_archive
from xmaxid.maxima.block_maxima import block_maxima

FILES = {
    "TX_STAID000001.txt": "24-28 TX   : Maximum temperature in 0.1 &#176;C\n\nSTAID, SOUID,    DATE,   TX, Q_TX\n"
    "     1,    10,20000101,  116,    0\n     1,    10,20000102,-9999,    9\n     1,    10,20000103,  -23,    0\n",
    "TX_STAID000002.txt": "This is the blended series of station X (STAID: 2).\r\n SOUID,    DATE,   TX, Q_TX\r\n"
    "    20,20000102,  300,    0\r\n    20,20000104,  301,    0\r\n",
    "stations.txt": "STAID,STANAME  ,CN,      LAT,       LON,HGHT\n\n"
    "    1,PORT, OLD ,FR,+44:30:00,-000:45:00,   47\n    2,HILL ,CH,-00:30:00,+006:07:30,-9999\n"
    "    3,   CITY,PARK   ,-00:00:00,+040:24:42,   -3\n",
    "sources.txt": "Not needed.\n",
}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "eca").mkdir()
    for name, text in FILES.items():
        (tmp_path / "eca" / name).write_bytes(text.encode())
    return tmp_path / "eca"


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def test_both_layouts_loose_and_zipped(folder):
    loose = open_archive(folder / "TX_*")
    np.testing.assert_array_equal(loose, [[11.6, np.nan, -2.3, np.nan], [np.nan, 30, np.nan, 30.1]])
    np.testing.assert_array_equal([loose.lon, loose.lat, loose.alt], [[-0.75, 6.125], [44.5, -0.5], [47, np.nan]])
    assert loose.units == "degC" and loose.station_name.values.tolist() == ["PORT, OLD", "HILL"]
    with zipfile.ZipFile(folder.with_suffix(".zip"), "w") as archive:
        for name, text in FILES.items():
            archive.writestr(name, text)
    xr.testing.assert_identical(open_archive(folder.with_suffix(".zip")), loose)


def test_suspect_values(folder):
    edit(folder / "TX_STAID000001.txt", "116,    0", "116,    1")
    with pytest.warns(FitWarning, match="quality checks"):
        assert open_archive(folder)[0, 0].isnull()
    assert open_archive(folder, keep_flagged=True)[0, 0] == 11.6


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("  -23,    0\n", "  -2", r"000001\.txt, line 6"),
        ("  116", " 1x16", "line 4"),
        ("20000103", "20000230", "line 6: there is no date 2000-02-30"),
        ("20000103", "20000101", "station 1: the date 2000-01-01"),
        ("     1,", "     3,", r"stations\.txt, line 5: the row of station 3 is garbled"),
        ("     1,", "     4,", "station 4 in"),
    ],
)
def test_faults_are_located(folder, old, new, message):
    edit(folder / "TX_STAID000001.txt", old, new)
    with pytest.raises(InputError, match=message):
        open_archive(folder)


def test_limits(folder, monkeypatch):
    series = FILES["TX_STAID000001.txt"].encode()
    (folder / "long.txt").write_bytes(series + b"1" * 2**21)
    with pytest.raises(InputError, match="line 7: longer than the limit"):
        open_archive(folder / "long.txt")
    monkeypatch.setattr(sources, "TEXT_BYTES", 10_000)
    (folder / "big.gz").write_bytes(gzip.compress(series + b"\n" * 20_000) + gzip.compress(b"\n"))
    with pytest.raises(InputError, match="the limit is 10,000"):
        open_archive(folder / "big.gz")


@pytest.mark.parametrize(
    "content",
    [b"", b"\x89PNG\r\n\x1a\n\0\0", b"<html>Log in</html>\n", b"PK\x03\x04cut", gzip.compress(b"year,a\n" * 99)[:-9]],
    ids=["empty", "picture", "page", "cut zip", "cut gzip"],
)
def test_foreign_and_cut_files(tmp_path, content):
    (tmp_path / "odd.txt").write_bytes(content)
    with pytest.raises(InputError, match=r"odd\.txt"):
        open_archive(tmp_path / "odd.txt")


@pytest.mark.filterwarnings("ignore:Values that failed")
def test_marseille_equals_the_paper(shared):
    ours = block_maxima(open_archive(shared / "data/ecad")).sel(station=31).compute()
    theirs = xr.load_dataarray(shared / "data/ecad_txx_44.nc").sel(station=31)
    differences = (ours - theirs).dropna("year")
    assert differences.size > 80 and (differences == 0).all()
    assert ours.alt == 75 and ours.lon == pytest.approx(theirs.lon.item())


@pytest.mark.filterwarnings("ignore:.*flags in")
def test_rearranged_columns_are_not_read_as_whole_degrees(folder):
    (folder / "a.csv").write_text(",STAID,SOUID,DATE,TX,Q_TX\n0,1,10,20000101,116,0\n1,1,10,20000102,120,0\n")
    with pytest.raises(InputError, match="may be in tenths"):
        open_archive(folder / "a.csv")


def test_a_zip_that_unpacks_to_too_much_is_refused_unread(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.txt", bytes(6000))
        archive.writestr("b.txt", bytes(6000))
    monkeypatch.setattr(sources, "UNPACKED_BYTES", 10_000)
    with pytest.raises(InputError, match=r"a\.zip has 12,000 bytes.*the limit is 10,000"):
        open_archive(tmp_path / "a.zip")


def test_one_element_of_several(folder):
    (folder / "RR_STAID000001.txt").write_text("STAID,SOUID,DATE,RR,Q_RR\n1,10,20000101,254,0\n")
    with pytest.raises(InputError, match="several variables: RR, TX"):
        open_archive(folder)
    rain = open_archive(folder, variable="rr")
    assert (rain.values.tolist(), rain.units) == ([[25.4]], "mm")


@pytest.mark.filterwarnings("ignore:Values that failed")
def test_the_real_folder_zipped(shared, tmp_path):
    zipped = shutil.make_archive(tmp_path / "eca", "zip", shared / "data", "ecad")
    array = open_archive(zipped)
    xr.testing.assert_identical(array, open_archive(shared / "data/ecad/TX_*.txt"))
    assert array.station.values.tolist() == [31, 240, 737]
