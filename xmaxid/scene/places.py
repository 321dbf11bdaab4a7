"""Where a question is asked: at the fitted sites, at new places, or on a map."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xmaxid.arrays import Array
from xmaxid.errors import InputError, listing, warn
from xmaxid.geometry.neighbours import site_at
from xmaxid.geometry.sites import Sites
from xmaxid.labelled import cf
from xmaxid.labelled.alignment import positions
from xmaxid.labelled.coordinates import Position, altitude_name, is_grid_mapping, unwrap
from xmaxid.labelled.covariates import coordinate_name, may_hold_codes
from xmaxid.labelled.declared import as_declared
from xmaxid.labelled.layout import Frame, find_position, position_dims, sites_of
from xmaxid.labelled.sentinels import find_covariate_codes
from xmaxid.margins.protocol import NEW_PLACE
from xmaxid.model.heights import guessed_heights
from xmaxid.model.model import Model
from xmaxid.scene.agreement import check_agreement, nearest_among
from xmaxid.scene.cells import cell_index
from xmaxid.scene.map_grid import map_grid
from xmaxid.units.conversion import dequantified, in_units

_SAME_PLACE_KM = 0.002  # Single precision holds a longitude to about this.


class _Match(NamedTuple):
    """The variable of `at` that is a covariate, and whether that rests on more than its name."""

    variable: str
    is_guessed: bool


@dataclass(frozen=True)
class Places:
    """Places, flattened over `sizes`. `site` is the index of the fitted site that each one is, or -1."""

    sizes: dict[str, int]
    coords: dict[Hashable, xr.Variable]
    site: Array
    valid: Array
    sites: Sites | None
    covariates: dict[str, xr.DataArray] = field(default_factory=dict)
    fitted: bool = False
    lazy: bool = False


def coords_on(data: xr.Dataset, dims: Iterable[Hashable]) -> dict[Hashable, xr.Variable]:
    return {name: variable for name, variable in data.coords.variables.items() if set(variable.dims) <= set(dims)}


def fitted_places(model: Model) -> Places:
    coords = coords_on(model.dataset, model.layout.site_dims)
    sites = model.sites if model.layout.position else None
    return Places(model.frame.columns, coords, np.arange(model.frame.shape[1]), model.usable, sites, fitted=True)


def some_sites(model: Model, index: Array) -> Places:
    """The fitted sites at a flat `index`, on the dimension `site`. As `at`, they spare the work of all the others."""
    sites = model.sites.take(index) if model.layout.position else None
    return Places({"site": len(index)}, {}, index, model.usable[index], sites)


def find_places(model: Model, at: Any, names: Iterable[str], *, with_margins: bool = False) -> Places:
    """The places that `at` means, with those of the covariates `names` that vary by site.

    Where places get their cells, a covariate that is left out is the cell's own.
    """
    is_map = isinstance(at, str) and at == "map"
    if at is None:
        return fitted_places(model)
    if isinstance(at, Places):
        return at
    planar_grid = not model.position.spherical and len(model.layout.site_dims) > 1
    if is_map and (planar_grid or model.margins.mapped_sites(np.flatnonzero(model.usable)) is not None):
        return fitted_places(model)
    if is_map:
        at = map_grid(model.sites.take(np.flatnonzero(model.usable)), model.settings.central_longitude)
    if not isinstance(at, xr.DataArray | xr.Dataset):
        raise InputError(f"at={at!r} is not a place. Pass a Dataset or DataArray with coordinates, or at='map'.")

    data, own = _as_dataset(dequantified(at))
    lazy = any(variable.chunks is not None for variable in data.variables.values())
    data, position = find_position(data)
    if position and position.spherical != model.position.spherical:
        kinds = {True: "longitude and latitude", False: "planar x and y"}
        raise InputError(f"at= has {kinds[position.spherical]}, but the model has {kinds[not position.spherical]}.")
    names = [name for name in names if model.varies_by_site(name)]
    # On a grid whose margins answer only at its cells, a place gets the cell that holds it.
    by_cell = position is not None and len(model.layout.site_dims) == 2 and not model.margins.answers_at(NEW_PLACE)
    # A cell's margins go with its own position and altitude. Any other covariate is the cell's if `at` lacks it.
    fixed = [name for name in model.margin_names if by_cell and with_margins and not model.varies_in_time(name)]
    found = {name: _match(model, data, position, name) for name in names if name not in fixed}
    matches = {name: match for name, match in found.items() if match}
    # The user need not supply an altitude that no formula of theirs names.
    optional = model.unasked_altitude(with_margins) & set(found) if position else set()
    of_margins = set(model.margin_names if with_margins else ())
    of_cell = [name for name in names if name not in matches and (by_cell or name not in optional)]
    if of_cell and not by_cell:
        name = of_cell[0]
        source = "The packaged map has only positions and altitudes" if is_map else "at= has no such variable"
        raise InputError(f"The model needs the covariate {name!r}. {source}: pass at= with it, or {name}=<a value>.")
    dims = dict.fromkeys(position_dims(data, position) if position else ())
    for name, match in matches.items():
        dims |= dict.fromkeys(map(str, () if position and model.varies_in_time(name) else data[match.variable].dims))
    frame = Frame({}, {dim: data.sizes[dim] for dim in dims})

    covariates = {name: _converted(model, data, name, match.variable) for name, match in matches.items()}
    sites = _sites(model, data, position, frame) if position else None
    valid = np.ones(frame.shape[1], bool) if sites is None else np.isfinite(sites.x + sites.y)
    if own is not None and set(data[own].dims) & set(dims):
        valid &= frame.by_site(data[own].notnull().any([dim for dim in data[own].dims if dim not in dims]).variable)
    for name, match in matches.items():
        if (match.is_guessed or is_map) and sites is not None and not model.varies_in_time(name):
            try:
                check_agreement(model, name, frame.by_site(covariates[name].variable), sites, is_map)
            except InputError:
                if name not in optional or name in of_margins:
                    raise
                del covariates[name]
    for name in optional - set(of_cell):
        assert sites is not None
        covariates[name] = _with_heights(model, name, covariates.get(name), sites, frame, name in of_margins)
    site = np.full(frame.shape[1], NEW_PLACE)
    if not is_map and sites is not None:
        site = _fitted_site(model, data, frame, sites, covariates)
    coords = coords_on(cf.inherited(data.coords.to_dataset(), position), dims)
    coords = {name: v for name, v in coords.items() if v.dims or name in _scalars_to_keep(data, position)}
    places = Places(frame.columns, coords, site, valid, sites, covariates, lazy=lazy)
    return _in_cells(model, places) if by_cell and (with_margins or of_cell) else places


def _with_heights(
    model: Model, name: str, given: xr.DataArray | None, sites: Sites, frame: Frame, sets_levels: bool
) -> xr.DataArray:
    """The altitude `name` as `given`, and else a guess.

    If it `sets_levels`, a NaN among given heights masks its place, unless that is a fitted site.
    """
    heights = np.full(len(sites), np.nan) if given is None else frame.by_site(given.variable).astype(float)
    lacking = np.flatnonzero(np.isnan(heights))
    if given is not None and not lacking.size:
        return given
    used = np.flatnonzero(model.usable)
    fitted, own = model.sites.take(used), model.covariate(name)
    is_new = site_at(fitted, sites.take(lacking)) < 0
    if sets_levels and given is not None:
        lacking = lacking[~is_new]
    elif sets_levels and is_new.any():
        warn(
            f"The places have no {name!r}, so it is guessed from the packaged elevation or the nearest sites. The "
            "bounds take that guess as right. For a valley or a peak, pass its own in at=."
        )
    heights[lacking] = guessed_heights(
        fitted, model.frame.by_site(own)[used], own.attrs.get("units"), sites.take(lacking)
    )
    return xr.DataArray(frame.variable(heights))


def _in_cells(model: Model, places: Places) -> Places:
    """The places, each moved to the centre of the cell that holds it."""
    assert places.sites is not None
    site, grid, asked = places.site.copy(), model.sites, places.sites
    if not (new := np.flatnonzero(places.valid & (site < 0))).size:
        return places
    x, y = (values.reshape(*model.frame.columns.values()) for values in (grid.x, grid.y))
    site[new] = cell_index(x, y, grid.spherical, asked.x[new], asked.y[new])
    names = ("lon", "lat") if grid.spherical else ("x", "y")
    if (outside := new[site[new] < 0]).size:
        where = listing((f"({asked.x[index]:g}, {asked.y[index]:g})" for index in outside), 3)
        spans = [f"{name} {np.nanmin(own):g} to {np.nanmax(own):g}" for name, own in zip(names, (x, y), strict=True)]
        raise InputError(
            f"No cell of the fitted grid holds ({', '.join(names)}) = {where}. Its centres span {' and '.join(spans)}. "
            "Leave out the places beyond the grid, and check that the two are not swapped."
        )
    centres, frame, coords = grid.take(site), Frame({}, places.sizes), dict(places.coords)
    for name, values in zip(names, (centres.x, centres.y), strict=True):
        units = "degree" if grid.spherical else model.distance_units
        attrs = cf.describe(f"{name} of the cell that holds the place", units)
        coords[f"cell_{name}"] = frame.variable(np.where(site < 0, np.nan, values), attrs)
    return replace(places, site=site, sites=centres, coords=coords)


def _scalars_to_keep(data: xr.Dataset, position: Position | None) -> list[Hashable]:
    """Of scalar coordinates only these describe a place; another may be a date that the answer is not for."""
    mappings = [name for name, variable in data.variables.items() if is_grid_mapping(variable)]
    return [*mappings, *((position.x, position.y) if position else ())]


def _as_dataset(at: xr.DataArray | xr.Dataset) -> tuple[xr.Dataset, Hashable | None]:
    """`at` as a Dataset, and the name of a DataArray's own values in it."""
    if isinstance(at, xr.Dataset):
        return at, None
    if at.name in at.coords:
        return at.coords.to_dataset(), None
    return at.to_dataset(name=at.name or "values"), at.name or "values"


