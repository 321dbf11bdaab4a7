"""Panels that check a fit against its data."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator

from xmaxid.labelled.coordinates import central_longitude, locate, unwrap
from xmaxid.plot.canvas import DOT, SMALL, SPECK, colour, label_years, new_figure, stamp
from xmaxid.plot.words import plain, with_units

_MOST_SITES = 100
_ERRORS = 2  # The bars reach so many standard errors either way.
_MOST_DOTS = 20_000
_PANEL = 3.3, 3.2
_DIAGONAL: dict[str, Any] = {"color": "0.2", "linewidth": 0.8, "linestyle": "--"}


def source_key() -> list[Line2D]:
    return [Line2D([], [], color="0.3", label="Empirical", **DOT), Line2D([], [], color="0.3", label="Fitted")]


def _quantiles(ax: Axes, checks: xr.Dataset) -> None:
    expected, observed = (
        checks[name].transpose(..., "rank").values.reshape(-1, checks.sizes["rank"])
        for name in ("gumbel_expected", "gumbel_observed")
    )
    used = np.flatnonzero(np.isfinite(expected[:, 0]))
    shown = used[:: -(-len(used) // _MOST_SITES)]
    x, y = (np.pad(axis[shown], ((0, 0), (0, 1)), constant_values=np.nan).ravel() for axis in (expected, observed))
    ax.plot(x, y, color="0.8", linewidth=0.5, label="Each site" if len(shown) == len(used) else f"{len(shown)} sites")
    x, y = checks["pooled_expected"].values, checks["pooled_observed"].values
    ax.plot(x, y, color=colour(0), label="All sites", **SPECK)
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
    ax.legend(handles=key, loc="upper left", fontsize=SMALL, frameon=False)
    ax.set_xscale("log")  # The short distances say most about the model, and a linear axis would hide them.
    label_years(ax.xaxis)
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
    ax.legend(loc="upper left", fontsize=SMALL, frameon=False)


def _site_maps(axes: list[Axes], checks: xr.Dataset) -> None:
    """Each site's coefficient with its neighbours, empirical and fitted, on one scale and at the q nearest 0.5."""
    one = checks.isel(q=int(np.abs(checks["q"].values - 0.5).argmin()))
    names = ("site_empirical", "site_fitted")  # They take a prefix if the data have coordinates of those names.
    maps = [one[name if name in one.data_vars else f"model_{name}"] for name in names]
    located = locate(maps[0].coords.to_dataset())
    assert located is not None
    coords, position = located
    x, y = (coords[name].variable.set_dims(maps[0].sizes).values.ravel() for name in (position.x, position.y))
    known = np.flatnonzero(np.isfinite(maps[1].values))
    if not known.size:
        return
    shown = np.random.default_rng(0).permutation(known)[:_MOST_DOTS]
    x, y, values = x[shown], y[shown], np.array([own.values.ravel()[shown] for own in maps])
    aspect, labels = 1.0, (position.x, position.y)
    if position.spherical:
        x, labels = unwrap(x, central_longitude(x)), ("Longitude", "Latitude")
        aspect = 1 / max(np.cos(np.radians(y.mean())), 0.2)
    low, high = np.quantile(values, [0.02, 0.98])
    for ax, own in zip(axes, values, strict=True):
        size = np.clip(16_000 / len(own), 1, 30)
        dots = ax.scatter(x, y, size, own, cmap="viridis_r", vmin=low, vmax=high, linewidths=0, gid="sites")
        ax.set_aspect(aspect, adjustable="datalim")
        ax.set(xlabel=labels[0])
    axes[0].set(ylabel=labels[1])
    bar = axes[1].figure.colorbar(dots, ax=axes, fraction=0.03, pad=0.02)
    bar.ax.tick_params(labelsize=SMALL)
    bar.set_label(f"θ at q = {float(one['q']):g}", fontsize=SMALL + 1)


_MAP_TITLES = ("With neighbours: empirical", "With neighbours: fitted")
_PANELS = {
    "pooled_observed": ("Margins: quantiles", _quantiles),
    "ks_p_value": ("Margins: a test at each site", _p_values),
    "bin_fitted": ("Dependence: pairs of sites", _pairs),
    "set_fitted": ("Dependence: sets of sites", _sets),
}


def draw_checks(checks: xr.Dataset, attrs: Mapping[Hashable, Any], make: Callable[..., Figure] = new_figure) -> Figure:
    """A panel for each check that `diagnose` made. One site's p-value makes no histogram."""
    panels = [panel for name, panel in _PANELS.items() if name in checks and checks[name].size > (name == "ks_p_value")]
    rows, columns = (2, 2) if len(panels) == 4 else (1, len(panels))
    has_maps = "site_fitted" in checks.data_vars or "model_site_fitted" in checks
    width, height = columns * _PANEL[0], (rows + has_maps) * _PANEL[1]
    figure = make(figsize=(width, height), layout="none")
    right = 1 - (0.45 if has_maps else 0.15) / width
    edges = {"left": 0.65 / width, "right": right, "bottom": 0.5 / height, "top": 1 - 0.3 / height}
    grid = figure.add_gridspec(rows + has_maps, columns, wspace=0.28, hspace=0.35, **edges)
    titles, axes = [title for title, _ in panels], [figure.add_subplot(grid[index]) for index in range(len(panels))]
    for ax, (_, draw) in zip(axes, panels, strict=True):
        draw(ax, checks)
    if has_maps:
        titles += _MAP_TITLES
        halves = grid[-1, :].subgridspec(1, 2, wspace=0.2)
        axes += [figure.add_subplot(halves[index]) for index in range(2)]
        _site_maps(axes[-2:], checks)
    for ax, title in zip(axes, titles, strict=True):
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=SMALL)
        for axis in (ax.xaxis, ax.yaxis):
            axis.label.set_fontsize(SMALL + 1)
            if axis.get_scale() == "linear":
                axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        ax.set_title(title, fontsize=SMALL + 2, y=1)
        stamp(ax, attrs)
    return figure
