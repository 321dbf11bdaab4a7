"""`pair_log_density` against reference values, and as a ufunc."""

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client

from xmaxid.errors import InputError
from xmaxid.products.density import pair_log_density

MODEL = {"alpha": 5.5, "beta": 2.4, "nu": 3.2}
SCALARS = ["alpha", "beta", "nu", "smoothness", "nugget"]


def inputs(shape=(6, 7)):
    rng = np.random.default_rng(0)
    return rng.random(shape), rng.random(shape[1:]), rng.random((shape[0], 1))


def test_every_reference_row_alone_and_among_the_others(shared):
    table = pd.read_csv(shared / "reference" / "pair_density.csv")
    assert len(table) == 400
    arrays = {name: table[name].to_numpy() for name in ("u1", "u2", "distance", "range1", "range2")}
    for at, row in table.iterrows():
        alone = pair_log_density(**row[[*arrays, *SCALARS]])
        assert alone == pytest.approx(row.log_density, rel=1e-6, abs=1e-6)
        together = pair_log_density(**arrays, **row[SCALARS])
        assert np.isfinite(together).all()
        assert together[at] == pytest.approx(alone, rel=1e-10, abs=1e-10)


def test_arrays_broadcast_in_any_layout_and_type():
    u1, u2, distance = inputs()
    expected = np.vectorize(lambda *one: pair_log_density(*one, **MODEL))(u1, u2, distance)
    assert isinstance(pair_log_density(0.3, 0.4, 1, **MODEL), float)
    for layout in (u1, np.asfortranarray(u1), u1[::-1].copy()[::-1], u1.astype(">f8"), u1.tolist()):
        np.testing.assert_allclose(pair_log_density(layout, u2, distance, **MODEL), expected, rtol=1e-10)
    single = u1.astype("f4")
    np.testing.assert_array_equal(*(pair_log_density(u, u2, 1, **MODEL) for u in (single, single.astype(float))))
    assert pair_log_density(np.empty((0, 7)), u2, 1, **MODEL).shape == (0, 7)


def test_a_large_array_equals_its_rows():
    u1, u2, distance = inputs((3, 25_000))
    rows = [pair_log_density(u, u2, h, **MODEL) for u, h in zip(u1, distance, strict=True)]
    np.testing.assert_allclose(pair_log_density(np.asfortranarray(u1), u2, distance, **MODEL), rows, atol=1e-10)


@pytest.mark.parametrize("model", [MODEL, {"alpha": 2, "beta": 0}])
def test_a_gap_in_any_array_gives_a_gap(model):
    u1, u2, distance, range1, range2 = np.where(np.eye(5, 6), np.nan, 0.5)
    result = pair_log_density(u1, u2, distance, range1=range1, range2=range2, **model)
    np.testing.assert_array_equal(result, [np.nan] * 5 + [pair_log_density(0.5, 0.5, 1, **model)])
    assert np.isnan(pair_log_density(np.nan, 0.5, 1, **model))
    masked = np.ma.masked_equal([-999, 0.5], -999)
    np.testing.assert_array_equal(pair_log_density(masked, 0.5, 1, **model), result[-2:])


def test_labels_align_and_the_result_is_described():
    u1, u2, distance = inputs()
    year = xr.DataArray(np.arange(7), dims="year", attrs={"long_name": "year"})
    first = xr.DataArray(u1, {"year": year}, ("pair", "year"), "u", {"units": "K", "comment": "scores"})
    second = xr.DataArray(u2, {"year": year})[::-1]
    result = pair_log_density(first.T, second, xr.DataArray(distance[:, 0], dims="pair"), **MODEL)
    np.testing.assert_allclose(result.sortby("year").T, pair_log_density(u1, u2, distance, **MODEL), rtol=1e-10)
    assert (result.name, result.units, result.year.long_name) == ("log_density", "1", "year")
    assert "comment" not in result.attrs and first.units == "K"
    assert pair_log_density(first.to_dataset(), 0.5, 1, alpha=xr.DataArray(2.0), beta=1).u.units == "1"


@pytest.mark.parametrize("labelled", [False, True])
def test_dask_arrays_stay_lazy(labelled):
    def refuse(*_, **__):
        raise AssertionError("computed too early")

    u1, u2, distance = inputs()
    first, second = da.from_array(np.asfortranarray(u1), chunks=(4, 3)), da.from_array(u2, chunks=5)
    if labelled:
        first, second = xr.DataArray(first, dims=("pair", "year")), xr.DataArray(second, dims="year")
    with dask.config.set(scheduler=refuse):
        results = [pair_log_density(first, second, distance, alpha=alpha, beta=1) for alpha in (2, 3)]
    assert all(map(dask.is_dask_collection, results)) and results[0].shape == u1.shape
    for alpha, result in zip((2, 3), dask.compute(*results), strict=True):
        np.testing.assert_allclose(result, pair_log_density(u1, u2, distance, alpha=alpha, beta=1), rtol=1e-10)


def test_lazy_values_are_checked_when_computed_and_others_at_once():
    lazy = pair_log_density(da.from_array(np.array([0.5, 31.2])), 0.5, 1, **MODEL)
    with pytest.raises(InputError, match=r"u1 holds 31\.2"):
        lazy.compute()
    with pytest.raises(InputError, match="distance"):
        pair_log_density(da.full(2, 0.5), 0.5, -1, **MODEL)


def test_a_fresh_worker_process_can_evaluate():
    u1, u2, distance = inputs()
    with Client(n_workers=1, threads_per_worker=2, dashboard_address=None):
        result = pair_log_density(da.from_array(u1, chunks=3), u2, distance, **MODEL).compute()
    np.testing.assert_allclose(result, pair_log_density(u1, u2, distance, **MODEL), rtol=1e-10)


@pytest.mark.parametrize("model", [MODEL, {"alpha": 2, "beta": 0}])
def test_distances_of_zero_and_infinity_are_limits(model):
    assert pair_log_density(0.4, [0.4, 0.5], 0, **model).tolist() == [np.inf, -np.inf]
    for apart in ({"nugget": 0.1}, {"range2": 1.5}):
        zero, near = pair_log_density(0.4, 0.5, [0, 1e-13], **apart, **model)
        assert zero == pytest.approx(near, abs=1e-9)
    far = pair_log_density(0.4, 0.5, [np.inf, 1e300, 1e4], **model)
    assert far == pytest.approx(pair_log_density(0.4, 0.5, 1, range1=1e-200, range2=1e200, **model))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"u1": [0.5, 0]}, "u1 holds 0.0, but must be strictly between 0 and 1"),
        ({"u2": 1}, "u2 holds 1.0"),
        ({"u2": "0.5"}, "real numbers"),
        ({"distance": -1}, "distance holds -1"),
        ({"range1": 0}, "range1"),
        ({"range2": np.inf}, "range2"),
        ({"u1": [0.1, 0.2], "u2": [0.1, 0.2, 0.3]}, "do not broadcast"),
        ({"u1": xr.DataArray([0.1, 0.2]), "u2": xr.DataArray([0.1, 0.2, 0.3])}, "do not line up"),
        ({"alpha": 0}, "alpha"),
        ({"alpha": [1, 2]}, "one finite number"),
        ({"beta": -0.1}, "beta"),
        ({"beta": None}, "beta"),
        ({"nu": np.nan}, "nu"),
        ({"nu": -3}, "nu"),
        ({"smoothness": 2.1}, "smoothness"),
        ({"nugget": 1}, "nugget"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(InputError, match=message):
        pair_log_density(**{"u1": 0.5, "u2": 0.5, "distance": 1, **MODEL, **change})
