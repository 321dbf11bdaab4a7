"""Where a fit starts: the data's own unit, the terms that repeat others, and first coefficients."""

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.errors import InputError
from xmaxid.margins.protocol import PREDICTORS
from xmaxid.margins.screening import site_quantile
from xmaxid.margins.smooth import likelihood
from xmaxid.margins.smooth.algebra import Arrow, Inverse
from xmaxid.margins.smooth.problem import Problem

_GUMBEL_MEAN = np.euler_gamma
_GUMBEL_MEAN_DEVIATION = 0.98  # The mean distance of a standard Gumbel value from its mean.


def standard_unit(values: Floats) -> tuple[float, float]:
    """A centre for the values, and their typical spread at one site."""
    observed = np.isfinite(values)
    centre = float(np.median(values[observed]))
    deviations = np.abs(values - site_quantile(values, 0.5))[observed]
    deviations = deviations[deviations > 1e-12 * abs(centre)]
    if deviations.size == 0:
        raise InputError("The values never change from year to year, so no GEV describes them. Check the variable.")
    return centre, float(np.median(deviations))


def plain_information(problem: Problem) -> Arrow:
    """The information if every value had weight 1 in each predictor."""
    ones = problem.observed.astype(float)
    return problem.information({(predictor, predictor): ones for predictor in range(len(PREDICTORS))})


def pins(problem: Problem, plain: Arrow, *, strict: bool) -> Floats:
    """A fixed penalty that holds at zero each straight part of a spline that other terms provide already.

    So `s(year) + te(alt, year)` can be fitted. A linear term that repeats others is an `InputError` if `strict`, and
    is held too if not: resampled years may all have one value of a covariate.
    """
    layout = problem.layout
    result, free = np.zeros(layout.size), layout.unpenalised
    for predictor, name in enumerate(PREDICTORS):
        kept = [layout.intercepts[predictor]]
        for basis, where in sorted(layout.bases(predictor), key=lambda pair: pair[0].term.kind != "linear"):
            for column in where.start + np.flatnonzero(free[where]):
                products = plain.shared[column, kept]
                explained = products @ np.linalg.solve(plain.shared[np.ix_(kept, kept)], products)
                if explained < (1 - 1e-9) * plain.shared[column, column]:
                    kept.append(column)
                elif basis.term.kind != "linear" or not strict:
                    result[column] = problem.observed.sum()
                else:
                    raise InputError(
                        f"In the {name} formula, {basis.term.label} follows exactly from the terms before it in "
                        "these data, so their effects cannot be told apart. Remove one of them."
                    )
    return result


def neutral_smoothing(problem: Problem, plain: Arrow) -> Floats:
    """The log smoothing parameters at which each penalty is about as strong as the data."""
    sizes = np.concatenate([np.diag(plain.shared), np.einsum("saa->sa", plain.effects).ravel()])
    used = [(row > 0) & (sizes > 0) for row in problem.layout.penalties]
    pairs = zip(problem.layout.penalties, used, strict=True)
    return np.array([np.log(sizes[where] / row[where]).mean() for row, where in pairs])


def loose_smoothing(problem: Problem, neutral: Floats) -> Floats:
    """Log smoothing parameters that let the location follow the sites, however far apart their values are."""
    of_location = problem.layout.penalties[:, problem.layout.of_location].any(axis=1)
    variance = np.quantile(problem.values[problem.observed] ** 2, 0.98)
    return neutral - 3 - of_location * np.log1p(variance / 10)


def first_coefficients(problem: Problem, plain: Arrow, penalty: Floats) -> Floats:
    """Least squares for the location and the log scale, then the likeliest of a few shapes and wider scales."""
    inverse, observed, zero = Inverse(plain, penalty), problem.observed, np.zeros(problem.values.shape)
    values = np.where(observed, problem.values, np.nan)
    middle = site_quantile(values, 0.5)
    reach = 5 * np.maximum(site_quantile(np.abs(values - middle), 0.75), 1)
    tamed = np.where(observed, np.clip(values, middle - reach, middle + reach), 0)

    def regress(location: Floats, log_scale: Floats) -> Floats:
        return inverse.solve(problem.record_gradients([location * observed, log_scale * observed, zero]).sum(axis=0))

    deviations = np.abs(tamed - problem.predictors(regress(tamed, zero))[0]) * observed
    typical = max(deviations.sum() / observed.sum(), 1e-6)
    scales = (deviations.sum(axis=0) + 3 * typical) / (observed.sum(axis=0) + 3) / _GUMBEL_MEAN_DEVIATION
    coefficients = regress(tamed - _GUMBEL_MEAN * scales, np.log(scales))
    location, log_scale, _ = problem.predictors(coefficients)
    safe = np.log(
        max(1.0, np.max(np.abs(problem.values - location) / np.exp(log_scale), where=observed, initial=0) / 5)
    )
    trials = [(widening, shape) for widening in (0.0, safe / 2, safe) for shape in (-0.15, 0.0, 0.15)]
    likelihoods = [
        likelihood.total(problem.values, observed, (location, log_scale + w, np.array(s)), problem.floor)
        for w, s in trials
    ]
    coefficients[problem.layout.intercepts[1:]] += trials[int(np.argmax(likelihoods))]
    return coefficients
