import numpy as np
from scipy.linalg import block_diag

from xmaxid.margins.additive.algebra import Arrow, Inverse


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
