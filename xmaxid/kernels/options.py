"""Every numba option. Kernels are serial and release the GIL; dask does the parallel work."""

import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
from numba.core.codegen import get_host_cpu_features

from xmaxid.version import __version__

# No "nnan" or "ninf": NaN marks a gap, and kernels test for it.
_FAST = {"contract", "reassoc", "arcp", "nsz"}
_JIT = functools.partial(numba.njit, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
_PACKAGE = "xmaxid.kernels"
_IMPORT = re.compile(r"^ *(?:from|import) (xmaxid\.kernels[\w.]*)(?: import (\([^)]*|.*))?", re.MULTILINE)


@functools.cache
def _source(module: str) -> str:
    """The text of a module of this package, in any of its folders. A name that is no module has none."""
    path = Path(__file__).parent.joinpath(*module.removeprefix(_PACKAGE).split("."))
    files = (path.with_suffix(".py"), path / "__init__.py")
    return next((file.read_text("utf-8") for file in files if file.is_file()), "")


@functools.cache
def _with_imports(module: str) -> frozenset[str]:
    """A module and all that it imports. The text is searched, as an imported constant does not know its file."""
    found, waiting = set(), {module}
    while waiting:
        found.add(current := waiting.pop())
        for parent, names in _IMPORT.findall(_source(current)):
            waiting |= {parent, *(f"{parent}.{name}" for name in re.findall(r"\w+", names))} - found
    return frozenset(found)


@functools.cache
def _processor() -> str:
    """The processor that numba compiles for. Two types that share a cache would else race for one file name."""
    features = numba.config.CPU_FEATURES
    name = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    return f"{name} {get_host_cpu_features() if features is None else features}"


def _compile(function: Callable[..., Any], compiler: Callable[..., Any] = _JIT, **options: Any) -> Any:
    # The name of the cache file holds a digest, as numba watches only the date and size of a function's own file.
    sources = map(_source, sorted(_with_imports(function.__module__) | {__name__}))
    function.__qualname__ += (
        "_" + hashlib.sha256("".join([__version__, _processor(), *sources]).encode()).hexdigest()[:8]
    )
    try:
        return compiler(cache=True, **options)(function)
    except RuntimeError:  # No folder is writable.
        return compiler(**options)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, with strict arithmetic, cached on disk where that is possible."""
    return _compile(function)


def fast_kernel(function: Callable[..., Any]) -> Any:
    """As `kernel`, but sums may be reordered, so that loops vectorise."""
    return _compile(function, fastmath=_FAST)


def callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compile now, as an argument for kernels. They call it by its address, so their own cache does not hang on it."""
    return _compile(function, functools.partial(numba.cfunc, signature, error_model="numpy"), fastmath={"contract"})


def inline(function: Callable[..., Any]) -> Any:
    """A small function that the compiler merges into the kernels that call it."""
    return _JIT(forceinline=True, fastmath={"contract"})(function)
