"""Years and dates as people and spreadsheets write them."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from xmaxid.arrays import Array
from xmaxid.errors import Argument, InputError
from xmaxid.units.dates import DAY

MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
YEAR = re.compile(r"\d{1,4}(?=([.,]0+)?$)", re.ASCII)
SPAN = re.compile(r"(\d{4}) ?[-/–_] ?(\d\d|\d{4})", re.ASCII)
COMPACT_CLOCK = re.compile(r"(\d{4}(?:0[1-9]|1[0-2])[0-3]\d)([01]\d|2[0-4]):?([0-5]\d)?", re.ASCII)
UNKNOWN = r"(?:00?|\?\??|xx|--|nan?|)"
PARTLY_KNOWN = (
    re.compile(rf"(?P<year>\d{{4}})(?:[-/.]{UNKNOWN}){{0,2}}(?:0000)?"),
    re.compile(rf"(?P<year>\d{{4}})[-/.](?P<month>\d\d?)[-/.]{UNKNOWN}"),
    re.compile(r"(?P<year>\d{4})(?P<month>\d\d)00"),
    re.compile(rf"{UNKNOWN}[-/.]{UNKNOWN}[-/.](?P<year>\d{{4}})"),
    re.compile(rf"{UNKNOWN}[-/.](?P<month>\d\d?)[-/.](?P<year>\d{{4}})"),
    re.compile(rf"(?P<month>\d\d?)[-/.]{UNKNOWN}[-/.](?P<year>\d{{4}})"),
)
CLOCK = re.compile(
    r"(.+?)(?:T|,? +)(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([AP]M)? ?(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?",
    re.IGNORECASE,
)
YEAR_FIRST = re.compile(r"(\d{4})[-/. ](\d\d?|[a-z]{3,9})(?:[-/. ](\d\d?))?|(\d{4})(\d\d)(\d\d)(?:\.0)?")
YEAR_LAST = re.compile(r"(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d{4})")
DAY_THEN_NAME = re.compile(r"(\d\d?)(?:st|nd|rd|th)?[-/. ]*([a-z]{3,9})[-/., ]*(\d{4})")
NAME_THEN_DAY = re.compile(r"([a-z]{3,9})[-/. ]+(\d\d?)(?:st|nd|rd|th)?[-/., ]+(\d{4})")
WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +")
Locate = Callable[[int], str]
"""It gives the file and line of the entry at a position, for messages."""


def parse_times(texts: Sequence[str], locate: Locate, day_first: bool | None) -> Array:
    """Integer years if every text is a year, and dates otherwise. Times of day are local, as written.

    A label such as 1980/81 is the year in which it ends, as for the seasons of `block_maxima`.
    """
    if all(map(_end_of_span, texts)) and (len(texts) > 1 or int(texts[0][-2:]) > 12):  # A lone 2001-02 is a month.
        return np.array([_end_of_span(text) for text in texts], np.int64)
    years = [YEAR.match(text) for text in texts]
    if all(years):
        if "00" in texts:
            raise InputError(f"{locate(list(texts).index('00'))}: the year '00' has no century. Write all four digits.")
        return np.array([int(year[0]) for year in years if year], np.int64)
    if 2 * sum(map(bool, years)) > len(years):
        index = years.index(None)
        raise InputError(f"{locate(index)}: '{texts[index]}' is not a year. Correct or remove it.")
    days, seconds = zip(*map(_split_clock, texts), strict=True)
    if day_first is None:
        day_first = _find_order(days, locate)
    parts = [_split_date(day, day_first) for day in days]
    if None in parts:
        index = parts.index(None)
        raise InputError(
            f"{locate(index)}: '{texts[index]}' cannot be read as a year or a date. Write dates as 1987-06-30, "
            "with all four digits of the year."
        )
    year, month, day = np.array(parts).T
    # Hours that run from 1 to 24 name the end of a step, and 24:00 still belongs to the day that is written.
    is_ending = max(seconds) == DAY and min(seconds) > 0
    return make_dates(year, month, day, locate) + (np.array(seconds) - is_ending).astype("timedelta64[s]")


def _end_of_span(text: str) -> int | None:
    span = SPAN.fullmatch(text)
    return int(span[1]) + 1 if span and str(int(span[1]) + 1).endswith(span[2]) else None


def fill_unknown(text: str) -> str:
    """A date whose day is unknown, as 1936-03-00, on the first of its month; one without a month on 1 July.

    July lies in the calendar year and in the water year of the same number. Any other text is returned as it is.
    """
    for pattern in PARTLY_KNOWN:
        if known := pattern.fullmatch(text.lower()):
            return f"{known['year']}-{known.groupdict().get('month', '07')}-01"
    return text


def looks_like_time(text: str) -> bool:
    """Whether a column's title is a four-digit year or a date."""
    if _end_of_span(text):
        return True
    parts = _split_date(_split_clock(text)[0], True)
    return bool(re.fullmatch(r"[12]\d{3}([.,]0)?", text)) or (parts is not None and 1000 <= parts[0] < 3000)


