"""Footprints and versions of an event, against gauges that were left out of records from known parameters."""

import numpy as np
import pytest
import xarray as xr

from tests.cases import assert_cf, quietly
from tests.days.cases import daily
from xmaxid import InputError
from xmaxid.geometry.sites import Sites

SITES = Sites(*np.random.default_rng(0).uniform(0, 200, (2, 40)), spherical=False)
KEPT, LEFT_OUT = {"station": slice(20)}, {"station": slice(20, None)}
STORM = slice("1990-07-01", "1990-07-03")
QUICK = {"trend": None, "model": "maxid"}


def places(record):
    return record.isel(LEFT_OUT).coords.to_dataset().drop_vars(["time", "station"]).rename_dims(station="place")


@pytest.fixture(scope="module")
def rain():
    return daily(years=20, sites=SITES).assign_attrs(units="mm/day")


@pytest.fixture(scope="module")
def model(rain):
    with quietly():
        return rain.isel(KEPT).maxid.fit(months="JJA", **QUICK).maxid


@pytest.fixture(scope="module")
def cold():
    """It is 6 °C colder for each km of altitude, and warms by 0.3 °C a year."""
    record, alt = daily("heat", years=20, sites=SITES), np.random.default_rng(1).uniform(0, 2000, len(SITES))
    record = record.assign_coords(alt=("station", alt, {"units": "m"}))
    return (record - 0.006 * record["alt"].variable + 0.3 * (record["time"].dt.year - 1990)).assign_attrs(units="degC")


@pytest.fixture(scope="module")
def cold_model(cold):
    with quietly():
        return cold.isel(KEPT).rename("tas").maxid.fit(months="DJF", minima=True, trend="year", model="maxid").maxid


@pytest.fixture(scope="module")
def wettest(rain):
    summer = rain.sel(time=rain["time"].dt.season == "JJA")
    return summer.isel(time=np.argsort(-summer.isel(KEPT).mean("station").values)[:15])


def held_out(model, record, days):
    found = xr.concat(
        [model.footprint(day.isel(KEPT), at=places(record)) for day in days], "day", coords="different", compat="equals"
    )
    truth = days.isel(LEFT_OUT).values
    covered = np.mean((found["lower"].values <= truth) & (truth <= found["upper"].values))
    return found["footprint"].values - truth, covered


def test_rain_at_gauges_that_were_left_out(rain, model, wettest):
    errors, covered = held_out(model, rain, wettest)
    plain = wettest.isel(KEPT).mean("station") - wettest.isel(LEFT_OUT)
    assert 0.9 < covered < 0.985
    assert np.std(errors) < 0.85 * plain.std()
    assert abs(errors.mean()) < 0.2 * np.std(errors)


def test_cold_follows_the_altitude(cold, cold_model):
    winter = cold.sel(time=cold["time"].dt.season == "DJF")
    errors, covered = held_out(cold_model, cold, winter.isel(time=np.argsort(winter.mean("station").values)[:15]))
    assert 0.9 < covered < 0.99
    assert np.sqrt(np.mean(errors**2)) < 2.3  # The altitudes alone spread the values by 3.5 °C.


def test_a_gauge_keeps_its_value_and_a_gap_is_filled(rain, model, tmp_path):
    storm = rain.isel(KEPT).sel(time=STORM).copy() + 5
    storm[1, 0], storm[:, 1], storm[:, 2] = np.nan, np.nan, 0
    found = model.footprint(storm, at=None)
    for name in ("footprint", "lower", "upper"):
        np.testing.assert_allclose(found[name][2:], storm.sum("time")[2:])
    assert storm[:, 0].sum() <= found["lower"][0] < found["footprint"][0] < found["upper"][0]
    assert found["footprint"].units == "mm"
    np.testing.assert_allclose(
        found["return_period"], model.return_period(found["footprint"], window=3)["return_period"].squeeze(), rtol=1e-5
    )
    assert_cf(found, tmp_path)


def test_a_dry_day_is_nearly_dry_between_the_gauges(rain, model):
    found = model.footprint(0 * rain.isel(KEPT).sel(time="1990-07-01"), at=places(rain))
    assert (found["lower"] == 0).all()
    assert 0 < found["footprint"].mean() < 0.3  # A usual day has 3.2 mm.


@pytest.mark.parametrize("colder", [8, 15, 40])
def test_an_event_beyond_all_margins_keeps_its_size(cold, cold_model, colder):
    day = cold.sel(time="1990-01-10") - colder
    with quietly():
        found = cold_model.footprint(day.isel(KEPT), at=places(cold))
    assert abs(np.mean(found["footprint"].values - day.isel(LEFT_OUT).values)) < 1.5


def test_an_event_has_the_climate_of_its_season(cold, cold_model):
    day = cold.isel(KEPT).sel(time="1995-12-20") * 0 - 12
    found, early = cold_model.footprint(day, at=None), cold_model.footprint(day, at=None, year=1982)
    xr.testing.assert_allclose(found["return_period"], cold_model.return_period(day, year=1996)["return_period"])
    assert found["return_period"].mean() > early["return_period"].mean()
    with pytest.raises(InputError, match="one climate"):
        cold_model.footprint(day.drop_vars("time"), at=None)


