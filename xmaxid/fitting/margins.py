"""Fit the margins of labelled maxima, and store them as a model."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Covariates
from xmaxid.errors import Argument, InputError, Message, listing, warn
from xmaxid.fitting.altitude import with_altitude
from xmaxid.fitting.data import base_settings, doubt_tail, loaded, name_values, prepare, without_codes
from xmaxid.fitting.margin_options import MarginOptions
from xmaxid.fitting.status import count_flags, require_usable, screened, status_variables, without_dry_sites
from xmaxid.formula import parse
from xmaxid.labelled.cf import describe, described
from xmaxid.labelled.coordinates import altitude_name
from xmaxid.labelled.covariates import fitted_matrices
from xmaxid.labelled.layout import Layout, site_labels
from xmaxid.labelled.tail import Tail
from xmaxid.margins.kinds import MARGINS
from xmaxid.margins.protocol import Margins, ParametricMargins, Request
from xmaxid.margins.screening import usable
from xmaxid.model.evaluate import LAZY_VALUES
from xmaxid.model.format import seal
from xmaxid.model.margin_variables import derived_variables, stored_variables
from xmaxid.model.settings import Settings
from xmaxid.parallel.chunked import Chunked, blanked, observed
from xmaxid.units.quantity import why_never_negative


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
    rule = MARGINS.get(options.margins, Margins)
    in_chunks = options.margins == options.shape_penalty == "auto" or rule.takes_chunks
    data, layout, maxima = prepare(maxima, years, covariates, member_dim, progress, in_chunks)
    texts = (options.trend, options.location, options.log_scale, options.shape if options.fixed_shape is None else None)
    data = with_altitude(data, layout, [name for text in texts if isinstance(text, str) for name in parse(text).names])
    tail, warnings = options.tail(maxima)
    tail, units = (Tail.UPPER, "1") if rule.of_scores else (tail, maxima.attrs.get("units"))
    data, codes = (data, []) if rule.of_scores else without_codes(data, layout, tail)
    warnings += doubt_tail(data, layout, maxima, options.minima)
    values, status = screened(data, layout, rule, tail)
    name = str(maxima.name or "maxima")
    reason = why_never_negative(tail.orient(values), {"long_name": name, **maxima.attrs})
    if reason and (rule is Margins or issubclass(rule, ParametricMargins)):
        values, status = without_dry_sites(values, status, tail)
    kind = options.kind(layout.frame(data), int(usable(status).sum()), layout.position is not None)
    if isinstance(values, Chunked) and not kind.takes_chunks:
        data, values = loaded(data, progress), np.asarray(values)
    settings = base_settings(data, layout, observed(values), name, units, tail, kind.kind)
    if check is not None:
        check(data, layout, observed(values))
    reason = reason if issubclass(kind, ParametricMargins) else None
    request, matrices = _with_covariates(options.request(kind, reason is not None), kind, data, settings, values)
    margins, outlier = _fit_without_outliers(kind, values, matrices, request, options.outliers == "drop", progress)
    require_usable(status := margins.status_after(status))
    warnings = [*codes, *warnings, *_name_outliers(data, layout, outlier), *margins.warnings]
    warnings += count_flags(data, layout, status)
    settings = replace(
        settings, margin_covariates=list(margins.names), margin_options=options.plain,
        margin_choices=[*margins.choices, *_assumptions(reason, request, options)], never_negative=bool(reason) or None,
        margins_converged=bool(margins.converged), margin_warnings=warnings,
    )  # fmt: skip
    is_grid = kind.maps_its_sites or not kind.answers_at_new_places
    lazy = values.size > LAZY_VALUES or isinstance(values, Chunked) or (maxima.chunks is not None and is_grid)
    values = blanked(blanked(values, outlier), ~usable(status))
    data, settings = _stored(margins, values, outlier, matrices, data, settings, lazy)
    for warning in warnings:
        warn(warning)
    data = data.assign(status_variables(status, layout.frame(data), margins.converged))
    return seal(data, settings, f"fit {kind.kind} margins")


def _assumptions(never_negative: str | None, request: Request, options: MarginOptions) -> list[str]:
    said = [f"The quantity is taken never to be negative, since {never_negative}."] if never_negative else []
    if request.scale_form and options.form == "auto":
        said.append("So the fit has the scale form, in which a trend multiplies the location and the scale together.")
    return said


def _with_covariates(
    request: Request, kind: type[Margins], data: xr.Dataset, settings: Settings, values: Any
) -> tuple[Request, dict[str, Array]]:
    """The request with the names of the position and the altitude, and every covariate that the fit may use."""
    layout, texts = settings.layout, (request.location, request.log_scale, request.shape, request.trend)
    names = ["year", *(name for text in texts if text is not None for name in parse(text).names)]
    request = replace(request, name_sites=partial(site_labels, data, layout.site_dims))
    if kind.pools_sites:
        position = ("lon", "lat") if layout.is_spherical else ("x", "y") if layout.position else ()
        uses_altitude = kind.answers_at_new_places and None in (request.location, request.log_scale)
        required = request.location is None and not kind.maps_its_sites
        altitude = _default_altitude(data, layout, values, required) if uses_altitude else None
        request = replace(request, position=position, altitude=altitude)
        names += [*position, *filter(None, [altitude])]
    return request, fitted_matrices(data, layout, dict.fromkeys(names), settings.central_longitude, observed(values))


def _fit_without_outliers(
    kind: type[Margins], values: Any, matrices: Covariates, request: Request, drop: bool, progress: bool | None
) -> tuple[Margins, Array]:
    outlier = np.zeros(values.shape, bool)
    while True:
        kept: Any = blanked(values, outlier)
        margins = kind.fit(kept, matrices, request, progress)
        if not (drop and (found := margins.outliers(kept, matrices)).any()):
            return margins, outlier
        outlier |= found
        if (mended := margins.mended(found, request)) is not None:
            return mended, outlier


def _name_outliers(data: xr.Dataset, layout: Layout, outlier: Array) -> list[str]:
    if not outlier.any():
        return []
    found = f"Left out as impossibly mild under the fit: {name_values(data, layout, outlier)}. "
    return [Message(found, "Check the record, or pass ", Argument("outliers", "keep"), ".")]


def _stored(
    margins: Margins,
    values: Any,
    outlier: Array,
    matrices: Covariates,
    data: xr.Dataset,
    settings: Settings,
    lazy: bool,
) -> tuple[xr.Dataset, Settings]:
    """The data with the margins' own arrays, and with what follows from them."""
    frame, matrices = settings.layout.frame(data), {name: matrices[name] for name in margins.names}
    if isinstance(margins, ParametricMargins):
        derived = derived_variables(margins, matrices, values, data, settings, lazy)
        derived["outlier"] = frame.variable(outlier, {"long_name": "left out of the fit as impossibly mild"})
        own, settings = stored_variables(margins, frame, settings)
        if "aic" not in data.variables and "aic" not in data.dims:
            own["aic"] = described((), margins.aic, "AIC of the margins, as if the sites were independent")
    else:
        derived, own = {"uniform": frame.variable(margins.to_scores(values, matrices, frame.every_site))}, {}
    derived["uniform"].attrs = describe("probability of a milder value under the margins")
    order = data["maxima"].dims
    derived = {name: variable.transpose(*order, missing_dims="ignore") for name, variable in derived.items()}
    return data.assign(derived | own), settings


def _default_altitude(data: xr.Dataset, layout: Layout, values: Any, required: bool) -> str | None:
    """The name of the sites' altitude. Unless it is `required`, one with gaps is passed over."""
    by_site = {name: v for name, v in data.coords.variables.items() if v.dims and set(v.dims) <= set(layout.site_dims)}
    name = altitude_name(by_site)
    if name is None:
        return None
    unknown = ~np.isfinite(layout.frame(data).by_site(by_site[name])) & observed(values).any(axis=0)
    if unknown.any() and required:
        where = listing(site_labels(data, layout.site_dims, np.flatnonzero(unknown)))
        raise InputError(
            f"The covariate {name!r}, which the default margins use, is NaN for {where}. Fill it in, drop those "
            f"sites, or fit without it: .drop_vars({name!r})."
        )
    return None if unknown.any() else name
