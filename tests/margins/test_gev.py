import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import genextreme, gumbel_r

from xmaxid.margins import gev

X = np.linspace(-20, 120, 57)


def test_the_hundred_year_level():
    assert gev.return_level(100, 20, 10, 0.2) == pytest.approx(95.47, abs=0.005)


@pytest.mark.parametrize("shape", [-0.6, -0.2, 0.0, 0.3])
def test_matches_scipy_inside_and_outside_the_support(shape):
    peer, x, p = genextreme(-shape, 20, 10), X + 0.1, np.array([0, 1e-9, 0.3, 0.999, 1])
    np.testing.assert_allclose(gev.cdf(x, 20, 10, shape), peer.cdf(x))
    np.testing.assert_allclose(gev.survival(x, 20, 10, shape), peer.sf(x))
    np.testing.assert_allclose(gev.log_density(x, 20, 10, shape), peer.logpdf(x))
    np.testing.assert_allclose(gev.quantile(p, 20, 10, shape), peer.ppf(p))
    assert gev.upper_endpoint(20, 10, shape) == pytest.approx(peer.support()[1])


@pytest.mark.parametrize("shape", [0, 5e-324, 1e-200, -1e-99, 1e-17, -1e-12, 1e-8, -1e-6])
def test_continuous_through_shape_zero(shape):
    tolerance = 1e-13 + 20 * abs(shape)
    np.testing.assert_allclose(gev.log_density(X, 20, 10, shape), gumbel_r.logpdf(X, 20, 10), rtol=tolerance)
    assert gev.return_level(100, 20, 10, shape) == pytest.approx(gumbel_r.isf(0.01, 20, 10), rel=tolerance)


def test_the_period_is_infinite_past_the_endpoint_and_one_below_the_support():
    assert gev.gumbel_to_period(gev.to_gumbel([71, -31], 20, 10, [-0.2, 0.2])).tolist() == [np.inf, 1]


@pytest.mark.parametrize("function", [gev.cdf, gev.survival, gev.log_density, gev.quantile])
def test_nan_in_any_argument_gives_nan(function):
    assert np.isnan(function(*np.where(np.eye(4), np.nan, [0.5, 0, 1, 0.1]).T)).all()


@settings(derandomize=True, deadline=None)
@given(st.floats(1.01, 1e9), st.floats(-0.5, 0.7))
def test_level_and_period_are_inverses(period, shape):
    level = gev.return_level(period, 20, 10, shape)
    assert gev.gumbel_to_period(gev.to_gumbel(level, 20, 10, shape)) == pytest.approx(period, rel=1e-8)