def test_versions_agree_with_the_gauges_and_with_the_footprint(rain, model, tmp_path):
    storm = rain.isel(KEPT).sel(time=STORM).copy() + np.arange(20) % 3
    storm[1, 0] = np.nan
    at_sites = model.simulate(20, given=storm, seed=1)
    xr.testing.assert_allclose(at_sites.where(storm.notnull()), storm.broadcast_like(at_sites))
    assert at_sites.isel(time=1, station=0).std() > 0
    assert_cf(at_sites, tmp_path)

    versions = model.simulate(2000, given=storm, at=places(rain), seed=1)
    totals, found = versions.sum("time"), model.footprint(storm, at=places(rain))
    assert (abs(totals.mean("sample") - found["footprint"]) < 0.12 * totals.std("sample")).all()
    assert (totals > found["upper"]).mean() == pytest.approx(0.025, abs=0.01)
    lazy = model.simulate(7, given=storm, at=places(rain), seed=1, chunks=3)
    np.testing.assert_allclose(lazy, versions[:7], atol=1e-9)


def test_a_region_has_the_mean_of_its_land(rain, model, wettest, tmp_path, monkeypatch):
    monkeypatch.setattr("xmaxid.products.days.regional._MOST_YEARS", 1000)
    day, centres = wettest.isel(KEPT)[3], np.arange(62, 140, 4.0)
    found = model.footprint(day, region={"middle": (60, 140, 60, 140)}, seed=1)
    means = model.simulate(1000, given=day, at=xr.Dataset(coords={"x": centres, "y": centres}), seed=2).mean(["x", "y"])
    expected = [means.mean(), *np.quantile(means, [0.025, 0.975])]
    np.testing.assert_allclose([found[name].item() for name in ("footprint", "lower", "upper")], expected, rtol=0.05)
    assert found["return_period"].dims == ("region",)
    assert found["return_period"] > 1
    asked = model.event_return_period(found["footprint"].item(), statistic="mean", region=(60, 140, 60, 140), seed=1)
    for name in ("return_period", "monte_carlo_error"):
        assert found[name].item() == pytest.approx(asked[name].item())
    assert_cf(found, tmp_path)


def test_a_grid_is_its_own_map_and_a_sample_of_its_cells_will_do(monkeypatch):
    axis = np.arange(6) * 25.0
    cells = daily(years=20, sites=Sites(*(own.ravel() for own in np.meshgrid(axis, axis)), spherical=False))
    coords = {"time": cells["time"], "y": ("y", axis, {"units": "km"}), "x": ("x", axis, {"units": "km"})}
    grid = xr.DataArray(cells.values.reshape(-1, 6, 6), coords, name="pr", attrs=cells.attrs)
    with quietly():
        model = grid.maxid.fit(months="JJA", **QUICK).maxid
    day = grid.sel(time="1990-07-01").copy() + 10
    day[2, 3] = np.nan
    found = model.footprint(day)
    np.testing.assert_allclose(found["footprint"].where(day.notnull()), day)
    assert found["lower"][2, 3] < day[1:4, 2:5].mean() < found["upper"][2, 3]
    monkeypatch.setattr("xmaxid.products.days.footprint_draws._MOST_SITES", 5)
    np.testing.assert_allclose(model.footprint(day)["footprint"], found["footprint"], rtol=0.03)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rain: rain.sel(time="1990-12-01"), "month 12"),
        (lambda rain: rain.sel(time=STORM)[::2], "not one day apart"),
        (lambda rain: rain.sel(time=STORM).where(lambda own: own["time"].dt.day != 2), "Day 2 of the event"),
        (lambda rain: rain.sel(time="1990-07-01").expand_dims(run=2), "dimension 'run'"),
        (lambda rain: rain.sel(time="1990-07-01").assign_attrs(units="inch"), "is in 'inch'"),
        (lambda rain: rain.sel(time="1990").maxid.block_maxima().squeeze(), "block maxima"),
    ],
)
def test_what_is_no_event_is_refused(rain, model, change, message):
    with pytest.raises(InputError, match=message):
        model.footprint(change(rain.isel(KEPT)), at=None)


def test_a_model_of_years_has_no_footprint(network, fitted):
    with pytest.raises(InputError, match="needs a model of days"):
        fitted.maxid.footprint(network.isel(year=0))


def dots(ax, gid):
    return [own for own in ax.collections if own.get_gid() == gid]


def test_the_figure_shows_amounts_and_periods_with_the_gauges(model, wettest):
    day = wettest.isel(KEPT)[0].copy()
    day[0] = np.nan
    axis = np.linspace(0, 200, 20)
    figure = model.plot.footprint(day, at=xr.Dataset(coords={"x": axis, "y": axis}))
    amounts, periods, _, bar = figure.axes
    assert [len(dots(ax, "gauges")[0].get_offsets()) for ax in (amounts, periods)] == [19, 19]
    assert amounts.get_title() == str(day["time"].values)[:10]
    assert " ".join(own.get_text() for own in bar.get_xticklabels()) == "1 2 5 10 20 50 100 200 500 1000"


def test_periods_are_mapped_for_a_model_of_years_in_the_events_own(network, fitted):
    event = network.sel(year=1980)
    levels = fitted.maxid.return_level(30, year=1980)["return_level"].drop_vars("period").squeeze()
    levels[0] = event[0] - 1
    ax = fitted.maxid.plot.return_period(levels).axes[0]
    colours = np.vstack([own.get_facecolors() for own in dots(ax, "values")])
    assert ax.get_title().startswith("1980")
    assert sorted(np.unique(colours, axis=0, return_counts=True)[1]) == [1, 15]


def test_the_periods_of_windows_at_many_places_are_interpolated_from_some(model, monkeypatch):
    at = xr.Dataset(coords=dict.fromkeys("xy", np.linspace(0, 200, 12)))
    exact = model.return_level(20, window=3, at=at)["return_level"]
    monkeypatch.setattr("xmaxid.products.days.site_levels._MOST_NEW_PLACES", 60)
    np.testing.assert_allclose(model.return_level(20, window=3, at=at)["return_level"], exact, rtol=0.04)
