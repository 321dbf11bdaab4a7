"""Choose what to estimate, and how smooth the range's splines are, by how each model predicts unseen years.

A surface is judged while it is still flat. Ranges that differ also lower the correlation, whichever is the longer,
so a fitted surface can stand in for other faults of the model, and would then overstate its own worth. The widest
model is then fitted roughly, to some of the pairs. `LeftOutYears` judges every narrower one from one evaluation on all
pairs, and only the winner is fitted to those. If that fit falls far short of what was expected, it is ranked anew.
"""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.estimation.fit import DependenceFit, check_pairs, fit_dependence, fit_from
from xmaxid.dependence.estimation.left_out_years import LeftOutYears, neutral_steps
from xmaxid.dependence.estimation.margin_error import gradients_through_margins
from xmaxid.dependence.estimation.range_terms import without_splines
from xmaxid.dependence.estimation.search import (
    PILOT_PAIR_YEARS,
    ROUGH_SLACK,
    SUBSET_SLACK,
    Objective,
    flat_start,
    some_pairs,
)
from xmaxid.dependence.estimation.search_space import Space
from xmaxid.dependence.likelihood import PairData
from xmaxid.dependence.parameters import Parameters
from xmaxid.parallel import in_task
from xmaxid.progress import progress_bar

SURFACE = "surface"
SHAPE = ("nu", "beta", "alpha")  # They lie on one ridge, so holding one often determines the others.
# An option must have this much merit, in units of a true log-likelihood. For one parameter that asks for an estimate
# two standard errors from its neutral value, so chance alone seldom draws a direction.
_LEAST_MERIT = 0.6
# A surface needs more: chance has many patterns to choose from, and two tries, on all pairs and on the near ones.
# benchmarks/range_surface.py gives the rate at which it succeeds.
_LEAST_MERIT_OF_SURFACE = 1.5
# In the same units. A fit that falls this far short of its quadratic lies beyond the quadratic's reach. Less
# is left alone: each further fit takes time, and the widest model is itself known only roughly.
_LARGE_SHORTFALL = 2.0
_NEAR_PARTNERS = 5  # About so many sites border on each site of a network.
_FLATTENING = 100.0  # This penalty is about 100 times a pair-year's information, and so holds a surface flat.

Advance = Callable[[int], object]


@dataclass(frozen=True)
class Question:
    """What is given, and what is open.

    `options` has those of `OPTIONAL` that may be freed, and `SURFACE` if the last `surface` columns may be dropped.
    `roughness` is [penalty, column], for the splines, which are the data's last columns. Unless the
    `margins_are_known`, the fit's covariance allows for their error.
    """

    family: str
    free: tuple[str, ...]
    fixed: Mapping[str, Any]
    options: tuple[str, ...]
    roughness: Floats
    surface: int = 0
    margins_are_known: bool = True
    is_automatic: bool = False
    start: Floats | None = None  # The top of the model with every option but the splines, if it is known already.
    implied: tuple[str, ...] = ()  # Those of `OPTIONAL` that are estimated unjudged, though the user did not name them.

    def freed(self, options: Iterable[str]) -> tuple[str, ...]:
        return (*self.free, *self.implied, *(option for option in options if option != SURFACE))

    def fit(self, data: PairData, options: Iterable[str], progress: bool | None) -> DependenceFit:
        """The fit with some options and no splines, from the beginning. It finds the lesser modes too."""
        free, known = self.freed(options), self.margins_are_known
        return fit_dependence(
            data,
            self.family,
            free=free,
            fixed=self.fixed,
            margins_are_known=known,
            is_chosen=self.is_automatic,
            progress=progress,
        )


