"""Count the simulated fields that reach an event, in memory that does not grow with their number."""

import functools
import operator
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.simulation.simulator import Simulator
from xmaxid.errors import InputError
from xmaxid.margins.protocol import Margins
from xmaxid.parallel import map_tasks
from xmaxid.products.events.region import Region
from xmaxid.resampling.drawing import in_fields, spans

_BINS_PER_E_FOLD = 256  # Bins are even in the log of the distance from the event: 0.4% wide, at any scale.
_TINY = 1e-30  # Bins are even in the log down to this difference, which is below rounding in any unit.
_MOST_TASKS = 64


@dataclass(frozen=True)
class Histogram:
    """The occupied bins of differences from the event, in order, with the count and the sum in each."""

    bins: Array
    counts: Array
    sums: Floats

    @classmethod
    def merged(cls, bins: Array, counts: Array, sums: Floats) -> "Histogram":
        distinct, which = np.unique(bins, return_inverse=True)
        return cls(distinct, np.bincount(which, counts), np.bincount(which, sums).astype(float))

    @classmethod
    def of(cls, differences: Floats) -> "Histogram":
        bins = np.rint(np.arcsinh(differences / _TINY) * _BINS_PER_E_FOLD)
        return cls.merged(bins, np.ones(len(bins)), differences)

    def __add__(self, other: "Histogram") -> "Histogram":
        return self.merged(*map(np.concatenate, zip(astuple(self), astuple(other), strict=True)))

    def largest(self, rank: int) -> float:
        """The `rank`-th largest difference, as the mean of its bin."""
        index = -1 - int(np.searchsorted(np.cumsum(self.counts[::-1]), rank))
        return float(self.sums[index] / self.counts[index])


@dataclass(frozen=True)
class Tally:
    """Counts by climate. Where two sets of climates are compared, the first half are the factual ones."""

    hits: Array
    both: Array
    histograms: list[Histogram]

    @classmethod
    def of(cls, statistic: Floats, observed: float, compare: bool) -> "Tally":
        reached = statistic >= observed
        if not compare:
            return cls(reached.sum(axis=1), np.zeros(0), [])
        both = np.logical_and(*np.split(reached, 2)).sum(axis=1)
        return cls(reached.sum(axis=1), both, [Histogram.of(row - observed) for row in statistic])

    def __add__(self, other: "Tally") -> "Tally":
        histograms = list(map(operator.add, self.histograms, other.histograms))
        return Tally(self.hits + other.hits, self.both + other.both, histograms)

    def change(self) -> Floats:
        """How much larger the event is than one that is as rare in the counterfactual climate."""
        half = len(self.histograms) // 2
        pairs = zip(self.hits[:half], self.histograms[:half], self.histograms[half:], strict=True)
        return np.array([now.largest(rank) - then.largest(rank) if rank else np.nan for rank, now, then in pairs])


@dataclass(frozen=True)
class Counter:
    """Simulates a region. With `compare`, its climates are a factual half and a counterfactual half."""

    region: Region
    compare: bool

    def __post_init__(self) -> None:
        if len(self.region.periods) > 1:
            raise InputError("period= must be one number here.")

    def tally(
        self, simulator: Simulator, parameters: Parameters, margins: Sequence[Any], seed: int, span: tuple[int, int]
    ) -> list[Tally]:
        observed = [float(self.region.observed(refit)[0]) for refit in margins]
        blocks = self.region.simulated(simulator, parameters, margins, seed, span)
        tallies = (
            [Tally.of(row[..., 0], event, self.compare) for row, event in zip(block, observed, strict=True)]
            for block in blocks
        )
        return functools.reduce(lambda total, more: list(map(operator.add, total, more)), tallies)

    def count(
        self, simulator: Simulator, parameters: Parameters, margins: Margins, n: int, seed: int, progress: bool | None
    ) -> Tally:
        tasks = spans(n, simulator.cost * len(self.region.climates), _MOST_TASKS)
        parts = map_tasks(
            _count, tasks, self, simulator, parameters, margins, seed, progress=progress, **in_fields(tasks)
        )
        return functools.reduce(operator.add, parts)


def _count(
    span: tuple[int, int], counter: Counter, simulator: Simulator, parameters: Parameters, margins: Margins, seed: int
) -> Tally:
    return counter.tally(simulator, parameters, [margins], seed, span)[0]
