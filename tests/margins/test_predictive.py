"""Predictive answers, against a plain average over many draws of the predictors."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.cases import quietly
from xmaxid.margins.form import Form
from xmaxid.margins.gev import Gev
from xmaxid.margins.normal_bounds import distribution_at
from xmaxid.margins.predictive import ErrorLaw

CORRELATION = np.array([[1, 0.3, -0.3], [0.3, 1, -0.4], [-0.3, -0.4, 1]])


def law(shape, size=1.0, form=Form()):  # noqa: B008
    centre, errors = ([3.5, -1.2, shape], [0.06, 0.1, 0.06]) if form.is_scale else ([30, 0.4, shape], [0.3, 0.1, 0.06])
    return ErrorLaw(np.array(centre), size**2 * CORRELATION * np.outer(errors, errors), form)


@pytest.mark.parametrize("form", [Form(), Form(1), Form(-1)])
@pytest.mark.parametrize("shape", [-0.3, 0.0, 0.2])
def test_levels_are_passed_as_often_as_they_say(shape, form):
    known = law(shape, form=form)
    draws = np.random.default_rng(0).multivariate_normal(known.centre, known.covariance, 400_000)
    for period, tolerance in ((2, 0.01), (100, 0.03), (10_000, 0.08)):  # Near an endpoint the nodes meet a kink.
        level = known.level(1 / period)
        assert distribution_at(draws, form).survival(level).mean() == pytest.approx(1 / period, rel=tolerance)
        assert known.survival(level) == pytest.approx(1 / period, rel=2e-3)


@given(st.floats(-0.5, 0.4), st.floats(0.2, 2))
def test_the_probability_falls_with_the_value_and_passes_the_endpoint(shape, size):
    known = law(shape, size)
    values = np.linspace(26, min(distribution_at(known.centre, Form()).upper_endpoint() + size, 60), 300)
    survival = known.survival(values)
    assert (survival > 0).all() and (np.diff(survival) < 1e-9).all()


def test_without_error_it_is_the_plain_answer():
    assert law(-0.2, 1e-6).level(0.01) == pytest.approx(Gev(30, np.exp(0.4), -0.2).return_level(100))


@pytest.mark.parametrize("margins", ["auto", "smooth", "local"])
def test_a_model_answers_with_it_and_keeps_its_bounds(network, margins):
    with quietly():
        model = network.maxid.fit_margins(margins=margins, trend="year").maxid
        plain, wide = (model.return_level(500, year=2020, predictive=flag) for flag in (False, True))
        period = model.return_period(wide["return_level"].drop_vars("period"), year=2020, predictive=True)
        climates = {"factual": {"year": 2020}, "counterfactual": {"year": 1971}}
        event = wide["return_level"].drop_vars(["period", "year"])
        found = model.attribute(event, statistic="site", predictive=True, seed=1, **climates)
    assert (wide["return_level"] > plain["return_level"]).all()
    assert wide[["lower", "upper"]].equals(plain[["lower", "upper"]])
    np.testing.assert_allclose(period["return_period"], 500, rtol=5e-3)
    np.testing.assert_allclose(found["return_period"].sel(climate="factual"), 500, rtol=5e-3)
    assert np.isfinite(found["probability_ratio"]).all() and np.isfinite(found["intensity_change"]).all()
