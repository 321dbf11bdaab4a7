"""Recognise the parts of a CF data set: its variable, its time and its stations."""

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xmaxid.archives.reading_options import choose
from xmaxid.archives.sources import Source
from xmaxid.archives.station_labels import ATTRIBUTES, find_roles
from xmaxid.arrays import Array
from xmaxid.errors import InputError
from xmaxid.labelled.coordinate_names import COORDINATE_NAMES
from xmaxid.units.conversion import to_degrees, to_metres
from xmaxid.units.dates import is_time, read_times
from xmaxid.units.time_units import counts_from_a_date

STANDARD_NAMES = {role: COORDINATE_NAMES[role].standard.split() for role in ("lon", "lat", "alt")}
STANDARD_NAMES |= {"station_name": ["platform_name"], "station": ["platform_id"]}
UNITS = {"lon": r"degrees?_?e(ast)?", "lat": r"degrees?_?n(orth)?"}
OTHER_MEANINGS = ("grid_longitude", "grid_latitude", "height")
LAYOUT_ATTRIBUTES = ("sample_dimension", "instance_dimension", "grid_mapping_name", "flag_values", "flag_masks")


def time_variables(dataset: xr.Dataset) -> list[Hashable]:
    """The variables that may be time, the surest first: axes, then coordinates, then what is called so."""
    found = [name for name, variable in dataset.variables.items() if variable.ndim <= 2 and is_time(name, variable)]
    called_t = ({"t", "T"} & set(found)) - set(dataset.dims)
    temperatures = [name for name in called_t if not counts_from_a_date(dataset[name].attrs.get("units"))]
    found = [name for name in found if not _is_bounds(name, dataset) and name not in temperatures]
    surest = ("time", "Times")  # WRF's text is exact, where its XTIME is rounded or counts from no date.
    return sorted(found, key=lambda name: (name not in dataset.dims, name not in surest, name not in dataset.coords))


def choose_variable(dataset: xr.Dataset, wanted: str | None, where: str) -> str:
    """The variable of measurements: the numbers that vary in time, and if possible in space too."""
    numeric = {str(name): data for name, data in dataset.data_vars.items() if data.dtype.kind in "iuf" and data.ndim}
    if wanted is not None:
        return choose(numeric, wanted, where)
    times = time_variables(dataset)
    ancillary = {word for data in numeric.values() for word in str(data.attrs.get("ancillary_variables", "")).split()}
    plain = [
        name
        for name, data in numeric.items()
        if not (name in times or name in ancillary or _is_bounds(name, dataset) or is_layout(data))
    ]
    in_time = [name for name in plain if find_time_variable(dataset, name) is not None]
    in_space = [name for name in in_time if numeric[name].ndim > 1]
    positions = find_site_variables(dataset).values()
    return choose(in_space or in_time or [name for name in plain if name not in positions] or plain, None, where)


def is_layout(variable: xr.DataArray | xr.Variable) -> bool:
    """Whether a variable says how the data is arranged or flagged, and measures nothing."""
    return any(attribute in variable.attrs for attribute in LAYOUT_ATTRIBUTES)


def find_time_variable(dataset: xr.Dataset, name: str) -> Hashable | None:
    """The variable that gives the times of another."""
    dims = set(dataset[name].dims)
    return next((time for time in time_variables(dataset) if set() < set(dataset[time].dims) <= dims), None)


def time_stamps(dataset: xr.Dataset, time: Hashable) -> xr.Variable:
    """The undecoded times. A stamp at the very end of its interval, which names the next day, moves to the middle."""
    stamps = dataset[time].variable.to_base_variable().compute()
    edges = time_bounds(dataset, time)
    if edges is not None and np.array_equal(edges.max(axis=-1), stamps.values):
        return stamps.copy(data=edges.mean(axis=-1))
    return stamps


def time_bounds(dataset: xr.Dataset, time: Hashable) -> Array | None:
    """The two ends of each step in the units of the times, if the file gives them."""
    stamps = dataset[time].variable
    bounds = dataset.variables.get(str(stamps.attrs.get("bounds")))
    if bounds is None or bounds.shape != (*stamps.shape, 2) or not counts_from_a_date(stamps.attrs.get("units")):
        return None
    return bounds.values


def decode_stamps(stamps: xr.Variable, where: str) -> Array:
    """Dates or years, or an error that names the file."""
    try:
        return read_times(stamps)
    except InputError as error:
        raise InputError(f"{where}: ", error.message) from error


def find_site_variables(dataset: xr.Dataset) -> dict[str, str]:
    """Which variable is `lon`, `lat`, `alt`, `station` and `station_name`: by CF attributes, then by name."""
    attrs = {str(name): dataset.variables[name].attrs for name in dataset.variables if not _is_bounds(name, dataset)}
    plain = [name for name in attrs if attrs[name].get("standard_name") not in OTHER_MEANINGS]
    # In CF files a height is the sensor's above the ground.
    found = find_roles(name for name in plain if name != "height")
    for role, standard_names in STANDARD_NAMES.items():
        matches = [name for known in standard_names for name in attrs if attrs[name].get("standard_name") == known]
        matches += [name for name in plain if re.fullmatch(UNITS.get(role, "$^"), _text(attrs[name], "units") or " ")]
        if role == "station":
            matches = [name for name in attrs if _text(attrs[name], "cf_role") == "timeseries_id"] + matches
        if matches:
            found[role] = matches[0]
    return {role: name for role, name in found.items() if role in (*STANDARD_NAMES, "x", "y")}


def station_coordinate(role: str, variable: xr.Variable, where: str) -> xr.Variable:
    """A station variable under our conventions: heights in metres, CF attributes."""
    values = np.atleast_1d(variable.values)
    if role == "alt" and values.dtype.kind in "iuf":
        values = to_metres(values, variable.attrs.get("units"), where)
    if role in ("lon", "lat") and values.dtype.kind in "iuf":
        values = to_degrees(values, _text(variable.attrs, "units"))
    if role == "station" and values.dtype.kind == "f" and np.isfinite(values).all() and (values % 1 == 0).all():
        values = values.astype(np.int64)
    return xr.Variable("station", values, ATTRIBUTES.get(role, variable.attrs))


def as_text(values: Array, source: Source) -> Array:
    """Byte strings as text, without their padding. Numbers stay as they are."""
    if values.dtype.kind not in "SOUT":
        return values
    texts = {item: source.decode(item) if isinstance(item, bytes) else str(item) for item in set(values.flat)}
    return np.array([texts[item].strip("\0 ") for item in values.flat], str).reshape(values.shape)


def _text(attrs: dict[Hashable, object], name: str) -> str:
    return str(attrs.get(name, "")).lower()


def _is_bounds(name: Hashable, dataset: xr.Dataset) -> bool:
    named = (variable.attrs.get(key) for variable in dataset.variables.values() for key in ("bounds", "climatology"))
    return str(name).endswith(("_bnds", "_bounds")) or str(name) in map(str, named)
