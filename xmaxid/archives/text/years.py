"""Dates of maxima as the years that they stand for, which need not be calendar years."""

from calendar import month_name
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xmaxid.archives.station_series import Series
from xmaxid.arrays import Array
from xmaxid.errors import warn
from xmaxid.units.dates import calendar_years

MOST_YEARS = 400  # A longer series keeps its dates unexamined: station records span fewer years than this.
FEWEST_YEARS = 5  # Fewer dates may fall into different years by chance, such as two days on each side of a month's end.
USUAL_STARTS = (10, 7, 9, 11, 4, 8, 6, 5, 12, 3, 2)
"""The months in which a year of maxima may begin. Water years and years around a winter come first."""


def block_years(dates: Array, month: int, day: int = 1) -> Array:
    """For years that begin on a given day, the calendar year in which the one that holds each date ends."""
    return calendar_years(dates) + (_month_and_day(dates) >= 100 * month + day)


def with_years(series: Sequence[Series]) -> Sequence[Series]:
    """The series by year if no station has two dates in one year, whenever that year begins. Else as they are."""
    if not series or any(part.times.size > MOST_YEARS for part in series):
        return series
    codes = {station: code for code, station in enumerate({part.station for part in series})}
    stations = np.concatenate([np.full(part.times.size, codes[part.station]) for part in series])

    def is_one_a_year(years: Array) -> bool:
        return np.unique(stations * 100_000 + years).size == years.size

    if is_one_a_year(np.concatenate([calendar_years(part.times) for part in series])):
        return [replace(part, times=calendar_years(part.times)) for part in series]
    if any(part.times.dtype.kind != "M" for part in series) or np.bincount(stations).max() < FEWEST_YEARS:
        return series
    dates = np.concatenate([part.times for part in series])
    if np.bincount(stations).max() > np.ptp(calendar_years(dates)) + 2:
        return series
    any_days = [divmod(number, 100) for number in np.unique(_month_and_day(dates)).tolist()]
    for month, day in [(month, 1) for month in USUAL_STARTS] + any_days:  # Blocks of 365 days begin with the record.
        if is_one_a_year(block_years(dates, month, day)):
            warn(
                f"{series[0].origin}: the dates are taken as those of yearly maxima, in years that begin on {day} "
                f"{month_name[month]} and are labelled by their end. For other labels, add a column 'year'."
            )
            return [replace(part, times=block_years(part.times, month, day)) for part in series]
    return series


def _month_and_day(dates: Array) -> Array:
    """30 June as 630."""
    months = dates.astype("datetime64[M]")
    return 100 * (months.astype(np.int64) % 12 + 1) + (dates.astype("datetime64[D]") - months).astype(np.int64) + 1
