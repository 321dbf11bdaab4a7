"""Which end of the data is rare. This is the one place that knows that minima are fitted as negated maxima."""

from collections.abc import Hashable, Mapping
from enum import Enum
from typing import Any, TypeVar

Values = TypeVar("Values")
_MARK = "xmaxid_extreme"


class Tail(Enum):
    """The value is the word of the mark that block maxima carry."""

    UPPER = "maximum"
    LOWER = "minimum"

    @classmethod
    def of(cls, minima: bool) -> "Tail":
        return cls.LOWER if minima else cls.UPPER

    @classmethod
    def marked(cls, attrs: Mapping[Hashable, Any]) -> "Tail | None":
        return next((tail for tail in cls if attrs.get(_MARK) == tail.value), None)

    @property
    def mark(self) -> dict[str, str]:
        return {_MARK: self.value}

    def choose(self, for_maxima: Values, for_minima: Values) -> Values:
        return for_maxima if self is Tail.UPPER else for_minima

    def orient(self, values: Any) -> Any:
        """From the user's values to ones that are higher when rarer, and back."""
        return values if self is Tail.UPPER else -values

    def orient_bounded(self, estimate: Any, lower: Any, upper: Any) -> tuple[Any, Any, Any]:
        return (estimate, lower, upper) if self is Tail.UPPER else (-estimate, -upper, -lower)
