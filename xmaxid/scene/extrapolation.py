"""Which answers lie outside what the model has seen, and whether its surface is sane between the stations."""

from dataclasses import replace

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Floats
from xmaxid.errors import Argument, Message, warn
from xmaxid.formula import parse
from xmaxid.geometry.sites import Sites
from xmaxid.labelled.coordinates import unwrap
from xmaxid.model.model import Model
from xmaxid.scene.scene import Scene

_MOST_FREEDOM = 0.75  # For each station. Beyond it, too few are left over to show whether a surface is right.


def extrapolation_marks(model: Model, scene: Scene) -> xr.Variable:
    return scene.result(extrapolated(model, scene), {"long_name": "outside the fitted places, years or covariates"})


def extrapolated(model: Model, scene: Scene) -> Array:
    """Where a covariate is outside its fitted values, or a place outside the polygon around the fitted sites."""
    outside = np.zeros((1, scene.frame.shape[1]), bool)
    matrices = scene.matrices()
    if scene.with_margins and (sites := scene.places.sites) is not None and (scene.places.site < 0).any():
        outside = outside | outside_network(model, sites)
        # The polygon speaks for the position.
        axes = {"lon", "lat", model.position.x, model.position.y} if _goes_round(model) else set()
        matrices = {name: matrix for name, matrix in matrices.items() if name not in axes}
    observed = model.observed if "maxima" in model.dataset else model.usable[None]
    for name, matrix in matrices.items():
        if name == "year" and model.layout.time is None:
            continue
        fitted, is_seen = np.broadcast_arrays(model.frame.matrix(model.covariate(name)), observed)
        low = np.min(fitted, axis=0, where=is_seen, initial=np.inf)
        high = np.max(fitted, axis=0, where=is_seen, initial=-np.inf)
        if scene.with_margins and name in model.margin_names:
            low, high = model.margins.known_span(low, high, scene.places.site)
        else:
            low, high = low.min(), high.max()
        outside = outside | _outside_span(low, high, matrix)
    return np.asarray(outside & scene.places.valid)


def outside_network(model: Model, places: Sites) -> Array:
    """Which places lie outside the polygon around the fitted sites."""
    known, centre = model.sites.take(np.flatnonzero(model.usable)), model.settings.central_longitude
    fitted_x, x = (unwrap(own.x, centre) if known.spherical else own.x for own in (known, places))
    return (_outside_on_sphere if _goes_round(model) else _outside_polygon)(fitted_x, known.y, x, places.y)


def _goes_round(model: Model) -> bool:
    """Whether the fitted sites span more than half of all longitudes."""
    lon = model.sites.x[model.usable]
    return bool(model.sites.spherical and np.ptp(unwrap(lon, model.settings.central_longitude)) > 180)


@np.errstate(invalid="ignore")  # A site without values has no span.
def _outside_span(low: Floats, high: Floats, values: Floats) -> Array:
    slack = 1e-6 * (high - low) + 1e-12 * abs(high)
    return np.asarray((values < low - slack) | (values > high + slack))


def _outside_polygon(fitted_x: Floats, fitted_y: Floats, x: Floats, y: Floats) -> Array:
    import shapely

    points = np.column_stack([fitted_x, fitted_y])
    hull = shapely.convex_hull(shapely.multipoints(points)).buffer(1e-5 * max(np.ptp(points, axis=0).max(), 1e-9))
    return np.asarray(~shapely.intersects_xy(hull, x, y))


def _outside_on_sphere(fitted_lon: Floats, fitted_lat: Floats, lon: Floats, lat: Floats) -> Array:
    """For a network round a pole, the polygon as seen from above the pole. For a worldwide one, its latitudes."""
    if fitted_lat.min() < 0 < fitted_lat.max():
        return _outside_span(fitted_lat.min(), fitted_lat.max(), lat)
    fitted, asked = Sites(fitted_lon, fitted_lat, True).cartesian(), Sites(lon, lat, True).cartesian()
    outside = _outside_polygon(fitted[:, 0], fitted[:, 1], asked[:, 0], asked[:, 1])
    return np.asarray(outside | (lat * fitted_lat.mean() < 0))


def _interpolates(model: Model) -> bool:
    """Whether the location's terms in space take nearly a degree of freedom for each station."""
    freedom = {row["name"]: row["edf"] for row in model.parametric.summary(0.95)}
    terms = parse(model.parametric.formulas["location"]).terms
    in_space = [
        term for term in terms if term.kind != "site" and not term.by and not all(map(model.varies_in_time, term.names))
    ]
    location = model.parametric.form.names[0]
    used = sum(freedom.get(f"{location}[{term.label}]", 0) for term in in_space)
    return bool(used > _MOST_FREEDOM * model.usable.sum())


def check_surface(model: Model, scene: Scene) -> list[str]:
    """Warn of a surface that fits the stations but is absurd between them, and return the messages."""
    site = scene.places.site[None]
    if (site >= 0).all():
        return []
    varying = {dim for variable in scene.variables.values() for dim in variable.dims}
    # Rows that no covariate varies along, such as the return periods, would only repeat the surface in memory.
    scene = replace(scene, rows={dim: size for dim, size in scene.rows.items() if dim in varying})
    outside = extrapolated(model, scene)
    at_stations = model.margins.at(model.margin_covariates, model.frame.every_site)
    fitted = np.broadcast_to(at_stations.location, model.frame.shape)[model.observed]
    span = np.ptp(fitted) + np.nanmean(at_stations.scale)
    at_places = model.margins.at(scene.matrices(), site)
    location = at_places.location + scene.blank
    wild = (np.abs(location - np.median(fitted)) > 2 * span) & ~outside
    warnings = []
    if (wild.any() and not model.parametric.form.is_scale) or _interpolates(model):
        warnings.append(
            "The surface bends to pass through the stations and can swing wildly between them, so values there cannot "
            "be trusted. Use the default location, or one with the term 'site' and fewer knots."
        )
    # Where dry years are censored, a typical maximum of zero is real, and the scale form could not give it.
    if model.recording.limits is None and (at_places.from_fitted(location) < model.limits[0]).any():
        warnings.append(
            Message(
                "At some places the fitted surface puts the typical value below zero, which the quantity cannot be, "
                "so levels there are too low. A surface that stays above zero is fitted with ",
                Argument("form", "scale"),
                ".",
            )
        )
    for warning in warnings:
        warn(warning)
    return warnings
