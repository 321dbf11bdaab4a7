"""The search for the likelihood's modes: first on few pairs, then on more, and at last on all.

Modes come in two kinds. The correlation of two sites depends on how much their ranges differ but not on which is the
longer, so each site covariate has a mode of either sign. And log K(r) = -(α + β) log r - α β (log r)² / 2 - ..., which
to this order is the same with α and β swapped.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.estimation.range_terms import without_splines
from xmaxid.dependence.estimation.search_space import Space
from xmaxid.dependence.estimation.start import FIRST_EFFECT, first_guess
from xmaxid.dependence.estimation.straightening import Straightening
from xmaxid.dependence.likelihood import QUICK_ERROR, Likelihood, PairData
from xmaxid.dependence.parameters import Parameters
from xmaxid.optimize import Maximum, Point, Quick, maximise

# These are judgements that trade time against the risk of missing a mode; the last stage always has every pair.
# tests/dependence/estimation checks that with them a fit finds the reference modes, of either sign and either shape.
FIRST_PAIR_YEARS, _FEWEST_PAIRS, _GROWTH = 12_000, 120, 8  # They set the first subset, and the step to the next.
PILOT_PAIR_YEARS = 80_000  # A few thousand pairs hold nearly all the information, because the years limit it.
SUBSET_SLACK, REFIT_SLACK = 200.0, 10.0  # They multiply the tolerance where sampling error dwarfs it.
ROUGH_SLACK = 4000.0  # It stops a search about 0.2 short of the top, where sampling error is tens of times that.
# Sites with a log-likelihood under this many rough tolerances are nearly independent. Their sampling error is then
# small too, and their likelihood so flat that a rough search would stop several units short of the top.
_WEAK_DEPENDENCE = 500.0
_MOST_PAIR_YEARS_TO_MIRROR = 300_000  # Up to this, the other signs are cheap enough to try again on all pairs.
_SAME_EFFECT, _SAME_SHAPE = 0.02, 0.2  # Modes this close in the search's coordinates count as one.
# The noise in a gap of log-likelihood grows as the root of the pair-years. A gap of this times that root is real.
_DECISIVE_GAP = 0.04
_PRECISE, _ROUGH = 2e-5, 0.15  # A lesser mode is found to this share of its gap to the best.
GAP_SHARE = 0.02  # A gap that is known to this share moves the bounds by about half as much.


@dataclass(frozen=True)
class PointByCluster(Point):
    """A point with each cluster's share of the gradient.

    `information_by_cluster` has no penalty, and only the first coordinates: it lacks those of a surface.
    """

    by_cluster: Floats
    information_by_cluster: Floats

    def penalised(self, penalty: Floats, cluster_weight: Floats) -> "PointByCluster":
        """With a `Space`'s penalty taken off, which the clusters share by weight. A negative one undoes that."""
        if not penalty.any():
            return self
        total = cluster_weight.sum() * penalty
        value, information = self.value - total @ self.x**2 / 2, self.information + np.diag(total)
        by_cluster = self.by_cluster - np.outer(cluster_weight, penalty * self.x)
        return PointByCluster(
            self.x, value, by_cluster.sum(axis=0), information, by_cluster, self.information_by_cluster
        )


Mode = Maximum[PointByCluster]


class Objective:
    """The penalised log-likelihood of standardised data as a function of a space's coordinates."""

    def __init__(self, data: PairData, space: Space, advance: Callable[[int], object] = lambda steps: None) -> None:
        self.data, self.space, self.penalty = data, space, space.penalty
        self._likelihood, self._advance = Likelihood(data), advance
        self.weight = float(data.record_weight.sum())
        self.evaluations = 0
        # Sampling error grows with the number of pairs in log-likelihood units, and so may the tolerance.
        mean_weight = self.weight / max(data.pair_years, 1)
        self.tolerance = mean_weight * max(5e-5, 1e-9 * data.pair_years)
        self.decisive_gap = mean_weight * _DECISIVE_GAP * np.sqrt(data.pair_years)
        self.has_quick = self._likelihood.has_quick(space.family)

    def __call__(self, x: Floats, quick: bool = False) -> PointByCluster:
        sums = self._likelihood(self.space.inner(x), self.space.wanted, quick)
        slopes = self.space.gradient_slopes(x)
        self.evaluations += 1
        self._advance(1)
        by_cluster = sums.by_cluster @ slopes
        surface = len(sums.outer) - sums.outer_by_cluster.shape[1]
        first = slopes[: len(slopes) - surface, : len(x) - surface]
        information = slopes.T @ sums.outer @ slopes
        parts = first.T @ sums.outer_by_cluster @ first
        point = PointByCluster(x, sums.value, by_cluster.sum(axis=0), information, by_cluster, parts)
        return point.penalised(self.penalty, self.data.cluster_weight)

    def maximise(
        self,
        start: Floats,
        correction: Floats | None,
        slack: float,
        rival: float = -np.inf,
        share: float = 0.0,
        exactly: bool = False,
        is_known: Callable[[PointByCluster], bool] = lambda point: False,
    ) -> Mode:
        """The top near `start`, to `slack` times the tolerance. With `exactly`, no sum is in single precision.

        The other arguments are those of `optimize.maximise`. A `correction`, like the mode's own, holds in the
        straight coordinates, and serves only to start a search.
        """
        straightening, limits = Straightening(self.space), (self.space.lower, self.space.upper)
        quick = Quick(straightening.of(lambda x: self(x, True)), QUICK_ERROR * self.weight)
        top = maximise(
            straightening.of(self),
            straightening.straight(np.clip(start, *limits)),
            *limits,
            tolerance=slack * self.tolerance,
            correction=correction,
            rival=rival,
            share=share,
            quick=quick if self.has_quick and not exactly else None,
            is_known=lambda point: is_known(point.original),
        )
        mode = Maximum(top.point.original, top.correction, top.converged)
        if slack > SUBSET_SLACK and mode.converged and mode.point.value < _WEAK_DEPENDENCE * slack * self.tolerance:
            return self.maximise(mode.point.x, mode.correction, SUBSET_SLACK, rival, share, exactly, is_known)
        return mode

    def finish(self, start: Floats, correction: Floats | None) -> Mode:
        """The top near `start`, to well within sampling error, with exact sums there."""
        return self.with_exact_sums(self.maximise(start, correction, SUBSET_SLACK))

    def with_exact_sums(self, mode: Mode) -> Mode:
        """A mode that may have been found in single precision, evaluated again in double."""
        return replace(mode, point=self(mode.point.x)) if self.has_quick else mode

    def polished(self, mode: Mode) -> Mode:
        """The top of the exact likelihood, from a mode that may have been found in single precision."""
        if not (mode.converged and self.has_quick):
            return mode
        return self.maximise(mode.point.x, mode.correction, 1.0, exactly=True)


