"""The score of each day within its season."""

from typing import NamedTuple

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.days.likelihood import censored
from xmaxid.days.margins import FEWEST_DAYS, ordered_around
from xmaxid.days.season import SeasonDays

# The days around a half month rank its highest ones so roughly that the rarest storms seem smaller than they are. So
# above this score, days are ranked among more, by their excess in units of its mean. A tenth of the days give that
# mean to about a tenth.
_TAIL = 0.9
_TAIL_REACH = 46  # Days to either side. The shape of the tail changes over the year, and little within a quarter.


class Ranked(NamedTuple):
    """Scores [year, day, site] within the season: plain, and `censored` as the likelihood takes them."""

    scores: Array
    censored: Array


class _HalfMonth(NamedTuple):
    """Which days are its `own`, which lie `within_quarter`, and the values around it as `samples` [site, rank]."""

    own: Array
    within_quarter: Array
    samples: Array


def ranked(reduced: Array, season: SeasonDays) -> Ranked:
    """Each value's score among the days around its half month. Equal values share one, and the lowest count as dry."""
    half_months = [
        _HalfMonth(
            season.half_month == index,
            season.days_around(index, _TAIL_REACH),
            ordered_around(reduced, season, index),
        )
        for index in range(2 * len(season.months))
    ]
    scores, marked = np.empty((2, *reduced.shape), np.float32)
    for site in range(reduced.shape[2]):
        found, dry_share = _site_scores(reduced[:, :, site].copy(), site, half_months)
        scores[:, :, site] = found
        marked[:, :, site] = censored(found, dry_share)
    return Ranked(scores, marked)


def _site_scores(values: Array, site: int, half_months: list[_HalfMonth]) -> tuple[Floats, Floats]:
    """The scores of one site's values [year, day], and each day's chance to be dry."""
    scores, excess = np.full((2, *values.shape), np.nan)
    dry_share, tail_share = np.zeros((2, values.shape[1]))
    for own, _, samples in half_months:
        sample = samples[site][np.isfinite(samples[site])]
        if len(sample) < FEWEST_DAYS:
            continue
        scores[:, own] = _share_below(sample, values[:, own])
        dry_share[own] = sample.searchsorted(sample[0], "right") / (len(sample) + 1)
        foot = sample[int(_TAIL * len(sample))]
        if (tail := sample[sample > foot]).size:
            tail_share[own] = len(tail) / len(sample)
            excess[:, own] = (values[:, own] - foot) / np.mean(tail - foot)

    year, day = np.nonzero(excess > 0)
    rising = np.argsort(excess[year, day])
    year, day = year[rising], day[rising]
    excess = excess[year, day]
    for own, within_quarter, _ in half_months:
        is_own = own[day]
        within_tail = _share_below(excess[within_quarter[day]], excess[is_own])
        scores[year[is_own], day[is_own]] = 1 - tail_share[day[is_own]] * (1 - within_tail)
    return scores, dry_share


def _share_below(sample: Array, values: Array) -> Floats:
    """Of a rising sample, in which equal values count by half."""
    rank = (sample.searchsorted(values, "left") + sample.searchsorted(values, "right")) / 2
    return np.where(np.isnan(values), np.nan, rank / len(sample))
