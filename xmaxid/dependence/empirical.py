"""Extremal coefficients estimated from scores, with no model. NaN is a gap.

At a given q the estimate is log P(all scores ≤ q) / log q, with each site's own share of years at or below q in place
of q. That removes the sampling error of the margins: identical series give exactly 1. Without q it is the
F-madogram estimate, which assumes that θ is the same at every q. Neither is clipped to [1, number of sites].
"""

import numpy as np

from xmaxid.arrays import Array, Floats

_CHUNK = 1_000_000  # Scores gathered at a time.


def pair_coefficients(scores: Floats, first: Array, second: Array, q: float | None) -> tuple[Floats, Array]:
    """θ of each pair of the sites of `scores[record, site]`, and the number of years that the two share.

    θ is NaN without a common year. With q it is also NaN if no year has both sites at or below q, or if every year has.
    """
    pairs = np.stack([first, second]).astype(np.intp)
    theta, years = np.empty(pairs.shape[1]), np.empty(pairs.shape[1], np.int64)
    step = max(1, _CHUNK // max(1, 2 * len(scores)))
    for start in range(0, len(theta), step):
        part = slice(start, start + step)
        theta[part], years[part] = _coefficients(scores[:, pairs[:, part]], q)
    return theta, years


def set_coefficient(scores: Floats, q: float | None) -> tuple[float, int]:
    """θ of all the sites of `scores[record, site]`, and the number of years in which none has a gap."""
    theta, years = _coefficients(scores[:, :, None], q)
    return float(theta[0]), int(years[0])


@np.errstate(divide="ignore", invalid="ignore")
def mean_gap(scores: Floats, first: Array, second: Array, q: float, fitted: Floats) -> tuple[float, float]:
    """The mean of θ less `fitted` over pairs, weighted by their years, and its standard error.

    A jackknife over years gives the error, since pairs share their years, and takes off the bias of the logarithm.
    """
    complete = ~np.isnan(scores[:, first] + scores[:, second])
    one, other = ((scores[:, end] <= q) & complete for end in (first, second))
    parts = (part[complete.any(axis=1)] for part in (complete, one & other, one, other))
    # The first row counts all years, and each later row all but one.
    years, both, *each = (part.sum(axis=0) - np.pad(part, ((1, 0), (0, 0))) for part in parts)
    gaps = 2 * np.log(both / years) / np.log(each[0] * each[1] / years**2) - fitted
    weights = years[0] * np.isfinite(gaps).all(axis=0)
    whole, *rest = np.where(weights > 0, gaps, 0) @ weights / weights.sum()
    if len(rest) < 2:
        return np.nan, np.nan
    return float(whole - (len(rest) - 1) * (np.mean(rest) - whole)), float(np.sqrt((len(rest) - 1) * np.var(rest)))


def _coefficients(scores: Floats, q: float | None) -> tuple[Floats, Array]:
    """From scores[record, site, set]."""
    largest = scores.max(axis=1)
    complete = ~np.isnan(largest)
    years = complete.sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        if q is None:
            # The largest of θ independent scores has mean θ / (θ + 1).
            mean = 0.5 + np.where(complete, largest - scores.mean(axis=1), 0).sum(axis=0) / years
            theta = np.where(mean < 1, mean / (1 - mean), np.nan)
        else:
            share_below = ((scores <= q) & complete[:, None]).sum(axis=0) / years
            theta = np.log((largest <= q).sum(axis=0) / years) / np.log(share_below).mean(axis=0)
    return np.where(np.isfinite(theta), theta, np.nan), years
