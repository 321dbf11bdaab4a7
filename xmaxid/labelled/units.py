"""Units: compared and converted by UDUNITS, and tidied where files spell them in ways that it does not know."""

import re
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array
from xmaxid.errors import InputError

TIME_UNITS = {1: "d|day|days", 24: "h|hr|hour", 1440: "min|minute", 86_400: "s|sec|second"}
"""Spellings of a unit of time, by how many of it make a day."""
ANY_TIME = "|".join(TIME_UNITS.values())
SYNONYMS = {
    "degC": ("°c", "ºc", "c", "degc", "celsius", "degreec", "degreesc", "degreecelsius", "degreescelsius"),
    "degF": ("°f", "ºf", "f", "degf", "fahrenheit", "degreef", "degreesf"),
    "K": ("k", "kelvin", "degk"),
    "m": ("m", "meter", "meters", "metre", "metres", "masl", "ma.s.l."),
    "km": ("km", "kilometer", "kilometers", "kilometre", "kilometres"),
    "ft": ("ft", "foot", "feet"),
    "m s-1": ("m/s", "ms-1"),
    "mm d-1": ("mm/d", "mm/day", "mmd-1", "mmday-1"),
    "W m-2": ("w/m2", "wm-2"),
    "h": ("hours",),
}
METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048}
LOWEST_LAND, HIGHEST_LAND = -450, 9000  # Metres, just beyond the shore of the Dead Sea and the top of Everest.


def _parse(text: str | None) -> Any:
    import cf_units

    try:
        with cf_units.suppress_errors():
            return cf_units.Unit(text) if text else None
    except ValueError:
        return None


def same_units(first: str | None, second: str | None) -> bool:
    """Whether two spellings mean one unit. A missing unit is taken on trust."""
    if not first or not second or first == second:
        return True
    unit = _parse(first)
    return unit is not None and bool(unit == _parse(second))


def is_temperature(units: str) -> bool:
    unit = _parse(units)
    return unit is not None and bool(unit.is_convertible("K"))


def is_length(units: str | None) -> bool:
    unit = _parse(units)
    return unit is not None and bool(unit.is_convertible("m"))


def in_units(values: xr.Variable, units: str | None, name: str) -> xr.Variable:
    """`values` as floats in `units`. A change of origin is refused: it would be wrong for an anomaly."""
    if values.dtype.kind not in "iufb":
        raise InputError(f"The covariate {name!r} must be numeric, but it holds {values.dtype} values.")
    given = values.attrs.get("units")
    converted = xr.Variable(values.dims, values.values.astype(float), values.attrs)
    if same_units(given, units):
        return converted
    source, target = _parse(str(given)), _parse(str(units))
    if source is None or target is None or not source.is_convertible(target) or source.convert(0.0, target) != 0:
        raise InputError(
            f"{name!r} is given in {given!r}, but the model has it in {units!r}. "
            f"Convert it, and set its 'units' attribute to {units!r}."
        )
    return xr.Variable(values.dims, source.convert(converted.values, target), {**values.attrs, "units": units})


def usual_spelling(units: str) -> str:
    """The CF spelling of a common unit; any other unit as it is."""
    bare = re.sub(r"[\s_^*]", "", units.lower())
    return next((usual for usual, spellings in SYNONYMS.items() if bare in spellings), units.strip())


def units_of_sum(units: str, per_day: int) -> str:
    """The units of a sum over time steps. An amount keeps its units; a rate is multiplied by the step."""
    if shortened := _without_rate(units, TIME_UNITS.get(per_day)):
        return shortened
    if _without_rate(units, ANY_TIME):
        return f"{units} d" if per_day == 1 else f"{units} ({24 / per_day:g} h)"
    return units


def _without_rate(units: str, time_unit: str | None) -> str | None:
    pattern = rf"\s*(/|\bper\b)\s*({time_unit})\b|[\s.*]+({time_unit})(\^|\*\*)?-1\b"
    shortened, count = re.subn(pattern, "", units, count=1)
    return shortened if count and time_unit else None


def to_degrees(angles: Array, units: str, is_signed: bool = True) -> Array:
    """Longitudes or latitudes in degrees east or north. Unless `is_signed`, a minus only repeats "west" or "south"."""
    if units.lower().startswith("rad"):
        return np.degrees(angles)
    if re.fullmatch(r"(°|º|deg|degrees?)?[_ ]?(w|west|s|south)", units.strip(), re.IGNORECASE):
        return -angles if is_signed else -np.abs(angles)
    return angles


def to_metres(heights: Array, units: object, where: str) -> Array:
    """Station heights in metres, with NaN for codes such as -999.9. Heights without units are taken as metres."""
    usual = usual_spelling(str(units or "m"))
    factor = METRES.get(usual) or METRES.get(usual_spelling(usual.split()[0]))
    if factor is None:
        raise InputError(f"{where} gives station heights in '{units}'. Give them in m, km or ft.")
    is_code = (heights < LOWEST_LAND / factor) | (heights > HIGHEST_LAND / factor)
    is_code |= np.isin(np.abs(heights), (9999, 9999.9)) | (heights == -999) | np.isclose(heights, -999.9)
    return np.where(is_code, np.nan, heights * factor)
