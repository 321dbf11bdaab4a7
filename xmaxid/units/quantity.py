"""Whether the data are a quantity that cannot be negative, such as rain."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from xmaxid.geometry.sampling import sample_sites
from xmaxid.parallel.chunked import Values, by_site, observed
from xmaxid.units.conversion import is_convertible, is_length, is_temperature, same_units, usual_spelling

_AMOUNTS = re.compile(
    r"precipitation|rainfall|snowfall|snow_(amount|thickness)|runoff|discharge|volume_transport|wind_speed"
)
_DIFFERENCES = re.compile(r"anomaly|change|tendency|difference")
# Names of quantities whose zero is a convention, with the usual abbreviations of temperatures.
_NO_TRUE_ZERO = re.compile(
    r"temperature|(sea|water) (level|surface height)|\b(tides?|surges?|temp|tas|tasm(ax|in)|tm(ax|in)|t[xn][xn]|t2m)\b"
)
_RATES = ("m s-1", "kg m-2", "kg m-2 s-1", "m3 s-1")  # Wind and rain rates, rain, its flux, and flow.
_DEPTHS = ("mm", "inch")  # Other lengths are as often sea levels, whose zero is a convention.
# The standard deviation of yearly maxima over their mean is 0.2 to 0.5 for rain, and under 0.1 for temperature in any
# usual unit, but for the coldest places in degrees Celsius.
_LARGE_SPREAD = 0.15
_NOISE = 0.01  # Of a typical value. Regridding and packing leave negative values as small as this.
_MOST_SITES = 2000  # Enough to find the typical spread.


def why_never_negative(values: Values, attrs: Mapping[Hashable, Any]) -> str | None:
    """The reason to hold that `values` [record, site] cannot be negative, if there is one."""
    units, name = attrs.get("units") or None, str(attrs.get("standard_name", ""))
    words = f"{name} {attrs.get('long_name', '')}".lower().replace("_", " ").replace("-", " ")
    sites = np.flatnonzero(observed(values).any(axis=0))
    some = values[:, sample_sites(sites, _MOST_SITES)]
    lowest = np.nanmin(by_site(np.fmin.reduce, values))
    means = np.nanmean(some, axis=0)
    if lowest < -_NOISE * np.median(np.abs(means)) or _DIFFERENCES.search(name) or "anomal" in words:
        return None
    if _AMOUNTS.search(name):
        return f"its standard name is {name}"
    if any(is_convertible(units, rate) for rate in _RATES):
        return f"it is in {units}"
    if _NO_TRUE_ZERO.search(words) or (units and is_temperature(usual_spelling(str(units)))):
        return None
    if is_length(units) and any(same_units(units, depth) for depth in _DEPTHS) and "sea" not in name:
        return f"it is in {units}"
    if lowest >= 0 and np.median(np.nanstd(some, axis=0) - _LARGE_SPREAD * means) > 0:
        return "no value is, and its spread is large against its level"
    return None
