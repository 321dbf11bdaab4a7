"""A result split into the panels of a figure of maps, and the sentences that say what their marks mean."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Floats
from xmaxid.digits import rounded
from xmaxid.errors import InputError, listing
from xmaxid.model.model import Model
from xmaxid.plot.maps.answers import BEYOND
from xmaxid.plot.maps.layer import Layer
from xmaxid.plot.words import capital, climate_names, setting, settings, symbol
from xmaxid.products.changes import P_VALUE, climate_dims, significant

MOST_PANELS = 24
FITTED_MARGINS = "the fitted places, years or covariates"
"""What an extrapolated level lies beyond, in a caption."""
_ONE_COLOUR = 0.1  # A scale that is centred on zero has no step that is a smaller share of its end.
_ROUNDING = 1e-9  # A relative change below this is rounding error, and is drawn as none.


def _check_count(count: int, dims: Iterable[object]) -> None:
    if count > MOST_PANELS:
        raise InputError(f"That is {count} maps, and a figure holds {MOST_PANELS}. Ask for fewer of {listing(dims)}.")


def check_lists(asked: Mapping[str, Any]) -> None:
    """Refuse, before any answer is computed, lists whose values alone need too many maps."""
    sizes = {}
    for name, values in asked.items():
        if isinstance(values, xr.DataArray):  # Its other dimensions may be those of the places.
            sizes[name] = values.sizes.get(name, 1)
        elif isinstance(values, list | tuple | range) or getattr(values, "ndim", 0) == 1:
            sizes[name] = len(values)
    _check_count(math.prod(sizes.values()), [name for name, size in sizes.items() if size > 1])


@dataclass(frozen=True)
class Panel:
    """Values by place. `beyond` are the panel's covariates that lie outside the fitted ones, as a title gives them.

    `has_untested` says that some of the places which are not `significant` have no test. The panels of one `group`
    are there to be compared, as climates or bounds are, and always share a colour scale.
    """

    title: str
    values: Floats
    extrapolated: Array
    is_change: bool = False
    significant: Array | None = None
    beyond: tuple[str, ...] = ()
    has_untested: bool = False
    group: int = 0

    @property
    def known(self) -> Array:
        return np.asarray(~np.isnan(self.values))

    @property
    def is_all_extrapolated(self) -> bool:
        return bool(self.known.any() and self.extrapolated[self.known].all())

    @property
    def hatched(self) -> Array:
        """A mark on every place would tell none apart, so then the title says it instead."""
        return np.asarray(self.extrapolated & self.known & (not self.is_all_extrapolated))

    @property
    def unclear(self) -> Array:
        """Where a change was tested and is not significant."""
        return np.zeros(len(self.values), bool) if self.significant is None else self.known & ~self.significant

    @property
    def heading(self) -> str:
        """The title, with the doubts that hold for the whole map."""
        doubts = ["extrapolated"] * (bool(self.beyond) or self.is_all_extrapolated)
        doubts += ["not significant"] * (self.significant is not None and not self.significant.any())
        words = ", ".join(doubts)
        return f"{self.title} ({words})" if self.title and words else self.title or capital(words)

    def tested(self, p_values: Floats, rate: float) -> "Panel":
        """The places of one map that have a value are one family of tests. If none has a p-value, it is untested."""
        found, lacking = np.zeros(len(self.values), bool), np.isnan(p_values[self.known])
        if lacking.size and lacking.all():
            return self
        found[self.known] = significant(p_values[self.known], rate)
        return replace(self, significant=found & (self.values != 0), has_untested=bool(lacking.any()))


def _uniform(values: Floats, units: str | None, sign: str = "", infinite: str = "infinite") -> str:
    """The one value that a map has, to the digits that are written; or nothing, if it has several."""
    known, digits = values[~np.isnan(values)], 3 if sign else 4
    if known.size < 2 or (value := rounded(known.min(), digits)) != rounded(known.max(), digits):
        return ""
    words = infinite if np.isinf(value) else f"{value:{sign if value else ''}g} {symbol(units)}"
    return f"{words.strip()} everywhere"


def _nearly_uniform(changes: Floats, units: str | None) -> str:
    """The span of a change that would be drawn in one colour; or nothing."""
    low, high = np.nanmin(changes), np.nanmax(changes)
    if not (np.isfinite([low, high]).all() and 0 < high - low < _ONE_COLOUR * min(abs(low), abs(high))):
        return ""
    return f"{rounded(low, 3):+g} to {rounded(high, 3):+g} {symbol(units)}".strip() + " everywhere"


def _panel(layer: Layer, one: xr.Dataset, name: str, title: str) -> Panel:
    """A value above the attribute `furthest` is drawn as infinite, in the words of the attribute `infinite`."""
    values = layer.flat(one[name]).astype(float)
    values[values > one[name].attrs.get("furthest", np.inf)] = np.inf
    marks = layer.flat(one["extrapolated"]).astype(bool) if "extrapolated" in one else np.zeros(len(values), bool)
    attrs = one[name].attrs
    title = ": ".join(
        filter(None, [title, _uniform(values, attrs.get("units"), "", attrs.get("infinite", "infinite"))])
    )
    names = str(one[BEYOND].item()).splitlines() if BEYOND in one else []
    return Panel(title, values, marks, beyond=tuple(settings(one, [own]) or own for own in names))


def _with_bounds(layer: Layer, one: xr.Dataset, estimate: Panel) -> list[Panel]:
    share = 100 * one["lower"].attrs.get("confidence", 0.95)
    lower, upper = (_panel(layer, one, side.lower(), f"{side} {share:g}% bound") for side in ("Lower", "Upper"))
    return [replace(lower, group=estimate.group), estimate, replace(upper, group=estimate.group)]


def _change(first: Panel, last: Panel, title: str) -> Panel:
    with np.errstate(invalid="ignore"):
        difference = last.values - first.values
        difference[np.abs(difference) < _ROUNDING * np.abs(first.values)] = 0
    difference[np.isinf(difference)] = np.nan  # A change to or from a value without a size has none either.
    marks = first.extrapolated | last.extrapolated
    return Panel(title, difference, marks, is_change=True, beyond=first.beyond + last.beyond, group=first.group)


def _verdict(changes: Sequence[Panel], rate: float | None) -> str | None:
    """What the tests of these changes found, as the end of a sentence; or None if that takes a map."""
    if rate is None or not any(np.nan_to_num(panel.values).any() for panel in changes):
        return ""
    if any(panel.significant is None for panel in changes):
        return " (not tested for significance)"
    unclear = np.concatenate([panel.unclear[panel.known] for panel in changes])
    if unclear.any() != unclear.all() or any(panel.has_untested for panel in changes):
        return None
    return f", which is {'not ' * bool(unclear.any())}significant at a false discovery rate of {100 * rate:g}%"


def label_dims(result: xr.Dataset, by: Sequence[str]) -> list[str]:
    """The dimensions of a tree's labels in its answer, where one whose name the answer needs has a prefix."""
    return [f"data_{dim}" if f"data_{dim}" in result.dims else dim for dim in by]


