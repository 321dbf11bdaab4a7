"""Work on a `dask.distributed` cluster. Dask decides where each task runs, and repeats those of a lost worker."""

import pickle
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import dask
from dask.core import flatten
from dask.utils import funcname

from xmaxid.errors import WARNINGS_TOPIC, warn
from xmaxid.guest import ignored
from xmaxid.parallel.jobs import OnResult, Sealed, map_inline, new_job, run
from xmaxid.progress import progress_bar

# Dask runs a group of up to so many tasks a thread where their input is, on one worker. So each carries its own copy.
_MOST_UNQUEUED = 2
_TASKS_A_THREAD = 4  # Placed items share at most so many tasks, to repay their overhead. It changes no result.


def _keep(sealed: Sealed) -> Sealed:
    return sealed


def _sending_data() -> Any:
    """Data that exist only in this process must travel in the graph, and dask's advice against that cannot be taken."""
    return ignored("Sending large graph")


def _keys(function: Callable[..., Any], positions: Iterable[int]) -> list[tuple[str, int]]:
    """Keys of a new group. A cluster decides by a group's size where its tasks go, and times them by their name."""
    group = f"{funcname(function).strip('_<>')}-{uuid.uuid4().hex}"
    return [(group, at) for at in positions]


def _threads(client: Any) -> int:
    """Those of all workers, which may be yet to start."""
    return max(int(sum(client.nthreads().values())), 1)


@_sending_data()
def _place(client: Any, values: Sequence[Any]) -> list[Any]:
    """Put values on the cluster as the results of tasks. Unlike scattered data, those are remade if a worker dies."""
    return list(client.map(_keep, [Sealed(value) for value in values], key=_keys(_keep, range(len(values)))))


def _wait(client: Any, futures: Sequence[Any], advance: Callable[[int], object] = lambda steps: None) -> None:
    """Wait for all, or raise the first error. Waiting in `gather` would log a traceback for each cancelled future."""
    from distributed import as_completed

    for future in as_completed(futures, loop=client.loop):
        if future.status != "finished":
            future.result()
        advance(1)


def map_on_cluster(client: Any, function: Any, items: Sequence[Any], shared: Any, on_result: OnResult) -> None:
    from distributed import as_completed

    sealed, keys = [Sealed(item) for item in items], _keys(function, range(len(items)))
    futures: list[Any] = []
    with new_job(client, futures) as job:
        task = partial(run, job, function)
        with _sending_data():
            if shared and len(items) > _MOST_UNQUEUED * _threads(client):
                futures += client.map(task, sealed, shared=_place(client, [shared])[0], key=keys, pure=False)
            else:
                futures += client.map(partial(task, shared=Sealed(shared)), sealed, key=keys, pure=False)
        for future in as_completed(futures, loop=client.loop):
            on_result(future.key[1], future.result())


class OnCluster:
    """Items that stay on the workers, in groups of one task each."""

    def __init__(self, client: Any, items: Sequence[Any]) -> None:
        tasks = min(len(items), _TASKS_A_THREAD * _threads(client))
        self._client, self._count = client, len(items)
        self._groups = _place(client, [items[at::tasks] for at in range(tasks)])

    def map(self, function: Callable[..., Any], shared: tuple[Any, ...]) -> list[Any]:
        client, tasks = self._client, len(self._groups)
        futures: list[Any] = []
        with new_job(client, futures) as job:
            task = partial(run, job, map_inline, shared=Sealed((function, *shared)))
            futures += client.map(task, self._groups, key=_keys(function, range(tasks)), pure=False)
            _wait(client, futures)
            parts = client.gather(futures)
        return [parts[at % tasks][at // tasks] for at in range(self._count)]


def compute_on_cluster(client: Any, lazy: tuple[Any, ...], label: str, progress: bool | None) -> tuple[Any, ...]:
    from distributed import futures_of

    futures: list[Any] = []
    with new_job(client, futures) as job:
        with _sending_data(), dask.annotate(**{WARNINGS_TOPIC: job}):
            persisted = dask.persist(*lazy)
        futures += futures_of([value for value in persisted if dask.is_dask_collection(value)])
        with progress_bar(label, len(futures), progress, "chunks") as advance:
            _wait(client, futures, advance)
        for _, logged in client.get_events(WARNINGS_TOPIC):
            if logged["job"] == job:
                warn(*pickle.loads(logged["parts"]))
        return dask.compute(*persisted)


def store_from_cluster(client: Any, sources: Sequence[Any], targets: Sequence[Any]) -> None:
    """Fetch each block as it is finished, write it, and let the workers forget it."""
    from dask.array.core import slices_from_chunks
    from distributed import as_completed, futures_of

    with _sending_data():
        arrays = client.persist(list(sources))
    places = defaultdict(list)  # Equal arrays share their blocks.
    for array, target in zip(arrays, targets, strict=True):
        for key, at in zip(flatten(array.__dask_keys__()), slices_from_chunks(array.chunks), strict=True):
            places[key].append((target, at))
    futures = {future.key: future for future in futures_of(arrays)}
    waiting = [futures[key] for key in places]
    with new_job(client, waiting):
        for future in as_completed(waiting, loop=client.loop):
            block = future.result()
            for target, at in places[future.key]:
                target[at] = block
            future.release()
