"""Which answers lie outside what the model has seen."""

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.geometry.sites import Sites
from xmaxid.model.scene import Scene
from xmaxid.model.state import Model


def extrapolated(model: Model, scene: Scene) -> Array:
    """Where a covariate is outside its fitted values, or a place outside the polygon around the fitted sites."""
    outside = np.zeros((1, scene.frame.shape[1]), bool)
    matrices, position = scene.matrices(), model.layout.position
    for x, y in {("lon", "lat") if position.spherical else ("x", "y"), (position.x, position.y)}:
        if x in matrices and y in matrices:
            fitted_x, fitted_y = (model.frame.by_site(model.covariate(name))[model.usable] for name in (x, y))
            if position.spherical and np.ptp(fitted_x) > 180:
                outside = outside | _outside_on_sphere(fitted_x, fitted_y, matrices.pop(x), matrices.pop(y))
            else:
                outside = outside | _outside_polygon(fitted_x, fitted_y, matrices[x], matrices[y])
    observed = np.isfinite(model.values) if "maxima" in model.dataset else model.usable[None]
    for name, matrix in matrices.items():
        if name == "year" and model.layout.time is None:
            continue
        fitted = model.frame.matrix(model.covariate(name))
        seen = observed.any(axis=tuple(axis for axis in (0, 1) if fitted.shape[axis] == 1), keepdims=True)
        outside = outside | _outside_span(fitted[np.broadcast_to(seen, fitted.shape)], matrix)
    return np.asarray(outside & scene.places.valid)


def _outside_span(fitted: Floats, values: Floats) -> Array:
    low, high = np.nanmin(fitted), np.nanmax(fitted)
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
        return _outside_span(fitted_lat, lat)
    lon, lat = np.broadcast_arrays(lon, lat)
    fitted, asked = (Sites(a.ravel(), b.ravel(), True).cartesian() for a, b in ((fitted_lon, fitted_lat), (lon, lat)))
    outside = _outside_polygon(fitted[:, 0], fitted[:, 1], asked[:, 0], asked[:, 1]).reshape(lon.shape)
    return np.asarray(outside | (lat * fitted_lat.mean() < 0))
