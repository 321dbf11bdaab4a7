"""GHCN-Daily .dly files, as NCEI's readme.txt lays them out."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xmaxid.archives.reading_options import Options, choose
from xmaxid.archives.screening import FAILED, PRESUMED, Screen, Totals
from xmaxid.archives.sources import Source
from xmaxid.archives.station_series import Series, assemble, split_by_station
from xmaxid.archives.stations import StationList
from xmaxid.archives.text.date_cells import make_dates
from xmaxid.arrays import Array
from xmaxid.errors import InputError, listing, warn

STATION = r"(?:[A-Z]{2}[A-Z0-9][A-Za-z0-9_-]{8}|[a-z]{2}(?:\d[a-z0-9]|[a-z]\d)[a-z0-9]{7})"
"""Some ids hold small letters, as those of Nebraska's volunteers do, and some tools write the whole id in them."""
MISSING, WIDTH, SHORTEST = -9999, 269, 266  # A line is shortest when the three flags of its last day are blank.
RECORD_START = re.compile(rf"{STATION}\d{{6}}[A-Z0-9]{{4}}")
UNITS = (
    ("TMAX|TMIN|TAVG|TAXN|TOBS|MDT[NX]|M[NX]PN|S[NX]\\d\\d|ADPT|AWBT", 10, "degC"),
    ("PRCP|MDPR|EVAP|MDEV|THIC|WES[DF]", 10, "mm"),
    ("SNOW|SNWD", 1, "mm"),
    ("AWND|WSF[125GIM]", 10, "m s-1"),
    ("FRG[BT]|FRTH|GAHT", 1, "cm"),
    ("WDMV|MDWM", 1, "km"),
    ("TSUN", 1, "min"),
    ("AC[MS][CH]|PSUN", 1, "%"),
    ("AWDR|WDF[125GIM]", 1, "degree"),
)
"""Elements, what their integers are divided by, and the units that result."""
NAMES = {
    "TMAX": {"long_name": "daily maximum temperature", "standard_name": "air_temperature"},
    "TMIN": {"long_name": "daily minimum temperature", "standard_name": "air_temperature"},
    "TAVG": {"long_name": "daily mean temperature", "standard_name": "air_temperature"},
    "PRCP": {"long_name": "daily precipitation", "standard_name": "lwe_thickness_of_precipitation_amount"},
    "SNWD": {"long_name": "snow depth", "standard_name": "surface_snow_thickness"},
    "WESD": {"long_name": "water equivalent of snow on the ground"},
}
TOTALS = {"PRCP": ("MDPR", "DAPR"), "SNOW": ("MDSF", "DASF"), "EVAP": ("MDEV", "DAEV"), "WDMV": ("MDWM", "DAWM")}
"""For daily amounts, the elements that hold their totals over several days, and the numbers of those days."""
GARBLED = f"not a month of GHCN-Daily values in {WIDTH} columns. Use the file as NCEI gives it, with all its spaces."
SOURCE = "GHCN-Daily, NOAA National Centers for Environmental Information"


class Days(NamedTuple):
    """What a file holds of one element."""

    stations: Array
    dates: Array
    values: Array
    has_failed: Array
    """Where there is a quality flag."""
    is_presumed: Array
    """Where the measurement flag is P, for "missing presumed zero"."""


def element_units(element: str) -> tuple[int, str | None]:
    """What an element's integers are divided by, and its units. Others are left as they are stored."""
    return next(((divisor, units) for names, divisor, units in UNITS if re.fullmatch(names, element)), (1, None))


