"""The one way to take a sample of sites. It rests on their positions alone: no random stream, and not their order."""

import numpy as np

from xmaxid.arrays import Array, Floats

_BITS = 16  # Of each coordinate on the curve. That tells apart sites 600 m from each other on a whole globe.


def even_shares(numbers: Array) -> Floats:
    """Multiples of the golden ratio, less their whole part. Any run of them fills the unit interval most evenly."""
    return np.asarray(numbers * ((np.sqrt(5) - 1) / 2) % 1)


def even_positions(count: int, most: int) -> Array:
    """At `most` so many of `count` positions, evenly spread."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def sample_sites(candidates: Array, most: int, x: Floats | None = None, y: Floats | None = None) -> Array:
    """At most `most` of the indices `candidates`, in rising order, spread over the map as they are themselves.

    `x` and `y` are the positions of all sites. Without them, sites are taken to lie in the order of their indices.
    """
    if len(candidates) <= most:
        return candidates
    if x is not None and y is not None:
        candidates = candidates[curve_order(x[candidates], y[candidates])]
    # One site from each of `most` equal stretches. Its place there varies, or a grid's rows could line up with it.
    stretch = np.arange(most)
    ends = np.arange(most + 1) * len(candidates) // most
    within = np.diff(ends) * even_shares(stretch + 0.5)
    return np.sort(candidates[ends[:-1] + within.astype(int)])


def curve_order(x: Floats, y: Floats) -> Array:
    """The order in which Hilbert's curve passes the points, so that each stretch of it is a compact patch."""
    column, row = _cell(x), _cell(y)
    along = np.zeros(len(x), np.int64)
    for bit in reversed(range(_BITS)):
        is_right, is_up = (column >> bit) & 1, (row >> bit) & 1
        along = 4 * along + ((3 * is_right) ^ is_up)
        # In the lower quadrants the curve runs transposed, and in the lower right one mirrored too.
        mirror = -(is_right & ~is_up)
        column, row = column ^ mirror, row ^ mirror
        column, row = np.where(is_up, column, row), np.where(is_up, row, column)
    return np.lexsort((y, x, along))


def _cell(coordinate: Floats) -> Array:
    offset = np.nan_to_num(coordinate - np.nanmin(coordinate))
    return np.asarray(offset / (offset.max() or 1) * (2**_BITS - 1), np.int32)
