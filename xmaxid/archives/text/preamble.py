"""What the lines above a header say: the scale and units of the values, and where a station stands."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xmaxid.archives.station_labels import split_units
from xmaxid.archives.text.numerals import parse_angle
from xmaxid.labelled.coordinate_names import bare_name
from xmaxid.units.conversion import METRES, to_degrees, usual_spelling

UNIT_WORDS = {
    r"(?:(?:degrees?|graden|grad|deg\.?|°|º) ?)?(?:celsius|c)|graden": "degC",
    r"(?:degrees?|deg\.?|°|º) ?(?:fahrenheit|f)": "degF",
    r"mm/d(?:ay)?": "mm d-1",
    r"mm/h(?:our|r)?": "mm h-1",
    r"mm|millimet(?:er|re)s?": "mm",
    r"cm|centimet(?:er|re)s?": "cm",
    r"m/s|m s-1|met(?:er|re)s per second": "m s-1",
    r"m3/s": "m3 s-1",
    r"m|met(?:er|re)s?": "m",
    r"inch(?:es)?": "inch",
    r"hpa": "hPa",
    r"hours?|uur|uren": "h",
}
FRACTIONS = {r"0[.,]1|1/10|tenths?|tienden?|zehntel|dixi[eè]mes?": 10, r"0[.,]01|1/100|hundredths?": 100}
"""The words for a step of the stored numbers, and what they are divided by."""
SCALE = re.compile(
    rf"(?:\b(?:in|en|units?|einheit)\b(?: of)?[ :=]*|[(\[] *)(?P<step>{'|'.join(FRACTIONS)})(?![\d.,]\d|\d)"
    rf"(?:ths?)? *(?:of (?:an? )?|de )?(?:(?P<units>{'|'.join(UNIT_WORDS)})(?![\w/]))?",
    re.IGNORECASE,
)
NO_SCALE = re.compile(
    r"resolution|precision|accura|uncertain|rounded|nearest|threshold|at least|or (?:more|less)|elevation|altitude"
    r"|aufl[öo]sung|genauigkeit|précision|résolution|nauwkeurig",
    re.IGNORECASE,
)
"""With one of these words on its line, a step such as 0.1 mm may be something else than the scale of the values."""
PLAIN_UNITS = re.compile(rf"\(in (?P<units>{'|'.join(UNIT_WORDS)})\)", re.IGNORECASE)
FACT = re.compile(r'^[#" ]*([A-Za-z][\w ]*?(?: ?\([^()\n]*\))?)"? *(?:::?|[=,;\t])[ "\t]*([^"\n]*?)[ ",;\t]*$', re.M)
FACT_NAMES = {
    "station": "stationcode climateidentifier bureauofmeteorologystationnumber",
    "station_name": "stationname",
    "lon": "longitude lon",
    "lat": "latitude lat",
    "alt": "elevation altitude heightofstationabovemeansealevel",
}
NUMBER = r"(-?\d+(?:\.\d+)?)"
POSITIONS = (
    re.compile(rf"\bLat {NUMBER},? Lon {NUMBER}(?:,? *{NUMBER} ?m)?"),  # The Met Office
    re.compile(rf"coordinates: *{NUMBER}N, *{NUMBER}E(?:, *{NUMBER}m)?"),  # Climate Explorer
)
KNMI_STATION = re.compile(rf"^[# ]*(\d+):? +{NUMBER} +{NUMBER} +{NUMBER} +(.*?)[\s,;]*$", re.MULTILINE)


@dataclass(frozen=True)
class Legend:
    """What is said of a column's numbers."""

    divisor: int = 1
    units: str | None = None
    has_trace_code: bool = False
    """Whether -1 stands for an amount too small to measure."""
    is_sure: bool = True
    """Whether the words can only mean a scale."""


def spell_units(units: str) -> str:
    """The CF spelling of units that may be written out in words."""
    spelt = (usual for words, usual in UNIT_WORDS.items() if re.fullmatch(words, units.strip(), re.IGNORECASE))
    return next(spelt, usual_spelling(units))


