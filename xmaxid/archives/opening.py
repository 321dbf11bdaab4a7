"""Open any archive as one lazy DataArray."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NoReturn

import xarray as xr

from xmaxid.archives.readers import FORMATS, FileFormat, fixed_list_row, format_of, read_station_list
from xmaxid.archives.reading_options import Columns, Options, parse_columns
from xmaxid.archives.sources import Paths, Source, find_sources, refuse_foreign, with_encodings
from xmaxid.archives.stations import StationList, has_no_positions, place_stations
from xmaxid.archives.text import spreadsheet
from xmaxid.archives.text.preamble import spell_units
from xmaxid.archives.text.services import find_title
from xmaxid.archives.text.table import header_titles
from xmaxid.errors import Argument, InputError, listing, warn
from xmaxid.signatures import checks_arguments

USUAL_LISTS = ("stations.txt", "ghcnd-stations.txt", "stations.csv", "stations.xlsx", "../ghcnd-stations.txt")
SERVICE_LISTS = (
    "Metadaten_Geographie_*.txt",
    "*_Beschreibung_Stationen.txt",
    "IDCJ*_Note.txt",
    "Station Inventory EN.csv",
)
"""The names under which DWD, Australia's Bureau and Environment Canada give their stations."""
COMPANIONS = re.compile(
    r"(readme|licen[cs]e).*|(sources|elements|metadata|date_timestamp|ghcnd-(?!stations).*)\.txt|.*\.(md|pdf|png)"
    r"|Metadaten_(?!Geographie_\d+\.txt).*|.*_descriptif_champs.*",
    re.IGNORECASE,
)
"""These files come with archives and hold no data."""
NAMED_TIME = Argument("columns", {"time": "TITLE"})


@checks_arguments
def open_archive(
    paths: Paths,
    *,
    variable: str | None = None,
    stations: Paths | None = None,
    units: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    keep_flagged: bool = False,
    columns: Mapping[str, str | Sequence[str] | None] | None = None,
    encoding: str | None = None,
) -> xr.DataArray:
    """Open netCDF, Zarr, ECA&D, GHCN-Daily, CSV or Excel files, or a weather service's tables, as one array.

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
        Keep values that an archive has flagged as failing its checks, or as presumed and not measured.
    columns : dict, optional
        The titles of columns that are otherwise guessed, in tables and station lists, as in
        ``{"time": "Tag", "station": "Nr", "value": "Regen", "lon": "O", "lat": "N"}``.
    encoding : str, optional
        That of all the text, such as "cp1250". By default each file is in UTF-8, UTF-16 or cp1252.

    Returns
    -------
    DataArray
        Backed by dask. Stations are on ``station``, with ``lon``, ``lat``, ``alt`` and ``station_name`` where these
        are known. One series without an id or a position has time alone. A grid keeps its own dimensions and its
        grid mapping. The attribute ``text_encoding`` says how text was read.
    """
    options = Options(variable, units, decimal, day_first, keep_flagged, parse_columns(columns), encoding)
    with ExitStack() as stack, options.taken.named_in_errors(" To take others, give ", Argument("columns"), "."):
        sources = find_sources(paths, stack, encoding)
        named = [] if stations is None else find_sources(stations, stack, encoding)
        named = [sheet for sheet in named if not sheet.is_sheet or _may_be_list(sheet, options.columns)] or named
        named_paths = {source.path.resolve() for source in named}
        others = [file for file in sources if file.path.resolve() not in named_paths]
        file_format, data, lists = _sort_sources(others, options.columns)
        lists = named or lists
        beside = [] if lists or file_format.is_self_describing else _files_beside(data, stack, encoding)
        usable = lists or [source for source in beside if _may_be_list(source, options.columns)]
        if units == "tenths" and not file_format.stores_tenths:
            remedy = "Leave it out and, unless the file states its scale, divide by 10."
            raise InputError(Argument("units", units), f" is for NCEI's tables, not for {listing(data)}. {remedy}")
        _require_titles(options.columns, [*(data if file_format is FORMATS["CSV"] else []), *usable])
        listed = StationList(entry for source in usable for entry in read_station_list(source, options))
        array = file_format.reader.read(data, options, listed)
        if "station" in array.dims:
            array = place_stations(array, listed, data, lists, beside)
            if has_no_positions(array) and array.sizes["station"] == 1 and options.taken.ids_are_file_names:
                array = array.squeeze("station", drop=True)
        elif named:
            cause = f"{listing(data)} has no stations for the list {listing(named)}."
            raise InputError(cause, " Leave ", Argument("stations"), " out.")
    return _with_units(with_encodings(array, [*data, *usable]), units)


