"""The figure of a result of `attribute`: maps where it is by site, and else bars."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.figure import Figure

from xmaxid.arrays import Array, Floats
from xmaxid.digits import as_typed
from xmaxid.errors import InputError, held_warnings
from xmaxid.margins.protocol import NEW_PLACE
from xmaxid.model.model import Model
from xmaxid.plot.bars import FRAME, ROW, WIDTH, draw_bars
from xmaxid.plot.canvas import SMALL, colour, figure_of, new_figure
from xmaxid.plot.maps.layer import Layer
from xmaxid.plot.maps.panels import FITTED_MARGINS, Panel, caption
from xmaxid.plot.maps.results import draw_panels, palettes, scale_of, scales_by_group
from xmaxid.plot.maps.scales import SHADES, Scale
from xmaxid.plot.questions import each_setting
from xmaxid.plot.words import capital, climate_names, settings, with_units, wrapped
from xmaxid.products.changes import DEFAULT_RATE, check_rate, p_values_of_bounds
from xmaxid.scene.extrapolation import extrapolated
from xmaxid.scene.places import coords_on
from xmaxid.scene.scene import Where, resolve
from xmaxid.studies.synthesis import QUANTITIES, SIDES

_MOST_MAPS, _MOST_BARS = 6, 60
_LADDERS = ((1.1, 1.2, 1.5, 2), (1.5, 2, 3, 5), (2, 5, 10, 20), (3, 10, 30, 100), (2, 10, 100, 1000))
"""The steps of a ratio's colours above 1. Those under 1 mirror them."""


class _RatioScale(Scale):
    """Twice as likely and half as likely are equally far from the middle."""

    @classmethod
    def around_one(cls, panels: Sequence[Panel], name: str) -> "_RatioScale":
        values = np.concatenate([panel.values for panel in panels])
        finite = values[np.isfinite(values) & (values > 0) & ~np.concatenate([panel.hatched for panel in panels])]
        usual = np.quantile(np.maximum(finite, 1 / finite), 0.9) if finite.size else 1
        steps = np.array(next((ladder for ladder in _LADDERS if ladder[-1] >= usual), _LADDERS[-1]), float)
        edges = np.concatenate([1 / steps[::-1], [1], steps])
        colours = colormaps[name](np.linspace(*SHADES, len(edges) + 1), bytes=True)
        return cls(edges, np.asarray(colours), "Probability ratio", values)

    def _label(self, value: float) -> str:
        return f"{value:g}" if value >= 1 else f"1/{1 / value:g}"

    def _ticks(self, inches: float) -> Floats:
        return self.edges[:: 1 if inches > 3.4 and self.edges[-1] < 1000 else 2]


def _name(one: xr.Dataset, dims: Sequence[Hashable]) -> str:
    """The labels of one answer. A number needs the name of its dimension."""
    return ", ".join((f"{dim} " if one[dim].dtype.kind in "iuf" else "") + as_typed(one[dim]) for dim in dims)


def _question(model: Model, one: xr.Dataset) -> str:
    """The event and the two climates of one answer, as far as its coordinates hold them."""
    event = f"{as_typed(one['period'])}-year event" if "period" in one.coords and not one["period"].ndim else ""
    known = [name for name in climate_names(model, model.names) if name in one.coords]
    names = [name for name in known if one[name].dims == ("climate",)]
    climates = [settings(one.isel(climate=at), names) for at in range(2)] if names else []
    return ": ".join(filter(None, [event, " against ".join(climates)]))


def _changes_by_a_factor(model: Model) -> bool:
    return model.has_distribution and model.parametric.form.multiplies


def _fitted_sites(model: Model, layer: Layer, field: xr.DataArray) -> Array:
    """The index of each place among the model's sites. The places of a study, which has many models, count as new."""
    sizes = model.frame.columns
    labels = {dim: model.dataset[dim].variable for dim in sizes if dim in model.dataset.indexes}
    index = xr.DataArray(model.frame.every_site.reshape(tuple(sizes.values())), labels, tuple(sizes))
    is_labelled = set(index.dims) == set(layer.dims) <= set(index.indexes) & set(field.indexes)
    if not is_labelled or "source" in field.coords:
        return np.full(len(layer.sites), NEW_PLACE)
    return layer.flat(index.reindex_like(field, fill_value=NEW_PLACE))


def _p_values(model: Model, layer: Layer, one: xr.Dataset, name: str) -> Floats:
    """Of the change in intensity. An event is likelier just where it is stronger, so that tests the ratio too."""
    lower, upper = (layer.flat(one[name + side]).astype(float) for side in SIDES[1:])
    if name == "relative_change":  # The error of a factor is symmetric in its logarithm.
        with np.errstate(divide="ignore", invalid="ignore"):
            lower, upper = np.log1p(lower / 100), np.log1p(upper / 100)
    confidence = one[f"{name}_lower"].attrs.get("confidence", 0.95)
    return p_values_of_bounds(model, lower, upper, confidence, _fitted_sites(model, layer, one[name]))


def _far_places(model: Model, layer: Layer, one: xr.Dataset) -> Array:
    """Which places are extrapolated in any climate. The result's own mark does not tell places from climates."""
    if not model.has_distribution or not model.margins.answers_at(NEW_PLACE):
        return np.zeros(len(layer.sites), bool)
    places = xr.Dataset(coords=coords_on(one, layer.dims))
    fixed = [name for name in model.margin_names if name in places.coords and not model.varies_in_time(name)]
    with held_warnings():  # The answer itself has given them.
        scene = resolve(model, Where(places), fixed, sites="with margins")
    return layer.flat(xr.DataArray(scene.result(extrapolated(model, scene))))


