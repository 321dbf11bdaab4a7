"""Which end of the data is rare. This is the one place that knows that minima are fitted as negated maxima."""

from collections.abc import Mapping
from enum import Enum
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xmaxid.arrays import Floats
from xmaxid.parallel import compute
from xmaxid.parallel.chunked import Values, by_site

Option = TypeVar("Option")
_MARK = "xmaxid_extreme"
WITNESS = "original_minimum"
"""Block minima carry their own values in this coordinate. Arithmetic keeps the mark, but leaves a coordinate alone."""
_STRAY_STEPS = 0.1  # Taking off a trend turns a few steps from year to year. Unrelated series differ in half of them.


class Tail(Enum):
    """The value is the word of the mark that block maxima carry."""

    UPPER = "maximum"
    LOWER = "minimum"

    @classmethod
    def of(cls, minima: bool) -> "Tail":
        return cls.LOWER if minima else cls.UPPER

    @classmethod
    def marked(cls, attrs: Mapping[Any, Any]) -> "Tail | None":
        return next((tail for tail in cls if attrs.get(_MARK) == tail.value), None)

    @property
    def mark(self) -> dict[str, str]:
        return {_MARK: self.value}

    def choose(self, for_maxima: Option, for_minima: Option) -> Option:
        return for_maxima if self is Tail.UPPER else for_minima

    def orient(self, values: Any) -> Any:
        """From the user's values to ones that are higher when rarer, and back."""
        return values if self is Tail.UPPER else -values

    def orient_bounded(self, estimate: Any, lower: Any, upper: Any) -> tuple[Any, Any, Any]:
        return (estimate, lower, upper) if self is Tail.UPPER else (-estimate, -upper, -lower)


def with_witness(minima: xr.DataArray) -> xr.DataArray:
    attrs = {"long_name": "the minimum as it was found, from which a fit tells whether it has been negated since"}
    witness = xr.Variable(minima.dims, minima.data.astype("float32"), attrs)
    # dask.compute loses a result that another is made from, so both are made from a third.
    return minima.copy(deep=False, data=minima.data * 1).assign_coords({WITNESS: witness})


def witnessed_tail(values: xr.Variable, witness: xr.Variable, time: str) -> Tail | None:
    """The lower tail if the values rise and fall with the witness, and the upper if against it, as after `c - x`.

    None if they do neither: the variables of a Dataset share one coordinate, so it may be another's witness.
    """
    if time not in witness.dims:
        return None
    agreement = np.sign(values.astype(float) - values.shift({time: 1})) * np.sign(witness - witness.shift({time: 1}))
    alike, opposed = map(int, compute(*((agreement == sign).sum().data for sign in (1, -1)), progress=False))
    if min(alike, opposed) >= _STRAY_STEPS * (alike + opposed):
        return None
    return Tail.of(alike > opposed)


def is_skewed_upwards(values: Values) -> bool:
    """Whether the typical site of [record, site] has a skewness over two standard errors above zero."""
    ratios = by_site(_skewness_over_error, values)
    return bool(ratios.size and np.median(ratios) > 2)


def _skewness_over_error(values: Floats) -> Floats:
    """At each site with ten values or more."""
    count = np.isfinite(values).sum(axis=0)
    centred = values[:, count >= 10] - np.nanmean(values[:, count >= 10], axis=0)
    skewness = np.nanmean(centred**3, axis=0) / np.maximum(np.nanmean(centred**2, axis=0) ** 1.5, 1e-300)
    return np.asarray(skewness / np.sqrt(6 / count[count >= 10]))
