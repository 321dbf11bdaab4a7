"""Maps of a result, with a panel for each period, year or other setting, and one for a change."""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xmaxid.digits import number
from xmaxid.errors import InputError
from xmaxid.labelled.coordinates import locate
from xmaxid.labelled.layout import position_dims
from xmaxid.model.model import Model
from xmaxid.model.tree import ModelTree
from xmaxid.plot.canvas import SMALL, check_axes, figure_of, inches_of, new_figure, stamp, under
from xmaxid.plot.maps.answers import BEYOND, near_network
from xmaxid.plot.maps.layer import Layer
from xmaxid.plot.maps.panels import FITTED_MARGINS, Panel, arrange, caption
from xmaxid.plot.maps.scales import Scale
from xmaxid.plot.maps.sheet import TITLE_SIZE, Sheet
from xmaxid.plot.words import capital, symbol, with_units, wrapped
from xmaxid.products.changes import DEFAULT_RATE, P_VALUE, check_rate, with_p_values
from xmaxid.products.ranges import horizon
from xmaxid.scene.scene import Where
from xmaxid.units.conversion import is_length, is_temperature, usual_spelling

_HEAT = re.compile(
    r"temperature|\b(heat|heatwave|temp|tas|tasm(ax|in)|tm(ax|in|ean)|t[xng][xn]?|tx\d+(d|day|x)|t2m|m[xn]2t|sst|tos"
    r"|wbgt|utci|humidex)\b"
)
_BEYOND = {
    "return_level": FITTED_MARGINS,
    "dependence_range": "the fitted places, years, covariates or distances",
}


def _is_heat(model: Model) -> bool:
    """By the units; or by the usual names of temperatures, unless the units are those of a depth."""
    if model.units and is_temperature(usual_spelling(model.units)):
        return True
    attrs = model.dataset["maxima"].attrs if "maxima" in model.dataset else {}
    words = " ".join(str(text) for text in (model.settings.name, attrs.get("standard_name"), attrs.get("long_name")))
    return not is_length(model.units) and bool(_HEAT.search(words.lower().replace("_", " ")))


def palettes(model: Model, name: str) -> tuple[str, str]:
    """The colour maps of the values, where darker is more extreme, and of their change."""
    if name == "count":
        return "viridis", "PuOr"
    if name == "dependence_range":
        return "YlGnBu", "PuOr"
    if _is_heat(model):
        return model.tail.choose("YlOrRd", "YlGnBu_r"), "RdBu_r"
    return model.tail.choose("YlGnBu", "YlOrBr_r"), "BrBG"


def scale_of(panels: Sequence[Panel], palette: str, label: str) -> Scale:
    values, marks = (np.concatenate([getattr(panel, name) for panel in panels]) for name in ("values", "hatched"))
    return Scale.of(values, palette, label, diverging=panels[0].is_change, extrapolated=marks)


def scales_by_group(panels: Sequence[Panel], scale: Callable[[Sequence[Panel]], Scale]) -> dict[int, Scale]:
    """One `scale` for all the groups of panels; or one each, if a shared one would wash out any of them."""
    groups = dict.fromkeys(panel.group for panel in panels)
    shared = scale(panels)
    own = {group: scale([panel for panel in panels if panel.group == group]) for group in groups}
    return own if any(map(shared.washes_out, own.values())) else dict.fromkeys(groups, shared)


def _scales(model: Model, data: xr.DataArray, rows: Sequence[Sequence[Panel]]) -> list[list[Scale]]:
    """The scale of each panel. Values and changes never share one."""
    label, scales = str(data.attrs["long_name"]), dict[bool, dict[int, Scale]]()
    for is_change, palette in zip((False, True), palettes(model, str(data.name)), strict=True):
        if own := [panel for row in rows for panel in row if panel.is_change == is_change]:
            change = "Change" if scales else f"Change in {label}"  # Beside the values' bar there is little room.
            text = with_units(change if is_change else capital(label), data.attrs.get("units"))
            scales[is_change] = scales_by_group(own, partial(scale_of, palette=palette, label=text))
    return [[scales[panel.is_change][panel.group] for panel in row] for row in rows]


def _room_for_bar(ax: Axes, layer: Layer) -> dict[str, Any]:
    """A layout engine makes room for a bar that hangs from the map. Without one, the map must give up the room."""
    drop = 0.45 if layer.view.crs is None else 0.28
    if figure_of(ax).get_layout_engine() is None:
        return {"ax": ax, "shrink": 0.8, "aspect": 30, "pad": drop / 3}
    ax.set_anchor("N")
    return {"cax": ax.inset_axes((0.08, -0.045, 0.84, 0.045), transform=under(ax, drop))}


def has_one_set_of_places(result: xr.Dataset, by: Sequence[str]) -> bool:
    """Whether the places of a tree's answer have the same positions for every label."""
    located, labelled = locate(result.coords.to_dataset()), {*by, *(f"data_{dim}" for dim in by)}
    return located is None or not labelled & set(position_dims(*located))


