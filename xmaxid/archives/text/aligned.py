"""Files that are laid out for the eye, and that no delimiter splits into a header and rows."""

import re
from collections.abc import Iterator
from itertools import takewhile

from xmaxid.archives.station_labels import find_roles
from xmaxid.archives.text.date_cells import parse_times
from xmaxid.archives.text.delimited import Row
from xmaxid.archives.text.numerals import NUMBER
from xmaxid.archives.text.preamble import station_facts
from xmaxid.archives.text.years import block_years

MET_OFFICE_HEADER = re.compile(r"^[ \t]*yyyy[ \t]+mm[ \t]+(\S.*)\n\s*([A-Za-z°].*)$", re.IGNORECASE | re.MULTILINE)
EXPLORER_VARIABLE = re.compile(r"^# *(\S+) +\[[^\]\n]*\]", re.MULTILINE)
EXPLORER_TIMES = {2: ["date"], 3: ["year", "month"], 4: ["year", "month", "day"], 13: ["year", "month"]}
"""The columns before the value, by the number of cells in a line. A line of 13 holds the months of a year."""
EXPLORER_MISSING = re.compile(r"-999\.90*")


def split_aligned(text: str) -> Iterator[Row] | None:
    """The header and then the rows, if the text is in one of these forms."""
    forms = (_met_office, _bureau_note, _flow_archive, _climate_explorer)
    return next((rows for form in forms if (rows := form(text)) is not None), None)


def _lines_below(text: str, header: re.Match[str]) -> Iterator[tuple[int, str]]:
    numbered = enumerate(text[header.end() :].split("\n"), text.count("\n", 0, header.end()) + 1)
    return ((number, line) for number, line in numbered if re.search(r"\w", line))


def _met_office(text: str) -> Iterator[Row] | None:
    """Historic station data: a line of units under the header, marks after values, and remarks after rows."""
    header = MET_OFFICE_HEADER.search(text[:5000])
    if header is None or len(names := header[1].split()) != len(units := header[2].split()):
        return None
    titles = ["year", "month", *(f"{name} ({unit})" for name, unit in zip(names, units, strict=True))]
    starts = [word.start() for word in re.finditer(r"\S+", header[0].partition("\n")[0])]
    rows: list[Row] = [(text.count("\n", 0, header.start()) + 1, titles)]
    for number, line in _lines_below(text, header):
        if not re.match(r"\s*site closed", line, re.IGNORECASE):
            cells = re.sub(r"[*#$|]", " ", line).split()
            if len(cells) > len(titles) and not NUMBER.fullmatch(cells[len(titles)]):
                cells = cells[: len(titles)]
            stops_early = 2 < len(cells) < len(titles) and len(line.rstrip()) <= starts[len(cells)]
            rows.append((number, cells + [""] * (len(titles) - len(cells)) * stops_early))
    return iter(rows)


def _bureau_note(text: str) -> Iterator[Row] | None:
    """The note that comes with the data of Australia's Bureau, as a list of one station."""
    if "Bureau of Meteorology station number:" not in text[:5000] or "Station Details" not in text[:5000]:
        return None
    facts = {"station": "", "lon": "", "lat": ""} | station_facts(text)
    return iter([(1, list(facts)), (1, [str(fact) for fact in facts.values()])])


def _flow_archive(text: str) -> Iterator[Row] | None:
    """The yearly peaks of the UK's National River Flow Archive, which calls a rejected water year by its start."""
    if (header := re.search(r"(?i)\[AM Values\]", text[:5000])) is None:
        return None
    sections = dict(re.findall(r"\[(.+)\]([^\[]*)", text.lower()))
    rejected = [range(int(a), int(b) + 1) for a, b in re.findall(r"(\d+), *(\d+)", sections.get("am rejected", ""))]
    rows: list[Row] = [(1, ["station", "water_year", "AM flow (m3/s)", "AM stage (m)", "AM rejected"])]
    for number, line in takewhile(lambda row: "[" not in row[1], _lines_below(text, header)):
        date, *values = map(str.strip, line.split(","))
        (year,) = block_years(parse_times([date], lambda _: "[AM Values]", True), month=10)
        is_rejected = any(year - 1 in years for years in rejected)
        rows.append((number, [sections.get("station number", "").strip(), str(year), *values, str(is_rejected)]))
    return iter(rows)


def _climate_explorer(text: str) -> Iterator[Row] | None:
    """Comments, and then numbers under no header."""
    beginning = text.split("\n", 2000)[:2000]
    comments = list(takewhile(lambda line: not line.strip() or line.lstrip().startswith("#"), beginning))
    first = beginning[len(comments)].split() if len(comments) < len(beginning) else []
    if len(first) not in EXPLORER_TIMES or not all(NUMBER.fullmatch(cell) or cell == "NaN" for cell in first):
        return None
    last = next((line.strip("# \t").split() for line in reversed(comments) if line.strip("# \t")), [])
    if len(last) == len(first) and {"year", "date"} & set(find_roles(last)):
        return None  # The last comment is a header, so this is an ordinary table.
    variable = EXPLORER_VARIABLE.search("\n".join(comments))
    if not re.fullmatch(r"\d{4}(\d{4}|\.0*)?", first[0]) or not (variable or len(first) == 2):
        return None
    if len(first) in (3, 4) and not all(cell.isdecimal() for cell in first[:-1]):
        return None

    def rows() -> Iterator[Row]:
        yield len(comments), [*EXPLORER_TIMES[len(first)], variable[1] if variable else "value"]
        for number, line in enumerate(text.split("\n"), 1):
            cells = ["" if EXPLORER_MISSING.fullmatch(cell) else cell for cell in line.partition("#")[0].split()]
            if len(first) == len(cells) == 13:
                yield from ((number, [cells[0], str(month), cells[month]]) for month in range(1, 13))
            elif cells:
                yield number, cells if len(first) < 13 else cells[:1]

    return rows()
