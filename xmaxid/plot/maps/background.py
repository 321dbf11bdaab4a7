"""What lies under and over the data on a map: land, coasts, borders and the graticule."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from xmaxid.arrays import Floats
from xmaxid.labelled.coordinates import unwrap
from xmaxid.plot.canvas import SMALL
from xmaxid.plot.maps import outlines
from xmaxid.plot.maps.view import View

_STEPS = [1, 1.5, 2, 3, 5, 6, 10]
_LINES = {"graticule": ("#77777780", 0.3), "borders": ("0.3", 0.3), "coasts": ("0.12", 0.5)}


def _degrees(value: float, sides: str) -> str:
    return f"{abs(value):g}°{'' if value % 180 == 0 else sides[int(value > 0)]}"


class Background:
    """The outlines of one view, projected once for all of its panels."""

    def __init__(self, view: View) -> None:
        self.view = view
        box = west, east, south, north = view.degrees
        self.is_global = north - south > 170
        self.is_polar = east - west > 350 and not self.is_global
        lons, lats = (
            np.round(MaxNLocator(count, steps=_STEPS).tick_values(*ends), 6)
            for count, ends in ((12 if self.is_polar else 6, box[:2]), (6, box[2:]))
        )
        along, across = np.linspace(south, north, 200), np.linspace(west, east, 200)
        self.meridians = {
            _degrees(float(unwrap(lon, 0)), "WE"): self._joined([np.column_stack([np.full(200, lon), along])])
            for lon in lons[(lons >= west - 1e-3) & (lons <= east)]
        }
        self.parallels = {
            _degrees(lat, "SN"): self._joined([np.column_stack([across, np.full(200, lat)])])
            for lat in lats[np.abs(lats) < 90]
        }
        self.lines = {
            "graticule": np.concatenate([*self.meridians.values(), *self.parallels.values()]),
            "borders": self._joined(outlines.lines("countries", box)),
            "coasts": self._joined(outlines.lines("gshhs", box)),
        }
        self.land, self.lakes = (self._whole(outlines.areas(box, lakes=lakes)) for lakes in (False, True))

    def _joined(self, parts: list[Floats]) -> Floats:
        """One projected line, with NaN after each part and wherever it leaps across the projection's seam."""
        gap = np.full((1, 2), np.nan)
        points = np.concatenate([piece for part in parts for piece in (part, gap)] or [gap])
        points = np.column_stack(self.view.project(*points.T))
        assert self.view.crs is not None
        points[1:][np.abs(np.diff(points[:, 0])) > np.ptp(self.view.crs.x_limits) / 3] = np.nan
        return points

    def _whole(self, rings: list[Floats]) -> list[Floats]:
        """The projected rings that the projection does not break."""
        parts = np.split(self._joined(rings), np.cumsum([len(ring) + 1 for ring in rings], dtype=int))[:-1]
        return [part[:-1] for part in parts if np.isfinite(part[:-1]).all()]

    def _crossings(self, lines: dict[str, Floats], axis: int) -> Iterator[tuple[str, float]]:
        """Where each line meets the bottom (`axis` 0) or the left edge, as a share of that edge, if there is room."""
        ends = np.reshape(self.view.limits, (2, 2))
        taken: list[float] = []
        for label, points in lines.items():
            along, across = ((points - ends[:, 0]) / np.ptp(ends, axis=1)).T[[axis, 1 - axis]]
            for at in np.flatnonzero(across[:-1] * across[1:] < 0):
                share = along[at] + (along[at + 1] - along[at]) * across[at] / (across[at] - across[at + 1])
                if 0.04 < share < 0.96 and all(abs(share - other) > 0.12 for other in taken):
                    taken.append(share)
                    yield label, share

    def draw(self, ax: Axes, *, left: bool, bottom: bool) -> None:
        """Draw on `ax`, with the degrees written along the edges that are named."""
        for rings, shade in ((self.land, "0.92"), (self.lakes, "white")):
            fill = PolyCollection(rings, facecolors=shade, edgecolors="none", zorder=0, transform=ax.transData)
            ax.add_collection(fill, autolim=False)
        for name, points in self.lines.items():
            colour, width = _LINES[name]
            width *= 0.6 if self.is_global else 1
            ax.add_artist(Line2D(*points.T, zorder=3, gid=name, transform=ax.transData, color=colour, linewidth=width))
        style: dict[str, Any] = {"textcoords": "offset points", "fontsize": SMALL - 1, "color": "0.3"}
        for label, share in self._crossings(self.meridians if bottom else {}, 0):
            Axes.annotate(ax, label, (share, 0), (0, -3), "axes fraction", ha="center", va="top", **style)
        if self.is_polar:
            for label, points in self.parallels.items():
                if np.isfinite(point := points[len(points) * 23 // 24]).all():
                    Axes.annotate(ax, label, tuple(point), (0, 0), ha="center", **style)
            return
        for label, share in self._crossings(self.parallels if left else {}, 1):
            Axes.annotate(ax, label, (0, share), (-3, 0), "axes fraction", ha="right", va="center", **style)
