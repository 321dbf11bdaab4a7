"""Made-up samples in the layouts of weather services, and tables that need more than their titles to be read."""

import datetime
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from xmaxid import FitWarning, InputError, open_archive
from xmaxid.cli.command_line import parser
from xmaxid.cli.covariate_options import open_covariate

NAN = np.nan
DWD = "STATIONS_ID;MESS_DATUM;QN_4; RSK; TXK;eor\n  901;20010701; 5; 1.5;21.5;eor\n  901;20010702; 5;-999;22.5;eor\n"
KNMI = """# STN         LON(east)   LAT(north)  ALT(m)      NAME
# 901         5.500       52.250      -2.40       Ergens Zh
# TX        : Maximum temperatuur (in 0.1 graden Celsius)
# RH        : Etmaalsom (in 0.1 mm) (-1 voor <0.05 mm)
# STN,YYYYMMDD,   TX,   RH
  901,20010701,   -1,   -1
  901,20010702,  -99,  999
"""
FRANCE = "NUM_POSTE;NOM_USUEL;LAT;LON;ALTI;AAAAMMJJ;RR;QRR\n" + "".join(
    f"09001001;VILLE;45.1;5.5;800;2001070{day};{day}.5;{day}\n" for day in (1, 2)
)
USGS = (
    "# Site\n" * 300 + "agency_cd\tsite_no\tpeak_dt\tpeak_tm\tpeak_va\tpeak_cd\tgage_ht\n5s\t15s\t10d\t6s\t8s\t9s\t8s\n"
)
USGS += "".join(
    f"USGS\t09990001\t{date}\t\t{flow}\t{code}\t3.5\n"
    for date, flow, code in [("1889-00-00", 900, "7,Bm"), ("1980-03-00", 400, "Bd"), ("1980-10-02", 500, "")]
)
MET_OFFICE = """Town
Location: 100E 200N, Lat 51.500 Lon 5.500, 25 metres amsl
   yyyy  mm   tmax    rain     sun
              degC      mm   hours
   2001   1    5.1    40.0*   50.0#
   2001   2    6.1     ---    60.0#  Provisional
Site closed
"""
CANADA = '"Longitude (x)","Latitude (y)","Station Name","Climate ID","Date/Time",'
CANADA += '"Year","Total Rain (mm)","Total Rain Flag"\n'
CANADA += "".join(
    f"5.5,50,BAY,303E040,2001-07-0{n},2001,{cells}\n" for n, cells in enumerate(["2.5,", "0,C", "80,A"], 1)
)
OLD_CANADA = (
    '"Station Name","BAY"\n"Latitude","50.0"\n"Longitude","5.5"\n"Climate Identifier","1990001"\n' + '"A","Word"\n' * 20
)
OLD_CANADA += '"Date/Time","Year","Month","Day","Data Quality","Max Temp (°C)","Max Temp Flag"\n'
OLD_CANADA += "2001-07-01,2001,07,01,,21.5,\n2001-07-02,2001,07,02,,,M\n"
BUREAU = "Product code,Bureau of Meteorology station number,Year,Month,Day,Rainfall amount (millimetres),"
BUREAU += "Period over which rainfall was measured (days),Quality\n"
BUREAU += "".join(f"IDCJAC0009,099001,2001,07,0{n},{cells},Y\n" for n, cells in enumerate(["2.5,1", "0,", "80,2"], 1))
EXPLORER = "# prcp [mm/day] rain\n# latitude :: 52.10 degrees_north\n# longitude :: 5.50 degrees_east\n"
GAUGE = "agency_cd\tsite_no\tdatetime\t{0}_00060_00003\t{0}_00060_00003_cd\n5s\t15s\t20d\t14n\t10s\n"
GAUGE += "".join(f"USGS\t0{{0}}\t2001-07-0{n}\t{cell}\tP\n" for n, cell in enumerate(["{0}", "Ice", "ZFl"], 1))
STAGES = "site_no\tpeak_dt\tpeak_va\tpeak_cd\tgage_ht\tgage_ht_cd\tag_gage_ht\tag_gage_ht_cd\n"
STAGES += "1\t1913-03-25\t90\t7\t31.5\t\t\t\n1\t1950-04-02\t5\t\t10.1\t\t\t\n1\t1951-04-02\t6\t\t10.4\t2\t17.8\t\n"
NRFA = "[STATION NUMBER]\n99001\n[END]\n[AM Rejected]\n1971,1971\n[END]\n[AM Values]\n"
NRFA += "10 Nov 1970, 21.500, 1.125\n11 Feb 1972, 99.000, 3.000\n12 Oct 1972, 18.250, 1.000\n[END]\n"
SAMPLES = {  # The text, the variable, and the values, units, longitude and warning that must result.
    "DWD": (DWD, "RSK", [1.5, NAN], "mm", None, None),
    "KNMI rain": (KNMI, "RH", [0, 99.9], "mm", 5.5, None),
    "KNMI temperature": (KNMI, "TX", [-0.1, -9.9], "degC", 5.5, None),
    "KNMI without legend": (KNMI[KNMI.index("# STN,") :], "RH", [0, 99.9], "mm", None, "divided by 10"),
    "Météo-France": (FRANCE, None, [1.5, NAN], "mm", 5.5, "quality checks"),
    "USGS": (USGS, None, [NAN, 400, 500], "ft3 s-1", None, "outside the regular record"),
    "USGS, daily": (GAUGE.format(12), None, [12, NAN, 0], "ft3 s-1", None, "'Ice' as nan"),
    "USGS, by the full title": (GAUGE.format(12), "12_00060_00003", [12, NAN, 0], "ft3 s-1", None, "'ZFl' as 0"),
    "USGS, two gauges": (GAUGE.format(1) + GAUGE.format(2), None, [[1, NAN, 0], [2, NAN, 0]], "ft3 s-1", None, "Ice"),
    "USGS, stages": (STAGES, "gage_ht", [NAN, 10.1, 17.8], "ft", None, "outside the regular record"),
    "NRFA": (NRFA, None, [21.5, NAN, 18.25], "m3 s-1", None, "quality checks"),
    "Met Office": (MET_OFFICE, "rain", [40, NAN], "mm", 5.5, None),
    "Canada": (CANADA, None, [2.5, NAN, NAN], "mm", 5.5, "2001 at station 303E040"),
    "Canada, older": (OLD_CANADA, None, [21.5, NAN], "degC", 5.5, None),
    "Bureau": (BUREAU, None, [2.5, NAN, NAN], "mm", None, "Totals of several days"),
    "Canada, row of units": (CANADA.replace("\n", "\n-,,,,,,mm,\n", 1), None, [2.5, NAN, NAN], "mm", 5.5, "Totals"),
    "Bureau, saved again": (BUREAU.replace(",2001,", ",2001.0,"), None, [2.5, NAN, NAN], "mm", None, "Totals"),
    "Explorer days": (EXPLORER + "2001  7  1  1.5\n2001  7  2 -999.9\n", None, [1.5, NAN], "mm d-1", 5.5, None),
    "Explorer months": (
        EXPLORER + "2001" + " 1.5" * 11 + " -999.9000\n",
        None,
        [1.5] * 11 + [NAN],
        "mm d-1",
        5.5,
        None,
    ),
    "any scale": ("Rain in tenths of mm\n\nyear,rain\n2001,415\n2002,7\n", None, [41.5, 0.7], "mm", None, "by 10"),
    "scaled already": ("Rain in 0.1 mm\n\nyear,rain\n2001,41.5\n2002,7\n", None, [41.5, 7], None, None, "as it stands"),
}


