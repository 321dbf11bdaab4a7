"""The attributes and the encoding of every result, so that a plain `to_netcdf` writes a CF file."""

import math
import re
from collections.abc import Hashable, Mapping
from datetime import UTC, datetime
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.labelled.coordinate_names import COORDINATE_NAMES
from xmaxid.labelled.coordinates import LATITUDE, LONGITUDE, Position, grid_mapping
from xmaxid.units.conversion import is_length, is_temperature
from xmaxid.units.dates import is_dates
from xmaxid.version import __version__

CREDITS = ("source", "references", "license", "institution")
"""Attributes of the data that every result carries on."""

# Any other attribute may name a variable, a dimension or a range of values that a result no longer has.
_KEPT = {
    "standard_name",
    "long_name",
    "units",
    "units_metadata",
    "axis",
    "positive",
    "comment",
    "flag_values",
    "flag_meanings",
}
_LARGEST_CHUNK = 8_000_000  # Values. A reader of one value must unpack its whole chunk.
_AXES = {
    "Y": ("latitude", "grid_latitude", "projection_y_coordinate"),
    "X": ("longitude", "grid_longitude", "projection_x_coordinate"),
}


def describe(long_name: str, units: str | None = "1", *, difference: bool = False, **more: Any) -> dict[str, Any]:
    """The attributes of a variable. `difference` marks a change or a spread, which matters for a temperature."""
    attrs = {"long_name": long_name, **more}
    if units:
        attrs["units"] = units
        if difference and is_temperature(units):
            attrs["units_metadata"] = "temperature: difference"
    return attrs


def described(dims: Any, values: Any, long_name: str, units: str | None = "1", **more: Any) -> xr.Variable:
    return xr.Variable(dims, values, describe(long_name, units, **more))


def flags(long_name: str, meanings: Mapping[int, str]) -> dict[str, Any]:
    values = np.array(list(meanings), dtype="int8")
    return {"long_name": long_name, "flag_values": values, "flag_meanings": " ".join(meanings.values())}


def history(action: str, earlier: Mapping[Hashable, Any]) -> str:
    line = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} xmaxid {__version__}: {action}"
    return "\n".join(filter(None, [str(earlier.get("history", "")), line]))


def inherited(data: xr.Dataset, position: Position | None) -> xr.Dataset:
    """The user's variables with only the attributes that stay true in a result, and none of their packing."""
    data = data.copy()
    mapping = grid_mapping(data.variables)
    for name, variable in data.variables.items():
        if name != mapping:
            variable.attrs = {key: value for key, value in variable.attrs.items() if key in _KEPT}
        variable.encoding = {}
    if position and not position.spherical:
        for axis, name in (("X", position.x), ("Y", position.y)):
            attrs = data.variables[name].attrs
            if name in data.dims and is_length(attrs.get("units")):
                attrs["standard_name"] = f"projection_{axis.lower()}_coordinate"
    elif position:
        data.variables[position.x].attrs.update(LONGITUDE)
        data.variables[position.y].attrs.update(LATITUDE)
    return data


def _is_date(variable: xr.Variable) -> bool:
    """Lazy values are read only if their type leaves it open."""
    return is_dates(variable.values) if variable.dtype.kind == "O" else variable.dtype.kind == "M"


def _axis(result: xr.Dataset, dim: Hashable) -> int:
    """CF orders dimensions as: any others, time, north, east."""
    if dim not in result.variables:
        return 0
    variable = result.variables[dim]
    if _is_date(variable):
        return 1
    for rank, (axis, names) in enumerate(_AXES.items(), start=2):
        if variable.attrs.get("standard_name") in names or variable.attrs.get("axis") == axis:
            return rank
    return 0


def _encode(name: Hashable, variable: xr.Variable, is_coordinate: bool) -> None:
    attrs = {key: value for key, value in variable.attrs.items() if key != "grid_mapping"}
    encoding: dict[str, Any] = {}
    if "grid_mapping_name" not in attrs and "standard_name" not in attrs:
        attrs.setdefault("long_name", str(name).replace("_", " "))
    if _is_date(variable):
        calendar = "proleptic_gregorian" if variable.dtype.kind == "M" else variable.values.flat[0].calendar
        encoding = {"units": "days since 1950-01-01", "calendar": calendar, "dtype": "float64", "_FillValue": None}
        attrs["standard_name"] = "time"
        attrs.pop("units_metadata", None)
        if calendar in ("standard", "proleptic_gregorian", "julian"):
            attrs["units_metadata"] = "leap_seconds: none"
    elif variable.dtype.kind in "UOT":
        encoding = {"dtype": "S1", "char_dim_name": f"{name}_characters"}
    elif variable.dims == (name,):
        encoding = {"_FillValue": None}
        for axis, names in _AXES.items():
            if attrs.get("standard_name") in names:
                attrs["axis"] = axis
    elif not is_coordinate and variable.size > 100_000:
        encoding = {"zlib": True, "complevel": 1}
        # A block that filled only part of a file's chunk would have that chunk read and compressed again.
        if variable.chunks and math.prod(sizes := tuple(own[0] for own in variable.chunks)) <= _LARGEST_CHUNK:
            encoding |= {"chunksizes": sizes, "original_shape": variable.shape}  # xarray drops them after a selection.
    # The pattern spares the parsing of units that cannot be a temperature.
    if re.search(r"K|deg|[Cc]elsius|[Kk]elvin|°", str(attrs.get("units", ""))) and is_temperature(attrs["units"]):
        attrs.setdefault("units_metadata", "temperature: unknown" if is_coordinate else "temperature: on_scale")
    variable.attrs, variable.encoding = attrs, encoding


