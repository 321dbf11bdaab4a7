"""netCDF and Zarr: grids, and stations in every CF timeSeries layout."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from xmaxid.archives.netcdf import conventions
from xmaxid.archives.netcdf.members import join_members
from xmaxid.archives.netcdf.stores import CLASSIC, HDF5, lazy_values, open_store
from xmaxid.archives.reading_options import NoSuchVariable, Options
from xmaxid.archives.sources import Source, reading
from xmaxid.archives.station_labels import ATTRIBUTES, position_roles
from xmaxid.archives.station_series import assemble, split_by_station
from xmaxid.archives.stations import StationList
from xmaxid.arrays import Array
from xmaxid.errors import InputError
from xmaxid.labelled import ecmwf
from xmaxid.labelled.projections import named_mappings
from xmaxid.labelled.runs import Run, require_one_climate
from xmaxid.labelled.time_bounds import notes_on_steps
from xmaxid.labelled.validity import Validity
from xmaxid.units.dates import is_dates, refuse_repeats, warn_of_step_numbers
from xmaxid.units.time_units import counts_from_a_date

INHERITED = ("source", "references", "license", "variant_label")
"""A variable inherits these attributes of its file, which credit it or name its ensemble member."""
Coordinates = dict[Hashable, xr.Variable]


def recognises(source: Source) -> bool:
    """Whether a source is netCDF or Zarr."""
    return source.is_store or source.head.startswith((*CLASSIC, HDF5))


def read(sources: Sequence[Source], options: Options, listed: StationList) -> xr.DataArray:
    """One variable from one file or many. Among many, those that hold only other variables are passed over."""
    arrays, runs, absences = {}, {}, []
    for source in sources:
        try:
            arrays[str(source)], runs[str(source)] = _read_file(source, options.variable)
        except NoSuchVariable as absence:
            absences.append(absence)
    if not arrays:
        raise absences[0]
    # Files of stations that name no experiment may use "source_id" or "model" for their instruments.
    require_one_climate({key: run for key, run in runs.items() if run.experiment or "station" not in arrays[key].dims})
    return join_members(arrays, runs)


def _read_file(source: Source, variable: str | None) -> tuple[xr.DataArray, Run]:
    """One variable of one file, with its sites and, if it has them, its times; and the simulation that it is from."""
    where = str(source)
    with open_store(source) as dataset, reading(where):
        if variable in dataset.coords and variable not in dataset.dims:
            dataset = dataset.reset_coords(variable)
        name = conventions.choose_variable(dataset, variable, where)
        dataset = _with_single_time(dataset, name)
        time = conventions.find_time_variable(dataset, name)
        owners = None if time is None else _owners(dataset, name, time, where)
        if owners is None:
            array = _rectangular(dataset, name, time, source)
        else:
            array = _ragged(dataset, name, time, *owners, source)
        if f"I_{name}" in dataset and (bucket := dataset.attrs.get("BUCKET_MM", 0)) > 0 and name.startswith("RAIN"):
            # WRF empties its totals of rain by the bucket, and counts how often.
            buckets = _rectangular(dataset, f"I_{name}", time, source)
            array = array.copy(data=array.data + np.float64(bucket) * buckets.data)
        edges = None if time is None else conventions.time_bounds(dataset, time)
        if edges is not None and np.ptp(edges, axis=-1).all():
            array.attrs |= notes_on_steps(array, edges)
        elif ecmwf.is_old_download(dataset, name):
            array = ecmwf.with_versions(array)
    array.attrs = {key: dataset.attrs[key] for key in INHERITED if key in dataset.attrs} | array.attrs
    return ecmwf.merge_versions(array), Run.of(array, dataset.attrs)


def _with_single_time(dataset: xr.Dataset, name: str) -> xr.Dataset:
    """Give a time dimension to a file of one field, whose time is a scalar."""
    scalars = [time for time in conventions.time_variables(dataset) if dataset[time].ndim == 0]
    if not scalars or conventions.find_time_variable(dataset, name) is not None:
        return dataset
    dataset = dataset.set_coords(scalars[0])
    return dataset.assign({name: dataset[name].expand_dims(scalars[0])})


def _rectangular(dataset: xr.Dataset, name: str, time: Hashable | None, source: Source) -> xr.DataArray:
    """A grid, stations that share their times, or a single series."""
    stored, roles = dataset[name].variable, conventions.find_site_variables(dataset)
    time_dims = () if time is None else dataset[time].dims
    site_dims = [dim for dim in stored.dims if dim not in time_dims]
    coords = _static_coordinates(dataset, name, site_dims, source)
    array = xr.DataArray(lazy_values(stored, str(source)), coords, stored.dims, attrs=stored.attrs).rename(name)
    if time is not None:
        array = _with_times(array, dataset, time, source)
    roles = {role: label for role, label in roles.items() if label in coords}
    position_dims = [set(coords[roles[role]].dims) for role in position_roles(roles)]
    if "station" in roles and not position_dims:
        position_dims = [set(coords[roles["station"]].dims)]
    spread = set().union(*position_dims)
    array = array.squeeze([dim for dim in site_dims if array.sizes[dim] == 1 and dim not in spread])
    if not position_dims or len(spread) > 1:
        return array
    return _as_stations(array, next(iter(spread), None), roles, source)


def _static_coordinates(dataset: xr.Dataset, name: str, site_dims: Sequence[Hashable], source: Source) -> Coordinates:
    """All that describes the sites, whether or not the file declares it a coordinate."""
    mappings = named_mappings({name: dataset[name].variable})
    roles = conventions.find_site_variables(dataset).values()
    coords: Coordinates = {}
    for other, variable in dataset.variables.items():
        if other in mappings and variable.size == 1:
            coords[other] = xr.Variable((), np.int32(0), variable.attrs)
        elif other != name and set(variable.dims) <= set(site_dims) and not conventions.is_layout(variable):
            is_wanted = variable.ndim or other in dataset.coords or other in roles
            if is_wanted and not counts_from_a_date(variable.attrs.get("units")):
                attrs = {key: value for key, value in variable.attrs.items() if key != "bounds"}
                values = conventions.as_text(variable.values, source)
                if values.dtype.kind == "f":
                    values = Validity.of(variable).without_codes(values, f"The coordinate {other}")
                coords[other] = xr.Variable(variable.dims, values, attrs)
    return coords


def _with_times(array: xr.DataArray, dataset: xr.Dataset, time: Hashable, source: Source) -> xr.DataArray:
    where = str(source)
    stamps = conventions.time_stamps(dataset, time)
    times = conventions.decode_stamps(stamps, where)
    warn_of_step_numbers(time, times, where)
    (stored_dim,) = stamps.dims
    times_too = conventions.time_variables(dataset)
    for name, other in dataset.coords.items():
        varies = stored_dim in other.dims and set(other.dims) <= set(array.dims)
        if varies and other.dtype.kind in "iuf" and name not in times_too and name != stored_dim:
            array.coords[name] = other.dims, lazy_values(other.variable, where, keep_integers=True), other.attrs
    versions = dataset.variables.get(ecmwf.VERSIONS)
    if versions is not None and versions.dims == (stored_dim,):
        array = array.assign_coords({ecmwf.VERSIONS: (stored_dim, conventions.as_text(versions.values, source))})
    dim = "time" if is_dates(times) else "year"
    array = array.rename({} if stored_dim == dim else {stored_dim: dim}).assign_coords({dim: times})
    if not (times[1:] > times[:-1]).all():
        array = array.sortby(dim)
        refuse_repeats(array[dim].values, where)
    return array


def _as_stations(array: xr.DataArray, dim: Hashable | None, roles: dict[str, str], source: Source) -> xr.DataArray:
    """Put stations on the dimension `station`, with our names for what describes them."""
    static = {name: coord.variable for name, coord in array.coords.items() if set(coord.dims) <= {dim}}
    described = _station_coordinates(static, dim, roles, source)
    array = array.drop_vars([name for name in static if name in roles.values() or static[name].ndim])
    if dim is None:
        return array.expand_dims("station").assign_coords(described)
    return array.rename({} if dim == "station" else {dim: "station"}).assign_coords(described)


def _station_coordinates(
    static: Coordinates, dim: Hashable | None, roles: dict[str, str], source: Source
) -> Coordinates:
    size = max((variable.size for variable in static.values()), default=1)
    roles = {role: name for role, name in roles.items() if name in static and static[name].size == size}
    if "station" not in roles and dim in static and dim not in roles.values():
        roles["station"] = str(dim)
    coords: Coordinates = {
        name: xr.Variable("station", variable.values, variable.attrs)
        for name, variable in static.items()
        if variable.ndim and name not in roles.values()
    }
    coords |= {role: conventions.station_coordinate(role, static[name], str(source)) for role, name in roles.items()}
    if "station" not in roles:
        names = coords["station_name"].values if "station_name" in coords else np.array([])
        fallback = np.arange(size) if dim is not None else np.array([source.name.rsplit(".", 1)[0]])
        labels = names if len(set(names)) == size else fallback
        coords["station"] = xr.Variable("station", labels, ATTRIBUTES["station"])
    labels, counts = np.unique(coords["station"].values, return_counts=True)
    if counts.max(initial=0) > 1:
        repeated = labels[counts.argmax()]
        raise InputError(f"{source}: the station {repeated} occurs more than once. Give each its own id.")
    return coords


def _owners(dataset: xr.Dataset, name: str, time: Hashable, where: str) -> tuple[Hashable, Array] | None:
    """Where stations have their own times: the stations' dimension, and the station of each value."""
    stored = dataset[name]
    for other, variable in dataset.variables.items():
        if (variable.attrs.get("sample_dimension"),) == stored.dims:
            counts = np.nan_to_num(variable.values).astype(np.int64)
            if counts.min() < 0 or counts.sum() > stored.size or stored[int(counts.sum()) :].notnull().any():
                raise InputError(f"{where}: {other} counts {counts.sum()} values, but there are {stored.size}.")
            return variable.dims[0], np.repeat([*range(counts.size), -1], [*counts, stored.size - counts.sum()])
        if "instance_dimension" in variable.attrs and variable.dims == stored.dims:
            dim, owners = variable.attrs["instance_dimension"], variable.values
            if (owners < 0).any() or (owners >= dataset.sizes[dim]).any():
                raise InputError(f"{where}: {other} must count the {dataset.sizes[dim]} stations from 0, and does not.")
            return dim, np.nan_to_num(owners, nan=-1).astype(np.int64)
    if dataset[time].ndim == 1:
        return None
    positions = [dataset[label].dims for label in conventions.find_site_variables(dataset).values()]
    dims = [dim for dim in dataset[time].dims if (dim,) in positions]
    if len(dims) != 1 or stored.ndim != 2:
        raise InputError(f"{where}: {time} has two dimensions, but not as CF station series have. Give it one.")
    numbers = xr.Variable(dims[0], np.arange(dataset.sizes[dims[0]]))
    return dims[0], numbers.set_dims(dict(stored.sizes)).values.ravel()


