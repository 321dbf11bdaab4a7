"""What a unit means, when it is written in the grammar of UDUNITS, as CF files write it.

pint knows the names. Loading it takes longer than a small fit, so the names that climate data mostly use are listed
here, and pint is asked only about the others. cf-xarray's registry is not used, because importing it replaces the
registry of the user's own program and imports matplotlib.
"""

import math
import re
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any

DIMENSIONS = ("[length]", "[mass]", "[time]", "[temperature]", "[current]", "[substance]", "[luminosity]")


@dataclass(frozen=True)
class Unit:
    """A value in this unit is `scale * value + offset` in SI units, which have these `powers` of the `DIMENSIONS`."""

    scale: float
    powers: tuple[float, ...] = (0,) * len(DIMENSIONS)
    offset: float = 0.0

    def __mul__(self, other: "Unit") -> "Unit":
        """In a product, such as degree days, a temperature is a difference and has no offset."""
        return Unit(self.scale * other.scale, tuple(map(sum, zip(self.powers, other.powers, strict=True))))

    def __pow__(self, power: int) -> "Unit":
        return self if power == 1 else Unit(self.scale**power, tuple(power * each for each in self.powers))

    def equals(self, other: "Unit") -> bool:
        """Whether the two are one unit, but for rounding."""
        same_size = math.isclose(self.scale, other.scale, rel_tol=1e-12)
        return self.powers == other.powers and same_size and math.isclose(self.offset, other.offset, abs_tol=1e-9)


def _si(scale: float, m: int = 0, kg: int = 0, s: int = 0, kelvin: int = 0, offset: float = 0.0) -> Unit:
    return Unit(scale, (m, kg, s, kelvin, 0, 0, 0), offset)


YEAR = 31_556_925.9747  # Seconds. UDUNITS has the tropical year, where pint has the Julian one.
_DEGREE = "deg(ree)?s?_?"
COMMON = (
    ("m", "met(er|re)s?", _si(1, m=1)),
    ("in", "inch(es)?", _si(0.0254, m=1)),
    ("ft", "foot|feet", _si(0.3048, m=1)),
    ("", "us_survey_f(oo|ee)t", _si(1200 / 3937, m=1)),
    ("mi", "miles?", _si(1609.344, m=1)),
    ("L|l", "lit(er|re)s?", _si(1e-3, m=3)),
    ("g", "grams?", _si(1e-3, kg=1)),
    ("s", "sec(ond)?s?", _si(1, s=1)),
    ("min", "minutes?", _si(60, s=1)),
    ("h|hr", "hours?", _si(3600, s=1)),
    ("d", "days?", _si(86_400, s=1)),
    ("", "weeks?", _si(7 * 86_400, s=1)),
    ("", "months?", _si(YEAR / 12, s=1)),
    ("yr", "years?", _si(YEAR, s=1)),
    ("kt|kts", "knots?", _si(1852 / 3600, m=1, s=-1)),
    ("K|°K", f"kelvins?|{_DEGREE}k(elvin)?", _si(1, kelvin=1)),
    ("°C|℃", f"celsius|{_DEGREE}c(elsius)?", _si(1, kelvin=1, offset=273.15)),
    ("°F|℉", f"fahrenheit|{_DEGREE}f(ahrenheit)?", _si(5 / 9, kelvin=1, offset=459.67 * 5 / 9)),
    ("Pa", "pascals?", _si(1, m=-1, kg=1, s=-2)),
    ("", "bars?", _si(1e5, m=-1, kg=1, s=-2)),
    ("J", "joules?", _si(1, m=2, kg=1, s=-2)),
    ("W", "watts?", _si(1, m=2, kg=1, s=-3)),
    ("%", "percent", _si(0.01)),
    ("rad", "radians?|counts?", _si(1)),
    ("°", "degrees?(_?[ne]|_north|_east)?", _si(math.pi / 180)),
    ("", "degrees?(_?w|_west)", _si(-math.pi / 180)),
)
"""The symbols, in which capitals matter; the names, in which they do not; and the unit."""
PREFIXES = {"": 1.0, "k": 1e3, "kilo": 1e3, "h": 1e2, "hecto": 1e2, "c": 1e-2, "centi": 1e-2, "m": 1e-3, "milli": 1e-3}
PREFIXED = re.compile(r"m|g|s|Pa|J|W|(?i:(met(er|re)|gram|pascal|bar)s?)")
"""Only these take a prefix here, since others would hide a symbol: "cd" is no centiday, and "mph" no prefixed unit."""

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_FACTOR = re.compile(rf"(?P<name>[%℃℉]|(?:°|[^\W\d])[^\W\d]*)|(?P<number>{_NUMBER})|\(")
_POWER = re.compile(r"(?:\^|\*\*)?([+-]?\d+)")
_OPERATOR = re.compile(r"(?P<divide>\s*/\s*|\s+(?i:per)\s+)|\s*[*·]\s*|[.-]|\s*")
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")


@lru_cache(maxsize=1024)
def parse_unit(text: str) -> Unit | None:
    """The meaning of units such as "kg m-2 s-1", "mm/day" or "K @ 273.15"; None if they are not understood."""
    product, shifted, origin = text.translate(_SUPERSCRIPTS).partition("@")
    try:
        unit, rest = _product(product.strip())
        if shifted:
            unit = replace(unit, offset=unit.offset + unit.scale * float(origin))
    except (ValueError, ArithmeticError, RecursionError):
        return None
    return unit if unit.scale and math.isfinite(unit.scale) and not rest else None


def _product(text: str) -> tuple[Unit, str]:
    """The factors up to a closing bracket or the end, taken from left to right, and the text after them."""
    unit, text = _factor(text)
    while text and not text.startswith(")") and (operator := _OPERATOR.match(text)):
        factor, text = _factor(text[operator.end() :])
        unit *= factor ** (-1 if operator["divide"] else 1)
    return unit, text


def _factor(text: str) -> tuple[Unit, str]:
    """One name, number or bracket with its power, and the text after it."""
    if not (start := _FACTOR.match(text)):
        raise ValueError(text)
    text = text[start.end() :]
    if start["name"] or start["number"]:
        unit = _named(start["name"]) if start["name"] else Unit(float(start["number"]))
    else:
        unit, text = _product(text)
        if not text:
            raise ValueError("A bracket is not closed.")
        text = text[1:]
    power = _POWER.match(text)
    return (unit ** int(power[1]), text[power.end() :]) if power else (unit, text)


def _named(name: str) -> Unit:
    for prefix, factor in PREFIXES.items():
        stem = name[len(prefix) :]
        has_prefix = (name.lower() if len(prefix) > 1 else name).startswith(prefix)
        if has_prefix and (not prefix or PREFIXED.fullmatch(stem)):
            for symbols, names, unit in COMMON:
                if stem in symbols.split("|") or re.fullmatch(names, stem, re.IGNORECASE):
                    return replace(unit, scale=factor * unit.scale)
    return _ask_pint(name)


def _ask_pint(name: str) -> Unit:
    import pint

    try:
        zero, one = (_registry().Quantity(value, name).to_base_units() for value in (0.0, 1.0))
    except (pint.PintError, AttributeError, TypeError) as error:
        raise ValueError(name) from error
    if set(one.dimensionality) - set(DIMENSIONS):
        raise ValueError(name)
    powers = tuple(one.dimensionality.get(dimension, 0) for dimension in DIMENSIONS)
    return Unit(one.magnitude - zero.magnitude, powers, zero.magnitude)


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
