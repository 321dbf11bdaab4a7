"""A large grid stays in its chunks, and gets the model that it gets in memory."""

import warnings

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import genextreme

import xmaxid
from tests.cases import quietly
from xmaxid.labelled import cf, chunks, sentinels
from xmaxid.margins.additive import fitting, site_effects
from xmaxid.model import format as model_format
from xmaxid.model.model import Model
from xmaxid.parallel import chunked

YEARS, ROWS, COLUMNS = 24, 20, 24
DEPENDENCE = {"model": "extremal-t", "pairs": 1}
LOAD = chunked.Chunked.__array__


@pytest.fixture(autouse=True, scope="module")
def small_limits():
    """Limits under which this grid counts as large, and loading the whole of it fails."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chunks, "MOST_LOADED_VALUES", 5000)
        patch.setattr(chunked, "VALUES_A_BLOCK", 4000)
        patch.setattr(model_format, "_VALUES_A_SLAB", 4000)
        patch.setattr(site_effects, "_VALUES_A_CHUNK", 5000)
        patch.setattr(fitting, "_MOST_SITES", 60)
        patch.setattr(chunked.Chunked, "__array__", lambda *_, **__: pytest.fail("The whole grid was loaded."))
        yield


@pytest.fixture(scope="module")
def grid():
    """Heat with a sea of codes, a constant cell, an impossibly mild value and a far too high one."""
    cells = xr.Dataset(coords={"lat": 40 + np.arange(ROWS) / 4, "lon": np.arange(COLUMNS) / 4})
    scores = xmaxid.make_model(cells, model="extremal-t", alpha=3, log_range=6).maxid.simulate(YEARS, seed=1)
    values = genextreme.ppf(scores.values, 0.2, 30 + 0.03 * np.arange(YEARS)[:, None, None], 1.8).astype("f4")
    values[:, :2, :15], values[:, 10, 5], values[7, 15, 20], values[9, 12, 3] = -9999, 31, 2, 400
    coords = {"year": 1991 + np.arange(YEARS), **cells.coords}
    return xr.DataArray(values, coords, ("year", "lat", "lon"), name="txx", attrs={"units": "degC"})


def fitted(data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xmaxid.FitWarning)
        return data.maxid.fit(**DEPENDENCE, **options)


@pytest.fixture(scope="module")
def in_memory(grid):
    return fitted(grid)


def assert_same_model(fit, expected):
    assert fit["maxima"].chunks is not None
    assert fit.attrs["warnings"] == expected.attrs["warnings"]
    xr.testing.assert_allclose(fit.compute(), expected, rtol=1e-9)


def test_the_grid_has_each_fault(in_memory):
    for words in ("missing-value codes", "impossibly mild", "same value in every year", "far beyond all the others"):
        assert words in in_memory.attrs["warnings"]


def test_refitting_only_the_site_of_an_outlier_gives_the_whole_refit(grid, in_memory):
    outlier = in_memory["outlier"]
    assert outlier.sum() == 1 and not outlier.any("year").values.ravel()[in_memory["margin_sample"]].any()
    with pytest.warns(xmaxid.FitWarning):
        without = grid.where(~outlier).maxid.fit_margins()
    for name in ("gev_location", "gev_scale", "gev_shape", "local_location_year_error", "aic"):
        xr.testing.assert_allclose(without[name], in_memory[name], rtol=1e-9)


@pytest.mark.parametrize("sizes", [{"lat": 7, "lon": 11}, {"year": 4}])
def test_any_chunks_give_the_model_of_loaded_data(grid, in_memory, sizes):
    assert_same_model(fitted(grid.chunk(sizes)), in_memory)


def test_a_fit_on_a_cluster_outlives_it_and_answers_alike(grid, in_memory, tmp_path):
    grid.to_netcdf(tmp_path / "txx.nc")
    cluster = Client(n_workers=2, threads_per_worker=1, processes=False, dashboard_address=None)
    with cluster, dask.config.set({"array.rechunk.method": "p2p"}):  # As dask itself chooses for a large grid.
        fit = fitted(xr.open_dataarray(tmp_path / "txx.nc", chunks={"year": 9, "lon": 16}))
    assert_same_model(fit, in_memory)
    xmaxid.save(fit, tmp_path / "model.nc")
    reopened = xr.open_dataset(tmp_path / "model.nc", chunks={"lat": 9})
    places = xr.Dataset(coords={"lon": ("place", [5.0, 1.0, 5.0]), "lat": ("place", [44.0, 42.0, 44.0])})
    for ask in (
        lambda model: model.maxid.return_level(100, year=2020),
        lambda model: model.maxid.return_level([10, 100], year=2020, at=places),
        lambda model: model.maxid.return_level(100, year=2020, lon=3, lat=43),
    ):
        for model in (fit, reopened):
            xr.testing.assert_allclose(ask(model).compute(), ask(in_memory), rtol=1e-9)


def test_minima_stay_in_chunks(grid):
    cold = (-grid.where(grid > 0)).isel(lat=slice(8, None))
    assert_same_model(fitted(cold.chunk(lat=5), minima=True), fitted(cold, minima=True))


def test_a_change_of_the_chunked_input_is_noticed(grid):
    source = grid.values.copy()
    blocks = dask.array.from_array(np.zeros(source.shape, "f4"), -1).map_blocks(lambda block: block + source)
    with pytest.warns(xmaxid.FitWarning):
        fit = grid.copy(data=blocks).maxid.fit_margins()
    source[-1, -1, -1] += 1
    with pytest.raises(xmaxid.InputError, match="maxima changed"):
        fit.maxid.return_level(100, year=2020)


def test_maxima_of_daily_data_are_found_once():
    daily = xr.Variable(("year", "day", "cell"), dask.array.zeros((30, 90, 1000), chunks=(1, -1, -1)))
    assert not chunks.stays_in_chunks(daily.max("day"))
    assert chunks.stays_in_chunks(xr.Variable(("year", "cell"), dask.array.zeros((30, 1000), chunks=100)) + 1)


def found_codes(values, of_maxima):
    found = sentinels.find_sentinels(values)
    return set(values[found | sentinels.find_small_codes(np.where(found, np.nan, values), of_maxima=of_maxima)])


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.integers(0, 1000),
    st.sampled_from([-1000, 3, 40, 600]),
    st.lists(st.sampled_from([-9999, -999, -99, -9, -1, -2, 999, 9999, 1e20]), max_size=4),
    st.booleans(),
)
def test_a_few_sites_of_each_block_tell_the_codes_of_all(seed, level, codes, of_maxima):
    rng = np.random.default_rng(seed)
    values = (level + rng.gumbel(size=(12, 1200))).round(1)
    for code in codes:
        values.flat[rng.integers(values.size, size=rng.choice([1, 2, 3, 900]))] = code
    some = np.hstack([sentinels.telling_sites(block) for block in np.split(values, 2, axis=1)])
    assert found_codes(some, of_maxima) == found_codes(values, of_maxima)


def test_a_plain_outlier_does_not_hide_one_that_its_site_absorbs(grid):
    faulty = grid.copy()
    faulty[:, 15, 17] = 30 + 5 * (grid[:, 15, 17] - 30)  # So unlike its neighbours that it is fitted nearly alone.
    faulty[12, 15, 17] = -120
    with pytest.warns(xmaxid.FitWarning):
        outlier = faulty.maxid.fit_margins()["outlier"]
    assert outlier[12, 15, 17] and outlier.sum() == 2


def test_a_mask_inside_the_chunks_is_a_gap(grid):
    sea = np.zeros(grid.shape, bool)
    sea[:, :4] = True
    masked = grid.copy(data=dask.array.from_array(np.ma.masked_array(grid.values, sea), (-1, 7, -1), asarray=False))
    with pytest.warns(xmaxid.FitWarning):
        fit = masked.maxid.fit_margins()
    assert fit["maxima"].chunks and fit["gev_shape"][:4].isnull().all() and fit["gev_shape"][4].notnull().all()


def test_a_model_in_chunks_keeps_its_whole_seal_through_another_fit(in_memory):
    with quietly():
        refitted = in_memory.chunk().maxid.fit_dependence(**DEPENDENCE)
    with pytest.raises(xmaxid.InputError, match="margin_site_effects changed"):
        refitted.assign(margin_site_effects=refitted["margin_site_effects"] + 1).maxid.return_level(100, year=2020)


def test_smooth_margins_in_chunks_give_their_draws(grid, monkeypatch):
    monkeypatch.setattr(chunks, "MOST_LOADED_VALUES", 100)
    monkeypatch.setattr(chunked.Chunked, "__array__", LOAD)
    with quietly():
        fit = grid[:, 4:7, 6:9].maxid.fit_margins(margins="smooth", location="1")
    loaded, lazy = (Model.read(model) for model in (fit, fit.chunk()))
    assert isinstance(lazy.record, chunked.Chunked)
    draws = [model.parametric.coefficient_errors(5) for model in (loaded, lazy)]
    assert draws[1] == pytest.approx(draws[0])


@pytest.mark.parametrize(("sea_rows", "is_compressed"), [(0, False), (25, True)])
def test_a_lazy_model_s_scores_are_compressed_only_where_gaps_repay_it(tmp_path, sea_rows, is_compressed):
    values = genextreme.rvs(0.2, 30, 1.8, size=(30, 60, 60), random_state=0)
    values[:, :sea_rows] = np.nan
    coords = {"year": 1991 + np.arange(30), "lat": 40 + np.arange(60) / 4, "lon": np.arange(60) / 4}
    with quietly():
        fit = xr.DataArray(values, coords, name="txx", attrs={"units": "degC"}).chunk(lat=25).maxid.fit_margins()
    xmaxid.save(fit, tmp_path / "model.nc")
    with xr.open_dataset(tmp_path / "model.nc") as saved:
        assert saved["maxima"].encoding["zlib"] and saved["uniform"].encoding["zlib"] == is_compressed
        np.testing.assert_allclose(saved["uniform"], fit["uniform"])


def test_a_selection_of_a_lazy_result_can_be_written(tmp_path):
    levels = xr.Dataset({"level": (("period", "y", "x"), dask.array.zeros((2, 300, 300), chunks=(2, 100, 300)))})
    result = cf.encoded(levels)
    result.to_netcdf(tmp_path / "whole.nc")
    with xr.open_dataset(tmp_path / "whole.nc") as whole:
        assert whole["level"].encoding["chunksizes"] == (2, 100, 300)
    result.isel(period=0).to_netcdf(tmp_path / "one.nc")


def test_a_question_reads_the_maxima_once(in_memory, monkeypatch):
    """The check of the seal has seen where the gaps are, so the mask of them needs no reading of its own."""
    lazy = in_memory.assign(maxima=in_memory["maxima"].chunk(lat=5))
    monkeypatch.setattr(chunked, "by_site", lambda *_: pytest.fail("The maxima were read again."))
    model = Model.read(lazy)
    assert isinstance(model.record, chunked.Chunked)
    np.testing.assert_array_equal(model.observed, Model.read(in_memory).observed)
    found = lazy.maxid.return_level(100, year=2014).compute()
    xr.testing.assert_allclose(found, in_memory.maxid.return_level(100, year=2014))
