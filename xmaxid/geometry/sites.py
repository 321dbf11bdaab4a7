"""Positions on the WGS84 ellipsoid or on a plane."""

from dataclasses import dataclass

import numpy as np
from pyproj import Geod

from xmaxid.arrays import Array, Floats
from xmaxid.geometry.sampling import sample_sites

_WGS84 = Geod(ellps="WGS84")


@dataclass(frozen=True)
class Sites:
    """Longitudes `x` and latitudes `y` in degrees if `spherical`, else planar coordinates in one unit."""

    x: Floats
    y: Floats
    spherical: bool

    def __len__(self) -> int:
        return len(self.x)

    def take(self, index: Array) -> "Sites":
        return Sites(self.x[index], self.y[index], self.spherical)

    def sample(self, candidates: Array, most: int) -> Array:
        """At most `most` of the indices `candidates`. The convention for longitudes does not change which."""
        return sample_sites(candidates, most, self.x % 360 if self.spherical else self.x, self.y)

    def separation(self, first: Array, second: Array) -> tuple[Floats, Floats]:
        """East and north components, in km or the plane's unit, whose length is the geodesic distance.

        The direction is the geodesic's at its midpoint, so swapping the sites changes only the sign.
        """
        if not self.spherical:
            return self.x[second] - self.x[first], self.y[second] - self.y[first]
        lon, lat = self.x[first], self.y[first]
        azimuth, _, metres = _WGS84.inv(lon, lat, self.x[second], self.y[second])
        backward = np.radians(_WGS84.fwd(lon, lat, azimuth, metres / 2)[2])
        return -metres / 1000 * np.sin(backward), -metres / 1000 * np.cos(backward)

    def cartesian(self) -> Floats:
        """Points for a spatial tree: earth-centred km (chords, not geodesics), or the plane itself."""
        if not self.spherical:
            return np.column_stack([self.x, self.y])
        lon, lat = np.radians(self.x), np.radians(self.y)
        normal = _WGS84.a / 1000 / np.sqrt(1 - _WGS84.es * np.sin(lat) ** 2)
        ring = normal * np.cos(lat)
        return np.column_stack([ring * np.cos(lon), ring * np.sin(lon), normal * (1 - _WGS84.es) * np.sin(lat)])
