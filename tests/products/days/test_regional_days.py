"""Regional questions to a model of days, against the statistic of its own simulated seasons."""

import numpy as np
import pytest
import shapely
import xarray as xr

from tests.cases import assert_cf, quietly
from tests.days.cases import daily
from xmaxid import FitWarning, InputError
from xmaxid.geometry.sites import Sites
from xmaxid.products.days.regional import DayRun

YEARS = {"n": 600, "seed": 1}
PLAIN = {"predictive": False}
BOX = (60, 140, 60, 140)


@pytest.fixture(scope="module")
def rain():
    return daily().assign_attrs(units="mm/day")


@pytest.fixture(scope="module")
def model(rain):
    with quietly():
        return rain.maxid.fit(months="JJA", trend=None).maxid


@pytest.fixture(scope="module")
def days(model):
    return model.simulate(**YEARS)


@pytest.mark.parametrize(("statistic", "window"), [("mean", 1), ("mean", 3), ("max", 2), ("min", 1)])
def test_a_level_is_that_of_the_simulated_seasons(model, days, statistic, window):
    regions = {"west": days["x"] < 100, "east": days["x"] >= 100}
    found = model.regional_level([2, 20], statistic=statistic, region=regions, window=window, **YEARS)
    for name, inside in regions.items():
        worst = getattr(days.sel(station=inside).rolling(day=window).sum(), statistic)("station").max("day")
        np.testing.assert_allclose(found["return_level"].sel(region=name), np.sort(worst)[[-300, -30]], rtol=1e-5)
    assert ((found["lower"] < found["return_level"]) & (found["return_level"] < found["upper"])).all()
    assert found["return_level"].units == ("mm" if window > 1 else "mm/day")


def test_a_run_of_days_sets_the_window_and_its_gaps_are_left_out(rain, model):
    storm = rain.sel(time=slice("1990-07-01", "1990-07-03")) * 0 + 12
    storm[1, 0] = np.nan
    found = model.event_return_period(storm, statistic="mean", **YEARS, **PLAIN)
    worst = model.simulate(**YEARS, **PLAIN)[:, :, 1:].mean("station").rolling(day=3).sum().max("day")
    assert (found["observed"].item(), found["sites"].item()) == (pytest.approx(36), 15)
    assert found["return_period"].item() == pytest.approx(1 / (worst >= 36).mean().item(), rel=0.02)
    assert found["lower"] < found["return_period"] < found["upper"]
    assert found.attrs["event_taken_as"] == "the sum of 3 days"


def test_one_dated_day_with_dry_sites_is_an_event(rain, model, days):
    day = rain.sel(time="1990-07-01").copy(data=np.r_[np.zeros(4), np.full(12, 40.0)])
    found = model.probability(day, statistic="mean", **YEARS)
    assert found["probability"].item() == pytest.approx((days.mean("station").max("day") >= 30).mean().item(), rel=0.02)


def test_local_margins_get_bounds_from_refits(rain):
    with quietly():
        local = rain[:, :4].maxid.fit(months="JJA", trend=None, margins="local")
        found = local.maxid.regional_level(10, statistic="mean", **YEARS)
    assert 0.6 < found["lower"] / found["return_level"] < 0.98
    assert 1.02 < found["upper"] / found["return_level"] < 1.8


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda model, rain: model.regional_level(10), "Say what to measure"),
        (lambda model, rain: model.regional_level(1e5, statistic="mean"), "draws reach"),
        (lambda model, rain: model.regional_level(10, statistic="mean", window=[3, 3]), "different ones"),
        (lambda model, rain: model.regional_level(10, statistic="mean", reduce="max"), "'sum' or 'mean'"),
        (lambda model, rain: model.event_return_period(rain[[0, 5]], statistic="mean"), "one day apart"),
        (lambda model, rain: model.event_return_period(rain[200:202], statistic="mean", window=3), "2 days"),
        (lambda model, rain: model.event_return_period(rain.maxid.block_maxima()[3], statistic="mean"), "mixes many"),
        (lambda model, rain: model.event_return_period(rain[:3].mean("station"), statistic="mean"), "fields of days"),
        (lambda model, rain: model.event_return_period(rain[:200], statistic="mean"), "has 200 days"),
        (lambda model, rain: model.event_return_period(rain[:2].to_pandas(), statistic="mean"), "a DataArray"),
        (lambda model, rain: model.probability(rain.maxid.events()["intensity"], statistic="mean"), "event set"),
        (lambda model, rain: model.return_level(10, window="36h"), "whole number of days"),
        (lambda model, rain: model.return_period(rain[:3].resample(time="6h").ffill(), window=2), "one value a day"),
        (lambda model, rain: model.dependence_range(month=1), "one of 6, 7"),
    ],
)
def test_what_is_unclear_is_refused(model, rain, ask, message):
    with pytest.raises(InputError, match=message):
        ask(model, rain)


