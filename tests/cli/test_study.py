import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmaxid
from tests.cases import quietly
from tests.studies.cases import daily_rain, series
from xmaxid.cli import main

ODD = "=SUM(A1) <b>$x^$"
STUDY = f"""
title = "Heat & <i>more</i>"
year = 2025
warming = 1.2
future = 1
return_period = 20
shape_penalty = "none"
keep = "all"
seed = 1

[observations."{ODD}"]
file = "data/observed.csv"
gmst = "data/gmst.csv"
units = "degC"

[models.daily]
file = "data/daily.nc"
gmst = "data/gmst.csv"
months = "JJA"

[models.lost]
file = "data/lost.nc"
gmst = "data/gmst.csv"
"""


@pytest.fixture
def folder(tmp_path):
    """The observations end before the event. The model's daily values are highest in January, outside the season."""
    (tmp_path / "data").mkdir()
    series(1, last=2024).to_series().to_csv(tmp_path / "data/observed.csv")
    model = series(2, last=2050)
    model["gmst"].to_series().to_csv(tmp_path / "data/gmst.csv")
    days = pd.date_range("1950", "2050-12-31")
    daily = model.sel(year=days.year).values - 5 * (days.day_of_year != 200) + 20 * (days.month == 1)
    xr.DataArray(daily, {"time": days}, name="tx", attrs={"units": "degC"}).to_netcdf(tmp_path / "data/daily.nc")
    return tmp_path


def run(folder, text):
    (folder / "study.toml").write_text(text, "utf-8")
    return main(["study", str(folder / "study.toml"), "--out", str(folder / "out")])


def test_from_files_to_a_report(folder, capsys):
    assert run(folder, STUDY) == 0
    said, out = capsys.readouterr(), folder / "out"
    assert {path.name for path in out.iterdir()} == {
        "study.nc",
        "study.csv",
        "synthesis.png",
        "observations.png",
        "report.html",
    }
    result = xr.load_dataset(out / "study.nc")
    with quietly():
        sources = {ODD: series(1).where(lambda x: x.year < 2025)}, {"daily": series(2, last=2050)}
        expected = xmaxid.study(
            *sources, year=2025, warming=1.2, future=1, return_period=20, shape_penalty=None, keep="all", seed=1
        )
    for name in ("probability_ratio", "future_intensity_change_upper", "event"):
        np.testing.assert_allclose(result[name].drop_sel(source="lost"), expected[name], rtol=1e-4)
    assert expected.finding in said.out and "lost failed" in said.err
    assert "In the models, a further" in said.out

    page = (out / "report.html").read_text("utf-8")
    assert page.partition("</h1>\n")[2].startswith(f"<p><strong>{expected.finding}")
    assert "<b>" not in page and "<i>" not in page and "&lt;b&gt;" in page and "lost failed" in page
    table = pd.read_csv(out / "study.csv")
    assert table["source"][0] == f"'{ODD}"
    np.testing.assert_allclose(table["intensity_change_lower"], result["intensity_change_lower"], rtol=1e-5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("year = 2025", "year 2025", "not valid TOML"),
        ("year = 2025", "", "lacks year"),
        ("future =", "futur =", "unknown key 'futur'"),
        ("months =", "season =", "[models.daily] has the unknown key 'season'"),
        ('file = "data/lost.nc"', "", "[models.lost] lacks file"),
        ("data/observed.csv", "data/none.csv", "None of the observations"),
    ],
)
def test_a_wrong_description(folder, capsys, old, new, message):
    assert run(folder, STUDY.replace(old, new)) == 2
    assert message in capsys.readouterr().err and not list(folder.glob("out/*"))


def test_no_result_replaces_an_input(folder, capsys):
    (folder / "out").mkdir()
    (folder / "data/observed.csv").rename(folder / "out/study.csv")
    assert run(folder, STUDY.replace("data/observed.csv", "out/study.csv")) == 2
    assert "is an input" in capsys.readouterr().err


def test_daily_grids_and_lists(folder):
    rain = daily_rain(1, [0.0, 1.0, 2.0])
    rain.drop_vars("gmst").to_netcdf(folder / "rain.nc")
    source = 'file = "rain.nc"\ngmst = "data/gmst.csv"'
    text = f"""
year = 2025
warming = [0.6, 1.2]
future = [1, 2]
window = 2
region = [-1, 1.5, -1, 2]
fit_event_year = false
keep = ["b"]
[observations.a]
{source}
[models.b]
{source}
"""
    assert run(folder, text) == 0
    result, table = xr.load_dataset(folder / "out/study.nc"), pd.read_csv(folder / "out/study.csv")
    wettest = rain.sel(lon=[0, 1], time="2025").mean(["lat", "lon"]).rolling(time=2).sum().max()
    assert result["event"].sel(source="a") == pytest.approx(wettest.item(), rel=1e-3)
    assert result["years"].values[:2].tolist() == [39, 39] and len(table) == 5 * 2 * 2
    page = (folder / "out/report.html").read_text("utf-8")
    assert all(words in page for words in ("0.6 °C cooler", "2 °C warmer", "without 2025", "a: It covers", "by name"))
