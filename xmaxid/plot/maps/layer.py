"""Values at places, drawn on a map: a grid as an image, stations as dots."""

from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from cartopy.mpl.geoaxes import GeoAxes
from contourpy import contour_generator
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from xmaxid.arrays import Array, Floats
from xmaxid.errors import InputError
from xmaxid.geometry.sites import Sites
from xmaxid.labelled.coordinates import locate
from xmaxid.labelled.layout import Frame, position_dims, sites_of
from xmaxid.plot.canvas import SMALL
from xmaxid.plot.maps.background import Background
from xmaxid.plot.maps.scales import Scale
from xmaxid.plot.maps.view import View, fitting_projection
from xmaxid.plot.words import plain, with_units
from xmaxid.scene.cells import cell_index

_MOST_DOTS = 500
_MOST_PIXELS = 700_000
_CROSS_SPACING = 5.5  # Points.
_DARK = 85  # Of 255. On a darker colour, marks are drawn in white.
_BRIGHTNESS = (0.299, 0.587, 0.114)  # What red, green and blue each add to it, as in a grey print.


def _placed(sites: Sites, chosen: Array | bool = True) -> Sites:
    return sites.take(np.flatnonzero(np.isfinite(sites.x + sites.y) & chosen))


def _dot_size(ax: Axes, count: int, share: float, least: float, most: float) -> float:
    """The area of a dot in square points, such that all of them cover a `share` of the map."""
    return float(np.clip(share * ax.bbox.width * ax.bbox.height * (72 / ax.figure.dpi) ** 2 / count, least, most))


def _is_dark(colours: Array) -> Array:
    return np.asarray(colours[..., :3] @ _BRIGHTNESS < _DARK)


def _outline(ax: Axes, x: Floats, y: Floats, inside: Array, **style: Any) -> PathPatch:
    outline = contour_generator(x, y, inside.astype(float), fill_type="ChunkCombinedCode").filled(0.5, 2)
    points, codes = (part[0] for part in outline)
    path = Path(np.zeros((0, 2))) if points is None else Path(points, codes)
    patch = PathPatch(path, zorder=2, transform=ax.transData, facecolor="none", **style)
    if hasattr(patch, "set_hatch_linewidth"):  # From matplotlib 3.10.
        patch.set_hatch_linewidth(0.45)
    return patch


