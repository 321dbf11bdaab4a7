"""Find where the sites are: longitude and latitude, a map projection, or a plane."""

import re
from dataclasses import dataclass

import cf_xarray  # noqa: F401  (registers the .cf accessor)
import numpy as np
import pyproj
import xarray as xr

from xmaxid.arrays import Floats
from xmaxid.errors import InputError, listing, warn
from xmaxid.labelled.coordinate_names import COORDINATE_NAMES, SENSOR_HEIGHTS, bare_name
from xmaxid.labelled.projections import (
    WGS84,
    Variables,
    grid_mapping,
    is_grid_mapping,
    is_plain,
    mappings_of,
    named_mappings,
    prime_meridian,
    read_crs,
    unproject,
)
from xmaxid.units.conversion import dequantified, in_units, is_length, to_degrees

LONGITUDE = {"standard_name": "longitude", "units": "degrees_east"}
LATITUDE = {"standard_name": "latitude", "units": "degrees_north"}
GLOBAL_SPAN = 300  # Degrees of longitude. Rotated grids are regional, and none is this wide.


@dataclass(frozen=True)
class Position:
    """The names of the two coordinates that place the sites."""

    x: str
    y: str
    spherical: bool


def _candidates(variables: Variables, role: str) -> tuple[list[str], list[str], list[str]]:
    """The numeric variables that may play a role: by a sure name, by CF's standard name, and by a station title."""
    known = COORDINATE_NAMES[role]
    numeric = {str(name): v.attrs.get("standard_name") for name, v in variables.items() if v.dtype.kind in "iuf"}
    named = [name for word in f"{known.usual} {known.of_grids}".split() for name in numeric if name.lower() == word]
    # An altitude enters a formula, which takes only identifiers.
    plain = [name for name in numeric if name.isidentifier() and numeric[name] != "height"]
    words = [word for word in known.of_stations.split() if word not in SENSOR_HEIGHTS]
    titled = [name for word in words for name in plain if bare_name(name) == word]
    return named, [name for name in numeric if numeric[name] in known.standard.split()], titled


def _find_axis(data: xr.Dataset, role: str) -> str | None:
    """The variable that is "x" or "y", by its name or else by its CF attributes."""
    named, standard, _ = _candidates(data.variables, role)
    return next(iter(named + standard or data.cf.axes.get(role.upper(), [])), None)


def _find_angle(data: xr.Dataset, role: str) -> str | None:
    """The variable that is "lon" or "lat", by its name or else by its CF attributes."""
    named, _, _ = _candidates(data.variables, role)
    key = COORDINATE_NAMES[role].standard
    return _first_angle(data, named or sorted(data.set_coords(list(data.data_vars)).cf.coordinates.get(key, [])))


def _titled_angle(data: xr.Dataset, role: str) -> str | None:
    """The same by a title of station lists, which is a weaker sign than a pair of axes."""
    _, _, titled = _candidates(data.variables, role)
    return _first_angle(data, titled)


def _first_angle(data: xr.Dataset, names: list[str]) -> str | None:
    """A projected axis is none."""
    projected = COORDINATE_NAMES["x"].standard.split() + COORDINATE_NAMES["y"].standard.split()
    return next((name for name in names if data[name].attrs.get("standard_name") not in projected), None)


def altitude_name(variables: Variables) -> str | None:
    """The name of the ground's altitude. `height` is never taken: in CF files it is the sensor's, above ground."""
    named, standard, titled = _candidates(variables, "alt")
    return next(iter([name for name in named if name in standard] + standard + named + titled), None)


def _with_one_mapping(data: xr.Dataset, mapping: str | None) -> xr.Dataset:
    """The data in which no other variable passes for the grid mapping, since results name one."""
    others = [name for name, variable in data.variables.items() if name != mapping and is_grid_mapping(variable)]
    return data.assign_coords({name: ((), data[name].values) for name in others}) if others else data


