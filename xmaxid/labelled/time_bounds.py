"""What a file's time bounds say of its steps, kept in attributes because a DataArray cannot hold the bounds."""

import numpy as np
import xarray as xr

from xmaxid.arrays import Array
from xmaxid.labelled import ecmwf
from xmaxid.units.dates import last_time_method

SHARE_OF_STEP = "xmaxid_share_of_step"
"""On sums that span only a part of the time from one to the next, this attribute is that part."""


def notes_on_steps(data: xr.DataArray, edges: Array) -> dict[str, str | float]:
    """The attributes for data whose steps have these two ends each."""
    notes: dict[str, str | float] = {ecmwf.STAMPS: "start"} if ecmwf.ends_its_step(data) else {}
    is_sum = last_time_method(data.attrs.get("cell_methods", "")) == "sum" or ecmwf.is_accumulation(data)
    if is_sum and edges.ndim == 2 and len(edges) > 1:
        span, step = np.median(np.ptp(edges, axis=-1)), np.median(np.abs(np.diff(edges[:, 0])))
        if span < step / 2:  # CDO bounds a day's sum by its first and last stamp, which span half of it or more.
            notes[SHARE_OF_STEP] = float(span / step)
    return notes
