"""Put one question to every model of a tree, and join the answers."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.geometry.sites import Sites
from xmaxid.labelled.joined_answers import join
from xmaxid.labelled.labels import Key, lies_on
from xmaxid.labelled.tail import Tail
from xmaxid.margins.protocol import NEW_PLACE
from xmaxid.model.format import stored_settings
from xmaxid.model.model import Model
from xmaxid.model.outcomes import Outcome, attempt, report
from xmaxid.model.tree import WINDOW, ModelTree, is_model
from xmaxid.products.durations import in_order, shorter_windows
from xmaxid.scene.map_grid import map_grid


def ask_each(
    tree: ModelTree,
    question: Callable[..., Any],
    values: Sequence[Any] = (),
    named: Mapping[str, Any] | None = None,
    *,
    ordered: bool = False,
) -> Any:
    """`question(model, *values, **named)`, with each label's share of the arguments. Models come as a tree again.

    The labels take turns, since each question spreads its own work over dask. With `ordered`, the answer is a level or
    a chance, which sums over several windows must agree on.
    """
    labels, named = tree.labels, _on_one_map(tree, named or {})

    def ask(of: Key, about: Key) -> Any:
        own = labels.share(named, about)
        if isinstance(own.get("checkpoint"), str | os.PathLike):
            path = Path(own["checkpoint"])
            own["checkpoint"] = path.with_name(f"{path.stem}_{'_'.join(map(str, of))}{path.suffix}")
        return question(tree.models[of], *labels.share(values, about), **own)

    @cache
    def outcome(of: Key, about: Key) -> Outcome:
        return attempt(ask, of, about)

    answers, failures = report(labels, {key: outcome(key, key) for key in tree.models}, "gives no answer")
    if is_model(next(iter(answers.values()))):
        return replace(tree, models=answers, failures=tree.failures | failures).to_tree()
    if ordered and tree.durations:
        tail, by_window = Tail.of(stored_settings(tree.first)["minima"]), lies_on([values, named], WINDOW)
        for key, own in answers.items():
            shorter = (outcome(other, key if by_window else other) for other in shorter_windows(tree, key))
            answers[key] = in_order(own, (one.value for one in shorter if one.error is None), tail)
    joined = join(labels, answers)
    missing = tree.missing + [f"{labels.name(key)} gives no answer: {why}" for key, why in failures.items()]
    if missing and isinstance(joined, xr.Dataset | xr.DataArray):
        joined.attrs["warnings"] = "\n".join(filter(None, [*missing, joined.attrs.get("warnings")]))
    return joined


def _on_one_map(tree: ModelTree, named: Mapping[str, Any]) -> Mapping[str, Any]:
    """Each model lays the cells of `at="map"` around its own sites, and they would not join."""
    if not (isinstance(named.get("at"), str) and named["at"] == "map"):
        return named
    first, *others = (Model.read(dataset, check=False) for dataset in tree.models.values())
    is_network = first.layout.position and len(first.layout.site_dims) == 1 and first.margins.answers_at(NEW_PLACE)
    if not is_network or first.margins.mapped_sites(np.flatnonzero(first.usable)) is not None:
        return named
    axes = [np.array([one.sites.x, one.sites.y])[:, one.usable] for one in (first, *others)]
    if all(np.array_equal(own, axes[0]) for own in axes):
        return named
    x, y = np.concatenate(axes, axis=1)
    return {**named, "at": map_grid(Sites(x, y, first.sites.spherical), first.settings.central_longitude)}
