"""The lock under which the netCDF library is called. That library crashes Python if two threads are in it."""

import threading

from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK


class _Lock(threading.local):
    """xarray's own lock, which a thread that holds it may take again.

    xarray takes it for values, but not for names and attributes. So we hold it for the whole of opening a file, and
    give it to xarray as `lock=`.
    """

    depth = 0

    def acquire(self, blocking: bool = True) -> bool:
        if not self.depth and not NETCDF4_PYTHON_LOCK.acquire(blocking):
            return False
        self.depth += 1
        return True

    __enter__ = acquire

    def release(self, *_: object) -> None:
        self.depth -= 1
        if not self.depth:
            NETCDF4_PYTHON_LOCK.release()

    __exit__ = release

    def __reduce__(self) -> str:  # A worker uses its own.
        return "NETCDF_LOCK"


NETCDF_LOCK = _Lock()
