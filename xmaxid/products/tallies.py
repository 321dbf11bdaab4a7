"""Count the simulated fields that reach an event, in memory that does not grow with their number."""

import functools
import operator
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.simulation import Simulator, make_simulator
from xmaxid.errors import InputError
from xmaxid.model.state import Margins
from xmaxid.parallel import map_tasks
from xmaxid.products.checks import child_seed
from xmaxid.products.fields import spans
from xmaxid.products.regions import Region

_BINS = 8192
_REACH = 24.0  # Bins are even in asinh(distance from the event / unit): 0.6% wide, out to 1e10 units.
_MOST_TASKS = 64


@dataclass(frozen=True)
class Tally:
    """Counts by climate. Where two sets of climates are compared, the first half are the factual ones."""

    hits: Array
    both: Array
    histogram: Array
    unit: float

    @classmethod
    def of(cls, statistic: Floats, observed: float, compare: bool) -> "Tally":
        reached, unit = statistic >= observed, 1e-6 * abs(observed) or 1e-9
        if not compare:
            return cls(reached.sum(axis=1), np.zeros(0), np.zeros(0), unit)
        position = (np.arcsinh((statistic - observed) / unit) / _REACH + 1) * _BINS / 2
        bins = np.clip(position, 0, _BINS - 1).astype(int)
        histogram = np.array([np.bincount(row, minlength=_BINS) for row in bins])
        return cls(reached.sum(axis=1), np.logical_and(*np.split(reached, 2)).sum(axis=1), histogram, unit)

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(self.hits + other.hits, self.both + other.both, self.histogram + other.histogram, self.unit)

    def _ranked(self, climate: int, rank: int) -> float:
        """The `rank`-th largest statistic of a climate, less the event's."""
        above = np.cumsum(self.histogram[climate, ::-1])
        index = int(np.searchsorted(above, rank))
        position = _BINS - 1 - index + (above[index] - rank + 0.5) / self.histogram[climate, _BINS - 1 - index]
        return float(self.unit * np.sinh((2 * position / _BINS - 1) * _REACH))

    def change(self) -> Floats:
        """How much larger the event is than one that is as rare in the counterfactual climate."""
        half = len(self.hits) // 2
        ranks = self.hits[:half]
        return np.array(
            [self._ranked(i, rank) - self._ranked(i + half, rank) if rank else np.nan for i, rank in enumerate(ranks)]
        )


@dataclass(frozen=True)
class Counter:
    """Simulates a region. With `compare`, its climates are a factual half and a counterfactual half."""

    region: Region
    compare: bool

    def __post_init__(self) -> None:
        if len(self.region.periods) > 1:
            raise InputError("period= must be one number here.")

    def tally(
        self,
        simulator: Simulator,
        parameters: Parameters,
        margins: Sequence[Margins | None],
        seed: int,
        span: tuple[int, int],
    ) -> list[Tally]:
        observed = [float(self.region.observed(each)[0]) for each in margins]
        blocks = self.region.simulated(simulator, parameters, margins, seed, span)
        tallies = (
            [Tally.of(row[..., 0], event, self.compare) for row, event in zip(block, observed, strict=True)]
            for block in blocks
        )
        return functools.reduce(lambda total, more: list(map(operator.add, total, more)), tallies)

    def count(
        self,
        simulator: Simulator,
        parameters: Parameters,
        margins: Margins | None,
        n: int,
        seed: int,
        progress: bool | None,
    ) -> Tally:
        tasks = spans(n, simulator.cost * len(self.region.climates), _MOST_TASKS)
        parts = map_tasks(
            _count, tasks, self, simulator, parameters, margins, seed, label="Simulating", progress=progress
        )
        return functools.reduce(operator.add, parts)

    def replicates(
        self,
        replicates: Sequence[tuple[Margins | None, Parameters]],
        neighbours: int | None,
        n: int,
        seed: int,
        progress: bool | None,
    ) -> tuple[Floats, Floats]:
        """The probabilities and the changes [replicate, climate]. Replicates of the margins alone share their draws."""
        size = 20 if len({id(parameters) for _, parameters in replicates}) == 1 else 1
        groups = [(replicates[at : at + size], child_seed(seed, at)) for at in range(0, len(replicates), size)]
        parts = map_tasks(_replicates, groups, self, neighbours, n, label="Simulating replicates", progress=progress)
        hits, changes = zip(*(each for part in parts for each in part), strict=True)
        return np.array(hits) / n, np.array(changes)


def _count(
    span: tuple[int, int],
    counter: Counter,
    simulator: Simulator,
    parameters: Parameters,
    margins: Margins | None,
    seed: int,
) -> Tally:
    return counter.tally(simulator, parameters, [margins], seed, span)[0]


def _replicates(
    group: tuple[Sequence[tuple[Margins | None, Parameters]], int], counter: Counter, neighbours: int | None, n: int
) -> list[tuple[Array, Floats]]:
    replicates, seed = group
    parameters = replicates[0][1]
    simulator = make_simulator(parameters, counter.region.sites, neighbours=neighbours)
    tallies = counter.tally(simulator, parameters, [margins for margins, _ in replicates], seed, (0, n))
    return [(tally.hits, tally.change() if counter.compare else np.zeros(0)) for tally in tallies]


def replicate_draws(n: int, hits: Array) -> int:
    """Draws for each replicate: enough to reach the event some 50 times, within 2,000 and a fifth of `n`."""
    return int(min(n, max(2000, min(50 * n / max(hits.min(), 1), n // 5))))
