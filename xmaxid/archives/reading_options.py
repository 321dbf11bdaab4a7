"""What the user can tell a reader."""

from collections.abc import Iterable
from dataclasses import dataclass

from xmaxid.errors import InputError, listing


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
            raise InputError(f"decimal must be '.' or ',', not {self.decimal!r}.")


def choose(candidates: Iterable[str], wanted: str | None, where: str) -> str:
    """The wanted variable in any letter case or, if none is named, the only candidate."""
    names = list(dict.fromkeys(candidates))
    if not names:
        raise InputError(f"{where} holds no values to read. Check that it is the right file, and complete.")
    if wanted is None and len(names) > 1:
        raise SeveralVariables(where, names)
    matches = [name for name in names if name == wanted or wanted is None]
    matches = matches or [name for name in names if name.casefold() == str(wanted).casefold()]
    if len(matches) != 1:
        raise NoSuchVariable(f"{where} has no variable '{wanted}'. Choose one of {listing(names, 30)}.")
    return matches[0]


class NoSuchVariable(InputError):
    """A file lacks the wanted variable, which need not matter when it is one of many."""


class SeveralVariables(InputError):
    """The user must choose, and how to depends on what is being opened."""

    def __init__(self, where: str, names: list[str]) -> None:
        super().__init__(where)
        self.args = (where, names)
        self.cause = f"{where} holds several variables: {listing(names, 30)}."
        self.example = names[0]

    def __str__(self) -> str:
        return f"{self.cause} Choose one with variable=."
