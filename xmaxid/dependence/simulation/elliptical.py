"""Gaussian and Student fields, as one magnitude times a Gaussian field that is drawn from its value at one site."""

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.parameters import Parameters
from xmaxid.kernels.sampling.proposals import sample_variates
from xmaxid.kernels.sampling.streams import gamma_constants


def elliptical_variates(parameters: Parameters, key: Array, start: int, count: int) -> tuple[Floats, Floats]:
    """For each sample, a uniform number and the chi-square number that `elliptical_start` takes."""
    uniforms, gammas = np.empty((2, count))
    shape = np.array((parameters.alpha + 1) / 2 if parameters.family == "student" else 1.0)
    sample_variates(key, start, np.array(gamma_constants(shape)), uniforms, gammas)
    return uniforms, 2 * gammas


def elliptical_start(parameters: Parameters, scores: Floats, chi_squares: Floats) -> tuple[Floats, Floats]:
    """The Gaussian value and the magnitude of a Gaussian or Student field, given its score at one site."""
    if parameters.family == "gaussian":
        return ndtri(scores), np.ones(len(scores))
    level = np.clip(stdtrit(parameters.alpha, scores), -1e150, 1e150)
    magnitudes = np.sqrt((parameters.alpha + level**2) / chi_squares)
    return level / magnitudes, magnitudes


def elliptical_cdf(parameters: Parameters, levels: Floats) -> Floats:
    return ndtr(levels) if parameters.family == "gaussian" else stdtr(parameters.alpha, levels)
