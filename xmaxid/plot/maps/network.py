"""The map of a model's sites."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xmaxid.arrays import Array, Floats
from xmaxid.errors import InputError
from xmaxid.model.model import Model
from xmaxid.plot.canvas import SMALL
from xmaxid.plot.maps.layer import Layer
from xmaxid.plot.maps.results import draw_maps
from xmaxid.plot.questions import site_names
from xmaxid.plot.words import wrapped
from xmaxid.scene.places import coords_on

_MOST_NAMES = 200
_SIZE = SMALL - 2.5
_WIDEST = 1.0  # Inches. A longer name wraps.
_REACHES = (4, 12, 22, 34, 48)
"""Distances of a name from its station, in points. Beyond the first, a line joins them."""


def _write(ax: Axes, names: Array, positions: Floats) -> None:
    """Put each name at the nearest spot where it covers no station and no earlier name, or else covers least."""
    ax.apply_aspect()
    shown, scale = np.isfinite(positions).all(axis=1), 72 / ax.figure.dpi
    names, positions = names[shown], positions[shown]
    points, frame = ax.transData.transform(positions) * scale, ax.bbox.get_points() * scale
    angles = np.radians([90, 270, 0, 180, 45, 135, 225, 315])
    directions = np.tile(np.column_stack([np.cos(angles), np.sin(angles)]), (len(_REACHES), 1))
    reaches, sides = np.repeat(_REACHES, len(angles)), np.sign(directions.round(6))
    centres, halves = points, np.full(points.shape, 3.5)
    for name, position, point in zip(names, positions, points, strict=True):
        text = wrapped(name, _WIDEST, _SIZE)
        half = _SIZE * np.array([0.34 * max(map(len, text.split("\n"))), 0.6 * (1 + text.count("\n"))])
        spots = point + directions * reaches[:, None] + sides * half
        covered = np.clip(half + halves - np.abs(spots[:, None] - centres), 0, None).prod(axis=2).sum(axis=1)
        outside = ((spots - half < frame[0]) | (spots + half > frame[1])).any(axis=1)
        best = int(np.argmin(covered + 1e6 * outside + reaches / 10))
        centres, halves = np.vstack([centres, spots[best]]), np.vstack([halves, half])
        line = {"arrowstyle": "-", "linewidth": 0.3, "shrinkA": 0, "shrinkB": 3, "relpos": tuple((1 - sides[best]) / 2)}
        Axes.annotate(
            ax,
            text,
            tuple(position),
            tuple(directions[best] * reaches[best]),
            textcoords="offset points",
            arrowprops={**line, "patchA": None} if reaches[best] > _REACHES[0] else None,
            ha=("center", "left", "right")[int(sides[best, 0])],
            va=("center", "bottom", "top")[int(sides[best, 1])],
            fontsize=_SIZE,
            zorder=5,
        )


def draw_sites(model: Model, names: bool, ax: Axes | None) -> Figure:
    if names and len(model.sites) > _MOST_NAMES:
        raise InputError(f"{len(model.sites)} names do not fit on a map; {_MOST_NAMES} do. Leave names= out.")
    count = model.observed.sum(axis=0) if "maxima" in model.dataset else 0
    label = "values fitted, over all members" if model.layout.member else "years fitted"
    variable = model.frame.variable(np.where(model.usable, count, np.nan), {"long_name": label})
    result = xr.Dataset({"count": variable}, coords_on(model.dataset, model.layout.site_dims))

    def write_names(layer: Layer, own: Axes) -> None:
        _write(own, site_names(model), np.column_stack(layer.view.project(model.sites.x, model.sites.y)))

    return draw_maps(model, result, "count", ax=ax, finish=write_names if names else None)
