"""Tables of maxima or daily values: long, with a column for each station, or with a column for each year."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from xmaxid.archives.reading_options import Columns, Options, choose
from xmaxid.archives.screening import Screen
from xmaxid.archives.sources import Source
from xmaxid.archives.station_labels import position_roles, split_units
from xmaxid.archives.station_series import Series, assemble, split_by_station
from xmaxid.archives.stations import StationEntry, StationList, describe_stations, table_entries
from xmaxid.archives.text import columns, preamble
from xmaxid.archives.text.numerals import parse_number
from xmaxid.archives.text.services import column_roles, key
from xmaxid.archives.text.table import FRACTION, Table, header_titles, read_table
from xmaxid.archives.text.values import read_values, screen_values
from xmaxid.archives.text.years import with_years
from xmaxid.arrays import Array, Floats
from xmaxid.errors import Argument, InputError, listing, warn
from xmaxid.units.conversion import usual_spelling

FLAG = re.compile(r"(.*[_ ])?(flag|quality|qc|q)([_ ].*)?", re.IGNORECASE)
COUNTER = re.compile(r"(iso)?week(day|ofyear)?|dayofweek|quarter|decade|epoch|systemindex|unnamed0|rank|n(obs|miss.*)")
ASIDE = re.compile(r"(\w+[_ ])?(flag|quality|qc(ode)?)|mean|average|total|sum", re.IGNORECASE)
UNITS = re.compile(r"°|deg|^(C|F|K|%|[cm]?m|in|ft|s|h|[hk]?Pa|mb|kt|mph)$|^\w{1,3}[²³]?/\w{1,3}$")


class Content(NamedTuple):
    """What one table holds."""

    title: str | None
    series: list[Series]
    entries: list[StationEntry]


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
    options.taken.of_lists[table.where] = {"id": [label], "position": positions}
    if table.service.lists_moves:
        table.cells = table.cells.drop_duplicates(label, keep="last")
    free = [title for title in table.titles if title not in {"", label, *table.roles.values()}]
    extra = [title for title in free if not re.fullmatch(table.service.ignored, key(title)) and table.is_numeric(title)]
    yield from table_entries(table, table.cells[label].to_numpy(), extra)
    for line, cells in table.broken:
        yield StationEntry(cells[min(table.titles.index(label), len(cells) - 1)], f"{table.where}, line {line}", None)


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


def read_content(table: Table, listed: StationList, screen: Screen, is_one_series: bool = False) -> Content:
    """Tell the layout of a table, and read it. `is_one_series` says that its titles are no stations."""
    table.refuse_broken_rows()
    _spare_stations(table, listed)
    if not columns.has_times(table):
        cause = f"{table.where} has no years or dates: its columns are {listing(table.titles, 8)}."
        raise InputError(cause, " Name the one that has them with ", Argument("columns", {"time": "TITLE"}), ".")
    if columns.TIME_ROLES & set(table.roles) and not is_one_series:  # A covariate may well count.
        _drop_counters(table, listed)
    columns.keep_one_quantity(table, listed.entries)
    spare = columns.value_titles(table, numeric_only=False)
    part, run = columns.times_across(table, [title for title in spare if not listed.entries(title)])
    times = [*columns.time_columns(table).values(), *run]
    table.options.taken.of_data[table.where] = {"time": times, "id": table.id_titles, "value": run or spare}
    if run:
        return _column_for_each_time(table, part, run, listed)
    titles = [table.named["value"]] if "value" in table.named else spare
    unlisted = [] if table.id_titles else [title for title in titles if not listed.entries(title)]
    notes = [title for title in unlisted if table.is_prose(title) or ASIDE.fullmatch(title)]
    titles = [title for title in titles if title not in notes] or titles
    is_one_quantity = is_one_series or table.service.name or len(titles) < 2 or any(map(table.is_wanted, spare))
    is_one_place = listed.entries(table.stem) or "lon" in preamble.station_facts(table.preamble)
    if table.id_titles or ((is_one_quantity or is_one_place) and not any(map(listed.entries, titles))):
        return _row_for_each_value(table, listed, screen)
    if notes:
        warn(f"{table.where}: what stands under {listing(notes)} is taken as notes or a summary, not as a station.")
    return _column_for_each_station(table, titles, listed)


def _row_stations(table: Table, listed: StationList) -> tuple[Array, list[StationEntry]]:
    """Each row's id, name or position, or else the station above the header or the file's name. And their facts."""
    if keys := table.id_titles:
        above = preamble.listed_stations(table.preamble)
        entries = [StationEntry(label, table.where, facts) for label, facts in above if not listed.entries(label)]
        return table.labels(keys[0]) + " " + table.labels(keys[1]) if keys[1:] else table.labels(keys[0]), entries
    facts = preamble.station_facts(table.preamble)
    stated = facts.pop("station", None)
    label = stated if stated and not listed.entries(table.stem) else table.stem
    table.options.taken.ids_are_file_names = label != stated
    is_placed = not listed.entries(label) and {"lon", "lat"} <= set(facts)
    return np.full(len(table.cells), label, object), [StationEntry(label, table.where, facts)] * is_placed


def _are_quantities(titles: Sequence[str]) -> bool:
    """Whether titles state different units, differ only in the quantity that they name, or mostly name nothing else."""
    names, units = zip(*map(split_units, titles), strict=True)
    words = (re.sub(r"[\W_]", " ", name.lower()) for name in names)
    rests = [key(columns.QUANTITY.sub("", name)) for name in words if columns.QUANTITY.search(name)]
    has_other_units = len({usual_spelling(text) for text in units if text and UNITS.search(text)}) > 1
    are_twins = len(set(rests)) < len(rests) and (rests.count("") > 1 or 2 * len(rests) >= len(titles))
    return has_other_units or are_twins or 2 * rests.count("") >= len(titles)


def _drop_counters(table: Table, listed: StationList) -> None:
    """Leave out the columns that count rows or time, unless the values are named or no other column holds any."""

    def counts(texts: Iterable[str]) -> bool:  # A count may start again with each station or year.
        numbers = np.array([parse_number(text, ".") for text in texts], float)
        if len(numbers) >= 20 and (np.diff(numbers) > 0).all() and (numbers[0] > 10_000 or abs(numbers[0] - year) < 2):
            return True  # A time, as a spreadsheet's 31958 or as 1987.49. The level of a rising lake is neither.
        return bool(len(numbers) > 4 and np.mean(np.diff(numbers) == 1) > 0.8)

    times = table.cells[table.roles[min(columns.TIME_ROLES & set(table.roles))]]
    year = times[:1].str.extract(r"(\d{4})").astype(float).squeeze()
    spare = columns.value_titles(table, numeric_only=False)
    free = [] if any(map(table.is_wanted, spare)) else [title for title in spare if not listed.entries(title)]
    likely = [title for title, head in zip(free, table.cells[:20][free].to_numpy().T, strict=True) if counts(head)]
    named = [t for t in free if COUNTER.fullmatch(key(t)) and table.cells[t][:20].str.fullmatch(FRACTION).mean() <= 0.5]
    counters = named + [t for t in likely if re.fullmatch("dec(imal)?year", key(t)) or counts(table.cells[t])]
    if counters and any(table.is_numeric(title) for title in spare if title not in counters):
        table.cells = table.cells.drop(columns=counters)
    if (title := table.roles.get("station", "")).lower() == "id" and "station" not in table.named:
        places = table.cells[[table.roles[role] for role in ("station_name", "lon", "lat") if role in table.roles]]
        is_series = times.nunique() > 1
        is_row_number = (is_series and counts(table.cells[title])) if places.empty else places.duplicated().any()
        if is_row_number and table.cells[title].is_unique:
            table.cells = table.cells.drop(columns=table.roles.pop("station"))


def _spare_stations(table: Table, listed: StationList) -> None:
    """Where most titles are listed stations, those called Alt, Mo or X are stations too."""
    stations = [title for title in table.titles[1:] if listed.entries(title)]
    if 2 * len(stations) > len(table.titles) and table.station_title in (None, *stations):
        table.roles = {role: title for role, title in table.roles.items() if title not in stations}
        table.roles |= {role: title for role, title in table.named.items() if role != "value"}


def _row_for_each_value(table: Table, listed: StationList, screen: Screen) -> Content:
    times, name = columns.row_times(table), table.quantity
    stations, entries = _row_stations(table, listed)
    wanted = None if name and not any(map(table.is_wanted, table.titles)) else table.options.variable
    title, extra, is_only_quantity = _choose_value(table, stations, table.named.get("value", wanted))
    table.options.taken.of_data[table.where]["value"] = [title]
    by_key = {key(other): other for other in table.titles}
    if pairs := {by_key[a]: by_key[b] for a, b in table.service.superseded.items() if {a, b} <= by_key.keys()}:
        rows = table.cells[list(pairs.values())].any(axis="columns")
        table.cells.loc[rows, list(pairs)] = table.cells.loc[rows, list(pairs.values())].to_numpy()
    numbers, units = read_values(table, [title], is_only_quantity and name is None)
    _refuse_raw_ecad(table, title, numbers.ravel(), units)
    values = screen_values(table, title, stations, times, numbers.ravel(), screen)
    ends_its_step = re.fullmatch(table.service.stamped_at_end, key(title)) and times.dtype.kind == "M"
    if ends_its_step and np.any(times != times.astype("datetime64[D]")):
        times = times - np.timedelta64(1, "s")  # The total up to midnight belongs to the day that ends then.
    name = f"{name or title} ({units})" if units and not split_units(name or title)[1] else name or title
    series = list(split_by_station(stations, times, values, table.where))
    return Content(_with_column_units(table, name, values), series, [*table_entries(table, stations, extra), *entries])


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
        warn(f"{table.where}: the flags in '{unused[0]}' are not applied. Check what they say of the values.")
    return title, [other for other in constant if other != title and other not in flags], set(varying) <= {title}


def _refuse_raw_ecad(table: Table, title: str, values: Array, units: str | None) -> None:
    """ECA&D's columns in another order would pass for an ordinary table, with values ten times too large."""
    has_ecad_flag = f"q_{title.lower()}" in (other.lower().replace(" ", "_") for other in table.titles)
    if len(title) == 2 and has_ecad_flag and not (table.options.units or units) and not np.any(values % 1 > 0):
        cause = f"{table.where} has ECA&D's columns, but not as ECA&D writes them, so '{title}' may be in tenths."
        raise InputError(cause, " Open the original file, or state the units with ", Argument("units"), ".")


