"""Apply to a DataArray what its file declares, as `open_archive` would have."""

import math
from numbers import Real

import numpy as np
import xarray as xr

from xmaxid.errors import InputError
from xmaxid.labelled.ecmwf import merge_versions
from xmaxid.labelled.runs import warn_of_mixed_members
from xmaxid.labelled.validity import without_invalid
from xmaxid.units.conversion import dequantified


def as_declared(data: xr.DataArray, member_dim: str | None = None, *, what: str = "The data") -> xr.DataArray:
    """The data with NaN for what they declare missing or invalid, and ERA5's versions merged. Lazy data stay lazy."""
    data = dequantified(data)
    warn_of_mixed_members(data, member_dim)
    if _is_packed(data):
        raise InputError(f"{what} is still packed (it has a scale_factor). Open it without mask_and_scale=False.")
    return merge_versions(without_declared_gaps(data, what))


def _is_packed(data: xr.DataArray) -> bool:
    """Floats may keep the attributes after they were unpacked by hand, and rasters have a scale of 1."""
    scale, offset = data.attrs.get("scale_factor", 1), data.attrs.get("add_offset", 0)
    return data.dtype.kind in "iu" and bool(np.any(scale != 1) or np.any(offset != 0))


def without_declared_gaps(data: xr.DataArray, what: str) -> xr.DataArray:
    """NaN for invalid values, and for the codes that data still hold if they were opened without masking."""
    data = without_invalid(data, what)
    codes = [code for name in ("_FillValue", "missing_value") for code in np.ravel(data.attrs.get(name, []))]
    codes = [code for code in codes if isinstance(code, Real) and not math.isnan(code)]
    return data.copy(data=data.where(~data.isin(codes)).data) if codes and data.dtype.kind in "iuf" else data
