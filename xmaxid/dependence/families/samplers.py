"""The two ways to draw a family's fields. Both are built of magnitudes times Gaussian fields."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.sampling.proposals import Margin, sample_variates
from xmaxid.kernels.sampling.streams import gamma_constants


@dataclass(frozen=True)
class Spectral:
    """A field is the maximum of many functions. That of magnitude r has the correlation c exp(-d (1 + r)^power)."""

    margin: Margin
    power: float = 0.0
    intrinsic: bool = False  # If so, c and d give the semivariogram d + 1 - c instead.


@dataclass(frozen=True)
class Elliptical:
    """A field is one function. It is Student's with these degrees of freedom, and Gaussian without any."""

    freedom: float | None = None
    power = 0.0
    intrinsic = False

    def variates(self, key: Array, start: int, count: int) -> tuple[Floats, Floats]:
        """For each sample, a uniform number and the chi-square number that `given_score` takes."""
        uniforms, gammas = np.empty((2, count))
        shape = np.array(1.0 if self.freedom is None else (self.freedom + 1) / 2)
        sample_variates(key, start, np.array(gamma_constants(shape)), uniforms, gammas)
        return uniforms, 2 * gammas

    def given_score(self, scores: Floats, chi_squares: Floats) -> tuple[Floats, Floats]:
        """The Gaussian value and the magnitude of a field, given its score at one site."""
        level = np.clip(self.quantile(scores), -1e150, 1e150)  # Its square must be finite.
        magnitudes = np.ones(len(scores)) if self.freedom is None else np.sqrt((self.freedom + level**2) / chi_squares)
        return level / magnitudes, magnitudes

    def quantile(self, scores: Floats | float) -> Floats:
        return ndtri(scores) if self.freedom is None else stdtrit(self.freedom, scores)

    def cdf(self, levels: Floats) -> Floats:
        return ndtr(levels) if self.freedom is None else stdtr(self.freedom, levels)


Sampler = Spectral | Elliptical
