"""The search for the likelihood's modes: first on few pairs, then on more, and at last on all."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.likelihood import Likelihood, PairData
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.space import Space
from xmaxid.dependence.start import FIRST_EFFECT, first_guess
from xmaxid.optimize import Maximum, Point, maximize

FIRST_PAIR_YEARS = 12_000
_FEWEST_PAIRS = 120
_GROWTH = 8
_SUBSET_SLACK = 500.0
_MOST_PAIR_YEARS_TO_MIRROR = 300_000
_SAME_MODE = 0.02


@dataclass(frozen=True)
class Scored(Point):
    """A point with each record's share of the gradient."""

    by_record: Floats


Mode = Maximum[Scored]


class Objective:
    """The log-likelihood of standardised data as a function of a space's coordinates."""

    def __init__(self, data: PairData, space: Space, advance: Callable[[int], object] = lambda steps: None) -> None:
        self.space, self._likelihood, self._advance = space, Likelihood(data), advance
        self.weight, self.evaluations = float(data.record_weight.sum()), 0
        # Sampling error grows with the number of pairs in log-likelihood units, and so may the tolerance.
        self.tolerance = self.weight / max(data.pair_years, 1) * max(2e-5, 1e-9 * data.pair_years)

    def __call__(self, x: Floats) -> Scored:
        sums, slopes = self._likelihood(self.space.inner(x), self.space.wanted), self.space.score_slopes(x)
        self.evaluations += 1
        self._advance(1)
        by_record = sums.by_record @ slopes
        return Scored(x, sums.value, by_record.sum(axis=0), slopes.T @ sums.outer @ slopes, by_record)

    def climb(self, start: Floats, correction: Floats | None, slack: float, rival: float = -np.inf) -> Mode:
        limits, tolerance = (self.space.lower, self.space.upper), slack * self.tolerance
        return maximize(self, start, *limits, tolerance=tolerance, correction=correction, rival=rival)


def find_modes(
    data: PairData, space: Space, start: Parameters | None, both_modes: bool, advance: Callable[[int], object]
) -> tuple[list[Mode], int]:
    """The distinct modes, best first, and the number of evaluations on all pairs. `data` is standardised."""
    stages = _stages(data)
    x = first_guess(stages[0], space) if start is None else space.coordinates(start)
    starts: list[tuple[Floats, Floats | None]] = [(x, None)]
    for stage in stages:
        objective, slack = Objective(stage, space, advance), 1.0 if stage is data else _SUBSET_SLACK
        modes: list[Mode] = []
        for x, correction in starts:
            modes.append(objective.climb(x, correction, slack, max(map(_height, modes), default=-np.inf)))
        if both_modes and (stage is not data or stage is stages[0] or data.pair_years <= _MOST_PAIR_YEARS_TO_MIRROR):
            modes = _with_mirror_images(modes, objective, slack)
        modes = _distinct(modes, space)
        starts = [(mode.point.x, mode.correction if mode.converged else None) for mode in modes]
    return modes, objective.evaluations


def _with_mirror_images(modes: list[Mode], objective: Objective, slack: float) -> list[Mode]:
    """Add a climb from the other sign of each site covariate, and of all together, unless a mode has those signs."""
    effects = objective.space.site_effects()
    for flipped in [effects] * (len(effects) > 1) + [[effect] for effect in effects]:
        best = max(modes, key=_height)
        x = best.point.x.copy()
        x[flipped] = -np.copysign(np.maximum(np.abs(x[flipped]), FIRST_EFFECT), x[flipped])
        if not any(np.array_equal(mode.point.x[effects] > 0, x[effects] > 0) for mode in modes):
            modes = [*modes, objective.climb(x, best.correction, slack, _height(best))]
    return modes


def _height(mode: Mode) -> float:
    return mode.point.value if mode.point.is_finite else -np.inf


def _distinct(modes: list[Mode], space: Space) -> list[Mode]:
    kept: list[Mode] = []
    effects = space.site_effects()
    for mode in sorted(modes, key=_height, reverse=True):
        if not any(np.all(np.abs(mode.point.x - other.point.x)[effects] < _SAME_MODE) for other in kept):
            kept.append(mode)
    return kept


def _stages(data: PairData) -> list[PairData]:
    """Ever larger subsets of the pairs, and then all of them."""
    fewest = max(FIRST_PAIR_YEARS * len(data.pairs) / data.pair_years, _FEWEST_PAIRS)
    if len(data.pairs) < 3 * fewest:
        return [data]
    count = max(round(np.log(len(data.pairs) / fewest) / np.log(_GROWTH)), 1)
    lots = _lots(data)
    sizes = np.geomspace(fewest, len(data.pairs), count + 1)[:-1].astype(int)
    return [*(data.take_pairs(lots <= limit) for limit in np.partition(lots, sizes)[sizes]), data]


def _lots(data: PairData) -> Array:
    """A number in [0, 1) for each pair, as good as random, that does not depend on the order of the sites or on units."""
    signature = np.einsum("r,rs->s", 10 + np.sqrt(np.arange(len(data.scores)) + 2), np.nan_to_num(data.scores))
    return (signature[data.pairs.first] + signature[data.pairs.second]) % 1
