"""Labelled daily data as gauges: read in groups that lie together, checked, and listed as suspects."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from xmaxid.arrays import Array, Floats
from xmaxid.errors import InputError, listing
from xmaxid.gauge_checks.all_checks import check
from xmaxid.gauge_checks.faults import Fault
from xmaxid.gauge_checks.findings import Findings, Suspect
from xmaxid.gauge_checks.impossible import limits_of
from xmaxid.gauge_checks.network import LEAST_NEIGHBOURS, Calendar, Network, nearest_gauges
from xmaxid.geometry.sampling import sample_sites
from xmaxid.labelled.layout import Frame, find_position, position_dims, site_labels, sites_of
from xmaxid.maxima.daily import Days, read_days
from xmaxid.parallel import compute
from xmaxid.progress import progress_bar
from xmaxid.units import dates
from xmaxid.units.conversion import is_convertible, usual_spelling
from xmaxid.units.quantity import judge_quantity
from xmaxid.units.udunits import parse_unit

_MOST_GAUGES = 100  # In one group. With their neighbours they are compared in dense matrices.
_TELLING_GAUGES = 20  # Enough to tell the kind of quantity.
_NOISE = 0.1  # Of a yearly maximum. A series that falls further below zero is no amount, whatever its maxima are.


@dataclass(frozen=True)
class Stations:
    """The dimension, the labels and the positions of data that can be screened."""

    dim: str
    coords: xr.Dataset
    points: Floats
    kilometres: float
    """In a unit of the points, or 0 if that is unknown."""

    @classmethod
    def of(cls, data: xr.DataArray) -> Self:
        """It reads no value, and raises unless the data are stations with neighbours."""
        time = dates.find_time(data)
        coords, position = find_position(data.coords.to_dataset().drop_dims(time))
        if position is None:
            raise InputError("The screen needs the gauges' positions. Add 'lon' and 'lat' with assign_coords.")
        dims = position_dims(coords, position)
        if len(dims) > 1 or position.y in data.indexes:
            raise InputError("The screen is for stations. A grid's cells are made from each other, so they agree.")
        if others := [dim for dim, size in data.sizes.items() if dim not in (time, *dims) and size > 1]:
            raise InputError(f"The screen takes one series a gauge, but the data vary along {listing(others)} too.")
        points = sites_of(coords.variables, position, Frame({}, {dim: data.sizes[dim] for dim in dims})).cartesian()
        if np.isfinite(points).all(axis=1).sum() <= LEAST_NEIGHBOURS:
            raise InputError("The screen judges each gauge by its neighbours, so it needs at least three gauges.")
        return cls(dims[0], coords, points, 1.0 if position.spherical else _kilometres(coords[position.x]))

    @cached_property
    def placed(self) -> Array:
        return np.flatnonzero(np.isfinite(self.points).all(axis=1))

    def label(self, gauge: int) -> str:
        return site_labels(self.coords, [self.dim], np.array([gauge]))[0]

    def groups(self) -> list[Array]:
        """The gauges, halved across their longest extent until each group is small enough."""
        groups = [self.placed]
        for _ in range(max(math.ceil(math.log2(len(self.placed) / _MOST_GAUGES)), 0)):
            halves = []
            for group in groups:
                along = self.points[group, np.ptp(self.points[group], axis=0).argmax()]
                halves += np.array_split(group[np.argsort(along, kind="stable")], 2)
            groups = halves
        return groups

    def group_of(self, gauge: int) -> Array:
        if gauge not in self.placed:
            raise InputError(f"{self.label(gauge)} has no position, so it has no neighbours to be judged by.")
        return next(group for group in self.groups() if gauge in group)

    @cached_property
    def _nearest(self) -> Array:
        return self.placed[nearest_gauges(self.points[self.placed])]

    def with_neighbours(self, group: Array) -> Array:
        return np.union1d(group, self._nearest[np.searchsorted(self.placed, group)])


def _kilometres(axis: xr.DataArray) -> float:
    units = usual_spelling(str(axis.attrs.get("units") or ""))
    unit = parse_unit(units)
    return unit.scale / 1000 if unit and is_convertible(units, "m") else 0.0


@dataclass(frozen=True)
class Gauges:
    """Stations with their days, which may be lazy."""

    stations: Stations
    days: Days

    @classmethod
    def of(cls, data: xr.DataArray, stamps: str = "auto", running_totals: bool | None = None) -> Self:
        return cls(Stations.of(data), read_days(data, None, "mean", stamps, running_totals))

    @property
    def time(self) -> xr.DataArray:
        return self.days.data[self.days.data.dims[0]]

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(self.days.numbers, self.days.years, self.time.dt.month.values)

    def _read(self, gauges: Array) -> Floats:
        """[gauge, day]"""
        series = self.days.data.variable.transpose(self.stations.dim, ...)[gauges]
        (values,) = compute(series.data, progress=False)
        return np.ascontiguousarray(values.reshape(len(gauges), -1), np.float32)

    @cached_property
    def is_amount(self) -> bool:
        """As the fit judges it, from the yearly extremes of some gauges."""
        data, starts = self.days.data, self.calendar.year_starts
        for gauges in (sample_sites(self.stations.placed, _TELLING_GAUGES), *self.stations.groups()):
            if np.isfinite(values := self._read(gauges)).any():
                maxima = np.fmax.reduceat(values, starts, axis=1).T.astype(float)
                years = self.calendar.years[starts, None].astype(float)
                has_floor = judge_quantity(maxima, years, data.attrs, str(data.name or "")).never_negative
                return has_floor and not np.nanmin(values) < -_NOISE * np.nanmedian(np.abs(maxima))
        return False

    def network(self, gauges: Array) -> Network:
        values = self._read(gauges)
        values = values.clip(0) if self.is_amount else values
        points, limits = self.stations.points[gauges], limits_of(self.days.data)
        return Network(values, self.calendar, points, self.is_amount, limits, self.stations.kilometres)

    def faults(self, months: Sequence[int] | None = None, progress: bool | None = None) -> list[Fault]:
        """The surest first. The size of a break is that in the `months`."""
        groups, found = self.stations.groups(), []
        with progress_bar("Screening the gauges", len(groups), progress) as advance:
            for group in groups:
                gauges = self.stations.with_neighbours(group)
                for fault in check(self.network(gauges), len(self.stations.placed), months).faults:
                    if gauges[fault.gauge] in group:
                        found.append(fault._replace(gauge=gauges[fault.gauge]))
                advance(1)
        return sorted(found, key=lambda fault: fault.p_value)

    def date(self, day: int) -> str:
        return str(self.time.values[day])[:10]

    def findings(self, faults: Sequence[Fault]) -> Findings:
        labels = self.stations.coords[self.stations.dim].values.tolist()
        suspects = [
            Suspect(
                station=labels[fault.gauge],
                kind=fault.kind,
                start=self.date(fault.first),
                end=self.date(fault.last),
                size=float(fault.size) if np.isfinite(fault.size) else None,
                p_value=float(fault.p_value),
                mended=bool(fault.is_mended),
            )
            for fault in faults
        ]
        return Findings(self.stations.dim, bool(self.is_amount), suspects)

    def table(self, faults: Sequence[Fault]) -> pd.DataFrame:
        def column(name: str, dtype: Any) -> Array:
            return np.array([getattr(fault, name) for fault in faults], dtype)

        columns = {
            "station": self.stations.coords[self.stations.dim].values[column("gauge", int)],
            "kind": column("kind", str),
            "start": self.time.values[column("first", int)],
            "end": self.time.values[column("last", int)],
            "size": column("size", float),
            "p_value": column("p_value", float),
        }
        return pd.DataFrame(columns)
