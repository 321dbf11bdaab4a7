"""Records for a model with margins alone. Several sites keep the dependence that their ranks show."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.margins.protocol import Margins
from xmaxid.model.model import Model


@dataclass(frozen=True)
class RankedRecords:
    """All that a task needs to draw a record with the data's own sites, years and gaps."""

    margins: Margins
    ranks: Array
    gaps: Array
    covariates: Covariates
    notes: dict[str, str]

    @classmethod
    def of(cls, model: Model) -> Self:
        notes = {"simulation": "the fitted margins, with the dependence of the data's ranks"}
        return cls(model.parametric, complete_ranks(model.scores), ~model.observed, model.margin_covariates, notes)

    def draw(self, seed: int) -> tuple[Margins, None]:
        """The refitted margins of a drawn record, which has no pairs."""
        scores = np.where(self.gaps, np.nan, draw_scores(self.ranks, len(self.gaps), seed))
        values = self.margins.from_scores(scores, self.covariates, np.arange(self.gaps.shape[1])[None])
        return self.margins.refit(values, self.covariates), None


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