def test_a_model_of_years_has_no_window(fitted):
    with pytest.raises(InputError, match="model of days"):
        fitted.maxid.regional_level(10, statistic="mean", window=3)


def test_the_coefficient_is_that_of_simulated_days(model):
    days = model.simulate(6000, seed=2, chunks=1000).isel(station=[0, 1]).compute()
    passes = days > model.return_level(2)["return_level"]
    east, north = (days[axis].diff("station").item() for axis in "xy")
    found = model.extremal_coefficient(0.5, distance=np.hypot(east, north), bounds=True)
    counted = 2 - passes.all("station").mean() / passes.mean()
    assert found["extremal_coefficient"].item() == pytest.approx(counted.item(), abs=0.025)
    assert 1 < found["lower"] < found["extremal_coefficient"] < found["upper"] < 2


def test_the_coefficient_reaches_its_threshold_at_the_range(model):
    found = model.dependence_range(q=[0.5, 0.9], month=7).isel(station=0)
    for q in (0.5, 0.9):
        own = found.sel(q=q)
        theta = model.extremal_coefficient(q, distance=own["dependence_range"].item(), month=7)
        assert theta.item() == pytest.approx(own["threshold"].item())
        assert own["lower"] < own["dependence_range"] < own["upper"]


@pytest.fixture(scope="module")
def frost():
    """Warming winter minima on a grid, in a calendar of 360 days."""
    y, x = np.mgrid[0:160:40, 0:160:40].reshape(2, -1).astype(float)
    heat = daily("heat", calendar="360_day", sites=Sites(x, y, spherical=False))
    heat = (heat + 0.06 * (heat["time"].dt.year - 1995)).assign_attrs(heat.attrs)
    grid = heat.drop_vars("station").set_index(station=["y", "x"]).unstack("station")
    with quietly():
        return grid.maxid.fit(months="DJF", minima=True, trend="year").maxid


def level_of(yearly, period):
    return yearly.quantile(1 - 1 / period, "sample", method="higher").drop_vars("quantile")


def test_windows_come_from_the_same_days(model, days):
    found = model.regional_level(20, statistic="mean", window=[5, 1, 2], **YEARS)
    for length in (5, 1, 2):
        worst = days.mean("station").rolling(day=length).sum().max("day")
        assert found["return_level"].sel(window=length).item() == pytest.approx(level_of(worst, 20).item(), rel=1e-4)
    assert (found[["return_level", "lower", "upper"]].sortby("window").diff("window") > 0).to_array().all()
    again = model.event_return_period(found["return_level"] * 0.9999, statistic="mean", **YEARS)
    np.testing.assert_allclose(again["return_period"], [20, 20, 20], rtol=0.04)


