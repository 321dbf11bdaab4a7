"""Comparison of models, the test of max-stability, and diagnostics."""

import re

import numpy as np
import pytest
from scipy.stats import kstest

import xmaxid
from tests.cases import quietly, simulated
from xmaxid import InputError
from xmaxid.assessment import max_stability
from xmaxid.dependence.estimation import search


@pytest.fixture(scope="module")
def sites(network):
    return network[:10].isel(year=0, drop=True).expand_dims(year=np.arange(1701, 2001)).coords.to_dataset()


def test_the_true_family_ranks_first(sites):
    margins = simulated(sites, model="extremal-t", alpha=1, log_range=7).maxid.fit_margins(trend="year")
    with quietly():
        models = {name: margins.maxid.fit_dependence(model=name) for name in ("gaussian", "extremal-t")}
    for left_out in (False, True):
        table = xmaxid.compare(models, cross_validate=left_out)
        assert table["rank"].to_dict() == {"gaussian": 2, "extremal-t": 1}
    # Each pair is scored twice, by a fit that has not seen it.
    assert (table["log_score"] > -2 * table["log_likelihood"]).all()
    np.testing.assert_allclose(table["log_score"], -2 * table["log_likelihood"], rtol=0.02)


def test_only_like_is_compared_with_like(network, fitted):
    with pytest.raises(InputError, match="different pairs"):
        xmaxid.compare({"a": fitted, "b": fitted.maxid.fit_dependence(model="gaussian", cutoff=1000)})
    with pytest.raises(InputError, match="different scores"):
        xmaxid.compare({"a": fitted, "b": network.maxid.fit(model="gaussian", margins="empirical")})
    reversed_fit = network[::-1].maxid.fit(model="gaussian", trend="year")
    assert len(xmaxid.compare({"a": fitted, "b": reversed_fit})) == 2


@pytest.mark.parametrize(
    ("truth", "rejected"),
    [({"model": "extremal-t", "alpha": 5}, False), ({"model": "simple-maxid", "alpha": 2.45, "beta": 1.5}, True)],
)
def test_max_stability_is_rejected_only_where_it_fails(sites, truth, rejected):
    with quietly():
        fit = simulated(sites, trend=0, log_range=6.55, **truth).maxid.fit(margins="empirical", model="simple-maxid")
        found = fit.maxid.test_max_stability(19, seed=1)
    assert (found["p_value"] <= 0.05) == rejected and (found["null_statistic"] >= 0).all()


def test_margin_checks_match_scipy(fitted):
    checks = fitted.maxid.diagnose(sets=0)
    tests = [kstest(row.dropna("year"), "uniform") for row in fitted["uniform"]]
    np.testing.assert_allclose(checks["ks_p_value"], [test.pvalue for test in tests], rtol=0.01)
    endpoint = fitted["gev_location"] - fitted["gev_scale"] / fitted["gev_shape"]
    np.testing.assert_allclose(checks["upper_endpoint"].transpose(*endpoint.dims), endpoint)
    assert np.median(np.abs(checks["pooled_observed"] - checks["pooled_expected"])) < 0.1
    assert not checks["implausible"].any()


def test_an_implausible_value_is_marked(network):
    data = network.copy(deep=True)
    data[3, 40] -= 20
    with quietly():
        implausible = data.maxid.fit_margins().maxid.diagnose()["implausible"].transpose(*data.dims)
    assert implausible[3, 40] and implausible.sum() == 1


def test_a_true_model_matches_its_empirical_coefficients(sites):
    fit = simulated(sites).maxid.fit(model="extremal-t", trend="year")
    checks = fit.maxid.diagnose(q=[0.5], sets=3)
    assert np.abs(checks["bin_empirical"] - checks["bin_fitted"]).mean() < 0.08
    assert checks["set_size"].values.tolist() == list(range(2, 11))
    np.testing.assert_allclose(checks["set_empirical"].mean("set"), checks["set_fitted"].mean("set"), rtol=0.25)


def test_an_automatic_model_is_tested_on_some_pairs_and_a_named_one_on_all(network, monkeypatch):
    monkeypatch.setattr(max_stability, "PAIR_YEARS_IF_AUTOMATIC", 1)
    monkeypatch.setattr(search, "_FEWEST_PAIRS", 30)
    with quietly():
        margins = network.maxid.fit_margins(margins="empirical").maxid
        some = margins.test_max_stability(2, seed=1)
        every = margins.fit_dependence(model="maxid").maxid.test_max_stability(2, seed=1)
    (used, of), (used_if_named, of_if_named) = (
        map(int, re.findall(r"\d+", found["statistic"].attrs["long_name"])) for found in (some, every)
    )
    assert used < of == of_if_named == used_if_named
