"""What the column titles of each weather service mean. To read another service's tables, add a row to `SERVICES`."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TypeVar

from xmaxid.archives.screening import BOUND, FAILED, NOT_SYSTEMATIC, PRESUMED, TOTAL, UNDATED, Reason
from xmaxid.archives.station_labels import find_roles, split_units
from xmaxid.labelled.coordinate_names import bare_name

Fact = TypeVar("Fact")
NONE = "(?!)"  # A pattern that nothing matches.


@dataclass(frozen=True)
class Service:
    """Titles are written as `key` gives them. The keys of `legend`, `missing` and `words` are patterns."""

    name: str
    marks: tuple[str, ...] = ()
    """A header is this service's if it has all the titles of one of these."""
    roles: Mapping[str, str] = field(default_factory=dict)
    """For each role, the titles that can play it, the surest first."""
    ignored: str = NONE
    """A pattern of the titles that hold neither values nor facts about a station."""
    usual_value: str = ""
    """The column that is read unless another is named."""
    legend: Mapping[str, str] = field(default_factory=dict)
    """The units of columns, for files that do not state them."""
    missing: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    words: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """The numbers, or blanks, that words among the values stand for."""
    flags: Mapping[str, Mapping[str, Reason]] = field(default_factory=dict)
    """By the title of a column of flags, where {} is that of the values, the flags that bear on extremes."""
    superseded: Mapping[str, str] = field(default_factory=dict)
    """Columns, and those whose cells take their place in the rows that have any."""
    series_number: str = NONE
    """A pattern of the part of a title that differs from station to station."""
    stamped_at_end: str = NONE
    """A pattern of the totals over part of a day whose time is the end of that part."""
    first_month: int | None = None
    """Where each row is the maximum of a year, the month in which that year begins."""
    lists_moves: bool = False
    """Whether its station list has a row for each place where a station has stood, the latest last."""


ANY_TABLE = Service("")
CANADIAN_FLAGS = {"{}flag": {"A": TOTAL, "F": TOTAL, "C": PRESUMED, "L": PRESUMED, "^": BOUND}}
PEAK_CODES = {"3": NOT_SYSTEMATIC, "7": NOT_SYSTEMATIC, "O": NOT_SYSTEMATIC, "4": BOUND, "8": BOUND}
USGS_GAPS = dict.fromkeys(["bkw", "dis", "dry", "eqp", "fld", "ice", "mnt", "pmp", "pr", "rat", "ssn", "tst"], "")
BUREAU_ID, BUREAU_DAYS = "bureauofmeteorologystationnumber", "periodoverwhichrainfallwasmeasured"
SERVICES = (
    Service(
        "DWD",
        marks=("stationsid messdatum", "stationsid messdatumbeginn"),
        roles={"date": "messdatum messdatumbeginn"},
        ignored=r"qn\w*|eor|messdatumende",
        legend={
            "t[xnmg]k|tttu|(ja)?(mo|mx|ja)t[txn]": "degC",
            "rsk?|r1|rs0[15]|rws10|(mo|ja)rr|(ja)?mxrs": "mm",
            "f|fm|fx(10|911)?|(ja)?mxfx": "m s-1",
            "n?shk?tag": "cm",
            "v?pm": "hPa",
            "sdk": "h",
        },
        missing={".*": (-999,)},
        stamped_at_end="r1|rs0[15]|rws10",
    ),
    Service(
        "DWD",
        marks=("stationsid geogrbreite", "stationsid geobreite"),
        roles={"lon": "geogrlaenge geolaenge", "lat": "geogrbreite geobreite", "alt": "stationshoehe"},
        ignored="(von|bis)datum",
        lists_moves=True,
    ),
    Service(
        "KNMI",
        marks=("stn yyyymmdd",),
        roles={"hour": "hh h"},
        legend={
            "t[gnxd]?|t10n": "in 0.1 degC",
            "rd": "in 0.1 mm",
            "rhx?": "in 0.1 mm (-1 for a trace)",
            "f(g|h|f|x|hx|xx)": "in 0.1 m/s",
            "p[gxn]?": "in 0.1 hPa",
        },
        missing={"sx": (997, 998, 999)},  # Broken snow cover and drifts, whose depth is not given.
    ),
    Service("KNMI", marks=("stn yyyy jan dec year",), roles={"year": "yyyy"}),
    Service(
        "Météo-France",
        marks=("numposte", "poste date qrr", "poste date qtx"),
        roles={
            "station": "numposte poste",
            "station_name": "nomusuel",
            "alt": "alti",
            "date": "aaaammjj aaaammjjhh aaaammjjhhmn aaaamm",
        },
        ignored=r"q\w+",
        legend={"rr(1|ab)?": "mm", "t[nxm]?|t[nx]ab": "degC", "ffm?|fx[iy](ab)?|fxi3s": "m s-1"},
        flags={"q{}": {"2": FAILED}},
        stamped_at_end="rr1?",
    ),
    Service(
        "USGS",
        marks=("siteno peakdt",),
        roles={"station": "siteno", "date": "peakdt"},
        ignored=r"\w+(cd|tm|dt)|yearlastpk",
        usual_value="peakva",
        legend={"peakva": "ft3 s-1", "(ag)?gageht": "ft"},
        flags={"peakcd": PEAK_CODES, "{}cd": {"2": BOUND, "4": BOUND}},
        superseded={"gageht": "aggageht", "gagehtcd": "aggagehtcd"},  # The year's highest stage, if not at its peak.
        first_month=10,
    ),
    Service(
        "USGS",
        marks=("agencycd siteno", "siteno declatva"),
        roles={"station": "siteno", "station_name": "stationnm", "lon": "declongva", "lat": "declatva", "alt": "altva"},
        ignored=r"\w+cd|latva|longva",
        legend={r"\d*00060(\d{5})?": "ft3 s-1", r"altva|\d*00065(\d{5})?": "ft"},
        words={r"\d*00060(\d{5})?": USGS_GAPS | {"dry": "0", "zfl": "0"}, ".*": USGS_GAPS},
        series_number=r"^\d+_(?=\d{5})",
    ),
    Service("NRFA", marks=("amflow amrejected",), usual_value="amflow", flags={"amrejected": {"TRUE": FAILED}}),
    Service(
        "Environment Canada",
        marks=("climateid", "datetime year month day dataquality"),
        roles={"station": "climateid", "alias": "stationid"},
        ignored=r"\w+flag|dataquality|(wmo|tc)id|weather",
        flags=CANADIAN_FLAGS,
    ),
    Service(
        "Environment Canada",
        marks=("climateidentifier localdate",),
        roles={"station": "climateidentifier", "date": "localdate", "lon": "x", "lat": "y"},
        ignored=r"\w+flag|local\w+|provincecode",
        legend={r"m\w+temperature": "degC", "total(precipitation|rain)": "mm", "totalsnow|snowonground": "cm"},
        flags=CANADIAN_FLAGS,
    ),
    Service(
        "Bureau of Meteorology",
        marks=(BUREAU_ID, "productcode stationnumber", BUREAU_DAYS),
        roles={"station": f"{BUREAU_ID} stationnumber", "days": BUREAU_DAYS},
        ignored=r"productcode|quality|daysofaccumulation\w*",  # A quality of N only says "not yet checked".
        flags={"daysofaccumulationof{}": {str(days): UNDATED for days in range(2, 100)}},
    ),
    # Only in this company are these titles no rain in mm, and no relative humidity.
    Service("", marks=("yyyy mm dd", "yy mm dd", "year mm dd", "mo dy hr"), roles={"month": "mm", "hour": "hr"}),
)


