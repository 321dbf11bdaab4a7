"""Every numba option. Kernels are serial and release the GIL; dask does the parallel work."""

import functools
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

# No "nnan" or "ninf": NaN marks a gap, and kernels test for it.
_FAST = {"contract", "reassoc", "arcp", "nsz"}
_COMMON = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def _kernel_imports(module: str, found: set[str]) -> set[str]:
    for value in list(vars(sys.modules[module]).values()):
        name = getattr(value, "__module__", None) or getattr(value, "__name__", None)
        if isinstance(name, str) and name.startswith("xmaxid.kernels.") and name not in found:
            found.add(name)
            _kernel_imports(name, found)
    return found


@functools.cache
def _imported_sources(module: str) -> str:
    """A digest of the kernel files that a module imports: numba's cache watches only a function's own file."""
    names = sorted(_kernel_imports(module, {module}) - {module})
    return hashlib.sha256(b"".join(Path(str(sys.modules[n].__file__)).read_bytes() for n in names)).hexdigest()[:8]


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    function.__qualname__ += "_" + _imported_sources(function.__module__)  # Names the cache file.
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
