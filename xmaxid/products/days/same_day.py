"""How often two sites are extreme on the same day, and over which distance.

θ is 2 less the chance that one site passes its level on a day when the other does. The level is that of a year, so each
half month counts by the days that it adds to those.
"""

import calendar
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, Self

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from xmaxid.arrays import Array, Floats
from xmaxid.days.law import joint_share
from xmaxid.days.margins import DayMargins
from xmaxid.days.ranges import season_factors
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.range_model import WAVE, RangeModel, has_wave
from xmaxid.dependence.simulation.exact import pair_arguments
from xmaxid.dependence.summaries import DEFAULT_SHARE
from xmaxid.errors import Argument, InputError, listing
from xmaxid.model.days import DayModel
from xmaxid.model.model import Model
from xmaxid.products.pair_law import OF_YEARS, PairLaw
from xmaxid.scene.scene import Where

_MOST_SITES = 200  # They give the mean course of the season.
_LEAST_CHANCE = 1e-9  # Of a day. A half month with less adds nothing, and its level is beyond the law's tables.
_LOG_DISTANCES = 200.0  # A range is sought so far to either side of 1, in logs: a rough field's can be vast.
_MOST_DISTANCES = 100  # θ is smooth in the log distance, so a map of more is read from a spline through so many.


@dataclass(frozen=True)
class SameDay(PairLaw):
    """`lengths` has the days of each half month that count."""

    margins: DayMargins
    range_model: RangeModel
    lengths: Array
    of: str
    _chances: dict[float, Floats] = field(default_factory=dict)

    @classmethod
    def in_month(cls, days: DayModel, month: Any) -> Self:
        """Or with None, over the whole season."""
        model, season = days.yearly, days.season
        lengths = np.bincount(season.half_month)
        if month is not None:
            if not isinstance(month, Integral) or month not in season.months:
                raise InputError(Argument("month", month), f" must be one of {listing(season.months, 12)}.")
            lengths = lengths * (np.repeat(season.months, 2) == month)
        margins = days.margins(model.sample(np.flatnonzero(model.usable), _MOST_SITES))
        when = "" if month is None else f" in {calendar.month_name[month]}"
        return cls(margins, model.range_model, lengths, f" of the same day{when}")

    def chances(self, q: float) -> Floats:
        """That a day of each half month passes the yearly level."""
        if q not in self._chances:
            self._chances[q] = self.margins.chances(-np.log(-np.log(q))).mean(axis=1).clip(_LEAST_CHANCE, 0.5)
        return self._chances[q]

    def _theta(self, at: Parameters, q: float, distance: Floats) -> Floats:
        """At distances in units of the range without its yearly wave."""
        season, chances = self.margins.season, self.chances(q)
        by_day = season_factors(self.range_model, at, season)
        factors = np.bincount(season.half_month, by_day) / np.bincount(season.half_month)
        c, d = pair_arguments(at, distance[..., None], factors, factors)
        return np.asarray(2 - joint_share(at, chances, c, d) @ (chances * self.lengths) / (chances @ self.lengths))

    def _theta_of_many(self, at: Parameters, q: float, distance: Floats) -> Floats:
        distinct, which = np.unique(distance, return_inverse=True)
        is_between, theta = (distinct > 0) & np.isfinite(distinct), np.empty(len(distinct))
        if is_between.sum() <= _MOST_DISTANCES:
            return np.asarray(self._theta(at, q, distinct)[which])
        knots = np.geomspace(distinct[is_between].min(), distinct[is_between].max(), _MOST_DISTANCES)
        theta[is_between] = CubicSpline(np.log(knots), self._theta(at, q, knots))(np.log(distinct[is_between]))
        theta[~is_between] = self._theta(at, q, distinct[~is_between])
        return np.asarray(theta[which])

    def coefficient(self, at: Parameters, q: Floats, distance: Floats, ranges: Floats, nuggets: Floats) -> Floats:
        levels, scaled, each_nugget = np.broadcast_arrays(q, distance / ranges, nuggets)
        theta = np.full(scaled.shape, np.nan)
        for level in np.unique(q).tolist():
            for nugget in np.unique(nuggets).tolist():
                own = (levels == level) & (each_nugget == nugget)
                theta[own] = self._theta_of_many(replace(at, nugget=nugget), level, scaled[own])
        return theta

    def unit_range(self, at: Parameters, q: float, threshold: float | None) -> tuple[float, float]:
        """It is zero if the nugget alone passes the threshold, and infinite if θ never does."""
        used = threshold or float(1 + DEFAULT_SHARE * (self._theta(at, q, np.array(np.inf)) - 1))

        def excess(log_distance: float) -> float:
            return float(self._theta(at, q, np.exp(log_distance))) - used

        if excess(-_LOG_DISTANCES) >= 0:
            return 0.0, used
        if excess(_LOG_DISTANCES) <= 0:
            return np.inf, used
        return float(np.exp(brentq(excess, -_LOG_DISTANCES, _LOG_DISTANCES))), used

    def shape(self, at: Parameters) -> tuple[float, ...]:
        return *super().shape(at), *at.log_range[1 : 1 + len(WAVE) * has_wave(self.range_model)]


def with_pair_law(model: Model, month: Any, where: Where) -> tuple[Model, PairLaw, Where]:
    """What answers for the dependence of two sites. To a model of years, `month` can only be a covariate."""
    if days := DayModel.of(model):
        return days.storms, SameDay.in_month(days, month), where
    return model, OF_YEARS, where.with_covariate("month", month)
