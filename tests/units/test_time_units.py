import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xmaxid import InputError
from xmaxid.archives.opening import open_archive
from xmaxid.maxima.block_maxima import block_maxima
from xmaxid.units.dates import calendar_years, is_time, read_times


def decoded(units, **attrs):
    return read_times(xr.Variable("time", np.int16([0, 5000]), {"units": units, **attrs}))


@pytest.mark.parametrize(
    "origin",
    ["2001-2-3", "2001", "2001-02", "200102", "20010203", "20010203T0630", "20010203 063015", "2001-02-03 6",
     "2001-02-03T06:30Z", "2001-02-03 6:30:15.5 UTC", "2001-02-03 00:00:0.0 0:00"],
)  # fmt: skip
@pytest.mark.parametrize(
    "step", ["d since", "Hours Since", "hr after", "3 hours from", "weeks ref", "msec @", "0.5 d@"]
)
def test_every_spelling_means_what_it_does_to_udunits(step, origin):
    cf_units = pytest.importorskip("cf_units")
    udunits = cf_units._udunits2  # cf_units itself hands times to cftime.
    given, usual = (
        udunits.parse(cf_units._ud_system, text.encode(), cf_units.UT_UTF8)
        for text in (f"{step} {origin}", "s since 2001-01-01")
    )
    expected = [udunits.convert_double(udunits.get_converter(given, usual), number) for number in (0.0, 5000.0)]
    seconds = (decoded(f"{step} {origin}") - np.datetime64("2001-01-01")) / np.timedelta64(1, "s")
    np.testing.assert_allclose(seconds, expected, rtol=0, atol=1e-3)


@pytest.mark.parametrize(
    "origin",
    [f"2001-01-01 00:00{zone}" for zone in ("+01:00", " -6", " +0530", " 1:00", " CET", " UTC+1", "-06:00")]
    + ["2001-01-01 +01:00", "2001/01/01", "1 Jan 2001", "01-01-2001", "2001-01-01_00:00:00"],
)
def test_dates_follow_the_clock_of_their_units(origin):
    assert decoded(f"hrs since {origin}")[0] == np.datetime64("2001-01-01")


@pytest.mark.parametrize(
    "units", ["days since 01-02-2001", "days since 2001-13-01", "days since sowing", "m since 2001", "days since now"]
)
def test_what_is_not_understood_is_refused(units):
    with pytest.raises(InputError, match="cannot be read"):
        decoded(units)


def test_other_units_with_an_origin_are_not_time():
    assert not any(is_time("x", xr.Variable((), 0, {"units": units})) for units in ("K @ 273.15", "days after sowing"))


def test_steps_of_months_follow_the_calendar():
    assert calendar_years(decoded("3 months since 0001-01-01", calendar="noleap")).tolist() == [1, 1251]


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
@pytest.mark.parametrize("zone", ["+01:00", "-06:00"])
def test_a_zone_gives_the_same_days_by_either_door(calendar, zone, tmp_path):
    attrs = {"units": f"hours since 2001-01-01 00:00:00 {zone}", "calendar": calendar}
    hours = np.arange(2 * 8760)
    xr.DataArray(1.0 * hours, {"time": ("time", hours, attrs)}, name="t").to_netcdf(tmp_path / "t.nc")
    by_xarray = xr.load_dataarray(tmp_path / "t.nc")
    for data in (open_archive(tmp_path / "t.nc"), by_xarray):
        assert block_maxima(data).to_series().to_dict() == {2001: 8759, 2002: 17519}
    in_utc = by_xarray.resample(time="D").max()  # Its days are UTC's, and must not be moved again.
    assert all(pd.Timestamp(str(date)).hour == 0 for date in read_times(in_utc.time)[:2])
