"""How a record differs from the exact maxima of whole years, and what that means for its scores and its refits."""

from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.margins.observations import Observations
from xmaxid.margins.protocol import Margins
from xmaxid.parallel.chunked import Chunked, by_site

Fitted = TypeVar("Fitted", bound=Margins)


@dataclass(frozen=True, eq=False)
class Recording:
    """It holds no values, so it serves the data and every record that is simulated in their image."""

    limits: Floats | None = None
    """By site: a value under this counts only as under it. NaN, or None for all, is no limit."""
    shares: Floats | None = None
    """[record, site]: the share f of a year that each value is the maximum of, with the distribution G^f. None is 1."""

    def take(self, sites: Array | slice) -> Self:
        limits = None if self.limits is None else self.limits[sites]
        return type(self)(limits, None if self.shares is None else self.shares[:, sites])

    def seen(self, values: Any) -> Any:
        """What a fit takes: the `Observations` of `values`, or just the values if there is no more to tell.

        Values that are in chunks stay so.
        """
        if self.limits is None:
            return values if self.shares is None else Observations(values, None, self.shares)
        limits = np.nan_to_num(self.limits, nan=-np.inf)
        if not isinstance(values, Chunked):
            return Observations(np.maximum(values, limits), values < limits, self.shares)
        censored = by_site(np.signbit, Chunked(values.array - limits)) & values.observed
        raised: Any = Chunked(np.maximum(values.array, limits), values.observed)
        return Observations(raised, censored, self.shares)

    def scores(self, margins: Margins, values: Floats, covariates: Covariates, site: Array) -> Floats:
        """The probability of a milder value. A site's censored values share that of their limit by their ranks."""
        observations = Observations.of(self.seen(values))
        scores = margins.to_scores(observations.values, covariates, site)
        if self.shares is not None:
            scores = scores**self.shares
        if observations.censored is not None:
            sites = np.flatnonzero(observations.censored.any(axis=0))
            censored = observations.censored[:, sites]
            ranks = pd.DataFrame(np.where(censored, values[:, sites], np.nan)).rank().to_numpy()
            scores[:, sites] *= np.where(censored, ranks / (censored.sum(axis=0) + 1), 1.0)
        return scores

    def refit(self, margins: Fitted, scores: Floats, covariates: Covariates) -> tuple[Fitted, Floats]:
        """The margins fitted again to the record that has these `scores` under them, and the values of that record."""
        of_whole_years = scores if self.shares is None else scores ** (1 / self.shares)
        values = margins.from_scores(of_whole_years, covariates, np.arange(scores.shape[1])[None])
        return margins.refit(self.seen(values), covariates), values
