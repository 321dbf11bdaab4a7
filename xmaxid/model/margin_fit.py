"""Fit the margins of labelled maxima, and store them as a model."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Floats
from xmaxid.errors import InputError, listing, warn
from xmaxid.formula import parse
from xmaxid.margins import gev, smooth_outliers
from xmaxid.margins.local import LocalMargins, fit_local, mild_outliers
from xmaxid.margins.ranks import rank_scores
from xmaxid.margins.screening import EXPLANATIONS, Status, screen, usable
from xmaxid.margins.smooth import fit_smooth
from xmaxid.model.blocks import LAZY_VALUES, by_blocks
from xmaxid.model.cf import describe, flags
from xmaxid.model.coordinates import altitude_name
from xmaxid.model.covariates import coordinate_name, fitted_matrices
from xmaxid.model.data import base_settings, name_values, prepare, without_codes
from xmaxid.model.format import seal
from xmaxid.model.layout import Frame, Layout, site_labels
from xmaxid.model.state import Margins

KINDS = ("auto", "smooth", "local", "empirical", "uniform")
_MOST_STATIONS = 2000  # More sites than this on one dimension are an unstructured grid.


@dataclass(frozen=True)
class MarginOptions:
    margins: str = "auto"
    trend: str | None = "auto"
    location: str | None = None
    log_scale: str | None = None
    shape: str | None = None
    shape_penalty: str | float | None = "auto"
    outliers: str | None = "drop"
    minima: bool | None = None

    def resolved(self, maxima: xr.DataArray, frame: Frame) -> "MarginOptions":
        """The options checked, with each "auto" that the layout decides replaced."""
        if self.margins not in KINDS:
            raise InputError(f"margins={self.margins!r} is unknown. Choose one of {listing(KINDS)}.")
        if self.outliers not in ("drop", "keep", None):
            raise InputError(f"outliers={self.outliers!r} is unknown. Choose 'drop' or 'keep'.")
        if not isinstance(self.minima, bool | np.bool_ | None):
            raise InputError(f"minima={self.minima!r} must be True, False or None.")
        gridded = len(frame.columns) > 1 or frame.shape[1] > _MOST_STATIONS
        kind = self.margins if self.margins != "auto" else "local" if gridded else "smooth"
        if kind in ("empirical", "uniform") and (
            self.location or self.log_scale or self.shape or self.trend not in ("auto", None)
        ):
            raise InputError(f"margins={kind!r} takes no formula or trend. Leave them out, or use 'smooth' or 'local'.")
        if kind != "local" and self.shape_penalty not in ("auto", None):
            raise InputError(f"shape_penalty= is for local margins, and these are {kind}. Leave it out.")
        if self.location is not None and self.trend not in ("auto", None):
            raise InputError(
                "location= replaces the whole formula, so trend= would be ignored. Put the trend in location=."
            )
        trend = {"smooth": "s(year)", "local": "year"}.get(kind) if self.trend == "auto" else self.trend
        minima = maxima.attrs.get("xmaxid_extreme") == "minimum" if self.minima is None else bool(self.minima)
        return replace(self, margins=kind, trend=None if self.location else trend, minima=minima and kind != "uniform")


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
    contradiction, options = _other_tail(maxima, options.minima), options.resolved(maxima, frame)
    data, doubts = (data, []) if options.margins == "uniform" else without_codes(data, layout)
    doubts += contradiction
    values, status = _screened(data, layout, options)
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
            _require_usable(status)
        doubts += margins.doubts
        lazy = values.size > LAZY_VALUES or (maxima.chunks is not None and options.margins == "local")
        derived = _derived(margins, matrices, np.where(outlier, np.nan, values), status, data, layout, settings, lazy)
        derived["outlier"] = frame.variable(outlier, {"long_name": "left out of the fit as impossibly mild"})
        stored = _stored(margins, frame, settings)
    else:
        scores = rank_scores(values) if options.margins == "empirical" else values
        derived, stored = {"uniform": frame.variable(scores)}, {}
    derived["uniform"].attrs = describe("probability of a milder value under the margins")
    order = data["maxima"].dims
    data = data.assign({name: each.transpose(*order, missing_dims="ignore") for name, each in derived.items()} | stored)
    data = data.assign(status_variables(status, frame, settings["margins_converged"]))
    settings["margin_doubts"] = doubts + _count_flags(data, layout, status)
    for doubt in settings["margin_doubts"]:
        warn(doubt)
    return seal(data, settings, f"fit {options.margins} margins")


def _other_tail(maxima: xr.DataArray, minima: bool | None) -> list[str]:
    """A doubt, if the data say that they hold the other tail than the one that is fitted."""
    mark = maxima.attrs.get("xmaxid_extreme")
    if mark and minima is not None and bool(minima) != (mark == "minimum"):
        return [f"The data hold the {mark} of each year, but minima={minima} fits the other tail of those values."]
    if minima is None and not mark and str(maxima.attrs.get("cell_methods", "")).endswith("time: minimum over days"):
        return ["The data's cell_methods call them minima, but they are fitted as maxima. If so, pass minima=True."]
    return []


def status_variables(status: Array, frame: Frame, converged: bool) -> dict[str, xr.Variable]:
    meanings = {int(flag): flag.name.lower() for flag in Status}
    return {
        "margin_status": frame.variable(status, flags("state of the margins at each site", meanings)),
        "converged": xr.Variable((), bool(converged), {"long_name": "the fit reached a maximum of the likelihood"}),
    }


def _screened(data: xr.Dataset, layout: Layout, options: MarginOptions) -> tuple[Floats, Array]:
    """The values to fit, with minima negated and unusable sites blank, and each site's status."""
    values = layout.frame(data).matrix(data["maxima"].variable)
    if options.margins == "uniform":
        if (outside := (values <= 0) | (values >= 1)).any():
            raise InputError(
                f"margins='uniform' needs scores strictly between 0 and 1, but found "
                f"{name_values(data, layout, outside, 3)}. For values in physical units, use margins='auto' or "
                "'empirical'."
            )
        status = screen(values, shortest=1)
        status = np.where(np.isin(status, (Status.EMPTY, Status.CONSTANT)), status, Status.OK).astype("int8")
    else:
        status = screen(values)
        values = -values if options.minima else values
    _require_usable(status)
    return np.where(usable(status), values, np.nan), status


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


def _stored(margins: Margins, frame: Frame, settings: dict[str, Any]) -> dict[str, xr.Variable]:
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


def _derived(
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


def _require_usable(status: Array) -> None:
    if not usable(status).any():
        raise InputError(f"No site has a record that can be fitted. {_counts(status)} Check the data and the formulas.")


def _counts(status: Array) -> str:
    counts = Counter(status[status != Status.OK].tolist())
    causes = sorted(counts.items())
    return " ".join(f"{count} site{'s' * (count > 1)}: {EXPLANATIONS[Status(flag)]}." for flag, count in causes)


def _count_flags(data: xr.Dataset, layout: Layout, status: Array) -> list[str]:
    flagged = np.flatnonzero(status != Status.OK)
    if not flagged.size:
        return []
    named = f" ({listing(site_labels(data, layout.site_dims, flagged))})" if flagged.size <= 5 else ""
    lost = int((~usable(status)).sum())
    outcome = f" Those that cannot be fitted ({lost}) get NaN, and stay out of the dependence fit." if lost else ""
    lead = f"{flagged.size} of {status.size} sites are flagged in margin_status{named}."
    return [f"{lead} {_counts(status)}{outcome}"]
