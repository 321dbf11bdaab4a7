"""Names for the array types that signatures use."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Covariates = Mapping[str, Array]
"""Covariates by name. The arrays broadcast against each other."""


def as_floats(values: Any) -> Floats:
    """A copy in double precision with plain NaN for gaps. R's NA is a signalling NaN, which makes arithmetic warn."""
    with np.errstate(invalid="ignore"):
        return np.asarray(values, dtype=float) + 0.0
