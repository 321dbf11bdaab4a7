"""One site's depth and intensity against duration, by return period."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, NullLocator

from xmaxid.arrays import Floats
from xmaxid.errors import InputError
from xmaxid.model.model import Model
from xmaxid.model.tree import WINDOW, ModelTree
from xmaxid.plot.canvas import MOST_LINES, SMALL, colour, new_figure, set_title, stamp
from xmaxid.plot.questions import each_setting, find_site, first_member, site_at, site_levels
from xmaxid.plot.site import site_title
from xmaxid.plot.words import capital, climate_names, levels_are, plain, settings, symbol, with_units, wrapped
from xmaxid.products.each_label import ask_each
from xmaxid.scene.scene import Climate, Where, position_as_place

_MOST_ROWS = 6


def draw_durations(
    tree: ModelTree, site: Any, period: Any, where: Where, confidence: float, predictive: bool
) -> Figure:
    if not tree.durations:
        raise InputError(
            "Depth against duration needs sums over several windows: "
            "daily.maxid.block_maxima(window=[1, 2, 5], reduce='sum').maxid.fit(by='window')."
        )
    model = Model.read(tree.first, check=False)
    where = position_as_place(model, where)
    index = find_site(model, site) if where.at is None else site_at(model, site, where.at)

    def ask(dataset: xr.Dataset, period: Any, given: Climate) -> xr.Dataset:
        return site_levels(Model.read(dataset, check=False), index, period, given, confidence, predictive)

    result = first_member(model, ask_each(tree, ask, [period, where.given], ordered=True))
    order = sorted(range(len(tree.durations)), key=tree.durations.__getitem__)
    hours = np.array([tree.durations[at][0] for at in order])
    unit, lengths = ("day", hours / 24) if hours[0] >= 24 else ("hour", hours)
    others = [dim for dim in tree.labels.dims if dim != WINDOW and dim in result.dims]
    rows = list(each_setting(result.isel({WINDOW: order}), set(result.dims) - set(others), _MOST_ROWS))
    figure = new_figure(figsize=(9.0, 0.4 + 3.4 * len(rows)), layout="constrained")
    for row, (depth, intensity) in zip(rows, figure.subplots(len(rows), 2, sharey="col", squeeze=False), strict=True):
        for line, one in enumerate(each_setting(row, [WINDOW], MOST_LINES)):
            label = plain(settings(one, ("period", *climate_names(model, where.given))))
            _line(depth, lengths, one, np.ones(len(lengths)), line, label)
            _line(intensity, lengths, one, lengths, line, label)
        for ax in (depth, intensity):
            ax.set(xscale="log", xlabel=f"Duration ({unit}s)")
            ax.set_xticks(lengths, [f"{length:.3g}" for length in lengths])
            ax.xaxis.set_minor_locator(NullLocator())
            ax.spines[["top", "right"]].set_visible(False)
            set_title(ax, settings(row, others), SMALL + 2)
            stamp(ax, model.dataset.attrs)
        depth.set_ylabel(plain(with_units("Depth", model.units)))
        intensity.set(yscale="log", ylabel=plain(f"Intensity ({symbol(model.units) or 'depth'} per {unit})"))
        intensity.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
        intensity.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        intensity.yaxis.set_minor_formatter(NullFormatter())
        depth.fill_between([], [], color="0.85", linewidth=0, label=f"{100 * confidence:g}% interval")
        depth.legend(
            title=levels_are(predictive), title_fontsize=SMALL, fontsize=SMALL, frameon=False, loc="upper left"
        )
    if model.layout.site_dims:
        title = wrapped(capital(site_title(model, index)), figure.get_figwidth() - 0.5, SMALL + 3)
        figure.suptitle(title, fontsize=SMALL + 3)
    return figure


def _line(ax: Axes, lengths: Floats, one: xr.Dataset, per: Floats, index: int, label: str) -> None:
    level, lower, upper = (one[name].values / per for name in ("return_level", "lower", "upper"))
    known = np.isfinite(level)
    ax.fill_between(lengths[known], lower[known], upper[known], color=colour(index), alpha=0.18, linewidth=0)
    ax.plot(lengths[known], level[known], "o-", markersize=4, color=colour(index), label=label, gid="level")
