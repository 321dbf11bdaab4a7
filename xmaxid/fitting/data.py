"""Check a user's maxima, and bring them into the form that a model stores."""

from collections.abc import Callable, Container, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Floats, as_floats
from xmaxid.errors import Argument, InputError, Message, listing
from xmaxid.labelled import cf
from xmaxid.labelled.block_length import require_yearly_blocks
from xmaxid.labelled.chunks import stays_in_chunks, values_of, watched
from xmaxid.labelled.coordinates import central_longitude
from xmaxid.labelled.covariates import attach, labelled_covariates, select_years, with_declared_gaps, with_other_years
from xmaxid.labelled.declared import as_declared
from xmaxid.labelled.layout import Frame, Layout, arrange, site_labels, sites_of
from xmaxid.labelled.sentinels import HUGE, find_sentinels, find_small_codes, telling_sites
from xmaxid.labelled.tail import WITNESS, Tail, is_skewed_upwards, witnessed_tail
from xmaxid.model.format import check_names, is_reserved
from xmaxid.model.settings import Settings
from xmaxid.parallel import compute
from xmaxid.parallel.chunked import Chunked, by_site
from xmaxid.units.conversion import dequantified

_LEAST_SHARE = 0.01  # A block that has a maximum has some days, even if their weight in its coverage is nil.


def prepare(
    maxima: xr.DataArray,
    years: Any,
    covariates: Mapping[str, xr.DataArray] | None,
    member_dim: str | None,
    progress: bool | None,
    may_stay_in_chunks: bool = False,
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
    require_yearly_blocks(data, layout, maxima)
    if "date_of_extreme" in data.coords and data["date_of_extreme"].ndim > 1:  # It stays with block_maxima's result.
        data = data.drop_vars("date_of_extreme")
    stay = may_stay_in_chunks and layout.position is not None and stays_in_chunks(data["maxima"].variable)
    data = loaded(data, progress, but=("maxima", "coverage", WITNESS) if stay else ())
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
    if stay and not stays_in_chunks(data["maxima"].variable):  # Few of the years are to be fitted.
        data = loaded(data, progress)
    data["maxima"] = watched(_mapped(_floats_with_gaps, data["maxima"].variable))
    data.attrs = {key: str(maxima.attrs[key]) for key in (*cf.CREDITS, "history") if key in maxima.attrs}
    data = cf.inherited(data, layout.position)
    data["maxima"].attrs.setdefault("long_name", str(maxima.name or "yearly values"))
    return data, layout, maxima


def loaded(data: xr.Dataset, progress: bool | None, but: Container[str] = ()) -> xr.Dataset:
    lazy = {name: own for name, own in data.variables.items() if own.chunks is not None and name not in but}
    # As arrays: dask.compute of a whole Dataset loses a variable from which another is made.
    arrays = compute(*(variable.data for variable in lazy.values()), label="Reading the maxima", progress=progress)
    return data.assign({name: lazy[name].copy(data=array) for name, array in zip(lazy, arrays, strict=True)})


def split_coverage(data: xr.Dataset, layout: Layout) -> tuple[xr.Dataset, Floats | None]:
    """The data without a `coverage` of each value, and the share [record, site] of its block that each value is from.

    The shares are None if all blocks are whole. A coordinate of that name that holds no shares by year is not read.
    """
    if "coverage" not in data.coords:
        return data, None
    coverage = data["coverage"].variable
    rest = data.drop_vars("coverage") if coverage.ndim > 1 else data
    if layout.time not in coverage.dims:
        return rest, None
    return rest, block_shares(coverage, data["maxima"].variable, layout.frame(data))


def block_shares(coverage: xr.Variable, maxima: xr.Variable, frame: Frame) -> Floats | None:
    """The `coverage` as shares [record, site]. None if all blocks are whole, or if it holds no shares."""
    if coverage.dtype.kind != "f":
        return None
    shares = values_of(coverage.set_dims(dict(maxima.sizes)).where(maxima.notnull()), frame)
    lowest, highest = by_site(_span, shares)
    if not (lowest < 1).any() or (lowest < 0).any() or (highest > 1).any():
        return None
    return np.nan_to_num(np.asarray(shares, float), nan=1.0).clip(_LEAST_SHARE)


def _span(values: Floats) -> Floats:
    return np.array([np.fmin.reduce(values), np.fmax.reduce(values)])


def _floats_with_gaps(values: Array) -> Floats:
    """xarray turns a mask into NaN, but not inside the chunks of a dask array."""
    floats = as_floats(values)
    return np.where(np.ma.getmask(values), np.nan, floats) if np.ma.is_masked(values) else floats


def _mapped(function: Callable[[Array], Floats], variable: xr.Variable) -> xr.Variable:
    lazy = variable.chunks is not None
    return variable.copy(data=variable.data.map_blocks(function, dtype=float) if lazy else function(variable.values))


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
    if not is_skewed_upwards(values_of(data["maxima"].variable, layout.frame(data))):
        return []
    doubt = "The data are marked as minima, and fitted as such, but their long tail is the upper one. Pass "
    return [
        Message(doubt, Argument("minima", False), " if they were negated, and else ", Argument("minima", True), ".")
    ]


def name_values(data: xr.Dataset, layout: Layout, which: Array, most: int = 5) -> str:
    """Values as a message names them: `10 at station 1661 (SION 1) in 2019`."""
    frame = layout.frame(data)
    count, rows = int(which.sum()), np.flatnonzero(which.any(axis=1))[:most]
    record, site = (index[:most] for index in np.nonzero(which[rows]))
    values, years = values_of(data["maxima"].variable, frame)[:, site], frame.matrix(data["year"].variable)[:, 0]
    found = zip(values[rows[record], np.arange(len(site))], site_labels(data, layout.site_dims, site), strict=True)
    named = [f"{value:g} at {label} in {year}" for (value, label), year in zip(found, years[rows[record]], strict=True)]
    return "; ".join(named) + (f" and {count - most} more" if count > most else "")


def _is_code(values: Array, codes: Floats) -> Array:
    return np.asarray((np.abs(values) >= HUGE) | np.isin(values, codes))


def _without(codes: Floats, values: Array) -> Floats:
    return np.where(_is_code(values, codes), np.nan, values)


def without_codes(data: xr.Dataset, layout: Layout, of_maxima: bool) -> tuple[xr.Dataset, list[str]]:
    """The data with infinities and undeclared missing-value codes as gaps, and a message if there were any."""
    values = values_of(data["maxima"].variable, layout.frame(data))
    some = by_site(telling_sites, values) if isinstance(values, Chunked) else values
    found = np.isinf(some) | find_sentinels(some)
    found |= find_small_codes(np.where(found, np.nan, some) if found.any() else some, of_maxima=of_maxima)
    if not found.any():
        return data, []
    codes = np.unique(some[found])
    named = name_values(data, layout, by_site(_is_code, values, codes))
    message = f"Values that look like missing-value codes are treated as gaps: {named}."
    return data.assign(maxima=_mapped(partial(_without, codes), data["maxima"].variable)), [message]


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
