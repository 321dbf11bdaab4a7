"""What the compiled families share: getting arrays into the one form that their kernels take."""

from collections.abc import Callable

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.families.numerics.quadrature import Shape


def kernel_arguments(scores: Floats, first: Array, second: Array, c: Floats, d: Floats) -> tuple[Array, ...]:
    """-log(scores) and the rest, contiguous and writable, so that each kernel is compiled only once."""
    typed = (first, np.int32), (second, np.int32), (c, np.float64), (d, np.float64)
    return -np.log(scores, dtype=float), *(np.require(each, kind, ["C", "W", "A", "E"]) for each, kind in typed)


def coefficient_from_exponent(exponent: Callable[..., Floats], shape: Shape, q: Floats, c: Floats, d: Floats) -> Floats:
    """θ = V(q, q) / -log q from a family's `exponent`, for arrays that broadcast. NaN gives NaN."""
    q, c, d = np.broadcast_arrays(*(np.asarray(values, float) for values in (q, c, d)))
    known = (q > 0) & (q < 1) & ~np.isnan(c + d)
    index = np.arange(np.count_nonzero(known))
    coefficient = np.full(q.shape, np.nan)
    coefficient[known] = exponent(shape, q[known], index, index, c[known], d[known]) / -np.log(q[known])
    return np.clip(coefficient, 1, 2, out=coefficient)
