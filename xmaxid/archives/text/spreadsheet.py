"""Tables of maxima or daily values: long, with a column for each station, or with a column for each year."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.archives.reading_options import Columns, Options, choose
from xmaxid.archives.screening import Screen
from xmaxid.archives.sources import Source
from xmaxid.archives.station_labels import position_roles, split_units
from xmaxid.archives.station_series import Series, assemble, split_by_station
from xmaxid.archives.stations import StationEntry, StationList, describe_stations, table_entries
from xmaxid.archives.text import columns, preamble
from xmaxid.archives.text.date_cells import parse_times
from xmaxid.archives.text.services import column_roles, key
from xmaxid.archives.text.table import Table, header_titles, read_table
from xmaxid.archives.text.values import read_values, screen_values
from xmaxid.archives.text.years import with_years
from xmaxid.arrays import Array
from xmaxid.errors import Argument, InputError, listing, warn
from xmaxid.units.conversion import usual_spelling

FLAG = re.compile(r"(.*[_ ])?(flag|quality|qc|q)([_ ].*)?", re.IGNORECASE)


@dataclass
class Content:
    """What one table holds."""

    title: str | None
    series: list[Series]
    entries: list[StationEntry] = field(default_factory=list)


def recognises(source: Source) -> bool:
    """Whether a file begins like a table of data, or with a line too long to tell."""
    is_long_line = len(source.head) > 4000 and not set(b"\0\r\n") & set(source.head)
    return (bool(header_titles(source)) or is_long_line) and not is_station_list(source)


def is_station_list(source: Source, named: Columns | None = None) -> bool:
    """Whether a table has positions and no times."""
    titles = header_titles(source, named)
    roles = set(column_roles(titles, named or {}))
    return bool(position_roles(roles)) and not roles & columns.TIME_ROLES and len(columns.time_titles(titles)) < 2


def has_positions(source: Source, named: Columns) -> bool:
    """Whether a table could serve as a station list, whatever else it holds."""
    return bool(position_roles(column_roles(header_titles(source, named), named)))


def read_station_list(source: Source, options: Options) -> Iterator[StationEntry]:
    """The rows of a table of stations. Its other numeric columns come along, to serve as covariates."""
    named = {role: titles for role, titles in options.columns.items() if role != "value"}
    table = read_table(source, replace(options, variable=None, columns=named), is_list=True)
    label = table.station_title or table.titles[0]
    positions = [table.roles[role] for role in position_roles(table.roles)]
    options.taken.of_lists[table.where] = {"id": _quoted([label]), "position": _quoted(positions)}
    if table.service.lists_moves:
        table.cells = table.cells.drop_duplicates(label, keep="last")
    taken = {"", label, *table.roles.values()}
    extra = [title for title in table.titles if title not in taken and not table.service.ignores(title)]
    yield from table_entries(table, table.cells[label].to_numpy(), list(filter(table.is_numeric, extra)))
    position = table.titles.index(label)
    for line, cells in table.broken:
        yield StationEntry(cells[min(position, len(cells) - 1)], f"{table.where}, line {line}", None)


def read(sources: Sequence[Source], options: Options, listed: StationList) -> xr.DataArray:
    """One variable from one table or many."""
    screen = Screen(options.keep_flagged)
    contents = [read_content(read_table(source, options), listed, screen) for source in sources]
    array = join_contents(contents)
    screen.report()
    return describe_stations(array, StationList(entry for content in contents for entry in content.entries))


def join_contents(contents: Sequence[Content]) -> xr.DataArray:
    """The tables' series as one array. Dates become years if no station has two in a year."""
    titles = {content.title.casefold(): content.title for content in contents if content.title}
    name, units = split_units(choose(titles.values(), None, "The set of tables")) if titles else ("value", None)
    series = with_years([part for content in contents for part in content.series])
    return assemble(series, name, {"units": preamble.spell_units(units)} if units else {})


