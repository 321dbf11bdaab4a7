"""Panels that check a fit against its data."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import AutoLocator, LogLocator, MaxNLocator

from xmaxid.arrays import Floats
from xmaxid.model.model import Model
from xmaxid.plot.canvas import DOT, SMALL, SPECK, colour, label_log_axis, new_figure, stamp
from xmaxid.plot.day_panels import day_panels
from xmaxid.plot.maps.layer import Layer
from xmaxid.plot.maps.scales import Scale
from xmaxid.plot.words import plain, with_units

_MOST_SITES = 100
_ERRORS = 2  # The bars reach so many standard errors either way.
_LEFT, _RIGHT, _MAP_GAP, _UNDER_MAPS, _TALLEST_MAP = 0.65, 0.15, 0.15, 1.0, 3.0  # Inches.
_MAP_DPI = 200
_PANEL = 3.3, 3.2
_DIAGONAL: dict[str, Any] = {"color": "0.2", "linewidth": 0.8, "linestyle": "--"}


def source_key(*, with_errors: bool = True) -> list[Line2D]:
    label = "Empirical" + f" ± {_ERRORS} s.e." * with_errors
    return [Line2D([], [], color="0.3", label=label, **DOT), Line2D([], [], color="0.3", label="Fitted")]


def _quantiles(model: Model, ax: Axes, checks: xr.Dataset) -> None:
    expected, observed = (
        checks[name].transpose(..., "rank").values.reshape(-1, checks.sizes["rank"])
        for name in ("gumbel_expected", "gumbel_observed")
    )
    used = np.flatnonzero(np.isfinite(expected[:, 0]))
    shown = model.sample(used, _MOST_SITES)
    x, y = (np.pad(axis[shown], ((0, 0), (0, 1)), constant_values=np.nan).ravel() for axis in (expected, observed))
    if is_many := len(used) > 1:
        label = "Each site" if len(shown) == len(used) else f"{len(shown)} sites"
        ax.plot(x, y, color="0.8", linewidth=0.5, label=label)
    x, y = checks["pooled_expected"].values, checks["pooled_observed"].values
    ax.plot(x, y, color=colour(0), label="All sites" if is_many else "Data", **(SPECK if is_many else DOT))
    if beyond := int(np.isinf(observed).sum()):
        ax.plot([], [], " ", label=f"{beyond} beyond an endpoint")
    ax.plot(x[[0, -1]], x[[0, -1]], **_DIAGONAL)
    ax.set(xlabel="Gumbel quantile", ylabel="Data on the Gumbel scale")
    ax.legend(loc="upper left", fontsize=SMALL, frameon=False)


def _p_values(ax: Axes, checks: xr.Dataset) -> None:
    values = checks["ks_p_value"].values
    counts, edges = np.histogram(values[np.isfinite(values)], 10, (0, 1))
    ax.stairs(counts, edges, fill=True, color=colour(5))
    ax.axhline(counts.mean(), **_DIAGONAL)
    ax.set(xlabel="Kolmogorov-Smirnov p-value", ylabel="Sites", xlim=(0, 1))


def by_distance(ax: Axes, checks: xr.Dataset, *, fitted: bool = True) -> list[Line2D]:
    """Mean coefficients in bins of distance, and each pair's too if there is one level. Returns the levels' key."""
    distance, key = checks["bin_distance"], []
    if checks.sizes["q"] == 1:
        key += ax.plot(checks["pair_distance"], checks["pair_empirical"][0], color="0.75", label="Pairs", **SPECK)
    for index, level in enumerate(checks["q"].values):
        ax.plot(distance.values, checks["bin_empirical"].values[index], color=colour(index), gid="empirical", **DOT)
        middle, reach = checks["bin_empirical"].values[index], _ERRORS * checks["bin_error"].values[index]
        ax.vlines(distance.values, middle - reach, middle + reach, color=colour(index), lw=0.6, alpha=0.6, gid="error")
        if fitted:
            ax.plot(distance.values, checks["bin_fitted"].values[index], color=colour(index), gid="fitted")
        key.append(Line2D([], [], color=colour(index), linewidth=4, label=f"q = {level:g}"))
    ax.set(xlabel=plain(with_units("Distance", distance.attrs.get("units"))), ylabel="Extremal coefficient")
    return key


def _pairs(ax: Axes, checks: xr.Dataset) -> None:
    key = by_distance(ax, checks) + source_key()
    ax.legend(handles=key, loc="best", fontsize=SMALL - 1, frameon=False, handlelength=1.2, labelspacing=0.3)
    ax.set_xscale("log")  # The short distances say most about the model, and a linear axis would hide them.
    label_log_axis(ax.xaxis)
    if np.divide(*ax.get_xlim()[::-1]) > 60:
        ax.xaxis.set_major_locator(LogLocator())


def _sets(ax: Axes, checks: xr.Dataset) -> None:
    for index in range(checks.sizes["q"]):
        fitted, empirical = (checks[name].isel(q=index).values.ravel() for name in ("set_fitted", "set_empirical"))
        label = f"q = {checks['q'].values[index]:g}"
        ax.plot(fitted, empirical, color=colour(index), alpha=0.7, label=label, **DOT)
    ends = [1, float(checks["set_fitted"].max())]
    ax.plot(ends, ends, **_DIAGONAL)
    ax.set(xlabel="Fitted extremal coefficient", ylabel="Empirical extremal coefficient")
    # The legend is framed, as its dots are no data.
    ax.legend(loc="upper left", fontsize=SMALL - 1, labelspacing=0.3, handletextpad=0.2)


def _site_layer(checks: xr.Dataset) -> tuple[Layer, list[Floats], float] | None:
    """Each site's coefficient with its neighbours, empirical and fitted, at the q nearest 0.5; and that q."""
    # The variables take a prefix if the data have coordinates of their names.
    names = [name if name in checks.data_vars else f"model_{name}" for name in ("site_empirical", "site_fitted")]
    if names[1] not in checks:
        return None
    one = checks.isel(q=int(np.abs(checks["q"].values - 0.5).argmin()))
    maps = [one[name] for name in names]
    layer = Layer(maps[1], None, checks["bin_distance"].attrs.get("units"), None)
    return layer, [layer.flat(own).astype(float) for own in maps], float(one["q"])


