"""The contract of a family of distributions, and the likelihood that the engines build from it."""

import json
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import genextreme

from xmaxid.kernels.options import inline
from xmaxid.margins import likelihood
from xmaxid.margins.form import FAMILIES, Form
from xmaxid.margins.gev import Gev
from xmaxid.margins.observations import Observations

each_family = pytest.mark.parametrize("family", [own for own in FAMILIES.values() if not own.of_logarithm])
quick = settings(derandomize=True, deadline=None, max_examples=40)
shapes = st.floats(-0.68, 0.8) | st.sampled_from([0.0, 1e-9, -1e-3])


@cache
def log_density_of(family):
    return inline(family.kernels.log_density)


@pytest.mark.parametrize("family", FAMILIES.values())
@pytest.mark.parametrize(("sign", "shape"), [(0, None), (-1, None), (0, 0.0)])
def test_a_form_is_stored_with_its_family(family, sign, shape):
    form = Form(sign, shape, family)
    assert Form.restore(json.loads(json.dumps(form.state()))) == form


@each_family
def test_the_mean_and_the_limits(family):
    mean, _ = quad(lambda x: x * np.exp(family.standard().log_density(x)), -40, 40, points=[0])
    assert family.standard_mean == pytest.approx(mean, abs=1e-6)
    assert np.abs([*family.shape_bounds, *family.starting_shapes]).max() <= family.shape_limit


@each_family
@quick
@given(gumbel=st.floats(-2, 6), shape=shapes)
def test_the_functions_agree_with_each_other_and_with_the_kernels(family, gumbel, shape):
    standard, step = family.standard(shape), 1e-6
    x = float(standard.from_gumbel(gumbel))
    assert standard.to_gumbel(x) == pytest.approx(gumbel, abs=1e-9)
    slope = (standard.survival(x - step) - standard.survival(x + step)) / (2 * step)
    assert np.exp(standard.log_density(x)) == pytest.approx(slope, rel=1e-5)
    assert log_density_of(family)(x, shape).value == pytest.approx(standard.log_density(x))
    assert family.kernels.log_cdf(x, shape).value == pytest.approx(-np.exp(-gumbel))

    level = family.kernels.level(gumbel, shape)
    below, above = (family.kernels.level(gumbel, shape + change) for change in (-1e-4, 1e-4))
    assert level.value == pytest.approx(x, abs=1e-9)
    assert level.by_x == pytest.approx((standard.from_gumbel(gumbel + step) - x) / step, rel=1e-4)
    assert level.by_shape == pytest.approx((above.value - below.value) / 2e-4, rel=1e-4, abs=1e-6)
    assert level.by_shape_shape == pytest.approx((above.by_shape - below.by_shape) / 2e-4, rel=1e-4, abs=1e-5)


@each_family
@quick
@given(
    gumbel=st.floats(-1.5, 4),
    shape=shapes,
    sign=st.sampled_from([0, 1, -1]),
    censored=st.sampled_from([None, False, True]),
    share=st.none() | st.floats(0.05, 1),
)
def test_derivatives_match_finite_differences(family, gumbel, shape, sign, censored, share):
    form, point, steps = Form(sign, None, family), np.array([0.1, 0.2, shape]), 1e-6 * np.eye(3)
    observations = Observations(
        np.array([[form.distribution(point).from_gumbel(gumbel), np.nan]]),
        None if censored is None else np.full((1, 2), censored),
        None if share is None else np.array([[share, np.nan]]),
    )

    def total(at):
        return likelihood.terms(observations, at, form, -5).total

    def gradient(at):
        return np.sum(likelihood.terms(observations, at, form, -5).gradients, axis=(1, 2))

    if -0.6 <= shape <= 0.7:  # No penalty applies.
        assert total(point) == pytest.approx(observations.log_likelihood(form.distribution(point)).sum(), abs=1e-9)
    expected = [(total(point + step) - total(point - step)) / 2e-6 for step in steps]
    np.testing.assert_allclose(gradient(point), expected, rtol=1e-5, atol=1e-6)
    hessian = np.array([(gradient(point + step) - gradient(point - step)) / 2e-6 for step in steps])
    for pair, weight in likelihood.terms(observations, point, form, -5).weights.items():
        assert weight.sum() == pytest.approx(-hessian[pair], rel=1e-4, abs=1e-4 if pair != (2, 2) else 0.02)


@pytest.mark.parametrize("shape", [-0.3, 0.3])
def test_part_of_a_year_has_the_gev_that_max_stability_gives(shape):
    values, share = np.tile(np.linspace(-7.05, 9, 20), (2, 1)), 0.4
    peer = genextreme(-shape, (share**shape - 1) / shape, share**shape)
    censored = np.arange(2)[:, None] + 0 * values > 0
    found = Observations(values, censored, np.full(values.shape, share)).log_likelihood(Gev.standard(shape))
    np.testing.assert_allclose(found, [peer.logpdf(values[0]), peer.logcdf(values[1])])


def test_a_value_that_is_censored_above_the_endpoint_says_nothing():
    observations, predictors = Observations(np.array([[9.0]]), np.array([[True]])), np.array([0, 0, -0.3])
    values, gradients, weights = likelihood.terms(observations, predictors, Form(), -5)
    assert not np.any([values, *gradients, *weights.values()])
