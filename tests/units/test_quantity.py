"""The kind of a quantity, and so its form, is the same in every unit."""

import numpy as np
import pytest
import xarray as xr

from xmaxid.margins.low_values import Zero
from xmaxid.units.quantity import judge_quantity

YEARS = np.arange(1951.0, 2021)[:, None]
RAIN_UNITS = {"mm": 1, "m": 1e-3, "inches": 1 / 25.4, "kg m-2 s-1": 1 / 86_400, "m s-1": 1e-3 / 86_400}


def noise(sites=1, seed=0):
    return np.random.default_rng(seed).gumbel(45, 12, (len(YEARS), sites))


def multiplied(sites, seed=0):
    return noise(sites, seed) * np.exp(0.012 * (YEARS - 1985))


@pytest.mark.parametrize(
    ("attrs", "name", "zero", "scale_form"),
    [
        ({"standard_name": "lwe_thickness_of_precipitation_amount", "units": "m"}, "", Zero.FLOOR, True),
        ({"long_name": "Stage IV rainfall at surface level"}, "", Zero.FLOOR, True),
        ({"long_name": "Gusts 10 m above sea level"}, "", Zero.FLOOR, True),
        ({"units": "inches"}, "RX1day", Zero.FLOOR, True),
        ({}, "peak_streamflow", Zero.FLOOR, True),
        ({"units": "knots"}, "", Zero.FLOOR, True),
        ({"units": "ft3/s"}, "", Zero.FLOOR, True),
        ({"units": "mm", "long_name": "Sea-level maxima"}, "", Zero.DATUM, False),
        ({"standard_name": "water_surface_height_above_reference_datum"}, "", Zero.DATUM, False),
        ({"units": "inches"}, "lake_level", Zero.DATUM, False),
        ({"units": "ft"}, "stage", Zero.DATUM, False),
        ({"units": "m s-1", "long_name": "Wind anomaly"}, "", Zero.NOTHING, False),
        ({"standard_name": "precipitation_amount"}, "pr_anom", Zero.NOTHING, False),
        ({}, "tasmax", Zero.NOTHING, False),
    ],
)
def test_names_and_dimensions_tell_the_kind(attrs, name, zero, scale_form):
    assert judge_quantity(noise(), YEARS, attrs, name)[:2] == (zero, scale_form)


@pytest.mark.parametrize("units", ["K", "°K", "C", "deg C", "℃", "oC", "degrees_Celsius", "0.1 degC", "deg. F", "°F"])
def test_a_temperature_takes_the_shift_form_in_any_spelling(units):
    assert judge_quantity(multiplied(20), YEARS, {"units": units})[:2] == (Zero.NOTHING, False)


@pytest.mark.parametrize("units", RAIN_UNITS)
def test_every_unit_of_rain_is_the_same_hint(units):
    def is_scale(values):
        return judge_quantity(values * RAIN_UNITS[units], YEARS, {"units": units}).scale_form

    assert is_scale(noise())
    assert not is_scale(noise() + 400) and not is_scale(noise(20) + 0.5 * (YEARS - 1951))


def test_negative_values_rule_out_the_scale_form():
    assert judge_quantity(noise() - 45, YEARS, {}, "rain")[:2] == (Zero.NOTHING, False)


def test_unseen_years_choose_for_an_unknown_quantity_and_a_tie_goes_to_the_shift():
    def chosen(make):
        return np.mean([judge_quantity(make(seed), YEARS, {}).scale_form for seed in range(20)])

    assert chosen(lambda seed: multiplied(20, seed)) > 0.9
    assert chosen(lambda seed: noise(20, seed) * np.geomspace(1, 4, 20)) > 0.6
    assert chosen(lambda seed: noise(20, seed) + 0.4 * (YEARS - 1951)) == 0
    assert chosen(lambda seed: noise(20, seed)) <= 0.1
    assert chosen(lambda seed: noise(1, seed)) <= 0.15


@pytest.mark.parametrize(("name", "sites"), [("pr", 1), (None, 1), (None, 12)])
def test_rescaled_data_give_rescaled_levels(name, sites):
    data = xr.DataArray(multiplied(sites), {"year": YEARS[:, 0].astype(int)}, ("year", "station"), name)
    levels = []
    # Without a name or a unit, one series cannot show that it is rain.
    for units, factor in (RAIN_UNITS | ({None: 7} if name or sites > 1 else {})).items():
        fit = (data * factor).assign_attrs({"units": units} if units else {}).maxid.fit_margins()
        levels.append(fit.maxid.return_level(100, year=2020)["return_level"].values / factor)
    np.testing.assert_allclose(levels, [levels[0]] * len(levels), rtol=1e-4)
