"""Which cell of a grid holds a place, or a pixel of a map.

Going from places to cells, not from cells to polygons, needs no special case for a pole, the date line or the seam of
a projection, and costs the same for a grid of any size.
"""

import numpy as np
from scipy.spatial import KDTree

from xmaxid.arrays import Array, Floats
from xmaxid.labelled.coordinates import central_longitude, unwrap

_GAP = 2.5  # A step this many times the one beside it is a hole in the grid, not a wide cell.
_EDGE = 0.51  # Cells from its centre to the grid's edge, with room for the error of taking a cell as flat.


def unit_vectors(lon: Floats, lat: Floats) -> Floats:
    lon, lat = np.radians(lon), np.radians(lat)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def _along_axis(centres: Floats, positions: Floats) -> Array:
    """The index of the cell that holds each position, or -1."""
    distinct, index = np.unique(centres, return_index=True)
    steps = np.diff(distinct)
    beside = np.minimum(np.append(steps[1:], np.inf), np.append(np.inf, steps[:-1]))
    reach = np.where(steps > _GAP * beside, beside, steps) / 2
    reach = np.concatenate([reach[:1], reach, reach[-1:]]) * (1 + 1e-6)
    nearest = np.searchsorted(distinct[:-1] + steps / 2, positions)
    offset = positions - distinct[nearest]
    return np.where((offset >= -reach[nearest]) & (offset <= reach[nearest + 1]), index[nearest], -1)


def _along_longitude(centres: Floats, positions: Floats) -> Array:
    middle = central_longitude(centres)
    return _along_axis(unwrap(centres, middle), unwrap(positions, middle))


def _along_latitude(centres: Floats, positions: Floats) -> Array:
    """A row that is less than a step from a pole reaches it, as on a Gaussian grid."""
    ordered = np.unique(centres)
    south, north = 2 * ordered[0] - ordered[1] < -90, 2 * ordered[-1] - ordered[-2] > 90
    return _along_axis(centres, np.clip(positions, ordered[0] if south else -90, ordered[-1] if north else 90))


def _sides(centres: Floats) -> Floats:
    """The step to the next cell along each axis, as [cell, axis, coordinate]. A lone row has square cells."""
    sides = [np.gradient(centres, axis=axis) if centres.shape[axis] > 1 else None for axis in (0, 1)]
    known = [np.nan_to_num(side) for side in sides if side is not None]
    if len(known) == 1:
        across = np.cross(centres, known[0]) if centres.shape[-1] == 3 else known[0][..., ::-1] * [1, -1]
        known.insert(0 if sides[0] is None else 1, across)
    return np.stack(known, axis=2).reshape(-1, 2, centres.shape[-1])


def _curvilinear(centres: Floats, positions: Floats) -> Array:
    """The cell whose sides enclose each position: that of the nearest [row, column, coordinate] centre, or the next."""
    shape, sides, centres = centres.shape[:2], _sides(centres), centres.reshape(-1, centres.shape[-1])
    placed, shown = np.flatnonzero(np.isfinite(centres).all(axis=1)), np.isfinite(positions).all(axis=-1)
    reach = np.linalg.norm(sides, axis=2).max()
    distance, nearest = KDTree(centres[placed]).query(positions[shown], distance_upper_bound=reach)
    nearest = placed[np.where(np.isfinite(distance), nearest, 0)]
    cells, which = np.unique(nearest, return_inverse=True)
    steps = np.einsum("pcs,pc->sp", np.linalg.pinv(sides[cells])[which], positions[shown] - centres[nearest])
    here = np.array(np.unravel_index(nearest, shape))
    there = np.clip(here + np.rint(steps).clip(-1, 1).astype(int), 0, np.array(shape)[:, None] - 1)
    cell = np.ravel_multi_index(tuple(there), shape)
    # Across a seam or a hole, the next cell in the array is not the next on the ground.
    is_next = np.linalg.norm(positions[shown] - centres[cell], axis=1) < np.linalg.norm(sides[nearest], axis=2).max(1)
    inside = np.abs(steps - is_next * (there - here)).max(axis=0) < _EDGE
    found = np.full(shown.shape, -1)
    found[shown] = np.where(np.isfinite(distance) & inside, np.where(is_next, cell, nearest), -1)
    return found


def cell_index(x: Floats, y: Floats, spherical: bool, at_x: Floats, at_y: Floats) -> Array:
    """For each position, the flat index into the 2-D centres `x` and `y`, or -1 outside the grid."""
    if x.size == 1:  # One cell has no known size.
        return np.full(np.shape(at_x), -1)
    if (x == x[:1]).all() and (y == y[:, :1]).all() and np.ptp(x) and np.ptp(y):
        column = (_along_longitude if spherical else _along_axis)(x[0], at_x)
        row = (_along_latitude if spherical else _along_axis)(y[:, 0], at_y)
        return np.where((row >= 0) & (column >= 0), row * x.shape[1] + column, -1)
    if spherical:
        return _curvilinear(unit_vectors(x, y), unit_vectors(at_x, at_y))
    return _curvilinear(np.stack([x, y], axis=-1), np.stack([at_x, at_y], axis=-1))
