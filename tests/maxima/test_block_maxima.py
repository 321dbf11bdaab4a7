import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dask.callbacks import Callback
from hypothesis import given
from hypothesis import strategies as st

from xmaxid import FitWarning, InputError
from xmaxid.archives.opening import open_archive
from xmaxid.maxima import stretches
from xmaxid.maxima.block_maxima import block_maxima, needs_block_maxima
from xmaxid.units.dates import calendar_years, find_time


def daily(start="2000-01-01", end="2002-12-31", freq="D", calendar="standard", **attrs):
    times = xr.date_range(start, end, freq=freq, calendar=calendar, use_cftime=calendar != "standard")
    values = np.random.default_rng(0).normal(20, 5, (2, len(times)))
    coords = {"station": ["a", "b"], "lon": ("station", [1.0, 2.0]), "time": times}
    return xr.DataArray(values, coords, ("station", "time"), "tx", attrs)


def test_equals_knmi_indices(shared):
    ours = block_maxima(open_archive(shared / "data/grids/tx_0.25deg_reg_1950-2016.nc")).compute()
    theirs = block_maxima(open_archive(shared / "data/grids/txxETCCDI_yr_0.25deg_reg_1950-2016.nc"))
    np.testing.assert_array_equal(ours.sel(year=slice(2015)), theirs.sel(year=slice(2015)))
    assert ours.sel(year=2016).notnull().all()  # It ends with August, and so has most of its hot days.
    assert (ours.coverage.sel(year=2016) > 0.9).all() and (ours.coverage.sel(year=2016) < 1).all()


def test_winters_that_jump_from_february_to_december(shared):
    rain = open_archive(shared / "data/grids/cordex_iberia_pr_djf_rotated.nc").isel(rlat=[3], rlon=[4]).compute()
    ours = block_maxima(rain, "DJF", window=5, reduce="sum")
    totals = rain.squeeze().to_series().asfreq("D").rolling(5).sum()
    expected = totals.groupby(totals.index.year + (totals.index.month == 12)).max()
    np.testing.assert_allclose(ours.squeeze(), expected.loc[1983:2002])
    assert {"rotated_pole", "lon", "lat"} <= set(ours.coords)
    with pytest.warns(FitWarning, match="name it, as in months="):
        assert block_maxima(rain).isnull().all()


@given(
    first=st.integers(1, 12),
    length=st.integers(1, 12),
    window=st.integers(1, 6),
    chunk=st.sampled_from([None, 97, 2000]),
    minima=st.booleans(),
    stretch=st.sampled_from([120, 10**6]),
)
def test_equals_pandas_whatever_the_chunks(first, length, window, chunk, minima, stretch):
    data = daily()
    data = data.where(np.random.default_rng(1).random(data.shape) > 0.05)
    months = [(first + offset - 1) % 12 + 1 for offset in range(length)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stretches, "STRETCH_SIZE", stretch)
        chunked = data.chunk(time=chunk) if chunk else data
        ours = block_maxima(chunked, months, window=window, minima=minima, min_coverage=0).sel(station="a").compute()
    for year in (2001, 2002):
        end = pd.Period(year=year, month=months[-1], freq="M")
        days = data.sel(station="a").to_series()[(end - length + 1).start_time : end.end_time]
        means = days.rolling(window).mean()
        date = means.idxmin() if minima else means.idxmax()
        assert ours.sel(year=year).item() == pytest.approx(means[date])
        assert ours.date_of_extreme.sel(year=year) == date.to_datetime64()
        share = (days.notna().mean() + days.notna().rolling(window, min_periods=1).min().mean()) / 2
        assert ours.coverage.sel(year=year).item() == pytest.approx(share, abs=0.08)  # Two years hint at a season.
    assert ours.attrs["xmaxid_extreme"] == ("minimum" if minima else "maximum")


def test_three_years_hold_two_winters():
    assert block_maxima(daily(), "DJF").year.values.tolist() == [2001, 2002]


