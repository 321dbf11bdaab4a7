"""Simulate the record as it was observed, and take it through the margins again."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy

from xmaxid.arrays import Array, Covariates, Floats, at_sites
from xmaxid.dependence.estimation.fit import DependenceFit
from xmaxid.dependence.families import FAMILIES
from xmaxid.dependence.likelihood import PairData
from xmaxid.dependence.nugget_model import nuggets_of
from xmaxid.dependence.parameter_checks import OPTIONAL
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.range_model import ranges_of, without_gaps
from xmaxid.dependence.simulation.simulator import Simulator, rounded_nuggets
from xmaxid.dependence.simulation.stand_ins import MOST_KEPT_WHOLE, model_points, stand_ins
from xmaxid.geometry.neighbours import coarse_to_fine
from xmaxid.geometry.sites import Sites
from xmaxid.margins.protocol import Margins
from xmaxid.margins.recording import Recording
from xmaxid.model.model import Model, Replicate, clip_scores
from xmaxid.resampling.drawing import checked_simulator

_LEAST_SAVING = 2  # Unless that spares half of the sites, all are simulated.


@dataclass(frozen=True)
class RecordSimulator:
    """All that a task needs to draw a record with the data's own sites, years and gaps.

    Of the `used` sites some are `simulated`, and each takes the scores of the one of those that `sources` names.
    """

    data: PairData
    used: Array
    simulated: Array
    sources: Array
    simulator: Simulator
    notes: dict[str, str]
    ranges: Floats
    margins: Margins
    covariates: dict[str, Array]
    recording: Recording

    @classmethod
    def of(cls, model: Model, data: PairData, parameters: Parameters) -> "RecordSimulator":
        used = np.flatnonzero(np.isfinite(data.scores).any(axis=0))
        ranges = np.broadcast_to(ranges_of(parameters.log_range, data.columns), data.scores.shape)
        ranges = without_gaps(ranges[:, used])
        sites, paired = model.sites.take(used), np.isin(used, data.pairs.renumbered()[0])
        simulated, sources = _simulated_sites(sites, paired, parameters, ranges)
        ranges = ranges[:, simulated]
        nuggets = rounded_nuggets(nuggets_of(parameters, data.nugget_columns))
        simulator, notes = checked_simulator(parameters, sites.take(simulated), ranges, nuggets=nuggets)
        simulator = simulator.with_nuggets(nuggets)
        if len(simulated) < len(used):
            notes["simulation"] += f", at {len(simulated)} of {len(used)} sites, whose scores the nearest others take"
        of_margins = model.margins, model.margin_covariates, model.recording
        return cls(data, used, simulated, sources, simulator, notes, ranges, *of_margins)

    def draw(self, seed: int) -> tuple[Margins, PairData]:
        """The refitted margins of a simulated record, and the paired sites' scores under them."""
        scores = np.full(self.data.scores.shape, np.nan)
        scores[:, self.used] = self.simulator.draw(self.ranges, seed, 0, len(scores))[:, self.sources]
        scores[np.isnan(self.data.scores)] = np.nan
        margins, values = self.recording.refit(self.margins, scores, self.covariates)
        paired, data = self.data.paired_sites()
        covariates = at_sites(self.covariates, paired)
        scores = self.recording.take(paired).scores(margins, values[:, paired], covariates, paired[None])
        return margins, replace(data, scores=clip_scores(scores), one_of_many=True)


def _simulated_sites(sites: Sites, paired: Array, parameters: Parameters, ranges: Floats) -> tuple[Array, Array]:
    """The sites to simulate, and for every site the nearest of them.

    The dependence is refitted at the `paired` sites, so they need scores of their own. Another site's margins need
    only scores with the right distribution, which move with those around it.
    """
    every = np.arange(len(sites))
    if len(sites) < _LEAST_SAVING * max(paired.sum(), MOST_KEPT_WHOLE):
        return every, every
    points, typical_range = model_points(sites, parameters), np.exp(np.log(ranges).mean(axis=1).min())
    order = coarse_to_fine(points)
    spread = order[stand_ins(points[order], np.full(len(sites), 1 / len(sites)), parameters, typical_range)]
    simulated = np.union1d(spread, every[paired])
    return simulated, nearest_simulated(points, simulated)


