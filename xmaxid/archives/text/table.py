"""A table of text cells that remembers the line of each, and reads its columns as numbers or times."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import takewhile

import numpy as np
import pandas as pd

from xmaxid.archives.reading_options import Columns, Options
from xmaxid.archives.sources import Source, refuse_foreign
from xmaxid.archives.station_labels import position_roles, split_units
from xmaxid.archives.text.aligned import split_aligned
from xmaxid.archives.text.date_cells import are_times, parse_times
from xmaxid.archives.text.delimited import Header, Row, find_header, split_rows
from xmaxid.archives.text.numerals import EITHER, decimal_marks, is_blank, parse_number
from xmaxid.archives.text.services import Service, column_roles, look_up, named_roles, service_of
from xmaxid.arrays import Array, Floats
from xmaxid.errors import Argument, InputError, listing, warn

TRACES = dict.fromkeys(("t", "tr", "trace"), "0")
FRACTION = r"-?\d+[.,]0*[1-9]\d*"
WIDTH = re.compile(r"\d+[sdn]")  # USGS gives the widths of columns below their titles, as in 15s.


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
    stored_numbers: set[str] = field(default_factory=set)
    quantity: str | None = None
    """What the rows hold, if a column says so."""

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
        for role in roles.keys() & {"year", "month", "day", "hour"} - self.named.keys():
            foreign = f"{FRACTION}|[a-zA-Z]+" if role == "day" else FRACTION
            if self.cells[roles[role]].iloc[:20].str.fullmatch(foreign).mean() > 0.5:
                del roles[role]  # "Ano" may be an anomaly, "Dia" a station and "Tag" a label.
        is_planar = "x" in roles and "y" in roles
        return {role: title for role, title in roles.items() if is_planar or role not in ("x", "y")}

    @property
    def station_title(self) -> str | None:
        """The title of the column that tells the stations apart."""
        return self.roles.get("station", self.roles.get("station_name"))

    @property
    def id_titles(self) -> list[str]:
        """That title, or else those of the position."""
        return [self.station_title] if self.station_title else [self.roles[role] for role in position_roles(self.roles)]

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
            cause = f"{self.where}, line {line}: {len(cells)} cells where the header has {len(self.titles)}."
            if len(self.broken) > max(len(self.cells), 2):
                raise InputError(f"{cause} Most rows do not fit it, so the file is not in a format that can be read.")
            raise InputError(f"{cause} Give the line a cell for each title, with quotes if one holds the delimiter.")

    def try_numbers(self, titles: Sequence[str], is_small: bool = False) -> tuple[Floats, Array]:
        """Columns as numbers, [row, column], and where a cell is neither a number nor blank.

        `is_small` says that no value can reach a thousand, so that any mark in one is a decimal mark.
        """
        selected = self.cells[list(titles)].to_numpy()
        codes, texts = pd.factorize(selected.ravel())
        written = [text for text in texts if text not in self.stored_numbers]
        decimal = None if is_small else self.options.decimal or self._decimal_mark(written, selected)
        parsed = [float(text) if text in self.stored_numbers else parse_number(text, decimal) for text in texts]
        unreadable = np.array([number is None for number in parsed], bool)
        return np.array(parsed, float)[codes].reshape(selected.shape), unreadable[codes].reshape(selected.shape)

    def numbers(self, titles: Sequence[str]) -> Floats:
        """Columns as numbers, [row, column]. A cell that is no number, blank, bound or known word is an error."""
        values, unreadable = self.try_numbers(titles)
        if not unreadable.any():
            return values
        words = TRACES | dict(look_up(self.service.words, titles[0]) or {})
        codes, marks = pd.factorize(self.cells[list(titles)].to_numpy()[unreadable])
        meant = [parse_number(words.get(mark.lower(), mark.lstrip("<>≤≥ ")), self.options.decimal) for mark in marks]
        if None in meant:
            row, column = np.argwhere(unreadable)[np.argmax(codes == meant.index(None))]
            cause = f"{self.locate(row)}: '{(mark := marks[meant.index(None)])}' under '{titles[column]}' is"
            if mark.startswith("="):
                raise InputError(f"{cause} a formula with no result yet. Open and save it in a spreadsheet program.")
            raise InputError(f"{cause} not a number. Write the number that it stands for, or nothing if it is a gap.")
        readings = listing(f"'{mark}' as {number:g}" for mark, number in zip(marks, meant, strict=True))
        warn(f"{self.where}: {len(codes)} cells hold a mark or a bound, and no measured value. We read {readings}.")
        values[unreadable] = np.array(meant)[codes]
        return values

    def is_numeric(self, title: str) -> bool:
        """Whether most of a column's distinct entries are numbers. For speed, the first thousand decide."""
        numbers = [parse_number(text, ".") for text in self.cells[title].unique()[:1000] if not is_blank(text)]
        return 2 * numbers.count(None) <= len(numbers) > 0

    def is_prose(self, title: str) -> bool:
        """Whether a column holds words, dates or times, and nothing else that begins like a number."""
        texts = [text for text in self.cells[title].unique() if not is_blank(text)]
        return bool(texts) and not any(re.match(r"\W*\d(?!\d*[-/:]\w)", text) for text in texts)

    def times(self, column: pd.Series) -> Array:
        """A column's texts as years or dates."""
        codes, texts = pd.factorize(column.to_numpy())
        lines = column.index[~pd.Index(codes).duplicated()]
        return parse_times(texts, lambda code: f"{self.where}, line {lines[code]}", self.options.day_first)[codes]

    def labels(self, title: str) -> Array:
        """A column that names the station or series of each row."""
        labels = self.cells[title].to_numpy()
        if (labels == "").any():
            raise InputError(f"{self.locate(int(np.argmax(labels == '')))}: '{title}' is empty. Fill it in every row.")
        return labels

    def _decimal_mark(self, texts: list[str], selected: Array) -> str:
        """Settle whether 1,234 and 1.234 are about one or about a thousand: by the column, or else by the table."""
        ambiguous = [text for text in texts if EITHER.fullmatch(text)]
        marks = decimal_marks(texts)
        if not ambiguous:
            return "," if marks == {","} else "."
        used = {text[-4] for text in ambiguous}
        shows_both = any("." in text and "," in text for text in texts)
        if len(marks) == 1 and (used == marks or shows_both):
            return marks.pop()
        around = marks or decimal_marks(pd.unique(self.cells.iloc[:10_000].to_numpy().ravel()))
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
    text = unicodedata.normalize("NFC", source.text()).replace("\xa0", " ")
    aligned = None if known else split_aligned(text)
    found = Header(" ", *next(aligned)) if aligned else known or find_header(text, options.columns)
    if found is None:
        raise InputError(f"{source} has no header with titles such as station, year or date, lon and lat. Give it one.")
    delimiter, line, _ = found
    header = tuple(found.titles)
    while not header[-1]:
        header = header[:-1]
    header, rows = _under_one_header(header, list(aligned or split_rows(text, delimiter, line)), options)
    _drop_footnotes(rows, str(source))
    if not rows:
        raise InputError(f"{source} has no row below its titles: it is empty, or not in a format that can be read.")
    _, first = rows[0]
    if len(rows) > 1 and _is_units_row(first):
        header, rows = _with_units(header, first), rows[1:]
    if is_list and all(len(cells) == len(found.titles) for _, cells in rows):
        header += ("",) * (len(found.titles) - len(header))
    width = len(header)
    short = [number for number, cells in rows[:-1] if len(cells) < width]
    if len(short) > 1 and delimiter != " ":  # One such row is more likely a slip, and spaces do not show what is empty.
        warn(f"{source}: rows such as line {short[0]} are shorter than the header. Their last cells are taken as gaps.")
        rows = [(number, (*cells, *[""] * (width - len(cells)))) for number, cells in rows]
    whole = [(number, cells[:width]) for number, cells in rows if len(cells) >= width and not any(cells[width:])]
    broken = [(number, cells) for number, cells in rows if len(cells) < width or any(cells[width:])]
    if not text.endswith("\n") and not broken:
        _refuse_cut_number(whole, str(source))
    cells = pd.DataFrame([row for _, row in whole], [number for number, _ in whole], list(header), dtype=object)
    if is_list:
        roles = column_roles(header, options.columns)
        needed = [roles.get(role) for role in ("station", "lon", "lat", "x", "y")]
        is_kept = [title in needed or header.count(title) == 1 if title else at == 0 for at, title in enumerate(header)]
        cells = cells.loc[:, is_kept]
    preamble = "\n".join(text.split("\n", line)[: line if aligned else max(line - 1, 0)])
    cells = _named_columns(cells, f"{source}, line {line}")
    return Table(str(source), cells, delimiter, options, broken, preamble, source.stem, source.stored_numbers)


