"""Refuse maxima whose blocks are longer than the year that a return period counts."""

import numpy as np
import xarray as xr

from xmaxid.errors import InputError, warn
from xmaxid.labelled.layout import Layout


def require_yearly_blocks(data: xr.Dataset, layout: Layout, maxima: xr.DataArray) -> None:
    """Years that are evenly spaced, and more than one apart, label longer blocks. `data` is `maxima`, arranged."""
    steps = np.diff(data["year"].values)
    if steps.size > 6:  # The first and the last block may be cut short by the ends of the record.
        steps = steps[1:-1]
    if steps.size < 2 or (step := int(np.gcd.reduce(steps))) == 1 or np.median(steps) != step:
        return
    kind = maxima[layout.time].dtype.kind  # `resample` gives dates and drops `coverage`; `coarsen` gives mean years.
    if kind != "f" and "coverage" in maxima.coords:  # A selection from the result of `block_maxima`.
        return
    cause = (
        f"The values are {step} years apart. If each is the extreme of {step} years, a fit would take them for yearly "
        f"ones, and every return period would be {step} times too short: give the yearly extremes instead. If each is "
        "that of one year, add the years between as NaN."
    )
    if step > 2 or kind not in "iu":
        raise InputError(cause)
    warn(cause)  # Every second year is mostly one half of a split record.
