"""What a fit does about each fault, on arrays."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.gauge_checks.faults import Fault


class Clock(NamedTuple):
    """How the days of the faults lie among the data's own steps, which may be finer."""

    day_numbers: Array
    slots: Array
    """Each step's number in the calendar."""
    per_day: int = 1

    def steps(self, fault: Fault) -> slice:
        numbers = self.day_numbers[fault.first], self.day_numbers[fault.last] + 1
        return slice(*np.searchsorted(self.slots, self.per_day * np.array(numbers)))


def mend(series: Floats, faults: Iterable[Fault], clock: Clock, is_amount: bool, is_code: Array) -> None:
    """Change one gauge's `series` in place. Codes for a gap keep their value, so that they can still be known.

    Dates are moved last, since all faults are dated as in the data.
    """
    faults = [fault for fault in faults if fault.is_mended]
    # Spells move in the order in which none lands on one that has yet to move.
    shifts = sorted((fault for fault in faults if fault.kind == "shifted"), key=lambda fault: fault.size * fault.first)
    for fault in faults:
        steps = clock.steps(fault)
        if fault.kind in ("dead", "wild"):
            series[steps] = np.nan
        elif fault.kind == "break":
            earlier = np.flatnonzero(~is_code[: steps.start])
            series[earlier] = series[earlier] * fault.size if is_amount else series[earlier] + fault.size
    for fault in shifts:
        _move_back(series, clock.steps(fault), int(fault.size), clock)


def _move_back(series: Floats, steps: slice, lag: int, clock: Clock) -> None:
    """One end of the spell becomes a gap. At the other two values meet, and the more extreme one stays."""
    wanted = clock.slots[steps] - lag * clock.per_day
    targets = np.searchsorted(clock.slots, wanted).clip(max=len(series) - 1)
    exists, middle = clock.slots[targets] == wanted, np.nanmedian(series)
    moved, targets = series[steps][exists], targets[exists]
    series[steps] = np.nan
    stays = np.isnan(moved) | (np.abs(series[targets] - middle) > np.abs(moved - middle))
    series[targets] = np.where(stays, series[targets], moved)
