"""What ECMWF's reanalyses declare in their own way, and not in CF's."""

from functools import reduce

import numpy as np
import xarray as xr

from xmaxid.arrays import Array
from xmaxid.errors import InputError

VERSIONS = "expver"
ACCUMULATIONS = {
    "tp": "total precipitation",
    "cp": "convective precipitation",
    "lsp": "large-scale precipitation",
    "sf": "snowfall",
    "smlt": "snowmelt",
    "ro": "runoff",
    "sro": "surface runoff",
    "ssro": "sub-surface runoff",
    "e": "evaporation",
    "pev": "potential evaporation",
    "ssrd": "surface solar radiation downwards",
    "strd": "surface thermal radiation downwards",
}
"""Short and long names, for the older files, which have no GRIB attributes."""
STAMPS = "xmaxid_stamps"
"""This attribute is "start" on data whose time bounds show that the stamps do not end their steps."""


def is_accumulation(data: xr.DataArray) -> bool:
    """Whether the values are amounts that ECMWF's model has added up."""
    if "GRIB_stepType" in data.attrs:
        return str(data.attrs["GRIB_stepType"]) == "accum"
    return ACCUMULATIONS.get(str(data.name).lower()) == str(data.attrs.get("long_name")).lower()


def ends_its_step(data: xr.DataArray) -> bool:
    """Whether each value is a sum, mean or extreme over the time up to its stamp."""
    if data.attrs.get(STAMPS) == "start":
        return False
    long_name = str(data.attrs.get("long_name")).lower()
    is_named = long_name.endswith("since previous post-processing") or long_name == "mean total precipitation rate"
    return is_accumulation(data) or is_named or str(data.attrs.get("GRIB_stepType")) in ("avg", "max", "min")


def is_old_download(dataset: xr.Dataset, name: str) -> bool:
    """Whether a file is as the Climate Data Store wrote them until 2024. Resampling would have undone its packing."""
    history = str(dataset.attrs.get("history", "")).strip().splitlines()
    is_untouched = len(history) == 1 and "by grib_to_netcdf" in history[0]
    return is_untouched and "scale_factor" in dataset[name].encoding and ends_its_step(dataset[name])


def with_versions(data: xr.DataArray) -> xr.DataArray:
    """An old download with the coordinate that a new one has, by which `has_own_steps` knows it."""
    data = merge_versions(data)
    if "time" not in data.dims:
        return data
    return data.assign_coords({VERSIONS: ("time", np.full(data.sizes["time"], "unknown"))})


def has_own_steps(data: xr.DataArray, time: str) -> bool:
    """Whether the steps are as downloaded. Resampling keeps the attributes, but drops the `expver` of each step."""
    return VERSIONS in data.coords and data[VERSIONS].dims == (time,)


def steps_per_day(data: xr.DataArray) -> int:
    """Of a whole download: ERA5 has hours, and its ensemble, with its mean and spread, steps of three hours."""
    is_ensemble = data.sizes.get("number", 1) > 1 or str(data.attrs.get("GRIB_dataType")) in ("em", "es")
    return 8 if is_ensemble else 24


def merge_versions(data: xr.DataArray) -> xr.DataArray:
    """Join final ERA5 and its preliminary last months, which lie side by side on `expver`. Lazy data stay lazy."""
    if VERSIONS not in data.dims or data.dtype.kind not in "iuf" or not data.size:
        return data
    versions = [data.isel({VERSIONS: index}, drop=True) for index in range(data.sizes[VERSIONS])]
    dtype = data.dtype if data.dtype.kind == "f" else float
    arrays = (version.variable for version in versions)
    merged = xr.apply_ufunc(_merge, *arrays, dask="parallelized", output_dtypes=[dtype])
    return versions[0].copy(deep=False, data=merged.data)


def _merge(*versions: Array) -> Array:
    highest = reduce(np.fmax, versions)
    if (highest > reduce(np.fmin, versions)).any():
        raise InputError(
            f"The slices of '{VERSIONS}' hold different values for the same time, as they do once they are resampled. "
            f"Merge them first, with da.isel({VERSIONS}=0).combine_first(da.isel({VERSIONS}=1)) on the original steps."
        )
    return highest if highest.dtype.kind == "f" else highest.astype(float)
