"""Units: compared, converted, and tidied where files spell them in ways that UDUNITS does not know."""

import re
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xmaxid.arrays import Array
from xmaxid.errors import InputError
from xmaxid.units.udunits import DIMENSIONS, Unit, parse_unit

Data = TypeVar("Data")

TIME_UNITS = {1: "d|days?", 24: "h|hrs?|hours?", 1440: "min|minutes?", 86_400: "s|sec|seconds?"}
"""Spellings of a unit of time, by how many of it make a day."""
ANY_TIME = "|".join([*TIME_UNITS.values(), "week|month|year|yr"])
AMOUNTS = ("mm", "cm", "m", "inch", "kg m-2")
"""The usual units of a sum of rain."""
SYNONYMS = {
    "m": ("m", "meter", "meters", "metre", "metres", "masl", "ma.s.l."),
    "km": ("km", "kilometer", "kilometers", "kilometre", "kilometres"),
    "ft": ("ft", "foot", "feet"),
    "m s-1": ("m/s", "ms-1"),
    "mm d-1": ("mm/d", "mm/day", "mmd-1", "mmday-1"),
    "W m-2": ("w/m2", "wm-2"),
    "h": ("hours",),
}
_DEGREE = "(°|º|˚|o|deg|degs|degree|degrees|grad)?"
_TEMPERATURES = {
    "degC": f"{_DEGREE}(c|cel[sc]ius|centigrades?)(degrees?|°)?|℃",
    "degF": f"{_DEGREE}(f|fah?renheit)(degrees?|°)?|℉",
    "K": f"{_DEGREE}(k|kelvins?)(degrees?)?",
}
"""In small letters, without spaces or punctuation. To UDUNITS a bare C is a coulomb, but no climate file means that."""
METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048}
LOWEST_LAND, HIGHEST_LAND = -450, 9000  # Metres, just beyond the shore of the Dead Sea and the top of Everest.


def _parse(text: object) -> Unit | None:
    return None if text is None else parse_unit(str(text))


def same_units(first: str | None, second: str | None) -> bool:
    """Whether two spellings mean one unit. A missing unit is taken on trust."""
    if not first or not second or first == second:
        return True
    one, other = _parse(first), _parse(second)
    return one is not None and other is not None and one.equals(other)


def is_convertible(units: str | None, other: str | None) -> bool:
    """Whether two units measure one kind of quantity. Units that are missing or not understood measure none."""
    source, target = _parse(units), _parse(other)
    return source is not None and target is not None and source.powers == target.powers


def is_temperature(units: str) -> bool:
    return is_convertible(units, "K")


def is_length(units: str | None) -> bool:
    return is_convertible(units, "m")


def dequantified(data: Data) -> Data:
    """A DataArray or Dataset with pint's units moved to the attribute `units`, also in its coordinates.

    Lazy data stay lazy. Anything else, and data without pint's units, is returned as it is.
    """
    if not isinstance(data, xr.DataArray | xr.Dataset):
        return data
    plain: Any = data
    coords = {name: _dequantified(v) for name, v in data.coords.variables.items() if _is_quantified(v)}
    if coords:
        plain = plain.drop_vars(list(coords)).assign_coords(coords)
    if isinstance(data, xr.Dataset):
        found = {name: _dequantified(v.variable) for name, v in data.data_vars.items() if _is_quantified(v.variable)}
        return plain.assign(found) if found else plain
    if _is_quantified(data.variable):
        variable = _dequantified(data.variable)
        plain = plain.copy(deep=False, data=variable.data).assign_attrs(variable.attrs)
    return plain


def _is_quantified(variable: xr.Variable) -> bool:
    return hasattr(variable._data, "magnitude")  # Unlike `data`, this reads nothing from a file.


def _dequantified(variable: xr.Variable) -> xr.Variable:
    quantity, factors, attrs = variable.data, [], dict(variable.attrs)
    for name, power in sorted(quantity.unit_items(), key=lambda item: item[1] < 0):
        symbol = f"{type(quantity.units)(name):~C}"
        if symbol.startswith("Δ"):
            attrs["units_metadata"] = "temperature: difference"
        symbol = usual_spelling(symbol.lstrip("Δ")) if "°" in symbol else symbol
        # Where pint's symbol means something else in a file, as "a" for a year does, the name is written out.
        word = name if _parse(name) and not same_units(symbol, name) else symbol
        factors.append(word if power == 1 else f"{word}{power:g}")
    attrs["units"] = " ".join(factors) or "1"
    return xr.Variable(variable.dims, quantity.magnitude, attrs, variable.encoding)