def test_levels_of_windows_at_sites(model):
    periods = [1.2, 2, 20, 1e4]
    found = model.return_level(periods, window=[1, 2, 5], **PLAIN)
    np.testing.assert_allclose(found["upper"].sel(window=1), model.return_level(periods, **PLAIN)["upper"])
    assert (found[["return_level", "lower", "upper"]].diff("window") > 0).to_array().all()
    worst = model.simulate(3000, seed=3, **PLAIN).rolling(day=5).sum().max("day")
    for period in (2, 20):
        ratio = found["return_level"].sel(window=5, period=period) / level_of(worst, period)
        assert ratio.mean() == pytest.approx(1, abs=0.025)
        assert abs(ratio - 1).max() < 0.06
    back = model.return_period(found["return_level"], **PLAIN)["return_period"]
    np.testing.assert_allclose(back / back["period"], 1, rtol=1e-4)
    assert found["return_level"].units == "mm"


def test_the_checks_give_sums_of_a_daily_rate_as_amounts(model):
    assert model.diagnose()["window_modelled"].units == "mm"


def test_each_day_of_a_run_ends_a_window(rain, model):
    storm = rain.sel(time=slice("1990-07-01", "1990-07-04")) + 25
    found = model.return_period(storm, window=[1, 3])["return_period"]
    np.testing.assert_allclose(found.sel(window=1), model.return_period(storm)["return_period"])
    last = model.return_period(storm[1:].sum("time"), window=3)["return_period"]
    np.testing.assert_allclose(found.sel(window=3).isel(time=-1), last)
    assert found.sel(window=3).isel(time=[0, 1]).isnull().all()


def test_a_window_may_be_the_two_days_around_new_year(rain, model):
    storm = rain.sel(time=slice("1990-12-31", "1991-01-01")) + 25
    found = model.return_period(storm, window=2)["return_period"]
    total = model.return_period(storm.sum("time"), window=2)["return_period"]
    np.testing.assert_allclose(found.sel(time="1991-01-01"), total)


def test_a_window_does_not_span_missing_dates(rain, model):
    july = rain.sel(time=slice("1990-07-01", "1990-07-10")) + 25
    whole = model.return_period(july, window=3)["return_period"]
    broken = model.return_period(july[[0, 1, 2, 6, 7, 8]], window=3)["return_period"]
    np.testing.assert_allclose(broken.isel(time=[2, 5]), whole.isel(time=[2, 8]))
    assert broken.isel(time=[0, 1, 3, 4]).isnull().all()


@pytest.mark.parametrize("asked", [{"window": 3}, {"window": "72h", "reduce": "sum"}, {"window": ["3D"]}])
def test_block_maxima_say_what_window_they_are_of(rain, model, asked):
    summers = rain.sel(time=slice("1990", "1992")).maxid
    sums = summers.block_maxima(months="JJA", window=3, reduce="sum").drop_attrs(deep=False)
    expected = model.return_period(sums, window=3)["return_period"]
    found = model.return_period(summers.block_maxima(months="JJA", **asked))["return_period"]
    np.testing.assert_allclose(found.squeeze(), expected, rtol=1e-4)


def test_a_level_of_means_is_read_back_as_one(model):
    level = model.return_level(10, window=3, reduce="mean")["return_level"]
    np.testing.assert_allclose(model.return_period(level)["return_period"], 10, rtol=1e-4)


def test_the_yearly_maxima_of_an_area_are_values_of_its_mean(rain, model):
    maxima = rain.maxid.block_maxima(months="JJA", region=rain["x"] < 100, window=2, reduce="sum")[:3]
    found = model.probability(maxima, statistic="mean", region=rain["x"] < 100, **YEARS, **PLAIN)
    days = model.simulate(**YEARS, **PLAIN)
    worst = days.sel(station=days["x"] < 100).mean("station").rolling(day=2).sum().max("day")
    np.testing.assert_allclose(found["probability"], (worst >= maxima).mean("sample"), atol=0.004)


def test_an_event_of_another_season_is_pointed_out(rain, model):
    with pytest.warns(FitWarning, match="outside the model's months"):
        model.probability(rain.sel(time="1990-01-05"), statistic="mean", n=20)


