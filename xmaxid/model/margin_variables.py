"""Fitted margins as the variables of a model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Floats
from xmaxid.formula import parse
from xmaxid.labelled.cf import describe
from xmaxid.labelled.covariates import coordinate_name
from xmaxid.labelled.layout import Frame, Layout
from xmaxid.margins import gev
from xmaxid.margins.local.margins import LocalMargins
from xmaxid.margins.screening import usable
from xmaxid.model.evaluate import by_blocks
from xmaxid.model.model import Margins


def stored_variables(margins: Margins, frame: Frame, settings: dict[str, Any]) -> dict[str, xr.Variable]:
    """The margins' own arrays as variables, on the data's dimensions. The rest goes into `settings`."""
    state, arrays = margins.state()
    settings.update(
        margin_state=state,
        margin_dims={name: list(dims) for name, (dims, _) in arrays.items()},
        margin_covariates=list(margins.names),
        margin_formulas=dict(margins.formulas),
        margin_choices=list(margins.choices),
        margins_converged=bool(margins.converged),
    )
    variables = {name: on_sites(dims, array, frame) for name, (dims, array) in arrays.items()}
    if isinstance(margins, LocalMargins):
        sign = -1 if settings["minima"] else 1
        for label, (estimate, error) in margins.site_coefficients().items():
            name = "local_" + "".join(c if c.isascii() and c.isalnum() else "_" for c in label.rstrip("]"))
            estimate = sign * estimate if label.startswith("location") else estimate
            variables[name] = frame.variable(estimate, {"long_name": f"coefficient {label} at each site"})
            variables[f"{name}_error"] = frame.variable(error, {"long_name": f"standard error of {label} at each site"})
    return variables


def on_sites(dims: Sequence[str], array: Array, frame: Frame) -> xr.Variable:
    """An array whose dimension "site", if it has one, is spread over the data's own."""
    sizes: dict[str, int] = {}
    for dim, size in zip(dims, np.shape(array), strict=True):
        sizes.update(frame.columns if dim == "site" else {dim: size})
    return xr.Variable(tuple(sizes), np.reshape(array, tuple(sizes.values())))


def _parameters_and_scores(margins: Sequence[Margins], matrices: Mapping[str, Array], site: Array) -> list[Array]:
    parameters = margins[0].parameters(matrices, site)
    return [*(each + matrices["#blank"] for each in parameters), gev.cdf(matrices["#values"], *parameters)]


def derived_variables(
    margins: Margins,
    matrices: dict[str, Array],
    values: Floats,
    status: Array,
    data: xr.Dataset,
    layout: Layout,
    settings: dict[str, Any],
    lazy: bool,
) -> dict[str, xr.Variable]:
    """The GEV parameters, each on the dimensions that it varies along, and the scores."""
    frame = layout.frame(data)
    inputs = {**matrices, "#values": values, "#blank": np.where(usable(status), 0.0, np.nan)[None]}
    site = np.arange(frame.shape[1])[None]
    *parameters, scores = by_blocks(
        _parameters_and_scores, [margins], inputs, site, frame, 4, lazy=lazy, cheap=True, progress=False
    )
    for index, key in enumerate(("location", "log_scale", "shape")):
        used = {
            dim for name in parse(margins.formulas[key]).names for dim in data[coordinate_name(data, layout, name)].dims
        }
        parameters[index] = parameters[index].isel({dim: 0 for dim in frame.rows if dim not in used})
    location, scale, shape = parameters
    location = -location if settings["minima"] else location
    location.attrs = describe("GEV location", settings["units"])
    scale.attrs = describe("GEV scale", settings["units"], difference=True)
    shape.attrs = describe("GEV shape (positive is heavy-tailed)")
    return {"gev_location": location, "gev_scale": scale, "gev_shape": shape, "uniform": scores}
