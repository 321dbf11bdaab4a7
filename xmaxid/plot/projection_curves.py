"""The figure of a projection at one place: the return level against the warming."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xmaxid.digits import as_typed
from xmaxid.errors import InputError, listing
from xmaxid.plot.words import setting, with_units
from xmaxid.studies.plan import GMST

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ALONE = {"by_observations": ("Observed change alone", "--"), "by_models": ("Models' change alone", ":")}


def check_projection(result: xr.Dataset) -> None:
    if not isinstance(result, xr.Dataset) or not {"return_level", *_ALONE} <= set(result):
        raise InputError("This draws a result of xmaxid.project. Call that first.")


def _curves(result: xr.Dataset) -> list[xr.Dataset]:
    """One for each period, in rising order of the warming."""
    from xmaxid.plot.canvas import MOST_LINES

    check_projection(result)
    result = result.squeeze([dim for dim, size in result.sizes.items() if size == 1])
    if spare := [dim for dim in result["return_level"].dims if dim not in (GMST, "period")]:
        raise InputError(
            f"The curves are of one place, and this result varies along {listing(spare)}. Select one with .sel, or "
            "map it: observed.maxid.plot.projection(result)."
        )
    if GMST not in result.dims:
        raise InputError("A curve needs several climates. Project for a list, such as gmst=[1, 1.5, 2, 3].")
    if result.sizes.get("period", 1) > MOST_LINES:
        raise InputError(f"The figure holds {MOST_LINES} periods. Select some with .sel.")
    result = result.sortby(GMST)
    return [result.isel(period=at) for at in range(result.sizes["period"])] if "period" in result.dims else [result]


def projection(result: xr.Dataset, *, ax: "Axes | None" = None) -> "Figure":
    """Draw each return level against the warming, with its 95% bounds and what each kind of source says alone.

    Parameters
    ----------
    result : Dataset
        Of `xmaxid.project`, for one place and several values of `gmst`.
    ax : Axes, optional

    Returns
    -------
    Figure
    """
    from xmaxid.plot.canvas import DOT, SMALL, colour, figure_of, legend_below, one_panel, set_labels

    curves = _curves(result)
    ax, warming, today = one_panel(ax, result.attrs), curves[0][GMST], result.attrs.get("gmst_today", np.nan)
    for at, curve in enumerate(curves):
        ax.fill_between(
            warming, curve["lower"], curve["upper"], color=colour(at), alpha=0.16, linewidth=0, gid="bounds"
        )
        ax.plot(warming, curve["return_level"], color=colour(at), label=setting("period", curve["period"]), gid="level")
        for name, (_, style) in _ALONE.items():
            ax.plot(warming, curve[name], color=colour(at), linestyle=style, linewidth=1, gid=name)
        ax.plot(today, curve["today"], color="black", gid="today", **DOT)
    for label, style in _ALONE.values():
        ax.plot([], [], color="0.3", linestyle=style, linewidth=1, label=label)
    ax.plot(
        [], [], color="black", label=f"Observed level of {as_typed(result.attrs.get('year_today', 'today'))}", **DOT
    )
    x = with_units("Global temperature", warming.attrs.get("units"))
    set_labels(ax, x=x, y=with_units("Return level, with 95% bounds", result["return_level"].attrs.get("units")))
    ax.legend(fontsize=SMALL, frameon=False, **legend_below(ax))
    return figure_of(ax)