def test_the_probability_of_windows_site_by_site(model, days):
    found = model.probability(60, statistic="site", window=[1, 4])
    np.testing.assert_allclose(found["probability"], 1 / model.return_period(60, window=[1, 4])["return_period"])
    counted = (days.rolling(day=4).sum().max("day") >= 60).mean().item()
    assert found["probability"].sel(window=4).mean() == pytest.approx(counted, rel=0.12)
    assert ((found["lower"] < found["probability"]) & (found["probability"] < found["upper"])).all()
    change = model.probability(60, statistic="site", window=4, years=(2021, 2030), **PLAIN)["probability"]
    np.testing.assert_allclose(change, 1 - (1 - 1 / model.return_period(60, window=4, **PLAIN)["return_period"]) ** 10)


def test_attribution_of_windows_site_by_site(frost, tmp_path):
    asked = {"window": [1, 4], "reduce": "sum"}
    climates = {"factual": {"year": 2010}, "counterfactual": [{"year": 1985}, {"year": 2000}]}
    found = frost.attribute(return_period=10, statistic="site", **asked, **climates)
    assert_cf(found, tmp_path)
    found = found.isel(counterfactual=0)
    now, then = (frost.return_level(10, year=year, **asked, **PLAIN)["return_level"] for year in (2010, 1985))
    np.testing.assert_allclose(found["event"], now, rtol=1e-4)
    np.testing.assert_allclose(found["intensity_change"], now - then, rtol=0.01)
    period = frost.return_period(now.drop_vars("year"), year=1985, **PLAIN)["return_period"]
    np.testing.assert_allclose(found["probability_ratio"], period / 10, rtol=0.01)


def test_all_sites_in_one_year_may_each_have_their_own_window(model, days, tmp_path):
    found = model.probability(25, statistic="site", joint=True, window=[2, 3], **YEARS)
    counted = [(days.rolling(day=length).sum().max("day") >= 25).all("station").mean() for length in (2, 3)]
    np.testing.assert_allclose(found["probability"], counted, atol=0.002)
    assert 0 < counted[0] < counted[1] < 1
    assert_cf(found, tmp_path)


def test_a_function_is_taken_on_each_window(model, days):
    found = model.regional_level(5, statistic=lambda field: field.values[:4].max(), window=2, n=30, seed=1)
    worst = days[:30, :, :4].rolling(day=2).sum().max(["station", "day"])
    assert found["return_level"].item() == pytest.approx(np.sort(worst)[-6], rel=1e-4)
    assert found["lower"] < found["return_level"] < found["upper"]


class Drawn(Exception):
    """Carries each simulated year's statistic out of a question, before its bounds."""


def test_a_function_finds_a_rare_loss_on_a_day_that_is_not_among_the_wettest(model, monkeypatch):
    seasons = model.simulate(300, seed=1, **PLAIN).transpose("sample", "day", "station").values
    means = seasons.mean(axis=2)
    low, high = np.quantile(means, [0.7, 0.7 + 10 / means.size])  # Ten middling days of all the years.

    def loss(mean):
        return mean + 1000 * ((low < mean) & (mean < high))

    def stop_with_draws(run, *_):
        raise Drawn(run.fitted.statistic)

    monkeypatch.setattr(DayRun, "replicates", stop_with_draws)
    with pytest.raises(Drawn) as stopped:
        model.regional_level(5, statistic=lambda field: loss(field.values.mean()), n=300, seed=1, **PLAIN)
    assert (stopped.value.args[0] > 1000).sum() >= 5


def test_the_areal_factor_of_one_site_is_1_but_for_noise_that_its_bounds_hold(rain, model):
    found = model.areal_reduction([2, 20], region=rain["station"] == rain["station"][3], **YEARS)
    noise = found["monte_carlo_error"]
    assert (abs(found["areal_reduction"] - 1) < 3 * noise).all()
    np.testing.assert_allclose(found["upper"] - found["lower"], 2 * 1.96 * noise, rtol=0.25)


