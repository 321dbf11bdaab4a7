"""Faults that are planted in made-up networks, and what the screen and a fit make of them."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import xmaxid
from xmaxid.cli.command_line import main
from xmaxid.gauge_checks import gauges as gauges_module
from xmaxid.gauge_checks.screened import screened
from xmaxid.gauge_checks.steps import find_steps

UNITS = {"rain": "mm", "wind": "m s-1", "heat": "degC"}


def network(quantity, count=12, calendar="standard", seed=0):
    """Thirty years of a Gaussian field with a seasonal cycle, read to a tenth. Its labels are out of order."""
    rng = np.random.default_rng(seed)
    time = xr.date_range("1971-01-01", "2000-12-30", calendar=calendar)
    lon, lat = rng.uniform(10, 11, count), rng.uniform(46, 47, count)
    correlation = np.exp(-np.hypot(lon - lon[:, None], lat - lat[:, None]) / 3)
    noise = np.linalg.cholesky(correlation) @ rng.normal(size=(count, len(time) + 1))
    field = (noise[:, 1:] + 0.5 * noise[:, :-1]) / np.sqrt(1.25)
    summer = -np.cos(2 * np.pi * xr.DataArray(time).dt.dayofyear.values / 365)
    values = {
        "rain": 12 * (field + 0.2 * summer - 0.2).clip(0) ** 1.5,
        "wind": 10 * np.exp(0.3 * field - 0.1 * summer),
        "heat": 12 + 9 * summer + 4 * field,
    }[quantity].round(1)
    coords = {"station": 100 - np.arange(count) ^ 1, "time": time, "lon": ("station", lon), "lat": ("station", lat)}
    return xr.DataArray(values, coords, ("station", "time"), quantity, {"units": UNITS[quantity]})


def days(daily, first, last=9999):
    years = daily["time"].dt.year.values
    return np.flatnonzero((first <= years) & (years <= last))


def with_faults(daily):
    """A break at the gauge 0, a dead year at 1, a late year at 2 and a wild value at 3."""
    faulty, is_heat = daily.copy(), daily.name == "heat"
    values, later = faulty.values, days(daily, 1986)
    values[0, later] = values[0, later] + 1.5 if is_heat else values[0, later] * 1.3
    values[1, days(daily, 1980, 1980)] = 0
    values[2, days(daily, 1990, 1990)] = values[2, days(daily, 1990, 1990) - 1]
    values[3, wild_day(daily)] *= 10
    return faulty


def wild_day(daily):
    return np.argsort(daily.values[3])[-200]


def found(daily):
    index = daily.indexes["station"]
    return sorted((index.get_loc(row.station), row.kind) for row in daily.maxid.screen().itertuples())


PLANTED = [(0, "break"), (1, "dead"), (2, "shifted"), (3, "wild")]


@pytest.mark.parametrize("quantity", UNITS)
def test_each_fault_is_laid_on_its_own_gauge_with_its_date_and_size(quantity):
    sound = network(quantity)
    faulty = with_faults(sound)
    before = faulty.copy()
    assert found(sound) == []
    assert found(faulty) == PLANTED
    table = faulty.maxid.screen()
    assert list(table) == ["station", "kind", "start", "end", "size", "p_value"]
    assert table["p_value"].is_monotonic_increasing
    table = table.set_index("kind")
    for kind, first, last in [("break", 1986, 2000), ("dead", 1980, 1980), ("shifted", 1990, 1990)]:
        assert abs(table["start"][kind] - pd.Timestamp(first, 1, 1)).days < (200 if kind == "break" else 30)
        assert abs(table["end"][kind] - pd.Timestamp(last, 12, 31)).days < 30
    assert table["size"]["break"] == pytest.approx(1.5 if quantity == "heat" else 1.3, rel=0.07)
    assert table["size"]["shifted"] == 1
    assert table["start"]["wild"] == sound["time"].values[wild_day(sound)]
    xr.testing.assert_identical(faulty, before)


def test_gaps_absent_dates_calendars_chunks_and_units_change_nothing():
    faulty = with_faults(network("rain", calendar="360_day"))
    faulty[4:8, days(faulty, 1971, 1982)] = np.nan
    faulty[8:10, days(faulty, 1988)] = -999
    faulty[11] = np.nan
    faulty = faulty.drop_isel(time=np.arange(700, 900))
    with pytest.warns(xmaxid.FitWarning, match="code"):
        assert found(faulty) == PLANTED
    faulty = faulty.where(faulty >= 0)
    assert found(faulty.T.chunk(time=1000, station=5)) == PLANTED
    assert found((faulty / 86400).assign_attrs(units="kg m-2 s-1")) == PLANTED


def test_a_large_network_is_screened_in_groups(monkeypatch):
    monkeypatch.setattr(gauges_module, "_MOST_GAUGES", 10)
    assert found(with_faults(network("heat", 40))) == PLANTED


def test_a_trend_or_a_step_that_the_region_shares_is_no_break():
    heat = network("heat")
    since = heat["time"].dt.year - 1971
    assert found(heat.copy(data=heat + 0.1 * since + 2 * (since > 12))) == []
    assert found(heat.copy(data=heat + (0.05 + 0.2 * (heat["lat"] - 46)) * since)) == []


def test_gauges_whose_trends_differ_have_no_breaks():
    rain = network("rain", 30)
    slopes = np.random.default_rng(0).normal(0, 0.008, (30, 1))
    assert found(rain.copy(data=rain.values * np.exp(slopes * (rain["time"].dt.year.values - 1985)))) == []


def test_a_break_is_not_laid_on_a_twin_gauge_and_two_breaks_are_both_found():
    heat = network("heat")
    heat[1] = heat.values[0] + np.random.default_rng(1).normal(0, 0.2, heat.sizes["time"])
    heat[0, days(heat, 1980, 1990)] -= 2
    assert found(heat) == [(0, "break"), (0, "break")]


def test_a_step_that_half_the_gauges_share_is_laid_on_neither_half():
    heat = network("heat", 16)
    heat[::2, days(heat, 1986)] += 1.5
    assert found(heat) == []


def test_a_coast_that_follows_a_regional_change_by_half_has_no_break():
    heat = network("heat")
    heat[:, days(heat, 1986)] += 2
    heat[0] *= 0.5
    assert found(heat) == []


@pytest.mark.parametrize(("spread", "kinds"), [(1, ["break", "shifted"]), (25, [])])
@pytest.mark.parametrize("is_plane", [False, True])
def test_far_from_the_neighbours_a_lag_or_a_modest_step_may_be_weather(spread, kinds, is_plane):
    heat = network("heat", 6)
    heat[0, days(heat, 1986)] += 1
    heat[1] = np.roll(heat[1], 1)
    heat = heat.assign_coords(lon=spread * (heat["lon"] - 10), lat=spread * (heat["lat"] - 46))
    if is_plane:
        metres = {new: ("station", 1e5 * heat[old].values, {"units": "m"}) for new, old in [("x", "lon"), ("y", "lat")]}
        heat = heat.drop_vars(["lon", "lat"]).assign_coords(metres)
    assert [kind for _, kind in found(heat)] == kinds


def test_slow_swings_between_the_gauges_are_mended_less_often_than_they_are_named():
    heat, named, mended = network("heat", 8), 0, 0
    for seed in range(12):
        swings = lfilter([0.3], [1, -0.7], np.random.default_rng(seed).normal(size=(8, 30)))
        gauges = gauges_module.Gauges.of(heat.copy(data=heat.values + swings[:, heat["time"].dt.year - 1971]))
        faults = gauges.faults()
        named, mended = named + len(faults), mended + sum(fault.is_mended for fault in faults)
    assert mended <= named / 2 and named > 3


def test_a_dead_spell_holds_no_day_with_another_value():
    rain = network("rain", 4)
    rain[0, days(rain, 1980, 1980)] = rain[0, days(rain, 1983, 1983)] = 0
    rain[1:, days(rain, 1981, 1982)] = np.nan
    mended, between = screened(rain), days(rain, 1981, 1982)[20:-20]
    assert mended[0, days(rain, 1983, 1983)].isnull().all()
    np.testing.assert_array_equal(mended[0, between], rain[0, between])


@pytest.mark.parametrize(
    ("name", "units"),
    [("discharge", "m3 s-1"), ("snow depth", "cm"), ("sund", "s"), ("SNWD", "mm"), ("SHK_TAG", "cm"), ("00065", "ft")],
)
def test_what_is_no_weather_is_named_but_not_changed(name, units):
    faulty = with_faults(network("rain", 6)).rename(name).assign_attrs(units=units)
    with pytest.warns(xmaxid.FitWarning, match="one value are kept"):
        np.testing.assert_array_equal(screened(faulty), faulty)


def test_a_summit_above_an_inversion_keeps_its_value():
    heat = network("heat", 6)
    january = days(heat, 1990, 1990)[10]
    heat[0, january], heat[1:, january] = 30, 0
    assert np.isnan(screened(heat)[0, january])
    heat[0, january], heat[1:, january] = 18, -9
    assert (0, "wild") in found(heat)
    assert screened(heat)[0, january] == 18


def test_only_faults_in_the_fitted_seasons_are_named():
    heat = network("heat", 6)
    heat.loc[heat["station"][0], ["1985-05-10", "1989-12-10"]] = 55
    assert screened(heat, "JJA") is heat
    for months, options in (("MAM", {}), (["JJA", "MAM"], {}), ("JJA", {"across": True})):
        with pytest.warns(xmaxid.FitWarning, match="1985-05-10"):
            heat.maxid.block_maxima(months, screen=True, **options)
    with pytest.warns(xmaxid.FitWarning, match=r"\[1989-12-10\]"):
        screened(heat, "DJF", years=(1990, 2000))


def test_a_dry_season_is_no_dead_spell():
    rain = network("rain")
    dry = rain.where(rain["time"].dt.month > 7, 0)
    dry[:6, ::90] = 1.0  # Some gauges have showers even then.
    assert found(dry) == []


def test_the_p_value_of_a_step_holds_in_white_noise():
    series = np.random.default_rng(0).normal(size=(1000, 30))
    assert 0.02 < np.mean([len(find_steps(one, np.ones(30), 0.05).starts) > 0 for one in series]) < 0.07


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rain: rain.drop_vars(["lon", "lat"]), "positions"),
        (lambda rain: rain[:2], "three gauges"),
        (lambda rain: rain[0], "three gauges"),
        (lambda rain: rain.expand_dims(run=2), "vary along run"),
        (lambda rain: rain.set_index(station=["lat", "lon"]).unstack(), "grid"),
        (lambda rain: rain[:, ::366], "daily"),
    ],
)
def test_what_cannot_be_screened_is_refused_and_a_fit_takes_it_as_it_is(change, message):
    data = change(network("rain", 4))
    with pytest.raises(xmaxid.InputError, match=message):
        data.maxid.screen()
    assert screened(data) is data


@pytest.mark.parametrize("change", [lambda x: x * np.nan, lambda x: x * 0, lambda x: x[:, :5], lambda x: x[:, :400]])
@pytest.mark.parametrize("quantity", ["rain", "heat"])
def test_a_record_that_tells_nothing_has_no_suspects(change, quantity):
    daily = network(quantity, 4)
    assert change(daily).assign_attrs(daily.attrs).maxid.screen().empty


@pytest.mark.parametrize("chunks", [None, {"time": 3000}])
def test_the_mended_days_are_the_sound_ones_at_the_latest_level(chunks):
    sound = network("heat")
    faulty = with_faults(sound)
    faulty[0, 10:400] = -999
    mended = screened(faulty.chunk(chunks) if chunks else faulty)
    assert (mended.chunks is None) == (chunks is None)
    mended = mended.values
    assert (mended[0, 10:400] == -999).all()
    np.testing.assert_allclose(np.quantile((mended - sound.values)[0, 400:], [0.05, 0.95]), 1.5, atol=0.1)
    np.testing.assert_array_equal(np.flatnonzero(np.isnan(mended[1])), days(sound, 1980, 1980))
    assert (mended[2] != sound.values[2]).sum() < 10
    assert np.flatnonzero(mended[3] != sound.values[3]).tolist() == [wild_day(sound)]
    assert np.isnan(mended[3, wild_day(sound)])
    np.testing.assert_array_equal(mended[4:], sound[4:])


@pytest.mark.filterwarnings("ignore::xmaxid.FitWarning")
def test_a_break_in_running_totals_leaves_no_false_storm():
    rain = network("rain", 8)
    rain[0, days(rain, 1986)] *= 0.6
    totals = rain.copy(data=rain.values.cumsum(axis=1))
    np.testing.assert_allclose(totals.maxid.block_maxima(screen=True), rain.maxid.block_maxima(screen=True), rtol=0.01)


def test_finer_steps_are_mended_by_whole_days():
    faulty = with_faults(network("heat", 6))
    halves = faulty.reindex(time=pd.date_range("1971-01-01", "2000-12-30 12:00", freq="12h"), method="ffill")
    np.testing.assert_allclose(screened(halves).values[:, 1::2], screened(faulty), rtol=1e-5)


def test_a_local_storm_is_kept_but_not_a_value_beyond_the_worlds_record(tmp_path):
    rain = network("rain")
    dry = np.flatnonzero(rain.max("station") == 0)
    rain[3, dry[100]], rain[5, dry[900]] = 400, 2500
    assert found(rain) == [(3, "wild"), (5, "wild")]
    rain.maxid.block_maxima(screen=True).to_netcdf(tmp_path / "maxima.nc")
    highest = xr.load_dataarray(tmp_path / "maxima.nc").max("year").values
    assert highest[3] == 400 and highest[5] < 400


@pytest.mark.parametrize(("units", "kept"), [("degC", [True, False]), ("degF", [True, True]), ("cm", [True, True])])
def test_of_other_quantities_only_a_temperature_can_be_impossible(units, kept):
    daily = network("heat", 6).rename("water level").assign_attrs(units=units)
    daily[3, 5000] += 20
    daily[4, 7000] -= 40
    assert found(daily) == [(3, "wild"), (4, "wild")]
    assert np.isfinite(screened(daily).values[[3, 4], [5000, 7000]]).tolist() == kept


def test_a_seasons_fit_takes_the_size_that_a_break_has_in_it_and_only_the_fitted_years():
    sound = network("heat")
    faulty = sound.copy()
    faulty[0] += (faulty["time"].dt.year > 1985) * xr.where(faulty["time"].dt.season == "JJA", 3, 1)
    assert float((screened(faulty, "JJA") - faulty)[0, 0]) == pytest.approx(3, abs=0.25)
    assert screened(faulty, years=(1971, 1985)) is faulty


def test_a_gauge_that_rises_by_half_is_no_trend_and_the_saved_model_says_why(tmp_path):
    sound = network("rain", 8)
    faulty = sound.copy()
    faulty[0, days(sound, 1986)] *= 1.5

    def levels(daily, **options):
        model = daily.maxid.fit(margins="local", trend="year", model="simple-maxid", **options)
        asked = model.maxid.return_level(10, year=[1971, 2000], predictive=False)["return_level"]
        return model, asked.sel(station=sound["station"][0]).values.ravel()

    with pytest.warns(xmaxid.FitWarning) as caught:
        model, mended = levels(faulty)
        (_, right), (_, raw) = levels(sound), levels(faulty, screen=False)
    (warning,) = (str(one.message) for one in caught if "neighbours" in str(one.message))
    assert "break at station 101 [times 1." in warning
    np.testing.assert_allclose(mended, 1.5 * right, rtol=0.07)
    assert raw[1] / raw[0] > 1.3 * right[1] / right[0]
    model.to_netcdf(tmp_path / "fit.nc")
    assert warning in xr.load_dataset(tmp_path / "fit.nc").attrs["warnings"]


@pytest.mark.filterwarnings("ignore::xmaxid.FitWarning")
@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_an_old_event_is_judged_at_the_gauges_latest_level(calendar, tmp_path):
    faulty = with_faults(network("rain", 6, calendar))
    faulty.maxid.fit(trend=None, model="simple-maxid").to_netcdf(tmp_path / "fit.nc")
    model = xr.load_dataset(tmp_path / "fit.nc").maxid
    step = model.screen().set_index("kind").loc["break"]
    assert step["mended"] and step["station"] == faulty["station"][0]
    assert model.screen().query("kind == 'wild'")["mended"].tolist() == [False]

    def period(values):
        return model.return_period(values)["return_period"].sel(station=faulty["station"]).values.squeeze()

    wettest = faulty[0, days(faulty, 1971, 1979)].argmax("time").item()
    event = faulty.isel(time=wettest)
    by_hand = event.drop_vars("time") * xr.DataArray([step["size"], 1, 1, 1, 1, 1], dims="station")
    with pytest.warns(xmaxid.FitWarning, match="station 101 are taken as the fit took them"):
        np.testing.assert_allclose(period(event), period(by_hand))
    assert period(event)[0] > 2 * period(event.drop_vars("time"))[0]
    shown = model.footprint(event, at=None).sel(station=faulty["station"])
    np.testing.assert_allclose(shown["footprint"], event, rtol=1e-6)
    np.testing.assert_allclose(model.simulate(1, given=event).squeeze("sample"), event, rtol=1e-6)
    np.testing.assert_allclose(shown["return_period"], period(by_hand), rtol=1e-5)
    asked = [model.event_return_period(own, statistic="site")["return_period"] for own in (event, by_hand)]
    np.testing.assert_allclose(*asked)

    year = event["time"].dt.year.item()
    raw, mended = (faulty.maxid.block_maxima(screen=screen).sel(year=year) for screen in (False, True))
    np.testing.assert_allclose(period(raw), period(mended))
    np.testing.assert_allclose(period(mended)[0], period(by_hand)[0])
    assert np.isnan(period(faulty.isel(time=days(faulty, 1980)[100]))[1])  # The dead gauge.
    assert np.isnan(period(event.where(event["station"] != 101, 9999))[0])
    recent = faulty.isel(time=faulty[0, -3000:].argmax("time").item() - 3000)
    np.testing.assert_allclose(period(recent), period(recent.drop_vars("time")))


def test_the_commands_print_the_suspects_and_fit_without_them(tmp_path, capsys, monkeypatch):
    with_faults(network("heat", 6)).to_netcdf(file := str(tmp_path / "heat.nc"))
    assert main(["screen", file]) == 0
    assert any("dead" in line and "1980-01-01 1980-12-31" in line for line in capsys.readouterr().out.splitlines())
    monkeypatch.setattr("xmaxid.cli.report.files.write_pages", lambda *_: None)
    options = ["--margins", "empirical", "--model", "gaussian", "--no-validate", "--out"]
    for name, flags in {"screened": [], "raw": ["--no-screen"]}.items():
        assert main(["fit", file, *flags, *options, str(tmp_path / name)]) == 0
        model = xr.load_dataset(tmp_path / name / "fit.nc")
        assert capsys.readouterr().err.count("pass --no-screen") == (name == "screened")
        assert ("Dead spells" in model.attrs.get("warnings", "")) == (name == "screened")
        assert (model["maxima"].max() < 50) == (name == "screened")


def test_the_figure_marks_a_gauges_own_fault():
    faulty = with_faults(network("rain", 6, "noleap"))
    for gauge, kind in PLANTED:
        figure = faulty.maxid.plot.screen(faulty["station"][gauge])
        labels = {text.get_text() for ax in figure.axes for text in ax.get_legend().get_texts()}
        assert labels & {"break", "dead", "shifted", "wild"} == {kind}
        plt.close(figure)
    with pytest.raises(xmaxid.InputError, match="nowhere"):
        faulty.maxid.plot.screen("nowhere")
