"""Divide a time axis into regular slots, and the slots into one block a year."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any

import cftime
import numpy as np

from xmaxid.arrays import Array
from xmaxid.errors import Argument, InputError
from xmaxid.units.dates import DAY, calendar_years, format_time, refuse_repeats

INITIALS = "JFMAMJJASOND"
EPOCH = "since 1970-01-01"


@dataclass(frozen=True)
class Season:
    """Consecutive months, which may run over New Year."""

    first: int
    length: int

    @property
    def months(self) -> list[int]:
        return [(self.first - 1 + offset) % 12 + 1 for offset in range(self.length)]

    @property
    def spans_new_year(self) -> bool:
        return self.first + self.length > 13


def parse_season(months: str | int | Iterable[int] | None) -> Season:
    """The season of "JJA", "6,7,8", [12, 1, 2] or 7. None is the calendar year."""
    if months is None:
        return Season(1, 12)
    numbers = _month_numbers(months)
    if 0 < len(numbers) <= 12 and all(isinstance(number, Integral) for number in numbers):
        season = Season(int(numbers[0]), len(numbers))
        if season.months == numbers:
            return season
    remedy = "Give their initials, such as 'JJA', or their numbers in order, as in ", Argument("months", [12, 1, 2])
    raise InputError(Argument("months", months), " is not one run of consecutive months. ", *remedy, ".")


def _month_numbers(months: Any) -> list[Any]:
    if not isinstance(months, str):
        return list(months) if np.iterable(months) else [np.asarray(months)[()]]
    words = months.replace(",", " ").split()
    if all(word.isdecimal() for word in words):
        return [int(word) for word in words]
    initials = months.strip().upper()
    starts = [start for start in range(12) if (2 * INITIALS).startswith(initials, start)]
    return Season(starts[0] + 1, len(initials)).months if len(starts) == 1 else []


@dataclass(frozen=True)
class YearBlock:
    """The slots from `start` up to `stop` that make one year's block."""

    year: int
    edges: tuple[int, ...]
    """The slots between its parts, with `start` and `stop`. A part is half a month, or a month of monthly data."""

    @property
    def start(self) -> int:
        return self.edges[0]

    @property
    def stop(self) -> int:
        return self.edges[-1]

    def part_of(self, slots: Any) -> Any:
        return np.searchsorted(self.edges, slots, side="right") - 1


class Timeline:
    """Sorted dates, each placed in a slot: a month, a day, or an equal part of a day.

    Slots are numbered through the calendar, so that an absent step shows as a gap in `slots`.
    """

    def __init__(self, dates: Array) -> None:
        refuse_repeats(dates)
        self.dates = dates
        self.is_numpy = dates.dtype.kind == "M"
        self.calendar = "proleptic_gregorian" if self.is_numpy else dates[0].calendar
        self.has_year_zero = True if self.is_numpy else dates[0].has_year_zero
        seconds = self._seconds()
        self.monthly = bool(np.diff(seconds).min() >= 28 * DAY)  # No month is shorter.
        self.per_day = self._steps_per_day(seconds)
        self.step = self._usual_gap(seconds) if self.per_day > 1 else 28 * DAY if self.monthly else DAY
        """In seconds. For monthly data, the shortest month."""
        self.slots = self._month_counts() if self.monthly else seconds * self.per_day // DAY

    def blocks(self, season: Season) -> list[YearBlock]:
        """Every block from the first to the last that holds a date. Each has the year of its last month."""
        first, last = calendar_years(self.dates[[0, -1]])
        blocks = []
        for year in range(first, last + 2):
            month_count = 12 * (year - season.spans_new_year) + season.first - 1
            *starts, stop = map(self._first_slot, range(month_count, month_count + season.length + 1))
            halves = () if self.monthly else (start + 15 * self.per_day for start in starts)
            blocks.append(YearBlock(year, tuple(sorted([*starts, *halves, stop]))))
        held = [index for index, block in enumerate(blocks) if self.coverage(block) > 0]
        if not held:
            raise InputError(f"The data has no date in the months {season.months}. Choose other months.")
        return blocks[held[0] : held[-1] + 1]

    def steps(self, start: int, stop: int) -> slice:
        """The positions of the dates in the slots from `start` up to `stop`."""
        return slice(*np.searchsorted(self.slots, [start, stop]).tolist())

    def coverage(self, block: YearBlock, by_day: bool = False) -> float:
        """The share of a block's slots, or of its days, that have a date."""
        width = self.per_day if by_day else 1
        slots = self.slots[self.steps(block.start, block.stop)]
        return np.unique(slots // width).size * width / (block.stop - block.start)

    def overlap(self, block: YearBlock) -> float:
        """The share of a block that lies between the first and the last date."""
        return (min(block.stop, self.slots[-1] + 1) - max(block.start, self.slots[0])) / (block.stop - block.start)

    def into_month(self) -> Array:
        """The number of slots from the start of its month to each date."""
        first, last = calendar_years(self.dates[[0, -1]])
        starts = np.array([self._first_slot(count) for count in range(12 * first, 12 * last + 12)])
        return np.asarray(self.slots - starts[np.searchsorted(starts, self.slots, side="right") - 1])

    def _seconds(self) -> Array:
        if self.is_numpy:
            return (self.dates.astype("datetime64[ms]").astype(np.int64) + 500) // 1000
        return np.round(cftime.date2num(self.dates, f"seconds {EPOCH}", self.calendar)).astype(np.int64)

    @staticmethod
    def _usual_gap(seconds: Array) -> int:
        gaps, counts = np.unique(np.diff(seconds), return_counts=True)
        return max(int(gaps[counts.argmax()]), 1)

    def _steps_per_day(self, seconds: Array) -> int:
        same_day = np.flatnonzero(np.diff(seconds // DAY) == 0)
        if same_day.size == 0:
            return 1
        per_day = round(DAY / self._usual_gap(seconds))
        if per_day <= 1:
            date = format_time(self.dates[same_day[0]]).split()[0]
            raise InputError(f"The data is daily, but the date {date} occurs more than once. Keep one series.")
        return per_day

    def _month_counts(self) -> Array:
        if self.is_numpy:
            counts = self.dates.astype("datetime64[M]").astype(np.int64) + 12 * 1970
        else:
            counts = np.array([12 * date.year + date.month - 1 for date in self.dates])
        if np.diff(counts).min() != 1:
            raise InputError(
                "The data has several values a year, but is neither daily nor monthly. If they are seasonal maxima, "
                "select one season, for example with da.sel(time=da.time.dt.month == 6)."
            )
        return counts

    def _first_slot(self, month_count: int) -> int:
        if self.monthly:
            return month_count
        year, month = divmod(month_count, 12)
        if year == 0 and not self.has_year_zero:
            return self._first_slot(12) - (12 - month) * 31 * self.per_day
        date = partial(cftime.datetime, calendar=self.calendar, has_year_zero=self.has_year_zero)
        return int(date(year, month + 1, 1).toordinal() - date(1970, 1, 1).toordinal()) * self.per_day
