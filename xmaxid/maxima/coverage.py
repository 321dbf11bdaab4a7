"""The share of a block's extremes that its days with data can be expected to hold.

A block is divided into *parts* of half a month. If extremes arrive in each part at a rate of its own, the maximum of a
block with gaps has the distribution G^f, where f is the share of the whole rate that lies in the days with data. It
falls in each part in proportion to the rate times those days. So the dates of a site's own extremes give the rates,
also where the same month is missing in most years.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import softmax

from xmaxid.arrays import Array, Floats

BANDWIDTHS = (10 / 365, 20 / 365, 40 / 365, np.inf)
"""In years. The rates are smoothed over each of these, from a sharp season to none. Each counts by how well it
predicts extremes that were left out, so a short record, or one without a season, weighs all days about alike."""
PRIOR_CREDENCE = (1 / 6, 1 / 6, 1 / 6, 1 / 2)  # Before any date is seen, a season is as likely as none.
PRIOR_EXTREMES = 1
"""So many extremes are imagined evenly through the block. Every day then has some weight, and a part that was never
observed has about the average."""
TOLERANCE, MOST_ROUNDS = 0.01, 12
"""Rates and shares are fitted in turn, at each site until no share moves by more than this."""
DECIMALS = 9  # Further ones would change with the chunks, and keep a whole year from having exactly 1.


def weighted_coverage(missing: Array, part_of_extreme: Array, lengths: Floats, years: float) -> Floats:
    """f for each [year, site].

    `missing` [year, site, part] is the share of each part that has no data, and `part_of_extreme` [year, site] is -1
    where it tells nothing. The parts have these `lengths`, and a block lasts so many `years`.
    """
    count, lengths = len(lengths), lengths / lengths.sum()
    is_dated = part_of_extreme >= 0
    cells = (part_of_extreme + count * np.arange(missing.shape[1]))[is_dated]
    extremes = np.bincount(cells, minlength=count * missing.shape[1]).reshape(-1, count)
    # Most years are whole, and have the share 1 whatever the rates. From here on, sites come first.
    has_gaps = missing.any(axis=(1, 2))
    whole, own_part = is_dated[~has_gaps].sum(axis=0), part_of_extreme[has_gaps].T
    present = np.ascontiguousarray(1 - missing[has_gaps].swapaxes(0, 1))
    kernels = _kernels(lengths, years)
    shares, is_moving = np.einsum("syp,p->sy", present, lengths), np.ones(len(extremes), bool)
    for _ in range(MOST_ROUNDS):
        inverse = np.divide(1, shares, out=np.zeros_like(shares), where=(own_part >= 0) & (shares > 0))
        exposure = lengths * (whole[:, None] + np.einsum("sy,syp->sp", inverse, present))
        smoothed = _Smoothed.of(extremes, exposure, kernels)
        rates = smoothed.rates()
        later = np.einsum("syp,sp->sy", present, _weights(rates, lengths))
        is_moving &= np.abs(later - shares).max(axis=1) > TOLERANCE
        if not is_moving.any():
            break
        shares[is_moving] = later[is_moving]
    # A year is judged by the other years alone, or the days around its own extreme would seem to matter most.
    of_others = smoothed.rates_without(own_part)
    coverage = np.ones(part_of_extreme.shape)
    coverage[has_gaps] = (((present * of_others) @ lengths) / (of_others @ lengths)).T
    return coverage.round(DECIMALS)


def _weights(rates: Floats, lengths: Floats) -> Floats:
    return np.asarray(rates * lengths / (rates @ lengths)[..., None])


def _kernels(lengths: Floats, years: float) -> Floats:
    """[bandwidth, part, part], with the weights of each part's neighbours down a column. The year is a circle."""
    middles = (np.cumsum(lengths) - lengths / 2) * years
    apart = np.abs(middles[:, None] - middles)
    kernels = np.exp(-0.5 * (np.minimum(apart, 1 - apart) / np.array(BANDWIDTHS)[:, None, None]) ** 2)
    return np.asarray(kernels / kernels.sum(axis=1, keepdims=True))


@dataclass(frozen=True)
class _Smoothed:
    """Numbers of extremes on [bandwidth, site, part], with the imagined ones. A rate is one over another."""

    found: Floats
    expected: Floats
    """Under an even rate."""
    expected_of_others: Floats
    """The same, in all years but one."""
    kernels: Floats
    credence: Floats
    """[bandwidth, site, 1], adding up to 1 at each site."""

    @classmethod
    def of(cls, extremes: Array, exposure: Floats, kernels: Floats) -> Self:
        prior, count = PRIOR_EXTREMES / extremes.shape[1], extremes.sum(axis=1)
        found, expected = extremes @ kernels + prior, exposure @ kernels + prior
        of_others = (expected - prior) * (1 - 1 / np.maximum(count, 1))[:, None] + prior
        # The log-likelihood of each extreme's part under the rates of the other years.
        own = np.diagonal(kernels, axis1=1, axis2=2)[:, None] * (extremes > 0)
        scores = np.einsum("sp,bsp->bs", extremes, np.log((found - own) / of_others))
        scores -= count * np.log(np.where(count > 0, np.einsum("bsp,sp->bs", found / expected, exposure), 1))
        scores += np.log(PRIOR_CREDENCE)[:, None]
        return cls(found, expected, of_others, kernels, softmax(scores, axis=0)[..., None])

    def rates(self) -> Floats:
        return np.asarray((self.credence * self.found / self.expected).sum(axis=0))

    def rates_without(self, parts: Array) -> Floats:
        """[site, year, part], each without one extreme that fell in `parts` [site, year], or none for -1."""
        scales = self.credence / self.expected_of_others
        kernels = np.pad(self.kernels, ((0, 0), (0, 1), (0, 0)))
        by_part = (scales * self.found).sum(axis=0)[:, None] - np.einsum("bsp,bop->sop", scales, kernels)
        return np.asarray(by_part[np.arange(len(parts))[:, None], parts])
