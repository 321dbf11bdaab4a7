"""The draws behind a regional question to a model of days: each simulated year's worst window.

Only a few windows of a year can be its worst. They are kept, and measured again in every climate and under every draw
of the margins. `products/events/` asks the questions.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xmaxid.arrays import Array, Floats
from xmaxid.days.law import joint_share
from xmaxid.days.margins import Bent, DayMargins, Reduction
from xmaxid.days.simulator import DaySimulator, Persistence
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.simulation.exact import pair_arguments
from xmaxid.errors import InputError
from xmaxid.margins.distribution import gumbel_to_score
from xmaxid.model.days import DayModel
from xmaxid.parallel import map_tasks
from xmaxid.products.days.seasons import steps
from xmaxid.products.events.bounds import Replicates, replicates_of, shifts_along
from xmaxid.products.events.dependence_moves import moves_along, some_pairs
from xmaxid.products.events.draws import Draws
from xmaxid.products.events.questions import Chances, Question
from xmaxid.products.events.region import Region
from xmaxid.products.events.setup import Statistic
from xmaxid.resampling.drawing import in_fields, seeded, spans
from xmaxid.resampling.errors import errors_of
from xmaxid.resampling.parameter_errors import ParameterErrors
from xmaxid.scene.arguments import Options, check_count

_MOST_YEARS, _FEWEST_YEARS = 10_000, 1000  # The chance of a 100-year event then has an error of 10%, or of 30%.
_VALUES = 1e9  # Between those, the default is so many site-days.
_CANDIDATES = 3  # Windows a year and area. Other margins seldom make a window the worst that was fourth before.
_WORST_YEARS = 60  # The bounds rest on all of these, and on an ever smaller share of the milder years.
_MOVED_SHARE = 0.2  # Of the years. A step of the dependence keeps their random numbers, so fewer will do.
_DAYS_A_YEAR = 0.1  # The dependence is judged at the level that a site passes so often.


def default_years(days: DayModel) -> int:
    values = len(days.season) * days.yearly.usable.sum()
    return int(np.clip(_VALUES // values, _FEWEST_YEARS, _MOST_YEARS))


@dataclass(frozen=True)
class _Peaks:
    """Windows as [year, candidate, day, site], with each year's weight. The `reduction` is [climate, site]."""

    days: Bent
    weights: Floats
    reduction: Reduction
    is_sum: bool

    def __len__(self) -> int:
        return len(self.weights)

    def measured(self, region: Region) -> Draws:
        statistic = np.empty((region.climate_count, len(region.inside), len(self.weights)))
        for climate, own in enumerate(statistic):
            yearly, reduction = region.in_climate(climate), Reduction(*(part[climate] for part in self.reduction))
            for start, stop in steps((0, len(self.weights)), self.days.reduced[0].size):
                values = self.days.take(slice(start, stop)).values(yearly, reduction).clip(*region.limits)
                windows = values.sum(axis=2) if self.is_sum else values.mean(axis=2)
                own[:, start:stop] = _measure(region, windows).max(axis=2)
        return Draws(statistic, np.tile(self.weights, (region.climate_count, 1)), group=1)

    def thinned(self, draws: Draws) -> "_Peaks":
        """Fewer years, with weights that make up for the others. A year counts by its worst rank in any area."""
        rank = (-draws.statistic.mean(axis=0)).argsort(axis=1).argsort(axis=1).min(axis=0) + 1
        order = np.argsort(rank, kind="stable")
        chances = np.minimum(_WORST_YEARS / rank[order], 1)
        is_kept = np.diff(np.round(np.cumsum(chances)), prepend=0) > 0
        return replace(self, days=self.days.take(order[is_kept]), weights=1 / chances[is_kept])


def _measure(region: Region, windows: Floats) -> Floats:
    """The statistic of windows [year, window, site], as [area, year, window]."""
    return region.measure(windows.reshape(-1, windows.shape[2])).reshape(-1, *windows.shape[:2])


