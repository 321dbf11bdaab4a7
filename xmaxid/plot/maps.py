"""Maps of a result, with a panel for each period, year or other setting, and one for a change."""

import math
import textwrap
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xmaxid.arrays import Array, Floats
from xmaxid.errors import InputError, listing
from xmaxid.model.state import Model
from xmaxid.model.units import is_temperature
from xmaxid.plot.canvas import SMALL, figure_of, new_figure, stamp
from xmaxid.plot.layer import Layer
from xmaxid.plot.scales import Scale
from xmaxid.plot.sheet import Sheet
from xmaxid.plot.words import capital, plain, setting, settings, with_units

_MOST_PANELS = 24
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Panel:
    title: str
    values: Floats
    extrapolated: Array
    is_change: bool = False


def _palettes(model: Model, name: str) -> tuple[str, str]:
    """The colour maps of the values, where darker is more extreme, and of their change."""
    if name != "return_level":
        return "YlGnBu", "PuOr"
    if is_temperature(model.units):
        return "YlGnBu_r" if model.sign < 0 else "YlOrRd", "RdBu_r"
    return "YlOrBr_r" if model.sign < 0 else "YlGnBu", "BrBG"


def _panel(layer: Layer, one: xr.Dataset, name: str, named: Sequence[Hashable]) -> Panel:
    values = layer.flat(one[name]).astype(float)
    marks = layer.flat(one["extrapolated"]).astype(bool) if "extrapolated" in one else np.zeros(len(values), bool)
    title, known = settings(one, named), values[~np.isnan(values)]
    if layer.is_grid and known.size and (known == known[0]).all():
        title += f"{': ' if title else ''}{'infinite' if np.isinf(known[0]) else f'{known[0]:.4g}'} everywhere"
    return Panel(title, values, marks)


def _change(first: Panel, last: Panel, climates: xr.DataArray) -> Panel:
    with np.errstate(invalid="ignore"):
        difference = last.values - first.values
        difference[np.abs(difference) < _ROUNDING * np.abs(first.values)] = 0
    ends = " to ".join(setting(climates.name, each) for each in climates)
    return Panel(f"Change, {ends}", difference, first.extrapolated | last.extrapolated, is_change=True)


def _arrange(model: Model, layer: Layer, result: xr.Dataset, name: str, change: bool | None) -> list[list[Panel]]:
    """Rows of panels. Two climates make two columns and a third for their difference."""
    spare = [dim for dim in result[name].dims if dim not in layer.dims]
    result = result.assign_coords({dim: result[dim] for dim in spare})
    result = result.squeeze([dim for dim in spare if result.sizes[dim] == 1])
    not_climate = ("period", "q", model.layout.member)
    dims = sorted((dim for dim in spare if dim in result.dims), key=lambda dim: dim not in not_climate)
    if (count := math.prod(result.sizes[dim] for dim in dims)) > _MOST_PANELS:
        raise InputError(f"That is {count} maps, and a figure holds {_MOST_PANELS}. Ask for fewer of {listing(dims)}.")
    named = ("period", "q", *dims, "year", *model.names, model.layout.member)
    named = tuple(key for key in named if key in spare or key not in (layer.position.x, layer.position.y))
    shape = [result.sizes[dim] for dim in dims]
    panels = [_panel(layer, result.isel(dict(zip(dims, at, strict=True))), name, named) for at in np.ndindex(*shape)]
    paired = bool(dims) and shape[-1] == 2 and dims[-1] not in not_climate
    if change and not paired:
        raise InputError("change=True needs exactly two climates, such as year=[1950, 2020].")
    across = shape[-1] if len(dims) > 1 and shape[-1] <= 4 else 2 if count == 4 else 3
    rows = [panels[start : start + across] for start in range(0, count, across)]
    if not paired or change is False:
        return rows
    changes = [_change(row[0], row[1], result[dims[-1]]) for row in rows]
    if change:
        kept = [key for key in named if key != dims[-1]]
        starts = [result.isel(dict(zip(dims[:-1], at, strict=True))) for at in np.ndindex(*shape[:-1])]
        titles = (filter(None, [settings(one, kept), each.title]) for one, each in zip(starts, changes, strict=True))
        return [[replace(each, title=". ".join(title))] for each, title in zip(changes, titles, strict=True)]
    if not any(np.nan_to_num(each.values).any() for each in changes):
        return rows
    return [[*row, each] for row, each in zip(rows, changes, strict=True)]


