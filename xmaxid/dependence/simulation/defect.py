"""How far the repair of a correlation that is not positive definite moves the extremal coefficients."""

import numpy as np
from scipy.special import ndtr

from xmaxid.arrays import Floats
from xmaxid.dependence.families.numerics.marginal import exponent_to_x
from xmaxid.dependence.families.numerics.quadrature import log_tail
from xmaxid.dependence.families.samplers import Elliptical, Sampler
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.simulation.exact import Correlation, semivariogram

_FRACTIONS = (np.arange(8) + 0.5) / 8  # A few typical magnitudes are enough for a figure that a warning gives as rough.
_NEGLIGIBLE = 1e-9  # A change of correlation this small is the jitter's, not a repair's.


def defect(parameters: Parameters, sampler: Sampler, correlation: Correlation) -> float:
    """About the largest change in θ of any pair, at a low, a high and a very high q."""
    if correlation.intrinsic:
        covariances = correlation.repaired()[0], correlation.covariance()
        repaired, wanted = (2 * ndtr(np.sqrt(semivariogram(matrix) / 2)) for matrix in covariances)
        return float(np.abs(repaired - wanted).max())
    fixed = None if sampler.power else correlation.repaired()[0]
    largest = 0.0
    for q in (0.1, 0.9, 0.99):
        values, magnitudes = _typical_functions(parameters, sampler, q)
        change = np.zeros(correlation.c.shape)
        for value, decay in zip(values, np.exp(np.minimum(sampler.power * np.log1p(magnitudes), 600)), strict=True):
            wanted = correlation.covariance(decay)
            repaired = wanted / (1 + correlation.jitter(decay)) if fixed is None else fixed
            if np.abs(repaired - wanted).max() > _NEGLIGIBLE:
                change += _theta(value, repaired) - _theta(value, wanted)
        largest = max(largest, float(np.abs(np.triu(change, 1)).max()) / len(values))
    return largest


def _theta(value: float, rho: Floats) -> Floats:
    """Twice the chance that a Gaussian field is lower at a second site, given its value at the first."""
    return 2 * ndtr(value * np.sqrt(np.maximum(1 - rho, 0) / np.maximum(1 + rho, _NEGLIGIBLE)))


def _typical_functions(parameters: Parameters, sampler: Sampler, q: float) -> tuple[Floats, Floats]:
    """Equally likely Gaussian values and magnitudes behind the score q."""
    if isinstance(sampler, Elliptical):
        return sampler.given_score(np.array([q]), np.array([(sampler.freedom or 0) + 1]))
    alpha, beta = parameters.alpha, sampler.margin.beta
    values = np.geomspace(0.01, 40, 1000)
    log_magnitudes = np.log(exponent_to_x(alpha, beta, -np.log([q])) / values)
    log_weights = log_tail(alpha, beta, log_magnitudes) + np.log(beta + alpha * np.exp(beta * log_magnitudes))
    log_weights += np.log(values) - values**2 / 2
    shares = np.cumsum(np.exp(log_weights - log_weights.max()))
    chosen = np.searchsorted(shares, shares[-1] * _FRACTIONS)
    return values[chosen], np.exp(log_magnitudes[chosen])
