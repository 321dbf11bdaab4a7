"""The window of a running mean or sum: as the user gives it, and counted in the slots of the data."""

import math
from dataclasses import dataclass
from datetime import timedelta
from numbers import Integral

import numpy as np

from xmaxid.errors import Argument, InputError
from xmaxid.maxima.seasons import Timeline
from xmaxid.units.dates import DAY, format_time
from xmaxid.units.time_units import seconds_in

WindowLike = int | str | timedelta | np.timedelta64 | None


@dataclass(frozen=True)
class Window:
    """A number of whole calendar days, or a duration that slides by the data's own step."""

    seconds: float
    slides: bool

    @property
    def label(self) -> str:
        """Such as "5-day" or "24-hour"."""
        if not self.slides:
            return f"{self.seconds // DAY}-day"
        return f"{self.seconds / 3600:g}-hour" if self.seconds % 3600 == 0 else f"{self.seconds / 60:g}-minute"

    @property
    def text(self) -> str:
        """As a user would write it, such as "5" or "24h"."""
        return self.label.replace("-day", "").replace("-hour", "h").replace("-minute", "min")

    def in_slots(self, timeline: Timeline) -> tuple[int, int]:
        """The length of the window, and the distance from one window to the next."""
        crowded = np.flatnonzero(np.diff(timeline.slots) == 0)
        if crowded.size:
            cause = f"The time steps are uneven at {format_time(timeline.dates[crowded[0]])}"
            raise InputError(f"{cause}, so a mean or sum of them would be wrong. Resample the data to days first.")
        if not self.slides:
            return int(self.seconds // DAY) * timeline.per_day, timeline.per_day
        steps = self.seconds / timeline.step
        if timeline.step * timeline.per_day != DAY or not math.isclose(steps, max(round(steps), 1)):
            raise InputError(
                f"A {self.label} window does not suit data with a step of {timeline.step / 3600:g} h. Give ",
                Argument("window"),
                " a whole number of steps, and the data a step that divides the day.",
            )
        return round(steps), 1


ONE_DAY = Window(DAY, slides=False)


def parse_window(window: WindowLike) -> Window | None:
    """The window of 5, "24h" or a timedelta. None stands for single steps."""
    if window is None:
        return None
    seconds = None
    if isinstance(window, np.timedelta64):  # NumPy counts it among the integers.
        is_fixed = np.datetime_data(window.dtype)[0] not in ("Y", "M", "generic")
        seconds = float(window / np.timedelta64(1, "s")) if is_fixed else None
    elif isinstance(window, Integral) and not isinstance(window, bool) and int(window) >= 1:
        return Window(int(window) * DAY, slides=False)
    elif isinstance(window, timedelta):
        seconds = window.total_seconds()
    elif isinstance(window, str):
        seconds = seconds_in(window)
    if seconds is None or not seconds > 0:
        raise InputError(
            Argument("window", window), " must be a whole number of days, 1 or more, or a duration such as '24h'."
        )
    return Window(round(seconds, 6), slides=True)
