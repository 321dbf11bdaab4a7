"""The names under which files give stations and their positions, and the names under which we return them."""

import re
import unicodedata
from collections.abc import Container, Iterable
from typing import Any

import numpy as np

from xmaxid.arrays import Array
from xmaxid.labelled.coordinate_names import COORDINATE_NAMES, bare_name
from xmaxid.labelled.coordinates import LATITUDE, LONGITUDE

ROLES = {
    "station": "station stationid staid stnid stn stid siteid site id stationcode stationnumber stationno stationsid "
    "stationnr stationnum wmoid wmo gauge gaugeid code location locationid",
    "station_name": "stationname staname stnname sitename name stationsname",
    **{role: f"{names.usual} {names.of_stations}" for role, names in COORDINATE_NAMES.items()},
    "date": "date time datetime timestamp datum fecha yyyymmdd yyyymm",
    "year": "year yr yyyy years jahr annee ano anno jaar yy",
    "water_year": "wateryear hydrologicalyear hydrologicyear hydroyear wy season winter",
    "month": "month mo mon mnth monat mois mes mese maand",
    "day": "day dy dd tag jour dia giorno dag dayofyear doy yday jday julianday",
    "hour": "hour hh stunde heure hora uur",
    "minute": "minute",
    "variable": "variable element parameter variablename parametername datatype",
    "units": "units unit",
}
"""The spellings of each role that a column can play, the surest first."""
SPELLINGS = {word: (role, rank) for role, words in ROLES.items() for rank, word in enumerate(words.split())}
ATTRIBUTES = {
    "station": {"long_name": "station", "cf_role": "timeseries_id"},
    "station_name": {"long_name": "station name", "standard_name": "platform_name"},
    "lon": {"long_name": "longitude", **LONGITUDE},
    "lat": {"long_name": "latitude", **LATITUDE},
    "alt": {"long_name": "station elevation", "standard_name": "surface_altitude", "units": "m"},
}
UNITS_IN_TITLE = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]")


def split_units(title: str) -> tuple[str, str | None]:
    """The name and the units of a title such as "tmax (°C)"."""
    match = UNITS_IN_TITLE.fullmatch(title)
    return (match[1], match[2]) if match else (title, None)


def find_roles(names: Iterable[str]) -> dict[str, str]:
    """For each role that some name plays, the name that plays it most surely."""
    ranked = [(SPELLINGS[word], name) for name in names if (word := bare_name(split_units(name)[0])) in SPELLINGS]
    surest_first = sorted(ranked, key=lambda pair: pair[0][1])
    return {role: name for (role, _), name in surest_first[::-1]}


def position_roles(roles: Container[object]) -> tuple[str, ...]:
    """Which of the roles place a station: lon and lat, or else x and y, or else none."""
    return next((pair for pair in (("lon", "lat"), ("x", "y")) if all(role in roles for role in pair)), ())


def label_key(label: object) -> str:
    """What two spellings of one station share, despite leading zeros, letter case or a spreadsheet's ".0"."""
    text = unicodedata.normalize("NFKC", " ".join(str(label).split())).casefold().rstrip(".")
    number = re.fullmatch(r"0*(\d+)(\.0)?", text)
    return number[1] if number else text


def natural_order(label: object) -> list[Any]:
    """A sort key that puts S2 before S10."""
    parts = re.split(r"(\d+)", label_key(label))
    return [(len(part.lstrip("0")), part.lstrip("0")) if index % 2 else part for index, part in enumerate(parts)]


def typed_labels(labels: Iterable[object]) -> Array:
    """Integers if nothing is lost by that, and text otherwise: "007" stays "007"."""
    texts = [str(label) for label in labels]
    numbers = [int(match[1]) for text in texts if (match := re.fullmatch(r"(0|[1-9][0-9]{0,17})(\.0)?", text))]
    if len(set(numbers)) == len(texts):
        return np.array(numbers, np.int64)
    return np.array(texts, str)
