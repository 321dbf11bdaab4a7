"""Elementary functions of whole arrays, which NumPy vectorises only with AVX-512."""

import math

from xmaxid.arrays import Floats
from xmaxid.kernels.options import kernel
from xmaxid.kernels.simd.lanes import select
from xmaxid.kernels.simd.vector_math import exp_parts

_LIMIT = 700.0  # Beyond it, exp(x) is over 1e304, and counts as infinite.


@kernel
def apply_expm1(values: Floats) -> None:
    """In place along one axis, to a relative 1e-12."""
    for index in range(len(values)):
        x = values[index]
        power, rest = exp_parts(select(x < -_LIMIT, -_LIMIT, x))
        values[index] = select(x > _LIMIT, math.inf, (power - 1.0) + rest)
