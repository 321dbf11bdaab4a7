"""A panel of horizontal intervals, one a row, around the line of no change."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from xmaxid.arrays import Estimate, Floats
from xmaxid.digits import FURTHEST, interval, rarity_interval
from xmaxid.plot.canvas import SMALL, stamp
from xmaxid.plot.words import capital, is_synthetic, plain, with_units, wrapped

ROW, FRAME, WIDTH = 0.25, 1.25, 4.9  # Inches: of a row, of the titles and axes, and of a panel with its numbers.
_LONGEST_LABEL = 2.4  # Inches.
_LINE, _LETTER = 0.15, 0.07  # Inches: the height of a line of a label, and the width of a usual letter.


def row_height(labels: Sequence[str]) -> float:
    """In inches, with room for the label that takes most lines."""
    lines = max(wrapped(label, _LONGEST_LABEL, SMALL).count("\n") + 1 for label in labels)
    return max(ROW, _LINE * lines)


def label_room(labels: Sequence[str]) -> float:
    """The inches that the labels take beside the panels."""
    return min(_LONGEST_LABEL, max(1.4, _LETTER * max(map(len, labels))))


def _ratio_tick(value: float, _: int) -> str:
    """Long numbers would run into each other."""
    return f"$10^{{{np.log10(value):.0f}}}$" if 0 < value <= 1e-3 or value >= 1e4 else f"{value:,.10g}"


def _limits(values: Floats, is_ratio: bool) -> Floats:
    if is_ratio:
        values = np.log(values[(values > 0) & np.isfinite(values)].clip(1 / FURTHEST, FURTHEST))
    shown = np.append(values[np.isfinite(values)], 0)
    ends = np.array([shown.min(), shown.max()]) + np.array([-0.07, 0.07]) * (np.ptp(shown) or 10)
    return np.asarray(np.exp(ends) if is_ratio else ends)


def draw_bars(
    ax: Axes,
    bounded: Sequence[xr.DataArray],
    labels: Sequence[str],
    colours: Sequence[str],
    source: Mapping[Hashable, Any],
) -> None:
    """Draw an estimate and its two bounds for each label. An arrow marks an end that lies beyond the axis."""
    values = np.array([part.values.ravel() for part in bounded], float)
    name, rows = str(bounded[0].attrs.get("long_name", bounded[0].name)), np.arange(len(labels))
    is_ratio = "probability ratio" in name.replace("_", " ")
    low, high = _limits(values, is_ratio)
    found, (estimate, lower, upper) = Estimate(*values), values.clip(low, high)
    foot = len(rows) - 0.4 + is_synthetic(source)  # The stamp takes a row.
    ax.set(xscale="log" if is_ratio else "linear", xlim=(low, high), ylim=(foot, -0.6))
    stamp(ax, source)
    ax.hlines(rows, lower, upper, colors=list(colours), linewidth=9, gid="intervals")
    style: dict[str, Any] = {"color": "black", "linestyle": "none", "clip_on": False}
    estimate = np.where((found.value < low) | (found.value > high), np.nan, estimate)  # The arrow stands for it.
    ax.plot(estimate, rows, marker="|", markersize=9, markeredgewidth=1.8, gid="estimates", **style)
    for end, marker, is_open in ((low, "<", found.lower < low), (high, ">", found.upper > high)):
        if is_open.any():
            ax.plot(np.full(is_open.sum(), end), rows[is_open], marker=marker, markersize=5, gid="open", **style)
    ax.axvline(float(is_ratio), color="0.25", linewidth=0.8, linestyle="--")
    if is_ratio:
        decades = LogLocator(subs=(1, 2, 5) if high / low < 100 else (1,), numticks=7)
        ax.xaxis.set_major_locator(decades if high / low > 8 else MaxNLocator(5, steps=[1, 2, 5, 10]))
        ax.xaxis.set_major_formatter(FuncFormatter(_ratio_tick))
        ax.xaxis.set_minor_formatter(NullFormatter())
    else:
        ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.set_yticks(rows, [wrapped(label, _LONGEST_LABEL, SMALL) for label in labels])
    ax.set_xlabel(plain(with_units(capital(name.partition(",")[0]), bounded[0].attrs.get("units"))), fontsize=SMALL + 1)
    ax.tick_params(labelsize=SMALL, left=False, which="both")
    ax.spines[["top", "right", "left"]].set_visible(False)
    beside: dict[str, Any] = {"xycoords": ax.get_yaxis_transform(), "textcoords": "offset points", "va": "center"}
    for row, own in zip(rows.tolist(), values.T, strict=True):
        text = (rarity_interval if is_ratio else interval)(*own).replace("-", "−").replace("inf", "∞")
        ax.annotate(text, (1, row), (6, 0), fontsize=SMALL - 0.5, color="0.25", **beside)
