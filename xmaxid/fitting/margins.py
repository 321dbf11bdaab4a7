"""Fit the margins of labelled maxima, and store them as a model."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Floats
from xmaxid.errors import InputError, listing, warn
from xmaxid.fitting.data import base_settings, name_values, prepare, without_codes
from xmaxid.fitting.margin_options import MarginOptions, other_tail
from xmaxid.fitting.status import count_flags, require_usable, screened, status_variables
from xmaxid.formula import parse
from xmaxid.labelled.cf import describe
from xmaxid.labelled.coordinates import altitude_name
from xmaxid.labelled.covariates import fitted_matrices
from xmaxid.labelled.layout import Layout, site_labels
from xmaxid.margins.local.margins import LocalMargins, fit_local, mild_outliers
from xmaxid.margins.ranks import rank_scores
from xmaxid.margins.screening import usable
from xmaxid.margins.smooth import outliers as smooth_outliers
from xmaxid.margins.smooth.margins import fit_smooth
from xmaxid.model.evaluate import LAZY_VALUES
from xmaxid.model.format import seal
from xmaxid.model.margin_variables import derived_variables, stored_variables
from xmaxid.model.model import Margins


def fit_margins(
    maxima: xr.DataArray,
    options: MarginOptions,
    years: Any,
    covariates: Mapping[str, xr.DataArray] | None,
    member_dim: str | None,
    progress: bool | None,
    check: Callable[[xr.Dataset, Layout, Array], None] | None = None,
) -> xr.Dataset:
    """A model with margins only. `check` sees the data and where they have values, before anything is fitted."""
    data, layout = prepare(maxima, years, covariates, member_dim, progress)
    frame = layout.frame(data)
    contradiction, options = other_tail(maxima, options.minima), options.resolved(maxima, frame)
    data, doubts = (data, []) if options.margins == "uniform" else without_codes(data, layout)
    doubts += contradiction
    values, status = screened(data, layout, options)
    settings = {
        **base_settings(data, layout, np.isfinite(values)),
        "margins": options.margins,
        "minima": options.minima,
        "units": "1" if options.margins == "uniform" else maxima.attrs.get("units"),
        "name": str(maxima.name or "maxima"),
        "margin_covariates": [],
        "margin_choices": [],
        "margins_converged": True,
    }
    if check is not None:
        check(data, layout, np.isfinite(values))
    if options.margins in ("smooth", "local"):
        margins, matrices, outlier = _fit_gev(data, layout, values, options, settings, progress)
        if outlier.any():
            doubts.append(
                f"Left out as impossibly mild under the fit: {name_values(data, layout, outlier)}. "
                "Check the record, or pass outliers='keep'."
            )
        if isinstance(margins, LocalMargins):
            status = np.where(usable(status), margins.status, status).astype("int8")
            require_usable(status)
        doubts += margins.doubts
        lazy = values.size > LAZY_VALUES or (maxima.chunks is not None and options.margins == "local")
        derived = derived_variables(
            margins, matrices, np.where(outlier, np.nan, values), status, data, layout, settings, lazy
        )
        derived["outlier"] = frame.variable(outlier, {"long_name": "left out of the fit as impossibly mild"})
        stored = stored_variables(margins, frame, settings)
    else:
        scores = rank_scores(values) if options.margins == "empirical" else values
        derived, stored = {"uniform": frame.variable(scores)}, {}
    derived["uniform"].attrs = describe("probability of a milder value under the margins")
    order = data["maxima"].dims
    data = data.assign({name: each.transpose(*order, missing_dims="ignore") for name, each in derived.items()} | stored)
    data = data.assign(status_variables(status, frame, settings["margins_converged"]))
    settings["margin_doubts"] = doubts + count_flags(data, layout, status)
    for doubt in settings["margin_doubts"]:
        warn(doubt)
    return seal(data, settings, f"fit {options.margins} margins")


def _fit_gev(
    data: xr.Dataset,
    layout: Layout,
    values: Floats,
    options: MarginOptions,
    settings: dict[str, Any],
    progress: bool | None,
) -> tuple[Margins, dict[str, Array], Array]:
    """The margins, their covariates, and the outliers that were left out."""
    formulas: dict[str, Any] = {key: getattr(options, key) for key in ("location", "log_scale", "shape", "trend")}
    names = ["year", *(name for text in formulas.values() if text is not None for name in parse(text).names)]
    position = ("lon", "lat") if layout.position.spherical else ("x", "y")
    altitude = _default_altitude(data, layout, values) if options.margins == "smooth" and not options.location else None
    if options.margins == "smooth":
        names += [*position, *([altitude] if altitude else [])]
    matrices = fitted_matrices(data, layout, dict.fromkeys(names), settings["central_longitude"], np.isfinite(values))

    outlier = np.zeros(values.shape, bool)
    while True:
        kept = np.where(outlier, np.nan, values)
        margins: Margins
        if options.margins == "smooth":
            margins = fit_smooth(kept, matrices, position=position, altitude=altitude, **formulas)
        else:
            margins = fit_local(kept, matrices, shape_penalty=options.shape_penalty, progress=progress, **formulas)
        if options.outliers != "drop":
            break
        if isinstance(margins, LocalMargins):
            found = mild_outliers(margins)
        else:
            found = smooth_outliers.mild_outliers(margins, kept, matrices)
        if not found.any():
            break
        outlier |= found
    return margins, {name: matrices[name] for name in margins.names}, outlier


def _default_altitude(data: xr.Dataset, layout: Layout, values: Floats) -> str | None:
    by_site = {name: v for name, v in data.coords.variables.items() if v.dims and set(v.dims) <= set(layout.site_dims)}
    name = altitude_name(by_site)
    if name is None:
        return None
    unknown = ~np.isfinite(layout.frame(data).by_site(by_site[name])) & np.isfinite(values).any(axis=0)
    if unknown.any():
        where = listing(site_labels(data, layout.site_dims, np.flatnonzero(unknown)))
        raise InputError(
            f"The covariate {name!r}, which the default margins use, is NaN for {where}. Fill it in, drop those "
            f"sites, or fit without it: .drop_vars({name!r})."
        )
    return name
