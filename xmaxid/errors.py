"""The one error and the one warning that xmaxid raises."""

import inspect
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Self

_PACKAGE = os.path.dirname(__file__) + os.sep


@dataclass(frozen=True)
class Argument:
    """An argument that a message names. Python spells it `cutoff=5`, and the command line `--cutoff 5`."""

    name: str
    value: Any = ...

    def __str__(self) -> str:
        return f"{self.name}=" if self.value is ... else f"{self.name}={self.value!r}".replace(": Ellipsis}", ": ...}")


class Message(str):
    """Text in Python's spelling, which remembers the arguments in it so that the command line can spell them too."""

    parts: tuple[str | Argument, ...]

    def __new__(cls, *parts: str | Argument) -> Self:
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = tuple(piece for part in parts for piece in getattr(part, "parts", (part,)))
        return message

    def spelled(self, spell: Callable[[Argument], str]) -> str:
        return "".join(spell(part) if isinstance(part, Argument) else part for part in self.parts)


class _Problem(Exception):
    """Made of text and `Argument`s, as in `InputError(Argument("cutoff", -1), " must be positive.")`."""

    def __init__(self, *parts: str | Argument) -> None:
        self.message = Message(*parts)
        super().__init__(self.message)


class InputError(_Problem, ValueError):
    """The data or the arguments cannot be used. The message names the cause and the remedy."""


class FitWarning(_Problem, UserWarning):
    """A result was computed, but there is a reason to doubt it."""


_held: ContextVar[list[Message] | None] = ContextVar("held_warnings", default=None)


@contextmanager
def held_warnings() -> Iterator[list[Message]]:
    """Collect this thread's warnings instead of issuing them. `warnings.catch_warnings` would take every thread's."""
    held: list[Message] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


@contextmanager
def noted_warnings() -> Iterator[list[Message]]:
    """Collect the warnings, and issue them too when the block ends."""
    try:
        with held_warnings() as noted:
            yield noted
    finally:
        for warning in noted:
            warn(warning)


def warn(*parts: str | Argument) -> None:
    """Issue a `FitWarning` that points at the user's line, however deep the call."""
    if (held := _held.get()) is not None:
        held.append(Message(*parts))
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(FitWarning(*parts), stacklevel=level)


def listing(items: Iterable[object], most: int = 5) -> str:
    """The first few items for a message, and a count of the rest."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest
