"""c and d of pairs of sites, whose correlation is c exp(-d g), for one pair or for `WIDTH` pairs at once.

A *place* is a site's three coordinates and its range, each a float or lanes. Around a site, the *rank* 0 is the site
itself, and 1 its nearest neighbour.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.options import inline, kernel
from xmaxid.kernels.simd.lanes import WIDTH, load, polynomial, select, spread, sqrt, store
from xmaxid.kernels.simd.vector_math import exp, log

PLACE_ROWS = 4
"""The rows of lanes that hold `WIDTH` places."""

_POLAR_STRETCH = 1.0067395  # Turns a position on the WGS84 ellipsoid into its normal.
# The Taylor series of arcsin(x) / x in x², good to 1e-11 for x ≤ 1/2.
_ARCSINE = tuple(math.comb(2 * k, k) / 4**k / (2 * k + 1) for k in range(15))
_TINY = 1e-300

Place = tuple[Any, Any, Any, Any]


class Geometry(NamedTuple):
    points: Floats  # [site, 3]
    ranges: Floats
    spherical: bool
    ratio: float
    cos: float
    sin: float
    smoothness: float
    nugget: float
    intrinsic: bool  # Only increments are defined, by the semivariogram d + 1 - c (Brown-Resnick).


@inline
def place_of(geometry: Geometry, site: int) -> Place:
    points, here = geometry.points, np.uint64(site)
    return points[here, 0], points[here, 1], points[here, 2], geometry.ranges[here]


@inline
def set_place(places: Floats, slot: int, lane: int, place: Place) -> None:
    for part in range(PLACE_ROWS):
        places[np.uint64(PLACE_ROWS * slot + part), np.uint64(lane)] = place[part]


@inline
def load_places(places: Floats, slot: int) -> Place:
    top = PLACE_ROWS * slot
    return load(places, top), load(places, top + 1), load(places, top + 2), load(places, top + 3)


@inline
def _arcsine(x: Any) -> Any:
    """For x ≥ 0. It is constant above 1."""
    is_large = x > 0.5
    small = select(is_large, sqrt(select(x < 1.0, (1 - x) * 0.5, 0.0)), x)
    angle = small * polynomial(small * small, _ARCSINE)
    return select(is_large, math.pi / 2 - 2 * angle, angle)


@inline
def _distance(geometry: Geometry, one: Place, two: Place) -> Any:
    """On the sphere, the chord bent to an arc. A chord is parallel to its arc at the midpoint."""
    x, y, z = two[0] - one[0], two[1] - one[1], two[2] - one[2]
    u, v, w = two[0] + one[0], two[1] + one[1], two[2] + one[2]
    length = sqrt(x * x + y * y + z * z)
    if geometry.spherical:  # The pair's own diameter. With the Earth's mean one, the poles would be 4% too close.
        diameter = sqrt(length * length + u * u + v * v + w * w)
        length = diameter * _arcsine(length / diameter)
    if geometry.ratio == 1:
        return length
    east, north = x, y
    if geometry.spherical:
        w *= _POLAR_STRETCH
        east = (u * y - v * x) * sqrt(u * u + v * v + w * w)
        north = (u * u + v * v) * z - w * (u * x + v * y)
    square, lengthwise = east * east + north * north, geometry.cos * east + geometry.sin * north
    along = select(square > 0.0, lengthwise * lengthwise / square, 0.5)
    return length * sqrt(along * (1 / geometry.ratio) + (1 - along) * geometry.ratio)


@inline
def pair(geometry: Geometry, one: Place, two: Place) -> tuple[Any, Any]:
    """c and d of two different sites."""
    inverse_square = 2 / (one[3] * one[3] + two[3] * two[3])
    d = _distance(geometry, one, two) * sqrt(inverse_square)
    if geometry.smoothness != 1:
        d = select(d > _TINY, exp(geometry.smoothness * log(d + _TINY)), 0.0)
    return (1 - geometry.nugget) * one[3] * two[3] * inverse_square, d


@inline
def triangle(row: int, column: int) -> int:
    """The position of an entry in a lower triangle that is stored row by row."""
    return (row * (row + 1) >> 1) + column


@inline
def ranked_site(neighbours: Array, site: int, rank: int) -> int:
    return int(np.int64(neighbours[np.uint64(site), np.uint64(rank - 1)])) if rank else site


@kernel
def fill_pairs(geometry: Geometry, neighbours: Array, first: int, places: Floats, out: Floats) -> None:
    """The pairs among the ranks of the sites from `first` on, a site in each lane. `places` has room for those ranks.

    Row 2 × triangle(rank, lower rank) of `out` gets c, and the next one d.
    """
    for rank in range(len(places) // PLACE_ROWS):
        for lane in range(WIDTH):
            site = min(first + lane, len(neighbours) - 1)
            set_place(places, rank, lane, place_of(geometry, ranked_site(neighbours, site, rank)))
        for lower in range(rank):
            c, d = pair(geometry, load_places(places, rank), load_places(places, lower))
            store(out, 2 * triangle(rank, lower), c)
            store(out, 2 * triangle(rank, lower) + 1, d)
        store(out, 2 * triangle(rank, rank), spread(1.0))
        store(out, 2 * triangle(rank, rank) + 1, spread(0.0))
