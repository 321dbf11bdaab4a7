"""Attribution of a series, and site by site."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import genextreme

from tests.cases import assert_cf, quietly, reopened
from xmaxid import FitWarning, InputError

CLIMATES = {"factual": {"gmst": 1.2}, "counterfactual": {"gmst": 0}}
YEARS = np.arange(1951, 2021)
WARMING = xr.DataArray(np.linspace(0, 1.1, 70) ** 2, {"year": YEARS})


def series(seed, shape=-0.3):
    return WARMING.copy(data=genextreme.rvs(-shape, 30, 1.5, 70, random_state=seed)) + 2 * WARMING


@pytest.fixture(scope="module")
def heat():
    return series(1).assign_attrs(units="degC").maxid.fit(covariates={"gmst": WARMING}, trend="gmst", log_scale="1")


def test_the_change_has_the_bounds_of_its_slope_even_past_the_endpoint(heat):
    slope = 1.2 * heat.maxid.summary().loc["location[gmst]", ["estimate", "lower", "upper"]].astype(float).to_numpy()
    with quietly():
        found = heat.maxid.attribute([33, 36.5, 39], **CLIMATES)
    for side, expected in zip(("", "_lower", "_upper"), slope, strict=True):
        np.testing.assert_allclose(found[f"intensity_change{side}"], expected, atol=0.03 * np.ptp(slope))
    assert "relative_change" not in found and (found["probability_ratio_lower"][:2] > 1).all()


def test_an_event_may_be_a_return_period(heat, tmp_path):
    found = heat.maxid.attribute(return_period=[5, 20], **CLIMATES)
    level = heat.maxid.return_level([5, 20], gmst=1.2, predictive=False)
    np.testing.assert_allclose(found["event"], level["return_level"])
    np.testing.assert_allclose(found["event_lower"], level["lower"], atol=0.15)
    same = heat.maxid.attribute(float(found["event"][0]), **CLIMATES)
    assert float(same["probability_ratio"]) == pytest.approx(float(found["probability_ratio"][0]))
    profile = heat.maxid.return_period(float(found["event"][0]), gmst=1.2)
    assert float(same["return_period_lower"][0]) == pytest.approx(float(profile["lower"]))
    assert_cf(found, tmp_path)
    with pytest.raises(InputError, match="not both"):
        heat.maxid.attribute(33, return_period=5, **CLIMATES)


@pytest.mark.parametrize("predictive", [True, False])
def test_a_probability_has_the_bounds_of_its_return_period(heat, fitted, predictive):
    high = fitted["maxima"].max("year")
    for fit, event, climate in ((heat, [33, 35], {"gmst": 1.2}), (fitted, high, {"year": 2020})):
        with quietly():
            period = fit.maxid.return_period(event, predictive=predictive, **climate)
            chance = fit.maxid.probability(event, statistic="site", predictive=predictive, **climate)
        for of_chance, of_period in (("probability", "return_period"), ("lower", "upper"), ("upper", "lower")):
            np.testing.assert_allclose(chance[of_chance], 1 / period[of_period], rtol=1e-6)


def test_an_event_past_the_endpoint_has_a_chance_of_zero_with_no_sign(heat):
    with quietly():
        chance = heat.maxid.probability(45, gmst=0, predictive=False)
    assert chance["probability"] == 0 and not np.signbit([chance["probability"], chance["lower"]]).any()


def test_the_bounds_of_a_span_without_a_trend_follow_from_those_of_one_year():
    fit = series(2, 0.1).maxid.fit(trend=None)
    period, span = fit.maxid.return_period(38), fit.maxid.probability(38, years=(2001, 2010))
    np.testing.assert_allclose(
        [span["lower"], span["upper"]], 1 - (1 - 1 / period[["upper", "lower"]].to_array()) ** 10
    )


def test_the_relative_change_of_the_scale_form_is_its_slope():
    rain = ((series(2, 0.1) - 2 * WARMING - 25) * np.exp(0.1 * WARMING) * 8).assign_attrs(units="mm")
    model = rain.maxid.fit(covariates={"gmst": WARMING}, trend="gmst", form="scale").maxid
    slope = model.summary().loc["log_location[gmst]", ["estimate", "lower", "upper"]].astype(float)
    found = model.attribute(return_period=40, **CLIMATES)
    found = found[["relative_change", "relative_change_lower", "relative_change_upper"]].to_array()
    np.testing.assert_allclose(np.log1p(found / 100) / 1.2, slope, atol=0.03 * np.ptp(slope))


def test_several_counterfactuals_and_years_are_each_answered(heat, tmp_path):
    events, named = series(1)[-3:] - 1, {"past": {"gmst": 0}, "future": {"gmst": 2}}
    found = heat.maxid.attribute(events, factual={"gmst": 1.2}, counterfactual=named)
    one = heat.maxid.attribute(float(events[1]), factual={"gmst": 1.2}, counterfactual=named["future"])
    xr.testing.assert_allclose(found.sel(counterfactual="future", event_year=2019, drop=True), one)
    assert heat.maxid.attribute(33, factual={"gmst": 1}, counterfactual=[*named.values()]).sizes["counterfactual"] == 2
    assert_cf(found, tmp_path)


@pytest.mark.parametrize("margins", ["auto", "smooth", "local"])
def test_bounds_need_no_seed_and_agree_with_those_of_levels(network, margins):
    with quietly():
        model = network[:8].maxid.fit_margins(margins=margins, trend="year").maxid
    options = {"return_period": 10, "factual": {"year": 2020}, "counterfactual": {"year": 1971}}
    found, level = model.attribute(seed=1, **options), model.return_level(10, year=2020)
    xr.testing.assert_equal(found, model.attribute(seed=2, **options))
    for side in ("lower", "upper"):
        assert (abs(found[f"event_{side}"] - level[side]) < 0.15 * (level["upper"] - level["lower"])).all()


def test_a_covariate_may_be_held_on_purpose():
    index = WARMING.copy(data=np.random.default_rng(0).normal(size=70))
    model = series(3).maxid.fit(covariates={"gmst": WARMING, "enso": index}, trend="gmst + enso").maxid
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model.attribute(33, enso=0.5, **CLIMATES)
    with pytest.warns(FitWarning, match="enso, which stays fixed"):
        model.attribute(33, year=2020, **CLIMATES)


@pytest.mark.parametrize("years", [None, (1961, 2010)])
def test_a_covariate_may_be_a_series_whose_every_year_can_be_asked_about(years, tmp_path):
    gmst = pd.Series(np.linspace(-0.3, 2, 151), np.arange(1900, 2051))
    fit = reopened(series(1).maxid.fit(covariates={"gmst": gmst}, trend="gmst", years=years), tmp_path)
    asked = [1900, 1955, 2000, 2050]
    levels = (fit.maxid.return_level(10, **own) for own in ({"year": asked}, {"gmst": gmst[asked].to_numpy()}))
    np.testing.assert_allclose(*(own["return_level"] for own in levels))
    assert 0 < fit.maxid.probability(36, years=(2030, 2050))["probability"] < 1
    with pytest.raises(InputError, match="none of the data's years"):
        series(1).maxid.fit(covariates={"gmst": gmst.reset_index(drop=True)}, trend="gmst")
