"""Which columns of a table hold times, and which hold values."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import compress, pairwise

import numpy as np
import pandas as pd

from xmaxid.archives.reading_options import choose
from xmaxid.archives.station_labels import find_roles, split_units
from xmaxid.archives.text.date_cells import SPAN, YEAR, are_times, fill_unknown, month_number, parse_times
from xmaxid.archives.text.delimited import DATE
from xmaxid.archives.text.services import key
from xmaxid.archives.text.table import Table
from xmaxid.archives.text.years import block_years
from xmaxid.arrays import Array, Floats
from xmaxid.errors import Argument, InputError, listing, warn

TIME_PREFIX = re.compile(r"^[A-Za-z]+[_. ]?(?=\d{4})")
TIME_ROLES = {"year", "water_year", "date"}
"""Any of these is enough to place a row in time."""
PARTS = ("month", "day", "hour", "minute")
CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)? ?([ap]m|utc|z)?|\d{4} ?(utc|z)", re.IGNORECASE)
RUNS = {range(1, 13): "month", range(1, 32): "day", range(24): "hour", range(1, 25): "hour"}
ROMAN = dict(zip(["I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII"], range(1, 13), strict=True))
QUANTITY = re.compile(
    r"\b(t(?:as)?(?:max|min|mean|avg|[xnmg]k?)|temp(?:eratur\w*)?|t2m|prcp|pr|prec(?:ip\w*)?|rr|rain(?:fall)?|wind"
    r"|snow(?:fall|depth)?|gust|rh|humidity|pressure|flow|discharge|stage|level"
    r"|max|min|mean|average|total|annual|djf|mam|jja|son)\b"
)
"""Words that name a quantity, a statistic or a season, and no station."""


def has_times(table: Table) -> bool:
    """Whether a column or the titles give times. Columns that only their cells give away get their role here."""
    roles, first, across = table.roles, table.cells.iloc[0], len(time_titles(table.titles))
    if "date" in roles and CLOCK.fullmatch(first[roles["date"]]):
        roles["hour"] = roles.pop("date")
    clocks = [title for title in table.titles if key(title) == "time" and title not in roles.values()]
    if clocks and not DATE.match(first[clocks[0]]):
        roles.setdefault("hour", clocks[0])
    may_label_rows = not table.station_title and across <= max(len(first) - 2, 1)  # As R and pandas do, with no title.
    if not TIME_ROLES & set(roles) and may_label_rows and are_times([first.get("", "")]).all():
        roles["date"] = ""
    dated = [title for title, cell in first.items() if DATE.match(cell)]
    if not TIME_ROLES & set(roles) and across < 2 and len(dated) == 1 and _row_counts(table).max() > 1:
        roles["date"] = str(dated[0])
    return bool(TIME_ROLES & set(roles)) or across > 1


def keep_one_quantity(table: Table, is_listed: Callable[[str], object]) -> None:
    """Where rows share a station and a time, a clock, a listed id or a quantity tells them apart."""
    roles, first, wanted = table.roles, table.cells.iloc[0], table.options.variable
    spare = value_titles(table, numeric_only=False)
    clocks = [title for title in spare if CLOCK.fullmatch(first[title])]
    if clocks and "hour" not in roles and _row_counts(table, *time_columns(table).values()).max() > 1:
        roles["hour"] = min(clocks, key=lambda title: table.cells[title].nunique())
    if "variable" not in roles and len(spare) > 1 and not table.service.name:
        keys = [title for title in spare if first[title] == wanted] or _keys_of_repeats(table, spare)
        if (title := min(keys, key=table.is_numeric, default=None)) is not None:  # Words come before numbers.
            roles["station" if is_listed(first[title]) and not table.id_titles else "variable"] = title
    if title := roles.get("variable", ""):
        names = table.labels(title)
        if "value" not in table.named and any(map(table.is_wanted, table.titles)) and wanted not in names:
            wanted = None  # It names the column of values, and none of the quantities.
        table.quantity = choose(names, wanted, f"{table.where}, by its column '{title}',")
        table.cells = table.cells[names == table.quantity]


def _keys_of_repeats(table: Table, titles: Sequence[str]) -> list[str]:
    """The columns of a few words or codes that tell apart the rows of one time, if those are too many to be slips."""
    times = time_columns(table).values()
    if not (times or table.id_titles) or (counts := _row_counts(table, *times)).mean() < 1.05:
        return []
    free = (title for title in titles if not table.is_wanted(title) and not re.search(r"\d", title))
    few = (title for title in free if table.cells[title].nunique() <= 2 * counts.max())
    return [title for title in few if _row_counts(table, *times, title).max() == 1]


def _row_counts(table: Table, *keys: str | pd.Series) -> pd.Series:
    """How many rows of one series agree in the `keys`."""
    by = [*table.id_titles, *filter(None, [table.roles.get("variable")]), *keys]
    return table.cells.groupby(by or np.zeros(len(table.cells)), sort=False).size()


def time_columns(table: Table) -> dict[str, str]:
    """The titles of the columns that give a row its time, by their parts in it."""
    named = TIME_ROLES & set(table.named)  # What the user has named rules out any other that was guessed.
    roles = {role: table.roles[role] for role in (*(named or TIME_ROLES), *PARTS) if role in table.roles}
    if named and "date" in roles and "year" not in roles and YEAR.match(table.cells[roles["date"]].iloc[0]):
        roles["year"] = roles.pop("date")
    if "date" in roles or "water_year" in roles or ("day" in roles and "month" not in roles):
        for role in ("year", "water_year"):
            if role in roles and _row_counts(table, roles[role]).max() == 1:
                return {"year": roles[role]}  # Any date is only that of the year's maximum.
    if "date" in roles:
        has_clock = table.cells[roles["date"]].iloc[:100].str.contains(r"[1-9]\d?:\d\d").any()
        return {part: roles[part] for part in (["date"] if has_clock else ["date", "hour", "minute"]) if part in roles}
    if "water_year" in roles and "year" not in roles:
        if "month" in roles:
            raise InputError(f"{table.where} gives months by water year. Add a column 'year' with the calendar year.")
        roles["year"] = roles["water_year"]
    return {part: roles[part] for part in ("year", *PARTS) if part in roles}


def _time_parts(table: Table) -> pd.DataFrame:
    return pd.DataFrame({part: table.cells[title] for part, title in time_columns(table).items()})


def row_times(table: Table) -> Array:
    """The year or date of each row, from one column or from its parts."""
    parts = _time_parts(table)
    times = table.times(_with_clock(_with_known_days(table, _join_date(table, parts)), parts))
    first_month = table.service.first_month
    return block_years(times, first_month) if first_month and times.dtype.kind == "M" else times


def _join_date(table: Table, parts: pd.DataFrame) -> pd.Series:
    """The date or year that the parts give. A table that was saved again may write its whole numbers as floats."""
    for part in parts.columns[parts.iloc[0].str.endswith(".0")]:
        parts[part] = parts[part].str.removesuffix(".0")
    if "date" in parts:
        dates = parts["date"] + "-" + parts["year"] if "year" in parts else parts["date"]
        if key(table.roles["date"]) in ("yyyymm", "aaaamm"):
            dates = dates.str.replace(r"^(\d{4})(\d\d)$", r"\1-\2", regex=True)
        return table.times(dates).astype("M8[M]").astype(str) + ("-" + parts["day"]) if "day" in parts else dates
    year, day = parts["year"], parts.get("day", "1")
    if "day" in parts and "water_year" not in table.roles and sum(len(text) == 3 for text in day.unique()) > 1:
        years = table.times(year + "-01-01").astype("M8[Y]")  # The day is that of the year.
        days = years + (pd.to_numeric(day, errors="coerce").to_numpy() - 1).astype("m8[D]")
        return ("day " + day + " of " + year).mask(days.astype(years.dtype) == years, days.astype(str))
    if "day" in parts and "month" not in parts:
        raise InputError(f"{table.where} has columns for year and day, but none for month. Add it, or give dates.")
    return year + "-" + parts["month"] + "-" + day if "month" in parts else year


def _with_clock(dates: pd.Series, parts: pd.DataFrame) -> pd.Series:
    """Dates with any time of day, which may be written as 6, 06:00, 600 or 0600 UTC."""
    if "hour" not in parts or not parts.columns.isin(["date", "month", "day"]).any():
        return dates
    texts = parts["hour"].unique()
    if any(re.match(r"\d{3}", text) for text in texts):
        clocks = {text: re.sub(r"^\d\d(?=\d\d)", r"\g<0>:", text.zfill(4)) for text in texts}
    elif "minute" in parts and ":" not in texts[0]:
        return dates + " " + parts["hour"] + ":" + parts["minute"].str.zfill(2)
    else:
        clocks = {text: f"{text}:00" if text.isdecimal() else text for text in texts}
    return dates + " " + parts["hour"].map(clocks)


def _with_known_days(table: Table, dates: pd.Series) -> pd.Series:
    """Dates of maxima may lack their day or month, which the year does not need. Among daily values that is a fault."""
    texts = dates.unique()
    filled = {text: known for text in texts if (known := fill_unknown(text)) != text}
    is_year = [YEAR.match(text) is not None for text in texts]
    if not filled or all(is_year) or not are_times(text for text in texts if text not in filled).all():
        return dates
    years = dates.str.extract(r"(\d{4})", expand=False)
    is_monthly = len(filled) == len(texts) and not any(is_year)
    # Years that begin in another month than January put up to two maxima into a calendar year.
    return dates.map(filled).fillna(dates) if _row_counts(table, years).max() <= 2 or is_monthly else dates


def times_across(table: Table, titles: Sequence[str]) -> tuple[str, dict[str, str]]:
    """The part of the time that a run of titles gives, and what each says of it. The run is empty if there is none."""
    parts = time_columns(table)
    first = table.cells[parts["date"]].iloc[0] if "date" in parts else ""
    if "year" not in parts and not re.search(r"\d{4}", first) and len(years := time_titles(table.titles)) > 1:
        if len(prefixes := {title.removesuffix(bare).casefold() for title, bare in years.items()}) > 1:
            raise InputError(f"{table.where} has years under several prefixes ({listing(sorted(prefixes))}). Keep one.")
        return "year" if parts else "whole", years
    runs = {name: (part, run) for name, part, run in _runs(table, titles) if _rows_lack(table, part)}
    if not runs or any(map(table.is_wanted, titles)):
        return "", {}
    name = choose(runs, table.options.variable if len(runs) > 1 else None, table.where)
    part, run = runs[name]
    is_numbered = next(iter(run))[-1].isdecimal() and part not in find_roles([name])
    if is_numbered and part != "day" and not table.station_title:
        cause = f"{table.where}: the columns {listing(run, 3)} are taken as {part}s."
        warn(cause, " If they are stations, list them or give ", Argument("columns", {part: None}), ".")
    return part, run


def _rows_lack(table: Table, part: str) -> bool:
    """Whether the rows leave a part of the time open, so that titles can give it."""
    given = set(time_columns(table))
    if "date" in given and (times := row_times(table)).dtype.kind == "M":
        units = {"month": "Y", "day": "M", "hour": "D"}
        given |= {finer for finer, unit in units.items() if (times != times.astype(f"datetime64[{unit}]")).any()}
    coarser = {"month": "year", "day": "month", "hour": "day"}.get(part)
    return coarser in given and part not in given and table.options.columns.get(part) != ()


def _runs(table: Table, titles: Sequence[str]) -> Iterator[tuple[str, str, dict[str, str]]]:
    """Titles that differ only in the name of a month, or in a number that counts all months, days or hours."""
    groups: dict[tuple[str, bool], dict[str, int]] = defaultdict(dict)
    for title in titles:
        for word in re.finditer(r"(\d+)(?::00)*|[^\W\d_]+", str(ROMAN.get(title, title))):
            if word[1] or month_number(word[0]):
                name = key(word.string[: word.start()] + word.string[word.end() :])
                groups[name, bool(word[1])][title] = int(word[1] or month_number(word[0]))
    for (name, is_number), run in groups.items():
        if is_number:
            part = next((part for counted, part in RUNS.items() if sorted(run.values()) == list(counted)), "")
            names_unit = name in ("", "x", part[:1]) or part in find_roles([name]) or QUANTITY.match(name)
            names_quantity = part == "day" and len(name) > 2 and not find_roles([name])
            is_run = bool(part and (names_unit or names_quantity or table.station_title))
        else:  # March, May and August may be towns, but a season has no month left out.
            is_season = sum(month % 12 + 1 not in run.values() for month in run.values()) <= 1
            has_no_towns = table.station_title or all(QUANTITY.match(own.lower()) for own in titles if own not in run)
            part, is_run = "month", bool(is_season or has_no_towns) if len(run) > 2 else len(run) == len(titles)
        if is_run and len(titles) > 1 and any(map(table.is_numeric, run)):
            yield name, part, {title: str(number) for title, number in run.items()}


def cell_times(table: Table, part: str, run: dict[str, str], values: Floats) -> tuple[Array, Array]:
    """The times of the cells under a `run` of titles, row after row, and which cells have one."""
    if part == "whole":
        times = parse_times(list(run.values()), lambda _: f"{table.where}, header", table.options.day_first)
        return np.tile(times, len(values)), np.ones(values.size, bool)
    parts = _time_parts(table).iloc[np.arange(len(values)).repeat(len(run))]
    parts = parts.assign(**{part: np.tile(list(run.values()), len(values))})
    if part == "month" and ("12", "1") in pairwise(run.values()):
        if "year" in table.roles and not SPAN.fullmatch(parts["year"].iloc[0]):
            raise InputError(f"{table.where}: the months run over New Year. Give each row both years, as in 1980/81.")
        is_before_january = np.arange(len(run)) < list(run.values()).index("1")
        parts["year"] = (table.times(parts["year"]) - np.tile(is_before_january, len(values))).astype(str)
    texts = _with_clock(_join_date(table, parts), parts)
    # A day such as 30 February only fills the grid, unless it has a value.
    has_time = texts.isin(texts.unique()[are_times(texts.unique())]).to_numpy() | (abs(values.ravel()) > 0)
    return table.times(texts[has_time]), has_time


def value_titles(table: Table, numeric_only: bool = True) -> list[str]:
    """The columns that neither identify a row nor describe a station."""
    taken = table.roles.keys() - {"water_year", "year"}  # A second title for one of the other roles holds no values.
    free = {title for title in table.titles if title and not find_roles([title]).keys() & taken}
    spare = {title for title in free - set(table.roles.values()) if not re.fullmatch(table.service.ignored, key(title))}
    titles = [title for title in table.titles if title in spare or table.is_wanted(title)]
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
