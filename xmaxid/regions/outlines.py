"""The outline of a region, from a box, a geometry or a file, and the sites that lie inside it."""

import io
import math
import os
import struct
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import shapefile
import shapely
import shapely.geometry

from xmaxid.arrays import Array, Floats
from xmaxid.errors import InputError, Message, warn
from xmaxid.geometry.sites import Sites
from xmaxid.labelled.encodings import decode_text, read_json
from xmaxid.labelled.projections import WGS84

DIGITS = 7
"""Single precision holds so many digits. A site is inside if it is so when rounded to them, as 7.0999999 is to 7.1."""
POLE = 89.9  # Degrees. Outlines of Antarctica are closed along the pole, or just short of it.
ROUND_TRIP = 1e-3  # Degrees. A site that a projection does not bring back this near is outside its domain.
SHAPEFILE_PARTS = ("shp", "dbf", "prj")
MALFORMED = (OSError, ValueError, KeyError, TypeError, AttributeError, IndexError, struct.error, zipfile.BadZipFile)
UNREADABLE = (*MALFORMED, shapefile.ShapefileException, shapely.errors.ShapelyError, pyproj.exceptions.CRSError)


@dataclass(frozen=True)
class Outline:
    """Polygons that may overlap. Without a `crs` they are in degrees, or in the coordinates of planar data."""

    polygons: list[shapely.Polygon]
    crs: pyproj.CRS | None
    what: Message
    """The region, as a message names it."""

    def holds(self, sites: Sites) -> Array:
        """Whether each site is inside, or on the edge."""
        if not sites.spherical:
            self._check_planar()
            return self._holds(sites.x, sites.y)
        if self.crs is None:
            return self._holds_degrees(sites.x, sites.y)
        # The sites go to the outline: its edges are straight only there, and no pole or date line is in the way.
        transformer = pyproj.Transformer.from_crs(WGS84, self.crs, always_xy=True)
        x, y = (np.array(axis) for axis in transformer.transform(sites.x.tolist(), sites.y.tolist()))
        if self.crs.is_geographic and self.crs.axis_info[0].unit_name.lower() == "degree":
            return self._holds_degrees(x, y)
        lat = np.array(transformer.transform(x.tolist(), y.tolist(), direction="INVERSE")[1])
        inside = self._holds(np.where(np.abs(lat - sites.y) < ROUND_TRIP, x, np.nan), y)
        return inside | self._holds_beyond_the_edge(sites, transformer)

    def _holds_beyond_the_edge(self, sites: Sites, wrapping: pyproj.Transformer) -> Array:
        """An outline that is drawn over the edge of a world map runs on, as longitudes may run on past 180."""
        running = pyproj.Transformer.from_crs(WGS84, self.crs, always_xy=True, force_over=True)
        inside = np.zeros(len(sites.x), bool)
        for polygon in self.polygons:
            east, north = shapely.get_coordinates(polygon.exterior).T
            lon, lat = running.transform(east, north, direction="INVERSE")
            if np.isfinite(lon).all() and not np.allclose(wrapping.transform(lon, lat), running.transform(lon, lat)):
                west = lon.min() - ROUND_TRIP
                x, y = running.transform((west + (sites.x - west) % 360).tolist(), sites.y.tolist())
                inside |= replace(self, polygons=[polygon])._holds(np.array(x), np.array(y))
        return inside

    def _holds(self, x: Floats, y: Floats, size: float | None = None) -> Array:
        """`size` is that of the largest coordinate, which sets the rounding."""
        inside = np.zeros(len(x), bool)
        size = size or float(np.abs(shapely.total_bounds(self.polygons)).max()) or 1
        decimals = DIGITS - 1 - math.floor(math.log10(size))
        for east, north in ((x, y), (x.round(decimals), y.round(decimals))):
            for polygon in self.polygons:
                left, bottom, right, top = polygon.bounds
                near = ~inside & (east >= left) & (east <= right) & (north >= bottom) & (north <= top)
                shapely.prepare(polygon)
                inside[near] = shapely.intersects_xy(polygon, east[near], north[near])
        return inside

    def _holds_degrees(self, lon: Floats, lat: Floats) -> Array:
        west, south, east, north = shapely.total_bounds(self.polygons)
        if max(-south, north) > 90.001 or max(-west, east) > 720:
            raise InputError(
                self.what,
                f" is not in degrees: it spans {west:g} to {east:g} east and {south:g} to {north:g} north. Give "
                "longitudes and latitudes, in that order, or keep a shapefile's .prj file beside it.",
            )
        if any(map(_jumps, self.polygons)):
            raise InputError(
                self.what,
                " has an edge that spans over 180° of longitude, which could run either way round the globe. To "
                "cross the date line, let the longitudes run on (170 to 190); for a long edge, add a point along it.",
            )
        lon = lon - 360 * np.floor((lon - west) / 360)
        return np.asarray(np.any([self._holds(lon + turn, lat, 360) for turn in (-360, 0, 360)], axis=0))

    def _check_planar(self) -> None:
        if self.crs and self.crs.is_geographic:
            raise InputError(
                self.what,
                " is in degrees, but the data have only planar coordinates. Attach their grid mapping, or add 'lon' "
                "and 'lat' with assign_coords.",
            )
        if self.crs:
            warn(
                self.what,
                f" is in the projection {self.crs.name!r}. The data name none, and are taken to have the same, in "
                "the same unit. To be sure, attach their grid mapping.",
            )