def in_units(values: xr.Variable, units: str | None, name: str) -> xr.Variable:
    """`values` as floats in `units`. A change of origin is refused: it would be wrong for an anomaly."""
    values = _dequantified(values) if _is_quantified(values) else values
    if values.dtype.kind not in "iufb":
        raise InputError(f"The covariate {name!r} must be numeric, but it holds {values.dtype} values.")
    given = values.attrs.get("units")
    converted = xr.Variable(values.dims, values.values.astype(float), values.attrs)
    if same_units(given, units):
        return converted
    source, target = _parse(given), _parse(units)
    if not (source and target and source.powers == target.powers and abs(source.offset - target.offset) < 1e-9):
        raise InputError(
            f"{name!r} is given in {given!r}, but the model has it in {units!r}. "
            f"Convert it, and set its 'units' attribute to {units!r}."
        )
    return xr.Variable(values.dims, converted.values * (source.scale / target.scale), {**values.attrs, "units": units})


def usual_spelling(units: str) -> str:
    """The CF spelling of a common unit; any other unit as it is."""
    bare = re.sub(r"[\s_^*]", "", units.lower())
    for usual, spellings in _TEMPERATURES.items():
        if re.fullmatch(spellings, re.sub(r"[.()\[\]-]|â", "", bare)):  # "Â°" is "°" read in another encoding.
            return usual
    return next((usual for usual, spellings in SYNONYMS.items() if bare in spellings), units.strip())


def temperature_scale(units: str | None) -> Unit | None:
    """The scale of a temperature in any spelling, such as "deg. C", "0.1 °C" or "K anomaly"; None for another unit."""
    text = re.sub(r"(?i)\b(anomal(y|ies)\b|delta[_ ])|Δ|\b(relative to|above|wrt)\b.*", "", str(units or ""))
    text = re.sub(r"(?i)^\s*(tenths?( of)?( a)?|1/10) ", "0.1 ", text)
    if not (parts := re.fullmatch(r"\s*(\d*\.?\d+)?(.+)", text)):
        return None
    unit = _parse(usual_spelling(parts[2]))
    if unit is None or not is_temperature(usual_spelling(parts[2])):
        return None
    return replace(unit, scale=unit.scale * float(parts[1] or 1))


def units_of_sum(units: str, per_day: int) -> str:
    """The units of a sum over time steps. An amount keeps its units; a rate is multiplied by the step."""
    if shortened := _without_rate(units, TIME_UNITS.get(per_day)):
        return shortened
    unit = _parse(units)
    # Rain and flow are per second, and a power per second cubed. Energy and pressure, per second squared, are no rates.
    is_rate = unit is not None and unit.powers[DIMENSIONS.index("[time]")] in (-1, -3)
    if not (is_rate or _without_rate(units, ANY_TIME)):
        return units
    summed = f"{units} d" if per_day == 1 else f"{units} ({24 / per_day:g} h)"
    return next((amount for amount in AMOUNTS if same_units(summed, amount)), summed)


def _without_rate(units: str, time_unit: str | None) -> str | None:
    pattern = rf"\s*(/|\bper\b)\s*({time_unit})\b|[\s.*]+({time_unit})(\^|\*\*)?-1\b"
    shortened, count = re.subn(pattern, "", units, count=1)
    return shortened if count and time_unit else None


def to_degrees(angles: Array, units: str, is_signed: bool = True) -> Array:
    """Longitudes or latitudes in degrees east or north. Unless `is_signed`, a minus only repeats "west" or "south"."""
    if units.lower().startswith("rad"):
        return np.degrees(angles)
    is_plural = units.strip().lower() in ("degrees", "degs")  # Its last letter does not stand for south.
    if not is_plural and re.fullmatch(r"(°|º|deg|degrees?)?[_ ]?(w|west|s|south)", units.strip(), re.IGNORECASE):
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
