"""The checks that every public function shares. Python takes any text as true, even "False" and "no"."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, get_args

import numpy as np

from xmaxid import limits
from xmaxid.errors import Argument, InputError
from xmaxid.guest import keeping_filters

Public = TypeVar("Public", bound=Callable[..., Any])
_FORMULAS = ("trend", "location", "log_scale", "shape", "log_range")
# Arguments of a question that are also likely names of a covariate, and could be meant as its shorthand.
_LIKE_COVARIATES = ("region", "predictive", "return_period", "years", "joint", "bounds", "chunks")


def check_flag(name: str, value: Any, *, may_be_none: bool = False) -> None:
    """0, 1 and None pass, as they have only one meaning."""
    is_scalar = not isinstance(value, str | bytes | list | tuple | dict | set) and np.ndim(value) == 0
    if value is not None and not (is_scalar and np.asarray(value).dtype.kind in "biu" and value in (0, 1)):
        raise InputError(Argument(name, value), f" must be True{', False or None' if may_be_none else ' or False'}.")


def _is_for_text(annotation: Any) -> bool:
    kinds = set(get_args(annotation) or [annotation])
    return str in kinds and kinds <= {str, int, float, type(None)}


def _refuse_ambiguous(accessor: Any, named: Mapping[str, Any]) -> None:
    """Refuse an argument that has the name of one of the model's covariates, unless that is set too."""
    covariates = named.get("covariates")
    for name in _LIKE_COVARIATES:
        is_set = isinstance(covariates, Mapping) and name in covariates
        if not isinstance(named.get(name), bool | None) and not is_set and name in accessor._model.names:
            cause = f" is an argument of this question, and the model also has a covariate called {name!r}. "
            remedy = f"Set the covariate with covariates={{{name!r}: ...}}; the argument can then be used too."
            raise InputError(Argument(name), cause, remedy)


def _check_length(name: str, value: Any) -> None:
    """A range takes no memory until it is made an array."""
    if isinstance(value, dict):
        for own in value.values():
            _check_length(name, own)
    elif isinstance(value, range | list | tuple):
        length = (value.stop - value.start) // value.step if isinstance(value, range) else len(value)
        limits.check_limit(length, limits.LIST_VALUES, f"{name}=", "values", "Ask for fewer at a time.")


def checks_arguments(public: Public) -> Public:
    """A function, or a class's methods, that refuses text for a bool, an array for a text, and too long a list.

    It also keeps the warning filters as they were.
    """
    if inspect.isclass(public):
        for name, method in list(vars(public).items()):
            if inspect.isfunction(method) and not name.startswith("_"):
                setattr(public, name, checks_arguments(method))
        return public
    annotations = {name: own.annotation for name, own in inspect.signature(public).parameters.items()}
    flags = {name for name, annotation in annotations.items() if annotation in (bool, bool | None)}
    texts = {name for name, annotation in annotations.items() if _is_for_text(annotation)}

    @functools.wraps(public)
    def checked(*values: Any, **named: Any) -> Any:
        if "self" in annotations and "shorthand" in annotations:
            _refuse_ambiguous(values[0], {name: named[name] for name in annotations if name in named})
        for name, value in (*zip(annotations, values, strict=False), *named.items()):
            _check_length(name, value)
            if name in flags:
                check_flag(name, value, may_be_none=annotations[name] is not bool)
            elif name in texts and getattr(value, "shape", None):
                remedy = " A formula names a covariate, whose values go in covariates=." * (name in _FORMULAS)
                raise InputError(Argument(name), f" takes text, not a {type(value).__name__}.{remedy}")
        with keeping_filters:
            return public(*values, **named)

    return checked  # type: ignore[return-value]
