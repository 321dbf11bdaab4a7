"""Match what a user passes to the model's sites and years by label, never by order."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmaxid.arrays import Array, as_floats
from xmaxid.errors import InputError, listing
from xmaxid.labelled.coordinates import unwrap
from xmaxid.labelled.layout import plain_labels
from xmaxid.labelled.site_names import find_named, station_names, suggestion
from xmaxid.units.conversion import dequantified
from xmaxid.units.dates import calendar_years


def positions(labels: Array, among: Array) -> Array:
    """The position of each label, or -1. Floats match to single precision, and a number matches its text.

    Whole numbers must be equal, as far as their type holds them: 12345678 and 12345679 are two stations.
    """
    labels, among = np.asarray(labels), np.asarray(among)
    numeric = labels.dtype.kind in "iuf" and among.dtype.kind in "iuf"
    if not numeric:
        return np.asarray(pd.Index(among.astype(str)).get_indexer(labels.astype(str)))
    if "f" not in (labels.dtype.kind, among.dtype.kind):
        return np.asarray(pd.Index(among).get_indexer(labels))
    order = np.argsort(among)
    ordered = among[order].astype(float)
    tolerance = min(2e-7 * np.abs(ordered).max(), np.diff(ordered).min(initial=np.inf) / 100)
    found = pd.Index(ordered).get_indexer(labels.astype(float), method="nearest", tolerance=tolerance)
    precision = np.float32 if np.float32 in (labels.dtype.type, among.dtype.type) else np.float64
    ours, theirs = labels.astype(precision), ordered[found].astype(precision)
    is_other = (ours != theirs) & (labels == np.round(labels)) & (ordered == np.round(ordered))[found]
    return np.where((found >= 0) & ~is_other, order[found], -1)


def unwrapped_like(labels: Array, axis: xr.Variable) -> Array:
    """Longitudes in the same turn of the globe as those of `axis`. Any other labels stay as they are."""
    if axis.attrs.get("standard_name") == "longitude" and np.ptp(axis.values) < 360:
        return unwrap(labels, (axis.values.min() + axis.values.max()) / 2)
    return labels


def align(
    values: xr.DataArray,
    coords: Mapping[Hashable, xr.Variable],
    sizes: Mapping[str, int],
    what: str,
    *,
    allow_extra: bool = False,
) -> xr.DataArray:
    """`values` as floats in the order of `coords` along the dimensions in `sizes`, with NaN for a label they lack."""
    if values.dtype.kind not in "iufb":
        raise InputError(f"{what} must hold numbers, not {values.dtype} values.")
    if not values.size:
        raise InputError(f"{what} is empty. Check the selection that made it.")
    if stacked := [dim for dim in values.dims if dim not in sizes and values.get_index(dim).nlevels > 1]:
        values = values.unstack(stacked)
    values = values.reset_index([dim for dim in values.dims if values.get_index(dim).nlevels > 1])
    values = values.assign_coords(plain_labels(values.coords.to_dataset()).coords)
    values = values.copy(data=as_floats(values.values))
    for dim, size in sizes.items():
        if dim not in values.dims and dim in values.coords and not values[dim].ndim and dim in coords:
            values = values.expand_dims(dim)
        if dim not in values.dims:
            continue
        if dim not in values.coords or dim not in coords:
            _check_same_order(values, coords, dim, size, what, trusted=allow_extra or dim not in coords)
            continue
        if not values.indexes[dim].is_unique:
            raise InputError(f"{what} repeats a {dim!r} label. Keep one value for each.")
        labels, wanted = unwrapped_like(values[dim].values, coords[dim]), coords[dim].values
        found = positions(wanted, labels if allow_extra else _own_labels(labels, coords, dim, what))
        values = values.isel({dim: found}).drop_vars(dim).where(xr.Variable(dim, found >= 0))
    return values


def _positions_or_named(labels: Array, coords: Mapping[Hashable, xr.Variable], dim: str, size: int) -> Array:
    found = positions(labels, coords[dim].values if dim in coords else np.arange(size))
    if (is_unknown := found < 0).any():
        found[is_unknown] = find_named(labels[is_unknown], coords, dim, size)
    return found


def _own_labels(labels: Array, coords: Mapping[Hashable, xr.Variable], dim: str, what: str) -> Array:
    """The labels on `dim` that `labels` mean. They may be the sites' names, and must all be known."""
    size = coords[dim].size
    found = _positions_or_named(labels, coords, dim, size)
    if (unknown := labels[found < 0]).size:
        hint = suggestion([unknown[0]], coords, {dim: size}) if unknown.dtype.kind in "OUT" else ""
        raise InputError(
            f"{what} has {dim!r} labels that are not among those asked about: {listing(unknown)}. Leave them out.{hint}"
        )
    if len(np.unique(found)) < len(found):
        raise InputError(f"{what} names one {dim!r} twice. Keep one value for each.")
    own = np.asarray(coords[dim].values[found])
    names, texts = station_names(coords, [dim]), labels.astype(str)
    if names is not None and (positions(labels, own) < 0).any():  # Some are names, so all of them may be.
        unclear = texts[np.isin(texts, names) & (texts != names[found])]
        if unclear.size:
            raise InputError(
                f"{what} names its sites, but {listing(unclear)} is the name of one and the label of another. "
                f"Use only the labels on {dim!r}."
            )
    return own


