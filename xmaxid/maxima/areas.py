"""Regions as sites: the weight of each site in each region, and the regions' centres."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Floats
from xmaxid.errors import Argument, InputError, Message, listing
from xmaxid.geometry.areas import cell_areas
from xmaxid.geometry.sites import Sites
from xmaxid.labelled.alignment import as_field, positions
from xmaxid.labelled.coordinates import LATITUDE, LONGITUDE, Position
from xmaxid.labelled.layout import Frame, find_position, position_dims, sites_of
from xmaxid.labelled.projections import is_grid_mapping
from xmaxid.regions.masks import REGION, Regions, on_sites, read_regions
from xmaxid.regions.thiessen import thiessen_weights


@dataclass(frozen=True)
class Area:
    """The sites of one region that have weight."""

    index: tuple[Array, ...]
    """Their positions along each dimension of the sites."""
    weights: Floats
    """They add up to 1."""


@dataclass(frozen=True)
class Areas:
    """Regions of the data, within the least cut of it that holds them all."""

    each: list[Area]
    cut: dict[str, slice]
    """By dimension of the sites. An `Area` counts its positions from the start of the cut."""
    coords: dict[Hashable, xr.Variable]
    """The labels and the centres, on `region`; the centre alone, without a dimension, for one region with no name."""
    weighting: str

    @property
    def dims(self) -> tuple[str, ...]:
        return (REGION,) if REGION in self.coords else ()

    @property
    def names(self) -> list[str]:
        """The regions as a message names them."""
        return [f"the region {label}" for label in self.coords[REGION].values] if self.dims else ["the region"]

    def other_coords(self, da: xr.DataArray) -> dict[Hashable, xr.Variable]:
        """The data's coordinates that are not about the sites."""
        return {
            name: coord
            for name, coord in da.coords.variables.items()
            if not (set(coord.dims) & set(self.cut) or is_grid_mapping(coord) or name in self.coords)
        }


def read_areas(da: xr.DataArray, time: str, region: Any, weights: Any) -> Areas:
    """`DataAccessor.block_maxima` describes the arguments. Nothing of the data's values is read."""
    fixed = da.coords.to_dataset().drop_dims(time)
    located, position = find_position(fixed)
    dims = position_dims(located, position) if position else _dims_without_position(da, time, region, weights)
    # `locate` puts an "r" before the axes of a rotated grid that are called lon and lat.
    own_dims = [dim if dim in da.dims else dim[1:] for dim in dims]
    frame = Frame({}, {dim: da.sizes[own] for dim, own in zip(dims, own_dims, strict=True)})
    sites = sites_of(located.variables, position, frame) if position else None
    if isinstance(weights, str):
        if weights != "thiessen":
            raise InputError(Argument("weights", weights), " is unknown. Give a DataArray on the sites, or 'thiessen'.")
        regions, values = thiessen_weights(region, sites_of(located.variables, position, frame))
        weighting = "Thiessen weights"
    elif weights is None:
        regions = read_regions(region, located.variables, frame.columns, position)
        values, weighting = _default_weights(sites, frame, position is not None and position.y in da.indexes)
    else:
        weights = as_field(weights, dims, "weights=").compute()
        if region is None and set(weights.dims) - set(dims):
            region = weights > 0
        regions = read_regions(region, located.variables, frame.columns, position)
        values, weighting = _given_weights(weights, located.variables, position, frame, regions), "given weights"
    shares = _shares(np.broadcast_to(values, regions.inside.shape), regions)
    shape = tuple(frame.columns.values())
    indexes = [np.unravel_index(chosen, shape) if shape else () for chosen, _ in shares]
    cut = {
        dim: slice(int(min(at[axis].min() for at in indexes)), int(max(at[axis].max() for at in indexes)) + 1)
        for axis, dim in enumerate(own_dims)
    }
    each = [
        Area(tuple(at - part.start for at, part in zip(index, cut.values(), strict=True)), share)
        for index, (_, share) in zip(indexes, shares, strict=True)
    ]
    coords: dict[Hashable, xr.Variable] = dict(regions.coords.items())
    if sites is not None and position:
        centres = np.array([_centre(sites.take(chosen), share) for chosen, share in shares])
        for name, axis, angle in zip((position.x, position.y), centres.T, (LONGITUDE, LATITUDE), strict=True):
            centre = xr.Variable(REGION, axis, angle if position.spherical else located[name].attrs)
            coords[name] = centre if regions.coords else centre[0]
    return Areas(each, cut, coords, weighting)


