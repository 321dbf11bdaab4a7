"""Predictive answers, against a plain average over many draws of the predictors."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import squareform
from scipy.stats import norm

from tests.cases import quietly
from xmaxid.margins.form import Form
from xmaxid.margins.gev import Gev
from xmaxid.margins.normal import Normal
from xmaxid.margins.normal_bounds import distribution_at
from xmaxid.margins.predictive import ErrorLaw
from xmaxid.margins.tabulated import CHANCES, Tabulated

CORRELATION = np.array([[1, 0.3, -0.3], [0.3, 1, -0.4], [-0.3, -0.4, 1]])


def law(shape, size=1.0, form=Form()):  # noqa: B008
    centre, errors = ([3.5, -1.2, shape], [0.06, 0.1, 0.06]) if form.is_scale else ([30, 0.4, shape], [0.3, 0.1, 0.06])
    return ErrorLaw(np.array(centre), size**2 * CORRELATION * np.outer(errors, errors), form)


@pytest.mark.parametrize("form", [Form(), Form(1), Form(-1)])
@pytest.mark.parametrize("shape", [-0.3, 0.0, 0.2])
@pytest.mark.parametrize("size", [1, 2.5])  # The larger error is cut into slices.
def test_levels_are_passed_as_often_as_they_say(shape, form, size):
    known = law(shape, size, form)
    draws = np.random.default_rng(0).multivariate_normal(known.centre, known.covariance, 200_000)
    for period, tolerance in ((2, 0.01), (100, 0.02), (10_000, 0.04)):
        level = known.level(1 / period)
        assert distribution_at(draws, form).survival(level).mean() == pytest.approx(1 / period, rel=tolerance)
        assert known.survival(level) == pytest.approx(1 / period, rel=2e-3)


@pytest.mark.parametrize(
    ("centre", "errors", "correlations"),
    [  # Default fits of 10 to 25 years. The last two are 30 years past their records.
        ([30.86, 0.63, -0.59], [0.76, 0.21, 0.21], [-0.18, -0.64, -0.5]),
        ([28.6, 0.88, -0.8], [1.01, 0.35, 0.32], [-0.73, -0.45, -0.08]),
        ([39.29, -0.18, 0.28], [4.18, 0.5, 0.33], [-0.07, 0.12, -0.44]),
        ([32.05, 0.63, -0.59], [1.83, 0.21, 0.21], [0.03, -0.63, -0.5]),
    ],
)
def test_a_value_that_either_the_location_or_the_tail_may_reach_has_the_chance_of_both(centre, errors, correlations):
    known = ErrorLaw(np.array(centre), (np.eye(3) + squareform(correlations)) * np.outer(errors, errors), Form())
    location, log_scale, shape = np.random.default_rng(0).multivariate_normal(centre, known.covariance, 400_000).T
    drawn = Gev(location, np.exp(log_scale), shape.clip(min(centre[2], -0.7), 0.8))
    for chance, tolerance in ((0.1, 0.05), (0.01, 0.08), (0.001, 0.2)):
        assert drawn.survival(known.level(chance)).mean() == pytest.approx(chance, rel=tolerance)


@given(st.floats(-0.5, 0.4), st.floats(0.2, 2))
def test_the_probability_falls_with_the_value_and_passes_the_endpoint(shape, size):
    known = law(shape, size)
    values = np.linspace(26, min(distribution_at(known.centre, Form()).upper_endpoint() + size, 60), 300)
    survival = known.survival(values)
    assert (survival > 0).all() and (np.diff(survival) < 1e-9).all()


@given(st.floats(-0.75, 0.7), st.floats(0.1, 6), st.sampled_from([Form(), Form(1), Form(-1)]))
def test_the_period_of_a_level_is_its_period_however_little_is_known(shape, size, form):
    known, chances = law(shape, size, form), 1 / np.array([1.01, 2, 10, 100, 1e3, 1e5])
    levels = known.level(chances)
    assert (np.diff(levels) > 0).all()
    np.testing.assert_allclose(known.survival(levels), chances, rtol=1e-5)


def test_a_level_is_found_where_the_direct_search_goes_round_in_circles():
    errors, correlation = [0.06, 0.18, 0.08], [[1, -0.28, -0.54], [-0.28, 1, -0.47], [-0.54, -0.47, 1]]
    known = ErrorLaw(np.array([1, -1.5, -0.39]), correlation * np.outer(errors, errors), Form(1))
    chances = np.geomspace(1e-3, 1e-7, 200)
    np.testing.assert_allclose(known.survival(known.level(chances)), chances, rtol=1e-4)


@given(st.floats(-0.4, 0.4), st.floats(0.5, 3))
def test_a_table_of_a_few_levels_gives_the_others(shape, size):
    known, chances = law(shape, size), 1 / np.geomspace(1.01, 1e5, 40)
    table = Tabulated.of(known.level(CHANCES[:, None]))
    levels = table.return_level(1 / chances[:, None])
    np.testing.assert_allclose(known.survival(levels[:, 0]), chances, rtol=0.01)
    np.testing.assert_allclose(table.survival(levels)[:, 0], chances, rtol=1e-6)


def test_a_normal_value_with_an_uncertain_mean_is_normal():
    known = ErrorLaw(np.array([10, np.log(3), 0]), np.diag([16.0, 0, 0]), Form(0, 0.0, Normal))
    chances = np.array([0.9, 0.5, 0.01, 1e-5])
    np.testing.assert_allclose(known.level(chances), norm.isf(chances, 10, 5), rtol=1e-4)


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
