"""Split delimited text into a header and rows, whatever the delimiter and whatever stands above the header."""

import csv
import re
from collections.abc import Iterator, Sequence
from statistics import median_low

from xmaxid.archives.names import find_roles

DELIMITERS = "\t;|, "
SAMPLE_LINES = 200
Row = tuple[int, list[str]]
"""The number of a line, and its cells."""


def find_header(text: str) -> tuple[str, Row] | None:
    """The delimiter and the header, from the beginning of a file.

    The header is the first row that is as full as those below it and has a title that we know, such as "year".
    An empty first title will do instead, since R and pandas write their row labels under one.
    """
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")[:SAMPLE_LINES]
    for delimiter in DELIMITERS:
        rows = [(number, _cells(line, delimiter)) for number, line in enumerate(lines, 1)]
        rows = [(number, cells) for number, cells in rows if any(cells)]
        for position, (number, cells) in enumerate(rows):
            below = [row for _, row in rows[position + 1 :] if not row[0].startswith("#")][:20]
            titles = [cells[0].lstrip("# "), *cells[1:]] if cells[0] != "#" else cells[1:]
            if _is_header(titles, below):
                return delimiter, (number, titles)
    return None


def split_rows(text: str, delimiter: str, after: int) -> Iterator[Row]:
    """The rows below a line that are neither empty nor comments."""
    lines = text.split("\n")[after:]
    if delimiter == " ":
        lines = [line.strip() for line in lines]
    try:
        reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True, strict=True)
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error:  # A stray quote must not swallow the lines after it.
        rows = [(number, _cells(line, delimiter)) for number, line in enumerate(lines, 1)]
    return ((after + number, cells) for number, cells in rows if any(cells) and not cells[0].startswith("# "))


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.strip() if delimiter == " " else line
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return [line]


def _filled(cells: Sequence[str]) -> int:
    return sum(map(bool, cells))


def _is_header(titles: list[str], below: list[list[str]]) -> bool:
    if len(titles) < 2 or not _filled(titles[1:]):
        return False
    if below and not (
        _filled(titles) + (not titles[0]) >= median_low(map(_filled, below))
        and median_low(map(len, below)) >= _filled(titles)
        and any(re.search(r"\d", cell) for row in below for cell in row)
    ):
        return False
    return bool(find_roles(titles)) or not titles[0]
