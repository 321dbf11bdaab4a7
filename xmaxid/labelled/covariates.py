"""Covariates are coordinates of the data. Add them, select years, and hand them to a formula."""

from collections.abc import Container, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmaxid.arrays import Array
from xmaxid.errors import Argument, InputError, Message, listing
from xmaxid.labelled.alignment import align, at_years, time_axis
from xmaxid.labelled.coordinates import unwrap
from xmaxid.labelled.declared import as_declared, without_declared_gaps
from xmaxid.labelled.layout import Layout, site_labels
from xmaxid.labelled.sentinels import find_covariate_codes


def labelled_covariates(data: xr.Dataset, layout: Layout, covariates: Mapping[str, Any]) -> dict[str, xr.DataArray]:
    """Covariates as DataArrays. A pandas Series is by year or date, unless its index is named after the sites."""
    arrays = dict(covariates)
    for name, values in covariates.items():
        if not isinstance(values, pd.Series):
            continue
        index = values.index.to_timestamp() if isinstance(values.index, pd.PeriodIndex) else values.index
        dim = index.name if index.name in layout.site_dims else "time" if index.dtype.kind == "M" else "year"
        if dim == "year" and (index.dtype.kind not in "iuf" or not np.isin(data["year"].values, index).any()):
            raise InputError(
                f"The covariate {name!r} is a Series whose index holds none of the data's years. Index it by year or "
                "by date; or by site, with the index named after the sites' dimension."
            )
        numbers = pd.to_numeric(values, errors="coerce").to_numpy(float, na_value=np.nan)
        labels = index.tz_localize(None) if isinstance(index, pd.DatetimeIndex) else index
        arrays[name] = xr.DataArray(numbers, {dim: labels.to_numpy()}, (dim,), attrs=values.attrs)
    return arrays


def with_other_years(data: xr.Dataset, layout: Layout, covariates: Mapping[str, xr.DataArray]) -> xr.Dataset:
    """The data, with the covariates in the years that only they hold among the `unfitted_*`."""
    axes = {name: axis[1] for name, values in covariates.items() if (axis := time_axis(values)) is not None}
    known = np.concatenate([data[name].values for name in ("year", "unfitted_year") if name in data.variables])
    others = np.setdiff1d(np.concatenate([known, *axes.values()]), known)
    if not (others := others[others % 1 == 0].astype(int)).size:
        return data
    attrs = {"long_name": "year in the years left out of the fit"}
    years = np.concatenate([known[len(data["year"]) :], others])
    sites = {name: own for name, own in data.coords.variables.items() if layout.time not in own.dims}
    sites = {name: own for name, own in sites.items() if "unfitted_year" not in own.dims and name not in axes}
    empty = xr.Dataset(coords={**sites, "year": (layout.time, years)})
    held = attach(empty, layout, {name: covariates[name] for name in axes})
    data = data.reindex(unfitted_year=years) if "unfitted_year" in data.dims else data
    for name in axes:
        dims = ["unfitted_year" if dim == layout.time else dim for dim in held[name].dims]
        data[f"unfitted_{name}"] = dims, held[name].values, {"long_name": f"{name} in the years left out of the fit"}
    return data.assign_coords(unfitted_year=("unfitted_year", years, attrs))


def attach(data: xr.Dataset, layout: Layout, covariates: Mapping[str, xr.DataArray]) -> xr.Dataset:
    """The data with more covariates as coordinates, matched by label and calendar year."""
    sizes = {str(dim): size for dim, size in data.sizes.items() if dim != layout.time}
    added = {}
    for name, values in covariates.items():
        if not isinstance(values, xr.DataArray):
            raise InputError(
                f"The covariate {name!r} must be a DataArray or a pandas Series, labelled by year or by site."
            )
        if name in data.dims or name in ("year", *layout.position_names):
            raise InputError(f"The data already have {name!r} as a label or position. Give the covariate another name.")
        what = f"The covariate {name!r}"
        values = as_declared(values, what=what)
        attrs = values.attrs
        if layout.time in values.dims and layout.time not in values.coords and "year" not in values.coords:
            raise InputError(f"{what} has no labels along {layout.time!r}. Give it years or dates.")
        values = align(
            at_years(values, data["year"].variable, name), data.coords.variables, sizes, what, allow_extra=True
        )
        if extra := [dim for dim in values.dims if dim not in data.dims]:
            raise InputError(f"{what} varies along {extra[0]!r}, which the data lack. Rename it, or select one value.")
        added[name] = xr.Variable(values.dims, values.values, attrs)
    return data.assign_coords(added)


