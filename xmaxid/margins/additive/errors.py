"""The errors of the coefficients, allowing for dependence between the sites of one record.

They are a jackknife that leaves out one record at a time, plus the expected error that smoothing and pooling cause.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.margins.additive.algebra import Covariance
from xmaxid.margins.additive.departures import site_departures, trend_smoothing
from xmaxid.margins.additive.left_out import newton_steps
from xmaxid.margins.additive.newton import Optimum, maximise_coefficients
from xmaxid.margins.additive.problem import Problem
from xmaxid.margins.likelihood import excesses

_TOLERANCE = 1e-8  # Of the squared residual to the first, which gives each record's change four digits.
_MOST_REFITS = 4  # A refit takes several Newton steps, and only a few records can hold most of the information.
# This is a length of the Newton step without a record, in units of the step that keeps that record's information. A
# record that holds a share h of the information on something lengthens its step by 1 / (1 - h).
_INFLUENTIAL = 1.5  # Past h = 1/3 one step is too rough, and the record is refitted.
MOST_GROUPS = 100  # A jackknife over this many groups of records is as steady as one over each of thousands.
_MOST_JOINT_GROUPS = 250  # One fit to all sites is small enough to keep each year of any observed record apart.
_ROUNDING_OF_A_ROOT = 1e-7  # A square root has half the digits of its covariance.
_GUMBEL_KURTOSIS = 27 / 5  # A few records show too little of their kurtosis, so it is taken as at least Gumbel's.
# A bound hides the shape's spread from the jackknife, so this variance for one record stands in. It is cautious:
# maximum likelihood gives about 0.5 at a shape of 0.
HELD_SHAPE_VARIANCE = 1.5


@dataclass(frozen=True, eq=False)
class CoefficientErrors:
    """A square root of the coefficients' covariance, in the standard unit.

    Its columns are the groups of records, then the errors of smoothing, then one for each of a site's own effects.
    """

    changes: Floats
    """[group, shared]: the shared coefficients' change without each group of records."""
    smoothing: Floats
    """[column, shared]: their error of smoothing, as far as it shows at the fitted sites."""
    effects: Floats | None
    """[site, effect, column]. A fit site by site holds none, as a site's values give them when they are asked for."""
    departures: Floats
    """[effect, effect]: the covariance of a site's true effects, about the surfaces."""
    shrinkage: Floats
    """[shared, shared]: the covariance of the surfaces' error between the sites."""
    degrees: tuple[float, float]
    """Of Student's t at a fitted site and at a new place. NaN means that there are no bounds."""

    @property
    def shared(self) -> Floats:
        """The columns that all sites share, as [column, shared]."""
        return np.concatenate([self.changes, self.smoothing])

    @cached_property
    def shrinkage_root(self) -> Floats:
        return square_root(self.shrinkage)

    def take(self, sites: Array) -> "CoefficientErrors":
        return self if self.effects is None else replace(self, effects=self.effects[sites])


def of_surfaces(problem: Problem, optimum: Optimum, changes: Floats) -> CoefficientErrors:
    """The errors of a fit to a sample of the sites, from the `leave_one_out` changes of all its coefficients."""
    layout = problem.layout
    grouped = in_groups(changes, MOST_GROUPS)
    departures = site_departures(problem, optimum, grouped)
    held_to = np.minimum(departures, 1 / optimum.effect_penalty)
    shrinkage = optimum.inverse.shared_shrinkage(np.diag(held_to))
    # A site's own offset takes up the error of a surface there, and its departure is allowed for already.
    is_taken_up = all(layout.offset_of(predictor) is not None for predictor, *_ in layout.penalised())
    of_trend = trend_smoothing(problem, optimum, grouped)
    shrinkage = shrinkage + of_trend.T @ of_trend
    smoothing = of_trend if is_taken_up else square_root(shrinkage).T
    degrees = _degrees(problem, grouped)
    return CoefficientErrors(grouped[:, : layout.shared], smoothing, None, np.diag(departures), shrinkage, degrees)


def of_joint_fit(problem: Problem, optimum: Optimum, changes: Floats, sample: Array, sites: int) -> CoefficientErrors:
    """The errors of one fit to all that have data, which are the `sample` of so many `sites`."""
    layout = problem.layout
    held = np.zeros(layout.size)
    held[layout.intercepts[2]] = np.sqrt(_held_shape_variance(problem, optimum))
    departures = _effect_spread(optimum)
    shrinkage = optimum.inverse.shrinkage_covariance(departures)
    shared, by_years = optimum.inverse.matrix.split(np.vstack([in_groups(changes, _MOST_JOINT_GROUPS), held]))
    smoothing = square_root(shrinkage.shared).T
    own = np.concatenate([by_years.transpose(1, 2, 0), effect_root(shrinkage, smoothing)], axis=-1)
    effects = np.zeros((sites, *own.shape[1:]))
    effects[sample] = own
    return CoefficientErrors(shared, smoothing, effects, departures, shrinkage.shared, _degrees(problem, shared[:-1]))


