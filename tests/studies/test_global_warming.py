import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmaxid

LINE = xr.DataArray(np.arange(50.0), {"year": np.arange(1880, 1930)}, attrs={"units": "K"})


def test_a_trailing_mean_less_the_baseline():
    found = xmaxid.warming(LINE)
    assert found.sel(year=[1880, 1881, 1929]).values.tolist() == [-10, -9.5, 37.5]
    assert (found.name, found.units) == ("gmst", "K")
    xr.testing.assert_equal(xmaxid.warming(LINE, smooth=1, baseline=None), LINE)


def test_dates_a_series_and_any_order_give_the_same():
    dated = LINE.rename(year="time").assign_coords(time=pd.date_range("1880", periods=50, freq="YS"))
    for given in (dated, dated.to_series(), LINE.to_series(), LINE[::-1]):
        xr.testing.assert_allclose(xmaxid.warming(given), xmaxid.warming(LINE))


def test_no_mean_reaches_over_a_gap():
    found = xmaxid.warming(LINE.drop_sel(year=1910))
    assert found["year"][found.isnull()].values.tolist() == [1910, 1911, 1912, 1913]


@pytest.mark.parametrize(
    ("gmst", "options", "message"),
    [
        (LINE[5:], {}, "lacks 1880.*baseline=None"),
        (LINE, {"smooth": 0}, "whole number"),
        (LINE, {"baseline": 1900}, "first and a last"),
        (LINE.assign_coords(year=LINE.year // 2), {}, "several values a year"),
        (LINE.values, {}, "labelled by year"),
    ],
)
def test_bad_input(gmst, options, message):
    with pytest.raises(xmaxid.InputError, match=message):
        xmaxid.warming(gmst, **options)
