"""Days at new places, and simulated events."""

import dask
import numpy as np
import pytest
import xarray as xr

import xmaxid
from tests.cases import quietly
from tests.days.cases import daily
from xmaxid import InputError


@pytest.fixture(scope="module")
def rain():
    return daily()


@pytest.fixture(scope="module")
def model(rain):
    with quietly():
        return rain.maxid.fit(months="DJF", trend=None).maxid


def places(x, y):
    return xr.Dataset(coords={"x": ("place", x, {"units": "km"}), "y": ("place", y, {"units": "km"})})


def test_a_new_place_has_its_yearly_margins_and_its_neighbours_days(model):
    at = places([60.0, 120.0, np.nan], [100.0, 100.0, 100.0])
    days = model.simulate(1500, at=at, seed=1, predictive=False)
    assert days.isel(place=2).isnull().all()
    level = model.return_level(10, at=at, predictive=False)["return_level"].squeeze()
    assert (days.max("day") > level).mean("sample")[:2].values == pytest.approx(0.1, abs=0.025)
    assert (days > 1).mean(["sample", "day"])[:2].values == pytest.approx(0.4 * np.exp(-1 / 8), abs=0.03)


def test_a_gauge_has_the_same_days_among_any_places(rain, model):
    x, y = rain["x"].values, rain["y"].values
    among = model.simulate(3, at=places([x[5], 50.0, x[5]], [y[5], 50.0, y[5]]), seed=1, predictive=False)
    own = model.simulate(3, seed=1, predictive=False).sel(station=5)
    for place in (0, 2):
        np.testing.assert_allclose(among.isel(place=place), own, rtol=1e-4, atol=1e-4)


@pytest.fixture(scope="module")
def cold():
    """Of minima in whole years, which warm by a degree in ten years."""
    days = daily("heat", calendar="360_day").isel(station=slice(6))
    days = days.copy(data=days.values + np.arange(len(days))[:, None] / 3600)
    with quietly():
        return days.maxid.fit(minima=True, trend="year").maxid


def test_events_are_like_the_observed_ones(rain, model):
    observed, simulated = rain.maxid.events(months="DJF", period=0.5), model.events(600, period=0.5, seed=1)
    assert {name: (own.dims, own.attrs.get("units")) for name, own in simulated.variables.items()} == {
        name: (own.dims, own.attrs.get("units")) for name, own in observed.variables.items()
    }
    assert simulated["frequency"].values == pytest.approx(1 / 600)
    assert simulated["frequency"].sum() == pytest.approx(observed["frequency"].sum().item(), rel=0.15)
    for name in ("duration", "extent", "intensity"):
        assert simulated[name].mean() == pytest.approx(observed[name].mean().item(), rel=0.15)


@pytest.mark.parametrize("window", [None, 3])
def test_an_event_is_the_total_of_its_simulated_days(model, window):
    events, days = model.events(20, window=window, seed=1), model.simulate(20, seed=1).values
    firsts = (events["time"].values - np.datetime64("2001-12-01")) // np.timedelta64(1, "D")
    spans = zip(events["year"].values, firsts, events["duration"].values, strict=True)
    totals = [days[year, first : first + duration].sum(axis=0) for year, first, duration in spans]
    np.testing.assert_allclose(events["intensity"], totals, rtol=1e-5)


@pytest.mark.parametrize(("period", "months"), [(0.05, None), (0.5, "JF"), (5, None)])
def test_a_site_passes_its_level_on_one_day_in_the_period(rain, model, period, months):
    events = model.events(int(1000 * period) + 200, period=period, months=months, region=rain["station"] == 3, seed=1)
    assert (events["duration"] * events["frequency"]).sum() == pytest.approx(1 / period, rel=0.1)


@pytest.mark.parametrize("kept_bytes", [0, 2**26])
def test_events_are_the_same_on_any_chunks_and_workers(model, monkeypatch, kept_bytes):
    monkeypatch.setattr("xmaxid.products.days.events._KEPT_BYTES", kept_bytes)
    whole = model.events(30, window=2, seed=1)
    lazy = model.events(30, window=2, seed=1, chunks=7)
    assert len(lazy["intensity"].chunks[0]) == 5
    xr.testing.assert_equal(lazy.compute(), whole)
    with dask.config.set(scheduler="synchronous"):
        fewer = model.events(10, window=2, seed=1, chunks="auto")["intensity"].compute()
    xr.testing.assert_equal(fewer, whole["intensity"].isel(event=whole["year"].values < 10))


@pytest.mark.parametrize("chunks", [None, 2])
def test_years_may_have_no_event(model, chunks):
    assert model.events(3, period=1e5, seed=1, chunks=chunks)["intensity"].values.shape == (0, 16)


def test_events_at_new_places_are_saved(model, tmp_path):
    events = model.events(10, at=places([60.0, 120.0, np.nan], [100.0] * 3), seed=1, chunks=5)
    xmaxid.save(events, tmp_path / "events.nc")
    saved = xr.load_dataset(tmp_path / "events.nc")["intensity"].values
    np.testing.assert_array_equal(saved, events["intensity"])
    assert np.isnan(saved).any(axis=0).tolist() == [False, False, True]


def test_cold_spells_share_one_level_in_all_climates_and_cross_new_year(cold):
    one = xr.DataArray(np.arange(6) == 0, {"station": np.arange(6)})
    events = cold.events(1000, period=0.25, months="DJF", region=one, seed=1)
    assert events["duration"].sum() / 1000 == pytest.approx(4, rel=0.1)
    assert (events["climate_year"] < 1996).mean() > 0.6
    assert (events["intensity"].isel(station=0) < 0).all()
    assert ((events["time"].dt.dayofyear == 360) & (events["duration"] > 1)).any()


def test_the_levels_may_be_those_of_another_climate(cold):
    own, earlier = (cold.events(200, year=2010, reference=climate, seed=1) for climate in (None, {"year": 1981}))
    assert earlier.sizes["event"] < own.sizes["event"] / 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"months": "JJA"}, "no days in the months 6, 7"),
        ({"period": 0.001}, "too short"),
        ({"reduce": "max"}, "'sum'"),
        ({"chunks": -3}, "chunks"),
        ({"n": 0}, "n"),
    ],
)
def test_events_refuse(model, arguments, message):
    with pytest.raises(InputError, match=message):
        model.events(**{"n": 2} | arguments)


def test_hot_days_are_as_frequent_as_in_a_warming_record(shared):
    heat = xr.load_dataset(shared / "data/daily/germany_gust_heat.nc")["tasmax"]
    with quietly():
        days = heat.maxid.fit(months="JJA").maxid.simulate(6, seed=1, predictive=False)
    hot = heat.sel(time=heat["time"].dt.season == "JJA").quantile(0.95, "time")
    assert (days > hot).mean() == pytest.approx(0.05, rel=0.2)
