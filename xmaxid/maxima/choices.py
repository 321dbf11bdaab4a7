"""The seasons and the windows that were asked for: one of each, or several along a dimension."""

import calendar
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from xmaxid import limits
from xmaxid.errors import Argument, InputError
from xmaxid.maxima.seasons import INITIALS, Season, parse_season
from xmaxid.maxima.windows import ONE_DAY, Window, parse_window

SEASON, WINDOW = "season", "window"


@dataclass(frozen=True)
class Choices:
    seasons: list[Season]
    windows: list[Window | None]
    """None stands for single steps."""
    coords: dict[str, xr.Variable]
    """The labels of whichever was given as a list."""

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(dim for dim in (SEASON, WINDOW) if dim in self.coords)

    @property
    def index(self) -> tuple[slice | int, ...]:
        """Takes the axes that have no dimension out of an array [season, window, ...]."""
        return tuple(slice(None) if dim in self.coords else 0 for dim in (SEASON, WINDOW))


def read_choices(months: Any, window: Any, reduce: str) -> Choices:
    if not isinstance(reduce, str) or reduce not in ("mean", "sum"):
        raise InputError(Argument("reduce", reduce), " must be 'mean' or 'sum'.")
    seasons, season_coords = _read_seasons(months)
    windows, window_coords = _read_windows(window, reduce)
    return Choices(seasons, windows, season_coords | window_coords)


def _listed(value: Any) -> list[Any] | None:
    if isinstance(value, str) or not np.iterable(value):
        return None
    return list(value.values if isinstance(value, xr.DataArray) else value)


def _read_seasons(months: Any) -> tuple[list[Season], dict[str, xr.Variable]]:
    """A list of month numbers is one season. A list of anything else, or a dict, is several."""
    names = list(map(str, months)) if isinstance(months, Mapping) else None
    items = list(months.values()) if names else _listed(months)
    if not names and not any(item is None or np.iterable(item) for item in items or ()):
        return [parse_season(months if items is None or isinstance(months, tuple) else items)], {}
    seasons = [parse_season(item) for item in items or ()]
    labels = names or [_season_label(item, season) for item, season in zip(items or (), seasons, strict=True)]
    _refuse_repeats(seasons, Argument("months", months))
    return seasons, {SEASON: xr.Variable(SEASON, np.array(labels), {"long_name": "season"})}


def _season_label(given: Any, season: Season) -> str:
    if isinstance(given, str):
        return given
    if season == Season(1, 12):
        return "annual"
    initials = "".join(INITIALS[month - 1] for month in season.months)
    return initials if season.length > 1 else calendar.month_abbr[season.first]


def _read_windows(window: Any, reduce: str) -> tuple[list[Window | None], dict[str, xr.Variable]]:
    items = _listed(window)
    if items is None:  # A sum of single steps would be no sum.
        return [parse_window(window) or (ONE_DAY if reduce == "sum" else None)], {}
    limits.check_limit(len(items), limits.WINDOWS, "The list of windows", "lengths", "Use fewer.")
    windows = [span for span in map(parse_window, items) if span]
    if not items or len(windows) < len(items):
        raise InputError(Argument("window", window), " must list numbers of days, or durations such as '24h'.")
    _refuse_repeats(windows, Argument("window", window))
    attrs = {"long_name": f"length of the running {reduce}"}
    if all(isinstance(item, Integral) and not isinstance(item, np.timedelta64) for item in items):
        labels = xr.Variable(WINDOW, np.array(items, np.int32), attrs | {"units": "day"})
    else:
        texts = [item if isinstance(item, str) else span.text for item, span in zip(items, windows, strict=True)]
        labels = xr.Variable(WINDOW, np.array(texts), attrs)
    hours = xr.Variable(WINDOW, [span.seconds / 3600 for span in windows], attrs | {"units": "h"})
    return list(windows), {WINDOW: labels, "window_hours": hours}


def _refuse_repeats(items: Sequence[Season | Window], argument: Argument) -> None:
    if len(set(items)) < len(items):
        raise InputError(argument, " names the same one twice. Leave out the repeat.")
