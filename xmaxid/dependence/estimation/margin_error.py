"""What each year does to the dependence through the margins, which were estimated from the same years.

A year of large values widens the fitted margins, which draws all other years' scores together and so strengthens
their dependence. Nearby sites share such years, so this error does not average out over the pairs (Genest, Ghoudi
and Rivest 1995, Biometrika 82, 543-552). Here a fit of the margins is taken to set the mean, the spread and the
skewness of each site's normal scores.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from xmaxid.arrays import Floats
from xmaxid.dependence.estimation.search import Objective, some_pairs
from xmaxid.dependence.estimation.search_space import Space
from xmaxid.dependence.likelihood import PairData
from xmaxid.dependence.parameter_checks import range_names

_PAIR_YEARS = 30_000  # They give three slopes, each an average over all of them, to a few per cent.
_STEP = 0.01  # In normal scores. It is far above rounding, even in single precision.


@np.errstate(invalid="ignore")  # Gaps written by R are signalling NaNs.
def gradients_through_margins(data: PairData, space: Space, x: Floats) -> Floats:
    """By cluster, what to add to its gradient. `data` is standardised."""
    few, z = some_pairs(data, _PAIR_YEARS), ndtri(data.scores)
    present, scale = np.isfinite(z), data.record_weight.sum() / few.record_weight.sum()
    years, pairs = present.sum(axis=0), data.pairs
    share = years * sum(np.bincount(end, pairs.weight, len(years)) for end in (pairs.first, pairs.second))
    share = share / share.sum()
    by_site = _site_columns(data, space, share)
    intercept = space.names.index(name) if (name := range_names(())[0]) in space.names else None
    here, added = Objective(few, space)(x, quick=True).gradient, np.zeros((len(z), len(x)))
    for change, moment in ((1, z), (z, z**2 / 2), (z**2 - 1, (z**3 - 3 * z) / 6)):
        moved = np.clip(ndtr(z + _STEP * change), np.nanmin(data.scores) / 2, (1 + np.nanmax(data.scores)) / 2)
        slope = scale * (Objective(replace(few, scores=moved), space)(x, quick=True).gradient - here) / _STEP
        moment = np.where(present, moment - np.nansum(moment, axis=0) / np.maximum(years, 1), 0)
        errors = -moment * share / np.maximum(years, 1)
        added += np.outer(errors.sum(axis=1), slope)
        if intercept is not None:  # An error at some sites does to their range what one at all does to the intercept.
            added += slope[intercept] * errors @ by_site
    return data.by_cluster(added)


def _site_columns(data: PairData, space: Space, share: Floats) -> Floats:
    """As [site, coordinate], each site's mean of a column less the mean of all; zero for other parameters."""
    result, present = np.zeros((len(share), len(space.names))), np.isfinite(data.scores)
    for name, column in zip(range_names(data.columns)[1:], data.columns.values(), strict=True):
        if name in space.names and column.shape[1] > 1:
            means = np.where(present, column, 0).sum(axis=0) / np.maximum(present.sum(axis=0), 1)
            result[:, space.names.index(name)] = means - share @ means
    return result
