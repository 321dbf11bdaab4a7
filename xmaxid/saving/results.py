"""Save a result so that xarray, CDO and GDAL all read it, and take a saved model back to its form in Python."""

import json
import os
import re
import unicodedata
from collections.abc import Hashable
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from xmaxid.errors import InputError
from xmaxid.labelled.cf import as_dataset, encoded
from xmaxid.labelled.coordinates import grid_mapping
from xmaxid.saving.inputs import release
from xmaxid.saving.whole_files import local_path, whole_file
from xmaxid.units.dates import is_dates

_NAMES = "xmaxid_names"
_ADDED = "xmaxid_added"
"""Marks a variable that only a file has ("variable"), or one whose units only a file has ("units")."""
_LONGEST_NAME = 200  # Bytes. netCDF and most disks take 255, and the name of a text's own dimension is longer.
_AXES = re.compile(r"(grid_)?(longitude|latitude)|projection_[xy]_coordinate")


def save(result: xr.Dataset | xr.DataArray | xr.DataTree, path: str | os.PathLike[str]) -> None:
    """Write a result as a CF netCDF file or a Zarr store, whole or not at all.

    A Dataset's own `to_netcdf` also writes CF. This adds the global attributes that a DataArray cannot hold, sorts
    numeric labels that were asked for out of order, respells names that a file cannot hold, and gives a grid the time
    axis and the coordinate system that CDO and GDAL look for.

    Parameters
    ----------
    result : Dataset, DataArray or DataTree
        A model, a tree of models, or any of their answers. `xarray.open_datatree` reopens a tree.
    path : path-like
        The file; a name that ends in ".zarr" makes a Zarr store. An earlier one is replaced only once the new one is
        complete, and keeps its mode and its symbolic links. One that `result` is computed from by dask is refused.
    """
    if not isinstance(result, xr.Dataset | xr.DataArray | xr.DataTree):
        remedy = "Write a table with its own to_csv." if hasattr(result, "to_csv") else "Call save(result, path)."
        raise InputError(f"save writes a Dataset or a DataArray, not a {type(result).__name__}. {remedy}")
    target = local_path(path)
    release(result, target)
    if isinstance(result, xr.DataTree):
        nodes = {node.relative_to(result): node.to_dataset(inherit=node is result) for node in result.subtree}
    else:
        nodes = {".": as_dataset(result)}
    nodes = {name: _for_a_file(node) for name, node in nodes.items()}
    with whole_file(target) as scratch:
        try:
            for name, node in nodes.items():  # The root comes first, and makes the file.
                write = _write_zarr if target.suffix.lower() == ".zarr" else _write_netcdf
                write(node, scratch, None if name == "." else name)
        except (TypeError, ValueError, NotImplementedError) as error:
            if any(map(_is_lazy, nodes.values())):  # It may be the computation's own.
                raise
            raise UnstorableError(f"The result holds something that a file cannot: {error}") from error


class UnstorableError(InputError, TypeError):
    """An attribute or a variable is of a type that no file holds."""


def _for_a_file(dataset: xr.Dataset) -> xr.Dataset:
    return _for_other_tools(encoded(_with_storable_names(as_python(dataset))))


def _is_lazy(dataset: xr.Dataset) -> bool:
    return any(variable.chunks for variable in dataset.variables.values())


def _write_netcdf(dataset: xr.Dataset, path: os.PathLike[str], group: str | None) -> None:
    if _is_lazy(dataset):
        dataset.to_netcdf(path, "a" if group else "w", group=group, engine="netcdf4")
    else:  # The same file, without the slow import of distributed that to_netcdf makes to choose a lock.
        import netCDF4

        with netCDF4.Dataset(path, "a" if group else "w") as file:
            dataset.dump_to_store(xr.backends.NetCDF4DataStore(file.createGroup(group) if group else file))


def _write_zarr(dataset: xr.Dataset, path: os.PathLike[str], group: str | None) -> None:
    """In Zarr's format 2, since format 3 has no stable type for text. Its chunks must be of one size."""
    even = {
        name: variable.chunk({dim: max(sizes) for dim, sizes in variable.chunksizes.items()})
        for name, variable in dataset.variables.items()
        if variable.chunks
    }
    dataset.assign(even).to_zarr(os.fspath(path), group=group, zarr_format=2)


def _is_storable(name: Hashable, is_listed: bool) -> bool:
    """netCDF's rules for a name. One that `is_listed` in the attribute `coordinates` can have no space."""
    if not isinstance(name, str) or not 0 < len(name.encode(errors="replace")) <= _LONGEST_NAME:
        return False
    is_plain = name.isprintable() and name == unicodedata.normalize("NFC", name) and not {"/", "\\"} & set(name)
    return is_plain and bool(re.match(r"\w", name)) and name == name.strip() and not (is_listed and " " in name)