def _site_maps(figure: Figure, layer: Layer, maps: list[Floats], q: float, height: float) -> list[Axes]:
    """Two maps of a `height` in inches, on one scale, at the foot of the figure."""
    (across, up), axes = figure.get_size_inches(), []
    label = f"Extremal coefficient of a site and its neighbours, at q = {q:g} (1 is complete dependence)"
    scale, unmarked = Scale.of(np.concatenate(maps), "viridis_r", label), np.zeros(len(maps[0]), bool)
    width = height / layer.view.aspect
    for index, values in enumerate(maps):
        left = (across + _LEFT - _RIGHT) / 2 + (_MAP_GAP / 2 if index else -_MAP_GAP / 2 - width)
        ax = figure.add_axes((left / across, _UNDER_MAPS / up, width / across, height / up), projection=layer.view.crs)
        layer.prepare(ax, left=not index)
        layer.draw(ax, values, unmarked, unmarked, scale, _MAP_DPI)
        axes.append(ax)
    scale.bar(figure, across, cax=figure.add_axes((0.3, 0.48 / up, 0.45, 0.12 / up)))
    return axes


_MAP_TITLES = ("With neighbours: empirical", "With neighbours: fitted")


def draw_checks(model: Model, checks: xr.Dataset, make: Callable[..., Figure] = new_figure) -> Figure:
    """A panel for each check that `diagnose` made. One site's p-value makes no histogram."""
    kinds: dict[str, tuple[str, Callable[[Axes, xr.Dataset], None]]] = {
        "pooled_observed": ("Margins: quantiles", partial(_quantiles, model)),
        "ks_p_value": ("Margins: a test at each site", _p_values),
        "bin_fitted": ("Dependence: pairs of sites", _pairs),
        "set_fitted": ("Dependence: sets of sites", _sets),
    }
    kinds |= {name: (title, partial(draw, model)) for name, (title, draw) in day_panels(model).items()}
    panels = [panel for name, panel in kinds.items() if name in checks and checks[name].size > (name == "ks_p_value")]
    rows, columns = (len(panels) // 2, 2) if len(panels) >= 4 else (1, len(panels))
    width, mapped, foot = columns * _PANEL[0], _site_layer(checks), 0.0
    if mapped:
        map_height = min(_TALLEST_MAP, (width - _LEFT - _RIGHT - _MAP_GAP) / 2 * mapped[0].view.aspect)
        foot = _UNDER_MAPS + map_height + 0.4
    height = rows * _PANEL[1] + foot
    figure = make(figsize=(width, height), layout="none")
    sides: dict[str, Any] = {"left": _LEFT / width, "right": 1 - _RIGHT / width, "wspace": 0.28, "hspace": 0.35}
    grid = figure.add_gridspec(rows, columns, bottom=(foot + 0.5) / height, top=1 - 0.3 / height, **sides)
    titles, axes = [title for title, _ in panels], [figure.add_subplot(grid[index]) for index in range(len(panels))]
    for ax, (_, draw) in zip(axes, panels, strict=True):
        draw(ax, checks)
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=SMALL)
        for axis in (ax.xaxis, ax.yaxis):
            axis.label.set_fontsize(SMALL + 1)
            if isinstance(axis.get_major_locator(), AutoLocator):
                axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    if mapped:
        titles += _MAP_TITLES
        axes += _site_maps(figure, *mapped, map_height)
    for ax, title in zip(axes, titles, strict=True):
        ax.set_title(title, fontsize=SMALL + 2, y=1)
        stamp(ax, model.dataset.attrs)
    return figure
