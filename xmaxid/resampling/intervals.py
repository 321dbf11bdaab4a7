"""Bounds and p-values from what is known of an answer's error: its deviations, or its replicates."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy.special import stdtr, stdtrit

from xmaxid.arrays import Estimate, Floats

ROUNDING = 1e-12
"""A difference below this share of a number is rounding error."""


def fewest_draws(confidence: float) -> int:
    """The number of draws whose extremes are bounds with this confidence: 39 for 95%."""
    return math.ceil(2 / (1 - confidence) - 1 - 1e-6)


def percentile_bounds(estimate: Floats, drawn: Floats, confidence: float, shows_bias: bool = True) -> Estimate[Floats]:
    """Order statistics along the first axis. An undefined draw counts against both bounds, never for them.

    Only refits can show an estimate to be biased, and leave it outside its bounds.
    """
    count = len(drawn)
    rank = min(max(int((count + 1) * (1 - confidence) / 2 + 1e-9) - 1, 0), count - 1)
    ordered = np.moveaxis(drawn, 0, -1).astype(float, order="C")
    ordered.sort()  # It puts NaN last, and is quicker than two partitions.
    undefined = np.isnan(ordered[..., -rank - 1 :]).sum(axis=-1)  # More than these leave no bound either.
    lower = np.take_along_axis(ordered, np.maximum(rank - undefined, 0)[..., None], axis=-1)[..., 0]
    lower, upper = (
        np.where(undefined > rank, -np.inf, lower),
        np.where(undefined > rank, np.inf, ordered[..., -rank - 1]),
    )
    lower, upper = np.where(np.isnan(ordered[..., 0]), np.nan, [lower, upper])
    found = Estimate(estimate, lower, upper)
    return found if shows_bias else reaching(found, estimate)


def reaching(found: Estimate[Floats], value: Floats) -> Estimate[Floats]:
    """The `value` between the bounds that were `found`, which are widened where it lies outside them."""
    lower, upper = np.where(value < found.lower, value, found.lower), np.where(value > found.upper, value, found.upper)
    return Estimate(value, lower, upper)


@np.errstate(divide="ignore", invalid="ignore")
def two_sided(change: Floats, error: Floats, degrees: Any) -> Floats:
    """The p-value of Student's test that a change is zero."""
    return np.where(change == 0, 1.0, 2 * stdtr(degrees, -np.abs(change) / error))


@dataclass(frozen=True)
class Spread:
    """An answer with Student's law. The products of its `rows` [row, ...] add up to its covariance.

    Where the likelihood has lesser modes, `rivals` [mode, ...] has the answer at each. The bounds are then those of the
    likelihood ratio: around a rival they reach as far as its item of `deviances` leaves room for.
    """

    estimate: Floats
    rows: Floats
    degrees: Any
    rivals: Floats | None = None
    deviances: tuple[float, ...] = ()

    @property
    def deviations(self) -> Floats:
        return self.rows

    @property
    def standard_error(self) -> Floats:
        return np.sqrt(np.square(self.deviations).sum(axis=0))

    def bounds(self, confidence: float) -> Estimate[Floats]:
        quantile, error = stdtrit(self.degrees, (1 + confidence) / 2), self.standard_error
        lower, upper = self.estimate - quantile * error, self.estimate + quantile * error
        for rival, deviance in self._modes():
            if deviance < quantile**2:
                reach = np.sqrt(quantile**2 - deviance) * error
                lower, upper = np.minimum(lower, rival - reach), np.maximum(upper, rival + reach)
        return Estimate(self.estimate, lower, upper)

    def _modes(self) -> Iterable[tuple[Floats, float]]:
        return () if self.rivals is None else zip(self.rivals, self.deviances, strict=True)

    def p_values(self) -> Floats:
        """Of an answer of zero. An effect that was held fixed has no error, and so no test."""
        error = self.standard_error
        error, size = np.where(error > ROUNDING * np.abs(self.estimate), error, np.nan), np.abs(self.estimate)
        for rival, deviance in self._modes():
            size = np.fmin(size, np.sqrt(rival**2 + deviance * error**2))
        return two_sided(size, error, self.degrees)

    def mapped(self, linear: Callable[[Floats], Floats]) -> Self:
        """The spread of a linear function of the answer, which takes a stack of answers along a first axis."""
        rivals = None if self.rivals is None else linear(self.rivals)
        return replace(self, estimate=linear(self.estimate[None])[0], rows=linear(self.rows), rivals=rivals)


class DrawnSpread(Spread):
    """An answer whose `rows` are its replicates. Tests use their variance, since their ranks give no small p-value."""

    @property
    @np.errstate(divide="ignore", invalid="ignore")
    def deviations(self) -> Floats:
        return np.asarray((self.rows - self.rows.mean(axis=0)) / np.sqrt(len(self.rows) - 1))

    def bounds(self, confidence: float) -> Estimate[Floats]:
        return percentile_bounds(self.estimate, self.rows, confidence)


def bounded(
    name: str, found: Estimate[xr.Variable], attrs: Mapping[str, Any], confidence: float, method: str, prefix: str = ""
) -> dict[str, xr.Variable]:
    """An estimate and its two bounds, as the variables of a result."""
    variables = {name: xr.Variable(found.value.dims, found.value.data, attrs)}
    shared = {key: value for key, value in attrs.items() if key != "comment"}
    for side, bound in (("lower", found.lower), ("upper", found.upper)):
        long_name = f"{side} {100 * confidence:g}% bound of the {attrs['long_name'].removeprefix('predictive ')}"
        own = {"long_name": long_name, "method": method, "confidence": confidence}
        variables[prefix + side] = xr.Variable(bound.dims, bound.data, shared | own)
    return variables
