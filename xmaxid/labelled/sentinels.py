"""Find the numbers that stand for a missing value without being declared as such."""

import numpy as np

from xmaxid.arrays import Array
from xmaxid.errors import listing, warn

HUGE = 1e19
"""Nothing measured is this large: it covers 1e20, netCDF's default fill value 9.97e36, and infinity."""
CERTAIN = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99_999, -99_999.9, -999_999, -9.99e8, -32_767, -32_768)
"""Codes unless other values lie close on both sides, as they do around a sea depth of -999 m."""
LOW = (-99, -99.9, -99.99, -327.67, -327.68, -888, -3276.7, -3276.8, -8888)
"""Codes only where every other value is less than three quarters as far below zero."""
HIGH = (999, 999.9, 999.99, 3276.7, 9999, 9999.9, 9999.99, 32_767, 65_535, 99_999, 99_999.9, 999_999)
"""Codes only where every other value is less than half as large, which spares a pressure of 999 hPa."""


def find_sentinels(values: Array) -> Array:
    """True at each code, such as -9999 or 1e20, among the values of one variable. Minima must not be negated yet."""
    values = np.asarray(values)
    lowest, highest = _span(values)
    if lowest > max(LOW) and highest < min(HIGH):
        return np.zeros(values.shape, bool)
    found = np.abs(values) >= HUGE
    matches = {
        code: np.abs(values - float(code)) <= 2e-7 * abs(code)  # Covers the rounding of single precision.
        for code in CERTAIN + LOW + HIGH
        if lowest - 1 <= code <= highest + 1
    }
    others = values[~np.logical_or.reduce([found, *matches.values()])]
    for code, match in matches.items():
        if match.any() and _stands_apart(code, int(match.sum()), others):
            found |= match
    return found


def mask_sentinels(values: Array, where: str = "the data") -> Array:
    """The values with NaN for each undeclared missing-value code, and a warning that names the codes."""
    found = find_sentinels(values)
    if not found.any():
        return values
    codes = listing(f"{code:g}" for code in np.unique(values[found]))
    warn(f"{codes} in {where} is taken as a code for a missing value and left out. Use NaN to silence this warning.")
    return np.where(found, np.nan, values)


def _stands_apart(code: float, count: int, others: Array) -> bool:
    if code in CERTAIN:
        lowest, highest = _span(others[(others > 1.01 * code) & (others < 0.99 * code)])
        return not lowest < code < highest
    lowest, highest = _span(others)
    if code < 0:
        return lowest > 0.75 * code
    return highest < 0.5 * code and (highest > -np.inf or count > 2)  # A chunk may hold nothing but the code.


def _span(values: Array) -> tuple[float, float]:
    """The least and the greatest value; (inf, -inf) if there is none."""
    if values.size == 0 or np.isnan(lowest := np.fmin.reduce(values, axis=None)):
        return np.inf, -np.inf
    return float(lowest), float(np.fmax.reduce(values, axis=None))
