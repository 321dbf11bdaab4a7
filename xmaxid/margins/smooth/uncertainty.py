"""The covariance of the coefficients, allowing for dependence between the sites of one record.

It is a jackknife that leaves out one record at a time, plus the expected square of the smoothing bias.
"""

from dataclasses import dataclass

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.margins.smooth.algebra import Arrow
from xmaxid.margins.smooth.likelihood import excesses
from xmaxid.margins.smooth.newton import Optimum, maximise_coefficients
from xmaxid.margins.smooth.problem import Problem
from xmaxid.margins.smooth.term_blocks import TermLayout

_TOLERANCE = 1e-8  # Of the squared residual to the first, which gives each record's change four digits.
_MOST_STEPS = 50
_MOST_REFITS = 4  # A refit takes several Newton steps, and only a few records can hold most of the information.
# These are lengths of the Newton step without a record, in units of the step that keeps that record's information. A
# record that holds a share h of the information on something lengthens its step by 1 / (1 - h).
_INFLUENTIAL = 1.5  # Past h = 1/3 one step is too rough, and the record is refitted.
_TRUST = 2.5  # The step is cut at h = 0.6, since it grows without limit as h nears 1.
# n terms of kurtosis 6 give a variance n / 2.5 degrees. benchmarks/smooth_coverage.py checks it.
_RECORDS_A_DEGREE = 2.5
# A bound hides the shape's spread from the jackknife, so this variance for one record stands in. It is cautious:
# maximum likelihood gives about 0.5 at a shape of 0.
_HELD_SHAPE_VARIANCE = 1.5


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Covariances in the user's units.

    Attributes
    ----------
    covariance : Arrow
        Of the coefficients.
    shrinkage : ndarray, [p, p]
        The part of `covariance.shared` that is smoothing bias, which new records at the same sites would not reveal.
    new_site : ndarray, [3, 3]
        Of a new site's own effects in the three predictors.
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
    covariance.shared[shape, shape] += _held_share(problem, optimum) * _HELD_SHAPE_VARIANCE / records
    degrees = max(2.0, (records - 1) / _RECORDS_A_DEGREE)
    return Uncertainty(
        covariance.scaled(units),
        shrinkage.scaled(units).shared,
        _new_site(problem.layout, spread, units),
        (degrees, min(degrees, _site_degrees(problem))),
        _scale_bias(problem, optimum),
    )


def leave_one_out(problem: Problem, optimum: Optimum) -> Floats:
    """The change in the coefficients without each record, as [record, coefficient].

    One Newton step is close for most. The few records that hold most of the information on something are refitted.
    """
    changes, squares, plain_squares = newton_steps(problem, optimum)
    influence = np.where(squares > _INFLUENTIAL**2 * plain_squares, squares, 0)
    for record in np.argsort(-influence)[: min(_MOST_REFITS, np.count_nonzero(influence))]:
        refitted = maximise_coefficients(problem.without(record), optimum.coefficients, optimum.inverse.penalty)
        changes[record] = refitted - optimum.coefficients
    return changes


def newton_steps(problem: Problem, optimum: Optimum) -> tuple[Floats, Floats, Floats]:
    """One Newton step without each record, its squared length, and that if the record's information were kept.

    All the records' systems are solved together by conjugate gradients. One record changes the information little, so
    with the full inverse as preconditioner a few steps are enough. The exception is a record with a value near the
    endpoint: without it the quadratic model can be flat, though the likelihood is not. So steps stay inside a trust
    region (Steihaug 1983, SIAM J. Numer. Anal. 20, 626-637).
    """
    residual = -problem.record_gradients(optimum.gradients)
    result, direction = np.zeros_like(residual), optimum.inverse.solve(residual)
    # These two are the full information times `result` and times `direction`.
    full_result, full_direction = np.zeros_like(residual), residual
    size = first_size = np.vecdot(residual, direction)
    active = size > 0
    for _ in range(_MOST_STEPS):
        product = full_direction - _own_information_times(problem, optimum, direction)
        with np.errstate(all="ignore"):
            wanted = size / np.maximum(np.vecdot(direction, product), 0)
            room = _TRUST**2 * first_size - np.vecdot(result, full_result)
            square, cross = np.vecdot(direction, full_direction), np.vecdot(direction, full_result)
            allowed = (np.sqrt(cross**2 + square * room) - cross) / square
        length = np.where(active, np.minimum(wanted, allowed), 0)[:, None]
        result, full_result = result + length * direction, full_result + length * full_direction
        residual = residual - length * product
        solved = optimum.inverse.solve(residual)
        previous, size = size, np.vecdot(residual, solved)
        active &= (wanted < allowed) & (size > _TOLERANCE * first_size)
        if not active.any():
            break
        memory = np.divide(size, previous, out=np.zeros_like(size), where=active)[:, None]
        direction, full_direction = solved + memory * direction, residual + memory * full_direction
    return result, np.vecdot(result, full_result), first_size


def _own_information_times(problem: Problem, optimum: Optimum, vectors: Floats) -> Floats:
    """Each record's share of the information, times that record's vector."""
    (location, log_scale, shape), weights = problem.predictors(vectors), optimum.weights
    return problem.record_gradients(
        [weights[0, j] * location + weights[min(1, j), max(1, j)] * log_scale + weights[j, 2] * shape for j in range(3)]
    )


def _held_share(problem: Problem, optimum: Optimum) -> float:
    """The share of the values whose shape is held at a bound."""
    excess = excesses(problem.predictors(optimum.coefficients), problem.floor).get(2, 0.0)
    return float(np.sum((excess != 0) & problem.observed) / problem.observed.sum())


def _scale_bias(problem: Problem, optimum: Optimum) -> float:
    """Half the effective parameters for each value, as n - p corrects a variance. Dependent sites count them anew."""
    gradients = problem.record_gradients(optimum.gradients)
    return float(np.vdot(gradients, optimum.inverse.solve(gradients)) / (2 * problem.observed.sum()))


def _new_site(layout: TermLayout, spread: Floats, units: Floats) -> Floats:
    """The covariance of the effects, among all three predictors and in the user's units."""
    result, factors = np.zeros((3, 3)), units[layout.shared : layout.shared + len(spread)]
    result[np.ix_(layout.with_site_effects, layout.with_site_effects)] = spread * np.outer(factors, factors)
    return result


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


def _site_degrees(problem: Problem) -> float:
    """The number of sites less the unpenalised effects that they must determine, if their spread matters."""
    if not problem.layout.with_site_effects:
        return np.inf
    blocks = problem.blocks[problem.layout.with_site_effects[0]]
    spent = sum(problem.layout.unpenalised[block.where].sum() for block in blocks if len(block.columns) == 1)
    return max(1.0, float(problem.observed.any(axis=0).sum() - spent))
