"""Altitudes for sites and places that have none, where a model uses them though the user never asked for that."""

from contextlib import suppress
from functools import cache

import numpy as np
import xarray as xr

from xmaxid import catalog
from xmaxid.arrays import Floats
from xmaxid.errors import InputError
from xmaxid.geometry.neighbours import nearby_median, site_at
from xmaxid.geometry.sites import Sites
from xmaxid.labelled.coordinates import altitude_name, unwrap
from xmaxid.units.conversion import in_units


@cache
def packaged_elevation() -> xr.DataArray:
    """Read once, as one question may look up places in it twenty times. It is shared, so it must not be changed."""
    return catalog.load("elevation")


def elevation_at(sites: Sites) -> xr.Variable:
    """The packaged elevation of the cell that each site is in. It is NaN at sea."""
    lon, lat = xr.Variable("site", unwrap(sites.x, 0)), xr.Variable("site", sites.y)
    return packaged_elevation().sel(lon=lon, lat=lat, method="nearest").variable


def guessed_heights(sites: Sites, heights: Floats, units: str | None, places: Sites) -> Floats:
    """The altitudes of `places`, from those of the `sites`, which are NaN where they are not known.

    A place at a site has its height. Another has the packaged elevation if that tells the sites' heights better than
    their median does, which it does not if they were rescaled. Otherwise it has the height of the nearest sites.
    """
    known = np.flatnonzero(np.isfinite(heights + sites.x + sites.y))
    sites, heights = sites.take(known), heights[known]
    guesses = nearby_median(sites, heights, places)
    between = np.flatnonzero(np.isfinite(guesses) & (site_at(sites, places) < 0))
    if sites.spherical and between.size:
        with suppress(InputError):  # The heights are in no unit of length.
            if np.abs(heights - _packaged(sites, units)).mean() < np.abs(heights - np.median(heights)).mean():
                guesses[between] = _packaged(places.take(between), units)
    return guesses


def with_filled_altitude(data: xr.Dataset) -> xr.Dataset:
    """The data with `filled_altitude`, if they have it, in place of the altitude that has gaps."""
    if "filled_altitude" not in data:
        return data
    return data.assign_coords({altitude_name(data.coords.variables): data["filled_altitude"].variable})


def _packaged(sites: Sites, units: str | None) -> Floats:
    return np.nan_to_num(in_units(elevation_at(sites), units, "alt").values)
