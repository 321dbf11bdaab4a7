"""Read CF's grid mappings, and turn their coordinates into longitudes and latitudes on WGS84."""

import math
import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from xmaxid.arrays import Floats
from xmaxid.errors import InputError, listing, warn
from xmaxid.units.conversion import is_length
from xmaxid.units.udunits import parse_unit

Variables = Mapping[Hashable, xr.Variable]
WGS84 = "EPSG:4326"
WELL_KNOWN_TEXTS = ("crs_wkt", "spatial_ref")
OTHER_TEXTS = ("esri_pe_string", "epsg_code", "EPSG_code", "epsg", "proj4", "proj4_params", "proj4string", "proj4text")
"""These attributes are not CF's, and count only where CF's do not suffice."""
LONGITUDES = (
    "longitude_of_projection_origin",
    "longitude_of_central_meridian",
    "straight_vertical_longitude_from_pole",
)
SCALES = ("scale_factor_at_projection_origin", "scale_factor_at_central_meridian")
"""Files use the names in each of these two groups for each other, where pyproj reads one and takes a default."""
ORIGIN = "latitude_of_projection_origin"
CONES = ("lambert_conformal_conic", "albers_conical_equal_area")
CENTRED = ("lambert_azimuthal_equal_area", "azimuthal_equidistant", "stereographic", "orthographic")
LARGEST_FALSE_ORIGIN = 7e7  # Metres. The false easting of the last Gauss-Krüger zone is 60,500 km.
EARTH_RADII = (6.3e6, 6.4e6)  # Metres. Every figure of the Earth lies between these.


def is_grid_mapping(variable: xr.Variable) -> bool:
    return not variable.ndim and bool({"grid_mapping_name", *WELL_KNOWN_TEXTS, *OTHER_TEXTS} & set(variable.attrs))


def grid_mapping(variables: Variables) -> str | None:
    """The name of the variable that describes the map projection. Located data have one at most."""
    return next((str(name) for name, variable in variables.items() if is_grid_mapping(variable)), None)


def named_mappings(variables: Variables) -> dict[str, list[str]]:
    """The grid mappings that the variables name, each with its coordinates if the form is "crs: x y other: lat lon"."""
    named: dict[str, list[str]] = {}
    for variable in variables.values():
        text = str(variable.attrs.get("grid_mapping") or variable.encoding.get("grid_mapping") or "").strip()
        entries = re.findall(r"([^\s:]+)\s*:((?:\s*[^\s:]+(?![^\s:]|\s*:))*)", text)
        named |= {name: axes.split() for name, axes in entries or [(name, "") for name in text.split()]}
    return named


def mappings_of(variables: Variables, x: str | None) -> list[str]:
    """The attached grid mappings that may describe the axis `x`. Several mean that the data leave it open."""
    attached = [str(name) for name, variable in variables.items() if is_grid_mapping(variable)]
    named = named_mappings(variables)
    found = [name for name in attached if x in named.get(name, [])]
    found = found or [name for name in attached if named.get(name) == []]
    found = found or [name for name in attached if x is None or name not in named]
    if len(found) > 1:
        try:
            systems = {name: read_crs(variables[name].attrs, name) for name in found}
        except InputError:
            return found
        found = [name for name in found if not is_plain(systems[name])] or found
        found = found[:1] if all(systems[name] == systems[found[0]] for name in found) else found
    return found


def is_plain(crs: pyproj.CRS) -> bool:
    """Whether the coordinates of a system are longitude and latitude about the Earth's own poles."""
    crs = crs.source_crs if crs.is_bound and crs.source_crs else crs
    return crs.is_geographic and not crs.is_derived


