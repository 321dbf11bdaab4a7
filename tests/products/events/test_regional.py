"""Regions, levels, probabilities, and the shortcuts of the default draws."""

import dask
import numpy as np
import pytest
import xarray as xr
from scipy.stats import norm

import xmaxid
from tests.cases import MODEL_6, assert_cf, quietly, simulated
from xmaxid import InputError
from xmaxid.margins.gev import Gev
from xmaxid.model.model import Model
from xmaxid.products.events.cases import make_cases
from xmaxid.products.events.few_fields import Held, few_of
from xmaxid.products.events.sampling import Run
from xmaxid.products.events.setup import Statistic, event_scene
from xmaxid.products.forecast import Forecast
from xmaxid.resampling.margin_draws import Shifted
from xmaxid.scene.scene import Where

pytestmark = pytest.mark.filterwarnings("ignore:Across this region", "ignore:After .* fields")

CLIMATES = {"factual": {"year": 2020}, "counterfactual": {"year": 1995}}
LINE = xr.Dataset(coords={"x": ("site", np.arange(6.0)), "y": ("site", np.zeros(6)), "site": np.arange(6)})


@pytest.fixture(scope="module")
def quick(network):
    return network.maxid.fit(model="gaussian", trend="year").maxid


@pytest.fixture(scope="module")
def halves(network):
    north = network["lat"] > network["lat"].median()
    return {"north": north, "south": ~north}


@pytest.mark.parametrize(
    "dependence",
    [{"model": "maxid", **MODEL_6}, {"model": "brown-resnick"}, {"model": "student", "alpha": 4}],
    ids=lambda dependence: dependence["model"],
)
def test_one_in_ten_thousand_is_reached_within_five_per_cent(dependence):
    model = xmaxid.make_model(LINE, log_range=2, **dependence).maxid
    pair, q = LINE["x"].isin([0, 3]), 1 - 5e-5
    found = model.probability(q, statistic="max", region={"pair": pair, "all": pair | True}, seed=1).sel(region="pair")
    expected = 1 - q ** float(model.extremal_coefficient(q, distance=3))
    assert found["monte_carlo_error"] < 0.06 * expected
    assert float(found["probability"]) == pytest.approx(expected, abs=3.5 * float(found["monte_carlo_error"]))
    tilted, plain = (model.probability(0.93, statistic="mean", n=n, seed=1) for n in (None, 40_000))
    error = np.hypot(tilted["monte_carlo_error"], plain["monte_carlo_error"])
    assert abs(tilted["probability"] - plain["probability"]) < 3.5 * error


def test_independent_regions_are_hit_together_by_chance():
    model, regions = xmaxid.make_model(LINE, model="gaussian", log_range=-6).maxid, {"a": LINE.x < 2, "b": LINE.x > 2}
    event = xr.DataArray([0.8, 0.9], {"region": ["b", "a"]})
    found = model.probability(event, statistic="max", region=regions, joint=True, seed=1)
    assert float(found["probability"]) == pytest.approx((1 - 0.9**2) * (1 - 0.8**3), rel=0.15)
    assert [float(found["lower"]), float(found["upper"])] == pytest.approx([float(found["probability"])] * 2)
    with pytest.raises(InputError, match="several regions"):
        model.probability(0.9, statistic="max", joint=True)


def test_a_region_of_one_site_has_that_site_s_answers(quick, network):
    label = int(network["station"][3])
    one = {"statistic": "mean", "region": network["station"] == label, "seed": 1}
    found, expected = quick.regional_level(50, year=2020, **one), quick.return_level(50, year=2020).sel(station=label)
    for name in ("return_level", "lower", "upper"):
        assert abs(found[name] - expected[name]) < 0.15 * (expected["upper"] - expected["lower"])
    level = float(expected["return_level"])
    with quietly():
        periods = quick.return_period(level, year=list(range(2011, 2021)), predictive=False)
    yearly = 1 / periods["return_period"].sel(station=label)
    at_site = quick.probability(level, years=(2011, 2020), statistic="site", predictive=False).sel(station=label)
    assert float(at_site["probability"]) == pytest.approx(float(1 - (1 - yearly).prod()))
    options = {"return_period": 20, "predictive": True, **CLIMATES}
    found, expected = quick.attribute(**options, **one), quick.attribute(**options, statistic="site").sel(station=label)
    for name in ("probability_ratio", "probability_ratio_lower", "intensity_change", "intensity_change_upper"):
        assert float(found[name]) == pytest.approx(float(expected[name]), rel=0.2)