@pytest.fixture
def read(tmp_path):
    def read(text, beside=None, **options):
        for name, content in ({"data.txt": text} | (beside or {})).items():
            (tmp_path / name).write_text(content, "utf-8")
        return open_archive(tmp_path / "data.txt", **options)

    return read


@pytest.mark.parametrize("name", SAMPLES)
def test_each_service(read, name):
    text, variable, values, units, lon, warning = SAMPLES[name]
    with warnings.catch_warnings(record=True, action="always", category=FitWarning) as heard:
        array = read(text, variable=variable)
    np.testing.assert_array_equal(array.squeeze(), values)
    assert array.attrs.get("units") == units and (array.lon.item() if "lon" in array.coords else None) == lon
    said = " ".join(str(item.message) for item in heard)
    assert warning in said if warning else not said


@pytest.mark.parametrize(
    ("text", "name", "listed"),
    [
        (
            DWD,
            "Metadaten_Geographie_00901.txt",
            "Stations_id;Stationshoehe;Geogr.Breite;Geogr.Laenge;von_datum;bis_datum\n"
            "901;10;50;9;19500101;19601231\n901;120;50;5.5;19610101;\n",
        ),
        (
            DWD,
            "KL_Beschreibung_Stationen.txt",
            "Stations_id von_datum bis_datum Stationshoehe geoBreite geoLaenge Stationsname\n"
            "--- ---\n00901 19500101 20201231  120  50.0  5.5 Bad Neudorf    Hessen\n",
        ),
        (
            BUREAU.replace("80,2", "80,1"),
            "IDCJAC0009_Note.txt",
            "** Station Details **\nBureau of Meteorology station number: 99001\n"
            "Latitude (decimal degrees, south negative): -30\nLongitude (decimal degrees, east positive): 5.5\n"
            "Height of station above mean sea level (metres): 120\n",
        ),
        (
            "station,year,v\n14,2001,1\n",
            "Station Inventory EN.csv",
            "Climate ID,Station ID,Latitude (Decimal Degrees),"
            "Longitude (Decimal Degrees),Latitude,Longitude,Elevation (m)\n303E040,14,50,5.5,500000000,53000000,120\n",
        ),
        (
            "station,year,v\n7,2001,1\n",
            "stations.csv",
            "station,lon,lat,alt,year,a,a,,lon (old),time\n7,5.5,50,120,1950,1,2,3,4,5\n",
        ),
    ],
)
def test_station_lists_beside_the_data(read, text, name, listed):
    array = read(text, {name: listed}, variable="TXK" if text == DWD else None)
    assert (array.lon.item(), array.alt.item()) == (5.5, 120)


