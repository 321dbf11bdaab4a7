"""Estimates, formulas, schedulers and the saved state."""

import json
from dataclasses import astuple

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.stats import genextreme

from tests.margins.fits import fit_local
from xmaxid.errors import InputError
from xmaxid.margins.local import estimates as local_estimates
from xmaxid.margins.local.margins import LocalMargins
from xmaxid.margins.screening import Status


def draw(years, sites, location=30.0, scale=2.0, shape=-0.2, seed=0):
    return genextreme.rvs(-shape, location, scale, (years, sites), random_state=seed)


def ramp(years):
    return np.linspace(0, 1, years)[:, None]


def levels(margins, **covariates):
    where = {name: np.asarray(value) for name, value in covariates.items()}
    return np.array(margins.return_level(100, where, np.arange(margins.status.size), 0.95))


def test_stationary_fits_match_evd(shared):
    reference = pd.read_csv(shared / "reference" / "station_gev.csv")
    txx = xr.load_dataset(shared / "data" / "ecad_txx_44.nc").txx.sel(year=slice(1918, 2018))
    values = txx.sel(station=reference.station.values).transpose("year", "station").values
    margins = fit_local(values, {}, shape_penalty=None)
    found = np.column_stack([*astuple(margins.at({}, np.arange(44))), margins.estimates.log_likelihoods])
    np.testing.assert_allclose(found, reference[["location", "scale", "shape", "log_likelihood"]], rtol=0, atol=0.005)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("years", "shape"), [(12, 0.0), (20, -0.4), (30, 0.3), (70, -0.2)])
def test_likelihood_is_never_below_scipy(years, shape):
    values = draw(years, 20, shape=shape)
    peer = np.array([genextreme.fit(series) for series in values.T]).T
    within = np.abs(peer[0]) <= 0.8
    found = fit_local(values, {}, shape_penalty=None).at({}, np.arange(20))
    own = genextreme.logpdf(values, -found.shape, found.location, found.scale)
    gain = own.sum(0) - genextreme.logpdf(values, *peer).sum(0)
    assert within.sum() >= 10
    assert (gain[within] > -1e-6).all()


def test_formulas_for_all_three_parameters_recover_the_truth_with_honest_errors():
    x, nao = ramp(400), np.random.default_rng(1).normal(size=(400, 200))
    values = draw(400, 200, 30 + 2 * x + 0.5 * x * nao, np.exp(0.5 + 0.4 * x), -0.1 + 0.2 * x)
    values[np.random.default_rng(2).random(values.shape) < 0.1] = np.nan
    margins = fit_local(values, {"x": x, "nao": nao}, location="x + x:nao", log_scale="x", shape="x")
    spread = margins.coefficients.std(axis=0)
    assert (np.abs(margins.coefficients.mean(axis=0) - [30, 2, 0.5, 0.5, 0.4, -0.1, 0.2]) < 0.35 * spread).all()
    np.testing.assert_allclose(margins.estimates.standard_errors.mean(axis=0), spread, rtol=0.2)


def test_a_spline_follows_a_curved_trend():
    x = ramp(100)
    truth = 30 + 12 * (x - 0.5) ** 2
    margins = fit_local(draw(100, 200, truth), {"x": x}, trend="s(x, k=5)")
    location = astuple(margins.at({"x": x}, np.arange(200)))[0]
    np.testing.assert_allclose(location.mean(axis=1), truth[:, 0], atol=0.25)


@pytest.mark.parametrize(("years", "given", "weight"), [(49, "auto", 4), (50, "auto", 0), (30, None, 0), (80, 25, 25)])
def test_the_penalty_is_a_weight_on_the_squared_shape(years, given, weight):
    values = draw(years, 1, shape=0.3)

    def objective(at):
        return weight * at[2] ** 2 - genextreme.logpdf(values, -at[2], at[0], np.exp(at[1])).sum()

    best = minimize(objective, [30, 0.7, 0.1], method="Nelder-Mead", options={"xatol": 1e-6})
    margins = fit_local(values, {}, shape_penalty=given)
    np.testing.assert_allclose(margins.coefficients[0], best.x, atol=1e-4)
    assert np.nansum(margins.estimates.log_likelihoods) == pytest.approx(weight * best.x[2] ** 2 - best.fun, abs=1e-3)


@given(st.sampled_from([1 / 86400, 1e-12, 1.8, 1e9]), st.floats(0, 300), st.integers(0, 1000))
def test_units_of_values_and_covariates_change_nothing(factor, offset, seed):
    values, x = draw(30, 5, 20 + 5 * ramp(30), 10, 0.1, seed), ramp(30)
    plain = fit_local(values, {"x": x}, trend="x")
    other = fit_local((values + offset) * factor, {"x": 1981 + 29 * x}, trend="x")
    np.testing.assert_allclose(levels(other, x=2010.0) / factor - offset, levels(plain, x=1.0), rtol=1e-5)


