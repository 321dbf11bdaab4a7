"""Units get the verdicts of UDUNITS itself, which the compliance checker brings along."""

import subprocess
import sys
from itertools import product

import numpy as np
import pytest
import xarray as xr

from xmaxid import InputError
from xmaxid.units.conversion import dequantified, in_units, is_convertible, same_units

COMMON = (
    "K,kelvin,Kelvin,degK,deg_K,degrees_K,degC,deg_C,degree_C,degrees_C,degreesC,Celsius,celsius,degree_Celsius,"
    "degrees_Celsius,°C,degF,°F,fahrenheit,degree_Fahrenheit,K @ 273.15,0.1 degC,degC d,K day,K/day,m,meters,Metres,"
    "km,kilometre,cm,mm,millimeters,0.1 mm,1e-3 m,1000 m,1000.0 m,0.3048 m,ft,feet,in,inches,mi,mm/day,mm/d,mm d-1,"
    "mm day-1,mm day^-1,mm.day-1,mm per day,mm / day,mm/hr,mm h-1,mm/month,mm/year,mm yr-1,mm/(3 h),kg m-2,kg/m2,"
    "kg m**-2,kg/m^2,kg m-2 s-1,kg/m2/s,kg/m^2/s,kg m**-2 s**-1,kg.m-2.s-1,kg/(m2 s),kg m-2 s-1 d,kg m-2 s-1 (3 h),"
    "kg/m²,l/m2,m s-1,m/s,m s**-1,meter second-1,km/h,km h-1,knots,kt,m3 s-1,m3/s,m^3/s,ft3/s,Pa,hPa,kPa,mbar,millibar,"
    "W m-2,W/m2,W/m^2,J m**-2,J kg-1,%,percent,1,1e-3,kg kg-1,g/kg,days,day,d,hours,h,s,seconds,min,degrees,degree,"
    "degrees_east,degrees_north,degree_N,degrees_west,radians"
)
RARE = "C,F,mb,MJ m-2,dm,um,N m-2,atm,ppm,mol m-3,US_survey_foot,yard,degrees C,degR,m of water equivalent,unitless,(m"


def test_verdicts_are_those_of_udunits():
    cf_units = pytest.importorskip("cf_units")
    known = {}
    for spelling in f"{COMMON},{RARE}".split(","):
        try:
            known[spelling] = cf_units.Unit(spelling)
        except ValueError:
            assert not is_convertible(spelling, spelling), spelling
    wrong = []
    for (first, one), (second, other) in product(known.items(), repeat=2):
        convertible = (one / other).is_dimensionless()  # UDUNITS would also convert a unit to its reciprocal.
        zero, unit = one.convert(np.array([0.0, 1.0]), other) if convertible else (np.nan, np.nan)
        same = abs(zero) < 1e-9 and abs(unit - 1) < 1e-9
        if (is_convertible(first, second), same_units(first, second)) != (convertible, same):
            wrong.append((first, second))
        elif zero == 0:
            converted = in_units(xr.Variable((), 1.0, {"units": first}), second, "x")
            assert converted.item() == pytest.approx(unit, rel=1e-9), (first, second)
    assert not wrong


def test_common_units_do_not_load_pint():
    code = f"import sys, xmaxid.units.udunits as u; assert all(map(u.parse_unit, {COMMON!r}.split(',')))"
    subprocess.run([sys.executable, "-c", f"{code}; assert not u._registry.cache_info().misses"], check=True)


@pytest.mark.parametrize("units", [None, "", "m/", "1/0", "m^999999 1e300^9", "m)", "nan", "lambda", "_", "(" * 5000])
def test_nonsense_measures_nothing(units):
    assert not is_convertible(units, "m") and not is_convertible("K", units)


def test_a_change_of_origin_is_refused():
    with pytest.raises(InputError, match="Convert it"):
        in_units(xr.Variable((), 1.0, {"units": "degC"}), "K", "gmst")


@pytest.mark.parametrize("units", ["degC", "degF", "K", "mm d-1", "kg m-2 s-1", "mm year-1", "%", "1"])
def test_pint_s_units_become_an_attribute(units):
    pytest.importorskip("pint_xarray")
    coords = {"x": ("x", [1.0, 2.0], {"units": "km"}), "alt": ("x", [5.0, 6.0], {"units": "m"})}
    plain = xr.DataArray([3.0, 4.0], coords, "x", "rain", {"units": units, "long_name": "rain"}).chunk()
    quantified = plain.pint.quantify(units.replace("-", "^-"))
    assert dequantified(quantified).chunks and dequantified(plain) is plain
    xr.testing.assert_identical(dequantified(quantified), plain)
    xr.testing.assert_identical(dequantified(quantified.to_dataset()), plain.to_dataset())
    assert "units" not in quantified.attrs
