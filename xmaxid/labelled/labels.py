"""The labels of the dimensions that `by=` names: their names in messages, and their share of an argument."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.errors import InputError, listing
from xmaxid.labelled.cf import inherited
from xmaxid.labelled.layout import plain_labels

Key = tuple[int, ...]
"""One position along each dimension."""


@dataclass(frozen=True)
class Labels:
    sizes: dict[str, int]
    coords: xr.Dataset
    """Every coordinate that lies on these dimensions alone."""

    @classmethod
    def of(cls, data: xr.DataArray, dims: tuple[str, ...]) -> "Labels":
        coords = data.coords.to_dataset()
        coords = coords.drop_vars([name for name, v in coords.variables.items() if not set() < {*v.dims} <= {*dims}])
        coords = inherited(plain_labels(coords.compute()), None)
        coords = coords.assign_coords({name: v.astype(str) for name, v in coords.variables.items() if v.dtype == "O"})
        for dim, index in coords.indexes.items():
            if not index.is_unique:
                repeated = listing(index[index.duplicated()].unique())
                raise InputError(f"The {dim!r} labels repeat: {repeated}. Give each its own label.")
        return cls({dim: data.sizes[dim] for dim in dims}, coords)

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self.sizes)

    @property
    def keys(self) -> list[Key]:
        return list(np.ndindex(*self.sizes.values()))

    def along(self, dim: str) -> np.ndarray:
        """The labels of one dimension, or its positions if it has none."""
        return self.coords[dim].values if dim in self.coords else np.arange(self.sizes[dim])

    def texts(self, key: Key) -> list[str]:
        labels = (self.along(dim)[position] for dim, position in zip(self.dims, key, strict=True))
        return [np.datetime_as_string(one, "auto").item() if one.dtype.kind == "M" else str(one) for one in labels]

    def name(self, key: Key) -> str:
        """As a message names it: `season DJF, window 5`."""
        return ", ".join(f"{dim} {text}" for dim, text in zip(self.dims, self.texts(key), strict=True))

    def share(self, argument: Any, key: Key) -> Any:
        """The part of an argument that belongs to one label. What does not lie on the dimensions passes whole."""
        if isinstance(argument, xr.DataArray | xr.Dataset):
            chosen = {dim: self._find(argument, dim, at) for dim, at in zip(self.dims, key, strict=True)}
            chosen = {dim: at for dim, at in chosen.items() if dim in argument.dims}
            own = [name for name, v in argument.coords.variables.items() if set() < {*v.dims} <= {*chosen}]
            return with_own_indexes(argument.drop_vars(own).isel(chosen) if chosen else argument)
        if isinstance(argument, Mapping):
            return {name: self.share(value, key) for name, value in argument.items()}
        if isinstance(argument, list | tuple) and any(lies_on(argument, dim) for dim in self.dims):
            return [self.share(value, key) for value in argument]
        return argument

    def _find(self, argument: xr.DataArray | xr.Dataset, dim: str, position: int) -> int:
        if dim not in argument.dims:
            return position
        if dim not in argument.coords or dim not in self.coords:
            if argument.sizes[dim] != self.sizes[dim]:
                sizes = f"{argument.sizes[dim]} values along {dim!r}, and the models have {self.sizes[dim]}"
                raise InputError(f"An argument has {sizes}. Give both the same labels.")
            return position
        given, label = argument[dim].values, self.along(dim)[position]
        is_text = given.dtype.kind in "OSUT" or label.dtype.kind == "U"
        texts = [one.decode() if isinstance(one, bytes) else str(one) for one in given]
        found = np.flatnonzero(np.array(texts) == str(label) if is_text else given == label)
        if len(found) != 1:
            raise InputError(f"An argument must have {dim} {label} once, but its labels are {listing(given)}.")
        return int(found[0])

    def stored(self) -> dict[str, Any]:
        """What JSON can hold."""
        coords = {
            str(name): {
                "dims": v.dims,
                "dtype": v.dtype.str,
                "values": (v.values.astype("int64") if v.dtype.kind in "mM" else v.values).tolist(),
                "attrs": {key: text for key, text in v.attrs.items() if isinstance(text, str)},
            }
            for name, v in self.coords.variables.items()
        }
        return {"sizes": self.sizes, "coords": coords}

    @classmethod
    def read(cls, stored: Mapping[str, Any]) -> "Labels":
        coords = {
            name: (one["dims"], np.array(one["values"], one["dtype"]), one["attrs"])
            for name, one in stored["coords"].items()
        }
        return cls(dict(stored["sizes"]), xr.Dataset(coords=coords))


def lies_on(argument: Any, dim: Hashable) -> bool:
    """Whether an argument, or anything inside it, varies along a dimension."""
    if isinstance(argument, xr.DataArray | xr.Dataset):
        return dim in argument.dims
    inside = (
        argument.values() if isinstance(argument, Mapping) else argument if isinstance(argument, list | tuple) else ()
    )
    return any(lies_on(value, dim) for value in inside)


def with_own_indexes(data: Any) -> Any:
    """An argument that a thread may use while others use `data`. Its values are not copied.

    A pandas index builds its table of labels on first use, and meanwhile gives other threads wrong answers.
    """
    if isinstance(data, Mapping) and not isinstance(data, xr.Dataset):
        return {name: with_own_indexes(value) for name, value in data.items()}
    if not isinstance(data, xr.DataArray | xr.Dataset) or not data.xindexes:
        return data
    indexed = data.coords.to_dataset().drop_vars(set(data.coords) - set(data.xindexes))
    return data.assign_coords(indexed.copy(deep=True).coords)
