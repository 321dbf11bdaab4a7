"""Points that fill an outline evenly."""

from typing import Any

import numpy as np
import pyproj
import shapely

from xmaxid.arrays import Floats
from xmaxid.errors import InputError, Message
from xmaxid.geometry.sampling import even_shares
from xmaxid.geometry.sites import Sites
from xmaxid.labelled.projections import WGS84
from xmaxid.regions.outlines import Outline, read_outline

_MOST_TRIED = 4_000_000  # Points in the box around a thin polygon, which then gets fewer places.


def places_among(sites: Sites, region: Any, what: Message, count: int) -> Sites:
    """The `even_places` of a box, a geometry or a file, in the coordinates of the sites."""
    outline = read_outline(region, sites.spherical, what)
    outline.holds(sites)  # It refuses an outline whose coordinates cannot be those of the sites.
    return even_places(outline, sites.spherical, count)


def even_places(outline: Outline, spherical: bool, count: int) -> Sites:
    """About `count` points that each stand for the same area. They lie on a Fibonacci lattice, which has no rows."""
    in_degrees = spherical and (outline.crs is None or outline.crs.is_geographic)
    whole = shapely.union_all(shapely.make_valid(outline.polygons))
    if in_degrees:  # Areas are true in longitude and the sine of the latitude. Short edges stay straight there.
        whole = shapely.transform(shapely.segmentize(whole, 0.1), _to_equal_area)
    if not whole.area:
        raise InputError(outline.what, " has no area. Give a point or a line one with .buffer().")
    polygons = shapely.get_parts(whole)
    boxes = shapely.area(shapely.envelope(polygons))
    density, found = min(count / whole.area, _MOST_TRIED / boxes.sum()), []
    # Rounding the running total gives many small islands their share of the points between them.
    for polygon, tried in zip(polygons, np.diff(np.round(density * np.cumsum(boxes)), prepend=0), strict=True):
        (west, south, east, north), number = polygon.bounds, np.arange(tried) + 0.5
        x, y = west + (east - west) * even_shares(number), south + (north - south) * number / max(tried, 1)
        found.append(np.array([x, y])[:, shapely.contains_xy(polygon, x, y)])
    x, y = np.hstack(found)
    y = np.degrees(np.arcsin(y)) if in_degrees else y
    if spherical and outline.crs is not None:
        x, y = pyproj.Transformer.from_crs(outline.crs, WGS84, always_xy=True).transform(x, y)
    return Sites(np.asarray(x), np.asarray(y), spherical)


def _to_equal_area(corners: Floats) -> Floats:
    lon, lat = corners.T
    return np.column_stack([lon, np.sin(np.radians(lat))])