def _dims_without_position(da: xr.DataArray, time: str, region: Any, weights: Any) -> tuple[str, ...]:
    """The sites lie on the one dimension besides time, or else on those that the masks and the weights have."""
    others = [str(dim) for dim in da.dims if dim != time]
    given = [*(region.values() if isinstance(region, Mapping) else [region]), weights]
    named = {dim for field in given if isinstance(field, xr.DataArray) for dim in field.dims}
    if len(others) > 1 and not named & set(others):
        raise InputError(
            f"The data vary along {listing(others)}, but have no fixed coordinates that place the sites. Add 'lon' "
            "and 'lat' with assign_coords, or give the region as a boolean DataArray on the sites."
        )
    return tuple(dim for dim in others if dim in named or len(others) == 1)


def _default_weights(sites: Sites | None, frame: Frame, y_is_index: bool) -> tuple[Floats, str]:
    """Sites on one dimension are cells if the latitude indexes it, as in a stacked grid or one meridian of a grid."""
    if sites is not None and len(frame.columns) > 1:
        return cell_areas(sites, tuple(frame.columns.values())), "cell areas"
    if sites is not None and sites.spherical and y_is_index:
        return np.cos(np.radians(sites.y)), "cell areas"
    return np.ones(frame.shape[1]), "equal weights"


def _given_weights(
    weights: xr.DataArray,
    coords: Mapping[Hashable, xr.Variable],
    position: Position | None,
    frame: Frame,
    regions: Regions,
) -> Floats:
    """Weights by site, or [region, site]."""
    what = Message(Argument("weights"))
    weights = on_sites(weights, coords, frame.columns, position, what)
    extra = [dim for dim in weights.dims if dim not in frame.columns]
    weights = weights.squeeze([dim for dim in extra if dim != REGION and weights.sizes[dim] == 1])
    extra = [dim for dim in extra if dim in weights.dims]
    if not extra:
        return frame.by_site(weights.variable)
    if len(extra) == 1 and regions.labels is not None and weights.get_index(extra[0]).is_unique:
        found = positions(regions.labels, weights[extra[0]].values)
        if (found >= 0).all():
            return np.stack([frame.by_site(weights.variable.isel({extra[0]: row})) for row in found])
    raise InputError(what, f" varies along {listing(extra)}. Besides the sites it may have only the regions' labels.")


def _shares(weights: Floats, regions: Regions) -> list[tuple[Array, Floats]]:
    """For each region, the flat positions of its sites that have weight, and their shares of it."""
    shares = []
    for row, (values, inside) in enumerate(zip(weights, regions.inside, strict=True)):
        if not (np.all(np.isfinite(values[inside]) & (values[inside] >= 0)) and values[inside].sum() > 0):
            name = "the region" if regions.labels is None else f"the region {regions.labels[row]}"
            cause = f"The weights of {name} must be finite and not negative at each of its sites, and not all zero."
            raise InputError(cause, " In ", Argument("weights"), ", give 0 to leave a site out, as with .fillna(0).")
        chosen = np.flatnonzero(inside & (values > 0))
        shares.append((chosen, values[chosen] / values[chosen].sum()))
    return shares


def _centre(sites: Sites, weights: Floats) -> tuple[float, float]:
    """The centre of the weights. On the globe it is taken in three dimensions, which know no date line."""
    weights = np.where(np.isfinite(sites.x + sites.y), weights, 0)
    if not weights.any():
        return np.nan, np.nan
    x, y, weights = sites.x[weights > 0], sites.y[weights > 0], weights[weights > 0] / weights.sum()
    if not sites.spherical or len(x) == 1:
        return float(weights @ x), float(weights @ y)
    lon, lat = np.radians(x), np.radians(y)
    across, up = weights @ (np.cos(lat) * np.exp(1j * lon)), weights @ np.sin(lat)
    east = float(np.angle(across, deg=True))
    return east % 360 if x.max() > 180 else east, float(np.degrees(np.arctan2(up, abs(across))))