def _sort_sources(sources: Sequence[Source], columns: Columns) -> tuple[FileFormat, list[Source], list[Source]]:
    """The format of the data, the files of data, and the station lists."""
    by_format, lists, notes = defaultdict(list), [], []
    sources = [source for source in sources if not COMPANIONS.fullmatch(source.name)] or sources
    for source in sources:
        refuse_foreign(source)
        name = format_of(source)
        if columns and name in (None, "CSV") and header_titles(source, columns):
            name = None if spreadsheet.is_station_list(source, columns) else "CSV"
        if name == "CSV" and len(sources) > 1 and source.stem.lower() == "stations":
            name = None if spreadsheet.has_positions(source, columns) else name  # It may give the year of opening.
        if name:
            by_format[name].append(source)
        elif _may_be_list(source, columns):
            lists.append(source)
        elif source.is_sheet:
            notes.append(source)
        else:
            _refuse_format(source)
    if notes and not by_format:
        _refuse_format(notes[0])
    if notes:
        warn(f"No table is recognised in {listing(notes)}, which is left out.")
    if not by_format:
        found = f"only the station list {listing(lists)}" if lists else "no files"
        cause = f"There is no data to open: {found}. Name the files that hold the values."
        raise InputError(cause, " If a table's times were not found, name their column with ", NAMED_TIME, ".")
    if len(by_format) > 1:
        examples = listing(f"{files[0]} is {name}" for name, files in by_format.items())
        raise InputError(f"The files are in several formats: {examples}. Open one format at a time.")
    ((name, data),) = by_format.items()
    return FORMATS[name], data, lists


def _refuse_format(source: Source) -> NoReturn:
    first = source.head_text.strip().partition("\n")[0][:80]
    shown = f" It begins with {first!r}." if first and first.replace("\t", " ").isprintable() else ""
    if source.encoding and not shown:
        shown += f" It may be in another encoding than {source.encoding}."
    cause = f"{source} is {'not' if source.head else 'empty, and not'} in a format that can be read:"
    remedy = "A table needs a header with titles such as station and year or date, or its own titles in "
    raise InputError(f"{cause} {', '.join(FORMATS)}.{shown} {remedy}", NAMED_TIME, ".")


def _may_be_list(source: Source, columns: Columns) -> bool:
    return fixed_list_row(source) is not None or spreadsheet.has_positions(source, columns)


def _files_beside(data: Sequence[Source], stack: ExitStack, encoding: str | None) -> list[Source]:
    """The files in the data's folders that are named like station lists."""
    folders = sorted({next(folder for folder in source.path.absolute().parents if folder.is_dir()) for source in data})
    paths = [path for folder in folders for name in USUAL_LISTS if (path := Path(folder, name)).is_file()]
    paths = paths or [path for folder in folders for name in SERVICE_LISTS for path in sorted(folder.glob(name))]
    own = {source.path.resolve() for source in data}
    return [source for source in find_sources(paths, stack, encoding) if source.path.resolve() not in own]


def _require_titles(columns: Columns, tables: Sequence[Source]) -> None:
    """Raise unless each column that the user has named is in some table: a guess must not take its place."""
    titles = list(dict.fromkeys(title for table in tables if columns for title in header_titles(table, columns)))
    for title in (title for wanted in columns.values() for title in wanted):
        if find_title(titles, [title]) is None:
            found = f"The titles are {listing(titles, 30)}." if titles else "No header with that title is found."
            raise InputError(Argument("columns"), f" names '{title}', which no table or station list has. {found}")


def _with_units(array: xr.DataArray, units: str | None) -> xr.DataArray:
    if units is None or units == "tenths":
        return array
    stated = str(array.attrs.get("units") or units)
    if spell_units(stated) != spell_units(units):
        cause = f"The files say that their units are '{stated}', not '{units}'."
        raise InputError(cause, " Leave ", Argument("units"), " out.")
    return array.assign_attrs(units=stated)
