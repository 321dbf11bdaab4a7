"""Split delimited text into a header and rows, whatever the delimiter and whatever stands above the header."""

import csv
import re
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import takewhile
from statistics import median_low
from typing import NamedTuple

from xmaxid.archives.reading_options import Columns
from xmaxid.archives.text.services import ANY_TABLE, column_roles, may_be_header, service_of

DELIMITERS = "\t;|, "  # In the order of trial: commas and spaces come last, because cells often hold them.
SAMPLE_LINES = 200  # The header is looked for in this many lines, which leaves room for a long preamble.
LAST_COMMENTS = 50  # Of the comments that begin a file, only so many count towards those lines.
DATE = re.compile(r"\d{4}([-/.])\d\d?\1\d\d?(?!\d)|\d\d?([-/. ])\w{1,4}\2\d{4}\b|\d{4}[-/](\d\d){1,2}$")
Row = tuple[int, Sequence[str]]
"""The number of a line, and its cells."""


class Header(NamedTuple):
    delimiter: str
    line: int
    titles: Sequence[str]


def find_header(text: str, named: Columns) -> Header | None:
    """The header, from the beginning of a file.

    The header is that of a weather service, or else the first row that is as full as those below it and has a title
    that we know, such as "year", or that the user has `named`. A run of years will do instead, and so will an empty
    first title, under which R and pandas write row labels. Failing all that, it is the row above rows of dates.
    """
    lines = text[: 2**21].split("\n") if text.startswith("#") else text.split("\n", SAMPLE_LINES)[:SAMPLE_LINES]
    skipped = max(len(list(takewhile(lambda line: line.startswith("#"), lines))) - LAST_COMMENTS, 0)
    numbered = list(enumerate(lines[skipped : skipped + SAMPLE_LINES], skipped + 1))
    for number, line in numbered:
        for delimiter in "\t;," if may_be_header(line) else "":
            titles = _titles(_cells(line, delimiter))
            if _filled(titles) > 2 and service_of(titles) is not ANY_TABLE:
                return Header(delimiter, number, titles)
    above_dates = None
    for delimiter in DELIMITERS:
        rows = [(number, _cells(line, delimiter)) for number, line in numbered]
        rows = [(number, cells) for number, cells in rows if any(cells)]
        for position, (number, cells) in enumerate(rows):
            below = [row for _, row in rows[position + 1 :] if not row[0].startswith("#")][:20]
            is_first = all(_filled(above) < _filled(cells) for _, above in rows[:position])
            if (below or position == 0) and _is_header(_titles(cells), below, delimiter, is_first, named):
                return Header(delimiter, number, _titles(cells))
            is_above_dates = len(below) > 2 and all(row[1:] and any(map(DATE.match, row[:9])) for row in below)
            if is_above_dates and not any(map(DATE.search, cells)) and _filled(cells) >= _filled(below[0]):
                above_dates = above_dates or Header(delimiter, number, _titles(cells))
    return above_dates


def _titles(cells: list[str]) -> list[str]:
    """A header may be written as a comment."""
    return [cells[0].lstrip("# "), *cells[1:]] if cells[0] != "#" else cells[1:]


def split_rows(text: str, delimiter: str, after: int) -> Iterator[Row]:
    """The rows below a line that are neither empty nor comments."""
    lines = text.split("\n")[after:]
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    tidy = cache(str.strip)  # Equal cells then share one string, which saves most of the memory.
    try:
        reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True, strict=True)
        rows = [(reader.line_num, tuple(map(tidy, cells))) for cells in reader]
    except csv.Error:  # A stray quote must not swallow the lines after it.
        rows = [(number, tuple(_cells(line, delimiter))) for number, line in enumerate(lines, 1)]
    return ((after + number, cells) for number, cells in rows if any(cells) and cells[0][:2] not in ("#", "# "))


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.replace("\t", " ").strip() if delimiter == " " else line
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return [line]


def _filled(cells: Sequence[str]) -> int:
    return sum(map(bool, cells))


def _is_header(titles: list[str], below: list[list[str]], delimiter: str, is_first: bool, named: Columns) -> bool:
    if not _filled(titles[1:]):
        return False
    is_as_wide = bool(below) and all(len(row) == len(titles) for row in below)
    lines = ["\t".join(row).strip() for row in (titles, *below)] if delimiter == "\t" and not is_as_wide else []
    if len({len(line.split()) for line in lines}) == 1 and re.search(r" |\t\t", "".join(lines)):
        return False  # Only runs of tabs and spaces split these lines evenly.
    fits = not below or _fits(titles, below)
    roles = set(column_roles(titles, named)) if fits or is_as_wide else set()
    if not fits and not {"lon", "lat"} <= roles:  # A station list may have columns without a title.
        return False
    roles -= {"x", "y"}  # Alone, these may be flags in a row of data.
    if delimiter in " |":  # Prose and Markdown split into cells too.
        return bool(roles & {"year", "water_year", "date", "lon"}) and all(len(row) == len(titles) for row in below[:3])
    years = [int(title) for title in titles if re.fullmatch(r"[12]\d{3}", title)]
    counts_years = len(years) > 2 and years == list(range(years[0], years[0] + len(years)))
    return bool(roles) or (is_first and (not titles[0] or counts_years))


def _fits(titles: list[str], below: list[list[str]]) -> bool:
    """Whether titles are as many as the cells below them, some of which hold digits."""
    return (
        _filled(titles) + (not titles[0]) >= median_low(map(_filled, below))
        and max(map(len, below)) >= _filled(titles)
        and any(re.search(r"\d", cell) for row in below for cell in row)
    )
