"""Simulate the record as it was observed, and take it through the margins again."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.estimation.fit import DependenceFit
from xmaxid.dependence.likelihood import PairData
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.simulation.simulator import Simulator
from xmaxid.margins import gev
from xmaxid.margins.ranks import rank_scores
from xmaxid.model.model import Margins, Model, Replicate, clip_scores, gev_scores
from xmaxid.resampling.drawing import checked_simulator


@dataclass(frozen=True)
class Records:
    """All that a task needs to draw a record with the data's own sites, years and gaps."""

    data: PairData
    used: Array
    simulator: Simulator
    notes: dict[str, str]
    ranges: Floats
    kind: str
    margins: Margins | None
    covariates: dict[str, Array]

    @classmethod
    def of(cls, model: Model, data: PairData, parameters: Parameters) -> "Records":
        used = np.flatnonzero(np.isfinite(data.scores).any(axis=0))
        log_range = parameters.log_range[0] + sum(
            b * column for b, column in zip(parameters.log_range[1:], data.columns.values(), strict=True)
        )
        log_range = np.broadcast_to(log_range, data.scores.shape)[:, used]
        # A covariate may be missing in a gap, where any range will do.
        ranges = np.exp(np.where(np.isnan(log_range), np.nanmean(log_range), log_range))
        simulator, notes = checked_simulator(parameters, model.sites.take(used), ranges)
        margins = model.margins if model.has_gev else None
        return cls(
            data,
            used,
            simulator,
            notes,
            ranges,
            model.settings["margins"],
            margins,
            model.covariates(model.margin_names),
        )

    def draw(self, seed: int) -> tuple[Margins | None, PairData]:
        """The refitted margins of a simulated record, and its scores under them."""
        scores = np.full(self.data.scores.shape, np.nan)
        scores[:, self.used] = self.simulator.draw(self.ranges, seed, 0, len(scores))
        scores[np.isnan(self.data.scores)] = np.nan
        margins = self.margins
        if margins is not None:
            values = gev.quantile(scores, *margins.parameters(self.covariates, np.arange(len(scores.T))[None]))
            margins = margins.refit(values, self.covariates)
            scores = gev_scores(margins, values, self.covariates)
        elif self.kind == "empirical":
            scores = rank_scores(scores)
        return margins, PairData(clip_scores(scores), self.data.columns, self.data.pairs, self.data.year)


def outcome(margins: Margins | None, *fits: DependenceFit) -> Replicate:
    if not all(fit.converged for fit in fits) or (margins is not None and not margins.converged):
        return Replicate.NOT_CONVERGED
    return Replicate.AT_BOUND if any("at_bound" in fit.status.values() for fit in fits) else Replicate.OK


def fit_options(model: Model) -> dict[str, Any]:
    """The arguments that fit the same model again."""
    if "free" not in model.dependence:  # Known parameters: the family's own are estimated, and the others held.
        held = {name: getattr(model.parameters, name) for name in ("smoothness", "nugget")}
        if model.parameters.family == "brown-resnick":
            del held["smoothness"]
        return {"free": ("anisotropy",) if model.parameters.anisotropy_ratio != 1 else (), "fixed": held}
    return {"free": tuple(model.dependence["free"]), "fixed": model.dependence["fixed"]}
