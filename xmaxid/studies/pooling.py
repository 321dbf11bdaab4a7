"""World Weather Attribution's synthesis, on arrays [source, answer] of a quantity that adds, such as a log ratio."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.special import softmax

from xmaxid.arrays import Array, Floats

_Z = 1.96  # The procedure's own rounding of the normal quantile of a 95% interval.
_STRETCH = 3  # An open bound is put this many times as far from the estimate as the other is, as the procedure does.
_BEYOND_DOUBT = np.log(
    1e6
)  # Where even the bound of a ratio is infinite, it counts as a million, which no record resolves.
_SPREADS = np.arange(0.05, 4, 0.1)  # In units of the scale of a half-normal law, which holds next to nothing beyond.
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


def _stretched(value: Floats, lower: Floats, upper: Floats) -> Floats:
    """[estimate, lower, upper] with a stand-in for an open bound. A source with no finite interval becomes NaN."""
    lower, upper = np.minimum(lower, value), np.maximum(upper, value)
    new_lower = np.where(np.isinf(lower), value - _STRETCH * (upper - value), lower)
    new_upper = np.where(np.isinf(upper), value + _STRETCH * (value - lower), upper)
    result = np.stack([value, new_lower, new_upper])
    return np.where(np.isfinite(result).all(axis=0), result, np.nan)


class _Infinite(NamedTuple):
    """Infinite estimates: their `sign`, which is 0 for any other, and the finite `bound` of their interval."""

    sign: Floats
    bound: Floats

    @classmethod
    def of(cls, bounded: Floats) -> Self:
        """A simulation that never reached the event gives its bound as the estimate, so that counts as infinite too."""
        value, lower, upper = bounded
        is_above = np.isposinf(upper) & (np.isposinf(value) | (value == lower)) & (lower > -np.inf)
        is_below = np.isneginf(lower) & (np.isneginf(value) | (value == upper)) & (upper < np.inf)
        sign = is_above.astype(float) - is_below
        bound = np.where(is_above, lower, np.where(is_below, upper, np.nan))
        return cls(sign, np.where(np.isinf(bound), sign * _BEYOND_DOUBT, bound))

    def at_bound(self, others: Estimates) -> Estimates:
        """Each enters at its bound, with the width of the `others`. A weak bound must not pull their estimate back."""
        value = self.sign * np.maximum(self.sign * self.bound, self.sign * others.value)
        error = np.maximum((others.below + others.above) / 2, np.abs(value - self.bound) / _Z)
        return Estimates(value, error, error)


class _Group(NamedTuple):
    """The observations or the models."""

    used: Floats
    """[estimate lower upper, source, answer], with finite stand-ins. NaN if the group has nothing to make one from."""
    at_bound: Floats
    """The sign of each infinite estimate that entered at its bound, and else 0."""
    infinite: _Infinite

    @classmethod
    def of(cls, bounded: Floats) -> Self:
        """An infinite estimate becomes the furthest finite bound of its group, or else the furthest stretched one."""
        (value, lower, upper), infinite = bounded, _Infinite.of(bounded)
        finite = _stretched(np.where(infinite.sign == 0, value, np.nan), lower, upper)
        used = finite
        for sign, side in ((1, 2), (-1, 1)):
            for ends in (bounded[side], finite[side]):
                stand_in = _extreme(ends, sign)
                is_beyond = (infinite.sign == sign) & (sign * stand_in > sign * infinite.bound) & np.isnan(used[0])
                own = (infinite.bound, upper) if sign > 0 else (lower, infinite.bound)
                used = np.where(is_beyond, _stretched(np.broadcast_to(stand_in, value.shape), *own), used)
        typical = Estimates(*(_mean(part, np.isfinite(finite[0])) for part in Estimates.of(finite)))
        entered = infinite.at_bound(typical).bounded
        is_at_bound = np.isnan(used[0]) & np.isfinite(entered[0])
        return cls(np.where(is_at_bound, entered, used), infinite.sign * is_at_bound, infinite)

    @property
    def whole(self) -> _Infinite:
        """The group as one source, where all its estimates are infinite on one side."""
        sign = np.where(np.isnan(self.used[0]).all(axis=0), _common_sign(self.infinite.sign), 0)
        return _Infinite(sign, _mean(self.infinite.bound, (self.infinite.sign != 0) & (sign != 0)))


def _common_sign(signs: Floats) -> Floats:
    """1 or -1 where all that are not 0 agree, and else 0."""
    return np.asarray((signs > 0).any(axis=0).astype(float) - (signs < 0).any(axis=0))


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


def _variance_between(observed: Estimates, models: Estimates, mean: Estimates) -> Floats:
    """The posterior mean of the variance between the sources' true changes, the real world's among them.

    A few models often agree by chance, so their spread as it stands would give bounds that are too narrow. The prior of
    the spread is half-normal. Its scale is the root mean square error of the observations and the models' `mean`.
    """
    sources = Estimates(*(np.concatenate([own[None], others]) for own, others in zip(observed, models, strict=True)))
    widths = np.nan_to_num([observed.below + observed.above, mean.below + mean.above])
    scale = np.sqrt(np.mean((widths / 2) ** 2, axis=0))
    log_densities = []
    for step in _SPREADS:
        weights = _weights(sources, step * scale)
        squares = np.nansum(weights * (sources.value - _mean(sources.value, weights)) ** 2, axis=0)
        log_weights = np.log(np.where(weights > 0, weights, 1)).sum(axis=0) - np.log(weights.sum(axis=0))
        log_densities.append((log_weights - squares - step**2) / 2)
    return np.asarray(scale**2 * np.tensordot(_SPREADS**2, softmax(log_densities, axis=0), 1))


@np.errstate(invalid="ignore", divide="ignore")
def changed(level: Estimates, observed: Estimates, models: Estimates, correlation: Floats) -> tuple[Estimates, Floats]:
    """An observed `level` plus the synthesis of its changes; and the share of the `observed` change in that.

    The bounds are a forecast's. The level and the observed change come from one record, so their errors have a
    `correlation`. The real world's change differs from the mean of the `models` as one more model's would.
    """
    mean, weights = of_models(models)
    change, shares = together(observed, mean)
    (own, theirs), between = np.nan_to_num(shares), _variance_between(observed, models, mean)
    errors = []
    for of_level, of_change, of_each in zip(level[1:], observed[1:], models[1:], strict=True):
        of_change = own * np.nan_to_num(of_change)
        of_record = of_level**2 + of_change**2 + 2 * correlation * of_level * of_change
        of_mean = np.nansum(weights**2 * (of_each**2 + between), axis=0)
        errors.append(np.sqrt(of_record + theirs**2 * np.nan_to_num(between + of_mean)))
    return Estimates(level.value + change.value, *errors), shares[0]


class Pooled(NamedTuple):
    """By row: the observations, the models, the mean of each of those groups, and the mean of both."""

    values: Floats
    """[estimate lower upper, row, answer]. A source's are as it was used, and a mean's are never a mere stand-in."""
    weight: Floats
    """The share of the row that this one enters."""
    replaced: Array
    is_bound: Array
    """Whether a mean holds an infinite estimate only by its bound, and so understates it."""


def _shown(mean: Estimates, given: Floats, enters: Array, at_bound: Floats) -> tuple[Floats, Array]:
    """A mean of the sources `given`, open on a side on which none of them has a bound; and whether it is a bound."""
    (value, lower, upper), infinite = mean.bounded, _Infinite.of(given)
    has_any = enters.any(axis=0)
    is_open_below = (has_any & (np.isneginf(given[1]) | ~enters).all(axis=0)) | (at_bound < 0).any(axis=0)
    is_open_above = (has_any & (np.isposinf(given[2]) | ~enters).all(axis=0)) | (at_bound > 0).any(axis=0)
    shown = np.stack([value, np.where(is_open_below, -np.inf, lower), np.where(is_open_above, np.inf, upper)])
    # Sources that are all infinite agree, and the formulas then tend to the mean of their bounds.
    sign = np.where(((infinite.sign != 0) | ~enters).all(axis=0), _common_sign(infinite.sign * enters), 0)
    end = sign * np.inf
    bound = np.where((enters & np.isfinite(given).any(axis=0)).any(axis=0), _mean(infinite.bound, enters), end)
    shown = np.where(sign > 0, [end, bound, end], np.where(sign < 0, [end, end, bound], shown))
    return shown, (_common_sign(at_bound) != 0) & (sign == 0)


def _held_to_sources(
    summaries: Floats, is_bound: Array, groups: Sequence[_Group], given: Sequence[Floats], shares: Floats
) -> Floats:
    """A mean that reads "at least" says no less than the weakest source of each group does.

    Among finite estimates an infinite one looks like a disagreement, so stronger evidence would lower the bound.
    """
    is_mixed = np.array([((own.infinite.sign != 0) & np.isfinite(own.used[0])).any(axis=0) for own in groups])
    applies = is_bound & np.concatenate([is_mixed, is_mixed.any(axis=0, keepdims=True)])
    summaries = summaries.copy()
    for sign, side, other in ((1, 1, 2), (-1, 2, 1)):
        ends = [
            np.where(own.infinite.sign == sign, own.infinite.bound, of[side])
            for own, of in zip(groups, given, strict=True)
        ]
        weakest = np.array([sign * _extreme(own, -sign) for own in ends])
        weakest = np.concatenate([weakest, _mean(weakest, np.nan_to_num(shares))[None]])
        held = np.minimum(np.maximum(sign * summaries[side], weakest), sign * summaries[0])
        summaries[side] = np.where(applies & np.isinf(summaries[other]), sign * held, summaries[side])
    return summaries


@np.errstate(invalid="ignore")
def pool(bounded: Floats, observed: int) -> Pooled:
    """From [estimate lower upper, source, answer], with the `observed` sources first."""
    given = np.split(bounded, [observed], axis=1)
    groups = [_Group.of(own) for own in given]
    models, model_weights = of_models(Estimates.of(groups[1].used))
    means = [of_observations(Estimates.of(groups[0].used)), models]
    precisions = [np.isfinite(groups[0].used[0]), np.nan_to_num(model_weights)]

    used, weights, at_bound, entering = [], [], [], []
    for group, mean, other, precision in zip(groups, means, means[::-1], precisions, strict=True):
        is_infinite = (group.whole.sign != 0) & (group.infinite.sign != 0)
        used.append(np.where(is_infinite, group.infinite.at_bound(other).bounded, group.used))
        weight = np.where(is_infinite, 1.0, precision)
        weights.append(np.nan_to_num(weight / weight.sum(axis=0)))
        at_bound.append(np.where(is_infinite, group.infinite.sign, group.at_bound))
        entering.append(Estimates(*np.where(group.whole.sign != 0, group.whole.at_bound(other), mean)))
    both, shares = together(*entering)

    enters = [weight > 0 for weight in weights]
    rows = [_shown(*own) for own in zip(means, given, enters, at_bound, strict=True)]
    rows.append(_shown(both, bounded, np.concatenate(enters), np.concatenate(at_bound)))
    summaries, is_bound = np.stack([row[0] for row in rows], axis=1), np.stack([row[1] for row in rows])
    summaries = _held_to_sources(summaries, is_bound, groups, given, shares)
    has_answer = ~np.isnan(summaries[0])
    shares = np.where(np.isnan(both.value), has_answer[:2] * has_answer[2] / has_answer[:2].sum(axis=0), shares)
    sources = np.concatenate(used, axis=1)
    replaced = np.isfinite(sources[0]) & (sources != bounded).any(axis=0)
    sources = np.where(np.concatenate(enters) & np.isnan(sources[0]), bounded, sources)
    return Pooled(
        np.concatenate([sources, summaries], axis=1),
        np.nan_to_num(np.concatenate([*weights, shares, has_answer[2:]])),
        np.concatenate([replaced, np.zeros_like(is_bound)]),
        np.concatenate([np.zeros_like(replaced), is_bound]),
    )