def _with_column_units(table: Table, title: str | None, values: Array) -> str | None:
    """The title with the units that a column gives row by row, which must agree."""
    if "units" not in table.roles:
        return title
    units = table.cells[table.roles["units"]][~np.isnan(values)]
    spellings = {usual_spelling(text): line for line, text in units.drop_duplicates().items() if text}
    if len(spellings) > 1:
        cause = f"{table.where}, line {list(spellings.values())[1]}: the units change ({listing(spellings)})."
        raise InputError(f"{cause} Convert the values to one unit.")
    return f"{split_units(title or 'value')[0]} ({next(iter(spellings))})" if spellings else title


def _column_for_each_station(table: Table, titles: list[str], listed: StationList) -> Content:
    if not any(listed.entries(title) or listed.entries(split_units(title)[0]) for title in titles):
        if _are_quantities(titles):
            columns.choose_title(table, titles, table.options.variable)  # This raises, and asks for one.
        cause = f"{table.where}: the columns {listing(titles)} are taken as stations that measure one quantity."
        warn(cause, " If they are different quantities, choose one, as in ", Argument("variable", titles[0]), ".")
    times = columns.row_times(table)
    numbers, name, labels = _read_block(table, titles)
    series = [Series(label, times, values, table.where) for label, values in zip(labels, numbers.T, strict=True)]
    return Content(name, series, [])


