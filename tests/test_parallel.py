"""Tasks, progress and the likelihood on each scheduler. The cluster is two real processes on loopback."""

import _thread
import os
import subprocess
import sys
import threading
import time
from dataclasses import astuple

import dask
import dask.array
import numpy as np
import pytest
from distributed import Client, LocalCluster

from tests.dependence.fitting_cases import gaussian_scores, pair_data, scattered
from xmaxid import progress
from xmaxid.dependence import likelihood, search
from xmaxid.dependence.fit import fit_dependence
from xmaxid.dependence.parameters import Parameters
from xmaxid.parallel import compute, map_tasks

SITES = scattered(20)
DATA = pair_data(gaussian_scores(SITES, 30), SITES, {"x": SITES.x[None]})


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Workers that have not imported xmaxid, with an empty numba cache and the threading layer that is not thread-safe."""
    env = {"NUMBA_CACHE_DIR": str(tmp_path_factory.mktemp("numba")), "NUMBA_THREADING_LAYER": "workqueue"}
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard": False}, "env": env}
    with LocalCluster(n_workers=2, threads_per_worker=2, **options) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        client.wait_for_workers(2)
        yield client


@pytest.fixture(params=["synchronous", "threads", "cluster"])
def scheduler(request):
    with dask.config.set(scheduler=request.getfixturevalue("client") if request.param == "cluster" else request.param):
        yield request.param


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(likelihood, "PAIR_YEARS_PER_CHUNK", 1000)


def test_schedulers_agree_and_a_killed_worker_changes_nothing(client, small_chunks, monkeypatch):
    assert not any(client.run(lambda: "xmaxid" in sys.modules).values())
    at, results = Parameters("maxid", (0.5, -0.2), 3, 1, 0.7), []
    for scheduler in ("synchronous", "threads", client):
        with dask.config.set(scheduler=scheduler):
            results.append((likelihood.log_likelihood(DATA, at), fit_dependence(DATA, "maxid")))
    assert all(client.run(lambda: "xmaxid.kernels.pair_sums" in sys.modules).values())

    evaluate, workers = search.Objective.__call__, client.run(os.getpid)

    def evaluate_and_kill(self, x):
        if self.evaluations == 3:
            os.kill(workers[next(address for address, keys in client.has_what().items() if keys)], 9)
        return evaluate(self, x)

    monkeypatch.setattr(search.Objective, "__call__", evaluate_and_kill)
    results.append((results[0][0], fit_dependence(DATA, "maxid")))
    assert set(client.run(os.getpid).values()) != set(workers.values())
    for value, fit in results[1:]:
        assert value == pytest.approx(results[0][0], rel=1e-9)
        assert np.hstack(astuple(fit.parameters)[1:]) == pytest.approx(np.hstack(astuple(results[0][1].parameters)[1:]))
        assert fit.covariance == pytest.approx(results[0][1].covariance, rel=1e-9)


def test_results_come_in_order_and_are_reported_in_the_callers_thread(scheduler):
    seen = {}
    items = [(len, "not a task"), [1], {"a": 1}, "x"]
    results = map_tasks(isinstance, items, tuple, on_result=lambda at, _: seen.update({at: threading.get_ident()}))
    assert results == [True, False, False, False] and seen == dict.fromkeys(range(4), threading.get_ident())


def test_an_error_in_a_task_reaches_the_caller(scheduler):
    with pytest.raises(ZeroDivisionError):
        map_tasks(divmod, [1, 2], 0)


def test_ctrl_c_cancels_the_rest_and_leaves_the_scheduler_usable(scheduler, tmp_path):
    def work(item, folder):
        time.sleep(0.05)
        (folder / str(item)).touch()

    with pytest.raises(KeyboardInterrupt):
        map_tasks(work, range(500), tmp_path, on_result=lambda *_: _thread.interrupt_main())
    assert map_tasks(abs, [-1, -2]) == [1, 2]
    time.sleep(0.3)
    done = len(list(tmp_path.iterdir()))
    time.sleep(0.2)
    assert len(list(tmp_path.iterdir())) == done < 500


def test_a_fit_inside_a_task_never_calls_dask(small_chunks):
    calls = []

    def counting(graph, keys, **options):
        calls.append(len(keys))
        return dask.get(graph, keys)

    with dask.config.set(scheduler=counting):
        fits = map_tasks(fit_dependence, [DATA, DATA], "gaussian")
    assert calls == [2] and all(fit.converged for fit in fits)


def test_compute_shows_progress(scheduler, capsys):
    total, plain = compute(dask.array.arange(10, chunks=2).sum(), 3, label="Adding", progress=True)
    assert (total, plain) == (45, 3) and "Adding: 100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("asked", "terminal", "setting", "shown"),
    [(None, 1, None, 1), (None, 0, None, 0), (None, 1, False, 0), (True, 0, False, 1), (False, 1, None, 0)],
)
def test_when_a_bar_is_shown(asked, terminal, setting, shown, capsys, monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.setattr(progress, "_is_watched", lambda: terminal)
    with dask.config.set({"xmaxid.progress": setting}):
        map_tasks(abs, [1, 2], label="Working", progress=asked)
    assert ("Working" in capsys.readouterr().err) == shown


def test_threads_need_neither_distributed_nor_a_cache_folder():
    script = """
import sys, numba.core.caching
numba.core.caching.CacheImpl._locator_classes = []  # What numba is left with where no folder is writable.
from tests.dependence.fitting_cases import *
from xmaxid.dependence.fit import fit_dependence
from xmaxid.kernels.pair_sums import sum_scores
data = pair_data(gaussian_scores(scattered(100), 30), scattered(100))
assert len(data.blocks()) > 1 and fit_dependence(data, "gaussian").converged
assert sum_scores.stats.cache_path is None and "distributed" not in sys.modules
"""
    root = os.path.dirname(os.path.dirname(__file__))
    subprocess.run(
        [sys.executable, "-c", script], check=True, cwd=root, env=os.environ | {"NUMBA_THREADING_LAYER": "workqueue"}
    )
