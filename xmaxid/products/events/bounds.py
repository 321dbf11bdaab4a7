"""A regional answer under each draw of the model's error, from which its bounds come.

Fields are scores, so every draw of the margins measures the same ones. The dependence adds a shift to each answer.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from xmaxid.arrays import Estimate, Floats
from xmaxid.dependence.parameters import Parameters
from xmaxid.errors import warn
from xmaxid.model.model import Model
from xmaxid.parallel import map_tasks
from xmaxid.products.events.dependence_moves import STEP, Moves, dependence_moves
from xmaxid.products.events.draws import Draws, draws_of
from xmaxid.products.events.few_fields import few_of
from xmaxid.products.events.few_sites import FOR_SLOPES, damped, thinned
from xmaxid.products.events.new_places import with_new_places
from xmaxid.products.events.questions import Levels, Question
from xmaxid.products.events.region import Region
from xmaxid.products.events.sampling import FEWEST_GROUPS, Run, tilted_source
from xmaxid.products.events.tiled_fields import for_many_margins
from xmaxid.resampling.errors import Errors, errors_of
from xmaxid.resampling.intervals import percentile_bounds
from xmaxid.resampling.margin_draws import MarginDraws
from xmaxid.resampling.parameter_errors import Answer, ParameterErrors

_A_TASK, _MARGINS_A_TASK = 32, 500_000  # A task has at most so many replicates, and distributions in them all.
# The steps of the dependence share their random numbers and their stand-ins, so most errors cancel in the slope. With
# this share of the estimate's draws each, what is left moves a bound by about half of the estimate's own error.
_MOVED_SHARE = 0.25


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


def _answers(margins: Sequence[Any], fields: Measurable, region: Region, question: Question) -> Floats:
    return np.array([question.answers(fields.measured(own), own.observed) for own in region.under_each(margins)])


def _dependence_shifts(errors: ParameterErrors, run: Run, groups: int, question: Question, count: int) -> Floats | None:
    region = thinned(run.whole, errors.model.parameters, FOR_SLOPES)
    span = 0, max(int(_MOVED_SHARE * groups), FEWEST_GROUPS)

    def answer(parameters: Parameters) -> Floats:
        source = replace(tilted_source(damped(region, parameters), parameters, run.source.seed), for_any_margins=False)
        tasks = source.tilted_tasks(span)
        parts = map_tasks(draws_of, tasks, source, label="Varying the dependence", progress=run.progress)
        return question.answers(Draws.joined(parts), region.observed)

    return shifts_along(errors, dependence_moves(errors, run.fitted), answer, count)


def shifts_along(errors: ParameterErrors, moves: Moves | None, answer: Answer, count: int) -> Floats | None:
    """What each draw of the dependence's error adds to an answer."""
    if moves is None or not moves.steps:
        return None
    answers = [answer(parameters) for parameters in moves.steps]
    slopes = _finite(np.array(answers[1::2]) - answers[::2]) / (2 * STEP)
    drawn = errors.along(moves.slopes, count)
    return np.tensordot(2 * np.where(drawn < 0, moves.lower_shares, 1 - moves.lower_shares) * drawn, slopes, 1)


@np.errstate(invalid="ignore")
def regional_replicates(model: Model, run: Run, question: Question, estimate: Floats, confidence: float) -> Replicates:
    errors, run = errors_of(model), run.for_bounds(model, question)
    assert run.errors is not None
    region, (margins, dependence), drawn = run.fitted, run.errors, Draws.joined([part.all for part in run.held])
    errors.check(confidence, margins.count)
    shifts = _dependence_shifts(dependence, run, drawn.groups, question, margins.count)

    def few() -> tuple[Measurable, Floats]:
        fields = for_many_margins(few_of(run.held, region, isinstance(question, Levels)), region)
        of_few, of_all = (question.answers(own, region.observed) for own in (fields.measured(region), drawn))
        return fields, of_few - of_all

    return replicates_of(errors, margins, shifts, few, region, question, estimate, confidence, run.progress)


def replicates_of(
    errors: Errors,
    margins: MarginDraws,
    shifts: Floats | None,
    few: Callable[[], tuple[Measurable, Floats]],
    fitted_region: Region,
    question: Question,
    estimate: Floats,
    confidence: float,
    progress: bool | None,
) -> Replicates:
    """From a `few` fields, which come with the amount by which they miss the answer of all."""
    region, count = replace(fitted_region, site=margins.site), margins.count
    parts = [f"{count} fixed draws of the margins' error"] if margins.drawn else []
    parts += [] if shifts is None else ["the dependence's error"]
    method = errors.method(", and ".join(parts) or "none: the parameters are known")
    if not parts:
        return Replicates(estimate + np.zeros((count, 1, 1)), np.zeros(estimate.shape), method, False, confidence)

    fields, missed = few()

    def answered(drawn: Sequence[Any]) -> Floats:
        step = min(_A_TASK, 1 + _MARGINS_A_TASK // (region.climate_count * len(region.sites)))
        some = [drawn[at : at + step] for at in range(0, len(drawn), step)]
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
    # The replicates share most of the error of their few fields.
    return Replicates(answers - _finite(missed) - 2 * bias, bias, method, margins.are_refits, confidence)
