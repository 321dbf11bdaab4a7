import contextlib
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from xmaxid import FitWarning, InputError
from xmaxid.archives.opening import open_archive
from xmaxid.cli.covariate_options import open_covariate
from xmaxid.maxima.block_maxima import block_maxima

STATIONS = "station,name,lon,lat,alt\n7,Zürich,8.55,47.375,555\n12,Genève,-0.5,46.25,420\n"
LONG = "station,year,txx\n7,1990,31.5\n7,1991,33.0\n7,1992,\n12,1990,29.5\n12,1991,-1.5\n12,1992,30.5\n"
EXPECTED = [[31.5, 33.0, np.nan], [29.5, -1.5, 30.5]]
LAYOUTS = {
    "long": LONG,
    "stations across": "year,7,12\n1990,31.5,29.5\n1991,33.0,-1.5\n1992,NA,30.5\n",
    "years across": "station,1990,1991,1992\n12,29.5,-1.5,30.5\n7,31.5,33.0,\n",
    "from R": '"","X1990","X1991","X1992"\n"7",31.5,33.0,NA\n"12",29.5,-1.5,30.5\n',
    "by name": "year,Zürich,Genève\n1990,31.5,29.5\n1991,33.0,-1.5\n1992,NA,30.5\n",
    "dates of maxima": LONG.replace("year", "date")
    .replace("7,1990", "7,1990-08-01")
    .replace("90,", "90-07-02,")
    .replace("91,", "91-06-30,")
    .replace("92,", "92-01-01,"),
}
SAVES = {
    "plain": str.encode,
    "semicolons": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "tabs in UTF-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "byte-order mark": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "Latin-1": lambda text: text.encode("latin-1"),
    "titles": lambda text: ("Maxima; by station, year\nStation,all\n\n" + text.replace("\n", "\n,,\n\n")).encode(),
    "capitals": lambda text: text.upper().encode(),
}


@pytest.fixture
def read(tmp_path):
    def read(text, stations=STATIONS, save=str.encode, **options):
        (tmp_path / "data.csv").write_bytes(save(text))
        (tmp_path / "places.csv").write_bytes(save(stations))
        return open_archive(tmp_path / "data.csv", stations=tmp_path / "places.csv", **options)

    return read


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("save", SAVES)
def test_layouts_however_saved(read, layout, save):
    array = read(LAYOUTS[layout], save=SAVES[save]).sortby("lon", ascending=False)
    np.testing.assert_array_equal(array, EXPECTED)
    np.testing.assert_array_equal([array.lon, array.lat, array.alt], [[8.55, -0.5], [47.375, 46.25], [555, 420]])
    assert array.year.values.tolist() == [1990, 1991, 1992]
    assert [name.title() for name in array.station_name.values] == ["Zürich", "Genève"]


def test_positions_and_covariates_in_the_same_table(tmp_path):
    places = {"7": "7,8°33'E,47:22:30,1000,3", "12": "12,0.5 W,46.25,-999,80"}
    rows = [f"{places[line.split(',')[0]]},{line.split(',', 1)[1]}" for line in LONG.splitlines()[1:]]
    (tmp_path / "a.csv").write_text("\n".join(["id,lon,lat,elevation (ft),coast,year,txx (°C)", *rows]))
    array = open_archive(tmp_path / "a.csv")
    np.testing.assert_array_equal(array, EXPECTED)
    expected = [[8.55, -0.5], [47.375, 46.25], [304.8, np.nan], [3, 80]]
    np.testing.assert_allclose([array.lon, array.lat, array.alt, array.coast], expected)
    assert (array.name, array.units) == ("txx", "degC")


def test_a_file_for_each_station(tmp_path):
    (tmp_path / "stations.csv").write_text(STATIONS, "utf-8")
    (tmp_path / "7.csv").write_text("year,month,day,tx,tn\n2000,1,1,5,1\n2000,1,2,6,2\n")
    (tmp_path / "12.csv").write_text("year,month,day,tx,tn\n2000,1,2,7,3\n")
    np.testing.assert_array_equal(open_archive(tmp_path, variable="tn"), [[1, 2], [np.nan, 3]])
    with pytest.raises(InputError, match="several variables: tx, tn"):
        open_archive(tmp_path)


def test_leading_zeros_are_kept_and_matched(read):
    array = read(LONG.replace("\n7,", "\n007,").replace("\n12,", "\n012,"))
    assert array.station.values.tolist() == ["007", "012"] and array.lon.values.tolist() == [8.55, -0.5]


@pytest.mark.parametrize(
    "spelling", ["%Y%m%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%Y/%m/%d", "%d-%b-%Y", '"%B %d, %Y"', "%FT00:00:00Z"]
)
def test_date_spellings(read, spelling):
    days = pd.date_range("2000-02-01", periods=15)
    array = read("station,date,tx\n" + "".join(f"7,{day.strftime(spelling)},{day.day}\n" for day in days))
    np.testing.assert_array_equal(array.time, days)


