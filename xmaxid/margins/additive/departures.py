"""How far the truth may depart from a pooled fit, in ways that are too small for the years to prove.

A fit smooths such departures away, so its bounds must allow for them: each site's from the surfaces, and the trend's
from a common straight line. Everything here is in the standard unit.
"""

import numpy as np
from scipy.special import gammaln

from xmaxid.arrays import Floats
from xmaxid.margins.additive.newton import Optimum
from xmaxid.margins.additive.problem import Problem
from xmaxid.margins.additive.term_blocks import TermLayout
from xmaxid.margins.shape_prior import censored_precisions

# The standard deviations of loose effects: those of a site that is unlike its neighbours. In the location, 10 scales
# span land and sea. In the log scale, 1 spans most deserts and their oases. In the shape, 0.2 spans the tails of heat
# and of rain.
_LOOSE_OFFSETS = (10.0, 1.0, 0.2)
# A slope of half a scale for a standard deviation of the years is a rise of 1.7 scales, about all the warming so far.
# A rise that starts halfway through the record has a bend of half its slope.
_LOOSE_SLOPE, _LOOSE_BEND = 0.5, 0.25
# Of Student's law, as the prior on a departure's size. With fewer, data that say nothing would leave the mean square
# of that size to the far tail. With more, the prior would hold out against data that show a large departure.
_PRIOR_DEGREES = 4
_AS_SMOOTH = 2.0  # Patterns within this factor of the least penalty count as one. The next have four times it, or more.
_LEAST_KEPT = 1e-12  # Under this share of a coefficient, rounding decides what the penalty leaves of it.


def loose_deviations(layout: TermLayout, coefficients: Floats) -> Floats:
    """The standard deviation of each of a site's effects, if it is loose."""
    deviations = []
    for effect in layout.effects:
        if effect.slope is None:
            offset = _LOOSE_OFFSETS[effect.predictor]
            deviations.append(offset * _typical_scale(layout, coefficients) if effect.predictor == 0 else offset)
        else:
            slope = _LOOSE_BEND if effect.is_bend else _LOOSE_SLOPE
            deviations.append(slope * _unit_of_change(layout, coefficients, effect.predictor))
    return np.array(deviations)


def _typical_scale(layout: TermLayout, coefficients: Floats) -> float:
    """In either form, this much of the first predictor moves the location by a typical scale."""
    return float(np.exp(coefficients[layout.intercepts[1]]))


def _unit_of_change(layout: TermLayout, coefficients: Floats, predictor: int) -> float:
    """What stands for one scale in the size of a predictor's slope or bend."""
    return _typical_scale(layout, coefficients) if predictor == 0 else _LOOSE_OFFSETS[predictor]


def trend_smoothing(problem: Problem, optimum: Optimum, changes: Floats) -> Floats:
    """The error [column, shared] that smoothing causes in the smoothest pattern of each spline that changes in time.

    That is a curve's first bend, or the tilt of a slope across the map. Real departures from a common straight trend
    lie mostly there, and so does the weather that the sites share. So years often smooth a real one away, and the
    sites' `site_departures`, which average over all patterns, show little of it. Its size is estimated as theirs is.
    """
    inverse, columns = optimum.inverse, [np.zeros((0, problem.layout.shared))]
    blocks = [block for own in problem.blocks for block in own]
    in_time = [block.where for block in blocks if len(block.columns) > 1 or block.multiplier is not None]
    for predictor in range(len(problem.blocks)):
        for basis, where in problem.layout.bases(predictor):
            if not basis.penalties.any() or not any(where.start in own for own in in_time):
                continue
            penalty = np.where(basis.penalties.any(axis=0), inverse.penalty[where], np.inf)
            smoothest = where.start + np.flatnonzero(penalty < _AS_SMOOTH * penalty.min())
            # A column of this matrix is the error that the penalty makes if that coefficient is truly 1.
            biases = inverse.shared[:, smoothest] * inverse.penalty[smoothest]
            kept = (1 - np.diag(biases[smoothest])).clip(_LEAST_KEPT)
            square = np.square(optimum.coefficients[smoothest] / kept).sum(keepdims=True)
            noise = np.square(changes[:, smoothest] / kept).sum(axis=0) + 1e-100
            degrees = noise.sum() ** 2 / np.square(noise).sum()
            loose = _LOOSE_SLOPE * _unit_of_change(problem.layout, optimum.coefficients, predictor)
            size = _pattern_size(problem, predictor, smoothest[0])
            signal = _expected_signal(square, noise.sum(keepdims=True), degrees, np.array(loose / size))
            columns.append((biases * np.sqrt(signal * noise / noise.sum())).T)
    return np.concatenate(columns)


