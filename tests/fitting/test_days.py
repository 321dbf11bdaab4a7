"""Models of days, as users fit and ask them."""

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client

import xmaxid
from tests.cases import quietly
from tests.days.cases import SITES, daily
from xmaxid import InputError
from xmaxid.geometry.sites import Sites


def fit(data, **options):
    with quietly():
        return data.maxid.fit(**{"trend": None} | options)


def quantiles(model):
    """As docs/format.md describes them."""
    lowest, highest = model["margin_day_lowest"], model["margin_day_highest"]
    return lowest + (highest - lowest) * model["margin_day_steps"] / 30_000


@pytest.fixture(scope="module")
def rain():
    return daily()


@pytest.fixture(scope="module")
def model(rain):
    return fit(rain, months="DJF")


def test_sites_answer_as_from_the_yearly_maxima(rain, model):
    with quietly():
        yearly = rain.maxid.block_maxima("DJF").maxid.fit_margins(trend=None)
    xr.testing.assert_allclose(model.maxid.return_level(50), yearly.maxid.return_level(50))


def test_days_count_through_the_season(model):
    days = model.maxid.simulate(2, seed=1)
    assert days.sizes == {"sample": 2, "day": 90, "station": 16}
    assert days["month"].values[[0, 31, -1]].tolist() == [12, 1, 2]
    assert days["day_of_month"].values[[0, 30, -1]].tolist() == [1, 31, 28]
    assert (days.name, days.units, days.answers) == ("pr", "mm", "predictive")


