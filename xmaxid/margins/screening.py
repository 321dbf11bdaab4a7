"""Which sites have a record that a GEV can describe, and why the others do not."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from xmaxid.arrays import Array, Floats

SHORTEST = 10
"""The fewest values that a site needs."""

_ROUNDING = 1e-6  # Of a value's size: ten times the precision of float32.
_DRIZZLE = 1e-6  # Of the site's largest value.
_DRY = 1e-9  # Of a typical site's largest value.


class Status(IntEnum):
    """The outcome at one site. The numbers are stored in files, and never change."""

    OK = 0
    EMPTY = 1
    CONSTANT = 2
    MOSTLY_ZEROS = 3
    TOO_SHORT = 4
    NOT_CONVERGED = 5
    SHAPE_AT_BOUND = 6
    CONSTANT_COVARIATE = 7


EXPLANATIONS = {
    Status.OK: "fitted",
    Status.EMPTY: "no values",
    Status.CONSTANT: "the same value in every year, or nearly every year",
    Status.MOSTLY_ZEROS: "mostly zeros (zero, or one lowest value, in too many years)",
    Status.TOO_SHORT: f"too short (fewer than {SHORTEST} values, or under 2.5 for each coefficient of a local fit)",
    Status.NOT_CONVERGED: "no GEV could be fitted",
    Status.SHAPE_AT_BOUND: "fitted, but the shape ended on its bound",
    Status.CONSTANT_COVARIATE: "a covariate does not vary in the site's years, or only in step with another",
}


def usable(status: Array) -> NDArray[np.bool_]:
    """Where a status comes with a fit."""
    return np.isin(status, (Status.OK, Status.SHAPE_AT_BOUND))


def screen(values: Floats, *, shortest: int = SHORTEST) -> NDArray[np.int8]:
    """The status of each site before any fit, whatever the unit of the values.

    Parameters
    ----------
    values
        Shape (record, site). Whatever is not finite is a gap.
    shortest
        The fewest values that a site needs.
    """
    status = np.full(values.shape[1], Status.EMPTY, np.int8)
    finite = np.isfinite(values)
    count = finite.sum(axis=0)
    some = count > 0
    if some.any():
        ordered = np.where(finite, values, np.nan).T[some]
        ordered.sort(axis=1)
        status[some] = _screen_ordered(ordered, count[some], shortest)
    return status


def _screen_ordered(ordered: Floats, count: Array, shortest: int) -> Array:
    """`ordered` is (site, rank), with the gaps last."""
    sites = np.arange(count.size)
    lowest, middle, highest = ordered[:, 0], ordered[sites, count // 2], ordered[sites, count - 1]
    size = np.maximum(np.abs(lowest), np.abs(highest))
    tie = _ROUNDING * np.abs(middle)
    at_middle = (np.abs(ordered - middle[:, None]) <= tie[:, None]).sum(axis=1)
    # A cell of nothing but drizzle has no scale of its own, so it is compared with the others.
    dry = (size > 0) & (size < _DRY * np.quantile(size, 0.75, method="higher"))
    return np.select(
        [count < shortest, at_middle == count, dry | _piled_at_lowest(ordered, count, size), at_middle >= 0.8 * count],
        [Status.TOO_SHORT, Status.CONSTANT, Status.MOSTLY_ZEROS, Status.CONSTANT],
        Status.OK,
    )


def _piled_at_lowest(ordered: Floats, count: Array, size: Floats) -> Array:
    """Whether over half of the values are the lowest one, or a third are and it is zero."""
    lowest = ordered[:, 0]
    tied = (ordered <= (lowest + _DRIZZLE * size)[:, None]).sum(axis=1)
    return (2 * tied > count) | ((np.abs(lowest) <= _DRIZZLE * size) & (3 * tied >= count))