def read_crs(attrs: Mapping[Any, Any], name: str, metres: float = 1.0) -> pyproj.CRS:
    """The horizontal system of a grid mapping whose x is in units of so many `metres`."""
    texts = [
        [attrs[key] for key in keys if str(attrs.get(key, "")).strip()] for keys in (WELL_KNOWN_TEXTS, OTHER_TEXTS)
    ]
    sources: list[Any] = [*texts[0], *([attrs] if "grid_mapping_name" in attrs else []), *texts[1]]
    reasons = []
    for source in sources:
        try:
            if source is attrs:
                crs = pyproj.CRS.from_cf(_parameters(attrs, metres))
            else:
                crs = pyproj.CRS(source if isinstance(source, str) else int(np.ravel(source)[0]))
            crs = crs.sub_crs_list[0] if crs.is_compound else crs
            if crs.ellipsoid is None or not EARTH_RADII[0] < crs.ellipsoid.semi_major_metre < EARTH_RADII[1]:
                raise ValueError("it does not give the size of the Earth in metres")
            return crs
        except (pyproj.exceptions.ProjError, KeyError, TypeError, ValueError) as error:
            reasons.append(f"it lacks {error}" if isinstance(error, KeyError) else str(error)[:200])
    reason = listing(reasons) or "it is empty"
    raise InputError(f"The grid mapping {name!r} cannot be read ({reason}). Correct it, or add 2-D lon and lat.")


def _parameters(attrs: Mapping[Any, Any], metres: float) -> dict[str, Any]:
    """CF's parameters in the form in which pyproj reads them as they are meant."""
    given = {key: _plain(value) for key, value in attrs.items() if key not in WELL_KNOWN_TEXTS}
    kind = given["grid_mapping_name"] = str(given["grid_mapping_name"]).strip().lower()
    for group in (LONGITUDES, SCALES):
        if stated := [given[key] for key in group if key in given]:
            given = dict.fromkeys(group, stated[0]) | given
    needed = [LONGITUDES[0], ORIGIN] if kind in CENTRED else [LONGITUDES[1]] * (kind in (*CONES, "transverse_mercator"))
    if kind in CONES:
        parallels = np.ravel(given["standard_parallel"]).tolist()
        if len(parallels) == 1:  # pyproj would ignore the origin, or put a second parallel on the equator.
            given = {ORIGIN: parallels[0]} | given | {"standard_parallel": 2 * parallels}
        needed.append(ORIGIN)
    if missing := [key for key in needed if key not in given]:
        raise KeyError(missing[0])
    if kind == "polar_stereographic" and {"standard_parallel", ORIGIN} <= set(given):
        given["standard_parallel"] = math.copysign(given["standard_parallel"], given[ORIGIN])
    if kind == "lambert_cylindrical_equal_area" and SCALES[0] in given:
        # pyproj would find the parallel of that scale on another figure of the Earth than the file's.
        scale = given.pop(SCALES[0])
        given.setdefault("standard_parallel", _parallel_of_scale(scale, given))
    if kind == "oblique_mercator" and given.get("azimuth_of_central_line"):
        warn(
            "CF does not say how the axes of an oblique Mercator grid are turned, and y is taken along its central "
            "line. Check the longitudes and latitudes, or give the grid mapping a crs_wkt."
        )
    # CF gives the false origin in the units of x. Some files give metres all the same, which shows by its size.
    false = {key: float(given[key]) for key in ("false_easting", "false_northing") if key in given}
    if all(abs(value) * metres < LARGEST_FALSE_ORIGIN for value in false.values()):
        given |= {key: value * metres for key, value in false.items()}
    if str(given.get("prime_meridian_name")).lower() == "paris":  # pyproj writes its longitude in grads.
        given.pop("longitude_of_prime_meridian", None)
    if isinstance(shift := given.get("towgs84"), list):
        given["towgs84"] = shift + [0.0] * (7 - len(shift))
    return given


def _parallel_of_scale(scale: float, given: Mapping[str, Any]) -> float:
    """The latitude at which a cylinder with this scale on the equator cuts the Earth."""
    earth: Any = pyproj.CRS.from_cf({**given, "grid_mapping_name": "latitude_longitude"}).ellipsoid
    squared_eccentricity = 1 - (earth.semi_minor_metre / earth.semi_major_metre) ** 2
    return math.degrees(math.asin(math.sqrt((1 - scale**2) / (1 - scale**2 * squared_eccentricity))))


