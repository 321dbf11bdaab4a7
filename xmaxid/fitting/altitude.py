"""`alt` for data that have none, from the packaged elevation."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from xmaxid import catalog
from xmaxid.labelled.coordinates import altitude_name, unwrap
from xmaxid.labelled.layout import Layout, sites_of

_SOURCE = "the packaged elevation: the mean height of the land in the quarter-degree cell of each site, and 0 at sea"


def with_altitude(data: xr.Dataset, layout: Layout, names: Iterable[str]) -> xr.Dataset:
    """The data with the coordinate `alt`, if it is among `names` and they have no altitude under any name."""
    if "alt" not in names or "alt" in data.variables or altitude_name(data.coords.variables) or not layout.is_spherical:
        return data
    frame = layout.frame(data)
    sites, elevation = sites_of(data.variables, layout.position, frame), catalog.load("elevation")
    lon, lat = (xr.Variable("site", np.nan_to_num(axis)) for axis in (unwrap(sites.x, 0), sites.y))
    heights = np.nan_to_num(elevation.sel(lon=lon, lat=lat, method="nearest").values.astype(float))
    attrs = {"standard_name": "surface_altitude", "long_name": "altitude", "units": "m", "source": _SOURCE}
    return data.assign_coords(alt=frame.variable(heights + 0 * (sites.x + sites.y), attrs))


def altitude_notes(data: xr.Dataset) -> list[str]:
    """Where `alt` came from, if not from the user."""
    is_packaged = "alt" in data.coords and data["alt"].attrs.get("source") == _SOURCE
    return [f"The data have no altitude, so alt is {_SOURCE}."] if is_packaged else []