def draw_panels(
    model: Model,
    layer: Layer,
    rows: Sequence[Sequence[Panel]],
    scales: Sequence[Sequence[Scale]],
    key: str,
    ax: Axes | None,
    make: Callable[..., Figure] = new_figure,
    dpi: int = 300,
) -> Sequence[Axes]:
    """Rows of maps, on `ax` or on a figure from `make`. `scales` has the same rows, with the scale of each map."""
    panels, flat_scales = list(chain(*rows)), list(chain(*scales))
    if len(set(flat_scales)) > len({scale.label for scale in flat_scales}):
        key = f"The colour scales differ: each map takes the bar below it. {key}".strip()
    if ax is None:
        axes = Sheet(make, layer.view, [[panel.heading for panel in row] for row in rows], scales, key).maps
    elif len(panels) > 1:
        raise InputError(
            f"ax= holds one map, but this is {len(panels)}. Ask for one period and one year (or two with "
            "change=True), or leave ax= out."
        )
    else:
        axes, room = [ax], inches_of(ax)[0]
        bar = flat_scales[0].bar(ax.figure, room, **_room_for_bar(ax, layer))
        below: dict[str, Any] = {
            "xycoords": bar.xaxis.label,
            "textcoords": "offset points",
            "ha": "center",
            "va": "top",
        }
        bar.annotate(wrapped(key, room, SMALL - 1), (0.5, 0), (0, -3), fontsize=SMALL - 1, color="0.3", **below)
        ax.set_title(wrapped(panels[0].heading, room, TITLE_SIZE), fontsize=TITLE_SIZE, y=1, pad=4)
    across = len(rows[0])
    for index, (own, panel, scale) in enumerate(zip(axes, panels, flat_scales, strict=True)):
        layer.prepare(own, left=index % across == 0, bottom=index + across >= len(panels))
        layer.draw(own, panel.values, panel.hatched, panel.unclear, scale, dpi)
        stamp(own, model.dataset.attrs)
    return axes


def draw_maps(
    model: Model,
    result: xr.Dataset,
    name: str,
    *,
    given: Iterable[str] = (),
    by: Sequence[str] = (),
    change: bool | None = None,
    bounds: bool = False,
    whole: bool = False,
    rate: float | None = DEFAULT_RATE,
    ax: Axes | None = None,
    make: Callable[..., Figure] = new_figure,
    dpi: int = 300,
    finish: Callable[[Layer, Axes], None] | None = None,
) -> Figure:
    """Map the variable `name`, on `ax` or on a figure from `make`, sharp up to `dpi`.

    The titles name the covariates that were `given`, and the labels along `by`. `bounds` puts the lower and the
    upper bound beside each map. A change is marked at the false discovery `rate` if the result has been through
    `with_p_values`, and is else said to be untested. `finish` adds to each panel. Unless it is
    to be `whole`, a grid of answers from stations is shown only near them.
    """
    if model.layout.position is None:
        raise InputError(
            "Data without positions have no map. Use plot.return_curve() or plot.trend(); or add 'lon' and 'lat' with "
            "assign_coords, and fit again."
        )
    check_axes(ax)
    check_rate(rate)
    kept = (name, "extrapolated", BEYOND, P_VALUE, *["lower", "upper"] * bounds)
    result = result[[key for key in kept if key in result]].compute()
    infinite = "infinite"
    furthest = horizon(model) if name == "dependence_range" else np.inf
    if np.isfinite(furthest):
        infinite = f"over {number(furthest)} {symbol(model.distance_units)}".strip()
        for key in {name, "lower", "upper"} & set(result):
            result[key] = result[key].assign_attrs(infinite=infinite, furthest=furthest)
    result = result if whole else near_network(model, result, name)
    stations = model.sites.take(np.flatnonzero(model.usable)) if len(model.layout.site_dims) < 2 else None
    layer = Layer(result[name], stations, model.distance_units, ax)
    rows, remark = arrange(model, layer, result, name, given, change, by, bounds, rate)
    panels = [panel for row in rows for panel in row]
    key = f"{remark} {caption(layer, panels, rate, _BEYOND.get(name, ''), infinite)}".strip()
    axes = draw_panels(model, layer, rows, _scales(model, result[name], rows), key, ax, make, dpi)
    if finish:
        for own in axes:
            finish(layer, own)
    return figure_of(axes[0])


def draw_answer(
    models: Model | ModelTree,
    result: xr.Dataset,
    where: Where,
    change: bool | None,
    bounds: bool,
    rate: float | None,
    ax: Axes | None,
) -> Figure:
    """Map the return levels or the ranges that were asked for at `where`, and test their change if it is shown."""
    if rate is not None and change is not False and not bounds:
        result = with_p_values(models, result, where)
    model = models if isinstance(models, Model) else Model.read(models.first, check=False)
    by = () if isinstance(models, Model) else models.labels.dims
    name = "return_level" if "return_level" in result else "dependence_range"
    whole = not isinstance(where.at, str)  # Places of the user's own are all shown.
    return draw_maps(
        model, result, name, given=where.given, by=by, change=change, bounds=bounds, whole=whole, rate=rate, ax=ax
    )
