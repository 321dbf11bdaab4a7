"""Several models as one DataTree: a node for each label, and the labels themselves in an attribute of the root.

The root holds no variable, since every node would inherit it and would no longer be the model that was fitted.
"""

import json
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.errors import InputError, listing
from xmaxid.labelled.cf import CREDITS, history
from xmaxid.labelled.encodings import read_json
from xmaxid.labelled.labels import Key, Labels

WINDOW = "window"
_HEADER, _FORMAT = "xmaxid_tree", 1
_LONGEST_NAME = 50  # Letters, of up to four bytes each. netCDF and most disks take 255 bytes.


def is_model(answer: object) -> bool:
    return isinstance(answer, xr.Dataset) and "xmaxid_settings" in answer.attrs


@dataclass(frozen=True)
class ModelTree:
    labels: Labels
    models: dict[Key, xr.Dataset]
    failures: dict[Key, str] = field(default_factory=dict)
    """Why each of the other labels has no model."""
    durations: list[tuple[float, float]] | None = None
    """For sums over windows, what sorts them: each window's hours, and then the mean of its maxima."""

    @property
    def first(self) -> xr.Dataset:
        return next(iter(self.models.values()))

    @property
    def missing(self) -> list[str]:
        return [f"{self.labels.name(key)} has no model: {why}" for key, why in self.failures.items()]

    def to_tree(self) -> xr.DataTree:
        names = [_node_names(self.labels, dim) for dim in self.labels.dims]
        header = {"format": _FORMAT, "labels": self.labels.stored(), "nodes": names, "durations": self.durations}
        header["failures"] = list(self.failures.items())
        source = self.first.attrs
        attrs = {"Conventions": "CF-1.11", "title": f"xmaxid models by {listing(self.labels.dims)}"}
        attrs |= {key: source[key] for key in CREDITS if key in source}
        attrs |= {"history": history(f"fit by {listing(self.labels.dims)}", {}), _HEADER: json.dumps(header)}
        warnings = self.missing
        for key, model in self.models.items():
            warnings += [f"{self.labels.name(key)}: {line}" for line in model.attrs.get("warnings", "").splitlines()]
        if warnings:
            attrs["warnings"] = "\n".join(warnings)
        nodes = {_path(names, key): model for key, model in self.models.items()}
        return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **nodes})

    @classmethod
    def read(cls, tree: xr.DataTree) -> "ModelTree":
        """A tree that `by=` made, or a branch of it. A tree of models that the user named lies along `model`."""
        top = next((node for node in (tree, *tree.parents) if _HEADER in node.attrs), None)
        if top is None:
            return cls._of_children(tree)
        header = read_json(top.attrs[_HEADER])
        if header["format"] > _FORMAT:
            raise InputError("These models were saved by a later release of xmaxid. Upgrade xmaxid.")
        labels, names = Labels.read(header["labels"]), header["nodes"]
        nodes = {node.relative_to(top): node for node in top.subtree}
        paths = {key: _path(names, key) for key in labels.keys}
        known = set(paths.values())
        if strange := [path for path, node in nodes.items() if node.has_data and path not in known]:
            raise InputError(
                f"The node {listing(strange)} was added or renamed after the fit, and has no label. Remove it, or "
                "make a new tree with xarray.DataTree.from_dict({'name': model, ...})."
            )
        models = {key: nodes[path].to_dataset(inherit=False) for key, path in paths.items() if path in nodes}
        reasons = {tuple(key): why for key, why in header["failures"]}
        failures = {key: reasons.get(key, "It was taken out of the tree.") for key in paths if key not in models}
        whole = cls(labels, models, failures, header["durations"] and list(map(tuple, header["durations"])))
        steps = [] if top is tree else tree.relative_to(top).split("/")
        return whole.isel({dim: own.index(step) for dim, own, step in zip(labels.dims, names, steps, strict=False)})

    @classmethod
    def _of_children(cls, tree: xr.DataTree) -> "ModelTree":
        models = [node.to_dataset(inherit=False) for node in tree.children.values()]
        if not models or not all(map(is_model, models)):
            raise InputError("This DataTree does not hold xmaxid models. Fit a DataArray with .maxid.fit(by=...).")
        labels = Labels({"model": len(models)}, xr.Dataset(coords={"model": list(tree.children)}))
        return cls(labels, dict(zip(labels.keys, models, strict=True)))

    def sel(self, chosen: Mapping[str, Any]) -> "ModelTree":
        positions = {}
        for dim, wanted in chosen.items():
            if dim not in self.labels.dims:
                raise InputError(f"The models lie along {listing(self.labels.dims)}, and not along {dim!r}.")
            along = self.labels.along(dim)
            try:
                positions[dim] = xr.DataArray(np.arange(len(along)), {dim: along}).sel({dim: wanted}).values
            except (KeyError, TypeError, ValueError):
                raise InputError(f"There is no {dim} {wanted!r}. Choose among {listing(along, 12)}.") from None
        return self.isel(positions)

    def isel(self, chosen: Mapping[str, Any]) -> "ModelTree":
        sizes = self.labels.sizes
        kept = xr.Variable(tuple(sizes), np.arange(len(self.labels.keys)).reshape(*sizes.values())).isel(chosen)
        coords = self.labels.coords.isel(chosen, drop=True, missing_dims="ignore")
        labels, keys = Labels({str(dim): size for dim, size in kept.sizes.items()}, coords), self.labels.keys
        old = {key: keys[kept.values[key]] for key in labels.keys}
        models = {key: self.models[was] for key, was in old.items() if was in self.models}
        failures = {key: self.failures[was] for key, was in old.items() if was in self.failures}
        if not models:
            raise InputError(f"The selection holds no model. {next(iter(failures.values()), '')}".strip())
        durations = None
        if self.durations and WINDOW in labels.dims:
            durations = [self.durations[at] for at in np.arange(sizes[WINDOW])[chosen.get(WINDOW, slice(None))]]
        return replace(self, labels=labels, models=models, failures=failures, durations=durations)


def _path(names: list[list[str]], key: Key) -> str:
    return "/".join(own[position] for own, position in zip(names, key, strict=True))


def _node_names(labels: Labels, dim: str) -> list[str]:
    """The labels, respelt where a netCDF group or a folder could not have that name."""
    names: dict[str, str] = {}  # By their lower case, which some disks do not tell from the upper.
    for position in range(labels.sizes[dim]):
        text = labels.texts(tuple(position * (other == dim) for other in labels.dims))[labels.dims.index(dim)]
        name = re.sub(r"[^\w .+()-]", "_", unicodedata.normalize("NFC", text))[:_LONGEST_NAME].strip(" .")
        name = name if re.match(r"[^\W_]", name) else f"label_{name}"
        while name.casefold() in names:
            name += "_"
        names[name.casefold()] = name
    return list(names.values())
