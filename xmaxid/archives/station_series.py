"""Put station series of different lengths on one time axis."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmaxid.archives.netcdf.stores import CHUNK_SIZE, as_dask
from xmaxid.archives.station_labels import ATTRIBUTES, natural_order, typed_labels
from xmaxid.arrays import Array
from xmaxid.errors import InputError, listing
from xmaxid.units.dates import is_dates, refuse_repeats


@dataclass(frozen=True)
class Series:
    """What one file holds of one station."""

    station: str
    times: Array
    """Dates or integer years, in any order."""
    values: Array
    origin: str


def split_by_station(stations: Any, times: Array, values: Array, origin: str) -> Iterator[Series]:
    """The series in three columns of equal length."""
    codes, labels = pd.factorize(stations)
    rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    for label, row_numbers in zip(labels, rows, strict=False):
        yield Series(str(label), times[row_numbers], values[row_numbers], origin)


def assemble(series: Iterable[Series], name: str | None, attrs: Mapping[str, Any]) -> xr.DataArray:
    """A lazy array on (station, time) or (station, year), with NaN where a station lacks a time that another has."""
    parts = defaultdict(list)
    for part in series:
        parts[part.station].append(part)
    origins = {part.times.dtype.kind: part.origin for group in parts.values() for part in group}
    if len(origins) > 1:
        raise InputError(f"{listing(origins.values())} mix years with dates, or calendars. Open them separately.")
    labels = sorted(parts, key=natural_order)
    joined = _without_reading_hours([_join(parts.pop(label)) for label in labels])
    axis = _all_times(joined)
    values = as_dask(_Padded(joined, axis), (max(CHUNK_SIZE // max(axis.size, 1), 1), -1))
    time = "time" if is_dates(axis) else "year"
    coords = {"station": ("station", typed_labels(labels), ATTRIBUTES["station"]), time: axis}
    return xr.DataArray(values, coords, ("station", time), attrs=dict(attrs)).rename(name)


class _Padded:
    """Series that are spread over the common axis only when a chunk is asked for."""

    ndim = 2

    def __init__(self, series: Sequence[Series], axis: Array) -> None:
        self.series, self.axis = series, axis
        self.shape = (len(series), axis.size)
        self.dtype = np.result_type(np.float32, *{part.values.dtype for part in series})

    def __getitem__(self, key: tuple[Any, Any]) -> Array:
        rows = np.arange(self.shape[0])[key[0]]
        padded = np.full((rows.size, self.axis.size), np.nan, self.dtype)
        for row, index in zip(padded, rows.flat, strict=True):
            row[_positions(self.series[index].times, self.axis)] = self.series[index].values
        return padded.reshape(*rows.shape, self.axis.size)[..., key[1]]


def _positions(times: Array, axis: Array) -> Array | slice:
    """Where sorted times lie on the axis, or would. An unbroken run of it, the usual case, is found at once."""
    if times.size:
        start = int(np.searchsorted(axis, times[0]))
        if np.array_equal(axis[start : start + times.size], times):
            return slice(start, start + times.size)
    return np.minimum(np.searchsorted(axis, times), axis.size - 1)


def _join(parts: list[Series]) -> Series:
    first = parts[0]
    if len(parts) == 1 and (first.times[1:] > first.times[:-1]).all():
        return first
    times = np.concatenate([part.times for part in parts])
    order = np.argsort(times, kind="stable")
    origins = listing(dict.fromkeys(part.origin for part in parts))
    refuse_repeats(times[order], f"{origins}, station {first.station}")
    return Series(first.station, times[order], np.concatenate([part.values for part in parts])[order], origins)


def _without_reading_hours(series: list[Series]) -> list[Series]:
    """Daily series that are read at different hours get bare dates: together they would pass for finer data."""
    if series[0].times.dtype.kind != "M":
        return series
    hours: set[int] = set()
    for part in series:
        if np.datetime_data(part.times.dtype)[0] == "D":
            hours.add(0)
            continue
        days = part.times.astype("datetime64[D]")
        if (days[1:] == days[:-1]).any():
            return series
        hours.update(np.unique((part.times - days) // np.timedelta64(1, "s")).tolist())
    return series if len(hours) < 2 else [replace(part, times=part.times.astype("datetime64[D]")) for part in series]


def _all_times(series: list[Series]) -> Array:
    dtype = np.result_type(*{part.times.dtype for part in series})
    axis = max((part.times for part in series), key=len).astype(dtype)
    for part in series:
        new = part.times[axis[_positions(part.times, axis)] != part.times]
        if new.size:
            axis = np.insert(axis, np.searchsorted(axis, new), new)
    return axis
