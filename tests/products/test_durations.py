"""Sums over longer windows never get lower levels, and return periods agree with those levels."""

import numpy as np
import pytest
import xarray as xr
from scipy.special import ndtr
from scipy.stats import gumbel_r

from tests.cases import quietly
from xmaxid import FitWarning, InputError

WINDOWS = [2, 1, 3]
PERIODS = [1.1, 2, 100, 1000]
LOCAL = {"margins": "local", "trend": None}


@pytest.fixture(scope="module")
def sums():
    """Each longer window adds little, so that fits of 25 years cross."""
    rng = np.random.default_rng(1)
    steps = rng.exponential(1.5, (3, 25, 12))
    lon, lat = rng.uniform(0, 3, (2, 12))
    correlation = np.exp(-np.hypot(lon - lon[:, None], lat - lat[:, None]))
    steps[0] = gumbel_r.ppf(ndtr(rng.multivariate_normal(np.zeros(12), correlation, 25, method="cholesky")), 40, 10)
    coords = {"window": [1, 2, 3], "year": np.arange(1991, 2016)}
    coords |= {"lon": ("station", lon), "lat": ("station", lat + 40)}
    data = xr.DataArray(steps.cumsum(axis=0), coords, ("window", "year", "station"), attrs={"units": "mm"})
    return data.sel(window=WINDOWS)


@pytest.fixture(scope="module")
def tree(sums):
    with quietly():
        return sums.maxid.fit(by="window", model="gaussian", **LOCAL)


def apart(data, **options):
    with quietly():
        fits = [data.sel(window=days, drop=True).maxid.fit_margins(**options) for days in (1, 2, 3)]
        return xr.concat([fit.maxid.return_level(PERIODS) for fit in fits], "window").assign_coords(window=[1, 2, 3])


def test_a_level_is_the_greatest_of_its_own_and_the_shorter_ones(sums, tree):
    own, levels = apart(sums, **LOCAL), tree.maxid.return_level(PERIODS).sortby("window")
    assert (own["return_level"].diff("window") < 0).any()
    changed = False
    for name in ("return_level", "lower", "upper"):
        np.testing.assert_allclose(levels[name], np.maximum.accumulate(own[name].values))
        changed |= levels[name].values != own[name].values
    np.testing.assert_array_equal(levels["adjusted"], changed)
    assert "shorter windows" in levels.attrs["durations"] and "shorter windows" in tree.maxid.describe()["Durations"]


@pytest.mark.parametrize("minima", [False, True])
def test_return_periods_invert_the_levels(sums, minima):
    data = sums + 200 - 2 * sums.sel(window=1, drop=True) if minima else sums
    with quietly():
        tree = data.maxid.fit_margins(by="window", minima=minima, **LOCAL)
        levels = tree.maxid.return_level(200)
        back = tree.maxid.return_period(levels["return_level"].squeeze(drop=True))
    assert back["adjusted"].any() and (levels["return_level"].sortby("window").diff("window") >= 0).all()
    np.testing.assert_allclose(back["return_period"], 200, rtol=1e-6)


def test_one_depth_is_never_rarer_in_a_longer_window(sums, tree):
    field = sums.isel(window=0, year=0, drop=True) * 0 + 55
    with quietly():
        periods = tree.maxid.return_period([70, 100]).sortby("window")
        whole = tree.maxid.event_return_period(field, statistic="mean", n=500, seed=1).sortby("window")
    for answer in (periods["return_period"], periods["lower"], periods["upper"], whole["return_period"]):
        assert (answer.values[1:] <= answer.values[:-1]).all()


def test_means_are_left_as_they_are(sums):
    means = sums / sums["window"]
    with quietly():
        levels = means.maxid.fit_margins(by="window", **LOCAL).maxid.return_level(PERIODS).sortby("window")
    np.testing.assert_allclose(levels["return_level"], apart(means, **LOCAL)["return_level"])
    assert "adjusted" not in levels


def test_windows_are_sorted_by_their_length_and_may_be_missing(sums, tree):
    named = sums.assign_coords(window=["12h", "6h", "1"])
    with quietly():
        levels = named.maxid.fit_margins(by="window", **LOCAL).maxid.return_level(PERIODS)["return_level"]
        gap = named.where(named["window"] != "12h").maxid.fit_margins(by="window", **LOCAL)
    np.testing.assert_allclose(levels, tree.maxid.return_level(PERIODS)["return_level"])
    levels = gap.maxid.return_level(PERIODS)["return_level"]
    assert levels.sel(window="12h").isnull().all() and (levels.sel(window="1") >= levels.sel(window="6h")).all()
    with pytest.warns(FitWarning, match="not lengths of time"):
        sums.assign_coords(window=["b", "a", "c"]).maxid.fit_margins(by="window", **LOCAL)


@pytest.mark.parametrize("margins", ["auto", "local"])
def test_on_iberian_rain(shared, margins):
    daily = xr.load_dataset(shared / "data" / "grids" / "eobs_iberia_rr_djf.nc")["pr"]
    with quietly():
        maxima = [daily.maxid.block_maxima("DJF", window=days, reduce="sum") for days in (1, 2, 5)]
        maxima = xr.concat([one.reset_coords(drop=True) for one in maxima], "window").assign_coords(window=[1, 2, 5])
        tree = maxima.maxid.fit_margins(by="window", margins=margins, trend=None)
        levels = tree.maxid.return_level([2, 100, 1000])
    assert levels["return_level"].notnull().sum() > 9 * 300
    assert not any((levels[name].diff("window") < 0).any() for name in ("return_level", "lower", "upper"))


def test_a_region_s_levels_and_chances_are_ordered_too(tree):
    options = {"statistic": "max", "n": 2000, "seed": 1}
    with quietly():
        levels = tree.maxid.regional_level([2, 100], **options).sortby("window")
        own = [tree[str(days)].maxid.regional_level([2, 100], **options)["return_level"] for days in (1, 2, 3)]
        chances = tree.maxid.probability(110.0, **options).sortby("window")
    np.testing.assert_allclose(levels["return_level"], np.maximum.accumulate(own))
    for answer in (levels["lower"], levels["upper"], chances["probability"], chances["lower"], chances["upper"]):
        assert (answer.diff("window") >= 0).all()


def test_windows_are_simulated_one_at_a_time(tree):
    with pytest.raises(InputError, match=r"would cross.*sel\(window="):
        tree.maxid.simulate(5, seed=1)
    assert tree.maxid.sel(window=2).maxid.simulate(5, seed=1).notnull().all()