def test_simulated_days_keep_the_order_of_the_data_s_stations(rain, model):
    shuffled = rain.isel(station=np.random.default_rng(1).permutation(16))
    days = fit(shuffled, months="DJF").maxid.simulate(2, seed=1)
    assert days["station"].values.tolist() == shuffled["station"].values.tolist()
    xr.testing.assert_allclose(days.sortby("station"), model.maxid.simulate(2, seed=1), rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("predictive", [True, False])
def test_simulated_years_pass_the_models_own_levels(model, predictive):
    highest = model.maxid.simulate(4000, seed=2, predictive=predictive).max("day")
    levels = model.maxid.return_level([1.25, 2, 20], predictive=predictive)["return_level"]
    np.testing.assert_allclose((highest > levels).mean(["sample", "station"]) * levels["period"], 1, atol=0.12)


def test_simulated_days_are_like_the_record(rain, model):
    days, seen = model.maxid.simulate(500, seed=3), rain.where(rain["time"].dt.season == "DJF", drop=True)
    assert float(days.min()) == 0
    assert float((days < 0.5).mean()) == pytest.approx(float((seen < 0.5).mean()), abs=0.02)
    assert float(days.mean()) == pytest.approx(float(seen.mean()), rel=0.08)
    area = rain.mean("station").maxid.block_maxima("DJF", window=3).mean()
    assert float(days.mean("station").rolling(day=3).mean().max("day").mean()) == pytest.approx(float(area), rel=0.1)


def test_one_seed_gives_one_result_on_any_chunks_and_after_saving(model, tmp_path):
    whole = model.maxid.simulate(7, seed=4)
    xmaxid.save(model, tmp_path / "days.nc")
    for chunks, scheduler in ((1, "threads"), (3, "synchronous"), ("auto", "threads")):
        lazy = xr.load_dataset(tmp_path / "days.nc").maxid.simulate(7, seed=4, chunks=chunks)
        assert lazy.chunks is not None
        with dask.config.set(scheduler=scheduler):
            np.testing.assert_allclose(lazy, whole, rtol=1e-6)
    assert not np.allclose(model.maxid.simulate(7, seed=5), whole)


def test_order_chunks_and_blocks_of_the_data_do_not_matter(rain, model, monkeypatch):
    monkeypatch.setattr("xmaxid.fitting.day_record._VALUES_A_BOX", 40_000)
    other = fit(
        rain.isel(station=slice(None, None, -1)).roll(station=5, roll_coords=True).T.chunk(time=2000), months="DJF"
    )
    xr.testing.assert_allclose(quantiles(other), quantiles(model), rtol=1e-4, atol=1e-4)
    assert float(other["log_likelihood"]) == pytest.approx(float(model["log_likelihood"]), rel=1e-3)


def test_minima_with_a_trend_gaps_and_another_calendar():
    cold = daily("heat", 40, "360_day")
    cold = cold + 0.1 * (cold["time"].dt.year - 2000)
    cold = cold.where(np.random.default_rng(0).uniform(size=cold.shape) > 0.05).assign_attrs(units="degC")
    cold[:3000, 0] = np.nan
    model = fit(cold.drop_isel(time=range(5000, 5400)), minima=True, trend="year").maxid
    days, level = model.simulate(400, seed=1, year=[1985, 2015]), model.return_level(5, year=[1985, 2015])
    assert days.sizes == {"sample": 400, "year": 2, "day": 360, "station": 16}
    passed = (days.min("day") < level["return_level"]).mean(["sample", "station"])
    np.testing.assert_allclose(passed, 0.2, atol=0.04)
    assert days.mean(["sample", "day", "station"]).diff("year").item() == pytest.approx(3, abs=1.2)
    found = model.attribute(
        return_period=5,
        statistic="mean",
        window=3,
        factual={"year": 2015},
        counterfactual={"year": 1985},
        n=300,
        seed=1,
    )
    spells = days[:300].mean("station").rolling(day=3).mean().min("day").quantile(0.2, "sample")
    assert found["intensity_change"].item() == pytest.approx(spells.diff("year").item(), abs=0.6)
    assert found["event"].item() == pytest.approx(spells.sel(year=2015).item(), abs=0.6)
    by_month = days.mean(["sample", "year", "station"]).groupby("month").mean()
    np.testing.assert_allclose(by_month, cold.mean("station").groupby("time.month").mean(), atol=0.6)


def test_a_grid_with_sea_from_finer_data_and_members():
    y, x = np.arange(3) * 40.0, np.arange(4) * 40.0
    sites = Sites(np.tile(x, 3), np.repeat(y, 4), spherical=False)
    runs = xr.concat([daily("heat", 12, "noleap", sites, seed) for seed in (1, 2)], "member")
    values = runs.values.reshape(2, -1, 3, 4).repeat(2, axis=1) + np.arange(4)
    values[:, :, 0, 0] = np.nan
    time = xr.date_range("1981", periods=values.shape[1], freq="12h", calendar="noleap")
    grid = xr.DataArray(values, {"time": time, "y": y, "x": x}, ("member", "time", "y", "x"), "tas", {"units": "degC"})
    days = fit(grid, months="JJA", member_dim="member").maxid.simulate(200, seed=1)
    seen = grid.sel(time=grid["time"].dt.season == "JJA").mean(["member", "time"])
    assert days.dims == ("sample", "day", "y", "x")
    np.testing.assert_allclose(days.mean(["sample", "day"]), seen, atol=0.5)


def test_the_view_and_the_summary_tell_of_days(model):
    assert "model of days" in repr(model.maxid)
    assert "from December to February" in model.maxid.describe()["Days"]
    table = model.maxid.summary()
    assert table.loc["alpha", "lower"] < table.loc["alpha", "estimate"] < table.loc["alpha", "upper"]
    assert 0.3 < table.loc["memory", "estimate"] < 0.8


QUESTIONS_OF_YEARS = {
    "extremal_coefficient": lambda model: model.extremal_coefficient(0.9, sites=[0, 1, 2]),
    "empirical": lambda model: model.empirical_extremal_coefficient(),
    "tail_coefficient": lambda model: model.tail_coefficient(10),
    "fit_dependence": lambda model: model.fit_dependence(),
    "log_likelihood": lambda model: model.log_likelihood(),
    "cross_validate": lambda model: model.cross_validate(),
    "test_max_stability": lambda model: model.test_max_stability(5),
    "uniform": lambda model: model.simulate(uniform=True),
}


@pytest.mark.parametrize("question", QUESTIONS_OF_YEARS)
def test_no_question_is_answered_as_for_years(model, question):
    with pytest.raises(InputError, match="model of days"):
        QUESTIONS_OF_YEARS[question](model.maxid)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"log_range": "season:x"}, "term by itself"),
        ({"model": "gaussian"}, "has no days"),
        ({"margins": "empirical"}, "with a distribution"),
        ({"months": ["DJF", "JJA"]}, "one season"),
    ],
)
def test_what_a_model_of_days_lacks_is_refused(rain, options, message):
    with pytest.raises(InputError, match=message), quietly():
        rain.maxid.fit(**options)


