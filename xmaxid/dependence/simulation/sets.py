"""Monte Carlo estimates of the extremal coefficient of a set of sites, at any q."""

from collections.abc import Iterator

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.families.samplers import Elliptical
from xmaxid.dependence.simulation.simulator import Simulator
from xmaxid.errors import InputError
from xmaxid.kernels.sampling.proposals import RATE, propose_each
from xmaxid.kernels.sampling.streams import seed_key

_CHUNK = 1_000_000  # Values held at a time.
_LEAST_EFFECTIVE_DRAWS = 10  # With fewer, a chance has a relative error of over 1 / √10, which is about a third.


def _chunks(count: int, sites: int) -> Iterator[slice]:
    step = max(1, _CHUNK // sites)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def _mean_and_error(draws: Floats) -> tuple[float, float]:
    return float(draws.mean()), float(draws.std(ddof=1) / np.sqrt(len(draws)))


def estimate(simulator: Simulator, ranges: Floats, q: float, count: int, seed: int) -> tuple[float, float]:
    """θ at q, and its standard error. Every q has the same random numbers, so θ is smooth in q."""
    measure, error = union(simulator, ranges, q, count, seed)
    if not isinstance(simulator.sampler, Elliptical):
        return measure, error
    below = 1 - (1 - q) * measure
    if below > 0.5:
        return np.log1p(-(1 - q) * measure) / np.log(q), -(1 - q) * error / (below * np.log(q))
    log_below, error = _log_all_below(simulator, ranges, q, count, seed)
    return log_below / np.log(q), -error / np.log(q)


def union(
    simulator: Simulator, ranges: Floats, q: float, count: int, seed: int, among: Array | None = None
) -> tuple[float, float]:
    """The measure of "some site is above the level", as a multiple of one site's.

    That is the sum over sites of E[1 / number of sites above | this one is], so its variance is bounded.
    `among` limits the sites to some, by their place in the simulator's `order`.
    """
    members, key = np.arange(len(simulator.order)) if among is None else among, seed_key(seed)
    size, random = len(members), np.random.default_rng(seed)
    sites, fractions = members[random.integers(size, size=count)], 1 - random.random(count)
    fractions[0], sampler = 1, simulator.sampler  # The first draw sits at the level, and serves only to find it.
    if isinstance(sampler, Elliptical):  # By symmetry, from the lower tail, where scores are precise.
        chi_squares = sampler.variates(key, 0, count)[1]
        values, magnitudes = sampler.given_score((1 - q) * fractions, chi_squares)
        values = -values
    else:
        arrivals, (values, magnitudes) = np.empty((1, 4, count)), np.empty((2, count))
        arrivals[0, RATE] = -np.log(q) * fractions
        propose_each(sampler.margin, arrivals, key, values, magnitudes)
    rows, level, above = simulator.ordered(ranges, 1), values[0] * magnitudes[0], np.empty(count)
    for part in _chunks(count, len(simulator.order)):
        fields = simulator.functions(rows, key, part.start, sites[part], values[part], magnitudes[part])
        above[part] = np.count_nonzero((fields > level)[:, members], axis=1)
    return _mean_and_error(size / np.maximum(above[1:], 1))


def _log_all_below(simulator: Simulator, ranges: Floats, q: float, count: int, seed: int) -> tuple[float, float]:
    """log P(every score ≤ q) for a Gaussian or Student field, and its standard error."""
    parts = _chunks(count, len(simulator.order))
    if simulator.neighbours is None:
        root = simulator.tables.correlation(simulator.ordered(ranges, 1)[0]).repaired()[1]
        log_weights = np.concatenate([_log_weights(simulator, root, q, part, seed) for part in parts])
    else:
        below = [simulator.draw(ranges, seed, part.start, part.stop).max(axis=1) <= q for part in parts]
        log_weights = np.where(np.concatenate(below), 0, -np.inf)
    total = logsumexp(log_weights)
    shares = np.exp(log_weights - total) if np.isfinite(total) else np.ones(count)
    if (shares**2).sum() > 1 / min(_LEAST_EFFECTIVE_DRAWS, count / 2):
        raise InputError(
            f"It is too rare that all {len(simulator.order)} sites stay below q = {q:g} to estimate their "
            f"extremal coefficient from {count} draws. Choose a higher q, or fewer sites."
        )
    return total - np.log(count), _mean_and_error(shares * count)[1]


def _log_weights(simulator: Simulator, root: Floats, q: float, part: slice, seed: int) -> Floats:
    """Draw each site below the level, given the earlier ones, and weigh by the chance of that (Genz, 1992)."""
    sampler, count = simulator.sampler, part.stop - part.start
    assert isinstance(sampler, Elliptical)
    uniforms, chi_squares = sampler.variates(seed_key(seed), part.start, count)
    noise, random = np.empty((len(simulator.order), count)), np.random.default_rng([seed, part.start])
    noise[0], magnitudes = sampler.given_score(q * uniforms, chi_squares)
    level = sampler.quantile(q) / magnitudes
    log_weights = np.full(count, np.log(q))
    for site in range(1, len(noise)):
        log_chance = log_ndtr((level - root[:site, site] @ noise[:site]) / root[site, site])
        noise[site] = ndtri_exp(log_chance - random.standard_exponential(count))
        log_weights += log_chance
    return log_weights
