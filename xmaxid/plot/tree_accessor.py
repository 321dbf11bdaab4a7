"""`tree.maxid.plot`: the figures of a model, with a panel for each label."""

import functools
import inspect
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xmaxid.errors import InputError
from xmaxid.labelled.labels import Key
from xmaxid.model.model import Model
from xmaxid.model.outcomes import attempt, report
from xmaxid.model.tree import ModelTree
from xmaxid.plot.accessor import Plots
from xmaxid.plot.canvas import PANEL, SMALL, inches_of, new_figure
from xmaxid.plot.durations import draw_durations
from xmaxid.plot.maps.answers import mapped_levels, mapped_ranges
from xmaxid.plot.maps.panels import MOST_PANELS
from xmaxid.plot.maps.results import draw_answer, has_one_set_of_places
from xmaxid.plot.questions import margins_have_a_map, on_a_map, with_year
from xmaxid.plot.words import plain, wrapped
from xmaxid.products.changes import DEFAULT_RATE
from xmaxid.products.each_label import ask_each
from xmaxid.scene.scene import At, Climate, Where
from xmaxid.signatures import checks_arguments


@checks_arguments
class TreePlots:
    """The figures of a model's `plot`, with a panel for each label. Maps of levels and ranges share one colour scale.

    A figure that has several panels already, such as `diagnostics`, comes as a dict of figures by label.
    """

    def __init__(self, tree: ModelTree) -> None:
        self._tree = tree
        self._models = [Model.read(dataset) for dataset in tree.models.values()]
        self._model = self._models[0]

    def return_level(
        self,
        period: Any = 100,
        *,
        at: At = "auto",
        covariates: Climate | None = None,
        change: bool | None = None,
        bounds: bool = False,
        false_discovery_rate: float | None = DEFAULT_RATE,
        ax: Axes | None = None,
        **shorthand: Any,
    ) -> Figure:
        """As a model's `plot.return_level`. The default year is the last that every label reaches."""
        where = self._with_year(Where.of(at, covariates, shorthand), lambda model: model.parametric.names)
        result, where = self._mapped(mapped_levels, [period], where, all(map(margins_have_a_map, self._models)))
        return draw_answer(self._tree, result, where, change, bounds, false_discovery_rate, ax)

    def dependence_range(
        self,
        *,
        q: Any = 0.9,
        threshold: float | None = None,
        at: At = "auto",
        covariates: Climate | None = None,
        change: bool | None = None,
        bounds: bool = False,
        false_discovery_rate: float | None = DEFAULT_RATE,
        ax: Axes | None = None,
        **shorthand: Any,
    ) -> Figure:
        """As a model's `plot.dependence_range`."""
        where = self._with_year(Where.of(at, covariates, shorthand), lambda model: model.range_names)
        result, where = self._mapped(mapped_ranges, [q, threshold], where, True)
        return draw_answer(self._tree, result, where, change, bounds, false_discovery_rate, ax)

    def durations(
        self,
        site: Any = None,
        period: Any = (2, 10, 100),
        *,
        covariates: Climate | None = None,
        confidence: float = 0.95,
        **shorthand: Any,
    ) -> Figure:
        """Draw one site's depth and intensity against duration, with a line for each return period.

        It needs sums, fitted with `by="window"`. Each label of another dimension, such as the season, gets a row.

        Parameters
        ----------
        site : label, optional
            A station's label or name, or a cell's tuple of labels. The default is the site with the most values.
            `lon=` and `lat=` name a site too, or the cell that holds them.
        period : float or list of float
            Return periods in years.
        confidence : float
            Of the shaded intervals.
        """
        where = self._with_year(Where.of(None, covariates, shorthand), lambda model: model.parametric.names)
        return draw_durations(self._tree, site, period, where, confidence)

    def _with_year(self, where: Where, names: Callable[[Model], Iterable[str]]) -> Where:
        asked = [with_year(model, where, names(model)).given for model in self._models]
        years = [given["year"] for given in asked if "year" in given and "year" not in where.given]
        return replace(where, given={**where.given, "year": min(years)}) if years else where

    def _mapped(
        self, question: Callable[..., xr.Dataset], values: list[Any], where: Where, has_map: bool
    ) -> tuple[xr.Dataset, Where]:
        def ask(dataset: xr.Dataset, given: Climate, *own: Any, at: At) -> xr.Dataset:
            return question(Model.read(dataset, check=False), Where(at, given), *own)

        def answer(asked: Where) -> xr.Dataset:
            joined: xr.Dataset = ask_each(
                self._tree, ask, [asked.given, *values], {"at": asked.at}, ordered=question is mapped_levels
            )
            return joined

        result, where = on_a_map(self._model, where, answer, has_map)
        if not has_one_set_of_places(result, self._tree.labels.dims):
            raise InputError("The sites' positions differ by label. Pass at='map', or choose one with .maxid.sel().")
        return result, where


def draw_each(tree: ModelTree, draw: Callable[[Key, Axes], object], make: Callable[..., Figure] = new_figure) -> Figure:
    """A figure with a panel for each label that has a model."""
    if (count := len(tree.models)) > MOST_PANELS:
        raise InputError(f"That is {count} panels, and a figure holds {MOST_PANELS}. Choose some with .maxid.sel().")
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = make(figsize=(0.8 * PANEL[0] * columns, PANEL[1] * rows), layout="constrained")
    axes = {key: figure.add_subplot(rows, columns, at + 1) for at, key in enumerate(tree.models)}
    report(tree.labels, {key: attempt(draw, key, ax) for key, ax in axes.items()}, "cannot be drawn")
    for key, ax in axes.items():
        name = wrapped(tree.labels.name(key), inches_of(ax)[0], SMALL + 2)
        ax.set_title("\n".join(filter(None, [name, ax.get_title()])), fontsize=SMALL + 2)
    return figure


def _for_each_label(method: Callable[..., Figure]) -> Callable[..., Any]:
    @functools.wraps(method)
    def forwarded(self: TreePlots, /, *values: Any, **named: Any) -> Any:
        tree, share = self._tree, self._tree.labels.share
        if named.pop("ax", None) is not None:
            raise InputError("ax= holds one panel. Choose a label with .maxid.sel(), or leave ax= out.")

        def draw(key: Key, ax: Axes | None = None) -> Figure:
            own = share(named, key) | ({} if ax is None else {"ax": ax})
            return method(Plots(tree.models[key]), *share(values, key), **own)

        if "ax" in inspect.signature(method).parameters:
            return draw_each(tree, draw)
        figures, _ = report(tree.labels, {key: attempt(draw, key) for key in tree.models}, "cannot be drawn")
        for key, figure in figures.items():
            figure.suptitle(plain(tree.labels.name(key)))
        return {tree.labels.name(key): figure for key, figure in figures.items()}

    return forwarded


for _name, _method in vars(Plots).items():
    if inspect.isfunction(_method) and not _name.startswith("_") and _name not in vars(TreePlots):
        setattr(TreePlots, _name, _for_each_label(_method))
