"""Fit the margins and then the dependence, where the data can have one."""

from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr

from xmaxid.fitting.dependence import dependence_action, with_dependence
from xmaxid.fitting.dependence_options import DependenceOptions
from xmaxid.fitting.margin_options import MarginOptions
from xmaxid.fitting.margins import Prepared, prepare_maxima, with_margins
from xmaxid.model.format import seal
from xmaxid.model.model import Model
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
    return fit_prepared(prepare_maxima(maxima, options, years, covariates, member_dim, progress), dependence, progress)


def fit_prepared(
    prepared: Prepared,
    dependence: DependenceOptions | None,
    progress: bool | None,
    with_days: Callable[[Model, DependenceOptions, bool | None], Model] | None = None,
) -> xr.Dataset:
    """`with_days` takes the place of the dependence of years."""
    if dependence and not dependence.is_default:  # Before the margins take their time.
        dependence.check(prepared.data, prepared.settings.layout, observed(prepared.values), bool(with_days))
    model = with_margins(prepared, progress)
    action = f"fit {model.settings.margins} margins"
    if dependence and (model.can_have_dependence or not dependence.is_default):
        model = (with_days or with_dependence)(model, dependence, progress)
        action += "; fit a model of days" if with_days else f"; {dependence_action(model)}"
    return seal(model.dataset, model.settings, action)