def _with_true_angles(data: xr.Dataset) -> xr.Dataset:
    """Correct the standard names of plain longitudes and latitudes that claim a rotated grid, as HadEX3's do."""
    x, y = (_find_axis(data, role) for role in ("x", "y"))
    if not (x and y) or data[x].attrs.get("standard_name") != "grid_longitude" or _find_angle(data, "lon"):
        return data
    mappings = mappings_of(data.variables, x)
    if not all(is_plain(read_crs(data[name].attrs, name)) for name in mappings):
        return data
    is_named = x in _candidates(data.variables, "lon")[0]
    is_east = x != "rlon" and bool(re.fullmatch(r"degrees?_?e(ast)?", str(data[x].attrs.get("units")).lower()))
    if not (is_named or is_east) or (named_mappings(data.variables) and not mappings):
        return data
    if not (is_east or mappings or float(data[x].max() - data[x].min()) > GLOBAL_SPAN):
        warn(
            f"{x!r} has the standard name of a rotated grid, but there is no grid mapping, so it is taken as a plain "
            "longitude. If it is one, give it the units 'degrees_east'; if not, attach the grid mapping."
        )
    return data.assign_coords({x: data[x].assign_attrs(LONGITUDE).variable, y: data[y].assign_attrs(LATITUDE).variable})


def _on_the_globe(data: xr.Dataset, lon: str, lat: str) -> xr.Dataset:
    """Data that have longitudes and latitudes, with these in degrees east of Greenwich and north."""
    for name, attrs in ((lon, LONGITUDE), (lat, LATITUDE)):
        angles = data[name].values
        if (degrees := to_degrees(angles, str(data[name].attrs.get("units")))) is not angles:
            data = data.assign_coords({name: (data[name].dims, degrees, attrs)})
    # The limits allow for rounding at a pole, and for longitudes that run on past one full turn.
    if bool((abs(data[lat]) > 90.001).any()) or bool((abs(data[lon]) > 720).any()):
        raise InputError(
            f"{lon!r} and {lat!r} are not degrees: a latitude is beyond ±90 or a longitude beyond ±720. "
            "Check that they are not swapped, or call planar coordinates 'x' and 'y'."
        )
    axis = lon
    if grid_mapping(data.variables):
        axis = _find_axis(data, "x") or lon
        found = mappings_of(data.variables, axis)
        data = _with_one_mapping(data, found[0] if len(found) == 1 else None)
    if axis == lon and (mapping := grid_mapping(data.variables)):
        is_rotated = data[mapping].attrs.get("grid_mapping_name") == "rotated_latitude_longitude"
        attrs = data[lon].attrs
        if is_rotated and lon in data.dims and "standard_name" not in attrs and attrs.get("units") == "degrees":
            raise InputError(
                f"{lon!r} and {lat!r} may be those of the rotated grid {mapping!r}. If so, rename them to 'rlon' and "
                "'rlat'; if not, give them the units 'degrees_east' and 'degrees_north'."
            )
        if meridian := prime_meridian(data[mapping].attrs, mapping):
            moved = (data[lon].dims, data[lon].values + meridian, LONGITUDE)
            data = data.assign_coords({lon: moved, mapping: ((), data[mapping].values, pyproj.CRS(WGS84).to_cf())})
    return data.set_coords([lon, lat])


