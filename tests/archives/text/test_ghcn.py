import gzip

import numpy as np
import pytest

from xmaxid import FitWarning, InputError
from xmaxid.archives.opening import open_archive

ID = "XXM00012345"
DAYS = [(1, 289, " "), (2, -11, " "), (3, 500, "X")]
LIST = f"{ID}  34.8833  -82.2197 -999.9    SOMEWHERE\nXXM00099999  garbled\n"
MONTH = "".join(f"{value:5} {flag}0" for _, value, flag in DAYS) + "-9999   " * 28
FORMS = {
    "a.dly": f"{ID}200002TMAX{MONTH}\n{ID}200002PRCP{MONTH.rstrip()}\n",
    "by_station.csv": "".join(f"{ID},2000020{day},TMAX,{value},,{flag.strip()},0,\n" for day, value, flag in DAYS),
    "access.csv": "STATION,DATE,LATITUDE,LONGITUDE,ELEVATION,NAME,TMAX,TMAX_ATTRIBUTES\n"
    + "".join(f'{ID},2000-02-0{d},34.8833,-82.2197,,SOMEWHERE,"{v:5}",",{q.strip()},0"\n' for d, v, q in DAYS),
    "metric.csv": "STATION,NAME,DATE,TMAX,TMAX_ATTRIBUTES\n"
    + "".join(f'{ID},SOMEWHERE,2000-02-0{d},{v / 10},",{q.strip()},0"\n' for d, v, q in DAYS),
}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "ghcnd-stations.txt").write_text(LIST)
    return tmp_path


@pytest.mark.parametrize("name", FORMS)
def test_every_form(folder, name):
    (folder / f"{name}.gz").write_bytes(gzip.compress(FORMS[name].encode()))
    with pytest.warns(FitWarning, match=f"1 at station {ID}"):
        array = open_archive(folder / f"{name}.gz", variable="tmax")
    np.testing.assert_array_equal(array, [[28.9, -1.1, np.nan]])
    assert array.time.dt.strftime("%F").values.tolist() == ["2000-02-01", "2000-02-02", "2000-02-03"]
    assert (array.units, array.lon.item(), array.station_name.item()) == ("degC", -82.2197, "SOMEWHERE")


def test_exports_in_other_units(folder):
    (folder / "a.csv").write_text(f"STATION,NAME,DATE,TMAX,PRCP\n{ID},A,2000-02-01,84,0.25\n{ID},A,2000-02-02,30,0\n")
    for name, units in [("TMAX", "degF"), ("PRCP", "inch")]:
        with pytest.warns(FitWarning, match=f"taken to be in {units}"):
            assert open_archive(folder / "a.csv", variable=name).units == units
    (folder / "b.csv").write_text(f"STATION,DATE,TMAX\n{ID},2000-02-01,84\n{ID},2000-02-02,30\n")
    with pytest.raises(InputError, match="units='tenths'"):
        open_archive(folder / "b.csv")
    assert open_archive(folder / "b.csv", units="tenths").values.tolist() == [[8.4, 3.0]]


@pytest.mark.parametrize(
    ("text", "variable", "message"),
    [
        (FORMS["a.dly"], None, "several variables: TMAX, PRCP"),
        (FORMS["a.dly"], "SNOW", "no variable 'SNOW'"),
        (FORMS["a.dly"][:400], "TMAX", r"a\.dly, line 2"),
        (FORMS["a.dly"].replace("  289", " 2 89"), "TMAX", "line 1"),
    ],
)
def test_faults_are_located(folder, text, variable, message):
    (folder / "a.dly").write_text(text)
    with pytest.raises(InputError, match=message):
        open_archive(folder / "a.dly", variable=variable)


def test_real_files(shared):
    path = shared / "data/ghcn/USW00003870.dly"
    array = open_archive(path, variable="TMAX", keep_flagged=True)
    line = next(line for line in path.read_text().splitlines() if line[11:21] == "199007TMAX")
    assert array.sel(time="1990-07").values[0].tolist() == [int(line[at : at + 5]) / 10 for at in range(21, 269, 8)]
    with pytest.raises(InputError, match="station USC00411885"):
        open_archive(shared / "data/ghcn", variable="TMAX", keep_flagged=True)


@pytest.mark.parametrize("name", ["by_station.csv", "access.csv", "metric.csv"])
@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r"),
        lambda text: text.replace("\n", ",\n"),
        lambda text: "Downloaded in May\n\n" + text,
        lambda text: text.replace("TMAX,5", "tmax,5").replace("STATION,", "Station,"),
    ],
)
def test_tables_saved_another_way(folder, name, save):
    (folder / name).write_bytes(save(FORMS[name]).encode())
    array = open_archive(folder / name, keep_flagged=True)
    assert array.values.tolist() == [[28.9, -1.1, 50]] and array.units == "degC"


@pytest.mark.parametrize(("old", "new"), [("20000201", "n/a"), ("TMAX,289", "TMAX.,289")])
def test_a_garbled_first_row_is_not_taken_for_a_title(folder, old, new):
    (folder / "a.csv").write_text(FORMS["by_station.csv"].replace(old, new))
    with pytest.raises(InputError, match="line 1"):
        open_archive(folder / "a.csv", variable="TMAX")


def test_tenths_that_were_saved_again_with_a_decimal_point(folder):
    rows = [f"{ID},2000-01-{day:02},34.9,-82.2,9,A,{2.0 * day}\n" for day in range(1, 21)]
    (folder / "a.csv").write_text("STATION,DATE,LATITUDE,LONGITUDE,ELEVATION,NAME,TMAX\n" + "".join(rows))
    assert open_archive(folder / "a.csv").max() == 4


def test_rain_that_may_be_millimetres_or_inches(folder):
    (folder / "a.csv").write_text(f"STATION,NAME,DATE,PRCP\n{ID},A,2000-02-01,2.50\n{ID},A,2000-02-02,0.00\n")
    with pytest.raises(InputError, match="units='mm'"):
        open_archive(folder / "a.csv")
