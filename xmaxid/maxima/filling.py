"""An area mean in which each missing site is filled from the others, by its usual difference or ratio.

A value is taken as the area's level at that step plus, or times, an effect of its site in that calendar month. Levels
and effects are fitted in turn, so that a site is compared with the others on the days that they share, and neither a
trend nor the seasons enter its effect.

Ratios are fitted to the squares of the values, so that they are those of the heavy days. A wet gauge owes much of its
total to raining more often, and the ratio of totals would overstate its storms.
"""

from dataclasses import dataclass

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.maxima.tallies import Tally

PRIOR_DAYS_OF_DIFFERENCE, PRIOR_DAYS_OF_RATIO = 10, 180
"""A site's effect in a month is drawn to that of its whole year with the weight of so many days. Each is the variance
of one day's effect over that between months: about (3 K / 1 K)², allowing for persistence, and (2 / 0.15)²."""
TOLERANCE, MOST_ROUNDS = 1e-4, 500
"""The fit ends when no level moves by this share of their spread. Records that hardly overlap need the most rounds."""
LARGE_SPREAD = 0.6
"""Within a month, the standard deviation of a daily mean over its level is 1 or more for rain, which takes ratios. For
wind it is about 0.35, and a ratio would be wrong: an exposed site that doubles a breeze does not double a storm."""


@dataclass(frozen=True)
class _Month:
    """The steps of one calendar month, in groups that have the same sites."""

    steps: Array
    group_of_step: Array
    present: Array
    """[group, site]"""
    counts: Floats
    totals: Floats
    sums: Floats

    def over_sites(self, values: Floats) -> Floats:
        return np.asarray(np.einsum("gs,s->g", self.present, values))

    def over_groups(self, values: Floats) -> Floats:
        return np.asarray(np.einsum("gs,g->s", self.present, values))


def filled_means(tally: Tally, weights: Floats, months: Array, per_day: int, may_scale: bool) -> Floats:
    """The mean at each step, of all the sites that ever have a value. NaN at a step with none."""
    present = tally.present
    weights = weights * present.any(axis=0)
    held = tally.held(weights)
    means = np.divide(tally.totals[0], held, out=np.full(len(held), np.nan), where=held > 0)
    if np.count_nonzero(present.any(axis=1)) < 2:
        return means
    steps = {month: own for month in tally.sums if (own := np.flatnonzero((months == month) & (held > 0))).size}
    is_ratio = may_scale and _is_an_amount(means, list(steps.values()))
    each = [_month(tally, month, own, power=2 if is_ratio else 1) for month, own in steps.items()]
    fill = _by_ratio if is_ratio else _by_difference
    for month, filled in zip(each, fill(each, weights, means, per_day), strict=True):
        means[month.steps] = filled
    return means


def share_no_steps(tally: Tally) -> bool:
    """Whether the sites fall into groups that never have a value at the same step, and so cannot be compared."""
    present = tally.present
    reached, ever = present[-1], present.any(axis=0)  # The patterns are sorted, so the last is empty only if all are.
    while (reached != ever).any():
        wider = present[(present & reached).any(axis=1)].any(axis=0)
        if (wider == reached).all():
            return True
        reached = wider
    return False


def _month(tally: Tally, month: int, steps: Array, power: int) -> _Month:
    patterns, groups = np.unique(tally.pattern_of_step[steps], return_inverse=True)
    counts = np.bincount(groups).astype(float)
    totals = np.bincount(groups, tally.totals[power - 1, steps]).astype(float)
    return _Month(steps, groups, tally.present[patterns], counts, totals, tally.sums[month][power - 1])


def _is_an_amount(means: Floats, steps_by_month: list[Array]) -> bool:
    level = np.nanmean(means)
    spread = np.sqrt(np.mean([means[steps].var() for steps in steps_by_month]))
    return bool(np.nanmin(means) >= -0.01 * level and spread > LARGE_SPREAD * level)  # Packing leaves tiny negatives.


def _by_difference(each: list[_Month], weights: Floats, means: Floats, per_day: int) -> list[Floats]:
    prior = PRIOR_DAYS_OF_DIFFERENCE * per_day
    held = [month.over_sites(weights) for month in each]
    counts = np.array([month.over_groups(month.counts) for month in each])
    shifts = [np.zeros(len(month.counts)) for month in each]
    for _ in range(MOST_ROUNDS):
        levels = (
            month.totals / own + month.counts * shift for month, own, shift in zip(each, held, shifts, strict=True)
        )
        residuals = np.array([month.sums - month.over_groups(own) for month, own in zip(each, levels, strict=True)])
        usual = residuals.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
        effects = weights * (residuals + prior * usual) / (counts + prior)
        earlier = shifts
        shifts = [
            effect.sum() / weights.sum() - month.over_sites(effect) / own
            for month, effect, own in zip(each, effects, held, strict=True)
        ]
        if _greatest_change(earlier, shifts) <= TOLERANCE * np.nanstd(means):
            break
    return [means[month.steps] + shift[month.group_of_step] for month, shift in zip(each, shifts, strict=True)]


def _by_ratio(each: list[_Month], weights: Floats, means: Floats, per_day: int) -> list[Floats]:
    """The totals and sums are of squares."""
    held = [month.over_sites(weights) for month in each]
    sums = np.array([month.sums for month in each])
    one_step = sums.sum() / sum(month.over_groups(month.counts).sum() for month in each)
    prior = PRIOR_DAYS_OF_RATIO * per_day * one_step

    def factors_of(effects: Floats) -> list[Floats]:
        """From the mean of the sites with a value to that of all."""
        return [
            effect.sum() / weights.sum() * own / month.over_sites(effect)
            for month, effect, own in zip(each, weights * effects, held, strict=True)
        ]

    factors = [np.ones(len(month.counts)) for month in each]
    for _ in range(MOST_ROUNDS):
        levels = (month.totals / own * factor for month, own, factor in zip(each, held, factors, strict=True))
        expected = np.array([month.over_groups(own) for month, own in zip(each, levels, strict=True)])
        usual = (sums.sum(axis=0) + one_step) / (expected.sum(axis=0) + one_step)  # One usual step keeps it above zero.
        effects = (sums + prior * usual) / (expected + prior)
        earlier, factors = factors, factors_of(effects)
        if _greatest_change(earlier, factors) <= TOLERANCE:
            break
    factors = factors_of(np.sqrt(effects))
    return [means[month.steps] * factor[month.group_of_step] for month, factor in zip(each, factors, strict=True)]


def _greatest_change(earlier: list[Floats], later: list[Floats]) -> float:
    return float(np.abs(np.concatenate(later) - np.concatenate(earlier)).max())
