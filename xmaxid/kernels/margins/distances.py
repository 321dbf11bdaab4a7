"""Distances from points to the knots of a surface."""

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.kernels.options import kernel


@kernel
def squared_distances(points: Floats, knots: Floats) -> Floats:
    """As [point, knot], from `points` [point, axis] and `knots` [axis, knot]."""
    result = np.zeros((len(points), knots.shape[1]))
    for point in range(len(points)):
        for axis in range(len(knots)):
            own = points[point, axis]
            for knot in range(knots.shape[1]):
                result[point, knot] += (own - knots[axis, knot]) ** 2
    return result
