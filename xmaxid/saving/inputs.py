"""The files that lazy values still read from, which saving must not take away from under them."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import xarray as xr

from xmaxid.saving.whole_files import WriteError


def release(result: xr.Dataset | xr.DataArray | xr.DataTree, target: Path) -> None:
    """Make sure that `result` no longer needs the file at `target`, which is about to be replaced.

    A reopened model is read into memory. The input of a dask computation would be lost, so that is refused.
    """
    if not target.exists():
        return
    for variable in _variables(result):
        if variable.chunks is None:
            variable.load()
        elif any(os.path.exists(path) and target.samefile(path) for path in _files_behind(variable.data)):
            raise WriteError(
                f"{target} is an input: the result is lazy, and still reads from it. Choose another name or, to "
                "replace the input, call .load() on the result first."
            )


def _variables(result: xr.Dataset | xr.DataArray | xr.DataTree) -> list[xr.Variable]:
    if isinstance(result, xr.DataArray):
        return [result.variable, *result.coords.variables.values()]
    nodes = result.subtree if isinstance(result, xr.DataTree) else [result]
    return [variable for node in nodes for variable in node.variables.values()]


def _files_behind(array: Any) -> Iterator[str | os.PathLike[str]]:
    """Dask keeps what it reads from in layers called "original". Arithmetic drops xarray's own note of the source."""
    for name, layer in array.dask.layers.items():
        for stored in layer.values() if str(name).startswith("original-") else ():
            stored = stored.variable._data if hasattr(stored, "variable") else stored  # That of `open_archive`.
            while hasattr(stored, "array"):  # The wrappers that index and decode.
                stored = stored.array
            for place in ("datastore._filename", "datastore.ds.filename", "_array.store.root"):  # HDF5, SciPy, Zarr.
                if isinstance(path := _attribute(stored, place), str | os.PathLike):
                    yield path


def _attribute(owner: Any, dotted: str) -> Any:
    for name in dotted.split("."):
        owner = getattr(owner, name, None)
    return owner