class _Modes:
    """The modes of one objective that have been found so far, best first.

    If it `stops_near_known`, a search ends as soon as it comes near one of them from below.
    """

    def __init__(self, objective: Objective, slack: float, share: float, stops_near_known: bool = False) -> None:
        self.stops_near_known = stops_near_known
        self.objective, self.space, self.slack, self.share = objective, objective.space, slack, share
        self.found: list[Mode] = []
        self._effects = self.space.site_effects()
        self._swap = [self.space.names.index(name) for name in ("alpha", "beta") if name in self.space.names]

    def maximise(self, x: Floats, correction: Floats | None) -> Mode:
        share = _ROUGH if self._has_signs_of(x) else self.share
        rival = max(map(_height, self.found), default=-np.inf)
        mode = self.objective.maximise(x, correction, self.slack, rival, share, is_known=self._is_known)
        self.found = sorted([*self.found, mode], key=_height, reverse=True)
        return mode

    def _is_known(self, point: PointByCluster) -> bool:
        above = (mode.point.x for mode in self.found if mode.converged and _height(mode) > point.value)
        return self.stops_near_known and any(self._are_alike(point.x, x, in_shape=True) for x in above)

    def follow(self, starts: list[tuple[Floats, Floats | None]]) -> None:
        """Search from the modes of fewer pairs. One with other signs than the first will move as that did, mirrored.

        That guess saves half of its steps, and is made for the families whose density is dear.
        """
        (first, first_correction), *others = starts
        lead = self.maximise(first, first_correction)
        for x, correction in others:
            mirror = np.ones(len(x))
            mirror[self._effects] = np.where(x * first < 0, -1, 1)[self._effects]
            moved = x + mirror * (lead.point.x - first)
            is_alike = (np.abs(x - first)[self._swap] < 2 * _SAME_SHAPE).all() and (x * moved > 0)[self._effects].all()
            if self.objective.has_quick and lead.converged and is_alike and mirror.min() < 0:
                self.maximise(moved, lead.correction * np.outer(mirror, mirror))
            else:
                self.maximise(x, correction)

    def _has_signs_of(self, x: Floats) -> bool:
        return any(np.array_equal(mode.point.x[self._effects] > 0, x[self._effects] > 0) for mode in self.found)

    def try_other_signs(self) -> None:
        """Search from the other sign of each site covariate, and of all together, unless a mode has those signs."""
        for flipped in [self._effects] * (len(self._effects) > 1) + [[effect] for effect in self._effects]:
            x = self.found[0].point.x.copy()
            x[flipped] = -np.copysign(np.maximum(np.abs(x[flipped]), FIRST_EFFECT), x[flipped])
            if not self._has_signs_of(x):
                self.maximise(x, self.found[0].correction)

    def try_other_shape(self) -> None:
        """Search from the best mode with alpha and beta swapped."""
        if len(self._swap) == 2:
            x = self.found[0].point.x.copy()
            x[self._swap] = x[self._swap[::-1]]
            self.maximise(x, None)

    def distinct(self, with_shapes: bool) -> list[Mode]:
        """One mode for each set of site effects; `with_shapes`, also other shapes that more pairs may yet favour."""
        kept: list[Mode] = []
        for mode in self.found:
            is_close = with_shapes and _height(self.found[0]) - _height(mode) < self.objective.decisive_gap
            if not any(self._are_alike(mode.point.x, other.point.x, is_close) for other in kept):
                kept.append(mode)
        return kept

    def _are_alike(self, x: Floats, other: Floats, in_shape: bool) -> bool:
        apart = np.abs(x - other)
        same_effects = ((apart < _SAME_EFFECT) | (x * other > 0))[self._effects].all()
        return bool(same_effects and not (in_shape and (apart[self._swap] > _SAME_SHAPE).any()))


