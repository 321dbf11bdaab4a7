"""Save a result, unless it is a model whose file has changed under it."""

import os

import xarray as xr

from xmaxid.errors import InputError, listing
from xmaxid.guest import keeping_filters
from xmaxid.model.format import changed_on_disk
from xmaxid.model.tree import is_model
from xmaxid.saving.results import as_python, write


def save(result: xr.Dataset | xr.DataArray | xr.DataTree, path: str | os.PathLike[str]) -> None:
    """Write a result as a CF netCDF file or a Zarr store, whole or not at all.

    A Dataset's own `to_netcdf` also writes CF. This adds the global attributes that a DataArray cannot hold, sorts
    numeric labels that were asked for out of order, respells names that a file cannot hold, and gives a grid the time
    axis and the coordinate system that CDO and GDAL look for.

    Parameters
    ----------
    result : Dataset, DataArray or DataTree
        A model, a tree of models, or any of their answers. `xarray.open_datatree` reopens a tree.
    path : path-like
        The file; a name that ends in ".zarr" makes a Zarr store. An earlier one is replaced only once the new one is
        complete, and keeps its mode and its symbolic links. A file that xmaxid did not write is refused, and so is
        one that a lazy result still reads from.
    """
    if not isinstance(result, xr.Dataset | xr.DataArray | xr.DataTree):
        remedy = "Write a table with its own to_csv." if hasattr(result, "to_csv") else "Call save(result, path)."
        raise InputError(f"save writes a Dataset or a DataArray, not a {type(result).__name__}. {remedy}")
    nodes = [node.to_dataset(inherit=False) for node in result.subtree] if isinstance(result, xr.DataTree) else [result]
    for node in nodes:
        if isinstance(node, xr.Dataset) and is_model(node) and (changed := changed_on_disk(as_python(node))):
            raise InputError(
                f"The {listing(changed, 3)} of this lazy model changed after the fit, on disk or by an edit, so it "
                "could never answer. Open or fit it again. To save an edited model as it is, call .load() first."
            )
    with keeping_filters:
        write(result, path)
