"""Formula text to terms. The text is matched against patterns and never evaluated."""

import re

from xmaxid import limits
from xmaxid.errors import Argument, InputError, Message
from xmaxid.formula.kinds import FUNCTIONS
from xmaxid.formula.terms import Formula, Term

_NAME = re.compile(r"([^\W\d]\w*)|`([^`]+)`")
_CALL = re.compile(r"(\w+)\s*\((.*)\)", re.DOTALL)
_OPTION = re.compile(r"(\w+)\s*=\s*(.*)", re.DOTALL)
_SIZES = re.compile(r"[0-9]{1,6}|\(\s*[0-9]{1,6}(\s*,\s*[0-9]{1,6})*\s*\)")
_GRAMMAR = "A formula is terms joined by +, such as 'alt + alt:year + s(lon, lat) + s(year, k=5) + site'."
_COMPUTE_FIRST = Message("Compute the covariate first, and pass it with ", Argument("covariates"), ".")
_REMEDIES = {
    "~": "Give only the part to the right of the ~.",
    "**": "Write a square as a:a, or let the data choose the curve with s(a).",
    "^": "Write a square as a:a, or let the data choose the curve with s(a).",
    "*": "Write a product as a:b, and a product with both its factors as a + b + a:b.",
    "-": "Terms cannot be subtracted, and the intercept is always there. Put a name that has a hyphen in `backticks`.",
    "/": Message("A formula does no arithmetic. ", _COMPUTE_FIRST),
}


def parse(text: str) -> Formula:
    """Read terms joined by `+`: `1`, `name`, `a:b`, `s(a, k=5)`, `s(a, b)`, `te(a, b)`, `ti(a, b)` and `site`.

    `s(a, b, by=x)` and `site:x` are slopes of `x` that vary, and bring the term `x` with them.
    """
    if not isinstance(text, str) or not text.strip():
        raise InputError(f"A formula must be text, or '1' for a constant, but got {text!r}. {_GRAMMAR}")
    terms: dict[tuple[str | None, ...], Term] = {}
    limits.check_limit(len(text), limits.FORMULA_CHARACTERS, "The formula", "characters", "Use fewer terms.")
    pieces = _split(text, "+")
    limits.check_limit(len(pieces), limits.FORMULA_TERMS, "The formula", "terms", "Use fewer.")
    for piece in pieces:
        if not piece:
            raise InputError(f"The formula {text!r} has a + with no term beside it. Remove that +.")
        if piece == "1":
            continue
        term = _term(piece)
        identity = term.identity
        if identity in terms:
            raise InputError(f"The formula {text!r} has the term {terms[identity].label} twice. Remove one of them.")
        terms[identity] = term
    size = sum(FUNCTIONS[term.kind].check(term) if term.kind in FUNCTIONS else 1 for term in terms.values())
    limits.check_limit(size, limits.FORMULA_COEFFICIENTS, "The formula", "coefficients", "Use fewer, or a smaller k.")
    return Formula(tuple(terms.values())).with_common_slopes()


def _split(text: str, separator: str) -> list[str]:
    """The pieces between the separators that are outside brackets and backticks."""
    pieces, start, depth, quoted = [], 0, 0, False
    for position, character in enumerate(text):
        quoted ^= character == "`"
        if quoted:
            continue
        depth += (character == "(") - (character == ")")
        if depth < 0:
            break
        if character == separator and depth == 0:
            pieces.append(text[start:position].strip())
            start = position + 1
    if depth or quoted:
        raise InputError(f"The brackets or backticks in {text!r} do not pair up. {_GRAMMAR}")
    return [*pieces, text[start:].strip()]


def _term(piece: str) -> Term:
    if piece == "site":
        return Term("site")
    factors = _split(piece, ":")
    if len(factors) == 2 and factors.count("site") == 1:
        return Term("site", by=_name(factors[factors[0] == "site"], piece))
    call = _CALL.fullmatch(piece)
    if call and len(factors) == 1:
        return _function(call[1], _split(call[2], ","), piece)
    return Term("linear", tuple(_name(factor, piece) for factor in factors))


def _name(word: str, piece: str) -> str:
    if word == "site":
        raise InputError(
            f"In {piece!r}, site can only stand alone, or multiply one covariate as in site:gmst. For a slope that "
            "changes smoothly from place to place, use s(lon, lat, by=gmst)."
        )
    match = _NAME.fullmatch(word)
    if match is None:
        remedy = next((remedy for sign, remedy in _REMEDIES.items() if sign in word), _GRAMMAR)
        raise InputError(f"Cannot read the term {piece!r}: {word!r} is not the name of a covariate. ", remedy)
    return match[1] or match[2]


def _function(kind: str, arguments: list[str], piece: str) -> Term:
    if kind not in FUNCTIONS:
        known = ", ".join(f"{name}()" for name in FUNCTIONS)
        raise InputError(f"The term {piece!r} uses {kind}(), but a formula knows only {known}. ", _COMPUTE_FIRST)
    names, sizes, by = [], None, None
    for argument in arguments:
        option = _OPTION.fullmatch(argument)
        if option is None:
            names.append(_name(argument, piece))
        elif option[1] == "k" and sizes is None and _SIZES.fullmatch(option[2]):
            sizes = tuple(int(size) for size in re.findall("[0-9]+", option[2]))
        elif option[1] == "by" and by is None:
            by = _name(option[2], piece)
        else:
            raise InputError(
                f"Cannot read {argument!r} in {piece!r}. The options are k, a whole number, and by, a covariate."
            )
    if not names or len(set(names)) < len(names) or by in names:
        raise InputError(f"The term {piece!r} must name one or more covariates, each once, as in {kind}(lon, lat).")
    return Term(kind, tuple(names), sizes or (), by)
