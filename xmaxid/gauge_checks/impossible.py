"""Which wild values no local weather can explain. Only these are left out of a fit."""

import math
from typing import NamedTuple

import xarray as xr

from xmaxid.units.conversion import is_convertible, is_temperature, usual_spelling
from xmaxid.units.quantity import is_rain
from xmaxid.units.udunits import parse_unit

_MOST_RAIN = {"m": 1.825, "kg m-2": 1825, "m s-1": 1.825 / 86400, "kg m-2 s-1": 1825 / 86400}
"""The world's record for a day, by the WMO: Foc-Foc on La Réunion, 1966."""
_MOST_WIND = {"m s-1": 113.3}  # The world's record: Barrow Island, 1996.
_MOST_CONTRAST = 25.0  # In kelvin, beyond the usual difference from the neighbours.
_MOST_GAP = 10.0
"""In kelvin, beyond all the gauge's other values of that month, as in GHCN-Daily's gap check. A contrast alone may be
real: in January 1943 an inversion left Lead, South Dakota, 38 K warmer than Deadwood next to it."""


class Limits(NamedTuple):
    """In the data's units. Without known units nothing is impossible."""

    value: float = math.inf
    contrast: float = math.inf
    """Between a gauge and what its neighbours let one expect."""
    gap: float = math.inf
    """Between a value and the gauge's other values of that month."""


def limits_of(data: xr.DataArray) -> Limits:
    units = usual_spelling(str(data.attrs.get("units") or ""))
    if (unit := parse_unit(units)) is None:
        return Limits()
    if is_temperature(units):
        return Limits(contrast=_MOST_CONTRAST / unit.scale, gap=_MOST_GAP / unit.scale)
    records = _MOST_RAIN if is_rain(data.attrs, str(data.name or "")) else _MOST_WIND
    for record_units, record in records.items():
        if is_convertible(units, record_units):
            return Limits(value=record / unit.scale)
    return Limits()
