"""A set of sites as one bit each, so that a few among very many can be visited in order."""

from typing import Any

import numpy as np
from numba.core.cgutils import false_bit

from xmaxid.arrays import Array
from xmaxid.kernels.options import inline
from xmaxid.kernels.simd.lanes import intrinsic

_ONE = np.uint64(1)


@intrinsic
def _leading_zeros(_: Any, word: Any) -> Any:
    return word(word), lambda context, builder, signature, values: builder.ctlz(values[0], false_bit)


@inline
def mark(marks: Array, site: int) -> None:
    marks[np.uint64(site >> 6)] |= _ONE << np.uint64(site & 63)


@inline
def last_marked_before(marks: Array, site: int) -> int:
    """The highest marked site under `site`, or -1."""
    at = site >> 6
    word = marks[np.uint64(at)] & ((_ONE << np.uint64(site & 63)) - _ONE)
    while not word:
        at -= 1
        if at < 0:
            return -1
        word = marks[np.uint64(at)]
    return 64 * at + 63 - int(np.int64(_leading_zeros(word)))
