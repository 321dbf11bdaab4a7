"""The synthesis of sources whose estimates or bounds may be infinite, as the log ratio of a record event is.

The formulas need finite numbers, so they get stand-ins. Each rule is written for an event that has become likelier,
and holds in the mirror for one that has become rarer. Arrays are [source, answer].
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from xmaxid.arrays import Array, Estimate, Floats
from xmaxid.studies.pooling import Estimates, of_models, of_observations, together, weighted_mean

_STRETCH = 3  # An open bound is put this many times as far from the estimate as the other is, as the procedure does.
_SIGNS = (1, -1)

Bounded = Estimate[Floats]
Formula = Callable[[Estimates], tuple[Estimates, Floats]]
"""From finite sources to their mean and their weights."""


def _facing(sign: int, rows: Bounded) -> Bounded:
    """The rows themselves for 1, and their mirror image for -1."""
    return rows if sign > 0 else Estimate(-rows.value, -rows.upper, -rows.lower)


def _where(condition: Array, chosen: Bounded, other: Bounded | float = np.nan) -> Bounded:
    return Estimate(*np.where(condition, np.broadcast_arrays(*chosen), other))


def _highest(values: Floats) -> Floats:
    """The highest finite value of each answer, or minus infinity."""
    return np.asarray(np.max(values, axis=0, where=np.isfinite(values), initial=-np.inf))


def _is_infinite(rows: Bounded) -> Array:
    """A simulation that never reached the event gives its bound as the estimate, so that counts as infinite too."""
    has_no_estimate = np.isposinf(rows.value) | (rows.value == rows.lower)
    return np.asarray(has_no_estimate & np.isposinf(rows.upper) & (rows.lower > -np.inf))


def _has_finite_estimate(rows: Bounded) -> Array:
    return np.asarray(np.isfinite(rows.value) & ~_is_infinite(rows) & ~_is_infinite(_facing(-1, rows)))


def _stretched(rows: Bounded) -> Bounded:
    """With a stand-in for an open bound. A source with no finite interval becomes NaN."""
    value, lower, upper = rows.value, np.minimum(rows.lower, rows.value), np.maximum(rows.upper, rows.value)
    closed = Estimate(
        value,
        np.where(np.isinf(lower), value - _STRETCH * (upper - value), lower),
        np.where(np.isinf(upper), value + _STRETCH * (value - lower), upper),
    )
    return _where(np.asarray(np.isfinite(closed).all(axis=0)), closed)


def _by_the_procedure(group: Bounded) -> Bounded:
    """World Weather Attribution's stand-ins, or NaN where they would lie under a source's own lower bound.

    An infinite estimate becomes the highest finite upper bound of its group, or else the highest stretched one.
    """
    used = finite = _where(_has_finite_estimate(group), _stretched(group))
    for sign in _SIGNS:
        own = _facing(sign, group)
        for uppers in (own.upper, _facing(sign, finite).upper):
            stand_in = np.broadcast_to(_highest(uppers), uppers.shape)
            applies = _is_infinite(own) & (stand_in > own.lower) & np.isnan(used.value)
            used = _where(applies, _facing(sign, _stretched(own._replace(value=stand_in))), used)
    return used


def _finite_bounds(rows: Bounded) -> Floats:
    """The lower bounds. An infinite one counts as the highest finite number of the other rows, on average."""
    highest = _highest(np.array(rows))
    usual = weighted_mean(highest, np.isfinite(highest))
    return np.where(np.isposinf(rows.lower) & np.isfinite(usual), usual, rows.lower)


def _at_bound(bound: Floats, others: Bounded) -> Bounded:
    """An infinite estimate at its `bound`, with the width of the `others`. A weak bound must not pull theirs back."""
    value = np.maximum(bound, others.value)
    half_width = np.maximum((others.upper - others.lower) / 2, value - bound)
    return Estimate(value, value - half_width, value + half_width)


class _Rows(NamedTuple):
    """Sources, or means of them. Each mark is by sign: 1 for infinity, and -1 for minus infinity."""

    own: Bounded
    """What may be shown: a bound is open unless the data close it."""
    used: Bounded
    """Finite numbers for the formulas, or NaN where there are none yet."""
    holds_infinite: dict[int, Array]
    understates: dict[int, Array]
    """Whether an infinite estimate entered only at its bound."""

    @classmethod
    def of_sources(cls, group: Bounded) -> Self:
        infinite = {sign: _is_infinite(_facing(sign, group)) for sign in _SIGNS}
        return cls(group, _by_the_procedure(group), infinite, dict.fromkeys(_SIGNS, np.zeros(group.value.shape, bool)))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(
            Estimate(*np.concatenate([part.own for part in parts], axis=1)),
            Estimate(*np.concatenate([part.used for part in parts], axis=1)),
            {sign: np.concatenate([part.holds_infinite[sign] for part in parts]) for sign in _SIGNS},
            {sign: np.concatenate([part.understates[sign] for part in parts]) for sign in _SIGNS},
        )

    @property
    def finite(self) -> Bounded:
        """The rows that have an estimate of their own."""
        return _where(_has_finite_estimate(self.own), self.used)

    def entered(self) -> "_Rows":
        """Each infinite estimate that has no stand-in yet enters at its bound, if any row is finite."""
        is_finite = np.isfinite(self.finite.value)
        typical = Estimate(*(weighted_mean(part, is_finite) for part in self.finite))
        used, understates = self.used, {}
        for sign in _SIGNS:
            own = _facing(sign, self.own)
            enters = _is_infinite(own) & np.isnan(self.used.value) & is_finite.any(axis=0)
            used = _where(enters, _facing(sign, _at_bound(_finite_bounds(own), _facing(sign, typical))), used)
            understates[sign] = self.understates[sign] | enters
        return self._replace(used=used, understates=understates)


def _held(mean: Bounded, rows: _Rows, formula: Formula) -> Bounded:
    """The mean, with no bound lowered by an infinite estimate: to the formulas, its stand-in is a disagreement.

    The lower bound is no less than the weakest row's. Where the procedure has no rule, it is also no less than without
    the infinite estimates, unless one of their own bounds is.
    """
    if not any(rows.holds_infinite[sign].any() for sign in _SIGNS):
        return mean
    without = formula(Estimates.of(rows.finite))[0].bounded
    for sign in _SIGNS:
        own, facing = _facing(sign, rows.own), _facing(sign, mean)
        weakest = -_highest(-np.where(np.isfinite(rows.used.value), own.lower, np.nan))
        weakest = np.where(np.isfinite(weakest), weakest, -np.inf)
        weakest_infinite = -_highest(-np.where(_is_infinite(own), own.lower, np.nan))
        unharmed = np.maximum(weakest, np.minimum(_facing(sign, without).lower, weakest_infinite))
        has_gap_in_rules = (rows.understates[sign] & _is_infinite(own)).any(axis=0)
        floor = np.where(has_gap_in_rules, unharmed, weakest)
        lower = np.clip(floor, facing.lower, facing.value)
        applies = rows.holds_infinite[sign].any(axis=0)
        mean = _facing(sign, facing._replace(lower=np.where(applies, lower, facing.lower)))
    return mean


def _shown(mean: Bounded, rows: _Rows, enters: Array) -> Bounded:
    """A mean is open on a side on which it understates, or on which none of its rows has a bound."""
    for sign in _SIGNS:
        own, facing = _facing(sign, rows.own), _facing(sign, mean)
        is_open = _holds_for_all(np.isposinf(own.upper), enters) | rows.understates[sign].any(axis=0)
        facing = facing._replace(upper=np.where(is_open, np.inf, facing.upper))
        # Rows that are all infinite agree, and the formulas then tend to the mean of their bounds.
        bound = weighted_mean(_finite_bounds(_where(enters, own)), enters)
        infinite = Estimate(np.full_like(bound, np.inf), bound, np.full_like(bound, np.inf))
        mean = _facing(sign, _where(_holds_for_all(_is_infinite(own), enters), infinite, facing))
    return mean


def _holds_for_all(condition: Array, enters: Array) -> Array:
    return np.asarray(enters.any(axis=0) & (condition | ~enters).all(axis=0))


def _mean_of(rows: _Rows, formula: Formula) -> tuple[_Rows, Floats]:
    """The mean as one row, and the weights."""
    mean, weights = formula(Estimates.of(rows.used))
    used = _held(mean.bounded, rows, formula)
    likelier, rarer = (_is_infinite(_facing(sign, rows.own)) for sign in _SIGNS)
    agree = likelier.any(axis=0) != rarer.any(axis=0)
    weights = np.where(np.isnan(used.value), (likelier | rarer) & agree, weights)
    weights = np.nan_to_num(weights / weights.sum(axis=0))
    enters = weights > 0
    marks = (
        {sign: (mark[sign] & enters).any(axis=0, keepdims=True) for sign in _SIGNS}
        for mark in (rows.holds_infinite, rows.understates)
    )
    own, used = (Estimate(*np.array(part)[:, None]) for part in (_shown(used, rows, enters), used))
    return _Rows(own, used, *marks), weights


def _without_limit(both: _Rows, means: _Rows) -> _Rows:
    """The synthesis grows with a group's lower bound, so it is infinite if that is: no figure is made up."""
    own, understates = both.own, {}
    for sign in _SIGNS:
        is_certain = np.isposinf(_facing(sign, means.own).lower).any(axis=0) & ~np.isnan(own.value)
        own = Estimate(*np.where(is_certain, sign * np.inf, own))
        understates[sign] = both.understates[sign] & ~is_certain
    return both._replace(own=own, understates=understates)


