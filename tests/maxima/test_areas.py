import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from xmaxid import FitWarning, InputError, open_archive
from xmaxid.maxima import stretches
from xmaxid.maxima.block_maxima import block_maxima

BOXES = {"west": (0, 20, 30, 70), "north": (10, 40, 50, 70), "cell": (40, 40, 30, 30)}


def daily(calendar="standard"):
    time = xr.date_range("2001-01-01", "2004-01-01", calendar=calendar, inclusive="left")
    random = np.random.default_rng(0)
    values = random.gamma(0.5, 4, (len(time), 5, 6)).astype(np.float32)
    values[:, 1, 1] = np.nan
    coords = {"time": time, "lat": np.arange(30.0, 80, 10), "lon": np.arange(0.0, 60, 10)}
    return xr.DataArray(values, coords, name="pr", attrs={"units": "mm"})


def by_xarray(data, box, weights=None):
    cut = data.sel(lon=slice(*box[:2]), lat=slice(*box[2:]))
    return cut.weighted(np.cos(np.radians(cut.lat)) if weights is None else weights).mean(["lat", "lon"])


@settings(max_examples=10)
@given(
    st.sampled_from(["standard", "noleap", "360_day"]),
    st.sampled_from([None, {"time": 400}, {"lat": 2, "lon": 4}, {"time": 700, "lon": 3}]),
    st.permutations(["time", "lat", "lon"]),
)
def test_the_maxima_are_those_of_xarrays_weighted_mean(calendar, chunks, order):
    data = daily(calendar).transpose(*order)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stretches, "STRETCH_SIZE", 5000)
        with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed too early")):
            ours = block_maxima(data.chunk(chunks) if chunks else data, region=BOXES, window=[1, 3], across=True)
        ours = ours.compute()
    for name, box in BOXES.items():
        for window in (1, 3):
            means = by_xarray(data, box).rolling(time=window).construct("days").mean("days", skipna=False)
            np.testing.assert_allclose(ours.sel(region=name, window=window), means.groupby("time.year").max(), 1e-12)


@pytest.mark.parametrize("chunks", [None, {"member": 1, "lon": 2}])
def test_given_weights_members_and_codes(chunks):
    data = xr.concat([daily(), 2 * daily()], "member")
    weights = (data.lon + data.lat).sortby("lat", ascending=False)
    coded = data.fillna(-9999)
    with pytest.warns(FitWarning, match="-9999"):
        ours = block_maxima(coded.chunk(chunks) if chunks else coded, weights=weights).compute()
    expected = by_xarray(data, (0, 90, 0, 90), weights).groupby("time.year").max()
    np.testing.assert_allclose(ours, expected.transpose("year", "member"), 1e-12)


def test_a_stacked_grid_keeps_its_areas():
    stacked = block_maxima(daily().stack(cell=["lat", "lon"]), region=BOXES)
    xr.testing.assert_allclose(stacked, block_maxima(daily(), region=BOXES))


def test_weights_may_differ_by_region():
    data = daily()
    weights = xr.concat([data.lat * (data.lon < 25), (100 - data.lat) * (data.lon > 5)], "region")
    weights = weights.assign_coords(region=["a", "b"])
    expected = data.weighted(weights).mean(["lat", "lon"]).groupby("time.year").max().transpose("year", "region")
    np.testing.assert_allclose(block_maxima(data, weights=weights), expected, 1e-12)
    reordered = block_maxima(data, weights=weights, region={"b": "all", "a": "all"})
    np.testing.assert_allclose(reordered, expected.sel(region=["b", "a"]), 1e-12)


def test_steps_with_few_sites_warn_or_are_left_out():
    data = daily().where(lambda data: data.lon < 15)  # The rest is sea, which is no gap.
    data[100] = np.nan
    data[100, 0, 0] = 80
    with pytest.warns(FitWarning, match="over half of the weight"):
        assert block_maxima(data, region="all")[0] == pytest.approx(80, rel=0.15)
    strict = block_maxima(data, region="all", min_area=0.5)
    assert strict[0] < 20 and strict.coverage.values == pytest.approx([364 / 365, 1, 1], abs=0.002)
    with pytest.warns(FitWarning, match="No site has data in the region sea"):
        assert block_maxima(data, region={"sea": (30, 50, 30, 70)}).isnull().all()


def test_regions_lie_at_their_centres_across_the_date_line():
    data = daily().assign_coords(lon=[-170.0, -160, 140, 150, 160, 170], lat=np.arange(-20.0, 30, 10))
    ours = block_maxima(data, region=(160, -160, -20, 20), weights=xr.ones_like(data.lat))
    assert ours.dims == ("year",) and abs(ours.lon) == pytest.approx(180) and ours.lat == pytest.approx(0, abs=1e-9)


def test_data_that_use_the_name_region():
    stations = daily().isel(lat=0, drop=True).rename(lon="station")
    stations = stations.assign_coords(region=("station", list("aabbbb")))
    ours = block_maxima(stations, region={name: stations.region == name for name in "ab"})
    expected = stations.astype(float).groupby("region").mean().groupby("time.year").max()
    np.testing.assert_allclose(ours, expected.transpose("year", "region"))
    assert block_maxima(daily().assign_coords(region="EUR"), region=BOXES).data_region == "EUR"
    on_regions = stations.drop_vars("region").rename(station="region")
    np.testing.assert_allclose(block_maxima(on_regions, region={"a": on_regions.region < 15}), ours[:, :1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": daily()[0]}, "finite and not negative"),
        ({"region": BOXES, "weights": daily().fillna(0)}, "varies along time"),
        ({"weights": np.ones((5, 6))}, "must be a DataArray"),
        ({"region": "all", "min_area": 50}, "share from 0 to 1"),
        ({"min_area": 0.5}, "is for area means"),
    ],
)
def test_arguments_that_cannot_be_used(options, message):
    with pytest.raises(InputError, match=message):
        block_maxima(daily(), **options)


def test_yearly_maxima_have_no_area_mean():
    with pytest.raises(InputError, match="need daily data"):
        block_maxima(block_maxima(daily()), region="all")


def test_regions_of_a_rotated_grid_are_fitted_as_sites(shared, tmp_path):
    data = open_archive(shared / "data/grids/cordex_iberia_pr_djf_rotated.nc")
    boxes = {f"{west} {south}": (west, west + 2, south, south + 2) for west in (-8, -6, -4) for south in (38, 40)}
    maxima = block_maxima(data, "DJF", region=boxes).compute()
    np.testing.assert_allclose(maxima.lon, [-7, -7, -5, -5, -3, -3], atol=0.3)
    model = maxima.maxid.fit(model="extremal-t", margins="local", trend=None)
    model.to_netcdf(tmp_path / "model.nc")
    assert 1 < xr.load_dataset(tmp_path / "model.nc").maxid.extremal_coefficient(distance=200, q=0.9).item() < 2
    assert model.maxid.return_level(10).region.values.tolist() == list(boxes)
