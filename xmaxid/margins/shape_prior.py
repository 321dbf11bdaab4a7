"""The normal prior about 0 that steadies a shape which few values inform, for local and for additive margins.

A penalty takes weight × shape² off the log-likelihood, so it is the prior whose precision is twice that weight. Only
local margins take a `shape_penalty` of the user's.
"""

from typing import NamedTuple

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.margins.observations import Observations


class Penalty(NamedTuple):
    """The weight of the squared shape, on records of fewer than `below` values, or on all if that is None."""

    weight: float
    below: int | None = None

    def weights(self, counts: Array, exact: Array) -> Floats:
        """The weight for records of `counts` values, of which `exact` are not censored."""
        if self.below is None:
            return np.full(np.shape(counts), self.weight, float)
        return np.where(exact < self.below, _raised_for_censoring(self.weight, counts, exact), 0.0)


AUTO_PENALTY = Penalty(4.0, 50)
"""On short records, a standard deviation of 0.35, so that the shapes of heat and of rain all lie within about one.

From 50 values on, the data's own precision is over ten times the prior's. benchmarks/local_coverage.py checks both.
"""
SHAPE_PRECISION = 2 * AUTO_PENALTY.weight


def shared_precision(observations: Observations) -> float:
    """Of the prior on the shape that all sites share, or 0 for none.

    A network of few values has the prior of one record of so many. Censored values keep it however many there are,
    since the values of dependent sites say less than their number, and many outweigh it anyway.
    """
    count, exact = observations.observed.sum(), observations.exact.sum()
    is_network = observations.observed.shape[1] > 1  # Smooth margins of one whole record are plain maximum likelihood.
    is_short = is_network and AUTO_PENALTY.weights(count, exact) > 0
    return float(_raised_for_censoring(SHAPE_PRECISION, count, exact)) if is_short or exact < count else 0.0


def censored_precisions(observations: Observations) -> Floats:
    """Of the prior on each site's own shape. It is 0 where nothing is censored."""
    counts, exact = observations.observed.sum(axis=0), observations.exact.sum(axis=0)
    return np.where(exact < counts, _raised_for_censoring(SHAPE_PRECISION, counts, exact), 0.0)


def _raised_for_censoring(weight: float, counts: Array, exact: Array) -> Floats:
    """The weight, divided by the share of the values that are not censored.

    The more is censored, the further the location lies below the values, and the more an error in the shape moves it.
    """
    return weight * counts / np.maximum(exact, 1)
