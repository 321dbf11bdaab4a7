"""A regional answer under each draw of the model's error, from which its bounds come.

Fields are scores, so every draw of the margins measures the same ones. The dependence adds a shift to each answer.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from xmaxid.arrays import Estimate, Floats
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.simulation.simulator import make_simulator
from xmaxid.errors import warn
from xmaxid.model.model import Model
from xmaxid.parallel import map_tasks
from xmaxid.products.events.dependence_moves import STEP, Moves, dependence_moves
from xmaxid.products.events.draws import Draws, Fields, Source, draws_of, fields_of
from xmaxid.products.events.new_places import with_new_places
from xmaxid.products.events.questions import Question
from xmaxid.products.events.region import Region
from xmaxid.products.events.sampling import Run
from xmaxid.resampling.drawing import spans
from xmaxid.resampling.errors import Errors, errors_of
from xmaxid.resampling.intervals import percentile_bounds
from xmaxid.resampling.margin_draws import MarginDraws
from xmaxid.resampling.parameter_errors import Answer, ParameterErrors

# Groups of fields. The replicates share them, so most of their Monte Carlo error cancels, and few will do.
_FEWEST_GROUPS, _MOST_GROUPS = 128, 4096
_WORK = 2.7e6  # Between those, in the unit of `Source.work`: the most for 70 sites, and the fewest for 750.
_MOST_VALUES = 2e7  # Of fields that are kept for the replicates: 160 MB.
_A_TASK = 16  # Replicates.
_ERRORS = 16_384  # Draws of a shared error that leave less noise than the estimate has.
_MOST_TURNS = 16  # Of them for each field. They leave a quarter of the noise of one.


class Measurable(Protocol):
    """Simulated years, which any margins can turn into draws of the statistic."""

    def __len__(self) -> int: ...

    def measured(self, region: Region) -> Draws: ...


@dataclass(frozen=True)
class Replicates:
    """The `answers` as [replicate, quantity, row], and where they came from.

    `bias` [quantity, row] is that of the plain estimate, if refits show it. The `answers` allow for it already.
    """

    answers: Floats
    bias: Floats
    method: str
    shows_bias: bool
    confidence: float

    def bounds(self, estimate: Floats, values: Floats) -> Estimate[Floats]:
        return percentile_bounds(estimate, values, self.confidence, self.shows_bias)

    def say_if_biased(self, estimate: Floats, found: Estimate[Floats]) -> None:
        is_outside = (estimate < found.lower) | (estimate > found.upper)
        if self.shows_bias and np.any(is_outside & (found.lower < found.upper)):
            warn("An estimate lies outside its own bounds: the refits show it to be biased. The bounds allow for that.")


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0)


def _answer(fields: Measurable, region: Region, question: Question) -> Floats:
    return question.answers(fields.measured(region), region.observed)


def _error_of(fields: Measurable, region: Region, question: Question, estimate: Floats) -> Floats | float:
    """By how much these fields miss an estimate that rests on more.

    Each takes several draws of a shared error, whose noise no replicate has. Very many fields miss by less than that.
    """
    turns = 1 if region.shared_error is None else min(_ERRORS // len(fields), _MOST_TURNS)
    if not turns:
        return 0.0
    draws = Draws.joined([fields.measured(region.in_turn(turn)) for turn in range(turns)])
    return _finite(question.answers(draws, region.observed) - estimate)


def _answers(margins: Sequence[Any], fields: Measurable, region: Region, question: Question) -> Floats:
    return np.array([_answer(fields, region.under(own), question) for own in margins])


def _tasks(run: Run, source: Source) -> list[tuple[int, int]]:
    region = source.region
    fewest, groups = _FEWEST_GROUPS, min(_WORK / source.work(region.climate_count), _MOST_GROUPS)
    if callable(region.kind):  # It is called for each field, climate and area, under each replicate.
        fewest, groups = fewest // 4, fewest / (region.climate_count * len(region.inside))
    held = source.group * source.distinct_ranges * len(region.sites)
    groups = min(groups, _MOST_VALUES / held, (run.n or np.inf) / 4)
    return spans(int(max(groups, fewest)), source.cost(), 32)


def _dependence_shifts(
    errors: ParameterErrors, source: Source, run: Run, question: Question, count: int
) -> Floats | None:
    def answer(parameters: Parameters) -> Floats:
        simulator = make_simulator(parameters, source.region.sites, neighbours=source.simulator.neighbours)
        moved, tasks = replace(source, simulator=simulator), _tasks(run, source)
        parts = map_tasks(draws_of, tasks, moved, label="Varying the dependence", progress=run.progress)
        return question.answers(Draws.joined(parts), source.region.observed)

    return shifts_along(errors, dependence_moves(errors, source.region), answer, count)


def shifts_along(errors: ParameterErrors, moves: Moves | None, answer: Answer, count: int) -> Floats | None:
    """What each draw of the dependence's error adds to an answer."""
    if moves is None or not moves.steps:
        return None
    answers = [answer(parameters) for parameters in moves.steps]
    slopes = _finite(np.array(answers[1::2]) - answers[::2]) / (2 * STEP)
    return np.tensordot(errors.along(moves.slopes, count), slopes, 1)


