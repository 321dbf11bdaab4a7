"""How much more the mean of some stand-ins varies than the mean of all the sites that they stand for.

The variance of a mean is a sum over pairs of sites, of their two weights times their correlation. So it is enough to
know how much weight the pairs have at each distance.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.interpolate import BSpline
from scipy.sparse import csr_array

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.summaries import pair_coefficient
from xmaxid.margins.distribution import gumbel_to_score

GUMBELS = np.arange(-3.0, 15, 0.75)
"""The Gumbel values at which a site's distribution is read. A sum over them gives its mean to 1e-4 of its scale."""
CHANCES = np.exp(-GUMBELS - np.exp(-GUMBELS)) / np.exp(-GUMBELS - np.exp(-GUMBELS)).sum()
"""Of each of the `GUMBELS`."""
_WITH_DEPENDENCE = slice(2, 13)  # Of the `GUMBELS`. The others hold under 1% of the chance.
_SCORES = gumbel_to_score(GUMBELS[_WITH_DEPENDENCE])
_DISTANCES = np.geomspace(1e-5, 1, 48)  # As shares of the longest.
_RANGE_RATIOS = np.exp(np.append(0, np.geomspace(0.02, 4, 12)))  # Sites with unlike ranges are less dependent.
_SAMPLED_PAIRS = 60_000  # They give the ratio of the variances to about 0.2%.


class PairWeights(NamedTuple):
    """The weight of the pairs `of_all` sites and `of_few`: of a site with itself, and then [range ratio, distance].

    Distances are shares of the `longest`. They are stretched where the range is shorter than the area's typical one.
    """

    of_all: Floats
    of_few: Floats
    longest: float

    @classmethod
    def of(cls, points: Floats, relative_ranges: Floats, weights: Floats, standing: Array) -> Self:
        """`standing` has, for each of an area's sites, the one that stands for it."""
        stand_ins, patch = np.unique(standing, return_inverse=True)
        shares = np.bincount(patch, weights)
        longest = max(float(np.linalg.norm(np.ptp(points, axis=0)) / relative_ranges.min()), 1e-9)

        def tabled(own: Array, first: Array, second: Array, products: Array) -> Floats:
            one, other = relative_ranges[first], relative_ranges[second]
            distances = np.linalg.norm(points[first] - points[second], axis=1) / np.sqrt((one**2 + other**2) / 2)
            rows = _between(np.maximum(one / other, other / one), _RANGE_RATIOS)
            table = rows.T.multiply(products) @ _between(distances / longest, _DISTANCES)
            return np.append(own @ own, table.toarray())

        one, other = np.triu_indices(len(shares), 1)
        of_few = tabled(shares, stand_ins[one], stand_ins[other], 2 * shares[one] * shares[other])
        return cls(tabled(weights, *_sampled_pairs(weights, patch)), of_few, longest)

    def damping(self, parameters: Parameters, typical_range: float, nugget: Floats, levels: Floats) -> float:
        """The standard deviation of the mean of all, over that of the few. A usual site has these `levels`."""
        (used,) = np.nonzero((self.of_all + self.of_few)[1:])
        ratios, distances = _RANGE_RATIOS[used // len(_DISTANCES), None], _DISTANCES[used % len(_DISTANCES), None]
        shorter = typical_range * np.sqrt(2 / (1 + ratios**2))
        theta = pair_coefficient(parameters, _SCORES, self.longest * distances, shorter, shorter * ratios, nugget)
        correlation = np.zeros(len(self.of_all))
        correlation[0], correlation[1 + used] = 1, _correlation(theta, levels)
        return float(np.sqrt(self.of_all @ correlation / (self.of_few @ correlation)))


def _between(values: Floats, knots: Floats) -> csr_array:
    """The weights [value, knot] of linear interpolation."""
    return BSpline.design_matrix(values.clip(knots[0], knots[-1]), np.pad(knots, 1, "edge"), 1)


def _sampled_pairs(weights: Floats, patch: Array) -> tuple[Array, Array, Floats]:
    """Pairs of different sites, with weights that stand for all: each site in its own patch, and each two patches."""
    order, shares = np.argsort(patch, kind="stable"), np.bincount(patch, weights)
    ends, patch_starts = np.cumsum(weights[order]), np.cumsum(shares) - shares
    bits = np.random.PCG64(0)  # NumPy guarantees the raw bits, unlike a Generator's values.

    def within(widths: Floats) -> Floats:
        return np.asarray(widths * (bits.random_raw(len(widths)) / 2.0**64))

    def site_at(positions: Floats) -> Array:
        """The sites lie along a line, patch by patch, each as wide as its weight."""
        return np.asarray(order[np.searchsorted(ends[:-1], positions, "right")])

    own, others = weights[order], shares[patch[order]] - weights[order]
    positions = patch_starts[patch[order]] + within(others)
    partners = site_at(np.where(positions < ends - own, positions, positions + own))
    times = 1 + 2 * _SAMPLED_PAIRS // len(shares) ** 2
    one, other = np.repeat(np.triu_indices(len(shares), 1), times, axis=1)
    first, second = (site_at(patch_starts[side] + within(shares[side])) for side in (one, other))
    products = np.append(own * others, 2 * shares[one] * shares[other] / times)
    return np.append(order, first), np.append(partners, second), products


def _correlation(theta: Floats, levels: Floats) -> Floats:
    """Of the values of two sites, from their mean absolute difference, which follows from θ [pair, score].

    It is 1 less the square of that difference over the difference of independent sites. That is exact for a normal
    pair, and for a logistic pair of Gumbel values.
    """
    rises = np.gradient(levels)[_WITH_DEPENDENCE]
    return np.asarray(1 - ((_SCORES - _SCORES**theta) @ rises / ((_SCORES - _SCORES**2) @ rises)) ** 2)
