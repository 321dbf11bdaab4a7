"""Tasks, progress and the likelihood on each scheduler. The cluster is two real processes on loopback."""

import _thread
import os
import signal
import subprocess
import sys
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple

import dask
import dask.array
import nbclient
import nbformat
import numpy as np
import pytest
import xarray as xr
from distributed import Client, KilledWorker, LocalCluster

import xmaxid
from tests.cases import grid, quietly
from tests.dependence.estimation.cases import gaussian_scores, pair_data, scattered
from xmaxid import progress
from xmaxid.dependence import likelihood
from xmaxid.dependence.estimation import search
from xmaxid.dependence.estimation.fit import fit_dependence
from xmaxid.dependence.parameters import Parameters
from xmaxid.errors import Argument, held_warnings, warn
from xmaxid.parallel import Placed, compute, map_here, map_tasks

SITES = scattered(20)
DATA = pair_data(gaussian_scores(SITES, 30), SITES, {"x": SITES.x[None]})


def wait_until(condition):
    for _ in range(600):
        if condition():
            return True
        time.sleep(0.05)
    return False


def two_processes(**env):
    """Workers that have not imported xmaxid, with the threading layer that is not thread-safe."""
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    return LocalCluster(n_workers=2, threads_per_worker=2, env={"NUMBA_THREADING_LAYER": "workqueue", **env}, **options)


