"""Find the numbers that stand for a missing value without being declared as such."""

from collections.abc import Iterable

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
SMALL = (-1, -8, -9, -9.9, -9.99)
"""Codes that are real values of many quantities. They are judged among yearly extremes alone."""
_SITES_TO_JUDGE_BY = 200  # Their median spread is steady.
_MOST_SMALL_CODES = 3  # A table may have a code each for "missing", "not measured" and "withheld".


def find_sentinels(values: Array, among: Array | None = None) -> Array:
    """True at each code, such as -9999 or 1e20, among the values of one variable. Minima must not be negated yet.

    `among` are more values of that variable, which show what is usual where `values` are few.
    """
    values = np.asarray(values)
    if among is not None:
        if not (found := _candidates(values)).any():
            return found
        return find_sentinels(np.append(values, among))[: values.size].reshape(values.shape)
    lowest, highest = _span(values)
    if not may_hold_sentinels(lowest, highest):
        return np.zeros(values.shape, bool)
    found = np.asarray(np.abs(values) >= HUGE)
    matches = {code: _equals(values, code) for code in CERTAIN + LOW + HIGH if lowest - 1 <= code <= highest + 1}
    others = values[~np.logical_or.reduce([found, *matches.values()])]
    for code, match in matches.items():
        if match.any() and _stands_apart(code, int(match.sum()), others):
            found |= match
    return found


def may_hold_sentinels(lowest: float, highest: float) -> bool:
    return bool(lowest <= max(LOW) or highest >= min(HIGH))


def _candidates(values: Array) -> Array:
    """The values that would be codes if all others were near zero."""
    found = np.abs(values) >= HUGE
    lowest, highest = _span(values)
    for code in CERTAIN + LOW + HIGH:
        if lowest - 1 <= code <= highest + 1:
            found = found | _equals(values, code)
    return np.asarray(found)


def _equals(values: Array, code: float) -> Array:
    return np.asarray(np.abs(values - float(code)) <= 2e-7 * abs(code))  # Covers the rounding of single precision.


def find_covariate_codes(values: Array, among: Array | None = None) -> Array:
    """As `find_sentinels`, but a height or a distance of 999 is a code only if all others are under a tenth of it."""
    values = np.asarray(values, float)
    codes = find_sentinels(values, among)
    if (modest := codes & (values > 0) & (values < 9000)).any():
        others = np.append(values[~codes], () if among is None else among[~find_sentinels(among)])
        codes = codes & ~(modest & (values < 10 * _span(others)[1]))
    return np.asarray(codes)


def find_small_codes(values: Array, *, of_maxima: bool) -> Array:
    """True at a code such as -9 or -1 among yearly extremes [record, site] that are otherwise hardly negative.

    A code repeats exactly, and stands apart from the other values of its sites by more than their rounding. Among
    maxima, one of the `SMALL` codes need not repeat if the other values are at least five times its size. Among minima,
    the lowest values are the very extremes, so any code but -8 to -9.99 must occur in three years.
    """
    found = np.zeros(values.shape, bool)
    codes = np.unique(values[values < 0])
    if not 0 < codes.size <= _MOST_SMALL_CODES:
        return found
    for code in codes[::-1].tolist():  # From the top, so that a real -1 counts as a neighbour of -2.
        match = values == code
        if _is_small_code(code, match, np.where((values > code) & ~found, values, np.nan), of_maxima):
            found |= match
        elif not of_maxima:  # No code lies between real minima.
            found[:] = False
    return found


def _is_small_code(code: float, match: Array, others: Array, of_maxima: bool) -> bool:
    is_usual = any(_equals(np.array(code), usual) for usual in SMALL)
    if not (of_maxima or (is_usual and code < -1) or match.any(axis=1).sum() > 2):
        return False
    is_judged = np.isfinite(others).sum(axis=0) >= 4
    own = is_judged & match.any(axis=0)
    sample = others[:, np.flatnonzero(own if own.any() else is_judged)[:_SITES_TO_JUDGE_BY]]
    if (distinct := np.unique(sample[np.isfinite(sample)])).size < 2:
        return False
    lowest, lower, upper = np.median(np.nanquantile(sample, [0, 0.25, 0.75], axis=0), axis=1)
    gap, spread, rounding, count = lowest - code, upper - lower, np.diff(distinct).min(), match.sum()
    if (gap if of_maxima else np.nanmin(others) - code) <= 2.5 * rounding:
        return False
    # The lowest of 20 or more yearly maxima lies about a quarter of their interquartile range from the next.
    if count > 2:
        return bool(gap > (0.5 if of_maxima else 1) * spread or gap > 10 * rounding)
    if of_maxima and is_usual and lowest > -5 * code:
        return bool(gap > 0.5 * spread)
    return bool(count == 2 and gap > spread)


def telling_sites(values: Array) -> Array:
    """A few columns of `values` [record, site], from which codes are judged as they would be from all.

    Such columns of several blocks of sites, side by side, stand for all the blocks.
    """
    may_be_code = _candidates(values)
    ordinary = np.where(may_be_code, np.nan, values)
    negatives = np.unique(ordinary[ordinary < 0])
    is_judged = (ordinary >= 0).sum(axis=0) >= 4
    sites = [np.flatnonzero(some)[:_SITES_TO_JUDGE_BY] for some in (is_judged, (np.abs(values) >= HUGE).any(axis=0))]
    # One more negative value than there may be codes shows that none is a code.
    for value in (*np.unique(values[may_be_code & (np.abs(values) < HUGE)]), *negatives[: _MOST_SMALL_CODES + 1]):
        holds = (values == value).any(axis=0)
        sites += [np.flatnonzero(some)[:_SITES_TO_JUDGE_BY] for some in (holds, holds & is_judged)]
    near = [
        (ordinary > 1.01 * code) & (ordinary < 0.99 * code) for code in CERTAIN if (negatives[:1] < 0.99 * code).any()
    ]
    for among in (np.isfinite(ordinary), ordinary >= 0, *near):
        ends = np.where(among, ordinary, np.inf).argmin(), np.where(among, ordinary, -np.inf).argmax()
        sites.append(np.array(ends) % values.shape[1])
    return values[:, np.unique(np.concatenate(sites))]


def mask_sentinels(values: Array, where: str = "the data") -> Array:
    """The values with NaN for each undeclared missing-value code, and a warning that names the codes."""
    found = find_sentinels(values)
    if not found.any():
        return values
    warn_of_codes(np.unique(values[found]), where)
    return np.where(found, np.nan, values)


def warn_of_codes(codes: Iterable[float], where: str) -> None:
    named = listing(f"{code:g}" for code in codes)
    warn(f"{named} in {where} is taken as a code for a missing value and left out. Use NaN to silence this warning.")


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