def test_days_that_never_follow_each_other_are_refused(rain):
    with pytest.raises(InputError, match="three days in a row"):
        fit(rain[::2, :4], months="JJA", min_coverage=0.3)


def test_a_range_that_few_sites_determine_is_not_called_unidentified():
    """Their alpha, beta and nu are hardly known. In a model of years, the range would move with those."""
    heat = daily("heat", years=20, sites=SITES.take(np.arange(6)))
    intercept = fit(heat, months=[2]).maxid.summary().loc["log_range[intercept]"]
    assert intercept["status"] == "estimated"
    assert abs(intercept["estimate"] - np.log(150)) < 3.5 * intercept["standard_error"]


def test_a_cluster_gives_the_model_of_threads(rain, monkeypatch):
    monkeypatch.setattr("xmaxid.fitting.day_record._VALUES_A_BOX", 40_000)
    monkeypatch.setattr("xmaxid.maxima.daily._VALUES_A_FETCH", 15_000)
    lazy = rain[:, :6].chunk(time=2000)
    on_threads = fit(lazy, months="JJA", screen=False)
    with Client(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"):
        on_cluster = fit(lazy, months="JJA", screen=False)
    xr.testing.assert_allclose(on_cluster, on_threads)


def test_yearly_data_take_no_months(network):
    with pytest.raises(InputError, match="for daily data"):
        network.maxid.fit(months="JJA")


def test_one_series_gets_its_yearly_margins(rain):
    series = fit(rain.isel(station=0)).maxid
    assert series.return_level(2)["return_level"].item() == pytest.approx(
        rain[:, 0].groupby("time.year").max().median().item(), rel=0.1
    )
    with pytest.raises(InputError, match="margins only"):
        series.simulate()


@pytest.mark.parametrize(
    ("units", "daily_units", "factor"), [("mm", "mm", 1), ("mm/h", "mm", 1), ("mm/day", "mm/day", 24)]
)
def test_hourly_rain_gives_daily_totals(rain, units, daily_units, factor):
    days = rain[: 365 * 12, :3]
    shares = np.tile(np.arange(24) / 276, len(days))[:, None]
    time = xr.date_range("1981", periods=24 * len(days), freq="h")
    hourly = days.reindex(time=time, method="ffill") * shares * factor
    whole, summed = fit(days, months="JJA"), fit(hourly.assign_attrs(units=units), months="JJA")
    assert summed["maxima"].units == daily_units
    np.testing.assert_allclose(summed["maxima"], whole["maxima"], rtol=1e-6)
    np.testing.assert_allclose(quantiles(summed), quantiles(whole), rtol=1e-3, atol=1e-4)


def test_a_bootstrap_gives_about_the_bounds_of_the_fit(rain, tmp_path):
    plain = fit(rain[:, :8], months="JJA")
    with quietly():
        xmaxid.save(plain.maxid.bootstrap(25, seed=1), tmp_path / "days.nc")
    refitted = xr.load_dataset(tmp_path / "days.nc")
    for ask in (
        lambda model: model.dependence_range(threshold=1.85, confidence=0.8),
        lambda model: model.return_level(20, confidence=0.8),
        lambda model: model.regional_level(10, statistic="mean", n=500, seed=1, confidence=0.8),
    ):
        found, expected = ask(refitted.maxid), ask(plain.maxid)
        assert "bootstrap" in found["upper"].method
        widths = [np.log(own["upper"] / own["lower"]).mean().item() for own in (found, expected)]
        assert 0.6 < widths[0] / widths[1] < 1.6
