"""Checks of the parameters that the user gives, frees and fixes."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from xmaxid.dependence.families import family_named
from xmaxid.dependence.parameters import SCALARS, Parameters
from xmaxid.errors import Argument, InputError, Message, listing

RATIO, ANGLE = "anisotropy_ratio", "anisotropy_angle"
OPTIONAL = {"smoothness": ("smoothness",), "nugget": ("nugget",), "anisotropy": (RATIO, ANGLE)}
LOG_RANGE, FREE, FIXED = Argument("log_range"), Argument("free"), Argument("fixed")
_MAXID = Argument("model", "maxid")
CHECK_COVARIATES = Message("Check the covariates in ", LOG_RANGE, " and their units.")


def range_names(terms: Iterable[str]) -> list[str]:
    """The names of the log range's coefficients, as a summary shows them."""
    return [f"log_range[{term}]" for term in ("intercept", *terms)]


def nugget_names(covariates: Iterable[str]) -> list[str]:
    """The names of the slopes of the nugget's log odds, as a summary shows them."""
    return [f"logit_nugget[{name}]" for name in covariates]


def range_by_site_error(family: str, terms: str) -> InputError:
    """The error for terms that differ between sites, in a family whose range cannot."""
    cause = f"The {family!r} model needs the same range at every site, but with {terms} it differs between sites. "
    return InputError(cause, "Give ", LOG_RANGE, " only terms that vary in time, or use ", _MAXID, ".")


def _number(name: str, value: Any) -> float:
    try:
        number = np.nan if isinstance(value, str | bool) or np.ndim(value) else float(value)
    except (TypeError, ValueError):
        number = np.nan
    if not np.isfinite(number):
        raise InputError(f"{name} must be one finite number, not {value!r}.")
    return number


def _checked_scalar(family: str, name: str, value: Any) -> float:
    rules = family_named(family)
    known = [known for known in SCALARS if known in (*rules.free, *rules.held) or known not in SCALARS[:3]]
    if name not in known:
        raise InputError(f"The {family!r} model has no parameter {name!r}. It has {', '.join(known)} and log_range.")
    number = _number(name, value)
    if number != rules.held.get(name, number):
        raise InputError(f"The {family!r} model has {name} = {rules.held[name]:g}. Use ", _MAXID, " for another value.")
    low, high = {**rules.bounds, RATIO: (1, np.inf), ANGLE: (-2 * np.pi, 2 * np.pi)}[name]
    if not low <= number <= high:
        hint = {RATIO: " It is the long axis over the short one.", ANGLE: " It is in radians."}.get(name, "")
        raise InputError(f"{name} = {number:g} is out of range: give a value from {low:g} to {high:g}.{hint}")
    return number % np.pi if name == ANGLE else number


def check_parameters(family: str, log_range: Sequence[float], **scalars: Any) -> Parameters:
    """Parameters that the user gave, checked, with defaults for the smoothness, nugget, anisotropy and `nu`."""
    rules = family_named(family)
    values = {name: _checked_scalar(family, name, value) for name, value in scalars.items()}
    values = {**rules.held, **({"nu": 0.0} if "nu" in rules.free else {}), **values}
    if missing := [name for name in rules.free if name not in values and name != "smoothness"]:
        raise InputError(f"The {family!r} model needs a value for {' and '.join(missing)}, such as {missing[0]}=1.")
    if not len(log_range):
        raise InputError("The log range needs an intercept, as in ", Argument("log_range", {"intercept": 6}), ".")
    coefficients = tuple(_number("Each coefficient of the log range", value) for value in log_range)
    return Parameters(family, coefficients, nugget_slopes=(), **values)


def _fixed_items(fixed: Mapping[str, Any], terms: Sequence[str]) -> Iterable[tuple[str, Any]]:
    """The items of `fixed`, with every way to name a coefficient of the log range brought to one."""
    for name, value in fixed.items():
        if name == "log_range":
            if not isinstance(value, Mapping) and terms:
                raise InputError("Say which term to fix, as in ", Argument("fixed", {"log_range[intercept]": 6}), ".")
            by_term = value if isinstance(value, Mapping) else {"intercept": value}
            yield from ((f"log_range[{term}]", number) for term, number in by_term.items())
        else:
            yield (f"log_range[{name}]" if name in ("intercept", *terms) and name not in SCALARS else name), value


def checked_fixed(family: str, fixed: Mapping[str, Any] | None, terms: Sequence[str]) -> dict[str, float]:
    if not isinstance(fixed, Mapping | None):
        example = Argument("fixed", {"alpha": 1})
        raise InputError(Argument("fixed", fixed), " must give a value for each name, as in ", example, ".")
    held: dict[str, float] = {}
    for name, value in _fixed_items(fixed or {}, terms):
        if name in held:
            raise InputError(FIXED, f" names {name} twice. Keep one.")
        if str(name).startswith("log_range[") and name not in range_names(terms):
            raise InputError(FIXED, f" names {name}, but the formula has only {', '.join(range_names(terms))}.")
        held[name] = _number(name, value) if name in range_names(terms) else _checked_scalar(family, name, value)
    return held


def _checked_free(family: str, free: Iterable[str], fixed: Mapping[str, float]) -> set[str]:
    options = {name: (name,) for name in family_named(family).free} | OPTIONAL
    names: set[str] = set()
    for option in free:
        if not isinstance(option, str) or option not in options:
            raise InputError(FREE, f" takes {listing(map(repr, OPTIONAL))} for the {family!r} model, not {option!r}.")
        if all(name in fixed for name in options[option]) or (option == "anisotropy" and fixed.get(RATIO) == 1):
            raise InputError(f"{option} is both free and fixed. Take it out of ", FREE, " or out of ", FIXED, ".")
        names.update(options[option])
    if RATIO not in names and (RATIO in fixed) != (ANGLE in fixed) and fixed.get(RATIO) != 1:
        raise InputError(
            f"Fix both {RATIO} and {ANGLE}, or estimate the other with ", Argument("free", "anisotropy"), "."
        )
    return names


def split_parameters(
    family: str, terms: Sequence[str], free: Iterable[str], fixed: Mapping[str, Any] | None
) -> tuple[tuple[str, ...], dict[str, float]]:
    """The names of the parameters to estimate, and the values of those that the user or the family holds."""
    rules = family_named(family)
    held = checked_fixed(family, fixed, terms)
    chosen = _checked_free(family, free, held) | set(rules.free)
    names = [name for name in SCALARS if name in chosen] + range_names(terms)
    return tuple(name for name in names if name not in held), {**rules.held, **held}


def open_options(
    family: str, terms: Sequence[str], free: Iterable[str], fixed: Mapping[str, Any] | None
) -> tuple[str, ...]:
    """Those of `OPTIONAL` that neither the user nor the family has freed or held."""
    names, held = split_parameters(family, terms, free, fixed)
    return tuple(option for option, own in OPTIONAL.items() if not set(own) & {*names, *held})