def _column_for_each_time(table: Table, part: str, run: dict[str, str], listed: StationList) -> Content:
    others = [title for title in columns.value_titles(table) if title not in run and title != table.titles[0]]
    if part in ("whole", "year") and (odd := [title for title in others if title[0].isdecimal()]):
        raise InputError(f"{table.where}: the title '{odd[0]}' is not a year or a date like the others. Correct it.")
    if part == "whole" and not table.id_titles and table.titles[0] not in (*run, *table.roles.values()):
        stations, entries = table.labels(table.titles[0]), list[StationEntry]()
    else:
        stations, entries = _row_stations(table, listed)
    numbers, name, _ = _read_block(table, list(run))
    times, has_time = columns.cell_times(table, part, run, numbers)
    series = split_by_station(stations.repeat(len(run))[has_time], times, numbers.ravel()[has_time], table.where)
    return Content(name, list(series), [*table_entries(table, stations, others if part == "whole" else ()), *entries])


def _read_block(table: Table, titles: list[str]) -> tuple[Floats, str | None, Sequence[str]]:
    """Columns of one quantity: their numbers, its name with any units, and their titles without those."""
    numbers, stated = read_values(table, titles)
    labels, units = zip(*map(split_units, titles), strict=True)
    has_units = units[0] and len(set(units)) == 1 and UNITS.search(units[0])  # Unlike "Bamberg (Sternwarte)".
    name = table.quantity or table.options.variable
    name = f"{name or 'value'} ({units[0] if has_units else stated})" if has_units or stated else name
    return numbers, _with_column_units(table, name, np.fmax.reduce(numbers, axis=1)), labels if has_units else titles
