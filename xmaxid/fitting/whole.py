"""Fit the margins and then the dependence, where the data can have one."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from xmaxid.fitting.dependence import DependenceOptions, dependence_action, with_dependence
from xmaxid.fitting.margin_options import MarginOptions
from xmaxid.fitting.margins import prepare_maxima, with_margins
from xmaxid.model.format import seal
from xmaxid.parallel.chunked import observed


def fit_model(
    maxima: xr.DataArray,
    options: MarginOptions,
    dependence: DependenceOptions | None,
    years: Any,
    covariates: Mapping[str, xr.DataArray] | None,
    member_dim: str | None,
    progress: bool | None,
) -> xr.Dataset:
    """The finished model, of margins alone without `dependence`. A named one that the data cannot have is an error."""
    prepared = prepare_maxima(maxima, options, years, covariates, member_dim, progress)
    if dependence and not dependence.is_default:  # Before the margins take their time.
        dependence.check(prepared.data, prepared.settings.layout, observed(prepared.values))
    model = with_margins(prepared, progress)
    action = f"fit {model.settings.margins} margins"
    if dependence and (model.can_have_dependence or not dependence.is_default):
        model = with_dependence(model, dependence, progress)
        action += f"; {dependence_action(model)}"
    return seal(model.dataset, model.settings, action)