def _name_axes(result: xr.Dataset, projection: str) -> None:
    """Give the axes of a grid mapping their standard names, without which GDAL places nothing."""
    for role, angle in (("x", "longitude"), ("y", "latitude")):
        known = COORDINATE_NAMES[role]
        for name in result.indexes:
            attrs = result.variables[name].attrs
            is_axis = (
                str(name).lower() in f"{known.usual} {known.of_grids}".split() or attrs.get("axis") == role.upper()
            )
            if is_axis and projection == "rotated_latitude_longitude":
                attrs.setdefault("standard_name", f"grid_{angle}")
            elif is_axis and projection != "latitude_longitude" and is_length(attrs.get("units", "m")):
                attrs.setdefault("standard_name", f"projection_{role}_coordinate")


def encoded(result: xr.Dataset) -> xr.Dataset:
    """A copy with the dimensions in CF's order, and the encoding of every variable set."""
    mapping = grid_mapping(result.variables)
    result = result.set_coords(mapping or []).copy()
    if mapping:
        _name_axes(result, str(result[mapping].attrs.get("grid_mapping_name")))
    ranks = {dim: _axis(result, dim) for dim in result.dims}
    if any(ranks.values()):
        result = result.transpose(*sorted(_dims_in_use(result), key=ranks.__getitem__))
    grid = {dim for dim, rank in ranks.items() if rank >= 2}
    for name, variable in result.variables.items():
        _encode(name, variable, name in result.coords)
        if mapping and name in result.data_vars and grid and grid <= set(variable.dims):
            variable.encoding["grid_mapping"] = mapping
    return result


def assemble(variables: Mapping[str, xr.Variable], coords: Mapping[Any, Any]) -> xr.Dataset:
    """A result. Where it needs a name that the data use, such as `rank`, the data's becomes `data_rank`."""
    labels = xr.Dataset(coords=coords).variables
    dims = {dim for variable in variables.values() for dim in variable.dims}
    taken = [name for name, label in labels.items() if name in variables or (name in dims and label.dims != (name,))]
    names = {name: f"data_{name}" for name in taken}

    def renamed(variable: xr.Variable) -> xr.Variable:
        return xr.Variable([axes.get(dim, dim) for dim in variable.dims], variable.data, variable.attrs)

    axes = {name: names[name] for name in taken if labels[name].dims == (name,)}
    if not taken:
        return xr.Dataset(variables, coords)
    coords = {names.get(name, name): renamed(label) for name, label in labels.items()}
    return xr.Dataset({name: renamed(variable) for name, variable in variables.items()}, coords)


def finish(result: xr.Dataset, title: str, source: Mapping[Hashable, Any], action: str) -> xr.Dataset:
    """A result with its encoding and its global attributes. `source` is the model's attributes."""
    result = encoded(result)
    result.attrs = {
        "Conventions": "CF-1.11",
        "title": title,
        **{key: source[key] for key in CREDITS if key in source},
        **result.attrs,
        "history": history(action, source),
    }
    return with_cf_version(result)


def with_cf_version(result: xr.Dataset) -> xr.Dataset:
    """A note on leap seconds came with CF 1.12. The CF checker asks for one, but knows no version after 1.11."""
    has_note = any("leap_seconds" in str(own.attrs.get("units_metadata")) for own in result.variables.values())
    is_ours = result.attrs.get("Conventions") == "CF-1.11"
    return result.assign_attrs(Conventions="CF-1.12 CF-1.11") if has_note and is_ours else result


def _dims_in_use(result: xr.Dataset) -> list[Hashable]:
    widest_first = sorted(result.variables.values(), key=lambda variable: -variable.ndim)
    return list(dict.fromkeys(dim for variable in widest_first for dim in variable.dims))


def finish_array(
    result: xr.Dataset, name: str, title: str, source: Mapping[Hashable, Any], action: str
) -> xr.DataArray:
    """As `finish`, for a result of one variable, which then carries the history and the credits itself."""
    finished = finish(result, title, source, action)
    array = finished[name]
    array.attrs.update({key: value for key, value in finished.attrs.items() if key not in ("Conventions", "title")})
    return array


def _with_named_angles(result: xr.Dataset) -> xr.Dataset:
    """Block maxima keep the user's coordinates as they are. A bare `lon` or `lat` gets the attributes that CF needs."""
    result = result.copy()
    for name, variable in result.coords.variables.items():
        for angle in (LONGITUDE, LATITUDE):
            is_named = name in (angle["standard_name"], angle["standard_name"][:3]) and variable.dtype.kind in "iuf"
            if is_named and all(variable.attrs.get(key, value) == value for key, value in angle.items()):
                variable.attrs.update(angle)
    return result


def as_dataset(result: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """A result with global attributes, which a DataArray cannot hold, and sorted coordinates."""
    if isinstance(result, xr.DataArray):
        name = "values" if result.name is None or result.name in result.coords else result.name
        named = _with_named_angles(result.to_dataset(name=name))
        result = finish(named, str(result.attrs.get("long_name", name)), result.attrs, "save")
    unsorted = [
        dim
        for dim, index in result.indexes.items()
        if index.dtype.kind in "iuf" and not (index.is_monotonic_increasing or index.is_monotonic_decreasing)
    ]
    return result.sortby(unsorted) if unsorted else result
