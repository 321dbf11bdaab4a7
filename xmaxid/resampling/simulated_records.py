"""Simulate the record as it was observed, and take it through the margins again."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.estimation.fit import DependenceFit
from xmaxid.dependence.families import FAMILIES
from xmaxid.dependence.likelihood import PairData
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.range_model import ranges_of
from xmaxid.dependence.simulation.simulator import Simulator
from xmaxid.errors import warn
from xmaxid.margins.protocol import Margins
from xmaxid.model.model import Model, Replicate, clip_scores
from xmaxid.resampling.drawing import checked_simulator


@dataclass(frozen=True)
class RecordSimulator:
    """All that a task needs to draw a record with the data's own sites, years and gaps."""

    data: PairData
    used: Array
    simulator: Simulator
    notes: dict[str, str]
    ranges: Floats
    margins: Margins
    covariates: dict[str, Array]

    @classmethod
    def of(cls, model: Model, data: PairData, parameters: Parameters) -> "RecordSimulator":
        used = np.flatnonzero(np.isfinite(data.scores).any(axis=0))
        ranges = np.broadcast_to(ranges_of(parameters.log_range, data.columns), data.scores.shape)[:, used]
        # A covariate may be missing in a gap, where any range will do.
        ranges = np.where(np.isnan(ranges), np.exp(np.nanmean(np.log(ranges))), ranges)
        simulator, notes = checked_simulator(parameters, model.sites.take(used), ranges)
        return cls(data, used, simulator, notes, ranges, model.margins, model.margin_covariates)

    def announce(self, warnings: list[str]) -> list[str]:
        """Issue the `warnings` of a run, and return them after the simulator's own, for the result to record."""
        for warning in warnings:
            warn(warning)
        return [*filter(None, [self.notes.get("warnings")]), *warnings]

    def draw(self, seed: int) -> tuple[Margins, PairData]:
        """The refitted margins of a simulated record, and its scores under them."""
        scores, site = np.full(self.data.scores.shape, np.nan), np.arange(self.data.scores.shape[1])[None]
        scores[:, self.used] = self.simulator.draw(self.ranges, seed, 0, len(scores))
        scores[np.isnan(self.data.scores)] = np.nan
        values = self.margins.from_scores(scores, self.covariates, site)
        margins = self.margins.refit(values, self.covariates)
        scores = clip_scores(margins.to_scores(values, self.covariates, site))
        return margins, PairData(scores, self.data.columns, self.data.pairs, self.data.year)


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
