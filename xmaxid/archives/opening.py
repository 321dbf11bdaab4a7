"""Open any archive as one lazy DataArray."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import xarray as xr

from xmaxid.archives.readers import FORMATS, FileFormat, format_of, list_reader_of, read_station_lists
from xmaxid.archives.reading_options import Options
from xmaxid.archives.sources import Paths, Source, find_sources
from xmaxid.archives.station_labels import position_roles
from xmaxid.archives.stations import describe_stations, refuse_respelt, require_positions, unplaced
from xmaxid.errors import Argument, InputError, listing
from xmaxid.labelled.units import usual_spelling

USUAL_LISTS = ("stations.txt", "ghcnd-stations.txt", "stations.csv", "../ghcnd-stations.txt")
COMPANIONS = re.compile(
    r"(readme|licen[cs]e).*|(sources|elements|metadata|date_timestamp|ghcnd-(?!stations).*)\.txt|.*\.(md|pdf|png)",
    re.IGNORECASE,
)
"""These files come with archives and hold no data."""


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
        named_paths = {source.path.resolve() for source in named}
        file_format, data, lists = _sort_sources([file for file in sources if file.path.resolve() not in named_paths])
        beside = [] if named or lists or file_format.is_self_describing else _lists_beside(data, stack)
        if units == "tenths" and not file_format.stores_tenths:
            remedy = "Leave it out, and divide by 10."
            raise InputError(Argument("units", units), f" is for NCEI's tables, not for {listing(data)}. {remedy}")
        listed = read_station_lists(named or lists or beside, options)
        array = file_format.reader.read(data, options, listed)
        if "station" in array.dims:
            if named or lists or unplaced(array).size:
                array = describe_stations(array, listed)
            if named or lists or position_roles(array.coords):  # Series that nothing places get margins alone.
                require_positions(array, named or lists or beside or data)
            refuse_respelt(array, data)
        elif named:
            cause = f"{listing(data)} has no stations for the list {listing(named)}."
            raise InputError(cause, " Leave ", Argument("stations"), " out.")
    return _with_units(array, units)


def _sort_sources(sources: Sequence[Source]) -> tuple[FileFormat, list[Source], list[Source]]:
    """The format of the data, the files of data, and the station lists."""
    by_format, lists = defaultdict(list), []
    for source in [source for source in sources if not COMPANIONS.fullmatch(source.name)] or sources:
        if name := format_of(source):
            by_format[name].append(source)
        elif list_reader_of(source):
            lists.append(source)
        else:
            raise InputError(
                f"{source} is {'not' if source.head else 'empty, and not'} in a format that can be read: "
                f"{', '.join(FORMATS)}. A CSV needs a header with titles such as station and year or date."
            )
    if not by_format:
        found = f"only the station list {listing(lists)}" if lists else "no files"
        raise InputError(f"There is no data to open: {found}. Name the files that hold the values.")
    if len(by_format) > 1:
        examples = listing(f"{files[0]} is {name}" for name, files in by_format.items())
        raise InputError(f"The files are in several formats: {examples}. Open one format at a time.")
    ((name, data),) = by_format.items()
    return FORMATS[name], data, lists


def _lists_beside(data: Sequence[Source], stack: ExitStack) -> list[Source]:
    folders = {next(folder for folder in source.path.absolute().parents if folder.is_dir()) for source in data}
    paths = [path for folder in sorted(folders) for name in USUAL_LISTS if (path := Path(folder, name)).is_file()]
    return [source for source in find_sources(paths, stack) if list_reader_of(source)]


def _with_units(array: xr.DataArray, units: str | None) -> xr.DataArray:
    if units is None or units == "tenths":
        return array
    stated = str(array.attrs.get("units") or units)
    if usual_spelling(stated) != usual_spelling(units):
        cause = f"The files say that their units are '{stated}', not '{units}'."
        raise InputError(cause, " Leave ", Argument("units"), " out.")
    return array.assign_attrs(units=stated)
