"""The figure of a result of `validate`: how often unseen years passed each return level."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xmaxid.digits import as_typed, rounded
from xmaxid.errors import InputError
from xmaxid.plot.canvas import SMALL, colour, figure_of, label_log_axis, legend_below, one_panel

_LEAST_REACH = 2.5  # The axis spans at least this factor either way, lest a small departure from 1 look large.


def draw_validation(result: xr.Dataset, ax: Axes | None) -> Figure:
    """Twice too often and half as often are equally far from the line. A zero stands at the foot of the axis."""
    if not isinstance(result, xr.Dataset) or not {"passed", "lower", "upper", "impossible"} <= set(result):
        raise InputError("This draws a result of .maxid.validate(). Call that first.")
    if result["passed"].size != result["period"].size:
        raise InputError("This draws the check of one model. Select one label of the result with .sel.")
    values = np.array([result[name].values.ravel() for name in ("passed", "lower", "upper")])
    ratio, shown, x = result["passed"].values.ravel(), values[values > 0], np.arange(values.shape[1])
    # A lower bound may be all but zero, and would squeeze the rest.
    foot = min(1 / _LEAST_REACH, max(shown.min(), min(ratio[ratio > 0].min(initial=1), 1) / 10) / 1.3)
    top = max(_LEAST_REACH, 1.3 * shown.max())
    passed, lower, upper = values.clip(foot)
    ax = one_panel(ax, result.attrs)
    ax.axhline(1, color="0.25", linewidth=0.8, linestyle="--", label="As often as it should be")
    ax.vlines(x, lower, upper, color=colour(0), linewidth=1.5, label="95% interval", gid="intervals")
    ax.plot(x, passed, "o", color="black", clip_on=False, zorder=4, label="Unseen years", gid="estimate")
    beside: dict[str, Any] = {"textcoords": "offset points", "va": "bottom", "fontsize": SMALL + 1}
    for at, height, value in zip(x, passed, ratio, strict=True):
        ax.annotate(f"{rounded(value, 3):g}" if value else "never", (at, height), (6, 2), **beside)
    ax.set_xticks(x, [as_typed(period) for period in result["period"].values.ravel()])
    ax.set(yscale="log", ylim=(foot, top), xlim=(-0.6, len(x) - 0.4))
    ax.set(xlabel="Return period (years)", ylabel="Times passed, observed over expected")
    label_log_axis(ax.yaxis)
    kind = "Predictive return levels" if result.attrs.get("answers") == "predictive" else "Return levels"
    beyond = rounded(result["impossible"].item(), 2)
    more = f"\n{beyond:g}% of the values lay beyond the fitted endpoint" if beyond else ""
    ax.set_title(f"{kind} on years left out of the fit{more}", fontsize=SMALL + 2)
    ax.legend(fontsize=SMALL, frameon=False, **legend_below(ax))
    return figure_of(ax)
