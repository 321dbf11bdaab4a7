"""All parallel work, on whichever dask scheduler the user has set."""

import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

import dask
import dask.multiprocessing
import dask.threaded
from dask.callbacks import Callback
from dask.system import CPU_COUNT

from xmaxid.errors import pass_warnings_on
from xmaxid.parallel.cluster import OnCluster, compute_on_cluster, map_on_cluster, store_from_cluster
from xmaxid.parallel.jobs import OnResult, Sealed, in_task, map_inline, new_job, run, step
from xmaxid.progress import progress_bar

__all__ = ["Placed", "compute", "in_task", "map_here", "map_tasks", "store", "thread_count"]


def _scheduler() -> Any:
    """The current scheduler's `get`. Asking dask imports distributed, which is slow, so ask only if need be."""
    name = dask.config.get("scheduler", None) or "threads"
    if "distributed" not in sys.modules and isinstance(name, str) and name in dask.base.named_schedulers:
        return dask.base.named_schedulers[name]
    return dask.base.get_scheduler() or dask.threaded.get


def thread_count() -> int:
    """How many threads dask gives a job in this process."""
    of_pool = getattr(dask.config.get("pool", None), "_max_workers", None)  # Dask reads a pool's size there too.
    return int(of_pool or dask.config.get("num_workers", None) or CPU_COUNT)


def _client_of(get: Any) -> Any:
    owner = getattr(get, "__self__", None)
    return owner if "distributed" in sys.modules and isinstance(owner, sys.modules["distributed"].Client) else None


def _callbacks(finish: Callable[..., None] | None = None, *, bars: bool = True) -> list[Any]:
    """The user's diagnostics, and our own call after each task. Dask leaves out the first wherever a call names any."""
    users = list(Callback.active)
    if users and not bars:
        from dask.diagnostics import ProgressBar

        users = [own for own in users if not isinstance(getattr(own[-1], "__self__", None), ProgressBar)]
    return [*users, (None, None, None, finish, None)]


def _map_locally(
    get: Any, function: Any, items: Sequence[Any], shared: Any, on_result: OnResult, *, bars: bool = True
) -> None:
    waiting = set(range(len(items)))

    def finish(key: Any, result: Any, *_: Any) -> None:
        if key[1] in waiting:
            waiting.remove(key[1])
            on_result(key[1], result)

    with new_job() as job:
        tasks = (partial(run, job, function, Sealed(item), Sealed(shared)) for item in items)
        graph = {(job, at): (task,) for at, task in enumerate(tasks)}
        results = get(graph, list(graph), callbacks=_callbacks(finish, bars=bars))
    for key, result in zip(graph, results, strict=True):  # A scheduler need not honour callbacks.
        finish(key, result)


def map_tasks(
    function: Callable[..., Any],
    items: Sequence[Any],
    *shared: Any,
    label: str = "",
    progress: bool | None = None,
    unit: str | None = None,
    sizes: Sequence[int] | None = None,
    on_result: OnResult | None = None,
) -> list[Any]:
    """`[function(item, *shared) for item in items]`, one dask task an item.

    `function` is a plain module-level function, and `shared` goes to each worker once. `on_result(position, result)`
    runs in the caller's thread as each task ends. A single item, or a call from inside a task, runs inline.
    An error or Ctrl-C cancels the tasks that have not started, and ends the others at their next inline item.
    A progress bar counts in `unit`, such as "fields", of which each item has one unless `sizes` says how many.
    """
    results: list[Any] = [None] * len(items)
    nested, steps = in_task(), [1] * len(items) if sizes is None else sizes
    with progress_bar(label, sum(steps), False if nested else progress, unit) as advance:

        def finish(position: int, result: Any) -> None:
            results[position] = result
            if on_result is not None:
                on_result(position, result)
            advance(steps[position])

        if nested or len(items) <= 1:
            for position, item in enumerate(items):
                finish(position, step(function, item, shared))
        elif (client := _client_of(get := _scheduler())) is not None:
            map_on_cluster(client, function, items, shared, finish)
        else:
            _map_locally(get, function, items, shared, finish)
    return results


def map_here(function: Callable[..., Any], items: Sequence[Any], *shared: Any) -> list[Any]:
    """`map_tasks` on this process's threads, for work that takes less time than its data would to travel."""
    return Placed(items, here=True).map(function, *shared)


class Placed:
    """Items that go to the workers once, to be mapped over many times. They are freed with this object.

    With `here`, they stay in this process, and its threads stand in for a cluster.
    """

    def __init__(self, items: Sequence[Any], *, here: bool = False) -> None:
        self._get = None if len(items) <= 1 or in_task() else _scheduler()
        # The multiprocessing scheduler would start processes and send every item at each call.
        if self._get is dask.multiprocessing.get or (here and _client_of(self._get) is not None):
            self._get = dask.threaded.get
        client = _client_of(self._get)
        self._items = items if client is None else OnCluster(client, items)

    def map(self, function: Callable[..., Any], *shared: Any) -> list[Any]:
        """`[function(item, *shared) for item in items]`, in the items' order. Only `shared` and the results travel."""
        if isinstance(self._items, OnCluster):
            return self._items.map(function, shared)
        if self._get is None:
            return map_inline(self._items, function, *shared)
        results: list[Any] = [None] * len(self._items)
        # A search takes hundreds of such steps, and dask's bar would add a line and a tenth of a second to each.
        _map_locally(self._get, function, self._items, shared, results.__setitem__, bars=False)
        return results


@contextmanager
def _own_threads(get: Any) -> Iterator[dict[str, Any]]:
    """Options for the threaded scheduler: the caller gets its tasks' warnings, and no task outlives an error."""
    with ThreadPoolExecutor(thread_count(), initializer=pass_warnings_on()) as pool:
        yield {"pool": pool} if get is dask.threaded.get else {}


def compute(*lazy: Any, label: str = "", progress: bool | None = None) -> tuple[Any, ...]:
    """`dask.compute` with a progress bar. Arguments that are not lazy come back as they are."""
    if not any(dask.is_dask_collection(value) for value in lazy):
        return lazy
    if in_task():
        return dask.compute(*lazy, scheduler="synchronous", callbacks=[])
    get = _scheduler()
    if (client := _client_of(get)) is not None:
        return compute_on_cluster(client, lazy, label, progress)
    with progress_bar(label, 100, progress) as advance, _own_threads(get) as threads:
        shown = 0

        def finish(key: Any, result: Any, graph: Any, state: Any, worker: Any) -> None:
            nonlocal shown
            done = len(state["finished"])
            percent = 100 * done // (done + sum(len(state[stage]) for stage in ("ready", "waiting", "running")))
            advance(percent - shown)
            shown = percent

        return dask.compute(*lazy, scheduler=get, callbacks=_callbacks(finish), **threads)


def store(sources: Sequence[Any], targets: Sequence[Any]) -> None:
    """Write each dask array into its target, block by block, and from this process alone."""
    if not sources:
        return
    import dask.array

    get = dask.get if in_task() else _scheduler()
    if (client := _client_of(get)) is not None:
        return store_from_cluster(client, sources, targets)
    here = get if get is dask.get else dask.threaded.get
    with _own_threads(here) as threads:
        writes = dask.array.store(list(sources), list(targets), lock=False, compute=False)
        dask.compute(writes, scheduler=here, callbacks=[] if in_task() else _callbacks(), **threads)