def find_modes(
    data: PairData, space: Space, start: Parameters | None, advance: Callable[[int], object], rough: bool = False
) -> tuple[list[Mode], int]:
    """The distinct modes, best first, and the number of evaluations on all pairs. `data` is standardised.

    A refit from `start` follows the lesser modes only far enough to see that they are lesser, and leaves them out.
    A `rough` search only finds where another is to start.
    """
    stages, is_refit = _stages(data), start is not None
    is_thorough = not (rough or is_refit)
    last_slack = ROUGH_SLACK if rough else SUBSET_SLACK if is_refit else 1.0
    subset_slack = SUBSET_SLACK if is_thorough else ROUGH_SLACK
    starts: list[tuple[Floats, Floats | None]] = [
        (first_guess(stages[0], space) if start is None else space.coordinates(start), None)
    ]
    # The later stages travel to a cluster while the first is searched.
    objectives = [Objective(stage, space, advance) for stage in stages]
    for stage in stages:
        slack = last_slack if stage is data else subset_slack
        share = _PRECISE if is_thorough and stage is data else _ROUGH
        modes = _Modes(objectives.pop(0), slack, share, stops_near_known=not is_thorough)
        modes.follow(starts)
        is_cheap = is_thorough and data.pair_years <= _MOST_PAIR_YEARS_TO_MIRROR
        if stage is not data or stage is stages[0] or is_cheap:
            modes.try_other_signs()
        if stage is stages[0]:
            modes.try_other_shape()
        kept = modes.distinct(with_shapes=stage is not data)
        starts = [(mode.point.x, mode.correction if mode.converged else None) for mode in kept]
    if is_thorough:
        kept[0] = modes.objective.polished(kept[0])
    return kept[:1] if is_refit else kept, modes.objective.evaluations


def with_other_signs(objective: Objective, start: Floats, correction: Floats | None) -> list[Mode]:
    """The top near `start` and any with other signs of the site covariates, best first."""
    modes = _Modes(objective, SUBSET_SLACK, GAP_SHARE)
    modes.maximise(start, correction)
    modes.try_other_signs()
    best, *others = modes.distinct(with_shapes=False)
    return [objective.with_exact_sums(best), *others]


def rough_top(objective: Objective, start: Floats) -> Mode:
    """Near the best mode with any signs of the site covariates."""
    modes = _Modes(objective, ROUGH_SLACK, _ROUGH, stops_near_known=True)
    modes.maximise(start, None)
    modes.try_other_signs()
    return modes.found[0]


def flat_start(data: PairData, plain: Space, splines: int, advance: Callable[[int], object]) -> Floats:
    """Near the best mode with the last `splines` columns left flat, whose space is `plain`. `data` is standardised."""
    if not plain.names:
        return np.zeros(splines)
    few = data if plain.site_effects() else some_pairs(data, FIRST_PAIR_YEARS)  # A sign takes more pairs to tell.
    (best, *_), _ = find_modes(without_splines(few, splines), plain, None, advance, rough=True)
    return np.pad(best.point.x, (0, splines))


def _height(mode: Mode) -> float:
    return mode.point.value if mode.point.is_finite else -np.inf


def _stages(data: PairData) -> list[PairData]:
    """Ever larger subsets of the pairs, and then all of them."""
    fewest = max(FIRST_PAIR_YEARS * len(data.pairs) / data.pair_years, _FEWEST_PAIRS)
    if len(data.pairs) < 3 * fewest:
        return [data]
    count = max(round(np.log(len(data.pairs) / fewest) / np.log(_GROWTH)), 1)
    random_order = _random_order(data)
    sizes = np.geomspace(fewest, len(data.pairs), count + 1)[:-1].astype(int)
    return [*(data.take_pairs(random_order <= limit) for limit in np.partition(random_order, sizes)[sizes]), data]


def some_pairs(data: PairData, pair_years: float) -> PairData:
    """The data with random pairs that hold about so many pair-years, or as they are if that would save little."""
    count = int(max(pair_years * len(data.pairs) / data.pair_years, _FEWEST_PAIRS))
    if len(data.pairs) < 1.5 * count:
        return data
    random_order = _random_order(data)
    return data.take_pairs(random_order <= np.partition(random_order, count)[count])


def _random_order(data: PairData) -> Array:
    """A number in [0, 1) for each pair, as good as random, that depends neither on the sites' order nor on units."""
    signature = np.einsum("r,rs->s", 10 + np.sqrt(np.arange(len(data.scores)) + 2), np.nan_to_num(data.scores))
    return (signature[data.pairs.first] + signature[data.pairs.second]) % 1