def test_cold_spells_on_a_warming_grid(frost):
    where = {"year": 2010, **PLAIN}
    spells = frost.simulate(1500, seed=1, **where).rolling(day=4).mean()
    found = frost.return_level(10, window=4, year=[1985, 2010], **PLAIN)
    coldest = -level_of(-spells.min("day"), 10)
    assert abs(found["return_level"].sel(year=2010) - coldest).max() < 0.35
    assert ((found["lower"] < found["return_level"]) & (found["return_level"] < found["upper"])).all()
    back = frost.return_period(found["return_level"].sel(year=2010), **where)
    np.testing.assert_allclose(back["return_period"], 10, rtol=1e-4)

    reference = {"year": 1985}
    levels = frost.return_level(2, window=4, **reference, **PLAIN)["return_level"]
    shares = frost.extent(2, reference=reference, window=4, n=1500, seed=1, **where)
    assert (shares == (spells < levels).mean(["x", "y"]).max("day")).mean() > 0.97

    climates = {"factual": {"year": 2010}, "counterfactual": reference}
    change = frost.attribute(return_period=10, statistic="mean", window=[1, 4], **climates, **YEARS)
    warming = found["return_level"].diff("year").mean().item()
    np.testing.assert_allclose(change["intensity_change"], warming, rtol=0.1)
    assert (change["probability_ratio"] < 1).all()


def test_regions_that_are_hit_in_one_event(model, days):
    regions = {"west": days["x"] < 100, "east": days["x"] >= 100}
    event = xr.DataArray([30.0, 35.0], {"region": list(regions)})
    asked = {"statistic": "mean", "region": regions, "window": 2, **YEARS}
    west, east = (days.sel(station=inside).mean("station").rolling(day=2).sum() for inside in regions.values())
    together = model.probability(event, joint="event", **asked)
    in_a_year = model.probability(event, joint=True, **asked)["probability"].item()
    assert together["probability"].item() == pytest.approx(
        ((west >= 30) & (east >= 35)).any("day").mean().item(), abs=0.002
    )
    assert in_a_year == pytest.approx(((west >= 30).any("day") & (east >= 35).any("day")).mean().item(), abs=0.002)
    assert 0 < together["lower"] < together["probability"] < min(in_a_year, together["upper"])
    everywhere = model.probability(days[0, 0] * 0 + 12, statistic="site", joint="event", **YEARS)
    assert everywhere["probability"].item() == pytest.approx(
        (days >= 12).all("station").any("day").mean().item(), abs=0.002
    )


def test_the_extent_of_a_storm_and_its_rarity(rain, model, days):
    levels = model.return_level(2, window=2)["return_level"]
    storm = rain.sel(time=slice("1990-07-01", "1990-07-02")) * 0 + levels.values / 2 * np.repeat([1.01, 0.99], 8)
    assert model.extent(2, reference={}, event=storm).item() == 0.5
    found = model.event_return_period(storm, statistic="extent", period=2, reference={}, **YEARS)
    widest = (days.rolling(day=2).sum() > levels).mean("station").max("day")
    assert found["return_period"].item() == pytest.approx(1 / (widest >= 0.5).mean().item(), rel=0.04)
    assert found["lower"] < found["return_period"] < found["upper"]


def test_an_outline_is_all_its_land(rain, model):
    axis = np.arange(63.0, 140, 6.4)
    lattice = xr.Dataset(coords={"x": ("x", axis, {"units": "km"}), "y": ("y", axis, {"units": "km"})})
    worst = model.simulate(at=lattice, **YEARS, **PLAIN).mean(["x", "y"]).max("day")
    regions = {"box": BOX, "ungauged": shapely.Point(100, 100).buffer(2), "gauges": rain["x"] < 100}
    found = model.regional_level(5, statistic="mean", region=regions, **YEARS, **PLAIN)
    box, ungauged, gauges = found["return_level"].values
    assert box == pytest.approx(level_of(worst, 5).item(), rel=0.03)
    assert box < ungauged < model.return_level(5, x=100, y=100)["return_level"]
    alone = model.regional_level(5, statistic="mean", region=regions["gauges"], **YEARS, **PLAIN)
    assert gauges == pytest.approx(alone["return_level"].item(), rel=0.02)
    assert ((found["lower"] < found["return_level"]) & (found["return_level"] < found["upper"])).all()


