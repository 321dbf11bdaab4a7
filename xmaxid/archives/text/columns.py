"""Which columns of a table hold times, and which hold values."""

import re
from collections.abc import Sequence
from itertools import compress

import numpy as np
import pandas as pd

from xmaxid.archives.reading_options import choose
from xmaxid.archives.station_labels import find_roles, position_roles, split_units
from xmaxid.archives.text.date_cells import YEAR, are_times, fill_unknown
from xmaxid.archives.text.services import key
from xmaxid.archives.text.table import Table
from xmaxid.archives.text.years import block_years
from xmaxid.arrays import Array
from xmaxid.errors import InputError, listing

TIME_PREFIX = re.compile(r"^[A-Za-z]+[_. ]?(?=\d{4})")
TIME_ROLES = {"year", "water_year", "date"}
"""Any of these is enough to place a row in time."""


def has_time_column(table: Table) -> bool:
    """Whether a column is called year or date, or row labels are times under titles that are not all times."""
    is_index = table.station_title is None and _has_times_as_labels(table)
    is_across = len(time_titles(table.titles)) > max(len(table.titles) - 2, 1)
    return bool(TIME_ROLES & set(table.roles)) or (is_index and not is_across)


def _has_times_as_labels(table: Table) -> bool:
    return table.titles[0] == "" and bool(are_times(table.cells[""].iloc[:1]).all())


def time_columns(table: Table) -> dict[str, str]:
    """The titles of the columns that give a row its time, by their parts in it. "whole" is a year or a date."""
    roles = {role: table.roles[role] for role in (*TIME_ROLES, "month", "day", "hour") if role in table.roles}
    clocks = [title for title in table.titles if key(title) == "time" and title != roles.get("date")]
    if "date" in roles and re.fullmatch(r"\d\d?:\d\d(:\d\d)?", table.cells[roles["date"]].iloc[0]) and "day" in roles:
        clocks = [roles.pop("date")]
    if named := TIME_ROLES & set(table.named):
        roles = {role: title for role, title in roles.items() if role not in TIME_ROLES - named}
        if named == {"date"} and "date" in roles and YEAR.match(table.cells[roles["date"]].iloc[0]):
            roles["year"] = roles.pop("date")
    if "date" in roles or "month" not in roles or "water_year" in roles:
        for role in ("year", "water_year"):
            if role in roles and ("date" in roles or "water_year" in roles) and _is_once_a_station(table, roles[role]):
                return {"whole": roles[role]}  # Any date is only that of the year's maximum.
    clock = {"clock": clocks[0]} if clocks else {"hour": roles["hour"]} if "hour" in roles else {}
    if "date" in roles:
        return {"whole": roles["date"]} | ({} if ":" in table.cells[roles["date"]].iloc[0] else clock)
    if "year" in roles and "month" in roles:
        return {part: roles[part] for part in ("year", "month", "day") if part in roles} | clock
    if "year" in roles and "day" in roles:
        raise InputError(f"{table.where} has columns for year and day, but none for month. Add it, or give dates.")
    if TIME_ROLES & set(roles):
        return {"whole": roles["year" if "year" in roles else "water_year"]}
    if _has_times_as_labels(table):
        return {"whole": ""}
    cause = f"{table.where} has no years or dates: its columns are {listing(table.titles, 8)}."
    raise InputError(f"{cause} Call the column that has them 'year' or 'date'.")


def row_times(table: Table) -> Array:
    """The year or date of each row, from one column or from year, month, day and hour."""
    parts = {part: table.cells[title] for part, title in time_columns(table).items()}
    if "whole" not in parts:
        if parts["year"].iloc[0].endswith(".0"):  # The table was saved again, with its whole numbers as floats.
            parts = {part: cells.str.removesuffix(".0") for part, cells in parts.items()}
        dates = parts["year"] + "-" + parts["month"] + "-" + parts.get("day", "1")
    elif key(str((dates := parts["whole"]).name)) in ("yyyymm", "aaaamm"):
        dates = dates.str.replace(r"^(\d{4})(\d\d)$", r"\1-\2", regex=True)
    dates = _with_known_days(table, dates)
    if "clock" in parts or "hour" in parts:
        dates = dates + " " + (parts["clock"] if "clock" in parts else parts["hour"] + ":00")
    times = table.times(dates)
    first_month = table.service.first_month
    return block_years(times, first_month) if first_month and times.dtype.kind == "M" else times


def _series_keys(table: Table) -> pd.DataFrame:
    """The columns that tell a table's series apart."""
    titles = [table.station_title] if table.station_title else [table.roles[r] for r in position_roles(table.roles)]
    return table.cells[titles + ([table.roles["variable"]] if "variable" in table.roles else [])]


def _is_once_a_station(table: Table, title: str) -> bool:
    return not _series_keys(table).assign(**{" ": table.cells[title].to_numpy()}).duplicated().any()


def _with_known_days(table: Table, dates: pd.Series) -> pd.Series:
    """Dates of maxima may lack their day or month, which the year does not need. Among daily values that is a fault."""
    texts = dates.unique()
    filled = {text: known for text in texts if (known := fill_unknown(text)) != text}
    is_year = [YEAR.match(text) is not None for text in texts]
    if not filled or all(is_year) or not are_times(text for text in texts if text not in filled).all():
        return dates
    years = dates.str.extract(r"(\d{4})", expand=False).to_numpy()
    counts = _series_keys(table).assign(**{" ": years}).value_counts()
    is_monthly = len(filled) == len(texts) and not any(is_year)
    # Years that begin in another month than January put up to two maxima into a calendar year.
    return dates.map(lambda text: filled.get(text, text)) if is_monthly or np.max(counts) <= 2 else dates


def value_titles(table: Table, numeric_only: bool = True) -> list[str]:
    """The columns that neither identify a row nor describe a station."""

    def is_spare(title: str) -> bool:
        has_role = title in table.roles.values() or find_roles([title]).keys() & table.roles.keys() - {"water_year"}
        return bool(title) and not has_role and not table.service.ignores(title)

    titles = [title for title in table.titles if table.is_wanted(title) or is_spare(title)]
    return list(filter(table.is_numeric, titles)) if numeric_only else titles


def choose_title(table: Table, titles: Sequence[str], wanted: str | None) -> str:
    """The column that is wanted, whether or not its units are named with it."""
    by_name = {split_units(title)[0]: title for title in titles}
    if wanted in titles or len(by_name) < len(titles):
        return choose(titles, wanted, table.where)
    return by_name[choose(by_name, wanted, table.where)]


def time_titles(titles: Sequence[str]) -> dict[str, str]:
    """The titles that are years or dates, and those without a prefix such as R's "X"."""
    bare = {title: TIME_PREFIX.sub("", title) for title in titles}
    return dict(compress(bare.items(), are_times(bare.values())))
