"""One made-up record, written in the many ways that people and services lay out a table, must always be read back."""

import gzip
import io
import json
import tarfile
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from xmaxid import FitWarning, InputError, open_archive

DAYS = pd.date_range("2003-01-01", "2004-12-31")
RAIN = pd.Series(np.random.default_rng(0).gamma(2, 4, len(DAYS)).round(1) + 0.5, DAYS).round(1)
HOURLY = pd.Series(RAIN.to_numpy()[:72], pd.date_range("2003-01-30", periods=72, freq="h"))
MONTHLY = RAIN.resample("MS").max()
NAMES = {
    "English": "Jan Feb Mar Apr May June July Aug Sept Oct Nov Dec",
    "German": "Januar Februar März April Mai Juni Juli August September Oktober November Dezember",
    "French": "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
    "Spanish": "ENE FEB MAR ABR MAY JUN JUL AGO SEP OCT NOV DIC",
    "Roman": "I II III IV V VI VII VIII IX X XI XII",
    "with a prefix": " ".join(MONTHLY.index[:12].strftime("rain_%b")),
    "numbered": " ".join(f"M{number:02}" for number in range(1, 13)),
}


def frame(series, **spellings):
    """The series under the title "rain", after a column for each spelling of its times."""
    times = {title: series.index.strftime(spelling) for title, spelling in spellings.items()}
    return pd.DataFrame(times | {"rain": series.to_numpy()})


def rows(series, **spellings):
    return frame(series, **spellings).to_csv(index=False)


def grid(series, across, **spellings):
    return frame(series, across=across, **spellings).pivot(index=list(spellings), columns="across", values="rain")


def months(language):
    return grid(MONTHLY, "%m", Year="%Y").set_axis(NAMES[language].split(), axis=1).assign(Annual=[900, 800])


def stacked(table, title, names=("rain", "heat")):
    parts = [table.assign(**{title: name}) for name in names]
    numbers = table.select_dtypes(float).columns
    parts[1][numbers] += 100
    return pd.concat(parts[::-1]).rename(columns={"rain": "value"})


