"""Fit the margins and then the dependence, where the data can have one."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from xmaxid.fitting.dependence import DependenceOptions, fit_dependence
from xmaxid.fitting.margin_options import MarginOptions
from xmaxid.fitting.margins import margins_action, prepare_maxima, with_margins
from xmaxid.labelled.layout import required_position
from xmaxid.model.format import seal
from xmaxid.model.model import Model
from xmaxid.parallel.chunked import observed


def fit_model(
    maxima: xr.DataArray,
    options: MarginOptions,
    dependence: DependenceOptions,
    years: Any,
    covariates: Mapping[str, xr.DataArray] | None,
    member_dim: str | None,
    progress: bool | None,
) -> xr.Dataset:
    asked = not dependence.is_default  # Data that can have no dependence then get an error.

    prepared = prepare_maxima(maxima, options, years, covariates, member_dim, progress)
    layout = prepared.settings.layout
    if asked or layout.position:
        required_position(layout.position)
        dependence.check(prepared.data, layout, observed(prepared.values))
    margins = with_margins(prepared, progress)
    fitted = seal(margins.dataset, margins.settings, margins_action(margins))
    margins = Model.read(fitted, check=False)
    return fit_dependence(margins, dependence, progress) if asked or margins.can_have_dependence else fitted
