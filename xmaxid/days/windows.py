"""From a site's level of one day to that of a window of days, and back.

A year's worst window is taken to be a rising function of its worst day that gives both their simulated laws. In reduced
values that curve hardly depends on the climate. So the yearly margins, with trends and bounds, serve every window.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.days.margins import DayMargins, Reduction, to_reduced
from xmaxid.kernels.day_windows import fill_highest_totals
from xmaxid.kernels.days import interpolate_rows
from xmaxid.margins.distribution import Distribution

# Each knot of a curve is the mean of the years from one of these probabilities to the next. Of 10,000 series the last
# holds 200, which set it to about 1%.
_STRETCHES = np.array([0, 0.03, 0.15, 0.35, 0.6, 0.8, 0.92, 0.98])
_FAR = 1e6  # No reduced value is so large.


def value_table(margins: DayMargins, yearly: Distribution, reduction: Reduction) -> Array:
    """The `extended` table [half month, site, level] in values, for one climate's margins [site]."""
    reduced, halves = margins.extended.transpose(0, 2, 1), len(margins.extended)
    values = margins.values(
        reduced,
        yearly.mapped(lambda part: np.tile(part, (halves, 1))),
        Reduction(*(np.tile(part, (halves, 1)) for part in reduction)),
    )
    return np.ascontiguousarray(values.transpose(0, 2, 1), np.float32)


def table_positions(normal_scores: Array, margins: DayMargins) -> Array:
    """Where scores [year, day] lie along the levels of a table."""
    halves, _, levels = margins.extended.shape
    counting = np.tile(np.arange(levels, dtype=np.float32), (halves, 1, 1))
    return to_reduced(normal_scores[:, :, None], counting, margins.season)[:, :, 0]


@dataclass(frozen=True)
class WindowCurves:
    """The `knots` [length, site, knot] are reduced means over each of the `lengths`, of which the first is one day."""

    lengths: tuple[int, ...]
    knots: Floats

    @classmethod
    def of(cls, table: Array, half_month: Array, positions: Array, lengths: Sequence[int], is_amount: bool) -> Self:
        """From a table of reduced values, and the `positions` [year, day] of simulated seasons along it.

        Beyond the simulated years, an amount keeps its ratio to the day's level, and any other quantity its difference.
        """
        days = np.unique([1, *lengths])
        totals = np.empty((len(days), len(positions), table.shape[1]), np.float32)
        fill_highest_totals(table.transpose(0, 2, 1).copy(), half_month, positions, days, totals)
        ordered = np.sort(totals.transpose(0, 2, 1).copy())
        stretches = np.split(ordered, (_STRETCHES[1:] * len(positions)).astype(int), axis=2)
        means = np.stack([own.mean(axis=2, dtype=float) for own in stretches], axis=2) / days[:, None, None]
        first, last = means[:, :, :1], means[:, :, -1:]
        lowest, highest = (0 * first, _FAR * last) if is_amount else (first - _FAR, last + _FAR)
        return cls(tuple(days.tolist()), np.concatenate([lowest, means, highest], axis=2))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(parts[0].lengths, np.concatenate([part.knots for part in parts], axis=1))

    def take(self, sites: Array | slice) -> "WindowCurves":
        return WindowCurves(self.lengths, self.knots[:, sites])

    def of_window(self, level: Floats, length: int, reduction: Reduction) -> Floats:
        """The mean over `length` days that is as rare as one day's `level` [..., site]."""
        return self._along(level, 1, length, reduction)

    def of_day(self, mean: Floats, length: int, reduction: Reduction) -> Floats:
        """The inverse of `of_window`."""
        return self._along(mean, length, 1, reduction)

    def _along(self, values: Floats, start: int, end: int, reduction: Reduction) -> Floats:
        if start == end:
            return values
        reduced = (values - reduction.origin) / reduction.unit
        sites = np.broadcast_to(np.arange(self.knots.shape[1]), reduced.shape).flatten()
        known, wanted = (np.ascontiguousarray(self.knots[self.lengths.index(days)]) for days in (start, end))
        found = interpolate_rows(known, wanted, sites, reduced.flatten()).reshape(reduced.shape)
        return np.where(np.isfinite(reduced), reduction.origin + reduction.unit * found, reduced)


@dataclass(frozen=True)
class SiteWindows:
    """The windows of a question [row, place]: the `curves` of its places, and the `lengths` [row] in days."""

    curves: WindowCurves
    lengths: Array
    is_amount: bool

    def take(self, places: Array | slice) -> Self:
        return replace(self, curves=self.curves.take(places))

    def over(self, of_days: Any, yearly: Distribution) -> "WindowLaw":
        """`of_days` is the law of a year's worst day: the margins `yearly` themselves, or their predictive law."""
        return WindowLaw(of_days, self, Reduction.of(yearly, self.is_amount))


@dataclass(frozen=True)
class WindowLaw:
    """The law of the mean over a year's worst window. It answers as the law `of_days` does, on [..., row, place]."""

    of_days: Any
    windows: SiteWindows
    reduction: Reduction

    def of_one_day(self, means: Floats) -> Floats:
        """The values of a year's worst day that are as rare."""
        return self._along(self.windows.curves.of_day, means)

    def survival(self, means: Floats) -> Floats:
        return np.asarray(self.of_days.survival(self.of_one_day(means)))

    def to_gumbel(self, means: Floats) -> Floats:
        return np.asarray(self.of_days.to_gumbel(self.of_one_day(means)))

    def from_gumbel(self, gumbel: Floats) -> Floats:
        return self._along(self.windows.curves.of_window, self.of_days.from_gumbel(gumbel))

    def return_level(self, period: Floats) -> Floats:
        return self._along(self.windows.curves.of_window, self.of_days.return_level(period))

    def level(self, chance: Floats) -> Floats:
        return self._along(self.windows.curves.of_window, self.of_days.level(chance))

    def _along(self, curve: Callable[[Floats, int, Reduction], Floats], values: Floats) -> Floats:
        lengths = self.windows.lengths
        values, origin, unit, _ = np.broadcast_arrays(values, *self.reduction, lengths[:, None])
        found = np.empty(values.shape)
        for length in np.unique(lengths).tolist():
            rows = np.s_[..., lengths == length, :]
            found[rows] = curve(values[rows], length, Reduction(origin[rows], unit[rows]))
        return found