def make_dates(year: Array, month: Array, day: Array, locate: Locate) -> Array:
    """Days from their parts. One that the calendar lacks is an error."""
    months = (12 * (year.astype(np.int64) - 1970) + month - 1).astype("datetime64[M]")
    distinct = np.arange(months.min(), months.max() + 2) if months.size else months
    starts = distinct.astype("datetime64[D]")
    index = (months - distinct[:1]).astype(np.int64) if months.size else months.astype(np.int64)
    dates = starts[index] + (day - 1).astype("timedelta64[D]")
    wrong = (month < 1) | (month > 12) | (day < 1) | (dates >= starts[index + 1])
    if wrong.any():
        row = int(wrong.argmax())
        raise InputError(
            f"{locate(row)}: there is no date {year[row]}-{month[row]:02}-{day[row]:02}. Correct it; "
            "data in a model's calendar must come as netCDF."
        )
    return dates


def _split_clock(text: str) -> tuple[str, int]:
    if len(text) > 9 and (compact := COMPACT_CLOCK.fullmatch(text)):
        return compact[1], 3600 * int(compact[2]) + 60 * int(compact[3] or 0)
    match = CLOCK.fullmatch(text) if ":" in text else None
    if match is None or int(match[2]) > 24 or int(match[3]) > 59:
        return WEEKDAY.sub("", text.lower()), 0
    hour = int(match[2]) % 12 + 12 * (match[5].upper() == "PM") if match[5] else int(match[2])
    return WEEKDAY.sub("", match[1].lower()), 3600 * hour + 60 * int(match[3]) + int(match[4] or 0)


def _find_order(days: Sequence[str], locate: Locate) -> bool:
    """Whether the day comes first in dates that end in the year. Dots between the parts say that it does."""
    found = [(index, match) for index, day in enumerate(days) if (match := YEAR_LAST.fullmatch(day))]
    ambiguous = [(index, match) for index, match in found if int(match[1]) != int(match[3])]
    for _, match in ambiguous:
        if max(int(match[1]), int(match[3])) > 12:
            return int(match[1]) > 12
    for index, match in ambiguous:
        if match[2] != ".":
            cause = f"{locate(index)}: '{match[0]}' may have the day or the month first."
            day_first, month_first = Argument("day_first", True), Argument("day_first", False)
            raise InputError(cause, " Give ", day_first, " or ", month_first, ", or write dates as 1987-06-30.")
    return True


def _split_date(text: str, day_first: bool) -> tuple[int, int, int] | None:
    if match := YEAR_FIRST.fullmatch(text):
        year, month, day = match.group(1, 2, 3) if match[1] else match.group(4, 5, 6)
    elif match := YEAR_LAST.fullmatch(text):
        year, month, day = match.group(4, 3, 1) if day_first else match.group(4, 1, 3)
    elif match := DAY_THEN_NAME.fullmatch(text):
        year, month, day = match.group(3, 2, 1)
    elif match := NAME_THEN_DAY.fullmatch(text):
        year, month, day = match.group(3, 1, 2)
    else:
        return None
    numbers = [int(month)] if month.isdecimal() else [n for n, name in enumerate(MONTHS, 1) if name.startswith(month)]
    return (int(year), numbers[0], int(day or 1)) if numbers else None
