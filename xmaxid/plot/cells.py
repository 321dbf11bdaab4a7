"""Which cell of a grid each pixel of a map shows.

Going from pixels to cells, not from cells to polygons, needs no special case for a pole, the date line or the seam of
a projection, and costs the same for a grid of any size.
"""

import numpy as np
from scipy.spatial import KDTree

from xmaxid.arrays import Array, Floats
from xmaxid.labelled.coordinates import central_longitude, unwrap
from xmaxid.plot.view import unit_vectors

_GAP = 2.5  # A step this many times the one beside it is a hole in the grid, not a wide cell.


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


def _curvilinear(centres: Floats, positions: Floats) -> Array:
    """The nearest of the [row, column, coordinate] centres, unless the position is beyond that cell's sides."""
    sides = np.stack([np.gradient(centres, axis=axis) for axis in (0, 1)], axis=2).reshape(-1, 2, centres.shape[-1])
    centres, sides = centres.reshape(-1, centres.shape[-1]), np.nan_to_num(sides)
    placed, shown = np.flatnonzero(np.isfinite(centres).all(axis=1)), np.isfinite(positions).all(axis=-1)
    reach = np.linalg.norm(sides, axis=2).max()
    distance, nearest = KDTree(centres[placed]).query(positions[shown], distance_upper_bound=reach)
    nearest = placed[np.where(np.isfinite(distance), nearest, 0)]
    steps = np.einsum("pcs,pc->ps", np.linalg.pinv(sides)[nearest], positions[shown] - centres[nearest])
    found = np.full(shown.shape, -1)
    found[shown] = np.where(np.isfinite(distance) & (np.abs(steps).max(axis=1) < 0.6), nearest, -1)
    return found


def cell_index(x: Floats, y: Floats, spherical: bool, pixel_x: Floats, pixel_y: Floats) -> Array:
    """For each pixel, the flat index into the 2-D centres `x` and `y`, or -1 outside the grid."""
    if (x == x[:1]).all() and (y == y[:, :1]).all() and np.ptp(x) and np.ptp(y):
        column = (_along_longitude if spherical else _along_axis)(x[0], pixel_x)
        row = _along_axis(y[:, 0], pixel_y)
        return np.where((row >= 0) & (column >= 0), row * x.shape[1] + column, -1)
    if spherical:
        return _curvilinear(unit_vectors(x, y), unit_vectors(pixel_x, pixel_y))
    return _curvilinear(np.stack([x, y], axis=-1), np.stack([pixel_x, pixel_y], axis=-1))
