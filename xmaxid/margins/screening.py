"""Which sites have a record that can be fitted, and why the others do not; and which values are too mild."""

from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from xmaxid.arrays import Array, Floats
from xmaxid.margins.distribution import Distribution
from xmaxid.parallel.chunked import Values, by_site

SHORTEST = 10  # The fewest values that a site needs: about three for each parameter of the GEV.
VALUES_A_COEFFICIENT = 2.5  # So that the shortest record supports one trend, and no more.
_ROUNDING = 1e-6  # Of a value's size: ten times the precision of float32.
DRIZZLE = 1e-3  # Of the site's range without its outer tenths. Models write such traces where it is dry.
_DRY = 1e-9  # Of a typical site's median, and so below the precision at which float32 stores that site.
_WILD = 1e5  # Times the site's range without its outer tenths, which only a code such as 1e20 reaches.
IMPOSSIBLE = 1e-12  # A true model gives such a value in one of 10,000 data sets of 100 million values.
FENCE = 2.5  # Interquartile ranges below the lower quartile, which a GEV of shape -0.3 passes 3 times in a million.
# Three standard errors of the log scale from one Gumbel value, at 0.8 each, lest a fit's own error convict a value.
SCALE_ALLOWANCE = 2.4
_UNLIKELY = 1e-3  # A record of a century holds such a value one time in ten, so a trend that gives more excuses it.
_SHAPES = (-0.3, -0.2)  # A thinner lower tail is too uncertain to convict a value, and a thicker one to acquit it.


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
    TIED = 8
    WILD_VALUE = 9


EXPLANATIONS = {
    Status.OK: "fitted",
    Status.EMPTY: "no values",
    Status.CONSTANT: "the same value in every year, or nearly every year",
    Status.MOSTLY_ZEROS: "mostly zeros, or values too tiny to tell from zero",
    Status.TOO_SHORT: f"too short (fewer than {SHORTEST} values, or under 2.5 for each coefficient of a local fit)",
    Status.NOT_CONVERGED: "no distribution could be fitted",
    Status.SHAPE_AT_BOUND: "fitted, but the shape ended on its bound, so rare levels are doubtful",
    Status.CONSTANT_COVARIATE: "a covariate does not vary in the site's years, or only in step with another",
    Status.TIED: "too few different values, or too many that share the lowest",
    Status.WILD_VALUE: "a value lies absurdly far from the others (if it is a code such as 9999, replace it with NaN)",
}


def usable(status: Array) -> NDArray[np.bool_]:
    """Where a status comes with a fit."""
    return np.isin(status, (Status.OK, Status.SHAPE_AT_BOUND))


def first_cause(causes: list[tuple[Array, Status]]) -> Array:
    """At each site, the status of the first condition that holds there, or else OK."""
    return np.select([where for where, _ in causes], [status for _, status in causes], Status.OK)


def site_quantile(values: Values, share: float | Sequence[float]) -> Floats:
    """A quantile of each column that ignores NaN, many times faster than `np.nanquantile`. Several come as rows."""
    return by_site(_site_quantile, values, share)


def _site_quantile(values: Floats, share: float | Sequence[float]) -> Floats:
    ordered, last = np.sort(values, axis=0), np.maximum(np.isfinite(values).sum(axis=0) - 1, 0)
    rank = np.multiply.outer(share, last)
    sites = np.arange(values.shape[1])
    return (ordered[np.floor(rank).astype(int), sites] + ordered[np.ceil(rank).astype(int), sites]) / 2


def screen(values: Values, *, shortest: int = SHORTEST) -> NDArray[np.int8]:
    """The status of each site of `values` [record, site] before any fit, in any unit. What is not finite is a gap."""
    status, size, middle = by_site(_screen_sites, values, shortest)
    # A cell of nothing but drizzle has no scale of its own, so it is compared with the others.
    if (varies := np.isfinite(middle)).any():
        status[varies & (size < _DRY * np.quantile(middle[varies], 0.75, method="higher"))] = Status.MOSTLY_ZEROS
    return status.astype(np.int8)


def _screen_sites(values: Floats, shortest: int) -> Floats:
    """Three rows: each site's status by itself, the size of its values, and that of their median if they vary."""
    found = np.tile([[Status.EMPTY], [np.nan], [np.nan]], values.shape[1])
    finite = np.isfinite(values)
    count = finite.sum(axis=0)
    if (some := count > 0).any():
        ordered = np.where(finite, values, np.nan).T[some]
        ordered.sort(axis=1)
        found[:, some] = _screen_ordered(ordered, count[some], shortest)
    return found


def _screen_ordered(ordered: Floats, count: Array, shortest: int) -> list[Array]:
    """`ordered` is (site, rank), with the gaps last."""
    sites, last, tenth = np.arange(count.size), count - 1, count // 10
    lowest, low, middle, high, highest = (ordered[sites, rank] for rank in (0, tenth, count // 2, last - tenth, last))
    size = np.maximum(np.abs(low), np.abs(high))
    at_middle = (np.abs(ordered - middle[:, None]) <= _ROUNDING * np.abs(middle[:, None])).sum(axis=1)
    short, constant = count < shortest, at_middle == count
    tie = np.maximum(_ROUNDING * size, DRIZZLE * (high - low))
    at_lowest = (ordered <= (lowest + tie)[:, None]).sum(axis=1)
    zero_floor = (np.abs(lowest) <= tie) & (3 * at_lowest >= count)
    # Minima come negated, so over half being zero and the highest counts too.
    zero_ceiling = (np.abs(highest) <= tie) & (np.abs(ordered[sites, last // 2]) <= tie)
    causes = [
        (short, Status.TOO_SHORT),
        (constant, Status.CONSTANT),
        (zero_floor | zero_ceiling, Status.MOSTLY_ZEROS),
        ((at_middle >= 0.8 * count) | (high - low <= _ROUNDING * size), Status.CONSTANT),
        (2 * at_lowest > count, Status.TIED),
        ((highest - lowest) / _WILD > high - low, Status.WILD_VALUE),
    ]
    return [first_cause(causes), size, np.where(short | constant, np.nan, np.abs(middle))]


def is_impossible(values: Floats, kept: Array, fitted: Distribution) -> Array:
    """Which `values` [record, site] are impossibly mild under a fit of those that are `kept`.

    A trend continued far past a site's kept years excuses a value only if it predicts that value well.
    """
    fitted = replace(fitted, shape=np.clip(fitted.shape, *_SHAPES))
    lowest = np.where(kept, fitted.location, np.inf).min(axis=0)
    within = replace(fitted, location=np.maximum(fitted.location, lowest))
    return np.asarray((within.cdf(values) < IMPOSSIBLE) & (fitted.cdf(values) < _UNLIKELY))
