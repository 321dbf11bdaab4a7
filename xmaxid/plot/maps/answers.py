"""The answers that are mapped, with what is extrapolated split into places, which are hatched, and climates."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xmaxid import limits
from xmaxid.errors import InputError, held_warnings
from xmaxid.labelled.coordinates import locate
from xmaxid.labelled.layout import Frame, position_dims, sites_of
from xmaxid.model.model import Model
from xmaxid.products import levels, ranges
from xmaxid.products.days import site_levels
from xmaxid.products.days.same_day import with_pair_law
from xmaxid.products.days.windows import site_windows
from xmaxid.scene.arguments import Options
from xmaxid.scene.extrapolation import extrapolated, outside_network
from xmaxid.scene.map_grid import is_near
from xmaxid.scene.scene import Scene, Where

BEYOND = "covariates_beyond_the_fit"
"""For each climate, the names of the covariates that lie outside their fitted values at all places alike."""


def _split(model: Model, result: xr.Dataset, scene: Scene, marks_of: Callable[[Scene], xr.Variable]) -> xr.Dataset:
    limits.check_sizes(result["lower"].sizes, bytes_each=32)  # A figure loads even a lazy answer.
    shared = {name: v for name, v in scene.variables.items() if not set(v.dims) & set(scene.places.sizes)}
    marks = marks_of(replace(scene, variables={k: v for k, v in scene.variables.items() if k not in shared}))
    names = np.full(scene.frame.shape[0], "", object)
    for name, variable in shared.items():
        alone = replace(scene, variables={name: variable})
        beyond = np.broadcast_to(extrapolated(model, replace(alone, with_margins=False)).any(axis=1), names.shape)
        names[beyond] += f"{name}\n"
        # A year within the network's may still lie outside one site's own record.
        marks = marks | scene.result(extrapolated(model, alone) & ~beyond[:, None])
    return result.assign({"extrapolated": marks, BEYOND: scene.by_climate(names.astype(str))})


def near_network(model: Model, result: xr.Dataset, name: str) -> xr.Dataset:
    """A grid of answers from stations, with NaN in the variable `name` and its bounds far from them all."""
    located = locate(result[name].coords.to_dataset())
    if located is None or len(model.layout.site_dims) != 1 or len(dims := position_dims(*located)) != 2:
        return result
    (coords, position), frame = located, Frame({}, {dim: result.sizes[dim] for dim in dims})
    places, network = sites_of(coords.variables, position, frame), model.sites.take(np.flatnonzero(model.usable))
    near = xr.DataArray(frame.variable(is_near(network, places, outside_network(model, places))))
    shown = {key: result[key].where(near) for key in (name, "lower", "upper") if key in result}
    return result.assign(shown) if shown[name].notnull().any() else result


def mapped_levels(model: Model, where: Where, period: Any, predictive: bool, window: Any, reduce: Any) -> xr.Dataset:
    if np.ndim(window):
        raise InputError("A figure of maps takes one window. Draw each by itself.")
    windows, options = site_windows(model, window, reduce), Options.of(None, None, 0.95, None, predictive)
    result = site_levels.return_level(model, period, windows, where, options)
    if window is not None:
        result["return_level"].attrs["long_name"] += f", {result.attrs['window']}"
    with held_warnings():  # The answer itself has given them.
        scene = levels.margin_scene(model, where)
    return _split(model, result, scene, lambda own: own.result(extrapolated(model, own)))


def mapped_ranges(model: Model, where: Where, q: Any, threshold: float | None, month: int | None) -> xr.Dataset:
    model, law, where = with_pair_law(model, month, where)
    result = ranges.dependence_range(model, q, threshold, where, 0.95, None, law)
    with held_warnings():
        scene = ranges.range_scene(model, where)
    lengths = result["dependence_range"].variable
    return _split(model, result, scene, lambda own: ranges.extrapolated_ranges(model, own, lengths))
