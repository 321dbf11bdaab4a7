"""Pairs that say nothing about how dependence fades with distance."""

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.geometry.pairs import Pairs

_SAME_SCORE = _SAME_PLACE = 1e-9  # These allow for rounding only. The second is a share of the longest distance.
# Continuous scores never agree by chance, but two independent series of n ranks do once in n!: in 3.6 million for 10.
_YEARS_TO_MATCH, _YEARS_TO_MATCH_IF_DISCRETE = 3, 10
_BLOCK = 2**16


@np.errstate(invalid="ignore")  # Gaps written by R are signalling NaNs.
def usable_pairs(scores: Floats, pairs: Pairs, values: Floats | None = None) -> tuple[Pairs, dict[str, Pairs]]:
    """The pairs to fit, and those left out by reason. Only reasons that occur are listed.

    - `"same_place"`: at distance zero the model has no density.
    - `"no_common_year"`.
    - `"same_series"`: one series is a copy of the other, as after nearest-neighbour regridding. They agree in every
      common year, of which there are at least 3. Ranks agree by chance in a short record, so they need 10.

    Smooth margins give a copied series other scores than its original. With `values`, the maxima are compared too,
    and a copy with an offset or in other units is found.
    """
    common, same = common_records(scores, pairs)[0], _never_differ(scores, pairs)
    needed = _YEARS_TO_MATCH_IF_DISCRETE if same.any() and _are_ranks(scores) else _YEARS_TO_MATCH
    copied = same & (common >= needed)
    if values is not None:
        copied |= _are_proportional(values, pairs) & (common >= _YEARS_TO_MATCH_IF_DISCRETE)
    distance = pairs.distance
    reasons = {
        "same_place": distance <= _SAME_PLACE * distance.max(initial=0),
        "no_common_year": common == 0,
        "same_series": copied,
    }
    keep, excluded = np.ones(len(pairs), dtype=bool), {}
    for reason, applies in reasons.items():
        if (applies & keep).any():
            excluded[reason] = pairs.take(applies & keep)
            keep &= ~applies
    return pairs.take(keep) if excluded else pairs, excluded


def common_records(scores: Floats, pairs: Pairs) -> tuple[Array, Floats]:
    """The number of records that each pair has in common, and the summed weight of each record's pairs."""
    present, size = np.ascontiguousarray(np.isfinite(scores).T), max(_BLOCK // max(len(scores), 1), 1)
    whole, common = np.asarray(present.all(axis=1)), np.full(len(pairs), len(scores), dtype=np.int32)
    has_gap = ~(whole[pairs.first] & whole[pairs.second])
    gappy, weight = np.flatnonzero(has_gap), np.full(len(scores), pairs.weight[~has_gap].sum())
    for start in range(0, len(gappy), size):
        block = gappy[start : start + size]
        both = present[pairs.first[block]] & present[pairs.second[block]]
        common[block] = both.sum(axis=1)
        weight += np.einsum("p,pr->r", pairs.weight[block], both)
    return common, weight


def _never_differ(scores: Floats, pairs: Pairs) -> Array:
    """For each pair, whether its series agree in every common record. Most are cleared by the first."""
    left, same = np.arange(len(pairs)), np.zeros(len(pairs), dtype=bool)
    for record in scores:
        left = left[~(np.abs(record[pairs.first[left]] - record[pairs.second[left]]) > _SAME_SCORE)]
    same[left] = True
    return same


def _are_proportional(values: Floats, pairs: Pairs) -> Array:
    """For each pair, whether one series is a linear function of the other, to single precision."""
    series, size = np.ascontiguousarray(values.T), max(_BLOCK // len(values), 1)
    same = np.empty(len(pairs), dtype=bool)
    for start in range(0, len(pairs), size):
        block = slice(start, start + size)
        both = np.stack([series[pairs.first[block]], series[pairs.second[block]]])
        common = ~np.isnan(both).any(axis=0)
        mean = np.sum(both, axis=2, where=common, keepdims=True) / np.maximum(common.sum(axis=1, keepdims=True), 1)
        a, b = np.where(common, both - mean, 0)
        same[block] = (a * b).sum(axis=1) > (1 - 1e-9) * np.sqrt((a * a).sum(axis=1) * (b * b).sum(axis=1))
    return same


def _are_ranks(scores: Floats) -> bool:
    """Whether most scores are an average rank over (n + 1)."""
    present = np.isfinite(scores)
    halves = (2 * scores * (present.sum(axis=0) + 1))[present]
    return bool(2 * np.count_nonzero(np.abs(halves - np.round(halves)) < 1e-4) > len(halves))
