"""Tables of maxima or daily values: long, with a column for each station, or with a column for each year."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import PurePath

import numpy as np
import xarray as xr

from xmaxid.archives.reading_options import Options, choose
from xmaxid.archives.sources import Source
from xmaxid.archives.station_labels import find_roles, position_roles, split_units
from xmaxid.archives.station_series import Series, assemble, split_by_station
from xmaxid.archives.stations import StationEntry, StationList, describe_stations, table_entries
from xmaxid.archives.text.columns import choose_title, has_time_column, row_times, time_titles, value_titles
from xmaxid.archives.text.date_cells import parse_times
from xmaxid.archives.text.table import Table, header_titles, read_table
from xmaxid.arrays import Array
from xmaxid.errors import Argument, InputError, listing, warn
from xmaxid.labelled.dates import calendar_years
from xmaxid.labelled.sentinels import mask_sentinels
from xmaxid.labelled.units import usual_spelling

FLAG = re.compile(r"(.*[_ ])?(flag|quality|qc|q)([_ ].*)?", re.IGNORECASE)
MOST_YEARS = 400  # A longer series keeps its dates unexamined: station records span fewer years than this.


@dataclass
class Content:
    """What one table holds."""

    title: str | None
    series: list[Series]
    entries: list[StationEntry] = field(default_factory=list)


def recognises(source: Source) -> bool:
    """Whether a file begins like a table of data, or with a line too long to tell."""
    is_long_line = len(source.head_text) > 4000 and not {"\0", "\n"} & set(source.head_text)
    return (bool(header_titles(source)) or is_long_line) and not is_station_list(source)


def is_station_list(source: Source) -> bool:
    """Whether a table has positions and no times."""
    titles = header_titles(source)
    roles = set(find_roles(titles))
    has_times = roles & {"year", "date"} or time_titles(titles)
    return bool(position_roles(roles)) and not has_times


def read_station_list(source: Source, options: Options) -> Iterator[StationEntry]:
    """The rows of a table of stations. Its other numeric columns come along, to serve as covariates."""
    table = read_table(source, Options(decimal=options.decimal))
    label = table.station_title or table.titles[0]
    extra = [title for title in table.titles if title and title != label and title not in table.roles.values()]
    yield from table_entries(table, table.cells[label].to_numpy(), list(filter(table.is_numeric, extra)))
    position = table.titles.index(label)
    for line, cells in table.broken:
        yield StationEntry(cells[min(position, len(cells) - 1)], f"{table.where}, line {line}", None)


def read(sources: Sequence[Source], options: Options, listed: StationList) -> xr.DataArray:
    """One variable from one table or many."""
    contents = [read_content(read_table(source, options), listed) for source in sources]
    entries = (entry for content in contents for entry in content.entries)
    return describe_stations(join_contents(contents), StationList(entries))


def join_contents(contents: Sequence[Content]) -> xr.DataArray:
    """The tables' series as one array. Dates become years if no station has two in a year."""
    titles = {content.title.casefold(): content.title for content in contents if content.title}
    name, units = split_units(choose(titles.values(), None, "The set of tables")) if titles else ("value", None)
    series = [part for content in contents for part in content.series]
    station_years = [
        (part.station, year) for part in series for year in calendar_years(part.times[:MOST_YEARS]).tolist()
    ]
    is_yearly = all(part.times.size <= MOST_YEARS for part in series) and len(set(station_years)) == len(station_years)
    if is_yearly:
        series = [replace(part, times=calendar_years(part.times)) for part in series]
    return assemble(series, name, {"units": usual_spelling(units)} if units else {})


def read_content(table: Table, listed: StationList) -> Content:
    """Tell the layout of a table, and read it."""
    table.refuse_broken_rows()
    _spare_stations(table, listed)
    if not has_time_column(table) and len(across := time_titles(table.titles)) > 1:
        return _column_for_each_time(table, across)
    times = row_times(table)
    if table.station_title or position_roles(table.roles):
        return _row_for_each_value(table, times, _row_stations(table))
    titles = value_titles(table, numeric_only=False)
    notes = [title for title in titles if table.is_prose(title) and not listed.entries(title)]
    titles = [title for title in titles if title not in notes] or titles
    names_variable = any(map(table.is_wanted, titles))
    if not any(map(listed.entries, titles)) and (names_variable or len(titles) == 1 or listed.entries(_stem(table))):
        return _row_for_each_value(table, times, np.full(len(times), _stem(table), object))
    if notes:
        warn(f"{table.where}: no number stands under {listing(notes)}, which is taken as notes and not as a station.")
    return _column_for_each_station(table, times, titles)


def _spare_stations(table: Table, listed: StationList) -> None:
    """Where most titles are listed stations, those called Alt, Mo or X are stations too."""
    stations = [title for title in table.titles[1:] if listed.entries(title)]
    if 2 * len(stations) > len(table.titles) and table.station_title in (None, *stations):
        table.roles = {role: title for role, title in table.roles.items() if title not in stations}


def _stem(table: Table) -> str:
    return PurePath(table.where.removesuffix(".gz")).stem