def _key(layer: Layer, panels: Sequence[Panel]) -> str:
    """What the marks on the maps mean."""
    outside = "extrapolated beyond the fitted places, years or covariates"
    notes = {
        "Dots: stations.": bool(layer.stations),
        f"{'Hatched' if layer.is_grid else 'Triangles'}: {outside}.": any(
            (each.extrapolated & ~np.isnan(each.values)).any() for each in panels
        ),
        "Mauve: infinite.": any(np.isinf(each.values).any() for each in panels),
        "Crosses: no value.": not layer.is_grid and any(np.isnan(each.values).any() for each in panels),
    }
    return " ".join(note for note, applies in notes.items() if applies)


def _scales(model: Model, data: xr.DataArray, panels: Sequence[Panel]) -> dict[bool, Scale]:
    """The scale of the values (False) and that of the changes (True), if there are any."""
    label, scales = str(data.attrs["long_name"]), {}
    for is_change, palette in zip((False, True), _palettes(model, str(data.name)), strict=True):
        if values := [each.values for each in panels if each.is_change == is_change]:
            text = with_units(f"Change in {label}" if is_change else capital(label), data.attrs.get("units"))
            scales[is_change] = Scale.of(np.concatenate(values), palette, text, diverging=is_change)
    return scales


def draw_maps(
    model: Model,
    result: xr.Dataset,
    name: str,
    *,
    change: bool | None = None,
    ax: Axes | None = None,
    make: Callable[..., Figure] = new_figure,
    dpi: int = 300,
    finish: Callable[[Layer, Axes], None] | None = None,
) -> Figure:
    """Map the variable `name`, on `ax` or on a figure from `make`, sharp up to `dpi`. `finish` adds to each panel."""
    result = result[[key for key in (name, "extrapolated") if key in result]].compute()
    stations = model.sites.take(np.flatnonzero(model.usable)) if len(model.layout.site_dims) == 1 else None
    layer = Layer(result[name], stations, ax)
    rows = _arrange(model, layer, result, name, change)
    panels = [each for row in rows for each in row]
    scales, key = _scales(model, result[name], panels), _key(layer, panels)
    if ax is None:
        sheet = Sheet(make, layer.view, len(rows), len(rows[0]), key)
        axes = [sheet.panel(row, column) for row, each in enumerate(rows) for column in range(len(each))]
        for is_change, scale in scales.items():
            columns = [column for column, each in enumerate(rows[0]) if each.is_change == is_change]
            scale.bar(sheet.figure, cax=sheet.bar(columns))
    elif len(panels) > 1:
        raise InputError(
            f"ax= holds one map, but this is {len(panels)}. Ask for one period and one year (or two with "
            "change=True), or leave ax= out."
        )
    else:
        axes = [ax]
        bar = scales[panels[0].is_change].bar(ax.figure, ax=ax, shrink=0.8, aspect=30, pad=0.1)
        where = {"xycoords": bar.xaxis.label, "textcoords": "offset points", "ha": "center", "va": "top"}
        bar.annotate(textwrap.fill(key, 60), (0.5, 0), (0, -3), fontsize=SMALL - 1, color="0.3", **where)  # type: ignore[arg-type]
    for index, (own, panel) in enumerate(zip(axes, panels, strict=True)):
        layer.prepare(own, left=index % len(rows[0]) == 0, bottom=index + len(rows[0]) >= len(panels))
        layer.draw(own, panel.values, panel.extrapolated, scales[panel.is_change], dpi)
        own.set_title(plain(panel.title), fontsize=SMALL + 1.5, y=1, pad=4)
        stamp(own, model.dataset.attrs)
        if finish:
            finish(layer, own)
    return figure_of(axes[0])
