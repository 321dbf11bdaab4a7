"""Importance sampling of fields: most have one site made extreme, and weights undo that.

A draw picks a site, and a rate, -log(score), that is about even in its log, so that every rarity gets its share. The
weight allows for every site that could have been picked, so it is small wherever any of them is extreme.
"""

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.dependence.families.numerics.level_tables import level_log_rates
from xmaxid.dependence.families.samplers import Elliptical
from xmaxid.dependence.simulation.simulator import Simulator
from xmaxid.kernels.sampling.proposals import RATE, propose_each
from xmaxid.kernels.sampling.streams import seed_key

GROUP = 8
"""A plain field and seven tilted ones. Groups are independent, and the plain field keeps every weight under 1."""
RAREST = 1e-6
"""Rates are even in their log down to this, and rarer events are out of reach."""
_MILDEST = 0.7  # The rate of the median. Plain fields are enough below it.
_SPAN = np.log1p(_MILDEST / RAREST)
_GUMBEL_LIMITS = -6.5, 36.8  # Beyond them a score rounds to 0 or 1.


@np.errstate(divide="ignore")
def tilted_fields(
    simulator: Simulator, ranges: Floats, shares: Floats, seed: int, span: tuple[int, int]
) -> tuple[Floats, Floats]:
    """The standard Gumbel values [draw, site] of a span of groups, and weights that sum to 1 in a group, on average.

    `shares` are the chances with which the sites are picked. The random numbers depend on the seed and the span.
    """
    groups, size, sampler = span[1] - span[0], len(shares), simulator.sampler
    random, count = np.random.default_rng([seed, span[0]]), groups * (GROUP - 1)
    key, place = seed_key(int(random.integers(2**63))), np.argsort(simulator.order)
    picked = random.choice(size, count, p=shares)
    # Each tilted field of a group has its own seventh of the rarities.
    steps = (np.arange(GROUP - 1) + 1 - random.random((groups, GROUP - 1))).ravel() / (GROUP - 1)
    chosen, rows = RAREST * np.expm1(_SPAN * steps), simulator.ordered(ranges, 1)
    gumbel, kept = np.empty((groups, GROUP, size)), np.ones((groups, GROUP), bool)
    plain_rates = -np.log(simulator.draw(ranges, seed, *span))
    gumbel[:, 0] = -np.log(plain_rates)
    if isinstance(sampler, Elliptical):  # By symmetry, from the lower tail, where scores are precise.
        values, magnitudes = sampler.given_score(-np.expm1(-chosen), sampler.variates(key, 0, count)[1])
        scores = sampler.cdf(simulator.functions(rows, key, 0, place[picked], -values, magnitudes))
        gumbel[:, 1:] = -np.log(-np.log(scores.take(place, axis=1))).reshape(groups, GROUP - 1, size)
    else:
        # Given its value at a site, a field is the larger of the function that gives that value, and of a plain field
        # that stays below it there. One function costs far less than a field, so a group shares its plain one.
        arrivals, (values, magnitudes) = np.empty((1, 4, count)), np.empty((2, count))
        arrivals[0, RATE] = chosen
        propose_each(sampler.margin, arrivals, key, values, magnitudes)
        levels = simulator.functions(rows, key, 0, place[picked], values, magnitudes)
        log_rates = level_log_rates(sampler.margin, levels if sampler.margin.logarithmic else levels.clip(1e-30))
        np.maximum(-log_rates.take(place, axis=1).reshape(groups, GROUP - 1, size), gumbel[:, :1], out=gumbel[:, 1:])
        kept[:, 1:] = (plain_rates[np.arange(count) // (GROUP - 1), picked] > chosen).reshape(groups, -1)
    fields = gumbel.clip(*_GUMBEL_LIMITS, out=gumbel).reshape(-1, size)
    rates = np.exp(-fields)
    # The tilted density of a site's rate over the model's, exp(-rate). Keeping a field has just that chance.
    ratios = (rates < _MILDEST) / (rates + RAREST)
    if isinstance(sampler, Elliptical):
        ratios *= np.exp(np.minimum(rates, _MILDEST))
    return fields, kept.ravel() / (1 + (GROUP - 1) / _SPAN * (ratios @ shares))
