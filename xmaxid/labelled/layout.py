"""Turn labelled data into [record, site] matrices, and put results back. A record is one year of one member."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xmaxid import limits
from xmaxid.arrays import Array
from xmaxid.errors import Argument, InputError, listing
from xmaxid.geometry.sites import Sites
from xmaxid.labelled.coordinates import Position, locate
from xmaxid.labelled.site_names import station_names
from xmaxid.units.dates import calendar_years, find_time

_ANGLES = {"lon", "lat", "longitude", "latitude"}


@dataclass(frozen=True)
class Frame:
    """Dimensions flattened into the rows and the columns of a matrix."""

    rows: dict[str, int]
    columns: dict[str, int]

    def __post_init__(self) -> None:
        """Every question has a frame, so its size is checked here. Even a lazy answer holds a few marks a value."""
        limits.check_sizes({**self.rows, **self.columns}, bytes_each=4)
        limits.check_sizes(self.columns, bytes_each=64)

    @property
    def shape(self) -> tuple[int, int]:
        return math.prod(self.rows.values()), math.prod(self.columns.values())

    @property
    def every_site(self) -> Array:
        return np.arange(self.shape[1])[None]

    def matrix(self, variable: xr.Variable) -> Array:
        """The values as a matrix, with a single row or column where they do not vary that way."""
        rows, columns = (sizes if set(sizes) & set(variable.dims) else {} for sizes in (self.rows, self.columns))
        if math.prod({**rows, **columns}.values()) > variable.size:
            limits.check_sizes({**rows, **columns}, bytes_each=16)
        spread = variable.to_base_variable().set_dims({**rows, **columns})
        return np.ascontiguousarray(spread.values).reshape(math.prod(rows.values()), math.prod(columns.values()))

    def by_site(self, variable: xr.Variable) -> Array:
        """One value a column."""
        return np.broadcast_to(self.matrix(variable)[0], self.shape[1]).copy()

    def variable(self, matrix: Array, attrs: Mapping[str, Any] | None = None) -> xr.Variable:
        """Undo `matrix`. The result is always on the columns' dimensions, and on the rows' if it has them all."""
        matrix = np.atleast_2d(matrix)
        sizes = {**(self.rows if len(matrix) == self.shape[0] else {}), **self.columns}
        full = np.broadcast_to(matrix, (len(matrix), self.shape[1])).copy() if matrix.shape[1] == 1 else matrix
        return xr.Variable(tuple(sizes), full.reshape(tuple(sizes.values())), attrs)


@dataclass(frozen=True)
class Layout:
    """The role of each dimension of the data. One series without a position has no `site_dims`."""

    time: str | None
    member: str | None
    site_dims: tuple[str, ...]
    position: Position | None

    @property
    def record_dims(self) -> tuple[str, ...]:
        return tuple(dim for dim in (self.member, self.time) if dim)

    @property
    def position_names(self) -> tuple[str, ...]:
        return (self.position.x, self.position.y) if self.position else ()

    @property
    def is_spherical(self) -> bool:
        return self.position is not None and self.position.spherical

    def frame(self, data: xr.Dataset) -> Frame:
        return Frame(
            {dim: data.sizes[dim] for dim in self.record_dims}, {dim: data.sizes[dim] for dim in self.site_dims}
        )


def required_position(position: Position | None) -> Position:
    if position is None:
        raise InputError(
            "The data have no coordinates that place the sites, which dependence, maps and new places need. "
            "Add 'lon' and 'lat' in degrees, or planar 'x' and 'y', with assign_coords, and fit again."
        )
    return position


def find_position(data: xr.Dataset) -> tuple[xr.Dataset, Position | None]:
    """The data with plain labels and with its position, if it has one, as coordinates."""
    if empty := [dim for dim, size in data.sizes.items() if size == 0]:
        raise InputError(f"There is nothing along {empty[0]!r}: it is empty. Check the selection that made it.")
    data = plain_labels(data)
    texts = {
        name: variable
        for name, variable in data.variables.items()
        if variable.dtype.kind not in "iuf" and {str(name).lower(), str(variable.attrs.get("standard_name"))} & _ANGLES
    }
    located, position = locate(data.drop_vars(texts)) or (data, None)
    if texts and position is None:
        name = next(iter(texts))
        raise InputError(f"{name!r} holds text, but a position is a number. Convert it with .astype(float).")
    return located, position


def sites_of(coords: Mapping[Hashable, xr.Variable], position: Position | None, frame: Frame) -> Sites:
    position = required_position(position)
    x, y = (frame.by_site(coords[name]).astype(float) for name in (position.x, position.y))
    return Sites(x, np.clip(y, -90, 90) if position.spherical else y, position.spherical)


def site_labels(data: xr.Dataset, dims: Sequence[str], index: Array) -> list[str]:
    """Sites as a message names them: `station 1661 (SION 1)`, or `lat 45.5, lon 7`."""
    if not dims:
        return ["the series"] * len(index)
    positions = np.unravel_index(index, [data.sizes[dim] for dim in dims])
    parts = [[f"{dim} {label!s}" for label in data[dim].values[at]] for dim, at in zip(dims, positions, strict=True)]
    labels = [", ".join(site) for site in zip(*parts, strict=True)]
    if (names := station_names(data.variables, dims)) is None:
        return labels
    return [f"{label} ({text})" for label, text in zip(labels, names[index], strict=True)]


def position_dims(data: xr.Dataset, position: Position) -> tuple[str, ...]:
    """The dimensions that the sites lie on, north before east."""
    return tuple(dict.fromkeys(str(dim) for name in (position.y, position.x) for dim in data[name].dims))


def plain_labels(data: xr.Dataset) -> xr.Dataset:
    """Labels that a file can hold: no MultiIndex, and text as text."""
    stacked = [dim for dim in data.dims if dim in data.indexes and data.indexes[dim].nlevels > 1]
    data = data.reset_index(stacked) if stacked else data
    texts = {}
    for name, variable in data.coords.variables.items():
        if variable.dtype.kind == "S" and variable.ndim:
            texts[name] = (variable.dims, np.char.decode(variable.values, "utf-8", "replace"), variable.attrs)
        elif variable.dtype.kind in "OT" and not all(hasattr(item, "calendar") for item in variable.values.flat):
            texts[name] = (variable.dims, variable.values.astype(object).astype(str), variable.attrs)
    return data.assign_coords(texts) if texts else data


def _with_years(data: xr.Dataset, time: str) -> xr.Dataset:
    """The data in order of time, with a `year` coordinate that holds each year once."""
    given = "year" in data.coords and data["year"].dims == (time,) and data["year"].dtype.kind in "iu"
    years = np.asarray(calendar_years(data["year" if given else time]))
    distinct, counts = np.unique(years, return_counts=True)
    if counts.max() > 1:
        raise InputError(
            f"The data have {counts.max()} values in {distinct[counts.argmax()]}, but a fit needs one maximum a year. "
            "For daily data, call .maxid.block_maxima() first; otherwise remove the repeated year."
        )
    data = data.assign_coords(year=(time, years, {"long_name": "year"}))
    return data.isel({time: np.argsort(years)}) if np.any(np.diff(years) < 0) else data


def _in_label_order(data: xr.Dataset, dim: str) -> xr.Dataset:
    """CF wants a numeric coordinate monotonic, so one that is not gets sorted."""
    if dim not in data.indexes:
        return data
    index = data.indexes[dim]
    if not index.is_unique:
        repeated = listing(index[index.duplicated()].unique())
        raise InputError(f"The {dim!r} labels repeat: {repeated}. Give each its own label, or drop the repeats.")
    monotonic = index.is_monotonic_increasing or index.is_monotonic_decreasing
    return data if monotonic or data[dim].dtype.kind not in "iuf" else data.sortby(dim)


def arrange(data: xr.Dataset, member_dim: str | None = None, *, need_time: bool = True) -> tuple[xr.Dataset, Layout]:
    """Find the sites, the years and the members, and refuse any other dimension."""
    data, position = find_position(data)
    site_dims = position_dims(data, position) if position else ()
    if position and not site_dims:  # One station, as `sel` leaves it.
        dim = "station" if "station" not in data.dims else "site"
        scalars = [name for name in data.coords if not data[name].dims and name != dim]
        data, site_dims = data.expand_dims(dim), (dim,)
        data = data.assign_coords({name: data[name].variable.set_dims(dim) for name in scalars})
    if member_dim is not None and (member_dim not in list(data.dims) or member_dim in site_dims):
        cause = f" is not a spare dimension of the data: they have {listing(data.dims)}."
        raise InputError(Argument("member_dim", member_dim), cause)
    others = [str(dim) for dim in data.dims if dim not in (*site_dims, member_dim)]
    time = _time_dim(data, others, site_dims) if others or need_time else None
    extra = [dim for dim in others if dim != time]
    if position is None:
        site_dims = _series_dim(data, extra)
        extra = [dim for dim in extra if dim not in site_dims]
    data = data.squeeze([dim for dim in extra if data.sizes[dim] == 1])
    if extra := [dim for dim in extra if dim in data.dims]:
        raise InputError(
            f"The dimension {extra[0]!r} is neither time nor space. For a model of each of its labels, pass ",
            Argument("by", extra[0]),
            f". Or select one with .isel({extra[0]}=0), or, if it holds independent runs of one climate, pass ",
            Argument("member_dim", extra[0]),
            ".",
        )
    for dim in (*site_dims, *([member_dim] if member_dim else [])):
        data = _in_label_order(data, dim)
    return _with_years(data, time) if time else data, Layout(time, member_dim, site_dims, position)


def _series_dim(data: xr.Dataset, spare: Sequence[str]) -> tuple[str, ...]:
    """The dimension along which data without a position hold their series, if they have one."""
    several = [dim for dim in spare if data.sizes[dim] > 1]
    if len(several) > 1:
        raise InputError(
            f"The data vary along {listing(several)}, but have no coordinates that place the sites (they have: "
            f"{listing(data.coords, 10)}). Add 'lon' and 'lat' in degrees, or planar 'x' and 'y', with assign_coords. "
            "For series without a position, stack them on one dimension, fit each label of one by itself with ",
            Argument("by"),
            ", or name that of the members with ",
            Argument("member_dim"),
            ".",
        )
    return tuple(several or (spare if len(spare) == 1 else ()))


def _time_dim(data: xr.Dataset, candidates: Sequence[str], site_dims: Sequence[str]) -> str:
    if not site_dims and not candidates:
        raise InputError("The data need a time dimension, labelled with years or dates.")
    if len(site_dims) > 2 or not candidates:
        raise InputError(
            f"The data need a time dimension (years or dates) besides that of the sites, and a position that does not "
            f"change in time. Their position varies along {listing(site_dims)}."
        )
    if "year" in data.coords and data["year"].ndim == 1 and data["year"].dims[0] in candidates:
        return str(data["year"].dims[0])
    coords = {name: v for name, v in data.coords.variables.items() if v.dims and set(v.dims) <= set(candidates)}
    shape = [data.sizes[dim] for dim in candidates]
    return str(find_time(xr.DataArray(np.broadcast_to(0.0, shape), coords, candidates)))
