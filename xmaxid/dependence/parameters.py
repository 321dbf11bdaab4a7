"""The parameters of a dependence model, in the user's units."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from xmaxid.arrays import Floats


@dataclass(frozen=True)
class Parameters:
    """A family and its parameters. `alpha`, `beta` and `nu` are NaN in a family that has none.

    `log_range` holds the intercept, then a coefficient for each term. The anisotropy matrix has determinant 1, so a
    range is the geometric mean of the two axes. `anisotropy_angle` is the long axis's, in radians from east (or x)
    towards north (or y), in [0, π). `nugget_slopes` has a slope of the nugget's log odds for each covariate of a
    `NuggetModel`.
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
    nugget_slopes: tuple[float, ...] = ()

    def flat(self) -> list[float]:
        """The `SCALARS`, the nugget's slopes, and the log range's coefficients."""
        return [*(getattr(self, name) for name in SCALARS), *self.nugget_slopes, *self.log_range]

    def with_flat(self, values: Iterable[float]) -> "Parameters":
        """A model of the same form, with other values in the order of `flat`."""
        numbers = [float(value) for value in values]
        scalars, intercept = dict(zip(SCALARS, numbers, strict=False)), len(SCALARS) + len(self.nugget_slopes)
        slopes = tuple(numbers[len(SCALARS) : intercept])
        return Parameters(self.family, tuple(numbers[intercept:]), nugget_slopes=slopes, **scalars)

    def distance(self, east: Floats, north: Floats) -> Floats:
        """The length of a separation, shortened along the long axis and stretched across it."""
        cos, sin = np.cos(self.anisotropy_angle), np.sin(self.anisotropy_angle)
        stretch = np.sqrt(self.anisotropy_ratio)
        return np.hypot((cos * east + sin * north) / stretch, (cos * north - sin * east) * stretch)


SCALARS = ("alpha", "beta", "nu", "smoothness", "nugget", "anisotropy_ratio", "anisotropy_angle")
