"""The choice of each penalty's weight.

Marginal likelihood, by the updates of Wood and Fasiolo (2017, Biometrics 73, 1071-1081), takes the sites as
independent. So it takes a storm over 500 cells for 500 pieces of evidence of a high level, a trend or a heavy tail
there. Pooled margins therefore give each term the weight that best predicts a left-out year.
"""

from collections.abc import Callable

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.margins.additive.algebra import Inverse

BALANCE = 1e-3  # Twice the slope of the marginal likelihood in a log smoothing parameter, when it counts as flat.
ROUGH_BALANCE = 0.1  # The slope accepted of a slow search: a tenth of one effective degree of freedom.
STIFF = 2.0  # So far above neutral, a log smoothing parameter leaves its term about a tenth of its freedom.
_REACH = 25.0  # How far a log smoothing parameter may go from neutral: at e^25 the penalty or the data are all.
_REACH_BY_YEARS = 12.0  # The same where years choose. The bounds divide by such a penalty, so it stays moderate.
# Cross-validation often picks too rough a fit. Kim and Gu (2004, J. R. Statist. Soc. B 66, 337-356) cure that by
# counting each degree of freedom 1.4 times.
_CAUTION = 1.4
_CLOSE_RATIO = 0.1  # The optimum by years is broad, so a weight within a tenth of it is there.
_SMALL_GAIN = 0.03  # In log-likelihood. A term that is being smoothed away then has under 0.25 degrees of freedom.


class Smoothing:
    """The log smoothing parameters. Steps that keep their direction lengthen, as the plain update can crawl.

    `by_years` marks the penalties that left-out years choose, and `held` those that do not move.
    """

    def __init__(self, penalties: Floats, pins: Floats, neutral: Floats, first: Floats, by_years: Array) -> None:
        self.penalties, self.pins, self.logs, self.by_years = penalties, pins, first, by_years
        reach = np.where(by_years, _REACH_BY_YEARS, _REACH)
        self.least, self.stiff, self.most = neutral - reach, neutral + STIFF, neutral + reach
        self.gain, self.last, self.held = np.ones(len(first)), np.zeros(len(first)), np.zeros(len(first), bool)
        self.tolerance = BALANCE

    @property
    def penalty(self) -> Floats:
        return np.exp(self.logs) @ self.penalties + self.pins

    def update(self, inverse: Inverse, coefficients: Floats, left_out: Callable[[Inverse], Floats]) -> bool:
        """Take one step, and say whether any was needed. `left_out` gives the change without each record."""
        if self.held.all():
            return False
        weighted = np.exp(self.logs)[:, None] * self.penalties
        direction, moving = np.zeros(len(weighted)), np.zeros(len(weighted), bool)
        if not self.by_years.all():
            direction, moving = _by_likelihood(weighted, inverse, coefficients, self.tolerance)
        if (self.by_years & ~self.held).any():
            by_years, unsettled = _by_years(weighted, inverse, coefficients, left_out(inverse))
            # A term that was smoothed away gains little by one step, but the direction still says if it is wanted back.
            unsettled |= (by_years < -_CLOSE_RATIO) & (self.logs > self.stiff)
            direction = np.where(self.by_years, by_years, direction)
            moving = np.where(self.by_years, unsettled, moving)
        moving &= ~self.held & ~np.where(direction > 0, self.logs >= self.most, self.logs <= self.least)
        if not moving.any():
            return False
        growth = np.where(self.by_years, 2.0, 1.5)  # A step by years is costly, and its optimum is broad.
        self.gain = np.where(
            direction * self.last < 0, np.minimum(self.gain / 2, 1), np.minimum(self.gain * growth, 1e3)
        )
        self.last = np.where(moving, direction, 0.0)
        self.gain[~moving] = 1
        self.logs = np.clip(self.logs + np.clip(self.gain * self.last, -2, 2), self.least, self.most)
        return True


def _by_likelihood(weighted: Floats, inverse: Inverse, coefficients: Floats, tolerance: float) -> tuple[Floats, Array]:
    """The step of each log smoothing parameter towards the greatest marginal likelihood, and whether it matters."""
    freedom = weighted @ (1 / np.maximum(inverse.penalty, 1e-300) - inverse.diagonal())
    roughness = weighted @ coefficients**2
    # Where the likelihood curves the wrong way there is no freedom, and only a stronger penalty helps.
    return np.where(freedom > 0, _log_ratio(freedom, roughness), 1.0), np.abs(freedom - roughness) > tolerance


def _by_years(weighted: Floats, inverse: Inverse, coefficients: Floats, steps: Floats) -> tuple[Floats, Array]:
    """The step of each log smoothing parameter towards the least loss on a left-out year, and whether it matters.

    That loss is -log-likelihood - Σ g' s, over each year's gradient g and the one Newton step s of a fit without it.
    A heavier penalty raises the first part at the rate `misfit`, and lowers the second at the rate `noise`.
    """
    steps = steps - steps.mean(axis=0)
    noise = _CAUTION * weighted @ np.square(steps).sum(axis=0)
    misfit = weighted @ (inverse.solve(inverse.penalty * coefficients) * coefficients)
    direction = np.where(misfit > 0, _log_ratio(noise, misfit), 1.0)
    return direction, (np.abs(direction) > _CLOSE_RATIO) & (np.abs(noise - misfit) > _SMALL_GAIN)


def _log_ratio(above: Floats, below: Floats) -> Floats:
    return np.log(np.maximum(above, 1e-300)) - np.log(np.maximum(below, 1e-300))
