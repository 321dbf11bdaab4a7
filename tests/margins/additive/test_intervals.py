import numpy as np
import pytest

from tests.margins.additive.cases import Network, network, table
from xmaxid.errors import InputError
from xmaxid.margins.additive import prediction as smooth_prediction
from xmaxid.margins.gev import Gev


def test_errors_are_those_of_a_jackknife_by_brute_force():
    data, formulas = network(6, 80, correlation=0.7), {"location": "lon + alt + year", "log_scale": "1"}
    estimates = []
    for year in range(80):
        rest = Network(np.where(np.arange(80)[:, None] == year, np.nan, data.values), data.covariates, ())
        estimates.append([row["estimate"] for row in rest.fit(**formulas).summary()])
    errors = [row["standard_error"] for row in data.fit(**formulas).summary()]
    np.testing.assert_allclose(errors, np.sqrt(79) * np.std(estimates, axis=0), rtol=0.1)


def test_copies_of_a_site_add_no_certainty():
    one = network(1, 100)
    copies = Network(np.tile(one.values, 10), one.covariates, ())
    single, many = (table(data.fit(location="year", log_scale="1")) for data in (one, copies))
    for name, row in single.items():
        assert many[name]["standard_error"] == pytest.approx(row["standard_error"], rel=0.01)


@pytest.mark.parametrize(("sites", "years"), [(1, 30), (12, 30), (12, 100)])
def test_bounds_cover_the_hundred_year_level_with_dependent_sites(sites, years):
    covered = []
    for seed in range(200):
        data = network(sites, years, seed=seed, correlation=0.8)
        truth, (_, lower, upper) = Gev(*data.truth).return_level(100), data.levels()
        covered.append(np.mean((lower <= truth) & (truth <= upper)))
    assert 0.90 <= np.mean(covered) <= 0.98


@pytest.mark.parametrize("kind", ["heat", "rain"])
def test_bounds_and_variance_at_new_places_match_the_errors_there(kind):
    covered, squares = [], []
    for seed in range(40):
        data = network(60, 50, kind, seed=seed)
        data.values[:, 30:] = np.nan
        fit, truth = data.fit(), Gev(*data.truth).return_level(100)
        _, lower, upper = fit.return_level(100, data.covariates, data.sites)
        covered.append(((lower <= truth) & (truth <= upper)).reshape(50, 2, 30).mean(axis=(0, 2)))
        variance = fit.joint_law([data.covariates], data.sites).unseen[..., 0, 0]
        assert not variance[:, :30].any()
        errors = fit.at(data.covariates, data.sites).location - data.truth[0]
        squares.append([np.mean(errors[:, 30:] ** 2), variance[:, 30:].mean()])
    np.testing.assert_allclose(np.mean(covered, axis=0), 0.94, atol=0.04)
    actual, expected = np.sqrt(np.mean(squares, axis=0))
    assert expected == pytest.approx(actual, rel=0.15)


def test_the_spread_of_the_site_levels_is_estimated():
    assert table(network(150, 40).fit())["location[site]"]["estimate"] == pytest.approx(0.6, abs=0.1)


def test_a_wet_new_place_also_varies_more():
    data = network(100, 50, "rain")
    covariance = data.fit().joint_law([data.covariates], -1).unseen.mean(axis=(0, 1))
    assert np.sqrt(covariance[1, 1]) == pytest.approx(0.12, abs=0.03)
    assert covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1]) > 0.8


def test_one_site_gives_no_bounds_elsewhere():
    level, lower, upper = network(1).fit().return_level(100, {"year": 1980}, np.array([0, -1]))
    assert lower[0] < level[0] < upper[0]
    assert np.isnan([lower[1], upper[1]]).all()


@pytest.mark.parametrize("kind", ["heat", "rain"])
def test_periods_invert_levels_and_their_bounds(kind):
    data, periods = network(kind=kind, correlation=0.7), np.array([1.5, 10, 100, 1000])[:, None, None]
    fit = data.fit()
    levels = fit.return_level(periods, data.covariates, data.sites)
    for level, which in zip(levels, (0, 2, 1), strict=True):
        np.testing.assert_allclose(fit.return_period(level, data.covariates, data.sites)[which] / periods, 1, rtol=1e-4)
    _, lower, upper = fit.return_level(periods, data.covariates, data.sites, 0.99)
    assert (lower < levels[1]).all() and (levels[2] < upper).all()


def test_past_the_endpoint_the_period_is_infinite_but_its_lower_bound_is_not():
    data = network(correlation=0.7)
    fit = data.fit()
    beyond = fit.at(data.covariates, data.sites).upper_endpoint() + 0.01
    period, lower, upper = fit.return_period(beyond, data.covariates, data.sites)
    assert np.isposinf([period, upper]).all()
    assert ((lower > 20) & np.isfinite(lower)).all()


def test_the_trend_continues_as_a_line_with_widening_bounds():
    data = network()
    data.values += np.sin(data.covariates["year"] / 6)
    at = {"lon": 10, "lat": 50, "alt": 100, "year": np.array([2000, 2030, 2060, np.nan])}
    level, lower, upper = data.fit().return_level(100, at, -1)
    assert level[2] - level[1] == pytest.approx(level[1] - level[0])
    assert (np.diff((upper - lower)[:3]) > 0).all()
    assert np.isnan([level[3], lower[3], upper[3]]).all()


def test_chunks_change_nothing(monkeypatch):
    data = network(kind="rain")
    whole = data.levels()
    monkeypatch.setattr(smooth_prediction, "_NUMBERS_A_CHUNK", 3000)
    np.testing.assert_allclose(data.levels(), whole, rtol=1e-12)


def test_bad_questions():
    data = network()
    with pytest.raises(InputError, match="between 0 and 1"):
        data.fit().return_level(100, data.covariates, 0, confidence=95)
    with pytest.raises(InputError, match="needs the covariate 'alt'"):
        data.fit().at({"lon": 0, "lat": 50, "year": 2000}, -1)
