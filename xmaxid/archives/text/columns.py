"""Which columns of a table hold times, and which hold values."""

import re
from collections.abc import Sequence

from xmaxid.archives.reading_options import choose
from xmaxid.archives.station_labels import find_roles, split_units
from xmaxid.archives.text.date_cells import looks_like_time
from xmaxid.archives.text.table import Table
from xmaxid.arrays import Array
from xmaxid.errors import InputError, listing

TIME_PREFIX = re.compile(r"^[A-Za-z]+[_. ]?(?=\d{4})")


def has_time_column(table: Table) -> bool:
    """Whether a column is called year or date, or row labels are times under titles that are not all times."""
    is_index = table.titles[0] == "" and table.station_title is None and looks_like_time(table.cells[""].iloc[0])
    is_across = len(time_titles(table.titles)) > max(len(table.titles) - 2, 1)
    return bool({"year", "date"} & set(table.roles)) or (is_index and not is_across)


def row_times(table: Table) -> Array:
    """The year or date of each row, from one column or from year, month, day and hour."""
    columns = {role: table.cells[title] for role, title in table.roles.items()}
    if "year" in columns and "month" in columns and "date" not in columns:
        dates = columns["year"] + "-" + columns["month"] + "-" + columns.get("day", "1")
        return table.times(dates + " " + columns["hour"] + ":00" if "hour" in columns else dates)
    if "year" in columns and "day" in columns and "date" not in columns:
        raise InputError(f"{table.where} has columns for year and day, but none for month. Add it, or give dates.")
    label = table.station_title
    if label and {"year", "date"} <= set(columns) and not table.cells.duplicated([label, table.roles["year"]]).any():
        return table.times(columns["year"])  # The date is only that of the year's maximum.
    clocks = [title for title in table.titles if title.lower() == "time" and title != table.roles.get("date")]
    if "date" in columns and clocks:
        return table.times(columns["date"] + " " + table.cells[clocks[0]])
    if "date" in columns and "hour" in columns:
        return table.times(columns["date"] + " " + columns["hour"] + ":00")
    if "date" in columns or "year" in columns:
        return table.times(columns["date" if "date" in columns else "year"])
    if table.titles[0] == "" and looks_like_time(table.cells[""].iloc[0]):
        return table.times(table.cells[""])
    raise InputError(
        f"{table.where} has no years or dates: its columns are {listing(table.titles, 8)}. Call the column that "
        "has them 'year' or 'date'."
    )


def value_titles(table: Table, numeric_only: bool = True) -> list[str]:
    """The columns that neither identify a row nor describe a station."""
    taken = table.roles
    titles = [
        title for title in table.titles if table.is_wanted(title) or (title and not find_roles([title]).keys() & taken)
    ]
    return list(filter(table.is_numeric, titles)) if numeric_only else titles


def choose_title(table: Table, titles: Sequence[str], wanted: str | None) -> str:
    """The column that is wanted, whether or not its units are named with it."""
    by_name = {split_units(title)[0]: title for title in titles}
    if wanted in titles or len(by_name) < len(titles):
        return choose(titles, wanted, table.where)
    return by_name[choose(by_name, wanted, table.where)]


def time_titles(titles: Sequence[str]) -> dict[str, str]:
    """The titles that are years or dates, and those without a prefix such as R's "X"."""
    return {title: bare for title in titles if looks_like_time(bare := TIME_PREFIX.sub("", title))}
