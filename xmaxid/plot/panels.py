"""A result split into the panels of a figure of maps."""

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Floats
from xmaxid.errors import InputError, listing
from xmaxid.model.model import Model
from xmaxid.plot.layer import Layer
from xmaxid.plot.words import climate_names, rounded, setting, settings, symbol

MOST_PANELS = 24
_ROUNDING = 1e-9  # A relative change below this is rounding error, and is drawn as none.


@dataclass(frozen=True)
class Panel:
    title: str
    values: Floats
    extrapolated: Array
    is_change: bool = False


def _uniform(values: Floats, units: str | None, sign: str = "") -> str:
    """The one value that a map has, in words; or nothing, if it has several."""
    known = values[~np.isnan(values)]
    if known.size < 2 or not np.allclose(known, known[0], rtol=1e-6, atol=0):
        return ""
    value = (
        "infinite"
        if np.isinf(known[0])
        else f"{rounded(known[0], 3 if sign else 4):{sign if known[0] else ''}g} {symbol(units)}"
    )
    return f"{value.strip()} everywhere"


def _panel(layer: Layer, one: xr.Dataset, name: str, named: Sequence[Hashable]) -> Panel:
    values = layer.flat(one[name]).astype(float)
    marks = layer.flat(one["extrapolated"]).astype(bool) if "extrapolated" in one else np.zeros(len(values), bool)
    title = ": ".join(filter(None, [settings(one, named), _uniform(values, one[name].attrs.get("units"))]))
    return Panel(title, values, marks)


def _with_bounds(layer: Layer, one: xr.Dataset, name: str, named: Sequence[Hashable]) -> list[Panel]:
    share = 100 * one["lower"].attrs.get("confidence", 0.95)
    lower, upper = (_panel(layer, one, side, ()) for side in ("lower", "upper"))
    lower, upper = (
        replace(panel, title=": ".join(filter(None, [f"{side} {share:g}% bound", panel.title])))
        for panel, side in ((lower, "Lower"), (upper, "Upper"))
    )
    return [lower, _panel(layer, one, name, named), upper]


def _change(first: Panel, last: Panel, title: str) -> Panel:
    with np.errstate(invalid="ignore"):
        difference = last.values - first.values
        difference[np.abs(difference) < _ROUNDING * np.abs(first.values)] = 0
    return Panel(title, difference, first.extrapolated | last.extrapolated, is_change=True)


def arrange(
    model: Model,
    layer: Layer,
    result: xr.Dataset,
    name: str,
    given: Iterable[str],
    change: bool | None,
    by: Sequence[str] = (),
    bounds: bool = False,
) -> tuple[list[list[Panel]], str]:
    """Rows of panels, and a remark. Two climates get a third column for their difference, unless one number says it.

    The dimensions `by` hold models of their own, and are no climates.
    """
    by = [f"data_{dim}" if f"data_{dim}" in result.dims else dim for dim in by]
    spare = [dim for dim in result[name].dims if dim not in layer.dims]
    result = result.assign_coords({dim: result[dim] for dim in spare})
    result = result.squeeze([dim for dim in spare if result.sizes[dim] == 1])
    not_climate = (*by, "period", "q", model.layout.member)
    dims = sorted((dim for dim in spare if dim in result.dims), key=lambda dim: dim not in not_climate)
    shape = [result.sizes[dim] for dim in dims]
    if (count := math.prod(shape) * (3 if bounds else 1)) > MOST_PANELS:
        raise InputError(f"That is {count} maps, and a figure holds {MOST_PANELS}. Ask for fewer of {listing(dims)}.")
    paired = bool(dims) and shape[-1] == 2 and dims[-1] not in not_climate
    if change and bounds:
        raise InputError("The bounds are those of each climate, not of the change. Pass change=True or bounds=True.")
    if change and not paired:
        raise InputError("change=True needs exactly two climates, such as year=[1950, 2020].")
    named = (*by, "period", "q", *spare, *climate_names(model, given))
    slices = [result.isel(dict(zip(dims, at, strict=True))) for at in np.ndindex(*shape)]
    if bounds:
        return [_with_bounds(layer, one, name, named) for one in slices], ""
    panels = [_panel(layer, one, name, named) for one in slices]
    across = shape[-1] if len(dims) > 1 and shape[-1] <= 4 else 2 if count == 4 else 3
    rows = [panels[start : start + across] for start in range(0, count, across)]
    if not paired or change is False:
        return rows, ""

    span, units = " to ".join(setting(dims[-1], label) for label in result[dims[-1]]), result[name].attrs.get("units")
    changes = [_change(row[0], row[1], f"Change, {span}") for row in rows]
    if change:
        shared = [key for key in named if key in result.coords and dims[-1] not in result[key].dims]
        titles = (
            filter(None, [settings(one, shared), span, _uniform(panel.values, units, "+")])
            for one, panel in zip(slices[::2], changes, strict=True)
        )
        return [[replace(panel, title=", ".join(title))] for panel, title in zip(changes, titles, strict=True)], ""
    differences = np.concatenate([panel.values for panel in changes])
    if np.isnan(differences).all():
        return rows, ""
    if same := _uniform(differences, units, "+"):
        return rows, f"The change from {span} is {same}."
    return [[*row, panel] for row, panel in zip(rows, changes, strict=True)], ""
