"""Maps of a result, with a panel for each period, year or other setting, and one for a change."""

import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xmaxid.errors import InputError
from xmaxid.labelled.coordinates import locate
from xmaxid.labelled.layout import position_dims
from xmaxid.labelled.units import is_temperature
from xmaxid.model.model import Model
from xmaxid.plot.canvas import SMALL, check_axes, figure_of, new_figure, stamp, under
from xmaxid.plot.layer import Layer
from xmaxid.plot.panels import Panel, arrange
from xmaxid.plot.scales import Scale
from xmaxid.plot.sheet import Sheet
from xmaxid.plot.words import capital, plain, with_units


def palettes(model: Model, name: str) -> tuple[str, str]:
    """The colour maps of the values, where darker is more extreme, and of their change."""
    if name == "count":
        return "viridis", "PuOr"
    if name == "dependence_range":
        return "YlGnBu", "PuOr"
    if model.units and is_temperature(model.units):
        return model.tail.choose("YlOrRd", "YlGnBu_r"), "RdBu_r"
    return model.tail.choose("YlGnBu", "YlOrBr_r"), "BrBG"


def _key(layer: Layer, panels: Sequence[Panel]) -> str:
    """What the marks on the maps mean."""
    outside = "extrapolated beyond the fitted places, years, covariates or distances"
    notes = {
        "Dots: stations.": bool(layer.stations),
        f"{'Hatched' if layer.is_grid else 'Triangles'}: {outside}.": any(
            (panel.extrapolated & ~np.isnan(panel.values)).any() for panel in panels
        ),
        "Mauve: infinite.": any(np.isinf(panel.values).any() for panel in panels),
        "Crosses: no value.": not layer.is_grid and any(np.isnan(panel.values).any() for panel in panels),
    }
    return " ".join(note for note, applies in notes.items() if applies)


def _scales(model: Model, data: xr.DataArray, panels: Sequence[Panel]) -> dict[bool, Scale]:
    """The scale of the values (False) and that of the changes (True), if there are any."""
    label, scales = str(data.attrs["long_name"]), dict[bool, Scale]()
    for is_change, palette in zip((False, True), palettes(model, str(data.name)), strict=True):
        if values := [panel.values for panel in panels if panel.is_change == is_change]:
            change = "Change" if scales else f"Change in {label}"  # Beside the values' bar there is little room.
            text = with_units(change if is_change else capital(label), data.attrs.get("units"))
            scales[is_change] = Scale.of(np.concatenate(values), palette, text, diverging=is_change)
    return scales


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


def draw_maps(
    model: Model,
    result: xr.Dataset,
    name: str,
    *,
    given: Iterable[str] = (),
    by: Sequence[str] = (),
    change: bool | None = None,
    bounds: bool = False,
    ax: Axes | None = None,
    make: Callable[..., Figure] = new_figure,
    dpi: int = 300,
    finish: Callable[[Layer, Axes], None] | None = None,
) -> Figure:
    """Map the variable `name`, on `ax` or on a figure from `make`, sharp up to `dpi`.

    The titles name the covariates that were `given`, and the labels along `by`. `bounds` puts the lower and the
    upper bound beside each map. `finish` adds to each panel.
    """
    check_axes(ax)
    result = result[[key for key in (name, "extrapolated", *["lower", "upper"] * bounds) if key in result]].compute()
    stations = model.sites.take(np.flatnonzero(model.usable)) if len(model.layout.site_dims) < 2 else None
    layer = Layer(result[name], stations, model.distance_units, ax)
    rows, remark = arrange(model, layer, result, name, given, change, by, bounds)
    panels = [panel for row in rows for panel in row]
    scales, key = _scales(model, result[name], panels), f"{remark} {_key(layer, panels)}".strip()
    size = SMALL + 1.5
    if ax is None:
        sheet = Sheet(make, layer.view, len(rows), len(rows[0]), key)
        size = sheet.title_size([panel.title for panel in panels], size)
        axes = [sheet.panel(row, column) for row, own in enumerate(rows) for column in range(len(own))]
        for is_change, scale in scales.items():
            columns = [column for column, panel in enumerate(rows[0]) if panel.is_change == is_change]
            scale.bar(sheet.figure, cax=sheet.bar(columns))
    elif len(panels) > 1:
        raise InputError(
            f"ax= holds one map, but this is {len(panels)}. Ask for one period and one year (or two with "
            "change=True), or leave ax= out."
        )
    else:
        axes = [ax]
        bar = scales[panels[0].is_change].bar(ax.figure, **_room_for_bar(ax, layer))
        where: dict[str, Any] = {
            "xycoords": bar.xaxis.label,
            "textcoords": "offset points",
            "ha": "center",
            "va": "top",
        }
        bar.annotate(plain(textwrap.fill(key, 60)), (0.5, 0), (0, -3), fontsize=SMALL - 1, color="0.3", **where)
    for index, (own, panel) in enumerate(zip(axes, panels, strict=True)):
        layer.prepare(own, left=index % len(rows[0]) == 0, bottom=index + len(rows[0]) >= len(panels))
        layer.draw(own, panel.values, panel.extrapolated, scales[panel.is_change], dpi)
        own.set_title(plain(panel.title), fontsize=size, y=1, pad=4)
        stamp(own, model.dataset.attrs)
        if finish:
            finish(layer, own)
    return figure_of(axes[0])
