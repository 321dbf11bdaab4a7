"""Years and dates as people and spreadsheets write them."""

import re
from calendar import month_abbr
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd

from xmaxid.arrays import Array
from xmaxid.errors import Argument, InputError, warn
from xmaxid.labelled.coordinate_names import bare_name
from xmaxid.units.dates import DAY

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
ZONE = r"(?:z|utc|gmt|[+-][\d:]{2,5})?"
CLOCK = re.compile(rf"(.+?)(?:[t ]0+:[0:]+)?(?:t|,? +)(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)? ?{ZONE}")
ISO = "%Y-%m-%d"
FORMATS = ("%Y %m", "%d %b %Y", "%b %d %Y", "%Y %b %d", "%Y %b")
"""The rarer spellings, with spaces between their parts."""
MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "januar februar marz april mai juni juli august september oktober november dezember",
    "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "januari februari maart april mei juni juli augustus september oktober november december",
)
MONTHS = {name[:end]: n for names in MONTH_NAMES for n, name in enumerate(names.split(), 1) for end in range(3, 11)}
MONTHS |= {"mrz": 3, "mrt": 3, "maj": 5, "jui": 0}  # The last may be June or July.
RESPELLINGS: tuple[tuple[re.Pattern[str], str | Callable[[re.Match[str]], str]], ...] = (
    (re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +|(?<=\d)(st|nd|rd|th)| de(?= )"), ""),
    (re.compile(r"^(\d{4})(\d\d)(\d\d)(\.0)?$"), r"\1 \2 \3"),
    (re.compile(r"[-/., ]*([^\W\d]+)[-/., ]*"), lambda word: f" {month_abbr[month_number(word[1])] or '?'} "),
    (re.compile(r"^ | $"), ""),
    (re.compile(r"[-/.] ?(?=\d)|, *(?=\d{4}$)"), " "),
)
"""In turn, these drop a weekday and the "th" of a day, split 19870630, shorten a month, trim, and part by spaces."""
SERIAL = re.compile(r"[1-7]?\d{3,4}([.,]\d+)?")  # A spreadsheet's days up to 2119. Before 1927 they look like years.
YEAR_LAST = re.compile(r"(?:[a-z]+,? +)?(?P<first>\d\d?)(?P<mark>[-/. ]) ?(?P<second>\d\d?)[-/. ] ?\d{4}")
Locate = Callable[[int], str]
"""It gives the file and line of the entry at a position, for messages."""


def month_number(word: str) -> int:
    """The month that a name or its first letters stand for; 0 if none."""
    return MONTHS.get(bare_name(word), 0)


def parse_times(texts: Sequence[str], locate: Locate, day_first: bool | None) -> Array:
    """Integer years if every text is a year, and dates otherwise. Times of day are local, as written.

    A label such as 1980/81 is the year in which it ends, as for the seasons of `block_maxima`.
    """
    if all(map(_end_of_span, texts)) and (len(texts) > 1 or int(texts[0][-2:]) > 12):  # A lone 2001-02 is a month.
        return np.array([_end_of_span(text) for text in texts], np.int64)
    if all(map(SERIAL.fullmatch, texts)) and np.median([float(text.replace(",", ".")) for text in texts]) > 9999:
        minutes = np.array([round(1440 * float(text.replace(",", "."))) for text in texts], "timedelta64[m]")
        dates = np.datetime64("1899-12-30", "s") + minutes
        warn(f"{locate(0)}: '{texts[0]}' is taken as a spreadsheet's date, {dates[0]}. If it is not, write dates out.")
        return dates
    years = [YEAR.match(text) for text in texts]
    if all(years):
        if "00" in texts:
            raise InputError(f"{locate(list(texts).index('00'))}: the year '00' has no century. Write all four digits.")
        return np.array([int(year[0]) for year in years if year], np.int64)
    if 2 * sum(map(bool, years)) > len(years):
        index = years.index(None)
        raise InputError(f"{locate(index)}: '{texts[index]}' is not a year like the others. Correct it.")
    days, seconds = zip(*map(_split_clock, texts), strict=True)
    dates = _parse_days(days, _find_order(days, locate) if day_first is None else day_first)
    if np.isnat(dates).any():
        index = int(np.isnat(dates).argmax())
        remedy = "Write all as dates (1987-06-30), years (1987) or seasons (1986/87), with four digits of the year."
        if re.search(r"\b0?2\W(29|30)\b|\b(29|30)\W0?2\b", texts[index]):
            remedy = "Delete the row if it only fills up February. A model's calendar must come as netCDF."
        raise InputError(f"{locate(index)}: '{texts[index]}' cannot be read as a year or a date. {remedy}")
    # Hours that run from 1 to 24 name the end of a step, and 24:00 still belongs to the day that is written.
    is_ending = max(seconds) == DAY and min(seconds) > 0
    return dates + (np.array(seconds) - is_ending).astype("timedelta64[s]")


def _end_of_span(text: str) -> int | None:
    span = SPAN.fullmatch(text)
    return int(span[1]) + 1 if span and str(int(span[1]) + 1).endswith(span[2]) else None


def fill_unknown(text: str) -> str:
    """A date whose day is unknown, as 1936-03-00, on the first of its month; one without a month on 1 July.

    July lies in the calendar year and in the water year of the same number. Any other text is returned as it is.
    """
    for pattern in PARTLY_KNOWN:
        if (known := pattern.fullmatch(text.lower())) and not _end_of_span(text):  # As in 1999/00.
            return f"{known['year']}-{known.groupdict().get('month', '07')}-01"
    return text


def are_times(texts: Iterable[str]) -> Array:
    """Which of some titles or cells are four-digit years, seasons such as 1980/81, or dates."""
    texts = list(texts)
    is_year = np.array([bool(re.fullmatch(r"[12]\d{3}([.,]0)?", text) or _end_of_span(text)) for text in texts], bool)
    days = ["" if known else _split_clock(text)[0] for text, known in zip(texts, is_year, strict=True)]
    dates = np.fmin(_parse_days(days, day_first=True), _parse_days(days, day_first=False))
    return is_year | ((dates >= np.datetime64("1000")) & (dates < np.datetime64("3000")))


def make_dates(year: Array, month: Array, day: Array, locate: Locate) -> Array:
    """Days from an archive's integers, far faster than pandas makes them. One that the calendar lacks is an error."""
    months = (12 * (year.astype(np.int64) - 1970) + month - 1).astype("datetime64[M]")
    distinct = np.arange(months.min(), months.max() + 2) if months.size else months
    starts = distinct.astype("datetime64[D]")
    index = (months - distinct[:1]).astype(np.int64)
    dates = starts[index] + (day - 1).astype("timedelta64[D]")
    wrong = (month < 1) | (month > 12) | (day < 1) | (dates >= starts[index + 1])
    if wrong.any():
        row = int(wrong.argmax())
        raise InputError(f"{locate(row)}: there is no date {year[row]}-{month[row]:02}-{day[row]:02}. Correct it.")
    return dates


def _split_clock(text: str) -> tuple[str, int]:
    """The day, and the seconds into it. pandas would refuse 24:00, and offsets that change with summer time."""
    text = text.lower()
    if compact := COMPACT_CLOCK.fullmatch(text):
        day, hour, minute = compact.groups("0")
        return day, 3600 * int(hour) + 60 * int(minute)
    if ":" not in text or (clock := CLOCK.fullmatch(text)) is None:
        return text, 0
    day, hour, minute, second, half = clock.groups("0")
    hours = int(hour) if half == "0" else int(hour) % 12 + 12 * (half == "pm")
    is_valid = int(hour) <= 24 and int(minute) < 60
    return (day, 3600 * hours + 60 * int(minute) + int(second)) if is_valid else (text, 0)


def _find_order(days: Sequence[str], locate: Locate) -> bool:
    """Whether the day comes first in dates that end in the year. Dots between the parts say that it does."""
    found = [(index, match) for index, day in enumerate(days) if (match := YEAR_LAST.fullmatch(day))]
    ambiguous = [(index, match) for index, match in found if int(match["first"]) != int(match["second"])]
    for _, match in ambiguous:
        if max(int(match["first"]), int(match["second"])) > 12:
            return int(match["first"]) > 12
    for index, match in ambiguous:
        if match["mark"] != ".":
            cause = f"{locate(index)}: '{match[0]}' may have the day or the month first."
            day_first, month_first = Argument("day_first", True), Argument("day_first", False)
            raise InputError(cause, " Give ", day_first, " or ", month_first, ", or write dates as 1987-06-30.")
    return True


def _parse_days(days: Sequence[str], day_first: bool) -> Array:
    """Each text as a date, or NaT. A column may mix spellings."""
    dates = np.full(len(days), "NaT", "datetime64[D]")
    # pandas would read "today", and a year with a minus sign.
    unread = {row: day for row, day in enumerate(days) if len(day) > len("today") and day[0] != "-"}
    shifts = np.zeros(len(days), int)
    for spelling in (ISO, "%Y %m %d", "%d %m %Y" if day_first else "%m %d %Y", *FORMATS):
        if unread:
            dates[list(unread)] = pd.to_datetime(list(unread.values()), format=spelling, errors="coerce").to_numpy()
            unread = {row: unread[row] for row in np.flatnonzero(np.isnat(dates)).tolist() if row in unread}
        for row, day in unread.items() if spelling == ISO else ():
            unread[row], shifts[row] = _respelt(day)
    return dates + shifts


def _respelt(day: str) -> tuple[str, int]:
    """A date with spaces and in 1800 to 2199, which every pandas can hold, and the days that it was moved back."""
    for pattern, replacement in RESPELLINGS:
        day = pattern.sub(replacement, day)
    if (year := re.search(r"\d{4}", day)) is None or "1800" <= year[0] < "2200":
        return day, 0
    cycles, rest = divmod(int(year[0]) - 1800, 400)  # The calendar repeats itself after 400 years, or 146,097 days.
    return day.replace(year[0], str(1800 + rest), 1), 146_097 * cycles
