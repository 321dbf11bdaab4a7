"""Where a fit starts: the data's own unit, the terms that repeat others, and first coefficients."""

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.errors import InputError
from xmaxid.margins.additive.algebra import Arrow, Inverse
from xmaxid.margins.additive.problem import Problem
from xmaxid.margins.form import Form
from xmaxid.margins.protocol import PREDICTORS
from xmaxid.margins.screening import site_quantile

_GUMBEL_MEAN_DEVIATION = 0.98  # The mean distance of a standard Gumbel value from its mean.


def standard_unit(values: Floats, form: Form) -> tuple[float, float]:
    """A centre for the values, and their typical spread at one site. The scale form keeps their zero."""
    observed = np.isfinite(values)
    centre = float(np.median(values[observed]))
    deviations = np.abs(values - site_quantile(values, 0.5))[observed]
    deviations = deviations[deviations > 1e-12 * abs(centre)]
    if deviations.size == 0:
        raise InputError("The values never change from year to year, so they cannot be fitted. Check the variable.")
    return (0.0, abs(centre)) if form.is_scale else (centre, float(np.median(deviations)))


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
    variance = 0.0 if problem.layout.form.is_scale else np.quantile(problem.values[problem.observed] ** 2, 0.98)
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
    coefficients = regress(tamed - problem.layout.form.family.standard_mean * scales, np.log(scales))
    form = problem.layout.form
    if form.is_scale:
        location, scale = rough_fit(values, form)
        coefficients = regress(np.log(np.abs(location)), np.log(scale / np.abs(location)))
    predictors = problem.predictors(coefficients)
    first, second, _ = predictors
    location, log_scale, _ = form.natural(predictors)
    furthest = np.max(np.abs(problem.values - location) / np.exp(log_scale), where=observed, initial=0)
    shapes = (-0.15, 0.0, 0.15) if form.shape is None else (form.shape,)
    # A scale this much wider holds every value: within 5 scales of the location, or within a held shape's endpoint.
    safe = np.log(max(1.0, furthest / 5, furthest * 1.2 * abs(form.shape or 0)))
    trials = [(widening, shape) for widening in (0.0, safe / 2, safe) for shape in shapes]
    likelihoods = [problem.terms((first, second + widening, np.array(shape))).total for widening, shape in trials]
    coefficients[problem.layout.intercepts[1:]] += trials[int(np.argmax(likelihoods))]
    return coefficients


def rough_fit(values: Floats, form: Form) -> tuple[Floats, Floats]:
    """Each site's location and scale from its quartiles, as if it had no trend. They are 1 where it has no values."""
    lower, median, upper = site_quantile(values, (0.25, 0.5, 0.75))
    first, middle, third = form.family.standard().quantile([0.25, 0.5, 0.75])
    scale = np.maximum((upper - lower) / (third - first), 0.01 * np.abs(median) if form.is_scale else 0.01)
    location = median - middle * scale
    if form.is_scale:
        location = form.sign * np.maximum(form.sign * location, np.abs(median) / 4)
    return np.nan_to_num(location, nan=1.0), np.nan_to_num(scale, nan=1.0)
