"""The level that each site passes on one day in so many years, from pieces of a record with gaps.

A day stands for one over the number of years in which its site has a value on that date. So a gap counts by the season
in which it falls: lost winters do not change a level of heat.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.maxima.block_maxima import MIN_COVERAGE
from xmaxid.maxima.peaks import ROUNDING

DATES = 12 * 31
LEAP_DAY = 31 + 28


def date_codes(month: Array, day: Array) -> Array:
    """A number under `DATES` for each date of the year, in any calendar."""
    return np.asarray(31 * (month - 1) + day - 1, np.int16)


def years_by_date(present: Array, codes: Array) -> Array:
    """[date, site]: how often each site of [day, site] has a value on each date."""
    counts = np.zeros((DATES, present.shape[1]), np.int32)
    for code in np.unique(codes):
        counts[code] = present[codes == code].sum(axis=0)
    return counts


def day_weights(counts: Array, codes: Array) -> Floats:
    """How often in a year each of the days [day, site] comes. 29 February has the years of the day before."""
    years = np.take_along_axis(counts, np.where(codes == LEAP_DAY, LEAP_DAY - 1, codes), axis=0)
    return np.asarray(1 / np.maximum(years, 1))


class Highest(NamedTuple):
    """The highest days of some sites in a piece of the record."""

    values: Array
    """[rank, site], from the highest down, with -inf for a missing day."""
    codes: Array
    """Their dates."""
    counts: Array
    """`years_by_date` of the whole piece."""


class Levels(NamedTuple):
    """By site."""

    level: Floats
    """NaN if the record is shorter than the period."""
    dates: Array
    """The number of dates of the year that have a value in some year."""


def days_needed(codes: Array, period: float) -> int:
    """How many of a site's highest days may be needed, in a record with these dates."""
    return math.ceil(np.bincount(codes).max() / period) + 2


def highest(values: Array, codes: Array, count: int) -> Highest:
    """The `count` highest of [day, site]."""
    present = ~np.isnan(values)
    spread = np.broadcast_to(codes[:, None], values.shape)
    return _cut(np.where(present, values, -np.inf), spread, years_by_date(present, codes), count)


def merged(pieces: Sequence[Highest], count: int) -> Highest:
    """Of pieces of the same sites."""
    values, codes, counts = zip(*pieces, strict=True)
    return _cut(np.concatenate(values), np.concatenate(codes), np.add.reduce(counts, dtype=np.int32), count)


def _cut(values: Array, codes: Array, counts: Array, count: int) -> Highest:
    if len(values) > count:
        kept = np.argpartition(values, -count, axis=0)[-count:]
        values, codes = np.take_along_axis(values, kept, axis=0), np.take_along_axis(codes, kept, axis=0)
    order = np.argsort(-values, axis=0)
    return Highest(np.take_along_axis(values, order, axis=0), np.take_along_axis(codes, order, axis=0), counts)


def site_levels(whole: Highest, period: float) -> Levels:
    """The lowest of a site's values that is passed on at most one day in `period` years, to the nearest day."""
    rates = np.cumsum(day_weights(whole.counts, whole.codes), axis=0)
    half_a_day = 0.5 / np.maximum(whole.counts.max(axis=0), 1)
    passing = (rates < 1 / period + half_a_day - ROUNDING).sum(axis=0)
    level = np.take_along_axis(whole.values, np.minimum(passing, len(rates) - 1)[None], axis=0)[0].astype(float)
    counts = np.delete(whole.counts, LEAP_DAY, axis=0)
    dates = (counts > 0).sum(axis=0)
    is_long = counts.sum(axis=0) >= period * dates
    return Levels(np.where(is_long & np.isfinite(level), level, np.nan), dates)


def usable(levels: Levels) -> Floats:
    """The levels, with NaN at the sites that never record in a part of the year in which most sites do."""
    usual = np.median(levels.dates[levels.dates > 0]) if levels.dates.any() else 0
    return np.where(levels.dates >= MIN_COVERAGE * usual, levels.level, np.nan)


def years_of_record(is_seen: Array, codes: Array, firsts: Array) -> float:
    """The years in which the events that begin at `firsts` could be seen. A gap counts as often as they fall in it."""
    counts = years_by_date(is_seen[:, None], codes)
    return float(1 / day_weights(counts, codes[firsts, None]).mean()) if len(firsts) else float(counts.max())