def with_declared_gaps(data: xr.Dataset, layout: Layout) -> xr.Dataset:
    """The data with NaN for what its coordinates declare missing. Those without a gap keep their type."""
    for name, coord in data.coords.items():
        is_label = name in data.dims or not coord.ndim or not may_hold_codes(data, layout, str(name))
        if coord.dtype.kind in "iuf" and not is_label:
            masked = without_declared_gaps(coord, f"The coordinate {name!r}")
            if masked.count() < coord.count():
                data = data.assign_coords({name: xr.Variable(coord.dims, masked.values, coord.attrs)})
    return data


def select_years(data: xr.Dataset, layout: Layout, years: Any) -> xr.Dataset:
    """Keep the years to fit. The time covariates of the others stay as `unfitted_*`, for `year=` to select."""
    if years is None:
        return data
    try:
        first, last = (years.start, years.stop) if isinstance(years, slice) else years
        first, last = -np.inf if first is None else float(first), np.inf if last is None else float(last)
    except (TypeError, ValueError):
        raise InputError(
            Argument("years"), f" takes the first and the last year, such as (1950, 2020), not {years!r}."
        ) from None
    own = data["year"].values
    kept = (own >= first) & (own <= last)
    if not kept.any():
        raise InputError(Argument("years", years), f" leaves nothing: the data run from {own.min()} to {own.max()}.")
    unfitted = {}
    for name, variable in data.coords.variables.items():
        if not kept.all() and layout.time in variable.dims and variable.dtype.kind in "iufb":
            dims = tuple("unfitted_year" if dim == layout.time else dim for dim in variable.dims)
            attrs = {"long_name": f"{name} in the years left out of the fit"}
            unfitted[f"unfitted_{name}"] = xr.Variable(dims, variable.isel({layout.time: ~kept}).values, attrs)
    return data.isel({layout.time: kept}).assign(unfitted)


def coordinate_name(data: xr.Dataset, layout: Layout, name: str) -> str:
    """The coordinate behind a covariate: `lon` and `lat` (or `x` and `y`) always name the position."""
    if (position := layout.position) is None:
        return name
    aliases = {"lon": position.x, "lat": position.y} if position.spherical else {"x": position.x, "y": position.y}
    return name if name in data.coords else aliases.get(name, name)


def is_longitude(data: xr.Dataset, layout: Layout, name: str) -> bool:
    return layout.is_spherical and coordinate_name(data, layout, name) == layout.position_names[0]


def fitted_covariate(data: xr.Dataset, layout: Layout, name: str, centre: float) -> xr.Variable:
    """A covariate's values in the data, as floats. `centre` is the longitude that others are unwrapped around."""
    own = coordinate_name(data, layout, name)
    dims = {*layout.record_dims, *layout.site_dims}
    known = [key for key, v in data.coords.variables.items() if v.dtype.kind in "iufb" and set(v.dims) <= dims]
    if own not in data.coords and f"data_{own}" in known:
        raise InputError(f"The name {name!r} is reserved for xmaxid's own results. In a formula, write 'data_{name}'.")
    if own not in known:
        problem = "is not numeric" if own in data.coords else "is not a coordinate of the data"
        raise InputError(
            f"The covariate {name!r} {problem}. Choose among {listing(known, 12)}, or add it with ",
            Argument("covariates", {name: ...}),
            ".",
        )
    variable = data.variables[own]
    values = variable.values.astype(float)
    return xr.Variable(
        variable.dims, unwrap(values, centre) if is_longitude(data, layout, name) else values, variable.attrs
    )


def may_hold_codes(data: xr.Dataset, layout: Layout, name: str) -> bool:
    """The year 999 and the longitude -99 are what they seem."""
    return name != "year" and coordinate_name(data, layout, name) not in layout.position_names


def fitted_matrices(
    data: xr.Dataset, layout: Layout, names: Iterable[str], centre: float, observed: Array, fitted: Container[str] = ()
) -> dict[str, Array]:
    """Covariates as matrices, checked wherever there is a value. Those that were `fitted` before hold no code."""
    frame, matrices = layout.frame(data), {}
    for name in names:
        matrix = matrices[name] = frame.matrix(fitted_covariate(data, layout, name, centre))
        faults, problem = ~np.isfinite(matrix), "is NaN or missing"
        is_new = name not in fitted and may_hold_codes(data, layout, name)
        if is_new and (codes := find_covariate_codes(matrix)).any():
            matrices[name] = np.where(codes, np.nan, matrix)
            if (observed & codes).any():
                faults, problem = codes, f"is {matrix[codes][0]:g}, a code for a missing value,"
        if not faults.any() or not (missing := observed & faults).any():
            continue
        if matrix.shape[0] == 1:
            where = listing(site_labels(data, layout.site_dims, np.flatnonzero(missing.any(axis=0))))
            remedy = "drop those sites"
        else:
            where = listing(np.unique(frame.matrix(data["year"].variable)[missing.any(axis=1)]))
            remedy = Message("leave those years out with ", Argument("years"))
        raise InputError(f"The covariate {name!r} {problem} for {where}. Fill it in, or ", remedy, ".")
    return matrices
