"""By default every answer allows for the error of the fit, and they agree with each other."""

from itertools import product

import numpy as np
import pytest
import xarray as xr
from scipy.stats import norm, t

import xmaxid
from tests.cases import quietly
from xmaxid.margins.gev import Gev
from xmaxid.model.model import Model
from xmaxid.products import shared_error
from xmaxid.products.events.by_site import with_one_error
from xmaxid.products.shared_error import SharedError
from xmaxid.resampling.margin_draws import with_errors

pytestmark = pytest.mark.usefixtures("rough_bounds")


@pytest.fixture(scope="module", params=["pooled", "local minima"])
def model(request, network):
    """Of a short record, so that the predictive answers are far from the plain ones."""
    short = network.isel(station=slice(8), year=slice(-25, None))
    options = {} if request.param == "pooled" else {"margins": "local", "minima": True}
    with quietly():
        return (-short if options else short).maxid.fit(model="gaussian", trend="year", **options)


def share_past(fields, levels):
    sign = np.sign(levels.mean() - fields.mean())
    return float((sign * fields > sign * levels).mean())


def test_simulated_fields_pass_a_level_as_often_as_it_says(model):
    levels = model.maxid.return_level(100, year=2020)
    fields, plain = (model.maxid.simulate(40_000, year=2020, seed=1, predictive=flag) for flag in (True, False))
    assert share_past(fields, levels["return_level"]) == pytest.approx(0.01, rel=0.1)
    assert share_past(plain, levels["return_level"]) < 0.008
    assert [own.attrs["answers"] for own in (levels, fields, plain)] == ["predictive", "predictive", "plain"]
    shares = model.maxid.extent(100, reference={"year": 2020}, year=2020, n=40_000, seed=1)
    assert float(shares.mean()) == pytest.approx(0.01, rel=0.1)


def test_new_places_agree_too_and_chunks_change_nothing(fitted):
    towns = xr.Dataset({"lon": ("town", [2.3, 8.5]), "lat": ("town", [48.9, 47.4]), "alt": ("town", [35, 408])})
    where = {"at": towns, "year": [1980, 2020]}
    fields = fitted.maxid.simulate(20_000, seed=1, **where)
    assert share_past(fields, fitted.maxid.return_level(50, **where)["return_level"]) == pytest.approx(0.02, rel=0.1)
    np.testing.assert_allclose(fitted.maxid.simulate(20, seed=1, chunks=7, **where), fields[:20], rtol=1e-12)


def test_a_region_of_one_site_has_that_site_s_answers(model):
    region = model["station"] == model["station"][2]
    asked = {"statistic": "mean", "region": region, "seed": 1}
    level = model.maxid.return_level(200, year=2020)["return_level"].isel(station=2).item()
    period = model.maxid.event_return_period(level, year=2020, **asked)
    assert period["return_period"].item() == pytest.approx(200, rel=0.15)
    regional = model.maxid.regional_level(200, year=2020, **asked)
    assert regional["lower"] <= regional["return_level"] <= regional["upper"]
    back = model.maxid.return_period(regional["return_level"].item(), year=2020)["return_period"].isel(station=2)
    assert back.item() == pytest.approx(200, rel=0.15)
    chance = model.maxid.probability(level, statistic="site", year=2020)["probability"].isel(station=2)
    assert chance.item() == pytest.approx(1 / 200, rel=0.01)


@pytest.fixture(scope="module")
def far_ahead():
    """Independent sites, and a year in which the error of their common trend matters most."""
    random, years = np.random.default_rng(0), np.arange(1991, 2021)
    coords = {
        "year": years,
        "lon": ("station", random.uniform(0, 10, 20)),
        "lat": ("station", random.uniform(45, 52, 20)),
    }
    record = xr.DataArray(random.gumbel(30, 2, (30, 20)), coords, ("year", "station"))
    with quietly():
        return record.maxid.fit(model="gaussian", trend="year")


def test_a_regional_mean_allows_for_the_error_that_pooled_sites_share(far_ahead):
    fit, asked = far_ahead, {"statistic": "mean", "year": 2035, "seed": 1}
    with quietly():
        found = fit.maxid.regional_level(100, **asked)
        level = found["return_level"].item()
        period = fit.maxid.event_return_period(level, **asked)["return_period"].item()
        fields = fit.maxid.simulate(30_000, year=2035, seed=2)
    scores = fit.maxid.simulate(255 * 200, uniform=True, seed=3).values.reshape(255, 200, 20)
    margins = Model.read(fit).parametric
    where = (
        {"year": np.array([[2035.0]]), "lon": fit["lon"].values[None], "lat": fit["lat"].values[None]},
        np.arange(20)[None],
    )
    # The draws behind the bounds come another way, and are wider by Student's factor.
    drawn = with_errors(
        margins, margins.coefficient_errors(255) * norm.ppf(0.975) / t.ppf(0.975, margins.errors.degrees[0])
    )
    mixture = np.array([own.at(*where).quantile(some) for own, some in zip(drawn, scores, strict=True)])
    assert (mixture.mean(axis=-1) > level).mean() == pytest.approx(0.01, rel=0.3)
    assert (fields.mean("station") > level).mean() == pytest.approx(0.01, rel=0.2)
    assert period == pytest.approx(100, rel=0.15)


