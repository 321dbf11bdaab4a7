"""Bytes as text: the one place where an encoding is chosen. And text as JSON."""

import codecs
import json
import math
import re
from itertools import accumulate
from typing import Any

from charset_normalizer import from_bytes

from xmaxid.limits import JSON_DEPTH, check_limit

USUAL = ["utf_8", "utf_16", "cp1252"]  # Given every encoding to choose from, the library garbles names like "Zürich".


def decode_text(content: bytes, encoding: str | None = None) -> tuple[str, str]:
    """The text, and the encoding that was taken: the given one, or else the first usual one that it is valid in."""
    candidates = [codecs.lookup(encoding).name.removesuffix("-sig")] if encoding else USUAL
    # The library's scores are made for prose. They refuse short names, and prefer cp1252 for a UTF-8 table of "−1.5".
    matches = from_bytes(content, cp_isolation=candidates, threshold=math.inf)
    if (match := min(matches, key=lambda match: match.encoding == "cp1252", default=None)) is None:
        raise UnicodeError(f"its text is not in {encoding or 'UTF-8, UTF-16 or cp1252'}")
    return str(match).removeprefix("\ufeff"), match.encoding


def read_json(text: str) -> Any:
    """What a JSON text holds, unless it is nested so deeply that working on it would exhaust Python's stack."""
    brackets = re.sub(r'"(?:[^"\\]++|\\.)*+"?|[^][{}"]+', "", text)  # Those within quotes do not count.
    depth = max(accumulate(1 if bracket in "[{" else -1 for bracket in brackets), default=0)
    check_limit(depth, JSON_DEPTH, "The JSON", "levels of nesting", "Check that it is the right file.")
    return json.loads(text)