def _check_same_order(
    values: xr.DataArray, coords: Mapping[Hashable, xr.Variable], dim: str, size: int, what: str, trusted: bool
) -> None:
    """Without labels, the length and the coordinates in common must agree. If `trusted`, there need be none."""
    shared = [name for name, v in values.coords.variables.items() if dim in v.dims and name in coords]
    agree = values.sizes[dim] == size and all(
        coords[name].broadcast_equals(values[name].variable)
        for name in shared
        if set(values[name].dims) <= set(coords[name].dims)
    )
    if not (agree and (shared or trusted)):
        raise InputError(
            f"{what} cannot be matched along {dim!r}, which has no labels. Label it, here and in the model."
        )


def as_field(values: Any, dims: Sequence[str], what: str) -> xr.DataArray:
    """A DataArray from one, or from a dict or Series of labelled values."""
    if isinstance(values, xr.DataArray):
        return dequantified(values)
    if isinstance(values, dict | pd.Series) and len(dims) == 1:
        try:
            series = pd.Series(values, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{what} must hold one number for each label.") from None
        return xr.DataArray(series.to_numpy(), {dims[0]: list(series.index)}, dims)
    raise InputError(f"{what} must be a DataArray on {listing(dims)}, so that it can be matched by label.")


def time_axis(values: xr.DataArray) -> tuple[str, Array] | None:
    """The dimension of a covariate that is time, and its calendar years; None if it has none."""
    if "year" in values.coords and values["year"].ndim == 1:
        return str(values["year"].dims[0]), values["year"].values
    for dim in values.dims:
        if (
            dim in values.coords
            and values.sizes[dim]
            and (values[dim].dtype.kind == "M" or hasattr(values[dim].values[0], "calendar") or dim == "time")
        ):
            return str(dim), np.asarray(calendar_years(values[dim]))
    return None


def at_years(values: xr.DataArray, years: xr.Variable, name: str) -> xr.DataArray:
    """A covariate in each of `years`, on their dimensions, with NaN in a year that it lacks."""
    axis = time_axis(values)
    if axis is None:
        return values
    dim, own = axis
    if len(np.unique(own)) < len(own):
        raise InputError(
            f"The covariate {name!r} has several values a year. Reduce it to one, for example the yearly mean."
        )
    found = xr.Variable(years.dims, positions(years.values.ravel(), own).reshape(years.shape))
    bare = values.drop_vars([key for key in values.coords if dim in values[key].dims])
    return bare.isel({dim: found}).where(found >= 0)


def site_index(labels: Sequence[Any], coords: Mapping[Hashable, xr.Variable], sizes: Mapping[str, int]) -> Array:
    """The flat index of each site: a station by its label or name, a cell by a tuple of labels."""
    labels = [tuple(map(label.get, sizes)) if isinstance(label, Mapping) else label for label in labels]
    rows = [label if isinstance(label, tuple | list) else (label,) for label in labels]
    if not rows or any(len(row) != len(sizes) or any(map(np.ndim, row)) for row in rows):
        raise InputError(
            f"Name each site by its label on {listing(sizes)}" + (", as a tuple." if len(sizes) > 1 else ".")
        )
    found = np.array(
        [
            _positions_or_named(np.array(column), coords, dim, size)
            for column, (dim, size) in zip(zip(*rows, strict=True), sizes.items(), strict=True)
        ]
    )
    if unknown := np.flatnonzero((found < 0).any(axis=0)).tolist():
        hint = suggestion(rows[unknown[0]], coords, sizes) or f" Use the labels on {listing(sizes)}."
        raise InputError(f"There is no site {listing(labels[index] for index in unknown)}.{hint}")
    return np.asarray(np.ravel_multi_index(tuple(found), tuple(sizes.values())))
