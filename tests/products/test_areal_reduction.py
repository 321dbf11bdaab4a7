import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xmaxid
from benchmarks.areal_coverage import SITES, maxima
from xmaxid import FitWarning, InputError
from xmaxid.products import areal_reduction as module


def rain(years=30, sites=4, seed=0):
    time = xr.date_range("1971-01-01", periods=360 * years, calendar="360_day")
    values = np.random.default_rng(seed).exponential(5, (len(time), sites)).astype(np.float32)
    coords = {"time": time, "lon": ("station", np.arange(sites, dtype=float)), "lat": ("station", np.zeros(sites))}
    return xr.DataArray(values, coords, ("time", "station"), "pr", {"units": "mm/day"})


def test_one_site_has_a_factor_of_exactly_one_and_each_region_its_own_answer(tmp_path):
    data, regions = rain(), {"one": (0, 0, 0, 0), "three": (1, 3, -1, 1)}
    options = {"window": [1, 3], "months": ["DJF", None], "seed": 1}
    result = data.chunk(time=6000).maxid.areal_reduction([2, 50], region=regions, **options)
    assert result.areal_reduction.dims == ("period", "season", "window", "region") and result.area_level.units == "mm"
    np.testing.assert_allclose(result[["areal_reduction", "lower", "upper"]].sel(region="one").to_array(), 1)
    alone = data[:, 1:].maxid.areal_reduction(50, window=3, months="DJF", seed=1)
    own = result.sel(region="three", period=50, window=3, season="DJF")
    np.testing.assert_allclose(own.to_array(), alone.to_array())
    xmaxid.save(result, tmp_path / "factors.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "factors.nc"), result)


def test_independent_sites_have_the_factor_of_theory():
    result = rain(years=150).maxid.areal_reduction([2, 20], seed=0)
    daily = (1 - 1 / result.period.values) ** (1 / 360)
    truth = stats.gamma(4, scale=1 / 4).ppf(daily) / stats.expon.ppf(daily)
    assert (result.lower < truth).all() and (truth < result.upper).all() and (result.upper < 1.2 * result.lower).all()


def test_a_sample_of_the_sites_gives_the_same_bounds(shared, monkeypatch):
    data = xmaxid.open_archive(shared / "data/grids/eobs_iberia_rr_djf.nc").compute()
    sampled = data.maxid.areal_reduction([2, 100], months="DJF", seed=0)
    monkeypatch.setattr(module, "RESAMPLED_SITES", 10_000)
    xr.testing.assert_allclose(sampled, data.maxid.areal_reduction([2, 100], months="DJF", seed=0), rtol=0.01)


@pytest.mark.parametrize(
    ("file", "options", "months"),
    [("stations/germany_daily_orthogonal.nc", {"variable": "pr"}, None), ("grids/eobs_iberia_rr_djf.nc", {}, "DJF")],
)
def test_the_two_year_factor_is_near_the_ratio_of_medians(shared, file, options, months):
    data = xmaxid.open_archive(shared / "data" / file, **options).compute()
    sites, year = data.dims[1:] if data.dims[0] == "time" else data.dims[:-1], data.time.dt.year
    year = (year + (data.time.dt.month == 12) if months else year).rename("year")
    weights = np.cos(np.radians(data.lat)) if months else xr.ones_like(data.lat)
    area = data.weighted(weights).mean(sites).groupby(year).max().median()
    points = data.groupby(year).max().median("year").weighted(weights).mean()
    assert abs(data.maxid.areal_reduction(2, months=months).areal_reduction - area / points) < 0.04


def test_short_and_dry_records_are_named():
    data = rain()
    data[360 * 5 :, 0] = np.nan
    data[:, 3] = 0
    regions = {"short": (0, 0, 0, 0), "patchy": (0, 2, 0, 0), "dry": (3, 3, 0, 0)}
    with pytest.warns(FitWarning) as caught:
        result = data.maxid.areal_reduction(2, region=regions)
    text = " ".join(str(warning.message) for warning in caught)
    assert all(f"the region {name}," in text for name in regions)
    assert result.areal_reduction.isnull().values.tolist() == [True, False, True]


def test_what_has_no_factor():
    with pytest.raises(InputError, match="needs 10 years"):
        rain(years=5).maxid.areal_reduction(2)
    with pytest.raises(InputError, match="ratio of temperatures"):
        rain(years=1).assign_attrs(units="degC").maxid.areal_reduction(2)
    with pytest.raises(InputError, match="confidence"):
        rain(years=1).maxid.areal_reduction(2, confidence=95)


def test_bounds_from_a_short_record_hold_a_long_period():
    """The records that miss are those with no great storm. The true factor is from 100,000 years."""
    random, weights, period = np.random.default_rng(1), np.full(SITES, 1 / SITES), np.array([100.0])
    records = (maxima(random, 20, correlation=0.4, shape=0.05) for _ in range(600))
    found = [module.estimate_reduction(*record, weights, period, 0.95) for record in records]
    assert 0.94 < np.mean([own.lower < 0.57 < own.upper for own in found]) < 0.985
