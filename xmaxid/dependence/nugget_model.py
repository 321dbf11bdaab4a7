"""How the nugget changes in time. Old records are noisier, and a constant nugget would blame that on the range."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from xmaxid.arrays import Covariates, Floats
from xmaxid.dependence.parameters import Parameters

_LARGEST_LOG_ODDS = 30.0  # A far climate or a trial step is clipped to this, so that the nugget stays below 1.


@dataclass(frozen=True)
class NuggetModel:
    """The log odds of the nugget are linear in covariates of time. At their `centres` it is `Parameters.nugget`."""

    centres: Mapping[str, float] = field(default_factory=dict)

    def columns(self, covariates: Covariates) -> dict[str, Floats]:
        """Each covariate less its centre, as [climate, 1]. If it is given by place, the places' mean counts."""
        return {name: covariates[name].mean(axis=1, keepdims=True) - centre for name, centre in self.centres.items()}

    def nuggets(self, parameters: Parameters, covariates: Covariates) -> Floats:
        return nuggets_of(parameters, self.columns(covariates))


def odds_ratios(parameters: Parameters, columns: Mapping[str, Floats]) -> Floats:
    """The odds of the nugget in each climate over those at the centres. A missing covariate counts as its centre."""
    slopes = zip(parameters.nugget_slopes, columns.values(), strict=False)
    logs = sum((slope * np.nan_to_num(column) for slope, column in slopes), np.zeros((1, 1)))
    return np.asarray(np.exp(logs.clip(-_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS)))


def nuggets_of(parameters: Parameters, columns: Mapping[str, Floats]) -> Floats:
    """The nugget as [climate, 1], or as [1, 1] if it has no slopes."""
    ratios = odds_ratios(parameters, columns)
    return parameters.nugget * ratios / (1 + parameters.nugget * (ratios - 1))
