"""The figure of a study: each source's interval, and their synthesis."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

from xmaxid.errors import InputError, listing
from xmaxid.plot.words import is_synthetic
from xmaxid.studies.finding import each_climate, main_change
from xmaxid.studies.synthesis import SIDES, as_shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = {
    "observation": "#9CCFEE",
    "observations": "#2B8CCB",
    "model": "#F3C877",
    "models": "#E07B22",
    "synthesis": "#CC79A7",
    "left out": "0.85",
}


class _Row(NamedTuple):
    """The panels of one climate."""

    names: list[tuple[str, ...]]
    shown: xr.Dataset
    labels: list[str]
    colours: list[str]
    title: str


def _panels(result: xr.Dataset, quantity: str | None) -> list[list[tuple[str, ...]]]:
    """The names of an estimate and its bounds, for each panel of each row."""
    if "estimate" in result:
        return [[("estimate", "lower", "upper")]]
    known = [name for name in map(str, result) if f"{name}_lower" in result and name.endswith(("ratio", "change"))]
    if quantity is not None and quantity not in known:
        raise InputError(f"The study has no quantity={quantity!r}. Choose one of {listing(known, 6)}.")
    has_future = "future_probability_ratio" in result and bool(result["future_probability_ratio"].notnull().any())
    both = ["probability_ratio", main_change(result)]
    rows = [[quantity]] if quantity else [both, *[[f"future_{name}" for name in both]] * has_future]
    return [[tuple(name + side for side in SIDES) for name in row] for row in rows]


def _rows(result: xr.Dataset, is_future: bool) -> tuple[xr.Dataset, list[str], list[str]]:
    """Each group's sources and then their summary, with a label and a colour for each."""
    names, roles = result["source"].values.astype(str), result["role"].values.astype(str)
    kinds = np.where(roles == "result", names, roles)
    wanted = ["observation", "observations"] * (not is_future) + ["model", "models"] * ("model" in kinds)
    order = [at for kind in (*wanted, *["synthesis"] * (not is_future)) for at in np.flatnonzero(kinds == kind)]
    labels, colours = [], []
    for at in order:
        row = result.isel(source=at)
        included = row.get(f"{'future_' * is_future}included", True)
        is_out = not included and roles[at] != "result"
        why = "failed" if str(row.get("note", xr.DataArray("")).item()).startswith("Failed") else "left out"
        labels.append(names[at].capitalize() if roles[at] == "result" else names[at] + f" ({why})" * is_out)
        colours.append(_COLOURS["left out" if is_out else kinds[at]])
    return result.isel(source=order), labels, colours


def _title(result: xr.Dataset, warming: float, is_future: bool) -> str:
    if "event_year" not in result.attrs:
        return ""
    year = result.attrs["event_year"]
    return f"{warming:.3g} °C warmer, against {year}" if is_future else f"{year}, against {warming:.3g} °C cooler"


def draw_synthesis(
    result: xr.Dataset, quantity: str | None, ax: "Axes | None", make: "Callable[..., Figure]"
) -> "Figure":
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    from xmaxid.plot.bars import FRAME, WIDTH, draw_bars, label_room, row_height
    from xmaxid.plot.canvas import SMALL, check_axes, figure_of

    check_axes(ax)
    if not isinstance(result, xr.Dataset) or "source" not in result.dims or "role" not in result.coords:
        raise InputError("This draws a result of xmaxid.study or xmaxid.synthesize, with all its sources.")
    result = as_shown(result).squeeze([dim for dim, size in result.sizes.items() if size == 1 and dim != "source"])
    panels = _panels(result, quantity)
    if spare := [dim for dim in result[panels[0][0][0]].dims if dim not in ("source", "warming", "future")]:
        raise InputError(
            f"The bars are of one answer, and this result varies along {listing(spare)}. Select one with .sel, or map "
            "it: fit.maxid.plot.attribution(result.sel(source='synthesis'))."
        )
    if ax is not None and len(panels[0]) > 1:
        raise InputError("ax= holds one quantity. Name it, as in quantity='probability_ratio', or leave ax= out.")
    rows = [
        _Row(names, *_rows(own, is_future), _title(result, warming, is_future))
        for names, is_future in ((names, names[0][0].startswith("future_")) for names in panels)
        for warming, own in each_climate(result, future=is_future)
    ]
    if ax is not None and len(rows) > 1:
        raise InputError("ax= holds one climate. Select it with .sel, or leave ax= out.")
    heights = [row_height(row.labels) * (len(row.labels) + 0.2 + is_synthetic(result.attrs)) for row in rows]
    axes = np.array([[ax]])
    if ax is None:
        width = max(label_room(row.labels) for row in rows) + WIDTH * len(panels[0])
        figure = make(
            figsize=(width, sum(heights) + 0.8 * FRAME * len(rows)),
            layout=ConstrainedLayoutEngine(h_pad=0.09, hspace=0),
        )
        axes = figure.subplots(len(rows), len(panels[0]), squeeze=False, height_ratios=heights)
    for row, own in zip(rows, axes, strict=True):
        for names, panel in zip(row.names, own, strict=True):
            draw_bars(panel, [row.shown[name] for name in names], row.labels, row.colours, result.attrs)
            for label, role in zip(panel.get_yticklabels(), row.shown["role"].values, strict=True):
                label.set_fontweight("bold" if role == "result" else "normal")
            panel.tick_params(labelleft=panel is own[0])
            panel.set_title(row.title, fontsize=SMALL + 2)
    return figure_of(axes[0, 0])


def synthesis(result: xr.Dataset, *, quantity: str | None = None, ax: "Axes | None" = None) -> "Figure":
    """Draw each source's estimate with its 95% interval, then those of the observations, the models and all together.

    Parameters
    ----------
    result : Dataset
        Of `xmaxid.study` or `xmaxid.synthesize`, for one region or place.
    quantity : str, optional
        One variable of a study, such as "future_probability_ratio". The default is the ratio and the change, for the
        past and for any future. Each climate gets a row of panels.
    ax : Axes, optional
        For a figure of one quantity.

    Returns
    -------
    Figure
    """
    from xmaxid.plot.canvas import new_figure

    return draw_synthesis(result, quantity, ax, new_figure)
