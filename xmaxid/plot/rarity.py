"""The figure of an event's return period in each climate."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xmaxid.digits import FURTHEST, beyond_reach, rounded
from xmaxid.errors import InputError
from xmaxid.model.model import Model
from xmaxid.plot.canvas import SMALL, colour, figure_of, inches_of, label_log_axis, legend_below, one_panel, set_title
from xmaxid.plot.words import capital, is_synthetic, settings, several_days, symbol, wrapped

_MOST_LABELS = 8


def _title(result: xr.Dataset) -> str:
    if "observed" not in result:  # The answer of a single series.
        return "Return period of the event"
    observed = result["observed"]
    if observed.size > 1:
        return capital(observed.attrs["long_name"])
    value = f"{observed.item():.4g} {symbol(observed.attrs.get('units'))}".strip()
    days = f" ({window})" if (window := several_days(result)) else ""
    return capital(f"{observed.attrs['long_name']}{days}: {value}, over {result['sites'].item()} sites")


def _spread(ax: Axes, result: xr.Dataset, top: float) -> None:
    """The bootstrap replicates. Those that never reach the event, or too seldom for the axis, stand at the `top`."""
    replicates = result["bootstrap_return_period"].transpose("climate", "replicate").values
    x = np.arange(len(replicates))
    jittered = x[:, None] + np.linspace(-0.16, 0.16, replicates.shape[1])
    style: dict[str, Any] = {"color": colour(5), "linestyle": "none", "markersize": 3.5, "markeredgewidth": 0}
    finite, never = replicates <= top, replicates > top
    ax.plot(jittered[finite], replicates[finite], marker="o", label="Bootstrap replicates", gid="replicates", **style)
    if never.any():
        label = f"Replicates that {'never' if np.isinf(replicates[never]).all() else 'seldom or never'} reach it"
        ax.plot(jittered[never], np.full(never.sum(), top), marker="^", label=label, gid="never", **style)


def _interval(ax: Axes, result: xr.Dataset, top: float) -> None:
    x = np.arange(result.sizes["climate"])
    lower, upper = (np.minimum(result[name].values, top) for name in ("lower", "upper"))
    is_open = result["upper"].values > top
    ax.plot(x[is_open], upper[is_open], marker=10, color=colour(0), linestyle="none")
    share = result["lower"].attrs["long_name"].split()[1]
    ax.vlines(x, lower, upper, color=colour(0), linewidth=1.5, label=f"{share} interval", zorder=3)


def _period_text(period: float, is_bound: bool, is_too_long: bool) -> str:
    if np.isinf(period):
        return "∞"
    if is_bound or is_too_long:
        return f"> {int(period) if is_bound else FURTHEST:,}"
    return f"{rounded(period, 2):,.10g}"


def draw_event(model: Model, result: xr.Dataset, named: Sequence[Hashable], ax: Axes | None) -> Figure:
    """Draw a result of `event_return_period`. `named` are the covariates that tell its climates apart."""
    dims = result["return_period"].dims
    is_by_site = "observed" not in result and model.frame.shape[1] > 1 and not set(dims) <= set(named)
    if is_by_site and result["return_period"].size > 1:
        raise InputError("This draws one regional statistic, such as statistic='mean', or the answer of one site.")
    labelled = result["return_period"].assign_coords({dim: result[dim] for dim in dims})
    climates = [labelled[at] for at in np.ndindex(labelled.shape)]
    labels = [settings(climate, (*dims, *named)).replace(", ", "\n") or "Fitted climate" for climate in climates]
    title = _title(result)
    result = result.stack(climate=dims, create_index=False) if dims else result.expand_dims("climate")
    ax = one_panel(ax, model.dataset.attrs)
    x, period, bound = np.arange(len(labels)), result["return_period"].values, result["is_lower_bound"].values
    is_spread = "bootstrap_return_period" in result
    names = "return_period", "lower", "upper", *["bootstrap_return_period"] * is_spread
    shown = np.concatenate([result[name].values.ravel() for name in names])
    is_open = np.array([bool(beyond_reach(*own)) for own in zip(period, result["lower"].values, strict=True)])
    too_long = is_open & ~bound
    longest = period[np.isfinite(period) & ~too_long].max(initial=FURTHEST)
    top = 2 * min(shown[np.isfinite(shown)].max(initial=5), longest)
    if is_spread:
        _spread(ax, result, top)
    _interval(ax, result, top)
    outside, never = result["extrapolated"].values, np.isinf(period)
    kinds = (
        ("o", ~bound & ~never & ~too_long, "Estimate"),
        ("^", too_long, "Longer than the data can tell"),
        ("^", bound, "At least: no draw reached it"),
        ("^", never & ~bound, "Beyond the fitted endpoint"),
    )
    heights = np.minimum(period, top)
    for marker, kind, name in kinds:
        for fill, chosen, more in (("black", kind & ~outside, ""), ("white", kind & outside, " (extrapolated)")):
            if chosen.any():
                style: dict[str, Any] = {"color": "black", "markerfacecolor": fill, "zorder": 4, "gid": "estimate"}
                ax.plot(x[chosen], heights[chosen], marker, label=name + more, **style)
    if len(x) <= _MOST_LABELS:
        for at in x:
            point, text = (at + 0.16 * is_spread, heights[at]), _period_text(period[at], bound[at], too_long[at])
            ax.annotate(text, point, (6, 0), textcoords="offset points", va="center", fontsize=SMALL + 1)
    step = -(-len(x) // _MOST_LABELS)
    ax.set_xticks(x[::step], [wrapped(label, inches_of(ax)[0] / len(x[::step]), SMALL + 2) for label in labels[::step]])
    foot = top ** (-0.1 if is_synthetic(model.dataset.attrs) else -0.03)  # The stamp needs room.
    label = "Predictive return period" if result.attrs.get("answers") == "predictive" else "Return period"
    ax.set(yscale="log", ylim=(foot, 1.25 * top), xlim=(-0.6, len(x) - 0.4), ylabel=f"{label} (years)")
    label_log_axis(ax.yaxis)
    set_title(ax, title)
    ax.legend(fontsize=SMALL, frameon=False, **legend_below(ax, 2))
    return figure_of(ax)