def test_regions_events_and_climates_share_one_call(quick, network, halves, tmp_path):
    events, options = network.sel(year=[2003, 2019]).fillna(30), {"statistic": "mean", "n": 1500, "seed": 1}
    found = quick.event_return_period(events, region=halves, year=[2010, 2020], **options)
    assert found["return_period"].dims == ("event_year", "region", "year") and (found["lower"] < found["upper"]).all()
    means = events.where(halves["south"]).mean("station")
    np.testing.assert_allclose(found["observed"].sel(region="south"), means, rtol=1e-6)
    again = quick.event_return_period(found["observed"], region=halves, year=[2010, 2020], **options)
    xr.testing.assert_allclose(again["return_period"], found["return_period"])
    several = quick.attribute(
        return_period=[5, 10],
        region=halves,
        factual={"year": 2020},
        counterfactual=[{"year": 1990}, {"year": 2030}],
        **options,
    )
    assert (several["probability_ratio"][:, :, 0] > 1).all() and (several["probability_ratio"][:, :, 1] < 1).all()
    shares = quick.extent(10, reference={"year": 2000}, event=events, region=halves)
    assert shares.dims == ("event_year", "region")
    for result in (found, several):
        assert_cf(result, tmp_path)


def test_bounds_include_the_dependence_and_any_workers_give_one_result():
    with quietly():
        scores = xmaxid.make_model(LINE, model="gaussian", log_range=1).maxid.simulate(40, seed=1)
        fit = scores.rename(sample="year").maxid.fit(model="gaussian", margins="uniform")
    found = fit.maxid.probability(0.8, statistic="min", seed=1)
    with dask.config.set(scheduler="synchronous"):
        xr.testing.assert_equal(found, fit.maxid.probability(0.8, statistic="min", seed=1))
    for side in ("lower", "upper"):
        log_range = fit.maxid.summary().loc["log_range[intercept]", side]
        edge = xmaxid.make_model(LINE, model="gaussian", log_range=log_range).maxid
        expected = edge.probability(0.8, statistic="min", n=200_000, seed=1)["probability"]
        assert float(found[side]) == pytest.approx(float(expected), rel=0.2)


@pytest.mark.usefixtures("rough_bounds")
def test_stand_ins_keep_the_mean_of_a_rough_grid():
    cells = xr.Dataset(coords={"y": 10.0 * np.arange(24), "x": 10.0 * np.arange(24), "year": np.arange(20)})
    rough = xr.DataArray(5 * norm.rvs(size=(24, 24), random_state=0), dims=("y", "x"))
    with quietly():
        data = simulated(cells, model="gaussian", log_range=np.log(400), trend=0) + rough
        model = data.maxid.fit(model="gaussian", trend=None).maxid
    short, long = (model.regional_level(10, statistic="mean", n=n, seed=1) for n in (None, 6000))
    assert "160 of 576" in short.attrs["sampling"] and short["sites"] == 576
    error = np.hypot(short["monte_carlo_error"], long["monte_carlo_error"])
    assert abs(short["return_level"] - long["return_level"]) < 3 * error < 0.4


def test_a_series_needs_no_statistic(network):
    model = network.isel(station=3).reset_coords(drop=True).maxid.fit(trend="year").maxid
    level = float(model.regional_level(20, year=2020)["return_level"])
    assert float(model.event_return_period(level, year=2020)["return_period"]) == pytest.approx(20)
    found = model.probability(level, year=2020)
    assert found["lower"] < found["probability"] == pytest.approx(0.05)
    with pytest.raises(InputError, match="run forwards"):
        model.probability(level, years=(2020, 2000))


def test_a_dependence_at_one_site_needs_no_statistic():
    one, several = (xmaxid.make_model(sites, model="gaussian", log_range=1) for sites in (LINE.isel(site=[0]), LINE))
    assert float(one.maxid.event_return_period(0.9, seed=1)["return_period"]) == pytest.approx(10, rel=0.15)
    with pytest.raises(InputError, match="Say what to measure"):
        several.maxid.event_return_period(0.9)


