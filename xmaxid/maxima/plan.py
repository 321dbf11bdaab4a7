"""Which blocks and windows to take from the steps of the data, and their extremes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.errors import Argument, InputError, listing, warn
from xmaxid.labelled.tail import Tail
from xmaxid.maxima.attributes import dates_of, describe_extremes, label_extremes
from xmaxid.maxima.choices import Choices
from xmaxid.maxima.gaps import Judge, SeasonBlocks
from xmaxid.maxima.peaks import ROUNDING, BlockStatistic
from xmaxid.maxima.seasons import Season, Timeline, YearBlock
from xmaxid.maxima.steps import Steps
from xmaxid.maxima.stretches import block_peaks, no_block_peak
from xmaxid.maxima.windows import ONE_DAY, Window
from xmaxid.units import dates

LONGEST_WINDOW = 366  # Days. The extremes of longer windows would not be those of one year.


@dataclass(frozen=True)
class Plan:
    """The blocks of each season, and the statistic of each window."""

    steps: Steps
    choices: Choices
    statistics: list[BlockStatistic]
    judge: Judge

    def extremes(self, da: xr.DataArray, series: xr.Variable, dtype: Any, *, tell_losses: bool = True) -> xr.DataArray:
        """The extremes of a series on the plan's steps, from one pass over it, with the labels of `da`."""
        timeline, choices, seasons = self.steps.timeline, self.choices, self.judge.seasons
        every = [block for own in seasons for block in own.blocks if block]
        found = block_peaks(series, timeline, every, self.statistics, self.steps.screen_of_pieces)
        absent = no_block_peak((len(self.statistics), *series.shape[1:]))
        rows = [np.stack([found.pop(block) if block else absent for block in own.blocks], axis=1) for own in seasons]
        labels = {str(dim): da[dim].values for dim in series.dims[1:]} if tell_losses else None
        judged = self.judge.judge(np.stack(rows) if len(rows) > 1 else rows[0][None], labels, self.steps.checks)
        shown = self.judge.without_stumps
        judged, years = judged[*choices.index, shown], self.judge.years[shown]
        dims = (*choices.dims, "year", *series.dims[1:])
        when = dates_of(judged["step"], timeline.dates, dims)
        attrs = describe_extremes(da, choices, self.statistics, timeline.per_day)
        values, coverage = judged["value"].astype(dtype), judged["coverage"].copy()
        return label_extremes(da, str(series.dims[0]), years, choices, values, coverage, when, attrs)


def make_plan(
    da: xr.DataArray, steps: Steps, choices: Choices, is_sum: bool, across: bool, tail: Tail, min_coverage: float
) -> Plan:
    timeline = steps.timeline
    if timeline.monthly:
        _check_monthly(da, choices.windows, tail)
        choices = replace(choices, windows=[None])
    lengths = [window.in_slots(timeline) if window else (1, 1) for window in choices.windows]
    statistics = [BlockStatistic(*length, is_sum, across, tail) for length in lengths]
    blocks = [_blocks(steps, season) for season in choices.seasons]
    days = min(max(block.stop - block.start for block in own) for own in blocks) // timeline.per_day
    longest = LONGEST_WINDOW if across else days
    for window, statistic in zip(choices.windows, statistics, strict=True):
        if window and statistic.length > longest * timeline.per_day:
            raise InputError(f"A {window.label} window does not fit into a block of {longest} days. Shorten it.")
    years = sorted({block.year for own in blocks for block in own})
    seasons = [_lined_up(timeline, *own, years, min_coverage) for own in zip(choices.seasons, blocks, strict=True)]
    return Plan(steps, choices, statistics, Judge(seasons, years, timeline.slots, min_coverage, tail))


def _blocks(steps: Steps, season: Season) -> list[YearBlock]:
    blocks = steps.timeline.blocks(season)
    if steps.were_moved and len(blocks) > 1 and steps.timeline.slots[0] == blocks[0].stop - 1:
        return blocks[1:]  # A record that begins at midnight holds one step of the block before.
    return blocks


def _lined_up(
    timeline: Timeline, season: Season, blocks: list[YearBlock], years: list[int], min_coverage: float
) -> SeasonBlocks:
    """Whole years of data leave stumps at both ends of a season over New Year."""
    shares = [timeline.coverage(block) + ROUNDING for block in blocks]
    sparse = [block for block, share in zip(blocks, shares, strict=True) if share < min_coverage]
    lower_it = "; otherwise lower ", Argument("min_coverage"), "."
    if coarse := listing(block.year for block in sparse if timeline.coverage(block, by_day=True) >= min_coverage):
        cause = f"The data has {timeline.per_day} steps a day, but too few of them in {coarse}, which become missing."
        warn(cause, " If the time step changes, resample the data to days first", *lower_it)
    elif len(sparse) == len(blocks):
        cause = f"No block has over {max(shares):.0%} of its dates, and one with a coverage under {min_coverage:.0%}"
        warn(cause, " is missing. If the data covers one season, name it, as in ", Argument("months", "DJF"), *lower_it)
    short = [block.year for block in blocks if timeline.overlap(block) + ROUNDING < min_coverage]
    stumps = short if season.spans_new_year and len(short) < len(blocks) else []
    by_year = {block.year: block for block in blocks}
    return SeasonBlocks(season, list(map(by_year.get, years)), np.isin(years, stumps), len(sparse) == len(blocks))


def _check_monthly(da: xr.DataArray, windows: list[Window | None], tail: Tail) -> None:
    if set(windows) - {None, ONE_DAY}:
        cause = "The data is monthly, and a window of days needs daily data."
        raise InputError(cause, " Leave ", Argument("window"), " out.")
    if not dates.last_time_method(da.attrs.get("cell_methods", "")).startswith(tail.value):
        warn(
            "The data is monthly, so each block gives its most extreme month. That is the extreme of the days "
            "only if the values are monthly extremes; if they are monthly means, use daily data."
        )
