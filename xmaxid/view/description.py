"""What `describe` returns."""

from xmaxid.view import markup
from xmaxid.view.sections import Section


class Description(dict[str, str]):
    """A dict that prints each fact under its key."""

    def __repr__(self) -> str:
        return "\n".join(Section(str(key), str(text).splitlines()).text() for key, text in self.items())

    def _repr_html_(self) -> str:
        return markup.in_notebook(markup.facts(self.items()))
