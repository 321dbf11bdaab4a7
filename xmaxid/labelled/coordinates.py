"""Find where the sites are: longitude and latitude, a map projection, or a plane."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import cf_xarray  # noqa: F401  (registers the .cf accessor)
import numpy as np
import pyproj
import xarray as xr

from xmaxid.arrays import Floats
from xmaxid.errors import InputError, warn
from xmaxid.labelled.coordinate_names import COORDINATE_NAMES, SENSOR_HEIGHTS, bare_name
from xmaxid.labelled.units import in_units

LONGITUDE = {"standard_name": "longitude", "units": "degrees_east"}
LATITUDE = {"standard_name": "latitude", "units": "degrees_north"}
Variables = Mapping[Hashable, xr.Variable]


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


def _find_angle(data: xr.Dataset, role: str, take_titles: bool) -> str | None:
    """The variable that is "lon" or "lat", by its name or else by its CF attributes. A projected axis is neither."""
    named, _, titled = _candidates(data.variables, role)
    key = COORDINATE_NAMES[role].standard
    names = named or sorted(data.set_coords(list(data.data_vars)).cf.coordinates.get(key, []))
    projected = COORDINATE_NAMES["x"].standard.split() + COORDINATE_NAMES["y"].standard.split()
    names += titled if take_titles else []
    return next((name for name in names if data[name].attrs.get("standard_name") not in projected), None)


def is_grid_mapping(variable: xr.Variable) -> bool:
    return not variable.ndim and bool({"grid_mapping_name", "crs_wkt", "spatial_ref"} & set(variable.attrs))


def grid_mapping(variables: Variables) -> str | None:
    """The name of the variable that describes the map projection."""
    return next((str(name) for name, variable in variables.items() if is_grid_mapping(variable)), None)


def altitude_name(variables: Variables) -> str | None:
    """The name of the ground's altitude. `height` is never taken: in CF files it is the sensor's, above ground."""
    named, standard, titled = _candidates(variables, "alt")
    return next(iter([name for name in named if name in standard] + standard + named + titled), None)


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
            (axis_attrs,) = (attrs for attrs in crs.cs_to_cf() if attrs["axis"] == axis)
            located[name] = xr.Variable(data[name].dims, data[name].values, axis_attrs | data[name].attrs)
    return located


def locate(data: xr.Dataset) -> tuple[xr.Dataset, Position] | None:
    """The data with its position as coordinates, and their names; None if it has no position."""
    lon, lat = (_find_angle(data, role, take_titles=False) for role in ("lon", "lat"))
    x, y = (None if lon and lat else _find_axis(data, role) for role in ("x", "y"))
    if not (lon and lat) and not (x and y):
        lon, lat = (_find_angle(data, role, take_titles=True) for role in ("lon", "lat"))
    if lon and lat:
        for name, attrs in ((lon, LONGITUDE), (lat, LATITUDE)):
            if str(data[name].attrs.get("units")).lower() in ("rad", "radian", "radians"):
                data = data.assign_coords({name: (data[name].dims, np.degrees(data[name].values), attrs)})
        # The limits allow for rounding at a pole, and for longitudes that run on past one full turn.
        if float(abs(data[lat]).max()) > 90.001 or float(abs(data[lon]).max()) > 720:
            raise InputError(
                f"{lon!r} and {lat!r} are not degrees: a latitude is beyond ±90 or a longitude beyond ±720. "
                "Check that they are not swapped, or call planar coordinates 'x' and 'y'."
            )
        return data.set_coords([lon, lat]), Position(lon, lat, True)
    if not (x and y):
        return None
    if mapping := grid_mapping(data.variables):
        located = data.set_coords([x, y, mapping]).assign_coords(_unproject(data, x, y, mapping))
        return located, Position("lon", "lat", True)
    attrs = data[x].attrs
    if x == "rlon" or "degree" in str(attrs.get("units")) or attrs.get("standard_name") == "grid_longitude":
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
