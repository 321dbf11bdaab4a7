"""Fit the margins and then the dependence, where the data can have one."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from xmaxid.arrays import Array
from xmaxid.fitting.dependence import DependenceOptions, fit_dependence
from xmaxid.fitting.margin_options import MarginOptions
from xmaxid.fitting.margins import fit_margins
from xmaxid.labelled.layout import Layout, required_position
from xmaxid.model.model import Model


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

    def check(data: xr.Dataset, layout: Layout, observed: Array) -> None:
        if asked or layout.position:
            required_position(layout.position)
            dependence.check(data, layout, observed)

    fitted = fit_margins(maxima, options, years, covariates, member_dim, progress, check)
    margins = Model.read(fitted, check=False)
    return fit_dependence(margins, dependence, progress) if asked or margins.can_have_dependence else fitted
