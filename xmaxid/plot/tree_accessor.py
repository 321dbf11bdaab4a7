"""`tree.maxid.plot`: the figures of a model, with a panel for each label."""

import functools
import inspect
import math
from collections.abc import Callable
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
from xmaxid.plot.maps.answers import mapped_levels
from xmaxid.plot.maps.panels import MOST_PANELS
from xmaxid.plot.maps.results import has_one_set_of_places
from xmaxid.plot.words import plain, wrapped
from xmaxid.products.each_label import ask_each
from xmaxid.scene.scene import At, Climate, Where
from xmaxid.signatures import checks_arguments


@checks_arguments
class TreePlots(Plots):
    """The figures of a model's `plot`, with a panel for each label. Maps of levels and ranges share one colour scale.

    Their default year is the last that every label reaches. A figure that has several panels already, such as
    `diagnostics`, comes as a dict of figures by label.
    """

    def __init__(self, tree: ModelTree) -> None:
        self._tree = self._whole = tree
        self._models = [Model.read(dataset) for dataset in tree.models.values()]
        self._model = self._models[0]

    def durations(
        self,
        site: Any = None,
        period: Any = (2, 10, 100),
        *,
        covariates: Climate | None = None,
        confidence: float = 0.95,
        predictive: bool = True,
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
        return draw_durations(self._tree, site, period, where, confidence, predictive)

    def _answer(self, question: Callable[..., xr.Dataset], values: list[Any], where: Where) -> xr.Dataset:
        def ask(dataset: xr.Dataset, given: Climate, *own: Any, at: At) -> xr.Dataset:
            return question(Model.read(dataset, check=False), Where(at, given), *own)

        ordered = question is mapped_levels
        result: xr.Dataset = ask_each(self._tree, ask, [where.given, *values], {"at": where.at}, ordered=ordered)
        if not has_one_set_of_places(result, self._tree.labels.dims):
            raise InputError("The sites' positions differ by label. Pass at='map', or choose one with .maxid.sel().")
        return result


def _draw_each(tree: ModelTree, draw: Callable[[Key, Axes], object]) -> Figure:
    """A figure with a panel for each label that has a model."""
    if (count := len(tree.models)) > MOST_PANELS:
        raise InputError(f"That is {count} panels, and a figure holds {MOST_PANELS}. Choose some with .maxid.sel().")
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = new_figure(figsize=(0.8 * PANEL[0] * columns, PANEL[1] * rows), layout="constrained")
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
            return _draw_each(tree, draw)
        figures, _ = report(tree.labels, {key: attempt(draw, key) for key in tree.models}, "cannot be drawn")
        for key, figure in figures.items():
            figure.suptitle(plain(tree.labels.name(key)))
        return {tree.labels.name(key): figure for key, figure in figures.items()}

    return forwarded


for _name, _method in vars(Plots).items():
    if inspect.isfunction(_method) and not _name.startswith("_") and _name not in ("return_level", "dependence_range"):
        setattr(TreePlots, _name, _for_each_label(_method))
