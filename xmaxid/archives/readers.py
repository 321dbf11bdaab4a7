"""What a reader of archives must do, and the table of formats."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

import xarray as xr

from xmaxid.archives.netcdf import reader as netcdf
from xmaxid.archives.reading_options import Options
from xmaxid.archives.sources import Source
from xmaxid.archives.stations import StationEntry, StationList
from xmaxid.archives.text import ecad, ghcn, ncei, spreadsheet


class Reader(Protocol):
    """Reads the data of one format. A module with these two functions is a reader."""

    def recognises(self, source: Source) -> bool:
        """Whether a file holds data in this format, judged by its first bytes."""

    def read(self, sources: Sequence[Source], options: Options, listed: StationList) -> xr.DataArray:
        """One variable of all the files, lazily. The `listed` stations help to tell which titles are stations."""


class StationListReader(Protocol):
    """Reads the station list that comes with a format."""

    def is_station_list(self, source: Source) -> bool: ...

    def read_station_list(self, source: Source, options: Options) -> Iterable[StationEntry]: ...


@dataclass(frozen=True)
class FileFormat:
    reader: Reader
    list_reader: StationListReader | None = None
    stores_tenths: bool = False
    is_self_describing: bool = False
    """Its files label their own dimensions and positions, so no station list is looked for beside them."""


FORMATS = {
    "netCDF or Zarr": FileFormat(netcdf, is_self_describing=True),
    "ECA&D": FileFormat(ecad, ecad, stores_tenths=True),
    "GHCN-Daily .dly": FileFormat(ghcn, ghcn, stores_tenths=True),
    "NCEI CSV": FileFormat(ncei, stores_tenths=True),
    "CSV": FileFormat(spreadsheet, spreadsheet),
}
"""The formats are tried in this order. CSV takes any table, so it comes last."""


def format_of(source: Source) -> str | None:
    """The name of the format in which a file holds data; None for a station list, or a file in no known format."""
    for name, file_format in FORMATS.items():
        if file_format.reader.recognises(source):
            return name
        if file_format.list_reader and file_format.list_reader.is_station_list(source):
            break
    return None


def list_reader_of(source: Source) -> StationListReader | None:
    """The reader of a station list; None if the file does not look like one."""
    readers = (file_format.list_reader for file_format in FORMATS.values())
    return next((reader for reader in readers if reader and reader.is_station_list(source)), None)


def read_station_lists(sources: Sequence[Source], options: Options) -> StationList:
    """The stations of several lists. A list in no known form is read as a plain table."""
    lists = ((list_reader_of(source) or spreadsheet).read_station_list(source, options) for source in sources)
    return StationList(entry for entries in lists for entry in entries)
