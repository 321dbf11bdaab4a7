"""How many fields a regional question draws, and of which kind."""

from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.simulation import tilted
from xmaxid.dependence.simulation.simulator import NEIGHBOURS, make_simulator
from xmaxid.errors import warn
from xmaxid.model.model import Model
from xmaxid.parallel import map_tasks
from xmaxid.products.events.draws import Draws, Source, draws_of, picking_shares
from xmaxid.products.events.few_fields import Held
from xmaxid.products.events.few_sites import thinned
from xmaxid.products.events.questions import Chances, Levels, Question
from xmaxid.products.events.region import Region
from xmaxid.products.far_dependence import warn_if_too_dependent
from xmaxid.products.forecast import Forecast
from xmaxid.products.shared_error import SharedError
from xmaxid.resampling.drawing import checked_simulator, in_fields, seeded
from xmaxid.resampling.errors import errors_of
from xmaxid.resampling.margin_draws import MarginDraws
from xmaxid.resampling.parameter_errors import ParameterErrors
from xmaxid.scene.arguments import check_count

TOLERANCE = 0.05
"""The relative Monte Carlo error at which drawing stops."""
# A chance's bound may be twenty times rarer than it. The error of a mean or an extent is 1.6 times as large there, so
# this aim keeps such a bound's error, with that of the dependence's shift, under 10%.
_FOR_FAR_BOUNDS = 0.04
_PROMISED = 0.7e-4  # The tolerance is pursued to 1 in 10,000, with room for the error of that estimate.
# Limits in the unit of `Source.work`. The first allows 10,000 groups at 1,500 sites, which the tolerance seldom needs.
# Rarer events may be out of reach at any cost, so they get a sixtieth of that.
_MOST_WORK, _WORK_IF_RARER = 6e8, 1e7
# Past the usual work, a level stops once the error of its chance is under this tolerance times the log of its period.
# That is a third of the error that 100 years of data leave, even if they are known to be Gumbel's, so it adds 5% to it.
_USUAL_WORK, _LEVEL_TOLERANCE = 8e6, 0.03
_MOST_VALUES = 3e7  # Of the statistic, held at once: 240 MB.
_FIRST_GROUPS, _GROUPS_IF_RARER = 512, 32_768
_GROUPS_AFTER_PLAIN = 4096  # The most behind the bounds, if the user has counted the estimate's fields.
_EXACT_IF_CHEAP = 100  # Where each function has its own correlation, more sites than this are slow to draw exactly.
_AIMING_VALUES = 5e5  # The most climates, areas and sites, multiplied, in all the margins that aim a maximum's draws.
FEWEST_GROUPS = 128
"""Behind any bounds."""


