from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import genextreme

from tests.margins.additive.cases import Network, network, table
from xmaxid.errors import InputError
from xmaxid.margins.additive import newton as smooth_newton
from xmaxid.margins.gev import Gev


@pytest.mark.parametrize("shape", [-0.3, 0.0, 0.3])
def test_a_stationary_fit_is_scipys(shape):
    data = network(1, 200, "rain", shape=shape)
    fit = data.fit(trend=None)
    peer = genextreme.fit(data.values[:, 0], -shape, loc=data.values.mean(), scale=data.values.std())
    np.testing.assert_allclose(np.ravel(astuple(fit.at({}, 0))), [peer[1], peer[2], -peer[0]], atol=1e-3)
    assert fit.log_likelihood == pytest.approx(genextreme.logpdf(data.values, *peer).sum(), abs=1e-5)


def test_linear_effects_on_all_three_parameters_come_back_in_the_users_units():
    data, random = network(40, 200), np.random.default_rng(1)
    alt, lat, nao = data.covariates["alt"], data.covariates["lat"], random.normal(size=(200, 40))
    truth = 30 - 0.006 * alt + 0.001 * alt * nao, np.exp(0.2 + 0.1 * nao), 0.02 * (lat - 47)
    data = Network(Gev(*truth).quantile(random.random(nao.shape)), data.covariates | {"nao": nao}, truth)
    rows = table(data.fit(location="alt + alt:nao", log_scale="nao", shape="lat"))
    expected = [30, -0.006, 0.001, 0.2, 0.1, -0.94, 0.02]
    for row, value in zip(rows.values(), expected, strict=True):
        assert abs(row["estimate"] - value) < 3 * row["standard_error"] < 0.35 * abs(value), row["name"]
        assert row["edf"] == pytest.approx(1)


def test_effective_degrees_of_freedom_follow_the_truths_roughness():
    data = network(years=60)
    straight = table(data.fit(trend="s(year, k=10)"))
    data.values += 2 * np.sin(data.covariates["year"] / 4)
    assert 1 - 1e-6 < straight["location[s(year)]"]["edf"] < 3
    assert 7.5 < table(data.fit(trend="s(year, k=10)"))["location[s(year)]"]["edf"] <= 9


def test_a_tensor_finds_a_trend_that_differs_by_place_beside_the_terms_that_it_repeats():
    data = network(30, 60)
    extra = 0.01 * (data.covariates["year"] - 1990) * (data.covariates["lon"] - 10)
    data.values += extra
    for terms in ("s(year) + te(lon, year)", "year + s(year) + ti(lon, year)"):
        fit = data.fit(location=f"s(lon, lat, k=12) + alt + site + {terms}")
        assert fit.converged
        assert np.abs(fit.at(data.covariates, data.sites).location - data.truth[0] - extra).mean() < 0.25


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.integers(0, 999), st.sampled_from([("heat", 1, 273.15), ("rain", 1 / 86400, 0), ("wind", 3.6, 0)]))
def test_units_order_and_memory_layout_change_nothing(seed, case):
    kind, factor, offset = case
    data = network(kind=kind, seed=seed, correlation=0.5)
    order = np.random.default_rng(seed).permutation(25)
    covariates = {name: data.covariates[name][:, order] for name in ("lon", "lat", "alt")}
    covariates |= {"alt": covariates["alt"] / 1000, "lon": covariates["lon"] + 170}
    covariates["year"] = data.covariates["year"][::-1]
    other = Network(np.asfortranarray(offset + factor * data.values[::-1, order]), covariates, data.truth)
    np.testing.assert_allclose((other.levels() - offset) / factor, data.levels()[:, ::-1, order], rtol=1e-6)


def test_a_global_network_has_no_seam():
    random = np.random.default_rng(0)
    data = network(90, 20, lon=random.uniform(-180, 180, 90), lat=np.degrees(np.arcsin(random.uniform(-1, 1, 90))))

    def climate(lon, lat):
        return 30 * np.cos(np.radians(lat)) + 8 * np.cos(np.radians(lat)) * np.sin(np.radians(lon))

    data.values += climate(data.covariates["lon"], data.covariates["lat"]) - data.truth[0]
    at = {"lon": np.array([-180.0, 180, 0, 120]), "lat": np.array([20.0, 20, 90, 90]), "alt": 0, "year": 1970}
    location = data.fit().at(at, -1).location
    np.testing.assert_allclose(location[::2], location[1::2])
    np.testing.assert_allclose(location[:2], climate(180, 20), atol=1)
    data.covariates["lon"] = data.covariates["lon"] % 360
    np.testing.assert_allclose(data.fit().at(at, -1).location, location, atol=1e-5)


