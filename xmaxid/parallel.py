"""All parallel work, on whichever dask scheduler the user has set."""

import sys
import threading
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from typing import Any

import dask
import dask.multiprocessing
import dask.threaded
from dask.sizeof import sizeof
from dask.utils import funcname

from xmaxid.progress import progress_bar

_ITEMS_PER_CLUSTER_TASK = 16
_MOST_UNQUEUED = 2  # Tasks for each thread. A cluster queues a larger group, and gives it out as workers fall idle.
_thread = threading.local()
_abandoned_jobs: set[str] = set()

OnResult = Callable[[int, Any], object]


def in_task() -> bool:
    """Whether this thread is running one of our tasks, or any task of a cluster's worker."""
    if getattr(_thread, "job", None):
        return True
    if "distributed" not in sys.modules:
        return False
    try:
        sys.modules["distributed"].get_worker()
    except ValueError:
        return False
    return True


class _Sealed:
    """A value that dask passes on without searching it for keys and collections."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __sizeof__(self) -> int:  # A cluster weighs this before it moves a value.
        return int(sizeof(self.value))


def _keep(sealed: _Sealed) -> _Sealed:
    return sealed


def _run(job: str, function: Callable[..., Any], item: _Sealed, shared: _Sealed) -> Any:
    before, _thread.job = getattr(_thread, "job", None), job
    try:
        return function(item.value, *shared.value)
    finally:
        _thread.job = before


def _abandon(job: str) -> None:
    """Make the job's running tasks end at their next step. Dask cannot stop a task that has started."""
    _abandoned_jobs.add(job)


def _step(function: Callable[..., Any], item: Any, shared: tuple[Any, ...]) -> Any:
    if getattr(_thread, "job", None) in _abandoned_jobs:
        raise CancelledError
    return function(item, *shared)


def _each(items: Sequence[Any], function: Callable[..., Any], *shared: Any) -> list[Any]:
    return [_step(function, item, shared) for item in items]


def _scheduler() -> Any:
    """The current scheduler's `get`. Asking dask imports distributed, which is slow, so ask only if need be."""
    name = dask.config.get("scheduler", None) or "threads"
    if "distributed" not in sys.modules and isinstance(name, str) and name in dask.base.named_schedulers:
        return dask.base.named_schedulers[name]
    return dask.base.get_scheduler() or dask.threaded.get


def _client_of(get: Any) -> Any:
    owner = getattr(get, "__self__", None)
    return owner if "distributed" in sys.modules and isinstance(owner, sys.modules["distributed"].Client) else None


@contextmanager
def _sending_data() -> Iterator[None]:
    """Data that exist only in this process must travel in the graph, and dask's advice against that cannot be taken."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield


def _keys(function: Callable[..., Any], count: int) -> list[tuple[str, int]]:
    """Keys of a new group. A cluster decides by a group's size where its tasks go, and times them by their name."""
    group = f"{funcname(function).strip('_<>')}-{uuid.uuid4().hex}"
    return [(group, at) for at in range(count)]


def _threads(client: Any) -> list[str | None]:
    """The worker of each thread, with the workers taking turns. They may be yet to start."""
    workers = client.nthreads()
    turns = range(max(workers.values(), default=0))
    return [name for turn in turns for name in workers if turn < workers[name]] or [None]


def _preferring(worker: str | None) -> dict[str, Any]:
    return {"workers": worker, "allow_other_workers": worker is not None}


@_sending_data()
def _place(client: Any, value: Any, worker: str | None = None) -> Any:
    """Put a value on the cluster as a task's result. Unlike scattered data, that is remade if its worker dies."""
    return client.submit(_keep, _Sealed(value), key=_keys(_keep, 1)[0], **_preferring(worker))


@contextmanager
def _job(client: Any = None, futures: Sequence[Any] = ()) -> Iterator[str]:
    """A name for some tasks, which are all stopped on an error or Ctrl-C."""
    job = f"xmaxid-{uuid.uuid4().hex}"
    try:
        yield job
    except BaseException:
        _abandon(job)
        if client is not None and client.status == "running":
            client.cancel(futures)
            client.run(_abandon, job, on_error="ignore")
        raise


def _shares(client: Any, count: int) -> dict[str | None, list[int]]:
    """The tasks to suggest to each worker. Dask would send all of a small group to the one that holds their input."""
    threads = _threads(client)
    if count > _MOST_UNQUEUED * len(threads):
        threads = [None]
    shares: dict[str | None, list[int]] = {}
    for at in range(count):
        shares.setdefault(threads[at % len(threads)], []).append(at)
    return shares


def _map_on_cluster(client: Any, function: Any, items: Sequence[Any], shared: Any, on_result: OnResult) -> None:
    from distributed import as_completed

    placed, keys = _place(client, shared) if shared else _Sealed(()), _keys(function, len(items))
    futures: list[Any] = []
    with _job(client, futures) as job:
        task = partial(_run, job, function)
        for worker, share in _shares(client, len(items)).items():
            own, names = [_Sealed(items[at]) for at in share], [keys[at] for at in share]
            with _sending_data():
                futures += client.map(task, own, shared=placed, key=names, pure=False, **_preferring(worker))
        for future in as_completed(futures, loop=client.loop):
            on_result(future.key[1], future.result())


