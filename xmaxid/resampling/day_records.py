"""Simulate the record of a model of days, and take it through both margins again."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xmaxid.arrays import Array, Covariates, Floats, at_sites
from xmaxid.days.likelihood import PairDays
from xmaxid.days.margins import DayMargins
from xmaxid.days.ranks import ranked
from xmaxid.days.simulator import DaySimulator, Persistence
from xmaxid.dependence.likelihood import PairData
from xmaxid.dependence.range_model import RangeModel
from xmaxid.geometry.pairs import Pairs
from xmaxid.margins.distribution import gumbel_to_score
from xmaxid.margins.protocol import Margins
from xmaxid.margins.recording import Recording
from xmaxid.model.days import DayModel
from xmaxid.model.paired import trends_of
from xmaxid.resampling.simulated_records import nearest_simulated

_MOST_SITES = 1000  # Besides the paired ones. Another site's margins need only scores that move with those around it.


@dataclass(frozen=True)
class DayRecords:
    """As a `RecordSimulator`. The model holds no days, so a site has all the days of each year with a maximum.

    `sources` has the simulated site whose scores each site takes, and `paired` those of the `pairs`.
    """

    simulator: DaySimulator
    persistence: Persistence
    day_margins: DayMargins
    sources: Array
    observed: Array
    margins: Margins
    covariates: Covariates
    recording: Recording
    paired: Array
    pairs: Pairs
    trends: Covariates
    range_model: RangeModel
    of_range: Covariates
    of_nugget: Mapping[str, Floats]
    notes: dict[str, str]

    @classmethod
    def of(cls, days: DayModel) -> Self:
        model, usable = days.storms, np.flatnonzero(days.yearly.usable)
        (paired, pairs), covariates = model.pairs.renumbered(), model.covariates(model.range_names)
        simulated, sources = np.union1d(model.sample(usable, _MOST_SITES), paired), np.zeros(len(model.sites), int)
        sources[usable] = nearest_simulated(model.sites.take(usable).cartesian(), np.searchsorted(usable, simulated))
        simulation = "of days"
        if len(simulated) < len(usable):
            simulation += f", at {len(simulated)} of {len(usable)} sites, whose scores the nearest others take"
        method = "simulated records, each refitted with the chosen options and smoothness, but for the persistence"
        return cls(
            simulator=days.simulator(simulated, model.sites.take(simulated), at_sites(covariates, simulated)),
            persistence=days.persistence,
            day_margins=days.margins(simulated),
            sources=sources,
            observed=model.observed,
            margins=model.margins,
            covariates=model.margin_covariates,
            recording=model.recording,
            paired=paired,
            pairs=pairs,
            trends=trends_of(model, model.names),
            range_model=model.range_model,
            of_range=at_sites(covariates, paired),
            of_nugget=model.nugget_model.columns(covariates),
            notes={"simulation": simulation, "method": method},
        )

    def draw(self, seed: int) -> tuple[Margins, PairData]:
        """The refitted yearly margins of a simulated record, and its pairs' extreme days."""
        reduced = self.day_margins.reduced(self.simulator.draw(self.persistence, seed, 0, len(self.observed)))
        yearly = gumbel_to_score(self.day_margins.gumbel(reduced.max(axis=1), np.arange(reduced.shape[2])))
        scores = np.where(self.observed, yearly[:, self.sources], np.nan)
        margins, _ = self.recording.refit(self.margins, scores, self.covariates)
        at_pairs = np.where(self.observed[:, None, self.paired], reduced[:, :, self.sources[self.paired]], np.nan)
        season = self.day_margins.season
        pair_days = PairDays.of(ranked(at_pairs, season).censored, self.pairs, season, self.trends)
        data = pair_days.with_range(self.range_model, self.of_range, self.of_nugget)
        return margins, replace(data, one_of_many=True)
