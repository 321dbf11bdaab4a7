import numpy as np
from scipy.linalg import block_diag

from xmaxid.margins.additive.algebra import Arrow, Inverse


def gram(rows):
    """The blocks of the sum of the rows' outer products, for three shared coefficients and three sites."""
    shared, effects = rows[:, :3], rows[:, 3:].reshape(-1, 3, 2)
    return Arrow(shared.T @ shared, np.tensordot(effects, shared, (0, 0)), np.einsum("rsa,rsb->sab", effects, effects))


def test_the_blocked_inverse_is_the_dense_one():
    random = np.random.default_rng(0)
    rows, penalty = random.normal(size=(30, 9)), random.exponential(size=9)
    rows[:, 3:] *= np.arange(30)[:, None] % 3 == np.arange(6) // 2
    inverse, dense = Inverse(gram(rows), penalty), np.linalg.inv(rows.T @ rows + np.diag(penalty))
    np.testing.assert_allclose(inverse.solve(np.eye(9)), dense)
    np.testing.assert_allclose(inverse.diagonal(), np.diag(dense))
    precision = np.diag(penalty) - penalty[:, None] * dense * penalty
    np.testing.assert_allclose(inverse.effect_precision()[1], precision[5:7, 5:7])
    root = np.array([[1, 0.5], [0, 2]])
    prior_root = block_diag(np.diag(penalty[:3] ** -0.5), root, root, root)
    expected = gram(prior_root * penalty @ dense)
    for name, block in vars(inverse.shrinkage_covariance(root.T @ root)).items():
        np.testing.assert_allclose(block, getattr(expected, name))