def in_groups(by_record: Floats, most: int) -> Floats:
    """Sums over interleaved groups of the records, centred, and scaled as a jackknife's are."""
    count = min(len(by_record), most)
    sums = by_record[:count].copy()
    for start in range(count, len(by_record), count):
        sums[: len(by_record) - start] += by_record[start : start + count]
    sums -= sums.mean(axis=0)
    sums *= np.sqrt((len(by_record) - 1) / len(by_record))
    return sums


def square_root(covariance: Floats, variances: Floats | None = None) -> Floats:
    """Of covariances [..., entry, entry], as [..., entry, column].

    The entries differ by many powers of ten, so they are first scaled by their `variances`, by default their own.
    """
    variances = np.einsum("...aa->...a", covariance) if variances is None else variances
    unit = np.sqrt(np.where(variances > 0, variances, 1))[..., None]
    values, axes = np.linalg.eigh(covariance / unit / unit.mT)
    return np.asarray((unit * (variances > 0)[..., None]) * (axes * np.sqrt(values.clip(0))[..., None, :]) @ axes.mT)


def effect_root(covariance: Covariance, shared: Floats) -> Floats:
    """The effects' rows [site, effect, column] of a square root, given its `shared` part [column, coefficient]."""
    unit = np.linalg.norm(shared, axis=0)
    unit[unit == 0] = 1
    common = covariance.cross / unit @ np.linalg.pinv(shared / unit, rcond=_ROUNDING_OF_A_ROOT)
    own = square_root(covariance.effects - common @ common.mT, np.einsum("saa->sa", covariance.effects))
    return np.concatenate([common, own], axis=-1)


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


def _held_shape_variance(problem: Problem, optimum: Optimum) -> float:
    """The shape's variance that a bound hides, in proportion to the values whose shape is held there."""
    excess = excesses(problem.predictors(optimum.coefficients), problem.floor, problem.layout.form).get(2, 0.0)
    share = np.sum((excess != 0) & problem.observed) / problem.observed.sum()
    return float(share * HELD_SHAPE_VARIANCE / problem.observed.any(axis=1).sum())


def scale_bias(problem: Problem, optimum: Optimum) -> float:
    """Half the effective parameters for each value, as n - p corrects a variance. Dependent sites count them anew."""
    gradients = problem.record_gradients(optimum.gradients)
    return float(np.vdot(gradients, optimum.inverse.solve(gradients)) / (2 * problem.observed.sum()))


def jackknife_scale_bias(problem: Problem, changes: Floats) -> float:
    """The same bias by the jackknife of the records' `changes`, on average over the values.

    Where sites are dependent it is about twice `scale_bias`, which allows only for the spread that the fit absorbs. It
    is noisier too, so it serves a fit whose estimate is left as it is, and whose bounds have no other allowance.
    """
    _, mean_change, _ = problem.predictors(changes.mean(axis=0))
    return float(-(len(changes) - 1) * np.broadcast_to(mean_change, problem.observed.shape)[problem.observed].mean())


def _effect_spread(optimum: Optimum) -> Floats:
    """The covariance of a site's true effects, [e, e].

    The penalties take them as independent, but a wet site also varies more, and its log scale then shrinks too far.
    One step of Fisher scoring on the marginal likelihood finds the correlation, and the variance that it hid.
    """
    independent = np.diag(1 / optimum.effect_penalty)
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


def _degrees(problem: Problem, changes: Floats) -> tuple[float, float]:
    """Of Student's t at a fitted site and at a new place, where the sites that show their spread limit it too.

    A variance from n terms of kurtosis k has 2 (n - 1) / (k - 1) degrees of freedom (Satterthwaite), and a few extreme
    years dominate the jackknife. So k is measured: it is the mean of those of the three intercepts' `changes`.
    """
    squares = np.square(changes[:, problem.layout.intercepts[: 3 if problem.layout.form.shape is None else 2]])
    kurtosis = np.mean(np.square(squares / np.maximum(squares.mean(axis=0), 1e-300)))
    degrees = max(2.0, 2 * (len(changes) - 1) / (max(float(kurtosis), _GUMBEL_KURTOSIS) - 1))
    if problem.layout.sites == 1:  # One site cannot say how places differ.
        return degrees, np.nan
    if not problem.layout.effects:
        return degrees, degrees
    blocks = problem.blocks[problem.layout.effects[0].predictor]
    spent = sum(problem.layout.unpenalised[block.where].sum() for block in blocks if len(block.columns) == 1)
    return degrees, min(degrees, max(1.0, float(problem.observed.any(axis=0).sum() - spent)))