class Pooled(NamedTuple):
    """By row: the observations, the models, the mean of each of those groups, and the mean of both."""

    values: Bounded
    """A source's are as it was used, and a mean's are never a mere stand-in."""
    weight: Floats
    """The share of the row that this one enters."""
    replaced: Array
    is_bound: Array
    """Whether a mean holds an infinite estimate only by its bound, and so understates it."""


def _as_used(group: _Rows, weights: Floats, mean: Bounded) -> Bounded:
    """Sources that are all infinite enter together, as their `mean` does. None is stored under its own bound."""
    used = group.used
    for sign in _SIGNS:
        own, entered = _facing(sign, group.own), _facing(sign, mean)
        lacks_one = _is_infinite(own) & np.isfinite(own.lower) & np.isnan(used.value)
        used = _where(lacks_one, _facing(sign, _at_bound(own.lower, entered)), used)
    return _where((weights > 0) & np.isnan(used.value), group.own, used)


@np.errstate(invalid="ignore", divide="ignore")
def pool(sources: Bounded, observed: int) -> Pooled:
    """The `observed` sources come first."""
    observations, models = (
        _Rows.of_sources(Estimate(*part)).entered() for part in np.split(np.array(sources), [observed], 1)
    )
    observed_mean, observed_weights = _mean_of(observations, of_observations)
    models_mean, model_weights = _mean_of(models, of_models)
    means = _Rows.joined([observed_mean, models_mean]).entered()
    both, shares = _mean_of(means, together)

    observed_entry, models_entry = (Estimate(*row) for row in np.swapaxes(np.array(means.used), 0, 1))
    parts = _as_used(observations, observed_weights, observed_entry), _as_used(models, model_weights, models_entry)
    used = np.concatenate(parts, axis=1)
    replaced = np.isfinite(used).all(axis=0) & (used != np.array(sources)).any(axis=0)
    summaries = _Rows.joined([observed_mean, models_mean, _without_limit(both, means)])
    is_bound = summaries.understates[1] != summaries.understates[-1]
    return Pooled(
        Estimate(*np.concatenate([used, summaries.own], axis=1)),
        np.concatenate([observed_weights, model_weights, shares, ~np.isnan(both.own.value)]),
        np.concatenate([replaced, np.zeros_like(is_bound)]),
        np.concatenate([np.zeros_like(replaced), is_bound]),
    )
