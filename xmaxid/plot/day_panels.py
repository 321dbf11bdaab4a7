"""Panels that set a model of days beside its record. Dots are observed, and lines and bands are the model's."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import NullLocator

from xmaxid.assessment.day_checks import area_names, window_errors, window_reduction
from xmaxid.days.likeness import PAIR_SHARE, SPELL_SHARE
from xmaxid.model.model import Model
from xmaxid.plot.canvas import DOT, SMALL, colour, label_log_axis
from xmaxid.plot.words import plain, with_units

_BAND = 0.18  # Its opacity.
_DODGE = 0.16  # Between the bars of two sizes of area, as a share of the step between windows.


def _legend(ax: Axes, key: list[Artist], place: Any) -> None:
    ax.legend(handles=key, loc=place, fontsize=SMALL - 1, frameon=False, handlelength=1.2, labelspacing=0.3)


def _sources(shade: str) -> list[Artist]:
    return [Line2D([], [], color="black", label="Observed", **DOT), Line2D([], [], color=shade, label="Modelled")]


def _curve(ax: Axes, checks: xr.Dataset, name: str, along: str) -> None:
    x, lower, upper = (checks[key].values for key in (along, f"{name}_lower", f"{name}_upper"))
    ax.fill_between(x, lower, upper, color=colour(0), alpha=_BAND, linewidth=0)
    ax.plot(x, checks[f"{name}_modelled"].values, "-" if len(x) > 1 else "_", color=colour(0), gid="modelled")
    ax.plot(x, checks[f"{name}_observed"].values, color="black", gid="observed", **DOT)
    key = _sources(colour(0))
    if np.isfinite(upper).any():  # A short record has too few such days for bounds.
        key.append(Patch(color=colour(0), alpha=_BAND, linewidth=0, label="95% of simulated records"))
    _legend(ax, key, "best")


def _windows(model: Model, ax: Axes, checks: xr.Dataset) -> None:
    x, key = checks["window"].values, list[Artist]()
    for index, name in enumerate(area_names(checks)):
        own = checks.isel(area_sites=index)
        key += ax.plot(x, own["window_modelled"].values, color=colour(index), label=name, gid="modelled")
        ax.plot(x, own["window_observed"].values, color=colour(index), gid="observed", **DOT)
    _legend(ax, [*key, *_sources("0.3")], "best")
    label = with_units(f"Mean yearly {model.tail.value}", checks["window_observed"].attrs.get("units"))
    ax.set(xscale="log", xlabel="Window (days)", ylabel=plain(label))
    ax.set_xticks(x, map(str, x))
    ax.xaxis.set_minor_locator(NullLocator())


def _errors(model: Model, ax: Axes, checks: xr.Dataset) -> None:
    errors, units = window_errors(model, checks)
    count = checks.sizes["area_sites"]
    for index in range(count):
        x = [at + _DODGE * (index - (count - 1) / 2) for at in range(checks.sizes["window"])]
        ax.vlines(x, errors.lower[index], errors.upper[index], color=colour(index), linewidth=0.9, alpha=0.7)
        ax.plot(x, errors.value[index], color=colour(index), gid="error", **DOT)
    ax.axhline(0, color="0.2", linewidth=0.8, linestyle="--")
    ax.set(xlabel="Window (days)", ylabel=plain(with_units("Modelled less observed", units)))
    ax.set_xticks(range(checks.sizes["window"]), map(str, checks["window"].values))
    ax.margins(y=0.15)
    _legend(ax, [Line2D([], [], color="0.3", linewidth=0.9, label="95% interval")], "upper left")


def _spells(model: Model, ax: Axes, checks: xr.Dataset) -> None:
    """Lengths that are too rare to have bounds are left out, unless all are. A zero runs off the foot of the axis."""
    is_judged = checks["spell_upper"].notnull().values
    seen = checks.isel(spell_days=is_judged if is_judged.any() else checks["spell_observed"].values > 0)
    _curve(ax, seen, "spell", "spell_days")
    lengths = seen["spell_days"].values
    if lengths.size:
        ax.set_yscale("log")
        label_log_axis(ax.yaxis)
    ax.set_xticks(lengths, map(str, lengths))
    ax.set(xlabel="Least length (days)", ylabel="Spells a year at a site")


def _pairs(model: Model, ax: Axes, checks: xr.Dataset) -> None:
    _curve(ax, checks, "same_day", "same_day_distance")
    label = plain(with_units("Distance", model.distance_units))
    ax.set(xlabel=label, ylabel="Chance that two sites share a day", xlim=(0, None), ylim=(0, 1))


def day_panels(model: Model) -> dict[str, tuple[str, Callable[[Model, Axes, xr.Dataset], None]]]:
    """The title and the drawing of each, by a variable that it needs."""
    side = model.tail.choose("highest", "lowest")
    return {
        "window_observed": (f"Area means, {window_reduction(model)} over windows", _windows),
        "window_modelled": ("The model's error in those", _errors),
        "spell_observed": (f"Spells of the {side} {SPELL_SHARE:.0%} of days", _spells),
        "same_day_observed": (f"Pairs on the {side} {PAIR_SHARE:.0%} of days", _pairs),
    }
