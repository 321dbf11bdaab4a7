"""What the kernels need of a family of distributions. They call it by address, so they compile once for all."""

import functools
import threading
from collections.abc import Callable
from typing import NamedTuple

import numba

from xmaxid.kernels.options import callback, inline

_COMPILING = threading.Lock()


class Derivatives(NamedTuple):
    """A function of some x and the shape, with its first and second derivatives."""

    value: float
    by_x: float
    by_shape: float
    by_x_x: float
    by_x_shape: float
    by_shape_shape: float


@inline
def constant(value: float) -> Derivatives:
    return Derivatives(value, 0.0, 0.0, 0.0, 0.0, 0.0)


class Family(NamedTuple):
    """Three functions of (x, shape) for location 0 and scale 1, in the Python that numba compiles."""

    log_density: Callable[[float, float], Derivatives]
    log_cdf: Callable[[float, float], Derivatives]
    level: Callable[[float, float], Derivatives]
    """The value whose standard Gumbel value is x."""


def compiled(family: Family) -> Family:
    """The family as kernels take it."""
    with _COMPILING:
        return _compiled(family)


@functools.cache
def _compiled(family: Family) -> Family:
    signature = numba.types.NamedUniTuple(numba.float64, 6, Derivatives)(numba.float64, numba.float64)
    return Family(*(callback(function, signature) for function in family))
