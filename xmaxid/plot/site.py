"""Figures of one site: its record over time or against a covariate, and its return levels by period."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from xmaxid.arrays import Floats
from xmaxid.digits import as_typed, rounded
from xmaxid.errors import InputError, listing
from xmaxid.model.model import Model, clip_scores
from xmaxid.plot import canvas
from xmaxid.plot.canvas import DOT, MOST_LINES, SMALL, colour
from xmaxid.plot.questions import each_setting, first_member, site_levels, site_maxima, with_year
from xmaxid.plot.words import capital, climate_names, levels_are, settings, symbol, with_units, wrapped
from xmaxid.products.levels import return_level
from xmaxid.scene.arguments import check_units
from xmaxid.scene.scene import Where, argument

_LONGEST_INSIDE = 40  # Letters. A wider legend would cover the curves, so it goes under them.
_POINTS = 25  # Enough for a smooth line against a covariate. Each has its own bounds.


def _draw_band(ax: Axes, x: Any, one: xr.Dataset, index: int, label: str) -> None:
    """A return level and its interval, dashed where it is extrapolated."""
    names = "return_level", "lower", "upper", "extrapolated"
    level, lower, upper, outside = (np.broadcast_to(one[name].values, np.shape(x)) for name in names)
    ax.fill_between(x, lower, upper, color=colour(index), alpha=0.18, linewidth=0)
    label += " (extrapolated)" if outside.all() else ""
    inside = np.where(outside, np.nan, level)
    ax.plot(x, inside, color=colour(index), label=None if outside.all() else label, gid="level")
    if outside.any():
        ax.plot(x, level, "--", color=colour(index), label=label if outside.all() else None, gid="extrapolated")


def site_title(model: Model, index: int | None) -> str:
    """A station's label and name, or a cell's rounded position."""
    dims = model.layout.site_dims
    if index is None or not dims:
        return ""
    if len(dims) == 1:
        return model.labels(np.array([index]))[0]
    at = np.unravel_index(index, tuple(model.frame.columns.values()))
    return ", ".join(f"{dim} {as_typed(model.dataset[dim].values[own])}" for dim, own in zip(dims, at, strict=True))


def _finish_site(
    ax: Axes, model: Model, index: int | None, confidence: float, predictive: bool, **legend: Any
) -> Figure:
    ax.fill_between([], [], color="0.85", linewidth=0, label=f"{100 * confidence:g}% interval")
    canvas.set_labels(ax, y=with_units(model.settings.name, model.units))
    canvas.set_title(ax, capital(site_title(model, index)))
    handles, labels = ax.get_legend_handles_labels()
    if "ncols" not in legend and max(map(len, labels)) > _LONGEST_INSIDE:
        legend = canvas.legend_below(ax, 1)
    room = canvas.inches_of(ax)[0] / legend.get("ncols", 1) - 0.3
    labels = [wrapped(label, room, SMALL) for label in labels]
    title = levels_are(predictive)
    ax.legend(handles, labels, title=title, title_fontsize=SMALL, fontsize=SMALL, frameon=False, **legend)
    return canvas.figure_of(ax)


def _mark_event(ax: Axes, model: Model, event: Any) -> None:
    """A line at the event's value, if there is one."""
    if event is None:
        return
    value = argument(event, "event")
    if value.size != 1 or not np.isfinite(value).all():
        raise InputError("event= is one finite value, such as maxima.sel(year=2019) at the site that is drawn.")
    check_units(model, value, "The event")
    label = f"Event: {value.item():.4g} {symbol(model.units)}".strip()
    ax.axhline(value.item(), color=colour(4), linewidth=1.3, label=label, gid="event")


def _left_out(ax: Axes, years: Floats, values: Floats) -> None:
    """A value that would squeeze the others stands at the edge of the axis, with its number."""
    low, high = ax.get_ylim()
    shown = values.clip(low - 0.1 * (high - low), high + 0.1 * (high - low))
    ax.plot(years, shown, "x", color="0.15", markersize=5, label="Left out", gid="left out")
    for year, at, value in zip(years, shown, values, strict=True):
        if at != value:
            text = f"{value:.4g} {'↓' if value < at else '↑'}"
            ax.annotate(text, (year, at), (-5, 0), textcoords="offset points", ha="right", va="center", fontsize=SMALL)


def _record(
    ax: Axes, model: Model, index: int, x: Floats, levels: xr.Dataset, along: str, given: Iterable[str]
) -> None:
    """The site's fitted values at `x`, which has an entry for each record, and its `levels` `along` that covariate."""
    fitted, kind = model.observed[:, index], model.values_in_words.capitalize()
    ax.plot(x[fitted], site_maxima(model, index)[fitted], color="0.15", label=kind, gid="data", zorder=3, **DOT)
    lines = each_setting(first_member(model, levels).sortby(along), levels[along].dims, MOST_LINES)
    for line, one in enumerate(lines):
        _draw_band(ax, one[along].values, one, line, settings(one, ("period", *climate_names(model, given))))