@pytest.mark.parametrize("site", [np.arange(4), np.array([0, -1, 2, -1])])
def test_drawn_margins_have_each_place_s_rare_levels_tilted_or_not(far_ahead, site):
    model, site = Model.read(far_ahead), site[None]
    climates = {"year": np.array([[2000.0], [2050]]), "lon": np.array([[1.0, 3, 5, 7]]), "lat": np.full((1, 4), 48.0)}
    error, numbers = SharedError.of(model, climates, site, seed=1), np.arange(100_000)
    levels = model.parametric.joint_law([climates], site).predictive().level(1e-3)
    for drawn, climate in product((error, error.tilted(np.full(4, 0.25))), range(2)):
        chances = drawn.distributions(climate, numbers).survival(levels[climate])
        np.testing.assert_allclose(drawn.weights(climate, numbers) @ chances / len(numbers), 1e-3, rtol=0.07)


def test_a_climate_s_answer_does_not_depend_on_the_others(far_ahead, monkeypatch):
    monkeypatch.setattr(shared_error, "_MOST_KEPT", 20_000)  # Enough for one climate, as on a large grid.
    asked = {"reference": {"year": 2000}, "n": 200, "seed": 1}
    alone, among = (far_ahead.maxid.extent(5, year=year, **asked) for year in (2035, np.arange(1991, 2041)))
    np.testing.assert_allclose(alone, among.sel(year=2035))


def test_a_given_value_tells_of_the_shared_error(far_ahead):
    where = {"year": 2200, "seed": 1}
    with quietly():
        fields = far_ahead.maxid.simulate(60_000, **where).values
        low, value, high = np.quantile(fields[:, 0], [0.955, 0.97, 0.985])
        given = far_ahead.maxid.simulate(3000, given={0: value}, **where).values
    selected = fields[(fields[:, 0] > low) & (fields[:, 0] < high), 1:].mean(axis=1)
    assert selected.mean() - fields[:, 1:].mean() > 0.3 * selected.std()
    assert given[:, 1:].mean() == pytest.approx(selected.mean(), abs=0.1 * selected.std())
    assert given[:, 1:].mean(axis=1).std() == pytest.approx(selected.std(), rel=0.1)


def test_bounds_are_widened_to_reach_a_predictive_value(model):
    wide, plain = (model.maxid.return_level(1e4, year=2020, confidence=0.1, predictive=flag) for flag in (True, False))
    assert ((wide["return_level"] < plain["lower"]) | (wide["return_level"] > plain["upper"])).any()
    np.testing.assert_allclose(wide["lower"], np.minimum(plain["lower"], wide["return_level"]))
    np.testing.assert_allclose(wide["upper"], np.maximum(plain["upper"], wide["return_level"]))


def test_attribution_is_plain_unless_asked(model):
    climates = {"factual": {"year": 2020}, "counterfactual": {"year": 2000}}
    for asked, predictive in (({}, False), ({"predictive": True}, True)):
        found = model.maxid.attribute(return_period=50, statistic="site", **climates, **asked)
        level = model.maxid.return_level(50, year=2020, predictive=predictive)
        np.testing.assert_allclose(found["event"], level["return_level"], rtol=1e-6)
        assert found.attrs["answers"] == level.attrs["answers"]


def test_the_years_of_a_span_share_one_error():
    yearly = np.array([0.001, 0.004, 0.025])  # Three equally likely truths.
    spans = 1 - (1 - yearly) ** 50
    assert with_one_error(1 - (1 - yearly.mean()) ** 50, spans, 50) == pytest.approx(spans.mean())
    assert with_one_error(np.array(0.02), yearly, 1) == pytest.approx(0.02)


@pytest.mark.parametrize("shape", [-0.2, 0.1])
def test_levels_of_single_series_hold_under_the_true_law(shape):
    truth = Gev(30.0, 2.0, shape)
    values = truth.quantile(np.random.default_rng(0).random((40, 600)))
    series = xr.DataArray(values, {"year": np.arange(1981, 2021), "station": np.arange(600)}, attrs={"units": "degC"})
    with quietly():
        fit = series.maxid.fit_margins(margins="local")
        levels = fit.maxid.return_level([100, 1000], year=2010)["return_level"]
    passed = (levels.copy(data=truth.survival(levels.values)) * levels["period"]).mean("station")
    assert 0.8 < passed.sel(period=100) < 1.25 and 0.7 < passed.sel(period=1000) < 1.7


def test_known_parameters_have_no_error(network):
    known = xmaxid.make_model(network.isel(year=0, drop=True), model="gaussian", log_range=6.0)
    default, plain = known.maxid.simulate(5, seed=1), known.maxid.simulate(5, seed=1, predictive=False)
    np.testing.assert_array_equal(default, plain)