def _plain(value: Any) -> Any:
    """An attribute as a Python number or a list of them, also if it was written as text; other text as it is."""
    try:
        numbers = [
            float(item) for item in (value.replace(",", " ").split() if isinstance(value, str) else np.ravel(value))
        ]
    except (TypeError, ValueError):
        return value
    return numbers[0] if len(numbers) == 1 else numbers or value


def unproject(
    axes: Mapping[str, xr.Variable], attrs: Mapping[Any, Any], name: str
) -> tuple[pyproj.CRS, Floats, Floats]:
    """The system, and the longitude and latitude at x and y, which have one shape. A point off the Earth is NaN."""
    units = [str(axis.attrs.get("units", "")).strip() for axis in axes.values()]
    sizes = [_size(text, attrs) for text in units]
    is_angular = _is_angle(units[0]) and "perspective_point_height" not in attrs
    crs = read_crs(attrs, name, 1.0 if is_angular else sizes[0] or 1.0)
    values = []
    for (label, axis), text, size in zip(axes.items(), units, sizes, strict=True):
        is_scan = text.lower().startswith("rad") and "perspective_point_height" in attrs
        if (text and not is_length(text) and not is_scan) if crs.is_projected else is_length(text):
            raise InputError(
                f"{label!r} is in {text!r}, but the grid mapping {name!r} needs "
                f"{'lengths' if crs.is_projected else 'degrees'}. Correct its units, or add 2-D lon and lat."
            )
        factor = size / crs.axis_info[0].unit_conversion_factor if size else 1.0
        values.append(axis.values.astype(float) * (1.0 if math.isclose(factor, 1) else factor))
    try:
        lon, lat = np.array(pyproj.Transformer.from_crs(crs, WGS84, always_xy=True).transform(*values))
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"The grid mapping {name!r} cannot be inverted ({error}). Add 2-D lon and lat.") from None
    on_earth = np.isfinite(lon) & (np.abs(lat) <= 90.001)  # The limit allows for rounding at a pole.
    if on_earth.size and not (on_earth.any() if crs.is_projected else on_earth[np.isfinite(sum(values))].all()):
        raise InputError(
            f"{listing(map(repr, axes))} do not lie on the Earth in the grid mapping {name!r}. Check their units, "
            "and that the mapping is theirs."
        )
    return crs, np.where(on_earth, lon, np.nan), np.where(on_earth, lat, np.nan)


def _is_angle(units: str) -> bool:
    return units.lower().startswith(("deg", "rad", "°"))


def _size(units: str, attrs: Mapping[Any, Any]) -> float | None:
    """A unit of x or y in metres or radians. A satellite's scanning angle becomes metres by its height."""
    unit = parse_unit(units) if is_length(units) or _is_angle(units) else None
    if unit and _is_angle(units) and "perspective_point_height" in attrs:
        return unit.scale * float(attrs["perspective_point_height"])
    return unit.scale if unit else None


def prime_meridian(attrs: Mapping[Any, Any], name: str) -> float:
    """Degrees east of Greenwich from which a mapping of plain longitudes counts them; 0 for any other mapping."""
    texts = " ".join(str(attrs.get(key, "")) for key in (*WELL_KNOWN_TEXTS, *OTHER_TEXTS))
    is_named = str(attrs.get("prime_meridian_name", "greenwich")).lower() not in ("greenwich", "unknown", "undefined")
    is_moved = _plain(attrs.get("longitude_of_prime_meridian", 0)) or re.search(r'PRIMEM\["(?!Greenwich)|\+pm=', texts)
    if attrs.get("grid_mapping_name", "latitude_longitude") != "latitude_longitude" or not (is_named or is_moved):
        return 0.0
    crs = read_crs(attrs, name)
    meridian: Any = crs.prime_meridian
    return math.degrees(meridian.longitude * meridian.unit_conversion_factor) if meridian and is_plain(crs) else 0.0
