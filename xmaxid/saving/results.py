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

from xmaxid.labelled.cf import as_dataset, encoded, history, with_cf_version
from xmaxid.labelled.coordinates import grid_mapping
from xmaxid.labelled.encodings import read_json
from xmaxid.margins.form import FAMILIES
from xmaxid.margins.screening import usable
from xmaxid.saving.earlier import is_stamped, refuse_foreign
from xmaxid.saving.inputs import refuse_input
from xmaxid.saving.stores import write_netcdf, write_zarr
from xmaxid.saving.whole_files import check_replaceable, local_path, whole_file, writing
from xmaxid.units.dates import is_dates

_NAMES = "xmaxid_names"
_ADDED = "xmaxid_added"
"""Marks a variable that only a file has ("variable"), or one whose units only a file has ("units")."""
_LONGEST_NAME = 200  # Bytes. netCDF and most disks take 255, and the name of a text's own dimension is longer.
_NEARLY_ALL = 0.9  # Of the sites. With more gaps, such as a sea, compression repays its time.
_AXES = re.compile(r"(grid_)?(longitude|latitude)|projection_[xy]_coordinate")


def write(result: xr.Dataset | xr.DataArray | xr.DataTree, path: str | os.PathLike[str]) -> None:
    """The work of `xmaxid.save`."""
    target = local_path(path)
    is_store = target.suffix.lower() == ".zarr"
    variables = _variables(result)
    with writing(target):
        check_replaceable(target, is_store)
        refuse_input(variables, target)
        refuse_foreign(target)
    for variable in variables:
        if variable.chunks is None:  # A reopened result may read from the very file that it replaces.
            variable.load()
    if isinstance(result, xr.DataTree):
        nodes = {node.relative_to(result): node.to_dataset(inherit=node is result) for node in result.subtree}
    else:
        nodes = {".": as_dataset(result)}
    groups = {"/" if name == "." else name: _for_a_file(node) for name, node in nodes.items()}
    with whole_file(target) as scratch:
        (write_zarr if is_store else write_netcdf)(groups, scratch)


def _variables(result: xr.Dataset | xr.DataArray | xr.DataTree) -> list[xr.Variable]:
    if isinstance(result, xr.DataArray):
        return [result.variable, *result.coords.variables.values()]
    nodes = result.subtree if isinstance(result, xr.DataTree) else [result]
    return [variable for node in nodes for variable in node.variables.values()]


def _for_a_file(dataset: xr.Dataset) -> xr.Dataset:
    texts = {name: own.compute() for name, own in dataset.variables.items() if own.chunks and own.dtype.kind in "OSUT"}
    dataset = dataset.assign(texts)
    if not is_stamped(dataset.attrs):
        dataset = dataset.assign_attrs(history=history("save", dataset.attrs))
    if "event" in dataset.dims and "intensity" in dataset and "events" not in (*dataset.dims, *dataset.variables):
        dataset = dataset.rename(event="events")  # CLIMADA makes a dimension `event`, and fails if there is one.
    dataset = encoded(_with_storable_names(as_python(dataset)))
    for variable in _not_worth_compressing(dataset):
        # Without compression, the unused part of a last chunk would take room too.
        variable.encoding = {key: own for key, own in variable.encoding.items() if key not in ("zlib", "chunksizes")}
    return with_cf_version(_for_other_tools(dataset))


def _not_worth_compressing(dataset: xr.Dataset) -> list[xr.Variable]:
    """The yearly locations and the scores of a model that is too large to load, if nearly all its sites have a fit.

    They use all their digits, so zlib spares only a fifth of their size, and takes nearly half of the time to save.
    """
    variables, locations = dataset.variables, [f"{family}_location" for family in FAMILIES]
    if "margin_status" not in variables or not any(name in variables for name in locations):
        return []
    lazy = [variables[name] for name in (*locations, "uniform") if name in variables and variables[name].chunks]
    return lazy if lazy and usable(variables["margin_status"].values).mean() > _NEARLY_ALL else []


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
    # CDO needs time first, and CF recommends it after periods, windows or samples. Only series of days follow CF.
    if dates and "period" not in used and not _is_yearly(dataset[time]):
        return dataset
    return dataset.transpose(time, ...)


def _is_yearly(dates: xr.DataArray) -> bool:
    return len(np.unique(dates.dt.year)) == dates.size > 1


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
        names = read_json(dataset.attrs[_NAMES])
        dataset = dataset.rename({new: old for new, old in names.items() if new in {*dataset.variables, *dataset.dims}})
        dataset.attrs = {key: value for key, value in dataset.attrs.items() if key != _NAMES}
    return dataset
