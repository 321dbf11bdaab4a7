"""Open a netCDF file or a Zarr store, and read its values lazily."""

import errno
import math
import os
import uuid
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.archives.netcdf.truncation import declared_size
from xmaxid.archives.sources import Source, reading
from xmaxid.arrays import Array
from xmaxid.guest import ignored
from xmaxid.labelled.validity import Validity
from xmaxid.saving.netcdf_lock import NETCDF_LOCK

CLASSIC, HDF5 = (b"CDF\x01", b"CDF\x02", b"CDF\x05"), b"\x89HDF"
STORE = "xmaxid_store"
"""The key in a variable's encoding for the path of its Zarr store."""
CHUNK_SIZE = 4_000_000
"""One chunk holds about this many values: 32 MB in double precision, so that many fit in memory at once."""


def _netcdf_file(path: Path) -> xr.backends.NetCDF4DataStore:
    """One handle for all arrays of a file: the netCDF library crashes if a file with text has two, and one closes."""
    import netCDF4

    path, status = path.resolve(), path.stat()
    version = status.st_ino, status.st_mtime_ns, status.st_size
    opener: Any = netCDF4.Dataset
    handle = xr.backends.CachingFileManager(opener, str(path), mode="r", lock=NETCDF_LOCK, manager_id=version)
    return xr.backends.NetCDF4DataStore(handle, mode="r", lock=NETCDF_LOCK)


def open_store(source: Source) -> xr.Dataset:
    """The data set with values unpacked and times left as numbers. Nothing large is read."""
    path = source.on_disk()
    with reading(source), ignored("multiple fill values|consolidated metadata"), NETCDF_LOCK:
        if source.is_store:
            stored = xr.open_dataset(path, engine="zarr", decode_cf=False, cache=False)
        else:
            with path.open("rb") as file:
                if (declared := declared_size(file)) > path.stat().st_size:
                    raise EOFError(f"it has {path.stat().st_size} of {declared} bytes")
            stored = xr.open_dataset(_netcdf_file(path), engine="store", decode_cf=False, cache=False)
        for variable in stored.variables.values():
            if "_Unsigned" in variable.attrs:  # xarray passes over "True".
                variable.attrs["_Unsigned"] = str(variable.attrs["_Unsigned"]).lower()
            if source.is_store:
                variable.encoding[STORE] = str(path)
        return xr.decode_cf(stored, decode_times=False, decode_timedelta=False)


class _StoredValues:
    """Values on disk, for dask. Damage that shows only on reading is reported with the file's name."""

    def __init__(self, variable: xr.Variable, where: str, validity: Validity | None) -> None:
        self.variable, self.where, self.validity = variable, where, validity
        self.shape, self.ndim = variable.shape, variable.ndim
        self.dtype = np.dtype(float) if variable.dtype.kind != "f" and validity else variable.dtype

    def __getitem__(self, key: Any) -> Array:
        with reading(self.where):
            if (store := self.variable.encoding.get(STORE)) and not os.path.exists(store):
                raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT))  # Zarr would give its fill value.
            values = self.variable[key].values
        return (self.validity.mask(values, self.where) if self.validity else values).astype(self.dtype, copy=False)


def lazy_values(variable: xr.Variable, where: str, keep_integers: bool = False) -> Any:
    """A dask array of a variable that is still on disk, with NaN for what it declares invalid."""
    validity = None if keep_integers and variable.dtype.kind != "f" else Validity.of(variable)
    return as_dask(_StoredValues(variable, where, validity), _chunks(variable))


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
