"""The penalised likelihood of one site's GEV regression, with its first and second derivatives.

A site is a `table` of shape (coefficient + 1, record): the design's columns, then the values, with the gaps last.
`layout` is (number of values, index of the first log-scale coefficient, index of the first shape coefficient);
each of the three parts starts with its intercept. A `system` has the Hessian in its first rows, then the gradient.
"""

import math

from xmaxid.arrays import Floats
from xmaxid.kernels.options import kernel

Layout = tuple[int, int, int]


@kernel
def evaluate(table: Floats, layout: Layout, penalty: float, theta: Floats, system: Floats) -> float:
    """Minus the log-likelihood, plus `penalty` times the mean squared shape. Infinite outside the support."""
    count, scale_at, shape_at = layout
    size = theta.size
    for j in range(size + 1):
        for k in range(size):
            system[j, k] = 0.0
    weight = penalty / count
    total, last_log_scale, rate = 0.0, 0.0, 1.0
    for i in range(count):
        location, log_scale, shape = 0.0, 0.0, 0.0
        for j in range(size):
            term = theta[j] * table[j, i]
            location += term if j < scale_at else 0.0
            log_scale += term if scale_at <= j < shape_at else 0.0
            shape += term if j >= shape_at else 0.0
        if log_scale != last_log_scale:
            last_log_scale, rate = log_scale, math.exp(-log_scale)
        z = (table[size, i] - location) * rate
        u = shape * z
        if not u > -1.0:
            return math.inf
        inverse = 1.0 / (1.0 + u)

        # The value on the Gumbel scale, y = log(1 + u) / shape, and its two derivatives by the shape.
        if abs(u) < 1e-3:
            y = z * (1.0 - u * (1 / 2 - u * (1 / 3 - u * (1 / 4 - u / 5))))
            y1 = -z * z * (1 / 2 - u * (2 / 3 - u * (3 / 4 - u * 0.8)))
            y2 = z * z * z * (2 / 3 - u * (3 / 2 - u * 2.4))
        else:
            per_shape = 1.0 / shape
            y = math.log(1.0 + u) * per_shape
            y1 = (z * inverse - y) * per_shape
            y2 = -(z * z * inverse * inverse + 2.0 * y1) * per_shape
        tail = math.exp(-y)
        total += log_scale + (1.0 + shape) * y + tail + weight * shape * shape

        by_y = 1.0 + shape - tail
        by_z = by_y * inverse
        by_z_z = (tail - by_y * shape) * inverse * inverse
        by_z_shape = (1.0 + tail * y1 - by_z * z) * inverse
        mixed = by_z + z * by_z_z
        for j in range(size):
            if j < scale_at:
                slope, with_location, with_scale, with_shape = -by_z * rate, by_z_z * rate * rate, 0.0, 0.0
            elif j < shape_at:
                slope, with_location, with_scale, with_shape = 1.0 - z * by_z, mixed * rate, z * mixed, 0.0
            else:
                slope = y + by_y * y1 + 2.0 * weight * shape
                with_location, with_scale = -by_z_shape * rate, -by_z_shape * z
                with_shape = y1 * (2.0 + tail * y1) + by_y * y2 + 2.0 * weight
            column = table[j, i]
            system[size, j] += slope * column
            for k in range(j + 1):
                curvature = with_location if k < scale_at else with_scale if k < shape_at else with_shape
                system[j, k] += curvature * column * table[k, i]
    for j in range(size):
        for k in range(j):
            system[k, j] = system[j, k]
    return total if total < math.inf else math.inf
