"""The generalised extreme-value (GEV) distribution, F(x) = exp(-(1 + shape (x - location) / scale)^(-1 / shape)).

It is continuous through shape 0. A positive shape is a heavy tail, which is the opposite of SciPy's sign.
"""

import numpy as np
from numpy.typing import ArrayLike

from xmaxid.arrays import Floats
from xmaxid.kernels.margins.gev import GEV
from xmaxid.kernels.simd.arrays import apply_expm1
from xmaxid.margins.distribution import Distribution

_TINY = 1e-100  # log1p and expm1 keep their precision for any larger shape, so only a zero needs the Gumbel limit.


class Gev(Distribution):
    name, title = "gev", "GEV"
    kernels = GEV
    standard_mean = np.euler_gamma
    starting_shapes = (0.0, -0.75, 0.7)  # A short record can have a second maximum near either limit.
    # Below -1 the likelihood has no maximum, and from 1 on the mean is infinite. The limit keeps clear of both.
    shape_limit = 0.8
    shape_bounds = (-0.6, 0.7)  # Below -0.5 the normal theory of an additive fit's intervals fails already.
    of_extremes = True
    # A variance from n terms of kurtosis k has 2n / (k - 1) degrees of freedom (Satterthwaite). A year's gradient by
    # the location is exponential under Gumbel's law, with k = 9, which gives n / 4. A steady trend multiplies k by 1.8,
    # which gives n / 7.6. A fifth lies between the two. With all n, p-values under 0.0005 were up to 17 times too many.
    test_share = 0.2

    @np.errstate(all="ignore")
    def to_gumbel(self, values: ArrayLike) -> Floats:
        reduced = np.subtract(values, self.location, dtype=float) / self.scale
        gumbel = np.log1p(np.maximum(np.multiply(self.shape, reduced), -1)) / self.shape
        return np.where(np.abs(self.shape) < _TINY, reduced, gumbel)

    @np.errstate(all="ignore")
    def from_gumbel(self, gumbel: ArrayLike) -> Floats:
        """It works in place where it can, as a question about a region spends most of its time here."""
        is_gumbel = np.abs(self.shape) < _TINY
        growth = np.asarray(np.multiply(self.shape, gumbel, dtype=float, order="C"))
        apply_expm1(growth.reshape(-1))
        if is_gumbel.any():
            np.copyto(growth, gumbel, where=is_gumbel)
        factor = self.scale / np.where(is_gumbel, 1.0, self.shape)
        out = growth if np.broadcast(growth, factor, self.location).shape == growth.shape else None
        return np.asarray(np.add(np.multiply(growth, factor, out=out), self.location, out=out))

    @np.errstate(all="ignore")
    def log_density(self, values: ArrayLike) -> Floats:
        gumbel = self.to_gumbel(values)
        inside = -np.log(self.scale) - np.add(1, self.shape) * gumbel - np.exp(-gumbel)
        return np.where(np.isinf(gumbel), -np.inf, inside)
