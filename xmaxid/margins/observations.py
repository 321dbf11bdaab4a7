"""The values that a fit sees, with what is known of each."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.margins.distribution import Distribution


@dataclass(frozen=True, eq=False)
class Observations:
    """Matrices [record, site] of one shape. `values` has NaN in the gaps."""

    values: Floats
    censored: Array | None = None
    """Where the maximum is known only to be at most the value. None is nowhere."""
    shares: Floats | None = None
    """The share f > 0 of a year that each value is the maximum of, which has the distribution G^f. None is 1."""

    @classmethod
    def of(cls, values: "Floats | Observations") -> "Observations":
        """A plain matrix holds the exact maxima of whole years."""
        return values if isinstance(values, Observations) else cls(np.asarray(values, float))

    @cached_property
    def observed(self) -> Array:
        return np.isfinite(self.values)

    @property
    def exact(self) -> Array:
        """Where a value is observed and not censored."""
        return self.observed if self.censored is None else self.observed & ~self.censored

    def __getitem__(self, key: Any) -> Self:
        """Some records or sites, as in `observations[:, sites]`."""
        return type(self)(
            self.values[key],
            None if self.censored is None else self.censored[key],
            None if self.shares is None else self.shares[key],
        )

    def with_values(self, values: Floats) -> Self:
        """The same observations in another unit, or with more gaps."""
        return replace(self, values=values)

    def log_likelihood(self, distribution: Distribution) -> Floats:
        """Of each value, given the distribution of a whole year. It is 0 in a gap, and minus infinity if impossible."""
        result = distribution.log_density(self.values)
        if self.censored is not None or self.shares is not None:
            shares = 1.0 if self.shares is None else self.shares
            with np.errstate(all="ignore"):
                log_cdf = -np.exp(-distribution.to_gumbel(self.values))
                of_exact = np.where(np.isinf(result), result, result + np.log(shares) + (shares - 1) * log_cdf)
                result = np.where(self.exact, of_exact, shares * log_cdf)
        return np.where(self.observed, result, 0.0)
