"""The sheets of an Excel workbook as delimited text, which is then read like any other table."""

import csv
import datetime
import io
from collections.abc import Iterable
from pathlib import Path

from xmaxid.errors import InputError
from xmaxid.guest import ignored


def sheets_as_text(path: Path) -> dict[str, bytes]:
    """Each visible sheet that holds anything, by name. A line of the text is the row of that number."""
    import openpyxl

    try:
        with path.open("rb") as file, ignored():  # It warns of styles that it skips.
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            texts = {}
            for sheet in book.worksheets:
                if sheet.sheet_state == "visible":
                    sheet.reset_dimensions()  # Some programs declare too few rows.
                    texts[sheet.title] = _as_text(sheet.iter_rows(values_only=True))
    except Exception as error:  # openpyxl has no error of its own for a damaged file.
        raise InputError(f"{path} cannot be read as a workbook ({error}). Save it again, or as CSV.") from error
    if not any(text.strip() for text in texts.values()):
        raise InputError(f"{path} is a workbook without values. Check that it is the right file.")
    return {name: text.encode() for name, text in texts.items() if text.strip()}


def _as_text(rows: Iterable[Iterable[object]]) -> str:
    cells = [[_cell_text(cell) for cell in row] for row in rows]
    width = max(map(len, cells), default=0)
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(row + [""] * (width - len(row)) for row in cells)
    return text.getvalue()


def _cell_text(cell: object) -> str:
    if isinstance(cell, datetime.datetime):
        # Excel holds a time as a fraction of a day, which may fall just short of the second that was meant.
        rounded = cell + datetime.timedelta(milliseconds=500)
        return rounded.isoformat(" ", "seconds").removesuffix(" 00:00:00")
    return "" if cell is None else " ".join(str(cell).split())
