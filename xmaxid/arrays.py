"""Names for the array types that signatures use."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Covariates = Mapping[str, Array]
"""Covariates by name. The arrays broadcast against each other."""
