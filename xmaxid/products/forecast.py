"""The margins that fields are drawn with, and events are measured by: the predictive ones, or the plain estimates.

A field's scores go through each place's predictive distribution, so whatever is simulated agrees with the answers at
the sites. Where places share their error, `shared_error` draws it from the same `law`.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.labelled.layout import Frame
from xmaxid.margins.distribution import Distribution
from xmaxid.margins.predictive import ErrorLaw
from xmaxid.margins.tabulated import CHANCES, TOLERANCE, Tabulated
from xmaxid.model.evaluate import Question
from xmaxid.model.model import Model
from xmaxid.parallel import compute
from xmaxid.resampling.errors import SiteAnswer, errors_of
from xmaxid.resampling.site_errors import SiteErrors


def answers(predictive: bool) -> dict[str, str]:
    """The attribute by which a result says which it holds."""
    return {"answers": "predictive" if predictive else "plain"}


def _levels_block(errors: SiteErrors, question: Question, *, chances: Floats) -> list[Array]:
    law = replace(errors.law(question.climate, question.site).predictive(), tolerance=TOLERANCE)
    return list(law.level(chances[:, None, None]))


def _law_block(errors: SiteErrors, question: Question) -> list[Array]:
    """The centre and the covariance side by side, entry by entry."""
    law = errors.law(question.climate, question.site).predictive()
    moments = np.concatenate([law.centre[..., None], law.covariance], axis=-1)
    return [moments[..., row, column] for row, column in np.ndindex(3, 4)]


@dataclass(frozen=True)
class Forecast:
    """Covariates are [climate, place] and `site` is [1, place], as in a `Question`."""

    model: Model
    is_predictive: bool
    progress: bool | None = None
    is_corrected_later: bool = False
    """Whether the answer from these plain margins will have its bias taken off."""

    @classmethod
    def of(cls, model: Model, predictive: bool, progress: bool | None = None) -> "Forecast":
        """Scores have no fitted distribution, and so no error to allow for."""
        return cls(model, predictive and model.has_distribution, progress)

    def at(self, covariates: Covariates, site: Array) -> Distribution:
        if not self.is_predictive:
            return self.model.margins.at(covariates, site)
        return Tabulated.of(self._levels(CHANCES, covariates, site))

    def levels(self, periods: Floats, climate: Covariates, site: Array) -> Floats:
        """In one climate, as [period, place]."""
        if not self.is_predictive:
            return self.model.margins.at(climate, site).return_level(periods[:, None])
        return self._levels(1 / periods, climate, site)[:, 0]

    def law(self, covariates: Covariates, site: Array) -> ErrorLaw:
        """Of the predictors [climate, place], from which the predictive distributions follow."""
        entries = self._by_place(_law_block, 12, covariates, site)
        moments = np.moveaxis(entries, 0, -1).reshape(-1, site.size, 3, 4)
        return ErrorLaw(moments[..., 0], moments[..., 1:], self.model.parametric.form)

    def _levels(self, chances: Floats, covariates: Covariates, site: Array) -> Floats:
        return self._by_place(partial(_levels_block, chances=chances), len(chances), covariates, site)

    def _by_place(self, block: SiteAnswer, count: int, covariates: Covariates, site: Array) -> Floats:
        """As [answer, climate, place], with one climate if the margins are the same in all."""
        needed = {name: covariates[name] for name in self.model.margin_names if name in covariates}
        frame = Frame({"climate": max(map(len, needed.values()), default=1)}, {"place": site.size})
        question = Question([needed], site, np.zeros((1, 1)), np.zeros((1, 1)))
        found = errors_of(self.model).by_site(block, question, frame, count, draws=count, progress=self.progress)
        return np.array(compute(*(own.data for own in found), label="Evaluating", progress=self.progress))