def read_content(table: Table, listed: StationList, screen: Screen) -> Content:
    """Tell the layout of a table, and read it."""
    table.refuse_broken_rows()
    _spare_stations(table, listed)
    spare = columns.value_titles(table, numeric_only=False)
    _note(table, time=None, id=_quoted([table.station_title]), value=_quoted(spare))
    if not columns.has_time_column(table) and len(across := columns.time_titles(table.titles)) > 1:
        _note(table, time="the titles", value=_quoted(list(across)))
        return _column_for_each_time(table, across)
    _note(table, time=_quoted(list(columns.time_columns(table).values())))
    times = columns.row_times(table)
    if table.station_title or position_roles(table.roles):
        content = _row_for_each_value(table, times, _row_stations(table), screen)
        for label, facts in preamble.listed_stations(table.preamble):
            if not listed.entries(label):
                content.entries.append(StationEntry(label, table.where, facts))
        return content
    titles = [table.named["value"]] if "value" in table.named else spare
    notes = [title for title in titles if table.is_prose(title) and not listed.entries(title)]
    titles = [title for title in titles if title not in notes] or titles
    facts = preamble.station_facts(table.preamble)
    is_one_station = len(titles) == 1 or table.service.name or "lon" in facts or listed.entries(table.stem)
    if not any(map(listed.entries, titles)) and (is_one_station or any(map(table.is_wanted, titles))):
        return _one_station(table, times, facts, listed, screen)
    if notes:
        warn(f"{table.where}: no number stands under {listing(notes)}, which is taken as notes and not as a station.")
    if titles and not any(listed.entries(title) or listed.entries(split_units(title)[0]) for title in titles):
        cause = f"{table.where}: the columns {listing(titles)} are taken as stations that measure one quantity."
        warn(cause, " If they are different quantities, choose one, as in ", Argument("variable", titles[0]), ".")
    _note(table, id="the titles")
    return _column_for_each_station(table, times, titles)


def _note(table: Table, **taken: str | None) -> None:
    """Record which columns play the roles, for any error that follows."""
    table.options.taken.of_data.setdefault(table.where, {}).update(taken)


def _quoted(titles: Sequence[str | None]) -> str | None:
    return listing(f"'{title}'" for title in titles if title is not None) or None


def _one_station(table: Table, times: Array, facts: dict[str, Any], listed: StationList, screen: Screen) -> Content:
    """A table without ids. Its station is that of the `facts` above the header, or is called like the file."""
    stated = facts.pop("station", None)
    label = stated if stated and not listed.entries(table.stem) else table.stem
    table.options.taken.ids_are_file_names = label != stated
    _note(table, id="the preamble" if label == stated else "the name of the file")
    content = _row_for_each_value(table, times, np.full(len(times), label, object), screen)
    if not listed.entries(label) and {"lon", "lat"} <= set(facts):
        content.entries.append(StationEntry(label, table.where, facts))
    return content


def _spare_stations(table: Table, listed: StationList) -> None:
    """Where most titles are listed stations, those called Alt, Mo or X are stations too."""
    stations = [title for title in table.titles[1:] if listed.entries(title)]
    if 2 * len(stations) > len(table.titles) and table.station_title in (None, *stations):
        table.roles = {role: title for role, title in table.roles.items() if title not in stations}
        table.roles |= {role: title for role, title in table.named.items() if role != "value"}


def _row_stations(table: Table) -> Array:
    """Each row's station: its id, else its name, else its position."""
    if title := table.station_title:
        names = table.cells[table.roles.get("station_name", title)]
        may_count_rows = title.lower() == "id" and "station" not in table.named
        is_row_number = may_count_rows and table.cells[title].is_unique and not names.is_unique
        return table.labels(str(names.name) if is_row_number and not columns.time_titles(table.titles) else title)
    first, second = ("lon", "lat") if "lon" in table.roles else ("x", "y")
    return table.labels(table.roles[first]) + " " + table.labels(table.roles[second])


def _row_for_each_value(table: Table, times: Array, stations: Array, screen: Screen) -> Content:
    wanted, name = table.options.variable, None
    if "variable" in table.roles:
        variables = table.labels(table.roles["variable"])
        name, wanted = choose(variables, wanted, table.where), None
        table.cells, times, stations = (part[variables == name] for part in (table.cells, times, stations))
    title, extra, is_only_quantity = _choose_value(table, stations, table.named.get("value", wanted))
    _note(table, value=_quoted([title]))
    numbers, units = read_values(table, [title], is_only_quantity and name is None)
    _refuse_raw_ecad(table, title, numbers.ravel(), units)
    values = screen_values(table, title, stations, times, numbers.ravel(), screen)
    ends_its_step = re.fullmatch(table.service.stamped_at_end or "(?!)", key(title)) and times.dtype.kind == "M"
    if ends_its_step and np.any(times != times.astype("datetime64[D]")):
        times = times - np.timedelta64(1, "s")  # The total up to midnight belongs to the day that ends then.
    name = f"{name or title} ({units})" if units and not split_units(name or title)[1] else name or title
    series = split_by_station(stations, times, values, table.where)
    return Content(_with_column_units(table, name, values), list(series), list(table_entries(table, stations, extra)))


