"""The likelihood of a second site on the days when a first is extreme, for the engine of `dependence/estimation`.

A score of at most a half marks a censored day: its true score is known only to be under 1 less that.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.days.law import RARITY_STEP, WEIGHTS, Law, upper_half
from xmaxid.days.season import SeasonDays
from xmaxid.dependence.likelihood import PairData
from xmaxid.dependence.range_model import WAVE, RangeModel, has_wave
from xmaxid.geometry.pairs import Pairs
from xmaxid.geometry.sampling import even_positions
from xmaxid.kernels.density.pair_days import fill_pair_days

THRESHOLD = 0.98
"""A day is extreme at a site above this score within its season: about seven days a year."""
# A lower day adds little to a storm. Taken exactly, such days would be most of the evidence, and would set the shape of
# the dependence in place of the high ones: distant sites were then extreme together too often.
_LEAST_EXACT = 0.8
_HIGH = 0.9  # Near the threshold, and yet passed on some days of every season.
_HIGHEST = 1 - 1e-6  # Single precision can still tell it from 1.
_MOST_PAIR_DAYS = 100_000  # More add time and no precision, since the number of storms limits that.
_MOST_PAIRS = 600  # With these, each pair still has over 150 days.


def censored(scores: Floats, dry_share: Floats) -> Floats:
    """The scores with the mark of censoring on the days that are dry or not among the highest."""
    limit = np.maximum(dry_share, _LEAST_EXACT)
    return np.where(scores <= limit, 1 - limit, scores)


def _without_trends(scores: Array, trends: Covariates) -> Array:
    """`censored` scores [year, day, site] that are as often high in every climate. Each of `trends` is [year, 1].

    Days need not follow the trend of the yearly maxima, which is also uncertain. All sites would then be high together
    in some decades, which would pass for a longer range in those.
    """
    counts = np.isfinite(scores).sum(axis=(1, 2))
    if not trends or np.count_nonzero(counts) <= len(trends) + 1:
        return scores
    seen = counts > 0
    shares = (np.count_nonzero(scores > _HIGH, axis=(1, 2))[seen] + 0.5) / (counts[seen] + 1)
    design = np.hstack(list(trends.values()))[seen].astype(float)
    weights = np.sqrt(counts[seen])
    design -= np.average(design, axis=0, weights=counts[seen])
    shifts = np.zeros(len(scores), scores.dtype)
    shifts[seen] = design @ np.linalg.lstsq(weights[:, None] * design, weights * ndtri(shares))[0]
    result = np.empty_like(scores)
    for year, (own, shift) in enumerate(zip(scores, shifts, strict=True)):
        moved = ndtr(ndtri(np.maximum(own, 1 - own)) - shift).clip(0.5, _HIGHEST)
        result[year] = np.where(own > 0.5, moved, 1 - moved)
    return result


def pair_terms(
    shape: tuple[float, float, float],
    scores: Floats,
    first: Array,
    second: Array,
    c: Floats,
    d: Floats,
    *,
    gradient: bool,
) -> Floats:
    """As a `Family`'s: the log-likelihood of each second score given the first, less that under independence."""
    alpha, beta, power = shape
    law, rarities = Law.of(alpha, beta), -np.log(2 * np.minimum(scores, 1 - scores)) / RARITY_STEP
    decay = np.exp(np.minimum(power * law.log_magnitudes, 100))  # Far beyond any correlation, and still finite.
    nodes = np.array([WEIGHTS, 1 / law.magnitudes, decay, law.log_magnitudes, *law.slopes])
    terms = np.empty((6, len(first)))
    fill_pair_days(nodes, power, upper_half(alpha, beta), scores, rarities, first, second, c, d, terms)
    return terms if gradient else terms[:1]


def few_pairs(pairs: Pairs) -> Pairs:
    """As many as a fit needs, with the same spread of distances."""
    return pairs.take(np.argsort(pairs.distance, kind="stable")[even_positions(len(pairs), _MOST_PAIRS)])


@dataclass(frozen=True)
class PairDays:
    """The days on which a site of a pair is extreme, as `data` with no covariates.

    Each pair gets two columns of its own, in which its days of a year follow each other. So the matrix holds little
    besides the pair-days that count. The first column has the extreme score, whichever site it is from, since the
    density does not change when two sites swap their ranges. `day` [row, column] is each score's day of the season.
    """

    data: PairData
    day: Array
    season: SeasonDays

    @classmethod
    def of(cls, scores: Array, pairs: Pairs, season: SeasonDays, trends: Covariates) -> Self:
        """From `censored` scores [year, day, site], less any `trends` that are left in them."""
        scores = _without_trends(scores, trends)
        by_site = np.ascontiguousarray(scores.reshape(-1, scores.shape[2]).T)
        pair, time, extreme, other = _thinned_days(by_site, pairs)
        year, day = np.divmod(time, len(season))
        pair_year = pair * len(scores) + year
        most_a_year = 2 * len(season)  # Both sites of a pair may be extreme on one day.
        place_in_year = np.arange(len(pair)) - np.searchsorted(pair_year, pair_year)
        rows, row = np.unique(year * most_a_year + place_in_year, return_inverse=True)

        packed, days = np.full((len(rows), len(pairs), 2), np.nan), np.zeros((len(rows), len(pairs), 2), np.int16)
        packed[row, pair] = np.column_stack([by_site[extreme, time], by_site[other, time]])
        days[row, pair] = day[:, None]
        own, shape = 2 * np.arange(len(pairs), dtype=np.int32), (len(rows), 2 * len(pairs))
        data = PairData(
            packed.reshape(shape),
            {},
            replace(pairs, first=own, second=own + 1),
            cluster=rows // most_a_year,
            density=pair_terms,
            site_of=np.column_stack([pairs.first, pairs.second]).ravel(),
        )
        return cls(data, days.reshape(shape), season)

    def with_range(self, range_model: RangeModel, covariates: Covariates, of_nugget: Mapping[str, Floats]) -> PairData:
        """With the columns of a log range and of a nugget. The arguments hold matrices [year, site]."""
        columns = {name: self._packed(column) for name, column in range_model.columns(covariates).items()}
        if has_wave(range_model):
            columns |= {name: self.season.covariates[name][:, 0].take(self.day) for name in WAVE}
        of_nugget = {name: self._packed(column) for name, column in of_nugget.items()}
        return replace(self.data, columns=columns, nugget_columns=of_nugget)

    def _packed(self, column: Floats) -> Floats:
        column = column[self.data.cluster] if len(column) > 1 else column
        return column[:, self.data.site_of] if column.shape[1] > 1 else column


def _thinned_days(scores: Array, pairs: Pairs) -> tuple[Array, Array, Array, Array]:
    """From scores [site, time]: each pair-day's pair, time, extreme site and other site, by pair and time."""
    extreme_times, found = [np.flatnonzero(own > THRESHOLD) for own in scores], []
    for pair, ends in enumerate(zip(pairs.first, pairs.second, strict=True)):
        for extreme, other in (ends, ends[::-1]):
            times = extreme_times[extreme]
            times = times[np.isfinite(scores[other, times])]
            found.append(np.array(np.broadcast_arrays(pair, times, extreme, other), np.int32))
    every = np.concatenate(found, axis=1)
    pair, time, extreme, other = every[:, even_positions(every.shape[1], _MOST_PAIR_DAYS)]
    order = np.lexsort((time, pair))
    return pair[order], time[order], extreme[order], other[order]
