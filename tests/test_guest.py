"""Calls from several threads leave the process as they found it."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import pytest
import threadpoolctl
import xarray as xr
from dask.callbacks import Callback
from dask.diagnostics import Profiler

import xmaxid
from xmaxid.guest import ignored, keeping_filters
from xmaxid.parallel import Placed, compute, map_tasks


def state():
    blas = [library["num_threads"] for library in threadpoolctl.threadpool_info()]
    return list(warnings.filters), blas, np.geterr(), repr(dask.config.config), dict(xr.get_options())


def test_threads_open_fit_ask_and_save_at_once(network, tmp_path):
    network.to_netcdf(tmp_path / "txx.nc")

    def analyse(number):
        fit = xmaxid.open_archive(tmp_path / "txx.nc").maxid.fit_margins()
        levels = fit.maxid.return_level(100, year=2020)
        xmaxid.save(levels.chunk(station=4) if number % 2 else levels, tmp_path / f"{number}.nc")
        return xmaxid.open_archive(xmaxid.catalog.fetch("sample")).size

    analyse(0)
    with threadpoolctl.threadpool_limits(2), ThreadPoolExecutor(4) as pool:
        before = state()
        list(pool.map(analyse, range(1, 13)))
        assert state() == before
    for number in range(1, 13):
        xr.testing.assert_allclose(xr.load_dataset(tmp_path / f"{number}.nc"), xr.load_dataset(tmp_path / "0.nc"))


def test_filters_that_overlapping_libraries_leave_are_undone_and_the_users_are_kept():
    before = list(warnings.filters)
    first, second = warnings.catch_warnings(action="ignore"), warnings.catch_warnings()
    with keeping_filters:
        warnings.filterwarnings("error", "the user's own")
        xr.decode_cf(xr.Dataset())
        first.__enter__(), second.__enter__()
        first.__exit__(), second.__exit__()
    assert warnings.filters[1:] == before and warnings.filters[0][1].pattern == "the user's own"


def test_a_warning_is_ignored_in_one_thread_alone():
    with pytest.warns(UserWarning) as caught:
        with ignored("noise"):
            warnings.warn("our noise", stacklevel=1)
            (other := threading.Thread(target=warnings.warn, args=["their noise"])).start()
            other.join()
        warnings.warn("later noise", stacklevel=1)
    assert [str(one.message) for one in caught] == ["their noise", "later noise"]


def test_dasks_diagnostics_see_every_kind_of_task(tmp_path):
    lazy = xr.DataArray(np.arange(6.0), dims="site", name="level").chunk(2)
    for work in (
        lambda: map_tasks(abs, [1, 2, 3]),
        lambda: Placed([1, 2, 3]).map(abs),
        lambda: compute(lazy + 1),
        lambda: xmaxid.save(lazy, tmp_path / "levels.nc"),
    ):
        with Profiler() as profiler:
            work()
        assert len(profiler.results) >= 3 and not Callback.active
