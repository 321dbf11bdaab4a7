"""Open a netCDF file or a Zarr store, and read its values lazily."""

import math
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.archives.classic import declared_size
from xmaxid.archives.sources import Source
from xmaxid.arrays import Array
from xmaxid.errors import InputError

CLASSIC, HDF5 = (b"CDF\x01", b"CDF\x02", b"CDF\x05"), b"\x89HDF"
CHUNK_SIZE = 4_000_000
"""About how many values one chunk holds."""


def is_store(source: Source) -> bool:
    """Whether a source is netCDF or Zarr."""
    return source.is_store or source.head.startswith((*CLASSIC, HDF5))


def open_store(source: Source) -> xr.Dataset:
    """The data set with values unpacked and times left as numbers. Nothing large is read."""
    path = source.on_disk()
    with reading(str(source)), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(multiple fill values|consolidated metadata)")
        if source.head.startswith(CLASSIC) and declared_size(path) > path.stat().st_size:
            raise EOFError(f"it has {path.stat().st_size} of {declared_size(path)} bytes")
        engine = "zarr" if source.is_store else "netcdf4"
        return xr.open_dataset(path, engine=engine, decode_times=False, decode_timedelta=False, cache=False)


@contextmanager
def reading(where: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into one message."""
    try:
        yield
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:
        reason = str(getattr(error, "strerror", None) or error).partition("\n")[0]
        raise InputError(f"{where} is truncated or damaged ({reason}). Fetch or write it again.") from error


class _StoredValues:
    """Values on disk, for dask. Damage that shows only on reading is reported with the file's name."""

    def __init__(self, variable: xr.Variable, where: str) -> None:
        self.variable, self.where = variable, where
        self.shape, self.dtype, self.ndim = variable.shape, variable.dtype, variable.ndim

    def __getitem__(self, key: Any) -> Array:
        with reading(self.where):
            return self.variable[key].values


def lazy_values(variable: xr.Variable, where: str) -> Any:
    """A dask array of a variable that is still on disk."""
    return as_dask(_StoredValues(variable, where), _chunks(variable))


def as_dask(values: Any, chunks: tuple[int, ...]) -> Any:
    """A dask array over anything that can be sliced, without reading it to make a name."""
    import dask.array

    meta = np.empty((0,) * values.ndim, values.dtype)
    return dask.array.from_array(values, chunks, name=f"archive-{uuid.uuid4().hex}", meta=meta, fancy=False)


def _chunks(variable: xr.Variable) -> tuple[int, ...]:
    """Whole multiples of the chunks on disk, grown along the last dimension first, where values lie together."""
    stored = variable.encoding.get("preferred_chunks", {})
    chunks = [max(min(stored.get(dim, 1), size), 1) for dim, size in variable.sizes.items()]
    for axis in reversed(range(variable.ndim)):
        room = max(CHUNK_SIZE // math.prod(chunks), 1)
        chunks[axis] = max(min(chunks[axis] * room, variable.shape[axis]), 1)
    return tuple(chunks)
