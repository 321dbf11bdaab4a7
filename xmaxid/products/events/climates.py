"""The factual and the counterfactual climates of an attribution, on one frame."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.errors import InputError, listing, warn
from xmaxid.model.model import Model
from xmaxid.products.events.setup import event_scene
from xmaxid.scene.scene import Scene, Where

CLIMATES = ("factual", "counterfactual")
_SEVERAL = "counterfactual"


@dataclass(frozen=True)
class Climates:
    """`labels` name the counterfactuals. They are None for a single one, which gets no dimension."""

    factual: Where
    counterfactuals: list[Where]
    labels: list[Any] | None

    @classmethod
    def of(cls, factual: Any, counterfactual: Any, shared: Where) -> "Climates":
        labels: list[Any] | None
        if isinstance(counterfactual, Mapping) and any(isinstance(own, Mapping) for own in counterfactual.values()):
            labels, others = list(counterfactual), list(counterfactual.values())
        elif isinstance(counterfactual, list | tuple) and counterfactual:
            labels, others = list(range(len(counterfactual))), list(counterfactual)
        else:
            labels, others = None, [counterfactual]
        first, *rest = (Where.of(shared.at, climate, shared.given) for climate in (factual, *others))
        return cls(first, rest, labels)

    def at(self, places: Any) -> "Climates":
        others = [replace(where, at=places) for where in self.counterfactuals]
        return Climates(replace(self.factual, at=places), others, self.labels)

    def scenes(self, model: Model, names: Sequence[str]) -> list[Scene]:
        """The factual scene and the counterfactual one, after checking that they make a comparison."""
        first, *others = (event_scene(model, where, names) for where in (self.factual, *self.counterfactuals))
        rows = _joint_rows([first, *others])
        for where, other in zip(self.counterfactuals, others, strict=True):
            _check_differ(model, first, other, set(self.factual.given) & set(where.given))
        second = others[0] if self.labels is None else _stacked(others, self.labels)
        coords = _joint_coords(first, second)
        coords["climate"] = xr.Variable("climate", np.array(CLIMATES), {"long_name": "climate"})
        rows = rows if self.labels is None else {_SEVERAL: len(others), **rows}
        return [replace(scene, rows=rows, coords=coords) for scene in (first, second)]


def _joint_rows(scenes: Sequence[Scene]) -> dict[str, int]:
    owners: dict[str, Scene] = {}
    for scene in scenes:
        for dim, size in scene.rows.items():
            first = owners.setdefault(dim, scene)
            if first.rows[dim] != size or (dim in first.coords and not first.coords[dim].equals(scene.coords[dim])):
                raise InputError(
                    f"The two climates have different lists along {dim!r}. Give one of them a single value."
                )
    return {dim: scene.rows[dim] for dim, scene in owners.items()}


def _check_differ(model: Model, first: Scene, second: Scene, named_in_both: set[str]) -> None:
    same = [name for name, values in first.variables.items() if values.broadcast_equals(second.variables[name])]
    if set(model.margin_names) <= set(same):
        in_time = [name for name in model.margin_names if model.varies_in_time(name)]
        remedy = (
            f"Give them different values of {listing(in_time)}."
            if in_time
            else "Fit the margins with a trend, such as trend='gmst'."
        )
        raise InputError(f"The two climates differ in nothing that the margins use. {remedy}")
    if fixed := [name for name in same if model.varies_in_time(name) and name not in named_in_both]:
        warn(
            f"The model also changes with {listing(fixed)}, which stays fixed between the two climates: its part of "
            "the change is left out. If that is meant, name it in both."
        )


def _concatenated(variables: Sequence[xr.Variable], dim: str) -> xr.Variable:
    sizes = {name: size for variable in variables for name, size in variable.sizes.items()}
    return xr.Variable.concat([variable.to_base_variable().set_dims(sizes) for variable in variables], dim)


def _stacked(scenes: Sequence[Scene], labels: Sequence[Any]) -> Scene:
    """Several counterfactuals as one scene."""
    variables = {name: _concatenated([own.variables[name] for own in scenes], _SEVERAL) for name in scenes[0].variables}
    joined: dict[Hashable, xr.Variable] = {}
    for name in {name: None for scene in scenes for name in scene.coords}:
        found = [scene.coords[name] for scene in scenes if name in scene.coords]
        widest, in_all = max(found, key=lambda variable: variable.ndim), len(found) == len(scenes)
        if name in widest.dims or (in_all and all(map(widest.equals, found))):
            joined[name] = widest
        elif in_all and not widest.ndim:
            joined[name] = _concatenated(found, _SEVERAL)
    joined[_SEVERAL] = xr.Variable(_SEVERAL, np.array(labels), {"long_name": "counterfactual climate"})
    return replace(scenes[0], variables=variables, coords=joined)


def _joint_coords(first: Scene, second: Scene) -> dict[Hashable, xr.Variable]:
    """The labels of both scenes. A single value that differs between them goes on `climate`."""
    coords = {}
    for name in {**first.coords, **second.coords}:
        found = [scene.coords[name] for scene in (first, second) if name in scene.coords]
        widest = max(found, key=lambda variable: variable.ndim)
        if len(found) == 2 and set(widest.dims) <= {_SEVERAL} and not found[0].equals(found[1]):
            coords[name] = _concatenated(found, "climate")
        elif name in widest.dims or (len(found) == 2 and found[0].equals(found[1])):
            coords[name] = widest
    return coords
