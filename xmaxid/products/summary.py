"""The table of a model's parameters."""

from typing import Any

import numpy as np
import pandas as pd

from xmaxid.dependence.parameters import SCALARS, Parameters
from xmaxid.dependence.range_model import SplineRange
from xmaxid.fitting.altitude import altitude_notes
from xmaxid.fitting.dependence import PARAMETER_STATES
from xmaxid.model.model import Model
from xmaxid.resampling.intervals import percentile_bounds, sandwich_quantile
from xmaxid.scene.arguments import check_confidence

_COLUMNS = ["estimate", "standard_error", "lower", "upper", "status", "edf"]
_ON_LOG_SCALE = ("alpha", "anisotropy_ratio")
_NEUTRAL = {"smoothness": 1, "nugget": 0, "anisotropy_ratio": 1, "anisotropy_angle": 0}

Rows = dict[str, dict[str, Any]]


def named(model: Model, parameters: Parameters) -> dict[str, float]:
    terms = (f"log_range[{term}]" for term in model.range_terms)
    scalars = {name: getattr(parameters, name) for name in SCALARS}
    return {**dict(list(scalars.items())[:3]), **dict(zip(terms, parameters.log_range, strict=True)), **scalars}


def _dependence_rows(model: Model, confidence: float) -> Rows:
    data = model.dataset
    estimated = [str(name) for name in data["parameter"].values] if "parameter" in data.variables else []
    rows: Rows = {
        name: {"estimate": value, "status": "fixed"}
        for name, value in named(model, model.parameters).items()
        if name in estimated or not (np.isnan(value) or value == _NEUTRAL.get(name) or name in model.covariance[0])
    }
    for index, name in enumerate(estimated):
        value, error = rows[name]["estimate"], np.sqrt(data["covariance"].values[index, index])
        reach = np.array([-1, 1]) * sandwich_quantile(model, confidence) * error
        with np.errstate(over="ignore"):
            ends = value * np.exp(reach / value) if name in _ON_LOG_SCALE else value + reach
        if name != "anisotropy_angle":
            ends = np.clip(ends, *model.bounds(name))
        status = (
            PARAMETER_STATES[data["parameter_status"].values[index]] if data["converged"].values else "not_converged"
        )
        rows[name].update(standard_error=error, lower=ends[0], upper=ends[1], status=status)
    return rows


def _spline_rows(model: Model) -> Rows:
    """A row for each spline of the log range, whose single coefficients mean nothing."""
    if not isinstance(model.range_model, SplineRange):
        return {}
    design, freedom = model.range_model.design, np.r_[1, model.spline("edf")]
    status = "estimated" if model.dataset["converged"].values else "not_converged"
    return {
        f"log_range[{basis.term.label}]": {"status": status, "edf": freedom[own].sum()}
        for basis, own in zip(design.bases, design.slices, strict=True)
    }


def _margin_rows(model: Model, margins: Any, confidence: float) -> Rows:
    status = "estimated" if model.settings.margins_converged else "not_converged"
    rows = {row["name"]: {"status": status, **row} for row in margins.summary(confidence)}
    for row in rows.values():
        if row.get("signed"):
            row["estimate"], row["lower"], row["upper"] = model.tail.orient_bounded(
                row["estimate"], row["lower"], row["upper"]
            )
    return rows


def _from_replicates(model: Model, rows: Rows, confidence: float) -> None:
    drawn = [named(model, parameters) if model.has_dependence else {} for _, parameters in model.replicates]
    if model.has_distribution:
        for estimates, (margins, _) in zip(drawn, model.replicates, strict=True):
            estimates.update({name: row["estimate"] for name, row in _margin_rows(model, margins, confidence).items()})
    for name, row in rows.items():
        values = np.array([estimates.get(name, np.nan) for estimates in drawn], float)
        if name == "anisotropy_angle":  # An axis repeats every π.
            values = (values - row["estimate"] + np.pi / 2) % np.pi + row["estimate"] - np.pi / 2
        if name.endswith("[site]") or not np.isfinite(values).all() or np.ptp(values) < 1e-12 * abs(values[0]) + 1e-300:
            continue
        error = np.std(values, ddof=1)
        # Replicates keep the fitted site effects, so they miss what other effects would do to a margin's coefficient.
        by_site = f"{name.partition('[')[0]}[site]" in rows or ("[" not in name and f"log_{name}[site]" in rows)
        if (by_site or (name == "scale" and "log_location[site]" in rows)) and row.get(
            "standard_error", 0
        ) > 1.5 * error:
            continue
        lower, upper = percentile_bounds(values, confidence)
        row.update(standard_error=error, lower=float(lower), upper=float(upper))


def summary(model: Model, confidence: float) -> pd.DataFrame:
    check_confidence(confidence, model)
    rows = _dependence_rows(model, confidence) | _spline_rows(model) if model.has_dependence else {}
    if model.has_distribution:
        rows |= _margin_rows(model, model.parametric, confidence)
    if model.is_bootstrapped:
        _from_replicates(model, rows, confidence)
    table = pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="parameter"), columns=_COLUMNS)
    return table.astype(dict.fromkeys(set(_COLUMNS) - {"status"}, float))


def description(model: Model) -> dict[str, str]:
    """The data, the model and the choices that were made for the user, in words."""
    settings, facts = model.settings, {}
    if "maxima" in model.dataset:
        years, units = model.years_with_data, f" ({model.units})" if model.units else ""
        members = f", {model.dataset.sizes[model.layout.member]} members" if model.layout.member else ""
        kind, count = model.tail.choose("maxima", "minima"), int(model.usable.sum())
        sites = f"{count} site{'s' * (count > 1)}" if model.layout.position else f"{count} series with no position"
        facts["Data"] = (
            f"{kind} of {settings.name}{units}: {sites}, "
            f"{years.min()}-{years.max()}{members}, {int(model.observed.sum())} values"
        )
    formulas = "; ".join(f"{key} = {text}" for key, text in (settings.margin_formulas or {}).items())
    facts["Margins"] = settings.margins + (f": {formulas}" if formulas else "")
    if settings.margin_choices:
        facts["Chosen from the data"] = " ".join(settings.margin_choices)
    if model.has_dependence:
        facts["Dependence"] = f"{model.dependence.family}: log_range = {model.dependence.log_range}"
    elif not model.can_have_dependence:
        facts["Dependence"] = "none: it needs two or more sites, each with a position"
    if settings.dependence_choices:
        facts["Dependence chosen from the data"] = " ".join(settings.dependence_choices)
    if notes := altitude_notes(model.dataset):
        facts["Altitude"] = " ".join(notes)
    if model.has_dependence and (fit := model.dependence_fit):
        data = model.dataset
        facts["Fit"] = (
            f"{'converged' if data['converged'] else 'NOT CONVERGED'}; {data.sizes['pair']} pairs; "
            f"log-likelihood {float(data['log_likelihood']):.2f}; CLIC {float(data['clic']):.1f}"
        )
        if fit.notes:
            facts["Notes"] = " ".join(fit.notes)
    if not model.has_dependence and "aic" in model.dataset.data_vars:
        state = "converged" if settings.margins_converged else "NOT CONVERGED"
        facts["Fit"] = f"{state}; AIC {float(model.dataset['aic']):.2f}"
    if model.is_bootstrapped:
        facts["Bootstrap"] = f"{len(model.replicates)} of {model.dataset.sizes['replicate']} replicates give the bounds"
        if method := (drawn := settings.bootstrap or {}).get("method"):
            facts["Bootstrap"] += f" ({method}; the simulation is {drawn['simulation']})"
    return facts