@pytest.mark.parametrize("trend", [None, "x"])
def test_values_rounded_to_whole_degrees_fit_well(trend):
    values = draw(60, 300)
    exact, rounded = (fit_local(each, {"x": ramp(60)}, trend=trend) for each in (values, np.round(values)))
    error = (levels(rounded, x=0.5) - levels(exact, x=0.5))[0]
    assert (rounded.status == Status.OK).all()
    assert abs(error.mean()) < 0.1
    assert error.std() < 0.3


@pytest.mark.parametrize(("growth", "formula"), [(0.0, "1"), (0.3, "x")])
@pytest.mark.parametrize(("scale", "shape"), [(10, 0.15), (3, -0.1)], ids=["rain", "wind"])
def test_the_scale_follows_the_trend_only_if_the_data_say_so(scale, shape, growth, formula):
    x = ramp(40)
    values = draw(40, 400, 25 * (1 + 0.3 * x), scale * (1 + growth * x), shape)
    margins = fit_local(values, {"x": x}, trend="x")
    truth = genextreme.isf(0.01, -shape, 25 * 1.3, scale * (1 + growth))
    assert margins.formulas["log_scale"] == formula
    assert "log_scale is" in margins.choices[0]
    assert np.median(levels(margins, x=1.0)[0]) == pytest.approx(truth, rel=0.08)


def test_chunks_memory_layout_and_scheduler_change_nothing(monkeypatch):
    values, x = draw(30, 90), ramp(30) + np.random.default_rng(0).normal(0, 0.1, (30, 90))
    values[:8, ::3] = values[:, 7] = np.nan

    def results(values, x):
        margins = fit_local(values, {"x": x}, trend="x")
        return np.vstack([margins.status, margins.coefficients.T, levels(margins, x=1.0)])

    whole = results(values, x)
    found = [results(np.asfortranarray(values), np.asfortranarray(x)), results(values[:, ::-1], x[:, ::-1])[:, ::-1]]
    monkeypatch.setattr(local_estimates, "_VALUES_A_TASK", 1)
    for sites, scheduler in ((1, "synchronous"), (13, "threads")):
        monkeypatch.setattr(local_estimates, "_FEWEST_SITES_A_TASK", sites)
        with dask.config.set(scheduler=scheduler):
            found.append(results(values, x))
    cluster = LocalCluster(n_workers=2, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    with cluster, Client(cluster):
        found.append(results(values, x))
    for each in found:
        np.testing.assert_allclose(each, whole, rtol=1e-9)


def test_state_restores_the_same_answers():
    values, covariates = draw(45, 6), {"x": ramp(45)}
    values[:, 2] = np.nan
    margins = fit_local(values, covariates, location="s(x, k=3)", log_scale="x")
    settings, arrays = margins.state()
    plain = {name: array for name, (_, array) in arrays.items()}
    restored = LocalMargins.restore(json.loads(json.dumps(settings)), plain, values, covariates)
    np.testing.assert_array_equal(levels(restored, x=1.2), levels(margins, x=1.2))
    np.testing.assert_array_equal(restored.refit(values, covariates).coefficients, margins.coefficients)


def test_format_1_is_written_and_read_as_documented():
    settings = {
        "formulas": {"location": "x", "log_scale": "1", "shape": "1"},
        "splines": {},
        "penalty": {"weight": 4.0, "below": 50},
        "choices": [],
        "terms": ["location[intercept]", "location[x]", "log_scale[intercept]", "shape[intercept]"],
    }
    arrays = {
        "margin_outcome": np.int8([0]),
        "margin_coefficients": np.array([[18.0], [2.0], [np.log(10)], [0.2]]),
        "margin_standard_errors": np.ones((4, 1)),
        "margin_log_likelihood": np.array([-100.0]),
    }
    margins = LocalMargins.restore(settings, arrays, draw(30, 1), {"x": ramp(30)})
    assert margins.return_level(100, {"x": np.ones(1)}, np.arange(1), 0.95)[0] == pytest.approx(95.47, abs=0.005)
    written, variables = margins.state()
    assert written == settings
    np.testing.assert_equal({name: array for name, (_, array) in variables.items()}, arrays)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"location": "site"}, "Remove the term site"),
        ({"location": "te(x, alt)"}, "cannot support"),
        ({"location": "alt"}, "does not change from year to year"),
        ({"location": "gappy"}, "missing where there are data"),
        ({"shape_penalty": -1}, "shape_penalty=.* must be"),
        ({"shape_penalty": "strong"}, "shape_penalty=.* must be"),
    ],
)
def test_bad_options_are_explained(options, message):
    covariates = {"x": ramp(30), "alt": np.arange(3.0)[None], "gappy": np.where(ramp(30) > 0.5, np.nan, ramp(30))}
    with pytest.raises(InputError, match=message):
        fit_local(draw(30, 3), covariates, **options)
