"""What the command reads besides its data, and what it must not overwrite or print."""

import numpy as np
import pytest
import xarray as xr

from xmaxid.cli import main


@pytest.fixture
def folder(network, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    network.assign_attrs(units=r"$\textdegree$C").rename("t\u202ex").to_netcdf("txx.nc")
    return tmp_path


@pytest.mark.parametrize(
    "table", ["town,lon,lat,alt\nParis,2.35,48.86,35\nZurich,8.54,47.37,408\n", "lon,lat,alt\n2.35,48.86,35\n"]
)
def test_at_answers_at_the_places_of_a_table(folder, capsys, table):
    (folder / "towns.csv").write_text(table)
    assert (
        main(["fit", "txx.nc", "--model", "gaussian", "--log-range", "alt", "--no-validate", "--at", "towns.csv"]) == 0
    )
    levels, fit = (xr.load_dataset(f"out/{name}.nc") for name in ("return_levels", "fit"))
    expected = fit.maxid.return_level([10, 100], lon=2.35, lat=48.86, alt=35, year=[1971, 2020])["return_level"]
    np.testing.assert_allclose(levels["return_level"].isel(place=0), expected)
    assert ("place" in levels.coords) == ("Paris" in table)
    printed = capsys.readouterr().out
    assert "\u202e" not in printed and "\\u202e" in printed


def test_at_takes_a_grid_and_refuses_a_file_of_no_places(folder, capsys):
    heights = xr.DataArray(np.full((2, 3), 300.0), {"lat": [47.0, 48], "lon": [7.0, 8, 9]}, name="alt")
    heights.to_netcdf("heights.nc")
    assert main(["fit", "txx.nc", "--model", "gaussian", "--no-validate", "--at", "heights.nc"]) == 0
    assert xr.load_dataset("out/return_levels.nc")["return_level"].sizes == {"year": 2, "period": 2, "lat": 2, "lon": 3}
    (folder / "towns.csv").write_text("town,people\nParis,2000000\n")
    assert (
        main(["fit", "txx.nc", "--at", "towns.csv"]) == 2
        and "--at towns.csv holds no places" in capsys.readouterr().err
    )


@pytest.mark.parametrize("named", ["fit.nc", "f*.nc", "link.nc"])
def test_an_input_is_never_overwritten(folder, capsys, named):
    before = (folder / "txx.nc").rename(folder / "fit.nc").read_bytes()
    (folder / "link.nc").symlink_to("fit.nc")
    assert main(["fit", named, "--out", "."]) == 2 and "fit.nc is an input" in capsys.readouterr().err
    assert (folder / "fit.nc").read_bytes() == before


def test_the_results_keep_a_file_s_warning_but_not_its_folder(tmp_path):
    values = np.random.default_rng(0).gumbel(30, 2, 40)
    rows = "".join(f"{1980 + index},{value:.1f}\n" for index, value in enumerate(values))
    (folder := tmp_path / "private").mkdir()
    (folder / "heat.csv").write_text(f"year,tasmax\n{rows}\nChecked in March\n")
    assert main(["fit", str(folder / "heat.csv"), "--units", "degC", "--out", str(tmp_path / "out")]) == 0
    assert "heat.csv, line" in (tmp_path / "out" / "report.html").read_text()
    assert not [file.name for file in (tmp_path / "out").iterdir() if b"private" in file.read_bytes()]
