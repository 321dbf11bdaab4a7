"""Leave the state of the user's process as it was, however many threads call at once."""

import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any


class SharedContext:
    """A change to the whole process, which the first thread to enter makes, and the last one to leave undoes.

    If each thread undid its own, the last might put back what another had changed.
    """

    def __init__(self, context: Callable[[], AbstractContextManager[Any]]) -> None:
        self._context, self._entered = context, ExitStack()
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._entered.enter_context(self._context())
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._entered.close()


@SharedContext
@contextmanager
def keeping_filters() -> Iterator[None]:
    """Undo what libraries do to the warning filters, and keep those that the user sets meanwhile.

    Where their `warnings.catch_warnings` overlap in two threads, a copy of the list stays, with more in it. And xarray
    and numcodecs put filters with the action "once" into the list itself.
    """
    filters: Any = warnings.filters
    before = list(filters)
    yield
    if all(own in warnings.filters for own in before):  # Else the user has changed lists, or cleared this one.
        filters[:] = [own for own in filters if own not in before and own[0] != "once"] + before
        warnings.filters = filters


class _InThisThread:
    """A filter's pattern that matches in one thread alone."""

    def __init__(self, pattern: str) -> None:
        self.pattern = pattern
        self.thread: int | None = threading.get_ident()

    def match(self, message: str) -> bool:
        return threading.get_ident() == self.thread and bool(re.search(self.pattern, message))


@contextmanager
def ignored(pattern: str = "") -> Iterator[None]:
    """Ignore this thread's warnings that hold the pattern. `warnings.catch_warnings` would act on every thread."""
    filters: Any = warnings.filters
    matcher = _InThisThread(pattern)
    entry = ("ignore", matcher, Warning, None, 0)
    filters.insert(0, entry)
    try:
        yield
    finally:
        matcher.thread = None  # Another thread may have copied the list.
        if entry in filters:
            filters.remove(entry)
