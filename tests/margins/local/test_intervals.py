from dataclasses import astuple
from functools import partial

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import genextreme, t

from benchmarks.local_coverage import SHAPES, coverage
from tests.margins.fits import fit_local
from xmaxid.errors import FitWarning, InputError

X = np.linspace(0, 1, 60)[:, None]
SITES = np.arange(40)


def fitted(true_shape=-0.2, **formulas):
    values = genextreme.rvs(-true_shape, 30 + 2 * X, 2, (60, SITES.size), random_state=3)
    return fit_local(values, {"x": X}, trend="x", **formulas)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("trend", [None, "year"])
@pytest.mark.parametrize("years", [30, 100])
def test_coverage_of_the_100_year_level_and_its_period(years, trend, shape):
    for percent in coverage(years, shape, trend, "auto", records=1000):
        assert 90 <= percent <= 98


@pytest.mark.filterwarnings("ignore:overflow")
@pytest.mark.parametrize(("shape", "period", "x"), [(-0.2, 100, 1.0), (0.2, 1000, 3.0), (0.0, 2, 0.0)])
def test_bounds_are_where_a_slow_profile_meets_the_cutoff(shape, period, x):
    margins = fitted(shape).take(np.arange(1))
    _, slope, log_scale, found = margins.coefficients[0]

    def deviance(at, level):
        location = level - genextreme.isf(1 / period, -at[2], 0, np.exp(at[1])) + at[0] * (X - x)
        each = genextreme.logpdf(margins.observations.values, -at[2], location, np.exp(at[1]))
        return 2 * (np.nansum(margins.estimates.log_likelihoods) - np.maximum(each, -1e3).sum())

    for bound in margins.return_level(period, {"x": np.array(x)}, np.array(0), 0.95)[1:]:
        starts = [(slope, log_scale, each) for each in found + np.linspace(-0.4, 0.4, 41)]
        start = min(starts, key=partial(deviance, level=bound))
        least = minimize(deviance, start, args=(bound,), method="Nelder-Mead").fun
        assert least == pytest.approx(60 * np.log1p(t.ppf(0.975, 56) ** 2 / 56), abs=0.03)


@pytest.mark.parametrize("formulas", [{}, {"log_scale": "x"}, {"shape": "x"}])
def test_bounds_on_periods_invert_bounds_on_levels(formulas):
    margins, where = fitted(0.1, **formulas), ({"x": np.array(1.0)}, SITES, 0.9)
    level, lower, upper = margins.return_level(50, *where)
    np.testing.assert_allclose(margins.return_period(level, *where)[0], 50)
    np.testing.assert_allclose(margins.return_period(upper, *where)[1], 50, rtol=0.03)
    np.testing.assert_allclose(margins.return_period(lower, *where)[2], 50, rtol=0.03)


def test_a_shape_with_a_trend_has_bounds_where_it_is_extrapolated_to_its_limit():
    periods = np.array([1.1, 10, 100])[:, None]
    level, lower, upper = fitted(0.2, shape="x").return_level(periods, {"x": np.array(3.0)}, SITES, 0.95)
    assert ((lower < level) & (level < upper)).all()


def test_past_the_endpoint_the_period_is_infinite_but_its_lower_bound_is_not():
    margins, where = fitted(-0.3), {"x": np.array(1.0)}
    location, scale, shape = astuple(margins.at(where, SITES))
    period, lower, upper = margins.return_period(location - scale / shape + 0.1, where, SITES, 0.95)
    assert np.isinf(period).all()
    assert np.isinf(upper).all()
    assert ((lower > 10) & (lower < 1e5)).all()


def test_bounds_that_cannot_be_found_come_with_a_warning():
    with pytest.warns(FitWarning, match="could not be found"):
        _, lower, upper = fitted(log_scale="x").return_level(100, {"x": np.array(100.0)}, SITES[:10], 0.95)
    assert np.isnan(lower + upper).any()


def test_confidence_must_be_a_probability():
    with pytest.raises(InputError, match="between 0 and 1"):
        fitted().return_level(100, {"x": np.array(1.0)}, SITES, 95)
