"""World Weather Attribution's synthesis, on arrays [source, answer] of a quantity that adds, such as a log ratio."""

from typing import NamedTuple, Self

import numpy as np

from xmaxid.arrays import Array, Floats

_Z = 1.96  # The procedure's own rounding of the normal quantile of a 95% interval.
_STRETCH = 3  # An open bound is put this many times as far from the estimate as the other is, as the procedure does.
_HALVINGS = 60  # They find the spread between models to double precision.
_LEAST_VARIANCE = 1e-200  # A source with no error takes all the weight, with no division by zero.


class Estimates(NamedTuple):
    """Estimates with their standard errors below and above. NaN marks a source that has no part in an answer."""

    value: Floats
    below: Floats
    above: Floats

    @classmethod
    def of(cls, bounded: Floats) -> Self:
        value, lower, upper = bounded
        return cls(value, (value - lower) / _Z, (upper - value) / _Z)

    @property
    def bounded(self) -> Floats:
        return np.stack([self.value, self.value - _Z * self.below, self.value + _Z * self.above])


def _mean(values: Floats, weights: Floats | Array) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.asarray(np.where(weights > 0, values * weights, 0).sum(axis=0) / weights.sum(axis=0))


def _extreme(bounds: Floats, sign: int) -> Floats:
    """The largest or the smallest finite bound of each answer; infinite if there is none."""
    return sign * np.max(sign * bounds, axis=0, where=np.isfinite(bounds), initial=-np.inf)


def closed(bounded: Floats, others: Floats) -> tuple[Floats, Array]:
    """One group's [estimate, lower, upper] with finite stand-ins for infinite values, and which sources got one.

    An infinite estimate becomes the furthest finite bound of its group, or else of the `others`. A source that is left
    with no finite interval becomes NaN.
    """
    value, lower, upper = bounded
    for sign, side in ((1, 2), (-1, 1)):
        own = _extreme(bounded[side], sign)
        value = np.where(value == sign * np.inf, np.where(np.isfinite(own), own, _extreme(others[side], sign)), value)
    with np.errstate(invalid="ignore"):
        is_usable = np.isfinite(bounded[0]) | ((lower < value) & (value < upper))
        lower, upper = np.minimum(lower, value), np.maximum(upper, value)
        new_lower = np.where(np.isinf(lower), value - _STRETCH * (upper - value), lower)
        new_upper = np.where(np.isinf(upper), value + _STRETCH * (value - lower), upper)
    result = np.stack([value, new_lower, new_upper])
    is_usable &= np.isfinite(result).all(axis=0)
    return np.where(is_usable, result, np.nan), is_usable & (result != bounded).any(axis=0)


def of_observations(sources: Estimates) -> Estimates:
    """Data sets of one weather share its noise, so their errors are averaged, and their disagreement is added."""
    known = np.isfinite(sources.value)
    value, below, above = (_mean(part, known) for part in sources)
    count = known.sum(axis=0)
    scatter = _mean((sources.value - value) ** 2, known) * count / np.maximum(count - 1, 1)
    return Estimates(value, np.sqrt(below**2 + scatter), np.sqrt(above**2 + scatter))


def _weights(sources: Estimates, spread: Floats) -> Floats:
    variance = ((sources.below + sources.above) / 2) ** 2 + spread**2
    return np.where(np.isfinite(sources.value), 1 / np.maximum(variance, _LEAST_VARIANCE), 0)


def _disagree(sources: Estimates, spread: Floats) -> Array:
    """Whether the models differ by more than their errors and this spread explain: χ² over its degrees of freedom."""
    departure = sources.value - _mean(sources.value, _weights(sources, spread))
    variance = np.where(departure > 0, sources.below, sources.above) ** 2 + spread**2
    count = np.isfinite(sources.value).sum(axis=0)
    chi_squared = np.nansum(departure**2 / np.maximum(variance, _LEAST_VARIANCE), axis=0)
    return np.asarray((count > 1) & (chi_squared > count - 1))


def of_models(sources: Estimates) -> tuple[Estimates, Floats]:
    """The mean by precision, allowing for the spread between the models; and the weights."""
    low = np.zeros(sources.value.shape[1:])
    # With a spread of twice the range of the estimates, χ² is under a quarter of their number.
    widest = 2 * (_extreme(sources.value, 1) - _extreme(sources.value, -1))
    high = np.where(_disagree(sources, low), widest, 0)
    for _ in range(_HALVINGS if high.any() else 0):
        middle = (low + high) / 2
        is_short = _disagree(sources, middle)
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    weights = _weights(sources, high)
    below, above = (np.sqrt(_mean(error**2, weights) + high**2) for error in (sources.below, sources.above))
    with np.errstate(invalid="ignore"):
        return Estimates(_mean(sources.value, weights), below, above), weights / weights.sum(axis=0)


def together(observations: Estimates, models: Estimates) -> tuple[Estimates, Floats]:
    """The mean of the two groups by precision, or the one that there is; and their weights."""
    both = Estimates(*np.stack([observations, models], axis=1))
    weights = _weights(both, np.zeros(()))
    below, above = (np.sqrt(_mean(error**2, weights)) for error in (both.below, both.above))
    with np.errstate(invalid="ignore"):
        return Estimates(_mean(both.value, weights), below, above), weights / weights.sum(axis=0)
