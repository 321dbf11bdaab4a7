"""How the range λ of the dependence changes from place to place and from year to year."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np

from xmaxid.arrays import Covariates, Floats
from xmaxid.formula import Formula, linear_columns, parse


class RangeModel(Protocol):
    """The log range is an intercept, plus a coefficient for each column."""

    @property
    def formula(self) -> Formula: ...

    def columns(self, covariates: Covariates) -> dict[str, Floats]:
        """Each column by its label, as a matrix that broadcasts as the covariates do."""

    def ranges(self, coefficients: Sequence[float], covariates: Covariates) -> Floats:
        return ranges_of(coefficients, self.columns(covariates))

    def state(self) -> dict[str, Any]:
        """The fields of the saved `Dependence` that describe it."""

    @classmethod
    def restore(cls, state: Mapping[str, Any]) -> Self: ...


def ranges_of(coefficients: Sequence[float], columns: Mapping[str, Floats]) -> Floats:
    effects = (coefficient * column for coefficient, column in zip(coefficients[1:], columns.values(), strict=True))
    return np.exp(sum(effects, np.full((1, 1), coefficients[0])))


@dataclass(frozen=True)
class LinearRange(RangeModel):
    """Covariates and their products, in their own units."""

    text: str

    @property
    def formula(self) -> Formula:
        return parse(self.text)

    def columns(self, covariates: Covariates) -> dict[str, Floats]:
        return linear_columns(self.formula, covariates)

    def state(self) -> dict[str, Any]:
        return {"log_range": self.formula.text}

    @classmethod
    def restore(cls, state: Mapping[str, Any]) -> Self:
        return cls(state["log_range"])