def _row_stations(table: Table) -> Array:
    """Each row's station: its id, else its name, else its position."""
    if title := table.station_title:
        names = table.cells[table.roles.get("station_name", title)]
        is_row_number = title.lower() == "id" and table.cells[title].is_unique and not names.is_unique
        return table.labels(str(names.name) if is_row_number and not time_titles(table.titles) else title)
    first, second = ("lon", "lat") if "lon" in table.roles else ("x", "y")
    return table.labels(table.roles[first]) + " " + table.labels(table.roles[second])


def _values(table: Table, titles: Sequence[str]) -> Array:
    return mask_sentinels(table.numbers(titles), table.where)


def _row_for_each_value(table: Table, times: Array, stations: Array) -> Content:
    wanted, name = table.options.variable, None
    if "variable" in table.roles:
        variables = table.labels(table.roles["variable"])
        name, wanted = choose(variables, wanted, table.where), None
        table.cells, times, stations = (part[variables == name] for part in (table.cells, times, stations))
    titles = value_titles(table) or value_titles(table, numeric_only=False)
    flags = [title for title in value_titles(table, numeric_only=False) if FLAG.fullmatch(title)]
    is_constant = table.cells[titles].groupby(stations).nunique().max() <= 1
    constant = [title for title in titles if is_constant[title]]
    varying = [title for title in titles if title not in constant + flags]
    title = choose_title(table, titles if wanted else varying or titles, wanted)
    if unused := [flag for flag in flags if flag != title and table.cells[flag].any()]:
        warn(f"{table.where}: the flags in '{unused[0]}' are not applied. Remove the values that they condemn.")
    values = _values(table, [title])[:, 0]
    _refuse_raw_ecad(table, title, values)
    series = split_by_station(stations, times, values, table.where)
    extra = [other for other in constant if other != title and other not in flags]
    entries = table_entries(table, stations, extra)
    return Content(_with_column_units(table, name or title, values), list(series), list(entries))


def _refuse_raw_ecad(table: Table, title: str, values: Array) -> None:
    """ECA&D's columns in another order would pass for an ordinary table, with values ten times too large."""
    has_ecad_flag = f"q_{title.lower()}" in (other.lower().replace(" ", "_") for other in table.titles)
    if len(title) == 2 and has_ecad_flag and not table.options.units and not np.any(values % 1 > 0):
        cause = f"{table.where} has ECA&D's columns, but not as ECA&D writes them, so '{title}' may be in tenths."
        raise InputError(cause, " Open the original file, or state the units with ", Argument("units"), ".")


def _with_column_units(table: Table, title: str, values: Array) -> str:
    """The title with the units that a column gives row by row, which must agree."""
    if "units" not in table.roles:
        return title
    units = table.cells[table.roles["units"]][~np.isnan(values)]
    spellings = {usual_spelling(text): line for line, text in units.drop_duplicates().items() if text}
    if len(spellings) > 1:
        raise InputError(
            f"{table.where}, line {list(spellings.values())[1]}: the units change ({listing(spellings)}). "
            "Convert the values to one unit."
        )
    return f"{split_units(title)[0]} ({next(iter(spellings))})" if spellings else title


def _column_for_each_station(table: Table, times: Array, titles: list[str]) -> Content:
    if not titles:
        raise InputError(f"{table.where} has times but no column of values. Check that it is the right file.")
    labels, units = zip(*map(split_units, titles), strict=True)
    name = table.options.variable
    if units[0] and len(set(units)) == 1 and re.search(r"°|deg|^(C|K|mm|m/s|hPa|cm|m)$", units[0]):
        name, titles_without_units = f"{name or 'value'} ({units[0]})", list(labels)
    else:  # What stands in brackets belongs to the name, as in "Bamberg (Sternwarte)".
        titles_without_units = titles
    columns = zip(titles_without_units, _values(table, titles).T, strict=True)
    return Content(name, [Series(label, times, values, table.where) for label, values in columns])


def _column_for_each_time(table: Table, titles: dict[str, str]) -> Content:
    if len(prefixes := {title.removesuffix(bare).casefold() for title, bare in titles.items()}) > 1:
        raise InputError(f"{table.where} has years under several prefixes ({listing(sorted(prefixes))}). Keep one.")
    times = parse_times(list(titles.values()), lambda _: f"{table.where}, header", table.options.day_first)
    has_key = table.station_title or (table.titles[0] in table.roles.values())
    stations = _row_stations(table) if has_key else table.labels(table.titles[0])
    rows = zip(stations, _values(table, list(titles)), strict=True)
    series = [Series(station, times, values, table.locate(row)) for row, (station, values) in enumerate(rows)]
    extra = [title for title in value_titles(table) if title not in titles and title != table.titles[0]]
    if odd := [title for title in extra if title[0].isdecimal()]:
        raise InputError(f"{table.where}: the title '{odd[0]}' is not a year or a date like the others. Correct it.")
    return Content(table.options.variable, series, list(table_entries(table, stations, extra)))
