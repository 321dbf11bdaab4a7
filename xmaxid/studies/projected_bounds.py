"""The bounds of a projected level: what the record and the models together allow for the real world.

Each source has a true change of its own. Those of the real world and of the models are drawn from one normal law,
whose mean and spread are unknown. The bounds come from the posterior of the real world's change.
"""

import numpy as np

from xmaxid.arrays import Estimate, Floats
from xmaxid.studies.pooling import Estimates, precisions, weighted_mean

# The spread has a half-Cauchy prior (Gelman 2006, Bayesian Analysis 1, 515-534), taken at 40 equally likely values. Its
# scale is two errors of the observed change, the least difference that a record can show. So one model, which cannot
# show that the spread is small, narrows the observed bounds only a little.
_SPREADS = 2 * np.tan(np.pi / 2 * (np.arange(40) + 0.5) / 40)


def _given_spread(observed: Estimates, models: Estimates, spread: Floats) -> tuple[Floats, Floats, Floats]:
    """The log likelihood of this `spread`; the observed change's share in the posterior mean; and that mean less it."""
    weights = precisions(models, spread)
    mean, precision = weighted_mean(models.value, weights), weights.sum(axis=0)
    of_real_world = spread**2 + 1 / precision  # Its variance about the mean of the models.
    of_observed = of_real_world + observed.error**2
    squares = np.nansum(weights * (models.value - mean) ** 2, axis=0) + (observed.value - mean) ** 2 / of_observed
    determinant = np.log(precision * of_observed) - np.log(np.where(weights > 0, weights, 1)).sum(axis=0)
    share = of_real_world / of_observed
    return -(squares + determinant) / 2, share, (1 - share) * (mean - observed.value)


def _real_change(observed: Estimates, models: Estimates) -> Estimates:
    """The posterior mean and errors. Without a model, or without any change, they are the observed ones."""
    log_total, moments = np.full(observed.value.shape, -np.inf), np.zeros((3, *observed.value.shape))
    for step in _SPREADS:  # Running means, so that a large map is not held once for each spread.
        log_likelihood, share, shift = _given_spread(observed, models, step * observed.error)
        log_total = np.logaddexp(log_total, log_likelihood)
        moments += np.exp(log_likelihood - log_total) * (np.array([share, shift, shift**2]) - moments)
    share, shift, squared_shift = moments
    between = np.maximum(squared_shift - shift**2, 0)
    below, above = (np.sqrt(share * own**2 + between) for own in (observed.below, observed.above))
    return Estimates(*np.where(np.isfinite(shift), [observed.value + shift, below, above], observed))


@np.errstate(invalid="ignore", divide="ignore")
def projected_bounds(level: Estimates, observed: Estimates, models: Estimates, correlation: Floats) -> Estimate[Floats]:
    """Of today's `level` plus its real change.

    The level and the `observed` change come from one record, so their errors have a `correlation`: if the models show
    that the record overstates the change, it overstates today's level too.
    """
    change = _real_change(observed, models)
    slope = np.where(observed.error > 0, correlation * level.error / observed.error, 0)
    centre = level.value + slope * (change.value - observed.value) + change.value

    def error(of_level: Floats, of_change: Floats) -> Floats:
        return np.asarray(np.sqrt(of_level**2 * (1 - correlation**2) + ((1 + slope) * of_change) ** 2))

    return Estimates(centre, error(level.below, change.below), error(level.above, change.above)).bounded
