"""Maps of an observed event: what it brought between the gauges, and how rare that was."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xmaxid.arrays import Floats
from xmaxid.errors import InputError, held_warnings
from xmaxid.labelled.alignment import time_axis
from xmaxid.labelled.coordinates import altitude_name
from xmaxid.labelled.layout import required_position
from xmaxid.model.days import DayModel
from xmaxid.model.model import Model
from xmaxid.plot.canvas import check_axes, figure_of, new_figure
from xmaxid.plot.maps.answers import near_network
from xmaxid.plot.maps.layer import Layer
from xmaxid.plot.maps.panels import FITTED_MARGINS, Panel, caption
from xmaxid.plot.maps.results import draw_panels, palettes
from xmaxid.plot.maps.scales import PeriodScale, Scale
from xmaxid.plot.questions import on_a_map, with_year
from xmaxid.plot.words import capital, climate_names, settings, several_days, with_units
from xmaxid.products.days import site_levels
from xmaxid.products.days.footprint_event import in_own_climate, year_of
from xmaxid.products.days.footprints import footprint, seen_at_sites
from xmaxid.products.days.windows import site_windows
from xmaxid.scene.arguments import Options
from xmaxid.scene.scene import Where

_GAUGES = "Dots: gauges, with their own values."
_SMOOTHED = "The map has the land's mean altitude, so a gauge in a valley or on a summit may differ from it."
_DOTS_AREA, _SMALLEST_DOT, _LARGEST_DOT = 1500, 2, 22  # In square points: of all the gauges, and of one.


def _title(model: Model, result: xr.Dataset, where: Where) -> str:
    """The event's dates, and its climate unless they imply it."""
    dates = result.attrs.get("event", "").removeprefix("undated")
    climate = settings(result, where.given if dates else climate_names(model, where.given))
    return ", ".join(filter(None, [dates, climate]))


def _in_a_year(model: Model, event: Any, where: Where) -> Where:
    """With the last fitted year, as in other figures, if the event has no date of its own."""
    is_dated = isinstance(event, xr.DataArray) and time_axis(event) is not None
    return where if is_dated or year_of(model, event) is not None else with_year(model, where, model.names)


def _panel(layer: Layer, result: xr.Dataset, name: str, title: str) -> Panel:
    return Panel(title, layer.flat(result[name]).astype(float), layer.flat(result["extrapolated"]).astype(bool))


def _period_scale(result: xr.Dataset, periods: Sequence[Floats]) -> Scale:
    label = " of ".join(filter(None, [capital(result["return_period"].attrs["long_name"]), several_days(result)]))
    return PeriodScale.of_periods(np.concatenate(periods), f"{label} (years)")


def _key(layer: Layer, panels: Sequence[Panel]) -> str:
    """On a scale of periods, an infinite one has the last colour, and needs no word."""
    finite = [replace(panel, values=np.minimum(panel.values, np.finfo(float).max)) for panel in panels]
    return caption(layer, finite, None, FITTED_MARGINS)


def draw_footprint(
    model: Model,
    event: Any,
    reduce: str | None,
    where: Where,
    options: Options,
    ax: Axes | None,
    make: Callable[..., Figure] = new_figure,
) -> Figure:
    """The amounts, and unless there is an `ax`, their return periods beside them. Gauges show their own."""
    check_axes(ax)
    where = _in_a_year(model, event, where)
    result, asked = on_a_map(model, where, lambda own: footprint(model, event, None, reduce, own, options))
    names = ["footprint"] if ax else ["footprint", "return_period"]
    for name in names if isinstance(asked.at, str) else ():  # Places of the user's own are all shown.
        result = near_network(model, result, name)
    has_gauges = len(model.layout.site_dims) == 1 and result["footprint"].ndim == 2
    layer, title = Layer(result["footprint"], None, model.distance_units, ax), _title(model, result, where)
    panels = [_panel(layer, result, name, title) for name in names]
    gauges = {name: np.zeros(0) for name in names}
    if has_gauges:
        with held_warnings():  # The footprint has given them.
            seen = seen_at_sites(model, event, reduce, where, options)
        gauges = {name: seen[name].values for name in names}

    attrs = result["footprint"].attrs
    label = with_units(capital(attrs["long_name"]), attrs.get("units"))
    shown = np.r_[panels[0].values, gauges["footprint"]]
    scales = [Scale.of(shown, palettes(model, "footprint")[0], label)]
    scales += [_period_scale(result, [panel.values, gauges["return_period"]]) for panel in panels[1:]]
    is_smoothed = isinstance(asked.at, str) and altitude_name({name: model.covariate(name) for name in model.names})
    notes = {_key(layer, panels): True, _GAUGES: has_gauges, _SMOOTHED: is_smoothed}
    key = " ".join(note for note, applies in notes.items() if note and applies)
    axes = draw_panels(model, layer, [panels], [scales], key, ax, make)
    for own, scale, values in zip(axes, scales, gauges.values(), strict=True):
        if (known := np.flatnonzero(~np.isnan(values))).size:
            size = np.clip(_DOTS_AREA / len(known), _SMALLEST_DOT, _LARGEST_DOT)
            colours = scale.paint(values[known]) / 255
            style = {"s": size, "c": colours, "edgecolors": "0.1", "linewidths": size / 40, "gid": "gauges"}
            layer.dots(own, model.sites.take(known), **style)
    return figure_of(axes[0])


def draw_periods(
    model: Model, event: Any, reduce: str | None, where: Where, options: Options, ax: Axes | None
) -> Figure:
    check_axes(ax)
    required_position(model.layout.position)
    where = _in_a_year(model, event, where)
    if DayModel.of(model) and not (isinstance(event, xr.DataArray) and "date_of_extreme" in event.coords):
        result = seen_at_sites(model, event, reduce, where, options)
    elif reduce is not None:
        raise InputError("reduce= is for a run of days, on a model of days. Leave it out.")
    else:
        where = in_own_climate(model, where, year_of(model, event))
        result = site_levels.return_period(
            model, event, site_windows(model, None, None, event), where, options
        ).compute()
    if several := [dim for dim, size in result.sizes.items() if size > 1 and dim not in model.layout.site_dims]:
        raise InputError(
            f"The map is of one field in one climate, but there are several on {several[0]!r}. Select one."
        )
    result = result.squeeze([dim for dim in result.dims if dim not in model.layout.site_dims])
    layer = Layer(result["return_period"], None, model.distance_units, ax)
    panel = _panel(layer, result, "return_period", _title(model, result, where))
    scale = _period_scale(result, [panel.values])
    return figure_of(draw_panels(model, layer, [[panel]], [[scale]], _key(layer, [panel]), ax)[0])
