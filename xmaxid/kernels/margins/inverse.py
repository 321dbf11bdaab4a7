"""The inverses of many small matrices, for which a call of LAPACK each would be mostly overhead."""

import math

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.kernels.options import kernel


@kernel
def invert_each(matrices: Floats) -> Floats:
    """Of symmetric `matrices` [matrix, row, column], by Cholesky's method. One that is not positive definite gets NaN.

    The method loses no digits where the rows differ by many powers of ten.
    """
    size = matrices.shape[1]
    inverses, root, inverse_root = np.empty(matrices.shape), np.zeros((size, size)), np.zeros((size, size))
    for at in range(len(matrices)):
        for row in range(size):
            for column in range(row + 1):
                left = matrices[at, row, column]
                for earlier in range(column):
                    left -= root[row, earlier] * root[column, earlier]
                if column < row:
                    root[row, column] = left * inverse_root[column, column]
                else:
                    inverse_root[row, row] = 1 / math.sqrt(left) if 0 < left < math.inf else math.nan
            for column in range(row):
                total = 0.0
                for between in range(column, row):
                    total += root[row, between] * inverse_root[between, column]
                inverse_root[row, column] = -total * inverse_root[row, row]
        for row in range(size):
            for column in range(row + 1):
                total = 0.0
                for later in range(row, size):
                    total += inverse_root[later, row] * inverse_root[later, column]
                inverses[at, row, column] = inverses[at, column, row] = total
    return inverses
