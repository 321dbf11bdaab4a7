import gzip
import hashlib
import socket
import subprocess
import sys
import threading
from dataclasses import replace
from functools import partial
from http.server import BaseHTTPRequestHandler, HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pytest
import xarray as xr

from xmaxid import FitWarning, InputError, catalog
from xmaxid.cli.covariate_options import open_covariate

GMST = b"Source,Year,Mean\ngcag,2000,0.3\nGISTEMP,2000,0.4\nGISTEMP,2001,0.5\n"
GISTEMP = (  # Made-up numbers, in GISTEMP's layout.
    "Land-Ocean: Global Means\nYear,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec,J-D,D-N,DJF,MAM,JJA,SON\n"
    f"1880{',-.10' * 12},-.25,***,***,-.10,-.10,-.10\n2025{',1.00' * 12},1.50{',1.00' * 5}\n2026,1.10{',***' * 17}\n"
).encode()


@pytest.fixture(autouse=True)
def entries(monkeypatch, tmp_path):
    """The catalog with an empty cache, and with every address on a loopback port that refuses connections."""
    monkeypatch.setenv("XMAXID_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("XMAXID_OFFLINE")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"http://127.0.0.1:{closed.getsockname()[1]}/"
        local = {
            name: replace(entry, url=entry.url and address + entry.file) for name, entry in catalog.entries().items()
        }
        monkeypatch.setattr(catalog, "entries", lambda: local)
        yield local


@pytest.fixture
def publish(entries, tmp_path):
    """Serve the file of an entry from loopback."""
    (tmp_path / "site").mkdir()
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path / "site"))
    threading.Thread(target=server.serve_forever, args=(0.01,)).start()

    def publish(name, content, **changes):
        path = tmp_path / "site" / entries[name].file
        path.write_bytes(content)
        entries[name] = replace(entries[name], url=f"http://127.0.0.1:{server.server_port}/{path.name}", **changes)
        return path

    yield publish
    server.shutdown()
    server.server_close()


def test_every_entry_has_its_credits():
    table = catalog.table()
    assert set(table.index) == {"sample", "sample_daily", "elevation", "ecad_txx_44", "gmst", "hadex3_txx"}
    assert (table[["description", "source", "licence", "citation"]] != "").all(axis=None)
    with pytest.raises(InputError, match="Choose one of sample"):
        catalog.load("txx")


def test_the_sample_is_stations_by_year():
    sample = catalog.load("sample")
    assert set(sample.dims) == {"station", "year"} and {"lon", "lat", "alt"} <= set(sample.coords)
    assert "Synthetic" in sample.source


def test_the_daily_sample_is_the_same_everywhere():
    rain = catalog.load("sample_daily")
    assert rain.sizes == {"station": 36, "time": 14610} and "Synthetic" in rain.source
    assert (int(rain.count()), round(float(rain.sum()), 1)) == (501152, 1448591.8)
    xr.testing.assert_equal(xr.load_dataset(catalog.fetch("sample_daily"))["pr"], rain)


def test_the_daily_sample_has_seasons_altitude_a_trend_and_persistence():
    rain = catalog.load("sample_daily")
    by_month = rain.groupby("time.month").mean(...)
    assert by_month.sel(month=7) > 1.4 * by_month.sel(month=1)
    assert xr.corr(rain.mean("time"), rain.alt) > 0.9
    whole = rain.isel(station=rain.notnull().mean("time") > 0.97)
    assert whole.sel(time=slice("2001", None)).mean() > 1.03 * whole.sel(time=slice("2000")).mean()
    assert 0.2 < xr.corr(rain, rain.shift(time=1)) < 0.45
    assert 0.01 < rain.isnull().mean() < 0.1


def test_a_file_that_the_server_has_lost(publish):
    publish("gmst", GMST).unlink()
    with pytest.raises(InputError, match=r"dSST\.csv.*status 404.*global_temperature\.csv.*would also serve"):
        catalog.load("gmst")


def test_gistemps_own_table(publish):
    served = publish("gmst", GISTEMP)
    assert catalog.load("gmst").to_series().to_dict() == {1880: -0.25, 2025: 1.5}
    assert open_covariate(served).sel(year=1880) == -0.25


def test_the_copy_serves_where_the_table_is_lost(publish):
    publish("gmst", GISTEMP).unlink()
    publish("gmst_copy", GMST)
    with pytest.warns(FitWarning, match="status 404.*may lack the last years"):
        assert catalog.load("gmst").sel(year=2001) == 0.5


