"""Apply to a DataArray what its file declares, as `open_archive` would have."""

import math
from numbers import Real

import numpy as np
import xarray as xr

from xmaxid.labelled.ecmwf import merge_versions
from xmaxid.labelled.runs import warn_of_mixed_members
from xmaxid.labelled.validity import without_invalid


def as_declared(data: xr.DataArray, member_dim: str | None = None) -> xr.DataArray:
    """The data with NaN for what they declare missing or invalid, and ERA5's versions merged. Lazy data stay lazy."""
    warn_of_mixed_members(data, member_dim)
    data = _without_unmasked_codes(without_invalid(data))
    return merge_versions(data)


def _without_unmasked_codes(data: xr.DataArray) -> xr.DataArray:
    """Data that were opened without masking still hold the codes that their attributes name."""
    codes = [code for name in ("_FillValue", "missing_value") for code in np.ravel(data.attrs.get(name, []))]
    codes = [code for code in codes if isinstance(code, Real) and not math.isnan(code)]
    return data.copy(data=data.where(~data.isin(codes)).data) if codes else data
