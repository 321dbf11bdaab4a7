"""What `.maxid` shows by itself: a model's findings, or else what can be done with the object."""

from dataclasses import replace

import xarray as xr

from xmaxid.errors import InputError, listing
from xmaxid.model.model import Model
from xmaxid.model.tree import ModelTree, is_model
from xmaxid.plot.words import capital
from xmaxid.view.findings import findings, headline
from xmaxid.view.sections import Caution, Section, Table

_MOST_IN_FULL = 6  # Labels. More get a row each, which is quicker to make and to read.
_ROWS = (
    "Each row is at that model's own middle site, with 95% bounds. For all the findings of a label, with its checks "
    "and its warnings, use .maxid.sel(...).maxid."
)
_NEXT = Section(
    "Next",
    [
        "describe() tells what was fitted and chosen, and summary() lists the parameters. validate() checks the levels "
        "on unseen years, and diagnose() checks the dependence too. help(fit.maxid) lists every question, and "
        "fit.maxid.plot holds the figures."
    ],
)
OWN_FITS = (
    "Each window's numbers are from its own fit. The levels of the whole tree can differ from them, as they are kept "
    "in order of the window."
)


def array_view(data: xr.DataArray) -> Section:
    name = "This DataArray" if data.name is None else f"The DataArray {data.name!r}"
    steps = [
        ".maxid.fit() fits yearly maxima or daily data, and returns a model whose .maxid shows what was found.",
        ".maxid.block_maxima() makes yearly maxima from daily or finer data.",
        ".maxid.fit_margins() fits without a dependence, and .maxid.areal_reduction() compares areas with their sites.",
    ]
    return Section(f"{name} is data, and not a model", steps)


def _findings(dataset: xr.Dataset) -> Section:
    try:
        return findings(Model.read(dataset))
    except InputError as error:
        return Section("This model cannot be used", [Caution(error)])


def dataset_view(dataset: xr.Dataset) -> Section:
    if is_model(dataset) or "xmaxid_format" in dataset.attrs:
        found = _findings(dataset)
        return replace(found, parts=[*found.parts, _NEXT]) if len(found.parts) > 1 else found
    if "margin_status" in dataset:
        edited = "It has lost the attributes of a model, as it does in arithmetic. Use the model as it was fitted."
        return Section("This model cannot be used", [Caution(edited)])
    steps = [
        f"To fit data, choose a variable, as in ds[{next(iter(dataset), 'txx')!r}].maxid.fit().",
        "If it is the answer to a question, xmaxid.table(ds) rounds it and puts the bounds beside the estimates.",
    ]
    return Section("This Dataset is not an xmaxid model", steps)


def _headlines(tree: ModelTree) -> Table:
    rows = []
    for key, dataset in tree.models.items():
        try:
            cells = headline(Model.read(dataset))
        except InputError:  # The label's own view says why.
            cells = {"Doubts": "no answer"}
        rows.append({"Model": capital(tree.labels.name(key)), **cells})
    heads = list(dict.fromkeys(head for row in rows for head, cell in row.items() if cell))
    return Table(heads, [[row.get(head, "") for head in heads] for row in rows])


def tree_view(node: xr.DataTree) -> Section:
    """The findings of each label, of which a notebook folds all but the first; or of many labels, a table."""
    if is_model(dataset := node.to_dataset(inherit=False)):
        return dataset_view(dataset)
    try:
        tree = ModelTree.read(node)
    except InputError as error:
        return Section("This DataTree cannot be used as a tree of models", [str(error)])
    parts: list[str | Table | Section] = [*map(Caution, tree.missing), *[OWN_FITS] * bool(tree.durations)]
    title = f"{len(tree.models)} model{'s' * (len(tree.models) > 1)} by {listing(tree.labels.dims)}"
    if len(tree.models) > _MOST_IN_FULL:
        return Section(title, [*parts, _headlines(tree), _ROWS])
    for position, (key, dataset) in enumerate(tree.models.items()):
        found = _findings(dataset)
        is_doubted = any(isinstance(part, Section) and part.cautions for part in found.parts)
        heading = f"{capital(tree.labels.name(key))}. {found.heading}"
        parts.append(Section(heading + ". It has warnings" * is_doubted, found.parts, position > 0))
    return Section(title, parts)