def nearest_simulated(points: Floats, simulated: Array) -> Array:
    """For each point, the position among the `simulated` ones of the nearest."""
    sources = scipy.spatial.cKDTree(points[simulated]).query(points)[1]
    sources[simulated] = np.arange(len(simulated))  # Two sites may lie at one place.
    return np.asarray(sources)


def outcome(margins: Margins, *fits: DependenceFit) -> Replicate:
    if not all(fit.converged for fit in fits) or not margins.converged:
        return Replicate.NOT_CONVERGED
    return Replicate.AT_BOUND if any("at_bound" in fit.status.values() for fit in fits) else Replicate.OK


def fit_options(model: Model) -> dict[str, Any]:
    """The arguments that fit the same model again."""
    if (fit := model.dependence_fit) is None:  # Known parameters: the family's own are estimated, and the others held.
        free = FAMILIES[model.parameters.family].free
        held = {name: getattr(model.parameters, name) for name in ("smoothness", "nugget") if name not in free}
        return {"free": ("anisotropy",) if model.parameters.anisotropy_ratio != 1 else (), "fixed": held}
    return {"free": tuple(fit.free), "fixed": fit.fixed, "penalty": tuple(model.spline("penalty").tolist())}


def refit_options(model: Model) -> dict[str, Any]:
    """Those for a replicate, in which what the choice held is free. Else it would count as known."""
    options, has_error = fit_options(model), model.covariance[0]
    held = [name for name in options["fixed"] if name in has_error]
    fixed = {name: value for name, value in options["fixed"].items() if name not in held}
    return options | {"free": (*options["free"], *(name for name in held if name in OPTIONAL)), "fixed": fixed}


@dataclass(frozen=True)
class RankedRecords:
    """The same for a model with margins alone. Several sites keep the dependence that their ranks show."""

    margins: Margins
    recording: Recording
    ranks: Array
    gaps: Array
    covariates: Covariates
    notes: dict[str, str]

    @classmethod
    def of(cls, model: Model) -> Self:
        notes = {"simulation": "the fitted margins, with the dependence of the data's ranks"}
        ranks = complete_ranks(model.scores)
        return cls(model.parametric, model.recording, ranks, ~model.observed, model.margin_covariates, notes)

    def draw(self, seed: int) -> tuple[Margins, None]:
        """The refitted margins of a drawn record, which has no pairs."""
        scores = np.where(self.gaps, np.nan, draw_scores(self.ranks, len(self.gaps), seed))
        margins, _ = self.recording.refit(self.margins, scores, self.covariates)
        return margins, None


def complete_ranks(scores: Floats) -> Array:
    """Ranks from 0 at each site, over the records that have a value anywhere.

    A gap takes the site's score in the record that is most like its own at the other sites.
    """
    scores = scores[np.isfinite(scores).any(axis=1)]
    seen = np.isfinite(scores)
    known, present = np.where(seen, scores, 0.0), seen.astype(float)
    filled, gappy = known.copy(), ~seen & seen.any(axis=0)
    for record in np.flatnonzero(gappy.any(axis=1)):
        own = known[record]
        squares = present @ own**2 + known**2 @ present[record] - 2 * known @ own
        # One more site at the mean square of unrelated scores, 1/6, keeps a chance match at a few sites from winning.
        alike = np.argsort((squares + 1 / 6) / (present @ present[record] + 1), kind="stable")
        sites = np.flatnonzero(gappy[record])
        filled[record, sites] = known[alike[seen[:, sites][alike].argmax(axis=0)], sites]
    return np.asarray(filled.argsort(axis=0, kind="stable").argsort(axis=0))


def draw_scores(ranks: Array, count: int, seed: int) -> Floats:
    """Records of scores from the empirical copula, each exactly uniform.

    A record takes the ranks of one observed record, and its place between two ranks from a second. Ranks alone would
    never pass 1 - 1/n, and so would cut off the tail.
    """
    rng, size = np.random.default_rng(seed), len(ranks)
    coarse, fine = ranks[rng.integers(size, size=(2, count))]
    return np.asarray((coarse + (fine + rng.random(fine.shape)) / size) / size)
