"""The "where and when" that a figure shows unless it is told."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Floats
from xmaxid.errors import InputError, listing
from xmaxid.formula import parse
from xmaxid.labelled.alignment import site_index, time_axis
from xmaxid.labelled.chunks import values_of
from xmaxid.labelled.site_names import station_names
from xmaxid.margins.protocol import NEW_PLACE
from xmaxid.model.model import Model
from xmaxid.products.levels import return_level
from xmaxid.scene.places import coords_on, find_places, some_sites
from xmaxid.scene.scene import Where


def with_year(model: Model, where: Where, names: Iterable[str], ends: int | list[int] = -1) -> Where:
    """Add the last year with data, or the years at `ends`, if one of the covariates `names` needs a year."""
    given = [*where.given.values(), *(where.at.data_vars.values() if isinstance(where.at, xr.Dataset) else ())]
    if model.layout.time is None or any(isinstance(value, xr.DataArray) and time_axis(value) for value in given):
        return where
    if "year" in where.given or not any(model.varies_in_time(name) for name in names if name not in where.given):
        return where
    years = model.years_with_data if "maxima" in model.dataset else model.dataset["year"].values
    return replace(where, given={**where.given, "year": years[ends]})


def margins_have_a_map(model: Model) -> bool:
    """Whether the location says how places differ. If not, a map would spread the average station over all the land."""
    if not (model.has_distribution and model.layout.position and model.margins.answers_at(NEW_PLACE)):
        return False
    terms = parse(model.margins.formulas["location"]).terms
    return any(model.varies_by_site(name) for term in terms if term.by is None for name in term.names)


def on_a_map(
    model: Model, where: Where, answer: Callable[[Where], xr.Dataset], has_map: bool = True
) -> tuple[xr.Dataset, Where]:
    """The answer, and where it is for. "auto" is a grid's cells, or the land around stations if that has answers."""
    if not (isinstance(where.at, str) and where.at == "auto"):
        return answer(where), where
    if has_map and model.layout.position and len(model.layout.site_dims) == 1:
        try:
            result = answer(replace(where, at="map"))
        except InputError:  # The map lacks a covariate. Any other mistake is met again below.
            pass
        else:
            if min(result.sizes.values(), default=0) and next(iter(result.data_vars.values())).notnull().any():
                return result, replace(where, at="map")
    return answer(where := replace(where, at=None)), where


def site_levels(
    model: Model, index: int, period: Any, given: Mapping[str, Any], confidence: float, predictive: bool
) -> xr.Dataset:
    """Return levels of the fitted site at a flat `index`, without the cost of all the others."""
    dims = model.layout.site_dims
    sizes = model.frame.columns
    site = {dim: [at] for dim, at in zip(dims, np.unravel_index(index, tuple(sizes.values())), strict=True)}
    labels = coords_on(model.dataset.isel(site), dims)
    place = replace(some_sites(model, np.array([index])), sizes=dict.fromkeys(dims, 1), coords=labels)
    # A covariate that is given for every site is matched by its labels, or without them by its order.
    given = dict(given)
    for name, value in given.items():
        if isinstance(value, xr.DataArray):
            unlabelled = (dim for dim in dims if dim not in labels or dim not in value.coords)
            given[name] = value.isel({dim: site[dim] for dim in unlabelled if value.sizes.get(dim) == sizes[dim]})
    return return_level(model, period, Where(place, given), confidence, False, predictive).compute()


def site_maxima(model: Model, index: int) -> Floats:
    """One site's maxima by record, as they were given: with the outliers, and with minima not negated."""
    return values_of(model.dataset["maxima"].variable, model.frame)[:, np.array([index])][:, 0]


def find_site(model: Model, site: Any) -> int:
    """The flat index of a site given by its label or its name; by default, the one with the most values."""
    if site is None:
        counts = model.observed.sum(axis=0) if "maxima" in model.dataset else model.usable
        return int(np.argmax(counts))
    if not model.layout.site_dims:
        raise InputError("The model is of one series, which has no label. Leave site= out.")
    site = site.item() if isinstance(site, xr.DataArray) and site.size == 1 else site
    index = int(site_index([site], model.dataset.variables, model.frame.columns)[0])
    if not model.usable[index]:
        raise InputError(f"{model.labels(np.array([index]))[0]} was left out of the fit. Choose another site.")
    return index


def site_at(model: Model, site: Any, at: xr.Dataset) -> int:
    """The flat index of the fitted site at one position, or of the cell that holds it."""
    index = find_places(model, at, (), with_margins=True).site
    if site is not None or index.size != 1 or index[0] < 0 or not model.usable[index[0]]:
        raise InputError("A record is drawn for one fitted site or cell. Name it by site=, or by its lon= and lat=.")
    return int(index[0])


def site_names(model: Model) -> Array:
    """Each site's name, or else its label."""
    data, dims = model.dataset, model.layout.site_dims
    if (names := station_names(data.variables, dims)) is not None:
        return names
    if len(dims) == 1:
        return np.asarray(data[dims[0]].values.astype(str))
    return np.array(model.labels(np.arange(model.frame.shape[1])))


def first_member(model: Model, result: xr.Dataset) -> xr.Dataset:
    """A result that differs by member, for the first. Its label stays, for titles."""
    member = model.layout.member
    return result.assign_coords({member: result[member]}).isel({member: 0}) if member in result.dims else result


def each_setting(result: xr.Dataset, along: Iterable[Hashable], most: int) -> Iterator[xr.Dataset]:
    """The result at each label of its dimensions but `along`: one line of a figure each."""
    dims = [dim for dim in next(iter(result.data_vars.values())).dims if dim not in set(along)]
    result, shape = result.assign_coords({dim: result[dim] for dim in dims}), [result.sizes[dim] for dim in dims]
    if (count := int(np.prod(shape))) > most:
        many = listing(dim for dim in dims if result.sizes[dim] > 1)
        raise InputError(f"That is {count} lines, and a figure holds {most}. Ask for fewer of {many}.")
    return (result.isel(dict(zip(dims, at, strict=True))) for at in np.ndindex(*shape))
