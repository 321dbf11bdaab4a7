import numpy as np
import pytest
from scipy.linalg import block_diag

from xmaxid.margins.additive.algebra import Arrow, Inverse, positive_inverse
from xmaxid.margins.additive.channels import Channels, Surface

SHARED, SITES = 7, 3


def gram(rows):
    """The blocks of the sum of the rows' outer products, for two effects a site."""
    shared, effects = rows[:, :SHARED], rows[:, SHARED:].reshape(-1, SITES, 2)
    return shared.T @ shared, np.tensordot(effects, shared, (0, 0)), np.einsum("rsa,rsb->sab", effects, effects)


@pytest.mark.parametrize("positions", [[], [[1, 4], [2, 3, 6]]])
def test_the_blocked_inverse_is_the_dense_one(positions):
    random, size, site = np.random.default_rng(0), SHARED + 2 * SITES, np.arange(30) % SITES
    rows, penalty = random.normal(size=(30, size)), random.exponential(size=size)
    rows[:, SHARED:] *= site[:, None] == np.arange(2 * SITES) // 2
    surfaces = [Surface(np.array(where), random.normal(size=(SITES, len(where)))) for where in positions]
    channels, multipliers = Channels(SHARED, surfaces), random.normal(size=(30, len(surfaces)))
    for multiplier, (where, columns) in zip(multipliers.T, surfaces, strict=True):
        rows[:, where] = multiplier[:, None] * columns[site]
    shared, _, effects = gram(rows)
    cross = np.tensordot(rows[:, SHARED:].reshape(-1, SITES, 2), np.c_[multipliers, rows[:, channels.others]], (0, 0))

    inverse = Inverse(Arrow(shared, cross, effects, channels), penalty)
    dense = np.linalg.inv(rows.T @ rows + np.diag(penalty))
    np.testing.assert_allclose(inverse.solve(np.eye(size)), dense)
    np.testing.assert_allclose(inverse.solve(rows[0]), dense @ rows[0])
    np.testing.assert_allclose(inverse.diagonal(), np.diag(dense))
    precision = np.diag(penalty) - penalty[:, None] * dense * penalty
    np.testing.assert_allclose(inverse.effect_precision()[-1], precision[-2:, -2:])
    root = np.array([[1, 0.5], [0, 2]])
    prior_root = block_diag(np.diag(penalty[:SHARED] ** -0.5), root, root, root)
    expected = gram(prior_root * penalty @ dense)
    for block, wanted in zip(inverse.shrinkage_covariance(root.T @ root), expected, strict=True):
        np.testing.assert_allclose(block, wanted)


def test_small_inverses_keep_their_digits_and_reverse_a_negative_curvature():
    rows, units = np.random.default_rng(0).normal(size=(20, 9, 5)), 10.0 ** np.arange(-8, 9, 4)
    plain, scaling = rows.mT @ rows, np.outer(units, units)
    plain[3] = np.diag([1, -2, 3, 4, 5])
    expected = np.linalg.inv(plain)
    expected[3] = np.abs(expected[3])
    np.testing.assert_allclose(positive_inverse(plain * scaling) * scaling, expected, atol=1e-12)