def test_new_year_divides_blocks():
    data = xr.zeros_like(daily())
    data.loc[:, "2000-12-31"], data.loc[:, "2001-01-01"] = 5, 7
    assert block_maxima(data)[0].values.tolist() == [5, 7, 0]
    assert block_maxima(data, window=2, reduce="sum")[0].values.tolist() == [5, 7, 0]


@pytest.mark.parametrize("window", [1, 3])
def test_deleting_days_equals_masking_them(window):
    data = daily(end="2003-12-31")
    keep = (np.random.default_rng(2).random(data.time.size) > 0.08) & (data.time.dt.year != 2001)
    deleted = block_maxima(data.isel(time=keep.values).chunk(), window=window)
    xr.testing.assert_identical(deleted.compute(), block_maxima(data.where(keep), window=window))


@pytest.mark.parametrize("calendar", ["360_day", "noleap", "all_leap", "julian", "proleptic_gregorian"])
def test_calendars_past_2262_survive_saving(calendar, tmp_path):
    data = daily("2299-01-01", "2301-02-10", calendar=calendar)
    data.encoding = {"dtype": "int8", "scale_factor": 0.01}
    block_maxima(data.chunk(time=200)).to_netcdf(tmp_path / "maxima.nc")
    ours = xr.load_dataarray(tmp_path / "maxima.nc")
    np.testing.assert_array_equal(ours[:, :2], data.groupby("time.year").max().transpose(*ours.dims)[:, :2])
    assert (ours.coverage[:, :2] == 1).all() and ours[:, 2].isnull().all() and ours.date_of_extreme[:, 2].isnull().all()
    assert ours.date_of_extreme[0, 0] == int(data[0].sel(time="2299").idxmax().item().strftime("%Y%m%d"))


def test_missing_dates_survive_saving(tmp_path):
    ours = block_maxima(daily(end="2001-03-01").chunk())
    ours.to_netcdf(tmp_path / "maxima.nc")
    xr.testing.assert_equal(xr.load_dataarray(tmp_path / "maxima.nc"), ours.compute())


def test_hourly_data():
    data = daily(end="2000-12-31 23:00", freq="h", units="mm/h")
    np.testing.assert_array_equal(block_maxima(data)[:, 0], data.max("time"))
    totals = block_maxima(data, window=2, reduce="sum")
    np.testing.assert_allclose(totals[:, 0], data.resample(time="D").sum().rolling(time=2).sum().max("time"))
    assert totals.units == "mm"
    assert block_maxima(data.isel(time=slice(240, None))).coverage[0, 0] == pytest.approx(356 / 366)


@pytest.mark.parametrize(
    ("units", "summed"),
    [
        *((units, "mm") for units in ("mm", "mm/day", "mm d-1", "mm·d⁻¹", "mm/Day", "mm/(24 h)")),
        *((units, f"{units} d") for units in ("kg m-2 s-1", "kg/(m2 s)", "W m-2")),
        ("J m-2", "J m-2"),
    ],
)
def test_units_of_a_sum(units, summed):
    assert block_maxima(daily(units=units), window=3, reduce="sum").units == summed
    assert block_maxima(daily(units=units), window=3).units == units


def test_nothing_is_computed():
    def refuse(*args, **kwargs):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse):
        assert block_maxima(daily().chunk(time=50), "JJA", window=3).chunks


@pytest.mark.parametrize("shift", ["0h", "12h"])
def test_a_repeated_date_is_named(shift):
    data = daily()
    again = data.sel(time=["2001-05-06"])
    with pytest.raises(InputError, match="2001-05-06"):
        block_maxima(xr.concat([data, again.assign_coords(time=again.time + pd.Timedelta(shift))], "time"))


def test_codes_are_gaps():
    data = daily()
    gaps = data.copy()
    data[0, [5, 400]], gaps[0, [5, 400]] = [1e20, -9999], np.nan
    with pytest.warns(FitWarning, match="missing value"):
        xr.testing.assert_equal(block_maxima(data, window=2), block_maxima(gaps, window=2))


