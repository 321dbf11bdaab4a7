"""From scenes to the `Question` that is evaluated in blocks of sites."""

from collections.abc import Sequence
from dataclasses import replace

import xarray as xr

from xmaxid.model.evaluate import Question
from xmaxid.scene.scene import Scene


def question_of(scenes: Sequence[Scene], asked: xr.Variable) -> Question:
    """What is `asked` in the climate of each scene. They have one frame."""
    first, climates = scenes[0], [scene.matrices() for scene in scenes]
    return Question(climates, first.places.site[None], first.frame.matrix(asked), first.blank)


def along(scene: Scene, dim: str) -> list[Scene]:
    """A scene for each climate along one dimension."""
    rows = {name: size for name, size in scene.rows.items() if name != dim}
    coords = {name: own for name, own in scene.coords.items() if dim not in own.dims}
    each = (
        {name: own.isel({dim: index}, missing_dims="ignore") for name, own in scene.variables.items()}
        for index in range(scene.rows[dim])
    )
    return [replace(scene, rows=rows, variables=variables, coords=coords) for variables in each]
