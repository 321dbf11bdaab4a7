"""A regional answer under each draw of the model's error, from which its bounds come.

Fields are scores, so every draw of the margins measures the same ones. The dependence adds a shift to each answer.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import stdtrit

from xmaxid.arrays import Floats
from xmaxid.dependence.simulation.simulator import make_simulator
from xmaxid.margins.joint_law import even_points
from xmaxid.model.model import Model
from xmaxid.parallel import map_tasks
from xmaxid.products.events.by_site import bounds_around
from xmaxid.products.events.dependence_moves import STEP, dependence_moves
from xmaxid.products.events.draws import Draws, Fields, Source, draws_of, fields_of, measuring_cost
from xmaxid.products.events.questions import Question
from xmaxid.products.events.region import Region
from xmaxid.products.events.sampling import Run
from xmaxid.resampling.drawing import spans
from xmaxid.resampling.intervals import interval_method
from xmaxid.resampling.margin_draws import DRAWS, margin_draws
from xmaxid.scene.new_places import Shifted

_SECONDS = 8.0  # Estimated, of one core, that the draws behind the bounds may take.
_FEWEST_GROUPS, _MOST_GROUPS = 128, 4096
_MOST_VALUES = 2e7  # Of fields that are kept for the replicates: 160 MB.
_A_TASK = 16  # Replicates.


@dataclass(frozen=True)
class Replicates:
    """The `answers` as [replicate, quantity, row], and where they came from."""

    answers: Floats
    method: str
    shows_bias: bool

    def bounds(self, values: Floats, estimate: Floats, confidence: float) -> list[Floats]:
        return bounds_around(estimate, values, confidence, self.shows_bias)


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0)


def _answers(margins: Sequence[Any], fields: Fields, region: Region, question: Question) -> Floats:
    return np.array([question.answers(fields.measured(region, own), region.observed(own)) for own in margins])


def _tasks(run: Run, source: Source, replicates: int) -> list[tuple[int, int]]:
    region, cost = source.region, source.cost()
    groups = min(_SECONDS / (3 * cost + replicates * source.group * measuring_cost(region)), _MOST_GROUPS)
    distinct = sum(1 for _ in region.range_groups(source.simulator.parameters))
    groups = min(groups, _MOST_VALUES / (source.group * distinct * len(region.sites)), (run.n or np.inf) / 4)
    return spans(int(max(groups, _FEWEST_GROUPS / (4 if callable(region.kind) else 1))), cost, 32)


def _dependence_shifts(
    model: Model, source: Source, tasks: Sequence[tuple[int, int]], question: Question, count: int, progress: Any
) -> Floats | None:
    steps, along = dependence_moves(model, source.region)
    if not steps:
        return None
    answers, observed = [], source.region.observed(source.margins)
    for parameters in steps:
        simulator = make_simulator(parameters, source.region.sites, neighbours=source.simulator.neighbours)
        moved = replace(source, simulator=simulator)
        parts = map_tasks(draws_of, tasks, moved, label="Varying the dependence", progress=progress)
        answers.append(question.answers(Draws.joined(parts), observed))
    slopes = _finite(np.array(answers[1::2]) - answers[::2]) / (2 * STEP)
    if along is None:
        along = stdtrit(max(model.paired_records - 1, 2), even_points(DRAWS, len(slopes))[:count])
    return np.tensordot(along, slopes, 1)


@np.errstate(invalid="ignore")
def regional_replicates(model: Model, run: Run, question: Question, estimate: Floats) -> Replicates:
    """The answers under the bootstrap's replicates, or else under draws of the margins and of the dependence."""
    source = run.tilted(model)
    own, refits, site, is_refitted = margin_draws(model, source.simulator, source.region, run.progress)
    if callable(source.region.kind) and not model.is_bootstrapped:  # A user's function is called once for each draw.
        refits = refits[::3]
    region, tasks = replace(source.region, site=site), _tasks(run, source, len(refits))
    count = len(refits) or (len(model.replicates) if model.is_bootstrapped else DRAWS)
    shifts = _dependence_shifts(model, source, tasks, question, count, run.progress)
    parts = [f"{count} fixed draws of the margins' error"] * bool(refits) + ["the dependence's error"] * (
        shifts is not None
    )
    method = interval_method(model, ", and ".join(parts) or "none: the parameters are known")
    if not refits and shifts is None:
        return Replicates(estimate + np.zeros((count, 1, 1)), method, False)

    fields = Fields.joined(map_tasks(fields_of, tasks, source, label="Simulating", progress=run.progress))

    def answered(margins: Sequence[Any]) -> Floats:
        some = [margins[at : at + _A_TASK] for at in range(0, len(margins), _A_TASK)]
        counted = {"label": "Finding bounds", "unit": "replicates", "sizes": list(map(len, some))}
        return np.concatenate(map_tasks(_answers, some, fields, region, question, progress=run.progress, **counted))  # type: ignore[arg-type]

    fitted, added = answered([own])[0], 0 if shifts is None else shifts
    answers = (answered(refits) if refits else fitted) + added
    # A statistic of many noisy margins, such as their maximum, is biased even where each margin is not. So the bias
    # is measured on the answer itself, and taken off twice: once for the fit, and once for the refit.
    bias = np.sort(answers, axis=0)[[(count - 1) // 2, count // 2]].mean(axis=0) - fitted if is_refitted else 0 * fitted
    first = {name: matrix[:1] for name, matrix in region.climates.items()}
    if refits and (spread := model.parametric.unseen_spread(first, source.region.site)) is not None:
        noise = np.random.default_rng(0).standard_normal((count, *spread.shape[:-1], 1))
        answers = (
            answered([Shifted(refit, (spread @ z)[..., 0]) for refit, z in zip(refits, noise, strict=True)]) + added
        )
    # The estimate rests on more draws, and the replicates share most of the error of their fewer ones.
    recentred = _finite(estimate - fitted) if (run.n or np.inf) > 100 * len(fields.weights[0]) else 0
    return Replicates(answers + recentred - 2 * _finite(bias), method, is_refitted)