@pytest.mark.parametrize("kind", ["heat", "wind"])
def test_values_rounded_to_whole_numbers(kind):
    data = network(kind=kind)
    exact, data.values = data.levels(), data.values.round()
    assert data.fit().warnings == ()
    assert np.all(np.abs(data.levels()[0] - exact[0]) < 0.3 * (exact[2] - exact[1]))


def test_members_share_their_margins_and_narrow_the_bounds():
    data, random = network(8, 30), np.random.default_rng(3)
    members = Gev(*data.truth).quantile(random.random((4, 30, 8))).reshape(120, 8)
    pooled = Network(members, data.covariates | {"year": np.tile(data.covariates["year"], (4, 1))}, ()).levels()
    np.testing.assert_array_equal(pooled[:, :30], pooled[:, 90:])
    assert np.abs(pooled[0, :30] - Gev(*data.truth).return_level(100)).mean() < 0.3
    single = data.levels()
    assert 0.3 < np.mean(pooled[2] - pooled[1]) / np.mean(single[2] - single[1]) < 0.65


@pytest.mark.parametrize("kind", ["heat", "rain"])
def test_a_refit_chooses_what_a_new_fit_does(kind):
    data = network(kind=kind, correlation=0.5)
    first = data.fit()
    data.values = Gev(*data.truth).quantile(np.random.default_rng(1).random((40, 25)))
    data.values += 3 * np.sin(data.covariates["year"] / 6)
    again, fresh = first.refit(data.values, data.covariates), data.fit(**first.formulas)
    assert again.converged
    assert again.freedom.sum() == pytest.approx(fresh.freedom.sum(), abs=0.05)
    for fit in (again, first.with_coefficients(again.coefficients)):
        location, expected = (each.at(data.covariates, data.sites).location for each in (fit, fresh))
        np.testing.assert_allclose(location, expected, atol=0.01)


def test_a_refit_survives_resampled_years_that_lose_a_covariate():
    data = network(5)
    data.covariates["volcano"] = (np.arange(40) < 2)[:, None] * 1.0
    fit, years = data.fit(trend="volcano"), np.arange(40) % 30 + 2
    again = fit.refit(data.values[years], data.covariates | {"volcano": data.covariates["volcano"][years]})
    assert again.converged
    assert table(again)["location[volcano]"]["estimate"] == pytest.approx(0, abs=1e-3)


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    data = network(kind="rain")
    whole = data.fit()
    monkeypatch.setattr(smooth_newton, "MOST_STEPS", 1)
    fit = data.fit()
    assert not fit.converged and "did not converge" in fit.warnings[0]
    assert not whole.refit(1.3 * data.values, data.covariates).converged


@pytest.mark.parametrize(
    ("change", "options", "doubt"),
    [
        (lambda values: np.minimum(values, np.quantile(values, 0.6, axis=0)), {}, "shape was held"),
        (lambda values: np.where(np.arange(6) == 0, 30.0, values.round()), {"log_scale": "site"}, "scale shrank"),
        (lambda values: np.where(np.arange(40)[:, None] < 7, values, np.nan), {}, "only 7 years"),
        (lambda values: values + 60 * (np.arange(240) == 63).reshape(40, 6), {}, "year 1970 alone moves"),
    ],
)
def test_doubtful_data_are_reported(change, options, doubt):
    data = network(6)
    data.values = change(data.values)
    assert doubt in " ".join(data.fit(**options).warnings)


@pytest.mark.parametrize(
    ("case", "options", "message"),
    [
        ({"years": 2}, {}, "at least 10 values from 3 years"),
        ({"sites": 1}, {"location": "site"}, "two or more sites"),
        ({"sites": 1, "years": 10}, {"location": "year", "log_scale": "year"}, "too few for formulas"),
        ({"alt": 5}, {"location": "alt"}, "same for all the data"),
        ({"alt": np.arange(25), "feet": 3.28 * np.arange(25)}, {"shape": "alt + feet"}, "shape formula, feet follows"),
        ({}, {"trend": "gmst"}, "needs the covariate 'gmst'"),
    ],
)
def test_a_formula_that_the_data_cannot_support_is_refused(case, options, message):
    with pytest.raises(InputError, match=message):
        network(**case).fit(**options)


def test_constant_values_are_refused():
    data = network()
    data.values[:] = np.arange(25)
    with pytest.raises(InputError, match="never change"):
        data.fit()
