"""What runs inside a task, and how a job's tasks are stopped."""

import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

import dask
from dask.sizeof import sizeof

from xmaxid.errors import current_worker
from xmaxid.parallel.allocator import reusing_memory

_SECONDS_TO_TELL_WORKERS = 1.0
_thread = threading.local()
_abandoned_jobs: set[str] = set()

OnResult = Callable[[int, Any], object]


def in_task() -> bool:
    """Whether this thread is running one of our tasks, or any task of a cluster's worker."""
    return bool(getattr(_thread, "job", None)) or current_worker() is not None


def one_copy(value: Any) -> Any:
    """A lazy value that the tasks of a graph share. Dask neither searches nor hashes it."""
    return dask.delayed(Sealed(value), name=f"shared-{uuid.uuid4().hex}", traverse=False).value


class Sealed:
    """A value that dask passes on without searching it for keys and collections."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __sizeof__(self) -> int:  # A cluster weighs this before it moves a value.
        return int(sizeof(self.value))


def run(job: str, function: Callable[..., Any], item: Sealed, shared: Sealed) -> Any:
    before, _thread.job = getattr(_thread, "job", None), job
    try:
        with reusing_memory():
            return function(item.value, *shared.value)
    finally:
        _thread.job = before


def _abandon(job: str) -> None:
    """Make the job's running tasks end at their next step. Dask cannot stop a task that has started."""
    _abandoned_jobs.add(job)


def _abandon_on_workers(client: Any, job: str) -> None:
    """Tell every worker, without waiting long for one that is frozen or out of reach."""

    def tell() -> None:
        with suppress(Exception):  # The client may close first, and the job's own error is the one to show.
            client.run(_abandon, job, on_error="ignore")

    (telling := threading.Thread(target=tell, daemon=True)).start()
    telling.join(_SECONDS_TO_TELL_WORKERS)


def step(function: Callable[..., Any], item: Any, shared: tuple[Any, ...]) -> Any:
    if getattr(_thread, "job", None) in _abandoned_jobs:
        raise CancelledError
    return function(item, *shared)


def map_inline(items: Sequence[Any], function: Callable[..., Any], *shared: Any) -> list[Any]:
    return [step(function, item, shared) for item in items]


@contextmanager
def new_job(client: Any = None, futures: Sequence[Any] = ()) -> Iterator[str]:
    """A name for some tasks, which are all stopped on an error or Ctrl-C."""
    job = f"xmaxid-{uuid.uuid4().hex}"
    try:
        yield job
    except BaseException:
        _abandon(job)
        if client is not None and client.status == "running":
            for future in futures:
                future.release()  # `cancel` would also destroy the user's own results that have the same keys.
            _abandon_on_workers(client, job)
        raise
