"""Whether unseen years favour the scale form over the shift form.

Each form is judged by a quick likeness of it, which needs no search: a mean for each site, one trend for all, and a
spread for each site that is shrunk towards the others'. In the scale form the trend and the spread are relative.
"""

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.margins.screening import SHORTEST

_FOLDS = 5  # As `validate` has by default.
_CLEAR = 2.0  # Standard errors of the gain, with years as clusters. Anything less is a tie.
_LOGISTIC_SCALE = 1 / np.log(4)  # Of a logistic law whose mean absolute deviation is 1.
_LEAST_FACTOR = 0.1  # A relative trend that is straight must still keep the mean above zero.


def favours_scale(values: Floats, years: Floats, on_a_tie: bool) -> bool:
    """For `values` [record, site] that are not negative, in `years` [record, 1]."""
    values = values[:, (values > 0).sum(axis=0) >= SHORTEST]
    _, year = np.unique(years[:, 0], return_inverse=True)
    gains = np.zeros(len(values))
    for fold in range(_FOLDS):
        unseen = year % _FOLDS == fold
        with np.errstate(all="ignore"):  # A site may have no years outside the fold.
            gain = _log_scores(values, years, unseen, True) - _log_scores(values, years, unseen, False)
        gains[unseen] = gain.sum(axis=1, where=np.isfinite(gain))
    by_year = np.bincount(year, gains)[np.unique(year[np.isfinite(values).any(axis=1)])]
    if len(by_year) < SHORTEST:
        return on_a_tie
    is_clear = abs(by_year.mean()) > _CLEAR * by_year.std(ddof=1) / np.sqrt(len(by_year))
    return bool(by_year.mean() > 0) if is_clear else on_a_tie


def _log_scores(values: Floats, years: Floats, unseen: Array, is_scale: bool) -> Floats:
    """The log density of the `unseen` records, but for a constant. The law is logistic, so no one value decides."""
    seen = np.isfinite(values) & ~unseen[:, None]
    count = seen.sum(axis=0)
    mean, times = values.sum(axis=0, where=seen) / count, years - (years * seen).sum(axis=0) / count
    unit = mean if is_scale else 1.0
    slope = np.nansum(times * (values - mean) / unit, where=seen) / np.sum(times**2, where=seen)
    expected = mean * np.maximum(1 + slope * times, _LEAST_FACTOR) if is_scale else mean + slope * times
    unit = expected if is_scale else np.ones_like(expected)
    spread = _shrunk(np.abs((values - expected) / unit).sum(axis=0, where=seen) / count, count)
    scale = _LOGISTIC_SCALE * spread * unit[unseen]
    distance = np.abs(values - expected)[unseen] / scale
    return np.asarray(-np.log(scale) - distance - 2 * np.log1p(np.exp(-distance)))


def _shrunk(spread: Floats, count: Array) -> Floats:
    """Towards their geometric mean, as far as chance explains their differences."""
    logs = np.log(spread)
    if (known := np.isfinite(logs)).sum() < 2:
        return spread
    noise = 0.75 / count  # The variance of the log of a mean absolute deviation, for Gumbel's law.
    between = max(logs[known].var(ddof=1) - noise[known].mean(), 0.0)
    centre = logs[known].mean()
    return np.asarray(np.exp(centre + (logs - centre) * between / (between + noise)))