class Layer:
    """The places of a result, and the map around them. `stations` are marked on top of a grid."""

    def __init__(self, data: xr.DataArray, stations: Sites | None, units: str | None, ax: Axes | None) -> None:
        located = locate(data.coords.to_dataset())
        if located is None:
            raise InputError("The answer lies on no places, so it has no map. Pass at= with positions, or at='map'.")
        coords, position = located
        self.dims = position_dims(coords, position)
        self.frame = Frame({}, {dim: data.sizes[dim] for dim in self.dims})
        self.sites = sites_of(coords.variables, position, self.frame)
        self.is_grid = len(self.dims) == 2 and min(self.frame.columns.values()) > 1
        self.stations = _placed(stations) if self.is_grid and stations and len(stations) <= _MOST_DOTS else None
        axes = position.x, position.y
        self.axis_labels = [with_units(name, coords[name].attrs.get("units", units)) for name in axes]
        answered = self.flat(data.notnull().any([dim for dim in data.dims if dim not in self.dims]))
        self.view = self._view(_placed(self.sites, answered if self.is_grid and answered.any() else True), ax)
        self._index: dict[int, Array] = {}

    def _view(self, shown: Sites, ax: Axes | None) -> View:
        if self.stations:
            shown = Sites(np.append(shown.x, self.stations.x), np.append(shown.y, self.stations.y), shown.spherical)
        margin = 0.02 + 0.6 / max(self.frame.columns.values()) if self.is_grid else 0.07
        if not isinstance(ax, GeoAxes):
            return View.around(shown, fitting_projection(shown), margin)
        if not shown.spherical:
            raise InputError("These places lie on a plane, not on the globe. Pass ax= without a projection.")
        if ax.get_autoscale_on():
            return View.around(shown, ax.projection, margin)
        return View(ax.projection, (*ax.get_xlim(), *ax.get_ylim()))

    def flat(self, panel: xr.DataArray) -> Array:
        return self.frame.by_site(panel.variable)

    @cached_property
    def _background(self) -> Background:
        return Background(self.view)

    def prepare(self, ax: Axes, *, left: bool = True, bottom: bool = True) -> None:
        """Set the extent, and draw all but the values. `left` and `bottom` say which edges are labelled."""
        ax.set(xlim=self.view.limits[:2], ylim=self.view.limits[2:], aspect="equal")
        if self.view.crs is None:
            ax.tick_params(labelsize=SMALL - 1, labelleft=left, labelbottom=bottom, length=2, pad=2)
            ax.set_xlabel(plain(self.axis_labels[0]) * bottom, fontsize=SMALL, labelpad=1)
            ax.set_ylabel(plain(self.axis_labels[1]) * left, fontsize=SMALL, labelpad=1)
        else:
            ax.xaxis.set_visible(False)
            ax.yaxis.set_visible(False)
            self._background.draw(ax, left=left, bottom=bottom)
        if self.stations:
            size = _dot_size(ax, len(self.stations), 0.02, 1.5, 10)
            self.dots(ax, self.stations, s=size, c="black", edgecolors="white", linewidths=size / 20, gid="stations")

    def dots(self, ax: Axes, sites: Sites, **style: Any) -> None:
        Axes.scatter(ax, *self.view.project(sites.x, sites.y), zorder=4, transform=ax.transData, **style)

    def draw(self, ax: Axes, values: Floats, extrapolated: Array, unclear: Array, scale: Scale, dpi: int) -> None:
        """Colour the places. Extrapolated cells are hatched, and such stations are triangles.

        Cells whose change is `unclear` get small crosses, and such stations are hollow.
        """
        colours, known = scale.paint(values), ~np.isnan(values)
        if self.is_grid:
            inches = ax.bbox.width * ax.bbox.height / ax.figure.dpi**2
            pixels = int(min(round(inches, 2) * dpi**2, _MOST_PIXELS))
            self._image(ax, colours, extrapolated, pixels)
            if unclear.any():
                self._crosses(ax, unclear, known, colours, pixels)
            return
        size = _dot_size(ax, len(values), 0.12, 3, 42)
        for marker, chosen in (("o", known & ~extrapolated), ("^", known & extrapolated)):
            style: dict[str, Any] = {"marker": marker, "edgecolors": "0.1", "linewidths": size / 80}
            if chosen.any():
                own = self.sites.take(np.flatnonzero(chosen))
                self.dots(ax, own, s=size, c=colours[chosen] / 255, gid="values", **style)
            if (chosen & unclear).any():
                own, style["linewidths"] = self.sites.take(np.flatnonzero(chosen & unclear)), size / 160
                self.dots(ax, own, s=0.3 * size, c="white", gid="not significant", **style)
        if not known.all():
            self.dots(ax, self.sites.take(np.flatnonzero(~known)), s=size / 2, c="0.4", marker="x", linewidths=0.7)

    def _image(self, ax: Axes, colours: Array, hatched: Array, pixels: int) -> None:
        if pixels not in self._index:
            x, y = (values.reshape(*self.frame.columns.values()) for values in (self.sites.x, self.sites.y))
            self._index[pixels] = cell_index(x, y, self.sites.spherical, *self.view.pixels(pixels))
        index = self._index[pixels]
        image = AxesImage(ax, interpolation="nearest", origin="lower", extent=self.view.limits, zorder=1)
        image.set_data(np.vstack([colours, np.zeros((1, 4), np.uint8)])[index])
        image.set_clip_path(ax.patch)
        ax.add_image(image)
        for gid, shade, cells in (("extrapolated", 0, hatched), ("on dark", 1, hatched & _is_dark(colours))):
            if cells.any():
                style: dict[str, Any] = {"edgecolor": (*[shade] * 3, 0.6), "linewidth": 0, "hatch": "////", "gid": gid}
                ax.add_artist(_outline(ax, *self.view.pixel_centres(pixels), np.append(cells, False)[index], **style))

    def _crosses(self, ax: Axes, unclear: Array, known: Array, colours: Array, pixels: int) -> None:
        """A lattice of crosses. A patch may fall between them, so a line also goes round the significant places."""
        index, (x, y) = self._index[pixels], self.view.pixel_centres(pixels)
        count = max(2, round(72 * ax.bbox.width / ax.figure.dpi / _CROSS_SPACING))
        step = len(x) / count
        rows, columns = np.meshgrid(*(np.arange(step / 2, len(axis), step).astype(int) for axis in (y, x)))
        shown = np.append(unclear, False)[cells := index[rows, columns]]
        style: dict[str, Any] = {"s": 5, "marker": "x", "linewidths": 0.45, "zorder": 2.5, "gid": "not significant"}
        shades = np.where(_is_dark(colours[cells[shown]])[:, None], 0.95, 0.15) * np.ones(3)
        Axes.scatter(ax, x[columns[shown]], y[rows[shown]], c=shades, transform=ax.transData, **style)
        if (found := known & ~unclear).any():
            inside = np.append(found, False)[index]
            ax.add_artist(_outline(ax, x, y, inside, edgecolor="0.1", linewidth=0.5, gid="significant"))
