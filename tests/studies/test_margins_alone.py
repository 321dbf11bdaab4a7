"""The likelihood, the ranking and the bootstrap of models with margins alone."""

import warnings

import numpy as np
import pytest
import xarray as xr
from scipy.stats import genextreme, kstest

import xmaxid
from tests.cases import assert_cf, quietly, reopened
from xmaxid import FitWarning, InputError
from xmaxid.resampling.simulated_records import complete_ranks, draw_scores

PLAIN = {"margins": "local", "shape_penalty": None, "log_scale": "1"}


@pytest.fixture(scope="module")
def series():
    years = np.arange(1941, 2021)
    return xr.DataArray(genextreme.rvs(0.1, 30, 2, 80, random_state=1) + 0.05 * (years - 2000), {"year": years})


def test_the_likelihood_and_the_aic_are_those_of_scipy(series):
    early, late = series[:60], series[60:]
    fit, estimates = early.maxid.fit(trend=None, **PLAIN), genextreme.fit(early, 0, loc=28)
    expected = genextreme.logpdf(early, *estimates).sum()
    assert fit.maxid.log_likelihood() == pytest.approx(expected) and fit["aic"] == pytest.approx(6 - 2 * expected)
    assert fit.maxid.log_likelihood(late - 2) == pytest.approx(genextreme.logpdf(late - 2, *estimates).sum(), 1e-3)
    with pytest.warns(FitWarning, match="beyond an endpoint"):
        assert fit.maxid.log_likelihood(late + 100) == -np.inf


def test_a_true_trend_ranks_first(series):
    fits = {str(trend): series.maxid.fit(trend=trend, **PLAIN) for trend in (None, "year")}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        table = xmaxid.compare(fits)
    assert table["rank"].to_dict() == {"None": 2, "year": 1}
    np.testing.assert_allclose(table["aic"] + 2 * table["log_likelihood"], [6, 8])
    assert "AIC" in xmaxid.plot.compare(table).axes[0].get_xlabel()
    with pytest.raises(InputError, match="different values"):
        xmaxid.compare({**fits, "short": series[1:].maxid.fit()})


def test_the_aic_of_dependent_sites_is_doubted(network):
    with pytest.warns(FitWarning, match="sites are dependent.*overstates"):
        xmaxid.compare({kind: network.maxid.fit_margins(margins=kind) for kind in ("smooth", "local")})


def test_drawn_scores_are_uniform_and_keep_their_dependence_across_gaps():
    rng = np.random.default_rng(0)
    shared, apart = rng.random((2, 60))
    scores = np.column_stack([shared, np.where(np.arange(60) < 25, shared, np.nan), apart])
    drawn = draw_scores(complete_ranks(scores), 20_000, 1)
    assert all(kstest(column, "uniform").pvalue > 0.01 for column in drawn.T) and drawn.max(axis=0).min() > 0.999
    correlation = np.corrcoef(drawn.T)[0]
    assert correlation[1] > 0.8 and correlation[2] == pytest.approx(np.corrcoef(shared, apart)[0, 1], abs=0.06)


def test_the_bootstrap_of_a_series_gives_the_errors_of_the_likelihood(series, tmp_path):
    fit = series.maxid.fit(trend="year", **PLAIN)
    drawn = fit.maxid.bootstrap(200, seed=1)
    assert_cf(drawn, tmp_path)
    drawn = reopened(drawn, tmp_path)
    np.testing.assert_allclose(*(one.maxid.summary()["standard_error"] for one in (drawn, fit)), rtol=0.3)
    level = drawn.maxid.return_level(20, year=2020)
    assert "bootstrap" in level["lower"].method and level["lower"] < level["return_level"] < level["upper"]


def test_copies_of_a_series_say_no_more_than_one(series):
    copies = series + xr.DataArray(np.random.default_rng(0).normal(0, 0.1, (8, 80)), dims=("run", "year"))
    with quietly():
        fit = copies.maxid.fit(margins="smooth", location="year", log_scale="1").maxid.bootstrap(40, seed=1)
    alone = series.maxid.fit(margins="smooth", location="year").maxid.summary()
    errors = [table.loc["location[year]", "standard_error"] for table in (fit.maxid.summary(), alone)]
    assert errors[0] == pytest.approx(errors[1], rel=0.35)  # Independent copies would give 0.35 times the error.
