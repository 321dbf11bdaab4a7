"""What the kernels need of a family of distributions. They call it by address, so they compile once for all."""

import functools
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numba

from xmaxid.kernels.options import callback, inline
from xmaxid.kernels.simd.lanes import VECTOR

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

    log_density: Callable[[Any, Any], Derivatives]
    """It has no branches, so that it takes lanes as well as floats."""
    log_cdf: Callable[[float, float], Derivatives]
    level: Callable[[float, float], Derivatives]
    """The value whose standard Gumbel value is x."""
    log_densities: Any = None
    """The `log_density` of lanes, which `compiled` adds."""


def compiled(family: Family) -> Family:
    """The family as kernels take it."""
    with _COMPILING:
        return _compiled(family)


@functools.cache
def _compiled(family: Family) -> Family:
    of_floats, of_lanes = (
        numba.types.NamedUniTuple(kind, len(Derivatives._fields), Derivatives)(kind, kind)
        for kind in (numba.float64, VECTOR)
    )
    return Family(
        log_density=callback(family.log_density, of_floats),
        log_cdf=callback(family.log_cdf, of_floats),
        level=callback(family.level, of_floats),
        log_densities=callback(family.log_density, of_lanes),
    )
