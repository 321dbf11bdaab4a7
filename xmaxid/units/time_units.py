"""Decode numbers with CF's time units, such as "hours since 1990-1-1 6:00 -5", in every spelling of UDUNITS.

Dates follow the clock of the units' own time zone, so the zone is recognised and then left aside.
"""

import math
import re
from datetime import timedelta

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from xmaxid.arrays import Array
from xmaxid.errors import InputError
from xmaxid.guest import ignored
from xmaxid.units.conversion import is_convertible
from xmaxid.units.udunits import YEAR, parse_unit

CDO_DATES = "day as %Y%m%d"
_FRACTIONS = {"milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
STEPS = {"days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1, **_FRACTIONS}
"""The steps that xarray decodes, in seconds."""

_SHIFT = re.compile(r"\s+(?:since|after|from|ref)\s+|\s*@\s*", re.IGNORECASE)
_DATES = (
    r"([+-]?\d{1,5})(?:-(\d\d?)(?:-(\d\d?))?)?",
    r"(\d{4})/(\d\d?)/(\d\d?)",
    r"(\d{4})(\d\d)(\d\d)?",
)
_CLOCKS = (r"(\d\d?)(?::(\d\d?)(?::(\d\d?)(\.\d*)?)?)?", r"(\d\d)(\d\d)(?:(\d\d)(\.\d*)?)?")
_ZONE = r"\s*(?:Z|UTC?|[A-Z]{1,3}T)?(?:(?:\s*[+-]|\s+)\d\d?(?::?\d\d)?)?(?:\s*\(.*\))?"
_PLAIN = re.compile(r"\w+ since \d+-\d+-\d+([ T]\d+:\d+(:[\d.]+)?)?")
_TIME_OF_DAY = r"(?:[T_ ]*(?P<hour>\d\d?)(?:[:_]?(?P<minute>\d\d)(?:[:_]?(?P<second>\d\d)(?:\.\d*)?)?)?)?" + _ZONE
_WRITTEN_DATES = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)(?:[-/.](?P<day>\d\d?))?",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
    r"(?P<day>\d\d?)[-/.](?P<month>\d\d?)[-/.](?P<year>\d{4})",
    r"(?P<month>\d\d?)[-/](?P<day>\d\d?)[-/](?P<year>\d{4})",
)


def seconds_in(duration: str) -> float | None:
    """The length of a duration such as "h", "3 hours" or "30min"; None if it is not one."""
    duration = re.sub(r"(hr|min)s$", r"\1", duration.strip().lower())
    unit = parse_unit(duration)
    return unit.scale if unit and is_convertible(duration, "s") else None


def counts_from_a_date(units: object) -> bool:
    """Whether units are those of a time coordinate, as "K @ 273.15" and "days after sowing" are not."""
    if " since " in str(units).lower():
        return True
    step, *origin = _SHIFT.split(str(units), 1)
    return bool(origin and re.match(r"[+-]?\d", origin[0]) and seconds_in(step))