def test_the_table_comes_before_its_copy(monkeypatch, tmp_path):
    monkeypatch.setenv("XMAXID_DATA", str(tmp_path))
    (tmp_path / "global_temperature.csv").write_bytes(GMST)
    assert catalog.load("gmst")["year"].max() == 2001
    (tmp_path / "GLB.Ts+dSST.csv").write_bytes(GISTEMP)
    assert catalog.load("gmst")["year"].max() == 2025


def test_elevation():
    elevation = catalog.load("elevation")
    heights = [elevation.sel(lat=lat, lon=lon).item() for lat, lon in [(0, 0), (52, 4.5), (46.5, 48), (32, 88)]]
    assert np.isnan(heights[0]) and -10 < heights[1] < 5 and -35 < heights[2] < -10 and heights[3] > 4000
    assert catalog.fetch("elevation").stat().st_size < 1e6


def test_packaged_data_needs_no_downloader():
    code = "import sys, xmaxid.catalog as c; c.load('elevation'); sys.exit('pooch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_data_folder_comes_first(shared, monkeypatch):
    monkeypatch.setenv("XMAXID_DATA", str(shared / "data"))
    stations = catalog.load("ecad_txx_44")
    xr.testing.assert_equal(stations, xr.load_dataarray(shared / "data/ecad_txx_44.nc"))
    assert "Klein Tank" in stations.references
    assert open_covariate("gmst").sel(year=2023) == 1.1692


def test_a_download_is_checked_and_cached(publish, capsys):
    served = publish("gmst", GMST, sha256=hashlib.sha256(GMST).hexdigest())
    assert catalog.load("gmst", progress=True).to_series().to_dict() == {2000: 0.4, 2001: 0.5}
    assert "100%" in capsys.readouterr().err
    served.unlink()
    assert catalog.load("gmst").name == "gmst"


@pytest.mark.parametrize("states_length", [True, False])
@pytest.mark.parametrize("lost", [2, len(b"GISTEMP,2001,0.5\n")])
def test_a_cut_download_is_not_cached(entries, tmp_path, states_length, lost):
    """Where no length is stated, a cut at the end of a line shows only beside a second reply."""
    replies = [GMST[:-lost]] * (1 if states_length or lost > 2 else 2) + [GMST] * 2

    class Cutting(BaseHTTPRequestHandler):
        def do_GET(self):
            length = f"Content-Length: {len(GMST)}\r\n" * states_length
            self.wfile.write(f"HTTP/1.0 200 OK\r\n{length}\r\n".encode() + replies.pop(0))

    with HTTPServer(("127.0.0.1", 0), Cutting) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        entries["gmst"] = replace(entries["gmst"], url=f"http://127.0.0.1:{server.server_port}/")
        if states_length or lost == 2:
            with pytest.raises(InputError, match="could not be downloaded"):
                catalog.load("gmst")
            assert not list((tmp_path / "cache").iterdir())
        assert catalog.fetch("gmst").read_bytes() == GMST
        server.shutdown()


def test_a_gzipped_grid(publish):
    coords = {"time": ("time", [181, 546], {"units": "days since 1901-01-01"}), "latitude": [1, 2], "longitude": [3, 4]}
    grid = xr.Dataset({"TXx": (list(coords), np.arange(8.0).reshape(2, 2, 2))}, coords)
    publish("hadex3_txx", gzip.compress(grid.to_netcdf(engine="scipy")))
    assert catalog.load("hadex3_txx").sel(year=1902, latitude=2, longitude=4) == 7


@pytest.mark.parametrize(("name", "message"), [("ecad_txx_44", "wrong checksum"), ("gmst", "cannot be read")])
def test_a_wrong_download_is_not_kept(publish, tmp_path, name, message):
    publish(name, b"<html>Log in</html>")
    with pytest.raises(InputError, match=message):
        catalog.load(name)
    assert not list((tmp_path / "cache").iterdir())


def test_a_wrong_local_file(monkeypatch, tmp_path):
    monkeypatch.setenv("XMAXID_DATA", str(tmp_path))
    (tmp_path / "data.Rdata").write_bytes(b"other")
    with pytest.raises(InputError, match="checksum"):
        catalog.load("ecad_txx_44")


def test_offline(entries, tmp_path):
    with pytest.raises(InputError) as error:
        catalog.load("ecad_txx_44")
    assert all(
        part in str(error.value) for part in (entries["ecad_txx_44"].url, str(tmp_path / "cache"), "XMAXID_DATA")
    )


def test_offline_mode_downloads_nothing(publish, monkeypatch):
    publish("gmst", GMST)
    monkeypatch.setenv("XMAXID_OFFLINE", "1")
    with pytest.raises(InputError, match=r"dSST.csv.*XMAXID_OFFLINE is set.*XMAXID_DATA"):
        catalog.load("gmst")
