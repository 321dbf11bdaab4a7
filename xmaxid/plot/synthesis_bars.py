"""The figure of a study: each source's interval, and their synthesis."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xmaxid.errors import InputError, listing
from xmaxid.studies.finding import main_change
from xmaxid.studies.synthesis import SIDES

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
        is_out = "included" in row and not row["included"] and roles[at] != "result"
        why = "failed" if str(row.get("note", xr.DataArray("")).item()).startswith("Failed") else "left out"
        labels.append(names[at].capitalize() if roles[at] == "result" else names[at] + f" ({why})" * is_out)
        colours.append(_COLOURS["left out" if is_out else kinds[at]])
    return result.isel(source=order), labels, colours


def _title(result: xr.Dataset, is_future: bool) -> str:
    if "warming" not in result.attrs:
        return ""
    year = result.attrs["event_year"]
    if is_future:
        return f"{result.attrs['future_warming']:.3g} °C warmer, against {year}"
    return f"{year}, against {result.attrs['warming']:.3g} °C cooler"


def draw_synthesis(
    result: xr.Dataset, quantity: str | None, ax: "Axes | None", make: "Callable[..., Figure]"
) -> "Figure":
    from xmaxid.plot.bars import FRAME, ROW, WIDTH, draw_bars
    from xmaxid.plot.canvas import SMALL, check_axes, figure_of

    check_axes(ax)
    if not isinstance(result, xr.Dataset) or "source" not in result.dims or "role" not in result.coords:
        raise InputError("This draws a result of xmaxid.study or xmaxid.synthesize, with all its sources.")
    result = result.squeeze([dim for dim, size in result.sizes.items() if size == 1 and dim != "source"])
    panels = _panels(result, quantity)
    if spare := [dim for dim in result[panels[0][0][0]].dims if dim != "source"]:
        raise InputError(
            f"The bars are of one answer, and this result varies along {listing(spare)}. Select one with .sel, or map "
            "it: fit.maxid.plot.attribution(result.sel(source='synthesis'))."
        )
    if ax is not None and len(panels[0]) > 1:
        raise InputError("ax= holds one quantity. Name it, as in quantity='probability_ratio', or leave ax= out.")
    futures = [row[0][0].startswith("future_") for row in panels]
    rows = [_rows(result, is_future) for is_future in futures]
    heights = [FRAME / 2 + ROW * len(labels) for _, labels, _ in rows]
    axes = np.array([[ax]])
    if ax is None:
        figure = make(figsize=(1.4 + WIDTH * len(panels[0]), sum(heights) + FRAME / 3), layout="constrained")
        axes = figure.subplots(len(panels), len(panels[0]), squeeze=False, height_ratios=heights)
    for row, is_future, (shown, labels, colours), own in zip(panels, futures, rows, axes, strict=True):
        for names, panel in zip(row, own, strict=True):
            draw_bars(panel, [shown[name] for name in names], labels, colours, result.attrs)
            for label, role in zip(panel.get_yticklabels(), shown["role"].values, strict=True):
                label.set_fontweight("bold" if role == "result" else "normal")
            panel.tick_params(labelleft=panel is own[0])
            panel.set_title(_title(result, is_future), fontsize=SMALL + 2)
    return figure_of(axes[0, 0])


def synthesis(result: xr.Dataset, *, quantity: str | None = None, ax: "Axes | None" = None) -> "Figure":
    """Draw each source's estimate with its 95% interval, then those of the observations, the models and all together.

    Parameters
    ----------
    result : Dataset
        Of `xmaxid.study` or `xmaxid.synthesize`, for one region or place.
    quantity : str, optional
        One variable of a study, such as "future_probability_ratio". The default is the ratio and the change, for the
        past and for any future.
    ax : Axes, optional
        For a figure of one quantity.

    Returns
    -------
    Figure
    """
    from xmaxid.plot.canvas import new_figure

    return draw_synthesis(result, quantity, ax, new_figure)