@dataclass(frozen=True)
class Choice:
    """The fit, and the options that it `kept`.

    `gains` has each option's gain in log-likelihood on unseen years, given the others. Options that `cannot_simulate`
    were supported, but left out since no random field has that dependence. What the data could not determine was
    left out, as `undetermined`, or else is `held` at a value. `range_doubt` is the standard deviation that the choice
    of a surface, or of none, adds to the log range at a place.
    """

    fit: DependenceFit
    kept: tuple[str, ...]
    gains: dict[str, float]
    cannot_simulate: tuple[str, ...] = ()
    undetermined: tuple[str, ...] = ()
    held: dict[str, float] = field(default_factory=dict)
    range_doubt: float = 0.0


def choose(
    data: PairData, question: Question, can_simulate: Callable[[Parameters], bool], progress: bool | None = None
) -> Choice:
    """The best model that `can_simulate` accepts. If it accepts none, the options are not the cause: the best."""
    if not question.options and not question.roughness.size:
        return Choice(question.fit(data, (), progress), (), {})
    check_pairs(data)
    with progress_bar("Fitting dependence", None, False if in_task() else progress) as advance:
        widest = _Widest(data, question, advance)
        if held := widest.shape_to_hold():
            widest = _Widest(data, replace(question, fixed={**question.fixed, **held}, start=None), advance)
        best = replace(widest.best(), held=held)
        if not best.kept or can_simulate(best.fit.parameters):
            return best
        for kept in widest.ranked()[1:]:
            _, space, x = widest.guess(kept)
            if can_simulate(space.parameters(x)) and can_simulate((other := widest.choice(kept)).fit.parameters):
                return replace(other, held=held, cannot_simulate=tuple(one for one in best.kept if one not in kept))
    return best


def _near_pairs(data: PairData) -> Array:
    """Whether each pair is among the shortest of one of its sites. Ties are kept, so the sites' order plays no part."""
    pairs = data.pairs if data.site_of is None else data.pairs.among(data.site_of)
    ends, distance = np.concatenate([pairs.first, pairs.second]), np.tile(pairs.distance, 2)
    counts = np.bincount(ends)
    last = np.cumsum(counts) - counts + np.minimum(counts, _NEAR_PARTNERS) - 1
    reach = distance[np.lexsort((distance, ends))][last] * (1 + 1e-6)
    return np.asarray((distance <= reach[ends]).reshape(2, -1).any(axis=0))


