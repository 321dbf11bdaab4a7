"""Where a fit starts."""

import numpy as np
from scipy.special import ndtri

from xmaxid.arrays import Floats
from xmaxid.dependence.estimation.search_space import Space
from xmaxid.dependence.likelihood import PairData
from xmaxid.dependence.parameter_checks import range_names
from xmaxid.dependence.parameters import Parameters

FIRST_EFFECT = 0.15
"""The size of a standardised site effect to start from. At zero, between its modes, its gradient nearly vanishes."""

# A free nugget starts here. At zero its slopes have no gradient, and a few close pairs that differ steer the search.
_FIRST_NUGGET = 0.05
# The days of a pair are picked for being extreme at one site, so their differences make the log range look shorter by
# about this much. From so short a range, a search would first make up for it with the heaviest tail that it can.
_SHORTFALL_OF_DAYS = 2.0


def first_guess(data: PairData, space: Space) -> Floats:
    """The family's usual shape, at the range that the pairs suggest. `data` is standardised."""
    usual = Parameters(
        space.family, (0.0,) * (1 + len(data.columns)), nugget=_FIRST_NUGGET, nugget_slopes=(), **space.rules.start
    )
    x = space.coordinates(usual)
    log_range = _gaussian_log_range(data, space.held.get("smoothness", 1.0))
    if data.density is not None:
        log_range += _SHORTFALL_OF_DAYS
    intercept, *effects = range_names(data.columns)
    if intercept in space.names:
        x[space.names.index(intercept)] = log_range
    elif free := [term for term, name in enumerate(effects) if name in space.names]:
        at = space.inner(x)  # The intercept is fixed, so the effects must bring the range to where the data want it.
        used = np.isfinite(data.scores[:, data.pairs.first])
        columns = (np.broadcast_to(column, data.scores.shape) for column in data.columns.values())
        design = np.column_stack([column[:, data.pairs.first][used] for column in columns])
        shift = space.range_shift(at.alpha, at.beta, at.nu)
        wanted = log_range + shift - at.log_range[0] - design @ at.log_range[1:]
        x[-len(free) :] = np.linalg.lstsq(design[:, free], wanted)[0]
    x[space.site_effects()] -= FIRST_EFFECT
    return x


@np.errstate(invalid="ignore")  # Gaps written by R are signalling NaNs.
def _gaussian_log_range(data: PairData, smoothness: float) -> float:
    """The log range at which a Gaussian field best explains the differences between the pairs' normal scores."""
    pairs, distance = data.pairs, data.pairs.distance
    squares = (ndtri(data.scores[:, pairs.first]) - ndtri(data.scores[:, pairs.second])) ** 2
    years = np.isfinite(squares).sum(axis=0)
    semivariance = np.nansum(squares, axis=0) / (2 * np.maximum(years, 1))
    log_ranges = np.arange(np.log(distance.min()) - 1, np.log(distance.max()) + 8, 0.2)
    expected = -np.expm1(-((distance / np.exp(log_ranges)[:, None]) ** smoothness))
    misfit = np.einsum("p,gp->g", pairs.weight * years, np.log(expected) + semivariance / expected)
    return float(log_ranges[misfit.argmin()])
