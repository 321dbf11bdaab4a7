"""Ranges, extremal coefficients and simulated fields, through the public interface."""

import dask
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xmaxid
from tests.cases import MODEL_6, quietly
from xmaxid import FitWarning, InputError

FAMILIES = {
    "maxid": MODEL_6,
    "simple-maxid": {"alpha": 2, "beta": 1},
    "extremal-t": {"alpha": 3},
    "gaussian": {},
    "student": {"alpha": 4.5},
    "brown-resnick": {"smoothness": 1.2},
}
LINE = xr.Dataset(coords={"station": ["a", "b", "c"], "x": ("station", [0.0, 1, 3]), "y": ("station", [0.0, 0, 0])})


def test_coefficients_match_closed_forms():
    h = np.array([0.1, 1, 5])
    theta = xmaxid.make_model(LINE, model="extremal-t", alpha=3, log_range=np.log(2)).maxid.extremal_coefficient
    rho = np.exp(-h / 2)
    np.testing.assert_allclose(theta(0.9, distance=h), 2 * stats.t.cdf(np.sqrt(4 * (1 - rho) / (1 + rho)), 4))
    theta = xmaxid.make_model(LINE, model="brown-resnick", smoothness=1.5, log_range=0).maxid.extremal_coefficient
    np.testing.assert_allclose(theta(0.5, distance=h), 2 * stats.norm.cdf(np.sqrt(h**1.5 / 2)))
    eta = xmaxid.make_model(LINE, model="gaussian", log_range=np.log(2)).maxid.tail_coefficient(h)
    np.testing.assert_allclose(eta, (1 + rho) / 2)


