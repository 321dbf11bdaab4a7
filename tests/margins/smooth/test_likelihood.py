import numpy as np
import pytest
from scipy.linalg import block_diag

from xmaxid.margins.form import Form
from xmaxid.margins.smooth import likelihood
from xmaxid.margins.smooth.algebra import Arrow, Inverse


@pytest.mark.parametrize("shape", [-0.65, -0.2, -1e-3, 0.0, 1e-9, 0.3, 0.8])
@pytest.mark.parametrize("form", [Form(), Form(1), Form(-1)])
def test_derivatives_match_finite_differences_through_shape_zero_and_past_the_bounds(shape, form):
    values, observed = np.array([[-0.9, 0.1, 0.1001, 1.3, 0.0]]), np.array([[True, True, True, True, False]])
    point, steps = np.array([0.1, 0.2, shape]), 1e-6 * np.eye(3)
    values = values + form.sign

    def total(at):
        return likelihood.by_value(values, at, -5, form).sum(where=observed)

    def gradient(at):
        return np.sum(likelihood.derivatives(values, observed, at, -5, form)[0], axis=(1, 2))

    expected = [(total(point + step) - total(point - step)) / 2e-6 for step in steps]
    np.testing.assert_allclose(gradient(point), expected, rtol=1e-6)
    hessian = np.array([(gradient(point + step) - gradient(point - step)) / 2e-6 for step in steps])
    for pair, weight in likelihood.derivatives(values, observed, point, -5, form)[1].items():
        assert weight.sum() == pytest.approx(-hessian[pair], rel=1e-5)


def test_the_blocked_inverse_is_the_dense_one():
    random = np.random.default_rng(0)
    rows, penalty = random.normal(size=(30, 9)), random.exponential(size=9)
    rows[:, 3:] *= np.arange(30)[:, None] % 3 == np.arange(6) // 2
    shapes = Arrow(np.zeros((3, 3)), np.zeros((3, 2, 3)), np.zeros((3, 2, 2)))
    inverse, dense = Inverse(shapes.gram(rows), penalty), np.linalg.inv(rows.T @ rows + np.diag(penalty))
    np.testing.assert_allclose(inverse.solve(np.eye(9)), dense)
    np.testing.assert_allclose(inverse.diagonal(), np.diag(dense))
    precision = np.diag(penalty) - penalty[:, None] * dense * penalty
    np.testing.assert_allclose(inverse.effect_precision()[1], precision[5:7, 5:7])
    root = np.array([[1, 0.5], [0, 2]])
    prior_root = block_diag(np.diag(penalty[:3] ** -0.5), root, root, root)
    expected = shapes.gram(prior_root * penalty @ dense)
    for name, block in vars(inverse.shrinkage_covariance(root.T @ root)).items():
        np.testing.assert_allclose(block, getattr(expected, name))