def test_ambiguity_is_refused_until_settled(read):
    dates = "station,date,tx\n7,01/02/2000,1\n7,01/03/2000,2\n"
    with pytest.raises(InputError, match=r"line 2: '01/02/2000'.*day_first"):
        read(dates)
    assert read(dates, day_first=True).time.dt.month.values.tolist() == [2, 3]
    numbers = 'station,year,rain\n7,1990,950\n7,1991,"1,234"\n'
    with pytest.raises(InputError, match=r"line 3: in '1,234'.*decimal"):
        read(numbers)
    assert read(numbers, decimal=".").values.tolist() == [[950, 1234]]


@pytest.mark.parametrize("code", ["-9999", "-999.0", "1e20", "-99.9"])
def test_undeclared_codes(read, code):
    with pytest.warns(FitWarning, match="missing value"):
        np.testing.assert_array_equal(read(LONG.replace("1992,\n", f"1992,{code}\n")), EXPECTED)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LONG.replace("33.0", "33,0"), "line 3: 4 cells"),
        (LONG.replace("33.0", "hot"), "line 3: 'hot'"),
        (LONG.replace("7,1991", "7,1990"), "station 7: the year 1990"),
        (LONG.replace("7,1991", "7,199l"), "line 3: '199l' is not a year"),
        (LONG.replace("12,", "13,"), r"station 13 in .*places\.csv"),
        (LONG.replace("1990", "99").replace("1991", "00").replace("1992", "01"), "line 3: the year '00'"),
        (LONG[:-4], "line 7: the file seems cut short"),
        (LONG[:-8], "line 7: 2 cells"),
        ("station,year,tx,tn\n7,1990,1,2\n7,1991,3,4\n", "several variables: tx, tn"),
    ],
)
def test_faults_are_located(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_garbled_rows_matter_only_where_needed(read):
    stations = STATIONS + '13,Port, Old,1,2,3\n14,"Hill,east,2,3\n15,Cape,?,2,3\n'
    np.testing.assert_array_equal(read(LONG, stations), EXPECTED)
    with pytest.raises(InputError, match="line 4: the row of station 13"):
        read(LONG.replace("12,", "13,"), stations)


@given(
    layout=st.sampled_from(sorted(LAYOUTS)),
    at=st.integers(0, 60),
    cut=st.integers(0, 90),
    junk=st.text(',;"\n-9x ', max_size=3),
)
def test_damage_gives_data_or_an_input_error(tmp_path_factory, layout, at, cut, junk):
    folder = tmp_path_factory.mktemp("damaged")
    (folder / "stations.csv").write_text(STATIONS, "utf-8")
    (folder / "a.csv").write_text(LAYOUTS[layout][:at] + junk + LAYOUTS[layout][at + cut :], "utf-8")
    with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore", category=FitWarning):
        array = open_archive(folder / "a.csv").compute()
        is_listed = array.station.astype(str).isin(["7", "12"]).any() if "station" in array.dims else False
        if is_listed or "lon" in array.coords:  # Where the damage leaves no id, nothing has a position.
            assert set(array.lon.values) <= {8.55, -0.5}


def test_covariate_series_must_be_chosen(shared):
    path = shared / "data/global_temperature.csv"
    with pytest.raises(InputError, match=r"gcag, GISTEMP.*global_temperature\.csv:gcag"):
        open_covariate(path)
    expected = pd.read_csv(path).query("Source == 'gcag'")
    np.testing.assert_array_equal(open_covariate(f"{path}:gcag").sel(year=expected["Year"].values), expected["Mean"])


def test_covariates_by_station_take_the_labels_of_the_data(read, tmp_path):
    (tmp_path / "coast.csv").write_text("Station;coast (km);slope\n012;80,5;1\n099;1;2\n007;3;3\n")
    coast = open_covariate(f"{tmp_path}/coast.csv:coast", like=read(LONG))
    assert coast.to_series().to_dict() == {7: 3, 12: 80.5} and coast.units == "km"


def test_covariates_from_netcdf_are_yearly(tmp_path):
    xr.DataArray([1.0, 2.0], {"time": pd.to_datetime(["2000-07-01", "2001-07-01"])}, name="nao").to_netcdf(
        tmp_path / "a.nc"
    )
    assert open_covariate(tmp_path / "a.nc").to_series().to_dict() == {2000: 1, 2001: 2}
    (tmp_path / "monthly.csv").write_text("date,nao\n2000-01,1\n2000-02,2\n")
    with pytest.raises(InputError, match="several values a year"):
        open_covariate(tmp_path / "monthly.csv")


def test_stations_that_are_read_at_different_hours_share_their_days(read):
    days = pd.date_range("2001-01-01", "2001-12-31")
    rows = [f"{station},{day:%F} {hour},{day.day}\n" for station, hour in [(7, "06:00"), (12, "18:00")] for day in days]
    assert block_maxima(read("station,date,rain\n" + "".join(rows))).values.tolist() == [[31], [31]]


def test_the_24th_hour_belongs_to_its_day(read):
    array = read("station,date,hour,rain\n7,2000-12-31,23,1\n7,2000-12-31,24,2\n7,2001-01-01,1,3\n")
    assert array.time.dt.year.values.tolist() == [2000, 2000, 2001]


def test_a_column_of_units(read):
    text = "station,year,txx,unit\n7,1990,31.5,°C\n7,1991,33.0,degC\n"
    assert read(text).units == "degC"
    with pytest.raises(InputError, match="line 4: the units change"):
        read(text + "12,1990,88.5,F\n")
    with pytest.raises(InputError, match="divide by 10"):
        read(LONG, units="tenths")


def test_flags_and_notes_are_mentioned(read):
    with pytest.warns(FitWarning, match="flags in 'flag' are not applied"):
        assert read("station,year,txx,flag\n7,1990,31.5,\n7,1991,63.0,X\n").size == 2
    with pytest.warns(FitWarning, match="under Remarks"):
        assert read("year,7,12,Remarks\n1990,31.5,29.5,new screen\n1991,33.0,-1.5,\n").shape == (2, 2)


def test_one_station_under_two_spellings(read):
    with pytest.raises(InputError, match="one station, spelt in two ways"):
        read(LONG.replace("7,1991", "007,1991"))


def test_station_ids_that_look_like_years(read):
    stations = "id,lon,lat\n7,1,1\n1661,2,2\n2006,3,3\n"
    array = read(",7,1661,2006\n1990,1,2,3\n1991,4,5,6\n", stations)
    assert array.sel(station=2006).to_series().to_dict() == {1990: 3, 1991: 6}


@pytest.mark.parametrize("save", SAVES)
def test_covariate_series_however_saved(tmp_path, save):
    (tmp_path / "a.csv").write_bytes(SAVES[save]("Source,Year,Mean\na,2001,0.5\nb,2000,0.25\na,2000,-9999\nb,2001,1\n"))
    assert open_covariate(f"{tmp_path}/a.csv:b").to_series().to_dict() == {2000: 0.25, 2001: 1}
    with pytest.warns(FitWarning, match="missing value"):
        np.testing.assert_array_equal(open_covariate(f"{tmp_path}/a.csv:a"), [np.nan, 0.5])


def test_an_ambiguous_covariate_can_be_settled(tmp_path):
    (tmp_path / "a.csv").write_text("year;load\n2000;950\n2001;1.234\n")
    with pytest.raises(InputError, match="decimal="):
        open_covariate(tmp_path / "a.csv")
    assert open_covariate(tmp_path / "a.csv", decimal=",").values.tolist() == [950, 1234]


@pytest.mark.parametrize("written", ["71.5", "-71.5"])
def test_longitudes_that_the_title_says_are_west(read, written):
    assert read("station,year,x\n7,1990,1\n", f"station,lon (°W),lat (°N)\n7,{written},45\n").lon == -71.5


def test_a_coordinate_of_another_file_as_covariate(shared):
    path = shared / "data/ecad_txx_44.nc"
    assert open_covariate(f"{path}:alt").to_series().to_dict() == xr.load_dataset(path).alt.to_series().to_dict()


@pytest.mark.parametrize("names", [("Alt", "Lat"), ("Mo", "Day"), ("X", "Y"), ("Location", "Name")])
def test_stations_that_are_called_like_columns(names, tmp_path):
    labels = ["Bern", *names]
    (tmp_path / "stations.csv").write_text("id,lon,lat\n" + "".join(f"{s},{i},45\n" for i, s in enumerate(labels)))
    (tmp_path / "txx.csv").write_text(f"year,{','.join(labels)}\n1990,1,2,3\n1991,4,5,6\n")
    array = open_archive(tmp_path / "txx.csv").sel(station=labels, year=[1990, 1991])
    np.testing.assert_array_equal(array, [[1, 4], [2, 5], [3, 6]])


def test_a_column_may_mix_spellings_of_dates(read):
    spellings = ["2000-09-01", "2nd Sept. 2000", "Sun 3.9.2000", "20000904.0", "05SEP2000", "9-Sep-2000 12:00 AM"]
    array = read("station,date,tx\n" + "".join(f"7,{text},1.5\n" for text in spellings))
    assert array.time.dt.strftime("%Y%m%d").values.tolist() == [f"2000090{day}" for day in (1, 2, 3, 4, 5, 9)]


@pytest.mark.parametrize("text", ["today", "2001-02-30", "2001--06", "2001 Augsburg", "2001063", "30/06/01"])
def test_what_is_no_date_is_refused(read, text):
    with pytest.raises(InputError, match=f"line 4: '{text}' cannot be read as a year or a date"):
        read(f"station,date,tx\n7,2001-01-01,1\n7,2001-01-02,2\n7,{text},3\n")
