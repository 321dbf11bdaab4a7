"""A regional answer in each refit of the model, from which its bounds come."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit

from xmaxid.arrays import Floats
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.simulation.simulator import make_simulator
from xmaxid.errors import warn
from xmaxid.model.model import Model
from xmaxid.parallel import map_tasks
from xmaxid.products.events.tallies import Counter, Tally
from xmaxid.resampling.margin_draws import margin_draws
from xmaxid.scene.arguments import child_seed
from xmaxid.scene.new_places import Shifted

_SHARING = 20  # Refits of the margins alone have one dependence, so this many share a set of draws, to save time.
Refits = Sequence[tuple[Any, Parameters]]


@dataclass(frozen=True)
class Replicates:
    """The event's probability [replicate, climate], its change in intensity, and the draws behind each replicate."""

    probability: Floats
    change: Floats
    draws: int


def regional_replicates(
    model: Model, counter: Counter, estimate: Tally, n: int, seed: int, neighbours: int | None, progress: bool | None
) -> Replicates:
    """The answers of the bootstrap's replicates, or else of refits of the margins alone."""
    region = counter.region
    if model.is_bootstrapped:
        refits, size = model.refits(unbiased=False), 1
    else:
        refits, size = [(refit, model.parameters) for refit in margin_draws(model, seed, True, progress)], _SHARING
    # Enough draws to reach the event some 50 times, within 2,000 and a fifth of n.
    draws = int(min(n, max(2000, min(50 * n / max(estimate.hits.min(), 1), n // 5))))
    groups = [(refits[at : at + size], child_seed(seed, at)) for at in range(0, len(refits), size)]
    spread = model.gev.unseen_spread(region.climates[0], region.site) if model.has_gev else None
    parts = map_tasks(
        _answers,
        groups,
        counter,
        spread,
        neighbours,
        draws,
        label="Simulating",
        unit="replicates",
        sizes=[len(group) for group, _ in groups],
        progress=progress,
    )
    (plain, shifted), climates = np.concatenate(parts, axis=1), len(estimate.hits)
    for answers in (plain, shifted):
        answers[:, :climates] = logit(answers[:, :climates] / draws)

    # A statistic of many noisy margins, such as their maximum, is biased even where each margin is not. So the bias
    # is measured on the answer itself, and taken off twice: once for the fit, and once for the refit.
    ours = np.concatenate([logit(estimate.hits / n), estimate.change()])
    with np.errstate(invalid="ignore"):
        bias = np.sort(plain, axis=0)[[(len(plain) - 1) // 2, len(plain) // 2]].mean(axis=0) - ours
    corrected = shifted - 2 * np.where(np.isfinite(bias), bias, 0)
    return Replicates(expit(corrected[:, :climates]), corrected[:, climates:], draws)


def _answers(
    group: tuple[Refits, int], counter: Counter, spread: Floats | None, neighbours: int | None, draws: int
) -> Floats:
    """Hits and changes as [2, refit, answer]: as refitted, and with a site effect drawn for each new place."""
    refits, seed = group
    margins, parameters = [refit for refit, _ in refits], refits[0][1]
    if spread is not None:
        noise = np.random.default_rng(seed).standard_normal((len(margins), *spread.shape[:-1], 1))
        margins += [Shifted(refit, (spread @ z)[..., 0]) for refit, z in zip(margins, noise, strict=True)]
    simulator = make_simulator(parameters, counter.region.sites, neighbours=neighbours)
    tallies = counter.tally(simulator, parameters, margins, seed, (0, draws))
    answers = np.array([[*tally.hits, *tally.change()] for tally in tallies], float)
    return np.stack([answers[: len(refits)], answers[-len(refits) :]])


def explain_bounds(estimate: Floats, lower: Floats, upper: Floats, replicates: Replicates) -> None:
    """Say why a period's or a ratio's bounds are open, or lie to one side of it."""
    if np.any(np.isfinite(estimate) & (np.isinf(upper) | (lower == 0))):
        unreached = int((replicates.probability == 0).any(axis=1).sum())
        warn(
            f"A bound is zero or infinite, because {unreached} of {len(replicates.probability)} replicates never "
            f"reached the event in their {replicates.draws} draws. Raise n to narrow it, unless the event lies beyond "
            "the endpoints of those replicates."
        )
    if np.any(((estimate < lower) | (estimate > upper)) & (lower < upper)):
        warn("An estimate lies outside its own bounds: the refits show it to be biased. The bounds allow for that.")
