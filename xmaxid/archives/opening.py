"""Open any archive as one lazy DataArray."""

from contextlib import ExitStack

import xarray as xr

from xmaxid.archives import netcdf
from xmaxid.archives.options import Options
from xmaxid.archives.sources import Paths, find_sources


def open_archive(paths: Paths, *, variable: str | None = None, stations: Paths | None = None) -> xr.DataArray:
    """Open netCDF or Zarr."""
    with ExitStack() as stack:
        return netcdf.read(find_sources(paths, stack), Options(variable))