def _jumps(polygon: shapely.Polygon) -> bool:
    """Whether the longitudes wrap along an edge. One whole turn, as in a band round the globe, is no wrap."""
    lon, lat = shapely.get_coordinates(polygon.exterior).T
    spans = np.abs(np.diff(lon))[np.minimum(np.abs(lat[1:]), np.abs(lat[:-1])) < POLE]
    spans = spans[spans > 180]
    return bool(spans.size) and not (np.allclose(spans, 360, rtol=0, atol=1e-4) and polygon.is_valid)


def is_geojson(region: Any) -> bool:
    keys = {"coordinates", "geometry", "geometries", "features"}
    return isinstance(region, Mapping) and isinstance(region.get("type"), str) and bool(keys & set(region))


def is_named(region: Any) -> bool:
    """Whether it is a dict of regions by their names."""
    return isinstance(region, Mapping) and not is_geojson(region)


def bounding_box(x: Array, y: Array) -> str:
    """That of some sites, as a message gives it."""
    edges = ", ".join(f"{edge(axis):g}" for axis in (x, y) for edge in (np.nanmin, np.nanmax))
    return f"(west, east, south, north) = ({edges})"


def read_outline(region: Any, spherical: bool, what: Message) -> Outline:
    """The outline of a box, a geometry or a file. All the features of a file make one region."""
    if isinstance(region, tuple | list | np.ndarray):
        return Outline([_box(region, spherical, what)], None, what)
    is_path = isinstance(region, str | os.PathLike)
    if is_path and not Path(region).expanduser().is_file():
        raise InputError(what, f" names no file: {str(region)!r}. Give the path of a GeoJSON file or a shapefile.")
    if not (is_path or is_geojson(region) or hasattr(region, "__geo_interface__")):
        raise InputError(
            what,
            " must be a boolean DataArray, a box (west, east, south, north), a shapely geometry, the path of a "
            f"GeoJSON file or shapefile, or a dict of these. It is of the type {type(region).__name__}.",
        )
    try:
        shapes, crs = _read_file(Path(region).expanduser()) if is_path else _read_object(region)
        crs = pyproj.CRS(crs) if crs else None
    except UNREADABLE as error:
        raise InputError(what, f" cannot be read as GeoJSON or a shapefile ({error}). Export it again.") from error
    polygons = [polygon for shape in shapes for polygon in _polygons(shape)]
    if not polygons or not np.isfinite(shapely.get_coordinates(polygons)).all():
        raise InputError(what, " has no polygon with finite corners. Give a point or a line an area with .buffer().")
    return Outline(polygons, crs, what)


