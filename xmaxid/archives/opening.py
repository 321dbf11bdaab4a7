"""Open any archive as one lazy DataArray."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from types import ModuleType

import xarray as xr

from xmaxid.archives.netcdf import reader as netcdf
from xmaxid.archives.reading_options import Options
from xmaxid.archives.sources import Paths, Source, find_sources
from xmaxid.archives.stations import Entry, StationList, describe_stations, refuse_respelt, require_positions, unplaced
from xmaxid.archives.text import ecad, ghcn, ncei, spreadsheet
from xmaxid.errors import InputError, listing
from xmaxid.labelled.unit_spellings import usual_spelling

FORMATS: dict[str, ModuleType] = {
    "netCDF or Zarr": netcdf,
    "ECA&D": ecad,
    "GHCN-Daily .dly": ghcn,
    "NCEI CSV": ncei,
    "CSV": spreadsheet,
}
"""Modules with `recognises(source)` and `read(sources, options, listed)`, in the order in which they are tried.

A format with a station list of its own also has `is_station_list(source)` and `read_station_list(source, options)`.
"""
USUAL_LISTS = ("stations.txt", "ghcnd-stations.txt", "stations.csv", "../ghcnd-stations.txt")
COMPANIONS = re.compile(
    r"(readme|licen[cs]e).*|(sources|elements|metadata|date_timestamp|ghcnd-(?!stations).*)\.txt|.*\.(md|pdf|png)",
    re.IGNORECASE,
)
"""Files that come with archives and hold no data."""


def open_archive(
    paths: Paths,
    *,
    variable: str | None = None,
    stations: Paths | None = None,
    units: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    keep_flagged: bool = False,
) -> xr.DataArray:
    """Open netCDF, Zarr, ECA&D, GHCN-Daily or CSV files as one array.

    Parameters
    ----------
    paths : path or list of paths
        Files, folders, zips or patterns such as "tx_*.nc". Files may be gzipped.
    variable : str, optional
        Which variable, element or column, where there are several.
    stations : path, optional
        The station list. By default one among the files, or one with a usual name beside them.
    units : str, optional
        The units of files that do not state them. For NCEI's CSV also "tenths".
    decimal : {".", ","}, optional
        The decimal mark, where a table leaves it open.
    day_first : bool, optional
        Whether 01/02/2000 is in February, where a table leaves it open.
    keep_flagged : bool
        Keep values that failed the quality checks of ECA&D or GHCN-Daily.

    Returns
    -------
    DataArray
        Backed by dask. Stations are on ``station``, with ``lon``, ``lat`` and, where known, ``alt`` and
        ``station_name``. A grid keeps its own dimensions and its grid mapping.
    """
    options = Options(variable, units, decimal, day_first, keep_flagged)
    with ExitStack() as stack:
        sources = find_sources(paths, stack)
        named = [] if stations is None else find_sources(stations, stack)
        reader, data, lists = _sort_sources([source for source in sources if not _is_among(source, named)])
        beside = [] if named or lists or reader is netcdf else _lists_beside(data, stack)
        if units == "tenths" and reader not in (ncei, ghcn, ecad):
            raise InputError(
                f"units='tenths' is for NCEI's tables, not for {listing(data)}. Leave it out, and divide by 10."
            )
        listed = _read_lists(named or lists or beside, options)
        array = reader.read(data, options, listed)
        if "station" in array.dims:
            if named or lists or unplaced(array).size:
                array = describe_stations(array, listed)
            require_positions(array, named or lists or beside or data)
            refuse_respelt(array, data)
        elif named:
            raise InputError(f"{listing(data)} has no stations for the list {listing(named)}. Leave stations= out.")
    return _with_units(array, units)


def _is_among(source: Source, others: Sequence[Source]) -> bool:
    return any(source.path.resolve() == other.path.resolve() for other in others)


def _list_reader(source: Source) -> Callable[[Source, Options], Iterable[Entry]] | None:
    modules = (module for module in FORMATS.values() if hasattr(module, "is_station_list"))
    return next((module.read_station_list for module in modules if module.is_station_list(source)), None)


def _sort_sources(sources: Sequence[Source]) -> tuple[ModuleType, list[Source], list[Source]]:
    """The format of the data, the files of data, and the station lists."""
    by_format, lists = defaultdict(list), []
    for source in [source for source in sources if not COMPANIONS.fullmatch(source.name)] or sources:
        name = next((name for name, module in FORMATS.items() if module.recognises(source)), None)
        if name in (None, "CSV") and _list_reader(source):
            lists.append(source)
        elif name is None:
            raise InputError(
                f"{source} is {'not' if source.head else 'empty, and not'} in a format that can be read: "
                f"{', '.join(FORMATS)}. A CSV needs a header with titles such as station and year or date."
            )
        else:
            by_format[name].append(source)
    if not by_format:
        found = f"only the station list {listing(lists)}" if lists else "no files"
        raise InputError(f"There is no data to open: {found}. Name the files that hold the values.")
    if len(by_format) > 1:
        examples = listing(f"{own[0]} is {name}" for name, own in by_format.items())
        raise InputError(f"The files are in several formats: {examples}. Open one format at a time.")
    ((name, data),) = by_format.items()
    return FORMATS[name], data, lists


def _lists_beside(data: Sequence[Source], stack: ExitStack) -> list[Source]:
    folders = {next(folder for folder in source.path.absolute().parents if folder.is_dir()) for source in data}
    paths = [path for folder in sorted(folders) for name in USUAL_LISTS if (path := Path(folder, name)).is_file()]
    return [source for source in find_sources(paths, stack) if _list_reader(source)]


def _read_lists(lists: Sequence[Source], options: Options) -> StationList:
    entries: list[Entry] = []
    for source in lists:
        reader = _list_reader(source)
        entries += (reader or spreadsheet.read_station_list)(source, options)
    return StationList(entries)


def _with_units(array: xr.DataArray, units: str | None) -> xr.DataArray:
    if units is None or units == "tenths":
        return array
    stated = str(array.attrs.get("units") or units)
    if usual_spelling(stated) != usual_spelling(units):
        raise InputError(f"The files say that their units are '{stated}', not '{units}'. Leave units= out.")
    return array.assign_attrs(units=stated)
