"""What kind of quantity the data are, and so which form a fit takes. The same data in another unit are the same kind.

Only the dimension of a unit counts, and all the dimensions in which rain is given count alike.
"""

import re
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.geometry.sampling import sample_sites
from xmaxid.margins.dry_years import MOSTLY_DRY, is_dry
from xmaxid.margins.form_choice import favours_scale
from xmaxid.margins.low_values import Zero
from xmaxid.margins.screening import site_quantile
from xmaxid.parallel.chunked import Values, by_site, observed
from xmaxid.units.conversion import is_convertible, is_length, same_units, temperature_scale, usual_spelling
from xmaxid.units.udunits import parse_unit

ZERO_MARK = "xmaxid_zero"
"""An attribute that holds the name of a `Zero`, where that was judged from other data of the same quantity."""
_DEGREES = re.compile(r"celsius|centigrade|fahrenheit|kelvin|[℃℉]|(deg(rees?|s)?|[°º˚]|\bo)[\s._]*[cfk]\b")
_DIFFERENCES = re.compile(r"anomaly|change|tendency|difference")  # In a standard name.
_NAMES = {
    "anomaly": r"anom(al\w+|s)?|departures?",
    "temperature": r"\w*temp|temperat\w+|tas(max|min)?|t(max|min|mean|avg|g)|t[xn][xn]?|t2m|m[xn]2t|sst|wind chill",
    "level": r"(sea|water|lake|river|flood|groundwater|reservoir) ?(level|stage|(surface )?(height|elevation))s?"
    r"|ga(u)?ge height|tides?|tidal|surges?|zos|ssh",
    "amount": r"precip\w*|rain\w*|pr|prcp|ppt|rr|tp|rx\d+(day|h|hr)|snow\w*|snwd|swe|runoff|discharges?|\w*flows?"
    r"|volume transport|(sfc)?wind\w*|gusts?",
}
"""Whole words, in the order in which they are tried."""
_BARE_LEVEL = re.compile(r"\b(levels?|stages?)\b")  # Rain and wind may be "at the surface level", so this comes last.
_RAIN_UNITS = ("m", "m s-1", "kg m-2", "kg m-2 s-1")  # A level is a length too, so these are only a hint.
_RAIN = re.compile(r"\b(precip(itation)?|rain(fall)?|snowfall|pr|prcp|ppt|rr|tp)\b")
_WIND = re.compile(r"\b((sfc)?wind\w*|gusts?)\b")
_ONLY_RAIN_UNITS = ("mm", "mm d-1", "mm h-1", "kg m-2", "kg m-2 s-1")  # Unless a name says otherwise.
_NOISE = 0.01  # Of a typical value. Regridding and packing leave negative values as small as this.
_CALM = 0.1  # In m/s: under any yearly maximum of wind, and far over any rate of rain.
# The interquartile range of yearly maxima over their median is 0.2 to 0.7 for rain, and under this for temperature in
# any usual unit, but for the coldest places in degrees Celsius. Under it the two forms hardly differ.
_LARGE_SPREAD = 0.15
_MOST_DRY_SITES = 0.03  # One gauge in thirty. A few desert cells must not take the scale form from a continent.
_MOST_SITES = 500  # Enough to find the typical spread, and to compare the forms.


class Quantity(NamedTuple):
    zero: Zero
    scale_form: bool
    reason: str
    """Why it takes that form, as a clause."""

    @property
    def never_negative(self) -> bool:
        return self.zero is Zero.FLOOR