def test_many_places_in_one_gap_are_as_uncertain_as_one(rain):
    levels = np.exp(0.3 * np.random.default_rng(0).normal(size=16))
    with quietly():
        model = (rain * levels).maxid.fit(months="JJA", trend=None, model="maxid").maxid
    area = model.regional_level(2, statistic="mean", region=shapely.Point(100, 100).buffer(1), n=200, seed=1)
    point = model.return_level(2, x=100, y=100)
    widths = [((own["upper"] - own["lower"]) / own["return_level"]).item() for own in (area, point)]
    assert widths[0] == pytest.approx(widths[1], rel=0.25)


def test_a_maximum_and_an_observed_field_keep_to_the_gauges(rain, model):
    count = int(((abs(rain["x"] - 100) <= 40) & (abs(rain["y"] - 100) <= 40)).sum())
    assert model.regional_level(2, statistic="max", region=BOX, n=50)["sites"] == count
    assert model.probability(rain[200] * 0 + 9, statistic="mean", region=BOX, n=50)["sites"] == count


def test_land_far_from_the_gauges_is_pointed_out(model):
    with pytest.raises(InputError, match="far from every station"):
        model.regional_level(2, statistic="mean", region=(2000, 2100, 0, 100))
    with pytest.warns(FitWarning, match="of its area far"):
        model.extent(2, reference={}, region=(0, 900, 0, 100), n=5)


def test_the_areal_factor_is_the_ratio_of_the_two_levels(model):
    found = model.areal_reduction([2, 10], window=[1, 3], **YEARS)
    area = model.regional_level([2, 10], statistic="mean", window=[1, 3], **YEARS, **PLAIN)["return_level"]
    sites = model.return_level([2, 10], window=[1, 3], **PLAIN)["return_level"].mean("station")
    np.testing.assert_allclose(found["areal_reduction"], area / sites, rtol=1e-5)
    assert ((found["lower"] < found["areal_reduction"]) & (found["areal_reduction"] < found["upper"])).all()
    assert (found["upper"] < 1).all()


def test_what_has_no_answer_is_refused(model, frost, fitted):
    for ask, message in [
        (lambda: frost.areal_reduction(10), "ratio of high amounts"),
        (lambda: fitted.maxid.areal_reduction(10), "needs days"),
        (lambda: fitted.maxid.return_level(10, window=3), "model of days"),
        (lambda: fitted.maxid.probability(30, statistic="mean", joint="event"), "joint=True"),
        (lambda: model.probability(30, statistic="mean", joint="storm"), "True or False"),
    ]:
        with pytest.raises(InputError, match=message):
            ask()


def test_dry_days_are_no_events_where_it_seldom_rains(rain):
    desert = rain[:, :6].where(rain[:, :6] > rain.quantile(0.94).item(), 0)
    with quietly():
        events = desert.maxid.fit(months=[7], trend=None, model="maxid").maxid.events(100, period=0.2, seed=1)
    observed = desert.maxid.events(months=[7], period=0.2)
    assert (events["intensity"].max("station") > 0).all()
    assert events["duration"].mean() == pytest.approx(observed["duration"].mean().item(), rel=0.3)


def test_each_climate_has_its_own_range(rain):
    with quietly():
        fit = rain.maxid.fit(months="JJA", trend=None, model="maxid", log_range="year").maxid
        years = [1700, 2300]
        found = fit.regional_level(5, statistic="mean", year=years, **YEARS, **PLAIN)["return_level"]
        alone = [fit.simulate(year=year, **YEARS, **PLAIN).mean("station").max("day") for year in years]
    np.testing.assert_allclose(found, [level_of(own, 5) for own in alone], rtol=1e-4)
    assert abs(found[1] / found[0] - 1) > 0.05
