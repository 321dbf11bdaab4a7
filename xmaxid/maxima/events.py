"""Find events among days, on arrays with time first, in values that are higher when rarer."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.errors import Argument, InputError
from xmaxid.kernels.events import fill_tally
from xmaxid.maxima.peaks import ROUNDING
from xmaxid.maxima.plan import LONGEST_WINDOW
from xmaxid.maxima.stretches import reduce_runs


@dataclass(frozen=True)
class Rule:
    """What makes an event. `DataAccessor.events` describes the fields."""

    period: float
    min_area: float
    window: int | None

    def __post_init__(self) -> None:
        if not (_is_a(self.period, Real) and 0 < self.period < math.inf):
            raise InputError(Argument("period", self.period), " must be one positive number of years.")
        if not (_is_a(self.min_area, Real) and 0 <= self.min_area <= 1):
            raise InputError(Argument("min_area", self.min_area), " must be a share from 0 to 1, such as 0.05.")
        if self.window is not None and not (_is_a(self.window, Integral) and 1 <= self.window <= LONGEST_WINDOW):
            raise InputError(Argument("window", self.window), f" must be one number of days, 1 to {LONGEST_WINDOW}.")


def _is_a(value: object, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool | np.timedelta64)


class Spans(NamedTuple):
    """Events in order of time."""

    first: Array
    """The position of the first day."""
    duration: Array
    extent: Floats
    """The largest share of the region that passes its level on one day."""


def tally(values: Array, levels: Floats, weights: Floats) -> Floats:
    """For each day of [day, site]: the weight with a value, the weight that passes, and the weighted excess.

    The tallies of blocks of sites add up. A site whose level is NaN does not count.
    """
    tallied = np.empty((3, len(values)))
    fill_tally(*(np.ascontiguousarray(part, float) for part in (values, levels, weights)), tallied)
    return tallied


def find_events(numbers: Array, tallied: Floats, rule: Rule) -> Spans:
    """The events among days with these rising `numbers`. None crosses a jump in them, or a day without any value."""
    present, passing, excess = tallied
    seen = np.flatnonzero(present > 0)
    extent = passing[seen] / present[seen]
    is_extreme = (extent > 0) & (extent >= rule.min_area - ROUNDING)
    starts, stops = _runs(numbers[seen], is_extreme)
    if rule.window is not None:
        starts, stops = _worst_spans(numbers[seen], excess[seen] / present[seen], starts, stops, rule.window)
    durations = stops - starts
    return Spans(seen[starts], durations, reduce_runs(np.maximum, extent[_days_of(starts, durations)], durations))


def intensity(values: Any, spans: Spans, is_sum: bool) -> Any:
    """Each event's total or peak, from [day, ...]. It is NaN where a day is missing. Lazy values stay lazy."""
    days = values[_days_of(spans.first, spans.duration)]
    return reduce_runs(np.add if is_sum else np.maximum, days, spans.duration)


def _days_of(firsts: Array, durations: Array) -> Array:
    """The positions of all the days of the spans, one span after another."""
    before = np.cumsum(durations) - durations
    return np.asarray(np.repeat(firsts - before, durations) + np.arange(durations.sum()))


def _runs(numbers: Array, is_marked: Array) -> tuple[Array, Array]:
    """The positions at which the runs of consecutive marked days start and stop."""
    marked = np.flatnonzero(is_marked)
    is_first = np.diff(numbers[marked], prepend=-np.inf) > 1
    is_last = np.diff(numbers[marked], append=np.inf) > 1
    return marked[is_first], marked[is_last] + 1


def _worst_spans(numbers: Array, severity: Floats, starts: Array, stops: Array, window: int) -> tuple[Array, Array]:
    """For each run, the span with the highest sum of `severity` among those that hold a day of it.

    No day may count twice, so the run with the worst day chooses first, and a run that a span touches is part of it.
    A span is shorter than the window only where gaps or other spans leave it no more room.
    """
    record_starts, record_stops = _runs(numbers, np.ones(len(numbers), bool))
    records = np.searchsorted(record_starts, starts, side="right") - 1
    worst_days = reduce_runs(np.maximum, severity[_days_of(starts, stops - starts)], stops - starts)
    is_taken = np.zeros(len(numbers), bool)
    spans = []
    for run in np.argsort(-worst_days.round(9), kind="stable"):  # Rounded, so that a tie goes to the earlier.
        start, stop = starts[run], stops[run]
        if is_taken[start:stop].any():
            continue
        earliest = max(start - window + 1, record_starts[records[run]])
        latest = min(stop + window - 1, record_stops[records[run]])
        # A span that was taken before is whole, or ends at a gap or a span. So the free days here are consecutive.
        free = earliest + np.flatnonzero(~is_taken[earliest:latest])
        length = min(window, len(free))
        sums = np.correlate(severity[free], np.ones(length))
        first = free[sums.round(9).argmax()]
        is_taken[first : first + length] = True
        spans.append((first, first + length))
    starts, stops = np.array(sorted(spans), int).reshape(-1, 2).T
    return starts, stops
