"""Observed events, against planted ones, a slow reference and real days."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xmaxid
from tests.cases import assert_cf, cf_faults
from xmaxid import FitWarning, InputError
from xmaxid.maxima import stretches
from xmaxid.maxima.events import Rule, find_events
from xmaxid.units.quantity import is_rain

RAIN, HEAT = {"units": "mm"}, {"units": "degC"}


def stations(time, attrs=RAIN, count=10):
    """A calm record, in which no site ever passes its level."""
    coords = {"time": time, "lon": ("station", np.linspace(5, 9, count)), "lat": ("station", np.full(count, 47.0))}
    return xr.DataArray(np.ones((len(time), count)), coords, ("time", "station"), attrs=dict(attrs))


def planted(attrs=RAIN, calendar="standard"):
    data = stations(xr.date_range("2001", "2011", inclusive="left", calendar=calendar), attrs)
    data.loc["2002-12-30":"2003-01-02", :5] = 20
    data.loc["2003-01-01":"2003-01-01", :8] = 30
    data.loc["2005-07-10":"2005-07-10", 7:] = 50
    data.loc["2008-03-03":"2008-03-03", 9] = 40
    return data


def days_of(events):
    return events.time.dt.strftime("%Y-%m-%d").values.tolist()


def noisy_grid():
    time = pd.date_range("2001", "2006-12-31")
    values = np.random.default_rng(1).gamma(1, 5, (4, len(time), 3))
    values[0, :, 0] = values[1, 100:300, 1] = np.nan
    coords = {"lon": [0.0, 10, 20, 30], "time": time, "lat": [0.0, 30, 60]}
    return xr.DataArray(values, coords, ("lon", "time", "lat"), "pr", RAIN)


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day", "all_leap"])
def test_planted_storms(calendar):
    events = planted(calendar=calendar).maxid.events()
    first = 3 if calendar == "360_day" else 4
    assert days_of(events) == ["2002-12-30", "2005-07-10", "2008-03-03"]
    assert events.duration.values.tolist() == [first, 1, 1]
    assert events.event_id.values.tolist() == [1, 2, 3] and events.year.values.tolist() == [2002, 2005, 2008]
    np.testing.assert_allclose(events.extent, [0.8, 0.3, 0.1])
    np.testing.assert_allclose(events.frequency, 0.1)
    np.testing.assert_allclose(events.intensity[0, [0, 6, 9]], [20 * first + 10, first + 29, first])


def test_heat_has_peaks_and_cold_is_its_mirror():
    heat = planted(HEAT)
    events = heat.maxid.events(min_area=0.3)
    assert events.intensity[:, [0, 9]].values.tolist() == [[30, 1], [1, 50]]
    cold = heat.copy(data=-heat.values).maxid.events(min_area=0.3, minima=True)
    xr.testing.assert_allclose(cold, events.assign(intensity=-events.intensity))


def test_a_season_across_new_year_and_a_region():
    winter = planted().maxid.events(months="DJF")
    assert days_of(winter) == ["2002-12-30"] and winter.year == 2003 and winter.frequency == pytest.approx(0.1)
    east = planted().maxid.events(region=(8.4, 10, 40, 50))
    assert days_of(east) == ["2005-07-10", "2008-03-03"] and east.sizes["station"] == 10
    np.testing.assert_allclose(east.extent, [1, 0.5])


def test_windows_take_the_worst_span_and_share_no_day():
    data = planted()
    data.loc["2005-07-12", 7:] = 10
    events = data.maxid.events(window=3, min_area=0.3)
    assert days_of(events) == ["2002-12-30", "2005-07-10"] and (events.duration == 3).all()
    assert events.intensity[1, 9] == pytest.approx(61)
    assert days_of(data.maxid.events(window=1, min_area=0.3)) == ["2003-01-01", "2005-07-10", "2005-07-12"]


def test_gaps_count_by_their_season():
    time = pd.date_range("1981", "2020-12-31")
    data = stations(time, HEAT, count=1)
    data[:, 0] = np.random.default_rng(2).normal(size=len(time)) + 50 * (time.month == 7)
    is_late = data.time.dt.year > 2000
    no_winters = data.where(~(is_late & (data.time.dt.month < 6))).maxid.events()
    xr.testing.assert_allclose(no_winters, data.maxid.events())
    no_summers = data.isel(time=~(is_late & (data.time.dt.month == 7))).maxid.events()
    assert no_summers.duration.sum() == 20
    np.testing.assert_allclose(no_summers.frequency, 1 / 20)


def test_a_gauge_of_winters_alone_makes_no_heatwave():
    data = planted(HEAT)
    data[:, 0] = np.where(data.time.dt.month < 3, np.random.default_rng(3).random(len(data)), np.nan)
    assert days_of(data.maxid.events()) == ["2002-12-30", "2005-07-10", "2008-03-03"]


@pytest.mark.parametrize("chunks", [None, {"time": 1001}])
def test_finer_data_are_made_daily(chunks):
    daily = planted()
    hours = pd.date_range("2001", "2011", freq="6h", inclusive="left")
    fine = daily.reindex(time=hours, method="ffill")
    fine.loc["2005-07-10 06:00", 7] = np.nan
    daily.loc["2005-07-10", 7] = np.nan
    fine = fine.chunk(chunks) if chunks else fine
    xr.testing.assert_allclose(fine.copy(data=fine.data / 4).maxid.events(), daily.maxid.events())
    xr.testing.assert_allclose(fine.assign_attrs(HEAT).maxid.events(), daily.assign_attrs(HEAT).maxid.events())


@pytest.mark.parametrize("chunks", [None, {"time": 900}])
def test_a_code_is_no_storm(chunks):
    data = planted()
    data.loc["2004-05-05"] = 9999
    with pytest.warns(FitWarning, match="9999"):
        assert (data.chunk(chunks) if chunks else data).maxid.events().compute().sizes["event"] == 3


def test_a_rate_becomes_a_total():
    assert planted({"units": "mm/day"}).maxid.events().intensity.units == "mm"


@pytest.mark.parametrize("chunks", [{"time": 97}, {"lon": 1, "lat": 2}, {"time": 400, "lon": 3}])
@pytest.mark.parametrize("options", [{}, {"window": 4, "months": "NDJ", "region": (5, 25, 10, 70)}])
def test_chunks_change_nothing(chunks, options, monkeypatch):
    monkeypatch.setattr(stretches, "STRETCH_SIZE", 3000)
    data = noisy_grid()
    lazy = data.chunk(chunks).maxid.events(**options)
    assert dask.is_dask_collection(lazy.intensity) and lazy.sizes["event"] > 5
    xr.testing.assert_allclose(lazy, data.maxid.events(**options))


def test_a_grid_is_weighted_by_area():
    data = xr.ones_like(noisy_grid())
    data.loc[:, "2002-02-02", 60] = data.loc[:, "2003-03-03", 0] = 9
    cosines = np.cos(np.radians([0, 30, 60]))
    np.testing.assert_allclose(data.maxid.events().extent, cosines[[2, 0]] / cosines.sum(), rtol=1e-3)


@pytest.mark.parametrize("chunks", [None, {"time": 1000}])
def test_no_events(chunks, tmp_path):
    data = planted().chunk(chunks) if chunks else planted()
    events = data.maxid.events(min_area=1, window=2)
    assert events.intensity.values.shape == (0, 10)
    xmaxid.save(events, tmp_path / "none.nc")


def test_one_series():
    assert days_of(planted().isel(station=9).maxid.events()) == ["2005-07-10", "2008-03-03"]


def slow_events(data, period, min_area):
    """The first day, the duration and the totals of each event, from the definition."""
    frame = data.to_pandas()
    passes = {}
    for site, series in frame.items():
        series = series.dropna()
        years = series.groupby(series.index.strftime("%m-%d")).transform("size")
        allowed = 1 / period + 0.5 / years.max() - 1e-9
        level = min(value for value in set(series.nlargest(30)) if (1 / years[series > value]).sum() < allowed)
        passes[site] = (series > level).astype(float)
    events = []
    for day, share in pd.DataFrame(passes).mean(axis=1).items():
        if share > 0 and share >= min_area - 1e-9:
            if events and (day - events[-1][-1]).days == 1:
                events[-1].append(day)
            else:
                events.append([day])
    return [(days[0], len(days), frame.loc[days].sum(skipna=False)) for days in events]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.sampled_from([0.25, 1, 2]), st.sampled_from([0, 0.25, 0.5]), st.floats(0, 0.2))
def test_against_the_definition(seed, period, min_area, gaps):
    rng = np.random.default_rng(seed)
    time = pd.date_range("2001-06-10", "2006-07-20")
    data = stations(time[time.month.isin([6, 7])], count=4)
    storms = np.convolve(rng.exponential(size=len(data)), [1, 1, 1], "same")
    data[:] = (storms[:, None] * rng.gamma(8, size=data.shape)).round()
    data = data.where(rng.random(data.shape) >= gaps).isel(time=rng.random(len(data)) >= gaps / 2)
    events, expected = data.maxid.events(period=period, min_area=min_area), slow_events(data, period, min_area)
    assert list(zip(events.time.to_index(), events.duration.values, strict=True)) == [own[:2] for own in expected]
    np.testing.assert_allclose(events.intensity, np.reshape([own[2] for own in expected], (-1, 4)))


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.sampled_from([1, 1, 1, 1, 2]), st.integers(0, 9)), min_size=1), st.integers(1, 6))
def test_spans_touch_every_run_and_neither_overlap_nor_cross_a_gap(days, window):
    steps, severity = np.array(days).T
    numbers, is_extreme = np.cumsum(steps), severity > 6
    tallied = np.array([np.ones(len(days)), is_extreme, severity])
    spans, runs = (find_events(numbers, tallied, Rule(1, 0.5, own)) for own in (window, None))
    uses = np.zeros(len(days))
    for first, duration in zip(spans.first, spans.duration, strict=True):
        uses[first : first + duration] += 1
        assert numbers[first + duration - 1] - numbers[first] == duration - 1 < window
        assert is_extreme[first : first + duration].any()
    assert uses.max() <= 1
    assert all(uses[first : first + duration].any() for first, duration in zip(runs.first, runs.duration, strict=True))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": 0}, "positive"),
        ({"period": 11}, "longer than the record"),
        ({"min_area": 5}, "share"),
        ({"window": [1, 3]}, "one number of days"),
        ({"months": ["DJF", "JJA"]}, "one season"),
        ({"region": {"a": "all", "b": (5, 7, 40, 50)}}, "several regions"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(InputError, match=message):
        planted().maxid.events(**options)


def test_data_that_are_no_days_at_sites():
    for data in (planted().maxid.block_maxima(), planted().resample(time="MS").max()):
        with pytest.raises(InputError, match="needs daily"):
            data.maxid.events()
    with pytest.raises(InputError, match="neither time nor space"):
        planted().expand_dims(member=2).maxid.events()


@pytest.mark.parametrize(
    ("name", "attrs", "expected"),
    [
        ("pr", {}, True),
        ("x", {"units": "kg m-2 s-1"}, True),
        ("tp", {"units": "m"}, True),
        ("x", {}, False),
        ("x", {"units": "mm", "long_name": "snow depth"}, False),
        ("x", {"units": "mm", "long_name": "sea level"}, False),
        ("gust", {"units": "m s-1"}, False),
    ],
)
def test_what_is_rain(name, attrs, expected):
    assert is_rain(attrs, name) is expected


@pytest.mark.parametrize("make", [planted, lambda: planted(HEAT, "360_day"), lambda: noisy_grid().chunk(time=500)])
def test_a_saved_set_is_cf_and_suits_a_loss_model(make, tmp_path):
    events = make().maxid.events()
    assert_cf(events, tmp_path)
    xmaxid.save(events, tmp_path / "events.nc")
    assert not cf_faults(tmp_path / "events.nc")
    saved = xr.load_dataset(tmp_path / "events.nc")
    # CLIMADA stacks the dimensions of `time` into a new one, `event`, and wants positive integer ids.
    matrix = saved.stack(event=saved.time.dims, site=list(dict.fromkeys(saved.lat.dims + saved.lon.dims)))
    np.testing.assert_array_equal(matrix.intensity, events.intensity.values.reshape(events.sizes["event"], -1))
    assert saved.event_id.dtype.kind == saved.duration.dtype.kind == "i" and saved.event_id.min() == 1


def test_a_set_without_events_is_saved_in_any_calendar(tmp_path):
    events = (0 * planted(HEAT, "360_day")).maxid.events()
    xmaxid.save(events, tmp_path / "events.nc")
    assert xr.load_dataset(tmp_path / "events.nc").sizes["events"] == 0


def test_the_flood_of_1966(shared):
    events = xr.load_dataset(shared / "data/daily/trentino_rain.nc").pr.maxid.events()
    worst = events.isel(event=np.argsort(-events.intensity.mean("station").values)[:3])
    flood = worst.isel(event=days_of(worst).index("1966-11-03"))
    assert flood.duration == 3 and flood.extent > 0.6 and flood.frequency == pytest.approx(1 / 50)


def test_the_summer_of_2003(shared):
    events = xr.load_dataset(shared / "data/daily/germany_gust_heat.nc").tasmax.maxid.events()
    longest = events.isel(event=np.argmax(events.duration.values))
    assert days_of(longest) == "2003-08-03" and longest.duration >= 10 and longest.intensity.max() > 39
