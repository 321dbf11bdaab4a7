"""The data of an additive fit, which may be too large to load."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xmaxid.arrays import Array, Covariates, Floats, at_records, at_sites
from xmaxid.margins.observations import Observations
from xmaxid.parallel.chunked import Chunked, Values, blanked, observed


@dataclass(frozen=True, eq=False)
class Record:
    """The fields of `Observations`, whose values may be in chunks, and their covariates."""

    values: Values
    covariates: Covariates
    censored: Array | None = None
    shares: Floats | None = None

    @classmethod
    def of(cls, values: Values | Observations, covariates: Covariates) -> Self:
        """With NaN in every gap, and covariates of length 1 along each axis on which they are constant."""
        covariates = {name: _compact(array) for name, array in covariates.items()}
        if isinstance(values, Chunked):
            return cls(values, covariates)
        given = Observations.of(values)
        if isinstance(given.values, Chunked):
            return cls(given.values, covariates, given.censored, given.shares)
        is_infinite = np.isinf(given.values)
        finite = blanked(given.values, is_infinite) if is_infinite.any() else given.values
        return cls(finite, covariates, given.censored, given.shares)

    @property
    def observed(self) -> Array:
        return observed(self.values)

    def observations(self, centre: float = 0.0, spread: float = 1.0) -> Observations:
        """In memory, as (value - centre) / spread."""
        return Observations((np.asarray(self.values) - centre) / spread, self.censored, self.shares)

    def take(self, sites: Array) -> Self:
        censored, shares = (None if own is None else own[:, sites] for own in (self.censored, self.shares))
        return type(self)(self.values[:, sites], at_sites(self.covariates, sites), censored, shares)

    def in_records(self, kept: Array) -> Self:
        """Only those records, in memory."""
        censored, shares = (None if own is None else own[kept] for own in (self.censored, self.shares))
        return type(self)(np.asarray(self.values)[kept], at_records(self.covariates, kept), censored, shares)

    def without(self, where: Array) -> Self:
        """With gaps `where`, which is [record, site] or [site]."""
        return replace(self, values=blanked(self.values, where))


def _compact(covariate: Array) -> Array:
    covariate = np.atleast_2d(covariate)
    for axis in (0, 1):
        first = covariate.take([0], axis)
        if ((covariate == first) | ((covariate != covariate) & (first != first))).all():
            covariate = first
    return covariate
