"""The projection and the extent of a map."""

from dataclasses import dataclass
from functools import cached_property

import cartopy.crs as ccrs
import numpy as np
import shapely

from xmaxid.arrays import Floats
from xmaxid.geometry.sites import Sites
from xmaxid.labelled.coordinates import central_longitude, unwrap
from xmaxid.scene.cells import unit_vectors

Limits = tuple[float, float, float, float]
"""Left, right, bottom and top."""

_WIDEST_REGION = 65  # Degrees from the centre. Beyond, an azimuthal map distorts more than a world map.
_FLATTEST = 0.4


def fitting_projection(sites: Sites) -> ccrs.Projection | None:
    """An equal-area projection: centred on the region or on the pole that it surrounds, or of the whole world."""
    if not sites.spherical:
        return None
    lon = central_longitude(sites.x)
    span, south, north = np.ptp(unwrap(sites.x, lon)), sites.y.min(), sites.y.max()
    lat = (south + north) / 2
    if span > 180 and south * north > 0:
        lon, lat = (0.0 if span > 270 else lon), np.copysign(90, lat)
    if (unit_vectors(sites.x, sites.y) @ unit_vectors(np.array(lon), lat)).min() < np.cos(np.radians(_WIDEST_REGION)):
        return ccrs.EqualEarth(central_longitude=0 if span > 300 else lon)
    return ccrs.LambertAzimuthalEqualArea(lon, float(lat))


def _project(crs: ccrs.Projection | None, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    if crs is None:
        return x, y
    points = crs.transform_points(crs.as_geodetic(), np.asarray(x, float), np.asarray(y, float))
    points[~np.isfinite(points)] = np.nan
    return points[..., 0], points[..., 1]


@dataclass(frozen=True)
class View:
    """What a map shows. Without a projection it shows a plane, in the plane's own coordinates."""

    crs: ccrs.Projection | None
    limits: Limits

    @classmethod
    def around(cls, sites: Sites, crs: ccrs.Projection | None, margin: float) -> "View":
        """The sites, with a `margin` that is a share of their extent."""
        x, y = _project(crs, sites.x, sites.y)
        whole = (*crs.x_limits, *crs.y_limits) if crs is not None else (-np.inf, np.inf, -np.inf, np.inf)
        if np.isnan(x + y).all():
            return cls(crs, whole)
        (left, right), (bottom, top) = ((np.nanmin(values), np.nanmax(values)) for values in (x, y))
        if right - left > 0.75 * (whole[1] - whole[0]):
            return cls(crs, whole)
        size = max(right - left, top - bottom) or (1 if crs is None else (whole[1] - whole[0]) / 100)
        wide, high = (max(side, _FLATTEST * size) / 2 + margin * size for side in (right - left, top - bottom))
        across, up = (left + right) / 2, (bottom + top) / 2
        ends = np.clip([across - wide, across + wide], *whole[:2]), np.clip([up - high, up + high], *whole[2:])
        return cls(crs, tuple(np.concatenate(ends).tolist()))

    @property
    def aspect(self) -> float:
        """Height over width."""
        left, right, bottom, top = self.limits
        return (top - bottom) / (right - left)

    def project(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Positions on the map; NaN where the projection does not show them."""
        return _project(self.crs, x, y)

    def pixel_centres(self, count: int) -> tuple[Floats, Floats]:
        """The x of each column and the y of each row of about `count` square pixels."""
        left, right, bottom, top = self.limits
        columns, rows = (int(np.sqrt(count * ratio)) + 2 for ratio in (1 / self.aspect, self.aspect))
        return np.linspace(left, right, 2 * columns + 1)[1::2], np.linspace(bottom, top, 2 * rows + 1)[1::2]

    def pixels(self, count: int) -> tuple[Floats, Floats]:
        """The longitude and latitude of each pixel, from the bottom row up; NaN off the globe."""
        x, y = np.meshgrid(*self.pixel_centres(count))
        if self.crs is None:
            return x, y
        lon, lat, _ = np.moveaxis(self.crs.as_geodetic().transform_points(self.crs, x, y), -1, 0)
        shown = np.isfinite(lon + lat)
        if not self.crs.domain.covers(shapely.box(x[0, 0], y[0, 0], x[-1, -1], y[-1, -1])):
            shown &= shapely.contains_xy(self.crs.domain, x, y)
        return np.where(shown, lon, np.nan), np.where(shown, lat, np.nan)

    @cached_property
    def degrees(self) -> Limits:
        """West, east, south and north of all that is shown. They never reach across the projection's seam."""
        assert self.crs is not None
        x, y = np.mean(self.crs.x_limits), np.mean(self.crs.y_limits)
        centre, seam = np.nan_to_num(self.crs.as_geodetic().transform_point(x, y, self.crs)[0]), 180 - 1e-6
        lon, lat = self.pixels(10_000)
        lon = unwrap(lon, centre)
        (west, east), (south, north) = ((np.nanmin(values), np.nanmax(values)) for values in (lon, lat))
        wide, high = 0.05 * (east - west), 0.08 * (north - south)
        west, east = max(west - wide, centre - seam), min(east + wide, centre + seam)
        return west, east, max(south - high, -90), min(north + high, 90)