def _under_one_header(header: tuple[str, ...], rows: list[Row], options: Options) -> tuple[tuple[str, ...], list[Row]]:
    """The titles and rows of a file that repeats its header, which a service may do with other columns each time."""
    series_number = service_of(header).series_number
    if not any(re.search(series_number, title) for title in header):
        widths = [cells for _, cells in rows[:1] if all(map(WIDTH.fullmatch, cells[:3]))]
        return header, [(at, cells) for at, cells in rows if cells[: len(header)] != header and cells not in widths]
    asked = {options.variable, *options.columns.get("value", ())}
    titles, records = header, {}
    for at, cells in [(0, header), *rows]:
        if cells[0] == header[0]:
            plain = [title if title in asked else re.sub(series_number, "", title) for title in cells]
            titles = tuple(plain if len(set(plain)) == len(plain) else cells)
        elif not WIDTH.fullmatch(cells[0]):
            records[at] = dict(zip(titles, cells, strict=False))
    table = pd.DataFrame(records.values()).fillna("")
    return tuple(table.columns), list(zip(records, table.itertuples(index=False, name=None), strict=True))


def _is_units_row(cells: Sequence[str]) -> bool:
    has_numbers = any(re.match(r"[+-]?\d", cell) for cell in cells)
    return not has_numbers and re.fullmatch(r"-*|#? ?units?:?|#yr|[(\[].*[)\]]", cells[0], re.IGNORECASE) is not None


def _with_units(header: Sequence[str], units: Sequence[str]) -> tuple[str, ...]:
    """Titles such as "tmax (°C)". The first title, and those that are years or dates, stay as they are."""
    bare = ["", *(unit.strip("()[]") for unit in units[1:]), *[""] * len(header)]
    columns = zip(header, bare, are_times(header), strict=False)
    return tuple(title if is_blank(unit) or is_time else f"{title} ({unit})" for title, unit, is_time in columns)


def _drop_footnotes(rows: list[Row], where: str) -> None:
    """Remove the lines of prose that end a table, but not a row that was cut within a station's name."""
    from_below = (cells for _, cells in reversed(rows))
    if count := len(list(takewhile(lambda cells: not any(cells[1:]) and re.match(r"\D.* |`", cells[0]), from_below))):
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
        raise InputError(f"{where}: a column that holds values has no title. Give it one.")
    if cells.columns.empty or cells.columns.has_duplicates:
        shared = listing(map(repr, cells.columns[cells.columns.duplicated()].unique())) or "of others"
        raise InputError(f"{where}: some columns share the title {shared}. Give each a title of its own.")
    return cells
