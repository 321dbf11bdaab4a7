"""Each engine with another family, with censored values, and with values from part of a year."""

from functools import partial

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import genextreme, norm, t

from tests.margins.fits import fit_local, fit_smooth
from xmaxid.margins.additive.recipes import POOLED
from xmaxid.margins.local.intervals import cutoff
from xmaxid.margins.normal import Normal
from xmaxid.margins.observations import Observations
from xmaxid.margins.protocol import Request

YEARS, SITE = 80, np.zeros((1, 1), int)
TIME = {"year": np.linspace(0, 1, YEARS)[:, None]}
END = {"year": np.ones((1, 1))}
each_engine = pytest.mark.parametrize("fit", [fit_local, partial(fit_smooth, position=())], ids=["local", "additive"])


def normal_record():
    values = 20 + 3 * TIME["year"] + np.random.default_rng(1).normal(0, 2, (YEARS, 1))
    line = np.polynomial.Polynomial.fit(TIME["year"][:, 0], values[:, 0], 1)
    return values, line(1), np.std(values - line(TIME["year"]))


@each_engine
def test_a_normal_family_gives_least_squares(fit):
    values, mean, deviation = normal_record()
    margins = fit(values, TIME, trend="year", log_scale="1", family=Normal)
    tolerance = 1e-6 if fit is fit_local else 2e-5  # The additive engine stops sooner.
    found = margins.at(END, SITE)
    assert [found.location.item(), found.scale.item()] == pytest.approx([mean, deviation], rel=tolerance)
    assert margins.aic == pytest.approx(YEARS * (np.log(2 * np.pi * deviation**2) + 1) + 6, abs=1e-3)
    level, lower, upper = margins.return_level(100, END, SITE, 0.95)
    assert lower < level < upper and level.item() == pytest.approx(norm.isf(0.01, mean, deviation), rel=tolerance)


def test_a_normal_familys_bounds_and_predictions_are_nearly_students():
    values, mean, deviation = normal_record()
    margins = fit_local(values, TIME, trend="year", log_scale="1", family=Normal)
    unbiased, leverage = deviation * np.sqrt(YEARS / (YEARS - 2)), 1 / YEARS + 0.25 / YEARS / TIME["year"].var()
    _, lower, upper = margins.return_level(2, END, SITE, 0.95)
    expected = t.interval(0.95, YEARS - 2, mean, unbiased * np.sqrt(leverage))
    assert [lower.item(), upper.item()] == pytest.approx(expected, abs=0.015)
    predicted = margins.joint_law([END], SITE).predictive().level(0.01)
    assert predicted.item() == pytest.approx(t.isf(0.01, YEARS - 2, mean, unbiased * np.sqrt(1 + leverage)), abs=0.03)


def curvature(f, at):
    steps = 1e-3 * np.eye(len(at))
    rows = [[f(at + a + b) - f(at + a - b) - f(at - a + b) + f(at - a - b) for a in steps] for b in steps]
    return np.array(rows) / 4e-6


def incomplete_record(is_censored, is_partial):
    random = np.random.default_rng(2)
    shares = random.uniform(0.3, 1, (YEARS, 1)) if is_partial else np.ones((YEARS, 1))
    values = genextreme.ppf(random.random((YEARS, 1)) ** (1 / shares), -0.1, 30 + 5 * TIME["year"], 8)
    values[[3, 40]], threshold = np.nan, np.quantile(values, 0.25) if is_censored else -np.inf
    censored = values < threshold

    @np.errstate(invalid="ignore")
    def loss(location, slope, scale, shape):
        year = genextreme(-shape, location + slope * (TIME["year"] - 1), scale)
        of_exact = np.log(shares) + year.logpdf(values) + (shares - 1) * year.logcdf(values)
        each = np.where(censored, shares * year.logcdf(threshold), of_exact)
        return -np.nan_to_num(each[np.isfinite(values)], nan=-1e3, neginf=-1e3).sum()

    seen = Observations(
        np.maximum(values, threshold), censored if is_censored else None, shares if is_partial else None
    )
    return seen, loss


@each_engine
@pytest.mark.parametrize(("is_censored", "is_partial"), [(True, False), (False, True), (True, True)])
def test_incomplete_values_give_the_maximum_that_scipy_finds(fit, is_censored, is_partial):
    observations, loss = incomplete_record(is_censored, is_partial)
    margins = fit(observations, TIME, trend="year", log_scale="1")
    # Where values are censored, the additive engine has the prior on the shape that docs/methods.md states.
    has_prior = is_censored and fit is not fit_local
    weight = 4 * observations.observed.sum() / observations.exact.sum() if has_prior else 0

    def penalised(at):
        return loss(*at) + weight * at[3] ** 2

    best = minimize(penalised, [35, 5, 8, 0.1], method="BFGS")
    for found in (margins.at(END, SITE), margins.refit(observations, TIME).at(END, SITE)):
        assert [found.location.item(), found.scale.item(), found.shape.item()] == pytest.approx(
            best.x[[0, 2, 3]], abs=2e-3
        )
    freedom = 4 - 2 * weight * np.linalg.inv(curvature(penalised, best.x))[3, 3]
    assert margins.aic == pytest.approx(2 * (loss(*best.x) + freedom), abs=1e-3)


def test_local_errors_and_bounds_come_from_the_likelihood_of_incomplete_values():
    observations, loss = incomplete_record(True, True)
    margins = fit_local(observations, TIME, trend="year", log_scale="1")
    start, slope, log_scale, shape = margins.coefficients[0]
    best = np.array([start + slope, slope, log_scale, shape])

    def at(point):
        return loss(point[0], point[1], np.exp(point[2]), point[3])

    covariance = np.linalg.inv(curvature(at, best))[np.ix_([0, 2, 3], [0, 2, 3])]
    np.testing.assert_allclose(margins.joint_law([END], SITE).covariance.squeeze(), covariance, rtol=1e-2)

    _, *bounds = margins.return_level(50, END, SITE, 0.95)
    for bound in bounds:

        def held(rest, level=bound):
            return at([level.item() - genextreme.isf(1 / 50, -rest[2], 0, np.exp(rest[1])), *rest])

        fall = minimize(held, best[1:], method="Nelder-Mead", tol=1e-3).fun - at(best)
        assert np.sqrt(2 * fall) == pytest.approx(cutoff(0.95, np.array([YEARS - 2]), 4, np.zeros(1))[0], abs=0.03)


def test_a_mild_value_is_no_outlier_if_it_is_from_a_sliver_of_a_year():
    values = genextreme.rvs(0, 30, 2, (YEARS, 1), random_state=3)
    values[5] = 5
    shares = np.where(values == 5, 1e-5, 1.0)
    for seen, count in ((values, 1), (Observations(values, shares=shares), 0)):
        assert fit_local(seen, {}).outliers(values, {}).sum() == count


def test_pooled_margins_recover_the_level_from_censored_parts_of_years():
    random = np.random.default_rng(4)
    lon, lat = random.uniform(0, 3, (2, 1, 30))
    shares, truth = random.uniform(0.2, 0.8, (YEARS, 30)), genextreme(-0.1, 30 + 2 * lon, 8)
    values = truth.ppf(random.random(shares.shape) ** (1 / shares))
    seen, places = Observations(np.maximum(values, 24), values < 24, shares), {"lon": lon, "lat": lat}
    found = POOLED.fit(seen, places, Request()).at(places, np.arange(30)[None])
    for period in (2, 50):
        assert (found.return_level(period) / truth.isf(1 / period)).mean() == pytest.approx(1, abs=0.03)
