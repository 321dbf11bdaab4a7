"""What a dependence model implies: extremal coefficients, the dependence range, and the tail coefficient."""

import numpy as np
from numpy.typing import ArrayLike

from xmaxid.arrays import Floats
from xmaxid.dependence.families import family_named
from xmaxid.dependence.families.samplers import Spectral
from xmaxid.dependence.parameter_checks import CHECK_COVARIATES
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.simulation import sets as simulation_sets
from xmaxid.dependence.simulation.exact import distance_matrix, pair_arguments
from xmaxid.dependence.simulation.simulator import make_simulator
from xmaxid.errors import InputError, warn
from xmaxid.geometry.sites import Sites

DEFAULT_SHARE = 0.95
"""The default threshold lies this far from 1 towards θ at infinite distance. If that is 2, it is the paper's 1.95."""

# Where the root is first sought, in log d: finely at usual values, and out to the ends of floating point.
_LOG_D = 3 * np.sinh(np.linspace(-6, 6, 30))


def _checked_q(q: ArrayLike) -> Floats:
    q = np.asarray(q, float)
    if not ((q > 0) & (q < 1)).all():
        raise InputError(f"q is a probability level and must lie strictly between 0 and 1, such as 0.9; got {q}.")
    return q


def _pair(
    parameters: Parameters, distance: ArrayLike, range1: ArrayLike, range2: ArrayLike, nugget: Floats | None
) -> tuple[Floats, Floats]:
    lengths, one, two = (np.asarray(item, float) for item in (distance, range1, range2))
    if (lengths < 0).any():
        raise InputError("A distance cannot be negative.")
    if (one <= 0).any() or (two <= 0).any():
        raise InputError("A dependence range must be positive. ", CHECK_COVARIATES)
    return pair_arguments(parameters, lengths, one, two, nugget)


def _theta(parameters: Parameters, q: ArrayLike, c: ArrayLike, d: ArrayLike) -> Floats:
    family = family_named(parameters.family)
    q, c, d = np.broadcast_arrays(q, c, d)
    theta, known = np.full(q.shape, np.nan), ~np.isnan(c + d)
    if known.any():
        theta[known] = family.extremal_coefficient(family.shape(parameters), q[known], c[known], d[known])
    return theta


def pair_coefficient(
    parameters: Parameters,
    q: ArrayLike,
    distance: ArrayLike,
    range1: ArrayLike,
    range2: ArrayLike,
    nugget: Floats | None = None,
) -> Floats:
    """θ = log P(both scores ≤ q) / log q of two sites: 1 if they move together, 2 if they are independent.

    The arrays broadcast, and a NaN distance or range gives NaN. The distance may be 0 or infinite. With anisotropy it
    is what `Parameters.distance` gives. `nugget` is that of each climate, if not the central one.
    """
    return _theta(parameters, _checked_q(q), *_pair(parameters, distance, range1, range2, nugget))


def set_coefficient(
    parameters: Parameters, sites: Sites, ranges: Floats, q: ArrayLike, *, n: int = 20_000, seed: int = 0
) -> tuple[Floats, Floats]:
    """θ = log P(every score ≤ q) / log q of a set of sites, and its Monte Carlo standard error, at each q.

    One or two sites need no simulation, and their error is 0. More take `n` draws for each q.
    """
    q = np.atleast_1d(_checked_q(q))
    if len(sites) == 1:
        return np.ones(len(q)), np.zeros(len(q))
    if len(sites) == 2:
        distance = distance_matrix(parameters, sites)[0, 1]
        return pair_coefficient(parameters, q, distance, ranges[0], ranges[1]), np.zeros(len(q))
    if n < 10:
        raise InputError(f"The extremal coefficient of a set needs at least 10 draws, not n = {n}.")
    simulator = make_simulator(parameters, sites)
    for warning in simulator.warnings_at(ranges):
        warn(warning)
    # A max-stable model has the same θ at every q.
    stable = isinstance(sampler := simulator.sampler, Spectral) and sampler.margin.beta == sampler.power == 0
    distinct, index = np.unique(np.full(len(q), 0.5) if stable else q, return_inverse=True)
    results = np.array([simulation_sets.estimate(simulator, ranges, one_q, n, seed) for one_q in distinct])
    theta, error = results.reshape(-1, 2)[index].T
    return theta, error


def unit_range(parameters: Parameters, q: float, threshold: float | None = None) -> tuple[float, float]:
    """The least distance, in units of the range λ, at which θ(q) of two sites reaches a threshold; and that threshold.

    By default the threshold is 95% of the way from 1 to θ at infinite distance. The distance is 0 if the nugget alone
    takes θ past the threshold, and infinite if θ never gets there.
    """
    if threshold is not None and np.isnan(threshold):
        raise InputError("The threshold of the dependence range must be a number between 1 and 2, such as 1.95.")
    _checked_q(q)
    c, log_d = 1 - parameters.nugget, _LOG_D
    nearest, farthest, *rest = _theta(parameters, q, c, np.r_[0, np.inf, np.exp(log_d)])
    target = float(1 + DEFAULT_SHARE * (farthest - 1) if threshold is None else threshold)
    theta = np.array(rest)
    if target <= max(nearest, theta[0]):
        return 0.0, target
    if target >= min(farthest, theta[-1]):
        return np.inf, target
    while True:  # θ rises with d. Whole grids cost no more than single points.
        above = max(int(np.argmax(theta >= target)), 1)
        low, high = log_d[above - 1 : above + 1]
        if high - low < 1e-4:
            root = np.interp(target, theta[above - 1 : above + 1], [low, high])
            return float(np.exp(min(root / parameters.smoothness, 709))), target
        log_d = np.linspace(low, high, 32)
        theta = _theta(parameters, q, c, np.exp(log_d))


def tail_coefficient(
    parameters: Parameters, distance: ArrayLike, range: ArrayLike, nugget: Floats | None = None
) -> Floats:
    """η of two sites with one range: P(both scores > q) falls as (1 - q)^(1/η) when q nears 1.

    It is 1 where extremes stay dependent however rare they are, and 1/2 for independence. The arguments broadcast.
    """
    c, d = _pair(parameters, distance, range, range, nugget)
    return np.where(np.isnan(c + d), np.nan, family_named(parameters.family).tail_coefficient(parameters, c, d))
