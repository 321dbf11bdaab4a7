"""The one error and the one warning that xmaxid raises."""

import contextlib
import inspect
import os
import pickle
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

_NOT_THE_USERS = (os.path.dirname(__file__) + os.sep, contextlib.__file__)  # The latter ends our `with` blocks.
WARNINGS_TOPIC = "xmaxid_warnings"
"""The log of a cluster in which its workers leave warnings, and the annotation that says whose tasks gave them."""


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


def pass_warnings_on() -> Callable[[], object]:
    """A function that makes the thread which calls it give its warnings to whatever holds this thread's."""
    return partial(_held.set, _held.get())


def warn(*parts: str | Argument) -> None:
    """Issue a `FitWarning` that points at the user's line, however deep the call."""
    if (held := _held.get()) is not None:
        held.append(Message(*parts))
        return
    if (worker := current_worker()) is not None:
        return _warn_client(worker, Message(*parts))
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_NOT_THE_USERS):
        frame, level = frame.f_back, level + 1
    warnings.warn(FitWarning(*parts), stacklevel=level)


def current_worker() -> Any:
    """The worker of a cluster whose task this thread is running, or None."""
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].get_worker()
    except ValueError:
        return None


def _warn_client(worker: Any, message: Message) -> None:
    """Users do not see what a worker prints. A job of ours fetches its warnings, and any others are shown at once."""
    task = worker.state.tasks.get(worker.get_current_task())
    if job := (getattr(task, "annotations", None) or {}).get(WARNINGS_TOPIC):
        worker.log_event(WARNINGS_TOPIC, {"job": job, "parts": pickle.dumps(message.parts)})
    else:
        sys.modules["distributed"].warn(str(message), FitWarning)


def listing(items: Iterable[object], most: int = 5) -> str:
    """The first few items for a message, and a count of the rest."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest
