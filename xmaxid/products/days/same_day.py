"""How often two sites are extreme on the same day, and over which distance.

θ is 2 less the chance that one site passes its level on a day when the other does. The level is that of a year, so each
half month counts by the days that it adds to those.
"""

from dataclasses import dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy.optimize import brentq
from scipy.special import expit, logit

from xmaxid import limits
from xmaxid.arrays import Estimate, Floats
from xmaxid.days.law import joint_share
from xmaxid.days.ranges import DayRanges
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.simulation.exact import pair_arguments
from xmaxid.dependence.summaries import DEFAULT_SHARE
from xmaxid.errors import Argument, InputError, listing
from xmaxid.labelled.cf import describe, described
from xmaxid.model.days import DayModel
from xmaxid.products.coefficients import checked_distances
from xmaxid.products.ranges import axes, check_threshold
from xmaxid.resampling.errors import errors_of
from xmaxid.resampling.intervals import bounded
from xmaxid.scene.arguments import probabilities
from xmaxid.scene.scene import Where, coords_of

_MOST_SITES = 200  # They give the mean course of the season.
_LEAST_CHANCE = 1e-9  # Of a day. A half month with less adds nothing, and its level is beyond the law's tables.
_LOG_DISTANCES = 200.0  # A range is sought so far to either side of 1, in logs: a rough field's can be vast.
_EDGE = 1e-12  # It keeps the log odds of a θ of exactly 1 or 2 finite.


@dataclass(frozen=True)
class _SameDay:
    """The `chances` [q, half month] that a day passes each level, and each half month's share of such days."""

    days: DayModel
    chances: Floats
    shares: Floats

    @classmethod
    def of(cls, days: DayModel, q: xr.DataArray, month: Any, where: Where) -> Self:
        if where.at is not None or where.given:
            raise InputError("In a model of days the dependence is the same in every place and climate. Name neither.")
        model, season = days.yearly, days.season
        lengths = np.bincount(season.half_month)
        if month is not None:
            if not isinstance(month, Integral) or month not in season.months:
                raise InputError(Argument("month", month), f" must be one of {listing(season.months, 12)}.")
            lengths = lengths * (np.repeat(season.months, 2) == month)
        margins = days.margins(model.sample(np.flatnonzero(model.usable), _MOST_SITES))
        gumbels = -np.log(-np.log(q.values.ravel()))
        chances = np.array([margins.chances(gumbel).mean(axis=1) for gumbel in gumbels]).clip(_LEAST_CHANCE, 0.5)
        return cls(days, chances, chances * lengths / (chances @ lengths)[:, None])

    def theta(self, parameters: Parameters, level: int, distance: Floats) -> Floats:
        """At one of the levels."""
        season = self.days.season
        found = DayRanges.of(self.days.storms.range_model, parameters, {}, season)
        by_day = found.by_place[0] * found.by_day
        ranges = np.bincount(season.half_month, by_day) / np.bincount(season.half_month)
        c, d = pair_arguments(parameters, distance[..., None], ranges, ranges)
        return np.asarray(2 - joint_share(parameters, self.chances[level], c, d) @ self.shares[level])

    def threshold(self, parameters: Parameters, level: int, named: float | None) -> float:
        return named or float(1 + DEFAULT_SHARE * (self.theta(parameters, level, np.array(np.inf)) - 1))

    def log_range(self, parameters: Parameters, level: int, named: float | None) -> float:
        """It is minus infinity if the nugget alone passes the threshold, and infinite if θ never does."""
        threshold = self.threshold(parameters, level, named)

        def excess(log_distance: float) -> float:
            return float(self.theta(parameters, level, np.exp(log_distance))) - threshold

        if excess(-_LOG_DISTANCES) >= 0:
            return -np.inf
        return float(brentq(excess, -_LOG_DISTANCES, _LOG_DISTANCES)) if excess(_LOG_DISTANCES) > 0 else np.inf


def extremal_coefficient(
    days: DayModel, q: Any, distance: Any, month: Any, where: Where, confidence: float
) -> xr.Dataset:
    model, errors, asked = days.storms, errors_of(days.storms), probabilities(q)
    errors.check(confidence)
    far, same_day = checked_distances(model, distance), _SameDay.of(days, asked, month, where)
    if set(far.dims) & set(asked.dims):
        raise InputError("distance= and q= lie on the same dimension. Rename one.")
    limits.check_sizes(far.sizes, bytes_each=40_000)  # Some arrays by half month and node.

    def log_odds(parameters: Parameters) -> Floats:
        theta = np.array([same_day.theta(parameters, level, far.values) for level in range(asked.size)])
        return np.asarray(logit(np.clip(theta - 1, _EDGE, 1 - _EDGE)).reshape(asked.shape + far.shape))

    found = errors.spread(log_odds).bounds(confidence)
    parts = Estimate(*(xr.Variable((*asked.dims, *far.dims), 1 + expit(part)) for part in found))
    title = "extremal coefficient of the same day"
    variables = bounded("extremal_coefficient", parts, describe(title), confidence, errors.dependence_method)
    return model.finish(variables, coords_of(asked) | coords_of(far), title)


def dependence_range(
    days: DayModel, q: Any, threshold: float | None, month: Any, where: Where, confidence: float
) -> xr.Dataset:
    model, errors, asked = days.storms, errors_of(days.storms), probabilities(q)
    errors.check(confidence)
    check_threshold(threshold)
    same_day, levels = _SameDay.of(days, asked, month, where), range(asked.size)
    spread = errors.spread(lambda at: np.array([same_day.log_range(at, level, threshold) for level in levels]))
    with np.errstate(over="ignore", invalid="ignore"):
        ends = [np.exp(part).reshape(asked.shape) for part in spread.bounds(confidence)]
    found, title = Estimate(*(xr.Variable(asked.dims, part) for part in ends)), "dependence range of the same day"
    attrs = describe(title, model.distance_units)
    variables = bounded("dependence_range", found, attrs, confidence, errors.dependence_method)
    is_far = found.value.values > model.pairs.distance.max()
    variables["extrapolated"] = xr.Variable(asked.dims, is_far, {"long_name": "longer than any fitted pair"})
    thresholds = np.reshape([same_day.threshold(model.parameters, level, threshold) for level in levels], asked.shape)
    variables["threshold"] = described(asked.dims, thresholds, "extremal coefficient at the range")
    return model.finish(variables | axes(model, found.value), coords_of(asked), title)
