import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import genextreme, gumbel_r

from xmaxid.margins.distribution import gumbel_to_period
from xmaxid.margins.gev import Gev

X = np.linspace(-20, 120, 57)


def test_the_hundred_year_level():
    assert Gev(20, 10, 0.2).return_level(100) == pytest.approx(95.47, abs=0.005)


@pytest.mark.parametrize("shape", [-0.6, -0.2, 0.0, 0.3])
def test_matches_scipy_inside_and_outside_the_support(shape):
    peer, x, p = genextreme(-shape, 20, 10), X + 0.1, np.array([0, 1e-9, 0.3, 0.999, 1])
    np.testing.assert_allclose(Gev(20, 10, shape).cdf(x), peer.cdf(x))
    np.testing.assert_allclose(Gev(20, 10, shape).survival(x), peer.sf(x))
    np.testing.assert_allclose(Gev(20, 10, shape).log_density(x), peer.logpdf(x))
    np.testing.assert_allclose(Gev(20, 10, shape).quantile(p), peer.ppf(p))
    assert Gev(20, 10, shape).upper_endpoint() == pytest.approx(peer.support()[1])


@pytest.mark.parametrize("shape", [0, 5e-324, 1e-200, -1e-99, 1e-17, -1e-12, 1e-8, -1e-6])
def test_continuous_through_shape_zero(shape):
    tolerance = 1e-13 + 20 * abs(shape)
    np.testing.assert_allclose(Gev(20, 10, shape).log_density(X), gumbel_r.logpdf(X, 20, 10), rtol=tolerance)
    assert Gev(20, 10, shape).return_level(100) == pytest.approx(gumbel_r.isf(0.01, 20, 10), rel=tolerance)


def test_the_period_is_infinite_past_the_endpoint_and_one_below_the_support():
    assert gumbel_to_period(Gev(20, 10, [-0.2, 0.2]).to_gumbel([71, -31])).tolist() == [np.inf, 1]


@pytest.mark.parametrize("function", [Gev.cdf, Gev.survival, Gev.log_density, Gev.quantile])
def test_nan_in_any_argument_gives_nan(function):
    asked, *parameters = np.where(np.eye(4), np.nan, [0.5, 0, 1, 0.1])
    assert np.isnan(function(Gev(*parameters), asked)).all()


@settings(derandomize=True, deadline=None)
@given(st.floats(1.01, 1e9), st.floats(-0.5, 0.7))
def test_level_and_period_are_inverses(period, shape):
    level = Gev(20, 10, shape).return_level(period)
    assert gumbel_to_period(Gev(20, 10, shape).to_gumbel(level)) == pytest.approx(period, rel=1e-8)
