"""Progress bars, in a terminal and in Jupyter.

`dask.config.set({"xmaxid.progress": False})`, or `DASK_XMAXID__PROGRESS=False` in the environment, silences every bar
that was not asked for with `progress=True`.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import dask

from xmaxid.guest import ignored

DELAY = 2.0
"""Seconds of work before an automatic bar appears."""


def is_watched() -> bool:
    """Whether this runs in a terminal or a notebook."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def progress_bar(
    label: str, total: int | None, progress: bool | None, unit: str | None = None
) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances a bar by a number of steps.

    `unit` names the steps, such as "fields". Without one they mean nothing to a user, and the bar shows only the share
    that is done. With `progress=None` the bar appears only after a delay, and only in a terminal or a notebook.
    """
    if progress is None:
        progress = dask.config.get("xmaxid.progress", None)
    automatic = progress is None
    if not (is_watched() if automatic else progress):
        yield lambda steps: None
        return
    with ignored("IProgress not found"):  # Without widgets, a notebook gets a text bar.
        from tqdm.auto import tqdm

    if total is None:
        layout = "{desc}: {n:,} " + (unit or "steps") + " in {elapsed}"
    else:
        layout = "{l_bar}{bar}| " + ("{n:,} of {total:,} " + unit + ", " if unit else "") + "{remaining} left"
    with tqdm(desc=label, total=total, bar_format=layout, delay=DELAY if automatic else 0, leave=not automatic) as bar:
        yield bar.update
