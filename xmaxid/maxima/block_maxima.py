"""Block maxima: one extreme a year from daily or finer data."""

from collections.abc import Iterable
from numbers import Real

import numpy as np
import xarray as xr

from xmaxid.errors import Argument, InputError, listing, warn
from xmaxid.labelled import dates
from xmaxid.labelled.declared import as_declared
from xmaxid.labelled.tail import Tail
from xmaxid.labelled.units import dequantified
from xmaxid.maxima.attributes import dates_of, describe_extremes, label_extremes, label_yearly
from xmaxid.maxima.peaks import COUNT, STEP, VALUE, BlockStatistic
from xmaxid.maxima.seasons import Season, YearBlock, parse_season
from xmaxid.maxima.steps import Steps, read_steps, without_sentinels
from xmaxid.maxima.stretches import block_peak
from xmaxid.maxima.windows import ONE_DAY, Window, WindowLike, parse_window

ROUNDING = 1e-12  # A coverage that equals min_coverage must not fall short of it by rounding.
LONGEST_WINDOW = 366  # Days. The extremes of longer windows would not be those of one year.


def needs_block_maxima(da: xr.DataArray) -> bool:
    """Whether the data has more than one value a year."""
    years = dates.calendar_years(da[dates.find_time(da)])
    return np.unique(years).size < years.size


def block_maxima(
    da: xr.DataArray,
    months: str | int | Iterable[int] | None = None,
    *,
    window: WindowLike = None,
    reduce: str = "mean",
    across: bool = False,
    min_coverage: float = 0.9,
    minima: bool = False,
    stamps: str = "auto",
    running_totals: bool | None = None,
) -> xr.DataArray:
    """The greatest value of each year or season. `DataAccessor.block_maxima` describes the arguments."""
    da = dequantified(da)
    _check_arguments(da, reduce, min_coverage, stamps, across=across, minima=minima, running_totals=running_totals)
    season, span, time = parse_season(months), parse_window(window), dates.find_time(da)
    da = _in_order(as_declared(da), time)
    if not dates.is_dates(da[time].values) or not needs_block_maxima(da):
        asked = {"months": months is not None, "window": span not in (None, ONE_DAY), "stamps": stamps == "end"}
        return _already_yearly(da, time, asked | {"running_totals": bool(running_totals)}, minima)
    steps = read_steps(da, time, stamps, running_totals)
    is_sum, tail = reduce == "sum", Tail.of(minima)
    span = span or (ONE_DAY if is_sum else None)  # A sum of single steps would be no sum.
    if steps.timeline.monthly:
        _check_monthly(da, span, tail)
        span = None
    length, stride = span.in_slots(steps.timeline) if span else (1, 1)
    doubted = steps.timeline.per_day if is_sum and span and steps.may_be_totals else None
    statistic = BlockStatistic(length, stride, is_sum, bool(across), tail, doubted)
    return _extremes(da, steps, season, span, statistic, min_coverage)


def _extremes(
    da: xr.DataArray,
    steps: Steps,
    season: Season,
    window: Window | None,
    statistic: BlockStatistic,
    min_coverage: float,
) -> xr.DataArray:
    """The extremes of one season and one window, with the labels of `da`."""
    series, timeline = steps.series, steps.timeline
    blocks = _usable_blocks(steps, season, min_coverage)
    days = max(block.stop - block.start for block in blocks) // timeline.per_day
    longest = LONGEST_WINDOW if statistic.across else days
    if window and statistic.length > longest * timeline.per_day:
        raise InputError(f"A {window.label} window does not fit into a block of {longest} days. Shorten it.")
    peaks = np.stack([block_peak(series, timeline, block, statistic) for block in blocks], axis=1)
    lengths = np.array([block.stop - block.start for block in blocks]).reshape(-1, *[1] * (series.ndim - 1))
    coverage = peaks[COUNT] / lengths
    kept = (coverage >= min_coverage - ROUNDING) & np.isfinite(peaks[VALUE])
    dtype = da.dtype if da.dtype.kind == "f" else np.float64
    values = np.where(kept, statistic.tail.orient(peaks[VALUE]), np.nan).astype(dtype)
    when = dates_of(np.where(kept, peaks[STEP], -1).astype(np.int64), timeline.dates, ("year", *series.dims[1:]))
    attrs = describe_extremes(da, season, window, statistic, timeline.per_day)
    return label_extremes(da, str(series.dims[0]), [block.year for block in blocks], values, coverage, when, attrs)


def _check_arguments(da: xr.DataArray, reduce: str, min_coverage: float, stamps: str, **flags: object) -> None:
    if not isinstance(reduce, str) or reduce not in ("mean", "sum"):
        raise InputError(Argument("reduce", reduce), " must be 'mean' or 'sum'.")
    if not isinstance(stamps, str) or stamps not in ("auto", "start", "end"):
        raise InputError(Argument("stamps", stamps), " must be 'auto', 'start' or 'end'.")
    for name, flag in flags.items():
        if not isinstance(flag, bool | np.bool_ | int | None) or flag not in (True, False, None):
            raise InputError(Argument(name, flag), " must be True or False.")
    if not isinstance(min_coverage, Real) or not 0 <= min_coverage <= 1:
        raise InputError(Argument("min_coverage", min_coverage), " must be a share from 0 to 1, such as 0.9.")
    if da.dtype.kind not in "iuf":
        raise InputError(
            f"The data holds {da.dtype}, not numbers. Open an index that counts days with decode_timedelta=False."
        )
    if da.size == 0:
        raise InputError(f"The data is empty: its sizes are {dict(da.sizes)}. Check the selection.")


def _in_order(da: xr.DataArray, time: str) -> xr.DataArray:
    times = dates.read_times(da[time])
    da = da.assign_coords({time: times})
    return da if (times[1:] >= times[:-1]).all() else da.isel({time: np.argsort(times, kind="stable")})


def _already_yearly(da: xr.DataArray, time: str, asked: dict[str, bool], minima: bool) -> xr.DataArray:
    is_labelled = "year" in da.coords and da["year"].dims == (time,) and da["year"].dtype.kind in "iu"
    years = dates.calendar_years(da["year" if is_labelled else time])
    dates.refuse_repeats(np.sort(years))
    if not is_labelled:
        dates.warn_of_step_numbers(time, da[time].values)
    if unusable := [part for name, is_given in asked.items() if is_given for part in (Argument(name), ", ")]:
        raise InputError("The data has one value a year already. Leave out ", *unusable, "which is for daily data.")
    method = dates.last_time_method(da.attrs.get("cell_methods", ""))
    if not minima and not Tail.marked(da.attrs) and method == "minimum over days":
        cause = "The data's cell_methods call it minima, but it is taken as maxima."
        warn(cause, " For the low tail, give ", Argument("minima", True), ".")
    dtype = da.dtype if da.dtype.kind == "f" else np.float64
    return label_yearly(da.copy(data=without_sentinels(da.variable.astype(dtype)).data), time, years, minima)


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


def _check_monthly(da: xr.DataArray, window: Window | None, tail: Tail) -> None:
    if window not in (None, ONE_DAY):
        cause = "The data is monthly, and a window of days needs daily data."
        raise InputError(cause, " Leave ", Argument("window"), " out.")
    if not dates.last_time_method(da.attrs.get("cell_methods", "")).startswith(tail.value):
        warn(
            "The data is monthly, so each block gives its most extreme month. That is the extreme of the days "
            "only if the values are monthly extremes; if they are monthly means, use daily data."
        )