WATER_YEAR = MONTHLY["2003-10":"2004-09"]
DAILY = frame(RAIN, date="%F")
TABLES = {  # The text, and the series that it holds.
    **{f"months, {language}": (months(language).to_csv(), MONTHLY) for language in NAMES},
    "months of a water year": (
        "water_year,Oct,Nov,Dec,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep\n2004," + ",".join(map(str, WATER_YEAR)) + "\n",
        WATER_YEAR,
    ),
    "months of seasons": (
        "Year,Dec,Jan\n1998/99,1,2\n1999/00,3,4\n",
        pd.Series([1, 2, 3, 4], pd.to_datetime(["1998-12", "1999-01", "1999-12", "2000-01"])),
    ),
    "months in the order of the alphabet": (grid(RAIN, "%b", Year="%Y", Day="%d").to_csv(), RAIN),
    "months and days, in German": (grid(RAIN, "%b", Jahr="%Y", Tag="%d").to_csv(sep=";", decimal=","), RAIN),
    "days": (grid(RAIN, "%d", Year="%Y", Month="%m").to_csv(), RAIN),
    "days, filled with zeros": (grid(RAIN, "D%d", Year="%Y", Month="%B").to_csv(na_rep="0"), RAIN),
    "days, filled with a code": (grid(RAIN, "%d", Year="%Y", Month="%m").to_csv(na_rep="-99.9"), RAIN),
    "days, short rows": (grid(RAIN, "%d", Year="%Y", Month="%m").to_csv().replace(",,", "").replace(",\n", "\n"), RAIN),
    "days with the name of the quantity": (grid(RAIN, "rain%d", Year="%Y", Month="%m").to_csv(), RAIN),
    "days after a month's date": (grid(RAIN, "Chuva%d", station="7", Data="%Y-%m-01").assign(Total=1).to_csv(), RAIN),
    "days after yyyymm": (grid(RAIN, "%d", yyyymm="%Y%m").to_csv(), RAIN),
    "hours": (grid(HOURLY, "%H:00", date="%F").to_csv(), HOURLY),
    "hours after parts": (grid(HOURLY, "H%H", year="%Y", month="%m", day="%d").to_csv(), HOURLY),
    "years": (grid(RAIN, "%Y", Month="%m", Day="%d").to_csv(), RAIN),
    "years after months": (grid(MONTHLY, "%Y", Month="%b").to_csv(), MONTHLY),
    "years after the day of the year": (grid(RAIN, "%Y", Day="%j").to_csv(), RAIN),
    "years after day and month": (grid(RAIN, "%Y", Date="%d-%b").to_csv(), RAIN),
    "day of the year": ("-BEGIN HEADER-\nPoint\n-END HEADER-\n" + rows(RAIN, YEAR="%Y", DOY="%j"), RAIN),
    "parts in Spanish": (rows(RAIN, Año="%Y", Mes="%m", Día="%d"), RAIN),
    "parts as letters": (rows(HOURLY, YYYY="%Y", MM="%m", DD="%d", HH="%H"), HOURLY),
    "named month": (rows(RAIN, date="%d de %b de %Y").replace("Jan", "enero").replace("Aug", "agosto"), RAIN),
    "dates under any title": (rows(RAIN, observed="%F"), RAIN),
    "clock under any title": (rows(HOURLY, Datum="%F", Tid="%H:%M:%S"), HOURLY),
    "clock without a colon": (rows(HOURLY, Data="%Y/%m/%d", Horario="%H%M UTC"), HOURLY),
    "hours as hundreds": (rows(HOURLY, date="%F", hour="%H00").replace(",000", ","), HOURLY),
    "hours under time": (rows(HOURLY, date="%F", time="%H"), HOURLY),
    "clock beside midnights": (rows(HOURLY, date="%F 00:00:00", time="%H:%M"), HOURLY),
    "time of the day's extreme": (rows(RAIN, date="%F", peak_at="%m:%d"), RAIN),
    "serial dates": (DAILY.assign(date=37622 + DAILY.index).to_csv(index=False), RAIN),
    "counter": (DAILY.set_axis(DAILY.index + 1).to_csv(index_label="Lp."), RAIN),
    "counter called id": (DAILY.to_csv(index_label="ID"), RAIN),
    "counter beside a station": (DAILY.assign(station="A").to_csv(index_label="n"), RAIN),
    "calendar units": (rows(RAIN, date="%F", week="%W", doy="%j", month="%m", stamp="%Y%m%d"), RAIN),
    "decimal years": (DAILY.assign(t=(2003 + DAILY.index / 365.5).round(4)).to_csv(index=False), RAIN),
    "rain in a column mm": (rows(RAIN, year="%Y", month="%m", day="%d").replace("rain", "mm"), RAIN),
    "tabs and spaces": ("Year Mnth Day\train\n" + "".join(f"{t:%Y %m\t%d}  \t{v}\n" for t, v in RAIN.items()), RAIN),
    "tabs to align": ("date\t\train\n" + "".join(f"{t:%F}\t{v}\n" for t, v in RAIN.items()), RAIN),
    "a last column that begins late": (rows(RAIN, date="%F").replace("rain", "rain,remark")[:-1] + ",wet\n", RAIN),
    "notes beside the first rows": (
        rows(RAIN, date="%F").replace("rain", "rain,,Period:").replace("\n2003-01-02", ",,Checked\n2003-01-02"),
        RAIN,
    ),
}
QUANTITIES = {
    "by a known title": stacked(DAILY, "element").to_csv(index=False),
    "by any title": stacked(DAILY, "Messgröße").to_csv(index=False),
    "beside a station": stacked(DAILY.assign(station=7), "kind").to_csv(index=False),
    "with days across": stacked(grid(RAIN, "%d", year="%Y", month="%m"), "kind").to_csv(),
    "with years across": stacked(grid(RAIN, "%Y", month="%m", day="%d"), "kind").to_csv(),
    "in two runs of days": pd.concat(
        [grid(RAIN + 9, "heat%d", year="%Y", month="%m"), grid(RAIN, "rain%d", year="%Y", month="%m")], axis=1
    ).to_csv(),
    "with different units": DAILY.assign(heat=RAIN.to_numpy()[::-1]).to_csv(
        index=False, header=["date", "rain (mm)", "x2 (°C)"]
    ),
    "by their names": DAILY.assign(tmax=RAIN.to_numpy()[::-1]).to_csv(index=False),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "a.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            return open_archive(tmp_path / "a.txt", **options).compute()

    return read


def assert_holds(array, series):
    np.testing.assert_array_equal(array.time, series.index)
    np.testing.assert_array_equal(array.squeeze(), series)


@pytest.mark.parametrize("name", TABLES)
def test_one_series_in_any_layout(read, name):
    text, series = TABLES[name]
    assert_holds(read(text), series)


@pytest.mark.parametrize("name", QUANTITIES)
def test_one_of_several_quantities_must_be_chosen(read, name):
    with pytest.raises(InputError, match=r"several variables: .*rain.*variable="):
        read(QUANTITIES[name])
    assert_holds(read(QUANTITIES[name], variable="rain"), RAIN)


def test_stations_across_and_quantities_in_rows(read):
    array = read("year,kind,A,B\n2001,tx,31,32\n2001,tn,-3,-4\n2002,tx,33,35\n2002,tn,-5,-6\n", variable="tn")
    assert array.values.tolist() == [[-3, -5], [-4, -6]] and array.name == "tn"


def test_one_column_of_a_calendar_can_be_chosen(read):
    assert read(months("English").to_csv(), variable="Annual").values.tolist() == [900, 800]


STATIONS = [
    [f"S{n}" for n in range(1, 13)],
    ["Snow Hill", "Mar del Plata", "Jan Mayen", "Wind River", "Oslo"],
    ["A", "I", "V", "X"],
    ["Austin TX", "Memphis TN"],
    ["Bern_tmax", "Sion_tmax"],
    ["Dia", "Mes", "Ano"],
    ["May", "March", "August", "Ely"],
    ["Hora", "Quarter", "Epoch", "Ely"],
    ["Snowdon", "Snowshill", "Precy"],
    ["Wind River", "Snow River", "Bath", "Ely", "York"],
]


@pytest.mark.parametrize("titles", STATIONS)
def test_stations_stay_stations(read, titles):
    text = grid(MONTHLY, "%m", year="%Y").iloc[:, : len(titles)].set_axis(titles, axis=1).to_csv()
    assert set(read(text).station.values) == set(titles)


def test_twelve_numbers_are_months_unless_told_otherwise(read, tmp_path):
    text = grid(MONTHLY, "%m", year="%Y").to_csv()
    assert read(text, columns={"month": None}).sizes["station"] == 12
    with pytest.warns(FitWarning, match="taken as months"):
        assert_holds(open_archive(tmp_path / "a.txt"), MONTHLY)
    (tmp_path / "stations.csv").write_text("id,lon,lat\n" + "".join(f"{n},{n},50\n" for n in range(1, 13)))
    assert read(text).sizes["station"] == 12


def test_twelve_numbers_as_r_writes_them_are_not_silently_months(tmp_path):
    grid(MONTHLY, "%m", year="%Y").add_prefix("X").to_csv(tmp_path / "a.csv")
    with pytest.warns(FitWarning, match="taken as months"):
        open_archive(tmp_path / "a.csv")


def test_a_rising_lake_is_a_station_and_a_time_or_a_rank_is_none(read):
    years, rng = np.arange(1990, 2020), np.random.default_rng(0)
    table = pd.DataFrame({"year": years, "when": years + rng.random(30), "rank": rng.permutation(30)})
    table["serial"] = ((table["when"] - 1900) * 365).round()
    table["Sevan"], table["Qinghai"] = np.array([[1896], [3192]]) + rng.uniform(0.05, 0.3, (2, 30)).cumsum(axis=1)
    assert set(read(table.round(2).to_csv(index=False)).station.values) == {"Sevan", "Qinghai"}


def test_seasons_over_the_turn_of_a_century(read):
    assert read("year,q\n1998/99,1.5\n1999/00,2.5\n2000/01,3.5\n").year.values.tolist() == [1999, 2000, 2001]


def test_a_summary_or_a_flag_is_no_station(read):
    assert read("year,A,B,Mean,flag\n2001,1,3,2,0\n2002,4,8,6,1\n").values.tolist() == [[1, 4], [3, 8]]


def test_listed_ids_under_any_title(read, tmp_path):
    (tmp_path / "stations.csv").write_text("id,lon,lat\nA,7,50\nB,8,50\n")
    assert read("Ort,year,q\nA,2001,1\nB,2001,2\nA,2002,3\nB,2002,4\n").values.tolist() == [[1, 3], [2, 4]]


def test_marks_among_the_values(tmp_path):
    cells = ["T", "<31", "> 90", "///", "n.a.", "?", "4.5"]
    (tmp_path / "a.csv").write_text("year,rain\n" + "".join(f"{2000 + n},{cell}\n" for n, cell in enumerate(cells)))
    with pytest.warns(FitWarning, match="'<31' as 31"):
        np.testing.assert_array_equal(open_archive(tmp_path / "a.csv"), [0, 31, 90, np.nan, np.nan, np.nan, 4.5])


@pytest.mark.parametrize("year", [1001, 1600, 1659, 2300, 2800])
@pytest.mark.parametrize("spelling", ["{}-{}-{}", "{2}.{1}.{0}"])
def test_dates_beyond_the_nanoseconds_of_pandas(read, year, spelling):
    days = np.arange(f"{year}-02-27", f"{year}-03-03", dtype="datetime64[D]")
    text = "date,tx\n" + "".join(spelling.format(*str(day).split("-")) + ",1.5\n" for day in days)
    np.testing.assert_array_equal(read(text).time, days)


def packed(content):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("inner", content)
    return file.getvalue()


TEXT = TABLES["days"][0].encode()
REFUSALS = {
    "JSON": (json.dumps([{"date": "2001-01-01", "year": 2001}] * 9), "is JSON"),
    "nested JSON": ("[" * 100_000, "is JSON"),
    "web page": ("<!DOCTYPE html>\n<p>station,year,value\n1,2,3", "web page"),
    "HDF4": (b"\x0e\x03\x13\x01" + bytes(200), "an HDF4 file"),
    "tar": (tarfile.TarInfo("a.csv").tobuf() + TEXT, "Unpack it first"),
    "zip in a zip": (packed(packed(TEXT)), "within an archive"),
    "gzip in a gzip": (gzip.compress(gzip.compress(TEXT)), "within an archive"),
    "sections": ("year,a\n" + "1,2\n" * 20 + "[Next]\n" + "1,2,3\n" * 30, "not in a format"),
    "a model's calendar": (grid(RAIN, "%d", Year="%Y", Month="%m").to_csv(na_rep="2.5"), "line 3: '2003-02-29'"),
    "a 366th day": ("year,doy,rain\n2003,365,1\n2003,366,2\n", "line 3: 'day 366 of 2003'"),
    "months over New Year": ("year,Nov,Dec,Jan\n2001,1,2,3\n2002,4,5,6\n", "1980/81"),
    "seasons across": ("year,DJF,MAM,JJA,SON\n2001,1,2,3,4\n2002,4,5,6,7\n", "several variables"),
    "one short row": ("year,A,B\n2001,1,2\n2002,3\n2003,4,5\n", "line 3: 2 cells"),
    "two values at a time": ("year,q\n2001,1\n2001,2\n", "more than once"),
}


@pytest.mark.parametrize("name", REFUSALS)
def test_a_refusal_gives_the_cause_and_no_harmful_advice(read, name):
    content, cause = REFUSALS[name]
    with pytest.raises(InputError, match=cause) as refusal:
        read(content)
    assert not any(words in str(refusal.value).lower() for words in ("damaged", "cut short", "remove the"))


def test_a_gzip_in_a_zip_opens(read):
    assert_holds(read(packed(gzip.compress(TEXT))), RAIN)


def workbook(*values, far=None):
    book = openpyxl.Workbook()
    for row in [("year", "rain"), *enumerate(values, 2000)]:
        book.active.append(row)
    if far:
        book.active.cell(50_000, 16_384, far if far != "format" else None).number_format = "0.0"
    book.save(file := io.BytesIO())
    return file.getvalue()


def test_a_stored_number_has_no_mark_of_thousands(read):
    assert read(workbook(1.234, "2.345", "2,5"), decimal=",").values.tolist() == [1.234, 2345, 2.5]


def test_a_formula_without_a_result_is_no_gap(read):
    with pytest.raises(InputError, match=r"line 3: '=2\*3' .* formula"):
        read(workbook(1.5, "=2*3", 2.5))


def test_only_cells_with_values_count_towards_the_limit(read):
    assert read(workbook(1.5, 2.5, far="format")).values.tolist() == [1.5, 2.5]
    with pytest.raises(InputError, match="limit of 20,000,000 cells"):
        read(workbook(*range(2000), far="stray"))
