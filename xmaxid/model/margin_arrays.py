"""The margins' own arrays, whose dimension "site" a model spreads over the data's dimensions."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xmaxid.arrays import Array
from xmaxid.labelled.layout import Frame


def on_sites(dims: Sequence[str], array: Array, frame: Frame) -> xr.Variable:
    """An array as a model holds it."""
    sizes: dict[str, int] = {}
    for dim, size in zip(dims, np.shape(array), strict=True):
        sizes.update(frame.columns if dim == "site" else {dim: size})
    return xr.Variable(tuple(sizes), np.reshape(array, tuple(sizes.values())))


def flattened(variable: xr.Variable, dims: Sequence[str], frame: Frame) -> Array:
    """The inverse of `on_sites`."""
    whole = [part for dim in dims for part in (frame.columns if dim == "site" else (dim,))]
    shape = [frame.shape[1] if dim == "site" else variable.sizes[dim] for dim in dims]
    return np.array(variable.transpose(*whole).values, order="C").reshape(shape)
