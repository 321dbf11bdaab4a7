"""How many fields a regional question draws, of which kind, and at which sites."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xmaxid.arrays import Floats, at_sites
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.simulation.simulator import NEIGHBOURS, make_simulator
from xmaxid.dependence.simulation.stand_ins import MOST_KEPT_WHOLE, model_points, stand_ins
from xmaxid.errors import warn
from xmaxid.geometry.neighbours import coarse_to_fine
from xmaxid.model.model import Model
from xmaxid.parallel import map_tasks
from xmaxid.products.events.draws import Draws, Source, draws_of, picking_shares
from xmaxid.products.events.questions import Chances, Question
from xmaxid.products.events.region import Region
from xmaxid.products.far_dependence import warn_if_too_dependent
from xmaxid.products.shared_error import SharedError
from xmaxid.resampling.drawing import checked_simulator, in_fields, seeded, spans
from xmaxid.scene.arguments import check_count

TOLERANCE = 0.05
"""The relative Monte Carlo error at which drawing stops."""
_PROMISED = 0.7e-4  # The tolerance is pursued to 1 in 10,000, with room for the error of that estimate.
# Limits in the unit of `Source.work`. The first allows 10,000 groups at 1,500 sites, which the tolerance seldom needs.
# Rarer events may be out of reach at any cost, so they get a sixtieth of that.
_MOST_WORK, _WORK_IF_RARER = 6e8, 1e7
_WORK_OF_A_CALL = 1000  # Of a user's statistic.
_MOST_VALUES = 3e7  # Of the statistic, held at once: 240 MB.
_FIRST_GROUPS, _GROUPS_IF_RARER = 512, 32_768
_EXACT_IF_CHEAP = 100  # Where each function has its own correlation, more sites than this are slow to draw exactly.
_MOST_TASKS = 64


@dataclass(frozen=True)
class Run:
    """A question's source of draws, and the attributes that say how it draws. `n` is the user's."""

    source: Source
    notes: dict[str, str]
    n: int | None
    progress: bool | None

    @classmethod
    def of(
        cls, model: Model, region: Region, n: int | None, seed: int, progress: bool | None, predictive: bool
    ) -> "Run":
        """With `n`, plain fields at every site. Without, tilted ones at as few sites as will do."""
        parameters = model.parameters
        few = region if n is not None else thinned(region, parameters)
        shares = picking_shares(few) if n is None else None
        if predictive and model.has_distribution and (error := SharedError.of(model, few.climates, few.site, seed)):
            few = replace(few, shared_error=error if shares is None else error.tilted(shares))
        neighbours = None if n is not None else _neighbours(model, few)
        simulator, notes = checked_simulator(
            parameters, few.sites, few.ranges(parameters), neighbours, nuggets=few.nuggets(parameters)
        )
        for inside in np.unique(few.inside, axis=0) if len(few.inside) <= 8 else [few.inside.any(axis=0)]:
            if (warned := warn_if_too_dependent(model, few.sites.take(np.flatnonzero(inside)), notes)) != notes:
                notes = warned
                break
        if n is None:
            notes["sampling"] = f"importance sampling, at {len(few.sites)} of {len(region.sites)} sites"
        return cls(Source(few, simulator, seed, shares), notes, n, progress)

    def tilted(self, model: Model) -> Source:
        """The source of the draws behind the bounds."""
        if self.n is None:
            return self.source
        parameters = model.parameters
        few = thinned(self.source.region, parameters)
        simulator = make_simulator(parameters, few.sites, neighbours=_neighbours(model, few))
        return Source(few, simulator, self.source.seed, picking_shares(few))

    @property
    def observed(self) -> Floats:
        return self.source.region.observed

    def attrs(self, count: int) -> dict[str, Any]:
        return {**seeded(self.notes, self.source.seed), "draws": count}

    def _tasks(self, start: int, stop: int) -> list[tuple[int, int]]:
        return [(start + a, start + b) for a, b in spans(stop - start, self.source.cost(), _MOST_TASKS)]

    def draw(self, start: int, stop: int) -> Draws:
        tasks = self._tasks(start, stop)
        counted = in_fields([(self.source.group * a, self.source.group * b) for a, b in tasks])
        return Draws.joined(map_tasks(draws_of, tasks, self.source, progress=self.progress, **counted))

    def count(self, question: Chances) -> Floats:
        """The hits among `n` plain fields, in memory that does not grow with their number."""
        assert self.n is not None
        tasks = self._tasks(0, self.n)
        return np.sum(
            map_tasks(_hits, tasks, self.source, question, progress=self.progress, **in_fields(tasks)), axis=0
        )

    def draws(self, question: Question) -> Draws:
        """The `n` that were asked for, or else enough for the `TOLERANCE`."""
        region, observed = self.source.region, self.observed
        values = region.climate_count * (len(region.inside) + 1)
        if self.n is not None:
            return self.draw(0, check_count(self.n, bytes_each=40 * values))
        draws, work = self.draw(0, _FIRST_GROUPS), self.source.work(self.source.distinct_ranges)
        if callable(region.kind):
            work += _WORK_OF_A_CALL * region.climate_count * len(region.inside)
        most = min(_MOST_WORK / work, _MOST_VALUES / values / self.source.group)
        while True:
            chances, errors = question.precision(draws, observed)
            needed = draws.groups * (np.nan_to_num(errors, nan=1e3) / TOLERANCE) ** 2
            limit = np.where(chances >= _PROMISED, most, min(most, _WORK_IF_RARER / work, _GROUPS_IF_RARER))
            if not (short := (needed > draws.groups) & (limit > 1.1 * draws.groups)).any():
                break
            # A quarter more than seems needed, since the error is itself an estimate; and a first guess may be wild.
            total = min(np.minimum(1.25 * needed, limit)[short].max(), 8 * draws.groups)
            draws = Draws.joined([draws, self.draw(draws.groups, int(total))])
        if (worst := np.nan_to_num(errors).max()) > TOLERANCE:
            self.notes["warnings"] = " ".join(filter(None, [self.notes.get("warnings"), _imprecise(draws, worst)]))
            warn(_imprecise(draws, worst))
        return draws


def _imprecise(draws: Draws, error: float) -> str:
    return (
        f"After {draws.weights.shape[1]:,} fields, the Monte Carlo error of a probability is still {error:.0%} of it: "
        "the event is very rare, or the region is very large. See monte_carlo_error."
    )


def _neighbours(model: Model, region: Region) -> int | None:
    varies = np.nan_to_num(model.parameters.nu) != 0
    return NEIGHBOURS if varies and len(region.sites) > _EXACT_IF_CHEAP else None


def _hits(span: tuple[int, int], source: Source, question: Chances) -> Floats:
    observed = source.region.observed
    return np.sum([question.hits(draws_of(block, source), observed) for block in source.blocks(span)], axis=0)


def thinned(region: Region, parameters: Parameters) -> Region:
    """The region on a few hundred sites that stand for their neighbours. A maximum or a user's statistic needs all."""
    if region.kind not in ("mean", "extent") or region.inside.sum(axis=1).max() <= MOST_KEPT_WHOLE:
        return region
    points = model_points(region.sites, parameters)
    order, log_ranges = coarse_to_fine(points), np.log(region.ranges(parameters))
    members, standing = [order[inside[order]] for inside in region.inside], []
    for own, weights in zip(members, region.weights, strict=True):
        typical_range = np.exp(log_ranges[:, own].mean(axis=1).min())
        standing.append(own[stand_ins(points[own], weights[own], parameters, typical_range)])
    kept = np.unique(np.concatenate(standing))

    def gathered(values: Floats) -> Floats:
        """The weighted sums of `values` over the sites that each kept one stands for, as [area, kept site]."""
        parts = zip(members, standing, region.weights * values, strict=True)
        return np.array([np.bincount(np.searchsorted(kept, to), own[at], len(kept)) for at, to, own in parts])

    weights = gathered(np.ones(()))
    few = replace(region, sites=region.sites.take(kept), site=region.site[:, kept], chosen=region.chosen[kept])
    few = replace(few, reference=at_sites(region.reference, kept), climates=at_sites(region.climates, kept))
    distributions, levels = region.distributions, None if region.levels is None else region.levels[:, kept]
    assert distributions is not None
    few = replace(few, distributions=distributions.mapped(lambda part: part[:, kept]), levels=levels)
    shared_error = region.shared_error and region.shared_error.take(kept)
    few = replace(few, inside=weights > 0, weights=weights, shared_error=shared_error)
    if region.events is not None:
        events = region.events[:, kept]
        return replace(few, events=events, values=region.observed - few.measure_events(events)[0])
    if region.kind == "extent":
        return few
    # A stand-in lends only its score and its shape: each site keeps its own location and scale.
    location, scale = distributions.in_data_units()
    scaled = np.array([gathered(own) / own[kept] for own in scale])
    return replace(few, stand_ins=(scaled, location @ region.weights.T - np.vecdot(scaled, location[:, None, kept])))
