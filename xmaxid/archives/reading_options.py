"""What the user can tell a reader."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

from xmaxid.errors import Argument, InputError, listing

Columns = Mapping[str, tuple[str, ...]]
"""For each role that the user has named, the titles that play it. None do if the tuple is empty."""
COLUMN_ROLES = "time station value lon lat alt x y year month day hour station_name variable units days"
ROLE_SYNONYMS = {"date": "time", "id": "station", "name": "station_name", "longitude": "lon", "latitude": "lat"}


class ColumnsTaken:
    """Which columns of each table were taken for what. A wrong guess often shows only in a later error."""

    def __init__(self) -> None:
        self.of_data: dict[str, dict[str, Iterable[str]]] = {}
        self.of_lists: dict[str, dict[str, Iterable[str]]] = {}
        self.ids_are_file_names = False

    @contextmanager
    def named_in_errors(self, *remedy: str | Argument) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            in_message = [where for where in self.of_data if where in str(error)]
            shown = {where: self.of_data[where] for where in (in_message or list(self.of_data))[:1]}
            shown |= {where: taken for where, taken in self.of_lists.items() if where in str(error)}
            if not shown or isinstance(error, SeveralVariables):
                raise
            sentences = []
            for where, taken in list(shown.items())[:2]:
                roles = (f"{listing(map(repr, titles)) or 'none'} for the {role}" for role, titles in taken.items())
                sentences.append(f" Columns taken in {where}: {'; '.join(roles)}.")
            raise type(error)(error.message, *sentences, *remedy) from error


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `open_archive` that the readers see, and their record of the columns they took."""

    variable: str | None = None
    units: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    keep_flagged: bool = False
    columns: Columns = field(default_factory=dict)
    encoding: str | None = None
    taken: ColumnsTaken = field(default_factory=ColumnsTaken, compare=False)

    def __post_init__(self) -> None:
        for name in ("variable", "units", "decimal", "encoding"):
            if not isinstance(text := getattr(self, name), str | None):
                raise InputError(Argument(name, text), " must be one piece of text, in quotes.")
        if self.decimal not in (None, ".", ","):
            raise InputError(Argument("decimal", self.decimal), " is not a decimal mark. It must be '.' or ','.")
        try:
            "a".encode(self.encoding or "utf_8")
        except (LookupError, ValueError):
            examples = "such as utf-8, cp1250, iso-8859-2 or shift_jis"
            raise InputError(Argument("encoding", self.encoding), f" is no known encoding, {examples}.") from None


def parse_columns(columns: object) -> Columns:
    """The argument `columns`, under the readers' names for the roles. They call the role of any time "date"."""
    if columns is None:
        return {}
    if not isinstance(columns, Mapping):
        example = Argument("columns", {"time": "DATUM"})
        raise InputError(Argument("columns"), " must map roles to the titles of columns, as in ", example, ".")
    parsed = {}
    for name, given in columns.items():
        if (role := ROLE_SYNONYMS.get(name, name)) not in COLUMN_ROLES.split():
            roles = COLUMN_ROLES.replace(" ", ", ")
            raise InputError(Argument("columns"), f" has no role {name!r}. The roles are {roles}.")
        titles = () if given is None else tuple(given) if isinstance(given, list | tuple) else (given,)
        if not all(isinstance(title, str) for title in titles):
            raise InputError(Argument("columns", {name: given}), " must give the title of a column, in quotes.")
        parsed["date" if role == "time" else role] = titles
    every_title = [title for titles in parsed.values() for title in set(titles)]
    if twice := [title for title in every_title if every_title.count(title) > 1]:
        raise InputError(Argument("columns"), f" gives '{twice[0]}' two roles. Give each role a column of its own.")
    return parsed


def choose(candidates: Iterable[str], wanted: str | None, where: str) -> str:
    """The wanted variable in any letter case or, if none is named, the only candidate."""
    names = list(dict.fromkeys(candidates))
    if not names:
        raise InputError(f"{where} holds no values to read. Check that it is the right file, and complete.")
    if wanted is None and len(names) > 1:
        cause = f"{where} holds several variables: {listing(names, 30)}."
        raise SeveralVariables(cause, " Choose one by its name, as in ", Argument("variable", names[0]), ".")
    matches = [name for name in names if name == wanted or wanted is None]
    matches = matches or [name for name in names if name.casefold() == str(wanted).casefold()]
    if len(matches) != 1:
        raise NoSuchVariable(f"{where} has no variable '{wanted}'. Choose one of {listing(names, 30)}.")
    return matches[0]


class NoSuchVariable(InputError):
    """A file lacks the wanted variable, which need not matter when it is one of many."""


class SeveralVariables(InputError):
    """The user must choose a variable. The one argument in the message is an example of a choice."""