def arrange(
    model: Model,
    layer: Layer,
    result: xr.Dataset,
    name: str,
    given: Iterable[str],
    change: bool | None,
    by: Sequence[str],
    bounds: bool,
    rate: float | None,
) -> tuple[list[list[Panel]], str]:
    """Rows of panels, and a remark. Two climates get a third column for their difference, unless a sentence says it.

    The dimensions `by` hold models of their own, and are no climates. `rate` is the false discovery rate.
    """
    by = label_dims(result, by)
    spare = [dim for dim in result[name].dims if dim not in layer.dims]
    result = result.assign_coords({dim: result[dim] for dim in spare})
    result = result.squeeze([dim for dim in spare if result.sizes[dim] == 1])
    climates = climate_dims(model, (dim for dim in spare if dim in result.dims), by)
    dims = sorted((dim for dim in spare if dim in result.dims), key=lambda dim: dim in climates)
    shape = [result.sizes[dim] for dim in dims]
    _check_count(count := math.prod(shape) * (3 if bounds else 1), dims)
    paired = bool(climates) and shape[-1] == 2
    if change and bounds:
        raise InputError("The bounds are those of each climate, not of the change. Pass change=True or bounds=True.")
    if change and not paired:
        raise InputError("change=True needs exactly two climates, such as year=[1950, 2020].")
    named = (*by, "period", "q", *spare, *climate_names(model, given))
    slices = [result.isel(dict(zip(dims, at, strict=True))) for at in np.ndindex(*shape)]
    in_a_group = math.prod(result.sizes[dim] for dim in climates)
    panels = [
        replace(_panel(layer, one, name, settings(one, named)), group=at // in_a_group) for at, one in enumerate(slices)
    ]
    if bounds:
        return [_with_bounds(layer, one, panel) for one, panel in zip(slices, panels, strict=True)], ""
    across = shape[-1] if len(dims) > 1 and shape[-1] <= 4 else 2 if count == 4 else 3
    rows = [panels[start : start + across] for start in range(0, count, across)]
    if not paired or change is False:
        return rows, ""

    span, units = " to ".join(setting(dims[-1], label) for label in result[dims[-1]]), result[name].attrs.get("units")
    # The change of a range is known even where the range is drawn only as "over" some length.
    exact = [
        replace(panel, values=layer.flat(one[name]).astype(float)) for one, panel in zip(slices, panels, strict=True)
    ]
    changes = [_change(*pair, f"Change, {span}") for pair in zip(exact[::2], exact[1::2], strict=True)]
    if rate is not None and P_VALUE in result:
        changes = [own.tested(layer.flat(one[P_VALUE]), rate) for own, one in zip(changes, slices[::2], strict=True)]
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
    same = _uniform(differences, units, "+") or _nearly_uniform(differences, units)
    if same and (verdict := _verdict(changes, rate)) is not None:
        if not np.nan_to_num(differences).any():
            return rows, f"The model has no change from {span}."
        return rows, f"The change from {span} is {same}{verdict}."
    return [[*row, panel] for row, panel in zip(rows, changes, strict=True)], ""


def _significance(layer: Layer, panels: Sequence[Panel], rate: float | None) -> str:
    changes = [panel for panel in panels if panel.is_change and panel.known.any()]
    if rate is None or not changes:
        return ""
    if any(panel.significant is None for panel in changes):
        return "The change was not tested for significance."
    level = f"at a false discovery rate of {100 * rate:g}% (Benjamini-Hochberg)"
    if not any(panel.unclear.any() for panel in changes):
        return f"The change is significant everywhere, {level}."
    untested = ", or could not be tested" * any(panel.has_untested for panel in changes)
    return f"{'Small crosses' if layer.is_grid else 'Hollow'}: the change is not significant, {level}{untested}."


def caption(layer: Layer, panels: Sequence[Panel], rate: float | None, beyond: str, infinite: str = "infinite") -> str:
    """`beyond` names what the marked places lie outside of, and `infinite` says what an infinite value means."""
    climates = list(dict.fromkeys(words for panel in panels for words in panel.beyond))
    outside = f"Extrapolated: {listing(climates)} {'lies' if len(climates) == 1 else 'lie'} outside the fitted record."
    is_hatched = any(panel.hatched.any() for panel in panels)
    notes = {
        _significance(layer, panels, rate): True,
        outside: bool(climates),
        f"Extrapolated: the whole map lies beyond {beyond}.": any(panel.is_all_extrapolated for panel in panels),
        f"{'Hatched' if layer.is_grid else 'Triangles'}: extrapolated beyond {beyond}.": is_hatched,
        "Dots: stations.": bool(layer.stations),
        f"Mauve: {infinite}.": any(np.isinf(panel.values).any() for panel in panels),
        "Crosses: no value.": not layer.is_grid and not all(panel.known.all() for panel in panels),
    }
    return " ".join(note for note, applies in notes.items() if note and applies)