class _Widest:
    """The model with every option, near its top."""

    def __init__(self, data: PairData, question: Question, advance: Advance) -> None:
        self.data, self.question, self.advance = data, question, advance
        self.splines = question.roughness.shape[1]
        self._shortfalls: dict[frozenset[str], float] = {}
        self.space = space = self._space(data, question.options, np.zeros(self.splines))
        whole = space.standardised(data)
        pilot = some_pairs(whole, PILOT_PAIR_YEARS)
        objective, on_all = Objective(pilot, space, advance), Objective(whole, space, advance)
        plain = self._space(without_splines(data, self.splines), question.options, np.empty(0))
        known = question.start
        x = flat_start(pilot, plain, self.splines, advance) if known is None else np.pad(known, (0, self.splines))
        self.penalty, self.surface_gain, self.has_surface = np.zeros(len(x)), 0.0, False
        if self.splines:
            self._judge_splines(on_all, whole, x)
        objective.penalty = self.penalty
        mode = objective.maximise(x, None, ROUGH_SLACK)
        self.correction = mode.correction if mode.converged else None
        self.years = LeftOutYears(on_all(mode.point.x, quick=True), space, whole)
        if self.has_surface or not question.surface:
            # A quadratic sees a pattern only in part, from flat as from the top. Keep the detail that either supports.
            self.penalty = np.minimum(self.penalty, self.years.best_penalty(question.roughness, {}))

    def shape_to_hold(self) -> dict[str, float]:
        """The shape of the flat fit, if a chosen surface drives it to an upper bound; or nothing.

        Far up the ridge all correlations are near 1, so the slightest difference of two ranges parts their sites. The
        surface then acts as a third coordinate, with which it fits chance at little cost in its penalty.
        """
        own = [at for at, name in enumerate(self.space.names) if name in SHAPE]
        if not self.has_surface or (self.years.point.x < self.space.upper)[own].all():
            return {}
        data = without_splines(self.data, self.splines)
        plain = self._space(data, self.question.options, np.empty(0))
        objective = Objective(some_pairs(plain.standardised(data), PILOT_PAIR_YEARS), plain, self.advance)
        x = objective.maximise(self.flat.point.x[: -self.splines], None, SUBSET_SLACK).point.x
        if (x >= plain.upper)[own].any():
            return {}
        return {name: getattr(plain.parameters(x), name) for name in SHAPE if name in plain.names}

    def _judge_splines(self, on_all: Objective, whole: PairData, x: Floats) -> None:
        """Choose their penalty, and whether there is to be a surface. They are flat at `x`."""
        self.years = self.flat = self._while_flat(on_all, whole, x)
        self.penalty = self.years.best_penalty(self.question.roughness, {})
        if SURFACE not in self.question.options:
            return
        own = list(self._steps(SURFACE))
        self.surface_gain, merit = self.years.worth(self.penalty, own)
        self.has_surface = merit > _LEAST_MERIT_OF_SURFACE
        if self.has_surface:
            return
        # Distant pairs say little about a local range, and where they are most of the pairs their noise hides it.
        near = whole.take_pairs(_near_pairs(whole))
        years = self._while_flat(Objective(near, self.space, self.advance), near, x)
        penalty = years.best_penalty(self.question.roughness, {})
        gain, merit = years.worth(penalty, own)
        if merit > _LEAST_MERIT_OF_SURFACE:
            self.surface_gain, self.has_surface = gain, True
            as_strong = penalty[own] * self.years.mean_information(own) / years.mean_information(own)
            self.penalty[own] = np.minimum(self.penalty[own], as_strong)
        else:
            self.penalty[own] = _FLATTENING

    def _while_flat(self, objective: Objective, data: PairData, x: Floats) -> LeftOutYears:
        flat = objective(x, quick=True)
        if not self.question.margins_are_known:
            flat = replace(flat, by_cluster=flat.by_cluster + gradients_through_margins(data, self.space, x))
        return LeftOutYears(flat, self.space, data)

    def _unit(self, option: str) -> float:
        """The gain that stands for 1 in a true log-likelihood."""
        return self.years.repetition(self.penalty, np.array(list(self._steps(option))))

    def _space(self, data: PairData, kept: Iterable[str], penalty: Floats) -> Space:
        return Space(data, self.question.family, self.question.freed(kept), self.question.fixed, penalty)

    def _steps(self, option: str) -> dict[int, float]:
        x = self.years.point.x
        if option == SURFACE:
            return {at: -x[at] for at in range(len(x) - self.question.surface, len(x))}
        return neutral_steps(self.space, option, x)

    def _held(self, kept: Sequence[str]) -> dict[int, float]:
        dropped = (option for option in self.question.options if option not in kept)
        held = {at: step for option in dropped for at, step in self._steps(option).items()}
        if "nugget" in kept:  # The quadratic knows no bounds, and would let a negative nugget pass for smoothness.
            at, to_zero = self.space.names.index("nugget"), self._steps("nugget")
            if self.years.top(self.penalty, held)[at] <= self.years.point.x[at] + to_zero[at]:
                held |= to_zero
        return held

    def _gain(self, kept: Sequence[str]) -> float:
        return self.years.gain(self.penalty, self._held(kept)) - self._shortfalls.get(frozenset(kept), 0.0)

    def ranked(self) -> list[tuple[str, ...]]:
        """Sets of options, from the best down to none."""
        options = [option for option in self.question.options if option != SURFACE or self.has_surface]
        cost = {option: _LEAST_MERIT * self._unit(option) for option in options}
        sets = [kept for size in range(len(options) + 1) for kept in itertools.combinations(options, size)]

        def demerit(kept: tuple[str, ...]) -> float:
            merit = self.years.merit(self.penalty, self._held(kept)) - self._shortfalls.get(frozenset(kept), 0.0)
            return sum(cost[name] for name in kept) - merit

        sets.sort(key=demerit)
        if self.space.nugget_slopes:  # Left out, even a small nugget's change would pass for one of the range.
            sets.sort(key=lambda kept: "nugget" not in kept)
        sets.sort(key=lambda kept: SURFACE not in kept)  # It has been judged already.
        return sets[: sets.index(()) + 1]

    def best(self) -> Choice:
        """The model that ranks first, also once it has been fitted.

        The quadratic knows neither the bounds of the shape nor the bend of its ridge. So it may take the shape to make
        up for an option, such as a low smoothness, for which it cannot.
        """
        fitted: dict[tuple[str, ...], Choice] = {}
        while (kept := self.ranked()[0]) not in fitted:
            fitted[kept] = self.choice(kept)
            if not (shortfall := self._shortfall(kept, fitted[kept].fit)):
                break
            self._shortfalls[frozenset(kept)] = shortfall
        return fitted[kept]

    def _shortfall(self, kept: Sequence[str], fit: DependenceFit) -> float:
        """How much more than expected a fit lost by the options that it lacks, or 0 if that is little."""
        dropped = [option for option in self.question.options if option not in (*kept, SURFACE)]
        expected = self.years.point.value + min(self.years.rise(self.penalty, self._held(kept)), 0)
        shortfall = expected - fit.log_likelihood
        return shortfall if shortfall > _LARGE_SHORTFALL * max(map(self._unit, dropped), default=np.inf) else 0.0

    def gains(self, kept: Sequence[str]) -> dict[str, float]:
        gains = {
            option: self._gain([*kept, option]) - self._gain([other for other in kept if other != option])
            for option in self.question.options
        }
        return gains | {SURFACE: self.surface_gain} if SURFACE in gains else gains

    def choice(self, kept: tuple[str, ...]) -> Choice:
        return Choice(self.fit(kept), kept, self.gains(kept), range_doubt=self._range_doubt(kept))

    def _range_doubt(self, kept: Sequence[str]) -> float:
        if not self.question.surface:
            return 0.0
        own, surface = list(self._steps(SURFACE)), slice(-self.question.surface, None)
        roughness = self.question.roughness[:, surface].sum(axis=0)
        added = (
            self.years.doubt(roughness, own, self.penalty) if SURFACE in kept else self.flat.doubt(roughness, own, None)
        )
        basis = np.vstack(list(self.data.columns.values())[surface])
        return float(np.sqrt(np.fmax(np.mean(np.sum(added @ basis * basis, axis=0)), 0)))

    def guess(self, kept: Sequence[str]) -> tuple[PairData, Space, Floats]:
        """The data and the space of a narrower model, and about where its top is."""
        dropped = 0 if SURFACE in kept else self.question.surface
        data, penalty = without_splines(self.data, dropped), self.penalty[self.space.splines]
        space = self._space(data, kept, penalty[: len(penalty) - dropped])
        own = [self.space.names.index(name) for name in space.names]
        # The ridge of alpha, beta and nu is curved, so a straight step along it would go astray.
        ridge = {at: 0.0 for at, name in enumerate(self.space.names) if name in SHAPE}
        return data, space, self.years.top(self.penalty, self._held(kept) | ridge)[own]

    def fit(self, kept: Sequence[str]) -> DependenceFit:
        data, space, x = self.guess(kept)
        if not space.names or (space.site_effects() and not space.penalty.any()):
            return self.question.fit(data, kept, progress=False)
        own = [self.space.names.index(name) for name in space.names]
        correction = None if self.correction is None else self.correction[np.ix_(own, own)]
        return fit_from(
            data, space, x, correction, self.question.margins_are_known, self.question.is_automatic, self.advance
        )