def draw_trend(
    model: Model,
    index: int,
    period: Any,
    where: Where,
    confidence: float,
    predictive: bool,
    ax: Axes | None,
    event: Any = None,
) -> Figure:
    if "maxima" not in model.dataset or model.layout.time is None:
        raise InputError("This model holds no data, so it has no record to draw. Use plot.return_curve.")
    years = model.frame.matrix(model.dataset["year"].variable)[:, 0]
    result = site_levels(model, index, period, {"year": np.unique(years), **where.given}, confidence, predictive)
    if result["year"].size < 2:
        raise InputError("A trend needs several years. Leave year= out, or pass a list.")
    ax = canvas.one_panel(ax, model.dataset.attrs)
    _record(ax, model, index, years, result, "year", where.given)
    ax.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10], integer=True))
    ax.set_xlabel("Year")
    _mark_event(ax, model, event)
    values = site_maxima(model, index)
    if (left_out := ~model.observed[:, index] & np.isfinite(values)).any():
        _left_out(ax, years[left_out], values[left_out])
    return _finish_site(ax, model, index, confidence, predictive, **canvas.legend_below(ax))


def draw_against(
    model: Model,
    index: int,
    name: str,
    period: Any,
    event: Any,
    where: Where,
    confidence: float,
    predictive: bool,
    ax: Axes | None,
) -> Figure:
    """The record against a covariate. Any other covariate of time that is not given is held at its mean."""
    in_time = [own for own in model.margin_names if model.varies_in_time(own)]
    if name not in in_time or "maxima" not in model.dataset:
        known = f"Choose one of {listing(in_time)}." if in_time else "Fit it with a trend first."
        raise InputError(f"against={name!r} is no covariate of time that these margins were fitted on. {known}")
    fitted = model.observed[:, index]
    columns = {own: np.broadcast_to(model.margin_covariates[own], model.frame.shape)[:, index] for own in in_time}
    given: dict[str, Any] = {own: rounded(column[fitted].mean(), 4) for own, column in columns.items()}
    given[name] = np.linspace(columns[name][fitted].min(), columns[name][fitted].max(), _POINTS)
    result = site_levels(model, index, period, {**given, **where.given}, confidence, predictive)
    if result[name].size < 2:
        raise InputError(f"A line needs several values of {name!r}. Leave {name}= out, or pass a list.")
    ax = canvas.one_panel(ax, model.dataset.attrs)
    _record(ax, model, index, columns[name], result, name, where.given)
    _mark_event(ax, model, event)
    label = "Global mean temperature, gmst" if name == "gmst" else name
    canvas.set_labels(ax, x=with_units(label, model.covariate(name).attrs.get("units")))
    return _finish_site(ax, model, index, confidence, predictive, **canvas.legend_below(ax))


def _few_members(model: Model, result: xr.Dataset) -> xr.Dataset:
    """Only the first member, if a curve for each would be too many."""
    curves = result["return_level"].size // result.sizes["period"]
    return first_member(model, result) if curves > MOST_LINES else result


def _observed(ax: Axes, model: Model, index: int, where: Where) -> None:
    """The site's values at their empirical return periods, each moved to the last climate that is shown."""
    scores = model.scores_at(np.array([index]))
    scores = np.sort(scores[np.isfinite(scores)])
    moved = site_levels(model, index, 1 / (1 - clip_scores(scores)), where.given, 0.5, predictive=False)
    *others, last = each_setting(_few_members(model, moved), ["period"], MOST_LINES)
    climate = settings(last, climate_names(model, where.given))
    changes = any(model.varies_in_time(name) or name in where.given for name in model.margin_names)
    label = f"Data, moved to {climate}" if changes and climate else "Data"
    periods = (len(scores) + 1) / np.arange(len(scores), 0, -1)
    ax.plot(periods, last["return_level"].values, color=colour(len(others)), label=label, gid="data", **DOT)


def draw_return_curve(
    model: Model,
    index: int | None,
    period: Any,
    where: Where,
    confidence: float,
    predictive: bool,
    ax: Axes | None,
    event: Any = None,
) -> Figure:
    """The curve of the fitted site `index`, or else those of the places in `where`."""
    where = with_year(model, where, model.margin_names)
    periods = np.unique(1 + np.geomspace(0.02, 499, 60) if period is None else period)
    if index is None:
        result = return_level(model, periods, where, confidence, None, predictive)
    else:
        result = site_levels(model, index, periods, where.given, confidence, predictive)
    curves = list(each_setting(_few_members(model, result), ["period"], MOST_LINES))
    ax = canvas.one_panel(ax, model.dataset.attrs)
    place = () if index is not None else (*model.layout.position_names, "lon", "lat")
    for line, one in enumerate(curves):
        _draw_band(ax, periods, one, line, settings(one, (*place, *climate_names(model, where.given))) or "Fitted")
    if index is not None and "maxima" in model.dataset:
        _observed(ax, model, index, where)
    _mark_event(ax, model, event)
    ax.set(xscale="log", xlabel="Return period (years)", xlim=(1, None))
    canvas.label_log_axis(ax.xaxis)
    return _finish_site(ax, model, index, confidence, predictive, loc=model.tail.choose("upper left", "upper right"))
