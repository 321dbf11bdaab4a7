"""The penalised likelihood of one site's GEV regression, with its first and second derivatives.

A site is a `table` of shape (coefficient + 1, record): the design's columns, then the values, with the gaps last.
`parts` is (number of values, index of the first log-scale coefficient, index of the first shape coefficient, sign,
held); each of the three parts starts with its intercept. Where `sign` is not 0 the model has the scale form of
`margins.form.Form`, and where `held` is not 0 the shape stays as it starts. A `system` has the Hessian in its first
rows, then the gradient.
"""

import math

from xmaxid.arrays import Floats
from xmaxid.kernels.options import inline, kernel

Parts = tuple[int, int, int, int, int]
TERMS = 12


@inline
def _on_gumbel_scale(z: float, shape: float, inverse: float) -> tuple[float, float, float]:
    """log(1 + shape z) / shape, and its two derivatives by the shape. `inverse` is 1 / (1 + shape z)."""
    u = shape * z
    if abs(u) < 1e-3:
        y = z * (1.0 - u * (1 / 2 - u * (1 / 3 - u * (1 / 4 - u / 5))))
        return y, -z * z * (1 / 2 - u * (2 / 3 - u * (3 / 4 - u * 0.8))), z * z * z * (2 / 3 - u * (3 / 2 - u * 2.4))
    per_shape = 1.0 / shape
    y = math.log(1.0 + u) * per_shape
    first = (z * inverse - y) * per_shape
    return y, first, -(z * z * inverse * inverse + 2.0 * first) * per_shape


@inline
def _predict(table: Floats, theta: Floats, start: int, stop: int, record: int) -> float:
    value = theta[start]
    for j in range(start + 1, stop):
        value += theta[j] * table[j, record]
    return value


@kernel
def evaluate(table: Floats, parts: Parts, penalty: float, theta: Floats, terms: Floats, system: Floats) -> float:
    """Minus the log-likelihood, plus `penalty` times the mean squared shape. Infinite outside the support.

    `terms` (TERMS, record) is scratch. Row 3a + b takes each record's second derivative by parts a and b, for b <= a,
    and row 9 + a its first.
    """
    count, scale_at, shape_at, sign, held = parts
    size, weight = theta.size, penalty / count
    total, last_log_scale, rate = 0.0, 0.0, 1.0
    for i in range(count):
        log_scale, shape = _predict(table, theta, scale_at, shape_at, i), _predict(table, theta, shape_at, size, i)
        location = _predict(table, theta, 0, scale_at, i)
        if sign:
            location, log_scale = sign * math.exp(location), location + log_scale
        if log_scale != last_log_scale:
            last_log_scale, rate = log_scale, math.exp(-log_scale)
        z = (table[size, i] - location) * rate
        if not shape * z > -1.0:
            return math.inf
        inverse = 1.0 / (1.0 + shape * z)
        y, y1, y2 = _on_gumbel_scale(z, shape, inverse)
        tail = math.exp(-y)
        total += log_scale + (1.0 + shape) * y + tail + weight * shape * shape

        by_y = 1.0 + shape - tail
        by_z = by_y * inverse
        by_z_z = (tail - by_y * shape) * inverse * inverse
        by_z_shape = (1.0 + tail * y1 - by_z * z) * inverse
        mixed = by_z + z * by_z_z
        terms[0, i] = by_z_z * rate * rate
        terms[3, i] = mixed * rate
        terms[4, i] = mixed * z
        terms[6, i] = -by_z_shape * rate
        terms[7, i] = -by_z_shape * z
        terms[8, i] = y1 * (2.0 + tail * y1) + by_y * y2 + 2.0 * weight
        terms[9, i] = -by_z * rate
        terms[10, i] = 1.0 - z * by_z
        terms[11, i] = y + by_y * y1 + 2.0 * weight * shape
        if sign:  # The first part moves the location in proportion, and the log scale too.
            along = location * terms[3, i] + terms[4, i]
            terms[0, i] = location * (location * terms[0, i] + terms[3, i] + terms[9, i]) + along
            terms[3, i], terms[6, i] = along, location * terms[6, i] + terms[7, i]
            terms[9, i] = location * terms[9, i] + terms[10, i]
        if held:
            terms[6, i], terms[7, i], terms[8, i], terms[11, i] = 0.0, 0.0, 1.0, 0.0

    for j in range(size):
        part = (j >= scale_at) + (j >= shape_at)
        for k in range(j + 1):
            row, slope, curvature = 3 * part + (k >= scale_at) + (k >= shape_at), 0.0, 0.0
            for i in range(count):
                slope += terms[9 + part, i] * table[j, i]
                curvature += terms[row, i] * table[j, i] * table[k, i]
            system[size, j] = slope
            system[j, k] = system[k, j] = curvature
    return total if total < math.inf else math.inf