def _row(
    model: Model, layer: Layer, one: xr.Dataset, names: Sequence[str], title: str, rate: float | None
) -> list[Panel]:
    """The map of the ratio and that of the change."""
    values = [layer.flat(one[name]).astype(float) for name in names]
    marks = layer.flat(one["extrapolated"]) if "extrapolated" in one else np.zeros(len(values[0]), bool)
    panels = [Panel(title, own, marks.astype(bool), is_change=True) for own in values]
    if panels[1].is_all_extrapolated and not (places := _far_places(model, layer, one))[panels[1].known].all():
        panels = [replace(panel, extrapolated=places, beyond=("a climate",)) for panel in panels]
    if rate is None:
        return panels
    tested = "relative_change" if _changes_by_a_factor(model) and "relative_change" in one else "intensity_change"
    change = panels[1].tested(_p_values(model, layer, one, tested), rate)
    if change.significant is None:
        return panels
    # A study combines its ratios apart from its changes, so they may disagree.
    lower, upper = (layer.flat(one[names[0] + side]) for side in SIDES[1:])
    return [replace(panels[0], significant=change.known & ~change.unclear & ((lower > 1) | (upper < 1))), change]


def _maps(
    model: Model, result: xr.Dataset, names: Sequence[str], make: Callable[..., Figure], dpi: int, rate: float | None
) -> Figure:
    layer = Layer(result[names[0]], None, model.distance_units, None)
    spare = [dim for dim in result[names[0]].dims if dim not in layer.dims]
    named = [dim for dim in spare if dim != "period"]
    rows = []
    for group, one in enumerate(each_setting(result, layer.dims, _MOST_MAPS)):
        title = ", ".join(filter(None, [_name(one, named), _question(model, one)]))
        rows.append([replace(panel, group=group) for panel in _row(model, layer, one, names, title, rate)])
    (ratios, changes), palette = zip(*rows, strict=True), palettes(model, names[1])[1]
    label = with_units(capital(QUANTITIES[names[1]]), result[names[1]].attrs.get("units"))
    of_ratios = scales_by_group(ratios, partial(_RatioScale.around_one, name=model.tail.choose(palette, "PuOr_r")))
    of_changes = scales_by_group(changes, partial(scale_of, palette=palette, label=label))
    scales = [[of_ratios[group], of_changes[group]] for group in range(len(rows))]
    infinite = "infinite, as the event is out of reach in the counterfactual climate"
    if "source" in result.coords:
        infinite += " of at least one source"
    key = caption(layer, [*ratios, *changes], rate, FITTED_MARGINS, infinite)
    return figure_of(draw_panels(model, layer, rows, scales, key, None, make, dpi)[0])


def _bars(model: Model, result: xr.Dataset, names: Sequence[str], make: Callable[..., Figure]) -> Figure:
    dims = result[names[0]].dims
    labels = [_name(one, dims) for one in each_setting(result, (), _MOST_BARS)]
    title = _question(model, result)
    if "extrapolated" in result and result["extrapolated"].any():
        marks = result["extrapolated"].broadcast_like(result[names[0]]).transpose(*dims).values.ravel()
        for at in np.flatnonzero(marks):
            labels[at] = f"{labels[at]} (extrapolated)" if labels[at] else "Extrapolated"
    figure = make(figsize=(2 * WIDTH, FRAME * 0.7 + ROW * (len(labels) + bool(title))), layout="constrained")
    if title:
        figure.suptitle(wrapped(title, 2 * WIDTH, SMALL + 2), fontsize=SMALL + 2)
    for index, (ax, name) in enumerate(zip(figure.subplots(1, 2), names, strict=True)):
        bounded = [result[name + side].transpose(*dims) for side in SIDES]
        draw_bars(ax, bounded, labels, [colour(5)] * len(labels), model.dataset.attrs)
        ax.tick_params(labelleft=not index)
    return figure


def draw_attribution(
    model: Model,
    result: xr.Dataset,
    relative: bool | None,
    make: Callable[..., Figure] = new_figure,
    dpi: int = 300,
    rate: float | None = DEFAULT_RATE,
) -> Figure:
    if not isinstance(result, xr.Dataset) or not {"probability_ratio_lower", "intensity_change_lower"} <= set(result):
        raise InputError("This draws a result of .maxid.attribute(...). Call that first.")
    check_rate(rate)
    has_relative = "relative_change" in result and bool(result["relative_change"].notnull().any())
    if relative and not has_relative:
        raise InputError("The result has no relative change: only a positive quantity has one. Leave relative= out.")
    if relative is None:
        relative = has_relative and _changes_by_a_factor(model)
    names = ["probability_ratio", "relative_change" if relative else "intensity_change"]
    quantities = [name for name in QUANTITIES if name != "relative_change" or has_relative]
    kept = [*(name + side for name in quantities for side in SIDES), *["extrapolated"] * ("extrapolated" in result)]
    result = result[[*kept, *result.coords]].compute()
    placed = [name for name in (*model.layout.position_names, "lon", "lat") if name in result.coords]
    has_places = any(result[name].size > 1 and "region" not in result[name].dims for name in placed)
    has_map = model.layout.position and has_places
    return _maps(model, result, names, make, dpi, rate) if has_map else _bars(model, result, names, make)
