"""The covariance of the coefficients, allowing for dependence between the sites of one record.

It is a jackknife that leaves out one record at a time, plus the expected square of the smoothing bias.
"""

from dataclasses import dataclass

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.margins.likelihood import excesses
from xmaxid.margins.smooth.algebra import Arrow
from xmaxid.margins.smooth.left_out import newton_steps
from xmaxid.margins.smooth.newton import Optimum, maximise_coefficients
from xmaxid.margins.smooth.problem import Problem

_TOLERANCE = 1e-8  # Of the squared residual to the first, which gives each record's change four digits.
_MOST_REFITS = 4  # A refit takes several Newton steps, and only a few records can hold most of the information.
# This is a length of the Newton step without a record, in units of the step that keeps that record's information. A
# record that holds a share h of the information on something lengthens its step by 1 / (1 - h).
_INFLUENTIAL = 1.5  # Past h = 1/3 one step is too rough, and the record is refitted.
# n terms of kurtosis 6 give a variance n / 2.5 degrees. benchmarks/smooth_coverage.py checks it.
_RECORDS_A_DEGREE = 2.5
# A bound hides the shape's spread from the jackknife, so this variance for one record stands in. It is cautious:
# maximum likelihood gives about 0.5 at a shape of 0.
HELD_SHAPE_VARIANCE = 1.5


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Covariances in the user's units.

    Attributes
    ----------
    covariance : Arrow
        Of the coefficients.
    shrinkage : ndarray, [p, p]
        The part of `covariance.shared` that is smoothing bias, which new records at the same sites would not reveal.
    new_site : ndarray, [e, e]
        Of a new site's own effects.
    degrees : (float, float)
        The degrees of freedom of Student's t at a fitted site and at a new place.
    scale_bias : float
        By how much the fitted log scale is expected to fall short. Bounds allow for it; estimates do not.
    """

    covariance: Arrow
    shrinkage: Floats
    new_site: Floats
    degrees: tuple[float, float]
    scale_bias: float


def estimate(problem: Problem, optimum: Optimum, changes: Floats, units: Floats) -> Uncertainty:
    """The uncertainty of a fit, from its `leave_one_out` changes. `units` multiply its coefficients for the user."""
    changes = changes[problem.observed.any(axis=1)]
    records = len(changes)
    spread = _effect_spread(optimum)
    shrinkage = optimum.inverse.shrinkage_covariance(spread)
    covariance = shrinkage.plus(shrinkage.gram(changes - changes.mean(axis=0)), (records - 1) / records)
    shape = problem.layout.intercepts[2]
    covariance.shared[shape, shape] += held_shape_variance(problem, optimum)
    factors = units[problem.layout.shared : problem.layout.shared + len(spread)]
    return Uncertainty(
        covariance.scaled(units),
        shrinkage.scaled(units).shared,
        spread * np.outer(factors, factors),
        degrees_of_freedom(problem, records),
        scale_bias(problem, optimum),
    )


def leave_one_out(problem: Problem, optimum: Optimum) -> Floats:
    """The change in the coefficients without each record, as [record, coefficient].

    One Newton step is close for most. The few records that hold most of the information on something are refitted.
    """
    gradients = problem.record_gradients(optimum.gradients)
    changes, squares, plain_squares = newton_steps(problem, gradients, optimum.weights, optimum.inverse, _TOLERANCE)
    influence = np.where(squares > _INFLUENTIAL**2 * plain_squares, squares, 0)
    for record in np.argsort(-influence)[: min(_MOST_REFITS, np.count_nonzero(influence))]:
        refitted = maximise_coefficients(problem.without(record), optimum.coefficients, optimum.inverse.penalty)
        changes[record] = refitted - optimum.coefficients
    return changes


def held_shape_variance(problem: Problem, optimum: Optimum) -> float:
    """The shape's variance that a bound hides, in proportion to the values whose shape is held there."""
    excess = excesses(problem.predictors(optimum.coefficients), problem.floor, problem.layout.form).get(2, 0.0)
    share = np.sum((excess != 0) & problem.observed) / problem.observed.sum()
    return float(share * HELD_SHAPE_VARIANCE / problem.observed.any(axis=1).sum())


def scale_bias(problem: Problem, optimum: Optimum) -> float:
    """Half the effective parameters for each value, as n - p corrects a variance. Dependent sites count them anew."""
    gradients = problem.record_gradients(optimum.gradients)
    return float(np.vdot(gradients, optimum.inverse.solve(gradients)) / (2 * problem.observed.sum()))


def _effect_spread(optimum: Optimum) -> Floats:
    """The covariance of a site's true effects, [e, e].

    The penalties take them as independent, but a wet site also varies more, and its log scale then shrinks too far.
    One step of Fisher scoring on the marginal likelihood finds the correlation, and the variance that it hid.
    """
    independent = np.diag(1 / optimum.inverse.matrix.split(optimum.inverse.penalty)[1][0])
    if len(independent) < 2:
        return independent
    precision, size = optimum.inverse.effect_precision(), len(independent)
    _, gradients = optimum.inverse.matrix.split(optimum.inverse.penalty * optimum.coefficients)
    unit = np.sqrt(np.maximum(np.einsum("saa->a", precision), 1e-300))
    precision, gradients = precision / np.outer(unit, unit), gradients / unit
    information = np.einsum("sac,sbd->abcd", precision, precision).reshape(size**2, size**2)
    gradient = gradients.T @ gradients - precision.sum(axis=0)
    step = np.linalg.lstsq(information, gradient.ravel())[0].reshape(size, size)
    eigenvalues, vectors = np.linalg.eigh(independent * np.outer(unit, unit) + step)
    result = (vectors * np.maximum(eigenvalues, 0)) @ vectors.T / np.outer(unit, unit)
    return result + np.diag(np.maximum(np.diag(independent - result), 0))


def degrees_of_freedom(problem: Problem, records: int) -> tuple[float, float]:
    """Of Student's t at a fitted site and at a new place, where the sites that show their spread limit it too."""
    degrees = max(2.0, (records - 1) / _RECORDS_A_DEGREE)
    if not problem.layout.effects:
        return degrees, degrees
    blocks = problem.blocks[problem.layout.effects[0].predictor]
    spent = sum(problem.layout.unpenalised[block.where].sum() for block in blocks if len(block.columns) == 1)
    return degrees, min(degrees, max(1.0, float(problem.observed.any(axis=0).sum() - spent)))