@pytest.mark.parametrize("family", FAMILIES)
def test_fields_ranges_and_coefficients_agree(family):
    model = xmaxid.make_model(LINE, model=family, log_range=2.0, **FAMILIES[family]).maxid
    fields = model.simulate(20_000, seed=3)
    assert stats.kstest(fields.sel(station="c"), "uniform").pvalue > 1e-3
    for sites in (["a", "c"], ["a", "b", "c"]):
        counted = np.log(float((fields.sel(station=sites) <= 0.7).all("station").mean())) / np.log(0.7)
        assert counted == pytest.approx(float(model.extremal_coefficient(0.7, sites=sites)), abs=0.05)
    found = model.dependence_range(q=0.8)
    theta = model.extremal_coefficient(0.8, distance=float(found["dependence_range"][0]))
    assert float(theta) == pytest.approx(float(found["threshold"]), abs=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_method_serves_every_family(network, family):
    event = network[:8].sel(year=2020)
    with quietly():
        fit = network[:8].maxid.fit(model=family, trend="year", log_range="year").maxid.bootstrap(3, seed=1)
        model, climates = fit.maxid, {"factual": {"year": 2020}, "counterfactual": {"year": 1971}}
        answers = [
            model.dependence_range(year=2000)["upper"],
            model.event_return_period(event, statistic="min", year=2020, n=300, seed=1)["lower"],
            model.attribute(event, statistic="mean", n=300, seed=1, **climates)["probability_ratio"],
            model.simulate(2, given={1: 40.0}, year=2000, seed=1),
            model.diagnose(sets=0)["bin_fitted"],
            np.abs(model.cross_validate()["log_score"]),
        ]
    assert model.log_likelihood() == pytest.approx(float(fit["log_likelihood"]))
    assert all((np.isfinite(answer) & (answer > 0)).all() for answer in answers)


def test_a_threshold_out_of_reach_is_explained():
    model = xmaxid.make_model(LINE, model="extremal-t", alpha=2, log_range=0)
    with pytest.warns(FitWarning, match="infinite: the extremal coefficient is only 1.8"):
        assert np.isposinf(model.maxid.dependence_range(threshold=1.95)["dependence_range"]).all()


def test_anisotropy_gives_both_axes():
    model = xmaxid.make_model(LINE, model="gaussian", log_range=0, anisotropy_ratio=4, anisotropy_angle=0)
    found = model.maxid.dependence_range().isel(station=0)
    assert float(found["long_axis"] / found["short_axis"]) == pytest.approx(4)
    for x, y in ((float(found["long_axis"]), 0), (0, float(found["short_axis"]))):
        at = xr.Dataset(coords={"x": ("p", [0, x]), "y": ("p", [0, y])})
        theta = model.maxid.extremal_coefficient(0.9, sites=[0, 1], at=at)
        assert float(theta) == pytest.approx(float(found["threshold"]), abs=1e-5)


def test_a_fit_recovers_simulated_effects():
    sites = xmaxid.catalog.load("sample")[::2].isel(year=0, drop=True).expand_dims(year=np.arange(-400, 400))
    truth = {"intercept": 6.5, "alt": -4e-4, "year": 1e-3}
    model = xmaxid.make_model(sites, model="simple-maxid", alpha=2, beta=1, log_range=truth)
    scores = model.maxid.simulate(seed=5).squeeze("sample")
    table = scores.drop_vars("sample").maxid.fit(margins="uniform", model="simple-maxid", log_range="alt + year")
    table = table.maxid.summary()
    for term, value in truth.items():
        row = table.loc[f"log_range[{term}]"]
        assert abs(row["estimate"] - value) < 3 * row["standard_error"] < abs(value)


def test_one_seed_gives_one_result(fitted):
    with dask.config.set(scheduler="synchronous"):
        many = fitted.maxid.simulate(60_000, seed=7, year=2000)
    np.testing.assert_array_equal(many, fitted.maxid.simulate(60_000, seed=7, year=2000))
    np.testing.assert_array_equal(many[:5], fitted.maxid.simulate(5, seed=7, year=2000))
    level = fitted.maxid.return_level(10, year=2000)["return_level"]
    np.testing.assert_allclose((many > level).mean("sample"), 0.1, atol=0.006)
    assert many.units == "degC" and many.simulation == "exact"


def test_a_given_value_is_kept_and_felt_nearby(fitted):
    label = int(fitted["station"][8])
    value = float(fitted.maxid.return_level(100, year=2000)["return_level"].sel(station=label))
    fields = fitted.maxid.simulate(500, seed=1, year=2000, given={label: value})
    assert (fields.sel(station=label) == value).all()
    assert fields.mean() > fitted.maxid.simulate(500, seed=1, year=2000).mean() + 1
    with pytest.raises(InputError, match="beyond what the fitted margins allow"):
        fitted.maxid.simulate(year=2000, given={label: value + 15}, predictive=False)
    with pytest.raises(InputError, match="seems to be in K"):
        fitted.maxid.simulate(year=2000, given={label: value + 273})
    with pytest.raises(InputError, match="no site 999"):
        fitted.maxid.simulate(year=2000, given={999: value})


def test_a_map_is_simulated_approximately_and_says_so(fitted):
    fields = fitted.maxid.simulate(1, seed=1, at="map", year=2000)
    assert fields.simulation.startswith("approximate") and fields.dims == ("sample", "lat", "lon")
    assert (fields[0].notnull() == fitted.maxid.return_level(2, at="map", year=2000)["return_level"].notnull()).all()


def test_empirical_coefficients_count_common_years(fitted):
    scores = fitted["uniform"][:3].dropna("year")
    found = fitted.maxid.empirical_extremal_coefficient(0.5, sites=scores["station"])
    below = scores <= 0.5
    assert found["years"] == scores.sizes["year"]
    assert float(found) == pytest.approx(float(np.log(below.all("station").mean()) / np.log(below.mean("year")).mean()))
    pairs = fitted.maxid.empirical_extremal_coefficient()
    fitted_theta = fitted.maxid.extremal_coefficient(0.5, distance=pairs["distance"].values, alt=500, year=1995)
    assert pairs.size == 120 and float(pairs.mean()) == pytest.approx(float(fitted_theta.mean()), abs=0.1)
