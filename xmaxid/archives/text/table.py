"""A table of text cells that remembers the line of each, and reads its columns as numbers or times."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import takewhile

import numpy as np
import pandas as pd

from xmaxid.archives.reading_options import Columns, Options
from xmaxid.archives.sources import Source, refuse_foreign
from xmaxid.archives.station_labels import split_units
from xmaxid.archives.text.aligned import split_aligned
from xmaxid.archives.text.date_cells import are_times, parse_times
from xmaxid.archives.text.delimited import Header, Row, find_header, split_rows
from xmaxid.archives.text.numerals import EITHER, decimal_marks, is_blank, parse_number
from xmaxid.archives.text.services import Service, column_roles, named_roles, service_of
from xmaxid.arrays import Array, Floats
from xmaxid.errors import Argument, InputError, warn


@dataclass
class Table:
    """Cells as text, in a frame whose index is the line number."""

    where: str
    cells: pd.DataFrame
    delimiter: str
    options: Options
    broken: list[Row] = field(default_factory=list)
    """The rows that have too few or too many cells."""
    preamble: str = ""
    """The lines above the header."""
    stem: str = ""
    """The name of the file without its extension."""

    @property
    def titles(self) -> list[str]:
        return list(self.cells.columns)

    @cached_property
    def service(self) -> Service:
        return service_of(self.titles)

    @cached_property
    def named(self) -> dict[str, str]:
        """The roles that the user has given to columns of this table."""
        return named_roles(self.titles, self.options.columns)

    @cached_property
    def roles(self) -> dict[str, str]:
        """The title of the column that plays each role, such as "station" or "year"."""
        is_known = bool(self.service.name)  # A service is told by all its titles, the wanted one too.
        titles = [title for title in self.titles if is_known or not self.is_wanted(title)]
        roles = column_roles(titles, self.options.columns)
        roles = {role: title for role, title in roles.items() if not self.is_wanted(title)}
        if "water_year" in roles and not are_times(self.cells[roles["water_year"]].iloc[:20]).all():
            del roles["water_year"]  # WY may be Wyoming, and a season may be DJF.
        is_planar = "x" in roles and "y" in roles
        return {role: title for role, title in roles.items() if is_planar or role not in ("x", "y")}

    @property
    def station_title(self) -> str | None:
        """The title of the column that tells the stations apart."""
        return self.roles.get("station", self.roles.get("station_name"))

    def is_wanted(self, title: str) -> bool:
        """Whether the user has named a column as the variable."""
        if "value" in self.named:
            return title == self.named["value"]
        wanted = self.options.variable
        return wanted is not None and wanted.casefold() in (title.casefold(), split_units(title)[0].casefold())

    def locate(self, position: int) -> str:
        """The file and line of a row."""
        return f"{self.where}, line {self.cells.index[position]}"

    def refuse_broken_rows(self) -> None:
        """Raise at the first row that does not fit the header."""
        if self.broken:
            line, cells = self.broken[0]
            raise InputError(
                f"{self.where}, line {line}: {len(cells)} cells where the header has {len(self.titles)}. The file may "
                "be cut short, or a name or decimal number may hold the delimiter without quotes. Correct the line."
            )

    def try_numbers(self, titles: Sequence[str], is_small: bool = False) -> tuple[Floats, Array]:
        """Columns as numbers, [row, column], and where a cell is neither a number nor blank.

        `is_small` says that no value can reach a thousand, so that any mark in one is a decimal mark.
        """
        selected = self.cells[list(titles)].to_numpy()
        codes, texts = pd.factorize(selected.ravel())
        decimal = None if is_small else self.options.decimal or self._decimal_mark(texts, selected)
        parsed = [parse_number(text, decimal) for text in texts]
        unreadable = np.array([number is None for number in parsed], bool)
        return np.array(parsed, float)[codes].reshape(selected.shape), unreadable[codes].reshape(selected.shape)

    def numbers(self, titles: Sequence[str]) -> Floats:
        """Columns as numbers, [row, column]. A cell that is neither a number nor blank is an error."""
        values, unreadable = self.try_numbers(titles)
        if unreadable.any():
            row, column = np.argwhere(unreadable)[0]
            raise InputError(
                f"{self.locate(row)}: '{self.cells[titles[column]].iloc[row]}' under '{titles[column]}' is not a "
                "number. Correct it, or leave the cell empty if the value is missing."
            )
        return values

    def is_numeric(self, title: str) -> bool:
        """Whether most of a column's distinct entries are numbers. For speed, the first thousand decide."""
        numbers = [parse_number(text, ".") for text in self.cells[title].unique()[:1000] if not is_blank(text)]
        return 2 * numbers.count(None) <= len(numbers) > 0

    def is_prose(self, title: str) -> bool:
        """Whether a column holds words, and nothing that begins like a number."""
        texts = [text for text in self.cells[title].unique() if not is_blank(text)]
        return bool(texts) and not any(re.match(r"\W*\d", text) for text in texts)

    def times(self, column: pd.Series) -> Array:
        """A column's texts as years or dates."""
        codes, texts = pd.factorize(column.to_numpy())
        times = parse_times(texts, lambda code: self.locate(int(np.argmax(codes == code))), self.options.day_first)
        return times[codes]

    def labels(self, title: str) -> Array:
        """A column that names the station or series of each row."""
        labels = self.cells[title].to_numpy()
        if (labels == "").any():
            raise InputError(f"{self.locate(int(np.argmax(labels == '')))}: '{title}' is empty. Fill it in every row.")
        return labels

    @cached_property
    def _marks_in_table(self) -> set[str]:
        return decimal_marks(pd.unique(self.cells.iloc[:10_000].to_numpy().ravel()))

    def _decimal_mark(self, texts: Array, selected: Array) -> str:
        """Settle whether 1,234 and 1.234 are about one or about a thousand: by the column, or else by the table."""
        ambiguous = [text for text in texts if EITHER.fullmatch(text)]
        marks = decimal_marks(texts)
        if not ambiguous:
            return "," if marks == {","} else "."
        used = {text[-4] for text in ambiguous}
        shows_both = any("." in text and "," in text for text in texts)
        if len(marks) == 1 and (used == marks or shows_both):
            return marks.pop()
        around = marks or self._marks_in_table
        has_whole_numbers = any(len(digits := text.lstrip("+")) > 1 and digits.isdecimal() for text in texts)
        if used == {"."} and (around == used or (not around and (self.delimiter != ";" or not has_whole_numbers))):
            return "."
        if used == {","} and not has_whole_numbers and (around == used or (not around and self.delimiter == ";")):
            return ","
        where = self.locate(int(np.argwhere(selected == ambiguous[0])[0, 0]))
        cause = f"{where}: in '{ambiguous[0]}', the '{ambiguous[0][-4]}' may mark decimals or thousands."
        raise InputError(cause, " Give ", Argument("decimal", "."), " or ", Argument("decimal", ","), ".")


