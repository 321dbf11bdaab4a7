"""The words on a figure. Whatever comes from the data goes through `plain`, so that it stays text."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.model.model import Model

SYNTHETIC = "Synthetic data"

_UNITS = {
    "degc": "°C",
    "celsius": "°C",
    "degree_celsius": "°C",
    "degrees_celsius": "°C",
    "degf": "°F",
    "1": "",
    "percent": "%",
}


def plain(text: object) -> str:
    """Text that matplotlib draws as it is, instead of reading a formula between dollar signs."""
    return str(text).replace("$", r"\$")


def is_synthetic(attrs: Mapping[Hashable, Any]) -> bool:
    return "synthetic" in str(attrs.get("source", "")).lower()


def symbol(units: str | None) -> str:
    return _UNITS.get(str(units).lower(), units or "")


def with_units(name: str, units: str | None) -> str:
    return f"{name} ({symbol(units)})" if symbol(units) else name


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def number(value: Any) -> str:
    value = np.asarray(value).item()
    return f"{value:g}" if isinstance(value, float) else str(value)


def rounded(value: Any, digits: int) -> float:
    """To significant digits."""
    return float(f"{float(value):.{digits}g}")


def setting(name: Hashable, label: xr.DataArray) -> str:
    """One value of a coordinate, as a title gives it."""
    if name == "period":
        return f"{number(label)}-year level"
    if name == "year":
        return number(label)
    return f"{name} = {number(label)} {symbol(label.attrs.get('units'))}".strip()


def climate_names(model: Model, given: Iterable[str]) -> list[Hashable]:
    """The coordinates that say which climate an answer is for."""
    varying = [name for name in model.names if model.varies_in_time(name)]
    return list(filter(None, ["year", *varying, *given, model.layout.member]))


def settings(data: xr.DataArray | xr.Dataset, names: Iterable[Hashable]) -> str:
    """Those of `names` that have a single value in `data`."""
    single = [name for name in dict.fromkeys(names) if name in data.coords and not data[name].ndim]
    return ", ".join(setting(name, data[name]) for name in single if data[name].dtype.kind not in "M")
