"""The land between stations: a polygon or a box, filled with places of equal area."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Floats
from xmaxid.errors import Argument, InputError, Message, listing, warn
from xmaxid.geometry.neighbours import nearby_median
from xmaxid.geometry.sites import Sites
from xmaxid.labelled.coordinates import unwrap
from xmaxid.labelled.covariates import coordinate_name
from xmaxid.margins.protocol import NEW_PLACE
from xmaxid.model.model import Model
from xmaxid.regions.even_places import places_among
from xmaxid.regions.masks import REGION, is_outline, read_regions
from xmaxid.regions.outlines import bounding_box, is_named
from xmaxid.scene.agreement import land_heights
from xmaxid.scene.map_grid import is_near
from xmaxid.scene.places import fitted_places
from xmaxid.scene.scene import Where, position_as_place

PLACE = "place"
PLACES = 1000
"""Of a region. They give the mean of margins that differ by a fifth between neighbours to under 1%."""
_MOST_FAR = 0.1  # A region with more of its area far from every station deserves a warning.


class Filled(NamedTuple):
    """The question at the places, which lie on the dimension `place`, and its `region` as masks of them."""

    where: Where
    region: xr.DataArray | dict[Any, xr.DataArray]


def filled(model: Model, region: Any, where: Where, names: Iterable[str], count: int = PLACES) -> Filled | None:
    """With about `count` places in each outline, which have the covariates `names`. A mask keeps its stations.

    It is None where the sites serve: on a grid, with no outline, with places of the user's, or with local margins.
    """
    named = dict(region) if is_named(region) else {None: region}
    is_network = len(model.layout.site_dims) == 1 and model.margins.answers_at(NEW_PLACE)
    if not is_network or not any(map(is_outline, named.values())) or position_as_place(model, where).at is not None:
        return None
    parts = [
        _places(model, own, Message(f"The region {name!r}" if is_named(region) else Argument(REGION)), count)
        for name, own in named.items()
    ]
    x, y, site = map(np.concatenate, zip(*parts, strict=True))
    at = _with_covariates(model, Sites(x, y, model.sites.spherical), site, set(names) - set(where.given))
    owner = xr.DataArray(np.repeat(np.arange(len(parts)), [len(part.x) for part in parts]), {PLACE: at[PLACE].values})
    masks = {name: owner == index for index, name in enumerate(named)}
    return Filled(replace(where, at=at), masks if is_named(region) else masks[None])


class _Part(NamedTuple):
    """The places of one region. `site` is the index of the station that each one is, or -1."""

    x: Floats
    y: Floats
    site: Array


def _places(model: Model, region: Any, what: Message, count: int) -> _Part:
    sites = model.sites
    if not is_outline(region):
        fitted = fitted_places(model)
        regions = read_regions(region, fitted.coords, fitted.sizes, model.layout.position, model.usable)
        if len(regions) > 1:
            raise InputError(what, " is a mask of several. Select one, or give it without a dict.")
        site = np.flatnonzero(regions.inside[0])
        return _Part(sites.x[site], sites.y[site], site)
    places = places_among(sites, region, what, count)
    near = is_near(sites.take(np.flatnonzero(model.usable)), places, np.zeros(len(places), bool))
    span = f"The stations span {bounding_box(sites.x, sites.y)}."
    if not near.any():
        raise InputError(what, f" lies far from every station. {span} Move it, or check the order of its coordinates.")
    if (far := 1 - near.mean()) > _MOST_FAR:
        warn(what, f" has {far:.0%} of its area far from every station, and that counts too. {span}")
    x = unwrap(places.x, model.settings.central_longitude) if sites.spherical else places.x
    return _Part(x, places.y, np.full(len(places), NEW_PLACE))


def _with_covariates(model: Model, places: Sites, site: Array, names: set[str]) -> xr.Dataset:
    """New places get the packaged elevation. What no map gives, they take from the nearest stations."""
    axes = ("lon", "lat") if places.spherical else ("x", "y")
    units = ("degrees_east", "degrees_north") if places.spherical else (model.distance_units,) * 2
    positions = zip(axes, (places.x, places.y), units, strict=True)
    at = xr.Dataset(coords={axis: (PLACE, own, {"units": unit}) for axis, own, unit in positions})
    borrowed = []
    for name in sorted(names):
        is_position = coordinate_name(model.dataset, model.layout, name) in model.layout.position_names
        if is_position or not model.varies_by_site(name) or model.varies_in_time(name):
            continue
        fitted = model.covariate(name)
        by_site = model.frame.by_site(fitted).astype(float)
        values = nearby_median(model.sites, np.where(model.usable, by_site, np.nan), places)
        if (heights := land_heights(model, name, places)) is None:
            borrowed.append(name)
        else:
            values = np.where(np.isnan(heights), values, heights)
        at[name] = PLACE, np.where(site >= 0, by_site[site], values), fitted.attrs
    if borrowed:
        warn(f"Between the stations, {listing(borrowed)} is taken from the nearest ones. To give it, pass at=.")
    return at.assign_coords({PLACE: np.arange(len(places))})