def _match(model: Model, data: xr.Dataset, position: Position | None, name: str) -> _Match | None:
    own, fitted = coordinate_name(model.dataset, model.layout, name), model.position
    if position and own in (fitted.x, fitted.y):
        return _Match(position.x if own == fitted.x else position.y, False)
    if name in data.variables:
        return _Match(name, False)
    standard_name = model.covariate(name).attrs.get("standard_name")
    candidates = data.variables if standard_name else {}
    found = [str(key) for key, v in candidates.items() if v.attrs.get("standard_name") == standard_name]
    if not found and altitude_name({name: model.covariate(name)}):
        found = list(filter(None, [altitude_name(data.variables)]))
    if len(found) > 1:
        raise InputError(
            f"Several variables of at= could be {name!r}: {listing(found)}. Rename the right one to {name!r}."
        )
    return _Match(found[0], True) if found else None


def _converted(model: Model, data: xr.Dataset, name: str, match: str) -> xr.DataArray:
    own, fitted = coordinate_name(model.dataset, model.layout, name), model.position
    degrees = fitted.spherical and own in (fitted.x, fitted.y)
    values, what = data[match], f"{match!r} of at="
    values = as_declared(values, what=what) if may_hold_codes(model.dataset, model.layout, name) else values
    variable = without_codes(model, name, values.variable, what)
    variable = in_units(variable, None if degrees else model.covariate(name).attrs.get("units"), name)
    if degrees and own == fitted.x:
        variable = variable.copy(data=unwrap(variable.values, model.settings.central_longitude))
    return xr.DataArray(variable, coords=coords_on(data, variable.dims))


