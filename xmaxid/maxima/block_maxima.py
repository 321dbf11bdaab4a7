"""Block maxima: one extreme a year from daily or finer data."""

import math
from collections.abc import Iterable
from numbers import Integral, Real

import numpy as np
import xarray as xr

from xmaxid.errors import Argument, InputError, listing, warn
from xmaxid.labelled import dates
from xmaxid.labelled.sentinels import mask_sentinels
from xmaxid.labelled.tail import Tail
from xmaxid.maxima.attributes import describe_extremes, label_extremes, label_yearly
from xmaxid.maxima.peaks import COUNT, STEP, VALUE, BlockStatistic
from xmaxid.maxima.seasons import Season, Timeline, YearBlock, parse_season
from xmaxid.maxima.stretches import apply_by_chunk, block_peak

ROUNDING = 1e-12  # A coverage that equals min_coverage must not fall short of it by rounding.


def needs_block_maxima(da: xr.DataArray) -> bool:
    """Whether the data has more than one value a year."""
    years = dates.calendar_years(da[dates.find_time(da)])
    return np.unique(years).size < years.size


def block_maxima(
    da: xr.DataArray,
    months: str | int | Iterable[int] | None = None,
    *,
    window: int = 1,
    reduce: str = "mean",
    min_coverage: float = 0.9,
    minima: bool = False,
) -> xr.DataArray:
    """The greatest value of each year or season. `DataAccessor.block_maxima` describes the arguments."""
    _check_arguments(da, window, reduce, min_coverage)
    season, time = parse_season(months), dates.find_time(da)
    da = _in_order(_without_declared_gaps(da), time)
    if not dates.is_dates(da[time].values) or not needs_block_maxima(da):
        return _already_yearly(da, time, months is not None or window > 1, minima)
    timeline = Timeline(da[time].values)
    statistic = BlockStatistic(int(window), timeline.per_day, reduce == "sum", Tail.of(minima))
    blocks = _usable_blocks(timeline, season, min_coverage)
    _check_steps(da, timeline, statistic, blocks)

    series = da.variable.transpose(time, ...)
    peaks = np.stack([block_peak(series, timeline, block, statistic) for block in blocks], axis=1)
    lengths = np.array([block.stop - block.start for block in blocks]).reshape(-1, *[1] * (da.ndim - 1))
    coverage = peaks[COUNT] / lengths
    kept = (coverage >= min_coverage - ROUNDING) & np.isfinite(peaks[VALUE])
    dtype = da.dtype if da.dtype.kind == "f" else np.float64
    values = np.where(kept, statistic.tail.orient(peaks[VALUE]), np.nan).astype(dtype)
    steps = np.where(kept, peaks[STEP], -1).astype(np.int64)
    attrs = describe_extremes(da, season, statistic)
    return label_extremes(da, time, [block.year for block in blocks], values, coverage, steps, attrs)


def _check_arguments(da: xr.DataArray, window: int, reduce: str, min_coverage: float) -> None:
    if not isinstance(window, Integral) or window < 1:
        raise InputError(Argument("window", window), " must be a whole number of days, 1 or more.")
    if reduce not in ("mean", "sum"):
        raise InputError(Argument("reduce", reduce), " must be 'mean' or 'sum'.")
    if not isinstance(min_coverage, Real) or not 0 <= min_coverage <= 1:
        raise InputError(Argument("min_coverage", min_coverage), " must be a share from 0 to 1, such as 0.9.")
    if da.dtype.kind not in "iuf":
        raise InputError(
            f"The data holds {da.dtype}, not numbers. Open an index that counts days with decode_timedelta=False."
        )
    if da.size == 0:
        raise InputError(f"The data is empty: its sizes are {dict(da.sizes)}. Check the selection.")


def _without_declared_gaps(da: xr.DataArray) -> xr.DataArray:
    """Data that was opened without masking still holds the codes that its attributes name."""
    codes = [code for name in ("_FillValue", "missing_value") for code in np.ravel(da.attrs.get(name, []))]
    codes = [code for code in codes if isinstance(code, Real) and not math.isnan(code)]
    return da.copy(data=da.where(~da.isin(codes)).data) if codes else da


def _in_order(da: xr.DataArray, time: str) -> xr.DataArray:
    times = dates.read_times(da[time])
    da = da.assign_coords({time: times})
    return da if (times[1:] >= times[:-1]).all() else da.isel({time: np.argsort(times, kind="stable")})


def _already_yearly(da: xr.DataArray, time: str, wants_days: bool, minima: bool) -> xr.DataArray:
    is_labelled = "year" in da.coords and da["year"].dims == (time,) and da["year"].dtype.kind in "iu"
    years = dates.calendar_years(da["year" if is_labelled else time])
    dates.refuse_repeats(np.sort(years))
    if not is_labelled:
        dates.warn_of_step_numbers(time, da[time].values)
    if wants_days:
        remedy = Argument("months"), " and ", Argument("window"), " need daily data: leave them out."
        raise InputError("The data has one value a year already. ", *remedy)
    method = dates.last_time_method(da.attrs.get("cell_methods", ""))
    if not minima and not Tail.marked(da.attrs) and method == "minimum over days":
        cause = "The data's cell_methods call it minima, but it is taken as maxima."
        warn(cause, " For the low tail, give ", Argument("minima", True), ".")
    dtype = da.dtype if da.dtype.kind == "f" else np.float64
    values = da.astype(dtype).data
    values = apply_by_chunk(mask_sentinels, values) if da.chunks else mask_sentinels(values)
    return label_yearly(da.copy(data=values), time, years, minima)


def _usable_blocks(timeline: Timeline, season: Season, min_coverage: float) -> list[YearBlock]:
    """The blocks, less the stumps that whole years of data leave at both ends of a season over New Year."""
    blocks = timeline.blocks(season)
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


def _check_steps(da: xr.DataArray, timeline: Timeline, statistic: BlockStatistic, blocks: list[YearBlock]) -> None:
    if timeline.monthly:
        if statistic.window > 1:
            cause = "The data is monthly, and a window of days needs daily data."
            raise InputError(cause, " Leave ", Argument("window"), " out.")
        method = dates.last_time_method(da.attrs.get("cell_methods", ""))
        if not method.startswith(statistic.tail.value):
            warn(
                "The data is monthly, so each block gives its most extreme month. That is the extreme of the days "
                "only if the values are monthly extremes; if they are monthly means, use daily data."
            )
    longest = max(block.stop - block.start for block in blocks) // statistic.per_day
    if statistic.window > longest:
        raise InputError(f"A window of {statistic.window} days does not fit into a block of {longest}. Shorten it.")
    crowded = np.flatnonzero(np.diff(timeline.slots) == 0)
    if statistic.is_running and crowded.size:
        cause = f"The time steps are uneven at {dates.format_time(timeline.dates[crowded[0]])}"
        raise InputError(f"{cause}, so a mean or sum of them would be wrong. Resample the data to days first.")
