"""A cache of one result, for work that is asked for many times in a row."""

from collections.abc import Callable
from typing import Generic, TypeVar

from xmaxid.arrays import Array

Result = TypeVar("Result")


class LastResult(Generic[Result]):
    """Threads may share it, as the key and the result are replaced together."""

    _kept: tuple[object, Result] | None = None

    def get(self, find: Callable[[], Result], *asked: Array) -> Result:
        """What `find` gives, which depends only on the arrays that are `asked`."""
        key, kept = [(own.shape, own.tobytes()) for own in asked], self._kept
        if kept is None or kept[0] != key:
            kept = self._kept = key, find()
        return kept[1]
