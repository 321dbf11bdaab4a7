"""Work on a `dask.distributed` cluster. Dask schedules it; this cuts it into tasks that dask shares out well."""

import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from typing import Any

import dask
from dask.utils import funcname

from xmaxid.parallel.jobs import OnResult, Sealed, cancelling_stranded, map_inline, new_job, run, step
from xmaxid.progress import progress_bar

# None of these changes a result, only how evenly the workers are loaded.
_MOST_UNQUEUED = 2  # Tasks for each thread. A cluster queues a larger group, and gives it out as workers fall idle.
_ITEMS_PER_TASK = 16
_SPARE_SHARE, _MOST_SPARE_ITEMS = 1 / 3, 64
_GROWTH_TO_DEAL_AGAIN = 1.5


def _keep(sealed: Sealed) -> Sealed:
    return sealed


@contextmanager
def _sending_data() -> Iterator[None]:
    """Data that exist only in this process must travel in the graph, and dask's advice against that cannot be taken."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield


def _keys(function: Callable[..., Any], positions: Iterable[int]) -> list[tuple[str, int]]:
    """Keys of a new group. A cluster decides by a group's size where its tasks go, and times them by their name."""
    group = f"{funcname(function).strip('_<>')}-{uuid.uuid4().hex}"
    return [(group, at) for at in positions]


def _threads(client: Any) -> list[str | None]:
    """The worker of each thread, with the workers taking turns. They may be yet to start."""
    workers = client.nthreads()
    turns = range(max(workers.values(), default=0))
    return [name for turn in turns for name in workers if turn < workers[name]] or [None]


def _is_queued(tasks: int, threads: Sequence[Any]) -> bool:
    return tasks > _MOST_UNQUEUED * len(threads)


def _preferring(worker: str | None) -> dict[str, Any]:
    return {"workers": worker, "allow_other_workers": worker is not None}


@_sending_data()
def _place(client: Any, value: Any, worker: str | None = None) -> Any:
    """Put a value on the cluster as a task's result. Unlike scattered data, that is remade if its worker dies."""
    return client.submit(_keep, Sealed(value), key=_keys(_keep, [0])[0], **_preferring(worker))


def _by_worker(workers: Sequence[str | None], tasks: Iterable[Any]) -> dict[str | None, list[Any]]:
    """The tasks of each worker, when they go to `workers` in turn."""
    shares: dict[str | None, list[Any]] = {}
    for at, task in enumerate(tasks):
        shares.setdefault(workers[at % len(workers)], []).append(task)
    return shares


def _shares(client: Any, count: int) -> dict[str | None, list[int]]:
    """The tasks to suggest to each worker. Dask would send all of a small group to the one that holds their input."""
    threads = _threads(client)
    return _by_worker([None] if _is_queued(count, threads) else threads, range(count))


def map_on_cluster(client: Any, function: Any, items: Sequence[Any], shared: Any, on_result: OnResult) -> None:
    from distributed import as_completed

    placed, keys = _place(client, shared) if shared else Sealed(()), _keys(function, range(len(items)))
    futures: list[Any] = []

    @_sending_data()
    def submit(share: list[int], worker: str | None) -> list[Any]:
        own, names = [Sealed(items[at]) for at in share], [keys[at] for at in share]
        task = partial(run, job, function)
        futures.extend(client.map(task, own, shared=placed, key=names, pure=False, **_preferring(worker)))
        return futures[-len(share) :]

    with new_job(client, futures) as job:
        by_worker = {worker: submit(share, worker) for worker, share in _shares(client, len(items)).items()}
        with cancelling_stranded(client, by_worker) as stranded:
            for future in (ended := as_completed(futures, loop=client.loop)):
                at = future.key[1]
                try:
                    result = future.result()
                except CancelledError:
                    if future.key not in stranded:
                        raise
                    (keys[at],) = _keys(function, [at])
                    ended.update(submit([at], None))
                else:
                    on_result(at, result)


def _one_of(items: Sequence[Any], at: int, function: Callable[..., Any], *shared: Any) -> Any:
    return step(function, items[at], shared)


