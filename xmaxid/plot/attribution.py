"""The figure of a result of `attribute`: maps where it is by site, and else bars."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.figure import Figure

from xmaxid.arrays import Array, Floats
from xmaxid.errors import InputError
from xmaxid.model.model import Model
from xmaxid.plot.bars import FRAME, ROW, WIDTH, draw_bars
from xmaxid.plot.canvas import SMALL, colour, new_figure, stamp
from xmaxid.plot.layer import Layer
from xmaxid.plot.maps import palettes
from xmaxid.plot.questions import each_setting
from xmaxid.plot.scales import Scale
from xmaxid.plot.sheet import Sheet
from xmaxid.plot.words import capital, number, plain, with_units
from xmaxid.studies.synthesis import QUANTITIES, SIDES

_MOST_MAPS, _MOST_BARS = 6, 60
_LADDERS = ((1.1, 1.2, 1.5, 2), (1.5, 2, 3, 5), (2, 5, 10, 20), (3, 10, 30, 100), (10, 100, 1000, 10_000))
"""The steps of a ratio's colours above 1. Those under 1 mirror them."""


@dataclass(frozen=True)
class _RatioScale(Scale):
    """Twice as likely and half as likely are equally far from the middle."""

    @classmethod
    def around_one(cls, values: Floats, name: str) -> "_RatioScale":
        finite = values[np.isfinite(values) & (values > 0)]
        usual = np.quantile(np.maximum(finite, 1 / finite), 0.9) if finite.size else 1
        steps = np.array(next((ladder for ladder in _LADDERS if ladder[-1] >= usual), _LADDERS[-1]), float)
        edges = np.concatenate([1 / steps[::-1], [1], steps])
        colours = colormaps[name](np.linspace(0.06, 0.94, len(edges) + 1), bytes=True)
        return cls(edges, np.asarray(colours), "Probability ratio", values)

    def _label(self, value: float) -> str:
        return f"{value:g}" if value >= 1 else f"1/{1 / value:g}"

    def _ticks(self, inches: float) -> Floats:
        return self.edges[:: 1 if inches > 3.4 and self.edges[-1] < 1000 else 2]


def _name(one: xr.Dataset, dims: Sequence[Hashable]) -> str:
    """The labels of one answer. A number needs the name of its dimension."""
    return ", ".join((f"{dim} " if one[dim].dtype.kind in "iuf" else "") + number(one[dim]) for dim in dims)


def _is_unclear(one: xr.Dataset, name: str, layer: Layer) -> Array:
    """Where the bounds do not rule out that nothing has changed."""
    neutral = float(name == "probability_ratio")
    return np.asarray(~layer.flat((one[f"{name}_lower"] > neutral) | (one[f"{name}_upper"] < neutral)))


def _key(result: xr.Dataset, names: Sequence[str], layer: Layer) -> str:
    share = 100 * result["probability_ratio_lower"].attrs.get("confidence", 0.95)
    notes = {
        f"{'Hatched' if layer.is_grid else 'Triangles'}: not significant, by the site's own {share:g}% bounds.": True,
        "Mauve: infinite, as the event is out of reach in the counterfactual climate.": np.isinf(
            result[names[0]]
        ).any(),
        "Crosses: no value.": not layer.is_grid and any(result[name].isnull().any() for name in names),
        "A climate lies outside the fitted years or covariates.": "extrapolated" in result
        and result["extrapolated"].any(),
    }
    return " ".join(note for note, applies in notes.items() if applies)


def _maps(model: Model, result: xr.Dataset, names: Sequence[str], make: Callable[..., Figure], dpi: int) -> Figure:
    layer = Layer(result[names[0]], None, model.distance_units, None)
    spare = [dim for dim in result[names[0]].dims if dim not in layer.dims]
    rows = list(each_setting(result, layer.dims, _MOST_MAPS))
    change, palette = result[names[1]], palettes(model, names[1])[1]
    label = with_units(capital(QUANTITIES[names[1]]), change.attrs.get("units"))
    scales = (
        _RatioScale.around_one(result[names[0]].values.ravel(), model.tail.choose(palette, "PuOr_r")),
        Scale.of(change.values.ravel(), palette, label, diverging=True),
    )
    sheet = Sheet(make, layer.view, len(rows), 2, _key(result, names, layer))
    for column, (name, scale) in enumerate(zip(names, scales, strict=True)):
        scale.bar(sheet.figure, cax=sheet.bar([column]))
        for row, one in enumerate(rows):
            ax = sheet.panel(row, column)
            layer.prepare(ax, left=column == 0, bottom=row == len(rows) - 1)
            layer.draw(ax, layer.flat(one[name]).astype(float), _is_unclear(one, name, layer), scale, dpi)
            ax.set_title(plain(_name(one, spare)), fontsize=SMALL + 1.5, y=1, pad=4)
            stamp(ax, model.dataset.attrs)
    return sheet.figure


def _bars(model: Model, result: xr.Dataset, names: Sequence[str], make: Callable[..., Figure]) -> Figure:
    dims = result[names[0]].dims
    labels = [_name(one, dims) for one in each_setting(result, (), _MOST_BARS)]
    figure = make(figsize=(2 * WIDTH, FRAME * 0.7 + ROW * len(labels)), layout="constrained")
    for index, (ax, name) in enumerate(zip(figure.subplots(1, 2), names, strict=True)):
        draw_bars(
            ax,
            [result[name + side].transpose(*dims) for side in SIDES],
            labels,
            [colour(5)] * len(labels),
            model.dataset.attrs,
        )
        ax.tick_params(labelleft=not index)
    return figure


def draw_attribution(
    model: Model, result: xr.Dataset, relative: bool | None, make: Callable[..., Figure] = new_figure, dpi: int = 300
) -> Figure:
    if not isinstance(result, xr.Dataset) or not {"probability_ratio_lower", "intensity_change_lower"} <= set(result):
        raise InputError("This draws a result of .maxid.attribute(...). Call that first.")
    has_relative = "relative_change" in result and bool(result["relative_change"].notnull().any())
    if relative and not has_relative:
        raise InputError("The result has no relative change: only a positive quantity has one. Leave relative= out.")
    if relative is None:
        relative = has_relative and model.has_gev and model.gev.form.is_scale
    names = ["probability_ratio", "relative_change" if relative else "intensity_change"]
    kept = [*(name + side for name in names for side in SIDES), *["extrapolated"] * ("extrapolated" in result)]
    result = result[kept].compute()
    placed = [name for name in (*model.layout.position_names, "lon", "lat") if name in result.coords]
    has_map = model.layout.position and any(
        result[name].size > 1 and "region" not in result[name].dims for name in placed
    )
    return _maps(model, result, names, make, dpi) if has_map else _bars(model, result, names, make)