def test_water_years_and_unknown_days(read):
    assert read(USGS, keep_flagged=True).squeeze().to_series().to_dict() == {1889: 900, 1980: 400, 1981: 500}
    for text in ("year,date,q\n1980,1980-03-01,1\n1981,1980-10-02,2\n", "winter,q\n1979/80,1\n1980-1981,2\n"):
        assert read(text).to_series().to_dict() == {1980: 1, 1981: 2}
    with pytest.raises(InputError, match="'2001-07-00' cannot be read"):
        read("date,q\n2001-07-00,1\n2001-07-02,2\n2001-07-03,3\n")


@given(start=st.integers(0, 364), days=st.lists(st.integers(0, 362), min_size=5, max_size=30))
@settings(max_examples=15)
def test_no_dated_maximum_is_lost_wherever_its_year_begins(tmp_path_factory, start, days):
    dates = [pd.Timestamp(1980 + n, 1, 1) + pd.Timedelta(days=start + day) for n, day in enumerate(days)]
    path = tmp_path_factory.mktemp("peaks") / "a.csv"
    path.write_text("date,q\n" + "".join(f"{date:%F},{n}\n" for n, date in enumerate(dates)))
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        array = open_archive(path)
    assert array.dims == ("year",) and array.values.tolist() == list(range(len(days)))


def test_an_hourly_total_belongs_to_the_day_that_it_ends(read):
    array = read("STATIONS_ID;MESS_DATUM;R1;eor\n9;2000123123;1.0;eor\n9;2001010100;2.0;eor\n9;2001010101;3.0;eor\n")
    assert array.time.dt.year.values.tolist() == [2000, 2000, 2001]