@dataclass(frozen=True)
class Run:
    """A question's source of draws, and the attributes that say how it draws. `n` is the user's.

    `fitted` is the source's region under the fitted margins, and `whole` is that at all its sites. Tilted draws leave
    some fields `held` for the bounds, which measure them under the draws of the model's `errors`.
    """

    source: Source
    fitted: Region
    whole: Region
    notes: dict[str, str]
    n: int | None
    progress: bool | None
    held: list[Held] = field(default_factory=list)
    errors: tuple[MarginDraws, ParameterErrors] | None = None

    @classmethod
    def of(cls, forecast: Forecast, region: Region, n: int | None, seed: int) -> "Run":
        """With `n`, plain fields at every site. Without, tilted ones at as few sites as will do."""
        model, parameters = forecast.model, forecast.model.parameters
        whole = region.with_distributions(model.margins.at(region.climates, region.site))
        fitted = few = whole if n is not None else thinned(whole, parameters)
        if forecast.is_predictive:
            fitted, few = few.under(model.margins), few.with_distributions(forecast.at(few.climates, few.site))
            whole = whole.under(model.margins) if whole.levels is not None else whole
        shares = picking_shares(few) if n is None else None
        if forecast.is_predictive and (error := SharedError.of(model, few.climates, few.site, seed)):
            few = replace(few, shared_error=error if shares is None else error.tilted(shares))
        neighbours = None if n is not None else _neighbours(parameters, few)
        simulator, notes = checked_simulator(
            parameters, few.sites, few.ranges(parameters), neighbours, nuggets=few.nuggets(parameters)
        )
        for inside in np.unique(few.inside, axis=0) if len(few.inside) <= 8 else [few.inside.any(axis=0)]:
            if (warned := warn_if_too_dependent(model, few.sites.take(np.flatnonzero(inside)), notes)) != notes:
                notes = warned
                break
        if n is None:
            notes["sampling"] = f"importance sampling, at {len(few.sites)} of {len(region.sites)} sites"
        for_any_margins = n is not None or model.has_distribution
        run = cls(Source(few, simulator, seed, shares, for_any_margins), fitted, whole, notes, n, forecast.progress)
        return run._with_errors(model) if n is None and few.is_highest else run

    def _with_errors(self, model: Model) -> "Run":
        """With the draws of the model's error. A maximum's fields then aim at the sites that set it under those too."""
        region, source = self.fitted, self.source
        ranges = np.exp(np.log(region.ranges(model.parameters)).mean(axis=0))
        margins, dependence = errors_of(model).draws(
            region.site, region.climates, source.simulator, ranges, self.progress, few=callable(region.kind)
        )
        if region.is_highest and margins.drawn:
            some = margins.drawn[: 1 + int(_AIMING_VALUES / (region.climate_count * region.inside.size))]
            others = replace(region, site=margins.site).under_each(some)
            source = replace(source, shares=picking_shares(source.region, others))
        return replace(self, source=source, errors=(margins, dependence))

    def for_bounds(self, model: Model, question: Question) -> "Run":
        """A run with `errors` and tilted fields. After `n` plain ones it is another, with no more fields than they."""
        if self.n is None:
            return self if self.errors else self._with_errors(model)
        parameters = self.source.simulator.parameters
        few = thinned(self.whole, parameters)
        run = Run(tilted_source(few, parameters, self.source.seed), few, self.whole, {}, None, self.progress)
        run = run._with_errors(model)
        run._enough(question, min(max(self.n // tilted.GROUP, FEWEST_GROUPS), _GROUPS_AFTER_PLAIN))
        return run

    @property
    def observed(self) -> Floats:
        return self.source.region.observed

    def attrs(self, count: int) -> dict[str, Any]:
        return {**seeded(self.notes, self.source.seed), "draws": count}

    def plain_draws(self, n: int) -> Draws:
        tasks = self.source.plain_tasks(n)
        return Draws.joined(map_tasks(draws_of, tasks, self.source, progress=self.progress, **in_fields(tasks)))

    def _tilted_draws(self, start: int, stop: int) -> Draws:
        """Of these groups, which bring their number to `stop`."""
        tasks = self.source.tilted_tasks((start, stop))
        counted = in_fields([(self.source.group * a, self.source.group * b) for a, b in tasks])
        found = map_tasks(_drawn_and_held, tasks, self.source, self.fitted, stop, progress=self.progress, **counted)
        draws, held = zip(*chain.from_iterable(found), strict=True)
        self.held.extend(held)
        return Draws.joined(draws)

    def count(self, question: Chances) -> Floats:
        """The hits among `n` plain fields, in memory that does not grow with their number."""
        assert self.n is not None
        tasks = self.source.plain_tasks(self.n)
        return np.sum(
            map_tasks(_hits, tasks, self.source, question, progress=self.progress, **in_fields(tasks)), axis=0
        )

    def draws(self, question: Question) -> Draws:
        """The `n` that were asked for, or else enough for the `TOLERANCE`."""
        if self.n is not None:
            return self.plain_draws(check_count(self.n, bytes_each=40 * self._values_a_draw))
        draws, worst = self._enough(question)
        if worst:
            self.notes["warnings"] = " ".join(filter(None, [self.notes.get("warnings"), _imprecise(draws, worst)]))
            warn(_imprecise(draws, worst))
        return draws

    @property
    def _values_a_draw(self) -> int:
        return self.fitted.climate_count * (len(self.fitted.inside) + 1)

    def _enough(self, question: Question, most_groups: float = np.inf) -> tuple[Draws, float]:
        """Tilted draws, and the largest relative error that is still beyond its tolerance, or else 0."""
        work, is_level = self.source.work, isinstance(question, Levels)
        most = min(_MOST_WORK / work, _MOST_VALUES / self._values_a_draw / self.source.group, most_groups)
        aim = _FOR_FAR_BOUNDS if self.fitted.kind in ("mean", "extent") and not is_level else TOLERANCE
        draws = self._tilted_draws(0, int(min(max(_USUAL_WORK / work, FEWEST_GROUPS), _FIRST_GROUPS, most_groups)))
        while True:
            chances, errors = question.precision(draws, self.observed)
            variances = draws.groups * np.nan_to_num(errors, nan=1e3) ** 2
            needed, tolerance = variances / aim**2, np.full(chances.shape, TOLERANCE)
            if is_level:
                tolerance = np.maximum(-_LEVEL_TOLERANCE * np.log(chances), TOLERANCE)
                needed = np.clip(_USUAL_WORK / work, variances / tolerance**2, needed)
            limit = np.where(chances >= _PROMISED, most, min(most, _WORK_IF_RARER / work, _GROUPS_IF_RARER))
            if not (short := (needed > draws.groups) & (limit > 1.1 * draws.groups)).any():
                return draws, float(errors.max(initial=0, where=errors > tolerance))
            # A tenth more than seems needed, since the error is itself an estimate; and a first guess may be wild.
            total = min(np.minimum(1.1 * needed, limit)[short].max(), 4 * draws.groups)
            draws = Draws.joined([draws, self._tilted_draws(draws.groups, int(total))])


def tilted_source(region: Region, parameters: Parameters, seed: int) -> Source:
    simulator = make_simulator(parameters, region.sites, neighbours=_neighbours(parameters, region))
    return Source(region, simulator, seed, picking_shares(region))


def _drawn_and_held(span: tuple[int, int], source: Source, fitted: Region, groups: int) -> list[tuple[Draws, Held]]:
    found = []
    for block in source.blocks(span):
        fields = source.fields(block)
        draws = fields.measured(source.region, source.group * block[0])
        plain = draws if fitted is source.region else fields.measured(fitted)
        found.append((draws, Held.of(fields, plain, source, block[0], groups)))
    return found


def _imprecise(draws: Draws, error: float) -> str:
    return (
        f"After {draws.weights.shape[1]:,} fields, the Monte Carlo error of a probability is still {error:.0%} of it: "
        "the event is very rare, or the region is very large. See monte_carlo_error."
    )


def _neighbours(parameters: Parameters, region: Region) -> int | None:
    varies = np.nan_to_num(parameters.nu) != 0
    return NEIGHBOURS if varies and len(region.sites) > _EXACT_IF_CHEAP else None


def _hits(span: tuple[int, int], source: Source, question: Chances) -> Floats:
    observed = source.region.observed
    return np.sum([question.hits(draws_of(block, source), observed) for block in source.blocks(span)], axis=0)
