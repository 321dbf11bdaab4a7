"""Let a task on a dask worker reuse the memory that it frees.

Dask starts its workers with a setting under which the GNU C library gives every freed array back to the system at once.
The margins make thousands of short-lived arrays, and so would spend half of their time on getting that memory again.
"""

import ctypes
import multiprocessing
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import Any

from xmaxid.guest import SharedContext

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # The numbers of these settings, in malloc.h.
_DASKS = {_TRIM_THRESHOLD: 65_536, _MMAP_THRESHOLD: 131_072}
_REUSING = {_TRIM_THRESHOLD: 2**26, _MMAP_THRESHOLD: 2**25}  # The most that the library itself would adjust them to.


@cache
def _library() -> Any:
    """The C library, if it has dask's setting. Any setting of the user's own is left alone."""
    if multiprocessing.parent_process() is None:  # A local cluster leaves the variable here too, to no effect.
        return None
    settings = {name: value for name, value in os.environ.items() if name.startswith(("MALLOC_", "GLIBC_TUNABLES"))}
    is_dasks = settings == {"MALLOC_TRIM_THRESHOLD_": str(_DASKS[_TRIM_THRESHOLD])}
    return ctypes.CDLL(None) if is_dasks and platform.libc_ver()[0] == "glibc" else None


@SharedContext
@contextmanager
def _reusing() -> Iterator[None]:
    for setting, value in _REUSING.items():
        _library().mallopt(setting, value)
    yield
    for setting, value in _DASKS.items():
        _library().mallopt(setting, value)
    _library().malloc_trim(0)


@contextmanager
def reusing_memory() -> Iterator[None]:
    """When the last such task of a process ends, its memory goes back, and dask's setting holds again."""
    with nullcontext() if _library() is None else _reusing:
        yield
