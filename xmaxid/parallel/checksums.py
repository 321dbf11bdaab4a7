"""Lazy values that refuse to be computed once their source has changed."""

import uuid
import zlib
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from xmaxid.arrays import Array
from xmaxid.errors import InputError
from xmaxid.parallel import compute

_NAME = "unchanged"


class _Checksums:
    """One for each block. It lives as long as any graph that checks them."""

    def __init__(self, sums: Array) -> None:
        self.sums = sums

    def checked(self, block: Array, block_id: tuple[int, ...]) -> Array:
        if _checksum(block).item() != self.sums[block_id]:
            raise InputError(
                "The maxima changed after the fit, and this lazy model or answer still reads them, so its numbers "
                "would be false. Put back the file that was fitted, or fit again."
            )
        return block


_sources: WeakKeyDictionary[_Checksums, Any] = WeakKeyDictionary()


def _checksum(block: Array) -> Array:
    return np.full((1,) * block.ndim, zlib.crc32(np.ascontiguousarray(block).data), np.int64)


def watched(array: Any) -> Any:
    """The same dask array, whose blocks are read now, and compared with that whenever they are read again."""
    sums = array.map_blocks(_checksum, chunks=(1,) * array.ndim, meta=np.empty((0,) * array.ndim, np.int64))
    checksums = _Checksums(compute(sums, progress=False)[0])
    _sources[checksums] = array
    return array.map_blocks(checksums.checked, name=f"{_NAME}-{uuid.uuid4().hex}", meta=array._meta)


def is_watched(array: Any) -> bool:
    return any(str(name).startswith(f"{_NAME}-") for name in array.dask.layers)


def watched_arrays() -> list[Any]:
    """The arrays that some lazy model or answer still reads."""
    return [_sources[checksums] for reference in _sources.keyrefs() if (checksums := reference()) is not None]