def _pattern_size(problem: Problem, predictor: int, position: int) -> float:
    """The root mean square, over the values, of what a unit of one coefficient adds to its predictor."""
    unit = np.zeros(problem.layout.size)
    unit[position] = 1
    (block,) = (block for block in problem.blocks[predictor] if position in block.where)
    squares = np.broadcast_to(np.square(block.times(unit)), problem.observed.shape)
    return float(np.sqrt(squares.mean(where=problem.observed)))


def unpooled_effects(problem: Problem, optimum: Optimum, changes: Floats) -> tuple[Floats, Floats]:
    """Each site's own estimate of its effects [site, effect], and its `changes` [group, site, effect].

    It is one Newton step from the pooled one. Sites are weighted so that a sum of squares over them is a mean.
    """
    inverse, counts = optimum.inverse, problem.observed.sum(axis=0)
    penalty = optimum.effect_penalty
    information = inverse.matrix.effects.sum(axis=0)
    # A censored record can hardly tell its shape from its location and scale, so the step needs the prior.
    if (shape := problem.layout.offset_of(2)) is not None:
        information[shape, shape] += censored_precisions(problem.observations).sum()
    variances, axes = np.linalg.eigh(information / counts.sum())
    release = (axes / np.abs(variances).clip(1e-12)) @ axes.T * penalty

    def own(vectors: Floats) -> Floats:
        effects = inverse.matrix.split(vectors)[1]
        return np.asarray((effects + effects @ release.T / np.maximum(counts, 1)[:, None]) * np.sqrt(weights)[:, None])

    weights = counts**2 / np.sum(counts**2)  # A short record's own estimate says little.
    return own(optimum.coefficients), own(changes)


def site_departures(problem: Problem, optimum: Optimum, changes: Floats) -> Floats:
    """The variance over the sites of each true effect: what the bounds must allow for, whether or not it was fitted.

    The mean square of the sites' own estimates, less their jackknife variance, is an unbiased estimate. But sites
    share their weather, so it is noisy, and is often below zero where a real departure is merely too small to prove.
    So this is the variance's mean given that estimate.
    """
    estimates, errors = unpooled_effects(problem, optimum, changes)
    products = np.einsum("gse,hse->egh", errors, errors)
    noise = np.einsum("egg->eg", products)
    # Satterthwaite's degrees of freedom of the noise: about the number of independent regions.
    unshared = np.square(products).sum(axis=(1, 2)) - np.square(noise).sum(axis=1)
    degrees = np.maximum(noise.sum(axis=1) ** 2 / np.maximum(unshared, 1e-300), 1)
    loose = loose_deviations(problem.layout, optimum.coefficients)
    return _expected_signal(np.square(estimates).sum(axis=0), noise.sum(axis=1), degrees, loose)


def _expected_signal(square: Floats, noise: Floats, degrees: Floats, loose: Floats) -> Floats:
    """The mean of a signal's square, given a mean `square` of signal plus `noise`.

    That mean square is a non-central chi-squared, here a gamma variable with the same two moments (Patnaik 1949).
    The prior on the signal's size has the root mean square `loose`. It is nearly flat over what most data leave open,
    but where a few values say next to nothing, a flat one would make the signal as large as their noise.
    """
    square, noise = np.maximum(square, 1e-100), np.maximum(noise, 1e-100)
    # The sizes are evenly spaced under `loose`, and ever wider above it. The density is nil beyond the last.
    steps = np.linspace(0, np.arcsinh(4 * np.sqrt(np.maximum(square, noise)) / loose), 1601)
    signal = np.square(loose * np.sinh(steps))
    log_spacing = np.log(np.cosh(steps))
    log_prior = -(_PRIOR_DEGREES + 1) / 2 * np.log1p(signal / loose**2 / (_PRIOR_DEGREES - 2))
    shape = degrees / 2 * (noise + signal) ** 2 / (noise * (noise + 2 * signal))
    ratio = square / (noise + signal)
    log_weights = shape * (np.log(shape * ratio) - ratio) - gammaln(shape) + log_prior + log_spacing
    return np.asarray(np.average(signal, axis=0, weights=np.exp(log_weights - log_weights.max(axis=0))))