def _box(box: Any, spherical: bool, what: Message) -> shapely.Polygon:
    edges = [np.asarray(edge)[()] for edge in box] if np.iterable(box) else []
    if len(edges) != 4 or not all(isinstance(edge, Real) and np.isfinite(edge) for edge in edges):
        raise InputError(what, " must be four numbers, (west, east, south, north). For several regions, give a dict.")
    west, east, south, north = map(float, edges)
    if south > north or (west > east and not spherical):
        raise InputError(what, f" has its edges out of order. {box} must be (west, east, south, north).")
    if west > east:
        east = west + (east - west) % 360
        if east - west > 180:
            cause = f" runs east from {west:g}°, over {east - west:g}° of longitude."
            warn(what, cause, f" If west and east are not swapped, give east as {east:g} to confirm that.")
    # Points along the edges tell a wide box from an outline that wraps.
    along = np.linspace(west, east, 9)
    return shapely.Polygon([*((x, south) for x in along), *((x, north) for x in along[::-1])])


def _read_file(path: Path) -> tuple[list[shapely.Geometry], Any]:
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
            found = [name for name in names if name.lower().endswith(".shp")]
            if len(found) != 1:
                raise ValueError(f"the archive holds {len(found)} shapefiles, not one")
            stem = found[0].lower().removesuffix("shp")
            parts = {name[-3:].lower(): name for name in names if name.lower()[:-3] == stem}
            return _read_shapefile({part: archive.read(parts[part]) for part in SHAPEFILE_PARTS if part in parts})
    if path.suffix.lower() == ".shp":
        beside = (path.with_suffix(f".{suffix}") for part in SHAPEFILE_PARTS for suffix in (part, part.upper()))
        return _read_shapefile({file.suffix[1:].lower(): file.read_bytes() for file in beside if file.is_file()})
    text, _ = decode_text(path.read_bytes())
    return _read_object(read_json(text))


def _read_shapefile(parts: Mapping[str, bytes]) -> tuple[list[shapely.Geometry], str | None]:
    shapes = shapefile.Reader(shp=io.BytesIO(parts["shp"])).shapes()
    deleted = _deleted_records(parts["dbf"]) if parts.get("dbf") else set()
    kept = [shape for number, shape in enumerate(shapes) if number not in deleted]
    drawn = [shapely.geometry.shape(shape) for shape in kept if shape and shape.shapeType != shapefile.NULL]
    projection, _ = decode_text(parts.get("prj", b""))
    return drawn, projection.strip() or None


def _deleted_records(dbf: bytes) -> set[int]:
    """An editor deletes a feature by an asterisk before its row of the table, and leaves its shape in the file."""
    count, header_size, row_size = struct.unpack_from("<IHH", dbf, 4)
    return {number for number, mark in enumerate(dbf[header_size::row_size][:count]) if mark == ord("*")}


def _read_object(region: Any) -> tuple[list[shapely.Geometry], Any]:
    if isinstance(region, shapely.Geometry):
        return [region], None
    if not isinstance(region, Mapping):  # Such as a GeoDataFrame.
        return list(_geometries(region.__geo_interface__)), getattr(region, "crs", None)
    # GeoJSON is in degrees, but its first version could name a projection, and GDAL still writes that.
    return list(_geometries(region)), region["crs"]["properties"]["name"] if region.get("crs") else None


def _geometries(node: Mapping[str, Any]) -> Iterator[shapely.Geometry]:
    for feature in node["features"] if node["type"] == "FeatureCollection" else [node]:
        if geometry := feature["geometry"] if feature["type"] == "Feature" else feature:
            yield shapely.geometry.shape(geometry)


def _polygons(shape: shapely.Geometry) -> Iterator[shapely.Polygon]:
    if isinstance(shape, shapely.Polygon) and not shape.is_empty:
        yield shape
    for part in getattr(shape, "geoms", ()):
        yield from _polygons(part)
