"""How the command line spells an argument that a message names, and how it prints names from the data."""

import shlex
import sys
from collections.abc import Container, Mapping
from typing import Any, TextIO

from xmaxid.errors import Argument
from xmaxid.view.sections import printable


def as_option(argument: Argument, flags: Container[str]) -> str:
    """`member_dim='run'` as `--member-dim run`. What none of the `flags` can say keeps Python's spelling."""
    name, value = argument.name, argument.value
    if name == "covariates":
        names = value if isinstance(value, Mapping) and value else ["NAME"]
        return " ".join(f"--covariate {covariate}=FILE" for covariate in names)
    flag = ("--no-" if value is False else "--") + name.replace("_", "-")
    if flag not in flags or (value is None and name not in ("trend", "shape_penalty")):
        return str(argument)
    if value is ... or isinstance(value, bool):
        return flag
    if isinstance(value, Mapping):
        return " ".join(f"{flag} {_word(assignment)}" for assignment in _assignments(value)) or flag
    if name == "years" and isinstance(value, tuple | list):
        return f"{flag} {':'.join('' if year is None else _word(year) for year in value)}"
    items = value if isinstance(value, tuple | list) else [value]
    return f"{flag} {(' ' if name == 'periods' else ',').join(map(_word, items))}"


def _assignments(values: Mapping[str, Any]) -> list[str]:
    """`{"log_range": {"alt": 1}, "nu": 0}` as `log_range[alt]=1` and `nu=0`."""
    terms = {name: value if isinstance(value, Mapping) else {"": value} for name, value in values.items()}
    return [f"{name}{term and f'[{term}]'}={_word(number)}" for name in terms for term, number in terms[name].items()]


def _word(value: object) -> str:
    """A value as it is typed in a shell. A lone decimal mark is quoted, or it would pass for punctuation."""
    if not isinstance(value, str):
        return str(value).lower().removesuffix(".0")
    return f"'{value}'" if value in (".", ",") else shlex.quote(value)


def say(text: str, file: TextIO | None = None) -> None:
    """Print lines that hold names from the data, also in a terminal that lacks some of their characters."""
    file = file or sys.stdout
    encoding = getattr(file, "encoding", None) or "utf-8"
    lines = "\n".join(map(printable, text.split("\n")))
    print(lines.encode(encoding, "backslashreplace").decode(encoding), file=file, flush=True)
