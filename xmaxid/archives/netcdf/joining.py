"""Join the arrays of many netCDF files: along time, along stations, or both."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from xmaxid.archives.reading_options import choose
from xmaxid.archives.station_labels import ATTRIBUTES
from xmaxid.archives.station_series import Series, assemble
from xmaxid.archives.stations import SAME_PLACE
from xmaxid.errors import InputError
from xmaxid.labelled.ecmwf import VERSIONS
from xmaxid.units.conversion import usual_spelling
from xmaxid.units.dates import find_time, refuse_repeats

Files = Mapping[str, xr.DataArray]
"""Arrays by the name of their file."""


def join_files(files: Files) -> xr.DataArray:
    """One array. Files of the same sites stay on disk; others are read to be put on a common time axis."""
    first = next(iter(files.values()))
    if len(files) == 1:
        return first
    require_alike(files)
    time = find_time(first)
    files = in_one_calendar(files, time)
    mismatched = [where for where, array in files.items() if not same_sites(first, array, time)]
    if not mismatched:
        return _along_time(files, time)
    if set(first.dims) == {"station", time}:
        return _along_stations(files, time)
    cause = f"{next(iter(files))} and {mismatched[0]} are on different grids."
    raise InputError(f"{cause} Open them separately, or regrid one.")


def require_alike(files: Files) -> None:
    """Raise unless the files hold one variable, in the same units and on the same dimensions."""
    choose((str(array.name) for array in files.values()), None, "The set of files")
    _require_same(files, "units", [usual_spelling(str(array.attrs.get("units", ""))) for array in files.values()])
    _require_same(files, "dimensions", [sorted(map(str, array.dims)) for array in files.values()])


def _require_same(files: Files, what: str, found: Sequence[object]) -> None:
    for where, value in zip(files, found, strict=True):
        if value != found[0]:
            raise InputError(
                f"{next(iter(files))} and {where} differ in their {what}: {found[0] or 'none'} and {value or 'none'}. "
                "Convert one, or open them separately."
            )


def in_one_calendar(files: Files, time: str) -> Files:
    """NumPy dates join the cftime dates of files that go past 2262."""
    if all(array[time].dtype.kind != "O" for array in files.values()):
        return files
    calendars = [array[time].dt.calendar for array in files.values()]
    _require_same(files, "calendar", [name.replace("proleptic_gregorian", "standard") for name in calendars])
    calendar = next(array[time].dt.calendar for array in files.values() if array[time].dtype.kind == "O")
    return {where: array.convert_calendar(calendar, time, use_cftime=True) for where, array in files.items()}


def same_sites(first: xr.DataArray, other: xr.DataArray, time: str) -> bool:
    """Whether two arrays agree in all that does not vary in time, up to the rounding of single precision."""
    if any(first.sizes[dim] != other.sizes[dim] for dim in first.dims if dim != time):
        return False
    for name, coord in first.coords.items():
        if coord.ndim and time not in coord.dims and name in other.coords:
            ours, theirs = coord.values, other[name].values
            is_float = ours.dtype.kind == theirs.dtype.kind == "f" and ours.shape == theirs.shape
            if not (np.allclose(ours, theirs, 1e-6, 1e-5, True) if is_float else np.array_equal(ours, theirs)):
                return False
    return True


def _along_time(files: Files, time: str) -> xr.DataArray:
    ordered = sorted((where for where in files if files[where].size), key=lambda where: files[where][time].values[0])
    first = files[ordered[0]]
    static = {name: coord.variable for name, coord in first.coords.items() if time not in coord.dims}
    bare = [files[where].transpose(*first.dims).variable for where in ordered]
    times = np.concatenate([files[where][time].values for where in ordered])
    joined = xr.DataArray(xr.Variable.concat(bare, time), {**static, time: times}).rename(first.name)
    if all(VERSIONS in files[where].coords and files[where][VERSIONS].dims == (time,) for where in ordered):
        joined.coords[VERSIONS] = time, np.concatenate([files[where][VERSIONS].values for where in ordered])
    if (times[1:] > times[:-1]).all():
        return joined
    order = np.argsort(times, kind="stable")
    repeats = np.flatnonzero(times[order][1:] == times[order][:-1])
    if repeats.size:
        origins = np.repeat(ordered, [files[where].sizes[time] for where in ordered])[order]
        refuse_repeats(times[order], " and ".join(origins[repeats[0] : repeats[0] + 2]))
    return joined.isel({time: order})


def _along_stations(files: Files, time: str) -> xr.DataArray:
    first = next(iter(files.values()))
    facts = ({name: c.values for name, c in array.coords.items() if c.dims == ("station",)} for array in files.values())
    described = pd.concat(map(pd.DataFrame, facts)).astype({"station": str}).set_index("station")
    _refuse_namesakes(described)
    series = (
        Series(str(label), array[time].values, values, where)
        for where, array in files.items()
        for label, values in zip(array["station"].values, array.transpose("station", time).values, strict=True)
    )
    joined = assemble(series, str(first.name), first.attrs)
    table = described.groupby(level=0).first().loc[joined["station"].values.astype(str)]
    attrs = {name: coord.attrs for array in files.values() for name, coord in array.coords.items()}
    coords = {}
    for name, column in table.items():
        values = column.fillna("").to_numpy(str) if column.dtype.kind == "O" else column.to_numpy()
        coords[name] = xr.Variable("station", values, attrs[name])
    labels = table.index.to_numpy(str) if first["station"].dtype.kind == "U" else joined["station"].values
    return joined.assign_coords(coords | {"station": xr.Variable("station", labels, ATTRIBUTES["station"])})


def _refuse_namesakes(described: pd.DataFrame) -> None:
    positions = described.filter(["lon", "lat"]).groupby(level=0)
    apart = (positions.max() - positions.min() > SAME_PLACE).any(axis=1)
    if apart.any():
        cause = f"The files put the station {apart.idxmax()} in different places."
        raise InputError(f"{cause} Give each station an id of its own, in a variable with cf_role = 'timeseries_id'.")
