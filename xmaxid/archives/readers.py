"""What a reader of archives must do, and the table of formats."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import xarray as xr

from xmaxid.archives.netcdf import reader as netcdf
from xmaxid.archives.reading_options import Options
from xmaxid.archives.sources import Source
from xmaxid.archives.stations import StationEntry, StationList
from xmaxid.archives.text import ecad, ghcn, ncei, spreadsheet
from xmaxid.archives.text.ecad import GAP
from xmaxid.archives.text.numerals import parse_angle


class Reader(Protocol):
    """Reads the data of one format. A module with these two functions is a reader."""

    def recognises(self, source: Source) -> bool:
        """Whether a file holds data in this format, judged by its first bytes."""

    def read(self, sources: Sequence[Source], options: Options, listed: StationList) -> xr.DataArray:
        """One variable of all the files, lazily. The `listed` stations help to tell which titles are stations."""


@dataclass(frozen=True)
class FileFormat:
    reader: Reader
    stores_tenths: bool = False
    is_self_describing: bool = False
    """Its files label their own dimensions and positions, so no station list is looked for beside them."""


FORMATS = {
    "netCDF or Zarr": FileFormat(netcdf, is_self_describing=True),
    "ECA&D": FileFormat(ecad, stores_tenths=True),
    "GHCN-Daily .dly": FileFormat(ghcn, stores_tenths=True),
    "NCEI CSV": FileFormat(ncei, stores_tenths=True),
    "CSV": FileFormat(spreadsheet),
}
"""The formats are tried in this order. CSV takes any table, so it comes last."""
ANGLE, DECIMAL = r"[+-]?\d+:\d\d:\d\d", r"-?\d+\.\d+"
FIXED_LISTS = {
    # ECA&D
    rf'(?im)^[ "]*STAID{GAP}STANAME{GAP}CN{GAP}LAT{GAP}LON{GAP}HG\w\w\b(?s:.*?){ANGLE}': (
        rf'[ "]*(?P<station>\d+){GAP}((?P<station_name>.{{0,200}}?){GAP}(?P<country>[A-Za-z]{{2}}){GAP}'
        rf'(?P<lat>{ANGLE}){GAP}(?P<lon>{ANGLE}){GAP}(?P<alt>-?\d+)[\s",;]*$)?'
    ),
    # GHCN-Daily, whose elevation ends in column 37
    rf"(?m)\A(.*\n){{0,19}}{ghcn.STATION}( +{DECIMAL}){{3}}(?<=^.{{37}})( |$)": (
        r"(?=(.{41}(?P<station_name>.{0,30}))?)(?P<station>.{11})"
        rf"( +(?P<lat>{DECIMAL}) +(?P<lon>{DECIMAL}) +(?P<alt>{DECIMAL})( |$))?"
    ),
    # DWD
    r"(?im)^ *Stations_id +von_datum +bis_datum +Stationshoehe +geoBreite": (
        rf" *(?P<station>\d+)(( +\d{{8}}){{2}} +(?P<alt>-?\d+(\.\d+)?) +(?P<lat>{DECIMAL}) +(?P<lon>{DECIMAL}) +"
        r"(?P<station_name>.*?)(  |$))?"
    ),
}
"""Station lists whose names may hold the delimiter: how each begins, and a row. A garbled row gives its id alone."""


def format_of(source: Source) -> str | None:
    """The name of the format in which a file holds data; None for a station list, or a file in no known format."""
    names = (name for name, file_format in FORMATS.items() if file_format.reader.recognises(source))
    return None if fixed_list_row(source) else next(names, None)


def fixed_list_row(source: Source) -> re.Pattern[str] | None:
    """The pattern of a file's rows, if it is one of the `FIXED_LISTS`."""
    return next((re.compile(row) for start, row in FIXED_LISTS.items() if re.search(start, source.head_text)), None)


def read_station_list(source: Source, options: Options) -> Iterator[StationEntry]:
    """The stations of a list. One in no fixed form is read as a plain table."""
    if (pattern := fixed_list_row(source)) is None:
        yield from spreadsheet.read_station_list(source, options)
        return
    for number, line in enumerate(source.text().split("\n"), 1):
        if row := pattern.match(line):
            yield StationEntry(row["station"], f"{source}, line {number}", _station_facts(row) if row["lat"] else None)


def _station_facts(row: re.Match[str]) -> dict[str, object] | None:
    lon, lat = (parse_angle(text) if ":" in text else float(text) for text in row.group("lon", "lat"))
    place = {"lon": lon, "lat": lat, "alt": float(row["alt"]) if float(row["alt"]) > -999 else np.nan}
    names = {name: (row[name] or "").strip() for name in ("station_name", "country") if name in row.re.groupindex}
    return None if lon is None or lat is None else {**place, **names}