@pytest.fixture
def interruptible():
    """A run that was started in the background inherits an ignored Ctrl-C."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(scope="module", autouse=True)
def workers_always_return():
    """A `LocalCluster` gives up a worker that is away 15 s after it first died, even if it was killed again since."""
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}):
        yield


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with two_processes(NUMBA_CACHE_DIR=str(tmp_path_factory.mktemp("empty_numba_cache"))) as cluster:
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


def cache_use(client):
    """Over the workers that have run a kernel, the folders of its cache and how often it was loaded from there."""

    def look():
        kernels = sys.modules.get("xmaxid.kernels.density.pair_sums")
        if kernels and kernels.sum_gradients.signatures:
            return kernels.sum_gradients.stats.cache_path, sum(kernels.sum_gradients.stats.cache_hits.values())

    return tuple(map(set, zip(*filter(None, client.run(look).values()), strict=True)))


def assert_same_fit(fit, expected):
    assert fit.converged and fit.log_likelihood == pytest.approx(expected.log_likelihood, rel=1e-9)
    found, wanted = (np.hstack(astuple(each.parameters)[1:]) for each in (fit, expected))
    assert found == pytest.approx(wanted, rel=1e-9, nan_ok=True)
    assert fit.covariance == pytest.approx(expected.covariance, rel=1e-9)


def test_schedulers_agree_with_a_cold_cache_a_killed_worker_and_a_warm_cache(client, small_chunks, monkeypatch):
    assert not any(client.run(lambda: "xmaxid" in sys.modules).values())
    at = Parameters("maxid", (0.5, -0.2), 3, 1, 0.7)
    with dask.config.set(scheduler="synchronous"):
        value, fit = likelihood.log_likelihood(DATA, at), fit_dependence(DATA, "maxid")
    for scheduler in ("threads", client):
        with dask.config.set(scheduler=scheduler):
            assert likelihood.log_likelihood(DATA, at) == pytest.approx(value, rel=1e-9)
            assert_same_fit(fit_dependence(DATA, "maxid"), fit)
    assert 0 in cache_use(client)[1]

    evaluate, workers = search.Objective.__call__, client.run(os.getpid)

    def evaluate_and_kill(self, *arguments):
        if self.evaluations == 3:
            os.kill(workers[next(address for address, keys in client.has_what().items() if keys)], signal.SIGKILL)
        return evaluate(self, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(search.Objective, "__call__", evaluate_and_kill)
        assert_same_fit(fit_dependence(DATA, "maxid"), fit)
    client.wait_for_workers(2)
    assert set(client.run(os.getpid).values()) != set(workers.values())
    assert_same_fit(fit_dependence(DATA, "maxid"), fit)
    assert 1 in cache_use(client)[1]


def test_workers_need_no_cache_folder(tmp_path, small_chunks):
    (tmp_path / "file").touch()
    env = {"NUMBA_CACHE_DIR": str(tmp_path / "file" / "x"), "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator"}
    with dask.config.set(scheduler="synchronous"):
        expected = fit_dependence(DATA, "gaussian")
    with two_processes(**env) as cluster, Client(cluster) as client:
        assert_same_fit(fit_dependence(DATA, "gaussian"), expected)
        assert cache_use(client) == ({None}, {0})


@pytest.mark.parametrize("chunks", [{"lat": 7}, {"lon": 11, "year": 6}])
def test_a_grid_gives_one_model_on_any_scheduler_in_any_chunks(scheduler, chunks, monkeypatch):
    monkeypatch.setattr(likelihood, "PAIR_YEARS_PER_CHUNK", 2000)
    monkeypatch.setattr("xmaxid.margins.local.estimates._VALUES_A_TASK", 1)
    monkeypatch.setattr("xmaxid.margins.local.estimates._FEWEST_SITES_A_TASK", 100)
    with quietly():
        with dask.config.set(scheduler="synchronous"):
            data = grid(np.arange(20.0), np.arange(35.0, 50), years=20, model="gaussian", log_range=6)
            expected = data.maxid.fit(model="gaussian")
        xr.testing.assert_allclose(data.chunk(chunks).maxid.fit(model="gaussian").compute(), expected, rtol=1e-9)


def test_a_worker_killed_among_tasks_changes_nothing(client):
    def work(item, offset):
        time.sleep(0.02)
        return item + offset, os.getpid()

    seen = []

    def kill_once(position, result):
        seen.append(position)
        if len(seen) == 5:
            os.kill(result[1], signal.SIGKILL)

    results = map_tasks(work, range(60), 100, on_result=kill_once)
    assert [value for value, _ in results] == list(range(100, 160)) and sorted(seen) == list(range(60))


@pytest.mark.parametrize("shared", [(), ("an input that one worker holds",)])
@pytest.mark.parametrize("count", [4, 8])
def test_a_few_tasks_reach_every_worker(client, count, shared):
    placed_before = Placed(range(200))
    assert len(set(placed_before.map(lambda _: os.getpid()))) == 2
    assert len(set(map_tasks(lambda *_: time.sleep(0.5) or os.getpid(), range(count), *shared))) == 2


@pytest.mark.parametrize("count", [2, 5, 26, 27, 100, 301])
def test_placed_items_keep_their_order(scheduler, count):
    assert Placed(range(count)).map(pow, 2) == [item**2 for item in range(count)]


def test_local_work_stays_in_this_process_and_on_one_thread_if_so_set(scheduler):
    found = map_here(lambda item, power: (item**power, os.getpid(), threading.get_ident()), range(5), 2)
    values, processes, threads = zip(*found, strict=True)
    assert values == (0, 1, 4, 9, 16) and set(processes) == {os.getpid()}
    assert (threading.get_ident() in threads) == (scheduler == "synchronous")


@pytest.mark.parametrize("victim", [0, -1])
def test_placed_items_outlive_a_worker_that_dies_on_one(client, tmp_path, victim):
    def work(item, fatal, mark):
        if item == fatal and not mark.exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return -item

    placed, mark = Placed(range(48)), tmp_path / "killed"
    for _ in range(2):
        assert placed.map(work, range(48)[victim], mark) == [-item for item in range(48)] and mark.exists()


@pytest.fixture
def lone_worker():
    options = {"host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        yield client


def test_work_outlives_a_time_without_any_worker(lone_worker, tmp_path):
    def die_once(item, mark):
        if item == 1 and not mark.exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return -item

    (timer := threading.Timer(200, lone_worker.close)).start()  # Turns a hang into an error.
    try:
        assert map_tasks(die_once, range(2), tmp_path / "among tasks") == [0, -1]
        placed = Placed(range(3))
        assert placed.map(die_once, tmp_path / "in a step") == [0, -1, -2]
        placed, (before,) = Placed(range(3)), lone_worker.run(os.getpid).values()
        assert placed.map(abs) == [0, 1, 2]
        os.kill(before, signal.SIGKILL)  # Between steps.
        assert placed.map(abs) == [0, 1, 2]
    finally:
        timer.cancel()


def test_an_item_that_kills_every_worker_is_an_error(lone_worker):
    lone_worker.cluster.scheduler.allowed_failures = 1
    with pytest.raises(KilledWorker):
        Placed(range(2)).map(lambda _: os.kill(os.getpid(), signal.SIGKILL))


@pytest.mark.parametrize("items", [8, 48])
def test_items_are_sent_once_and_freed_afterwards(client, items):
    sent = []

    class Item:
        def __reduce__(self):
            sent.append(self)
            return int, ("7",)

    placed = Placed([Item() for _ in range(items)])
    assert placed.map(pow, 2) == [49] * items
    count = len(sent)
    assert placed.map(pow, 3) == [343] * items and len(sent) == count >= items
    del placed
    assert wait_until(lambda: not any(client.has_what().values()))


def test_results_come_in_order_and_are_reported_in_the_callers_thread(scheduler):
    seen = {}
    items = [(len, "not a task"), [1], {"a": 1}, "x"]
    results = map_tasks(isinstance, items, tuple, on_result=lambda at, _: seen.update({at: threading.get_ident()}))
    assert results == [True, False, False, False] and seen == dict.fromkeys(range(4), threading.get_ident())


def test_an_error_in_a_task_reaches_the_caller(scheduler):
    with pytest.raises(ZeroDivisionError):
        map_tasks(divmod, [1, 2], 0)


@pytest.mark.usefixtures("interruptible")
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


@pytest.mark.parametrize("scheduler", ["threads", "cluster"], indirect=True)
@pytest.mark.usefixtures("interruptible")
def test_ctrl_c_ends_tasks_that_are_running(scheduler, tmp_path):
    def work(item, folder):
        try:
            map_tasks(time.sleep, [0.05] * 4000 if item else [0])
        finally:
            (folder / str(item)).touch()

    def interrupt(*_):
        time.sleep(0.5)
        raise KeyboardInterrupt

    with dask.config.set(num_workers=2), pytest.raises(KeyboardInterrupt):
        map_tasks(work, [0, 1], tmp_path, on_result=interrupt)
    assert wait_until((tmp_path / "1").exists)


@pytest.mark.usefixtures("interruptible")
def test_ctrl_c_in_a_fit_leaves_the_client_usable(client, small_chunks, monkeypatch):
    expected, gather = fit_dependence(DATA, "gaussian"), client.gather
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(client, "gather", lambda futures: (_thread.interrupt_main(), gather(futures))[1])
        fit_dependence(DATA, "gaussian")
    assert_same_fit(fit_dependence(DATA, "gaussian"), expected)


def test_ctrl_c_in_a_computation_spares_the_users_own_results(client, monkeypatch, tmp_path):
    def slowly(block):
        time.sleep(0.2)
        (tmp_path / str(block[0])).touch()
        return block

    def interrupt(*_):
        assert wait_until(lambda: any(tmp_path.iterdir()))
        raise KeyboardInterrupt

    persisted, unrelated = dask.array.arange(8, chunks=2).persist(), client.submit(abs, -7)
    slow = dask.array.arange(400, chunks=1).map_blocks(slowly, meta=np.ones(0, int))
    monkeypatch.setattr("xmaxid.parallel.cluster._wait", interrupt)
    with pytest.raises(KeyboardInterrupt) as kept_as_by_a_notebook:
        compute(persisted, slow, (slow + 1).sum())
    assert wait_until(lambda: not any(client.processing().values())) and len(list(tmp_path.iterdir())) < 400
    assert persisted.sum().compute() == 28 and unrelated.result() == 7 and kept_as_by_a_notebook.tb


def test_ctrl_c_does_not_wait_for_a_frozen_worker(client):
    frozen = min(client.run(os.getpid).values())
    thaw = threading.Timer(30, os.kill, (frozen, signal.SIGCONT))  # Turns a hang into a failure.

    def freeze_and_interrupt(*_):
        os.kill(frozen, signal.SIGSTOP)
        thaw.start()
        raise KeyboardInterrupt

    try:
        with pytest.raises(KeyboardInterrupt):
            map_tasks(time.sleep, [0.05] * 100, on_result=freeze_and_interrupt)
        assert not thaw.finished.wait(0.5)
    finally:
        thaw.cancel()
        os.kill(frozen, signal.SIGCONT)
    assert map_tasks(abs, [-1, -2]) == [1, 2]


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


def test_progress_counts_fields_and_gives_the_time_left(capsys):
    sites = xr.Dataset(coords={"y": np.arange(3.0), "x": np.arange(4.0)})
    xmaxid.make_model(sites, model="gaussian", log_range=1).maxid.simulate(1234, seed=1, progress=True)
    assert "1,234 of 1,234 fields, 00:00 left" in capsys.readouterr().err


def test_lazy_fields_are_the_same_on_any_scheduler(scheduler):
    model = xmaxid.make_model(
        xr.Dataset(coords={"y": np.arange(3.0), "x": np.arange(4.0)}), model="gaussian", log_range=1
    )
    with dask.config.set(scheduler="synchronous"):
        expected = model.maxid.simulate(50, seed=1)
    xr.testing.assert_allclose(model.maxid.simulate(50, seed=1, chunks=7).compute(), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("asked", "terminal", "setting", "shown"),
    [(None, 1, None, 1), (None, 0, None, 0), (None, 1, False, 0), (True, 0, False, 1), (False, 1, None, 0)],
)
def test_when_a_bar_is_shown(asked, terminal, setting, shown, capsys, monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    with dask.config.set({"xmaxid.progress": setting}):
        fit_dependence(DATA, "gaussian", progress=asked)
    assert ("Fitting dependence" in capsys.readouterr().err) == shown


def test_a_notebook_shows_a_bar_unless_it_is_silenced():
    sources = [
        "import xmaxid.progress, xmaxid.parallel; xmaxid.progress.DELAY = 0",
        "_ = xmaxid.parallel.map_tasks(abs, [1, 2], label='Working')",
        "_ = xmaxid.parallel.map_tasks(abs, [1, 2], label='Working', progress=False)",
    ]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source) for source in sources])
    _, shown, silenced = nbclient.execute(notebook, kernel_name="python3").cells
    assert "Working" in str(shown.outputs) and not silenced.outputs


def test_threads_do_not_import_distributed():
    script = """
