"""Fit the margins of labelled maxima, in two steps: `prepare_maxima`, and then `with_margins`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Covariates
from xmaxid.errors import Argument, Message, noted_warnings, warn
from xmaxid.fitting.altitude import known_heights, site_altitude, with_altitude, with_gaps_filled
from xmaxid.fitting.data import base_settings, doubt_tail, loaded, name_values, prepare, split_coverage, without_codes
from xmaxid.fitting.margin_options import MarginOptions
from xmaxid.fitting.status import (
    chance_of_negatives,
    count_flags,
    require_positive,
    require_scores,
    require_usable,
    screen_maxima,
    screen_plain_values,
    status_variables,
)
from xmaxid.formula import parse
from xmaxid.gauge_checks.findings import stored_findings
from xmaxid.labelled import chunks
from xmaxid.labelled.cf import describe, described
from xmaxid.labelled.covariates import fitted_matrices
from xmaxid.labelled.layout import Layout, site_labels
from xmaxid.labelled.tail import Tail
from xmaxid.margins.additive.formulas import PLACES_FOR_ALTITUDE
from xmaxid.margins.kinds import MARGINS, fits_in_chunks, holds_scores
from xmaxid.margins.logarithm import fit_kind
from xmaxid.margins.low_values import LowValues
from xmaxid.margins.normal import Normal
from xmaxid.margins.protocol import Kind, Margins, ParametricMargins, Request
from xmaxid.margins.recording import Recording
from xmaxid.margins.screening import usable
from xmaxid.maxima.attributes import warnings_of
from xmaxid.model.heights import with_filled_altitude
from xmaxid.model.margin_variables import derived_variables, recording_variables, stored_variables
from xmaxid.model.model import Model
from xmaxid.model.settings import Settings
from xmaxid.parallel.chunked import Chunked, Values, blanked, observed
from xmaxid.units.quantity import Quantity, judge_quantity


@dataclass(frozen=True)
class Prepared:
    """Maxima that are checked and screened, with the kind of margins that they get."""

    data: xr.Dataset
    settings: Settings
    options: MarginOptions
    kind: Kind
    values: Values
    """[record, site], higher when rarer, and blank at the sites whose `status` is not usable."""
    recording: Recording
    low: LowValues
    status: Array
    quantity: Quantity | None
    """None for margins that have no form."""
    came_in_chunks: bool
    told: list[str]
    """The warnings that reading the data has given already. The model keeps them too."""


def prepare_maxima(
    maxima: xr.DataArray,
    options: MarginOptions,
    years: Any,
    covariates: Mapping[str, xr.DataArray] | None,
    member_dim: str | None,
    progress: bool | None,
) -> Prepared:
    """All that comes before the fit."""
    in_chunks = options.may_pool and fits_in_chunks(options.margins)
    with noted_warnings() as told:  # Lazy maxima warn only now, as they are computed.
        data, layout, maxima = prepare(maxima, years, covariates, member_dim, progress, in_chunks)
    told_before = list(dict.fromkeys([*warnings_of(maxima), *told]))
    data, shares = split_coverage(data, layout)
    data = with_altitude(data, layout, options.names)
    of_extremes = options.family.of_extremes
    frame, name = layout.frame(data), str(maxima.name or ("maxima" if of_extremes else "values"))
    tail, warnings = options.tail(maxima)
    units = maxima.attrs.get("units")
    if holds_scores(options.margins):
        require_scores(data, layout, options.margins)
        tail, units = Tail.UPPER, "1"
    else:
        data, codes = without_codes(data, layout, of_maxima=of_extremes and tail is Tail.UPPER)
        warnings = codes + warnings
    warnings += doubt_tail(data, layout, maxima, options.minima) if of_extremes else []
    findings = stored_findings(maxima)

    values = chunks.values_of(data["maxima"].variable, frame)
    if options.family.of_logarithm:
        require_positive(data, layout, values, options.distribution)
    named: Any = MARGINS.get(options.margins, ParametricMargins)
    kind_for = partial(options.kind, frame, has_position=layout.position is not None)
    if "form" in named.takes:
        years = frame.matrix(data["year"].variable).astype(float)
        judge = partial(judge_quantity, years=years, attrs=maxima.attrs, name=name)
        if of_extremes:
            status, quantity, low = screen_maxima(values, years, tail, options, judge, kind_for)
        else:
            status, quantity, low = screen_plain_values(values, judge, options)
    else:
        status, quantity, low = named.screen(values), None, LowValues.none(values.shape)
    require_usable(status)

    kind = kind_for(int(usable(status).sum()))
    status = kind.admitted(status)
    if isinstance(values, Chunked) and not fits_in_chunks(kind.kind):
        data = loaded(data, progress)
        values = frame.matrix(data["maxima"].variable)
    values = blanked(tail.orient(values), ~usable(status))
    settings = base_settings(data, layout, observed(values), name, units, tail, kind.kind)
    settings = replace(settings, margin_options=options.plain, margin_warnings=warnings, findings=findings)
    recording = Recording(low.limits, shares) if quantity and of_extremes else Recording()
    is_lazy = maxima.chunks is not None
    return Prepared(data, settings, options, kind, values, recording, low, status, quantity, is_lazy, told_before)


@dataclass(frozen=True)
class Fitted:
    """Margins, before they become the variables of a model."""

    prepared: Prepared
    """With the gaps of an `unasked_altitude` filled."""
    unasked_altitude: str | None
    """The name of an altitude that only a chosen formula can use."""
    covariates: Covariates
    margins: Margins
    outlier: Array
    status: Array

    @property
    def never_negative(self) -> bool:
        return bool(self.prepared.quantity and self.prepared.quantity.never_negative)


def fit_prepared_margins(prepared: Prepared, progress: bool | None, *, is_kept: bool = True) -> Fitted:
    """`is_kept` is that of a `Request`."""
    request = replace(_request(prepared), is_kept=is_kept)
    unasked_altitude = None if request.altitude in prepared.options.names else request.altitude
    if unasked_altitude:
        data = with_gaps_filled(prepared.data, prepared.settings.layout, unasked_altitude, usable(prepared.status))
        prepared = replace(prepared, data=data)
    matrices = _covariates(prepared, request)
    margins, outlier = _fit_without_outliers(prepared, matrices, request, progress)
    status = margins.status_after(prepared.status)
    require_usable(status)
    return Fitted(prepared, unasked_altitude, matrices, margins, outlier, status)


def with_margins(prepared: Prepared, progress: bool | None) -> Model:
    """The model of these maxima, not yet sealed."""
    data, layout, fit = prepared.data, prepared.settings.layout, fit_prepared_margins(prepared, progress)
    margins, outlier, status = fit.margins, fit.outlier, fit.status
    warnings = [*prepared.settings.margin_warnings, *_name_outliers(data, layout, prepared.low, outlier)]
    has_scale_form = prepared.options.has_scale_form(prepared.quantity)
    warnings += [*margins.warnings, *count_flags(data, layout, status, prepared.low, has_scale_form)]
    if fit.never_negative and prepared.settings.minima and prepared.options.family is Normal:
        warnings += chance_of_negatives(margins, fit.covariates, status)
    for warning in warnings:
        warn(warning)
    settings = replace(
        prepared.settings,
        margin_covariates=list(margins.names),
        margin_altitude=fit.unasked_altitude if fit.unasked_altitude in margins.names else None,
        margin_choices=[*margins.choices, *_assumptions(prepared)],
        never_negative=fit.never_negative or None,
        margins_converged=bool(margins.converged),
        margin_warnings=[*prepared.told, *warnings],
    )
    left_out = outlier | ~usable(status)
    fitted = replace(fit.prepared, settings=settings, values=blanked(prepared.values, left_out))
    data, settings = _stored(margins, fitted, outlier, fit.covariates)
    return Model(data.assign(status_variables(status, layout.frame(data), margins.converged)), settings)


def _assumptions(prepared: Prepared) -> list[str]:
    if (quantity := prepared.quantity) is None:
        return []
    said = ["The quantity is taken never to be negative."] if quantity.never_negative else []
    if prepared.options.form == "auto" and quantity.scale_form:
        said.append(f"The fit has the scale form, in which a trend multiplies every level, since {quantity.reason}.")
    elif prepared.options.form == "auto" and quantity.never_negative:
        said.append(f"The fit has the shift form, in which a trend adds to every level, since {quantity.reason}.")
    if (limits := prepared.recording.limits) is not None:
        count = (np.isfinite(limits) & usable(prepared.status)).sum()
        said.append(
            f"At the sites with dry years ({count}), those and the lowest quarter of the others "
            "count only as lying under margin_limit, so that they do not set the upper tail."
        )
    return said


def _request(prepared: Prepared) -> Request:
    """The options as the engines take them, with the names of the position and the altitude."""
    data, layout = prepared.data, prepared.settings.layout
    request = replace(
        prepared.options.request(prepared.kind, prepared.quantity),
        position=("lon", "lat") if layout.is_spherical else ("x", "y") if layout.position else (),
        altitude=_altitude(prepared),
        name_sites=partial(site_labels, data, layout.site_dims),
    )
    return prepared.kind.placed(request)


def _altitude(prepared: Prepared) -> str | None:
    """The name of the altitude, unless so many sites lack it that guesses would set its effect."""
    data, layout = prepared.data, prepared.settings.layout
    if (name := site_altitude(data, layout)) is None:
        return None
    is_known = np.isfinite(known_heights(data, layout, name))[usable(prepared.status)]
    can_be_filled = layout.position and is_known.sum() >= max(len(is_known) / 2, PLACES_FOR_ALTITUDE)
    return name if is_known.all() or can_be_filled else None


def _covariates(prepared: Prepared, request: Request) -> dict[str, Array]:
    """Every covariate that the fit may use."""
    texts = (request.location, request.log_scale, request.shape, request.trend)
    names = ["year", *(name for text in texts if text is not None for name in parse(text).names)]
    names += [*request.position, *filter(None, [request.altitude])]
    layout, centre = prepared.settings.layout, prepared.settings.central_longitude
    data = with_filled_altitude(prepared.data)
    return fitted_matrices(data, layout, dict.fromkeys(names), centre, observed(prepared.values))


def _fit_without_outliers(
    prepared: Prepared, matrices: Covariates, request: Request, progress: bool | None
) -> tuple[Margins, Array]:
    outlier, drop = prepared.low.left_out, prepared.options.outliers == "drop" and request.family.of_extremes
    while True:
        kept = prepared.recording.seen(blanked(prepared.values, outlier))
        margins = fit_kind(prepared.kind, kept, matrices, request, progress)
        if not (drop and (found := margins.outliers(kept, matrices)).any()):
            return margins, outlier
        outlier |= found
        if (mended := margins.mended(found, request)) is not None:
            return mended, outlier


def _name_outliers(data: xr.Dataset, layout: Layout, low: LowValues, outlier: Array) -> list[str]:
    causes = {
        "impossibly mild for a site that is otherwise wet, as a dead gauge's zero is": low.dead,
        "impossibly mild for a whole year, and far milder than any other": low.stumps,
        "impossibly mild under the fit": outlier & ~low.left_out,
    }
    remedy = Message("Check the record, or pass ", Argument("outliers", "keep"), ".")
    said: list[str] = [
        Message(f"Left out as {cause}: {name_values(data, layout, which)}. ", remedy)
        for cause, which in causes.items()
        if which.any()
    ]
    if low.doubtful.any():
        found = f"Far milder than any other year, but kept: {name_values(data, layout, low.doubtful)}."
        said.append(f"{found} It bends the trend. If that year is incomplete, set it to NaN.")
    return said


def _stored(margins: Margins, fitted: Prepared, outlier: Array, matrices: Covariates) -> tuple[xr.Dataset, Settings]:
    """The data with the margins' own arrays, and with what follows from them."""
    data, settings, values = fitted.data, fitted.settings, fitted.values
    frame = settings.layout.frame(data)
    matrices = {name: matrices[name] for name in margins.names}
    own: dict[str, xr.Variable] = {}
    if isinstance(margins, ParametricMargins):
        is_grid = margins.mapped_sites(frame.every_site) is not None
        lazy = values.size > chunks.MOST_LOADED_VALUES or (fitted.came_in_chunks and is_grid)
        derived = derived_variables(margins, matrices, values, fitted.recording, data, settings, lazy)
        derived |= recording_variables(fitted.recording, frame, settings)
        derived["outlier"] = frame.variable(outlier, {"long_name": "left out of the fit as far too mild"})
        own, settings = stored_variables(margins, frame, settings)
        own["aic"] = described((), margins.aic, "AIC of the margins, as if the sites were independent")
    else:
        derived = {"uniform": frame.variable(margins.to_scores(np.asarray(values), matrices, frame.every_site))}
    derived["uniform"].attrs = describe("probability of a milder value under the margins")
    order = data["maxima"].dims
    derived = {name: variable.transpose(*order, missing_dims="ignore") for name, variable in derived.items()}
    return data.assign(derived | own), settings
