"""ECMWF's stamps and running totals give the maxima of the plain amounts that they were made from."""

from itertools import accumulate

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xmaxid import FitWarning, InputError
from xmaxid.archives.opening import open_archive
from xmaxid.maxima.block_maxima import block_maxima

pytestmark = pytest.mark.filterwarnings("error:(?!-9999):xmaxid.FitWarning")
GRIB, OLD = {"GRIB_stepType": "accum"}, {"long_name": "Total precipitation"}


def amounts(hours=1):
    """Showers at a land site and none at a masked one, stamped at the start of each step."""
    times, rng = pd.date_range("2001", "2002-12-31 23:00", freq=f"{hours}h"), np.random.default_rng(0)
    values = rng.gamma(0.5, 2, len(times)) * np.repeat(rng.random(len(times) // 4) < 0.3, 4)
    return xr.DataArray(np.c_[values, values * np.nan], {"time": times}, ("time", "site"), "tp")


def stamped_at_end(data, attrs):
    return data.assign_coords(time=data.time + (data.time[1] - data.time[0]).values).assign_attrs(attrs)


def totals(data, per_day):
    return data.copy(data=data.values.reshape(-1, per_day, 2).cumsum(axis=1).reshape(data.shape))


def assert_same(found, expected):
    np.testing.assert_allclose(found, expected)
    np.testing.assert_array_equal(found.date_of_extreme.dt.floor("D"), expected.date_of_extreme.dt.floor("D"))


@pytest.mark.parametrize("hours", [1, 3, 6])
@pytest.mark.parametrize("attrs", [GRIB, OLD, {"GRIB_stepType": "avg"}])
def test_stamps_that_end_their_step(hours, attrs):
    data = amounts(hours)
    assert_same(block_maxima(stamped_at_end(data, attrs), reduce="sum"), block_maxima(data, reduce="sum"))


def test_stamps_as_the_user_declares_them():
    data, expected = amounts(), block_maxima(amounts(), reduce="sum")
    assert_same(block_maxima(stamped_at_end(data, {}), reduce="sum", stamps="end"), expected)
    assert_same(block_maxima(data.assign_attrs(GRIB), reduce="sum", stamps="start"), expected)
    assert_same(block_maxima(data.resample(time="D").sum(min_count=1).assign_attrs(GRIB)), expected)


def test_the_first_midnight_makes_no_year():
    assert block_maxima(amounts().assign_attrs(GRIB)).year.values.tolist() == [2001, 2002]


@pytest.mark.parametrize("end", [0, 1])
def test_time_bounds_overrule_grib_s_attributes(end, tmp_path):
    data = amounts().assign_attrs(GRIB).to_dataset()
    edges = np.arange(data.time.size)[:, None] + np.array([0, 1])
    data["time"] = "time", edges[:, end], {"units": "hours since 2001-01-01", "bounds": "time_bnds"}
    data.assign(time_bnds=(("time", "two"), edges)).to_netcdf(tmp_path / "tp.nc")
    assert_same(block_maxima(open_archive(tmp_path / "tp.nc"), reduce="sum"), block_maxima(amounts(), reduce="sum"))


def test_daily_totals_as_downloaded_belong_to_the_day_before(tmp_path):
    days = amounts().resample(time="D").sum(min_count=1)
    raw = stamped_at_end(days, GRIB).assign_coords(expver=("time", ["0001"] * len(days)))
    raw[:100].to_netcdf(tmp_path / "a.nc")
    raw[100:].to_netcdf(tmp_path / "b.nc")
    assert_same(block_maxima(open_archive(tmp_path)), block_maxima(days))


@pytest.mark.parametrize(("hours", "per_restart"), [(1, 24), (6, 4), (3, 4)])
@pytest.mark.parametrize("window", [None, 2, "12h"])
def test_running_totals(hours, per_restart, window):
    data = amounts(hours)
    running = stamped_at_end(totals(data, per_restart), GRIB).chunk(time=5000)
    with pytest.warns(FitWarning, match="are running totals"):
        found = block_maxima(running, window=window, reduce="sum" if window else "mean")
    assert_same(found, block_maxima(data, window=window, reduce="sum" if window else "mean"))


@pytest.mark.parametrize("per_restart", [24, 2 * 8760])
def test_running_totals_that_nothing_declares(per_restart):
    data = amounts()
    running = stamped_at_end(totals(data, per_restart), {})
    running[1000, 0] = -9999
    with pytest.warns(FitWarning, match="look like running totals"):
        assert_same(block_maxima(running), block_maxima(data))
    with pytest.raises(InputError, match="look like running totals"):
        block_maxima(running.chunk(time=500)).compute()
    assert_same(block_maxima(running, reduce="sum", running_totals=True), block_maxima(data, reduce="sum"))
    assert (block_maxima(running.assign_attrs(GRIB), reduce="sum", running_totals=False)[:, 0] > 200).all()


def test_totals_whose_stamps_were_moved_already():
    found = block_maxima(totals(amounts(), 24).assign_attrs(GRIB), reduce="sum", running_totals=True)
    assert_same(found, block_maxima(amounts(), reduce="sum"))


def test_amounts_are_not_taken_for_totals():
    data = amounts().assign_attrs(GRIB)
    with pytest.raises(InputError, match="do not grow"):
        block_maxima(data, running_totals=True)
    sunshine = xr.zeros_like(data) + np.maximum(np.sin((data.time.dt.hour - 6) * np.pi / 12), 0)
    steady = xr.zeros_like(data).where(data.time.dt.dayofyear != 100, 2)
    for each in (sunshine, steady):
        assert block_maxima(each.assign_attrs(GRIB))[0, 0] == each.max()


def test_resampled_steps_are_not_moved_in_silence():
    with pytest.warns(FitWarning, match="If you resampled"):
        block_maxima(amounts(6).assign_attrs(GRIB), reduce="sum")


def rain(freq):
    times, rng = pd.date_range("2001", "2006-12-31 23:00", freq=freq), np.random.default_rng(1)
    return pd.Series(rng.gamma(0.5, 8, len(times)) * (rng.random(len(times)) < 0.3), times).round(1)


@pytest.mark.parametrize("freq", ["D", "6h"])
@pytest.mark.parametrize("restart", ["100Y", "Y-SEP", "M"])
@pytest.mark.parametrize("options", [{}, {"minima": True, "window": 30}, {"window": 3, "reduce": "sum"}])
def test_totals_of_a_run_a_water_year_or_a_month(freq, restart, options):
    steps = rain(freq)
    steps["2003-06-01 00:00"] = 500  # It exceeds all of May, so a monthly total does not fall there.
    periods = np.zeros(len(steps)) if restart == "100Y" else steps.index.to_period(restart)
    running, steps = (xr.DataArray(own.rename_axis("time")) for own in (steps.groupby(periods).cumsum(), steps))
    with pytest.warns(FitWarning, match="look like running totals"):
        found = block_maxima(running.rename("RAINNC").chunk(time=900), stamps="start", **options)
    np.testing.assert_allclose(found[1:], block_maxima(steps, **options)[1:])


def test_stores_ramps_and_counts_are_no_totals():
    falls = rain("D")
    is_winter, is_dry = falls.index.month.isin([11, 12, 1, 2, 3]), falls == 0
    snow = np.array(list(accumulate(np.where(is_winter, falls, -5), lambda held, new: max(held + new, 0))))
    dry_spell = is_dry.groupby((~is_dry).cumsum()).cumsum()
    for values in (snow, dry_spell, np.arange(len(falls)), falls.index.month, falls.index.dayofyear, falls):
        data = xr.DataArray(np.array(values, float), {"time": falls.index})
        np.testing.assert_array_equal(block_maxima(data), data.groupby("time.year").max())
    degree_days = xr.DataArray(falls.cumsum().values, {"time": falls.index}, attrs={"units": "K d"})
    assert block_maxima(degree_days)[-1] == degree_days[-1]


def downloaded(data):
    return data.assign_attrs(GRIB).assign_coords(expver=("time", ["0001"] * len(data)))


@pytest.mark.parametrize("hours", [3, 6, 12])
def test_era5_with_hours_left_out_is_refused(hours):
    data = downloaded(stamped_at_end(amounts(), {})[hours - 1 :: hours])
    with pytest.raises(InputError, match="other hours are missing"):
        block_maxima(data)
    assert block_maxima(data, stamps="end").max() == data.max()


@pytest.mark.parametrize("hours", [3, 8, 12])
def test_era5_land_needs_only_its_midnight(hours):
    running = stamped_at_end(totals(amounts(), 24), {})
    with pytest.warns(FitWarning, match="are running totals"):
        found = block_maxima(downloaded(running[hours - 1 :: hours]), reduce="sum")
        with pytest.raises(InputError, match=r"hours (of each day )?are missing"):
            block_maxima(downloaded(running[1::hours]), reduce="sum")
    assert_same(found, block_maxima(amounts(), reduce="sum"))


def test_bounds_that_show_hours_left_out(tmp_path):
    data = amounts(6).assign_attrs(cell_methods="time: sum").to_dataset()
    edges = 6 * np.arange(data.time.size)[:, None] + np.array([0, 1])
    data["time"] = "time", edges[:, 1], {"units": "hours since 2001-01-01", "bounds": "time_bnds"}
    data.assign(time_bnds=(("time", "two"), edges)).to_netcdf(tmp_path / "tp.nc")
    with pytest.raises(InputError, match="only 17%"):
        block_maxima(open_archive(tmp_path / "tp.nc"), reduce="sum")


@pytest.mark.parametrize("was_resampled", [False, True])
def test_daily_totals_of_the_old_climate_data_store(was_resampled, tmp_path):
    days = amounts().resample(time="D").sum(min_count=1).round(2)
    file = (days.assign_attrs(OLD) if was_resampled else stamped_at_end(days, OLD)).to_dataset()
    file.attrs["history"] = "2023-01-01 00:00:00 GMT by grib_to_netcdf-2.25.1: grib_to_netcdf -o a.nc"
    packing = {} if was_resampled else {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -32767}
    file.to_netcdf(tmp_path / "a.nc", encoding={"tp": packing})
    assert_same(block_maxima(open_archive(tmp_path / "a.nc")), block_maxima(days))


def test_wrf_s_buckets_are_added_back(tmp_path):
    steps = xr.DataArray(rain("6h").rename_axis("time"))
    buckets, rest = np.divmod(steps.cumsum(), 100)
    xr.Dataset({"RAINNC": rest, "I_RAINNC": buckets.astype("i4")}, attrs={"BUCKET_MM": 100.0}).to_netcdf(
        tmp_path / "a.nc"
    )
    found = block_maxima(open_archive(tmp_path / "a.nc", variable="RAINNC"), running_totals=True, stamps="start")
    np.testing.assert_allclose(found, block_maxima(steps))
