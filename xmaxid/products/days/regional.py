"""The draws behind a regional question to a model of days. `products/events/` asks the questions."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from xmaxid.arrays import Array, Floats, at_records
from xmaxid.days.law import joint_share
from xmaxid.days.margins import DayMargins
from xmaxid.days.simulator import DaySimulator, Persistence
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.simulation.exact import pair_arguments
from xmaxid.errors import InputError
from xmaxid.margins.distribution import gumbel_to_score
from xmaxid.model.days import DayModel
from xmaxid.parallel import map_tasks
from xmaxid.products.days.day_region import DayRegion, thinned
from xmaxid.products.days.seasons import steps
from xmaxid.products.days.window_error import with_window_error
from xmaxid.products.days.worst_windows import Search, WorstWindows, candidate_count
from xmaxid.products.events.bounds import Measurable, Replicates, replicates_of, shifts_along
from xmaxid.products.events.dependence_moves import moves_along, some_pairs
from xmaxid.products.events.draws import Draws
from xmaxid.products.events.few_fields import at_even_steps
from xmaxid.products.events.questions import Chances, Question
from xmaxid.products.events.region import Region
from xmaxid.products.forecast import Forecast
from xmaxid.products.shared_error import SharedError
from xmaxid.resampling.drawing import in_fields, seeded, spans
from xmaxid.resampling.errors import errors_of
from xmaxid.resampling.parameter_errors import ParameterErrors
from xmaxid.scene.arguments import check_count

_MOST_YEARS, _FEWEST_YEARS = 10_000, 1000  # The chance of a 100-year event then has an error of 10%, or of 30%.
_VALUES = 1e9  # Between those, the default is so many site-days.
# The bounds rest on all of the worst years, and on an ever smaller share of the milder ones. The worst are so many, or
# as few as keep their windows within `_HELD_VALUES`, which is about 150 MB with the milder years.
_WORST_YEARS, _FEWEST_WORST_YEARS, _HELD_VALUES = 60, 10, 1.5e6
_ERRORS = 16_384  # Draws of a shared error that leave less noise than the estimate has.
_MOST_TURNS = 16  # Of them for each year. They leave a quarter of the noise of one.
_MOVED_SHARE = 0.2  # Of the years. A step of the dependence keeps their random numbers, so fewer will do.
_DAYS_A_YEAR = 0.1  # The dependence is judged at the level that a site passes so often.
# Where the range follows the climate, so many climates are each simulated. More share their days with those whose log
# range is within a step, which moves no correlation by 0.02.
_MOST_APART, _RANGE_STEP = 4, 0.05

Recast = Callable[[Draws, Region], Draws]


def _sharing_scores(days: DayModel, region: Region) -> list[Array]:
    """The sets of climates that have the same ranges."""
    log_ranges = np.log(days.ranges(region.climates).by_place) + np.zeros((region.climate_count, 1))
    if len(np.unique(log_ranges, axis=0)) > _MOST_APART:
        log_ranges = np.round((log_ranges - log_ranges[0]) / _RANGE_STEP)
    distinct, which = np.unique(log_ranges, axis=0, return_inverse=True)
    return [np.flatnonzero(which.ravel() == index) for index in range(len(distinct))]


@dataclass(frozen=True)
class _Source:
    """A simulator and a search for each set of climates that share their scores. All have the same random numbers."""

    region: DayRegion
    simulators: list[DaySimulator]
    searches: list[Search]
    persistence: Persistence
    margins: DayMargins
    seed: int

    @classmethod
    def of(cls, days: DayModel, region: DayRegion, seed: int) -> Self:
        margins = days.margins(region.site[0], region.sites)
        searches = [Search.of(region, margins, climates) for climates in _sharing_scores(days, region)]
        return cls(region, [], searches, days.persistence, margins, seed).with_dependence(days, days.storms.parameters)

    def with_dependence(self, days: DayModel, parameters: Parameters) -> Self:
        region, simulators = self.region, []
        for search in self.searches:
            middle = search.climates[len(search.climates) // 2]
            covariates = at_records(region.climates, [middle])
            simulators.append(days.simulator(region.site[0], region.sites, covariates, parameters))
        return replace(self, simulators=simulators)

    def worst_windows(self, years: Array) -> WorstWindows:
        """Of the years with these numbers."""
        parts = []
        for start, stop in steps((0, len(years)), self.simulators[0].size):
            own, found = years[start:stop], []
            for simulator, search in zip(self.simulators, self.searches, strict=True):
                found += search.candidates(simulator.seasons(self.persistence, self.seed, own))
            parts.append(WorstWindows(found, own, np.ones(len(own))))
        return WorstWindows.joined(parts)

    def tasks(self, years: int) -> list[tuple[int, int]]:
        return spans(years, sum(simulator.cost for simulator in self.simulators))

    def draws(self, years: int, progress: bool | None) -> Draws:
        tasks = self.tasks(years)
        return Draws.joined(map_tasks(_draws, tasks, self, progress=progress, **in_fields(tasks)))

    def draw(self, ranges: Floats, seed: int, start: int, stop: int) -> Floats:
        """The scores of yearly maxima [year, site], to which local margins are refitted."""
        scores = self.simulators[len(self.simulators) // 2].draw(self.persistence, seed, start, stop)
        highest = self.margins.reduced(scores).max(axis=1)
        return gumbel_to_score(self.margins.gumbel(highest, np.arange(highest.shape[1])))


def _draws(span: tuple[int, int], source: _Source) -> Draws:
    return source.worst_windows(np.arange(*span)).measured(source.region)


def _worst_windows(years: Array, source: _Source) -> WorstWindows:
    return source.worst_windows(years)


def _missed(years: Measurable, region: Region, question: Question, estimate: Floats) -> Floats:
    """By how much these years miss an estimate that rests on more.

    Each takes several draws of a shared error, whose noise no replicate has.
    """
    turns = 1 if region.shared_error is None else min(max(_ERRORS // len(years), 1), _MOST_TURNS)
    draws = Draws.joined([years.measured(region.in_turn(turn)) for turn in range(turns)])
    return question.answers(draws, region.observed) - estimate


def _years(days: DayModel, region: DayRegion, n: int | None, longest_period: float) -> int:
    default = np.clip(_VALUES // (len(days.season) * len(region.sites)), _FEWEST_YEARS, _MOST_YEARS)
    default = _FEWEST_YEARS if callable(region.kind) else default  # A function is called on every day.
    answers = region.climate_count * (len(region.periods) * len(region.inside) + 1)
    years = check_count(n or int(default), bytes_each=40 * answers)
    if longest_period > years:
        reach = f"The draws reach periods of {years:,} years, and not {longest_period:,.0f}."
        raise InputError(f"{reach} Pass an n of ten times the period or more.")
    return years


@dataclass(frozen=True)
class DayRun:
    """As the `Run` of a model of years, but always of plain years."""

    days: DayModel
    source: _Source
    fitted: Draws
    progress: bool | None

    @classmethod
    def of(cls, forecast: Forecast, region: Region, n: int | None, seed: int, longest_period: float = 1) -> Self:
        days = DayModel.of(forecast.model)
        assert days is not None and isinstance(region, DayRegion)
        few = thinned(days, region)
        years = _years(days, few, n, longest_period)
        simulated = few.with_distributions(forecast.at(few.climates, few.site))
        assert isinstance(simulated, DayRegion)
        if forecast.is_predictive:
            simulated = replace(simulated, shared_error=SharedError.of(forecast.model, few.climates, few.site, seed))
        source = _Source.of(days, simulated, seed)
        return cls(days, source, source.draws(years, forecast.progress), forecast.progress)

    @property
    def region(self) -> DayRegion:
        return self.source.region

    @property
    def observed(self) -> Floats:
        return self.region.observed

    @property
    def notes(self) -> dict[str, str]:
        return {"window": self.region.windows.words, "sampling": f"plain years, at {len(self.region.sites)} places"}

    def attrs(self, count: int) -> dict[str, Any]:
        return {**seeded(self.notes, self.source.seed), "draws": count}

    def count(self, question: Chances) -> Floats:
        return question.hits(self.fitted, self.observed)

    def draws(self, question: Question) -> Draws:
        return self.fitted

    @np.errstate(invalid="ignore")
    def replicates(
        self, question: Question, estimate: Floats, confidence: float, recast: Recast | None = None
    ) -> Replicates:
        """`recast` divides the draws by the sites' levels. Those have the same persistence, so its error cancels."""
        errors, region = errors_of(self.days.storms), self.region
        margins, dependence = errors.draws(
            region.site, region.climates, self.source, np.ones(()), self.progress, few=callable(region.kind)
        )
        errors.check(confidence, margins.count)

        def answer(draws: Draws) -> Floats:
            return question.answers(recast(draws, region) if recast else draws, self.observed)

        def few_years() -> tuple[Measurable, Floats]:
            years = _RecastYears(self._few_years(), recast) if recast else self._few_years()
            return years, _missed(years, region, question, estimate)

        shifts = self._dependence_shifts(dependence, answer, margins.count)
        if recast is None:
            shifts = with_window_error(shifts, self.days, region, self.fitted, answer, margins.count)
        return replicates_of(errors, margins, shifts, few_years, region, question, estimate, confidence, self.progress)

    def _few_years(self) -> WorstWindows:
        """Some years, with weights that make up for the others. A year counts by its worst rank in any area."""
        region = self.region
        days_a_year = len(self.source.searches) * candidate_count(region.lengths) * region.lengths
        values_a_year = days_a_year @ region.inside.sum(axis=1)
        worst = np.clip(_HELD_VALUES / values_a_year, _FEWEST_WORST_YEARS, _WORST_YEARS)
        if callable(region.kind):  # It is called for each window, climate and area, under each replicate.
            worst = _FEWEST_WORST_YEARS
        worst_first = np.argsort(-self.fitted.statistic.mean(axis=0), axis=1)
        rank = worst_first.argsort(axis=1).min(axis=0) + 1
        order = np.argsort(rank, kind="stable")
        chances = np.minimum(worst / rank[order], 1)
        is_kept = at_even_steps(chances)
        tasks = [order[is_kept][start:stop] for start, stop in self.source.tasks(is_kept.sum())]
        parts = map_tasks(_worst_windows, tasks, self.source, label="Simulating", progress=self.progress)
        return replace(WorstWindows.joined(parts), weights=1 / chances[is_kept])

    def _dependence_shifts(
        self, errors: ParameterErrors, answer: Callable[[Draws], Floats], count: int
    ) -> Floats | None:
        days, region = self.days, self.region
        if len(region.sites) < 2:
            return None
        first, second = some_pairs(len(region.sites))
        distance = days.storms.parameters.distance(*region.sites.separation(first, second))
        mean_range = np.log(days.ranges(region.climates).by_place).mean(axis=1)
        climates = np.unique([mean_range.argmin(), mean_range.argmax()])

        def ranges(parameters: Parameters) -> Floats:
            """As [climate, every 30th day, site]."""
            by_place, by_day = days.ranges(region.climates, parameters)
            return np.asarray(by_place[climates, None] * by_day[::30, None] * np.ones(len(region.sites)))

        def index(parameters: Parameters) -> Floats:
            own = ranges(parameters)
            c, d = pair_arguments(parameters, distance, own[..., first], own[..., second])
            return np.asarray(joint_share(parameters, _DAYS_A_YEAR / len(days.season), c, d).mean(axis=(1, 2)))

        def moved(parameters: Parameters) -> Floats:
            years = int(_MOVED_SHARE * self.fitted.groups) + 1
            return answer(self.source.with_dependence(days, parameters).draws(years, self.progress))

        return shifts_along(errors, moves_along(errors, index, ranges), moved, count)


@dataclass(frozen=True)
class _RecastYears:
    years: WorstWindows
    recast: Recast

    def __len__(self) -> int:
        return len(self.years)

    def measured(self, region: Region) -> Draws:
        return self.recast(self.years.measured(region), region)
