"""Which model, experiment and member a simulation is from, as CMIP and CORDEX record it."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.errors import Argument, InputError, listing, warn

MODELS = {
    "model": ("source_id", "model_id", "cmip6_source_id", "model"),
    "driving model": ("driving_source_id", "driving_model_id", "driving_model"),
}
EXPERIMENTS = ("experiment_id", "driving_experiment_id", "driving_experiment_name", "scenario", "experiment")
MEMBERS = ("variant_label", "driving_variant_label", "driving_model_ensemble_member")
CMIP5_MEMBER = {"r": "realization", "i": "initialization_method", "p": "physics_version"}
PAST = re.compile(r"historical(ext)?|(esm)?hist|hist1950|highressstpresent|.*20c3m.*")
FUTURE = re.compile(r".*(ssp|rcp|sres|future).*|historicalext")
"""Any `FUTURE` experiment continues any `PAST` one. Both are matched without capitals and punctuation."""


@dataclass(frozen=True)
class Run:
    """What one file says of its simulation. A text is empty where it says nothing."""

    models: dict[str, str]
    experiment: str
    parent: str
    member: str

    @classmethod
    def of(cls, data: xr.DataArray, file_attrs: Mapping[Hashable, Any]) -> "Run":
        scalars = {
            name: coord.item() for name, coord in data.coords.items() if not coord.ndim and coord.dtype.kind == "U"
        }
        stated = {**file_attrs, **data.attrs, **scalars}

        def first(*names: str) -> str:
            return next((str(stated[name]).strip() for name in names if name in stated), "")

        member = first(*MEMBERS) or "".join(key + first(name) for key, name in CMIP5_MEMBER.items() if first(name))
        models = {kind: first(*names) for kind, names in MODELS.items()}
        return cls(models, first(*EXPERIMENTS), first("parent_experiment_id"), member)

    def continues(self, other: "Run") -> bool:
        """Whether this experiment carries on where another one stops. A control run is no one's past."""
        ours, theirs = _bare(self.experiment), _bare(other.experiment)
        is_child = _bare(self.parent) == theirs and "control" not in theirs
        is_future = PAST.fullmatch(theirs) and FUTURE.fullmatch(ours) and not ours.endswith(("nat", "ghg", "aer"))
        return ours != theirs and (is_child or bool(is_future))


def _bare(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def require_one_climate(runs: Mapping[str, Run]) -> None:
    """Raise unless the files, by name, are of one model, and of one experiment with those that lead up to it."""
    for kind in MODELS:
        _refuse_several(kind, {where: run.models[kind] for where, run in runs.items()})
    distinct = {run.experiment: run for run in runs.values()}.values()
    last = {where: run.experiment for where, run in runs.items() if not any(o.continues(run) for o in distinct)}
    _refuse_several("experiment", last)


def _refuse_several(kind: str, names: Mapping[str, str]) -> None:
    examples = {_bare(name): f"{where} is of {name}" for where, name in names.items() if name}
    if len(examples) > 1:
        raise InputError(
            f"The files are of more than one {kind}: {listing(examples.values(), 3)}. They are neither one record "
            f"nor members of one ensemble. Open the files of each {kind} separately."
        )


def warn_of_mixed_members(data: xr.DataArray, member_dim: str | None) -> None:
    """Warn if the labels of the members say that they are of several models or experiments."""
    for name in (*(name for names in MODELS.values() for name in names), *EXPERIMENTS):
        if name in data.coords and data[name].dims == (member_dim,):
            labels = np.unique(data[name].values.astype(str))
            if labels.size > 1:
                cause = f" takes its members as runs of one climate, but they differ in {name!r}: {listing(labels)}."
                warn(Argument("member_dim", member_dim), cause, " Fit each separately, unless they are alike.")
