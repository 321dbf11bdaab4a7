"""The normal prior about 0 that steadies a shape which few values inform."""

from typing import NamedTuple

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.margins.observations import Observations


class Penalty(NamedTuple):
    """The weight of the squared shape, on records of fewer than `below` values, or on all if that is None."""

    weight: float
    below: int | None = None

    def weights(self, counts: Array, exact: Array) -> Floats:
        """The weight for records of `counts` values, of which `exact` are not censored.

        The more is censored, the further the location lies below the values, and the more an error in the shape moves
        it. So a weight that follows the record's length grows with that share too.
        """
        if self.below is None:
            return np.full(np.shape(counts), self.weight, float)
        return np.where(exact < self.below, self.grown(counts, exact), 0.0)

    def grown(self, counts: Array, exact: Array) -> Floats:
        """The weight, divided by the share of the values that are not censored."""
        return self.weight * counts / np.maximum(exact, 1)


AUTO_PENALTY = Penalty(4.0, 50)
"""A normal prior about 0 with standard deviation 0.35, on short records. benchmarks/local_coverage.py checks it."""


def censored_precision(observations: Observations, axis: int | None = None) -> Floats:
    """The prior's inverse variance for one shape of all the values, or with `axis` 0 for each site's.

    It is 0 where nothing is censored. Elsewhere it does not grow with the number of values, so many outweigh it.
    """
    counts, exact = observations.observed.sum(axis=axis), observations.exact.sum(axis=axis)
    return np.where(exact < counts, 2 * AUTO_PENALTY.grown(counts, exact), 0.0)
