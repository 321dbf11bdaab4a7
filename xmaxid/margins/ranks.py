"""Margins without a distribution: the ranks of the values, or values that are scores already."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.errors import Argument, InputError
from xmaxid.margins.distribution import Distribution, Uniform
from xmaxid.margins.protocol import Margins, Request, State
from xmaxid.margins.screening import Status, screen
from xmaxid.parallel.chunked import Values


@dataclass(frozen=True, eq=False)
class UniformMargins(Margins):
    """The values are their own scores."""

    kind, of_scores = "uniform", True
    coefficients, converged, choices, warnings, names = np.zeros(0), True, (), (), ()
    record: Floats = field(repr=False)

    @property
    def formulas(self) -> dict[str, str]:
        return {}

    @staticmethod
    def screen(values: Values) -> Array:
        status = screen(values, shortest=1)
        return np.where(np.isin(status, (Status.EMPTY, Status.CONSTANT)), status, Status.OK).astype("int8")

    @classmethod
    def fit(cls, values: Floats, covariates: Covariates, request: Request, progress: bool | None = None) -> Self:
        return cls(values)

    def refit(self, values: Floats, covariates: Covariates) -> Self:
        return type(self)(values)

    def to_scores(self, values: Floats, covariates: Covariates, site: Array) -> Floats:
        return values

    def from_scores(self, scores: Floats, covariates: Covariates, site: Array) -> Floats:
        return scores

    def at(self, covariates: Covariates, site: Array) -> Distribution:
        return Uniform(np.zeros((1, 1)), np.ones((1, 1)), np.zeros((1, 1)))

    def check_values(self, values: ArrayLike, what: str) -> None:
        if self.of_scores and (np.less_equal(values, 0) | np.greater_equal(values, 1)).any():
            raise InputError(f"The model is of scores, so {what} must lie strictly between 0 and 1. Set others to NaN.")

    def state(self) -> State:
        return {}, {}

    @classmethod
    def restore(cls, settings: Any, arrays: Mapping[str, Array], values: Floats, covariates: Covariates) -> Self:
        return cls(values)


class RankMargins(UniformMargins):
    """A value's score is its average rank in its site's record, over n + 1. Scores have the ranks of their values."""

    kind, of_scores = "empirical", False
    note_on_checks = "These margins are the ranks of the data, so they pass their checks by construction."
    screen = staticmethod(Margins.screen)

    def at(self, covariates: Covariates, site: Array) -> Distribution:
        raise InputError(
            f"This model has {self.kind!r} margins, which give no values in the data's units. Fit it with ",
            Argument("margins", "auto"),
            ". (simulate(uniform=True) gives scores with any margins.)",
        )

    def to_scores(self, values: Floats, covariates: Covariates, site: Array) -> Floats:
        record = self.record[:, np.ravel(site)]
        count = np.isfinite(record).sum(axis=0)
        if np.array_equal(values, record, equal_nan=True):  # The same answer, without comparing each with all.
            return np.array(pd.DataFrame(record).rank().to_numpy() / (count + 1), order="C")
        ranks = np.array([((record < row).sum(axis=0) + (record <= row).sum(axis=0) + 1) / 2 for row in values])
        return np.where(np.isnan(values) | (count == 0), np.nan, ranks / (count + 1))
