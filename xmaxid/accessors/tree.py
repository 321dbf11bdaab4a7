"""`.maxid` on a DataTree: every question of a model, put to the model of each label."""

import functools
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import xarray as xr

from xmaxid.accessors.model import ModelAccessor
from xmaxid.model.tree import WINDOW, ModelTree, is_model
from xmaxid.products import durations
from xmaxid.products.each_label import ask_each
from xmaxid.view.sections import Description, Section, Shown
from xmaxid.view.views import tree_view

if TYPE_CHECKING:
    from xmaxid.plot.accessor import Plots
    from xmaxid.plot.tree_accessor import TreePlots


@xr.register_datatree_accessor("maxid")
class TreeAccessor(Shown):
    """The models of `fit(by=...)`. It has every method of a model's `.maxid`, and joins the answers on `by`.

    An argument that lies on those dimensions is matched by label. A method that gives a model gives a tree. One node
    answers as its model does.
    """

    def __init__(self, tree: xr.DataTree) -> None:
        self._tree = tree

    def _view(self) -> Section:
        return tree_view(self._tree)

    @property
    def _single(self) -> ModelAccessor | None:
        dataset = self._tree.to_dataset(inherit=False)
        return ModelAccessor(dataset) if is_model(dataset) else None

    @property
    def plot(self) -> "TreePlots | Plots":
        """The figures of a model, with a panel for each label; and `durations`."""
        from xmaxid.plot.tree_accessor import TreePlots

        return single.plot if (single := self._single) else TreePlots(ModelTree.read(self._tree))

    def sel(self, /, **labels: Any) -> xr.Dataset | xr.DataTree:
        """The model of one label, as in `sel(season="DJF", window=5)`; or a tree of several.

        The windows that are left out no longer bear on the levels of the others.
        """
        chosen = ModelTree.read(self._tree).sel(labels)
        return chosen.to_tree() if chosen.labels.dims else chosen.first

    def describe(self) -> dict[str, str]:
        """As a model's `describe`, with a line for each label where they differ, and the labels that have no model."""
        if single := self._single:
            return single.describe()
        tree = ModelTree.read(self._tree)
        facts: dict[str, str] = ask_each(tree, lambda model: ModelAccessor(model).describe())
        if WINDOW in tree.labels.dims:
            apart = "The maxima are not sums that grow with the window, so each window answers by its own fit."
            facts["Durations"] = durations.METHOD if tree.durations else apart
        return Description(facts | ({"Not fitted": "\n".join(tree.missing)} if tree.missing else {}))


def _for_each_label(name: str, method: Callable[..., Any]) -> Callable[..., Any]:
    def question(dataset: xr.Dataset, /, *values: Any, **named: Any) -> Any:
        return method(ModelAccessor(dataset), *values, **named)

    @functools.wraps(method)
    def forwarded(self: TreeAccessor, /, *values: Any, **named: Any) -> Any:
        if single := self._single:
            return method(single, *values, **named)
        tree = ModelTree.read(self._tree)
        if name == "simulate" and not named.get("uniform"):
            durations.check_one_window(tree)
        ordered = name in (*durations.LEVELS, *durations.CHANCES)
        ordered &= named.get("statistic") in durations.RISING_STATISTICS
        return ask_each(tree, question, values, named, ordered=ordered)

    return forwarded


for _name, _method in vars(ModelAccessor).items():
    if inspect.isfunction(_method) and not _name.startswith("_") and _name not in vars(TreeAccessor):
        setattr(TreeAccessor, _name, _for_each_label(_name, _method))
