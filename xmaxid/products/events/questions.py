"""What is asked of a region's draws: chances, levels, or a comparison of two climates.

Answers are [quantity, row], on scales where their errors are about normal: a probability is given as its log odds, and
is minus infinity if it is out of reach. `observed` holds each case's statistic, or its return period.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from scipy.special import logit

from xmaxid.arrays import Array, Floats
from xmaxid.products.events.draws import Draws

_FEWEST_HITS = 10  # A ratio that rests on fewer draws has an error of over a third.


class Question(Protocol):
    def answers(self, draws: Draws, observed: Floats) -> Floats: ...

    def precision(self, draws: Draws, observed: Floats) -> tuple[Floats, Floats]:
        """Probabilities on which the answers rest, and their relative Monte Carlo errors."""
        ...


def _chance(draws: Draws, climate: int, reached: Array) -> float:
    chance = draws.chance(climate, reached)
    return chance if chance >= draws.rarest else 0.0


def _relative(errors: Floats, chance: float) -> float:
    return float(np.linalg.norm(errors)) / chance if chance else np.nan


@dataclass(frozen=True)
class Chances:
    """Of at least one year among `climates` [row, year] that reaches all `cases` [row, case] in their `areas`."""

    climates: Array
    cases: Array
    areas: Array

    def _each(self, measure: Callable[[int, Array], Any], draws: Draws, observed: Floats) -> Floats:
        """A `measure` of a climate and of the draws that reach the event in it, as [row, year]."""
        rows = zip(self.climates, self.cases, self.areas, strict=True)
        return np.array(
            [[measure(c, draws.reached(c, areas, observed[cases])) for c in years] for years, cases, areas in rows]
        )

    def hits(self, draws: Draws, observed: Floats) -> Floats:
        """The weight of the draws that reach the event."""
        return self._each(lambda climate, reached: draws.weights[climate] @ reached, draws, observed)

    @staticmethod
    @np.errstate(divide="ignore", invalid="ignore")
    def combined(yearly: Floats, errors: Floats) -> tuple[Floats, Floats]:
        """Over the years, and its relative error. Years share their random numbers, so their errors add up."""
        chance = -np.expm1(np.log1p(-yearly).sum(axis=1)) + 0.0
        return chance, (1 - chance) * np.where(yearly < 1, errors / (1 - yearly), 0).sum(axis=1) / chance

    def _yearly(self, draws: Draws, observed: Floats) -> Floats:
        yearly = self._each(draws.chance, draws, observed)
        return np.asarray(yearly * (yearly.max(axis=1, keepdims=True) >= draws.rarest))

    def answers(self, draws: Draws, observed: Floats) -> Floats:
        yearly = self._yearly(draws, observed)
        return np.asarray(logit(self.combined(yearly, 0 * yearly)[0])[None])

    def precision(self, draws: Draws, observed: Floats) -> tuple[Floats, Floats]:
        errors = self._each(lambda climate, reached: np.linalg.norm(draws.errors(climate, reached)), draws, observed)
        return self.combined(self._yearly(draws, observed), errors)

    def least(self, draws: Draws) -> Floats:
        """What each chance is below, if no draw reaches the event."""
        rows = zip(self.climates, self.areas, strict=True)
        least = [sum(max(draws.least(c, area) for area in areas) for c in years) for years, areas in rows]
        return np.minimum(least, 1)


@dataclass(frozen=True)
class Levels:
    """The level of each row's case, which is a return period."""

    climates: Array
    cases: Array
    areas: Array

    def answers(self, draws: Draws, observed: Floats) -> Floats:
        return self._levels(draws, 1 / observed[self.cases])[None]

    def _levels(self, draws: Draws, chances: Floats) -> Floats:
        return np.array([draws.level(*row) for row in zip(self.climates, self.areas, chances, strict=True)])

    def precision(self, draws: Draws, observed: Floats) -> tuple[Floats, Floats]:
        rows = zip(self.climates, self.areas, self.answers(draws, observed)[0], strict=True)
        reached = [(climate, draws.reached(climate, area, level)) for climate, area, level in rows]
        return 1 / observed[self.cases], np.array([_relative(draws.errors(*r), draws.chance(*r)) for r in reached])

    def error(self, draws: Draws, observed: Floats) -> Floats:
        """The Monte Carlo standard error of the levels, from their span over two errors of the chance either way."""
        chances, errors = self.precision(draws, observed)
        return (
            self._levels(draws, chances * np.exp(-2 * errors)) - self._levels(draws, chances * np.exp(2 * errors))
        ) / 4


class Contrast(NamedTuple):
    """The answers of a `Comparison` by name. The chances `now` and `then` are log odds."""

    now: Floats
    then: Floats
    event: Floats
    change: Floats  # In intensity.
    log_ratio: Floats
    milder: Floats  # Infinite where that ratio is of a milder event, because too few draws reach the event itself.

    @classmethod
    def of(cls, answers: Floats) -> Self:
        """From [..., quantity, row]."""
        return cls._make(np.moveaxis(answers, -2, 0))


@dataclass(frozen=True)
class Comparison:
    """Each row's case in its two `climates` [row, 2]. See `Contrast`."""

    climates: Array
    cases: Array
    areas: Array
    is_period: bool
    is_discrete: bool

    def _events(self, draws: Draws, observed: Floats) -> Floats:
        if not self.is_period:
            return np.asarray(observed[self.cases])
        return Levels(self.climates[:, 0], self.cases, self.areas).answers(draws, observed)[0]

    @np.errstate(divide="ignore", invalid="ignore")
    def answers(self, draws: Draws, observed: Floats) -> Floats:
        rows = []
        for row, event in enumerate(self._events(draws, observed)):
            pair, area = self.climates[row], self.areas[row]
            curves = [draws.curve(climate, area) for climate in pair]
            milder = min(event, *(values[min(_FEWEST_HITS, len(values)) - 1] for values, _ in curves))
            asked = np.array([event, milder])
            chances = np.array([np.append(0, own)[np.searchsorted(-values, -asked, "right")] for values, own in curves])
            rarity = max(chances[0, 0], curves[0][1][0], draws.rarest)
            if self.is_period and not self.is_discrete:
                chances[0, : 1 + (milder == event)] = 1 / observed[self.cases[row]]
            now, then = logit(chances[:, 0] * (chances[:, 0] >= draws.rarest))
            change = draws.level(pair[0], area, rarity) - draws.level(pair[1], area, rarity)
            ratio, mark = np.log(chances[0, 1] / chances[1, 1]), np.inf if milder < event else 0
            rows.append([now, then, event, change, ratio, mark])
        return np.array(rows).T

    def precision(self, draws: Draws, observed: Floats) -> tuple[Floats, Floats]:
        """As [3, row]: of the two chances, and of their ratio, which is as rare as the rarer."""
        chances, relative = [], []
        for pair, area, event in zip(self.climates, self.areas, self._events(draws, observed), strict=True):
            reached = [(climate, draws.reached(climate, area, event)) for climate in pair]
            (now, then), errors = (_chance(draws, *own) for own in reached), [draws.errors(*own) for own in reached]
            chances.append([now, then, min(now, then)])
            of_ratio = _relative(errors[0] * then - errors[1] * now, now * then)
            relative.append([_relative(errors[0], now), _relative(errors[1], then), of_ratio])
        return np.array(chances).T, np.array(relative).T