def _choose_value(table: Table, stations: Array, wanted: str | None) -> tuple[str, list[str], bool]:
    """The column of values, those that describe the stations, and whether no other column could hold values."""
    spare = columns.value_titles(table, numeric_only=False)
    if table.service.name:  # Its flags are known, and a column that is constant is only one that was not measured.
        titles = [title for title in spare if table.is_wanted(title) or not table.is_prose(title)]
        usual = next((title for title in titles if key(title) == table.service.usual_value != ""), None)
        return columns.choose_title(table, titles, wanted or usual), [], len(titles) == 1
    titles = columns.value_titles(table) or spare
    flags = [title for title in spare if FLAG.fullmatch(title)]
    is_constant = table.cells[titles].groupby(stations).nunique().max() <= 1
    constant = [title for title in titles if is_constant[title]]
    varying = [title for title in titles if title not in constant + flags]
    title = columns.choose_title(table, titles if wanted else varying or titles, wanted)
    if unused := [flag for flag in flags if flag != title and table.cells[flag].any()]:
        warn(f"{table.where}: the flags in '{unused[0]}' are not applied. Remove the values that they condemn.")
    return title, [other for other in constant if other != title and other not in flags], set(varying) <= {title}


def _refuse_raw_ecad(table: Table, title: str, values: Array, units: str | None) -> None:
    """ECA&D's columns in another order would pass for an ordinary table, with values ten times too large."""
    has_ecad_flag = f"q_{title.lower()}" in (other.lower().replace(" ", "_") for other in table.titles)
    if len(title) == 2 and has_ecad_flag and not (table.options.units or units) and not np.any(values % 1 > 0):
        cause = f"{table.where} has ECA&D's columns, but not as ECA&D writes them, so '{title}' may be in tenths."
        raise InputError(cause, " Open the original file, or state the units with ", Argument("units"), ".")


def _with_column_units(table: Table, title: str, values: Array) -> str:
    """The title with the units that a column gives row by row, which must agree."""
    if "units" not in table.roles:
        return title
    units = table.cells[table.roles["units"]][~np.isnan(values)]
    spellings = {usual_spelling(text): line for line, text in units.drop_duplicates().items() if text}
    if len(spellings) > 1:
        cause = f"{table.where}, line {list(spellings.values())[1]}: the units change ({listing(spellings)})."
        raise InputError(f"{cause} Convert the values to one unit.")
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
    numbers, stated = read_values(table, titles)
    name = f"{name or 'value'} ({stated})" if stated and titles_without_units is titles else name
    pairs = zip(titles_without_units, numbers.T, strict=True)
    return Content(name, [Series(label, times, values, table.where) for label, values in pairs])


def _column_for_each_time(table: Table, titles: dict[str, str]) -> Content:
    if len(prefixes := {title.removesuffix(bare).casefold() for title, bare in titles.items()}) > 1:
        raise InputError(f"{table.where} has years under several prefixes ({listing(sorted(prefixes))}). Keep one.")
    times = parse_times(list(titles.values()), lambda _: f"{table.where}, header", table.options.day_first)
    has_key = table.station_title or (table.titles[0] in table.roles.values())
    stations = _row_stations(table) if has_key else table.labels(table.titles[0])
    numbers, units = read_values(table, list(titles))
    rows = zip(stations, numbers, strict=True)
    series = [Series(station, times, values, table.locate(row)) for row, (station, values) in enumerate(rows)]
    extra = [title for title in columns.value_titles(table) if title not in titles and title != table.titles[0]]
    if odd := [title for title in extra if title[0].isdecimal()]:
        raise InputError(f"{table.where}: the title '{odd[0]}' is not a year or a date like the others. Correct it.")
    name = f"{table.options.variable or 'value'} ({units})" if units else table.options.variable
    return Content(name, series, list(table_entries(table, stations, extra)))
