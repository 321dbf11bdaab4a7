"""What the compiled families share: getting arrays into the one form that their kernels take."""

import numpy as np

from xmaxid.arrays import Array, Floats


def kernel_arguments(scores: Floats, first: Array, second: Array, c: Floats, d: Floats) -> tuple[Array, ...]:
    """-log(scores) and the rest, contiguous and writable, so that each kernel is compiled only once."""
    typed = (first, np.int32), (second, np.int32), (c, np.float64), (d, np.float64)
    return -np.log(scores, dtype=float), *(np.require(array, kind, ["C", "W", "A", "E"]) for array, kind in typed)