@np.errstate(invalid="ignore")
def regional_replicates(model: Model, run: Run, question: Question, estimate: Floats, confidence: float) -> Replicates:
    errors, source = errors_of(model), run.tilted(model)
    region, progress = source.region, run.progress
    ranges = np.exp(np.log(region.ranges(model.parameters)).mean(axis=0))
    margins, dependence = errors.draws(
        region.site, region.climates, source.simulator, ranges, progress, few=callable(region.kind)
    )
    errors.check(confidence, margins.count)
    shifts = _dependence_shifts(dependence, source, run, question, margins.count)

    def fields() -> Fields:
        return Fields.joined(map_tasks(fields_of, _tasks(run, source), source, label="Simulating", progress=progress))

    return replicates_of(errors, margins, shifts, fields, region, question, estimate, confidence, progress, run.n)


def replicates_of(
    errors: Errors,
    margins: MarginDraws,
    shifts: Floats | None,
    simulate: Callable[[], Measurable],
    fitted_region: Region,
    question: Question,
    estimate: Floats,
    confidence: float,
    progress: bool | None,
    n: int | None = None,
) -> Replicates:
    """From the fields that `simulate` gives. The `estimate` rests on `n` others, if the user named that."""
    region, count = replace(fitted_region, site=margins.site), margins.count
    parts = [f"{count} fixed draws of the margins' error"] if margins.drawn else []
    parts += [] if shifts is None else ["the dependence's error"]
    method = errors.method(", and ".join(parts) or "none: the parameters are known")
    if not parts:
        return Replicates(estimate + np.zeros((count, 1, 1)), np.zeros(estimate.shape), method, False, confidence)

    fields = simulate()

    def answered(drawn: Sequence[Any]) -> Floats:
        some = [drawn[at : at + _A_TASK] for at in range(0, len(drawn), _A_TASK)]
        counted: dict[str, Any] = {"label": "Finding bounds", "unit": "replicates", "sizes": list(map(len, some))}
        return np.concatenate(map_tasks(_answers, some, fields, region, question, progress=progress, **counted))

    (fitted,), added = answered([margins.fitted]), 0 if shifts is None else shifts
    shifted = with_new_places(errors.model, margins, region)
    answers = (answered(shifted or margins.drawn) if margins.drawn else fitted) + added
    bias = np.zeros(fitted.shape)
    if margins.are_refits:
        # A statistic of many noisy margins, such as their maximum, is biased even where each margin is not. So the
        # bias is measured on the answer itself, and taken off twice: once for the fit, and once for the refit.
        refitted = answered(margins.drawn) + added if shifted else answers
        bias = _finite(np.sort(refitted, axis=0)[[(count - 1) // 2, count // 2]].mean(axis=0) - fitted)
    # The estimate rests on more draws, and the replicates share most of the error of their fewer ones.
    has_more_draws = n is None or n > 100 * len(fields)
    missed = _error_of(fields, fitted_region, question, estimate) if has_more_draws else 0
    return Replicates(answers - missed - 2 * bias, bias, method, margins.are_refits, confidence)