import sys
from xmaxid.errors import Argument, held_warnings, warn
from xmaxid.parallel import map_tasks
assert map_tasks(abs, [-1, -2]) == [1, 2] and "distributed" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_a_client_need_not_be_the_default_one():
    options = {"processes": False, "n_workers": 1, "dashboard_address": None, "set_as_default": False}
    with Client(**options) as own, dask.config.set(scheduler=own.get):
        assert map_tasks(pow, [2, 3], 2) == [4, 9]
        assert own.cluster.scheduler.n_tasks > 0


def doubted_values():
    def doubt(block):
        warn("Lower ", Argument("min_coverage"), f" for {block[0]}.")
        return block

    return dask.array.arange(2, chunks=1).map_blocks(doubt, meta=np.empty(0, int), name=f"doubt-{uuid.uuid4().hex}")


def test_the_caller_gets_the_warnings_of_its_tasks(scheduler):
    for _ in range(2):  # A cluster's log still has those of the first round.
        with held_warnings() as held:
            compute(doubted_values())
        spelled = sorted(message.spelled(lambda argument: "--min-coverage") for message in held)
        assert spelled == ["Lower --min-coverage for 0.", "Lower --min-coverage for 1."]


def test_a_worker_s_warning_reaches_a_user_who_computes(client):
    with pytest.warns(xmaxid.FitWarning, match="Lower min_coverage= for 0") as given:
        doubted_values()[0].compute()
        assert wait_until(lambda: len(given))


def test_a_user_s_pool_limits_the_threads():
    def thread_of(block):
        time.sleep(0.01)  # Long enough for a second thread to start, if one may.
        return np.array([threading.get_ident()])

    with ThreadPoolExecutor(1) as pool, dask.config.set(scheduler="threads", pool=pool, num_workers=4):
        (threads,) = compute(dask.array.arange(8, chunks=1).map_blocks(thread_of, meta=np.empty(0, int)))
    assert len(set(threads)) == 1
