"""How well models near a fitted one would predict years that they have not seen, with no further evaluation.

Near a point, each year's log-likelihood is a quadratic with its own gradient and its share of the information. So a
refit without one year, with any penalty and with any parameters held, is one Newton step.
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import softmax

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.estimation.search import PointByCluster
from xmaxid.dependence.estimation.search_space import OFFSETS, Space
from xmaxid.dependence.estimation.uncertainty import firm_inverse, repetition
from xmaxid.dependence.likelihood import PairData
from xmaxid.dependence.parameter_checks import OPTIONAL

# The strengths of a penalty that are tried, against the information on the smoothest column. They run from a flat
# spline to an all but free one, in steps of 1.8, which is fine enough for so broad an optimum.
_STRENGTHS = np.geomspace(1e3, 1e-6, 37)
# Plain cross-validation now and then picks far too rough a fit. Counting each degree of freedom 1.4 times prevents
# that at little cost (Kim and Gu 2004, J. R. Statist. Soc. B 66, 337-356).
CAUTION = 0.4
_LEAST_PENALTY = 1e-4  # As a share of the information. It keeps columns apart that the data cannot tell apart.


def neutral_steps(space: Space, option: str, x: Floats) -> dict[int, float]:
    """By coordinate, the step that takes back one of the `OPTIONAL` freedoms."""
    own = [space.names.index(name) for name in OPTIONAL[option]]
    if option == "nugget":  # The likelihood is nearer to a quadratic in the nugget itself than in its coordinate.
        slopes = {space.names.index(name): 0.0 for name in space.nugget_slopes}  # Without a nugget they do nothing.
        return {own[0]: OFFSETS[option] / np.exp(x[own[0]]) - 1, **slopes}
    return {at: -x[at] for at in own}


class LeftOutYears:
    """The quadratic model around a `point` that has no penalty. Penalties here are by coordinate, as in a `Space`."""

    def __init__(self, point: PointByCluster, space: Space, data: PairData) -> None:
        self.point, self.space, self.data = point, space, data
        self.weight = data.cluster_weight.sum()
        self.share = data.cluster_weight[:, None] / self.weight
        x, gradient = point.x, point.gradient
        blocked = ((x <= space.lower) & (gradient <= 0)) | ((x >= space.upper) & (gradient >= 0))
        self.on_bounds = dict.fromkeys(np.flatnonzero(blocked).tolist(), 0.0)

    def _steps(self, gradients: Floats, penalty: Floats, held: Mapping[int, float]) -> Floats:
        """For each row of `gradients`, the step to the top, given the steps of the `held` coordinates."""
        held, steps = {**self.on_bounds, **held}, np.zeros(gradients.shape)
        steps[:, list(held)] = list(held.values())
        free = np.setdiff1d(np.arange(len(self.point.x)), list(held))
        curvature = self.point.information + np.diag(self.weight * penalty)
        slopes = gradients - self.weight * penalty * self.point.x - steps @ curvature
        steps[:, free] = slopes[:, free] @ firm_inverse(curvature[np.ix_(free, free)], self.data)
        return steps

    def top(self, penalty: Floats, held: Mapping[int, float]) -> Floats:
        """Where a fit to all the years would end."""
        (step,) = self._steps(self.point.gradient[None], penalty, held)
        return np.clip(self.point.x + step, self.space.lower, self.space.upper)

    def gain(self, penalty: Floats, held: Mapping[int, float]) -> float:
        """The log-likelihood of each year under a fit to the others, summed, less that at the point."""
        others = (self.point.gradient - self.point.by_cluster) / np.maximum(1 - self.share, 1e-9)
        steps = self._steps(others, penalty, held)
        return float(np.sum(steps * (self.point.by_cluster - self.share * steps @ self.point.information / 2)))

    def merit(self, penalty: Floats, held: Mapping[int, float]) -> float:
        """The gain, less a further share of what a fit gains on its own years over unseen ones."""
        gain = self.gain(penalty, held)
        return gain - CAUTION * (self.rise(penalty, held) - gain)

    def rise(self, penalty: Floats, held: Mapping[int, float]) -> float:
        """The log-likelihood of a fit to all the years, less that at the point."""
        (step,) = self._steps(self.point.gradient[None], penalty, held)
        return float(step @ (self.point.gradient - self.point.information @ step / 2))

    def worth(self, penalty: Floats, own: list[int]) -> tuple[float, float]:
        """The gain of freeing the coordinates `own` from zero, and its merit in units of a true log-likelihood."""
        held = {at: -self.point.x[at] for at in own}
        gain, merit = (measure(penalty, {}) - measure(penalty, held) for measure in (self.gain, self.merit))
        return gain, merit / max(self.repetition(penalty, np.array(own)), 1e-300)

    def repetition(self, penalty: Floats, own: Array) -> float:
        """The gain that stands for 1 in a true log-likelihood, for the coordinates `own`."""
        inverse = firm_inverse(self.point.information + np.diag(self.weight * penalty), self.data)
        return repetition(self.point, inverse, own, self.data.cluster_weight)

    def mean_information(self, own: list[int]) -> float:
        """What an average pair-year knows of the coordinates `own`. A penalty's strength is relative to it."""
        return float(np.diag(self.point.information)[own].mean() / self.weight)

    def doubt(self, roughness: Floats, own: list[int], chosen: Floats | None) -> Floats:
        """What not knowing their smoothness adds to the covariance of the coordinates `own`.

        Their fit had the penalty `chosen`; without one they were held at zero. Its covariance takes that smoothness
        as known. Here every strength of the `roughness` is weighed by its marginal likelihood, under a flat prior on
        the spline's standard deviation (Gelman 2006, Bayesian Analysis 1, 515-534), and the squared error of the fit
        is averaged over them.
        """
        penalties = np.zeros((len(_STRENGTHS), len(self.point.x)))
        scaled = roughness / roughness[roughness > 0].min()
        penalties[:, own] = self.mean_information(own) * (_LEAST_PENALTY + _STRENGTHS[:, None] * scaled)
        unit = max(self.repetition(penalties[len(penalties) // 2] if chosen is None else chosen, np.array(own)), 1e-300)

        def posterior(penalty: Floats) -> tuple[Floats, Floats, float]:
            """The mean and the covariance of those coordinates, and the log marginal likelihood."""
            (step,) = self._steps(self.point.gradient[None], penalty, {})
            top, total = self.point.x + step, self.weight * penalty
            height = step @ (self.point.gradient - self.point.information @ step / 2) - total @ top**2 / 2
            inverse = firm_inverse(self.point.information + np.diag(total), self.data)[np.ix_(own, own)]
            volume = np.log(total[own]).sum() + np.linalg.slogdet(inverse)[1]
            return top[own], unit * inverse, height / unit + volume / 2

        means, covariances, heights = map(np.array, zip(*map(posterior, penalties), strict=True))
        weights = softmax(heights - np.log(_STRENGTHS) / 2)
        fitted, known, _ = (0.0, 0.0, 0.0) if chosen is None else posterior(chosen)
        gaps = means - fitted
        return np.asarray(np.tensordot(weights, covariances, 1) + (gaps.T * weights) @ gaps - known)

    def best_penalty(self, roughness: Floats, held: Mapping[int, float]) -> Floats:
        """The sum of multiples of the rows of `roughness[penalty, spline column]` with the most merit."""
        if not roughness.size:
            return np.zeros(len(self.point.x))
        rows = np.pad(roughness, ((0, 0), (self.space.splines.start, 0)))
        information = np.diag(self.point.information) / self.weight
        rows *= [[information[row > 0].mean() / row[row > 0].min()] for row in rows]
        least, strengths = _LEAST_PENALTY * information * rows.any(axis=0), np.ones(len(rows))
        for at in list(range(len(rows))) * (1 if len(rows) == 1 else 3):
            tried = np.where(np.arange(len(rows)) == at, _STRENGTHS[:, None], strengths)
            strengths = tried[np.argmax([self.merit(least + one @ rows, held) for one in tried])]
        return np.asarray(least + strengths @ rows)
