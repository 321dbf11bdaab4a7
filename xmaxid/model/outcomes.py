"""Work that is done once for each label: a failure does not end the rest, and each warning names its label."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from xmaxid.errors import InputError, Message, held_warnings, listing, warn
from xmaxid.labelled.labels import Key, Labels


@dataclass(frozen=True)
class Outcome:
    """It travels from a worker, whose own warnings would not reach the user."""

    value: Any
    warnings: list[Message]
    error: Exception | None = None

    @property
    def reason(self) -> Message:
        error = self.error
        return error.message if isinstance(error, InputError) else Message(f"{type(error).__name__}: {error}")


def attempt(work: Callable[..., Any], *arguments: Any) -> Outcome:
    with held_warnings() as warnings:
        try:
            return Outcome(work(*arguments), warnings)
        except (ValueError, ArithmeticError) as error:  # Bad input, and linear algebra that breaks down.
            return Outcome(None, warnings, error)


def report(labels: Labels, outcomes: Mapping[Key, Outcome], failure: str) -> tuple[dict[Key, Any], dict[Key, str]]:
    """The values, and the reason of each label that has none. It is an error only if all failed."""
    failed = {key: outcome for key, outcome in outcomes.items() if outcome.error is not None}
    if len(failed) == len(outcomes):
        key, first = next(iter(failed.items()))
        if first.error is not None and all(outcome.reason == first.reason for outcome in failed.values()):
            raise first.error
        raise InputError(f"Every label failed. The first is {labels.name(key)}: ", first.reason) from first.error
    names_by_warning: dict[Message, dict[str, None]] = {}
    for key, outcome in outcomes.items():
        for warning in outcome.warnings:
            names_by_warning.setdefault(warning, {})[labels.name(key)] = None
    for warning, (name, *others) in names_by_warning.items():
        same = f" The same holds for {listing(f'({other})' for other in others)}." if others else ""
        warn(f"{name}: ", warning, same)
    for key, outcome in failed.items():
        warn(f"{labels.name(key)} {failure}: ", outcome.reason)
    values = {key: outcome.value for key, outcome in outcomes.items() if key not in failed}
    return values, {key: str(outcome.reason) for key, outcome in failed.items()}
