"""Write Datasets as the groups of a netCDF file or a Zarr store.

This process writes every value, and a cluster only computes. So its workers need not see the disk.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask
import xarray as xr

from xmaxid.errors import InputError
from xmaxid.parallel import store
from xmaxid.saving.netcdf_lock import NETCDF_LOCK

Groups = Mapping[str, xr.Dataset]
"""By their paths from the root, which is "/" and comes first."""


class UnstorableError(InputError, TypeError):
    """An attribute or a variable is of a type that no file holds."""


class _Values:
    """What xarray gives to be written, kept until every group is laid out.

    netCDF goes through the whole file whenever it turns from laying out to writing.
    """

    def __init__(self) -> None:
        self._pairs: list[tuple[Any, Any]] = []

    def add(self, source: Any, target: Any, region: object = None) -> None:
        self._pairs.append((source, target))

    def write(self) -> None:
        sources, targets = [], []
        for source, target in self._pairs:
            if dask.is_dask_collection(source):
                sources.append(source)
                targets.append(target)
            else:
                with _storable():
                    target[...] = source
        store(sources, targets)


@contextmanager
def _storable() -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError, NotImplementedError) as error:
        raise UnstorableError(f"The result holds something that a file cannot: {error}") from error


def write_netcdf(groups: Groups, path: Path) -> None:
    """Only numbers may still be lazy, and only by dask: to read others would need the lock that is held here."""
    import netCDF4

    values = _Values()
    with NETCDF_LOCK:
        file = netCDF4.Dataset(path, "w")
    try:
        for name, dataset in groups.items():
            with NETCDF_LOCK, _storable():
                group = file if name == "/" else file.createGroup(name)
                dataset.dump_to_store(xr.backends.NetCDF4DataStore(group, lock=NETCDF_LOCK), writer=values)
        values.write()
    finally:
        with NETCDF_LOCK:
            file.close()


def write_zarr(groups: Groups, path: Path) -> None:
    """In Zarr's format 2, since format 3 has no stable type for text."""
    import zarr

    values = _Values()
    for name, dataset in groups.items():
        with _storable():
            group = xr.backends.ZarrStore.open_group(str(path), mode="a", group=name, zarr_format=2)
            _in_even_chunks(dataset).dump_to_store(group, writer=values)
    values.write()
    zarr.consolidate_metadata(str(path), zarr_format=2)


def _in_even_chunks(dataset: xr.Dataset) -> xr.Dataset:
    even: dict[Any, xr.Variable] = {
        name: variable.chunk({dim: max(sizes) for dim, sizes in variable.chunksizes.items()})
        for name, variable in dataset.variables.items()
        if variable.chunks
    }
    return dataset.assign(even)
