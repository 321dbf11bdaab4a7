"""The words on a figure. Whatever comes from the data goes through `plain`, so that it stays text."""

import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import xarray as xr

from xmaxid.digits import as_typed
from xmaxid.model.model import Model

SYNTHETIC = "Synthetic data"
SYNTHETIC_CAUTION = f"{SYNTHETIC}: they were simulated, and say nothing about the real climate."

_UNITS = {
    "degc": "°C",
    "celsius": "°C",
    "degree_celsius": "°C",
    "degrees_celsius": "°C",
    "degf": "°F",
    "degrees_c": "°C",
    "deg_c": "°C",
    "fahrenheit": "°F",
    "degree_fahrenheit": "°F",
    "degrees_east": "",
    "degrees_north": "",
    "1": "",
    "percent": "%",
    "mm d-1": "mm/day",
    "mm day-1": "mm/day",
    "m s-1": "m/s",
}
_WORD = re.compile(r"(?:\([^()]{1,16}\)|\S+ = \S+|: |\S)+\s*")
"""Units in brackets, a setting, and the words on either side of a colon stay on one line."""


def plain(text: object) -> str:
    """Text that matplotlib draws as it is, instead of reading a formula between dollar signs."""
    return str(text).replace("$", r"\$")


def wrapped(text: str, inches: float, size: float) -> str:
    """`plain` text, on as many lines as it needs to fit a width in type of `size` points.

    A name with no spaces breaks after its underscores.
    """
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    def fits(line: str) -> bool:
        if len(line) * size < 72 * inches:  # No letter is wider than it is high.
            return True
        return text_to_path.get_text_width_height_descent(line, FontProperties(size=size), False)[0] <= 72 * inches

    lines = []
    for paragraph in text.splitlines():
        line = ""
        for word in _WORD.findall(paragraph):
            for piece in [word] if fits(word.rstrip()) else re.findall(r"[^_]*_|[^_]+", word):
                for part in [piece] if fits(piece.rstrip()) else piece:
                    if line and not fits((line + part).rstrip()):
                        lines.append(line.rstrip())
                        line = ""
                    line += part
        lines.append(line.rstrip())
    return plain("\n".join(lines))


def is_synthetic(attrs: Mapping[Hashable, Any]) -> bool:
    return "synthetic" in str(attrs.get("source", "")).lower()


def symbol(units: str | None) -> str:
    return _UNITS.get(str(units).lower(), units or "")


def with_units(name: str, units: str | None) -> str:
    return f"{name} ({symbol(units)})" if symbol(units) else name


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def levels_are(predictive: bool) -> str:
    return "Predictive levels" if predictive else "Plain levels"


def several_days(result: xr.Dataset) -> str:
    """The window of an answer, as "the sum of 3 days"; or nothing, if it is of single days or of years."""
    window = str(result.attrs.get("window", ""))
    return "" if window == "one day" else window


def setting(name: Hashable, label: xr.DataArray) -> str:
    """One value of a coordinate, as a title gives it."""
    if name == "period":
        return f"{as_typed(label)}-year level"
    if name == "year":
        return as_typed(label)
    if name == "q":  # Rounding would make 0.99995 certain.
        return f"q = {label.item():.7g}"
    units = symbol(label.attrs.get("units"))
    is_plural = units in ("day", "hour") and label != 1
    return f"{name} = {as_typed(label)} {units}{'s' * bool(is_plural)}".strip()


def climate_names(model: Model, given: Iterable[str]) -> list[Hashable]:
    """The coordinates that say which climate an answer is for."""
    varying = [name for name in model.names if model.varies_in_time(name)]
    return list(filter(None, ["year", *varying, *given, model.layout.member]))


def settings(data: xr.DataArray | xr.Dataset, names: Iterable[Hashable]) -> str:
    """Those of `names` that have a single value in `data`."""
    single = [name for name in dict.fromkeys(names) if name in data.coords and not data[name].ndim]
    return ", ".join(setting(name, data[name]) for name in single if data[name].dtype.kind not in "M")
