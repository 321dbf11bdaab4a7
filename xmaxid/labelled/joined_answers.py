"""The answers of several labels as one: arrays gain the labels' dimensions, tables an index, and words a label."""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmaxid.errors import InputError, listing
from xmaxid.labelled.cf import encoded
from xmaxid.labelled.labels import Key, Labels

_BLANKS = {"b": False, "U": "", "M": np.datetime64("NaT", "ns")}
_VALUES = "#values"


def join(labels: Labels, answers: Mapping[Key, Any]) -> Any:
    """One answer of the kind that each label gave. In an array, a label that gave none is NaN."""
    first = next(iter(answers.values()))
    if isinstance(first, xr.Dataset):
        return _join_datasets(labels, answers)
    if isinstance(first, xr.DataArray | Number):
        arrays = {key: xr.DataArray(answer).to_dataset(name=_VALUES) for key, answer in answers.items()}
        joined = _join_datasets(labels, arrays)[_VALUES]
        joined.name = getattr(first, "name", None)
        if joined.attrs.get("long_name") == _VALUES:
            del joined.attrs["long_name"]
        return joined
    if isinstance(first, pd.DataFrame | pd.Series):
        keys = [tuple(labels.along(dim)[at] for dim, at in zip(labels.dims, key, strict=True)) for key in answers]
        return pd.concat(list(answers.values()), keys=keys, names=[*labels.dims, *first.index.names])
    if isinstance(first, Mapping):
        return join_words(labels, answers)
    return {labels.name(key): answer for key, answer in answers.items()}


def join_words(labels: Labels, answers: Mapping[Key, Mapping[Any, Any]]) -> dict[Any, Any]:
    """Facts or attributes: once if all labels agree, and else in a line for each label."""
    joined = {}
    for name in dict.fromkeys(name for answer in answers.values() for name in answer):
        said = {key: answer[name] for key, answer in answers.items() if name in answer}
        first = next(iter(said.values()))
        if name == "history" or (
            len(said) == len(answers) and all(np.array_equal(one, first) for one in said.values())
        ):
            joined[name] = first
        elif name == "units":
            raise InputError(f"The models differ in units ({listing(said.values())}). Convert the data, and fit again.")
        else:
            lines = (f"{labels.name(key)}: {line}" for key, text in said.items() for line in str(text).splitlines())
            joined[name] = "\n".join(lines)
    return joined


def _blank(variable: xr.Variable) -> Any:
    return _BLANKS.get(variable.dtype.kind, np.nan)


def _on_shared_labels(answers: Sequence[xr.Dataset]) -> Sequence[xr.Dataset]:
    """The answers on the union of their labels. A dimension without labels, such as that of pairs, is padded."""
    blanks = {name: _blank(v) for answer in answers for name, v in answer.variables.items()}
    bare = {dim for answer in answers for dim in answer.dims if dim not in answer.indexes}
    aligned = xr.align(*answers, join="outer", fill_value=blanks, exclude=bare, copy=False)
    longest = {dim: max(answer.sizes.get(dim, 0) for answer in answers) for dim in bare}
    padded = []
    for answer in aligned:
        for dim in (dim for dim in bare if answer.sizes.get(dim, longest[dim]) < longest[dim]):
            counted = answer.assign_coords({dim: np.arange(answer.sizes[dim])})
            answer = counted.reindex({dim: np.arange(longest[dim])}, fill_value=blanks).drop_vars([dim])
        padded.append(answer)
    return padded


def _stacked(labels: Labels, dims: Sequence[str], parts: Mapping[Key, xr.Variable]) -> xr.Variable:
    widest = max(parts.values(), key=lambda part: part.ndim)
    sizes = {**widest.sizes, **{dim: size for part in parts.values() for dim, size in part.sizes.items()}}
    blank = xr.Variable((), _blank(widest))
    layers = [parts.get(key, blank).to_base_variable().set_dims(sizes) for key in labels.keys]
    for dim, size in reversed(list(zip(dims, labels.sizes.values(), strict=True))):
        layers = [xr.Variable.concat(layers[start : start + size], dim) for start in range(0, len(layers), size)]
    layers[0].attrs = join_words(labels, {key: part.attrs for key, part in parts.items()})
    return layers[0]


def _join_datasets(labels: Labels, answers: Mapping[Key, xr.Dataset]) -> xr.Dataset:
    """Where the answers need a name that the labels use, such as `period`, the labels' becomes `data_period`."""
    answers = dict(zip(answers, _on_shared_labels(list(answers.values())), strict=True))
    names = dict.fromkeys(name for answer in answers.values() for name in answer.variables)
    used = {*names, *(dim for answer in answers.values() for dim in answer.dims)}
    dims = [f"data_{dim}" if dim in used else dim for dim in labels.dims]
    own = labels.coords.rename({name: f"data_{name}" for name in {*labels.coords, *labels.coords.coords} & used})
    variables: dict[Hashable, xr.Variable] = {}
    coords: dict[Hashable, xr.Variable] = dict(own.variables)
    for name in names:
        parts = {key: answer.variables[name] for key, answer in answers.items() if name in answer.variables}
        widest = max(parts.values(), key=lambda part: part.ndim)
        if not any(name in answer.coords for answer in answers.values()):
            variables[name] = _stacked(labels, dims, parts)
        elif widest.dims == (name,) or all(part.equals(widest) for part in parts.values()):
            coords[name] = widest
        else:
            coords[name] = _stacked(labels, dims, parts)
    attrs = join_words(labels, {key: answer.attrs for key, answer in answers.items()})
    return encoded(xr.Dataset(variables, coords, attrs))
