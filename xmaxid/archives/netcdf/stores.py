"""Open a netCDF file or a Zarr store, and read its values lazily."""

import math
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import xarray as xr

from xmaxid.archives.netcdf.truncation import declared_size
from xmaxid.archives.sources import Source
from xmaxid.arrays import Array
from xmaxid.errors import InputError, warn

CLASSIC, HDF5 = (b"CDF\x01", b"CDF\x02", b"CDF\x05"), b"\x89HDF"
CHUNK_SIZE = 4_000_000
"""One chunk holds about this many values: 32 MB in double precision, so that many fit in memory at once."""


class _NetCDFFile(xr.backends.NetCDF4DataStore):
    """Unlike its parent, it can be referred to weakly."""


_IN_USE: WeakValueDictionary[tuple[Path, int, int, int], _NetCDFFile] = WeakValueDictionary()


def _netcdf_file(path: Path) -> _NetCDFFile:
    """One handle for all arrays of a file: the netCDF library crashes if a file with text has two, and one closes."""
    path, status = path.resolve(), path.stat()
    key = path, status.st_ino, status.st_mtime_ns, status.st_size
    if (file := _IN_USE.get(key)) is None:
        file = _IN_USE[key] = _NetCDFFile.open(str(path))
    return file


def open_store(source: Source) -> xr.Dataset:
    """The data set with values unpacked and times left as numbers. Nothing large is read."""
    path = source.on_disk()
    with reading(str(source)), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(multiple fill values|consolidated metadata)")
        if source.head.startswith(CLASSIC) and declared_size(path) > path.stat().st_size:
            raise EOFError(f"it has {path.stat().st_size} of {declared_size(path)} bytes")
        if source.is_store:
            stored = xr.open_dataset(path, engine="zarr", decode_cf=False, cache=False)
        else:
            stored = xr.open_dataset(_netcdf_file(path), engine="store", decode_cf=False, cache=False)
        for variable in stored.variables.values():
            _declare_default_fill(variable)
        return xr.decode_cf(stored, decode_times=False, decode_timedelta=False)


def _declare_default_fill(variable: xr.Variable) -> None:
    """What was never written holds netCDF's default, which would look like a measurement once it is unpacked."""
    is_packed = variable.dtype.kind == "i" and {"scale_factor", "add_offset"} & set(variable.attrs)
    if is_packed and variable.dtype.itemsize > 1 and not {"_FillValue", "missing_value"} & set(variable.attrs):
        variable.attrs["_FillValue"] = variable.dtype.type(np.iinfo(variable.dtype).min + 1)


def within_valid_range(values: Array, variable: xr.Variable, where: str) -> Array:
    """The values of a variable, with NaN and a warning for those that its attributes declare invalid."""
    low, high = _valid_range(variable)
    if not np.isfinite([low, high]).any() or not (outside := (values < low) | (values > high)).any():
        return values
    warn(
        f"{where} declares that only values from {low:g} to {high:g} are valid, so others are left out. If that is "
        "wrong, remove its attributes valid_range, valid_min and valid_max."
    )
    return np.where(outside, np.nan, values)


def _valid_range(variable: xr.Variable) -> tuple[float, float]:
    """The limits in unpacked units. Those of packed values count only in the packed type, as CF has them."""
    attrs, packing = variable.attrs, variable.encoding
    limits = attrs.get("valid_range", (attrs.get("valid_min"), attrs.get("valid_max")))
    if np.shape(limits) != (2,) or "_Unsigned" in packing:
        return -np.inf, np.inf
    is_packed = "scale_factor" in packing or "add_offset" in packing
    ends = []
    for limit, side in zip(map(np.asarray, limits), (-1, 1), strict=True):
        counts = limit.dtype.kind in "iuf" and (not is_packed or limit.dtype == packing.get("dtype"))
        # A value on the limit stays valid: allow half a step of packing, or the rounding of single precision.
        rounding = 0.5 if is_packed and limit.dtype.kind != "f" else 1e-6 * abs(float(limit)) if counts else 0
        end = float(limit) + side * rounding if counts else side * np.inf
        ends.append(end * float(packing.get("scale_factor", 1)) + float(packing.get("add_offset", 0)))
    return min(ends), max(ends)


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
        self.shape, self.ndim = variable.shape, variable.ndim
        has_limits = np.isfinite(_valid_range(variable)).any()
        self.dtype = np.dtype(float) if variable.dtype.kind != "f" and has_limits else variable.dtype

    def __getitem__(self, key: Any) -> Array:
        with reading(self.where):
            values = within_valid_range(self.variable[key].values, self.variable, self.where)
        return values.astype(self.dtype, copy=False)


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
