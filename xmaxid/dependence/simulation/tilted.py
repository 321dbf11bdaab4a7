"""Importance sampling of fields: most have one site made extreme, and weights undo that.

A draw picks a site, and a rate, -log(score), that is about even in its log, so that every rarity gets its share. The
weight allows for every site that could have been picked, so it is small wherever any of them is extreme.
"""

from typing import NamedTuple

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.families import family_named
from xmaxid.dependence.families.numerics.level_tables import level_log_rates
from xmaxid.dependence.families.samplers import Elliptical
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.simulation.simulator import Simulator
from xmaxid.kernels.sampling.proposals import RATE, propose_each
from xmaxid.kernels.sampling.streams import seed_key

GROUP = 8
"""A plain field and seven tilted ones. Groups are independent, and the plain field keeps every weight under 1."""
RAREST = 1e-6
"""Rates are even in their log down to this, and rarer events are out of reach."""
_MILDEST = 0.7  # The rate of the median. Plain fields are enough below it.
_MILDEST_STORM = 7.0  # All but one year in 1,000 have a storm with a lower rate at any one site.
_RAREST_STORM = 1e-4  # Over the number of sites. The highest of independent sites is rare only at so low a rate.
_GUMBEL_LIMITS = -6.5, 36.8  # Beyond them a score rounds to 0 or 1.


def has_one_function(parameters: Parameters) -> bool:
    """Whether a field is a single function, as in the copulas, and not the maximum of many storms."""
    family = family_named(parameters.family)
    return isinstance(family.sampler(family.shape(parameters)), Elliptical)


class _Picks(NamedTuple):
    """The `sites` that are made extreme and their `rates`, and the `key` of the other random numbers."""

    sites: Array
    rates: Floats
    key: Array


class _Tilt(NamedTuple):
    """Sites are picked by their `shares`. Rates are under the `mildest`, and even in their log down to the `rarest`."""

    shares: Floats
    rarest: float
    mildest: float

    @property
    def _width(self) -> float:
        return float(np.log1p(self.mildest / self.rarest))

    def picks(self, seed: int, span: tuple[int, int], each: int) -> _Picks:
        """So many for `each` group, which divide the rarities among them. They depend on the seed and the span."""
        random, groups = np.random.default_rng([seed, span[0]]), span[1] - span[0]
        key, sites = (
            seed_key(int(random.integers(2**63))),
            random.choice(len(self.shares), groups * each, p=self.shares),
        )
        steps = (np.arange(each) + 1 - random.random((groups, each))).ravel() / each
        return _Picks(sites, self.rarest * np.expm1(self._width * steps), key)

    def density(self, rates: Floats, factors: Floats | None = None) -> Floats:
        """Of the `rates` [draw, site], summed over the sites that could have been picked, with their `factors`."""
        densities = (rates <= self.mildest) / (rates + self.rarest)
        return np.asarray((densities if factors is None else densities * factors) @ self.shares / self._width)


def _storms(simulator: Simulator, ranges: Floats, picks: _Picks) -> Floats:
    """The Gumbel values [draw, site] of spectral functions, each with its rate at its site."""
    assert not isinstance(simulator.sampler, Elliptical)
    margin, count, place = simulator.sampler.margin, len(picks.sites), np.argsort(simulator.order)
    arrivals, (values, magnitudes) = np.empty((1, 4, count)), np.empty((2, count))
    arrivals[0, RATE] = picks.rates
    propose_each(margin, arrivals, picks.key, values, magnitudes)
    levels = simulator.functions(simulator.ordered(ranges, 1), picks.key, 0, place[picks.sites], values, magnitudes)
    log_rates = level_log_rates(margin, levels if margin.logarithmic else levels.clip(1e-30, out=levels))
    gumbel = np.negative(log_rates, out=log_rates).take(place, axis=1)
    gumbel[np.arange(count), picks.sites] = -np.log(picks.rates)
    return np.asarray(gumbel.clip(*_GUMBEL_LIMITS, out=gumbel))


def tilted_storms(
    simulator: Simulator, ranges: Floats, shares: Floats, seed: int, span: tuple[int, int]
) -> tuple[Floats, Floats]:
    """As `tilted_fields`, but of single spectral functions. A group's weights are their expected numbers in a year.

    A field is the maximum of a Poisson process of them, so one alone sets the highest value of a region.
    """
    tilt = _Tilt(shares, min(RAREST, _RAREST_STORM / len(shares)), _MILDEST_STORM)
    gumbel = _storms(simulator, ranges, tilt.picks(seed, span, GROUP))
    return gumbel, 1 / (GROUP * tilt.density(np.exp(-gumbel)))


@np.errstate(divide="ignore")
def tilted_fields(
    simulator: Simulator, ranges: Floats, shares: Floats, seed: int, span: tuple[int, int]
) -> tuple[Floats, Floats]:
    """The standard Gumbel values [draw, site] of a span of groups, and weights that sum to 1 in a group, on average.

    `shares` are the chances with which the sites are picked.
    """
    groups, size, sampler = span[1] - span[0], len(shares), simulator.sampler
    tilt = _Tilt(shares, RAREST, _MILDEST)
    picks, by_group = tilt.picks(seed, span, GROUP - 1), (groups, GROUP - 1, size)
    gumbel, kept = np.empty((groups, GROUP, size)), np.ones((groups, GROUP), bool)
    plain_rates = -np.log(simulator.draw(ranges, seed, *span))
    gumbel[:, 0] = -np.log(plain_rates)
    if isinstance(sampler, Elliptical):  # By symmetry, from the lower tail, where scores are precise.
        chi_squares, place = sampler.variates(picks.key, 0, len(picks.sites))[1], np.argsort(simulator.order)
        values, magnitudes = sampler.given_score(-np.expm1(-picks.rates), chi_squares)
        rows = simulator.ordered(ranges, 1)
        scores = sampler.cdf(simulator.functions(rows, picks.key, 0, place[picks.sites], -values, magnitudes))
        gumbel[:, 1:] = -np.log(-np.log(scores.take(place, axis=1))).reshape(by_group)
    else:
        # Given its value at a site, a field is the larger of the function that gives that value, and of a plain field
        # that stays below it there. One function costs far less than a field, so a group shares its plain one.
        np.maximum(_storms(simulator, ranges, picks).reshape(by_group), gumbel[:, :1], out=gumbel[:, 1:])
        at_picked = np.take_along_axis(plain_rates, picks.sites.reshape(groups, -1), axis=1)
        kept[:, 1:] = at_picked > picks.rates.reshape(groups, -1)
    fields = gumbel.clip(*_GUMBEL_LIMITS, out=gumbel).reshape(-1, size)
    rates = np.exp(-fields)
    # The model's density of a site's rate is exp(-rate). Keeping a field has just that chance, so there the two cancel.
    factors = np.exp(np.minimum(rates, _MILDEST)) if isinstance(sampler, Elliptical) else None
    return fields, kept.ravel() / (1 + (GROUP - 1) * tilt.density(rates, factors))
