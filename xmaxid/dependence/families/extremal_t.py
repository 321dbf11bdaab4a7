"""The extremal-t family: the max-id model at beta = nu = 0, where it is max-stable and has a closed form."""

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.families.numerics.kernel_arguments import kernel_arguments
from xmaxid.dependence.families.numerics.quadrature import Shape, check_shape
from xmaxid.dependence.families.numerics.student_cdf import student_table
from xmaxid.kernels.density.extremal_t import fill_pairs


def evaluate(shape: Shape, scores: Floats, first: Array, second: Array, c: Floats, d: Floats, rows: int) -> Floats:
    """The first `rows` of V, the log density and its five derivatives."""
    alpha = float(shape[0])
    check_shape((alpha, 0.0, 0.0))
    out = np.empty((rows, len(first)))
    out[5:] = 0
    fill_pairs(alpha, *student_table(alpha), *kernel_arguments(scores, first, second, c, d), out)
    return out


def pair_terms(
    shape: Shape, scores: Floats, first: Array, second: Array, c: Floats, d: Floats, *, gradient: bool
) -> Floats:
    """The log copula density of each pair-year and, with `gradient`, its derivatives by log c, log d and alpha.

    The last two rows, for beta and nu, are 0: this family holds them. `maxid.pair_terms` gives their derivatives.
    """
    return evaluate(shape, scores, first, second, c, d, 7 if gradient else 2)[1:]