@lru_cache(maxsize=2**14)
def key(title: str) -> str:
    """A title without units, capitals and punctuation: "Total Rain (mm)" becomes "totalrain"."""
    return bare_name(split_units(split_units(title)[0])[0])  # A row of units adds a second pair of brackets.


def service_of(titles: Iterable[str]) -> Service:
    """The service that writes such a header."""
    keys = set(map(key, titles))
    marked = (service for service in SERVICES if any(keys.issuperset(mark.split()) for mark in service.marks))
    return next(marked, ANY_TABLE)


def may_be_header(line: str) -> bool:
    """A quick test, which spares most lines from being split: whether one holds the words of a service's header."""
    letters = bare_name(line)
    return any(all(word in letters for word in mark.split()) for service in SERVICES for mark in service.marks)


def look_up(by_pattern: Mapping[str, Fact], title: str) -> Fact | None:
    """What a service's `legend`, `missing` or `words` say of a column."""
    return next((fact for pattern, fact in by_pattern.items() if re.fullmatch(pattern, key(title))), None)


def find_title(titles: Sequence[str], wanted: Iterable[str]) -> str | None:
    """The first of the wanted titles that a header has: as written, or else in any letter case or without its units."""
    for name in wanted:
        plain = " ".join(name.split()).casefold()
        alike = (title for title in titles if plain in (title.casefold(), split_units(title)[0].casefold()))
        if (found := name if name in titles else next(alike, None)) is not None:
            return found
    return None


def named_roles(titles: Sequence[str], named: Mapping[str, Sequence[str]]) -> dict[str, str]:
    """The roles that the user has given to columns of this header."""
    return {role: title for role, wanted in named.items() if (title := find_title(titles, wanted)) is not None}


def column_roles(titles: Sequence[str], named: Mapping[str, Sequence[str]]) -> dict[str, str]:
    """The title that plays each role: as the user has named it, or as its service writes it, or by its usual name."""
    by_key = {key(title): title for title in reversed(titles)}
    of_service = {
        role: by_key[name]
        for role, names in service_of(titles).roles.items()
        for name in reversed(names.split())
        if name in by_key
    }
    roles = find_roles(titles)
    for surer in (of_service, named_roles(titles, named)):
        roles = {role: title for role, title in roles.items() if title not in surer.values()} | surer
    return {role: title for role, title in roles.items() if named.get(role, True)}