def test_ghcn_totals_and_presumed_zeros(read):
    rows = [(1, "PRCP", 25, ""), (2, "PRCP", 0, "P"), (3, "PRCP", 0, ""), (4, "MDPR", 900, ""), (4, "DAPR", 2, "")]
    with pytest.warns(FitWarning, match="presumed"), pytest.warns(FitWarning, match="every measured day of 2001"):
        array = read("".join(f"US10zzzz001,2001070{d},{e},{v},{m},,N,\n" for d, e, v, m in rows), variable="PRCP")
    np.testing.assert_array_equal(array, [[2.5, NAN, NAN]])


def test_columns_on_the_command_line():
    given = ["fit", "a.csv", "--out", "o", "--columns", "time=Tag,value=Rain, daily", "--column", "station="]
    assert parser().parse_args(given).columns == {"time": "Tag", "value": "Rain, daily", "station": None}


def test_named_columns(read):
    text = "Nr;Tag;O;N;Regen;Wind\n7;01.07.2001;5,5;50;1,5;3\n7;02.07.2001;5,5;50;2,5;4\n"
    columns = {"station": "Nr", "time": "tag", "lon": "O", "lat": "N", "value": "Regen"}
    array = read(text, columns=columns)
    assert (array.values.tolist(), array.station.item(), array.lon.item()) == ([[1.5, 2.5]], 7, 5.5)
    with pytest.raises(InputError, match="names 'Rain', which no table"):
        read(text, columns=columns | {"value": "Rain"})
    with pytest.raises(InputError, match=r"'year' for the time; 'code' for the id; 'q' for the value.*columns="):
        read("code,year,q\n1,2001,5\n1,2001,6\n")


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    for row in [
        ("station", "date", "rain (mm)"),
        (7, datetime.date(2001, 7, 1), 1.234),
        (7, datetime.date(2001, 7, 2)),
    ]:
        book.active.append(row)
    places = book.create_sheet("Places")
    for row in [("station", "lon", "lat"), (7, 5.5, 50)]:
        places.append(row)
    book.save(tmp_path / "a.xlsx")
    array = open_archive(tmp_path / "a.xlsx")
    np.testing.assert_array_equal(array, [[1.234, NAN]])
    assert array.lon == 5.5 and "lon" not in open_archive(tmp_path / "a.xlsx/Sheet").coords


@pytest.mark.parametrize(
    "options",
    [
        {"keep_flagged": "no"},
        {"day_first": "False"},
        {"variable": 3},
        {"columns": "time"},
        {"columns": {"when": "a"}},
        {"stations": 5},
    ],
    ids=str,
)
def test_bad_arguments(read, options):
    with pytest.raises(InputError, match=r"must|no role|paths"):
        read("year,q\n2001,1\n", **options)


def test_grib_in_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "a.grb").write_bytes(b"GRIB\0\0\0\2" + bytes(50))
    with pytest.raises(InputError, match="cfgrib"):
        open_archive("~/a.grb")


def test_real_series_as_data_and_as_covariates(shared):
    paths = sorted(path for path in (shared / "data/series").rglob("*") if path.suffix in (".dat", ".csv"))
    assert paths
    for path in paths:
        is_csv, name = path.suffix == ".csv", "SeaLevel" if path.stem == "fremantle" else None
        expected = pd.read_csv(path) if is_csv else pd.read_csv(path, sep=r"\s+", comment="#", header=None)
        for array in open_archive(path, variable=name), open_covariate(f"{path}:{name}" if name else path):
            np.testing.assert_allclose([array.year, array], expected.to_numpy().T[:2])


@pytest.mark.parametrize(
    "remark",
    [
        "Resolution (0.1 mm)",
        "Nearest cell in 0.1 degree grid",
        "Gauge in Tenth Street",
        "Exceeded in 0.01 of years",
        "Wet days have rain in tenths of mm or more",
        "rain = daily total, rounded (0.1 mm)",
    ],
)
def test_a_remark_that_is_no_scale_changes_no_value(tmp_path, remark):
    (tmp_path / "rain.csv").write_text(f"# {remark}\nyear,rain\n2001,41\n2002,70\n")
    with pytest.warns(FitWarning, match="as it stands"):
        assert open_archive(tmp_path / "rain.csv").values.tolist() == [41, 70]
