"""Find the codes among daily or finer values by their repeats: weather does not hit one far value again and again."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from xmaxid.arrays import Array
from xmaxid.errors import listing, warn
from xmaxid.labelled.sentinels import SMALL, mask_sentinels, may_hold_sentinels, warn_of_codes

CODE_DIGITS = re.compile(r"99+\d?|\d999+|888+|777+|666+|555+|25[45]|327(\d\d?)?|6553\d")
"""The digits that people and integer types give to codes, without the point and any zeros at the ends."""
NINES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9)
"""Codes that may lie among real values, as 99.9 mm does."""
MOST_CODES = 3  # At one end. A service may have one each for "missing", "trace" and "not measured".
FEW, MANY = 3, 5
"""A value that looks like a code must come on `FEW` separate occasions, and any other on `MANY`."""
LEAST_DISTINCT = 10  # Fewer different values are classes or counts, of which the last may well repeat.
LOW_END = 40  # In a tail that thins out, a gap wider than the span of so many values is seldom chance.
SHOWERY = 1.3
"""The standard deviation of daily rain is over so many times its mean: 1.4 times if two days in three are wet, with
exponential amounts. That of a winter with a few degrees of frost, which count as zero, reaches about 1.2 times."""
SAMPLE = 100_000  # So many values show the rounding and the shape of the rest.


@dataclass(frozen=True)
class _Series:
    """Values with the least and the greatest of each step, from which most data are seen to have no code."""

    values: Array
    lows: Array
    highs: Array
    lowest: float
    highest: float

    @classmethod
    def of(cls, values: Array) -> Self:
        sites = tuple(range(1, values.ndim))
        lows, highs = (end.reduce(values, axis=sites, initial=np.nan) for end in (np.fmin, np.fmax))
        return cls(values, lows, highs, np.fmin.reduce(lows, initial=np.nan), np.fmax.reduce(highs, initial=np.nan))


def without_daily_codes(values: Array, is_signed: bool = False) -> Array:
    """Floats with NaN for each code for a gap, and 0 for a code for a dry day. A warning names the codes.

    Time is the first axis. `is_signed` says that the quantity is known to have real values below zero.
    """
    values = values if values.dtype.kind == "f" else values.astype(np.float64)
    series = _Series.of(values)
    if may_hold_sentinels(series.lowest, series.highest) and (masked := mask_sentinels(values)) is not values:
        values, series = masked, _Series.of(masked)
    if not series.lowest < series.highest:
        return values
    negative = _negative_codes(series, is_signed)
    dry = [code for code in negative if _means_dry(series.values, code)]
    heaped = (code for code in NINES if series.lowest < code <= series.highest and _is_heaped(series, code))
    gaps = sorted({*negative, *heaped, *_far_codes(series, 1), *_far_codes(series, -1)} - {*dry})
    if dry:
        cause = f"{listing(f'{code:g}' for code in dry)} in the data is taken as a code for no rain or a trace"
        warn(f"{cause}, and counts as 0. If it marks a gap, set it to NaN.")
        values = np.where(np.isin(values, dry), 0, values)
    if gaps:
        warn_of_codes(gaps, "the data")
        values = np.where(np.isin(values, np.array(gaps, values.dtype)), np.nan, values)
    return values


def _occasions(match: Array) -> int:
    """The number of times at which a run of matches begins. Cells that were regridded from one count once."""
    begins = match[1:] & ~match[:-1]
    return int(match[0].any() + np.count_nonzero(begins.any(axis=tuple(range(1, match.ndim)))))


def _sample(values: Array) -> Array:
    return values[:: max(len(values) // SAMPLE, 1)]


def _negative_codes(series: _Series, is_signed: bool) -> list[float]:
    """The few negative values of a quantity that otherwise has none, such as -1 or -9 in rain.

    Where they could be real, they must lie further below the others than those spread, as -9 does in the tropics.
    """
    values = series.values
    if not 0 < len(np.unique(series.lows[series.lows < 0])) <= MOST_CODES:
        return []
    codes, others = np.unique(values[values < 0]), _sample(values[values >= 0])
    if len(codes) > MOST_CODES or len(distinct := np.unique(others)) < LEAST_DISTINCT:
        return []
    if codes[-1] > -min(0.01 * others.mean(), 0.5):  # Packing and regridding leave such values in place of zero.
        return []
    is_repeated = np.array([(values == code).reshape(len(values), -1).any(axis=1).sum() >= FEW for code in codes])
    is_usual = np.isclose(codes[:, None], SMALL).any(axis=1)
    if not (is_repeated.any() and (is_repeated | is_usual).all()):
        return []
    gap = distinct[0] - codes[-1]
    if is_signed:
        return list(codes) if gap > np.ptp(distinct) else []
    # The rare frosts of a mild place repeat too if they are rounded, but they lie next to the other values. In a short
    # piece those are sparse, so the gap must also pass the span of the lowest ones, or else ten steps of the rounding.
    lowest = np.sort(others)[: min(LOW_END, len(others) // 2)]
    rounding = np.diff(distinct).min()
    stands_apart = gap > np.clip(np.ptp(lowest), 2.5 * rounding, 10 * rounding)
    amounts = _sample(values[np.isfinite(values)]).clip(0)
    is_showery = amounts.std() > SHOWERY * amounts.mean()
    is_among_rain = (codes % 1 == 0).all() and _is_like_rain(others) and is_showery
    return list(codes) if stands_apart or is_among_rain else []


def _is_like_rain(values: Array) -> bool:
    """The lower quartile is at most 0.29 of the mean for an exponential law or a steeper one, and 0.6 for wind."""
    return bool(np.quantile(values, 0.25) < 0.4 * values.mean())


def _means_dry(series: Array, code: float) -> bool:
    """Dry spells alternate with wet ones every few steps, and traces come singly. Gaps mostly do neither."""
    match, others = series == code, series[series >= 0]
    if not _is_like_rain(_sample(others)):
        return False
    count, zeros, spells = match.sum(), np.count_nonzero(others == 0), np.count_nonzero(match[1:] & ~match[:-1])
    is_often_dry = count + zeros > 0.25 * len(others)
    alternates = spells > 0.1 * (len(others) - zeros)
    if not zeros:
        return bool(is_often_dry and alternates)
    return bool(is_often_dry and code >= -1 and (alternates or spells > 0.2 * count))


def _far_codes(series: _Series, side: int) -> list[float]:
    """The values at the high end (`side` 1) or the low end (-1) that repeat, and lie well beyond all others."""
    values, ends = series.values, series.highs if side > 0 else series.lows
    end, other_end = (series.highest, series.lowest)[::side]
    if np.count_nonzero(ends == end) < 2:
        return []
    # Some of the other values show that most ends, such as the zeros of rain, have near neighbours.
    glimpse = np.append(ends, values[len(values) // 2 :][:64].flat[:1024])
    nearest = np.abs(glimpse[glimpse != end] - end)
    if not _looks_like_a_code(end) and (nearest < abs(other_end - end) / 2).any():
        return []
    candidates: list[float] = []
    found: list[float] = []
    while len(candidates) < MOST_CODES:
        occasions = _occasions(match := values == end)
        if _looks_like_a_code(end) and match.reshape(len(match), -1).any(axis=1).sum() >= MANY:
            occasions = max(occasions, 2)  # One long outage is as telling as two short ones.
        if occasions < 2:
            break
        others = values[values < end] if side > 0 else values[values > end]
        if not others.size:
            break
        candidates.append(end)
        end = others.max() if side > 0 else others.min()
        if _is_code(candidates[-1], occasions, abs(candidates[-1] - end), abs(end - other_end), others):
            found = list(candidates)
        elif not _looks_like_a_code(candidates[-1]):
            break
    return found


def _is_code(value: float, occasions: int, gap: float, spread: float, others: Array) -> bool:
    if gap < 0.1 * spread or len(distinct := np.unique(_sample(others))) < LEAST_DISTINCT:
        return False
    if not _looks_like_a_code(value):
        return occasions >= MANY and gap > spread
    # In whole degrees Fahrenheit, the three hottest days may all have 99, and the next 95.
    return (occasions >= 2 and gap > spread) or (occasions >= FEW and gap > 10 * np.diff(distinct).min())


def _looks_like_a_code(value: float) -> bool:
    return abs(value) > 50 and bool(CODE_DIGITS.fullmatch(f"{abs(value):.6g}".replace(".", "").strip("0")))


def _is_heaped(series: _Series, code: float) -> bool:
    """Whether a value is more common than all others within a tenth of it together."""
    values, code = series.values, series.values.dtype.type(code)
    reaches = series.highs >= code
    count = np.count_nonzero((values if reaches.mean() > 0.5 else values[reaches]) == code)
    if count < MANY or 2 * count <= np.count_nonzero((values > 0.9 * code) & (values < 1.1 * code)):
        return False
    return _occasions(values == code) >= MANY and len(np.unique(_sample(values[values < code]))) >= LEAST_DISTINCT
