"""A distribution that is known by a few of its levels, so that millions of simulated scores can go through it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.margins.curves import GUMBEL_NODES, along_curves
from xmaxid.margins.distribution import Distribution, gumbel_to_survival

CHANCES = gumbel_to_survival(GUMBEL_NODES)
"""The probabilities with which the known levels are passed."""
TOLERANCE = 2e-3
"""Of the known levels, in standard deviations. The curve between them is no more exact."""
_LOCATION, _RARE = np.searchsorted(GUMBEL_NODES, [0, 3.5])  # The levels of 1.6 and of 35 years.
_HALVINGS = 45  # They leave 1e-12 of the span of the nodes.


@dataclass(frozen=True)
class Tabulated(Distribution):
    """A value is location + scale × sinh(curve). The sinh leaves the curve of a heavy tail nearly straight.

    The `curves` are rising cubic splines, as [curve, node, height or slope], and `shape` is the index of each entry's.
    """

    curves: Floats

    @classmethod
    def of(cls, levels: Floats) -> Self:
        """From the levels [chance, ...] of the `CHANCES`."""
        location, scale = levels[_LOCATION], levels[_RARE] - levels[_LOCATION]
        heights = np.maximum.accumulate(np.arcsinh((levels - location) / scale)).reshape(len(levels), -1)
        nodes = np.arange(len(levels))
        slopes = CubicSpline(nodes, np.eye(len(nodes)))(nodes, 1) @ heights
        # A cubic rises throughout if its slopes are at most three times its mean slope (Fritsch and Carlson, 1980).
        rises = np.pad(np.diff(heights, axis=0), ((1, 1), (0, 0)), "edge")
        slopes = slopes.clip(0, 3 * np.minimum(rises[:-1], rises[1:]))
        index: Array = np.arange(location.size).reshape(location.shape)
        return cls(location, scale, index, np.stack([heights.T, slopes.T], axis=-1).copy())

    def from_gumbel(self, gumbel: ArrayLike) -> Floats:
        shape = np.broadcast_shapes(np.shape(gumbel), self.shape.shape)
        # Draws along leading axes share their curves.
        own = shape[len(shape) - self.shape.ndim :]
        index = np.broadcast_to(self.shape, own).flatten()
        values = along_curves(self.curves, index, np.broadcast_to(gumbel, shape).astype(float, order="C").ravel())
        return np.asarray(self.location + self.scale * np.sinh(values, out=values).reshape(shape))

    def to_gumbel(self, values: ArrayLike) -> Floats:
        """Beyond the nodes it is infinite."""
        values = np.asarray(values, float)
        lowest, highest = GUMBEL_NODES[[0, -1]]
        gumbel = lowest + 0 * np.add(values, self.location)
        for step in (highest - lowest) / 2.0 ** np.arange(1, _HALVINGS + 1):
            gumbel = gumbel + step * (self.from_gumbel(gumbel + step) <= values)
        is_beyond = [self.from_gumbel(lowest) > values, self.from_gumbel(highest) < values]
        return np.select(is_beyond, [-np.inf, np.inf], gumbel)

    def log_density(self, values: ArrayLike) -> Floats:
        raise NotImplementedError("Nothing is fitted with a table.")