def _map_locally(get: Any, function: Any, items: Sequence[Any], shared: Any, on_result: OnResult) -> None:
    waiting = set(range(len(items)))

    def finish(key: Any, result: Any, *_: Any) -> None:
        if key[1] in waiting:
            waiting.remove(key[1])
            on_result(key[1], result)

    with _job() as job:
        tasks = (partial(_run, job, function, _Sealed(item), _Sealed(shared)) for item in items)
        graph = {(job, at): (task,) for at, task in enumerate(tasks)}
        results = get(graph, list(graph), callbacks=[(None, None, None, finish, None)])
    for key, result in zip(graph, results, strict=True):  # A scheduler need not honour callbacks.
        finish(key, result)


def map_tasks(
    function: Callable[..., Any],
    items: Sequence[Any],
    *shared: Any,
    label: str = "",
    progress: bool | None = None,
    on_result: Callable[[int, Any], None] | None = None,
) -> list[Any]:
    """`[function(item, *shared) for item in items]`, one dask task an item.

    `function` is a plain module-level function, and `shared` goes to each worker once. `on_result(position, result)`
    runs in the caller's thread as each task ends. A single item, or a call from inside a task, runs inline.
    An error or Ctrl-C cancels the tasks that have not started, and ends the others at their next inline item.
    """
    results: list[Any] = [None] * len(items)
    nested = in_task()
    with progress_bar(label, len(items), False if nested else progress) as advance:

        def finish(position: int, result: Any) -> None:
            results[position] = result
            if on_result is not None:
                on_result(position, result)
            advance(1)

        if nested or len(items) <= 1:
            for position, item in enumerate(items):
                finish(position, _step(function, item, shared))
        elif (client := _client_of(get := _scheduler())) is not None:
            _map_on_cluster(client, function, items, shared, finish)
        else:
            _map_locally(get, function, items, shared, finish)
    return results


class Placed:
    """Items that go to the workers once, to be mapped over many times. They are freed with this object."""

    def __init__(self, items: Sequence[Any]) -> None:
        self._count = len(items)
        self._get = None if len(items) <= 1 or in_task() else _scheduler()
        if self._get is dask.multiprocessing.get:  # It would start processes and send every item at each call.
            self._get = dask.threaded.get
        self._client = _client_of(self._get)
        self._items = items if self._client is None else self._spread(items)

    def _spread(self, items: Sequence[Any]) -> list[Any]:
        """Deal the items into tasks long enough to repay a cluster's overhead, equally many for each thread."""
        threads = _threads(self._client)
        tasks = min(len(threads) * -(-len(items) // (len(threads) * _ITEMS_PER_CLUSTER_TASK)), len(items))
        return [_place(self._client, items[start::tasks], threads[start % len(threads)]) for start in range(tasks)]

    def map(self, function: Callable[..., Any], *shared: Any) -> list[Any]:
        """`[function(item, *shared) for item in items]`, in the items' order. Only `shared` and the results travel."""
        if self._get is None:
            return _each(self._items, function, *shared)
        results: list[Any] = [None] * self._count
        if self._client is None:
            _map_locally(self._get, function, self._items, shared, results.__setitem__)
            return results
        futures: list[Any] = []
        with _job(self._client, futures) as job:
            task = partial(_run, job, _each, shared=_Sealed((function, *shared)))
            futures += self._client.map(task, self._items, key=_keys(function, len(self._items)), pure=False)
            for start, group in enumerate(self._client.gather(futures)):
                results[start :: len(futures)] = group
        return results


def _compute_on_cluster(client: Any, lazy: tuple[Any, ...], label: str, progress: bool | None) -> tuple[Any, ...]:
    from distributed import as_completed, futures_of

    with _sending_data():
        persisted = dask.persist(*lazy)
    futures = futures_of([value for value in persisted if dask.is_dask_collection(value)])
    with _job(client, futures), progress_bar(label, len(futures), progress) as advance:
        for future in as_completed(futures, loop=client.loop):
            if future.status == "error":
                future.result()
            advance(1)
        return dask.compute(*persisted)


def compute(*lazy: Any, label: str = "", progress: bool | None = None) -> tuple[Any, ...]:
    """`dask.compute` with a progress bar. Arguments that are not lazy come back as they are."""
    if not any(dask.is_dask_collection(value) for value in lazy):
        return lazy
    if in_task():
        return dask.compute(*lazy, scheduler="synchronous")
    get = _scheduler()
    if (client := _client_of(get)) is not None:
        return _compute_on_cluster(client, lazy, label, progress)
    with progress_bar(label, 100, progress) as advance:
        shown = 0

        def finish(key: Any, result: Any, graph: Any, state: Any, worker: Any) -> None:
            nonlocal shown
            done = len(state["finished"])
            percent = 100 * done // (done + sum(len(state[stage]) for stage in ("ready", "waiting", "running")))
            advance(percent - shown)
            shown = percent

        return dask.compute(*lazy, scheduler=get, callbacks=[(None, None, None, finish, None)])