def _with_storable_names(dataset: xr.Dataset) -> xr.Dataset:
    names: dict[Any, str] = {}
    taken = dict.fromkeys((*dataset.variables, *dataset.dims))
    for name in list(taken):
        if not _is_storable(name, name in dataset.coords and name not in dataset.dims):
            plain = unicodedata.normalize("NFKD", str(name)).encode("ascii", "ignore").decode()
            plain = re.sub(r"[\W_]+", "_", plain).strip("_")[:100]
            names[name] = plain if plain[:1].isalpha() else f"data_{plain}"
            while names[name] in taken:
                names[name] += "_"
            taken[names[name]] = None
    if not names:
        return dataset
    return dataset.rename(names).assign_attrs({_NAMES: json.dumps({new: str(old) for old, new in names.items()})})


def _for_other_tools(dataset: xr.Dataset) -> xr.Dataset:
    """A grid with a coordinate system, and with its years as the first dimension, which CDO takes for time."""
    placing = [v for v in dataset.coords.variables.values() if _AXES.fullmatch(str(v.attrs.get("standard_name")))]
    grid = {dim for variable in placing for dim in variable.dims}
    if len(grid) != 2:
        return dataset
    fields = [name for name, variable in dataset.data_vars.items() if grid <= set(variable.dims)]
    axes = {variable.attrs["standard_name"] for variable in placing if variable.ndim == 1}
    if grid_mapping(dataset.variables) is None and axes == {"longitude", "latitude"}:
        name = next(name for name in ("crs", "crs_wgs84", "xmaxid_crs") if name not in dataset.variables)
        dataset = dataset.assign_coords({name: ((), np.int32(0), pyproj.CRS(4326).to_cf() | {_ADDED: "variable"})})
        for field in fields:
            dataset.variables[field].encoding["grid_mapping"] = name
        # xarray reopens as coordinates what this attribute lists, and needs it itself for those on no variable.
        if all(any(set(c.dims) <= set(v.dims) for v in dataset.data_vars.values()) for c in _auxiliary(dataset)):
            dataset = dataset.assign_attrs(coordinates=name)

    used = {dim for field in fields for dim in dataset[field].dims if dim in dataset.coords}
    dates = [dim for dim in used if is_dates(dataset[dim].values)]
    time = next(iter([*dates, *(dim for dim in ("year", "event_year") if dim in used)]), None)
    for label, variable in dataset.coords.variables.items():
        if variable.attrs.get("units") in ("year", "years") and label != time:
            variable.attrs["units"] = "yr"  # The same unit, in a spelling that CDO does not take for time.
    if time is None:
        return _with_date(dataset)
    if not dates and "units" not in dataset[time].attrs:
        dataset.variables[time].attrs |= {"units": "year", _ADDED: "units"}
    return dataset.transpose(time, ...)


def _auxiliary(dataset: xr.Dataset) -> list[xr.Variable]:
    return [variable for name, variable in dataset.coords.variables.items() if name not in dataset.dims]


def _with_date(dataset: xr.Dataset) -> xr.Dataset:
    """CDO takes a single year for time only from a scalar date."""
    year = dataset.coords.variables.get("year")
    if year is None or year.ndim or "time" in dataset.variables or "time" in dataset.dims:
        return dataset
    if not 1678 <= year <= 2261:  # xarray would warn of a date beyond NumPy's usual ones.
        return dataset
    days = (np.datetime64(f"{int(year):04d}-07-01") - np.datetime64("1950-01-01")).astype(float)
    attrs = {"standard_name": "time", "units": "days since 1950-01-01", "calendar": "proleptic_gregorian"}
    attrs |= {"units_metadata": "leap_seconds: none", _ADDED: "variable"}
    return dataset.assign_coords(time=xr.Variable((), days, attrs, {"_FillValue": None}))


def as_python(dataset: xr.Dataset) -> xr.Dataset:
    """A reopened Dataset without what `save` added, and with its names and its coordinates as they were."""
    marked = {name: variable.attrs[_ADDED] for name, variable in dataset.variables.items() if _ADDED in variable.attrs}
    if marked:
        dataset = dataset.drop_vars([name for name, added in marked.items() if added == "variable"]).copy()
        for name in set(marked) & set(dataset.variables):
            variable = dataset.variables[name]
            variable.attrs = {key: value for key, value in variable.attrs.items() if key not in ("units", _ADDED)}
    if _NAMES in dataset.attrs:
        names = json.loads(dataset.attrs[_NAMES])
        dataset = dataset.rename({new: old for new, old in names.items() if new in {*dataset.variables, *dataset.dims}})
        dataset.attrs = {key: value for key, value in dataset.attrs.items() if key != _NAMES}
    return dataset
