"""The map of a model's sites."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xmaxid.errors import InputError
from xmaxid.model.places import coords_on
from xmaxid.model.state import Model
from xmaxid.plot.canvas import SMALL
from xmaxid.plot.layer import Layer
from xmaxid.plot.maps import draw_maps
from xmaxid.plot.questions import site_names
from xmaxid.plot.words import plain

_MOST_NAMES = 200


def draw_sites(model: Model, names: bool, ax: Axes | None) -> Figure:
    if names and len(model.sites) > _MOST_NAMES:
        raise InputError(f"{len(model.sites)} names do not fit on a map; {_MOST_NAMES} do. Leave names= out.")
    count = np.isfinite(model.values).sum(axis=0) if "maxima" in model.dataset else 0
    label = "values fitted, over all members" if model.layout.member else "years fitted"
    variable = model.frame.variable(np.where(model.usable, count, np.nan), {"long_name": label})
    result = xr.Dataset({"count": variable}, coords_on(model.dataset, model.layout.site_dims))

    def write_names(layer: Layer, own: Axes) -> None:
        for name, *point in zip(site_names(model), *layer.view.project(model.sites.x, model.sites.y), strict=True):
            if np.isfinite(point).all():
                style = {"textcoords": "offset points", "fontsize": SMALL - 2, "zorder": 5, "ha": "center"}
                Axes.annotate(own, plain(name), tuple(point), (0, 4), **style)  # type: ignore[arg-type]

    return draw_maps(model, result, "count", ax=ax, finish=write_names if names else None)
