"""The range of the dependence on each day of the season, at each place."""

from typing import NamedTuple, Self

import numpy as np

from xmaxid.arrays import Covariates, Floats
from xmaxid.days.season import SeasonDays
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.range_model import WAVE, RangeModel, has_wave


class DayRanges(NamedTuple):
    """The range is `by_place` [climate or 1, place or 1], times the day's factor in `by_day` [day]."""

    by_place: Floats
    by_day: Floats

    @classmethod
    def of(cls, range_model: RangeModel, parameters: Parameters, covariates: Covariates, season: SeasonDays) -> Self:
        by_place = range_model.ranges(parameters.log_range, covariates)
        return cls(by_place, season_factors(range_model, parameters, season))


def season_factors(range_model: RangeModel, parameters: Parameters, season: SeasonDays) -> Floats:
    """What the yearly wave does to the range on each day."""
    if not has_wave(range_model):
        return np.ones(len(season))
    wave = np.hstack([season.covariates[name] for name in WAVE])
    return np.asarray(np.exp(wave @ parameters.log_range[1 : 1 + len(WAVE)]))