def header_titles(source: Source, named: Columns | None = None) -> list[str]:
    """The titles of a table's columns; none if the file does not begin like a table."""
    if "\0" in (text := source.head_text.replace("\xa0", " ")):
        return []
    aligned = split_aligned(text)
    header = Header(" ", *next(aligned)) if aligned else find_header(text, named or {})
    return list(header.titles) if header else []


def read_table(source: Source, options: Options, known: Header | None = None, is_list: bool = False) -> Table:
    """Read a table. For a file without a header, `known` gives the one that it would have.

    A station list may have columns with no title or the same title, since none of them need be used.
    """
    refuse_foreign(source)
    text = source.text().replace("\xa0", " ")
    aligned = None if known else split_aligned(text)
    found = Header(" ", *next(aligned)) if aligned else known or find_header(text, options.columns)
    if found is None:
        cause = f"{source} has no header row that can be recognised."
        raise InputError(f"{cause} Give the table one, with titles such as station, year or date, lon and lat.")
    delimiter, line, _ = found
    header = tuple(found.titles)
    while not header[-1]:
        header = header[:-1]
    rows = [(at, cells) for at, cells in aligned or split_rows(text, delimiter, line) if cells[: len(header)] != header]
    _, first = rows[0] if rows else (0, ())
    if all(re.fullmatch(r"\d+[sdn]", cell) for cell in first[:3]):  # USGS gives widths, as in 15s.
        rows = [(at, cells) for at, cells in rows if cells != first]
    _drop_footnotes(rows, str(source))
    if not rows:
        raise InputError(f"{source} has a header but no rows. Check that the file is complete.")
    _, first = rows[0]
    if len(rows) > 1 and _is_units_row(first):
        header, rows = _with_units(header, first), rows[1:]
    if is_list and all(len(cells) == len(found.titles) for _, cells in rows):
        header += ("",) * (len(found.titles) - len(header))
    width = len(header)
    whole = [(number, cells[:width]) for number, cells in rows if len(cells) >= width and not any(cells[width:])]
    broken = [(number, cells) for number, cells in rows if len(cells) < width or any(cells[width:])]
    if not text.endswith("\n") and not broken:
        _refuse_cut_number(whole, str(source))
    cells = pd.DataFrame([row for _, row in whole], [number for number, _ in whole], list(header), dtype=object)
    if is_list:
        is_untitled = (cells.columns == "") & (np.arange(width) > 0)
        cells = cells.loc[:, ~is_untitled & ~_spare_repeats(header, options)]
    preamble = "\n".join(text.split("\n", line)[: line if aligned else max(line - 1, 0)])
    cells = _named_columns(cells, f"{source}, line {line}")
    return Table(str(source), cells, delimiter, options, broken, preamble, source.stem)