def test_annual_indices_pass_through():
    index = daily().resample(time="YS").max()
    assert needs_block_maxima(daily()) and not needs_block_maxima(index)
    xr.testing.assert_equal(block_maxima(index), block_maxima(daily()).drop_vars(["coverage", "date_of_extreme"]))
    with pytest.raises(InputError, match="one value a year already"):
        block_maxima(index, "JJA")


def test_monthly_values_warn_unless_they_are_maxima():
    monthly = daily().resample(time="MS").max()
    with pytest.warns(FitWarning, match="monthly"):
        block_maxima(monthly)
    ours = block_maxima(monthly.assign_attrs(cell_methods="time: maximum"), "JJA")
    np.testing.assert_array_equal(ours, block_maxima(daily(), "JJA"))


@pytest.mark.parametrize(
    "arguments",
    [{"months": months} for months in ("J", "JAS0", [1, 3], [13], [])]
    + [{"window": 0}, {"window": 1.5}, {"window": 400}, {"reduce": "max"}, {"min_coverage": 90}],
)
def test_bad_arguments_are_named(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        block_maxima(daily(), **arguments)


@pytest.mark.parametrize(
    ("values", "attrs"),
    [
        ([1999, 2000], {}),
        ([1999.0, 2000.0], {}),
        (np.array(["1999-12-31T23:59", "2000-01-01"], "datetime64[s]"), {}),
        ([359, 360], {"units": "days since 1999-01-01", "calendar": "360_day"}),
        ([0.5, 1.5], {"units": "years since 1999-01-01"}),
        ([11, 12], {"units": "months since 1999-1-15"}),
        ([19991231.5, 20000101.5], {"units": "day as %Y%m%d.%f"}),
    ],
)
def test_calendar_years(values, attrs):
    data = xr.DataArray([1, 2], {"time": ("time", values, attrs)})
    assert calendar_years(data[find_time(data)]).tolist() == [1999, 2000]


def test_unlabelled_or_fractional_time_is_refused():
    with pytest.raises(InputError, match="labelled with years or dates"):
        find_time(xr.DataArray([1, 2], dims="year"))
    with pytest.raises(InputError, match=r"1999\.5"):
        calendar_years(np.array([1999.5]))


def test_a_first_winter_with_deleted_days_is_missing_and_not_dropped():
    data = daily()
    keep = ~((data.time.dt.year == 2001) & (data.time.dt.month == 1))
    xr.testing.assert_identical(block_maxima(data[:, keep], "DJF"), block_maxima(data.where(keep), "DJF"))


def test_years_with_a_coarser_step_are_named():
    data = xr.concat([daily(end="2000-12-31"), daily("2001-01-01", "2001-12-31 23:00", "h")], "time")
    with pytest.warns(FitWarning, match="24 steps a day, but too few of them in 2000"):
        assert block_maxima(data)[0].isnull().values.tolist() == [True, False]


@pytest.mark.parametrize("freq", ["D", "h"])
@pytest.mark.parametrize("zone", ["Europe/Paris", "Australia/Sydney"])
def test_days_are_those_of_the_time_zone(freq, zone):
    times = pd.date_range("2000-01-01", "2001-12-31 23:00", freq=freq, tz=zone)
    is_marked = (times.month == 7) & (times.day == 1) & (times.hour == (0 if freq == "D" else 1))
    data = xr.DataArray(1.0 * is_marked, {"time": times})
    assert block_maxima(data, "JAS").values.tolist() == [1, 1]
    assert block_maxima(data, "AMJ").values.tolist() == [0, 0]


def test_days_without_an_origin_are_not_years():
    with pytest.raises(InputError, match="counts days"):
        needs_block_maxima(xr.DataArray(np.ones(900), {"time": ("time", np.arange(900), {"units": "days"})}))


def test_real_360_day_calendar(shared):
    path = shared / "data/grids/tasmax.sresa2.miub_echo_g.run1.atm.da.nc"
    ours = block_maxima(open_archive(path), "DJF")
    winters = xr.load_dataset(path).tasmax.values[330:-30].reshape(19, 360, 6, 7)[:, :90]
    np.testing.assert_array_equal(ours, winters.max(axis=1))
    assert ours.year.values.tolist() == list(range(2047, 2066))


def test_step_numbers_are_doubted():
    with pytest.warns(FitWarning, match="taken as years"):
        block_maxima(xr.DataArray(np.ones(730), {"time": np.arange(730)}))


@pytest.mark.parametrize("chunks", [None, 100])
def test_a_declared_code_that_was_not_masked(chunks):
    gaps = daily().where(lambda data: data < 30)
    coded = gaps.fillna(5555).assign_attrs(_FillValue=5555)
    xr.testing.assert_identical(block_maxima(coded.chunk(chunks) if chunks else coded), block_maxima(gaps))


def test_an_index_keeps_the_years_that_it_was_given():
    winters = daily().resample(time="YS-JUL").max()
    assert block_maxima(winters.assign_coords(year=winters.time.dt.year + 1)).year[0] == 2000


@pytest.mark.parametrize(("freq", "years", "chunk"), [("h", 1, 240), ("D", 24, 170)])
@pytest.mark.parametrize("window", [1, 3])
def test_only_a_few_chunks_are_in_memory_at_once(monkeypatch, freq, years, chunk, window):
    monkeypatch.setattr(stretches, "STRETCH_SIZE", 10 * chunk)
    times = pd.date_range("2001-01-01", f"{2000 + years}-12-31 23:00", freq=freq)
    values = dask.array.random.default_rng(0).random((len(times), 10), chunks=(chunk, 10))
    data, held = xr.DataArray(values, {"time": times}, ("time", "site")), []

    def measure(key, result, graph, state, worker):
        held.append(sum(getattr(value, "nbytes", 0) for value in state["cache"].values()))

    with Callback(posttask=measure):
        ours = block_maxima(data, window=window).compute(scheduler="synchronous")
    assert max(held) < 6 * values.blocks[0].nbytes
    xr.testing.assert_identical(ours, block_maxima(data.compute(), window=window))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("window", [None, 2])
def test_the_signalling_nans_of_r_are_gaps(window):
    gaps = daily().transpose().astype("f4").copy()
    gaps[300::365] = np.nan
    signalling = gaps.copy(data=np.ascontiguousarray(gaps))
    signalling.values.view("u4")[300::365] = 0x7FA00000
    xr.testing.assert_identical(block_maxima(signalling, window=window), block_maxima(gaps, window=window))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("units", "stretch"), [("degC", 400), ("degC", 4_000_000), (None, 4_000_000)])
def test_the_frosts_of_one_winter_are_no_code_in_any_chunks(units, stretch, monkeypatch):
    monkeypatch.setattr(stretches, "STRETCH_SIZE", stretch)
    cold = daily(units=units).rename("x").round()
    cold[:, :365] = np.resize([0, 1, 0, 2, 1, 0, 3, 4, 5, 6, 7, 8, 9, 10], 365)
    cold[0, [10, 20, 30]], cold[0, [400, 410, 420, 430]] = -1, [-1, -2, -3, -4]
    for data in (cold, cold.chunk(time=100, station=1)):
        assert block_maxima(data, minima=True).values[0, :2].tolist() == [-1, -4]


def test_a_code_that_comes_once_a_year_is_known_in_any_chunks():
    data = daily(end="2007-12-31")
    gaps = data.copy()
    data[0, ::365], gaps[0, ::365] = 88.8, np.nan
    with pytest.warns(FitWarning, match="88.8 .* missing value"):
        np.testing.assert_array_equal(block_maxima(data.chunk(time=100, station=1)), block_maxima(gaps))