def decode_times(numbers: Array, units: str, calendar: str) -> Array:
    """NumPy dates where they can hold the times, and cftime dates otherwise."""
    try:
        if units.startswith(CDO_DATES):
            return _from_dates(_cdo_dates(numbers.ravel(), calendar), calendar).reshape(numbers.shape)
        step, origin = _SHIFT.split(units.strip(), 1)
        seconds, (year, month, rest) = seconds_in(step) or math.nan, _origin(origin)
        if months := _whole(seconds / (YEAR / 12)):
            # CF discourages months and years, but the archives that use them mean those of the calendar.
            counts = 12 * year + month - 1 + np.floor(numbers.ravel().astype(float) * months + 1e-6).astype(int)
            dates = [cftime.datetime(count // 12, count % 12 + 1, 1, calendar=calendar) for count in counts]
            return _from_dates(dates, calendar).reshape(numbers.shape)
        name, factor = next((name, n) for name, size in STEPS.items() if (n := _whole(seconds / size)))
        numbers = numbers if factor == 1 else numbers.astype(float) * factor
        return _by_xarray(numbers, f"{name} since {year:0{4 + (year < 0)}d}-{month:02d}-{rest}", calendar)
    except (ValueError, OverflowError, StopIteration) as error:
        raise InputError(
            f"The times cannot be read with units '{units}' in the calendar '{calendar}'. Correct those attributes."
        ) from error


def dates_from_text(texts: Array, calendar: str) -> Array | None:
    """The dates of text such as WRF's "2001-01-01_06:00:00", on their own clock. None if the text holds none."""
    plain = [(text.decode("latin-1") if isinstance(text, bytes) else str(text)).strip("\0 ") for text in texts.flat]
    patterns = [re.compile(date + _TIME_OF_DAY) for date in _WRITTEN_DATES]
    patterns = [pattern for pattern in patterns if plain and pattern.fullmatch(plain[0])]
    readings, faults = [], []
    for pattern in patterns:
        try:
            readings.append([_written_date(text, pattern, calendar) for text in plain])
        except ValueError as error:
            faults.append(error)
    if faults and not readings:
        raise InputError(f"The time {faults[0]} is no date in the calendar '{calendar}'. Correct it, or the calendar.")
    if any(reading != readings[0] for reading in readings):
        raise InputError(f"Dates such as '{plain[-1]}' may have the day or the month first. Write the year first.")
    return _from_dates(readings[0], calendar).reshape(texts.shape) if readings else None


def _written_date(text: str, pattern: re.Pattern[str], calendar: str) -> cftime.datetime:
    if not (match := pattern.fullmatch(text)):
        raise ValueError(repr(text))
    parts = {name: int(part) for name, part in match.groupdict().items() if part}
    time = timedelta(hours=parts.get("hour", 0), minutes=parts.get("minute", 0), seconds=parts.get("second", 0))
    try:
        return cftime.datetime(parts["year"], parts["month"], parts.get("day", 1), calendar=calendar) + time
    except ValueError:
        raise ValueError(repr(text)) from None


def on_own_clock(dates: Array, units: object, calendar: str) -> Array:
    """Dates that xarray decoded with these units, moved from UTC back to the clock of the units' time zone."""
    if not isinstance(units, str) or _PLAIN.fullmatch(units) or " since " not in units:
        return dates
    zero, is_cftime = np.zeros(1, int), dates.dtype.kind == "O"
    try:
        (ours,) = decode_times(zero, units, calendar)
        (theirs,) = _by_xarray(zero, units, calendar, is_cftime or None)
        shift = pd.Timedelta(_as_cftime(ours, calendar) - _as_cftime(theirs, calendar))
    except (ValueError, OverflowError):
        return dates
    return dates + (shift.to_pytimedelta() if is_cftime else shift.to_timedelta64()) if shift else dates


def _as_cftime(date: np.datetime64 | cftime.datetime, calendar: str) -> cftime.datetime:
    if not isinstance(date, np.datetime64):
        return date
    at = pd.Timestamp(date)
    return cftime.datetime(at.year, at.month, at.day, at.hour, at.minute, at.second, at.microsecond, calendar=calendar)


def _whole(ratio: float) -> int:
    """The positive whole number that a ratio is, or else 0."""
    return round(ratio) if ratio > 0.5 and math.isclose(ratio, round(ratio), rel_tol=1e-12) else 0


def _origin(text: str) -> tuple[int, int, str]:
    """The year, the month, and the day with its time as "DD hh:mm:ss"."""
    for date in _DATES:
        for clock in _CLOCKS:
            # A minus straight after the date is no time zone: "01-02-1950" is not the year 1.
            if match := re.fullmatch(rf"{date}(?![-\d])(?:(?:[T_]|\s+){clock})?{_ZONE}", text, re.IGNORECASE):
                year, month, day, *time, fraction = match.groups()
                hour, minute, second = (int(part or 0) for part in time)
                rest = f"{int(day or 1):02d} {hour:02d}:{minute:02d}:{second:02d}{(fraction or '').rstrip('.0')}"
                return int(year), int(month or 1), rest
    # UDUNITS has no "1 Jan 1950" or "01-01-1950". They are taken if day and month cannot be confused.
    with ignored():
        one, other = (pd.to_datetime(text, dayfirst=day_first) for day_first in (False, True))
    if one != other or f"{one.year}" not in text:
        raise ValueError(text)
    return one.year, one.month, f"{one:%d %H:%M:%S}"


def _cdo_dates(numbers: Array, calendar: str) -> list[cftime.datetime]:
    """CDO's YYYYMMDD, with the time of day as a fraction."""
    days = [(int(number), min(round(number % 1 * 1440), 1439)) for number in numbers]
    return [
        cftime.datetime(n // 10_000, n // 100 % 100, n % 100, minutes // 60, minutes % 60, calendar=calendar)
        for n, minutes in days
    ]


def _from_dates(dates: list[cftime.datetime], calendar: str) -> Array:
    units = "seconds since 1970-01-01"
    return _by_xarray(cftime.date2num(dates, units, calendar), units, calendar)


def _by_xarray(numbers: Array, units: str, calendar: str, use_cftime: bool | None = None) -> Array:
    encoded = xr.Variable("time", numbers.ravel(), {"units": units, "calendar": calendar})
    with ignored():  # That dates past 2262 become cftime objects is no news to the user.
        return xr.coders.CFDatetimeCoder(use_cftime).decode(encoded).values.reshape(numbers.shape)