@dataclass(frozen=True)
class _Source:
    """All the sites are simulated, since the persistence is that of their patterns. `columns` are the region's."""

    region: Region
    simulator: DaySimulator
    persistence: Persistence
    columns: Array
    margins: DayMargins
    reduction: Reduction
    window: int
    seed: int

    def reduced(self, span: tuple[int, int]) -> Array:
        return self.margins.reduced(self.simulator.draw(self.persistence, self.seed, *span)[:, :, self.columns])

    def candidates(self, span: tuple[int, int]) -> Array:
        """The reduced values [year, candidate, day, site] of the worst windows in the middle climate."""
        reduced, middle = self.reduced(span), np.full(span[1] - span[0], self.region.climate_count // 2)
        assert self.region.distributions is not None
        yearly = self.region.distributions.mapped(lambda part: part[middle])
        values = self.margins.values(reduced, yearly, Reduction(*(part[middle] for part in self.reduction)))
        statistic = _measure(self.region, sliding_window_view(values, self.window, axis=1).sum(axis=3))
        firsts = np.hstack([*np.argsort(statistic, axis=2)[:, :, -_CANDIDATES:]])
        return np.asarray(reduced[np.arange(len(reduced))[:, None, None], firsts[:, :, None] + np.arange(self.window)])

    def draw(self, ranges: Floats, seed: int, start: int, stop: int) -> Floats:
        """The scores of yearly maxima [year, site], to which local margins are refitted."""
        highest = replace(self, seed=seed).reduced((start, stop)).max(axis=1)
        return gumbel_to_score(self.margins.gumbel(highest, np.arange(len(self.columns))))


def _candidates(span: tuple[int, int], source: _Source) -> Array:
    size = source.simulator.size
    return np.concatenate([source.candidates(own) for own in steps(span, size)])


def _peaks(source: _Source, years: int, is_sum: bool, progress: bool | None) -> _Peaks:
    tasks = spans(years, source.simulator.cost)
    reduced = np.concatenate(map_tasks(_candidates, tasks, source, progress=progress, **in_fields(tasks)))
    return _Peaks(
        source.margins.bent(reduced, np.arange(len(source.columns))), np.ones(years), source.reduction, is_sum
    )


@dataclass(frozen=True)
class DayRun:
    """As the `Run` of a model of years, but always of plain years."""

    days: DayModel
    source: _Source
    peaks: _Peaks
    fitted: Draws
    progress: bool | None

    @classmethod
    def of(cls, days: DayModel, region: Region, statistic: Statistic, options: Options) -> Self:
        model, site = days.yearly, region.site[0]
        if (site < 0).any():
            raise InputError("A model of days simulates at its own sites. Leave out at=, and choose them by region=.")
        window, usable = statistic.window or 1, np.flatnonzero(model.usable)
        kept = _CANDIDATES * len(region.inside) * window * len(site)
        years = check_count(options.n or default_years(days), bytes_each=64 * kept + 40 * region.climate_count)
        plain = region.with_distributions(model.parametric.at(region.climates, region.site))
        assert plain.distributions is not None
        source = _Source(
            region=region,
            simulator=days.simulator(usable, model.sites.take(usable), {}),
            persistence=days.persistence,
            columns=np.searchsorted(usable, site),
            margins=days.margins(site),
            reduction=Reduction.of(plain.distributions, days.settings.is_amount),
            window=window,
            seed=options.seed,
        )
        peaks = _peaks(source, years, statistic.is_sum, options.progress)
        return cls(days, source, peaks, peaks.measured(region), options.progress)

    @property
    def observed(self) -> Floats:
        return self.source.region.observed

    def attrs(self, count: int) -> dict[str, Any]:
        over = f"{'sum' if self.peaks.is_sum else 'mean'} of {self.source.window} days"
        return {**seeded({"window": over if self.source.window > 1 else "one day"}, self.source.seed), "draws": count}

    def count(self, question: Chances) -> Floats:
        return question.hits(self.fitted, self.observed)

    def draws(self, question: Question) -> Draws:
        return self.fitted

    @np.errstate(invalid="ignore")
    def replicates(self, question: Question, estimate: Floats, confidence: float) -> Replicates:
        errors, region = errors_of(self.days.storms), self.source.region
        margins, dependence = errors.draws(region.site, region.climates, self.source, np.ones(()), self.progress)
        errors.check(confidence, margins.count)
        shifts, few = self._dependence_shifts(dependence, question, margins.count), self.peaks.thinned(self.fitted)
        return replicates_of(
            errors, margins, shifts, lambda: few, region, question, estimate, confidence, self.progress
        )

    def _dependence_shifts(self, errors: ParameterErrors, question: Question, count: int) -> Floats | None:
        days, region = self.days, self.source.region
        if len(region.sites) < 2:
            return None
        season, usable = days.season, np.flatnonzero(days.yearly.usable)
        distance = days.storms.parameters.distance(*region.sites.separation(*some_pairs(len(region.sites))))

        def ranges(parameters: Parameters) -> Floats:
            return days.ranges({}, parameters).by_place * days.ranges({}, parameters).by_day[::30, None]

        def index(parameters: Parameters) -> Floats:
            c, d = pair_arguments(parameters, distance, ranges(parameters), ranges(parameters))
            return np.atleast_1d(joint_share(parameters, _DAYS_A_YEAR / len(season), c, d).mean())

        def answer(parameters: Parameters) -> Floats:
            source = replace(
                self.source, simulator=days.simulator(usable, days.yearly.sites.take(usable), {}, parameters)
            )
            years = int(_MOVED_SHARE * len(self.peaks.weights)) + 1
            return question.answers(
                _peaks(source, years, self.peaks.is_sum, self.progress).measured(region), self.observed
            )

        return shifts_along(errors, moves_along(errors, index, ranges), answer, count)