def _spare_repeats(header: Sequence[str], options: Options) -> Array:
    """The columns that share a title, unless it is that of the id or the position."""
    roles = column_roles(header, options.columns)
    needed = {"", *(roles.get(role) for role in ("station", "lon", "lat", "x", "y"))}
    return np.array([header.count(title) > 1 and title not in needed for title in header])


def _is_units_row(cells: Sequence[str]) -> bool:
    has_numbers = any(re.match(r"[+-]?\d", cell) for cell in cells)
    return not has_numbers and re.fullmatch(r"-*|#? ?units?:?|[(\[].*[)\]]", cells[0], re.IGNORECASE) is not None


def _with_units(header: Sequence[str], units: Sequence[str]) -> tuple[str, ...]:
    """Titles such as "tmax (°C)". The first title, and those that are years or dates, stay as they are."""
    bare = ["", *(unit.strip("()[]") for unit in units[1:]), *[""] * len(header)]
    columns = zip(header, bare, are_times(header), strict=False)
    return tuple(title if is_blank(unit) or is_time else f"{title} ({unit})" for title, unit, is_time in columns)


def _drop_footnotes(rows: list[Row], where: str) -> None:
    """Remove the lines of prose that end a table, but not a row that was cut within a station's name."""
    from_below = (cells for _, cells in reversed(rows))
    if count := len(list(takewhile(lambda cells: not any(cells[1:]) and re.match(r"\D.* ", cells[0]), from_below))):
        line, (text, *_) = rows[-count]
        if not any(cells[0].startswith(text) for _, cells in rows[:-count]):
            warn(f"{where}, line {line}: '{text[:60]}' and any lines below it are taken as notes, not as data.")
            del rows[-count:]


def _refuse_cut_number(rows: list[Row], where: str) -> None:
    """Raise if a file stops at a number that has fewer decimals than all above it, if they are enough to be a rule."""
    line, (*_, last) = rows[-1]
    above = {cells[-1] for _, cells in rows[:-1]}
    decimals = {len(re.split("[.,]", cell + ".")[1]) for cell in above if not is_blank(cell)}
    cut = re.fullmatch(r"-?\d+[.,]?(\d*)", last)
    if cut and len(rows) > 5 and len(cut[1]) < min(decimals, default=0) == max(decimals):
        cause = f"{where}, line {line}: the file seems cut short in the number '{last}'."
        raise InputError(f"{cause} Fetch it again or, if that number is right, end the line with a line break.")


def _named_columns(cells: pd.DataFrame, where: str) -> pd.DataFrame:
    cells = cells.loc[:, [bool(title) or cells.iloc[:, index].any() for index, title in enumerate(cells.columns)]]
    if "" in cells.columns[1:]:
        raise InputError(f"{where}: a column that holds values has no title. Give it one, or remove it.")
    if cells.columns.empty:
        raise InputError(f"{where}: no column has a title of its own. Give each one.")
    title, count = Counter(cells.columns).most_common(1)[0]
    if count > 1:
        raise InputError(f"{where}: {count} columns have the title '{title}'. Remove or rename the repeats.")
    return cells
