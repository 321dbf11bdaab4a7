"""The days of one season, and the half months into which they fall."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xmaxid.arrays import Array, Floats

_REACH = 15  # Days to either side of a half month's middle. In 50 years, 30 of these days then pass the 0.98 quantile.


@dataclass(frozen=True)
class SeasonDays:
    """Consecutive months, and the number of days in each."""

    months: tuple[int, ...]
    lengths: tuple[int, ...]

    def __len__(self) -> int:
        return sum(self.lengths)

    @property
    def month(self) -> Array:
        return np.repeat(self.months, self.lengths)

    @property
    def day_of_month(self) -> Array:
        return np.concatenate([np.arange(1, length + 1) for length in self.lengths])

    @cached_property
    def half_month(self) -> Array:
        """Each day's, counted from 0."""
        return np.asarray(2 * np.repeat(np.arange(len(self.months)), self.lengths) + (self.day_of_month > 15))

    def part(self, months: Sequence[int]) -> "SeasonDays":
        """Some of the months, in their given order."""
        return SeasonDays(tuple(months), tuple(self.lengths[self.months.index(month)] for month in months))

    def days_of(self, part: "SeasonDays") -> Array:
        return np.concatenate([np.flatnonzero(self.month == month) for month in part.months])

    def days_around(self, half_month: int, reach: int = _REACH) -> Array:
        """Which days lie near a half month. In a whole year, December lies beside January."""
        apart = np.abs(np.arange(len(self)) - np.flatnonzero(self.half_month == half_month).mean())
        return np.asarray((np.minimum(apart, len(self) - apart) if len(self.months) == 12 else apart) <= reach)

    @property
    def covariates(self) -> dict[str, Floats]:
        """The cosine and the sine of the time since New Year, as [day, 1]."""
        months_passed = self.month - 1 + (self.day_of_month - 0.5) / np.repeat(self.lengths, self.lengths)
        angle = 2 * np.pi * months_passed[:, None] / 12
        return {"season_cos": np.cos(angle), "season_sin": np.sin(angle)}
