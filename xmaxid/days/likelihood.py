"""The likelihood of a second site on the days when a first is extreme, for the engine of `dependence/estimation`.

A score of at most a half marks a censored day: its true score is known only to be under 1 less that.
"""

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from xmaxid.arrays import Array, Floats
from xmaxid.days.law import WEIGHTS, Law, upper_half
from xmaxid.dependence.estimation.fit import DependenceFit, check_pairs, describe_mode
from xmaxid.dependence.estimation.search import FIRST_PAIR_YEARS, ROUGH_SLACK, Objective, some_pairs
from xmaxid.dependence.estimation.search_space import Space
from xmaxid.dependence.estimation.settling import one_to_hold, with_wide_errors
from xmaxid.dependence.estimation.start import first_guess
from xmaxid.dependence.likelihood import PairData
from xmaxid.geometry.pairs import Pairs
from xmaxid.kernels.days import fill_pair_days
from xmaxid.progress import progress_bar

THRESHOLD = 0.98
"""A day is extreme at a site above this score within its season: about seven days a year."""
_MOST_PAIR_DAYS = 150_000  # More add time and no precision, since the number of storms limits that.
_MOST_PAIRS = 600  # With these, each pair still has about a hundred days in each direction.


def censored(scores: Floats, dry_share: Floats) -> Floats:
    """The scores with the mark of censoring on the days that are dry or under the median."""
    limit = np.maximum(dry_share, 0.5)
    return np.where(scores <= limit, 1 - limit, scores)


def pair_terms(
    shape: tuple[float, float, float],
    scores: Floats,
    first: Array,
    second: Array,
    c: Floats,
    d: Floats,
    *,
    gradient: bool,
) -> Floats:
    """As a `Family`'s: the log-likelihood of each second score given the first, less that under independence."""
    alpha, beta, power = shape
    law, upper = Law.of(alpha, beta), np.maximum(scores, 1 - scores)
    (arcsinh, *arcsinh_slopes), log_density = upper_half(alpha, beta)(ndtri(upper))
    x, is_exact = np.sinh(arcsinh), scores[second] > 0.5
    x_slopes = np.hypot(1, x) * np.array(arcsinh_slopes)
    decay = np.exp(np.minimum(power * law.log_magnitudes, 100))  # Far beyond any correlation, and still finite.
    nodes = np.array([WEIGHTS, 1 / law.magnitudes, decay, law.log_magnitudes, *law.slopes])
    joint = np.empty((8, len(first)))
    fill_pair_days(nodes, power, x[first], x[second], is_exact, np.array(c), np.array(d), joint)

    terms, by_first, by_second = joint[:6], joint[6], joint[7]
    marginal = log_density[:, first] + is_exact * log_density[:, second]
    terms[0] -= marginal[0] + ~is_exact * np.log(upper[second])
    terms[3:5] += by_first * x_slopes[:, first] + by_second * x_slopes[:, second] - marginal[1:]
    return terms if gradient else terms[:1]


def few_pairs(pairs: Pairs) -> Pairs:
    """As many as a fit needs, with the same spread of distances."""
    ranks = np.linspace(0, len(pairs) - 1, min(len(pairs), _MOST_PAIRS)).round().astype(int)
    return pairs.take(np.argsort(pairs.distance, kind="stable")[ranks])


def pair_days(scores: Array, pairs: Pairs, columns: Mapping[str, Floats]) -> PairData:
    """The extreme days of each pair, in both directions, from `censored` scores [year, day, site].

    Each direction of a pair gets two columns of its own, in which its days of a year follow each other. So the matrix
    holds little besides the pair-days that count. The `columns` of the log range are [day].
    """
    both = pairs.take(np.tile(np.arange(len(pairs)), 2))
    firsts, seconds = np.r_[pairs.first, pairs.second], np.r_[pairs.second, pairs.first]
    extreme = {site: np.nonzero(scores[:, :, site] > THRESHOLD) for site in np.unique(firsts)}
    stride = max(-(-sum(len(extreme[site][0]) for site in firsts) // _MOST_PAIR_DAYS), 1)
    found = []
    for pair, (first, second) in enumerate(zip(firsts, seconds, strict=True)):
        year, day = extreme[first]
        kept = np.flatnonzero(np.isfinite(scores[year, day, second]))[pair % stride :: stride]
        place_in_year = np.arange(len(kept)) - np.searchsorted(year[kept], year[kept])
        found.append([np.full(len(kept), pair), year[kept], day[kept], place_in_year])
    pair_of, year, day, place_in_year = np.concatenate(found, axis=1)
    records, record = np.unique(year * scores.shape[1] + place_in_year, return_inverse=True)

    def packed(at_first: Array, at_second: Array) -> Floats:
        matrix = np.full((len(records), 2 * len(both)), np.nan)
        matrix[record, 2 * pair_of], matrix[record, 2 * pair_of + 1] = at_first, at_second
        return matrix

    own = 2 * np.arange(len(both), dtype=np.int32)
    return PairData(
        packed(scores[year, day, firsts[pair_of]], scores[year, day, seconds[pair_of]]),
        {name: packed(column[day], column[day]) for name, column in columns.items()},
        replace(both, first=own, second=own + 1),
        cluster=records // scores.shape[1],
        density=pair_terms,
    )


def fit_pair_days(
    data: PairData, family: str, free: Iterable[str], fixed: Mapping[str, Any] | None, progress: bool | None = None
) -> DependenceFit:
    """Maximise the likelihood, first on a few pairs. A term of the season is shared by a pair, and so has one mode."""
    check_pairs(data)
    space = Space(data, family, free, fixed)
    with progress_bar("Fitting days", None, progress) as advance:
        few = some_pairs(space.standardised(data), FIRST_PAIR_YEARS)
        pilot = Objective(few, space, advance).maximise(first_guess(few, space), None, ROUGH_SLACK)
        return _fit_from(data, space, pilot.point.x, pilot.correction if pilot.converged else None, advance)


def settled(
    data: PairData, fit: DependenceFit, free: Sequence[str], fixed: Mapping[str, float], named: Container[str]
) -> tuple[DependenceFit, dict[str, float]]:
    """The fit, and the parameters that it now holds: those on a bound or unidentified, unless the user `named` them."""
    family, held = fit.parameters.family, dict[str, float]()
    while more := one_to_hold(fit, named):
        held |= more
        space = Space(data, family, [name for name in free if name not in held], {**fixed, **held})
        fit = _fit_from(data, space, space.coordinates(fit.parameters), None)
    if held:
        fit = with_wide_errors(data, Space(data, family, free, fixed), fit, list(held), margins_are_known=True)
    return fit, held


def _fit_from(
    data: PairData,
    space: Space,
    start: Floats,
    correction: Floats | None,
    advance: Callable[[int], object] = lambda steps: None,
) -> DependenceFit:
    objective = Objective(space.standardised(data), space, advance)
    best = objective.finish(start, correction)
    return describe_mode(data, space, best, objective.evaluations, is_chosen=True)
