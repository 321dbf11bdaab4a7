"""Gaps that are cut from complete records."""

import warnings

import numpy as np
import pytest
import xarray as xr

from xmaxid import FitWarning
from xmaxid.maxima import stretches
from xmaxid.maxima.block_maxima import block_maxima

pytestmark = pytest.mark.filterwarnings("ignore:The .* value on record", "error::RuntimeWarning")


def record(years=60, sites=40, amplitude=12, calendar="standard"):
    """Warmest in mid-July, with a trend of nothing."""
    time = xr.date_range("1961-01-01", f"{1961 + years}-01-01", calendar=calendar, inclusive="left")
    phase = 2 * np.pi * (xr.DataArray(time).dt.dayofyear.values - 197) / (len(time) / years)
    values = amplitude * np.cos(phase)[:, None] + np.random.default_rng(0).normal(15, 4, (len(time), sites))
    return xr.DataArray(
        values, {"time": time, "station": np.arange(sites)}, ("time", "station"), "tx", {"units": "degC"}
    )


def without(data, months, years):
    return data.where(~(data.time.dt.month.isin(months) & data.time.dt.year.isin(years)))


def share_of_extremes_kept(whole, cut, **options):
    """Under G^f, the extreme of the whole block lies among the days that are left with the probability f."""
    found = block_maxima(cut, min_coverage=0, **options)
    has_gaps = found.coverage < 1
    kept = (found == block_maxima(whole, **options)).where(has_gaps).mean()
    return kept.item(), found.coverage.where(has_gaps).mean().item()


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize(
    ("months", "options"),
    [([7], {}), ([1], {}), ([8, 9], {}), ([1], {"minima": True}), ([7], {"minima": True}), ([6], {"months": "JJA"})],
)
@pytest.mark.parametrize("years", [24, 48])
def test_coverage_is_the_share_of_extremes_in_the_days_with_data(calendar, months, options, years):
    whole = record(calendar=calendar)
    kept, coverage = share_of_extremes_kept(whole, without(whole, months, range(1962, 1962 + years)), **options)
    assert coverage == pytest.approx(kept, abs=0.12)  # Smoothing flattens a sharp season a little.


@pytest.mark.parametrize("years", [1, 3, 10, 60])
def test_without_a_season_all_days_weigh_about_alike(years):
    coverage = block_maxima(without(record(years, 100, amplitude=0), [7], [1961]))[0].coverage
    assert coverage.mean() == pytest.approx(334 / 365, abs=0.01) and coverage.std() < 0.06


@pytest.mark.parametrize(("years", "lost"), [(5, [1963]), (30, range(1961, 1991))])
def test_july_counts_in_a_short_record_and_where_it_is_never_there(years, lost):
    assert block_maxima(without(record(years), [7], lost)).sel(year=1963).isnull().mean() > 0.75


@pytest.mark.parametrize(("window", "every"), [(5, 7), (5, 30), (30, 100)])
def test_a_missing_day_costs_a_window_more_than_a_day(window, every):
    whole = record(amplitude=0) ** 4  # As with rain, single days stand out.
    cut = whole.where(xr.DataArray(np.arange(len(whole)) % every > 0, dims="time"))
    found = block_maxima(cut, window=window, min_coverage=0)
    median = block_maxima(whole, window=window).median()
    share = np.log((found.values <= median.item()).mean()) / np.log(0.5)
    assert found.coverage.mean().item() == pytest.approx(share, abs=0.12)


def test_dry_years_do_not_make_january_a_season():
    rain = record(amplitude=0).where(lambda data: data.time.dt.year > 1990, 0)
    assert block_maxima(without(rain, [1], [2000])).coverage.sel(year=2000).mean() == pytest.approx(0.915, abs=0.02)


@pytest.mark.parametrize("chunks", [{"time": 100}, {"time": 1500, "station": 2}])
def test_chunks_change_nothing(chunks, monkeypatch):
    data, options = without(record(8, 5), [7, 12], [1962, 1965]), {"window": [1, 4], "months": [None, "DJF"]}
    expected = block_maxima(data, **options)
    monkeypatch.setattr(stretches, "STRETCH_SIZE", 150)
    xr.testing.assert_identical(block_maxima(data.chunk(chunks), **options).compute(), expected)


