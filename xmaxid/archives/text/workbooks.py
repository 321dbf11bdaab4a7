"""The sheets of an Excel workbook as delimited text, which is then read like any other table."""

import datetime
import re
from collections.abc import Iterable
from pathlib import Path
from zipfile import ZipFile

from xmaxid.errors import InputError
from xmaxid.guest import ignored
from xmaxid.limits import WORKBOOK_CELLS

UNCOMPUTED = re.compile(rb'<c (?![^>]*t="str")[^>]*><f[^>]*>(?:[^<]*</f>)?(?:<v ?/>|<v></v>)?</c>')
"""A formula without a result, as scripts write them. It is shown as written, lest it pass for a gap."""


def sheets_as_text(path: Path, archive: ZipFile) -> tuple[dict[str, bytes], set[str]]:
    """Each visible sheet that holds anything, by name, and the cells such as 1.234 that are stored as numbers."""
    import openpyxl

    texts, room = {}, WORKBOOK_CELLS
    numbers: set[str] = set()
    try:
        is_computed = not any(UNCOMPUTED.search(archive.read(name)) for name in archive.namelist())
        with path.open("rb") as file, ignored():  # It warns of styles that it skips.
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=is_computed).worksheets:
                if sheet.sheet_state == "visible":
                    sheet.reset_dimensions()  # Some programs declare too few rows.
                    texts[sheet.title], room = _as_text(sheet.iter_rows(values_only=True), room, numbers)
    except Exception as error:  # openpyxl has no error of its own for a damaged file.
        raise InputError(f"{path} cannot be read as a workbook ({error}). Save the table alone, as CSV.") from error
    if not any(text.strip() for text in texts.values()):
        raise InputError(f"{path} is a workbook without values. Check that it is the right file.")
    return {name: text.encode() for name, text in texts.items() if text.strip()}, numbers


def _as_text(rows: Iterable[tuple[object, ...]], room: int, numbers: set[str]) -> tuple[str, int]:
    """A line for each row, and the room that is left for cells. Those that are only formatted add no width."""
    lines, width, filled, seen = [], 0, 0, 0
    for row in rows:
        cells = list(map(_cell_text, row))
        lines.append(line := "\t".join(cells).rstrip("\t"))
        floats = (text for text, cell in zip(cells, row, strict=True) if type(cell) is float)
        numbers.update(text for text in floats if text[-4:-3] == ".")  # Three decimals could pass for thousands.
        width, filled = max(width, line.count("\t") + 1), filled + bool(line)
        seen += max(len(row), 1, len(line) // 25)  # Long text counts as several cells.
        if max(seen, width * filled) > room:
            raise ValueError(f"it spans more than the limit of {WORKBOOK_CELLS:,} cells")
    padded = (line and line + "\t" * (width - 1 - line.count("\t")) for line in lines)
    return "\n".join(padded) + "\n", room - max(seen, width * filled)


def _cell_text(cell: object) -> str:
    if isinstance(cell, datetime.datetime):
        # Excel holds a time as a fraction of a day, which may fall just short of the second that was meant.
        rounded = cell + datetime.timedelta(milliseconds=500)
        return rounded.isoformat(" ", "seconds").removesuffix(" 00:00:00")
    text = "" if cell is None else " ".join(str(cell).split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