def judge_quantity(
    values: Values, years: Floats, attrs: Mapping[Hashable, Any], name: str = "", *, too_dry: int = MOSTLY_DRY
) -> Quantity:
    """Of `values` [record, site] in the user's sign, in `years` [record, 1], with their attributes and their name.

    Sites that are zero in one year of `too_dry` call for the shift form.
    """
    some = values[:, sample_sites(np.flatnonzero(observed(values).any(axis=0)), _MOST_SITES)]
    typical = float(np.median(np.nanmean(np.abs(some), axis=0)))
    marked = Zero.__members__.get(str(attrs.get(ZERO_MARK)))
    kind = None if marked else _kind(attrs, name, typical)
    if kind in ("anomaly", "temperature"):
        return Quantity(Zero.NOTHING, False, f"it is {'an' if kind == 'anomaly' else 'a'} {kind}")
    if np.nanmin(by_site(np.fmin.reduce, values)) < -_NOISE * typical:
        return Quantity(Zero.NOTHING, False, "it has negative values")
    if marked:
        return Quantity(marked, False, "its kind was judged from other data")
    if kind == "level":
        return Quantity(Zero.DATUM, False, "it is a level")
    if is_dry(some, too_dry).mean() > _MOST_DRY_SITES:
        return Quantity(Zero.FLOOR, False, "it has many dry years, which that form alone can fit")
    if kind == "amount":
        return Quantity(Zero.FLOOR, True, "it is an amount, such as rain, wind or flow")
    lower, median, upper = site_quantile(some, (0.25, 0.5, 0.75))
    if np.median(upper - lower - _LARGE_SPREAD * median) < 0:
        return Quantity(Zero.DATUM, False, "its kind is unknown, and it varies little against its level")
    may_be_rain = any(is_convertible(attrs.get("units"), unit) for unit in _RAIN_UNITS)
    scale_form = favours_scale(some, years, on_a_tie=may_be_rain)
    if scale_form != may_be_rain:
        return Quantity(Zero.FLOOR, scale_form, "that form predicts unseen years better")
    known = "it has the unit and the spread of rain" if may_be_rain else "its kind is unknown"
    return Quantity(Zero.FLOOR, scale_form, f"{known}, and the other form does not predict unseen years better")


def is_rain(attrs: Mapping[Hashable, Any], name: str = "") -> bool:
    """Whether the names, or else the units, are those of rain or snowfall, whose days add up."""
    kind, units = _kind(attrs, name, typical=0), str(attrs.get("units") or "")
    if kind is None:
        return bool(units) and any(same_units(units, unit) for unit in _ONLY_RAIN_UNITS)
    return kind == "amount" and any(_RAIN.search(text) for text in _names(attrs, name))


def is_anomaly(attrs: Mapping[Hashable, Any], name: str = "") -> bool:
    """Whether the names or the units say that the values are departures, which convert with no change of origin."""
    in_units = re.search(_NAMES["anomaly"], str(attrs.get("units", "")).lower())
    is_difference = attrs.get("units_metadata") == "temperature: difference"
    return bool(in_units) or is_difference or _kind_by_names(attrs, name) == "anomaly"


def is_signed(attrs: Mapping[Hashable, Any], name: str = "") -> bool:
    """Whether it is a temperature, a level or an anomaly, whose zero is no floor."""
    return _kind(attrs, name, typical=0) in ("temperature", "level", "anomaly")


def may_be_weather(attrs: Mapping[Hashable, Any], name: str = "") -> bool:
    """Whether it is rain, wind or a temperature, or nothing says otherwise. Flow, lying snow and sunshine are not."""
    kind, units = _kind(attrs, name, typical=0), usual_spelling(str(attrs.get("units") or ""))
    if kind is None and is_length(units):  # Other lengths are those of snow depths and of levels.
        return same_units(units, "mm") or same_units(units, "inch")
    if kind is None:
        return parse_unit(units) is None or any(is_convertible(units, unit) for unit in _RAIN_UNITS)
    is_wind = any(_WIND.search(text) for text in _names(attrs, name))
    return kind in ("temperature", "anomaly") or is_wind or is_rain(attrs, name)


def _names(attrs: Mapping[Hashable, Any], name: str) -> list[str]:
    """As plain words. The standard name is the surest, and the variable's own name the least so."""
    texts = attrs.get("standard_name", ""), attrs.get("long_name", ""), name
    return [re.sub(r"[\W_]+", " ", str(text).lower()) for text in texts]


def _kind(attrs: Mapping[Hashable, Any], name: str, typical: float) -> str | None:
    """One of `_NAMES`, if the units or the names tell it. `typical` is the size of a value."""
    units, named = usual_spelling(str(attrs.get("units") or "")), _kind_by_names(attrs, name)
    if named == "anomaly":
        return named
    if _DEGREES.search(units.lower()) or temperature_scale(units):
        return "temperature"
    unit = parse_unit(units)
    is_wind = unit is not None and is_convertible(units, "m s-1") and typical * unit.scale > _CALM
    return "amount" if is_wind or is_convertible(units, "m3 s-1") else named


def _kind_by_names(attrs: Mapping[Hashable, Any], name: str) -> str | None:
    standard_name, texts = str(attrs.get("standard_name", "")), _names(attrs, name)
    if _DIFFERENCES.search(standard_name) or re.search(rf"\b({_NAMES['anomaly']})\b", " ".join(texts)):
        return "anomaly"
    for text in texts:
        text = re.sub(r"above (mean )?sea level", "", text)
        for kind, words in _NAMES.items():
            if re.search(rf"\b({words})\b", text):
                return kind
    return "level" if _BARE_LEVEL.search(" ".join(texts)) else None
