"""Figures, axes and colours that every plot shares."""

from collections.abc import Hashable, Mapping
from typing import Any, cast

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from matplotlib.transforms import ScaledTranslation, Transform

from xmaxid.errors import InputError
from xmaxid.plot.words import SYNTHETIC, is_synthetic, wrapped

_COLOURS = ("#0072B2", "#E69F00", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#000000")
"""Okabe and Ito's colours, which stay distinct under every common kind of colour blindness."""

PANEL = (6.0, 4.0)
SMALL = 8
DOT: dict[str, Any] = {"marker": "o", "markersize": 4.2, "markeredgewidth": 0, "linestyle": "none"}
SPECK: dict[str, Any] = {**DOT, "markersize": 2.3}
MOST_LINES = len(_COLOURS)


class _ShownOnce(Figure):
    """A notebook shows a cell's open figures and also its value, so a figure that is returned would appear twice."""

    def _repr_html_(self) -> str | None:
        if "inline" in matplotlib.get_backend():
            from matplotlib import pyplot

            pyplot.close(self)
        return super()._repr_html_()  # type: ignore[misc]


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def new_figure(**options: Any) -> Figure:
    """A figure that pyplot knows of, so that it shows in a notebook or by `pyplot.show()`."""
    from matplotlib import pyplot

    return pyplot.figure(FigureClass=_ShownOnce, **options)


def figure_of(ax: Axes) -> Figure:
    """The whole figure, also for axes in a subfigure."""
    return cast(Figure, ax.figure.figure)


def inches_of(ax: Axes) -> tuple[float, float]:
    """The width and the height that axes have for now. A layout engine seldom leaves them much less."""
    box = ax.get_position(original=True).transformed(ax.figure.transSubfigure)
    return box.width / ax.figure.dpi, box.height / ax.figure.dpi


def set_title(ax: Axes, text: str, size: float = SMALL + 3) -> None:
    ax.set_title(wrapped(text, inches_of(ax)[0], size), fontsize=size)


def set_labels(ax: Axes, *, x: str | None = None, y: str | None = None) -> None:
    """Label the axes with text from the data, which may be long."""
    width, height = inches_of(ax)
    for axis, text, room in ((ax.xaxis, x, width), (ax.yaxis, y, 0.75 * height)):
        if text is not None:
            axis.set_label_text(wrapped(text, room, float(axis.label.get_fontsize())))


def check_axes(ax: object) -> None:
    if not isinstance(ax, Axes | None):
        raise InputError(f"ax= takes one matplotlib Axes, not a {type(ax).__name__}. Choose one, or leave it out.")


def one_panel(ax: Axes | None, attrs: Mapping[Hashable, Any], size: tuple[float, float] = PANEL) -> Axes:
    """The user's axes, or new ones."""
    check_axes(ax)
    if ax is None:
        ax = new_figure(figsize=size, layout="constrained").add_subplot()
        ax.spines[["top", "right"]].set_visible(False)
    stamp(ax, attrs)
    return ax


def stamp(ax: Axes, attrs: Mapping[Hashable, Any]) -> None:
    """Mark a panel of synthetic data, inside its frame, where cropping does not lose it."""
    if is_synthetic(attrs):
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1.5}
        corner: dict[str, Any] = {"ha": "right", "va": "bottom", "transform": ax.transAxes, "zorder": 3.5}
        ax.text(0.985, 0.02, SYNTHETIC, fontsize=SMALL, color="#a32000", bbox=box, **corner)


def under(ax: Axes, inches: float) -> Transform:
    """The coordinates of `ax`, moved down by a length that does not shrink with it."""
    return ax.transAxes + ScaledTranslation(0, -inches, figure_of(ax).dpi_scale_trans)


def legend_below(ax: Axes, columns: int = 3) -> dict[str, Any]:
    """The options of a legend that stands under the axis label."""
    return {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": under(ax, 0.45), "ncols": columns}


def label_log_axis(axis: Axis) -> None:
    """Plain numbers on a logarithmic axis."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 2000 else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    axis.set_minor_formatter(NullFormatter())
