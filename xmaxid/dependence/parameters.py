"""The parameters of a dependence model, in the user's units."""

from dataclasses import dataclass

import numpy as np

from xmaxid.arrays import Floats


@dataclass(frozen=True)
class Parameters:
    """A family and its parameters. `alpha`, `beta` and `nu` are NaN in a family that has none.

    `log_range` holds the intercept, then a coefficient for each term. The anisotropy matrix has determinant 1, so a
    range is the geometric mean of the two axes. `anisotropy_angle` is the long axis's, in radians from east (or x)
    towards north (or y), in [0, π).
    """

    family: str
    log_range: tuple[float, ...]
    alpha: float = np.nan
    beta: float = np.nan
    nu: float = np.nan
    smoothness: float = 1.0
    nugget: float = 0.0
    anisotropy_ratio: float = 1.0
    anisotropy_angle: float = 0.0

    def distance(self, east: Floats, north: Floats) -> Floats:
        """The length of a separation, shortened along the long axis and stretched across it."""
        cos, sin = np.cos(self.anisotropy_angle), np.sin(self.anisotropy_angle)
        stretch = np.sqrt(self.anisotropy_ratio)
        return np.hypot((cos * east + sin * north) / stretch, (cos * north - sin * east) * stretch)


SCALARS = ("alpha", "beta", "nu", "smoothness", "nugget", "anisotropy_ratio", "anisotropy_angle")
