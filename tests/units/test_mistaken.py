"""Numbers in other units than the model's, and blocks of several years."""

import numpy as np
import pytest
import xarray as xr

from xmaxid import FitWarning, InputError


def series(location, scale, units, count=60):
    values = np.random.default_rng(0).gumbel(location, scale, count)
    return xr.DataArray(values, {"year": np.arange(2021 - count, 2021)}, attrs={"units": units} if units else {})


@pytest.mark.parametrize(
    ("location", "scale", "units", "value", "meant"),
    [
        (315, 1, "K", 45.8, "degC"),
        (315, 1, None, 45.8, "degC"),
        (36, 1, "°C", 312, "K"),
        (36, 1, "degC", 104, "degF"),
        (98, 2, "degF", 40, "degC"),
        (0.05, 0.015, "m", 90, "mm"),
        (50, 15, "mm", 0.09, "m"),
        (2, 0.6, "in", 90, "mm"),
        (25, 3, "m/s", 130, "km h-1"),
        (6e-4, 2e-4, "kg m-2 s-1", 90, "kg m-2 d-1"),
    ],
)
def test_a_bare_number_in_other_units_is_refused(location, scale, units, value, meant):
    model = series(location, scale, units).maxid.fit(trend=None).maxid
    for question in (model.return_period, model.probability):
        with pytest.raises(InputError, match=f"seems to be in {meant},"):
            question(value)


def test_far_values_that_are_meant():
    rain = series(50, 15, "mm").maxid.fit(trend=None).maxid
    assert rain.return_period(900).return_period > 1000 and rain.return_period([0, 2, 80]).return_period[0] < 1.01
    assert rain.return_period(xr.DataArray(3.0, attrs={"units": "mm"})).return_period < 1.01


def test_an_event_that_kept_its_label_when_it_was_converted():
    heat = series(315, 1, "K")
    with pytest.raises(InputError, match="seems to be in degC"):
        heat.maxid.fit(trend=None).maxid.return_period((heat - 273.15).assign_attrs(units="K"))


@pytest.mark.parametrize("gmst", [15.2, 288.4])
def test_a_temperature_in_place_of_its_anomaly(gmst):
    heat = series(36, 1, "degC").assign_coords(gmst=("year", np.linspace(0, 1.2, 60)))
    with pytest.raises(InputError, match="as an anomaly"):
        heat.maxid.fit(trend="gmst").maxid.return_level(10, gmst=gmst)


def test_blocks_of_several_years_are_refused():
    rain = series(50, 15, "mm", 200)
    dated = rain.rename(year="time").assign_coords(time=xr.date_range("1821", periods=200, freq="YS"))
    decades = rain.groupby((rain.year // 10 * 10).rename("decade")).max().rename(decade="year")
    for blocks, step in ((dated.resample(time="2YS").max(), 2), (rain.coarsen(year=5).max(), 5), (decades, 10)):
        with pytest.raises(InputError, match=f"{step} years apart"):
            blocks.maxid.fit(trend=None)
    with pytest.raises(InputError, match="5 years apart"):
        rain.coarsen(year=5).max().assign_coords(year=[*range(1825, 2020, 5), 2018]).maxid.fit(trend=None)
    with pytest.warns(FitWarning, match="2 years apart"):
        rain[::2].maxid.fit(trend=None)
    assert rain[::5].reindex_like(rain).maxid.fit(trend=None).maxima.count() == 40


def test_a_fit_of_every_third_year_can_be_validated():
    rain = series(50, 15, "mm", 150)
    selected = rain.assign_coords(coverage=("year", np.ones(150)))[::3]  # As from block_maxima.
    assert selected.maxid.fit(trend=None).maxid.validate().answered > 99


def test_a_warning_that_labels_share_is_given_once():
    windows = xr.concat([series(50, 15, "mm") * days for days in (1, 2, 3)], "window").assign_coords(window=[1, 2, 3])
    with pytest.warns(FitWarning, match=r"window 1: .* apart.* same holds for \(window 2\), \(window 3\)") as heard:
        windows[:, ::2].maxid.fit(by="window", trend=None)
    assert sum("apart" in str(own.message) for own in heard) == 1
