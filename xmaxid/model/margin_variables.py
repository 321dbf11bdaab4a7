"""Fitted margins as the variables of a model, which spreads their dimension "site" over the data's dimensions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from xmaxid.arrays import Array
from xmaxid.formula import parse
from xmaxid.labelled.cf import describe
from xmaxid.labelled.covariates import coordinate_name
from xmaxid.labelled.layout import Frame
from xmaxid.labelled.tail import Tail
from xmaxid.margins.protocol import PREDICTORS, ParametricMargins
from xmaxid.margins.recording import Recording
from xmaxid.model.evaluate import Question, by_blocks
from xmaxid.model.settings import Settings
from xmaxid.parallel.chunked import Values, observed


def stored_variables(
    margins: ParametricMargins, frame: Frame, settings: Settings
) -> tuple[dict[str, xr.Variable], Settings]:
    """The margins' own arrays as variables, on the data's dimensions, and the settings with the rest of their state."""
    state, arrays = margins.state()
    variables = {name: on_sites(dims, array, frame) for name, (dims, array) in arrays.items()}
    for label, (estimate, error) in margins.site_coefficients().items():
        if not margins.form.shows(label):
            continue
        name = "local_" + "".join(c if c.isascii() and c.isalnum() else "_" for c in label.rstrip("]"))
        estimate = Tail.of(settings.minima).orient(estimate) if label.startswith("location") else estimate
        variables[name] = frame.variable(estimate, {"long_name": f"coefficient {label} at each site"})
        variables[f"{name}_error"] = frame.variable(error, {"long_name": f"standard error of {label} at each site"})
    dims = {name: list(dims) for name, (dims, _) in arrays.items()}
    formulas = {name: text for name, text in margins.formulas.items() if margins.form.shows(name)}
    return variables, replace(settings, margin_state=state, margin_dims=dims, margin_formulas=formulas)


def recording_variables(recording: Recording, frame: Frame, settings: Settings) -> dict[str, xr.Variable]:
    """What `Model.recording` reads."""
    variables = {}
    if recording.limits is not None:
        limits = Tail.of(settings.minima).orient(recording.limits)
        variables["margin_limit"] = frame.variable(limits, describe("milder values are censored", settings.units))
    if recording.shares is not None:
        variables["margin_share"] = frame.variable(recording.shares, describe("share of the block with data", "1"))
    return variables


def _parameters_and_scores(margins: Sequence[ParametricMargins], question: Question) -> list[Array]:
    fitted = margins[0].at(question.climate, question.site)
    shown = fitted.mapped(lambda part: part + question.blank)
    scores = question.recording.scores(margins[0], question.asked, question.climate, question.site)
    return [shown.location, shown.scale, shown.shape, scores]


def derived_variables(
    margins: ParametricMargins,
    matrices: Mapping[str, Array],
    values: Values,
    recording: Recording,
    data: xr.Dataset,
    settings: Settings,
    lazy: bool,
) -> dict[str, xr.Variable]:
    """The parameters, each on the dimensions that it varies along, and the scores. `values` are the usable ones."""
    layout, frame = settings.layout, settings.layout.frame(data)
    blank = np.where(observed(values).any(axis=0), 0.0, np.nan)[None]
    question = Question([matrices], frame.every_site, values, blank, recording)
    *parameters, scores = by_blocks(
        _parameters_and_scores, [margins], question, frame, 4, lazy=lazy, cheap=True, progress=False
    )
    for index, key in enumerate(PREDICTORS):
        keys = (key, "location") if key == "log_scale" and margins.form.is_scale else (key,)
        names = (name for own in keys for name in parse(margins.formulas[own]).names)
        used = {dim for name in names for dim in data[coordinate_name(data, layout, name)].dims}
        parameters[index] = parameters[index].isel({dim: 0 for dim in frame.rows if dim not in used})
    location, scale, shape = parameters
    location = Tail.of(settings.minima).orient(location)
    family = margins.form.family
    of, units = (" of the natural logarithm", "1") if family.of_logarithm else ("", settings.units)
    location.attrs = describe(f"{family.title} location{of}", units)
    scale.attrs = describe(f"{family.title} scale{of}", units, difference=True)
    shape.attrs = describe(f"{family.title} shape (positive is heavy-tailed)")
    named = {"location": location, "scale": scale, "shape": shape}
    return {f"{family.name}_{key}": own for key, own in named.items() if margins.form.shows(key)} | {"uniform": scores}


def on_sites(dims: Sequence[str], array: Array, frame: Frame) -> xr.Variable:
    """An array as a model holds it."""
    sizes: dict[str, int] = {}
    for dim, size in zip(dims, np.shape(array), strict=True):
        sizes.update(frame.columns if dim == "site" else {dim: size})
    return xr.Variable(tuple(sizes), np.reshape(array, tuple(sizes.values())))


def flattened(variable: xr.Variable, dims: Sequence[str], frame: Frame) -> Array:
    """The inverse of `on_sites`."""
    whole = [part for dim in dims for part in (frame.columns if dim == "site" else (dim,))]
    shape = [frame.shape[1] if dim == "site" else variable.sizes[dim] for dim in dims]
    return np.array(variable.transpose(*whole).values, order="C").reshape(shape)