def _ragged(
    dataset: xr.Dataset, name: str, time: Hashable, dim: Hashable, owners: Array, source: Source
) -> xr.DataArray:
    stored, where = dataset[name].variable, str(source)
    static = _static_coordinates(dataset, name, [dim], source)
    coords = _station_coordinates(static, dim, conventions.find_site_variables(dataset), source)
    stamps = conventions.time_stamps(dataset, time).transpose(*stored.dims)
    numbers, values = stamps.values.ravel(), Validity.of(stored).mask(stored.values, where).ravel()
    # Times that were never written hold netCDF's default fill: huge in 64 bits or as a float, or -2**31 + 1.
    used = (owners >= 0) & (np.abs(numbers.astype(float)) < 1e18) & (numbers != np.iinfo(np.int32).min + 1)
    if not used.any():
        raise InputError(f"{where} holds no value of {name} that has a station and a time.")
    distinct, inverse = np.unique(numbers[used], return_inverse=True)
    times = conventions.decode_stamps(xr.Variable("time", distinct, stamps.attrs), where)
    labels = coords["station"].values
    series = split_by_station(owners[used], times[inverse], values[used], where)
    array = assemble((replace(part, station=str(labels[int(part.station)])) for part in series), name, stored.attrs)
    rows = {str(label): row for row, label in enumerate(labels)}
    order = [rows[str(label)] for label in array["station"].values]
    mappings = {key: static[key] for key in named_mappings({name: stored}) if key in static}
    return array.assign_coords(mappings | {key: coord[order] for key, coord in coords.items()})
