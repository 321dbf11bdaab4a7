"""Sentences and tables under headings, which are written once and shown as text or as HTML."""

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from xmaxid.view import markup
from xmaxid.view.markup import tag

_WIDTH = 100  # Of wrapped text, in characters.


def printable(text: str) -> str:
    """Text from the data, with each character that a terminal would obey instead of show written as its escape."""
    return "".join(c if c.isprintable() or c == "\xa0" else c.encode("unicode_escape").decode() for c in text)


def _wrapped(text: str, first: str = "", rest: str = "") -> str:
    """A paragraph, with these prefixes on its first line and on the rest."""
    wrapper = textwrap.TextWrapper(_WIDTH, first, rest, break_long_words=False, break_on_hyphens=False)
    return wrapper.fill(printable(text))


class Caution(str):
    """A paragraph that must stand out."""


@dataclass(frozen=True)
class Table:
    heads: Sequence[str]
    rows: Sequence[Sequence[str]]

    def lines(self) -> Iterator[str]:
        cells = [list(map(printable, row)) for row in (self.heads, *self.rows)]
        first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
        for label, *values in cells:
            yield "   ".join([label.ljust(first), *map(str.rjust, values, widths)]).rstrip()


@dataclass(frozen=True)
class Section:
    """A notebook shows only the heading of a section that is `folded`, until it is clicked."""

    heading: str
    parts: Sequence["str | Table | Section"]
    folded: bool = False

    @property
    def cautions(self) -> int:
        return sum(isinstance(part, Caution) for part in self.parts)

    def text(self, indent: str = "") -> str:
        inside, blocks = indent + "  ", [_wrapped(self.heading, indent, indent)]
        for part in self.parts:
            if isinstance(part, Section):
                blocks += ["", part.text(inside)]
            elif isinstance(part, Table):
                blocks += [f"{inside}  {line}" for line in part.lines()]
            elif isinstance(part, Caution):
                blocks.append(_wrapped(part, inside + "! ", inside + "  "))
            else:
                blocks.append(_wrapped(part, inside, inside))
        return "\n".join(blocks)

    def body(self, heading: str) -> Iterator[str]:
        """The parts as HTML, with the tag `heading` for the sections among them."""
        for part in self.parts:
            if isinstance(part, Section) and part.folded:
                yield tag("details", tag("summary", part.heading), *part.body(heading))
            elif isinstance(part, Section):
                yield from (tag(heading, part.heading), *part.body(heading))
            elif isinstance(part, Table):
                yield markup.table(part.heads, part.rows)
            else:
                yield tag("aside" if isinstance(part, Caution) else "p", part)

    def html(self) -> str:
        """For a notebook."""
        return markup.in_notebook(tag("p", tag("strong", self.heading)), *self.body("h4"))


class Shown(ABC):
    """An object that prints as a `Section`, and shows as one in a notebook."""

    @abstractmethod
    def _view(self) -> Section: ...

    def __repr__(self) -> str:
        return self._view().text()

    def _repr_html_(self) -> str:
        return self._view().html()

    def _repr_mimebundle_(self, include: object = None, exclude: object = None) -> dict[str, str]:
        """A notebook asks for both forms, and this way the work is done once."""
        view = self._view()
        return {"text/plain": view.text(), "text/html": view.html()}


class Description(dict[str, str]):
    """What `describe` returns: a dict that prints each fact under its key."""

    def __repr__(self) -> str:
        return "\n".join(Section(str(key), str(text).splitlines()).text() for key, text in self.items())

    def _repr_html_(self) -> str:
        return markup.in_notebook(markup.facts(self.items()))
