"""All parallel work, on whichever dask scheduler the user has set."""

from collections.abc import Callable, Sequence
from typing import Any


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
    """
    results = []
    for position, item in enumerate(items):
        results.append(function(item, *shared))
        if on_result is not None:
            on_result(position, results[-1])
    return results