@pytest.mark.parametrize("seed", [3, 4])
def test_independent_sites_have_bounds_though_their_range_is_unknown(seed):
    random = np.random.default_rng(seed)
    values, lon, lat = random.gumbel(30, 2, (40, 12)), random.uniform(0, 10, 12), random.uniform(45, 52, 12)
    coords = {"year": np.arange(1981, 2021), "station": np.arange(12), "lon": ("station", lon), "lat": ("station", lat)}
    event = np.quantile(random.gumbel(30, 2, (100_000, 12)).mean(axis=1), 0.9)
    with quietly():
        fit = xr.DataArray(values, coords, ("year", "station")).maxid.fit(
            model="gaussian", margins="smooth", trend=None
        )
        found = fit.maxid.event_return_period(event, statistic="mean", n=1000, seed=1)
    assert 2 < found["lower"] < 10 < found["upper"] < 100


def test_a_covariate_called_region_goes_in_covariates(network):
    data = network.assign_coords(region=network["alt"] / 1000)
    model = data.maxid.fit(model="gaussian", trend="year", log_range="region").maxid
    options = {"reference": {"year": 2000}, "year": 2000, "n": 50, "seed": 1}
    with pytest.raises(xmaxid.InputError, match=r"covariates=\{'region'"):
        model.extent(5, region=0.5, **options)
    low, high = (model.extent(5, covariates={"region": value}, **options) for value in (0.0, 2.0))
    assert not low.equals(high)


def test_regions_of_one_site_have_their_sites_chances_over_a_span(quick, network):
    """One station's lower bound rests on six draws, which is too noisy to judge. So the stations are averaged."""
    levels, names = (
        quick.return_level(50, year=2020)["return_level"],
        [str(label) for label in network["station"].values],
    )
    regions = {name: network["station"] == label for name, label in zip(names, network["station"].values, strict=True)}
    events = xr.DataArray(levels.values, {"region": names})
    span = quick.probability(events, years=(2011, 2020), statistic="mean", region=regions, seed=1)
    at_sites = quick.probability(levels, years=(2011, 2020), statistic="site")
    for name, tolerance in (("probability", 0.15), ("lower", 0.4), ("upper", 0.25)):
        assert np.mean(span[name].values / at_sites[name].values) == pytest.approx(1, abs=tolerance)


@pytest.mark.parametrize("kind", ["mean", "max"])
def test_a_few_fields_stand_for_all_under_other_margins(fitted, kind):
    model = Model.read(fitted)
    scene = event_scene(model, Where.of(None, {"year": 2020}), model.names)
    forecast = Forecast.of(model, predictive=False)
    run = Run.of(forecast, make_cases(forecast, [scene], xr.DataArray(0.0), Statistic(kind)).region, None, 1)
    fields, region = run.source.fields((0, 8000)), run.fitted
    few = few_of([Held.of(fields, fields.measured(region), run.source, 0, 8000)], region)
    assert len(few) < len(fields) / 3
    shifts = norm.rvs(size=(len(region.sites), 3), random_state=0) * [0.3, 0.05, 0] + [-0.5, 0, 0.03]
    other = region.under(Shifted(model.margins, shifts))
    of_all, of_few = fields.measured(other), few.measured(other)
    for chance in (0.3, 1e-2, 1e-3, 1e-4):
        reached = of_few.reached(0, 0, of_all.level(0, 0, chance))
        assert of_few.chance(0, reached) == pytest.approx(chance, rel=0.1)


def test_the_highest_of_sites_that_are_fitted_alone_is_as_rare_as_it_says():
    truth, random, passed = Gev(30.0, 2.0, 0.05), np.random.default_rng(0), []
    coords = {"year": np.arange(1981, 2021), "x": ("station", np.arange(20.0)), "y": ("station", np.arange(20.0) % 4)}
    for _ in range(4):
        record = xr.DataArray(truth.quantile(random.random((40, 20))), coords, ("year", "station"))
        with quietly():
            fit = record.maxid.fit(model="gaussian", margins="local", trend=None, fixed={"log_range": -5}).maxid
        level = fit.regional_level(10, statistic="max", n=2000, seed=1)["return_level"].item()
        passed.append(10 * (1 - truth.cdf(level) ** 20))
    assert 0.6 < np.mean(passed) < 1.5
    period = fit.event_return_period(level, statistic="max", n=2000, seed=1)["return_period"].item()
    assert period == pytest.approx(10, rel=0.25)
    highest = fit.return_level(1000)["return_level"].max().item()
    assert fit.regional_level(1000, statistic="max", n=2000, seed=1)["return_level"].item() > 0.999 * highest
    assert fit.probability(highest, statistic="max", n=2000, seed=1)["probability"].item() > 0.99e-3
