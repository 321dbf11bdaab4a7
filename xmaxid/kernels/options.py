"""Every numba option. Kernels are serial and release the GIL; dask does the parallel work."""

import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from xmaxid.version import __version__

# No "nnan" or "ninf": NaN marks a gap, and kernels test for it.
_FAST = {"contract", "reassoc", "arcp", "nsz"}
_COMMON: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


@functools.cache
def _source(name: str) -> bytes:
    path = Path(__file__).with_name(f"{name}.py")
    return path.read_bytes() if path.is_file() else b""


@functools.cache
def _dependencies(name: str) -> frozenset[str]:
    """A kernel file and all that it imports. The text is searched, as an imported constant does not know its file."""
    statements = re.findall(rb"^ *(?:from|import) xmaxid\.kernels(?:\.(\w+)| import (\([^)]*|.*))", _source(name), re.M)
    words = {word.decode() for statement in statements for word in re.findall(rb"\w+", b" ".join(statement))}
    return frozenset({name}).union(*map(_dependencies, words - {name}))


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    # The name of the cache file holds a digest, as numba watches only the date and size of a function's own file.
    sources = map(_source, sorted(_dependencies(function.__module__.rpartition(".")[2])))
    function.__qualname__ += "_" + hashlib.sha256(b"".join([__version__.encode(), *sources])).hexdigest()[:8]
    try:
        return numba.njit(cache=True, **_COMMON, **options)(function)
    except RuntimeError:  # No folder is writable.
        return numba.njit(**_COMMON, **options)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, with strict arithmetic, cached on disk where that is possible."""
    return _compile(function)


def fast_kernel(function: Callable[..., Any]) -> Any:
    """As `kernel`, but sums may be reordered, so that loops vectorise."""
    return _compile(function, fastmath=_FAST)


def inline(function: Callable[..., Any]) -> Any:
    """A small function that the compiler merges into the kernels that call it."""
    return numba.njit(forceinline=True, fastmath={"contract"}, **_COMMON)(function)
