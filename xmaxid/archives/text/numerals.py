"""Numbers and angles as people and spreadsheets write them."""

import re
from collections.abc import Iterable

import numpy as np

BLANK = re.compile(r"[\W_]*|nan|n[./]?[ad]\.?|#n/a|#nv|<na>|null|none|missing|m|no ?data|s/d", re.IGNORECASE)
"""People, spreadsheets and statistics programs write these words, or mere signs, in a cell that has no value."""
NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf)", re.ASCII | re.IGNORECASE)
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '’])\d{3}(\1\d{3})*(?!\1)([.,]\d*)?")
"""Digits in groups of three. With one group and no decimals, as in 1,234, it may be a decimal number too."""
EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
MARKED = re.compile(r"[+-]?(?:\d{1,3}(?:[., '’]\d{3})+(?=[.,])|\d*)([.,])\d+(?:e[+-]?\d+)?", re.IGNORECASE)
PART = r"(\d+(?:[.,]\d+)?)"
ANGLE = re.compile(rf"([+-]?){PART}(?:[:° ] ?{PART}(?:[:'′ ] ?{PART})?)?[°'′\"″ ]*([NSEW]?)", re.IGNORECASE)


def is_blank(text: str) -> bool:
    """Whether a cell says that there is no value."""
    return BLANK.fullmatch(text) is not None


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that some cell shows beyond doubt."""
    matches = (MARKED.fullmatch(cell) for cell in map(_plain, texts) if not EITHER.fullmatch(cell))
    return {match[1] for match in matches if match and match[0].count(match[1]) == 1}


def parse_number(text: str, decimal: str | None) -> float | None:
    """The number in a cell; NaN if it is blank, and None if it is something else.

    Either mark is read as the decimal one, unless it groups digits in threes and `decimal` names the other.
    """
    text = _plain(text)
    if decimal and (grouped := GROUPED.fullmatch(text)) and grouped[1] != decimal:
        text = text.replace(grouped[1], "")
    if NUMBER.fullmatch(number := text.replace(",", ".")):
        return float(number)
    return np.nan if is_blank(text) else None


def parse_angle(text: str) -> float | None:
    """Degrees from "-000:41:29", "47°03'N" or "8.5 W". The sign is read apart, since -0 degrees has none."""
    match = ANGLE.fullmatch(_plain(text))
    if match is None:
        return None
    degrees, minutes, seconds = (float((part or "0").replace(",", ".")) for part in match.group(2, 3, 4))
    if minutes > 60 or seconds > 60:
        return None
    is_negative = match[1] == "-" or match[5].upper() in ("S", "W")
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if is_negative else 1)


def _plain(text: str) -> str:
    return text.replace("−", "-").replace("\xa0", " ").replace("\u202f", " ")
