import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from xmaxid.dependence.empirical import pair_coefficients, set_coefficient


def shocks(years, sites, share):
    """A max-stable field with one shock common to all sites. For k of them θ = share + k (1 - share)."""
    uniforms = np.random.default_rng(0).random((years, sites + 1))
    return np.maximum(uniforms[:, :1] ** (1 / share), uniforms[:, 1:] ** (1 / (1 - share)))


@pytest.mark.parametrize("q", [None, 0.2, 0.9])
def test_a_known_theta_is_recovered_through_gaps(q):
    scores = shocks(150_000, 4, 0.4)
    scores[np.random.default_rng(1).random(scores.shape) < 0.2] = np.nan
    first, second = np.triu_indices(4, 1)
    theta, years = pair_coefficients(scores, first, second, q)
    np.testing.assert_allclose(theta, 1.6, atol=0.02)
    np.testing.assert_array_equal(years, np.isfinite(scores[:, first] + scores[:, second]).sum(axis=0))
    theta, years = set_coefficient(scores, q)
    assert theta == pytest.approx(2.8, abs=0.05)
    assert years == np.isfinite(scores).all(axis=1).sum()


def test_a_small_case_worked_by_hand():
    scores = np.array([[0.1, 0.3], [0.4, 0.8], [0.9, 0.2], [0.6, 0.7], [np.nan, 0.1]])
    madogram = (0.2 + 0.4 + 0.7 + 0.1) / 4 / 2
    assert set_coefficient(scores, None) == (pytest.approx((1 + 2 * madogram) / (1 - 2 * madogram)), 4)
    assert set_coefficient(scores, 0.5) == (pytest.approx(np.log(1 / 4) / np.log(1 / 2)), 4)


@given(q=st.none() | st.floats(0.2, 0.8), seed=st.integers(0, 100))
def test_identical_series_give_one_whatever_their_gaps(q, seed):
    random = np.random.default_rng(seed)
    scores = np.where(random.random((200, 3)) < 0.2, np.nan, random.random((200, 1)))
    assert set_coefficient(scores, q)[0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("scores", "q", "years"),
    [
        ([[0.2, np.nan], [np.nan, 0.4]], None, 0),
        ([[0.2, np.nan], [np.nan, 0.4]], 0.5, 0),
        ([[0.2, 0.7], [0.7, 0.4]], 0.5, 2),
        ([[0.2, 0.7], [0.7, 0.4]], 0.9, 2),
    ],
)
def test_too_little_data_gives_nan(scores, q, years):
    np.testing.assert_equal(set_coefficient(np.array(scores), q), (np.nan, years))
