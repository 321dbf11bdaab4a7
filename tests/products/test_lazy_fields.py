"""`simulate(chunks=)`."""

import tracemalloc

import dask
import numpy as np
import pytest
import xarray as xr

import xmaxid
from xmaxid.errors import InputError

CELLS = xr.Dataset(coords={"lat": 40 + 0.5 * np.arange(5), "lon": 0.5 * np.arange(8)})


def refuse(*_, **__):
    raise AssertionError("Computed too early.")


@pytest.mark.parametrize("chunks", [1, 4, {"sample": 5}, "auto", -1, 100])
def test_chunks_give_the_same_values_in_every_climate(fitted, chunks):
    label = fitted["station"].values[2]
    options = {"seed": 3, "year": [1950, 2010], "given": {label: float(fitted["maxima"].sel(station=label).median())}}
    with dask.config.set(scheduler=refuse):
        lazy = fitted.maxid.simulate(9, chunks=chunks, **options)
    eager = fitted.maxid.simulate(9, **options)
    assert lazy.chunks[1:] == tuple((size,) for size in eager.shape[1:]) and lazy.attrs["seed"] == "3"
    xr.testing.assert_equal(lazy.compute(), eager)


def test_without_a_seed_the_fields_are_the_same_each_time_they_are_computed():
    model = xmaxid.make_model(CELLS, alpha=2, beta=0.5, nu=1, log_range=4)
    lazy = model.maxid.simulate(10, chunks=3, neighbours=10)
    assert lazy.chunks[0] == (3, 3, 3, 1)
    xr.testing.assert_equal(lazy.compute(), model.maxid.simulate(10, seed=int(lazy.attrs["seed"]), neighbours=10))


@pytest.mark.parametrize("name", ["fields.nc", "fields.zarr"])
def test_many_fields_go_to_a_file_in_little_memory(tmp_path, name):
    model, path = xmaxid.make_model(CELLS, model="gaussian", log_range=5), tmp_path / name

    def write(n):
        lazy = model.maxid.simulate(n, seed=1, chunks=2000)
        with dask.config.set(scheduler="synchronous"):
            lazy.to_netcdf(path) if name.endswith("nc") else lazy.to_zarr(path, mode="w", zarr_format=2)
        return lazy

    write(1)
    tracemalloc.start()
    lazy, peak = write(100_000), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < lazy.nbytes / 3
    with xr.open_dataarray(path) as saved:
        np.testing.assert_array_equal(saved[:2500], model.maxid.simulate(2500, seed=1))
        assert saved.shape == lazy.shape and saved[-1].notnull().all()


def test_fields_in_memory_are_held_only_once():
    model = xmaxid.make_model(CELLS, model="gaussian", log_range=5)
    model.maxid.simulate(1, seed=1)
    tracemalloc.start()
    with dask.config.set(scheduler="synchronous"):
        fields, peak = model.maxid.simulate(400_000, seed=1), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.6 * fields.nbytes


def test_more_fields_than_memory_holds_need_chunks():
    model = xmaxid.make_model(
        xr.Dataset(coords={"y": np.arange(40.0), "x": np.arange(50.0)}), model="gaussian", log_range=1
    )
    with pytest.raises(InputError, match="chunks='auto'"):
        model.maxid.simulate(10**6)
    assert model.maxid.simulate(10**6, chunks="auto").data.blocks[0].nbytes <= 2**24


@pytest.mark.parametrize("chunks", [0, False, 2.5, "1GB", {"lat": 2}])
def test_other_chunks_are_refused(chunks):
    with pytest.raises(InputError, match="chunks"):
        xmaxid.make_model(CELLS, model="gaussian", log_range=5).maxid.simulate(5, chunks=chunks)
