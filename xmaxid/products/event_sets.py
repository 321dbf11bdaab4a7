"""Sets of events, as a loss model reads them, and the observed one."""

import itertools
import math
from collections.abc import Hashable, Mapping
from typing import Any

import dask
import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Floats
from xmaxid.errors import Argument, InputError, listing
from xmaxid.labelled import cf
from xmaxid.labelled.layout import find_position, position_dims
from xmaxid.labelled.tail import Tail
from xmaxid.maxima import event_levels, stretches
from xmaxid.maxima.areas import read_areas
from xmaxid.maxima.daily import Days
from xmaxid.maxima.events import Rule, Spans, find_events, intensity, tally
from xmaxid.parallel import compute

EVENT = "event"


def observed_events(days: Days, rule: Rule, region: Any, tail: Tail) -> xr.Dataset:
    """The record is read twice, piece by piece: for the sites' levels, and for the share that passes on each day."""
    data = _with_sites_only(days.data)
    time = str(data.dims[0])
    weights = region_weights(data, time, region)
    codes = event_levels.date_codes(data[time].dt.month.values, data[time].dt.day.values)

    record = _Record(data, weights, tail)
    levels = record.levels(codes, rule.period, days.checks)
    if np.isnan(levels).all():
        cause = "No site of the region has a level: its values are missing, or "
        raise InputError(cause, Argument("period", rule.period), " is longer than the record or under a day.")
    tallied = record.tally(levels)
    spans = find_events(days.numbers, tallied, rule)
    is_seen, _, _ = tallied > 0

    fields = tail.orient(intensity(tail.orient(data.data), spans, days.is_sum))
    attrs = intensity_attrs(days.total_attrs if days.is_sum else data.attrs, data.name, days.is_sum, tail)
    sites = {name: coord.variable for name, coord in data.coords.items() if time not in coord.dims}
    return event_set(
        xr.DataArray(fields, sites, (EVENT, *data.dims[1:]), attrs=attrs),
        spans,
        time=data[time].values[spans.first],
        year=days.years[spans.first],
        years=event_levels.years_of_record(is_seen, codes, spans.first),
        rule=rule,
        source=data.attrs,
    )


def intensity_attrs(attrs: Mapping[Any, Any], name: Hashable, is_sum: bool, tail: Tail) -> dict[Any, Any]:
    quantity = attrs.get("long_name") or name or "the data"
    return {**attrs, "long_name": f"{'total' if is_sum else tail.value} of {quantity} in the event"}


def event_set(
    fields: xr.DataArray,
    spans: Spans,
    *,
    time: Array,
    year: Array,
    years: float,
    rule: Rule,
    source: Mapping[Hashable, Any],
) -> xr.Dataset:
    """The Dataset of the events of so many `years`. `fields` are their intensities, on `event` and the sites."""
    count = len(spans.first)
    time = time if count else np.array([], "datetime64[ns]")  # Without a date, another calendar could not be saved.
    sites, position = find_position(fields.coords.to_dataset())
    attrs = {name: fields.attrs[name] for name in ("long_name", "units", "units_metadata") if name in fields.attrs}
    variables = {
        "intensity": xr.Variable(fields.dims, fields.data, attrs),
        "event_id": cf.described(EVENT, np.arange(1, count + 1, dtype=np.int32), "number of the event", None),
        "time": cf.described(EVENT, time, "first day of the event", None),
        "year": cf.described(EVENT, year.astype(np.int32), "year", None),
        # In this spelling xarray does not reopen the numbers as time spans.
        "duration": cf.described(EVENT, spans.duration.astype(np.int32), "duration of the event", "day"),
        "extent": cf.described(EVENT, spans.extent, "largest share of the region that passes its level on one day"),
        "frequency": cf.described(EVENT, np.full(count, 1 / years), "frequency of the event", "yr-1"),
    }
    result = cf.assemble(variables, cf.inherited(sites, position).coords).set_coords(["event_id", "time", "year"])
    action = f"events(period={rule.period:g}, min_area={rule.min_area:g}, window={rule.window})"
    return cf.finish(result, "Events", source, action)