def _unprojected(data: xr.Dataset, x: str, y: str, mapping: str) -> xr.Dataset:
    """Data on the axes of a grid mapping, with the coordinates `lon` and `lat`."""
    if taken := {name: f"r{name}" for name in (x, y) if name in ("lon", "lat")}:
        data, x, y = data.rename(taken), taken.get(x, x), taken.get(y, y)
    sizes = {**data[y].sizes, **data[x].sizes}
    axes = {name: data[name].variable.set_dims(sizes) for name in (x, y)}
    crs, lon, lat = unproject(axes, data[mapping].attrs, mapping)
    located = {"lon": xr.Variable(tuple(sizes), lon, LONGITUDE), "lat": xr.Variable(tuple(sizes), lat, LATITUDE)}
    if "grid_mapping_name" not in data[mapping].attrs:  # Well-known text alone, as GDAL writes it, is not CF.
        located[mapping] = xr.Variable((), data[mapping].values, crs.to_cf())
        for name, axis in ((x, "X"), (y, "Y")):
            axis_attrs = next((attrs for attrs in crs.cs_to_cf() if attrs["axis"] == axis), {})
            located[name] = xr.Variable(data[name].dims, data[name].values, axis_attrs | data[name].attrs)
    elif crs.is_projected:  # By these names a result knows its axes, and so names the mapping.
        for name, axis in ((x, "x"), (y, "y")):
            if name in data.dims and is_length(data[name].attrs.get("units")):
                attrs = {"standard_name": f"projection_{axis}_coordinate"} | data[name].attrs
                located[name] = xr.Variable(name, data[name].values, attrs)
    return _with_one_mapping(data, mapping).set_coords([x, y, mapping]).assign_coords(located)


def locate(data: xr.Dataset) -> tuple[xr.Dataset, Position] | None:
    """The data with its position as coordinates, and their names; None if it has no position."""
    data = dequantified(data)
    if any(variable.attrs.get("standard_name") == "grid_longitude" for variable in data.variables.values()):
        data = _with_true_angles(data)
    lon, lat = (_find_angle(data, role) for role in ("lon", "lat"))
    x, y = (None if lon and lat else _find_axis(data, role) for role in ("x", "y"))
    if not (lon and lat) and not (x and y):
        lon, lat = lon or _titled_angle(data, "lon"), lat or _titled_angle(data, "lat")
    if lon and lat:
        return _on_the_globe(data, lon, lat), Position(lon, lat, True)
    if not (x and y):
        return None
    if len(mappings := mappings_of(data.variables, x)) > 1:
        raise InputError(
            f"The data have several grid mappings ({listing(mappings)}), and do not say which is that of {x!r} and "
            f"{y!r}. Name it in the attribute 'grid_mapping', or drop the others."
        )
    if mappings:
        return _unprojected(data, x, y, mappings[0]), Position("lon", "lat", True)
    data = _with_one_mapping(data, None)
    attrs = data[x].attrs
    if x == "rlon" or "degree" in str(attrs.get("units")) or attrs.get("standard_name") == "grid_longitude":
        raise InputError(
            f"{x!r} and {y!r} look like a rotated grid, but its grid mapping is not attached. Open the file with "
            "xmaxid.open_archive, or with xr.open_dataset(path, decode_coords='all')."
        )
    if named := named_mappings(data.variables):
        mapping = next((name for name, axes in named.items() if x in axes), next(iter(named)))
        warn(
            f"The map projection {mapping!r} is not attached, so distances are taken on the plane of {x!r} and "
            f"{y!r}, in their unit. For km, open the file with xmaxid.open_archive, or with decode_coords='all'."
        )
    if data[y].attrs.get("units") != data[x].attrs.get("units"):
        data = data.assign_coords({y: in_units(data[y].variable, data[x].attrs.get("units"), y)})
    return data.set_coords([x, y]), Position(x, y, False)


def central_longitude(lon: Floats) -> float:
    """The middle of the shortest arc that holds every longitude, in [-180, 180)."""
    around = np.unique((lon[np.isfinite(lon)] + 180) % 360 - 180)
    gaps = np.diff(around, prepend=around[-1] - 360)
    widest = int(np.argmax(gaps > gaps.max() - 1e-6))
    return float((around[widest] + (360 - gaps[widest]) / 2 + 180) % 360 - 180)


def unwrap(lon: Floats, centre: float) -> Floats:
    """Longitudes within 180° of `centre`, so that a surface is continuous across the date line."""
    return np.asarray(lon - 360 * np.floor((lon - centre + 180) / 360))
