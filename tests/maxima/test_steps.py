"""ECMWF's stamps and running totals give the maxima of the plain amounts that they were made from."""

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
        block_maxima(running, reduce="sum")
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