@pytest.mark.parametrize("chunks", [None, {"time": 999}])
def test_a_record_that_is_left_out_is_named_once(chunks):
    data = without(record(10, 3), [7], [1965])
    data.loc["1965-08-10", 1] = 55
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        block_maxima(data.chunk(chunks) if chunks else data, window=[1, 2, 3]).compute()
    assert len(heard) == 1 and "55 at station 1 in 1965" in str(heard[0].message)


def test_a_record_in_the_stump_of_a_winter_is_named():
    data = record(10, 1)
    data.loc["1970-12-30"] = -20
    with pytest.warns(FitWarning, match="lowest value on record .* -20 at station 0 in 1971"):
        assert block_maxima(data, "DJF", minima=True).year[-1] == 1970


def network(is_rain):
    """Three of ten stations are unlike the others, and more so in summer. All share a trend."""
    time, rng = xr.date_range("1961-01-01", "2000-12-31"), np.random.default_rng(0)
    summer = np.cos(2 * np.pi * (time.day_of_year.values - 197) / 365.25)[:, None]
    is_high, trend = np.arange(10) >= 7, np.linspace(0, 1, len(time))[:, None]
    if is_rain:
        shared = rng.gamma(0.5, 6, trend.shape) * (1 + 0.3 * trend)
        values = shared * rng.gamma(20, 0.05, (len(time), 10)) * (1 + is_high * (2 + 0.5 * summer))
    else:
        shared = 10 * summer + rng.normal(15, 2, trend.shape) + 2 * trend
        values = shared + rng.normal(0, 1, (len(time), 10)) - is_high * (9 + 3 * summer)
    return xr.DataArray(values, {"time": time, "station": np.arange(10)}, ("time", "station"))


@pytest.mark.parametrize("is_rain", [False, True])
@pytest.mark.parametrize("gaps", ["late", "relay", "scattered"])
@pytest.mark.parametrize("chunks", [None, {"time": 4000, "station": 4}])
def test_an_area_mean_does_not_jump_when_stations_come_and_go(is_rain, gaps, chunks):
    whole = network(is_rain)
    year, station = whole.time.dt.year, whole.station
    present = {
        "late": (station < 7) | (year > 1980),
        "relay": ((station < 7) & (year < 1985)) | ((station >= 7) & (year > 1978)),
        "scattered": whole.copy(data=np.random.default_rng(1).random(whole.shape) > 0.3),
    }[gaps]
    cut = whole.where(present)
    found = block_maxima(cut.chunk(chunks) if chunks else cut, region="all", min_area=0).compute()
    errors = found / block_maxima(whole, region="all") - 1
    for half in (errors[:18], errors[-16:]):
        assert abs(half.mean()) < (0.07 if is_rain else 0.012)
    is_whole = present.all("station").groupby("time.year").all()
    assert (abs(errors[is_whole]) < 1e-12).all()


def test_stations_that_never_overlap_are_doubted():
    data = network(False).where(lambda data: (data.station < 5) == (data.time.dt.year < 1980))
    with pytest.warns(FitWarning, match="no day in common"):
        block_maxima(data, region="all")


@pytest.mark.parametrize("margins", ["auto", "local"])
def test_a_fit_of_years_with_gaps_gives_the_level_of_whole_years(margins, tmp_path):
    """The greatest of 365 exponential days has the median log(365 / log 2). Without 73 of them it is 0.22 lower."""
    rng, time = np.random.default_rng(0), xr.date_range("1961", "2020-12-31")
    places = {
        "station": np.arange(40),
        "lon": ("station", rng.uniform(0, 5, 40)),
        "lat": ("station", rng.uniform(45, 50, 40)),
    }
    whole = xr.DataArray(rng.exponential(1, (len(time), 40)), {"time": time, **places}, ("time", "station"))
    maxima = block_maxima(whole.where(rng.random(whole.shape) > 0.2), min_coverage=0.5)
    maxima.maxid.fit_margins(margins=margins, trend=None).to_netcdf(tmp_path / "model.nc")
    model = xr.load_dataset(tmp_path / "model.nc")
    assert model.maxid.return_level(2).return_level.mean() == pytest.approx(np.log(365 / np.log(2)), abs=0.07)
    assert model["uniform"].mean() == pytest.approx(0.5, abs=0.015)
