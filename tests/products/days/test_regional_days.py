"""Regional questions to a model of days, against the statistic of its own simulated seasons."""

import numpy as np
import pytest

from tests.cases import quietly
from tests.days.cases import daily
from xmaxid import InputError
from xmaxid.geometry.sites import Sites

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


def test_a_run_of_days_sets_the_window_and_its_gaps_are_left_out(rain, model, days):
    storm = rain.sel(time=slice("1990-07-01", "1990-07-03")) * 0 + 20
    storm[1, 0] = np.nan
    found = model.event_return_period(storm, statistic="mean", **YEARS)
    worst = days[:, :, 1:].mean("station").rolling(day=3).sum().max("day")
    assert (found["observed"].item(), found["sites"].item()) == (pytest.approx(60), 15)
    assert found["return_period"].item() == pytest.approx(1 / (worst >= 60).mean().item(), rel=0.02)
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
        (lambda model, rain: model.event_return_period(rain[:2], statistic="mean", window=3), "2 days"),
        (lambda model, rain: model.event_return_period(rain.maxid.block_maxima()[3], statistic="mean"), "mixes many"),
        (lambda model, rain: model.event_return_period(rain[:3].mean("station"), statistic="mean"), "fields of days"),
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
    ratio, angle = model.summary()["estimate"][["anisotropy_ratio", "anisotropy_angle"]]
    along = (east + 1j * north) * np.exp(-1j * angle)
    found = model.extremal_coefficient(
        0.5, distance=np.sqrt(along.real**2 / ratio + along.imag**2 * ratio), bounds=True
    )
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
