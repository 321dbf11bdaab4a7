"""Find where the sites are: longitude and latitude, a map projection, or a plane."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import cf_xarray  # noqa: F401  (registers the .cf accessor)
import numpy as np
import pyproj
import xarray as xr

from xmaxid.arrays import Floats
from xmaxid.errors import InputError, warn
from xmaxid.labelled.units import in_units

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)

LONGITUDE = {"standard_name": "longitude", "units": "degrees_east"}
LATITUDE = {"standard_name": "latitude", "units": "degrees_north"}
_USUAL_NAMES = {
    "longitude": ("lon", "longitude", "long", "lons", "nav_lon", "xlong"),
    "latitude": ("lat", "latitude", "lats", "nav_lat", "xlat"),
    "X": ("x", "rlon", "easting"),
    "Y": ("y", "rlat", "northing"),
}
_PROJECTED = {"X": ("grid_longitude", "projection_x_coordinate"), "Y": ("grid_latitude", "projection_y_coordinate")}
_ALTITUDE_NAMES = ("alt", "altitude", "elevation", "elev", "orog", "orography", "surface_altitude")
_ALTITUDE_STANDARD_NAMES = ("surface_altitude", "altitude", "height_above_mean_sea_level")


@dataclass(frozen=True)
class Position:
    """The names of the two coordinates that place the sites."""

    x: str
    y: str
    spherical: bool


def _find(data: xr.Dataset, key: str) -> str | None:
    """The variable that is the longitude, latitude, X or Y, by its usual name or else by its CF attributes."""
    variables = {str(name): variable for name, variable in data.variables.items() if variable.dtype.kind in "iuf"}
    names = [name for usual in _USUAL_NAMES[key] for name in variables if name.lower() == usual]
    if key in _PROJECTED:
        names += [name for name, v in variables.items() if v.attrs.get("standard_name") in _PROJECTED[key]]
        return next(iter(names or data.cf.axes.get(key, [])), None)
    rotated = _PROJECTED["X"] + _PROJECTED["Y"]
    names = names or sorted(data.set_coords(list(data.data_vars)).cf.coordinates.get(key, []))
    return next((name for name in names if data[name].attrs.get("standard_name") not in rotated), None)


def is_grid_mapping(variable: xr.Variable) -> bool:
    return not variable.ndim and bool({"grid_mapping_name", "crs_wkt", "spatial_ref"} & set(variable.attrs))


def grid_mapping(variables: Mapping[Hashable, xr.Variable]) -> str | None:
    """The name of the variable that describes the map projection."""
    return next((str(name) for name, variable in variables.items() if is_grid_mapping(variable)), None)


def altitude_name(variables: Mapping[Hashable, xr.Variable]) -> str | None:
    """The name of the ground's altitude. `height` is never taken: in CF files it is the sensor's, above ground."""
    numeric = {str(name): v for name, v in variables.items() if v.dtype.kind in "iuf"}
    names = [name for name, v in numeric.items() if v.attrs.get("standard_name") in _ALTITUDE_STANDARD_NAMES]
    usual = [name for usual in _ALTITUDE_NAMES for name in numeric if name.lower() == usual]
    return next(iter([name for name in usual if name in names] + names + usual), None)


def _unproject(data: xr.Dataset, x: str, y: str, mapping: str) -> dict[str, xr.Variable]:
    try:
        crs = pyproj.CRS.from_cf(data[mapping].attrs)
    except (pyproj.exceptions.CRSError, KeyError) as error:
        raise InputError(f"The grid mapping {mapping!r} cannot be read ({error}). Add 2-D lon and lat.") from None
    axes = [data[name].variable for name in (x, y)]
    if crs.is_projected:
        unit = f"{crs.axis_info[0].unit_conversion_factor} m"
        axes = [in_units(axis, unit, name) for axis, name in zip(axes, (x, y), strict=True)]
    sizes = {**axes[1].sizes, **axes[0].sizes}
    lon, lat = pyproj.Transformer.from_crs(crs, crs.source_crs or crs.geodetic_crs, always_xy=True).transform(
        *(axis.set_dims(sizes).values.astype(float) for axis in axes)
    )
    located = {"lon": xr.Variable(tuple(sizes), lon, LONGITUDE), "lat": xr.Variable(tuple(sizes), lat, LATITUDE)}
    if "grid_mapping_name" not in data[mapping].attrs:  # Well-known text alone, as GDAL writes it, is not CF.
        located[mapping] = xr.Variable((), data[mapping].values, crs.to_cf())
        for name, axis in ((x, "X"), (y, "Y")):
            (own,) = (attrs for attrs in crs.cs_to_cf() if attrs["axis"] == axis)
            located[name] = xr.Variable(data[name].dims, data[name].values, own | data[name].attrs)
    return located


def locate(data: xr.Dataset) -> tuple[xr.Dataset, Position] | None:
    """The data with its position as coordinates, and their names; None if it has no position."""
    lon, lat = _find(data, "longitude"), _find(data, "latitude")
    if lon and lat:
        for name, attrs in ((lon, LONGITUDE), (lat, LATITUDE)):
            if str(data[name].attrs.get("units")).lower() in ("rad", "radian", "radians"):
                data = data.assign_coords({name: (data[name].dims, np.degrees(data[name].values), attrs)})
        if float(abs(data[lat]).max()) > 90.001 or float(abs(data[lon]).max()) > 720:
            raise InputError(
                f"{lon!r} and {lat!r} are not degrees: a latitude is beyond ±90 or a longitude beyond ±720. "
                "Check that they are not swapped, or call planar coordinates 'x' and 'y'."
            )
        return data.set_coords([lon, lat]), Position(lon, lat, True)
    x, y = _find(data, "X"), _find(data, "Y")
    if not (x and y):
        return None
    if mapping := grid_mapping(data.variables):
        return data.set_coords([x, y, mapping]).assign_coords(_unproject(data, x, y, mapping)), Position(
            "lon", "lat", True
        )
    if (
        x == "rlon"
        or "degree" in str(data[x].attrs.get("units"))
        or data[x].attrs.get("standard_name") == "grid_longitude"
    ):
        raise InputError(
            f"{x!r} and {y!r} look like a rotated grid, but its grid mapping is not attached. Open the file with "
            "xmaxid.open_archive, or with xr.open_dataset(path, decode_coords='all')."
        )
    for variable in data.variables.values():
        if mapping := variable.attrs.get("grid_mapping") or variable.encoding.get("grid_mapping"):
            warn(
                f"The map projection {mapping!r} is not attached, so distances are taken on the plane of {x!r} and "
                f"{y!r}, in their unit. For km, open the file with xmaxid.open_archive, or with decode_coords='all'."
            )
            break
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