def _wait(client: Any, futures: Sequence[Any], advance: Callable[[int], object] = lambda steps: None) -> None:
    """Wait for all, or raise the first error. Waiting in `gather` would log a traceback for each cancelled future."""
    from distributed import as_completed

    for future in as_completed(futures, loop=client.loop):
        if future.status != "finished":
            future.result()
        advance(1)


class OnCluster:
    """Items that stay on the workers. They are dealt again only if the cluster grows much, or loses their worker.

    Most are dealt out evenly, in tasks long enough to repay a cluster's overhead. Cores differ in speed, and the
    fastest would then wait for the slowest at every call. So the last items are spare: each worker fetches a copy, and
    dask gives them one by one to whichever is free.
    """

    def __init__(self, client: Any, items: Sequence[Any]) -> None:
        self._client, self._items = client, items
        self._deal(_threads(client))

    def _deal(self, threads: list[str | None]) -> None:
        client, items = self._client, self._items
        spare = min(round(_SPARE_SHARE * len(items)), _MOST_SPARE_ITEMS)
        self._dealt = dealt = len(items) - (spare if len(threads) > 1 and _is_queued(spare, threads) else 0)
        tasks = min(len(threads) * -(-dealt // (len(threads) * _ITEMS_PER_TASK)), dealt)
        self._dealt_to, self._homes = threads, [threads[at % len(threads)] for at in range(tasks)]
        self._groups = [self._place_group(at) for at in range(tasks)]
        self._spare = _place(client, items[dealt:]) if dealt < len(items) else None

    def _place_group(self, at: int) -> Any:
        return _place(self._client, self._items[at : self._dealt : len(self._homes)], self._homes[at])

    def _follow_cluster(self, threads: list[str | None]) -> None:
        if len(threads) >= _GROWTH_TO_DEAL_AGAIN * max(len(self._dealt_to), 1):
            self._deal(threads)
        gone = set(self._homes) - {None, *threads}
        for at, home in enumerate(self._homes):
            if home in gone:
                self._homes[at] = None  # No new home, so that dask can give up on an item that kills every worker.
                self._groups[at] = self._place_group(at)

    def map(self, function: Callable[..., Any], shared: tuple[Any, ...]) -> list[Any]:
        parts = None
        while parts is None:
            self._follow_cluster(threads := _threads(self._client))
            parts = self._try_map(function, shared)
        present = set(threads)
        self._dealt_to = [worker for worker in self._dealt_to if worker in present]  # A replacement is then growth.
        tasks = len(self._groups)
        return [*(parts[at % tasks][at // tasks] for at in range(self._dealt)), *parts[tasks:]]

    def _try_map(self, function: Callable[..., Any], shared: tuple[Any, ...]) -> list[Any] | None:
        """The results of the groups and then of the spare items, or None if a group has lost its worker."""
        client = self._client
        futures: list[Any] = []
        stranded: set[Any] = set()
        try:
            with new_job(client, futures) as job:
                task = partial(run, job, map_inline, shared=Sealed((function, *shared)))
                futures += client.map(task, self._groups, key=_keys(function, range(len(self._groups))), pure=False)
                by_worker = _by_worker(self._homes, futures)
                if spare := [Sealed((at, function, *shared)) for at in range(len(self._items) - self._dealt)]:
                    task, keys = partial(run, job, _one_of), _keys(_one_of, range(len(spare)))
                    futures += client.map(task, [self._spare] * len(spare), spare, key=keys, pure=False)
                with cancelling_stranded(client, by_worker) as stranded:
                    _wait(client, futures)
                    return list(client.gather(futures))
        except CancelledError:
            if not stranded:
                raise
        return None


def compute_on_cluster(client: Any, lazy: tuple[Any, ...], label: str, progress: bool | None) -> tuple[Any, ...]:
    from distributed import futures_of

    with _sending_data():
        persisted = dask.persist(*lazy)
    futures = futures_of([value for value in persisted if dask.is_dask_collection(value)])
    with new_job(client, futures), progress_bar(label, len(futures), progress) as advance:
        _wait(client, futures, advance)
        return dask.compute(*persisted)
