"""Which blocks and windows to take from the steps of the data, and their extremes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.errors import Argument, InputError, listing, warn
from xmaxid.labelled.tail import Tail
from xmaxid.maxima.attributes import dates_of, describe_extremes, label_extremes
from xmaxid.maxima.choices import Choices
from xmaxid.maxima.peaks import COUNT, ROUNDING, STEP, VALUE, BlockStatistic, no_peak
from xmaxid.maxima.seasons import Season, YearBlock
from xmaxid.maxima.steps import Steps
from xmaxid.maxima.stretches import block_peaks
from xmaxid.maxima.windows import ONE_DAY, Window
from xmaxid.units import dates

LONGEST_WINDOW = 366  # Days. The extremes of longer windows would not be those of one year.


@dataclass(frozen=True)
class Plan:
    """The blocks of each season, and the statistic of each window."""

    steps: Steps
    choices: Choices
    blocks: list[list[YearBlock]]
    statistics: list[BlockStatistic]
    min_coverage: float

    def extremes(self, da: xr.DataArray, series: xr.Variable, dtype: Any) -> xr.DataArray:
        """The extremes of a series on the plan's steps, from one pass over it, with the labels of `da`."""
        timeline, choices = self.steps.timeline, self.choices
        every = [block for own in self.blocks for block in own]
        years = sorted({block.year for block in every})
        table = [[by_year.get(year) for year in years] for by_year in ({b.year: b for b in own} for own in self.blocks)]
        found = block_peaks(series, timeline, every, self.statistics)
        absent = no_peak((len(self.statistics), *series.shape[1:]))
        seasons = [np.stack([found[block] if block else absent for block in row], axis=2) for row in table]
        peaks = (np.stack(seasons, axis=1) if len(seasons) > 1 else seasons[0][:, None])[:, *choices.index]
        lengths = np.array([[[block.stop - block.start if block else 1 for block in row]] for row in table])
        coverage = peaks[COUNT] / lengths[*choices.index, :, *[None] * (series.ndim - 1)]
        kept = (coverage >= self.min_coverage - ROUNDING) & np.isfinite(peaks[VALUE])
        values = np.where(kept, self.statistics[0].tail.orient(peaks[VALUE]), np.nan).astype(dtype)
        dims = (*choices.dims, "year", *series.dims[1:])
        when = dates_of(np.where(kept, peaks[STEP], -1).astype(np.int64), timeline.dates, dims)
        attrs = describe_extremes(da, choices, self.statistics, timeline.per_day)
        return label_extremes(da, str(series.dims[0]), years, choices, values, coverage, when, attrs)


def make_plan(
    da: xr.DataArray, steps: Steps, choices: Choices, is_sum: bool, across: bool, tail: Tail, min_coverage: float
) -> Plan:
    timeline = steps.timeline
    if timeline.monthly:
        _check_monthly(da, choices.windows, tail)
        choices = replace(choices, windows=[None])
    doubted = timeline.per_day if is_sum and not timeline.monthly and steps.may_be_totals else None
    lengths = [window.in_slots(timeline) if window else (1, 1) for window in choices.windows]
    statistics = [BlockStatistic(*length, is_sum, across, tail, doubted) for length in lengths]
    blocks = [_usable_blocks(steps, season, min_coverage) for season in choices.seasons]
    days = min(max(block.stop - block.start for block in own) for own in blocks) // timeline.per_day
    longest = LONGEST_WINDOW if across else days
    for window, statistic in zip(choices.windows, statistics, strict=True):
        if window and statistic.length > longest * timeline.per_day:
            raise InputError(f"A {window.label} window does not fit into a block of {longest} days. Shorten it.")
    return Plan(steps, choices, blocks, statistics, min_coverage)


def _usable_blocks(steps: Steps, season: Season, min_coverage: float) -> list[YearBlock]:
    """The blocks, less the stumps that whole years of data leave at both ends of a season over New Year."""
    timeline = steps.timeline
    blocks = timeline.blocks(season)
    if steps.were_moved and len(blocks) > 1 and timeline.slots[0] == blocks[0].stop - 1:
        blocks = blocks[1:]  # A record that begins at midnight holds one step of the block before.
    shares = [timeline.coverage(block) + ROUNDING for block in blocks]
    sparse = [block for block, share in zip(blocks, shares, strict=True) if share < min_coverage]
    lower_it = "; otherwise lower ", Argument("min_coverage"), "."
    if coarse := listing(block.year for block in sparse if timeline.coverage(block, by_day=True) >= min_coverage):
        cause = f"The data has {timeline.per_day} steps a day, but too few of them in {coarse}, which become missing."
        warn(cause, " If the time step changes, resample the data to days first", *lower_it)
    elif len(sparse) == len(blocks):
        cause = f"Every block is missing: the fullest has {max(shares):.0%} of its dates, and needs {min_coverage:.0%}."
        warn(cause, " If the data covers one season, name it, as in ", Argument("months", "DJF"), *lower_it)
    whole = [block for block in blocks if timeline.overlap(block) + ROUNDING >= min_coverage]
    return whole if whole and season.spans_new_year else blocks


def _check_monthly(da: xr.DataArray, windows: list[Window | None], tail: Tail) -> None:
    if set(windows) - {None, ONE_DAY}:
        cause = "The data is monthly, and a window of days needs daily data."
        raise InputError(cause, " Leave ", Argument("window"), " out.")
    if not dates.last_time_method(da.attrs.get("cell_methods", "")).startswith(tail.value):
        warn(
            "The data is monthly, so each block gives its most extreme month. That is the extreme of the days "
            "only if the values are monthly extremes; if they are monthly means, use daily data."
        )
