"""The files that lazy values still read from, which saving must not take away from under them."""

import gc
import os
from collections.abc import Iterable
from pathlib import Path, PurePath
from types import FunctionType, ModuleType
from typing import Any

import xarray as xr

from xmaxid.parallel.checksums import watched_arrays
from xmaxid.saving.whole_files import WriteError

_LONGEST_PATH = 4096


def refuse_input(variables: Iterable[xr.Variable], target: Path) -> None:
    """Refuse to replace what these variables, or any lazy model or answer of this process, still read from."""
    if not target.exists():
        return
    if _reads([variable.data for variable in variables if variable.chunks is not None], target):
        raise WriteError(
            f"{target} is an input: the result is lazy, and still reads from it. Choose another name, or call .load() "
            "on the result first."
        )
    if _reads(watched_arrays(), target):
        gc.collect()  # A model that is no longer in use may linger until then.
        if _reads(watched_arrays(), target):
            raise WriteError(
                f"{target} is an input: a lazy model or answer still reads from it. Choose another name, or first "
                "load or delete that model and its answers."
            )


def _reads(arrays: list[Any], target: Path) -> bool:
    """Whether the arrays' tasks name `target`, or a part of that store."""
    for path in filter(os.path.exists, _texts_in([array.dask for array in arrays])):
        source = Path(path).resolve()
        if any(map(target.samefile, (source, *source.parents))):
            return True
    return False


def _texts_in(graphs: list[Any]) -> set[str]:
    """All that could be a path. Each library keeps its own elsewhere, and dask nests and fuses the tasks."""
    texts, seen, waiting = set(), set(), list(graphs)
    while waiting:
        if id(item := waiting.pop()) in seen:
            continue
        seen.add(id(item))
        # Code and a cluster's futures lead to everything in the process.
        is_opaque = isinstance(item, type | ModuleType | FunctionType) or "distributed" in str(type(item).__module__)
        if isinstance(item, str | PurePath):
            texts.add(str(item))
        elif isinstance(item, xr.backends.FileManager):  # It also holds xarray's list of all open files.
            waiting.append(getattr(item, "_args", ()))
        elif not is_opaque:
            waiting += gc.get_referents(item)
    return {text for text in texts if len(text) <= _LONGEST_PATH and text.strip(".")}