class ElementCollector:
    """Gathers the series of one element from many files of GHCN-Daily, whether .dly or CSV."""

    def __init__(self, options: Options) -> None:
        self.wanted = options.variable and options.variable.upper()
        self.elements: dict[str, None] = {}
        self.series: list[Series] = []
        self.screen = Screen(options.keep_flagged)
        self.lacking: list[Source] = []

    def element_in(self, source: Source, elements: Sequence[str]) -> str | None:
        """Which of a file's elements to read; None if it lacks the wanted one."""
        self.elements |= dict.fromkeys(elements)
        if (element := self.wanted or choose(self.elements, None, str(source))) in elements:
            return element
        self.lacking.append(source)
        return None

    def add(self, source: Source, by: int, days: Days, totals: Days | None = None, lengths: Days | None = None) -> None:
        """Take a file's values, divided `by` their scale, less those flagged or within its `totals` of several days."""
        values = self.screen.apply(FAILED, days.stations, days.values / by, days.has_failed)
        values = self.screen.apply(PRESUMED, days.stations, values, days.is_presumed)
        if totals is not None:
            values = self.screen.without_totals(days.stations, days.dates, values, _as_totals(totals, by, lengths))
        self.series += split_by_station(days.stations, days.dates, values, str(source))

    def to_array(self, sources: Sequence[Source], units: str | None = None) -> xr.DataArray:
        """All that was taken, after warnings of what was left out. The units are by default the archive's."""
        element = choose(self.elements, self.wanted, listing(sources))
        if self.lacking:
            warn(f"No {element} in {listing(self.lacking)}, so those stations are left out.")
        self.screen.report()
        if daily := [name for name, (total, _) in TOTALS.items() if total == element]:
            warn(f"{element} holds totals of several days, each on its last day. The daily values are {daily[0]}.")
        units = units or element_units(element)[1]
        attrs = NAMES.get(element, {}) | {"source": SOURCE} | ({"units": units} if units else {})
        return assemble(self.series, element, attrs)


def _as_totals(totals: Days, divisor: int, lengths: Days | None) -> Totals:
    """The totals above zero that passed the quality checks, each with its number of days if the file gives it."""
    is_used = (totals.values > 0) & ~totals.has_failed
    stations, dates = totals.stations[is_used], totals.dates[is_used]
    places = zip(lengths.stations, lengths.dates.tolist(), strict=True) if lengths else ()
    known = dict(zip(places, lengths.values if lengths else (), strict=True))
    days = np.array([known.get(place, np.nan) for place in zip(stations, dates.tolist(), strict=True)], float)
    return Totals(stations, dates, totals.values[is_used] / divisor, days)


def recognises(source: Source) -> bool:
    """Whether a file is in the .dly format."""
    return RECORD_START.match(source.head_text.lstrip()) is not None


def read(sources: Sequence[Source], options: Options, listed: StationList) -> xr.DataArray:
    """One element of many .dly files."""
    collector = ElementCollector(options)
    for source in sources:
        records = _read_records(source)
        if element := collector.element_in(source, [line[17:21] for line in records.values()]):
            related = [_read_days(records, source, name) for name in TOTALS.get(element, ())]
            divisor, _ = element_units(element)
            collector.add(source, divisor, _read_days(records, source, element), *related)
    return collector.to_array(sources)


def _read_records(source: Source) -> dict[int, str]:
    """The lines by number, padded to full width: editors strip the blank flags that end them."""
    lines = {number: line.rstrip() for number, line in enumerate(source.text().split("\n"), 1) if line.strip()}
    for number, line in lines.items():
        if not (SHORTEST <= len(line) <= WIDTH and line.isascii() and RECORD_START.match(line)):
            raise InputError(f"{source}, line {number}: {GARBLED}")
    return {number: line.ljust(WIDTH) for number, line in lines.items()}


def _read_days(lines: dict[int, str], source: Source, element: str) -> Days:
    """The days on which an element has a value, as it is stored."""
    records = {number: line for number, line in lines.items() if line[17:21] == element}
    numbers = list(records)
    heading = [("station", "S11"), ("year", "S4"), ("month", "S2"), ("element", "S4")]
    day = [("value", "S5"), ("measurement", "S1"), ("quality", "S1"), ("source", "S1")]
    months = np.frombuffer("".join(records.values()).encode(), np.dtype([*heading, ("days", day, 31)]))
    codes, texts = pd.factorize(months["days"]["value"].ravel())
    integers = np.array([int(text) if re.fullmatch(rb" *-?\d+", text) else np.nan for text in texts])
    values = integers[codes].reshape(-1, 31)
    if np.isnan(values).any():
        raise InputError(f"{source}, line {numbers[np.isnan(values).any(axis=1).argmax()]}: {GARBLED}")
    rows, days = np.nonzero(values != MISSING)
    year, month = months["year"].astype(int)[rows], months["month"].astype(int)[rows]
    dates = make_dates(year, month, days + 1, lambda index: f"{source}, line {numbers[rows[index]]}")
    stations = months["station"].astype(str)[rows]
    cells = months["days"][rows, days]
    return Days(stations, dates, values[rows, days], cells["quality"] != b" ", cells["measurement"] == b"P")