def read_legend(text: str, is_prose: bool = False) -> Legend | None:
    """The scale or the units in a description such as "rain (in 0.1 mm)". Prose may also say "in Tenth Street"."""
    has_trace_code = re.search(r"-1 (for|voor)\b", text) is not None
    for scale in SCALE.finditer(text):
        if scale["units"] or scale[0][0] not in "([":  # A bare number in brackets may be anything.
            divisor = next(by for words, by in FRACTIONS.items() if re.fullmatch(words, scale["step"], re.IGNORECASE))
            *_, before = text[: scale.start()].split("\n")
            after, *_ = text[scale.end() :].split("\n")
            runs_on = is_prose and not scale["units"] and after[:1].isalpha()
            is_sure = not (runs_on or NO_SCALE.search(f"{before} {after}"))
            return Legend(divisor, scale["units"] and spell_units(scale["units"]), has_trace_code, is_sure)
    plain = PLAIN_UNITS.search(text)
    return plain and Legend(1, spell_units(plain["units"]), has_trace_code)


def _entry(title: str) -> re.Pattern[str]:
    """A line that begins with a column's name, and the indented lines that continue it."""
    name = re.escape(split_units(title)[0])
    start = rf'^[#" \t]*(?:\d+- ?\d+ +)?{name}(?: *[=:\[(]| +-+ |  )'
    return re.compile(rf"{start}.*(?:\n#? {{5,}}(?!\S+ *[=:])\S.*)*", re.IGNORECASE | re.MULTILINE)


def column_legend(preamble: str, title: str) -> Legend | None:
    """What a line such as "RD = rain in 0.1 mm", or Climate Explorer's "# tx [Celsius]", says of a column."""
    for entry in _entry(title).finditer(preamble):
        if legend := read_legend(entry[0]):
            return legend
        if bracketed := re.match(r"[^\[=:]*\[([^\]]+)\]", entry[0]):
            return Legend(1, spell_units(bracketed[1]))
    return None


def general_scale(preamble: str, titles: Sequence[str]) -> Legend | None:
    """A scale that is stated without naming a column, as in "Daily rainfall in tenths of mm"."""
    if not SCALE.search(preamble):
        return None
    for title in filter(None, titles):
        preamble = _entry(title).sub("", preamble)
    prose = re.sub(r"(?m)^[# ]*[A-Z0-9]+ *[=:] .*", "", preamble)  # These lines name columns that are absent.
    legend = read_legend(prose, is_prose=True)
    return legend if legend and legend.divisor > 1 else None


def station_facts(preamble: str) -> dict[str, Any]:
    """The id, name and position of the one station that a preamble describes, as far as it does."""
    facts: dict[str, Any] = {}
    for pattern in POSITIONS:
        for lat, lon, alt in pattern.findall(preamble):  # A station that has moved has its latest place last.
            facts |= {"lon": float(lon), "lat": float(lat), "alt": float(alt or "nan")}
    for title, text in FACT.findall(preamble):
        name, units = split_units(title)
        role = next((role for role, names in FACT_NAMES.items() if bare_name(name) in names.split()), None)
        if role and text and (fact := _read_fact(role, text, units or "")) is not None:
            facts[role] = fact
    return facts


def _read_fact(role: str, text: str, units: str) -> str | float | None:
    if role == "alt":
        height = re.fullmatch(rf"{NUMBER} *(\w*)", text)
        metres = METRES.get(usual_spelling(height[2] or units or "m")) if height else None
        return float(height[1]) * metres if height and metres and float(height[1]) > -999 else None
    if role in ("lon", "lat"):
        angle = parse_angle(re.sub(r" *degrees_(east|north)$", "", text))
        return None if angle is None else float(to_degrees(np.array(angle), units, is_signed=False))
    return text


def listed_stations(preamble: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """The stations that KNMI lists above its data."""
    if "LON(east)" in preamble:
        for station, lon, lat, alt, name in KNMI_STATION.findall(preamble):
            yield station, {"lon": float(lon), "lat": float(lat), "alt": float(alt), "station_name": name}
