"""The data sets that xmaxid knows by name."""

from importlib.resources import files

import xarray as xr


def load(name: str) -> xr.DataArray:
    """Load a packaged data set."""
    return xr.load_dataarray(str(files("xmaxid.data_catalog") / f"{name}.nc"), engine="netcdf4")
