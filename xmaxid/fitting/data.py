"""Check a user's maxima, and bring them into memory in the form that a model stores."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, as_floats
from xmaxid.errors import Argument, InputError, Message, listing
from xmaxid.labelled import cf
from xmaxid.labelled.coordinates import central_longitude
from xmaxid.labelled.covariates import attach, labelled_covariates, select_years, with_declared_gaps, with_other_years
from xmaxid.labelled.declared import as_declared
from xmaxid.labelled.layout import Layout, arrange, site_labels, sites_of
from xmaxid.labelled.sentinels import find_sentinels, find_small_codes
from xmaxid.labelled.tail import WITNESS, Tail, is_skewed_upwards, witnessed_tail
from xmaxid.labelled.units import dequantified
from xmaxid.model.format import check_names, is_reserved
from xmaxid.model.settings import Settings
from xmaxid.parallel import compute


def prepare(
    maxima: xr.DataArray,
    years: Any,
    covariates: Mapping[str, xr.DataArray] | None,
    member_dim: str | None,
    progress: bool | None,
) -> tuple[xr.Dataset, Layout, xr.DataArray]:
    """A Dataset of `maxima` with every covariate as a coordinate; and `maxima`, with attributes that hold for them.

    Nothing is computed before the layout is checked.
    """
    maxima = _with_plain_names(dequantified(maxima))
    if maxima.dtype.kind not in "iuf":
        raise InputError(
            f"The maxima must be numbers, but they hold {maxima.dtype} values. Convert them with .astype(float)."
        )
    if not isinstance(covariates, Mapping | None) or not all(isinstance(name, str) for name in covariates or ()):
        raise InputError(Argument("covariates"), " takes a dict of DataArrays by name, such as {'gmst': gmst}.")
    check_names([*maxima.coords, *maxima.dims, *(covariates or {})])
    data, layout = arrange(as_declared(maxima, member_dim).to_dataset(name="maxima"), member_dim)
    # What block_maxima notes of each block stays with its result.
    data = data.drop_vars(
        [name for name in ("date_of_extreme", "coverage") if name in data.coords and data[name].ndim > 1]
    )
    if lazy := {name: variable for name, variable in data.variables.items() if variable.chunks is not None}:
        # As arrays: dask.compute of a whole Dataset loses a variable from which another is made.
        arrays = compute(*(variable.data for variable in lazy.values()), label="Reading the maxima", progress=progress)
        data = data.assign({name: lazy[name].copy(data=array) for name, array in zip(lazy, arrays, strict=True)})
    if WITNESS in data.coords:
        tail = witnessed_tail(data["maxima"].variable, data[WITNESS].variable, str(layout.time))
        if tail is None:
            maxima = maxima.drop_vars(WITNESS)
        elif tail is Tail.UPPER:
            maxima = maxima.assign_attrs(tail.mark)
        data = data.drop_vars(WITNESS)
    covariates = labelled_covariates(data, layout, covariates or {})
    data = select_years(attach(with_declared_gaps(data, layout), layout, covariates), layout, years)
    data = with_other_years(data, layout, covariates)
    data["maxima"] = data["maxima"].variable.copy(data=as_floats(data["maxima"].values))
    data.attrs = {key: str(maxima.attrs[key]) for key in (*cf.CREDITS, "history") if key in maxima.attrs}
    data = cf.inherited(data, layout.position)
    data["maxima"].attrs.setdefault("long_name", str(maxima.name or "block maxima"))
    return data, layout, maxima


def _with_plain_names(maxima: xr.DataArray) -> xr.DataArray:
    """Names and units as text. A coordinate whose name a result needs, such as `distance`, becomes `data_distance`."""
    names = {name: str(name) for name in (*maxima.dims, *maxima.coords) if not isinstance(name, str)}
    for name in maxima.coords:
        if name not in maxima.dims and is_reserved(str(name)):
            names[name] = f"data_{name}"
            while names[name] in maxima.coords:
                names[name] += "_"
    maxima = maxima.rename(names) if names else maxima
    units = maxima.attrs.get("units")
    return maxima if isinstance(units, str | None) else maxima.assign_attrs(units=str(units))


def doubt_tail(data: xr.Dataset, layout: Layout, maxima: xr.DataArray, minima: bool | None) -> list[str]:
    """A warning if only a mark says that the data are minima, and they are skewed as maxima are."""
    if minima is not None or WITNESS in maxima.coords or Tail.marked(maxima.attrs) is not Tail.LOWER:
        return []
    if not is_skewed_upwards(layout.frame(data).matrix(data["maxima"].variable)):
        return []
    doubt = "The data are marked as minima, and fitted as such, but their long tail is the upper one. Pass "
    return [
        Message(doubt, Argument("minima", False), " if they were negated, and else ", Argument("minima", True), ".")
    ]


def name_values(data: xr.Dataset, layout: Layout, which: Array, most: int = 5) -> str:
    """Values as a message names them: `10 at station 1661 (SION 1) in 2019`."""
    frame = layout.frame(data)
    record, site = np.nonzero(which)
    values, years = frame.matrix(data["maxima"].variable), frame.matrix(data["year"].variable)[:, 0]
    labels = site_labels(data, layout.site_dims, site[:most])
    named = [f"{values[r, s]:g} at {label} in {years[r]}" for r, s, label in zip(record, site, labels, strict=False)]
    return "; ".join(named) + (f" and {len(site) - most} more" if len(site) > most else "")


def without_codes(data: xr.Dataset, layout: Layout, tail: Tail) -> tuple[xr.Dataset, list[str]]:
    """The data with infinities and undeclared missing-value codes as gaps, and a message if there were any."""
    frame = layout.frame(data)
    values = frame.matrix(data["maxima"].variable)
    codes = np.isinf(values) | find_sentinels(values)
    codes |= find_small_codes(np.where(codes, np.nan, values) if codes.any() else values, of_maxima=tail is Tail.UPPER)
    if not codes.any():
        return data, []
    message = f"Values that look like missing-value codes are treated as gaps: {name_values(data, layout, codes)}."
    return data.assign(maxima=data["maxima"].variable.where(~frame.variable(codes))), [message]


def base_settings(
    data: xr.Dataset, layout: Layout, observed: Array, name: str, units: str | None, tail: Tail, kind: str
) -> Settings:
    """The settings that describe the data. Every site with a value must have a position."""
    centre, used = 0.0, observed.any(axis=0)
    if layout.position:
        sites = sites_of(data.variables, layout.position, layout.frame(data))
        if (lost := used & ~(np.isfinite(sites.x) & np.isfinite(sites.y))).any():
            where = listing(site_labels(data, layout.site_dims, np.flatnonzero(lost)))
            raise InputError(f"The position is NaN for {where}. Fill it in, or drop those sites.")
        centre = central_longitude(sites.x[used]) if sites.spherical else 0.0
    return Settings(layout, centre, name, units, tail is Tail.LOWER, kind, [], [], [], margins_converged=True)
