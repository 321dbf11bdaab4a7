"""Find sites by their names, and suggest the nearest for one that is not found."""

import difflib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from xmaxid.arrays import Array
from xmaxid.errors import InputError, listing
from xmaxid.labelled.coordinates import unwrap
from xmaxid.labelled.projections import Variables

_SUGGESTIONS = 3
_LIKENESS = 0.6  # difflib's own default for a close match.


def station_names(variables: Variables, dims: Sequence[str]) -> Array | None:
    """Each site's name, if the data have names beside the labels."""
    for name, variable in variables.items():
        is_name = name in ("station_name", "name") or variable.attrs.get("standard_name") == "platform_name"
        if is_name and variable.dims == tuple(dims) and name not in dims:
            return np.asarray(variable.values.ravel().astype(str))
    return None


def _folded(text: object) -> str:
    return " ".join(str(text).casefold().split())


def _labels(variables: Variables, dim: str, size: int) -> Array:
    return np.asarray(variables[dim].values) if dim in variables else np.arange(size)


def _spellings(variables: Variables, dim: str, size: int) -> list[Array]:
    """The sites' labels as text, and then their names."""
    names = station_names(variables, [dim])
    return [_labels(variables, dim, size).astype(str), *([] if names is None else [names])]


def _sites_by_text(texts: Array, spell: Callable[[object], str]) -> dict[str, list[int]]:
    """The positions of each text. A blank one names no site: readers put it where a name is unknown."""
    sites: dict[str, list[int]] = {}
    for index, text in enumerate(texts.tolist()):
        if text.strip():
            sites.setdefault(spell(text), []).append(index)
    return sites


def find_named(texts: Array, variables: Variables, dim: str, size: int) -> Array:
    """The position of the site that has each name or label, whatever its case; or -1. An exact match comes first."""
    spellings = _spellings(variables, dim, size)
    tables = [(spell, _sites_by_text(own, spell)) for spell in (str, _folded) for own in spellings]

    def find(text: str) -> int:
        found = next((sites[spell(text)] for spell, sites in tables if spell(text) in sites), [-1])
        if len(found) > 1:
            labels = listing(spellings[0][found])
            raise InputError(f"{len(found)} sites are called {text!r}. Choose by the label on {dim}: {labels}.")
        return found[0]

    return np.array([find(text) if isinstance(text, str) else -1 for text in texts.tolist()], int)


def _likeness(asked: str, name: str) -> float:
    """From 0 to 1. A part of a name counts nearly as the whole, so that "Wien" finds "WIEN HOHE WARTE"."""
    whole = difflib.SequenceMatcher(None, asked, name).ratio()
    words = (difflib.SequenceMatcher(None, asked, word).ratio() for word in name.replace("-", " ").split())
    part = max(float(len(asked) > 2 and asked in name), *words, 0)
    return max(whole, 0.9 * part + 0.1 * whole)


def _nearest_label(asked: Any, variables: Variables, dim: str, size: int) -> Any:
    labels = _labels(variables, dim, size)
    if labels.dtype.kind not in "iuf" or np.asarray(asked).dtype.kind not in "iuf" or not np.isfinite(asked):
        return None
    is_longitude = dim in variables and variables[dim].attrs.get("standard_name") == "longitude"
    return labels[np.argmin(np.abs((unwrap(labels, asked) if is_longitude else labels) - float(asked)))]


def suggestion(asked: Sequence[Any], variables: Variables, sizes: Mapping[str, int]) -> str:
    """A sentence with the sites nearest to one that was `asked` for by a label on each dimension; or nothing."""
    if len(sizes) > 1:
        nearest = [_nearest_label(one, variables, *own) for one, own in zip(asked, sizes.items(), strict=True)]
        is_known = all(label is not None for label in nearest)
        return f" The nearest is ({', '.join(map(str, nearest))})." * is_known
    ((dim, size),) = sizes.items()
    spellings, text = _spellings(variables, dim, size), _folded(asked[0])
    likeness = np.max([[_likeness(text, _folded(one)) for one in own] for own in spellings], axis=0)
    best = [at for at in np.argsort(-likeness, kind="stable")[:_SUGGESTIONS] if likeness[at] >= _LIKENESS]
    labels = _labels(variables, dim, size).tolist()
    named = [f"{labels[at]!r}" + "".join(f" ({names[at]})" for names in spellings[1:]) for at in best]
    return f" Did you mean {' or '.join(named)}?" * bool(named)
