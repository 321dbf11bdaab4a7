"""Names for the array types that signatures use, and the plainest operations on them."""

from collections.abc import Mapping
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Covariates = Mapping[str, Array]
"""Covariates by name. The arrays broadcast against each other."""
Value = TypeVar("Value")


class Estimate(NamedTuple, Generic[Value]):
    """An answer with its bounds."""

    value: Value
    lower: Value
    upper: Value


def as_floats(values: Any) -> Floats:
    """A copy in double precision with plain NaN for gaps. R's NA is a signalling NaN, which makes arithmetic warn."""
    with np.errstate(invalid="ignore"):
        return np.asarray(values, dtype=float) + 0.0


def at_records(matrices: Covariates, records: Array | list[int]) -> dict[str, Array]:
    """Some records of each matrix, whose shape is (1 or record, 1 or site)."""
    return {name: matrix if len(matrix) == 1 else matrix[records] for name, matrix in matrices.items()}


def at_sites(matrices: Covariates, sites: Array | slice) -> dict[str, Array]:
    """Some sites of each matrix, whose shape is (1 or record, 1 or site)."""
    return {name: matrix if matrix.shape[1] == 1 else matrix[:, sites] for name, matrix in matrices.items()}