def without_codes(model: Model, name: str, variable: xr.Variable, what: str | None) -> xr.Variable:
    """Values of the covariate `name` with NaN for each missing-value code, and a warning if they are `what`."""
    if variable.dtype.kind not in "iuf" or not may_hold_codes(model.dataset, model.layout, name):
        return variable
    codes = find_covariate_codes(values := variable.values, model.covariate(name).values)
    if not codes.any():
        return variable
    if what:
        found = listing(f"{code:g}" for code in np.unique(values[codes]))
        warn(f"{found} in {what} is taken as a code for a missing value, and gives NaN. Use NaN to silence this.")
    return xr.Variable(variable.dims, np.where(codes, np.nan, values), variable.attrs)


def _sites(model: Model, data: xr.Dataset, position: Position, frame: Frame) -> Sites:
    units = None if position.spherical else model.distance_units
    names: tuple[Hashable, ...] = position.x, position.y
    axes = {name: in_units(data[name].variable, units, str(name)) for name in names}
    return sites_of(axes, position, frame)


def _by_label(model: Model, data: xr.Dataset, frame: Frame) -> Array | None:
    """The fitted site with each place's labels, or -1. Without labels, a grid of the same shape is taken in order."""
    sizes = model.frame.columns
    if not all(dim in data.coords and dim in model.dataset.coords for dim in sizes):
        return np.arange(frame.shape[1]) if list(frame.columns.items()) == list(sizes.items()) else None
    found = np.array([positions(frame.by_site(data[dim].variable), model.dataset[dim].values) for dim in sizes])
    return np.where((found >= 0).all(axis=0), np.ravel_multi_index(tuple(found), tuple(sizes.values()), "wrap"), -1)


def _fitted_site(
    model: Model, data: xr.Dataset, frame: Frame, sites: Sites, covariates: dict[str, xr.DataArray]
) -> Array:
    """A place is a fitted site if it has its position and its covariates. Labels tell apart two at one place."""
    placed = np.flatnonzero(np.isfinite(model.sites.x + model.sites.y))
    tolerance = _SAME_PLACE_KM if sites.spherical else 1e-7 * np.abs(model.sites.take(placed).cartesian()).max()
    distance, site = nearest_among(sites, model.sites, placed)
    if (labelled := _by_label(model, data, frame)) is not None:
        there = np.linalg.norm(sites.cartesian() - model.sites.take(labelled).cartesian(), axis=1) <= tolerance
        site = np.where((labelled >= 0) & there, labelled, site)
    same = distance <= tolerance
    for name, values in covariates.items():
        if not model.varies_in_time(name):
            fitted = model.frame.by_site(model.covariate(name))[site]
            same &= np.isclose(frame.by_site(values.variable), fitted, rtol=1e-5, atol=1e-5)
    return np.where(same, site, -1)
