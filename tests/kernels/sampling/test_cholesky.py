import numpy as np
import pytest

from xmaxid.kernels.sampling.cholesky import factorise
from xmaxid.kernels.simd.lanes import aligned_zeros
from xmaxid.kernels.simd.row_blocks import padded


def factored(covariance):
    size = len(covariance)
    matrix = aligned_zeros(padded(size), padded(size))
    matrix[:size, :size] = np.triu(covariance)
    return factorise(matrix, size), matrix[:size, :size]


@pytest.mark.parametrize("size", [1, 2, 15, 16, 17, 50])
def test_the_factor_is_lapacks(size):
    loadings = np.random.default_rng(size).standard_normal((size, 2 * size))
    covariance = loadings @ loadings.T
    least, upper = factored(covariance)
    np.testing.assert_allclose(upper, np.linalg.cholesky(covariance).T, atol=1e-12)
    assert least == pytest.approx(np.diag(upper).min() ** 2)


def test_a_matrix_that_is_not_positive_definite_is_told_and_leaves_a_finite_factor():
    least, upper = factored(np.array([[1, 2, 0], [2, 1, 0], [0, 0, 4.0]]))
    assert least == -3
    np.testing.assert_array_equal(upper, [[1, 2, 0], [0, 0, 0], [0, 0, 2]])
