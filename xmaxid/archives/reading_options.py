"""What the user can tell a reader."""

from collections.abc import Iterable
from dataclasses import dataclass

from xmaxid.errors import Argument, InputError, listing


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `open_archive` that the readers see."""

    variable: str | None = None
    units: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    keep_flagged: bool = False

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(Argument("decimal", self.decimal), " is not a decimal mark. It must be '.' or ','.")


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
