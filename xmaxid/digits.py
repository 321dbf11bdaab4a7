"""A number as text, for every table, sentence and figure."""

import math
from typing import Any

import numpy as np

from xmaxid.arrays import Estimate

_PLAIN = (1e-4, 1e7)  # Numbers outside this range are written with an exponent.

FURTHEST = 10_000
"""Return periods and probability ratios up to this are always written as numbers, and so are those down to one over it.

It is a hundred times a long record. Further out, a small error of the tail's shape can move them by powers of ten.
"""
_MOST_DOUBT = 100  # Further out, a number is written if it is within this factor of the bound on its moderate side.


def rounded(value: Any, digits: int) -> float:
    """To significant digits."""
    return float(f"{float(value):.{digits}g}")


def _decimals(value: float, digits: int) -> int:
    """How many decimals give that many significant digits, once the value is rounded."""
    return digits - 1 - math.floor(math.log10(abs(rounded(value, digits)))) if value else 0


def number(value: float, digits: int = 2, width: float = np.inf) -> str:
    """To significant `digits`, or finer if that is needed to give an interval of this `width` as many."""
    if not np.isfinite(value):
        return "" if np.isnan(value) else f"{value}"
    own = _decimals(value, digits)
    decimals = int(np.clip(_decimals(width, digits), own, own + 6)) if 0 < width < np.inf and value else own
    if value and not _PLAIN[0] <= abs(value) < _PLAIN[1]:
        return f"{value:.{digits - 1 + decimals - own}e}"
    return f"{round(float(value), decimals) + 0.0:.{max(decimals, 0)}f}"


def lone_number(value: float, digits: int = 2) -> str:
    """A number with no bounds gets two more digits. A whole one, such as a count, keeps just its own."""
    return f"{value:.0f}" if value.is_integer() and abs(value) < _PLAIN[1] else number(value, digits + 2)


def numbers(estimate: Estimate[float], digits: int = 2) -> Estimate[str]:
    """An estimate and its bounds, each finely enough to tell them apart."""
    finite = [value for value in estimate if np.isfinite(value)] or [0]
    return Estimate(*(number(value, digits, max(finite) - min(finite)) or "unknown" for value in estimate))


def interval(value: float, lower: float, upper: float, digits: int = 2) -> str:
    """As "21 (6.6 to 340)"."""
    if np.isnan(value) or (np.isnan(lower) and np.isnan(upper)):
        return number(value, digits + 2)
    return "{} ({} to {})".format(*numbers(Estimate(value, lower, upper), digits))


def beyond_reach(value: float, lower: float = 0, upper: float = np.inf) -> str:
    """As "over 10000", for an extreme period, probability or ratio that the bounds leave open; and else nothing."""
    if max(FURTHEST, _MOST_DOUBT * lower) < value < np.inf:
        return f"over {FURTHEST}"
    return f"under {1 / FURTHEST:g}" if 0 < value < min(1 / FURTHEST, upper / _MOST_DOUBT) else ""


def rarities(estimate: Estimate[float], digits: int = 2) -> Estimate[str]:
    """As `numbers`, for a period, a probability or a ratio."""
    words = [beyond_reach(value, estimate.lower, estimate.upper) for value in estimate]
    told = Estimate(*(np.nan if word else value for word, value in zip(words, estimate, strict=True)))
    return Estimate(*(word or text for word, text in zip(words, numbers(told, digits), strict=True)))


def rarity_interval(value: float, lower: float, upper: float, digits: int = 2) -> str:
    """As `interval`, for a period, a probability or a ratio.

    An extreme one keeps the bound that says something, as in "20000 (at least 760)" or "over 10000 (at least 760)".
    One that is infinite or zero is told by that bound alone, as in "at least 850".
    """
    if np.isnan(value) or (np.isnan(lower) and np.isnan(upper)):
        return number(value, digits + 2)
    if lower == np.inf or upper == 0:
        return number(value, 1)
    side, near, far = ("at least", lower, upper) if value > 1 else ("at most", upper, lower)
    is_extreme = not 1 / FURTHEST <= value <= FURTHEST
    is_open = far in (0, np.inf) or beyond_reach(far, lower, upper)
    if not (is_extreme and is_open and 0 < near < np.inf) or beyond_reach(near, lower, upper):
        return "{} ({} to {})".format(*rarities(Estimate(value, lower, upper), digits))
    bound, words = f"{side} {number(near, digits)}", beyond_reach(value, lower, upper)
    if value in (0, np.inf, near) or (words and words == beyond_reach(near)):
        return bound
    return f"{words or number(value, digits)} ({bound})"


def as_typed(value: Any) -> str:
    """A label: a short number as it was typed, and a long one to two decimals, or under 1 to three digits."""
    value = np.asarray(value).item()
    if not isinstance(value, float):
        return str(value)
    if np.isfinite(value) and not np.isclose(value, rounded(value, 4), rtol=1e-6, atol=0):
        value = round(value, 2 if abs(value) < 1000 else 1) if abs(value) >= 1 else rounded(value, 3)
    return f"{value:.10g}" if abs(value) >= 1e6 else f"{value:g}"
