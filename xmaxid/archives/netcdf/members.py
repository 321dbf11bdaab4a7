"""Join files that each hold one member of an ensemble."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import xarray as xr

from xmaxid.archives.netcdf.joining import Files, in_one_calendar, join_files, require_alike, same_sites
from xmaxid.archives.station_labels import natural_order
from xmaxid.errors import InputError
from xmaxid.labelled.runs import Run
from xmaxid.units.dates import find_time

MEMBER_NAMES = ("member", "member_id", "realization", "number", "ensemble", "ensemble_member", "ens", "run")
CMIP_LABEL = "variant_label"


def join_members(files: Files, runs: Mapping[str, Run]) -> xr.DataArray:
    """One array. Where files of different members share dates, it has the dimension `member`."""
    groups: dict[str | None, dict[str, xr.DataArray]] = defaultdict(dict)
    for where, array in files.items():
        groups[_label(array, runs[where])][where] = array
    if len(groups) == 1 or None in groups:
        return join_files(files)
    labels = sorted(groups, key=natural_order)
    members = {next(iter(groups[label])): join_files(groups[label]) for label in labels}
    require_alike(members)
    first = next(iter(members.values()))
    members = dict(in_one_calendar(members, time := find_time(first)))
    times = np.concatenate([array[time].values for array in members.values()])
    if np.unique(times).size == times.size:  # One record, such as a historical run and its scenario.
        return join_files(files)
    if mismatched := [where for where, array in members.items() if not same_sites(first, array, time)]:
        cause = f"{next(iter(members))} and {mismatched[0]} are members on different sites."
        raise InputError(f"{cause} Put them on one grid first.")
    axis = np.unique(times)
    bare = [array.reindex({time: axis}).transpose(*first.dims).variable for array in members.values()]
    coords = {name: coord.variable for name, coord in first.coords.items() if time not in coord.dims}
    coords.pop(_label_name(first), None)
    label = xr.Variable("member", np.array(labels, str), {"long_name": "ensemble member"})
    joined = xr.DataArray(xr.Variable.concat(bare, "member"), {**coords, time: axis, "member": label})
    joined.attrs.pop(CMIP_LABEL, None)
    return joined.rename(first.name)


def _label_name(array: xr.DataArray) -> str | None:
    for name, coord in array.coords.items():
        if coord.ndim == 0 and (name in MEMBER_NAMES or coord.attrs.get("standard_name") == "realization"):
            return str(name)
    return None


def _label(array: xr.DataArray, run: Run) -> str | None:
    """Which member a file holds, if it says so."""
    if "member" in array.dims:
        return None
    return str(array[name].item()) if (name := _label_name(array)) else run.member or None
