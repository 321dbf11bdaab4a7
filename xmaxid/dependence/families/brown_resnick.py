"""The Brown-Resnick process, with semivariogram γ = d + (1 - c), so that a nugget adds to it."""

import numpy as np
from scipy.special import ndtr

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.families.numerics.kernel_arguments import kernel_arguments
from xmaxid.dependence.families.numerics.level_tables import LOGARITHMIC_MARGIN
from xmaxid.dependence.families.samplers import Spectral
from xmaxid.dependence.parameters import Parameters
from xmaxid.kernels.density.brown_resnick import fill_pairs


def pair_terms(
    shape: tuple[float, ...], scores: Floats, first: Array, second: Array, c: Floats, d: Floats, *, gradient: bool
) -> Floats:
    """The log copula density, and with `gradient` its derivatives."""
    terms = np.empty((6 if gradient else 1, len(c)))
    terms[3:] = 0
    fill_pairs(*kernel_arguments(scores, first, second, c, d), terms)
    return terms


def extremal_coefficient(shape: tuple[float, ...], q: Floats, c: Floats, d: Floats) -> Floats:
    """2 Φ(√(γ / 2)), at every q."""
    return 2 * ndtr(np.sqrt((d + (1 - c)) / 2)) + np.zeros(np.shape(q))


def tail_coefficient(parameters: Parameters, c: Floats, d: Floats) -> Floats:
    """The sites are independent only at infinite distance."""
    return np.where(np.isinf(d), 0.5, 1.0)


def sampler(shape: tuple[float, ...]) -> Spectral:
    return Spectral(LOGARITHMIC_MARGIN, intrinsic=True)
