"""Colour scales in round steps. All of them are safe for colour-blind readers."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import FigureBase
from matplotlib.ticker import MaxNLocator

from xmaxid.arrays import Array, Floats
from xmaxid.plot.canvas import SMALL, figure_of
from xmaxid.plot.words import wrapped

LABEL_SIZE = SMALL + 1
_INFINITE = (170, 110, 160, 255)
SHADES = 0.06, 0.94  # Short of white, which is the sea, and of the darkest, which would hide the coasts.
_FLAT = 1e-4  # A relative spread below this gets one colour: a full scale would make a pattern of nothing.
_DIGIT = 0.64 * SMALL / 72  # Inches.
_PERIODS = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)  # Years. No record tells longer periods apart.
_MANY = 500  # With more values than this, the outer 1% do not stretch the scale.
_LEAST_SHARE = 0.5  # Of a shared scale. A map with less has some five colours or fewer, which hide its pattern.


def _ends(values: Floats) -> Floats:
    finite = values[np.isfinite(values)]
    if not finite.size:
        return np.zeros(2)
    inner = np.quantile(finite, [0.01, 0.99])
    return inner if finite.size > _MANY and np.ptp(inner) else np.array([finite.min(), finite.max()])


@dataclass(frozen=True, eq=False)
class Scale:
    """Colours for the steps between `edges`, with one more at each end for values beyond them."""

    edges: Floats
    colours: Array
    label: str
    values: Floats

    @classmethod
    def of(
        cls, values: Floats, name: str, label: str, *, diverging: bool = False, extrapolated: Array | None = None
    ) -> "Scale":
        """Values that are `extrapolated` do not stretch the scale, unless the others are all alike."""
        low, high = _ends(values if extrapolated is None else values[~extrapolated])
        if high - low <= _FLAT * abs(high):
            low, high = _ends(values)
        if diverging:
            high = max(abs(low), abs(high)) or 1.0
            low = -high
        if high - low > _FLAT * abs(high):
            edges = MaxNLocator(14, steps=[1, 2, 2.5, 5, 10], symmetric=diverging).tick_values(low, high)
        else:
            edges = high + (abs(high) or 1) * np.array([-_FLAT, _FLAT])
        shades = np.linspace(*SHADES, len(edges) + 1)
        return cls(np.asarray(edges), np.asarray(colormaps[name](shades, bytes=True)), label, values)

    def washes_out(self, own: "Scale") -> bool:
        """Whether maps that would fill their `own` scale get too few of the colours of this one."""
        has_pattern = len(own.edges) > 2 and own.values[np.isfinite(own.values)].any()
        shares = np.interp(own.edges, self.edges, np.linspace(0, 1, len(self.edges)))
        return bool(has_pattern and np.ptp(shares) < _LEAST_SHARE)

    def _label(self, value: float) -> str:
        return f"{value:.{4 if len(self.edges) == 2 else 7}g}".replace("-", "−")

    def _ticks(self, inches: float) -> Floats:
        """Every other edge, or as many as a bar of this length can label; or the one value of a uniform map."""
        if len(self.edges) == 2:
            return self.edges.mean(keepdims=True)[: int(np.isfinite(self.values).any())]
        steps = np.round(self.edges / (self.edges[1] - self.edges[0]))
        widest = _DIGIT * (1 + max(len(self._label(edge)) for edge in self.edges[steps % 2 == 0]))
        stride = max(2, math.ceil(widest * len(self.edges) / inches))
        return np.asarray(self.edges[steps % stride == 0])

    def paint(self, values: Floats) -> Array:
        """RGBA bytes: clear for NaN, and a colour of its own for an infinite value."""
        step = np.searchsorted(self.edges, values, side="right") - (values == self.edges[-1])
        colours = self.colours[step]
        colours[np.isinf(values)] = _INFINITE
        colours[np.isnan(values)] = 0
        return np.asarray(colours)

    def bar(self, figure: FigureBase, room: float | None = None, **where: Any) -> Axes:
        """Draw the colour bar, with an arrow at each end that a value passes. Its label has `room` inches."""
        finite, colours = self.values[np.isfinite(self.values)], self.colours / 255
        beyond = int((finite < self.edges[0]).any()) + 2 * int((finite > self.edges[-1]).any())
        if not finite.size:
            colours[1] = np.divide(_INFINITE, 255) if np.isinf(self.values).any() else 0
        shades = ListedColormap(colours[1:-1]).with_extremes(under=colours[0], over=colours[-1])
        bar = figure.colorbar(
            ScalarMappable(BoundaryNorm(self.edges, shades.N), shades),
            orientation="horizontal",
            extend=("neither", "min", "max", "both")[beyond],
            format=lambda value, _: self._label(value),
            **where,
        )
        inches = bar.ax.bbox.width / figure_of(bar.ax).dpi
        bar.set_ticks(self._ticks(inches).tolist())
        bar.minorticks_off()
        bar.ax.tick_params(labelsize=SMALL, length=2)
        bar.set_label(wrapped(self.label, room or 1.15 * inches, LABEL_SIZE), fontsize=LABEL_SIZE)
        return bar.ax


class PeriodScale(Scale):
    """Return periods, in even steps of their logarithm. The steps are fixed, so that maps of two events compare."""

    @classmethod
    def of_periods(cls, periods: Floats, label: str) -> "PeriodScale":
        shades = np.r_[0, np.linspace(0, SHADES[1] - 0.08, len(_PERIODS))]  # Nothing lies below the first edge.
        colours = np.asarray(colormaps["magma_r"](shades, bytes=True))
        return cls(np.array(_PERIODS, float), colours, label, np.minimum(periods, np.finfo(float).max))

    def _ticks(self, inches: float) -> Floats:
        has_room = inches > _DIGIT * len(str(_PERIODS[-1])) * (len(_PERIODS) - 1)
        return self.edges if has_room else self.edges[::3]

    def paint(self, values: Floats) -> Array:
        """A period that is infinite is one more that lies past the last step."""
        return super().paint(np.minimum(values, np.finfo(float).max))
