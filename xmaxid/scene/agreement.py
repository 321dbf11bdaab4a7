"""Whether a covariate from elsewhere is on the fitted one's scale. Attributes survive `alt / 1000` and `log(alt)`.

The land's heights need only be on that scale, since stations may all lie in valleys. A guess at a station's own height
must do more, and `model/heights.py` judges that.
"""

import numpy as np
from scipy.spatial import KDTree

from xmaxid.arrays import Array, Floats
from xmaxid.errors import InputError, warn
from xmaxid.geometry.sites import Sites
from xmaxid.labelled.coordinates import altitude_name
from xmaxid.labelled.covariates import coordinate_name
from xmaxid.model.heights import elevation_at
from xmaxid.model.model import Model
from xmaxid.scene.map_grid import relief_at
from xmaxid.units.conversion import in_units

_NEAR_KM = 50  # A cell of half a degree that holds a site has its centre within this.
_DOUBTFUL_RATIO, _WRONG_RATIO = 2.5, 10
"""Of typical sizes. Feet for metres give 3.3, which valleys may give too. Kilometres, or a logarithm, give far more."""
_CLEAR_SIGN = 0.1  # Of the typical size. A median nearer to zero could have either sign.


def nearest_among(sites: Sites, among: Sites, chosen: Array) -> tuple[Floats, Array]:
    """For each site, the distance to the nearest of the `chosen` in `among`, and its index there."""
    points = sites.cartesian()
    distance, nearest = KDTree(among.take(chosen).cartesian()).query(np.nan_to_num(points))
    return np.where(np.isfinite(points).all(axis=1), distance, np.inf), chosen[nearest]


def land_heights(model: Model, name: str, places: Sites) -> Floats | None:
    """The packaged elevation, if the covariate is the altitude, and is on the map's scale at the stations."""
    if not places.spherical or not altitude_name({name: model.covariate(name)}):
        return None
    stations = model.sites.take(np.flatnonzero(model.usable))
    try:
        check_agreement(model, name, _packaged(model, name, stations), stations, is_map=True)
    except InputError:  # The altitude was rescaled, or is in no unit of length.
        return None
    return _packaged(model, name, places)


def check_agreement(model: Model, name: str, given: Floats, sites: Sites, is_map: bool) -> None:
    """Raise or warn if the values `given` at `sites` have another size than those of the fitted sites nearby."""
    used, known = np.flatnonzero(model.usable), np.flatnonzero(np.isfinite(given + sites.x + sites.y))
    is_position = coordinate_name(model.dataset, model.layout, name) in model.layout.position_names
    if not known.size or not sites.spherical or is_position:
        return
    stations, covariate = model.sites.take(used), model.covariate(name)
    distance, nearest = nearest_among(stations, sites, known)
    fitted, other = model.frame.by_site(covariate)[used], np.where(distance < _NEAR_KM, given[nearest], np.nan)
    if np.isnan(other).all() and altitude_name({name: covariate}):
        other = _packaged(model, name, stations)
    both = np.isfinite(other + fitted)
    if not both.any():
        return
    ours, theirs = _size(fitted[both]), _size(other[both])
    our_median, their_median = np.median(fitted[both]), np.median(other[both])
    is_negated = our_median < -_CLEAR_SIGN * ours and their_median > _CLEAR_SIGN * theirs and ours > theirs / 2
    message = (
        f"At the fitted sites {name!r} is typically {our_median:.4g}, but "
        f"{'the map' if is_map else 'its match in at='} has {their_median:.4g}. If {name!r} was rescaled, "
        f"correct its 'units' and refit, or pass at= with a variable called {name!r} on the same scale."
    )
    if is_negated or max(ours, theirs) > _WRONG_RATIO * min(ours, theirs):
        raise InputError(message)
    if is_map and theirs > ours:  # Stations lie in valleys, which the map's mean heights pass over.
        relief = in_units(relief_at(stations), covariate.attrs.get("units"), name).values
        theirs = max(theirs - _size(np.nan_to_num(relief[both])), ours)
    if max(ours, theirs) > _DOUBTFUL_RATIO * min(ours, theirs):
        warn(message)


def _packaged(model: Model, name: str, sites: Sites) -> Floats:
    return in_units(elevation_at(sites), model.covariate(name).attrs.get("units"), name).values


def _size(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
