"""World Weather Attribution's means, on arrays [source, answer] of a finite quantity that adds, such as a log ratio.

Each returns the mean and the weights of the sources, which sum to one.
"""

from typing import NamedTuple, Self

import numpy as np

from xmaxid.arrays import Array, Estimate, Floats

_Z = 1.96  # The procedure's own rounding of the normal quantile of a 95% interval.
_HALVINGS = 60  # They find the spread between models to double precision.
_LEAST_VARIANCE = 1e-200  # A source with no error takes all the weight, with no division by zero.


class Estimates(NamedTuple):
    """Estimates with their standard errors below and above. NaN marks a source that has no part in an answer."""

    value: Floats
    below: Floats
    above: Floats

    @classmethod
    def of(cls, bounded: Estimate[Floats]) -> Self:
        return cls(bounded.value, (bounded.value - bounded.lower) / _Z, (bounded.upper - bounded.value) / _Z)

    @property
    def bounded(self) -> Estimate[Floats]:
        return Estimate(self.value, self.value - _Z * self.below, self.value + _Z * self.above)

    @property
    def error(self) -> Floats:
        return (self.below + self.above) / 2


@np.errstate(invalid="ignore")
def weighted_mean(values: Floats, weights: Floats | Array) -> Floats:
    """A value with no weight may be NaN."""
    return np.asarray(np.where(weights > 0, values * weights, 0).sum(axis=0) / weights.sum(axis=0))


@np.errstate(invalid="ignore")
def _shares(weights: Floats | Array) -> Floats:
    return np.asarray(np.nan_to_num(weights / weights.sum(axis=0)))


def precisions(sources: Estimates, spread: Floats | float = 0) -> Floats:
    """Of sources whose true values differ by this `spread`; 0 for one that has no part."""
    return np.where(np.isfinite(sources.value), 1 / np.maximum(sources.error**2 + spread**2, _LEAST_VARIANCE), 0)


def of_observations(sources: Estimates) -> tuple[Estimates, Floats]:
    """Data sets of one weather share its noise, so their errors are averaged, and their disagreement is added."""
    known = np.isfinite(sources.value)
    value, below, above = (weighted_mean(part, known) for part in sources)
    count = known.sum(axis=0)
    scatter = weighted_mean((sources.value - value) ** 2, known) * count / np.maximum(count - 1, 1)
    return Estimates(value, np.sqrt(below**2 + scatter), np.sqrt(above**2 + scatter)), _shares(known)


def together(sources: Estimates, spread: Floats | float = 0) -> tuple[Estimates, Floats]:
    """The mean by precision. The variances are averaged, so more sources do not narrow the bounds."""
    weights = precisions(sources, spread)
    below, above = (np.sqrt(weighted_mean(error**2, weights) + spread**2) for error in (sources.below, sources.above))
    return Estimates(weighted_mean(sources.value, weights), below, above), _shares(weights)


def _disagree(sources: Estimates, spread: Floats) -> Array:
    """Whether the models differ by more than their errors and this spread explain: χ² over its degrees of freedom."""
    departure = sources.value - weighted_mean(sources.value, precisions(sources, spread))
    variance = np.where(departure > 0, sources.below, sources.above) ** 2 + spread**2
    count = np.isfinite(sources.value).sum(axis=0)
    chi_squared = np.nansum(departure**2 / np.maximum(variance, _LEAST_VARIANCE), axis=0)
    return np.asarray((count > 1) & (chi_squared > count - 1))


def of_models(sources: Estimates) -> tuple[Estimates, Floats]:
    """The mean by precision, with the least spread between the models that explains how they differ."""
    low = np.zeros(sources.value.shape[1:])
    # With a spread of twice the range of the estimates, χ² is under a quarter of their number.
    highest, lowest = (end.reduce(sources.value, axis=0, initial=np.nan) for end in (np.fmax, np.fmin))
    high = np.where(_disagree(sources, low), 2 * (highest - lowest), 0)
    for _ in range(_HALVINGS if high.any() else 0):
        middle = (low + high) / 2
        is_short = _disagree(sources, middle)
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    return together(sources, high)