def region_weights(da: xr.DataArray, time: str, region: Any) -> Floats:
    """Each site's share of one region, on the data's other dimensions, in their order."""
    areas = read_areas(da, time, region, None)
    if len(areas.each) > 1:
        raise InputError(Argument("region"), " names several regions. Ask for the events of each by itself.")
    if not areas.cut:  # One series.
        return np.ones(())
    (area,) = areas.each
    weights = xr.Variable(tuple(areas.cut), np.zeros([da.sizes[dim] for dim in areas.cut]))
    weights.values[tuple(areas.cut.values())][area.index] = area.weights
    return np.asarray(weights.transpose(*(dim for dim in da.dims if dim != time)).values)


def _with_sites_only(data: xr.DataArray) -> xr.DataArray:
    """The data without other dimensions than time and those of the sites."""
    located, position = find_position(data.to_dataset(name="_days"))
    data = located["_days"].rename(data.name)
    _, *others = data.dims
    placed = position_dims(located, position) if position else others
    spare = [dim for dim in others if dim not in placed]
    if several := [dim for dim in spare if data.sizes[dim] > 1]:
        cause = f"The data vary along {listing(several)}, which is neither time nor space."
        raise InputError(f"{cause} Select one label, as with .isel({several[0]}=0).")
    return data.squeeze(spare)


class _Record:
    """The days of a region's sites, as pieces [day, site] that tasks read. The sites are in order of their blocks."""

    def __init__(self, data: xr.DataArray, weights: Floats, tail: Tail) -> None:
        import dask.array

        values = data.data
        if not data.chunks:
            side = max(int((stretches.STRETCH_SIZE / len(data)) ** (1 / max(weights.ndim, 1))), 1)
            values = dask.array.from_array(values, (-1, *[side] * weights.ndim), name=False)
        in_time, *in_space = ([slice(*ends) for ends in _ends(sizes)] for sizes in values.chunks)
        blocks = values.to_delayed().reshape(len(in_time), -1).T
        self.times = in_time
        self.columns, self.weights = [], []
        for column, cut in zip(blocks, itertools.product(*in_space), strict=True):
            own = np.ravel(weights[cut])
            if own.any():
                self.columns.append([dask.delayed(_piece)(block, own > 0, tail) for block in column])
                self.weights.append(own[own > 0])

    def levels(self, codes: Array, period: float, checks: list[Any]) -> Floats:
        count = event_levels.days_needed(codes, period)
        tasks = []
        for column in self.columns:
            parts = [
                dask.delayed(event_levels.highest)(piece, codes[days], count)
                for piece, days in zip(column, self.times, strict=True)
            ]
            while len(parts) > 1:
                groups = np.array_split(np.arange(len(parts)), math.ceil(len(parts) / stretches.MERGED_AT_ONCE))
                parts = [dask.delayed(event_levels.merged)([parts[at] for at in group], count) for group in groups]
            tasks.append(dask.delayed(event_levels.site_levels)(parts[0], period))
        found = compute(*tasks, *checks, label="Finding the levels")[: len(tasks)]
        return event_levels.usable(event_levels.Levels(*map(np.concatenate, zip(*found, strict=True))))

    def tally(self, levels: Floats) -> Floats:
        by_column = np.split(levels, np.cumsum([len(own) for own in self.weights])[:-1])
        tasks = [
            dask.delayed(sum)([dask.delayed(tally)(*own) for own in zip(pieces, by_column, self.weights, strict=True)])
            for pieces in zip(*self.columns, strict=True)
        ]
        return np.hstack(compute(*tasks, label="Finding the events"))


def _ends(sizes: tuple[int, ...]) -> list[tuple[int, int]]:
    return list(itertools.pairwise([0, *itertools.accumulate(sizes)]))


def _piece(block: Array, inside: Array, tail: Tail) -> Array:
    return np.asarray(tail.orient(block.reshape(len(block), len(inside))[:, inside]))
